//! The PathTable (DumbNet 5.2): for each destination, its k shortest paths and its backup, and the
//! echoes that keep watch on them.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::ops::{Index, IndexMut};

use dumbnet_ctrl::{Budget, Outbox, Patience};
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::Mac;
use dumbnet_stack::wire::fabric::End;
use dumbnet_stack::wire::message::{Address, Message, PathGraph, Token};
use rustc_hash::FxHashMap;

use super::destination::{Destination, LATELY, Planner};
use super::flows::Binding;
use super::liveness::SHORTEST_INTERVAL;
use super::report::Journal;
use super::route::Route;
use super::topo_cache::TopoCache;

/// When the table is full, the half that has been idle longest is forgotten.
const MAX_DESTINATIONS: usize = 1 << 14;

/// A host that sends one packet to each of many, as in `pingall`, follows up only so many with an echo.
const LONE_CHECKS_PER_SECOND: u32 = 4;

/// An entry's place, which holds until the next [`PathTable::insert`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slot(u32);

#[derive(Debug)]
pub(super) struct PathTable {
    entries: Vec<Destination>,
    by_mac: FxHashMap<Mac, Slot>,
    by_ip: FxHashMap<Ipv4Addr, Slot>,
    /// When each destination next needs its echoes seen to.
    checks: BTreeSet<(Instant, Slot)>,
    lone_checks: Budget,
    /// Of all the host's round trips. Where a whole lab is slow, each destination need not find that out alone.
    pub(super) patience: Patience,
}

impl Default for PathTable {
    fn default() -> PathTable {
        PathTable {
            entries: Vec::new(),
            by_mac: FxHashMap::default(),
            by_ip: FxHashMap::default(),
            checks: BTreeSet::new(),
            lone_checks: Budget::new(LONE_CHECKS_PER_SECOND, LONE_CHECKS_PER_SECOND),
            patience: Patience::default(),
        }
    }
}

impl Index<Slot> for PathTable {
    type Output = Destination;

    fn index(&self, slot: Slot) -> &Destination {
        &self.entries[slot.0 as usize]
    }
}

impl IndexMut<Slot> for PathTable {
    fn index_mut(&mut self, slot: Slot) -> &mut Destination {
        &mut self.entries[slot.0 as usize]
    }
}

impl PathTable {
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub(super) fn find(&self, address: Address) -> Option<Slot> {
        match address {
            Address::Mac(mac) => self.by_mac.get(&mac).copied(),
            Address::Ip(ip) => self.by_ip.get(&ip).copied(),
            _ => None,
        }
    }

    pub(super) fn get(&mut self, address: Address) -> Option<&mut Destination> {
        self.find(address).map(|slot| &mut self[slot])
    }

    /// The route that a flow is bound to, if it is still there.
    pub(super) fn route(&mut self, binding: Binding) -> Option<&mut Route> {
        self.get(Address::Mac(binding.host))?.routes.iter_mut().find(|route| route.id == binding.route)
    }

    /// Makes or renews the entry for a path graph that the TopoCache has merged.
    pub(super) fn insert(&mut self, now: Instant, graph: PathGraph) {
        let identity = graph.host.identity;
        if let Some(slot) = self.find(Address::Mac(identity.mac)) {
            let old_ip = self[slot].identity.ip;
            self.by_ip.remove(&old_ip);
            self.by_ip.insert(identity.ip, slot);
            return self[slot].renew(now, graph);
        }
        if self.entries.len() >= MAX_DESTINATIONS {
            let mut entries = std::mem::take(self).entries;
            entries.sort_by_key(|entry| std::cmp::Reverse((entry.is_pinned(), entry.last_used)));
            entries.into_iter().take(MAX_DESTINATIONS / 2).for_each(|entry| self.push(entry));
        }
        self.push(Destination::new(now, graph));
    }

    fn push(&mut self, entry: Destination) {
        let slot = Slot(u32::try_from(self.entries.len()).unwrap_or(u32::MAX));
        self.by_mac.insert(entry.identity.mac, slot);
        self.by_ip.insert(entry.identity.ip, slot);
        self.checks.extend(entry.check_at.map(|at| (at, slot)));
        self.entries.push(entry);
    }

    /// Has each entry fetched again when it is next used.
    pub(super) fn mark_stale(&mut self) {
        self.entries.iter_mut().for_each(|entry| entry.stale = true);
    }

    /// The same, because patches were missed.
    pub(super) fn mark_outdated(&mut self) {
        self.entries.iter_mut().for_each(|entry| (entry.stale, entry.outdated) = (true, true));
    }

    /// A packet left on the route at `index`.
    #[inline]
    pub(super) fn sent(&mut self, now: Instant, slot: Slot, index: usize) {
        let entry = &mut self[slot];
        let route = &mut entry.routes[index];
        (route.last_used, route.packets, entry.last_used) = (Some(now), route.packets + 1, now);
        let is_sooner = route.liveness.sent(now);
        if entry.check_at.is_none_or(|at| is_sooner && at > now + SHORTEST_INTERVAL) {
            self.schedule(now, slot);
        }
    }

    pub(super) fn echo_returned(&mut self, now: Instant, mac: Mac, token: Token, cache: &mut TopoCache) {
        self.patience.observe(now, token.sent);
        let Some(slot) = self.find(Address::Mac(mac)) else { return };
        let entry = &mut self[slot];
        entry.patience.observe(now, token.sent);
        if let Some(route) = entry.routes.iter_mut().find(|route| route.id == token.path) {
            entry.planned = entry.planned.filter(|_| !route.liveness.is_silent());
            route.liveness.echo_returned();
            cache.vouch_for(&route.path, token.sent);
        }
        if !std::mem::replace(&mut entry.is_timed, true) {
            self.schedule(now, slot);
        }
    }

    /// Tries at once the benched routes that cross `end` to destinations in use.
    pub(super) fn retry_across(&mut self, now: Instant, end: End) {
        for (_, slot) in self.checks.clone() {
            if now - self[slot].last_used < LATELY {
                let across = |route: &&mut Route| route.is_benched() && route.path.ends().any(|on| on == end);
                self[slot].routes.iter_mut().filter(across).for_each(|route| route.liveness.hurry());
                self.schedule(now, slot);
            }
        }
    }

    /// Sends the echoes that are due, and benches the routes that have lost too many.
    pub(super) fn tick(
        &mut self,
        now: Instant,
        cache: &TopoCache,
        planner: &Planner,
        journal: &mut Journal,
        out: &mut Outbox<'_>,
    ) {
        while let Some(&(at, slot)) = self.checks.first()
            && at <= now
        {
            self.checks.pop_first();
            let assumed_interval = self.assumed_interval(now);
            let entry = &mut self.entries[slot.0 as usize];
            (entry.check_at, entry.assumed_interval) = (None, assumed_interval);
            let interval = entry.circumstances(now).interval;
            for route in &mut entry.routes {
                if route.liveness.count_miss(now, interval) {
                    entry.planned = None;
                }
            }
            entry.refresh(now, cache, planner, journal);
            let around = entry.circumstances(now);
            for route in &mut entry.routes {
                if route.liveness.due(route.is_benched(), around).is_none_or(|due| due > now) {
                    continue;
                }
                let is_optional =
                    route.liveness.is_after_lone_packet() && !around.in_doubt && !route.is_benched();
                if is_optional && !self.lone_checks.allows(now) {
                    route.liveness.answered();
                } else {
                    let echo = Message::Echo(Token { sent: now, path: route.id }, route.path.way_back());
                    out.send_along(&route.path, entry.identity.mac, &echo);
                    route.liveness.echo_sent(now);
                }
            }
            self.schedule(now, slot);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.checks.first().map(|&(at, _)| at)
    }

    fn assumed_interval(&self, now: Instant) -> Duration {
        if self.patience.is_recent(now) {
            self.patience.timeout(SHORTEST_INTERVAL)
        } else {
            SHORTEST_INTERVAL
        }
    }

    fn schedule(&mut self, now: Instant, slot: Slot) {
        self[slot].assumed_interval = self.assumed_interval(now);
        let entry = &mut self[slot];
        if let Some(due) = entry.next_check(now).filter(|&due| entry.check_at.is_none_or(|at| due < at)) {
            if let Some(later) = entry.check_at.replace(due) {
                self.checks.remove(&(later, slot));
            }
            self.checks.insert((due, slot));
        }
    }
}
