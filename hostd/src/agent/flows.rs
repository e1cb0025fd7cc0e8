//! The flows that a host is sending, and the route that each is bound to.

use dumbnet_stack::time::{Duration, Instant};
use rustc_hash::FxHashMap;

use super::packet::FlowKey;

/// When the table is full, the half that has been idle longest is forgotten.
const MAX_FLOWS: usize = 1 << 14;

#[derive(Clone, Copy, Debug)]
pub(super) struct Flow {
    /// The route's number, and the destination's `spread` when the flow took it.
    pub(super) route: Option<(u32, u32)>,
    pub(super) last_sent: Option<Instant>,
}

impl Flow {
    pub(super) fn idle(&self, now: Instant) -> Duration {
        self.last_sent.map_or(Duration::MAX, |at| now - at)
    }
}

#[derive(Debug, Default)]
pub(super) struct Flows(FxHashMap<FlowKey, Flow>);

impl Flows {
    pub(super) fn get(&self, key: &FlowKey) -> Option<&Flow> {
        self.0.get(key)
    }

    pub(super) fn entry(&mut self, key: FlowKey) -> &mut Flow {
        if self.0.len() >= MAX_FLOWS {
            let mut times: Vec<_> = self.0.values().map(|flow| flow.last_sent).collect();
            let (_, &mut median, _) = times.select_nth_unstable(MAX_FLOWS / 2);
            self.0.retain(|_, flow| flow.last_sent > median);
        }
        self.0.entry(key).or_insert(Flow { route: None, last_sent: None })
    }
}
