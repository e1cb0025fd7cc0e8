//! Every node's events, merged in the order in which they happened and put into words.
//!
//! All processes of a machine read one monotonic clock, so their times compare. Those from another machine
//! are moved to the launcher's clock.

use std::collections::{BTreeMap, HashMap};
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use dumbnet_hostd::agent;
use dumbnet_stack::clock;
use dumbnet_stack::operator::{self, Client};
use dumbnet_stack::wire::fabric::Change;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::console;
use crate::error::{OrFail, Result};
use crate::lab::Lab;
use crate::launcher::protocol;
use crate::names::Names;

/// An event is held back this long, in case an earlier one is still on its way from another node.
const HOLD: Duration = Duration::from_millis(50);
const LAUNCHER: Token = Token(usize::MAX);

/// One thing that happened.
#[derive(Debug, Serialize)]
pub(crate) struct Entry {
    /// On the monotonic clock.
    pub(crate) time_ns: u64,
    /// Since the latest cause: a change to a cable or a node.
    pub(crate) since_cause_ms: Option<f64>,
    /// None for the launcher, whose events are the causes.
    pub(crate) node: Option<String>,
    pub(crate) event: String,
    pub(crate) text: String,
    /// The event as its node published it.
    pub(crate) details: Value,
}

/// Follows a lab: first the events that its nodes remember, then new ones.
pub(crate) struct Timeline {
    lab: Lab,
    names: Names,
    poll: Poll,
    /// By the nodes' numbers, each with its name and its count of starts.
    sources: HashMap<Token, (Option<String>, u32, Client)>,
    /// By time, and then by arrival.
    held: BTreeMap<(u64, usize), (Option<String>, Value)>,
    arrivals: usize,
    cause_ns: Option<u64>,
}

impl Timeline {
    pub(crate) fn follow(lab: Lab) -> Result<Timeline> {
        crate::setup::capacity::raise_file_limit();
        let launcher = Client::connect(lab.dir.launcher_socket()).or_cannot("follow the lab")?;
        let (poll, (names, sources, held)) = (Poll::new().or_cannot("wait for events")?, Default::default());
        let mut timeline = Timeline { lab, names, poll, sources, held, arrivals: 0, cause_ns: None };
        timeline.subscribe(LAUNCHER, None, 0, launcher);
        timeline.follow_new_nodes();
        Ok(timeline)
    }

    fn follow_new_nodes(&mut self) {
        self.names = Names::of_lab(&self.lab.now.plan);
        for node in self.lab.topology().nodes() {
            let (token, starts) = (Token(self.lab.now.node(node).number), self.lab.now.node(node).starts);
            if self.sources.get(&token).is_none_or(|source| source.1 != starts)
                && let Ok(client) = self.lab.dial(node)
            {
                self.subscribe(token, Some(self.lab.name(node).to_owned()), starts, client);
            }
        }
    }

    fn subscribe(&mut self, token: Token, name: Option<String>, starts: u32, mut client: Client) {
        // A node replays its history between the answers to these two. One that is stalled is not waited for.
        client.set_timeout(Some(Duration::from_secs(1)));
        let _ = client.subscribe().and_then(|()| client.subscribe());
        client.set_timeout(Some(Duration::ZERO));
        if self
            .poll
            .registry()
            .register(&mut SourceFd(&client.as_fd().as_raw_fd()), token, Interest::READABLE)
            .is_ok()
        {
            self.sources.insert(token, (name, starts, client));
            self.read(token);
        }
    }

    /// Takes all that has come from one source, and tells whether there was anything.
    fn read(&mut self, token: Token) -> bool {
        let before = self.arrivals;
        while let Some((name, _, client)) = self.sources.get_mut(&token) {
            let state = name.as_ref().and_then(|name| self.lab.now.nodes.get(name));
            let offset = self.lab.now.cluster.as_ref().zip(state);
            let offset = offset.map_or(0, |(cluster, state)| cluster.machines[state.machine].clock_offset_ns);
            match client.next_event() {
                Ok(event) => {
                    self.arrivals += 1;
                    self.held.insert(
                        (event["time_ns"].as_u64().unwrap_or(0).saturating_add_signed(offset), self.arrivals),
                        (name.clone(), event),
                    );
                }
                Err(operator::Error::Timeout) => break,
                Err(_) => drop(self.sources.remove(&token)),
            }
        }
        self.arrivals > before
    }

    /// Whether the lab still runs.
    pub(crate) fn is_live(&self) -> bool {
        self.sources.contains_key(&LAUNCHER)
    }

    /// Waits a moment, and gives the events whose place in the order is certain.
    pub(crate) fn next(&mut self) -> Vec<Entry> {
        let mut events = Events::with_capacity(1024);
        let _ = self.poll.poll(&mut events, Some(HOLD));
        for token in events.iter().map(mio::event::Event::token) {
            if self.read(token) && token == LAUNCHER && self.lab.refresh().is_ok() {
                self.follow_new_nodes();
            }
        }
        self.release(clock::now().as_nanos().saturating_sub(HOLD.subsec_nanos().into()))
    }

    /// Gives all that is held back.
    pub(crate) fn rest(&mut self) -> Vec<Entry> {
        self.release(u64::MAX)
    }

    fn release(&mut self, until_ns: u64) -> Vec<Entry> {
        let later = self.held.split_off(&(until_ns, 0));
        let due = std::mem::replace(&mut self.held, later);
        let entry = |((time_ns, _), (node, details)): ((u64, usize), (Option<String>, Value))| {
            if node.is_none() {
                self.cause_ns = Some(time_ns);
            }
            let since_cause_ms = self.cause_ns.map(|cause| time_ns.saturating_sub(cause) as f64 / 1e6);
            let (event, text) = (console::in_words(&details["event"]), describe(&self.names, &details));
            Entry { time_ns, since_cause_ms, node, event, text, details }
        };
        due.into_iter().map(entry).collect()
    }
}

fn up_or_down(is_up: bool) -> &'static str {
    if is_up { "up" } else { "down" }
}

fn describe(names: &Names, details: &Value) -> String {
    let (port, is_up) = (&details["port"], details["up"] == true);
    let agents = agent::Event::deserialize(details).ok().and_then(|event| describe_agents(names, &event));
    match (protocol::Event::deserialize(details), agents, details["event"].as_str()) {
        (Ok(protocol::Event::Cable { a, b, change, one_way }), ..) => {
            let change = if change == "down" { "down (cut)" } else { &change };
            format!("link {a} {b} {change}{}", if one_way { ", one way" } else { "" })
        }
        (Ok(protocol::Event::Node { name, change }), ..) => format!("node {name} {change}"),
        (_, Some(text), _) => text,
        (.., Some("carrier")) => format!("port {port} {} carrier", if is_up { "has" } else { "lost" }),
        (.., Some("alarm")) => format!("sent an alarm: port {port} is {}", up_or_down(is_up)),
        _ => {
            let mut fields = details.as_object().cloned().unwrap_or_default();
            fields.retain(|key, _| key != "event" && key != "time_ns");
            format!("{} {}", console::in_words(&details["event"]), console::in_words(&fields.into()))
        }
    }
}

fn describe_agents(names: &Names, event: &agent::Event) -> Option<String> {
    use agent::Event::*;
    let flow_to = |flow: agent::routing::FlowKey| {
        format!("the flow from port {} to {}", flow.source_port, names.address(flow.destination))
    };
    Some(match *event {
        Ready => "found its controller, and can send".to_owned(),
        Discovered => "finished discovery".to_owned(),
        Resolved { mac, .. } => format!("has paths to {}", names.host_with(mac)),
        Unknown { ip } => format!("found no path to {}", names.address(ip)),
        Traced { ip, .. } => format!("traced the path to {}", names.host(ip)),
        Alarm { end, up, by } => {
            let teller = by.map_or("the alarm".to_owned(), |mac| names.host_with(mac));
            format!("told by {teller} that {} is {}", names.end(end), up_or_down(up))
        }
        Moved { ip, end } => {
            format!(
                "moved its flows to {} off {}",
                names.host(ip),
                end.map_or("a silent path".to_owned(), |end| names.end(end))
            )
        }
        Patch { version, ref changes } if changes.is_empty() => {
            format!("patch {}: asks again for its paths", version.number)
        }
        Patch { version, ref changes } => {
            format!(
                "patch {}: {}",
                version.number,
                console::some_of(changes.iter().map(|change| describe_change(names, change)))
            )
        }
        Silent { end } => format!("found that the cable at {} loses every frame", names.end(end)),
        Pinned { ip, refused: None } => format!("pinned its path to {}", names.address(ip)),
        Pinned { ip, refused: Some(_) } => format!("refused a route to {}", names.address(ip)),
        Triggered { flow, packets, bytes } => {
            format!("{} has sent {packets} packets, {bytes} bytes", flow_to(flow))
        }
        Placed { flow, ref path } => {
            let switches: Vec<String> = path.hops.iter().map(|hop| names.switch(hop.switch)).collect();
            format!("the controller put {} on {}", flow_to(flow), switches.join(" "))
        }
        Leader { ip } => format!("the leader is {}", names.host(ip)),
        _ => return None,
    })
}

fn describe_change(names: &Names, change: &Change) -> String {
    match change {
        Change::Switch(switch) => format!("{} is new", names.switch(switch.id)),
        Change::LinkUp(link) => format!("{} {} is up", names.end(link.ends[0]), names.end(link.ends[1])),
        Change::HostUp(host, cable) => format!("{} is at {}", names.host(host.ip), names.end(cable.at)),
        Change::Down(end) => format!("{} is down", names.end(*end)),
        other => format!("{other:?}"),
    }
}
