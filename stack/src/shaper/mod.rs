//! One direction of an imperfect cable: priority queues, then a rate, then a delay.
//!
//! A [`Shaper`] does no I/O and reads no clock, so that daemons and simulators can drive it alike.

mod queues;
mod settings;
#[cfg(test)]
mod tests;

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use self::queues::{Queue, Queues, Timed};
pub use self::settings::{InvalidShaping, Shaping};
#[cfg(feature = "std")]
pub(crate) use self::{queues::class_of, settings::Time, settings::parse_time};
use crate::time::{Duration, Instant};
use crate::wire::{Header, MTU, Priority};

const FULL_FRAME: usize = Header::MIN_LEN + MTU;

/// By default a queue holds what the rate sends in this time, or in a round trip if that is longer.
const QUEUE_TIME: Duration = Duration::from_millis(50);
/// ... but never less than two of TCP's largest bursts.
const MIN_QUEUE_BYTES: usize = 100 * FULL_FRAME;

/// A queue is long, and marks its frames, above what the rate sends in this time.
const MARK_TIME: Duration = Duration::from_millis(5);
/// ... but a few frames are never a long queue.
const MIN_MARK_BYTES: usize = 16 * FULL_FRAME;

/// The most that one direction of a cable holds, waiting and in flight: a second at 1 Gbit/s.
const MAX_HELD_BYTES: usize = 128 << 20;

/// How many empty buffers an idle cable keeps for the next burst.
const IDLE_BUFFERS: usize = 256;

/// Why a [`Shaper`] did not take a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// The cable's random loss struck.
    Lost,
    /// The frame's queue is full.
    QueueFull,
}

/// Holds frames until they would have reached the far end of the cable.
pub struct Shaper {
    shaping: Shaping,
    random: Pcg32,
    waiting: Queues,
    /// When the last bit of the latest frame leaves the port.
    busy_until: Instant,
    /// The part of a nanosecond that `busy_until` lacks, times the rate.
    remainder: u64,
    /// Frames on the cable, with their times of arrival.
    in_flight: VecDeque<Timed>,
    held_bytes: usize,
    spare: Vec<Vec<u8>>,
    marked: u64,
}

impl Shaper {
    /// An empty cable. The seed fixes its loss and jitter.
    pub fn new(shaping: Shaping, seed: u64) -> Shaper {
        Shaper {
            shaping,
            random: Pcg32::seed_from_u64(seed),
            waiting: Queues::default(),
            busy_until: Instant::ZERO,
            remainder: 0,
            in_flight: VecDeque::new(),
            held_bytes: 0,
            spare: Vec::new(),
            marked: 0,
        }
    }

    /// Changes the settings from `now` on. Frames that are waiting or in flight stay.
    pub fn reshape(&mut self, now: Instant, shaping: Shaping) {
        self.serialise(now);
        self.shaping = shaping;
        self.remainder = 0;
        // A new rate holds from now, not from when the old one would have sent what waits.
        self.busy_until = self.busy_until.max(now);
    }

    /// Takes a frame, made of `parts`, that the port sends at `now`.
    pub fn enqueue(&mut self, now: Instant, parts: &[&[u8]]) -> Result<(), Refusal> {
        if self.shaping.loss_percent > 0.0 && self.random.random::<f64>() * 100.0 < self.shaping.loss_percent
        {
            return Err(Refusal::Lost);
        }
        // What left before now must not be overtaken, nor count against the limit.
        self.serialise(now);
        let mut frame = self.spare.pop().unwrap_or_default();
        frame.clear();
        frame.reserve_exact(parts.iter().map(|part| part.len()).sum());
        parts.iter().for_each(|part| frame.extend_from_slice(part));

        let queue = self.waiting.of(&frame);
        if is_full(&self.shaping, queue) || self.held_bytes + frame.capacity() > MAX_HELD_BYTES {
            self.spare.push(frame);
            return Err(Refusal::QueueFull);
        }
        self.held_bytes += frame.capacity();
        queue.push(Timed { time: now, frame });
        self.serialise(now);
        Ok(())
    }

    /// Hands `deliver` every frame that has reached the far end by `now`, in order.
    pub fn release(&mut self, now: Instant, mut deliver: impl FnMut(&[u8])) {
        self.serialise(now);
        while self.in_flight.front().is_some_and(|next| next.time <= now) {
            let Some(Timed { frame, .. }) = self.in_flight.pop_front() else { break };
            deliver(&frame);
            self.held_bytes -= frame.capacity();
            self.spare.push(frame);
        }
        if self.is_empty() {
            self.spare.truncate(IDLE_BUFFERS);
        }
    }

    /// When to call [`Shaper::release`] next, if any frame is held.
    pub fn deadline(&self) -> Option<Instant> {
        // No frame that waits can arrive before one in flight, and `serialise` catches up exactly.
        let arrival = self.in_flight.front().map(|next| next.time);
        arrival.or((!self.waiting.is_empty()).then_some(self.busy_until))
    }

    /// Loses every frame that is held, as a cut does, and tells how many there were.
    pub fn clear(&mut self) -> u64 {
        let waiting = core::iter::from_fn(|| self.waiting.pop().map(drop)).count();
        let lost = waiting + self.in_flight.drain(..).count();
        self.held_bytes = 0;
        self.busy_until = Instant::ZERO;
        lost as u64
    }

    /// Whether no frame is held.
    pub fn is_empty(&self) -> bool {
        self.in_flight.is_empty() && self.waiting.is_empty()
    }

    /// How many frames have got the congestion mark here.
    pub fn marked(&self) -> u64 {
        self.marked
    }

    /// Puts on the cable every frame whose turn came by `now`, at the time when it came. So a
    /// driver that wakes late loses none of the rate.
    fn serialise(&mut self, now: Instant) {
        while self.busy_until <= now {
            let Some((Timed { time, mut frame }, queue)) = self.waiting.pop() else { break };
            if is_long(&self.shaping, queue) && Priority::mark_congested(&mut frame) {
                self.marked += 1;
            }
            self.busy_until = self.busy_until.max(time) + self.sending_time(frame.len());
            let arrival = self.busy_until + self.flight_time();
            let time = self.in_flight.back().map_or(arrival, |ahead| arrival.max(ahead.time));
            self.in_flight.push_back(Timed { time, frame });
        }
    }

    fn sending_time(&mut self, bytes: usize) -> Duration {
        let Some(rate) = self.shaping.rate_bps.filter(|&rate| rate > 0) else { return Duration::ZERO };
        let bit_nanos = (bytes as u64).saturating_mul(8_000_000_000).saturating_add(self.remainder);
        self.remainder = bit_nanos % rate;
        Duration::from_nanos(bit_nanos / rate)
    }

    fn flight_time(&mut self) -> Duration {
        let Shaping { delay, jitter, .. } = self.shaping;
        if jitter.is_zero() {
            return delay;
        }
        self.random.random_range(delay.saturating_sub(jitter)..=delay.saturating_add(jitter))
    }
}

/// How many bytes the rate sends in `time`.
fn bytes_in(shaping: &Shaping, time: Duration) -> usize {
    let bytes = |rate: u64| (rate / 8000).saturating_mul(u64::try_from(time.as_millis()).unwrap_or(u64::MAX));
    shaping.rate_bps.and_then(|rate| usize::try_from(bytes(rate)).ok()).unwrap_or(usize::MAX)
}

fn is_full(shaping: &Shaping, queue: &Queue) -> bool {
    match shaping.max_queue_size {
        Some(frames) => queue.len() >= frames as usize,
        None => {
            let time = QUEUE_TIME.max(shaping.delay.saturating_mul(2));
            queue.bytes() >= bytes_in(shaping, time).max(MIN_QUEUE_BYTES)
        }
    }
}

fn is_long(shaping: &Shaping, queue: &Queue) -> bool {
    // A short queue has to mark before it drops.
    let half_full = shaping.max_queue_size.is_some_and(|frames| queue.len() * 2 >= frames as usize);
    half_full || queue.bytes() >= bytes_in(shaping, MARK_TIME).max(MIN_MARK_BYTES)
}
