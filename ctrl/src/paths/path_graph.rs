//! Path graphs (DumbNet 4.3): a primary path, a backup path, and Algorithm 1's local detours.

use std::collections::BTreeSet;

use dumbnet_stack::wire::SwitchId;
use dumbnet_stack::wire::fabric::{Attachment, End, Host, Path};
use dumbnet_stack::wire::message::PathGraph;
use petgraph::stable_graph::NodeIndex;
use rustc_hash::FxHashMap;

use super::{Tolls, backup, shortest};
use crate::View;

/// How much of the fabric around the primary path a path graph holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Detours {
    /// The paper's s: how many hops of the primary path one detour may replace.
    pub span: u8,
    /// The paper's ε: how many hops longer than those a detour may be.
    pub slack: u8,
}

/// The path graph from one host's cables to another host. `seed` breaks ties between shortest paths.
pub fn path_graph(
    view: &View,
    from: &[Attachment],
    to: Host,
    detours: Detours,
    tolls: impl Tolls,
    seed: u64,
) -> Option<PathGraph> {
    let primary = shortest(view, from, &to.attachments, &tolls, seed)?;
    let backup = backup(view, from, &to.attachments, &primary, &tolls, seed);

    let mut switches = local_detours(view, &primary, detours, &tolls);
    switches.extend(backup.iter().chain([&primary]).flat_map(|path| &path.hops).map(|hop| hop.switch));
    let mut graph = PathGraph { backup, ..PathGraph::of(to, primary) };
    widen(&mut graph, view, switches, tolls);
    Some(graph)
}

/// Adds switches to `graph`, and every link between two of its switches.
pub(crate) fn widen(
    graph: &mut PathGraph,
    view: &View,
    more: impl IntoIterator<Item = SwitchId>,
    tolls: impl Tolls,
) {
    let switches: BTreeSet<SwitchId> = graph.switches.iter().map(|switch| switch.id).chain(more).collect();
    let inside = |end: &End| switches.contains(&end.switch) && tolls(*end).is_some();
    let links = switches.iter().flat_map(|&switch| view.links_of(switch));
    graph.links = links
        .filter(|link| link.ends[0].switch < link.ends[1].switch && link.ends.iter().all(inside))
        .collect();
    graph.switches = switches.iter().filter_map(|&switch| view.switch(switch)).collect();
}

/// Algorithm 1: for windows from a to b on the path, every x with dist(a, x) + dist(x, b) ≤ s + ε.
fn local_detours(view: &View, primary: &Path, detours: Detours, tolls: impl Tolls) -> Vec<SwitchId> {
    let path: Vec<NodeIndex> = primary.hops.iter().filter_map(|hop| view.node(hop.switch)).collect();
    let span = usize::from(detours.span);
    let mut found = Vec::new();
    // The paper steps by s/2, which would stand still for s = 1.
    for first in (0..path.len().saturating_sub(1).max(1)).step_by((span / 2).max(1)) {
        let last = (first + span).min(path.len() - 1);
        // A window that the path's end cuts short allows no longer a detour than a full one would.
        let limit = last - first + usize::from(detours.slack);
        let from_a = distances(view, path[first], &tolls, |_, distance| distance <= limit);
        let on_detour =
            |x: NodeIndex, to_b: usize| from_a.get(&x).is_some_and(|from_a| from_a + to_b <= limit);
        found.extend(distances(view, path[last], &tolls, on_detour).keys().map(|&node| view.id(node)));
    }
    found
}

/// The hops from `start` to each switch that a breadth-first search through wanted switches reaches.
fn distances(
    view: &View,
    start: NodeIndex,
    tolls: impl Tolls,
    wanted: impl Fn(NodeIndex, usize) -> bool,
) -> FxHashMap<NodeIndex, usize> {
    let mut distances = FxHashMap::from_iter([(start, 0)]);
    let mut queue = std::collections::VecDeque::from([(start, 0)]);
    while let Some((node, distance)) = queue.pop_front() {
        for (next, exit, entry) in view.neighbours(node) {
            if !distances.contains_key(&next)
                && wanted(next, distance + 1)
                && tolls(exit).and(tolls(entry)).is_some()
            {
                distances.insert(next, distance + 1);
                queue.push_back((next, distance + 1));
            }
        }
    }
    distances
}
