//! A route: a cached path, with its header ready to send and what is known of its health.

use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::{End, Path};

use super::liveness::Liveness;

/// One of the PathTable's paths to a destination.
#[derive(Clone, Debug)]
pub struct Route {
    pub(super) id: u32,
    pub(super) path: Path,
    /// The frame up to its payload, without a priority tag.
    pub(super) header: Vec<u8>,
    pub(super) cost: u64,
    /// A port on it that is believed to be down.
    pub(super) fault: Option<End>,
    pub(super) liveness: Liveness,
    pub(super) last_used: Option<Instant>,
    pub(super) packets: u64,
}

impl Route {
    /// The switches and ports that it crosses.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its links between switches. A link that flaps counts as thousands.
    pub fn cost(&self) -> u64 {
        self.cost
    }

    /// Whether flows keep off it, because it is down or silent.
    pub(super) fn is_benched(&self) -> bool {
        self.fault.is_some() || self.liveness.is_silent()
    }
}
