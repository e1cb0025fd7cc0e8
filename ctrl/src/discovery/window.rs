//! Keeps probes from overflowing the buffers on their way.
//!
//! Most probes are meant never to return, so they cannot clock a window. Each burst therefore ends
//! with a fence: a probe that must return, and does so once the burst has left the queues.

use std::collections::VecDeque;

use dumbnet_stack::time::Instant;

/// A socket buffer of 208 KiB holds about twice this many small frames.
const WIDEST: usize = 128;
const NARROWEST: usize = 4;
const LONGEST_BURST: usize = 32;

#[derive(Debug)]
pub(super) struct Window<T> {
    width: usize,
    bursts: VecDeque<Burst<T>>,
    fences: u32,
}

#[derive(Debug)]
struct Burst<T> {
    fence: u32,
    lost_at: Instant,
    probes: Vec<T>,
}

impl<T> Window<T> {
    pub(super) fn new() -> Window<T> {
        Window { width: WIDEST, bursts: VecDeque::new(), fences: 0 }
    }

    /// How many probes the next burst may have, if one may go now.
    pub(super) fn room(&self) -> Option<usize> {
        let burst = self.width.min(LONGEST_BURST);
        let in_flight: usize = self.bursts.iter().map(|burst| burst.probes.len()).sum();
        (in_flight + burst <= self.width).then_some(burst)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bursts.is_empty()
    }

    /// Records a burst, and returns the number for its fence.
    pub(super) fn open(&mut self, probes: Vec<T>, lost_at: Instant) -> u32 {
        self.fences = self.fences.wrapping_add(1);
        self.bursts.push_back(Burst { fence: self.fences, lost_at, probes });
        self.fences
    }

    /// A fence came back.
    pub(super) fn close(&mut self, fence: u32) {
        let before = self.bursts.len();
        self.bursts.retain(|burst| burst.fence != fence);
        self.width = (self.width + before - self.bursts.len()).min(WIDEST);
    }

    /// Forgets the bursts whose answer has come some other way.
    pub(super) fn forget(&mut self, answered: impl Fn(&T) -> bool) {
        self.bursts.retain(|burst| !burst.probes.iter().all(&answered));
    }

    /// Takes the probes whose fences are overdue. The window narrows if any of them `needed` one.
    pub(super) fn take_lost(&mut self, now: Instant, needed: impl Fn(&T) -> bool) -> Vec<T> {
        let mut lost = Vec::new();
        self.bursts.retain_mut(|burst| {
            if burst.lost_at <= now {
                lost.extend(burst.probes.drain(..).filter(&needed));
            }
            burst.lost_at > now
        });
        if !lost.is_empty() {
            self.width = (self.width / 2).max(NARROWEST);
        }
        lost
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.bursts.iter().map(|burst| burst.lost_at).min()
    }
}
