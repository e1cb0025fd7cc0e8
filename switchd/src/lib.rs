//! DumbNet's stateless switch.
//!
//! A switch learns nothing. It knows its ID and primes and, for each port, the carrier and the
//! speed. It must never know an address, a flow or a neighbour.
//!
//! [`forward()`] is all of forwarding. [`Switch`] adds the alarms and the counters, still without
//! I/O, and [`run`] puts one on real cables.

mod alarms;
mod daemon;
mod dropped;
mod forward;
#[doc(hidden)]
pub mod gateware;
mod ports;
mod switch;
#[cfg(test)]
mod tests;

pub use daemon::{Args, Error, run, serve};
pub use dropped::Dropped;
pub use forward::{Verdict, forward};
pub use ports::Ports;
pub use switch::{Config, Datapath, Switch};
