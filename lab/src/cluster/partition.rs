//! Which machine runs which node: equal shares, with few cables between them.
//!
//! The graph is halved again and again. Each half is grown from a seed, and then improved by the
//! moves of Fiduccia and Mattheyses. A host goes with its first switch.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use dumbnet_topologies::{Node, Topology};

/// How many seeds each halving tries.
const SEEDS: usize = 12;
/// A half may be off its share by one part in so many of the whole, or by half of the heaviest vertex.
const SLACK: usize = 40;

/// Switches with their hosts.
struct Graph {
    weights: Vec<usize>,
    /// One entry for each cable.
    neighbours: Vec<Vec<usize>>,
}

/// The machine of each node, out of `machines`.
pub(crate) fn partition(topology: &Topology, machines: usize) -> HashMap<Node, usize> {
    let mut vertex: HashMap<Node, usize> = HashMap::new();
    vertex.extend((0..topology.switches.len()).map(|index| (Node::Switch(index), index)));
    for [a, b] in topology.links.iter().flat_map(|link| [[link.a, link.b], [link.b, link.a]]) {
        if let (Node::Host(_), Node::Switch(switch)) = (a.node, b.node) {
            vertex.entry(a.node).or_insert(switch);
        }
    }
    // The legs of a router talk through a folder, so all go where the first does.
    let mut routers = HashMap::new();
    for (index, host) in topology.hosts.iter().enumerate() {
        let place = vertex.entry(Node::Host(index)).or_insert(0);
        if let Some(router) = &host.router {
            *place = *routers.entry(router).or_insert(*place);
        }
    }
    let count = topology.switches.len().max(1);
    let mut graph = Graph { weights: vec![0; count], neighbours: vec![Vec::new(); count] };
    vertex.values().for_each(|&vertex| graph.weights[vertex] += 1);
    for [a, b] in topology.links.iter().map(|link| [vertex[&link.a.node], vertex[&link.b.node]]) {
        if a != b {
            graph.neighbours[a].push(b);
            graph.neighbours[b].push(a);
        }
    }
    let places = graph.divide(machines);
    vertex.into_iter().map(|(node, vertex)| (node, places[vertex])).collect()
}

impl Graph {
    fn divide(&self, parts: usize) -> Vec<usize> {
        let mut places = vec![0; self.weights.len()];
        if parts < 2 || places.len() < 2 {
            return places;
        }
        let is_low = self.halve(self.weights.iter().sum::<usize>() * (parts / 2) / parts);
        for (side, first, parts) in [(true, 0, parts / 2), (false, parts / 2, parts - parts / 2)] {
            let members: Vec<usize> = (0..places.len()).filter(|&vertex| is_low[vertex] == side).collect();
            for (member, place) in members.iter().zip(self.among(&members).divide(parts)) {
                places[*member] = first + place;
            }
        }
        places
    }

    /// The graph of `members`, which are sorted.
    fn among(&self, members: &[usize]) -> Graph {
        let inside = |vertex: &usize| members.binary_search(vertex).ok();
        Graph {
            weights: members.iter().map(|&vertex| self.weights[vertex]).collect(),
            neighbours: members
                .iter()
                .map(|&it| self.neighbours[it].iter().filter_map(inside).collect())
                .collect(),
        }
    }

    /// Picks vertices that weigh about `share`.
    fn halve(&self, share: usize) -> Vec<bool> {
        let heaviest = self.weights.iter().copied().max().unwrap_or(0);
        let slack = (self.weights.iter().sum::<usize>() / SLACK).max(heaviest / 2);
        let count = self.weights.len();
        let tries = (0..count).step_by(count.div_ceil(SEEDS)).map(|seed| {
            let mut halves = Halves::new(self, share, slack);
            halves.flip(seed);
            while halves.improve() {}
            halves
        });
        tries.min_by_key(Halves::cost).map_or_else(Vec::new, |best| best.is_low)
    }
}

struct Halves<'a> {
    graph: &'a Graph,
    share: usize,
    slack: usize,
    is_low: Vec<bool>,
    low_weight: usize,
    cut: isize,
    /// How many fewer cables would be cut with the vertex on the other side.
    gains: Vec<isize>,
}

impl Halves<'_> {
    fn new(graph: &Graph, share: usize, slack: usize) -> Halves<'_> {
        let gains = graph.neighbours.iter().map(|neighbours| -neighbours.len().cast_signed()).collect();
        Halves { graph, share, slack, is_low: vec![false; graph.weights.len()], low_weight: 0, cut: 0, gains }
    }

    /// Balance comes first, as far as the slack does not allow for it.
    fn cost(&self) -> (usize, isize, usize) {
        let imbalance = self.low_weight.abs_diff(self.share);
        (imbalance.saturating_sub(self.slack), self.cut, imbalance)
    }

    fn flip(&mut self, vertex: usize) {
        let (weight, is_low) = (self.graph.weights[vertex], !self.is_low[vertex]);
        self.low_weight = if is_low { self.low_weight + weight } else { self.low_weight - weight };
        self.is_low[vertex] = is_low;
        self.cut -= self.gains[vertex];
        self.gains[vertex] *= -1;
        for &neighbour in &self.graph.neighbours[vertex] {
            self.gains[neighbour] += if self.is_low[neighbour] == is_low { -2 } else { 2 };
        }
    }

    /// Moves each vertex at most once, always the best of the heavier side, and even if that is for the
    /// worse. Then goes back to the best state on the way, and tells whether that is a new one.
    fn improve(&mut self) -> bool {
        let count = self.is_low.len();
        // Of two with the same gain, the one that has waited longer keeps a growing half round.
        let (mut heaps, mut turn) = ([BinaryHeap::new(), BinaryHeap::new()], 0);
        let mut offer = |heaps: &mut [BinaryHeap<_>; 2], halves: &Halves<'_>, vertex: usize| {
            let is_on_border = halves.gains[vertex] > -halves.graph.neighbours[vertex].len().cast_signed();
            turn += 1;
            let entry = (is_on_border, halves.gains[vertex], Reverse(turn), vertex);
            heaps[usize::from(halves.is_low[vertex])].push(entry);
        };
        (0..count).for_each(|vertex| offer(&mut heaps, self, vertex));
        let (mut has_moved, mut moves, mut best) = (vec![false; count], Vec::new(), (self.cost(), 0));
        while let Some((_, gain, _, vertex)) = heaps[usize::from(self.low_weight > self.share)].pop() {
            if gain == self.gains[vertex] && !std::mem::replace(&mut has_moved[vertex], true) {
                self.flip(vertex);
                moves.push(vertex);
                best = best.min((self.cost(), moves.len()));
                self.graph.neighbours[vertex]
                    .iter()
                    .for_each(|&neighbour| offer(&mut heaps, self, neighbour));
            }
        }
        moves[best.1..].iter().for_each(|&vertex| self.flip(vertex));
        best.1 > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The cables that are cut, and the nodes on each machine.
    fn outcome(source: &str, machines: usize) -> (usize, Vec<usize>) {
        let topology = dumbnet_topologies::load(source, &Default::default()).unwrap().topology;
        let places = partition(&topology, machines);
        let cut = topology.links.iter().filter(|link| places[&link.a.node] != places[&link.b.node]).count();
        let load = |machine| topology.nodes().filter(|node| places[node] == machine).count();
        (cut, (0..machines).map(load).collect())
    }

    #[test]
    fn shapes_whose_best_cut_is_known_get_it_or_nearly() {
        let cases = [
            ("linear,60", 3, 2),
            ("tree,depth=3,fanout=4", 2, 2),
            ("torus,8,8", 2, 16),
            ("fattree,4", 2, 8),
            ("cube,10,10,10", 2, 100),
            ("cube,10,10,10", 8, 300),
        ];
        for (source, machines, best) in cases {
            let (cut, loads) = outcome(source, machines);
            let even = loads.iter().sum::<usize>() / machines;
            assert!(cut <= best + best / 5, "{source}: {cut} cables are cut");
            assert!(loads.iter().all(|&load| load.abs_diff(even) <= even / 6 + 1), "{source}: {loads:?}");
        }
    }

    #[test]
    fn machines_are_left_empty_rather_than_part_a_host_from_its_switch() {
        assert_eq!(outcome("single,5", 3), (0, vec![6, 0, 0]));
    }

    #[test]
    fn the_legs_of_a_router_share_a_machine() {
        let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../topologies/routed.toml");
        let topology = dumbnet_topologies::load(file, &Default::default()).unwrap().topology;
        let places = partition(&topology, 4);
        let legs = (0..topology.hosts.len()).filter(|&host| topology.hosts[host].router.is_some());
        let machines: Vec<usize> = legs.map(|leg| places[&Node::Host(leg)]).collect();
        assert!(machines.len() > 1 && machines.iter().all(|&machine| machine == machines[0]));
    }
}
