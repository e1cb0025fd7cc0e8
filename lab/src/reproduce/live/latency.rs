//! Round trips between all hosts of the testbed (DumbNet Figure 10).

use std::net::IpAddr;

use dumbnet_hostd::operator::{Ping, PingReport, Request};
use dumbnet_sim::experiments::Kind::Live;
use dumbnet_sim::experiments::{Axis, Outcome, cdf};
use dumbnet_topologies::Node;

use super::{LIMIT, Labs, spread, together};
use crate::error::Result;
use crate::lab::Lab;

/// Hosts share this machine's cores, so later packets go from one host at a time, at this pace.
const INTERVAL_MS: f64 = 0.3;

pub(in crate::reproduce) fn run(labs: &Labs, outcome: &mut Outcome) -> Result<()> {
    let count = labs.size.pick(4, 100);
    let [first, later] = labs.with("testbed", |lab| {
        let hosts = 0..lab.topology().hosts.len();
        // As in the paper, all hosts ask for all their paths at once.
        let first = together(hosts.clone(), |from| {
            round_trips(lab, from, &Request::Pingall { to: others(lab, from), timeout_ms: 10_000.0 })
        })?;
        let mut later = Vec::new();
        for (from, to) in hosts.flat_map(|from| others(lab, from).into_iter().map(move |to| (from, to))) {
            let mut ping = Ping::new(to);
            (ping.count, ping.interval_ms) = (count - 1, INTERVAL_MS);
            later.extend(round_trips(lab, from, &Request::Ping(ping))?);
        }
        Ok([first.concat(), later])
    })?;
    let lost = first.iter().chain(&later).filter(|rtt| rtt.is_none()).count();
    let [first, later] = [first, later].map(|rtts| rtts.into_iter().flatten().collect::<Vec<f64>>());
    let all = [first.as_slice(), &later].concat();

    outcome.row(Live, "later packets: median round trip", spread(&later)?.median, "ms");
    outcome.row(Live, "later packets: 99th percentile", spread(&later)?.p99, "ms");
    outcome.row(Live, "first packets, all at once: median round trip", spread(&first)?.median, "ms");
    outcome
        .row(Live, "first packets, all at once: longest round trip", spread(&first)?.max, "ms")
        .claim("20 to", 30.0)
        .note("702 pairs ask one controller, while 34 processes share this machine's cores. The paper has 27 servers.");
    outcome.row(Live, format!("lost, of {} echoes", all.len() + lost), lost as f64, "echoes");

    let title = format!("{count} round trips between each two hosts of the testbed");
    let plot =
        outcome.plot(Live, "distribution", &title, [Axis::log("round trip, ms"), Axis::linear("echoes, %")]);
    plot.curve().ours("all packets", cdf(&all)).ours("first packets", cdf(&first));
    let tail = |rtts: &[f64]| {
        let share = rtts.len() as f64 / all.len() as f64;
        cdf(rtts)
            .into_iter()
            .filter(|it| it.1 < 100.0)
            .map(move |(rtt, below)| (rtt, (100.0 - below) * share))
    };
    let axes = [Axis::log("round trip, ms"), Axis::log("echoes that took longer, % of all")];
    let plot = outcome.plot(Live, "tail", "The tail of the round trips on the testbed", axes);
    plot.curve().ours("all packets", tail(&all)).ours("without first packets", tail(&later));
    Ok(())
}

/// The other hosts' addresses, from the next one on.
fn others(lab: &Lab, from: usize) -> Vec<IpAddr> {
    let hosts = &lab.topology().hosts;
    (1..hosts.len()).map(|step| hosts[(from + step) % hosts.len()].ip.into()).collect()
}

fn round_trips(lab: &Lab, from: usize, request: &Request) -> Result<Vec<Option<f64>>> {
    Ok(lab.call::<PingReport>(Node::Host(from), request, LIMIT)?.rtts_ms)
}
