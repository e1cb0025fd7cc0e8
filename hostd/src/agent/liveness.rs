//! Noticing that a path in use has gone silent, which heals a blackhole with no controller.
//!
//! A flow that is being answered needs no help. Otherwise the sender sends an echo along the path,
//! which the far agent returns over the same cables.

use dumbnet_stack::time::{Duration, Instant};

/// The time between echoes where round trips are short.
pub(super) const SHORTEST_INTERVAL: Duration = Duration::from_millis(20);

/// A path is silent after this many echoes in a row are lost.
const MISSES: u8 = 4;

/// One packet often needs no answer, so there is no hurry after it.
const AFTER_LONE_PACKET: Duration = Duration::from_millis(250);

/// Answers may be a stream of their own that proves nothing, so even a busy path is checked.
const WHILE_ANSWERED: Duration = Duration::from_secs(1);

/// A path is busy from this many packets: more than one ping each way.
const BUSY: u8 = 3;

/// How often a path that is out of use is tried while its destination has traffic.
const WHILE_BENCHED: Duration = Duration::from_millis(250);

/// What one path has lately shown.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Liveness {
    /// When the first packet left that has had no answer, or the second, and whether there was a second.
    unanswered: Option<(Instant, bool)>,
    /// The packets since the last echo, up to [`BUSY`], and when the last of those left.
    unchecked: (u8, Instant),
    last_echo: Instant,
    awaiting_echo: bool,
    misses: u8,
}

/// What is known of a path's destination.
#[derive(Clone, Copy, Debug)]
pub(super) struct Circumstances {
    pub(super) interval: Duration,
    /// It has had traffic lately.
    pub(super) active: bool,
    /// Another path to it has begun to lose echoes, so flows may soon need a path known to work.
    pub(super) in_doubt: bool,
}

impl Liveness {
    /// A packet left. Returns whether that can bring the next echo forward.
    pub(super) fn sent(&mut self, now: Instant) -> bool {
        let before = (self.unanswered, self.unchecked);
        if !matches!(self.unanswered, Some((_, true))) {
            self.unanswered = Some((now, self.unanswered.is_some()));
        }
        if self.unchecked.0 < BUSY {
            self.unchecked = (self.unchecked.0 + 1, now);
        }
        (self.unanswered, self.unchecked) != before
    }

    /// Whether the only reason for an echo is one packet that had no answer.
    pub(super) fn is_after_lone_packet(&self) -> bool {
        self.misses == 0 && matches!(self.unanswered, Some((_, false)))
    }

    /// A packet came that answers a flow on this path.
    pub(super) fn answered(&mut self) {
        self.unanswered = None;
    }

    pub(super) fn echo_sent(&mut self, now: Instant) {
        *self = Liveness { last_echo: now, awaiting_echo: true, misses: self.misses, ..Liveness::default() };
    }

    pub(super) fn echo_returned(&mut self) {
        (self.awaiting_echo, self.misses) = (false, 0);
    }

    /// There is reason to think that the path works again.
    pub(super) fn hurry(&mut self) {
        self.last_echo = Instant::ZERO;
    }

    /// Counts an overdue echo as lost. Returns whether that makes the path silent.
    pub(super) fn count_miss(&mut self, now: Instant, interval: Duration) -> bool {
        let missed = self.awaiting_echo && now - self.last_echo >= interval;
        if missed {
            (self.awaiting_echo, self.misses) = (false, self.misses.saturating_add(1));
        }
        missed && self.misses == MISSES
    }

    pub(super) fn is_silent(&self) -> bool {
        self.misses >= MISSES
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        (1..MISSES).contains(&self.misses)
    }

    /// How many times longer to wait where no echo has ever come back, so that the way may only be long.
    pub(super) fn backoff(&self) -> u32 {
        if self.is_in_doubt() { 4u32.pow(self.misses.into()) } else { 1 }
    }

    /// When the next echo is due, or the last one overdue.
    pub(super) fn due(&self, benched: bool, around: Circumstances) -> Option<Instant> {
        if self.awaiting_echo || (self.is_in_doubt() && !benched) {
            Some(self.last_echo + around.interval)
        } else if benched {
            around.active.then(|| self.last_echo + WHILE_BENCHED.max(around.interval))
        } else if around.in_doubt {
            Some(self.last_echo + around.interval * MISSES.into())
        } else if let Some((since, more)) = self.unanswered {
            Some(since + if more { around.interval } else { AFTER_LONE_PACKET.max(around.interval) })
        } else {
            (self.unchecked.0 == BUSY).then(|| self.unchecked.1 + WHILE_ANSWERED)
        }
    }
}
