//! Measuring congestion on each path, for policies that want to know.
//!
//! A flow's own packets say nothing of the paths that it is not on. So while a destination has
//! traffic, a small gauge goes down each of its shortest routes, in the same queue as data. The
//! receiving agent echoes whether a switch marked it, and when it arrived.

use std::collections::VecDeque;

use dumbnet_ctrl::{Budget, Envelope, Outbox};
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::message::{Address, Message, Reading, Token};
use dumbnet_stack::wire::{Mac, Priority};

use super::{Agent, Io};

/// The gauges that one host sends, whatever the number of its destinations.
const GAUGES_PER_SECOND: u32 = 200;

/// A destination gets its next gauges only after this many packets, so mice cost none.
pub(super) const PACKETS_PER_GAUGING: u32 = 16;

/// How much of the running averages one reading makes up.
const WEIGHT: f64 = 0.3;

/// With this many gauges unanswered the queue is full, and is dropping what it would have marked.
const MAX_UNANSWERED: u8 = 8;

/// Readings this old are of traffic that has gone.
const READINGS_LAST: Duration = Duration::from_secs(2);

/// The recent readings of one route.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Congestion {
    pub(super) marks: f64,
    pub(super) delay: Duration,
    pub(super) latest_delay: Duration,
    /// The least time that a gauge has taken, by the two hosts' clocks.
    quickest: Option<i128>,
    unanswered: u8,
    gauged: Instant,
}

impl Congestion {
    /// What gauges come to read on a route whose queue stays as it is.
    pub(super) fn steady(queue: Duration) -> Congestion {
        Congestion {
            marks: f64::from(!queue.is_zero()),
            delay: queue,
            latest_delay: queue,
            ..Congestion::default()
        }
    }

    fn gauge_sent(&mut self, now: Instant) {
        if now - self.gauged > READINGS_LAST {
            *self = Congestion { quickest: self.quickest, ..Congestion::default() };
        }
        (self.gauged, self.unanswered) = (now, self.unanswered.saturating_add(1));
        if self.unanswered > MAX_UNANSWERED {
            self.marks += WEIGHT * (1.0 - self.marks);
        }
    }

    fn read(&mut self, reading: Reading) {
        // The two clocks differ by an unknown amount, which the quickest gauge has too.
        let one_way = i128::from(reading.arrived.as_nanos()) - i128::from(reading.token.sent.as_nanos());
        let quickest = *self.quickest.insert(self.quickest.map_or(one_way, |known| known.min(one_way)));
        self.latest_delay = Duration::from_nanos(u64::try_from(one_way - quickest).unwrap_or(u64::MAX));
        self.marks += WEIGHT * (f64::from(reading.marked) - self.marks);
        self.delay = self.delay.mul_f64(1.0 - WEIGHT) + self.latest_delay.mul_f64(WEIGHT);
        self.unanswered = 0;
    }
}

/// The destinations that wait for their gauges.
#[derive(Debug)]
pub(super) struct Gauges {
    pub(super) waiting: VecDeque<Mac>,
    budget: Budget,
}

impl Gauges {
    pub(super) fn new() -> Gauges {
        Gauges { waiting: VecDeque::new(), budget: Budget::new(GAUGES_PER_SECOND, 0) }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.waiting.front().map(|_| self.budget.ready_at())
    }
}

impl Agent {
    pub(super) fn send_gauges(&mut self, now: Instant, io: &mut impl Io) {
        let mut out =
            Outbox::new(Envelope { priority: Some(Priority::default()), ..self.planner.envelope }, io);
        while self.gauges.deadline().is_some_and(|at| at <= now)
            && let Some(mac) = self.gauges.waiting.pop_front()
        {
            let Some(entry) = self.table.get(Address::Mac(mac)) else { continue };
            entry.since_gauged = 0;
            let shortest = entry.shortest();
            for route in &mut entry.routes[..shortest] {
                let gauge = Message::Gauge(Token { sent: now, path: route.id }, route.path.way_back());
                out.send_along(&route.path, mac, &gauge);
                route.congestion.gauge_sent(now);
            }
            self.gauges.budget.spend(now, shortest);
        }
        self.journal.counters.control_sent += out.sent;
    }

    pub(super) fn take_reading(&mut self, sender: Mac, reading: Reading) {
        let Some(entry) = self.table.get(Address::Mac(sender)) else { return };
        if let Some(route) = entry.routes.iter_mut().find(|route| route.id == reading.token.path) {
            route.congestion.read(reading);
        }
    }
}
