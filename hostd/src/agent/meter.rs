//! The rate of a flow, or of all that a host sends on one route.

use dumbnet_stack::time::{Duration, Instant};

const WINDOW: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Meter {
    /// The rate in the last whole window.
    pub(super) kbps: u32,
    /// When the open window began, and its bytes.
    since: Instant,
    bytes: u64,
}

impl Meter {
    pub(super) fn new(now: Instant) -> Meter {
        Meter { since: now, ..Meter::default() }
    }

    #[inline]
    pub(super) fn count(&mut self, now: Instant, len: usize) {
        if now - self.since >= WINDOW {
            *self = Meter { kbps: self.rate_until(now), since: now, bytes: 0 };
        }
        self.bytes += len as u64;
    }

    /// The rate in the last whole window, or in the open one if that is the first or overdue.
    pub(super) fn recent_kbps(&self, now: Instant) -> u32 {
        if self.kbps == 0 || now - self.since > WINDOW { self.rate_until(now) } else { self.kbps }
    }

    fn rate_until(&self, now: Instant) -> u32 {
        let micros = (now - self.since).as_micros().max(1);
        u32::try_from(u128::from(self.bytes) * 8000 / micros).unwrap_or(u32::MAX)
    }
}
