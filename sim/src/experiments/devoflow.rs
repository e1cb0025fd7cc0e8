//! DevoFlow's load balancing (4 and 5): what each scheme delivers, and what it costs the controller.

use dumbnet_hostd::agent::TopK;
use dumbnet_stack::time::Duration;
use dumbnet_stack::wire::MTU;
use dumbnet_topologies::{Node, Topology};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::Kind::{Computed, Simulated};
use super::{Axis, Error, Outcome, Result, Setup, discovered, generate, options, set_rates, settings};
use crate::flow::workload::heavy_tailed;
use crate::flow::{Report, Scenario, Workload, simulate};

/// Each scheme by name, with its settings. From [`SCHEDULED`] on, a controller places flows.
const SCHEMES: [(&str, &str); 7] = [
    ("even hashing", "te=flow"),
    ("weighted", "te=weighted"),
    ("oblivious", "te=oblivious"),
    ("triggers", "te=weighted elephants=trigger"),
    ("sampling", "te=weighted elephants=sample"),
    ("counters", "te=weighted elephants=counter"),
    ("every flow", "te=weighted elephants=trigger elephant-bytes=1"),
];
const SCHEDULED: usize = 3;

/// About 15 short flows a second from each host, beside the long ones.
const MICE: Workload = Workload::Arrivals { load: 0.012, mean: 1e5 };

const ELEPHANT_BYTES: u64 = 1_000_000;

/// Compares the schemes, checks the weights of 10 to 1, and tests the counters.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    let fabrics = fabrics(setup)?;
    let (time, seed) = (Duration::from_secs(setup.size.pick(2, 4)), setup.seed);
    for (traffic, long) in
        [("permutation", Workload::Permutation(None)), ("shuffle", Workload::Shuffle(128e6))]
    {
        let cases: Vec<_> = SCHEMES
            .iter()
            .flat_map(|&(_, words)| fabrics.iter().map(move |(_, fabric)| (words, fabric)))
            .collect();
        let reports = setup.each(&format!("simulated runs of {traffic}"), &cases, |&(words, topology)| {
            let scenario =
                Scenario { settings: settings(words)?, workloads: vec![long.clone(), MICE], time, seed };
            Ok(simulate(topology, &scenario, drop))
        })?;
        let names: Vec<&str> = fabrics.iter().map(|&(name, _)| name).collect();
        show(&mut outcome, traffic, &names, &reports.chunks(names.len()).collect::<Vec<_>>());
    }
    outcome
        .row(
            Simulated,
            "weighted: flows on the faster of links of 10 and 1 Gbit/s",
            on_faster_link(seed)?,
            "%",
        )
        .paper(1000.0 / 11.0);
    counters(setup, &mut outcome)?;
    Ok(outcome)
}

/// Hosts have 1 Gbit/s in each.
fn fabrics(setup: &Setup<'_>) -> Result<[(&'static str, Topology); 3]> {
    let mut uneven = generate(setup.size.pick("leafspine,3,3,6", "leafspine,3,6,12"), None)?;
    let unit = setup.size.pick(250.0, 500.0);
    set_rates(&mut uneven, |near, far| match (near, far) {
        (_, Node::Host(_)) => 1000.0,
        (Node::Switch(0), _) => 10.0 * unit,
        _ => unit,
    });
    let mut random = generate(setup.size.pick("jellyfish,6,3", "jellyfish,10,4"), None)?;
    set_rates(&mut random, |_, far| if let Node::Host(_) = far { 1000.0 } else { 250.0 });
    Ok([
        ("fat tree", generate(setup.size.pick("fattree,4", "fattree,8"), None)?),
        ("uneven spines", uneven),
        ("random graph", random),
    ])
}

/// `reports` has a list for each scheme, with one report for each fabric.
fn show(outcome: &mut Outcome, traffic: &str, fabrics: &[&str], reports: &[&[Report]]) {
    type Measure = (&'static str, &'static str, &'static str, usize, fn(&Report) -> f64);
    let measures: [Measure; 3] = [
        ("throughput", "throughput", "% of the hosts' cables", 0, |it| 100.0 * it.utilisation),
        ("messages", "control messages", "messages a second", SCHEDULED, |it| {
            (it.control.reports + it.control.placements) as f64 / it.seconds
        }),
        ("state", "controller state", "flows held", SCHEDULED, |it| it.control.most_flows as f64),
    ];
    for (file, what, unit, first, measure) in
        measures.into_iter().filter(|it| it.3 == 0 || traffic == "shuffle")
    {
        let y = Axis::linear(unit);
        let title = format!("A {traffic} with short flows beside it: {what}");
        let plot = outcome
            .plot(Simulated, &format!("{file}-{traffic}"), &title, [Axis::linear("fabric"), y])
            .groups(fabrics);
        for ((scheme, _), reports) in SCHEMES.iter().zip(reports).skip(first) {
            plot.bars(*scheme, reports.iter().map(measure));
        }
        for (index, fabric) in fabrics.iter().enumerate().take(if first == 0 { 2 } else { 1 }) {
            for ((scheme, _), reports) in SCHEMES.iter().zip(reports) {
                let name = format!("{fabric}, {traffic}, {scheme}: {what}");
                let row = outcome.row(Simulated, name, measure(&reports[index]), unit);
                if first == 0 && reports[index].control.too_large_for_oblivious {
                    row.note("The fabric is past the size that the linear program is solved for, so this is weighted.");
                }
            }
        }
    }
    let on_random = |scheme: usize| reports[scheme][2].utilisation;
    let ratio = 100.0 * on_random(2) / (SCHEDULED..SCHEMES.len()).map(on_random).fold(0.0, f64::max);
    outcome
        .row(Simulated, format!("random graph, {traffic}: oblivious, of the best scheduler"), ratio, "%")
        .claim("at least", 94.0)
        .note("The paper cites this for split flows under the worst traffic. Here flows are whole, and the detours that guard against the worst case only use up links.");
}

/// The percentage of 1,100 flows that an agent sends over the faster of two spines.
fn on_faster_link(seed: u64) -> Result<f64> {
    const FLOWS: u16 = 1100;
    let mut topology = generate("leafspine,2,2,1", None)?;
    set_rates(&mut topology, |near, _| if near == Node::Switch(1) { 1000.0 } else { 10_000.0 });
    let (mut fabric, ip) = (discovered(&topology, &options("te=weighted", seed)?)?, topology.hosts[1].ip);
    for flow in 0..FLOWS {
        fabric.send(0, &fabric.datagram(0, ip, flow, 0, 0));
        fabric.run_for(Duration::from_micros(100));
    }
    let paths = fabric.with_agent(0, |agent, now, _| agent.paths(now, ip.into())).flatten();
    let paths = paths.ok_or(Error::Never("a host had paths"))?;
    let faster =
        paths.iter().filter(|it| it.path.hops.iter().any(|hop| hop.switch.get() == topology.switches[0].id));
    Ok(100.0 * faster.map(|path| path.packets as f64).sum::<f64>() / f64::from(FLOWS))
}

fn counters(setup: &mut Setup<'_>, outcome: &mut Outcome) -> Result<()> {
    const COUNTERS: [usize; 7] = [4, 8, 16, 32, 64, 128, 256];
    const AT_ONCE: [usize; 3] = [16, 32, 64];
    let (flows, seed) = (setup.size.pick(2000, 20_000), setup.seed);
    let shares = setup.each("streams for the counters", &AT_ONCE, |&at_once| {
        Ok(COUNTERS.map(|k| caught(k, at_once, flows, seed)))
    })?;
    let axes = [Axis::log("counters"), Axis::linear("elephants caught, %")];
    let plot = outcome.plot(Computed, "counters", "Approximate counters, on heavy-tailed flows", axes);
    for (at_once, shares) in AT_ONCE.iter().zip(&shares) {
        plot.ours(format!("{at_once} flows at once"), COUNTERS.map(|k| k as f64).into_iter().zip(*shares));
    }
    plot.paper("DevoFlow: 80% at least", [(4.0, 80.0), (256.0, 80.0)]);
    for (at_once, shares) in AT_ONCE.iter().zip(&shares) {
        let name = format!("64 counters, {at_once} flows at once: elephants caught");
        let row = outcome.row(Computed, name, shares[4], "%").claim("80 to", 99.0);
        if *at_once == 64 {
            row.note(
                "With no counter to spare, each new flow evicts a running one. `--set top-k=` adds more.",
            );
        }
    }
    Ok(())
}

/// The percentage of elephants that `k` counters are sure of before they end, while `at_once` flows send in turns at random.
#[expect(clippy::cast_possible_truncation, reason = "sizes are whole bytes")]
fn caught(k: usize, at_once: usize, flows: usize, seed: u64) -> f64 {
    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    let sizes: Vec<u64> = (0..flows).map(|_| heavy_tailed(1e5, &mut rng) as u64).collect();
    let (mut left, mut places, mut is_caught) = (sizes.clone(), vec![None; flows], vec![false; flows]);
    let (mut counters, mut waiting) = (TopK::new(k), 0..flows);
    let mut running: Vec<usize> = waiting.by_ref().take(at_once).collect();
    // The stream stops when it would thin out, and only flows that have ended are judged.
    while running.len() == at_once {
        let turn = rng.random_range(0..at_once);
        let (flow, len) = (running[turn], left[running[turn]].min(MTU as u64));
        is_caught[flow] |= counters.add(flow, &mut places[flow], len) >= ELEPHANT_BYTES;
        left[flow] -= len;
        if left[flow] == 0 {
            running.swap_remove(turn);
            running.extend(waiting.next());
        }
    }
    let elephants = || (0..flows).filter(|&flow| sizes[flow] >= ELEPHANT_BYTES && left[flow] == 0);
    100.0 * elephants().filter(|&flow| is_caught[flow]).count() as f64 / elephants().count().max(1) as f64
}
