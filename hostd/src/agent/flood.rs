//! Flooding by hosts (DumbNet 4.2): alarms, patches and broadcasts go from neighbour to neighbour,
//! over paths that each host was given beforehand.

use std::collections::VecDeque;
use std::hash::Hash;

use dumbnet_ctrl::{Budget, Envelope, Outbox};
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::{Change, End};
use dumbnet_stack::wire::message::{Carried, Message, News, Patch, Peer, Version};
use dumbnet_stack::wire::{Alarm, Mac};
use rustc_hash::FxHashSet;

use super::{Agent, DropReason, Event, Io};

/// News stops after this many hosts, should each of them have forgotten it by the time it returns.
const MAX_HOSTS: u16 = 4096;

/// How many patches and broadcasts a host remembers having seen.
const MEMORY: usize = 4096;

const BROADCASTS_PER_SECOND: u32 = 1000;
const BROADCASTS_AT_ONCE: u32 = 200;

#[derive(Debug)]
pub(super) struct Flood {
    neighbours: Vec<Peer>,
    members: Option<Vec<Peer>>,
    patches: Seen<(u32, u32)>,
    broadcasts: Seen<(Mac, u32)>,
    budget: Budget,
}

impl Flood {
    pub(super) fn new() -> Flood {
        let budget = Budget::new(BROADCASTS_PER_SECOND, BROADCASTS_AT_ONCE);
        Flood { neighbours: Vec::new(), members: None, patches: Seen::new(), broadcasts: Seen::new(), budget }
    }

    pub(super) fn set_peers(&mut self, neighbours: Vec<Peer>, members: Option<Vec<Peer>>) {
        (self.neighbours, self.members) = (neighbours, members);
    }
}

/// The latest [`MEMORY`] keys.
#[derive(Debug)]
struct Seen<K> {
    order: VecDeque<K>,
    keys: FxHashSet<K>,
}

impl<K: Copy + Eq + Hash> Seen<K> {
    fn new() -> Seen<K> {
        Seen { order: VecDeque::new(), keys: FxHashSet::default() }
    }

    fn is_new(&mut self, key: K) -> bool {
        if !self.keys.insert(key) {
            return false;
        }
        if self.order.len() == MEMORY
            && let Some(oldest) = self.order.pop_front()
        {
            self.keys.remove(&oldest);
        }
        self.order.push_back(key);
        true
    }
}

impl Agent {
    /// Takes news that `sender` passed on.
    pub(super) fn flooded(
        &mut self,
        now: Instant,
        sender: Mac,
        hosts_left: u16,
        news: News,
        io: &mut impl Io,
    ) -> Result<(), DropReason> {
        let from = Some((sender, hosts_left));
        match news {
            News::Alarm(alarm) => self.alarm(now, alarm, from, io),
            News::Patch(patch) => self.flood_patch(now, patch, from, io),
            News::Broadcast { origin, serial, group, ref frame } => {
                if group.is_group() && self.flood.broadcasts.is_new((origin, serial)) {
                    self.deliver_carried(origin, group, frame, io)?;
                    self.pass_on(news, from, io);
                }
            }
            _ => return Err(DropReason::Refused),
        }
        Ok(())
    }

    /// Stage 1: acts on an alarm, from a switch or `from` a host, and tells the neighbours.
    pub(super) fn alarm(&mut self, now: Instant, alarm: Alarm, from: Option<(Mac, u16)>, io: &mut impl Io) {
        if !self.cache.alarm(now, &alarm) {
            return;
        }
        let end = End { switch: alarm.switch, port: alarm.port };
        self.journal.counters.alarms += 1;
        self.journal.note(now, Event::Alarm { end, up: alarm.up, by: from.map(|(sender, _)| sender) });
        if alarm.up {
            self.table.retry_across(now, end);
        }
        self.controller.iter_mut().for_each(|controller| controller.alarm(now, &alarm));
        self.pass_on(News::Alarm(alarm), from, io);
    }

    /// Stage 2: applies a patch, from this host's controller or `from` a host, and tells the neighbours.
    pub(super) fn flood_patch(
        &mut self,
        now: Instant,
        patch: Patch,
        from: Option<(Mac, u16)>,
        io: &mut impl Io,
    ) {
        if self.flood.patches.is_new((patch.version.epoch, patch.version.number)) {
            self.patch(now, &patch, io);
            self.pass_on(News::Patch(patch), from, io);
        }
    }

    pub(super) fn patch(&mut self, now: Instant, patch: &Patch, io: &mut impl Io) {
        let known = self.version.filter(|known| known.epoch == patch.version.epoch).map(|known| known.number);
        if known.is_some_and(|known| known >= patch.version.number) {
            return;
        }
        // Even out of order, its changes are the latest that this host has heard.
        patch.changes.iter().for_each(|change| self.cache.patch(now, change));
        if patch.changes.iter().any(|change| !matches!(change, Change::Down(_))) {
            self.table.mark_stale();
        }
        match (known, patch.after) {
            (Some(known), Some(after)) if after > known => return self.catch_up(patch.version, io),
            (Some(_), Some(_)) => self.version = Some(patch.version),
            _ => self.start_afresh(patch.version),
        }
        self.journal.counters.patches += 1;
        self.journal.note(now, Event::Patch { version: patch.version, changes: patch.changes.clone() });
    }

    /// Gets the patches up to `latest`, if any are missing.
    pub(super) fn catch_up(&mut self, latest: Version, io: &mut impl Io) {
        match self.version.filter(|known| known.epoch == latest.epoch) {
            Some(known) if known.number >= latest.number => {}
            Some(known) if self.tell_controller(|path| Message::CatchUp(known, path.way_back()), io) => {}
            _ => self.start_afresh(latest),
        }
    }

    /// There is no telling what has changed, so each path graph is fetched again when it is next used.
    fn start_afresh(&mut self, version: Version) {
        self.version = Some(version);
        self.cache.missed_patches();
        self.table.mark_outdated();
    }

    /// Sends a frame to every other host of this one's network.
    pub(super) fn broadcast(&mut self, now: Instant, group: Mac, frame: Carried, io: &mut impl Io) {
        if !self.flood.budget.allows(now) {
            return self.journal.dropped(DropReason::BroadcastLimit);
        }
        self.broadcasts = self.broadcasts.wrapping_add(1);
        self.flood.broadcasts.is_new((self.me.mac, self.broadcasts));
        self.journal.counters.sent += 1;
        self.pass_on(
            News::Broadcast { origin: self.me.mac, serial: self.broadcasts, group, frame },
            None,
            io,
        );
    }

    /// Sends news to each neighbour but the one that it came `from`, round the failures known.
    fn pass_on(&mut self, news: News, from: Option<(Mac, u16)>, io: &mut impl Io) {
        let Some(hosts_left) = from.map_or(Some(MAX_HOSTS), |(_, left)| left.min(MAX_HOSTS).checked_sub(1))
        else {
            return;
        };
        let (peers, envelope) = match (&news, self.planner.envelope) {
            (News::Broadcast { .. }, control) => (
                self.flood.members.as_ref().unwrap_or(&self.flood.neighbours),
                Envelope { priority: None, ..control },
            ),
            (_, control) => (&self.flood.neighbours, control),
        };
        let (mut out, message) = (Outbox::new(envelope, io), Message::Flood(hosts_left, news));
        for peer in peers.iter().filter(|peer| from.is_none_or(|(sender, _)| sender != peer.mac)) {
            let clear = peer.paths.iter().find(|path| self.cache.fault_on(path).is_none());
            // If every path has a mark, one of the marks may be out of date.
            for path in clear.map_or(&peer.paths[..], std::slice::from_ref) {
                out.send_along(path, peer.mac, &message);
            }
        }
        self.journal.counters.control_sent += out.sent;
    }
}
