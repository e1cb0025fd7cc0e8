//! DumbNet's control plane: the topology graph, discovery, path graphs, monitoring and replication.
//!
//! Nothing here does I/O or reads a clock. Messages and the time go in, and frames and the next
//! deadline come out. Nor does it know of topology files: all that it knows, probes told it.
//!
//! This crate serves `dumbnet-hostd`, which exports the parts that applications may rely on.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod alarms;
mod controller;
mod discovery;
mod limits;
mod monitor;
mod outbox;
mod pace;
pub mod paths;
pub mod residue;
mod survey;
pub mod traffic;
mod view;

pub use alarms::Alarms;
pub use controller::{Config, Controller, Discovered, Notice};
pub use discovery::{Blueprint, FarEnd, Method, Mismatch, Seeker};
pub use limits::Limits;
pub use outbox::{Envelope, Outbox, Parts};
pub use pace::{Budget, Patience};
pub use view::{Cable, MAX_SWITCHES, View};
