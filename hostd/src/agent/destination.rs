//! One entry of the PathTable: the routes to one host, planned from the TopoCache.
//!
//! An entry is planned again when it is next used after the cache has changed. So a failure costs
//! nothing for the destinations that are idle.

use std::collections::VecDeque;

use dumbnet_ctrl::paths::{cost, k_shortest, no_tolls, shortest};
use dumbnet_ctrl::traffic::{UNLIMITED_KBPS, capacity_kbps};
use dumbnet_ctrl::{Envelope, Patience};
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::fabric::{End, Hop, Identity, Path};
use dumbnet_stack::wire::message::PathGraph;
use dumbnet_stack::wire::{self, SwitchId};
use rustc_hash::FxHashSet;

use super::encoding::{Encoding, Job};
use super::liveness::{Circumstances, SHORTEST_INTERVAL};
use super::report::{Event, Journal, PathReport};
use super::route::Route;
use super::topo_cache::TopoCache;

/// A destination or a path counts as in use for this long after its last packet.
pub(super) const LATELY: Duration = Duration::from_secs(2);

/// What a link of a silent path costs when a way round is sought. Any one of them may be at fault.
const SUSPECT_TOLL: u32 = 16;

/// The most paths that a routing function or the controller's scheduler can add to one entry.
const MAX_ADOPTED: usize = 64;

/// What planning an entry needs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Planner {
    pub(super) envelope: Envelope,
    pub(super) encoding: Encoding,
    pub(super) k: usize,
    pub(super) seed: u64,
}

/// The paths that an entry has been given, beside those that it finds itself.
#[derive(Debug)]
struct Given {
    primary: Path,
    backup: Option<Path>,
    splits: Vec<(Path, u16)>,
    pinned: Option<Path>,
    adopted: VecDeque<Path>,
}

#[derive(Debug)]
pub(super) struct Destination {
    pub(super) identity: Identity,
    /// Those that flows may take come first, and of them the cheapest.
    pub(super) routes: Vec<Route>,
    /// How many flows may take. If all are benched, a poor chance is better than none.
    pub(super) open: usize,
    /// Whether every route is down or silent.
    pub(super) cut_off: bool,
    /// The open route that the operator has pinned.
    pub(super) pinned: Option<usize>,
    /// Changes when a route as good as the best is added, so that flows spread out again.
    pub(super) spread: u32,
    /// The controller may know better paths.
    pub(super) stale: bool,
    /// Patches were missed since it was fetched, so any of its routes may be gone.
    pub(super) outdated: bool,
    pub(super) fetched: Instant,
    pub(super) last_used: Instant,
    /// The TopoCache's generation when the routes were planned.
    pub(super) planned: Option<u64>,
    /// The switches of its path graph.
    pub(super) switches: Vec<SwitchId>,
    pub(super) patience: Patience,
    /// The time between echoes until its own have been timed: what the host's other round trips call for.
    pub(super) assumed_interval: Duration,
    /// Whether any echo has come back.
    pub(super) is_timed: bool,
    pub(super) check_at: Option<Instant>,
    pub(super) since_gauged: u32,
    given: Box<Given>,
    routes_made: u32,
}

impl Destination {
    pub(super) fn new(now: Instant, graph: PathGraph) -> Destination {
        let PathGraph { host, primary, backup, splits, switches, .. } = graph;
        Destination {
            identity: host.identity,
            routes: Vec::new(),
            open: 0,
            cut_off: true,
            pinned: None,
            spread: 0,
            stale: false,
            outdated: false,
            fetched: now,
            last_used: now,
            planned: None,
            switches: switches.iter().map(|switch| switch.id).collect(),
            patience: Patience::default(),
            assumed_interval: SHORTEST_INTERVAL,
            is_timed: false,
            check_at: None,
            since_gauged: 0,
            given: Box::new(Given { primary, backup, splits, pinned: None, adopted: VecDeque::new() }),
            routes_made: 0,
        }
    }

    /// Takes a newer path graph, and keeps what is known of the routes.
    pub(super) fn renew(&mut self, now: Instant, graph: PathGraph) {
        self.spread = self.spread.wrapping_add((self.given.splits != graph.splits).into());
        self.switches = graph.switches.iter().map(|switch| switch.id).collect();
        (self.given.primary, self.given.backup, self.given.splits) =
            (graph.primary, graph.backup, graph.splits);
        (self.identity, self.stale, self.fetched, self.planned) = (graph.host.identity, false, now, None);
        self.outdated = false;
    }

    /// Has all packets take `path`, which has been verified, whenever it works.
    pub(super) fn pin(&mut self, path: Option<Path>) {
        (self.given.pinned, self.planned, self.spread) = (path, None, self.spread.wrapping_add(1));
    }

    pub(super) fn is_pinned(&self) -> bool {
        self.given.pinned.is_some()
    }

    /// Makes `path` one of the routes, and returns its index unless it is down or not real.
    pub(super) fn adopt(
        &mut self,
        now: Instant,
        path: &Path,
        cache: &TopoCache,
        planner: &Planner,
        journal: &mut Journal,
    ) -> Option<usize> {
        if !self.given.adopted.contains(path) {
            if self.given.adopted.len() == MAX_ADOPTED {
                self.given.adopted.pop_front();
            }
            self.given.adopted.push_back(path.clone());
            self.planned = None;
        }
        self.refresh(now, cache, planner, journal);
        self.routes[..self.open].iter().position(|route| route.path == *path)
    }

    /// How many of the open routes are as cheap as the first.
    pub(super) fn shortest(&self) -> usize {
        self.routes[..self.open].iter().take_while(|route| route.cost == self.routes[0].cost).count()
    }

    /// Plans the routes again if anything has changed.
    #[inline]
    pub(super) fn refresh(
        &mut self,
        now: Instant,
        cache: &TopoCache,
        planner: &Planner,
        journal: &mut Journal,
    ) {
        if self.planned != Some(cache.generation()) {
            self.planned = Some(cache.generation());
            self.plan(now, cache, planner, journal);
        }
    }

    fn plan(&mut self, now: Instant, cache: &TopoCache, planner: &Planner, journal: &mut Journal) {
        let was_open: Vec<u32> = self.routes[..self.open].iter().map(|route| route.id).collect();
        let paths = self.candidates(cache, planner);
        let mut old = std::mem::take(&mut self.routes);
        for path in paths {
            if self.routes.iter().all(|route| route.path != path) {
                let known =
                    old.iter().position(|route| route.path == path).map(|index| old.swap_remove(index));
                self.routes_made = self.routes_made.wrapping_add(known.is_none().into());
                let mut route = known.unwrap_or_else(|| Route::new(self.routes_made, path));
                self.assess(&mut route, cache, planner);
                self.routes.push(route);
            }
        }
        self.routes.sort_by_key(|route| (route.is_benched(), route.fault.is_some(), route.cost));
        self.cut_off = self.routes.first().is_none_or(Route::is_benched);
        // A route that once went silent is a better chance than one that is known to be down.
        let standing = |route: &Route| (route.is_benched(), route.fault.is_some());
        self.open =
            self.routes.iter().take_while(|route| standing(route) == standing(&self.routes[0])).count();
        self.share_capacity(cache);

        let (open, benched) = self.routes.split_at(self.open);
        self.pinned = open.iter().position(|route| Some(&route.path) == self.given.pinned.as_ref());
        let is_better = |route: &Route| route.cost == open[0].cost && !was_open.contains(&route.id);
        self.spread = self.spread.wrapping_add(open.iter().any(is_better).into());
        let mut lost = benched.iter().filter(|route| was_open.contains(&route.id));
        // With its last way in use the host asks for detours round that one, and it asks for new ratios.
        self.stale |= (open.len() == 1 || !self.given.splits.is_empty()) && lost.clone().next().is_some();
        if let Some(left) = lost.find(|route| is_lately(now, route.last_used)) {
            journal.note(now, Event::Moved { ip: self.identity.ip, end: left.fault });
        }
    }

    /// The paths worth keeping, the best first among equals.
    fn candidates(&self, cache: &TopoCache, planner: &Planner) -> Vec<Path> {
        let (view, from, mac, given) = (cache.view(), cache.own_cables(), self.identity.mac, &*self.given);
        let Some(to) = view.host(mac).map(|host| host.attachments) else {
            // The cache was emptied, and what worked until now must do until the controller answers.
            return self.routes.iter().map(Route::path).cloned().collect();
        };
        let seed = planner.seed ^ u64::from(wire::digest(&mac.0));
        let is_real = |path: &&Path| cache.holds(path, mac);

        let mut paths: Vec<Path> = [&given.primary].into_iter().filter(is_real).cloned().collect();
        let others = k_shortest(view, from, &to, planner.k, cache.tolls(), seed);
        let room = planner.k - paths.iter().filter(|path| cache.fault_on(path).is_none()).count();
        paths.extend(others.into_iter().filter(|path| *path != given.primary).take(room));
        let splits = given.splits.iter().map(|(path, _)| path);
        paths.extend(
            given
                .backup
                .iter()
                .chain(&given.pinned)
                .chain(&given.adopted)
                .chain(splits)
                .filter(is_real)
                .cloned(),
        );
        if cache.has_marks() {
            // Those that are down are kept, so that echoes can show when they work again.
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
        paths
    }

    /// Brings up to date all that the cache says of one route.
    fn assess(&self, route: &mut Route, cache: &TopoCache, planner: &Planner) {
        let (path, view, tolls) = (&route.path, cache.view(), cache.tolls());
        route.fault = cache.fault_on(path);
        route.cost = cost(path, &tolls).or(cost(path, no_tolls)).unwrap_or(u64::MAX);
        route.capacity_kbps = cables(path, cache).map(|(_, kbps)| kbps).min().unwrap_or(UNLIMITED_KBPS);
        let split = self.given.splits.iter().find(|(split, _)| split == path);
        route.split = split.map_or(0.0, |&(_, share)| f64::from(share) / f64::from(u16::MAX));
        route.written = planner.encoding.write(&Job {
            source: planner.envelope.source,
            destination: self.identity.mac,
            path,
            view,
            tolls: &tolls,
        });
    }

    /// Divides each cable's speed among the shortest routes that cross it.
    fn share_capacity(&mut self, cache: &TopoCache) {
        let shortest = &self.routes[..self.shortest()];
        let users = |end: End| shortest.iter().filter(|route| route.path.ends().any(|on| on == end)).count();
        let fair = |route: &Route| {
            let shares = cables(&route.path, cache).map(|(end, kbps)| (users(end), f64::from(kbps)));
            // A cable that all routes cross limits their sum, and not how it is best divided.
            let own =
                shares.filter(|&(users, _)| users < shortest.len()).map(|(users, kbps)| kbps / users as f64);
            own.reduce(f64::min).unwrap_or(route.capacity_kbps.into())
        };
        let shares: Vec<f64> = shortest.iter().map(fair).collect();
        for (index, route) in self.routes.iter_mut().enumerate() {
            route.fair_kbps = shares.get(index).copied().unwrap_or(0.0);
        }
    }

    /// The working paths, those used last first.
    pub(super) fn report(&self, now: Instant) -> Vec<PathReport> {
        let mut working: Vec<(usize, &Route)> =
            self.routes.iter().enumerate().filter(|(_, route)| !route.is_benched()).collect();
        working.sort_by_key(|&(index, route)| {
            let last_used = route
                .last_used
                .filter(|_| route.cost == self.routes[0].cost || is_lately(now, route.last_used));
            std::cmp::Reverse((Some(index) == self.pinned, last_used))
        });
        let report = |(index, route): (usize, &Route)| PathReport {
            path: route.path.clone(),
            in_use: is_lately(now, route.last_used),
            backup: self.given.backup.as_ref() == Some(&route.path),
            pinned: Some(index) == self.pinned,
            packets: route.packets,
            encoding: route.written.encoding,
            header_bytes: route.written.header.len(),
            labels: route.written.labels.clone(),
            unprotected: route.written.unprotected.clone(),
        };
        working.into_iter().map(report).collect()
    }

    pub(super) fn circumstances(&self, now: Instant) -> Circumstances {
        let least = if self.patience.is_recent(now) { SHORTEST_INTERVAL } else { self.assumed_interval };
        let backoff =
            self.routes.iter().filter(|_| !self.is_timed).map(|route| route.liveness.backoff()).max();
        Circumstances {
            interval: self.patience.timeout(least.max(SHORTEST_INTERVAL * backoff.unwrap_or(1))),
            active: now - self.last_used < LATELY,
            in_doubt: self.routes.iter().any(|route| route.fault.is_none() && route.liveness.is_in_doubt()),
        }
    }

    /// When an echo is next due or overdue.
    pub(super) fn next_check(&self, now: Instant) -> Option<Instant> {
        let around = self.circumstances(now);
        self.routes.iter().filter_map(|route| route.liveness.due(route.is_benched(), around)).min()
    }
}

/// Each cable of `path`, by one of its ends, with its speed in kbit/s.
fn cables<'a>(path: &'a Path, cache: &'a TopoCache) -> impl Iterator<Item = (End, u32)> + 'a {
    let own = cache.own_cables().iter().filter(|cable| cable.port == path.port);
    let own =
        own.map(|cable| (cable.at, if cable.speed_kbps == 0 { UNLIMITED_KBPS } else { cable.speed_kbps }));
    own.chain(path.hops.iter().map(Hop::exit).map(|end| (end, capacity_kbps(cache.view(), end))))
}

fn is_lately(now: Instant, at: Option<Instant>) -> bool {
    at.is_some_and(|at| now - at < LATELY)
}
