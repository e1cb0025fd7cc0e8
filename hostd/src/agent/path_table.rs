//! The PathTable (DumbNet 5.2): for each destination, its k shortest paths and its backup.
//!
//! An entry is planned again from the TopoCache when it is next used after the cache has changed.
//! So a failure costs nothing for the destinations that are idle.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use dumbnet_ctrl::paths::{self, cost, k_shortest, no_tolls, shortest};
use dumbnet_ctrl::{Envelope, Outbox, Patience};
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::fabric::{End, Identity, Path};
use dumbnet_stack::wire::message::{Address, Message, PathGraph, Token};
use dumbnet_stack::wire::{Mac, SwitchId, Tag};
use rustc_hash::{FxHashMap, FxHashSet};

use super::liveness::{Circumstances, Liveness, SHORTEST_INTERVAL};
use super::report::{Event, Journal, PathReport};
use super::route::Route;
use super::topo_cache::TopoCache;

/// A destination or a path counts as in use for this long after its last packet.
const LATELY: Duration = Duration::from_secs(2);

/// Past this many destinations, the idle ones are forgotten.
const MAX_DESTINATIONS: usize = 1 << 14;

/// What a link of a silent path costs when a way round is sought. Any one of them may be at fault.
const SUSPECT_TOLL: u32 = 16;

/// What planning an entry needs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Planner {
    pub(super) envelope: Envelope,
    pub(super) k: usize,
    pub(super) seed: u64,
}

#[derive(Debug)]
pub(super) struct Destination {
    pub(super) identity: Identity,
    /// Those that flows may take come first, and of them the cheapest.
    pub(super) routes: Vec<Route>,
    /// How many flows may take. If all are benched, a poor chance is better than none.
    pub(super) open: usize,
    /// Changes when a route as good as the best is added, so that flows spread out again.
    pub(super) spread: u32,
    /// The controller may know better paths.
    pub(super) stale: bool,
    pub(super) fetched: Instant,
    /// The switches of its path graph.
    pub(super) switches: Vec<SwitchId>,
    primary: Path,
    backup: Option<Path>,
    /// The TopoCache's generation when the routes were planned.
    planned: Option<u64>,
    routes_made: u32,
    last_used: Instant,
    patience: Patience,
    check_at: Option<Instant>,
}

impl Destination {
    /// Whether every route is down or silent.
    pub(super) fn is_cut_off(&self) -> bool {
        self.routes.first().is_none_or(Route::is_benched)
    }

    /// Plans the routes again if anything has changed.
    pub(super) fn refresh(
        &mut self,
        now: Instant,
        cache: &TopoCache,
        planner: &Planner,
        journal: &mut Journal,
    ) {
        if self.planned.replace(cache.generation()) == Some(cache.generation()) {
            return;
        }
        let was_open: Vec<u32> = self.routes[..self.open].iter().map(|route| route.id).collect();
        let paths = self.candidates(cache, planner);
        let mut old = std::mem::take(&mut self.routes);
        for path in paths {
            if self.routes.iter().all(|route| route.path != path) {
                let known =
                    old.iter().position(|route| route.path == path).map(|index| old.swap_remove(index));
                let mut route = known.unwrap_or_else(|| self.new_route(path, planner));
                route.fault = cache.fault_on(&route.path);
                route.cost =
                    cost(&route.path, cache.tolls()).or(cost(&route.path, no_tolls)).unwrap_or(u64::MAX);
                self.routes.push(route);
            }
        }
        self.routes.sort_by_key(|route| (route.is_benched(), route.fault.is_some(), route.cost));
        self.open = self.routes.iter().filter(|route| route.is_benched() == self.is_cut_off()).count();

        let (open, benched) = self.routes.split_at(self.open);
        let is_better = |route: &Route| route.cost == open[0].cost && !was_open.contains(&route.id);
        self.spread = self.spread.wrapping_add(open.iter().any(is_better).into());
        let had_flows = |route: &&Route| was_open.contains(&route.id) && is_lately(now, route.last_used);
        if let Some(left) = benched.iter().find(had_flows) {
            journal.note(now, Event::Moved { ip: self.identity.ip, end: left.fault });
        }
        // With its last way in use, the host asks for detours round that one.
        self.stale |= open.len() == 1 && benched.iter().any(|route| was_open.contains(&route.id));
    }

    /// The paths worth keeping, the best first among equals.
    fn candidates(&self, cache: &TopoCache, planner: &Planner) -> Vec<Path> {
        let (view, from, mac) = (cache.view(), cache.own_cables(), self.identity.mac);
        let to = view.host(mac).map(|host| host.attachments).unwrap_or_default();
        let seed = planner.seed ^ u64::from(dumbnet_stack::wire::digest(&mac.0));
        let is_real = |path: &&Path| {
            let tags: Vec<_> = path.tags().collect();
            paths::verify(view, from, path.port, &tags, mac, |_| None).is_ok_and(|real| real == **path)
        };

        let mut paths: Vec<Path> = [&self.primary].into_iter().filter(is_real).cloned().collect();
        let others = k_shortest(view, from, &to, planner.k, cache.tolls(), seed);
        let room = planner.k - paths.iter().filter(|path| cache.fault_on(path).is_none()).count();
        paths.extend(others.into_iter().filter(|path| *path != self.primary).take(room));
        paths.extend(self.backup.iter().filter(is_real).cloned());
        if cache.has_marks() {
            let unmarked = k_shortest(view, from, &to, planner.k, no_tolls, seed);
            paths.extend(unmarked.into_iter().filter(|path| cache.fault_on(path).is_some()));
        }

        let silent: Vec<&Path> =
            self.routes.iter().filter(|it| it.liveness.is_silent()).map(Route::path).collect();
        if !silent.is_empty()
            && paths.iter().all(|path| silent.contains(&path) || cache.fault_on(path).is_some())
        {
            let suspects: FxHashSet<End> = silent.iter().flat_map(|path| path.ends()).collect();
            let wary =
                |end| Some(cache.tolls()(end)? + if suspects.contains(&end) { SUSPECT_TOLL } else { 0 });
            paths.extend(shortest(view, from, &to, wary, seed ^ u64::from(self.routes_made)));
            paths.extend(silent.into_iter().filter(is_real).take(2 * planner.k).cloned());
        }
        if to.is_empty() {
            // The cache was emptied, and what worked until now must do until the controller answers.
            paths.extend(self.routes.iter().map(Route::path).cloned());
        }
        paths
    }

    fn new_route(&mut self, path: Path, planner: &Planner) -> Route {
        let mut header = Vec::new();
        let envelope = Envelope { priority: None, ..planner.envelope };
        envelope.emit(self.identity.mac, path.tags().map(Tag::from), &mut header);
        self.routes_made = self.routes_made.wrapping_add(1);
        let liveness = Liveness::default();
        Route {
            id: self.routes_made,
            path,
            header,
            cost: 0,
            fault: None,
            liveness,
            last_used: None,
            packets: 0,
        }
    }

    /// The working paths, those used last first.
    pub(super) fn report(&self, now: Instant) -> Vec<PathReport> {
        let mut working: Vec<&Route> = self.routes.iter().filter(|route| !route.is_benched()).collect();
        working.sort_by_key(|route| {
            std::cmp::Reverse(route.last_used.filter(|_| route.cost == self.routes[0].cost))
        });
        working.sort_by_key(|route| !is_lately(now, route.last_used));
        let report = |route: &Route| PathReport {
            path: route.path.clone(),
            in_use: is_lately(now, route.last_used),
            backup: self.backup.as_ref() == Some(&route.path),
            packets: route.packets,
        };
        working.into_iter().map(report).collect()
    }

    fn circumstances(&self, now: Instant) -> Circumstances {
        Circumstances {
            interval: self.patience.timeout(SHORTEST_INTERVAL),
            active: now - self.last_used < LATELY,
            in_doubt: self.routes.iter().any(|route| route.fault.is_none() && route.liveness.is_in_doubt()),
        }
    }

    fn next_check(&self, now: Instant) -> Option<Instant> {
        let around = self.circumstances(now);
        self.routes.iter().filter_map(|route| route.liveness.due(route.is_benched(), around)).min()
    }
}

fn is_lately(now: Instant, at: Option<Instant>) -> bool {
    at.is_some_and(|at| now - at < LATELY)
}

#[derive(Debug, Default)]
pub(super) struct PathTable {
    by_mac: FxHashMap<Mac, Destination>,
    macs: FxHashMap<Ipv4Addr, Mac>,
    /// When each destination next needs its echoes seen to.
    checks: BTreeSet<(Instant, Mac)>,
}

impl PathTable {
    pub(super) fn len(&self) -> usize {
        self.by_mac.len()
    }

    pub(super) fn get(&mut self, address: Address) -> Option<&mut Destination> {
        match address {
            Address::Mac(mac) => self.by_mac.get_mut(&mac),
            Address::Ip(ip) => self.by_mac.get_mut(self.macs.get(&ip)?),
            _ => None,
        }
    }

    /// Makes or renews the entry for a path graph that the TopoCache has merged.
    pub(super) fn insert(&mut self, now: Instant, graph: PathGraph) {
        if self.by_mac.len() >= MAX_DESTINATIONS {
            self.by_mac.retain(|_, entry| now - entry.last_used < LATELY);
            self.macs.retain(|_, mac| self.by_mac.contains_key(mac));
        }
        let identity = graph.host.identity;
        self.macs.insert(identity.ip, identity.mac);
        let entry = self.by_mac.entry(identity.mac).or_insert_with(|| Destination {
            identity,
            routes: Vec::new(),
            open: 0,
            spread: 0,
            stale: false,
            fetched: now,
            switches: Vec::new(),
            primary: graph.primary.clone(),
            backup: None,
            planned: None,
            routes_made: 0,
            last_used: now,
            patience: Patience::default(),
            check_at: None,
        });
        if entry.identity.ip != identity.ip {
            self.macs.remove(&entry.identity.ip);
        }
        entry.switches = graph.switches.iter().map(|switch| switch.id).collect();
        (entry.identity, entry.primary, entry.backup) = (identity, graph.primary, graph.backup);
        (entry.stale, entry.fetched, entry.planned) = (false, now, None);
    }

    /// Has each entry fetched again when it is next used.
    pub(super) fn mark_stale(&mut self) {
        self.by_mac.values_mut().for_each(|entry| entry.stale = true);
    }

    /// A packet left on the route at `index` of the entry for `mac`.
    pub(super) fn sent(&mut self, now: Instant, mac: Mac, index: usize) {
        let Some(entry) = self.by_mac.get_mut(&mac) else { return };
        let route = &mut entry.routes[index];
        (route.last_used, route.packets, entry.last_used) = (Some(now), route.packets + 1, now);
        let none_soon = entry.check_at.is_none_or(|at| at > now + SHORTEST_INTERVAL);
        if (route.liveness.sent(now) && none_soon) || entry.check_at.is_none() {
            self.schedule(now, mac);
        }
    }

    /// A packet came from `mac` that answers a flow on the route with this `id`.
    pub(super) fn answered(&mut self, mac: Mac, id: u32) {
        let route =
            self.by_mac.get_mut(&mac).and_then(|entry| entry.routes.iter_mut().find(|route| route.id == id));
        route.into_iter().for_each(|route| route.liveness.answered());
    }

    pub(super) fn echo_returned(&mut self, now: Instant, mac: Mac, token: Token, cache: &mut TopoCache) {
        let Some(entry) = self.by_mac.get_mut(&mac) else { return };
        entry.patience.observe(now, token.sent);
        if let Some(route) = entry.routes.iter_mut().find(|route| route.id == token.path) {
            entry.planned = entry.planned.filter(|_| !route.liveness.is_silent());
            route.liveness.echo_returned();
            cache.vouch_for(&route.path, token.sent);
        }
    }

    /// Tries at once the benched routes in use that cross `end`.
    pub(super) fn retry_across(&mut self, now: Instant, end: End) {
        for (_, mac) in self.checks.clone() {
            let routes = self.by_mac.get_mut(&mac).into_iter().flat_map(|entry| &mut entry.routes);
            let across = routes.filter(|route| route.is_benched() && route.path.ends().any(|on| on == end));
            across.for_each(|route| route.liveness.hurry());
            self.schedule(now, mac);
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
        while let Some(&(at, mac)) = self.checks.first()
            && at <= now
        {
            self.checks.pop_first();
            let Some(entry) = self.by_mac.get_mut(&mac) else { continue };
            entry.check_at = None;
            let interval = entry.circumstances(now).interval;
            for route in &mut entry.routes {
                if route.liveness.count_miss(now, interval) {
                    entry.planned = None;
                }
            }
            entry.refresh(now, cache, planner, journal);
            let around = entry.circumstances(now);
            for route in &mut entry.routes {
                if route.liveness.due(route.is_benched(), around).is_some_and(|due| due <= now) {
                    let echo = Message::Echo(Token { sent: now, path: route.id }, route.path.way_back());
                    out.send_along(&route.path, mac, &echo);
                    route.liveness.echo_sent(now);
                }
            }
            self.schedule(now, mac);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.checks.first().map(|&(at, _)| at)
    }

    fn schedule(&mut self, now: Instant, mac: Mac) {
        let Some(entry) = self.by_mac.get_mut(&mac) else { return };
        if let Some(due) = entry.next_check(now).filter(|&due| entry.check_at.is_none_or(|at| due < at)) {
            if let Some(later) = entry.check_at.replace(due) {
                self.checks.remove(&(later, mac));
            }
            self.checks.insert((due, mac));
        }
    }
}
