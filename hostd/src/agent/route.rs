//! A route: a cached path, with its header ready to send and what is known of its state.

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::fabric::{End, Path};

use super::congestion::Congestion;
use super::encoding::Written;
use super::liveness::Liveness;
use super::meter::Meter;

/// One of the PathTable's paths to a destination.
#[derive(Clone, Debug)]
pub struct Route {
    pub(super) id: u32,
    pub(super) path: Path,
    pub(super) written: Written,
    pub(super) cost: u64,
    pub(super) capacity_kbps: u32,
    pub(super) fair_kbps: f64,
    pub(super) split: f64,
    /// A port on it that is believed to be down.
    pub(super) fault: Option<End>,
    pub(super) liveness: Liveness,
    pub(super) congestion: Congestion,
    /// What this host sends on it, while congestion is measured.
    pub(super) own_rate: Meter,
    pub(super) last_used: Option<Instant>,
    pub(super) packets: u64,
}

impl Route {
    pub(super) fn new(id: u32, path: Path) -> Route {
        Route {
            id,
            path,
            written: Written::default(),
            cost: 0,
            capacity_kbps: 0,
            fair_kbps: 0.0,
            split: 0.0,
            fault: None,
            liveness: Liveness::default(),
            congestion: Congestion::default(),
            own_rate: Meter::default(),
            last_used: None,
            packets: 0,
        }
    }

    /// The switches and ports that it crosses.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its links between switches. A link that flaps counts as thousands.
    pub fn cost(&self) -> u64 {
        self.cost
    }

    /// The speed of its slowest cable, from the switches' stamps. No limit counts as 100 Gbit/s.
    pub fn capacity_kbps(&self) -> u32 {
        self.capacity_kbps
    }

    /// What it adds to the shortest routes together: the least of its links' speeds, each divided
    /// among the shortest routes that share it. Zero for a longer route.
    pub fn fair_kbps(&self) -> f64 {
        self.fair_kbps
    }

    /// Its share of the traffic by oblivious routing, from 0 to 1. Needs [`Needs::splits`](super::routing::Needs).
    pub fn split(&self) -> f64 {
        self.split
    }

    /// The share of recent gauges that came back with the congestion mark, from 0 to 1.
    /// Needs [`Needs::congestion`](super::routing::Needs).
    pub fn marks(&self) -> f64 {
        self.congestion.marks
    }

    /// How much longer recent gauges took, one way, than the quickest ever on this route.
    /// Needs [`Needs::congestion`](super::routing::Needs).
    pub fn delay(&self) -> Duration {
        self.congestion.delay
    }

    /// The same for the latest gauge alone.
    pub fn latest_delay(&self) -> Duration {
        self.congestion.latest_delay
    }

    /// The queue that a packet may meet. One reading is enough to show that a flow has just moved there.
    pub(super) fn queue(&self) -> Duration {
        self.congestion.delay.max(self.congestion.latest_delay)
    }

    /// Whether flows keep off it, because it is down or silent.
    pub(super) fn is_benched(&self) -> bool {
        self.fault.is_some() || self.liveness.is_silent()
    }
}
