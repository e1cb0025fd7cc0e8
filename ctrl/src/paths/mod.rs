//! Finding and checking paths in a [`View`](crate::View).

mod k_shortest;
mod path_graph;
mod tree;
mod verify;

use dumbnet_stack::wire::fabric::{End, Path};

pub use k_shortest::{Distances, k_shortest};
pub(crate) use path_graph::widen;
pub use path_graph::{Detours, path_graph};
pub use tree::shortest;
pub(crate) use tree::{Tree, Walk, backup};
pub use verify::{Broken, Rule, verify};

/// What crossing a switch port costs on top of its hop, or none if the port must be avoided.
pub trait Tolls: Fn(End) -> Option<u32> {}

impl<F: Fn(End) -> Option<u32>> Tolls for F {}

/// Every port is free.
pub fn no_tolls(_: End) -> Option<u32> {
    Some(0)
}

/// A toll higher than the length of any path: pay it only where there is no other way.
pub const LAST_RESORT: u32 = 1 << 12;

/// The number of links on `path` plus its tolls.
pub fn cost(path: &Path, tolls: impl Tolls) -> Option<u64> {
    let links = path.hops.len().saturating_sub(1) as u64;
    path.ends().try_fold(links, |sum, end| Some(sum + u64::from(tolls(end)?)))
}

/// A number that looks random but depends only on `seed` and the port, to break ties with.
fn tie_break(seed: u64, end: End) -> u64 {
    // The finaliser of SplitMix64.
    let mut bits =
        seed ^ (end.switch.get() << 8 | u64::from(end.port.get())).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    (bits ^ bits >> 31) >> 48
}
