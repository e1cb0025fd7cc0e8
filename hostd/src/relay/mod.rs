//! Hosts that pass on traffic that is not their own: a router, and the agent of a guest machine.
//!
//! A relay stands between the agent and an embedded front end, which still serves the operator's pings
//! and tests. It may also have one cable of ordinary Ethernet, to the outside.

pub(crate) mod dhcp;
mod guest;
mod router;

use std::net::IpAddr;

use dumbnet_stack::drops::Drops;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::{Mac, Port};

pub(crate) use self::guest::Guest;
pub(crate) use self::router::{Backplane, Route, Router, Subnet};
use crate::front::{Dropped, Frame, FrontEnd, Uplink};

/// The port that the cable to the outside takes.
pub(crate) const OUTSIDE: Port = Port::MAX;

pub(crate) trait Relay {
    /// Looks at a frame from the fabric. Returns false to leave it to `front`.
    fn take(&mut self, frame: Frame, front: &dyn FrontEnd) -> bool;
    /// Looks at a packet from the front end. Returns false to leave it to the agent.
    fn take_own(&mut self, _head: &[u8], _tail: &[u8]) -> bool {
        false
    }
    /// Takes a frame from the cable to the outside.
    fn take_outside(&mut self, frame: &[u8]);
    /// Passes on all that it has taken.
    fn poll(&mut self, now: Instant, uplink: &mut dyn Uplink, front: &mut dyn FrontEnd);
    /// Hears the answer to an [`Uplink::resolve`].
    fn resolved(&mut self, now: Instant, ip: IpAddr, mac: Option<Mac>);
    /// When to poll again if nothing happens.
    fn deadline(&self) -> Option<Instant>;
    /// The frames that wait to go outside.
    fn outside(&mut self) -> &mut Queue;
    /// The packets that it has passed on.
    fn forwarded(&self) -> u64;
    fn drops(&self) -> &Drops<Dropped>;
}

/// Frames or packets in one buffer, so that a batch costs no allocation.
#[derive(Debug, Default)]
pub(crate) struct Queue {
    bytes: Vec<u8>,
    lengths: Vec<usize>,
}

impl Queue {
    pub(crate) fn push(&mut self, parts: &[&[u8]]) {
        parts.iter().for_each(|part| self.bytes.extend_from_slice(part));
        self.lengths.push(parts.iter().map(|part| part.len()).sum());
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.lengths.is_empty()
    }

    pub(crate) fn drain(&mut self, mut take: impl FnMut(&mut [u8])) {
        let mut start = 0;
        for length in self.lengths.drain(..) {
            take(&mut self.bytes[start..start + length]);
            start += length;
        }
        self.bytes.clear();
    }
}
