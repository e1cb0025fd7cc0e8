//! What a probing host knows: its view, and its own ways through it.

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::SwitchId;
use dumbnet_stack::wire::fabric::{Attachment, Change, End, Identity, Path};
use rustc_hash::FxHashMap;

use crate::paths::{LAST_RESORT, Tolls, Tree, Walk};
use crate::{Alarms, Patience, View};

/// A cable that answers more slowly than this is remembered as slow.
const SLOW: Duration = Duration::from_millis(10);

/// How far the tree lags behind the view. It is regrown only when that matters, since discovery
/// would otherwise run Dijkstra once for every link that it finds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lag {
    None,
    /// There may be shorter ways.
    Detours,
    /// There may be more switches in reach.
    Frontier,
    /// Some ways may be gone.
    Broken,
}

#[derive(Debug)]
pub(crate) struct Survey {
    pub(crate) me: Identity,
    pub(crate) alarms: Alarms,
    pub(crate) patience: Patience,
    view: View,
    tree: Tree,
    lag: Lag,
    revision: u64,
    growths: u64,
    slow_cables: FxHashMap<End, Duration>,
}

impl Survey {
    pub(crate) fn new(me: Identity) -> Survey {
        Survey {
            me,
            alarms: Alarms::default(),
            patience: Patience::default(),
            view: View::default(),
            tree: Tree::default(),
            lag: Lag::None,
            revision: 0,
            growths: 0,
            slow_cables: FxHashMap::default(),
        }
    }

    pub(crate) fn view(&self) -> &View {
        &self.view
    }

    pub(crate) fn tree(&self) -> &Tree {
        &self.tree
    }

    /// Changes whenever the view or the tolls do.
    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    /// Changes whenever the tree does.
    pub(crate) fn growths(&self) -> u64 {
        self.growths
    }

    pub(crate) fn tolls(&self) -> impl Tolls + '_ {
        |end| Some(if self.alarms.is_damped(end) { LAST_RESORT } else { 0 })
    }

    pub(crate) fn own_cables(&self) -> Vec<Attachment> {
        self.view.host(self.me.mac).map(|host| host.attachments).unwrap_or_default()
    }

    /// As [`View::apply`].
    pub(crate) fn learn(&mut self, change: &Change) -> Option<Vec<End>> {
        let was_taken = |end: &End| self.view.cable(*end).is_some();
        let lag = match change {
            Change::Switch(_) => Lag::None,
            Change::LinkUp(link) if link.ends.iter().any(was_taken) => Lag::Broken,
            Change::LinkUp(link) if link.ends.iter().all(|end| self.reaches(end.switch)) => Lag::Detours,
            Change::LinkUp(_) => Lag::Frontier,
            Change::HostUp(host, cable) if host.mac != self.me.mac && !was_taken(&cable.at) => Lag::None,
            _ => Lag::Broken,
        };
        let freed = self.view.apply(change)?;
        self.fall_behind(lag);
        Some(freed)
    }

    pub(crate) fn fall_behind(&mut self, lag: Lag) {
        self.lag = self.lag.max(lag);
        self.revision += 1;
    }

    /// Regrows the tree if it lags by `worth` or more.
    pub(crate) fn catch_up(&mut self, worth: Lag) {
        if self.lag >= worth {
            self.tree = Tree::grow(&self.view, &self.own_cables(), self.tolls(), 0);
            self.lag = Lag::None;
            self.growths += 1;
        }
    }

    pub(crate) fn reaches(&self, switch: SwitchId) -> bool {
        self.tree.entry(&self.view, switch).is_some()
    }

    pub(crate) fn walk(&self, switch: SwitchId) -> Option<Walk> {
        self.tree.walk(&self.view, switch)
    }

    /// The way to another host.
    pub(crate) fn path_to(&self, cables: &[Attachment]) -> Option<Path> {
        Some(self.tree.path(&self.view, cables, self.tolls())?.0)
    }

    /// Notes how long a probe across the cable at `end` took.
    pub(crate) fn time_cable(&mut self, now: Instant, sent: Instant, end: End) {
        if now - sent > SLOW && self.view.cable(end).is_some() {
            self.slow_cables.insert(end, now - sent);
        } else {
            self.slow_cables.remove(&end);
        }
    }

    /// How long the last probe across the cable at `end` took, if it was slow.
    pub(crate) fn slowness(&self, end: End) -> Duration {
        self.slow_cables.get(&end).copied().unwrap_or_default()
    }
}
