//! The adapters between the agent, the ports and the front end, which know nothing of each other.

use std::net::{IpAddr, Ipv4Addr};

use dumbnet_stack::link::Links;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::Host;
use dumbnet_stack::wire::{EtherType, Mac, Port, Transmit};

use crate::agent::{Agent, Delivery, Io};
use crate::front::{Frame, FrontEnd, Uplink};
use crate::relay::Relay;

/// The agent's surroundings.
pub(super) struct Wires<'a> {
    pub(super) now: Instant,
    pub(super) links: &'a mut Links,
    /// None while the front end itself is calling. The agent delivers only what it receives.
    pub(super) front: Option<&'a mut dyn FrontEnd>,
    pub(super) relay: Option<&'a mut Box<dyn Relay>>,
}

impl Transmit for Wires<'_> {
    #[inline]
    fn transmit(&mut self, port: Port, parts: &[&[u8]]) {
        self.links.transmit(port, parts);
    }
}

impl Io for Wires<'_> {
    #[inline]
    fn deliver(&mut self, Delivery { source, destination, ethertype, payload }: Delivery<'_>) {
        debug_assert!(self.front.is_some());
        let frame = Frame { source, destination, ethertype: EtherType(ethertype), payload };
        if let Some(front) = &mut self.front
            && !self.relay.as_mut().is_some_and(|relay| relay.take(frame, &**front))
        {
            front.deliver(self.now, frame);
        }
    }
}

/// The agent on its ports, for a front end to send through.
pub(super) struct Outbound<'a> {
    agent: &'a mut Agent,
    wires: Wires<'a>,
}

impl<'a> Outbound<'a> {
    /// `relay` gets the first look at what is sent.
    pub(super) fn new(
        now: Instant,
        agent: &'a mut Agent,
        links: &'a mut Links,
        relay: Option<&'a mut Box<dyn Relay>>,
    ) -> Outbound<'a> {
        Outbound { agent, wires: Wires { now, links, front: None, relay } }
    }
}

impl Uplink for Outbound<'_> {
    fn send(&mut self, head: &[u8], tail: &[u8]) {
        if !self.wires.relay.as_mut().is_some_and(|relay| relay.take_own(head, tail)) {
            self.agent.send(self.wires.now, head, tail, &mut self.wires);
        }
    }

    fn send_ethernet(&mut self, destination: Mac, ethertype: EtherType, payload: &[u8]) {
        self.agent.send_ethernet(self.wires.now, destination, ethertype.0, payload, &mut self.wires);
    }

    fn is_outside(&self, ip: IpAddr) -> bool {
        self.agent.is_outside(ip)
    }

    fn send_plain(&mut self, destination: Mac, ethertype: EtherType, payload: [&[u8]; 2]) {
        self.agent.send_plain(destination, ethertype.0, payload, &mut self.wires);
    }

    fn whereabouts(&self, ip: Ipv4Addr) -> Option<Host> {
        self.agent.whereabouts(ip)
    }

    fn offer_shortcut(&mut self, sender: Ipv4Addr, destination: Host) {
        self.agent.offer_shortcut(self.wires.now, sender, destination, &mut self.wires);
    }

    fn resolve(&mut self, ip: IpAddr) -> Option<Mac> {
        self.agent.resolve(self.wires.now, ip, &mut self.wires)
    }
}
