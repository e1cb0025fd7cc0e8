//! `stats`.

use std::collections::BTreeMap;

use argh::FromArgs;
use dumbnet_stack::link::PortReport;
use dumbnet_stack::node::{self, Counters};
use dumbnet_topologies::Node;
use serde_json::{Value, json};

use crate::cli::{Command, Context};
use crate::cluster::TrunkState;
use crate::console::{self, Table, say, units};
use crate::error::Result;
use crate::lab::{Lab, PATIENCE};
use crate::names::{Side, end_name};

/// Show the counters, with drops by reason. Name nodes to see each of their ports.
#[derive(FromArgs)]
#[argh(subcommand, name = "stats")]
pub(crate) struct Stats {
    /// the nodes; all by default
    #[argh(positional)]
    node: Vec<String>,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

type Drops = BTreeMap<String, u64>;

fn add_up<'a>(all: impl IntoIterator<Item = &'a Drops>) -> Drops {
    let mut total = Drops::new();
    for (reason, frames) in all.into_iter().flatten() {
        *total.entry(reason.clone()).or_default() += frames;
    }
    total
}

/// A node's own drops, and those at its ports.
fn drops_of(counters: &Counters) -> Drops {
    add_up(counters.ports.iter().map(|port| &port.drops).chain([&counters.drops]))
}

fn listed(drops: &Drops) -> String {
    drops.iter().map(|(reason, frames)| format!("{reason}={frames}")).collect::<Vec<_>>().join(" ")
}

impl Command for Stats {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let nodes = super::status::chosen(&lab, &self.node)?;
        let requests = nodes.iter().map(|&node| (node, node::Command::Counters));
        let mut all: Vec<(Node, Counters)> = Vec::new();
        for (&node, reply) in nodes.iter().zip(lab.call_each("reading counters", requests, PATIENCE)) {
            match reply {
                Ok(counters) => all.push((node, counters)),
                Err(error) if self.node.is_empty() => console::warning(error),
                Err(error) => return Err(error),
            }
        }
        let total = add_up(&all.iter().map(|(_, counters)| drops_of(counters)).collect::<Vec<_>>());
        let sides = Side::by_node(lab.topology());
        let peer = |node: Node, port: &PortReport| {
            let side = sides[&node].iter().find(|side| side.end(lab.topology()).port == port.port.get())?;
            Some(end_name(lab.topology(), side.far().end(lab.topology())))
        };
        let as_tags: u64 =
            all.iter().filter_map(|(_, counters)| counters.other.get("sent_as_tags")?.as_u64()).sum();
        if self.json {
            let nodes: Vec<Value> =
                all.iter().map(|(node, counters)| to_json(&lab, *node, counters, peer)).collect();
            let mut stats = json!({"nodes": nodes, "drops": total, "sent_as_tags": as_tags});
            if lab.now.cluster.is_some() {
                stats["trunks"] = json!(trunks(&lab));
            }
            return console::json(&stats);
        }
        if self.node.is_empty() {
            print_totals(&lab, &all);
            for TrunkEnd { at, to, up, cables, datagrams_in, datagrams_out, drops, .. } in trunks(&lab) {
                let (state, cables) = (if up { "up" } else { "silent" }, units::count(cables, "cable"));
                let traffic = format!("{datagrams_in} datagrams in, {datagrams_out} out {}", listed(&drops));
                say!("trunk at {at} to {to}: {state}, {cables}, {}", traffic.trim_end());
            }
        } else {
            all.iter().for_each(|(node, counters)| print_ports(&lab, *node, counters, peer));
        }
        if as_tags > 0 {
            say!("sent as tags, for want of a {} label: {as_tags}", lab.now.plan.encoding()?);
        }
        say!("dropped: {}", if total.is_empty() { "nothing".to_owned() } else { listed(&total) });
        Ok(())
    }
}

/// What one machine has counted of a trunk.
#[derive(serde::Serialize)]
struct TrunkEnd<'a> {
    at: &'a str,
    to: &'a str,
    up: bool,
    cables: usize,
    /// The longest frame that crosses in one datagram.
    frame_len: usize,
    datagrams_in: u64,
    datagrams_out: u64,
    drops: Drops,
}

/// Each end of a trunk that can be reached.
fn trunks(lab: &Lab) -> Vec<TrunkEnd<'_>> {
    let Some(cluster) = &lab.now.cluster else { return Vec::new() };
    let read = |(trunk, near): (&TrunkState, usize)| {
        let [at, to] = [near, 1 - near].map(|end| &cluster.machines[trunk.machines[end]]);
        let mut line = (!at.is_lost).then(|| cluster.dial(trunk.machines[near], trunk.number))?.ok()?;
        line.set_timeout(Some(PATIENCE));
        let counters: Counters = line.call(&node::Command::Counters).ok()?;
        let (wire, slots) = counters.ports.split_first()?;
        Some(TrunkEnd {
            at: &at.name,
            to: &to.name,
            up: counters.other.get("up") == Some(&Value::Bool(true)),
            cables: slots.len(),
            frame_len: trunk.frame_len,
            datagrams_in: wire.rx_frames,
            datagrams_out: wire.tx_frames,
            drops: drops_of(&counters),
        })
    };
    cluster.trunks.iter().flat_map(|trunk| [(trunk, 0), (trunk, 1)]).filter_map(read).collect()
}

fn to_json(
    lab: &Lab,
    node: Node,
    counters: &Counters,
    peer: impl Fn(Node, &PortReport) -> Option<String>,
) -> Value {
    let mut value = json!(counters);
    value["name"] = json!(lab.name(node));
    value["role"] = json!(if let Node::Host(_) = node { "host" } else { "switch" });
    for (index, port) in counters.ports.iter().enumerate() {
        value["ports"][index]["peer"] = json!(peer(node, port));
    }
    value
}

fn print_totals(lab: &Lab, all: &[(Node, Counters)]) {
    let mut table = Table::new(["node", "frames in", "frames out", "bytes in", "bytes out", "drops"]);
    for (node, counters) in all {
        let sum = |count: fn(&PortReport) -> u64| counters.ports.iter().map(count).sum::<u64>();
        let [bytes_in, bytes_out] = [sum(|port| port.rx_bytes), sum(|port| port.tx_bytes)].map(units::size);
        let (frames_in, frames_out) = (sum(|port| port.rx_frames), sum(|port| port.tx_frames));
        table.row([
            &lab.name(*node),
            &frames_in,
            &frames_out,
            &bytes_in,
            &bytes_out,
            &listed(&drops_of(counters)),
        ]);
    }
    table.print();
}

fn print_ports(
    lab: &Lab,
    node: Node,
    counters: &Counters,
    peer: impl Fn(Node, &PortReport) -> Option<String>,
) {
    let mut table = Table::new([
        "port",
        "to",
        "carrier",
        "frames in",
        "frames out",
        "bytes in",
        "bytes out",
        "marked",
        "drops",
    ]);
    for port in &counters.ports {
        table.row([
            &format!("{}:{}", lab.name(node), port.port),
            &peer(node, port).unwrap_or("outside".to_owned()),
            &if port.carrier { "up" } else { "down" },
            &port.rx_frames,
            &port.tx_frames,
            &units::size(port.rx_bytes),
            &units::size(port.tx_bytes),
            &port.marked,
            &listed(&port.drops),
        ]);
    }
    table.print();
    for (name, value) in &counters.other {
        say!("{name}: {}", console::in_words(value));
    }
}
