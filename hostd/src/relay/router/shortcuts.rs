//! A router's side of the cross-subnet shortcut (DumbNet 6.3).
//!
//! The leg by which a packet leaves knows where its destination is, and tells the leg by which it
//! came. That one tells the sender, whose controller looks for a path that needs no router.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::fabric::Host;
use dumbnet_stack::wire::message::Message;

/// A flow that stays with the router is offered the shortcut this often, in case a way has opened.
const PAUSE: Duration = Duration::from_secs(1);
const MAX_PAIRS: usize = 4096;

/// No IP packet starts with this byte, so the backplane can carry both.
const MARK: u8 = 0;

/// Tells `sender` where one of its destinations is.
#[derive(Debug)]
pub(super) struct Offer {
    pub(super) sender: Ipv4Addr,
    pub(super) destination: Host,
}

impl Offer {
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let message = Message::Shortcut(self.destination.clone());
        [&[MARK][..], &self.sender.octets(), &message.to_body()].concat()
    }

    pub(super) fn parse(bytes: &[u8]) -> Option<Offer> {
        let (&sender, body) = bytes.strip_prefix(&[MARK])?.split_first_chunk::<4>()?;
        match Message::from_body(body) {
            Ok(Message::Shortcut(destination)) => Some(Offer { sender: sender.into(), destination }),
            _ => None,
        }
    }
}

/// When each sender was last told of each destination.
#[derive(Debug, Default)]
pub(super) struct Offered(BTreeMap<[Ipv4Addr; 2], Instant>);

impl Offered {
    pub(super) fn is_due(&self, now: Instant, pair: [Ipv4Addr; 2]) -> bool {
        self.0.get(&pair).is_none_or(|&told| now - told >= PAUSE)
    }

    pub(super) fn note(&mut self, now: Instant, pair: [Ipv4Addr; 2]) {
        if self.0.len() == MAX_PAIRS {
            self.0.pop_first();
        }
        self.0.insert(pair, now);
    }
}
