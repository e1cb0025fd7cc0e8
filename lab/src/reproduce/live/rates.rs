//! The experiments that measure rates: of TCP through labs, and of the agent's functions.

use std::time::{Duration, Instant};

use dumbnet_sim::experiments::Kind::Live;
use dumbnet_sim::experiments::cached::Table2;
use dumbnet_sim::experiments::flowsim::CASES;
use dumbnet_sim::experiments::throughput::{TWO_LEAVES, across};
use dumbnet_sim::experiments::{Axis, Outcome, set_rates};
use dumbnet_topologies::{Node, Topology};

use super::{Labs, spread, together};
use crate::commands::measure;
use crate::error::{Error, OrFail, Result};
use crate::lab::Lab;

/// A full frame, without its few tags, over the payload of its TCP segment.
const FRAME_PER_PAYLOAD: f64 = 1514.0 / 1460.0;

/// The payload that each pair's TCP `streams` deliver while all pairs send, in Mbit/s.
fn goodputs(lab: &Lab, pairs: &[[usize; 2]], streams: usize, time: Duration) -> Result<Vec<f64>> {
    together(pairs, |pair| {
        Ok(measure(lab, pair.map(Node::Host), time, |test| test.parallel = streams)?.bits_per_second / 1e6)
    })
}

pub(in crate::reproduce) fn throughput(labs: &Labs, outcome: &mut Outcome) -> Result<()> {
    let time = Duration::from_millis(labs.size.pick(500, 3000));
    for encoding in ["tags", "mpls"] {
        let rates =
            labs.with(&format!("testbed --encoding {encoding}"), |lab| goodputs(lab, &[[1, 26]], 1, time))?;
        let row = outcome.row(
            Live,
            format!("{encoding}: one host's TCP, over three switches"),
            rates[0] / 1e3,
            "Gbit/s",
        );
        if encoding == "tags" {
            row.note(
                "Both hosts and all switches are processes on this machine. The paper has hardware switches.",
            );
        }
        row.paper(5.19);
    }

    let time = Duration::from_millis(labs.size.pick(1500, 5000));
    let rates = labs.with(&format!("{TWO_LEAVES} --link bw=100"), |lab| goodputs(lab, &across(), 1, time))?;
    outcome
        .row(
            Live,
            "14 hosts over two uplinks of 100 Mbit/s: payload, of the uplinks' rate",
            rates.iter().sum::<f64>() / 2.0,
            "%",
        )
        .paper(92.5)
        .note("The paper's 18.5 of 20 Gbit/s, at a hundredth of the rate. Headers take about 4%.");
    let axes = [Axis::linear("sending host"), Axis::linear("payload, Mbit/s")];
    let plot = outcome.plot(Live, "uplinks", "14 hosts over two uplinks of 100 Mbit/s", axes);
    plot.groups((1..=rates.len()).map(|host| format!("h{host}"))).bars("TCP with flowlets", rates);
    table2(labs, outcome)
}

fn table2(labs: &Labs, outcome: &mut Outcome) -> Result<()> {
    type Function = fn(&mut Table2, usize) -> bool;
    const CALLS: usize = 10_000;
    let functions: [(&str, f64, Function); 4] = [
        ("PathTable lookup", 0.37, Table2::look_up),
        ("verify a path", 7.17, |table, _| table.verify()),
        ("find and send, 1,000 flows", 1.5, |table, turn| table.send(turn % 1000)),
        ("find and send, 10,000 flows", 1.5, Table2::send),
    ];
    crate::console::note("throughput: filling an agent's caches, for Table 2");
    let (mut table, mut times) = (Table2::new(labs.size).or_cannot("set up Table 2")?, Vec::new());
    for (name, paper, function) in functions {
        let mut batch = || {
            let began = Instant::now();
            let works = (0..CALLS).all(|turn| function(&mut table, turn));
            works
                .then(|| began.elapsed().as_secs_f64() * 1e6 / CALLS as f64)
                .ok_or(Error::failed(format!("{name} failed")))
        };
        let micros = spread(&(0..15).map(|_| batch()).collect::<Result<Vec<_>>>()?)?.median;
        outcome.row(Live, format!("Table 2: {name}"), micros, "µs").paper(paper);
        times.push(micros);
    }
    outcome
        .plot(
            Live,
            "table2",
            "Table 2: the agent's functions",
            [Axis::linear("function"), Axis::linear("one call, µs")],
        )
        .groups(functions.map(|(name, ..)| name.trim_start_matches("find and ")))
        .bars("the paper", functions.map(|(_, paper, _)| paper))
        .bars("ours", times);
    Ok(())
}

pub(in crate::reproduce) fn shuffle(labs: &Labs, outcome: &mut Outcome) -> Result<()> {
    // Three hosts of each leaf send to the next leaf.
    let leaves = [0, 6, 12, 17, 22];
    let pairs: Vec<_> = (0..15).map(|n| [leaves[n / 3] + n % 3, leaves[(n / 3 + 1) % 5] + n % 3]).collect();
    let (time, mut slowest) = (Duration::from_millis(labs.size.pick(1500, 6000)), Vec::new());
    let shape = |topology: &mut Topology| {
        set_rates(topology, |_, far| if let Node::Host(_) = far { 0.0 } else { 50.0 })
    };
    let mut sorted = Vec::new();
    for te in ["single", "flowlet"] {
        let mut rates =
            labs.with_rates(&format!("testbed --te {te}"), shape, |lab| goodputs(lab, &pairs, 4, time))?;
        rates.sort_by(f64::total_cmp);
        outcome.row(Live, format!("15 pairs, {te}: all together"), rates.iter().sum(), "Mbit/s");
        outcome.row(Live, format!("15 pairs, {te}: the slowest"), rates[0], "Mbit/s");
        slowest.push(rates[0]);
        sorted.push((te, rates));
    }
    outcome
        .row(
            Live,
            "15 pairs: the slowest with flowlets over that on a single path",
            slowest[1] / slowest[0],
            "times",
        )
        .claim("above", 1.0)
        .note("Four TCP streams a pair, over spines of 50 Mbit/s. A job lasts as long as its slowest pair.");
    let axes = [Axis::linear("pair, slowest first"), Axis::linear("payload, Mbit/s")];
    let plot = outcome
        .plot(Live, "pairs", "Stand-in for HiBench: 15 pairs over spines of 50 Mbit/s", axes)
        .groups(1..=15);
    sorted.into_iter().for_each(|(te, rates)| _ = plot.bars(te, rates));
    Ok(())
}

pub(in crate::reproduce) fn flowsim(labs: &Labs, outcome: &mut Outcome) -> Result<()> {
    let (time, mut all) = (Duration::from_secs(labs.size.pick(4, 8)), Vec::new());
    for case in &CASES {
        let (words, shape) =
            (format!("{} --te {}", case.topology, case.te), |it: &mut Topology| set_rates(it, case.rates));
        let live = labs.with_rates(&words, shape, |lab| goodputs(lab, case.pairs, case.flows, time))?;
        let live: Vec<f64> = live.iter().map(|payload| payload * FRAME_PER_PAYLOAD).collect();
        let simulated = case.simulate(labs.seed).or_cannot("simulate a case")?;
        for ((label, live), simulated) in case.labels().zip(&live).zip(simulated) {
            let row = outcome.row(
                Live,
                format!("{label}: TCP, of the simulated rate"),
                100.0 * live / simulated,
                "%",
            );
            if all.is_empty() {
                row.note("The simulator counts headers as traffic, so they are added to TCP's payload here.");
            }
            all.push(*live);
        }
    }
    for plot in &mut outcome.plots {
        plot.bars("live TCP, with headers", all.iter().copied()).kind = Live;
    }
    Ok(())
}
