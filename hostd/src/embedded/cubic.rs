//! The congestion window of RFC 9438, in segments.

use dumbnet_stack::time::{Duration, Instant};

const INITIAL_WINDOW: f64 = 10.0;
const MIN_WINDOW: f64 = 2.0;
const BETA: f64 = 0.7;
const C: f64 = 0.4;
/// The slope at which Reno, backing off by `BETA`, would take its usual share.
const ALPHA: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);

#[derive(Debug)]
pub(super) struct Cubic {
    window: f64,
    slow_start_until: f64,
    /// The window at the latest loss, where the curve flattens.
    plateau: f64,
    epoch: Option<Epoch>,
}

/// The growth since the latest loss.
#[derive(Debug)]
struct Epoch {
    start: Instant,
    seconds_to_plateau: f64,
    reno_window: f64,
}

impl Cubic {
    pub(super) fn new() -> Cubic {
        Cubic { window: INITIAL_WINDOW, slow_start_until: f64::INFINITY, plateau: 0.0, epoch: None }
    }

    #[allow(clippy::cast_possible_truncation, reason = "only whole segments are sent")]
    pub(super) fn window(&self) -> usize {
        self.window as usize
    }

    pub(super) fn on_delivered(&mut self, now: Instant, segments: usize, rtt: Duration) {
        let segments = segments as f64;
        if self.window < self.slow_start_until {
            self.window = (self.window + segments).min(self.slow_start_until);
            return;
        }
        self.plateau = if self.epoch.is_none() { self.plateau.max(self.window) } else { self.plateau };
        let epoch = self.epoch.get_or_insert_with(|| Epoch {
            start: now,
            seconds_to_plateau: ((self.plateau - self.window) / C).cbrt(),
            reno_window: self.window,
        });
        epoch.reno_window +=
            if epoch.reno_window < self.plateau { ALPHA } else { 1.0 } * segments / self.window;
        let past_plateau = (now - epoch.start + rtt).as_secs_f64() - epoch.seconds_to_plateau;
        let target = (self.plateau + C * past_plateau.powi(3)).clamp(self.window, 1.5 * self.window);
        self.window = epoch.reno_window.max(self.window + (target - self.window) * segments / self.window);
    }

    pub(super) fn on_loss(&mut self) {
        if self.slow_start_until.is_infinite() {
            // The window has gone on doubling for the round trip that the news took.
            self.window /= 2.0;
        }
        // A flow that loses ground yields a little more, so that newcomers get their share sooner.
        self.plateau =
            if self.window < self.plateau { self.window * (1.0 + BETA) / 2.0 } else { self.window };
        self.window = (self.window * BETA).max(MIN_WINDOW);
        self.slow_start_until = self.window;
        self.epoch = None;
    }

    /// Starts slowly again, toward the window that the latest loss left.
    pub(super) fn restart(&mut self) {
        self.window = MIN_WINDOW;
        self.epoch = None;
    }
}
