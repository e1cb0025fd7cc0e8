//! How fast to send, and how long to wait.

use dumbnet_stack::time::{Duration, Instant};

/// A rate limit: a token bucket, kept as the time at which its debt is paid.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    price: Duration,
    credit: Duration,
    paid_at: Instant,
}

impl Budget {
    /// Allows `per_second` units on average, and `burst` more at once.
    pub fn new(per_second: u32, burst: u32) -> Budget {
        let price = Duration::from_secs(1) / per_second.max(1);
        Budget { price, credit: price * burst, paid_at: Instant::ZERO }
    }

    /// When spending is allowed again.
    pub fn ready_at(&self) -> Instant {
        Instant::ZERO + (self.paid_at - (Instant::ZERO + self.credit))
    }

    /// Records `units` as spent, allowed or not.
    pub fn spend(&mut self, now: Instant, units: usize) {
        self.paid_at =
            self.paid_at.max(now) + self.price.saturating_mul(u32::try_from(units).unwrap_or(u32::MAX));
    }

    /// Spends one unit if that is allowed.
    pub fn allows(&mut self, now: Instant) -> bool {
        let allowed = self.ready_at() <= now;
        if allowed {
            self.spend(now, 1);
        }
        allowed
    }
}

/// The slowest recent round trip. Late answers count too, so a fabric that slows down is given
/// longer instead of being taken for dead.
#[derive(Clone, Copy, Debug, Default)]
pub struct Patience {
    /// The slowest of this period and of the one before.
    slowest: [Duration; 2],
    period_ends: Instant,
}

impl Patience {
    const PERIOD: Duration = Duration::from_secs(2);
    const LONGEST: Duration = Duration::from_secs(30);

    /// Takes note of an answer to something that left at `sent`.
    pub fn observe(&mut self, now: Instant, sent: Instant) {
        if now >= self.period_ends {
            self.slowest = [Duration::ZERO, self.slowest[0]];
            self.period_ends = now + Patience::PERIOD.max(self.slowest[1] * 4);
        }
        self.slowest[0] = self.slowest[0].max(now - sent).min(Patience::LONGEST);
    }

    /// Whether anything has been observed in this period or the one before.
    pub fn is_recent(&self, now: Instant) -> bool {
        self.period_ends > Instant::ZERO && now < self.period_ends + Patience::PERIOD
    }

    /// How long an answer may take: twice the slowest, and at least `floor`.
    pub fn timeout(&self, floor: Duration) -> Duration {
        floor.max(self.slowest[0].max(self.slowest[1]) * 2)
    }
}
