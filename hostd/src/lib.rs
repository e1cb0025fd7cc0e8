//! A DumbNet host: its [`agent`], its front ends, its apps, and the daemon that joins them.
//!
//! A host is told its own addresses and its cables. It must learn all else from the fabric, and knows
//! nothing of topology files or labs.

pub mod agent;
mod apps;
mod daemon;
mod edge;
mod embedded;
mod front;
#[doc(hidden)]
pub mod operator;
mod packet;
#[doc(hidden)]
pub mod tap;

pub use daemon::{Args, Error, run};
