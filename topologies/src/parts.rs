//! The separate parts of a topology, each of which needs controllers of its own.
//!
//! Cables between switches join them into groups. A host carries no transit traffic, so it joins no
//! groups, but a controller with ports in several discovers them all: those make one part.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::ops::Deref;

use crate::{Host, Network, Node, Topology};

/// A packet that has crossed this many routers is going round in circles.
const MAX_ROUTERS: usize = 64;

/// The switches that one controller's ports reach, and the hosts that it serves.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Part {
    /// Indices into [`Topology::switches`], ascending. Empty for a host with no cable.
    pub switches: Vec<usize>,
    /// Indices into [`Topology::hosts`], ascending. Empty for switches that no controller reaches.
    pub hosts: Vec<usize>,
    /// Those of the hosts that are controllers: at least one, if there are hosts.
    pub controllers: Vec<usize>,
}

/// Every [`Part`] of a topology, as a slice. Each switch and each host is in exactly one.
#[derive(Clone, Debug, PartialEq)]
pub struct Parts {
    parts: Vec<Part>,
    part_of_switch: Vec<usize>,
    part_of_host: Vec<usize>,
    /// For each host, the groups of its own part that it is cabled to, as its virtual network sees them.
    groups_of_host: Vec<Vec<usize>>,
    hosts: Vec<Host>,
    host_with_ip: HashMap<Ipv4Addr, usize>,
    legs_of_router: HashMap<String, Vec<usize>>,
}

impl Topology {
    /// Finds the separate parts, in time linear in the topology's size.
    pub fn parts(&self) -> Parts {
        let group_of_switch = self.switch_groups(&Network::default());
        let mut switches_of_host = vec![Vec::new(); self.hosts.len()];
        let mut hosts_of_group = vec![Vec::new(); self.switches.len()];
        for link in &self.links {
            if let (Node::Host(host), Node::Switch(switch)) | (Node::Switch(switch), Node::Host(host)) =
                (link.a.node, link.b.node)
            {
                switches_of_host[host].push(switch);
                hosts_of_group[group_of_switch[switch]].push(host);
            }
        }

        let mut parts = Vec::new();
        let mut new_part = || {
            parts.push(Part::default());
            parts.len() - 1
        };
        let mut part_of_group = vec![None; self.switches.len()];
        let mut claimed = vec![None; self.hosts.len()];
        let mut part_of_host = vec![0; self.hosts.len()];
        let mut founders: Vec<usize> = (0..self.hosts.len()).collect();
        founders.sort_by_key(|&host| !self.hosts[host].controller);
        for founder in founders {
            let part = claimed[founder].unwrap_or_else(|| {
                let part = new_part();
                for group in switches_of_host[founder].iter().map(|&switch| group_of_switch[switch]) {
                    part_of_group[group] = Some(part);
                    for host in std::mem::take(&mut hosts_of_group[group]) {
                        claimed[host].get_or_insert(part);
                    }
                }
                part
            });
            part_of_host[founder] = part;
        }
        let part_of_switch: Vec<usize> = group_of_switch
            .iter()
            .map(|&group| *part_of_group[group].get_or_insert_with(&mut new_part))
            .collect();

        for (switch, &part) in part_of_switch.iter().enumerate() {
            parts[part].switches.push(switch);
        }
        for (host, &part) in part_of_host.iter().enumerate() {
            parts[part].hosts.push(host);
            switches_of_host[host].retain(|&switch| part_of_switch[switch] == part);
        }
        for part in &mut parts {
            part.controllers =
                part.hosts.iter().copied().filter(|&host| self.hosts[host].controller).collect();
            if part.controllers.is_empty() {
                part.controllers.extend(part.hosts.first());
            }
        }
        let mut legs_of_router: HashMap<_, Vec<_>> = HashMap::new();
        for (index, host) in self.hosts.iter().enumerate() {
            host.router
                .iter()
                .for_each(|router| legs_of_router.entry(router.clone()).or_default().push(index));
        }
        Parts {
            parts,
            part_of_switch,
            part_of_host,
            groups_of_host: self.groups_in_networks(switches_of_host, &group_of_switch),
            hosts: self.hosts.clone(),
            host_with_ip: self.hosts.iter().map(|host| host.ip).zip(0..).collect(),
            legs_of_router,
        }
    }

    /// For each switch, one that stands for all that `network` may reach from it.
    fn switch_groups(&self, network: &Network) -> Vec<usize> {
        let cables =
            self.links.iter().enumerate().filter_map(|(index, link)| match (link.a.node, link.b.node) {
                (Node::Switch(a), Node::Switch(b)) if network.allows_link(self, index) => Some((a, b)),
                _ => None,
            });
        components(self.switches.len(), cables)
    }

    /// Turns each host's switches into their groups within the limits of the host's virtual network.
    fn groups_in_networks(&self, mut of_host: Vec<Vec<usize>>, unlimited: &[usize]) -> Vec<Vec<usize>> {
        let limited: HashMap<_, _> = self
            .networks
            .iter()
            .map(|network| (&network.name, (network, self.switch_groups(network))))
            .collect();
        for (host, switches) in self.hosts.iter().zip(&mut of_host) {
            let limits = host.network.as_ref().and_then(|name| limited.get(name));
            switches.retain(|&switch| limits.is_none_or(|(network, _)| network.allows_switch(switch)));
            let groups = limits.map_or(unlimited, |(_, groups)| groups);
            switches.iter_mut().for_each(|switch| *switch = groups[*switch]);
        }
        of_host
    }
}

/// For each node of a graph, a node that stands for all those connected to it.
pub(crate) fn components(nodes: usize, edges: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    let mut sets = petgraph::unionfind::UnionFind::new(nodes);
    for (a, b) in edges {
        sets.union(a, b);
    }
    sets.into_labeling()
}

impl Parts {
    /// The index of the part that a node is in.
    pub fn part_of(&self, node: Node) -> usize {
        match node {
            Node::Switch(switch) => self.part_of_switch[switch],
            Node::Host(host) => self.part_of_host[host],
        }
    }

    /// Whether two hosts can talk when every cable is up: switches of one part join them within one virtual
    /// network, or their gateways and routers do, both ways.
    pub fn can_reach(&self, a: usize, b: usize) -> bool {
        self.delivers(a, b) && self.delivers(b, a)
    }

    fn are_switched(&self, a: usize, b: usize) -> bool {
        a == b
            || self.hosts[a].network == self.hosts[b].network
                && self.groups_of_host[a].iter().any(|group| self.groups_of_host[b].contains(group))
    }

    /// Follows a packet from router to router.
    fn delivers(&self, mut at: usize, to: usize) -> bool {
        for _ in 0..MAX_ROUTERS {
            let itself = [at];
            let legs =
                self.hosts[at].router.as_ref().map_or(&itself[..], |router| &self.legs_of_router[router]);
            if let Some(&leg) = legs.iter().find(|&&leg| self.hosts[leg].is_beside(self.hosts[to].ip)) {
                return self.are_switched(leg, to);
            }
            // With no gateway, a host asks its controller for any address.
            let Some((leg, gateway)) = legs.iter().find_map(|&leg| Some((leg, self.hosts[leg].gateway?)))
            else {
                return self.are_switched(at, to);
            };
            match self.host_with_ip.get(&gateway).filter(|&&next| self.are_switched(leg, next)) {
                Some(&next) if self.hosts[next].router.is_some() => at = next,
                next => return next == Some(&to),
            }
        }
        false
    }
}

impl Deref for Parts {
    type Target = [Part];

    fn deref(&self) -> &[Part] {
        &self.parts
    }
}
