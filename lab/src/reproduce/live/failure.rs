//! Cuts in a live testbed: the news (DumbNet Figure 11a), and a flow across one (Figure 11b, RDN IV-B).

use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::{Duration, Instant};

use dumbnet_hostd::agent::PathReport;
use dumbnet_hostd::operator::{Ping, PingReport, Request};
use dumbnet_sim::experiments::Kind::Live;
use dumbnet_sim::experiments::failure::links;
use dumbnet_sim::experiments::{Axis, Outcome, cdf};
use dumbnet_stack::node::{Command, Counters};
use dumbnet_topologies::{End, Link, Node};

use super::{LIMIT, Labs, change_cable, join, now_ns, spread, wait_for_cables};
use crate::commands::measure;
use crate::error::{Error, Result};
use crate::lab::Lab;
use crate::launcher::protocol::CableChange;
use crate::timeline::Timeline;

/// The sender and the receiver of the flow, on two leaves.
const ENDS: [Node; 2] = [Node::Host(26), Node::Host(1)];

pub(in crate::reproduce) fn run(labs: &Labs, outcome: &mut Outcome) -> Result<()> {
    let [told, patched] = labs.with("testbed", |lab| news(lab, labs.size.pick(2, 10)))?;
    outcome.row(Live, "testbed: median host told", spread(&told)?.median, "ms").claim("at most", 4.0);
    outcome
        .row(Live, "testbed: median host patched", spread(&patched)?.median, "ms")
        .claim("at most", 8.0)
        .note("With the controller alone, a sender would lose traffic for this long.");
    outcome
        .row(Live, "testbed: last host patched, of all cuts", spread(&patched)?.max, "ms")
        .claim("at most", 10.0);
    let axes = [Axis::linear("time since a switch lost carrier, ms"), Axis::linear("hosts, %")];
    let plot = outcome.plot(Live, "news", "News of a cut on the testbed", axes).curve();
    plot.ours("told", cdf(&told)).ours("patched", cdf(&patched));

    let mut curves = Vec::new();
    for (name, encoding) in [("stage 1", "tags"), ("RDN", "rdn")] {
        let words = format!("testbed --te single --encoding {encoding}");
        let cuts = labs.size.pick(1, 5);
        let lost = (0..cuts).map(|_| labs.with(&words, lost_ms)).collect::<Result<Vec<_>>>()?;
        let row = outcome.row(
            Live,
            format!("{name}: traffic lost, mean of {cuts} cuts"),
            spread(&lost)?.mean,
            "ms",
        );
        if encoding == "rdn" {
            row.claim("about", 0.55);
        } else {
            row.note("Echoes lost, times the 0.2 ms between them.");
        }
        curves.push((name, labs.with(&format!("{words} --link bw=500"), rate_across_cut)?));
    }
    let axes = [Axis::linear("time, ms; the cut is at 100"), Axis::linear("received, Mbit/s")];
    let plot = outcome.plot(Live, "throughput", "TCP across a cut, on cables of 500 Mbit/s", axes).curve();
    curves.into_iter().for_each(|(name, points)| _ = plot.ours(name, points));
    Ok(())
}

/// Cuts and mends links in turn. Returns the milliseconds until each host was told, and until it was patched.
fn news(lab: &mut Lab, cuts: usize) -> Result<[Vec<f64>; 2]> {
    let mut spans = Vec::new();
    for index in links(lab.topology()).into_iter().take(cuts) {
        sleep(Duration::from_millis(200));
        let (link, began_ns) = (lab.topology().links[index], now_ns());
        change_cable(lab, link, CableChange::Down)?;
        sleep(Duration::from_secs(1));
        spans.push(began_ns..now_ns());
        change_cable(lab, link, CableChange::Up)?;
        wait_for_cables(lab)?;
    }
    // Nodes remember their events, so nobody has to listen and take up a core while the news spreads.
    let events = Timeline::follow(Lab::connect(&lab.now.name)?)?.rest();
    let mut delays = [Vec::new(), Vec::new()];
    for span in spans {
        let named =
            |name| events.iter().filter(|it| span.contains(&it.time_ns)).filter(move |it| it.event == name);
        let noticed_ns = named("carrier").next().map_or(span.start, |event| event.time_ns);
        for (name, delays) in ["told", "patch"].into_iter().zip(&mut delays) {
            let firsts: BTreeMap<_, _> =
                named(name).rev().map(|event| (&event.node, event.time_ns)).collect();
            if firsts.len() < lab.topology().hosts.len() {
                return Err(Error::failed("some host had not heard of a cut after a second"));
            }
            delays.extend(firsts.values().map(|at| at.saturating_sub(noticed_ns) as f64 / 1e6));
        }
    }
    Ok(delays)
}

/// The link by which the flow comes down from its spine.
fn link_in_use(lab: &Lab) -> Result<Link> {
    let (topology, to) = (lab.topology(), lab.address(lab.name(ENDS[1]))?);
    let paths: Vec<PathReport> = lab.call(ENDS[0], &Request::Paths { to }, LIMIT)?;
    let link = || {
        let hop = paths.first()?.path.hops.get(1)?;
        let node = Node::Switch(topology.switches.iter().position(|switch| switch.id == hop.switch.get())?);
        topology.links.iter().find(|link| [link.a, link.b].contains(&End { node, port: hop.egress.get() }))
    };
    link().copied().ok_or_else(|| Error::failed("the flow has no path over a spine"))
}

/// Cuts `link` once `delay` has passed, while `work` goes on.
fn with_cut<T>(lab: &Lab, link: Link, delay: Duration, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let mut other = Lab::connect(&lab.now.name)?;
    std::thread::scope(|scope| {
        let cut = scope.spawn(move || {
            sleep(delay);
            change_cable(&mut other, link, CableChange::Down)
        });
        work().and_then(|result| join(cut).map(|()| result))
    })
}

fn lost_ms(lab: &mut Lab) -> Result<f64> {
    let (link, mut ping) = (link_in_use(lab)?, Ping::new(lab.address(lab.name(ENDS[1]))?));
    (ping.count, ping.interval_ms, ping.timeout_ms) = (2000, 0.2, 500.0);
    let echoes = || lab.call::<PingReport>(ENDS[0], &Request::Ping(ping.clone()), LIMIT);
    let report = with_cut(lab, link, Duration::from_millis(200), echoes)?;
    Ok((report.sent - report.received) as f64 * ping.interval_ms)
}

/// The receiver's rate in steps of 5 ms, from 100 ms before a cut to 200 ms after it.
fn rate_across_cut(lab: &mut Lab) -> Result<Vec<(f64, f64)>> {
    let (lab, mut line) = (&*lab, lab.dial(ENDS[1])?);
    let (link, mut readings) = (link_in_use(lab)?, Vec::new());
    std::thread::scope(|scope| {
        let transfer = scope.spawn(|| measure(lab, ENDS, Duration::from_millis(1200), |_| {}));
        sleep(Duration::from_millis(600));
        with_cut(lab, link, Duration::from_millis(100), || {
            let began = Instant::now();
            while began.elapsed() < Duration::from_millis(293) {
                let counters: Counters =
                    line.call(&Command::Counters).map_err(|error| lab.blame(ENDS[1], error))?;
                let bits: f64 = counters.ports.iter().map(|port| port.rx_bytes as f64 * 8.0).sum();
                readings.push((began.elapsed().as_secs_f64() * 1e3, bits));
                sleep(Duration::from_millis(5));
            }
            Ok(())
        })?;
        join(transfer)
    })?;
    let rate = |two: &[(f64, f64)]| (two[1].0, (two[1].1 - two[0].1) / (two[1].0 - two[0].0) / 1e3);
    Ok(readings.windows(2).map(rate).collect())
}
