//! A host that knows no controller probes, slowly, until one has found it (DumbNet 3.3).
//!
//! It runs the controller's own search, but each host that it meets passes its whereabouts on to
//! the controller. Most hosts never start: the controller's probes reach them first.

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::fabric::Identity;
use dumbnet_stack::wire::message::Probe;
use dumbnet_stack::wire::{Port, Stamp};

use super::probes::{Prober, read_probe};
use super::{Discovery, Method};
use crate::survey::Survey;
use crate::{Budget, Outbox};

const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);

/// Every host of a large lab may be seeking at once, so each gets few hops a second.
const HOPS_PER_SECOND: u32 = 50;
const HOPS_AT_ONCE: u32 = 200;

/// One host's search for a controller.
#[derive(Debug)]
pub struct Seeker {
    me: Identity,
    ports: u8,
    prober: Prober,
    search: Option<Box<(Survey, Discovery)>>,
    wake_at: Instant,
    pause: Duration,
}

impl Seeker {
    /// A search that starts after a short pause.
    pub fn new(now: Instant, me: Identity, ports: u8, method: Method, max_ports: u8) -> Seeker {
        let prober = Prober { method, max_ports, seeking: true, version: None };
        Seeker { me, ports, prober, search: None, wake_at: now + FIRST_PAUSE, pause: FIRST_PAUSE }
    }

    /// One of the search's probes came back on `port`.
    pub fn receive(&mut self, now: Instant, port: Port, probe: Probe, stamps: &[Stamp]) {
        let Some((survey, discovery)) = self.search.as_deref_mut() else { return };
        survey.patience.observe(now, probe.sent);
        for change in read_probe(survey, port, probe.question, stamps) {
            survey.learn(&change);
        }
        discovery.heard(now, survey, probe.question);
        self.wake_at = now;
    }

    /// Sends the probes that are due.
    pub fn tick(&mut self, now: Instant, out: &mut Outbox<'_>) {
        if now < self.wake_at {
            return;
        }
        let (survey, discovery) = &mut **self.search.get_or_insert_with(|| {
            let budget = Budget::new(HOPS_PER_SECOND, HOPS_AT_ONCE);
            Box::new((Survey::new(self.me), Discovery::new(self.prober, self.ports, None, Some(budget))))
        });
        discovery.advance(now, survey, |_| true, false, out);
        self.wake_at = discovery.deadline().unwrap_or_else(|| now + self.pause);
        if discovery.is_idle() {
            self.search = None;
            self.pause = LONGEST_PAUSE.min(self.pause * 2);
        }
    }

    /// When [`Seeker::tick`] next has work.
    pub fn deadline(&self) -> Instant {
        self.wake_at
    }
}
