//! DumbNet on a virtual clock.
//!
//! The simulator drives the very switch, agent and controller code that the daemons do, and plays
//! the cables itself. It reads no clock and opens no socket, so a seed fixes every event.
//!
//! This crate serves the `dumbnet` program, whose commands are the interface to rely on.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod atlas;
pub mod experiments;
pub mod flow;
mod launch;
mod packet;
mod primes;

pub use launch::{agent_config, blueprint, limits, shaping};
pub use packet::{Fabric, Fault, Noise, Options, Received, Report, Violation, run, run_on};
pub use primes::{Fields, Sizes, Spread, primes, sizes, spare_primes};
