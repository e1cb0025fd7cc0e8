//! Which segments are lost, and when more may be sent: RACK and tail loss probes, after RFC 8985.
//!
//! Positions are offsets in the stream, which unlike sequence numbers never wrap.

use std::collections::VecDeque;
use std::ops::Range;

use dumbnet_stack::time::{Duration, Instant};

use super::cubic::Cubic;

/// What a probe waits at least, beyond the round trip.
const MIN_MARGIN: Duration = Duration::from_millis(5);
/// The wait before any round trip has been measured.
const FIRST_WAIT: Duration = Duration::from_millis(100);
/// A path that heals within `EAGER_FOR` is found within `EAGER_WAIT`. Later probes back off.
const EAGER_WAIT: Duration = Duration::from_millis(20);
const EAGER_FOR: Duration = Duration::from_secs(1);
const MAX_WAIT: Duration = Duration::from_secs(1);
const HELD_WAIT_GROWTH: u32 = 4;
/// After so many unanswered probes, all that is outstanding counts as lost.
const PROBES_BEFORE_TIMEOUT: u32 = 3;
/// With this many gaps open, smoltcp silently drops any segment that would open another.
const RECEIVER_GAPS: usize = 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    InFlight,
    Lost,
    Delivered,
}

#[derive(Debug)]
struct Segment {
    range: Range<u64>,
    sent_at: Instant,
    /// Its place among all transmissions: a batch shares one `sent_at`.
    serial: u64,
    resent: bool,
    state: State,
}

/// The latest transmission that is known to have arrived.
#[derive(Clone, Copy, Debug, Default)]
struct Newest {
    serial: u64,
    sent_at: Instant,
    rtt: Duration,
}

/// RFC 6298's estimate, and the least round trip seen.
#[derive(Clone, Copy, Debug)]
struct Rtt {
    smoothed: Duration,
    variation: Duration,
    min: Duration,
}

#[derive(Debug)]
pub(super) struct Recovery {
    /// All that is sent and not yet cumulatively acknowledged, in the stream's order.
    segments: VecDeque<Segment>,
    in_flight: usize,
    lost: usize,
    /// No segment that starts before this is lost.
    resend_from: u64,
    serial: u64,
    newest: Newest,
    rtt: Option<Rtt>,
    /// How late a segment has been seen to come, and still come.
    reordering: Duration,
    /// When the next overtaken segment will count as lost.
    loss_at: Option<Instant>,
    cubic: Cubic,
    /// Losses among the transmissions up to this one have been paid for.
    recovery_serial: u64,
    /// The window has to be the limit, or its growth would be untested.
    window_was_full: bool,
    /// Whether one lost segment may go whatever the window. The flight to a receiver that has run out
    /// of gaps does not drain until the first are filled.
    may_resend: bool,
    progress_at: Instant,
    probed_at: Instant,
    probes: u32,
    /// The least that a probe waits while only resent segments have been acknowledged, which tell no
    /// round trip (Karn's rule). Without it, a path that slows down gets every segment again and again.
    held_wait: Duration,
}

impl Recovery {
    pub(super) fn new() -> Recovery {
        Recovery {
            segments: VecDeque::new(),
            in_flight: 0,
            lost: 0,
            resend_from: 0,
            serial: 0,
            newest: Newest::default(),
            rtt: None,
            reordering: Duration::ZERO,
            loss_at: None,
            cubic: Cubic::new(),
            recovery_serial: 0,
            window_was_full: false,
            may_resend: false,
            progress_at: Instant::ZERO,
            probed_at: Instant::ZERO,
            probes: 0,
            held_wait: Duration::ZERO,
        }
    }

    /// The segments that may be outstanding, counting those that have left the network out of order.
    pub(super) fn allowance(&self) -> usize {
        self.cubic.window() + self.segments.len() - self.in_flight - self.lost
    }

    pub(super) fn is_idle(&self) -> bool {
        self.segments.is_empty()
    }

    pub(super) fn has_room(&self) -> bool {
        self.in_flight < self.cubic.window() || self.may_resend && self.lost > 0
    }

    /// Ends a batch of transmissions.
    pub(super) fn rest(&mut self) {
        self.window_was_full = 2 * self.in_flight > self.cubic.window();
    }

    /// Notes a first transmission.
    pub(super) fn on_sent(&mut self, now: Instant, range: Range<u64>) {
        if self.segments.is_empty() {
            self.on_progress(now);
        }
        self.serial += 1;
        self.in_flight += 1;
        self.segments.push_back(Segment {
            range,
            sent_at: now,
            serial: self.serial,
            resent: false,
            state: State::InFlight,
        });
    }

    /// The next lost segment, which the caller sends again.
    pub(super) fn next_lost(&mut self, now: Instant) -> Option<Range<u64>> {
        if self.lost == 0 {
            return None;
        }
        let first = self.segments.partition_point(|segment| segment.range.start < self.resend_from);
        let index = first + self.segments.range(first..).position(|segment| segment.state == State::Lost)?;
        (self.resend_from, self.may_resend) = (self.segments[index].range.end, false);
        Some(self.resend(now, index))
    }

    fn resend(&mut self, now: Instant, index: usize) -> Range<u64> {
        self.set_state(index, State::InFlight);
        self.serial += 1;
        let segment = &mut self.segments[index];
        (segment.sent_at, segment.serial, segment.resent) = (now, self.serial, true);
        segment.range.clone()
    }

    fn set_state(&mut self, index: usize, state: State) {
        let old = std::mem::replace(&mut self.segments[index].state, state);
        self.in_flight =
            self.in_flight + usize::from(state == State::InFlight) - usize::from(old == State::InFlight);
        self.lost = self.lost + usize::from(state == State::Lost) - usize::from(old == State::Lost);
        if state == State::Lost {
            self.resend_from = self.resend_from.min(self.segments[index].range.start);
        }
    }

    /// Takes in an acknowledgement of all before `cumulative`, and of the `selective` ranges.
    pub(super) fn on_ack(
        &mut self,
        now: Instant,
        cumulative: u64,
        selective: impl Iterator<Item = Range<u64>>,
    ) {
        let (before, mut delivered, mut sample) = (self.newest, 0, None);
        for block in std::iter::once(0..cumulative).chain(selective) {
            let first = self.segments.partition_point(|segment| segment.range.start < block.start);
            let end = self.segments.partition_point(|segment| segment.range.end <= block.end);
            for index in first..end {
                let Segment { sent_at, serial, resent, state, .. } = self.segments[index];
                if state == State::Delivered {
                    continue;
                }
                self.set_state(index, State::Delivered);
                delivered += 1;
                let mut rtt = now - sent_at;
                if !resent {
                    sample = Some(rtt);
                    if serial < before.serial {
                        self.reordering = self.reordering.max(rtt.saturating_sub(before.rtt) * 2);
                    }
                } else if let Some(known) = self.rtt {
                    // Too soon for the copy, so the original has come, and tells nothing of later segments.
                    if rtt < known.min {
                        continue;
                    }
                    rtt = rtt.max(known.smoothed);
                }
                if serial > self.newest.serial {
                    self.newest = Newest { serial, sent_at, rtt };
                }
            }
        }
        while let Some(first) = self.segments.front_mut().filter(|first| first.range.start < cumulative) {
            if first.range.end > cumulative {
                first.range.start = cumulative;
                break;
            }
            self.segments.pop_front();
        }
        if delivered == 0 {
            return;
        }
        match sample {
            Some(sample) => self.on_rtt(sample),
            None if self.probes > 0 => self.held_wait = MAX_WAIT.min(self.first_wait() * HELD_WAIT_GROWTH),
            None => {}
        }
        self.on_progress(now);
        self.find_losses(now);
        if self.window_was_full && self.newest.serial > self.recovery_serial {
            self.cubic.on_delivered(now, delivered, self.rtt.map_or(Duration::ZERO, |rtt| rtt.smoothed));
        }
    }

    fn on_progress(&mut self, now: Instant) {
        (self.progress_at, self.probed_at, self.probes) = (now, now, 0);
    }

    fn on_rtt(&mut self, sample: Duration) {
        self.held_wait = Duration::ZERO;
        self.rtt = Some(match self.rtt {
            None => Rtt { smoothed: sample, variation: sample / 2, min: sample },
            Some(Rtt { smoothed, variation, min }) => Rtt {
                smoothed: (smoothed * 7 + sample) / 8,
                variation: (variation * 3 + smoothed.abs_diff(sample)) / 4,
                min: min.min(sample),
            },
        });
    }

    /// A segment is lost once a later transmission has arrived, and time enough has passed for its own.
    fn find_losses(&mut self, now: Instant) {
        let leeway = self
            .rtt
            .map_or(Duration::ZERO, |rtt| self.reordering.clamp(rtt.min / 4, rtt.smoothed.max(rtt.min)));
        (self.loss_at, self.may_resend) = (None, true);
        let mut gaps = 0;
        for index in 0..self.segments.len() {
            let Segment { sent_at, serial, resent, state, .. } = self.segments[index];
            if serial > self.newest.serial && !resent {
                // First transmissions are in order, so all the rest are newer still.
                break;
            }
            let follows_gap = index > 0 && self.segments[index - 1].state != State::Delivered;
            gaps += usize::from(follows_gap && state == State::Delivered);
            if serial > self.newest.serial || state != State::InFlight {
                continue;
            }
            let due = sent_at.min(self.newest.sent_at) + self.newest.rtt + leeway;
            if due > now {
                self.loss_at = Some(self.loss_at.map_or(due, |other| other.min(due)));
            } else {
                self.lose(index);
            }
        }
        if gaps >= RECEIVER_GAPS && self.lost > 0 {
            // What is lost from now until the gaps close is no news of congestion.
            self.recovery_serial = self.serial;
        }
    }

    fn lose(&mut self, index: usize) {
        if self.segments[index].serial > self.recovery_serial {
            self.recovery_serial = self.serial;
            self.cubic.on_loss();
        }
        self.set_state(index, State::Lost);
    }

    /// How long the first probe after progress waits.
    fn first_wait(&self) -> Duration {
        let expected = |rtt: Rtt| rtt.smoothed + MIN_MARGIN.max(rtt.variation * 4).max(rtt.smoothed / 2);
        self.rtt.map_or(FIRST_WAIT, expected).max(self.held_wait)
    }

    fn probe_at(&self) -> Option<Instant> {
        let base = self.first_wait();
        let silence = self.probed_at - self.progress_at;
        let limit = if silence < EAGER_FOR { EAGER_WAIT } else { MAX_WAIT.min(silence / 4) };
        (!self.segments.is_empty()).then(|| self.probed_at + base.max(silence.min(limit)))
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.loss_at.or_else(|| self.probe_at())
    }

    /// Runs the timers. Returns a segment to send as a probe, whatever the window.
    pub(super) fn tick(&mut self, now: Instant) -> Option<Range<u64>> {
        if self.loss_at.is_some_and(|due| due <= now) {
            self.find_losses(now);
        }
        if self.loss_at.is_some() || self.probe_at()? > now {
            return None;
        }
        self.probed_at = now;
        self.probes += 1;
        // The answer to the last segment shows all the gaps before it, and costs nothing if there are none.
        // Where a gap is known already, the first segment does that as well, and is surely wanted.
        if self.probes <= PROBES_BEFORE_TIMEOUT {
            let has_gap = self.in_flight < self.segments.len() && self.segments[0].state != State::Delivered;
            return Some(self.resend(now, if has_gap { 0 } else { self.segments.len() - 1 }));
        }
        // This also serves a receiver that sends no selective acknowledgements, or has gone back on them.
        if self.probes == PROBES_BEFORE_TIMEOUT + 1 {
            self.cubic.on_loss();
        }
        self.cubic.restart();
        self.recovery_serial = self.serial;
        (0..self.segments.len()).for_each(|index| self.set_state(index, State::Lost));
        None
    }
}
