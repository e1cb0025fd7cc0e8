//! Decides which nodes are hosts. A host carries nobody else's traffic, so a node that would have to
//! becomes a switch.

use std::collections::{HashMap, HashSet};

use petgraph::unionfind::UnionFind;

use super::{Basis, Import};
use crate::draft::{Draft, Role};
use crate::parts::components;
use crate::suggest::{count, some_of};

const HOST_NAMES: [&str; 8] = ["host", "pc", "server", "srv", "client", "laptop", "workstation", "vm"];
const ROUTER_NAMES: [&str; 11] =
    ["router", "rtr", "switch", "sw", "leaf", "spine", "tor", "core", "gw", "gateway", "bridge"];

/// The letters that a name starts with, and whether a number follows: `h` for `h1` or `H-2`.
fn stem(name: &str) -> (String, bool) {
    let name = name.trim();
    let (stem, rest) = name.split_at(name.find(|c: char| !c.is_alphabetic()).unwrap_or(name.len()));
    (stem.to_lowercase(), rest.trim_start_matches(['-', '_', ' ']).starts_with(|c: char| c.is_ascii_digit()))
}

fn looks_like_host(name: &str) -> bool {
    let (stem, numbered) = stem(name);
    HOST_NAMES.contains(&stem.as_str()) || numbered && stem == "h"
}

/// Whether a machine is called something like `r1` or `router-a`.
pub(crate) fn looks_like_router(name: &str) -> bool {
    let (stem, numbered) = stem(name);
    ROUTER_NAMES.contains(&stem.as_str()) || numbered && stem == "r"
}

impl Import {
    pub(super) fn infer_roles(&mut self) {
        for node in 0..self.draft.nodes.len() {
            if self.basis[node] == Basis::Nothing && looks_like_host(&self.draft.nodes[node].name) {
                self.guess_role(node, Role::Host);
            }
        }
        let were_hosts: Vec<_> = (0..self.basis.len()).filter(|&node| is_host(&self.draft, node)).collect();
        let mut neighbours = vec![Vec::new(); self.basis.len()];
        for link in &self.draft.links {
            let [a, b] = link.ends.map(|end| end.node);
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        separate_hosts(&mut self.draft, &neighbours);
        join_groups(&mut self.draft, &neighbours);
        // A lab whose only hosts have no cable is of no use. With none, every switch is given one.
        if !were_hosts.iter().any(|&node| is_host(&self.draft, node) && !neighbours[node].is_empty()) {
            for &node in were_hosts.iter().filter(|&&node| self.basis[node] == Basis::Guess) {
                self.draft.nodes[node].role = Role::Switch;
            }
        }

        let (hosts, promoted): (Vec<_>, Vec<_>) =
            were_hosts.into_iter().partition(|&node| is_host(&self.draft, node));
        let name = |&node: &usize| self.draft.nodes[node].name.clone();
        let guessed: Vec<_> =
            hosts.iter().filter(|&&node| self.basis[node] == Basis::Guess).map(name).collect();
        let promoted: Vec<_> =
            promoted.iter().filter(|&&node| !neighbours[node].is_empty()).map(name).collect();
        if !guessed.is_empty() {
            self.note(&format!(
                "inferred {} from names and kinds: {}",
                count(guessed.len(), "host"),
                some_of(&guessed)
            ));
        }
        if !promoted.is_empty() {
            let names = some_of(&promoted);
            self.note(&format!(
                "made into switches, as a host cannot carry others' traffic or be cabled to a host: {names}"
            ));
        }
    }
}

fn is_host(draft: &Draft, node: usize) -> bool {
    draft.nodes[node].role == Role::Host
}

/// Leaves no cable between two hosts. Where there is a choice, the ends of the network stay hosts.
fn separate_hosts(draft: &mut Draft, neighbours: &[Vec<usize>]) {
    let is_inner = |node: usize| neighbours[node].iter().any(|&other| other != neighbours[node][0]);
    for inner_only in [true, false] {
        let touches_host = |&node: &usize| neighbours[node].iter().any(|&other| is_host(draft, other));
        let hosts =
            (0..neighbours.len()).filter(|&node| is_host(draft, node) && (!inner_only || is_inner(node)));
        for node in hosts.filter(touches_host).collect::<Vec<_>>() {
            draft.nodes[node].role = Role::Switch;
        }
    }
}

/// Turns hosts that are the only way between groups of switches into switches. A network in which one
/// group reaches every host, as with two planes or a management network, needs none of that.
fn join_groups(draft: &mut Draft, neighbours: &[Vec<usize>]) {
    let cables = || draft.links.iter().map(|link| (link.ends[0].node, link.ends[1].node));
    let network = components(neighbours.len(), cables());
    let mut groups = UnionFind::new(neighbours.len());
    for (a, b) in cables().filter(|&(a, b)| !is_host(draft, a) && !is_host(draft, b)) {
        groups.union(a, b);
    }
    let mut hosts: Vec<_> = (0..neighbours.len()).filter(|&node| is_host(draft, node)).collect();
    let (mut in_network, mut on_group) = (HashMap::<usize, usize>::new(), HashMap::<usize, usize>::new());
    for &host in &hosts {
        *in_network.entry(network[host]).or_default() += 1;
        for group in neighbours[host].iter().map(|&switch| groups.find(switch)).collect::<HashSet<_>>() {
            *on_group.entry(group).or_default() += 1;
        }
    }
    let reaching_all = on_group.iter().filter(|&(&group, hosts)| in_network[&network[group]] == *hosts);
    let served: HashSet<_> = reaching_all.map(|(&group, _)| network[group]).collect();
    hosts.retain(|&host| !served.contains(&network[host]));
    hosts.sort_by_key(|&host| std::cmp::Reverse(neighbours[host].len()));
    for host in hosts {
        if neighbours[host].iter().any(|&switch| !groups.equiv(switch, neighbours[host][0])) {
            draft.nodes[host].role = Role::Switch;
            for &switch in &neighbours[host] {
                groups.union(host, switch);
            }
        }
    }
}
