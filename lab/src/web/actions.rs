//! What the page's buttons do. Each is what a command could do, and no more.

use std::time::Duration;

use dumbnet_hostd::agent::PathReport;
use dumbnet_hostd::operator::{Ping, PingReport, Request as HostRequest};
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::{Change, Link};
use dumbnet_topologies::Node;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::error::{Error, Result};
use crate::lab::Lab;
use crate::launcher::protocol::{CableChange, NodeChange, Request};
use crate::names::Names;

const TRAFFIC_TIME: Duration = Duration::from_secs(10);
/// Traffic from the page is there to be seen, and leaves the processors to the browser.
const TRAFFIC_BITS_PER_SECOND: u64 = 100_000_000;

#[derive(Deserialize)]
pub(super) struct CableOrder {
    ends: [String; 2],
    action: String,
    #[serde(default)]
    settings: String,
}

pub(super) fn change_cable(
    lab: &mut Lab,
    CableOrder { ends: [a, b], action, settings }: CableOrder,
) -> Result<Value> {
    let change = match action.as_str() {
        "down" => CableChange::Down,
        "up" => CableChange::Up,
        "blackhole" => CableChange::Blackhole,
        "reset" => CableChange::Reset,
        "set" => CableChange::Set(settings.parse().map_err(Error::usage)?),
        _ => return Err(Error::usage("a cable's action is down, up, blackhole, set or reset")),
    };
    lab.ask(&Request::ChangeCable { a: a.parse()?, b: b.parse()?, change, one_way: false })
}

#[derive(Deserialize)]
pub(super) struct NodeOrder {
    name: String,
    action: String,
}

pub(super) fn change_node(lab: &mut Lab, NodeOrder { name, action }: NodeOrder) -> Result<Value> {
    let change = match action.as_str() {
        "kill" => NodeChange::Kill,
        "start" => NodeChange::Start,
        _ => return Err(Error::usage("a node's action is kill or start")),
    };
    lab.ask(&Request::ChangeNode { name, change })
}

#[derive(Deserialize)]
pub(super) struct Pair {
    from: String,
    to: String,
}

impl Pair {
    fn hosts(&self, lab: &Lab) -> Result<[Node; 2]> {
        match [lab.host(&self.from)?, lab.host(&self.to)?] {
            [from, to] if from == to => Err(Error::usage("a path joins two different hosts")),
            hosts => Ok(hosts),
        }
    }
}

/// The sender's paths, and the path graph that it made them from. Cables are named by an end.
pub(super) fn paths(lab: &Lab, pair: &Pair) -> Result<Value> {
    let ([sender, _], to, names) = (pair.hosts(lab)?, lab.address(&pair.to)?, Names::of_lab(&lab.now.plan));
    let reports: Vec<PathReport> = lab.call(sender, &HostRequest::Paths { to }, lab.slack())?;
    let graph: Vec<Link> = lab.call(sender, &HostRequest::PathGraph { to }, Duration::ZERO)?;
    let paths = reports.iter().map(|PathReport { path, in_use, backup, packets, .. }| {
        let first = format!("{}:{}", lab.name(sender), path.port);
        let exits: Vec<_> =
            [first].into_iter().chain(path.hops.iter().map(|hop| names.end(hop.exit()))).collect();
        json!({"exits": exits, "in_use": in_use, "backup": backup, "packets": packets})
    });
    let graph = graph.iter().map(|link| names.end(link.ends[0]));
    Ok(json!({"paths": Vec::from_iter(paths), "graph": Vec::from_iter(graph)}))
}

/// Sends one echo, and gives its round trip or null.
pub(super) fn ping(lab: &Lab, pair: &Pair) -> Result<Value> {
    let mut ping = Ping::new(lab.address(&pair.to)?);
    let patience = Duration::from_secs(3) + lab.slack();
    ping.timeout_ms = patience.as_secs_f64() * 1e3;
    let report: PingReport = lab.call(pair.hosts(lab)?[0], &HostRequest::Ping(ping), patience)?;
    Ok(json!({"round_trip_ms": report.rtts_ms.first()}))
}

pub(super) fn traffic(lab: &Lab, pair: &Pair) -> Result<Value> {
    let pace =
        |test: &mut dumbnet_hostd::operator::Iperf| test.bits_per_second = Some(TRAFFIC_BITS_PER_SECOND);
    let report = crate::commands::measure(lab, pair.hosts(lab)?, TRAFFIC_TIME, pace)?;
    Ok(json!({"bits_per_second": report.bits_per_second}))
}

/// The cables that each group's controller found in its first pass, with the time since its first.
pub(super) fn discovery(lab: &Lab) -> Result<Value> {
    let names = Names::of_lab(&lab.now.plan);
    let (mut controllers, mut found) = (Vec::new(), Vec::new());
    for (controller, _) in lab.controllers() {
        let findings: Vec<(Instant, Change)> =
            lab.call(controller, &HostRequest::Findings, Duration::ZERO)?;
        controllers.push(lab.name(controller));
        for (time, change) in &findings {
            let ends = match change {
                Change::LinkUp(link) => link.ends.map(|end| names.end(end)),
                Change::HostUp(host, cable) => {
                    [names.end(cable.at), format!("{}:{}", names.host(host.ip), cable.port)]
                }
                _ => continue,
            };
            found.push((
                time.as_nanos().saturating_sub(findings[0].0.as_nanos()),
                lab.name(controller),
                ends,
            ));
        }
    }
    if found.is_empty() {
        return Err(Error::failed("no running controller has found anything"));
    }
    found.sort_by_key(|&(time_ns, ..)| time_ns);
    let found = found
        .into_iter()
        .map(|(time_ns, by, ends)| json!({"ms": time_ns as f64 / 1e6, "by": by, "ends": ends}));
    Ok(json!({"controllers": controllers, "found": Vec::from_iter(found)}))
}
