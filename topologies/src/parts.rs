//! The separate parts of a topology, each of which needs controllers of its own.
//!
//! Cables between switches join them into groups. A host carries no transit traffic, so it joins no
//! groups, but a controller with ports in several discovers them all: those make one part.

use std::ops::Deref;

use crate::{Node, Topology};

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
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parts {
    parts: Vec<Part>,
    part_of_switch: Vec<usize>,
    part_of_host: Vec<usize>,
    /// For each host, the groups of its own part that it is cabled to.
    groups_of_host: Vec<Vec<usize>>,
    network_of_host: Vec<Option<String>>,
}

impl Topology {
    /// Finds the separate parts, in time linear in the topology's size.
    pub fn parts(&self) -> Parts {
        let group_of_switch = self.switch_groups();
        let mut groups_of_host = vec![Vec::new(); self.hosts.len()];
        let mut hosts_of_group = vec![Vec::new(); self.switches.len()];
        for link in &self.links {
            if let (Node::Host(host), Node::Switch(switch)) | (Node::Switch(switch), Node::Host(host)) =
                (link.a.node, link.b.node)
            {
                groups_of_host[host].push(group_of_switch[switch]);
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
                for &group in &groups_of_host[founder] {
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
            groups_of_host[host].retain(|&group| part_of_group[group] == Some(part));
        }
        for part in &mut parts {
            part.controllers =
                part.hosts.iter().copied().filter(|&host| self.hosts[host].controller).collect();
            if part.controllers.is_empty() {
                part.controllers.extend(part.hosts.first());
            }
        }
        let network_of_host = self.hosts.iter().map(|host| host.network.clone()).collect();
        Parts { parts, part_of_switch, part_of_host, groups_of_host, network_of_host }
    }

    fn switch_groups(&self) -> Vec<usize> {
        let cables = self.links.iter().filter_map(|link| match (link.a.node, link.b.node) {
            (Node::Switch(a), Node::Switch(b)) => Some((a, b)),
            _ => None,
        });
        components(self.switches.len(), cables)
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

    /// Whether two hosts can talk when every cable is up: they are in one part and one virtual network,
    /// and switches alone join them.
    pub fn can_reach(&self, a: usize, b: usize) -> bool {
        a == b
            || self.network_of_host[a] == self.network_of_host[b]
                && self.groups_of_host[a].iter().any(|group| self.groups_of_host[b].contains(group))
    }
}

impl Deref for Parts {
    type Target = [Part];

    fn deref(&self) -> &[Part] {
        &self.parts
    }
}
