//! The TopoCache (DumbNet 5.2): the union of the path graphs that a host has fetched.
//!
//! A failure only marks a port, and the link stays. So the host can try it again by itself, and a
//! false or stale alarm mends even with no controller.

use dumbnet_ctrl::paths::{Broken, LAST_RESORT, Rule, Tolls, verify};
use dumbnet_ctrl::{Alarms, Cable, Limits, View};
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::fabric::{Attachment, Change, End, Link, Network, Path};
use dumbnet_stack::wire::message::PathGraph;
use dumbnet_stack::wire::{Alarm, Mac, Port};
use rustc_hash::FxHashMap;

/// After this long a controller has heard of a failure too, and its path graphs outrank the mark.
const HEAD_START: Duration = Duration::from_secs(1);

const MAX_MARKS: usize = 1 << 14;

#[derive(Debug, Default)]
pub(super) struct TopoCache {
    view: View,
    network: Network,
    limits: Limits,
    own_cables: Vec<Attachment>,
    /// The ports believed to be down, and since when.
    marks: FxHashMap<End, Instant>,
    alarms: Alarms,
    generation: u64,
    /// Patches were missed, so the view is replaced as soon as there is something to replace it.
    suspect: bool,
}

impl TopoCache {
    pub(super) fn new(network: Network, limits: Limits) -> TopoCache {
        TopoCache { network, limits, ..TopoCache::default() }
    }

    pub(super) fn view(&self) -> &View {
        &self.view
    }

    pub(super) fn own_cables(&self) -> &[Attachment] {
        &self.own_cables
    }

    /// Changes whenever the best paths may have.
    pub(super) fn generation(&self) -> u64 {
        self.generation
    }

    /// Marked ports cannot be crossed, and damped ones only as a last resort.
    pub(super) fn tolls(&self) -> impl Tolls + '_ {
        |end| {
            (!self.marks.contains_key(&end)).then(|| if self.alarms.is_damped(end) { LAST_RESORT } else { 0 })
        }
    }

    /// The cached links that are not marked. A cache that has missed patches has none.
    pub(super) fn trusted_links(&self) -> impl Iterator<Item = Link> + '_ {
        self.view.links().filter(|link| !self.suspect && self.is_up(link))
    }

    pub(super) fn is_up(&self, link: &Link) -> bool {
        link.ends.iter().all(|end| !self.marks.contains_key(end))
    }

    /// The path verifier, for a route that an application supplies.
    pub(super) fn verify(&self, port: Port, tags: &[Port], destination: Mac) -> Result<Path, Broken> {
        let check =
            |end| match (self.limits.allows(self.network, &self.view, end), self.marks.contains_key(&end)) {
                (false, _) => Some(Rule::Policy),
                (true, is_down) => is_down.then_some(Rule::RealLink),
            };
        verify(&self.view, &self.own_cables, port, tags, destination, check).map_err(|mut broken| {
            // A limited network is never told of the cables that it may not use.
            let is_unknown = |end| self.view.cable(end).is_none() && !self.marks.contains_key(&end);
            if self.limits.binds(self.network) && broken.end.is_some_and(is_unknown) {
                broken.rule = Rule::Policy;
            }
            broken
        })
    }

    /// Whether `path` is made of cached cables, marked or not, and leads to `destination`.
    pub(super) fn holds(&self, path: &Path, destination: Mac) -> bool {
        let tags: Vec<Port> = path.tags().collect();
        verify(&self.view, &self.own_cables, path.port, &tags, destination, |_| None)
            .is_ok_and(|real| real == *path)
    }

    pub(super) fn has_marks(&self) -> bool {
        !self.marks.is_empty()
    }

    /// The first port on `path` that is believed to be down.
    pub(super) fn fault_on(&self, path: &Path) -> Option<End> {
        path.ends().find(|end| self.marks.contains_key(end))
    }

    pub(super) fn set_own_cables(&mut self, now: Instant, cables: Vec<Attachment>) {
        for cable in &cables {
            self.unmark_if(cable.at, |since| now - since > HEAD_START);
        }
        self.generation += u64::from(self.own_cables != cables);
        self.own_cables = cables;
    }

    pub(super) fn set_carrier(&mut self, now: Instant, port: Port, up: bool) {
        match self.own_cables.iter().find(|cable| cable.port == port) {
            Some(cable) if up => self.unmark_if(cable.at, |_| true),
            Some(cable) => self.mark(now, cable.at),
            None => {}
        }
    }

    pub(super) fn merge(&mut self, now: Instant, graph: &PathGraph) {
        if std::mem::take(&mut self.suspect) {
            self.view = View::default();
        }
        for &switch in &graph.switches {
            self.view.apply(&Change::Switch(switch));
        }
        let known = self.view.host(graph.host.identity.mac).map(|host| host.attachments).unwrap_or_default();
        for gone in known.iter().filter(|cable| !graph.host.attachments.contains(cable)) {
            self.view.apply(&Change::Down(gone.at));
        }
        for &link in &graph.links {
            self.generation += u64::from(self.view.apply(&Change::LinkUp(link)).is_some());
        }
        for &cable in &graph.host.attachments {
            self.view.apply(&Change::HostUp(graph.host.identity, cable));
        }
        let hosts_ends = graph.host.attachments.iter().map(|cable| cable.at);
        for end in graph.links.iter().flat_map(|link| link.ends).chain(hosts_ends) {
            self.unmark_if(end, |since| now - since > HEAD_START);
        }
    }

    /// Applies one change of a patch, as far as it is about what is cached.
    pub(super) fn patch(&mut self, now: Instant, change: &Change) {
        let (ends, cached) = match change {
            Change::Down(end) => return self.mark(now, *end),
            Change::Switch(switch) => (vec![], self.view.switch(switch.id).is_some()),
            // A link that was not cached comes with a path graph, if this host may use it.
            Change::LinkUp(link) => (
                link.ends.to_vec(),
                matches!(self.view.cable(link.ends[0]), Some(Cable::Link(old)) if old.ends == link.ends),
            ),
            Change::HostUp(host, cable) => (vec![cable.at], self.view.host(host.mac).is_some()),
            _ => return,
        };
        let mut changed = cached && self.view.apply(change).is_some();
        for end in ends {
            changed |= !cached && self.view.apply(&Change::Down(end)).is_some();
            self.unmark_if(end, |_| true);
        }
        self.generation += u64::from(changed);
    }

    pub(super) fn missed_patches(&mut self) {
        self.suspect = true;
    }

    /// Records an alarm, and returns whether it is news. Only "down" is believed without a probe.
    pub(super) fn alarm(&mut self, now: Instant, alarm: &Alarm) -> bool {
        let is_news = self.alarms.hear(now, alarm);
        if is_news && !alarm.up {
            self.mark(now, End { switch: alarm.switch, port: alarm.port });
        }
        is_news
    }

    /// An echo that left at `sent` has crossed `path` both ways.
    pub(super) fn vouch_for(&mut self, path: &Path, sent: Instant) {
        path.ends().for_each(|end| self.unmark_if(end, |since| since < sent));
    }

    pub(super) fn tick(&mut self, now: Instant) {
        self.generation += u64::from(self.alarms.tick(now));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.alarms.deadline()
    }

    fn mark(&mut self, now: Instant, end: End) {
        if self.marks.len() >= MAX_MARKS {
            self.marks.retain(|&end, _| self.view.cable(end).is_some());
        }
        self.marks.insert(end, now);
        self.generation += 1;
    }

    fn unmark_if(&mut self, end: End, outdated: impl Fn(Instant) -> bool) {
        if self.marks.get(&end).is_some_and(|&since| outdated(since)) {
            self.marks.remove(&end);
            self.generation += 1;
        }
    }
}
