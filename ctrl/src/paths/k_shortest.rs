//! The k shortest loop-free paths (DumbNet 5.2).
//!
//! One run of Dijkstra gives each switch's distance to the goal. A best-first search then grows
//! partial paths in the order of their cost plus that distance. Unlike Yen's algorithm it needs no
//! further runs, and it can choose among equals: those that part early come first, so that a few
//! paths of a wide fabric cover many links.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use dumbnet_stack::wire::fabric::{Attachment, End, Hop, Path};
use dumbnet_stack::wire::{Port, SwitchId};

use super::{Tolls, Tree, tie_break};
use crate::View;

/// Where few loop-free paths exist, dead ends could be explored for exponentially long.
const TRIES_PER_PATH: usize = 16;

/// One cable of a partial path. The steps of all partial paths form a tree in one vector.
#[derive(Clone, Copy)]
struct Step {
    before: Option<usize>,
    /// The port by which the previous node is left.
    exit: Port,
    /// Where the next switch is entered, or none at the goal.
    entry: Option<End>,
    cost: u64,
    /// The cost of the cheapest whole path that could start this way.
    bound: u64,
    depth: usize,
}

struct Search<'a, T> {
    view: &'a View,
    goals: &'a [Attachment],
    tolls: T,
    seed: u64,
    to_goal: &'a Tree,
    steps: Vec<Step>,
    /// Steps not yet taken: by bound, then by depth, then by their rank among their siblings.
    frontier: BinaryHeap<Reverse<(u64, usize, usize, usize)>>,
}

/// Up to `k` paths between two hosts' cables, cheapest first.
pub fn k_shortest(
    view: &View,
    from: &[Attachment],
    to: &[Attachment],
    k: usize,
    tolls: impl Tolls,
    seed: u64,
) -> Vec<Path> {
    Distances::to(view, to, &tolls).k_shortest(view, from, to, k, &tolls, seed)
}

/// How far each switch is from a host. That is most of a search's work, and holds for the host's neighbours too.
#[derive(Debug)]
pub struct Distances(Tree);

impl Distances {
    /// The distances to these cables.
    pub fn to(view: &View, cables: &[Attachment], tolls: impl Tolls) -> Distances {
        Distances(Tree::grow(view, cables, tolls, 0))
    }

    /// As [`k_shortest`], to cables on the same switches and with the same tolls.
    pub fn k_shortest(
        &self,
        view: &View,
        from: &[Attachment],
        to: &[Attachment],
        k: usize,
        tolls: impl Tolls,
        seed: u64,
    ) -> Vec<Path> {
        let to_goal = &self.0;
        let mut search =
            Search { view, goals: to, tolls, seed, to_goal, steps: Vec::new(), frontier: BinaryHeap::new() };
        let first =
            from.iter().filter_map(|cable| Some((search.step(None, cable.port, cable.at, 0)?, cable.at)));
        let first = first.collect();
        search.add(first, None);

        let mut paths = Vec::new();
        for _ in 0..k * TRIES_PER_PATH {
            let Some(Reverse((.., index))) = search.frontier.pop().filter(|_| paths.len() < k) else { break };
            paths.extend(search.follow(index));
        }
        paths
    }
}

impl<T: Tolls> Search<'_, T> {
    /// Goes on from a step for as long as its bound can be kept, leaving the other turns for later.
    fn follow(&mut self, mut index: usize) -> Option<Path> {
        let mut visited: Vec<SwitchId> =
            self.trail(index).filter_map(|step| Some(step.entry?.switch)).collect();
        while let Step { entry: Some(entry), bound, .. } = self.steps[index] {
            let turns = self.turns(index, entry.switch, &visited);
            index = self.add(turns, Some(bound))?;
            visited.extend(self.steps[index].entry.map(|entry| entry.switch));
        }
        let mut trail: Vec<Step> = self.trail(index).collect();
        trail.reverse();
        let hops = trail.windows(2).filter_map(|pair| {
            pair[0].entry.map(|entry| Hop { switch: entry.switch, ingress: entry.port, egress: pair[1].exit })
        });
        Some(Path { port: trail.first()?.exit, hops: hops.collect() })
    }

    /// The steps out of `switch`, each with the end that it leaves by.
    fn turns(&self, index: usize, switch: SwitchId, visited: &[SwitchId]) -> Vec<(Step, End)> {
        let Step { cost, depth, .. } = self.steps[index];
        let arrivals = self.goals.iter().filter(|goal| goal.at.switch == switch).filter_map(|goal| {
            let cost = cost + u64::from((self.tolls)(goal.at)?);
            let step =
                Step { before: Some(index), exit: goal.at.port, entry: None, cost, bound: cost, depth };
            Some((step, goal.at))
        });
        let links = self.view.node(switch).into_iter().flat_map(|node| self.view.neighbours(node));
        let onward =
            links.filter(|(.., entry)| !visited.contains(&entry.switch)).filter_map(|(_, exit, entry)| {
                let cost = cost + 1 + u64::from((self.tolls)(exit)?);
                Some((self.step(Some(index), exit.port, entry, cost)?, exit))
            });
        arrivals.chain(onward).collect()
    }

    fn step(&self, before: Option<usize>, exit: Port, entry: End, cost: u64) -> Option<Step> {
        let cost = cost + u64::from((self.tolls)(entry)?);
        let bound = cost + self.to_goal.cost(self.view.node(entry.switch)?)?;
        let depth = before.map_or(0, |before| self.steps[before].depth + 1);
        Some(Step { before, exit, entry: Some(entry), cost, bound, depth })
    }

    /// Files sibling steps in the frontier, but returns the best if it keeps the bound.
    fn add(&mut self, mut siblings: Vec<(Step, End)>, keep: Option<u64>) -> Option<usize> {
        // The salt makes each partial path shuffle a switch's turns differently.
        let seed = self.seed.wrapping_add(self.steps.len() as u64);
        siblings.sort_by_key(|&(step, exit)| (step.bound, tie_break(seed, exit)));
        let mut taken = None;
        for (rank, (step, _)) in siblings.into_iter().enumerate() {
            if rank == 0 && keep == Some(step.bound) {
                taken = Some(self.steps.len());
            } else {
                self.frontier.push(Reverse((step.bound, step.depth, rank, self.steps.len())));
            }
            self.steps.push(step);
        }
        taken
    }

    /// A step and those before it, last first.
    fn trail(&self, index: usize) -> impl Iterator<Item = Step> + '_ {
        std::iter::successors(Some(self.steps[index]), |step| Some(self.steps[step.before?]))
    }
}
