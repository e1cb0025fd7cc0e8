//! Random shortest routes between hosts, which primes are chosen for and labels are measured on.

use dumbnet_topologies::{End, Node, Topology};
use rand::seq::{IndexedRandom, IteratorRandom, SliceRandom};
use rand_pcg::Pcg64Mcg;

/// With fewer routes for each switch, sharing would fit the sample and not the fabric.
const ROUTES_PER_SWITCH: usize = 512;

/// Sharing looks at each pair of hops of each route. This many take a fraction of a second.
const MAX_HOP_PAIRS: usize = 8_000_000;

/// Each destination's switch costs a search of all cables, so a huge fabric has only some of them.
const MAX_CABLES_SEARCHED: usize = 100_000_000;

/// A way through one switch, which is named by its index in the topology.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hop {
    pub(super) switch: usize,
    pub(super) ingress: u8,
    pub(super) egress: u8,
}

pub(super) type Route = Vec<Hop>;

/// A switch's port, and the end of the cable in it.
#[derive(Clone, Copy)]
struct Cable {
    switch: usize,
    port: u8,
    far: End,
}

/// Enough routes to stand for all, in bounded time.
pub(super) fn typical(topology: &Topology, rng: &mut Pcg64Mcg) -> Vec<Route> {
    let pilot = draw(topology, 32, rng);
    let hop_pairs: usize = pilot.iter().map(|route| route.len().pow(2)).sum();
    let affordable = MAX_HOP_PAIRS * pilot.len() / hop_pairs.max(1);
    draw(topology, affordable.min(ROUTES_PER_SWITCH * topology.switches.len()), rng)
}

/// Draws `count` routes, less those to a host that no other can reach.
pub(super) fn draw(topology: &Topology, count: usize, rng: &mut Pcg64Mcg) -> Vec<Route> {
    let mut cables = vec![Vec::new(); topology.switches.len()];
    for (near, far) in topology.links.iter().flat_map(|link| [(link.a, link.b), (link.b, link.a)]) {
        if let Node::Switch(switch) = near.node {
            cables[switch].push(Cable { switch, port: near.port, far });
        }
    }
    let to_hosts =
        |switch: &usize| cables[*switch].iter().filter(|cable| matches!(cable.far.node, Node::Host(_)));
    let mut edge: Vec<usize> = (0..cables.len()).filter(|switch| to_hosts(switch).next().is_some()).collect();
    edge.shuffle(rng);
    edge.truncate(MAX_CABLES_SEARCHED / topology.links.len().max(1));
    let hosts: Vec<&Cable> = edge.iter().flat_map(to_hosts).collect();
    let mut goals: Vec<&Cable> = (0..count).filter_map(|_| hosts.choose(rng).copied()).collect();
    goals.sort_by_key(|goal| goal.switch);

    let mut routes = Vec::new();
    for goals in goals.chunk_by(|a, b| a.switch == b.switch) {
        let (distances, reached) = search(&cables, goals[0].switch);
        let starts: Vec<&Cable> = reached.iter().flat_map(to_hosts).collect();
        if starts.iter().all(|start| start.far.node == starts[0].far.node) {
            continue;
        }
        for goal in goals {
            let start =
                std::iter::from_fn(|| starts.choose(rng)).find(|start| start.far.node != goal.far.node);
            routes.extend(start.map(|start| walk(&cables, &distances, start, goal, rng)));
        }
    }
    routes
}

/// Each switch's distance from `root`, and the switches that have one.
fn search(cables: &[Vec<Cable>], root: usize) -> (Vec<usize>, Vec<usize>) {
    let (mut distances, mut reached) = (vec![usize::MAX; cables.len()], vec![root]);
    distances[root] = 0;
    let mut done = 0;
    while let Some(&switch) = reached.get(done) {
        for cable in &cables[switch] {
            if let Node::Switch(next) = cable.far.node
                && distances[next] == usize::MAX
            {
                distances[next] = distances[switch] + 1;
                reached.push(next);
            }
        }
        done += 1;
    }
    (distances, reached)
}

/// Goes downhill from `start`, by any of the cables that do.
fn walk(
    cables: &[Vec<Cable>],
    distances: &[usize],
    start: &Cable,
    goal: &Cable,
    rng: &mut Pcg64Mcg,
) -> Route {
    let (mut route, mut switch, mut ingress) = (Vec::new(), start.switch, start.port);
    loop {
        let downhill = cables[switch].iter().filter_map(|cable| match cable.far.node {
            Node::Switch(next) if distances[next] < distances[switch] => Some((cable, next)),
            _ => None,
        });
        let Some((cable, next)) = downhill.choose(rng) else {
            route.push(Hop { switch, ingress, egress: goal.port });
            return route;
        };
        route.push(Hop { switch, ingress, egress: cable.port });
        (switch, ingress) = (next, cable.far.port);
    }
}
