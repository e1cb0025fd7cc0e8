//! The flows that a host is sending: the route that each is bound to, and how much it has sent.

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::Mac;
use rustc_hash::FxHashMap;

use super::meter::Meter;
use super::packet::FlowKey;

/// When the table is full, the half that has been idle longest is forgotten.
const MAX_FLOWS: usize = 1 << 14;

/// The route that a flow's last packet took.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Binding {
    pub(super) host: Mac,
    pub(super) route: u32,
    /// The destination's `spread` at the time.
    pub(super) spread: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Flow {
    pub(super) binding: Option<Binding>,
    /// The route that the controller has put it on.
    pub(super) placed: Option<u32>,
    pub(super) started: Instant,
    pub(super) last_sent: Instant,
    pub(super) packets: u64,
    pub(super) bytes: u64,
    pub(super) rate: Meter,
    pub(super) sampled_bytes: u64,
    /// Where the top-k counters last had it.
    pub(super) counter: Option<usize>,
    pub(super) triggered: bool,
    pub(super) elephant: bool,
}

impl Flow {
    pub(super) fn new(now: Instant) -> Flow {
        Flow { started: now, rate: Meter::new(now), ..Flow::default() }
    }

    pub(super) fn idle(&self, now: Instant) -> Duration {
        if self.packets == 0 { Duration::MAX } else { now - self.last_sent }
    }

    pub(super) fn count(&mut self, now: Instant, len: usize) {
        self.rate.count(now, len);
        (self.last_sent, self.packets, self.bytes) = (now, self.packets + 1, self.bytes + len as u64);
    }
}

#[derive(Debug, Default)]
pub(super) struct Flows(FxHashMap<FlowKey, Flow>);

impl Flows {
    pub(super) fn get(&mut self, key: &FlowKey) -> Option<&mut Flow> {
        self.0.get_mut(key)
    }

    pub(super) fn entry(&mut self, now: Instant, key: FlowKey) -> &mut Flow {
        if self.0.len() >= MAX_FLOWS {
            let mut times: Vec<_> = self.0.values().map(|flow| flow.last_sent).collect();
            let (_, &mut median, _) = times.select_nth_unstable(MAX_FLOWS / 2);
            self.0.retain(|_, flow| flow.last_sent > median);
        }
        self.0.entry(key).or_insert_with(|| Flow::new(now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_flow_more_than_the_table_holds_pushes_out_the_idler_half() {
        let ip = [10, 0, 0, 1].into();
        let key = |source_port| FlowKey {
            source: ip,
            destination: ip,
            protocol: 17,
            source_port,
            destination_port: 9,
        };
        let (mut flows, most) = (Flows::default(), u16::try_from(MAX_FLOWS).unwrap());
        for port in 0..=most {
            let now = Instant::from_nanos(port.into());
            flows.entry(now, key(port)).count(now, 100);
            assert!(flows.0.len() <= MAX_FLOWS);
        }
        assert_eq!(
            [0, most / 2, most / 2 + 1, most].map(|port| flows.get(&key(port)).is_some()),
            [false, false, true, true]
        );
    }
}
