//! A client and a server that speak iperf3's protocol.
//!
//! A test has one TCP connection for control. The client opens it with a cookie, the server steps both
//! through the [`control::State`]s, and parameters and results cross as JSON. The data streams go to
//! the same port: TCP ones begin with the cookie, and UDP ones with a greeting that is answered.

mod client;
mod control;
mod server;
mod streams;

use std::io;

pub(crate) use client::Client;
use dumbnet_stack::time::Duration;
pub(crate) use server::Server;

/// iperf3's own limit.
const MAX_STREAMS: usize = 128;

/// How long either side waits for the other's next step, the test itself aside.
const PATIENCE: Duration = Duration::from_secs(30);

/// Why a test ended early.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("the other side closed the connection")]
    Closed,
    #[error("the other side has stopped answering")]
    Silent,
    #[error("the server is busy with another test; try again later")]
    Busy,
    #[error("the other side gave up")]
    Terminated,
    #[error("the other side does not speak iperf3: {0}")]
    Protocol(String),
}
