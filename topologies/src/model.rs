//! A topology as plain data.

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{Error, LinkSettings, did_you_mean};

/// Switches, hosts and the cables between them, each in the order written.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Topology {
    /// What [`Node::Switch`] indexes.
    pub switches: Vec<Switch>,
    /// What [`Node::Host`] indexes.
    pub hosts: Vec<Host>,
    /// No port has two cables, and no cable joins two hosts.
    pub links: Vec<Link>,
    /// The virtual networks that the file lists. A host may name one that is not listed, which has no limits.
    pub networks: Vec<Network>,
}

/// The part of the fabric that a virtual network may use. Both limits hold, and an empty list sets none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Network {
    /// What [`Host::network`] calls it.
    pub name: String,
    /// Indices into [`Topology::switches`], ascending.
    pub switches: Vec<usize>,
    /// Indices into [`Topology::links`], ascending, of cables between switches. Hosts' own cables are not limited.
    pub links: Vec<usize>,
}

impl Network {
    /// Whether the network may use the switch of this index.
    pub fn allows_switch(&self, switch: usize) -> bool {
        self.switches.is_empty() || self.switches.binary_search(&switch).is_ok()
    }

    /// Whether the network may use the cable of this index, and the switches at its ends.
    pub fn allows_link(&self, topology: &Topology, link: usize) -> bool {
        match (topology.links[link].a.node, topology.links[link].b.node) {
            (Node::Switch(a), Node::Switch(b)) => {
                let is_listed = self.links.is_empty() || self.links.binary_search(&link).is_ok();
                is_listed && self.allows_switch(a) && self.allows_switch(b)
            }
            (Node::Switch(switch), _) | (_, Node::Switch(switch)) => self.allows_switch(switch),
            _ => false,
        }
    }
}

/// A stateless switch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Switch {
    /// Unique among all nodes, and made only of ASCII letters, digits, `-` and `_`.
    pub name: String,
    /// The unique 48-bit ID in its stamps.
    pub id: u64,
    /// How many ports it has, cabled or not. They are numbered from 1.
    pub ports: u8,
    /// What runs it.
    pub kind: SwitchKind,
    /// Where the file puts it.
    pub location: Option<Location>,
    /// What the file called it, where that is not its name. Any text: escape it before showing it.
    pub label: Option<String>,
}

/// What runs a switch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SwitchKind {
    /// The Rust daemon.
    #[default]
    Software,
    /// The hardware design, simulated.
    Gateware,
}

/// A host. It may have several ports, but carries no traffic between them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Host {
    /// Unique among all nodes, and made only of ASCII letters, digits, `-` and `_`.
    pub name: String,
    /// Its unique address.
    pub ip: Ipv4Addr,
    /// The length of its subnet's prefix.
    pub prefix_len: u8,
    /// Its unique MAC address.
    pub mac: [u8; 6],
    /// Its front end, or `None` to leave that to the lab.
    pub kind: Option<HostKind>,
    /// Whether it is a controller, by the file's word or by default.
    pub controller: bool,
    /// The virtual network that it belongs to.
    pub network: Option<String>,
    /// The router that it is a leg of. A router's legs are in different subnets.
    pub router: Option<String>,
    /// For a router's leg, whether it tells senders how to reach other subnets directly.
    pub shortcut: bool,
    /// Where it sends packets for other subnets: the file's choice, or else the first other router in its subnet.
    pub gateway: Option<Ipv4Addr>,
    /// Where the file puts it.
    pub location: Option<Location>,
    /// What the file called it, where that is not its name. Any text: escape it before showing it.
    pub label: Option<String>,
}

/// A host's front end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum HostKind {
    /// A TCP/IP stack embedded in the host's process.
    Stack,
    /// A network namespace with a TAP device.
    Tap,
}

/// A place on a map: longitude and latitude, or any other coordinates with `y` pointing up.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Location {
    /// Eastward.
    pub x: f64,
    /// Northward.
    pub y: f64,
}

/// A cable.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    /// The end written first.
    pub a: End,
    /// The other end.
    pub b: End,
    /// Its rate, delay and loss, which hold for each direction.
    pub settings: LinkSettings,
}

/// One end of a cable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct End {
    /// The node that it plugs into.
    pub node: Node,
    /// That node's port, from 1 to 250. A host's ports have no gaps.
    pub port: u8,
}

/// A switch or a host, by its index in the [`Topology`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Node {
    /// An index into [`Topology::switches`].
    Switch(usize),
    /// An index into [`Topology::hosts`].
    Host(usize),
}

impl Topology {
    /// Every switch, then every host.
    pub fn nodes(&self) -> impl Iterator<Item = Node> + use<> {
        (0..self.switches.len()).map(Node::Switch).chain((0..self.hosts.len()).map(Node::Host))
    }

    /// The name of one of this topology's nodes.
    pub fn name(&self, node: Node) -> &str {
        match node {
            Node::Switch(index) => &self.switches[index].name,
            Node::Host(index) => &self.hosts[index].name,
        }
    }

    /// The node of this name in any letter case, or an error that offers the nearest names.
    pub fn find(&self, name: &str) -> Result<Node, Error> {
        self.nodes().find(|&node| self.name(node).eq_ignore_ascii_case(name)).ok_or_else(|| {
            Error::new(format!("there is no node named `{name}`"))
                .maybe_help(did_you_mean(name, self.nodes().map(|node| self.name(node))))
        })
    }

    /// What `dumbnet topo show --json` prints. Settings that were never given are left out.
    pub fn to_json(&self) -> Value {
        let switches = self.switches.iter().map(|switch| {
            json!({
                "name": switch.name, "id": switch.id, "ports": switch.ports,
                "kind": (switch.kind != SwitchKind::Software).then_some(switch.kind),
                "location": switch.location, "label": switch.label,
            })
        });
        let hosts = self.hosts.iter().map(|host| {
            json!({
                "name": host.name, "ip": host.ip, "prefix_len": host.prefix_len, "mac": host.mac_text(),
                "kind": host.kind, "controller": host.controller, "network": host.network,
                "router": host.router, "shortcut": host.shortcut.then_some(true), "gateway": host.gateway,
                "location": host.location, "label": host.label,
            })
        });
        let links = self.links.iter().map(|Link { a, b, settings }| {
            let milliseconds = |time: std::time::Duration| time.as_nanos() as f64 / 1e6;
            json!({
                "a": self.name(a.node), "a_port": a.port, "b": self.name(b.node), "b_port": b.port,
                "bw": settings.bw.filter(|&bw| bw > 0.0), "loss": settings.loss,
                "delay_ms": settings.delay.map(milliseconds), "jitter_ms": settings.jitter.map(milliseconds),
                "max_queue_size": settings.max_queue_size,
            })
        });
        json!({ "switches": without_nulls(switches), "hosts": without_nulls(hosts), "links": without_nulls(links) })
    }
}

fn without_nulls(objects: impl Iterator<Item = Value>) -> Vec<Value> {
    let strip = |mut object: Value| {
        if let Some(fields) = object.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        object
    };
    objects.map(strip).collect()
}

impl Host {
    /// Its subnet's own address and prefix length.
    pub fn subnet(&self) -> (Ipv4Addr, u8) {
        let host_bits = u32::MAX.checked_shr(self.prefix_len.into()).unwrap_or(0);
        (Ipv4Addr::from_bits(self.ip.to_bits() & !host_bits), self.prefix_len)
    }

    /// Whether an address is in its subnet.
    pub fn is_beside(&self, ip: Ipv4Addr) -> bool {
        (self.ip.to_bits() ^ ip.to_bits()).leading_zeros() >= self.prefix_len.into()
    }

    /// The MAC address as `02:00:00:00:00:01`.
    pub fn mac_text(&self) -> String {
        self.mac.map(|byte| format!("{byte:02x}")).join(":")
    }
}
