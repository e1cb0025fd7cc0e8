//! Who passes news on to whom (DumbNet 4.2).
//!
//! The paper floods to the hosts of neighbouring switches, but a leaf's neighbours have none. So the
//! overlay has three kinds of edge:
//!
//! - Each switch belongs to the nearest switch that has hosts, and two of those are joined wherever
//!   their regions touch. With its backup paths this stays connected whichever link fails.
//! - The hosts of one switch form a shallow tree.
//! - A ring through all hosts, in depth-first order, gets round a host that has died.

use std::collections::{BTreeMap, BTreeSet};

use dumbnet_stack::wire::fabric::{Attachment, Host};
use dumbnet_stack::wire::message::Peer;
use dumbnet_stack::wire::{Mac, SwitchId};
use rustc_hash::FxHashSet;

use crate::paths::{Tolls, Tree, backup, shortest};
use crate::{Cable, View};

/// How many hosts of its own switch one host tells.
const FANOUT: usize = 8;

/// The neighbours of each of `hosts`.
pub(super) fn neighbours(view: &View, hosts: &[&Host], tolls: impl Tolls) -> BTreeMap<Mac, Vec<Peer>> {
    let mut residents: BTreeMap<SwitchId, Vec<usize>> = BTreeMap::new();
    for (index, host) in hosts.iter().enumerate() {
        let switches: BTreeSet<SwitchId> = host.attachments.iter().map(|cable| cable.at.switch).collect();
        switches.into_iter().for_each(|switch| residents.entry(switch).or_default().push(index));
    }

    // Each edge, and whether it needs a backup path.
    let mut edges: BTreeMap<(usize, usize), bool> = BTreeMap::new();
    let mut join = |a: usize, b: usize, spare: bool| {
        if a != b {
            *edges.entry((a.min(b), a.max(b))).or_default() |= spare;
        }
    };
    let mut turns: BTreeMap<SwitchId, usize> = BTreeMap::new();
    let mut delegate = |switch: SwitchId| {
        let turn = turns.entry(switch).and_modify(|turn| *turn += 1).or_default();
        residents[&switch][*turn % residents[&switch].len()]
    };
    for (a, b) in touching_regions(view, hosts, &tolls) {
        join(delegate(a), delegate(b), true);
    }
    for together in residents.values() {
        (1..together.len()).for_each(|child| join(together[child], together[(child - 1) / FANOUT], false));
    }
    let ring: Vec<usize> = depth_first(view, residents.keys().copied())
        .iter()
        .filter_map(|id| residents.get(id))
        .flatten()
        .copied()
        .collect();
    ring.iter().zip(ring.iter().cycle().skip(1)).for_each(|(&a, &b)| join(a, b, false));

    let mut peers: BTreeMap<Mac, Vec<Peer>> = BTreeMap::new();
    for ((a, b), spare) in edges {
        let (from, to) = (&hosts[a].attachments, &hosts[b].attachments);
        let Some(primary) = shortest(view, from, to, &tolls, 0) else { continue };
        // If the only link between two regions fails, the overlay goes round it as the fabric does.
        let needs_backup = (spare && primary.hops.len() > 2) || from.len() > 1 || to.len() > 1;
        let second = needs_backup.then(|| backup(view, from, to, &primary, &tolls, 0)).flatten();
        let there: Vec<_> = [primary].into_iter().chain(second).collect();
        let back = there.iter().filter_map(|path| match view.cable(path.hops.last()?.exit())? {
            Cable::Host(_, cable) => Some(path.reversed(cable.port)),
            Cable::Link(_) => None,
        });
        let (a, b) = (hosts[a].identity.mac, hosts[b].identity.mac);
        peers.entry(b).or_default().push(Peer { mac: a, paths: back.collect() });
        peers.entry(a).or_default().push(Peer { mac: b, paths: there });
    }
    peers
}

/// The pairs of switches with hosts whose regions a link joins.
fn touching_regions(view: &View, hosts: &[&Host], tolls: impl Tolls) -> BTreeSet<(SwitchId, SwitchId)> {
    let cables: Vec<Attachment> = hosts.iter().flat_map(|host| &host.attachments).copied().collect();
    let regions = Tree::grow(view, &cables, tolls, 0);
    let owner = |switch: SwitchId| Some(regions.entry(view, switch)?.1.at.switch);
    let owners = view.links().filter_map(|link| owner(link.ends[0].switch).zip(owner(link.ends[1].switch)));
    owners.filter(|(a, b)| a != b).map(|(a, b)| (a.min(b), a.max(b))).collect()
}

/// The switches joined to `starts`, in an order in which each is near the one before.
fn depth_first(view: &View, starts: impl DoubleEndedIterator<Item = SwitchId>) -> Vec<SwitchId> {
    let (mut order, mut seen) = (Vec::new(), FxHashSet::default());
    let mut waiting: Vec<SwitchId> = starts.rev().collect();
    while let Some(switch) = waiting.pop() {
        if seen.insert(switch) {
            order.push(switch);
            waiting.extend(view.links_of(switch).map(|link| link.ends[1].switch));
        }
    }
    order
}
