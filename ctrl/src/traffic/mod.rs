//! Traffic engineering that needs the whole fabric in view, after DevoFlow.

mod best_fit;
mod elephants;
mod oblivious;

pub use best_fit::{Demand, best_fit};
pub use elephants::Scheduler;
pub use oblivious::{MAX_CONSTRAINTS, Splits};

use dumbnet_stack::wire::fabric::End;

use crate::{Cable, View};

/// What a port with no set speed counts as beside those that have one: 100 Gbit/s.
pub const UNLIMITED_KBPS: u32 = 100_000_000;

/// The rate at which the switch port `end` can send, in kbit/s.
pub fn capacity_kbps(view: &View, end: End) -> u32 {
    let speed = match view.cable(end) {
        Some(Cable::Link(link)) => link.speeds_kbps[0],
        Some(Cable::Host(_, cable)) => cable.speed_kbps,
        None => 0,
    };
    if speed == 0 { UNLIMITED_KBPS } else { speed }
}
