//! Dijkstra's algorithm. petgraph's gives only costs from one node, where a path needs the ports
//! that were taken, among parallel links and from a host with several cables.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use dumbnet_stack::wire::fabric::{Attachment, End, Hop, Path};
use dumbnet_stack::wire::{Port, SwitchId, Tag};
use petgraph::stable_graph::NodeIndex;
use rustc_hash::FxHashSet;

use super::{LAST_RESORT, Tolls, tie_break};
use crate::View;

/// A distance holds the cost above this bit, and below it the sum of the tie-breaks.
const COST_SHIFT: u32 = 32;

/// The cheapest ways from some host cables to every switch that they reach.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tree {
    branches: Vec<Option<Branch>>,
    /// The reached switches, nearest first.
    order: Vec<NodeIndex>,
}

#[derive(Clone, Copy, Debug)]
struct Branch {
    distance: u64,
    entry: End,
    /// The switch before this one, and the port that leads here.
    parent: Option<(NodeIndex, Port)>,
    root: Attachment,
}

/// A way from a host into a switch.
#[derive(Clone, Debug)]
pub(crate) struct Walk {
    /// The host's cable.
    pub(crate) root: Attachment,
    /// The switches before the last.
    pub(crate) hops: Vec<Hop>,
    /// Where it enters the last.
    pub(crate) entry: End,
}

impl Walk {
    /// The tags that lead to the switch.
    pub(crate) fn out(&self) -> impl Iterator<Item = Tag> + Clone + '_ {
        self.hops.iter().map(|hop| hop.egress.into())
    }

    /// The ports that lead from the switch to the host.
    pub(crate) fn back(&self) -> impl Iterator<Item = Port> + Clone + '_ {
        [self.entry.port].into_iter().chain(self.hops.iter().rev().map(|hop| hop.ingress))
    }

    /// The path that goes on out of the switch's `port`.
    pub(crate) fn leaving_by(mut self, port: Port) -> Path {
        self.hops.push(Hop { switch: self.entry.switch, ingress: self.entry.port, egress: port });
        Path { port: self.root.port, hops: self.hops }
    }
}

impl Tree {
    /// Reaches all that it can from `roots`. `seed` decides between ways of equal cost.
    pub(crate) fn grow(view: &View, roots: &[Attachment], tolls: impl Tolls, seed: u64) -> Tree {
        Tree::grow_towards(view, roots, &[], tolls, seed)
    }

    /// Stops once the cheapest way to any of `goals` is certain.
    fn grow_towards(
        view: &View,
        roots: &[Attachment],
        goals: &[Attachment],
        tolls: impl Tolls,
        seed: u64,
    ) -> Tree {
        let toll = |end: End| Some(u64::from(tolls(end)?) << COST_SHIFT | tie_break(seed, end));
        let mut tree = Tree { branches: vec![None; view.node_count()], order: Vec::new() };
        let mut frontier = BinaryHeap::new();
        for &root in roots {
            if let (Some(node), Some(distance)) = (view.node(root.at.switch), toll(root.at)) {
                tree.offer(&mut frontier, node, Branch { distance, entry: root.at, parent: None, root });
            }
        }
        let mut enough = u64::MAX;
        while let Some(Reverse((distance, node))) = frontier.pop().filter(|Reverse((next, _))| *next < enough)
        {
            let Some(branch) = tree.branch(node).filter(|branch| branch.distance == distance) else {
                continue;
            };
            tree.order.push(node);
            for goal in goals.iter().filter(|goal| goal.at.switch == branch.entry.switch) {
                enough = toll(goal.at).map_or(enough, |last| enough.min(distance.saturating_add(last)));
            }
            for (next, exit, entry) in view.neighbours(node) {
                let Some(step) = toll(exit).zip(toll(entry)).map(|(a, b)| a + b + (1 << COST_SHIFT)) else {
                    continue;
                };
                let (distance, parent) = (distance.saturating_add(step), Some((node, exit.port)));
                tree.offer(&mut frontier, next, Branch { distance, entry, parent, root: branch.root });
            }
        }
        tree
    }

    fn offer(
        &mut self,
        frontier: &mut BinaryHeap<Reverse<(u64, NodeIndex)>>,
        node: NodeIndex,
        branch: Branch,
    ) {
        if self.branch(node).is_none_or(|known| branch.distance < known.distance) {
            self.branches[node.index()] = Some(branch);
            frontier.push(Reverse((branch.distance, node)));
        }
    }

    fn branch(&self, node: NodeIndex) -> Option<Branch> {
        *self.branches.get(node.index())?
    }

    /// The reached switches, nearest first.
    pub(crate) fn switches(&self) -> impl Iterator<Item = SwitchId> + '_ {
        self.order.iter().filter_map(|&node| Some(self.branch(node)?.entry.switch))
    }

    /// The cost of reaching `node`.
    pub(super) fn cost(&self, node: NodeIndex) -> Option<u64> {
        Some(self.branch(node)?.distance >> COST_SHIFT)
    }

    /// Where the tree enters `switch`, and from which host cable.
    pub(crate) fn entry(&self, view: &View, switch: SwitchId) -> Option<(End, Attachment)> {
        self.branch(view.node(switch)?).map(|branch| (branch.entry, branch.root))
    }

    /// The way to `switch`.
    pub(crate) fn walk(&self, view: &View, switch: SwitchId) -> Option<Walk> {
        let last = self.branch(view.node(switch)?)?;
        let (mut hops, mut parent) = (Vec::new(), last.parent);
        while let Some((node, egress)) = parent {
            let branch = self.branch(node)?;
            hops.push(Hop { switch: branch.entry.switch, ingress: branch.entry.port, egress });
            parent = branch.parent;
        }
        hops.reverse();
        Some(Walk { root: last.root, hops, entry: last.entry })
    }

    /// The cheapest path to any of a host's cables, and that cable.
    pub(crate) fn path(
        &self,
        view: &View,
        goals: &[Attachment],
        tolls: impl Tolls,
    ) -> Option<(Path, Attachment)> {
        let distance = |goal: &Attachment| {
            let reached = self.branch(view.node(goal.at.switch)?)?.distance;
            Some((reached.saturating_add(u64::from(tolls(goal.at)?) << COST_SHIFT), *goal))
        };
        let (_, goal) = goals.iter().filter_map(distance).min()?;
        Some((self.walk(view, goal.at.switch)?.leaving_by(goal.at.port), goal))
    }
}

/// A cheapest path between two hosts' cables. `seed` decides between paths of equal cost.
pub fn shortest(
    view: &View,
    from: &[Attachment],
    to: &[Attachment],
    tolls: impl Tolls,
    seed: u64,
) -> Option<Path> {
    Some(Tree::grow_towards(view, from, to, &tolls, seed).path(view, to, &tolls)?.0)
}

/// The shortest path once the cables of `primary` cost more, unless that is `primary` again.
///
/// Sharing a cable costs more than any detour, and sharing only a switch costs two hops.
pub(crate) fn backup(
    view: &View,
    from: &[Attachment],
    to: &[Attachment],
    primary: &Path,
    tolls: impl Tolls,
    seed: u64,
) -> Option<Path> {
    let cables: FxHashSet<End> = primary.ends().collect();
    let switches: FxHashSet<SwitchId> = primary.hops.iter().map(|hop| hop.switch).collect();
    let raised = |end: End| {
        let shared = if cables.contains(&end) { LAST_RESORT } else { switches.contains(&end.switch).into() };
        Some(tolls(end)?.saturating_add(shared))
    };
    shortest(view, from, to, raised, seed).filter(|path| path != primary)
}
