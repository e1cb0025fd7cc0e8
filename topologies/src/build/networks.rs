//! Finds the switches and cables that each virtual network is limited to.

use std::collections::{BTreeSet, HashMap};

use crate::draft::{DraftEnd, DraftNetwork};
use crate::{End, Error, Network, Node, Topology, did_you_mean, some_of};

/// `nodes` gives the node for each of the draft's.
pub(super) fn resolve(
    drafts: &[DraftNetwork],
    nodes: &[Node],
    topology: &Topology,
) -> Result<Vec<Network>, Error> {
    // Each cable is there twice, once as seen from each end.
    let mut between: HashMap<_, Vec<_>> = HashMap::new();
    for (index, link) in topology.links.iter().enumerate().filter(|_| !drafts.is_empty()) {
        for [near, far] in [[link.a, link.b], [link.b, link.a]] {
            between.entry([near.node, far.node]).or_default().push((index, [near, far]));
        }
    }
    let fits = |wanted: DraftEnd, end: End| wanted.port.is_none_or(|port| port == end.port);
    let resolve = |draft: &DraftNetwork| {
        let mut links = BTreeSet::new();
        for &([a, b], ref span) in &draft.links {
            let cables = between.get(&[nodes[a.node], nodes[b.node]]).into_iter().flatten();
            let mut fitting = cables.filter(|(_, [near, far])| fits(a, *near) && fits(b, *far)).peekable();
            if fitting.peek().is_none() {
                return Err(Error::new(format!(
                    "the network `{}` names a link that the topology does not have",
                    draft.name
                ))
                .help("name two switches, with ports if you like, that a cable in `links` joins")
                .at(span.clone()));
            }
            links.extend(fitting.map(|&(index, _)| index));
        }
        let switches = draft.switches.iter().filter_map(|&node| match nodes[node] {
            Node::Switch(index) => Some(index),
            Node::Host(_) => None,
        });
        let switches = Vec::from_iter(BTreeSet::from_iter(switches));
        Ok(Network { name: draft.name.clone(), switches, links: Vec::from_iter(links) })
    };
    drafts.iter().map(resolve).collect()
}

/// Warns of limits that hold for nobody, as after a slip in a name, and of limits that cut a network in two.
pub(super) fn warn(topology: &Topology, warnings: &mut Vec<String>) {
    if topology.networks.is_empty() {
        return;
    }
    let parts = topology.parts();
    for Network { name, .. } in &topology.networks {
        let mut members =
            (0..topology.hosts.len()).filter(|&host| topology.hosts[host].network.as_ref() == Some(name));
        let Some(first) = members.next() else {
            let named = BTreeSet::from_iter(topology.hosts.iter().filter_map(|host| host.network.as_deref()));
            let advice = did_you_mean(name, named).map_or(String::new(), |question| format!("; {question}"));
            warnings.push(format!("no host is in the network `{name}`{advice}"));
            continue;
        };
        let apart: Vec<_> = members
            .filter(|&host| !parts.can_reach(first, host))
            .map(|host| &topology.hosts[host].name)
            .collect();
        if !apart.is_empty() {
            let first = &topology.hosts[first].name;
            warnings.push(format!("in the network `{name}`, {first} has no way to {}", some_of(&apart)));
        }
    }
}
