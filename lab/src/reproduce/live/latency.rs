//! Round trips between all hosts of the testbed (DumbNet Figure 10).

use dumbnet_hostd::operator::{Ping, PingReport, Request};
use dumbnet_sim::experiments::Kind::Live;
use dumbnet_sim::experiments::{Axis, Outcome, cdf};
use dumbnet_topologies::Node;

use super::{LIMIT, Labs, spread, together};
use crate::error::Result;
use crate::lab::Lab;

/// All hosts share this machine's cores. At this pace they seldom wait for each other.
const INTERVAL_MS: f64 = 8.0;

pub(in crate::reproduce) fn run(labs: &Labs, outcome: &mut Outcome) -> Result<()> {
    let count = labs.size.pick(4, 100);
    let [first, later] = labs.with("testbed", |lab| {
        // As in the paper, all hosts ask for all their paths at once.
        let first = from_each(lab, |to| vec![Request::Pingall { to, timeout_ms: 10_000.0 }])?;
        let series = |to| {
            let mut ping = Ping::new(to);
            (ping.count, ping.interval_ms) = (count - 1, INTERVAL_MS);
            Request::Ping(ping)
        };
        Ok([first, from_each(lab, |others| others.into_iter().map(series).collect())?])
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
    let plot = outcome.plot(Live, "tail", "The tail of those round trips", axes);
    plot.curve().ours("all packets", tail(&all)).ours("without first packets", tail(&later));
    Ok(())
}

/// Has all hosts at once carry out, one by one, what `requests` makes of the others' addresses.
fn from_each(
    lab: &Lab,
    requests: impl Fn(Vec<std::net::IpAddr>) -> Vec<Request> + Sync,
) -> Result<Vec<Option<f64>>> {
    let hosts = &lab.topology().hosts;
    let rtts = together(0..hosts.len(), |from| {
        let others = (1..hosts.len()).map(|step| hosts[(from + step) % hosts.len()].ip.into()).collect();
        let ask = |request: &Request| Ok(lab.call::<PingReport>(Node::Host(from), request, LIMIT)?.rtts_ms);
        requests(others).iter().map(ask).collect::<Result<Vec<_>>>()
    })?;
    Ok(rtts.concat().concat())
}
