//! What is really so, which only the simulator knows: the cables that work, and whom they join.

use std::collections::BTreeSet;

use dumbnet_hostd::agent::{Discovered, Method};
use dumbnet_stack::wire::fabric::End;
use dumbnet_stack::wire::{Mac, Port, SwitchId};
use dumbnet_topologies::{self as topologies, Node};
use petgraph::unionfind::UnionFind;

use super::Fabric;
use crate::launch::switch_end;

/// A cable, or one end of a link, in a form that compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fact {
    Link(End, End),
    /// All that the papers' method can know of parallel cables: which switch a port leads to.
    Bundle(End, SwitchId),
    Host(End, Mac, Port),
}

impl Fact {
    pub(super) fn of_link([a, b]: [End; 2], method: Method) -> [Fact; 2] {
        if method == Method::Paper {
            [Fact::Bundle(a, b.switch), Fact::Bundle(b, a.switch)]
        } else {
            [Fact::Link(a.min(b), a.max(b)); 2]
        }
    }

    pub(super) fn of_view(view: &Discovered, method: Method) -> BTreeSet<Fact> {
        let links = view.links.iter().flat_map(|link| Fact::of_link(link.ends, method));
        let cables = view.hosts.iter().flat_map(|host| {
            host.attachments.iter().map(|cable| Fact::Host(cable.at, host.identity.mac, cable.port))
        });
        links.chain(cables).collect()
    }
}

impl std::fmt::Display for Fact {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Fact::Link(a, b) => write!(f, "{a} to {b}"),
            Fact::Bundle(a, b) => write!(f, "{a} to s{b}"),
            Fact::Host(at, mac, port) => write!(f, "{at} to port {port} of {mac}"),
        }
    }
}

/// The working fabric. An island is a set of switches that working links join.
pub(super) struct Truth {
    /// Each fact, with its island, and its host's part if it is about a host.
    facts: Vec<(usize, Option<usize>, Fact)>,
    /// The islands that each host has a working cable to, and where a controller of its part has too.
    served: Vec<BTreeSet<usize>>,
    island_of_switch: std::collections::BTreeMap<SwitchId, usize>,
    undecided: BTreeSet<Fact>,
}

impl Truth {
    pub(super) fn of(fabric: &Fabric) -> Truth {
        let (topology, method) = (&fabric.topology, fabric.method());
        let working = fabric
            .cables
            .all
            .iter()
            .filter(|cable| cable.carrier && cable.sides.iter().all(|side| !side.blackhole));
        let ends = |cable: &super::cables::Cable| {
            cable
                .sides
                .each_ref()
                .map(|side| topologies::End { node: fabric.node(side.node), port: side.port.get() })
        };
        let working: Vec<[topologies::End; 2]> = working.map(ends).collect();
        let mut islands = UnionFind::<usize>::new(topology.switches.len());
        for [a, b] in &working {
            if let (Node::Switch(a), Node::Switch(b)) = (a.node, b.node) {
                islands.union(a, b);
            }
        }

        let mut facts = Vec::new();
        let mut cabled = vec![BTreeSet::new(); topology.hosts.len()];
        for (near, far) in working.iter().flat_map(|&[a, b]| [(a, b), (b, a)]) {
            let (Node::Switch(switch), Some(at)) = (near.node, switch_end(topology, near)) else { continue };
            let island = islands.find(switch);
            if let Some(far) = switch_end(topology, far) {
                facts.push((island, None, Fact::of_link([at, far], method)[0]));
            } else if let (Node::Host(host), Some(port)) = (far.node, Port::new(far.port)) {
                facts.push((
                    island,
                    Some(fabric.parts.part_of(far.node)),
                    Fact::Host(at, Mac(topology.hosts[host].mac), port),
                ));
                cabled[host].insert(island);
            }
        }
        let served = (0..topology.hosts.len()).map(|host| {
            let controllers = &fabric.parts[fabric.parts.part_of(Node::Host(host))].controllers;
            let is_served =
                |island: &usize| controllers.iter().any(|&controller| cabled[controller].contains(island));
            cabled[host].iter().copied().filter(is_served).collect()
        });
        let ids = topology
            .switches
            .iter()
            .enumerate()
            .filter_map(|(index, switch)| Some((SwitchId::new(switch.id)?, islands.find(index))));
        Truth {
            served: served.collect(),
            facts,
            island_of_switch: ids.collect(),
            undecided: undecided(fabric),
        }
    }

    /// Whether a view is as true with `fact` as without.
    pub(super) fn is_undecided(&self, fact: &Fact) -> bool {
        self.undecided.contains(fact)
    }

    /// Whether a controller can reach `host`.
    pub(super) fn is_served(&self, host: usize) -> bool {
        !self.served[host].is_empty()
    }

    pub(super) fn islands(&self, host: usize) -> &BTreeSet<usize> {
        &self.served[host]
    }

    /// Whether two hosts share an island that has a controller.
    pub(super) fn joins(&self, a: usize, b: usize) -> bool {
        !self.served[a].is_disjoint(&self.served[b])
    }

    /// Whether `switch` is on an island of `host`.
    pub(super) fn is_near(&self, host: usize, switch: SwitchId) -> bool {
        self.island_of_switch.get(&switch).is_some_and(|island| self.served[host].contains(island))
    }

    /// All that is so on the islands of `host`, which is of `part`.
    pub(super) fn around(&self, host: usize, part: usize) -> BTreeSet<Fact> {
        let near = self
            .facts
            .iter()
            .filter(|(island, of, _)| self.served[host].contains(island) && of.is_none_or(|of| of == part));
        near.map(|&(.., fact)| fact).collect()
    }
}

/// The papers' method pairs any port that sends with any that sends back. So in a bundle that has a
/// cable which works one way, each port that can send may or may not be part of a working link.
fn undecided(fabric: &Fabric) -> BTreeSet<Fact> {
    let end = |side: &super::cables::Side| {
        switch_end(&fabric.topology, topologies::End { node: fabric.node(side.node), port: side.port.get() })
    };
    let (mut senders, mut one_way) = (Vec::new(), BTreeSet::new());
    for cable in fabric.cables.all.iter().filter(|cable| cable.carrier && fabric.method() == Method::Paper) {
        let [a, b] = &cable.sides;
        for (near, far) in [(a, b), (b, a)].into_iter().filter(|(near, _)| !near.blackhole) {
            let Some((from, to)) = end(near).zip(end(far)) else { continue };
            senders.push((from, to.switch));
            one_way.extend(far.blackhole.then_some([from.switch, to.switch]));
        }
    }
    let is_answered =
        |[from, to]: &[SwitchId; 2]| senders.iter().any(|(end, back)| end.switch == *to && back == from);
    one_way.retain(is_answered);
    let is_in_doubt = |(from, to): &&(End, SwitchId)| {
        one_way.contains(&[from.switch, *to]) || one_way.contains(&[*to, from.switch])
    };
    senders.iter().filter(is_in_doubt).map(|&(from, to)| Fact::Bundle(from, to)).collect()
}
