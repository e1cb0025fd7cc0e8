//! The daemons' clock, and a timer finer than the millisecond that `epoll` offers.

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use crate::time::{Duration, Instant};

/// The time on `CLOCK_MONOTONIC`, which every process of the machine shares.
pub fn now() -> Instant {
    // The call fails only for a clock that does not exist.
    Instant::ZERO + nix::time::ClockId::CLOCK_MONOTONIC.now().map_or(Duration::ZERO, Duration::from)
}

/// Wakes a poll at a deadline.
pub(crate) struct Timer {
    descriptor: TimerFd,
    armed: Option<Instant>,
}

impl Timer {
    pub(crate) fn new(registry: &Registry, token: Token) -> io::Result<Timer> {
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        let descriptor = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
        registry.register(&mut SourceFd(&descriptor.as_fd().as_raw_fd()), token, Interest::READABLE)?;
        Ok(Timer { descriptor, armed: None })
    }

    /// Makes sure of a wake-up no later than `deadline`, which is after `now`.
    ///
    /// Most deadlines move later with every frame. An early wake-up is cheaper than a system call
    /// for each move.
    pub(crate) fn wake_by(&mut self, now: Instant, deadline: Instant) -> io::Result<()> {
        if self.armed.is_some_and(|armed| now < armed && armed <= deadline) {
            return Ok(());
        }
        self.armed = Some(deadline);
        let expiry = Expiration::OneShot(TimeSpec::from_duration(deadline - Instant::ZERO));
        Ok(self.descriptor.set(expiry, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?)
    }
}
