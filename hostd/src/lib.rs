//! A DumbNet host: its [`agent`], its front ends, its apps, and the daemon that joins them.
//!
//! To make a program of your own a host, start at [`Host`].
//!
//! A host is told its own addresses and its cables. It must learn all else from the fabric, and knows
//! nothing of topology files or labs.

pub mod agent;
mod apps;
mod daemon;
mod edge;
mod embedded;
mod front;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod host;
#[doc(hidden)]
pub mod operator;
mod packet;
mod relay;
#[doc(hidden)]
pub mod tap;

pub use daemon::{Args, Error, run};
pub use host::{ARGUMENTS_VARIABLE, Host, TcpListener, TcpStream, UdpSocket};
