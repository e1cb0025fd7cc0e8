//! The fuzz targets that need this crate's private parts. Only `fuzz/` builds them.
//!
//! Each `check` takes a sequence of steps, and panics if a promise is broken.
#![allow(clippy::unwrap_used, reason = "a panic is how a target reports")]

pub mod apps;
pub mod embedded;
pub mod offload;
mod scripted;

use dumbnet_stack::wire::Mac;

use crate::front::Addresses;

/// A byte that says what happens, and the bytes that it happens with.
pub type Step<'a> = (u8, &'a [u8]);

/// The steps of a seed.
pub type Story = Vec<(u8, Vec<u8>)>;

fn host(number: u8) -> Addresses {
    Addresses {
        mtu: dumbnet_stack::wire::MTU,
        mac: Mac([2, 0, 0, 0, 0, number]),
        ipv4: [10, 0, 0, number].into(),
        prefix_len: 8,
        gateway: None,
    }
}

/// The first byte, or 0, and the rest.
fn first(bytes: &[u8]) -> (u8, &[u8]) {
    bytes.split_first().map_or((0, bytes), |(&first, rest)| (first, rest))
}
