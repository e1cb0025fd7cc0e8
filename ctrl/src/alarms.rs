//! What a host remembers of alarms: enough to tell news from copies, and to damp a flapping link.

use std::collections::VecDeque;

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::Alarm;
use dumbnet_stack::wire::fabric::End;
use rustc_hash::FxHashMap;

/// Copies of an alarm come within this time. After it, a lower count means that the switch restarted.
const COPIES_END: Duration = Duration::from_secs(2);

/// A link is damped while it has failed more often than this within [`DAMPING_PERIOD`].
const TOLERATED_FAILURES: usize = 10;
const DAMPING_PERIOD: Duration = Duration::from_secs(60);

/// Alarms about more ports than this within one damping period are ignored.
const MAX_PORTS: usize = 1 << 14;

/// The recent alarms of each switch port.
#[derive(Debug, Default)]
pub struct Alarms {
    ports: FxHashMap<End, History>,
    /// The damped ports, and until when.
    damped: FxHashMap<End, Instant>,
}

#[derive(Debug)]
struct History {
    changes: u16,
    heard: Instant,
    failures: VecDeque<Instant>,
}

impl Alarms {
    /// Records `alarm`, and returns whether it is news.
    pub fn hear(&mut self, now: Instant, alarm: &Alarm) -> bool {
        let end = End { switch: alarm.switch, port: alarm.port };
        if let Some(known) = self.ports.get(&end) {
            let is_later = alarm.changes.wrapping_sub(known.changes).cast_signed() > 0;
            if !is_later && now - known.heard < COPIES_END {
                return false;
            }
        } else if self.ports.len() >= MAX_PORTS {
            self.ports.retain(|_, history| now - history.heard < DAMPING_PERIOD);
            if self.ports.len() >= MAX_PORTS {
                return false;
            }
        }
        let history =
            self.ports.entry(end).or_insert(History { changes: 0, heard: now, failures: VecDeque::new() });
        (history.changes, history.heard) = (alarm.changes, now);
        if !alarm.up {
            history.failures.push_back(now);
            if history.failures.len() > TOLERATED_FAILURES
                && let Some(oldest) = history.failures.pop_front()
                && now - oldest < DAMPING_PERIOD
            {
                self.damped.insert(end, oldest + DAMPING_PERIOD);
            }
        }
        true
    }

    /// Whether the link at `end` should be used only where it is the only way.
    pub fn is_damped(&self, end: End) -> bool {
        self.damped.contains_key(&end)
    }

    /// When the next damping ends.
    pub fn deadline(&self) -> Option<Instant> {
        self.damped.values().copied().min()
    }

    /// Ends the dampings that have run out, and returns whether there were any.
    pub fn tick(&mut self, now: Instant) -> bool {
        let before = self.damped.len();
        self.damped.retain(|_, until| *until > now);
        self.damped.len() < before
    }
}
