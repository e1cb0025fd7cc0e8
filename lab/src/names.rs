//! How users name nodes and cables, and how the fabric's IDs and addresses are named back to them.

use std::collections::HashMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::str::FromStr;

use dumbnet_stack::wire::{Mac, Port, SwitchId, fabric};
use dumbnet_topologies::{End, Node, Topology, did_you_mean};
use serde::{Deserialize, Serialize};

use crate::console::some_of;
use crate::error::{Error, Result};
use crate::setup::Plan;

/// A node, and perhaps one of its ports: `s1` or `s1:3`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Place {
    pub(crate) node: String,
    pub(crate) port: Option<u8>,
}

impl FromStr for Place {
    type Err = Error;

    fn from_str(text: &str) -> Result<Place> {
        let Some((node, port)) = text.split_once(':') else {
            return Ok(Place { node: text.to_owned(), port: None });
        };
        let port: Port = port.parse().map_err(|error| Error::usage(format!("{text}: {error}")))?;
        Ok(Place { node: node.to_owned(), port: Some(port.get()) })
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.node)?;
        self.port.iter().try_for_each(|port| write!(f, ":{port}"))
    }
}

/// The node of this name, or the host of this address.
pub(crate) fn find(topology: &Topology, name: &str) -> Result<Node> {
    let by_address = || topology.hosts.iter().position(|host| Ok(host.ip) == name.parse()).map(Node::Host);
    topology.find(name).ok().or_else(by_address).ok_or_else(|| {
        let names = || topology.nodes().map(|node| topology.name(node));
        let hint = did_you_mean(name, names()).unwrap_or_else(|| format!("there are {}", some_of(names())));
        Error::usage(format!("there is no node named `{name}`; {hint}"))
    })
}

/// The index of the host of this name or address.
pub(crate) fn find_host(topology: &Topology, name: &str) -> Result<usize> {
    match find(topology, name)? {
        Node::Host(index) => Ok(index),
        Node::Switch(_) => {
            let hosts = some_of(topology.hosts.iter().map(|host| &host.name));
            Err(Error::usage(format!("{name} is a switch, and this takes a host: {hosts}")))
        }
    }
}

/// Whether two paths name one file that exists, so that writing to one would destroy the other.
pub(crate) fn same_file(a: &Path, b: &Path) -> bool {
    let identity =
        |path: &Path| path.metadata().ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()));
    identity(a).is_some_and(|a| Some(a) == identity(b))
}

/// One of a topology's links, seen from one of its ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Side {
    pub(crate) link: usize,
    /// 0 for end `a`, and 1 for end `b`.
    pub(crate) near: usize,
}

impl Side {
    pub(crate) fn far(self) -> Side {
        Side { near: 1 - self.near, ..self }
    }

    pub(crate) fn end(self, topology: &Topology) -> End {
        let link = &topology.links[self.link];
        [link.a, link.b][self.near]
    }

    /// Both sides of every link.
    pub(crate) fn all(topology: &Topology) -> impl Iterator<Item = Side> + use<> {
        (0..topology.links.len()).flat_map(|link| [0, 1].map(|near| Side { link, near }))
    }

    /// The sides at one node.
    pub(crate) fn at(topology: &Topology, node: Node) -> Vec<Side> {
        Side::all(topology).filter(|side| side.end(topology).node == node).collect()
    }

    /// The sides at every node, in the order of its ports.
    pub(crate) fn by_node(topology: &Topology) -> HashMap<Node, Vec<Side>> {
        let mut sides: HashMap<_, _> = topology.nodes().map(|node| (node, Vec::new())).collect();
        Side::all(topology).for_each(|side| sides.entry(side.end(topology).node).or_default().push(side));
        sides.values_mut().for_each(|sides| sides.sort_by_key(|side| side.end(topology).port));
        sides
    }
}

/// `s1:3`.
pub(crate) fn end_name(topology: &Topology, end: End) -> String {
    format!("{}:{}", topology.name(end.node), end.port)
}

/// Every cable from `a` to `b`, seen from `a`. There is at least one.
pub(crate) fn find_cables(topology: &Topology, a: &Place, b: &Place) -> Result<Vec<Side>> {
    let (near, far) = (find(topology, &a.node)?, find(topology, &b.node)?);
    let fits = |side: Side, node, place: &Place| {
        let end = side.end(topology);
        end.node == node && place.port.is_none_or(|port| port == end.port)
    };
    let mut found = Side::at(topology, near);
    found.retain(|&side| fits(side, near, a) && fits(side.far(), far, b));
    // Both ends of a loop are at `a`.
    found.dedup_by_key(|side| side.link);
    if !found.is_empty() {
        return Ok(found);
    }
    let mut sides = Side::at(topology, near);
    if sides.iter().any(|side| side.far().end(topology).node == far) {
        sides.retain(|side| side.far().end(topology).node == far);
    }
    let name = |side: Side| end_name(topology, side.end(topology));
    let hint = match some_of(sides.into_iter().map(|side| format!("`{} {}`", name(side), name(side.far())))) {
        none if none.is_empty() => format!("{} has no cable at all", a.node),
        cables => format!("the nearest are {cables}"),
    };
    Err(Error::usage(format!("there is no cable between {a} and {b}; {hint}")))
}

/// Names for what hosts speak of. Outside a lab a switch is `s` and its ID, and a host is its address.
#[derive(Default)]
pub(crate) struct Names {
    switches: HashMap<u64, String>,
    by_mac: HashMap<Mac, String>,
    by_address: HashMap<Ipv4Addr, String>,
}

impl Names {
    /// The names in a lab's topology, and in its blueprint.
    pub(crate) fn of_lab(plan: &Plan) -> Names {
        let topologies = || plan.blueprint.iter().chain([&plan.topology]);
        let hosts = || topologies().flat_map(|topology| &topology.hosts);
        Names {
            switches: topologies()
                .flat_map(|topology| &topology.switches)
                .map(|switch| (switch.id, switch.name.clone()))
                .collect(),
            by_mac: hosts().map(|host| (Mac(host.mac), host.name.clone())).collect(),
            by_address: hosts().map(|host| (host.ip, host.name.clone())).collect(),
        }
    }

    pub(crate) fn switch(&self, id: SwitchId) -> String {
        self.switches.get(&id.get()).cloned().unwrap_or_else(|| format!("s{id}"))
    }

    pub(crate) fn end(&self, end: fabric::End) -> String {
        format!("{}:{}", self.switch(end.switch), end.port)
    }

    pub(crate) fn host(&self, ip: Ipv4Addr) -> String {
        self.by_address.get(&ip).cloned().unwrap_or_else(|| ip.to_string())
    }

    pub(crate) fn address(&self, ip: IpAddr) -> String {
        if let IpAddr::V4(ip) = ip { self.host(ip) } else { ip.to_string() }
    }

    pub(crate) fn host_with(&self, mac: Mac) -> String {
        self.by_mac.get(&mac).cloned().unwrap_or_else(|| mac.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cables(a: &str, b: &str) -> Result<Vec<(usize, usize)>> {
        let file =
            "links = ['s1 s2', 's2 s1', 's1 s1', 'h1 s1']\n[switches]\ns1 = {}\ns2 = {}\n[hosts]\nh1 = {}";
        let topology =
            dumbnet_topologies::load_bytes("x.toml", file.as_bytes(), &Default::default()).unwrap().topology;
        let found = find_cables(&topology, &a.parse()?, &b.parse()?)?;
        Ok(found.iter().map(|side| (side.link, side.near)).collect())
    }

    #[test]
    fn two_names_mean_all_parallel_cables_and_a_port_picks_one() {
        assert_eq!(cables("s1", "s2"), Ok(vec![(0, 0), (1, 1)]));
        assert_eq!(cables("s1", "s2:2"), Ok(vec![(1, 1)]));
        assert_eq!(cables("s1", "s1"), Ok(vec![(2, 0)]));
        assert_eq!(cables("s1:4", "s1"), Ok(vec![(2, 1)]));
        assert_eq!(cables("10.0.0.1", "S1"), Ok(vec![(3, 0)]));
    }

    #[test]
    fn a_cable_that_is_not_there_is_refused_with_those_that_are() {
        let message = cables("s1:9", "s2").unwrap_err().to_string();
        assert!(message.ends_with("the nearest are `s1:1 s2:1`, `s1:2 s2:2`"), "{message}");
        assert!(cables("s1:0", "s2").is_err());
    }
}
