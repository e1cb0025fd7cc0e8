//! The programs that every host has built in. Each is a state machine over
//! [`Sockets`](crate::front::Sockets), polled on every turn of the daemon.

pub(crate) mod http;
pub(crate) mod iperf;
pub(crate) mod ping;
#[cfg(test)]
mod tests;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use dumbnet_stack::time::Duration;

/// Why a ping or an iperf3 test did not run.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{name} must be from {} to {}, not {value}", range.start(), range.end())]
    Range { name: &'static str, value: f64, range: RangeInclusive<f64> },
    #[error("`to` must be the address of one host, not {0}")]
    Destination(IpAddr),
    #[error("cannot open a socket: {0}")]
    Socket(#[from] io::Error),
    #[error("the iperf3 test with {server} failed: {source}")]
    Iperf { server: SocketAddr, source: iperf::Error },
}

fn check(name: &'static str, value: f64, range: RangeInclusive<f64>) -> Result<(), Error> {
    if range.contains(&value) { Ok(()) } else { Err(Error::Range { name, value, range }) }
}

/// A time of up to a day, given in milliseconds.
fn milliseconds(name: &'static str, value: f64) -> Result<Duration, Error> {
    check(name, value, 0.0..=86_400_000.0).map(|()| Duration::from_secs_f64(value / 1000.0))
}

fn check_destination(to: IpAddr) -> Result<(), Error> {
    if to.is_unspecified() || to.is_multicast() { Err(Error::Destination(to)) } else { Ok(()) }
}
