//! RDN (section II): a primary label, and one emergency label for whichever of its links fails.
//!
//! A label names one port at each switch, so the emergency label is a tree that leads to the
//! destination, and no frame can circle in it. A link of the primary route is protected when the tree
//! leaves the switch before it by another port: a frame that starts there never comes back there,
//! so it never needs that link.
//!
//! The tree is one of cheapest ways, in which going forward along the primary route costs more than
//! any detour. It goes forward only over bridges, and so protects every other link. Only the first
//! detour costs bits: the switches after its start can reach it backwards along the primary route,
//! which the label names anyway. So no label that protects all those links has a smaller product.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use dumbnet_stack::wire::fabric::{End, Path};
use dumbnet_stack::wire::{Port, SwitchId};
use rustc_hash::FxHashMap;

use super::{PrimeSet, exits, label};
use crate::paths::Tolls;
use crate::{Cable, View};

/// The length of a label, which is that of an address field.
pub const RDN_BITS: u64 = 48;

/// Costs are in bits of label, scaled by this. A switch that the label names already costs 1.
const BIT: f64 = 256.0;
/// What a port with a toll, such as one that flaps, costs: more than any label's bits.
const TOLLED: u64 = 1 << 20;
/// What giving up a link's protection costs: more than any detour.
const FORWARD: u64 = 1 << 40;

/// What RDN writes for one route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RdnLabels {
    /// The label of the route itself.
    pub primary: u64,
    /// The label that a switch takes when its way out is dead. With no way round it is the primary.
    pub emergency: u64,
    /// The most switches that a frame crosses, with one failure or none.
    pub hops: usize,
    /// The route's ways out whose failure loses the frame, in the route's order.
    pub unprotected: Vec<End>,
}

/// The labels of `path`, unless its primary label does not fit. Detours avoid what `tolls` forbids.
pub fn rdn(view: &View, path: &Path, tolls: impl Tolls) -> Option<RdnLabels> {
    let emergency = Emergency::plan(view, path, tolls)?;
    let (protected, unprotected): (Vec<_>, Vec<_>) =
        exits(path).enumerate().partition(|&(_, exit)| avoids(&emergency.steps, exit));
    let detours = protected.iter().map(|&(before, exit)| before + way(&emergency.steps, exit.switch).count());
    Some(RdnLabels {
        primary: fitting_label(view, exits(path))?,
        emergency: emergency.label,
        hops: detours.fold(path.hops.len(), usize::max),
        unprotected: unprotected.into_iter().map(|(_, exit)| exit).collect(),
    })
}

/// The switches that a host must know of to protect `primary` as well as `view` allows.
pub fn emergency_switches(view: &View, primary: &Path, tolls: impl Tolls) -> Vec<SwitchId> {
    Emergency::plan(view, primary, tolls)
        .map_or(Vec::new(), |emergency| emergency.steps.into_keys().collect())
}

fn fitting_label(view: &View, exits: impl Iterator<Item = End>) -> Option<u64> {
    u64::try_from(label(view, exits, PrimeSet::First)?).ok().filter(|label| label >> RDN_BITS == 0)
}

/// One switch's way towards the destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Step {
    exit: End,
    /// The switch behind that port, or none if the destination is.
    next: Option<SwitchId>,
}

type Steps = BTreeMap<SwitchId, Step>;

/// The steps from `start` to the destination.
fn way(steps: &Steps, start: SwitchId) -> impl Iterator<Item = Step> + '_ {
    std::iter::successors(steps.get(&start).copied(), |step| steps.get(&step.next?).copied())
}

/// Whether `steps` leave the switch before `link` by another port.
fn avoids(steps: &Steps, link: End) -> bool {
    steps.get(&link.switch).is_some_and(|step| step.exit != link)
}

/// An emergency label in the making.
struct Emergency<'a, T> {
    view: &'a View,
    path: &'a Path,
    tolls: T,
    /// The ports that lead to the destination. A second one can protect the last link.
    goals: Vec<End>,
    /// The detours so far, each all the way to the destination. The route's other switches keep
    /// their primary ports, so that an unprotected one drops a frame and does not send it astray.
    steps: Steps,
    label: u64,
}

impl<'a, T: Tolls> Emergency<'a, T> {
    fn plan(view: &'a View, path: &'a Path, tolls: T) -> Option<Self> {
        let (label, last) = (fitting_label(view, exits(path))?, path.hops.last()?.exit());
        let goals = match view.cable(last) {
            Some(Cable::Host(who, _)) => view.host(who.mac)?.attachments.iter().map(|it| it.at).collect(),
            _ => vec![last],
        };
        let mut emergency = Emergency { view, path, tolls, goals, steps: Steps::new(), label };

        let route: Vec<End> = exits(path).collect();
        let forward = |exit| Some(if route.contains(&exit) { FORWARD } else { 0 });
        let (mut tree, mut too_long) = (emergency.tree(&route, forward), Vec::new());
        for &link in &route {
            let (is_first, has_detour) = (emergency.steps.is_empty(), avoids(&tree, link));
            if has_detour && !emergency.adopt(&tree, link) {
                too_long.push(link);
            } else if has_detour && is_first {
                tree = emergency.tree(&route, forward);
            }
        }

        // A detour that rejoins the route may still fit, where one that protects all the rest did not.
        for link in too_long.into_iter().rev() {
            if !emergency.steps.contains_key(&link.switch) {
                let tree = emergency.tree(&[link], |exit| (exit != link).then_some(0));
                emergency.adopt(&tree, link);
            }
        }
        Some(emergency)
    }

    /// Takes the way round `link` from `tree`, if the label then still fits.
    fn adopt(&mut self, tree: &Steps, link: End) -> bool {
        let mut steps = self.steps.clone();
        steps.extend(way(tree, link.switch).map(|step| (step.exit.switch, step)));
        let unchanged = exits(self.path).filter(|exit| !steps.contains_key(&exit.switch));
        let label = fitting_label(self.view, steps.values().map(|step| step.exit).chain(unchanged));
        label.map(|label| (self.steps, self.label) = (steps, label)).is_some()
    }

    /// What it adds to the label to leave by `exit`, if the label can say that.
    fn cost(&self, exit: End) -> Option<u64> {
        let prime = self.view.switch(exit.switch)?.primes[PrimeSet::First as usize];
        let settled: Option<Port> = self.steps.get(&exit.switch).map(|step| step.exit.port);
        if u16::from(exit.port.get()) >= prime || settled.is_some_and(|port| port != exit.port) {
            return None;
        }
        let is_named = settled.is_some() || self.path.hops.iter().any(|hop| hop.switch == exit.switch);
        #[allow(clippy::cast_possible_truncation, reason = "a prime has at most 16 bits")]
        let bits = if is_named { 1 } else { (f64::from(prime).log2() * BIT) as u64 };
        Some(bits + self.toll(exit)?)
    }

    fn toll(&self, end: End) -> Option<u64> {
        (self.tolls)(end).map(|toll| if toll > 0 { TOLLED } else { 0 })
    }

    /// Dijkstra's algorithm from the destination backwards, until it has reached the switches of
    /// `wanted`. Unlike a path's tolls, a `surcharge` holds for one direction of a link only.
    fn tree(&self, wanted: &[End], surcharge: impl Fn(End) -> Option<u64>) -> Steps {
        let (mut tree, mut best) = (Steps::new(), FxHashMap::<SwitchId, u64>::default());
        let mut frontier = BinaryHeap::new();
        let mut offer = |frontier: &mut BinaryHeap<_>, beyond: u64, step: Step| {
            let distance = beyond + self.cost(step.exit)? + surcharge(step.exit)?;
            let known = best.entry(step.exit.switch).or_insert(u64::MAX);
            (distance < *known).then(|| {
                *known = distance;
                frontier.push(Reverse((distance, step)));
            })
        };
        for &exit in &self.goals {
            offer(&mut frontier, 0, Step { exit, next: None });
        }
        while let Some(Reverse((distance, step))) = frontier.pop() {
            let switch = step.exit.switch;
            if *tree.entry(switch).or_insert(step) != step {
                continue;
            }
            if wanted.iter().all(|end| tree.contains_key(&end.switch)) {
                break;
            }
            for link in self.view.links_of(switch) {
                let [entry, exit] = link.ends;
                if let Some(toll) = self.toll(entry) {
                    offer(&mut frontier, distance + toll, Step { exit, next: Some(switch) });
                }
            }
        }
        tree
    }
}
