//! What the page shows without being clicked: the fabric, the state and load of its cables, and events.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use dumbnet_stack::node::{self, Counters};
use dumbnet_topologies::layout::Layout;
use dumbnet_topologies::{End, Node, SwitchKind, Topology};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::error::Result;
use crate::lab::Lab;
use crate::names::end_name;
use crate::timeline::Entry;

/// However many pages are open, the switches are asked for their counters no more often than this.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(400);
/// A stalled switch shows no load, and does not freeze the page.
const COUNTER_PATIENCE: Duration = Duration::from_secs(1);
const MAX_EVENTS: usize = 20_000;
/// Events that come with every new pair of hosts, and tell nothing of a failure.
const ROUTINE: [&str; 5] = ["ready", "discovered", "resolved", "unknown", "traced"];

/// What a page has already.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Known {
    /// The revision of its drawing.
    revision: u64,
    /// The number of the next event.
    events: usize,
}

pub(super) struct Live {
    sampler: Mutex<Sampler>,
    /// How many events have been forgotten, and the rest.
    events: Mutex<(usize, VecDeque<Entry>)>,
}

impl Live {
    pub(super) fn new(lab: Lab) -> Live {
        let (drawn, drawing, revision, sampled, bytes, loads) = Default::default();
        let sampler = Sampler { lab, drawn, drawing, revision, sampled, bytes, loads };
        Live { sampler: Mutex::new(sampler), events: Mutex::default() }
    }

    pub(super) fn record(&self, entries: Vec<Entry>) {
        let (forgotten, kept) = &mut *self.events.lock();
        kept.extend(entries.into_iter().filter(|entry| !ROUTINE.contains(&entry.event.as_str())));
        *forgotten += kept.drain(..kept.len().saturating_sub(MAX_EVENTS)).count();
    }

    /// The lab as it is now, without what the page knows.
    pub(super) fn state(&self, known: &Known) -> Result<Value> {
        let mut state = self.sampler.lock().state(known.revision)?;
        let (forgotten, kept) = &*self.events.lock();
        state["events"] = json!(Vec::from_iter(kept.iter().skip(known.events.saturating_sub(*forgotten))));
        state["next_event"] = json!(forgotten + kept.len());
        Ok(state)
    }
}

struct Sampler {
    lab: Lab,
    /// The topology that `drawing` shows.
    drawn: Topology,
    drawing: Value,
    revision: u64,
    sampled: Option<Instant>,
    /// The bytes that each switch port has sent and received.
    bytes: HashMap<End, [u64; 2]>,
    /// The same in bits a second, since the sample before.
    loads: HashMap<End, [f64; 2]>,
}

impl Sampler {
    fn state(&mut self, known_revision: u64) -> Result<Value> {
        self.lab.refresh()?;
        if self.drawn != *self.lab.topology() {
            self.drawn = self.lab.topology().clone();
            (self.drawing, self.revision) = (drawing(&self.lab), self.revision + 1);
            self.bytes.clear();
        }
        if self.sampled.is_none_or(|sampled| sampled.elapsed() >= SAMPLE_INTERVAL) {
            self.sample();
        }
        let now = &self.lab.now;
        let nodes = self.drawn.nodes().map(|node| match now.node(node) {
            state if state.is_paused => "paused",
            state if state.pid.is_none() => "stopped",
            _ => "running",
        });
        let cables = self.drawn.links.iter().zip(&now.cables).map(|(link, ways)| {
            let from_b = || self.loads.get(&link.b).map(|&[sent, received]| [received, sent]);
            let state = match ways {
                _ if ways.iter().any(|way| way.is_cut) => "cut",
                _ if ways.iter().any(|way| way.is_blackhole) => "blackhole",
                _ if [link.a, link.b].iter().any(|end| now.node(end.node).pid.is_none()) => "dark",
                _ => "up",
            };
            json!({
                "state": state,
                "load": self.loads.get(&link.a).copied().or_else(from_b).unwrap_or_default(),
                "limits": ways.map(|way| way.settings.bits_per_second()),
                "settings": ways.map(|way| way.settings.to_string()),
            })
        });
        let drawing = (known_revision != self.revision).then_some(&self.drawing);
        Ok(
            json!({"revision": self.revision, "drawing": drawing, "nodes": Vec::from_iter(nodes), "cables": Vec::from_iter(cables)}),
        )
    }

    /// Every cable has a switch at one end at least, so hosts need not be asked.
    fn sample(&mut self) {
        let switches = (0..self.drawn.switches.len()).map(Node::Switch);
        let requests = switches.clone().map(|node| (node, node::Command::Counters));
        let now = Instant::now();
        let replies = self.lab.call_each::<Counters, _>("reading counters", requests, COUNTER_PATIENCE);
        let ports = switches.zip(replies).flat_map(|(node, reply)| {
            let ports = reply.into_iter().flat_map(|counters| counters.ports);
            ports.map(move |port| (End { node, port: port.port.get() }, [port.tx_bytes, port.rx_bytes]))
        });
        let before = std::mem::replace(&mut self.bytes, ports.collect());
        let seconds = self.sampled.replace(now).map_or(1.0, |sampled| (now - sampled).as_secs_f64());
        let load = |(end, bytes): (&End, &[u64; 2])| {
            let before = before.get(end)?;
            Some((
                *end,
                [0, 1].map(|way| (bytes[way].saturating_sub(before[way]) as f64 * 8.0 / seconds).round()),
            ))
        };
        self.loads = self.bytes.iter().filter_map(load).collect();
    }
}

/// All that stays the same until a node or a cable is added or removed.
fn drawing(lab: &Lab) -> Value {
    let (topology, plan) = (lab.topology(), &lab.now.plan);
    let layout = Layout::new(topology);
    let nodes = topology.nodes().map(|node| {
        let mut value = match node {
            Node::Switch(index) => {
                let switch = &topology.switches[index];
                let gateware = switch.kind == SwitchKind::Gateware;
                json!({"role": "switch", "label": switch.label, "id": switch.id, "ports": switch.ports, "gateware": gateware})
            }
            Node::Host(index) => {
                let host = &topology.hosts[index];
                json!({
                    "role": "host", "label": host.label, "ip": host.ip, "mac": host.mac_text(),
                    "kind": plan.kind_of(host), "controller": host.controller, "network": host.network,
                })
            }
        };
        (value["name"], value["at"]) = (json!(topology.name(node)), json!(layout.of(node)));
        value
    });
    let cables = topology.links.iter().zip(&layout.bows);
    let cables = cables.map(
        |(link, bow)| json!({"ends": ([link.a, link.b].map(|end| end_name(topology, end))), "bow": bow}),
    );
    json!({
        "lab": lab.now.name, "source": plan.source, "size": layout.size, "upright_names": layout.upright_names,
        "nodes": Vec::from_iter(nodes), "cables": Vec::from_iter(cables),
    })
}
