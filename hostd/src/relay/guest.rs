//! The agent of a machine that speaks only ordinary Ethernet, such as a QEMU guest.

use std::net::IpAddr;

use dumbnet_stack::drops::Drops;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::Mac;

use super::{Queue, Relay, dhcp};
use crate::edge::{Edge, ethernet_header};
use crate::front::{Addresses, Dropped, Frame, FrontEnd, Uplink};
use crate::packet::virtio::VirtioHeader;
use crate::packet::{Ip, field};

#[derive(Debug)]
pub(crate) struct Guest {
    edge: Edge,
    /// The guest's own Ethernet address, once it has spoken. The fabric only ever sees the host's.
    mac: Option<Mac>,
    from_guest: Queue,
    to_guest: Queue,
    forwarded: u64,
}

impl Guest {
    pub(crate) fn new(addresses: Addresses) -> Guest {
        Guest {
            edge: Edge::new(addresses),
            mac: None,
            from_guest: Queue::default(),
            to_guest: Queue::default(),
            forwarded: 0,
        }
    }

    fn answer_questions(&mut self) {
        for (question, owner) in self.edge.answered.drain(..) {
            self.to_guest.push(&[&question.answer(owner)]);
        }
    }
}

impl Relay for Guest {
    fn take(&mut self, frame: Frame, front: &dyn FrontEnd) -> bool {
        if frame.is_ip() && Ip::parse(frame.payload).is_some_and(|ip| front.claims(ip)) {
            return false;
        }
        // A guest with a fixed address may never have spoken. Its kernel refuses TCP that is sent to all,
        // but its answer to anything else tells who it is.
        let destination =
            if frame.destination.is_group() { frame.destination } else { self.mac.unwrap_or(Mac::BROADCAST) };
        self.to_guest.push(&[&ethernet_header(destination, frame.source, frame.ethertype), frame.payload]);
        self.forwarded += 1;
        true
    }

    fn take_outside(&mut self, frame: &[u8]) {
        let source = frame.get(..12).map(|addresses| Mac(field(addresses, 6)));
        self.mac = source.filter(|source| !source.is_group()).or(self.mac);
        match dhcp::request_in(frame) {
            Some(request) => dhcp::answer(request, &self.edge.addresses)
                .iter()
                .for_each(|answer| self.to_guest.push(&[answer])),
            None => self.from_guest.push(&[frame]),
        }
    }

    fn poll(&mut self, _: Instant, uplink: &mut dyn Uplink, _: &mut dyn FrontEnd) {
        self.from_guest.drain(|frame| {
            self.forwarded += 1;
            self.edge.send(VirtioHeader::default(), frame, uplink);
        });
        self.answer_questions();
    }

    fn resolved(&mut self, _: Instant, ip: IpAddr, mac: Option<Mac>) {
        self.edge.resolved(ip, mac);
        self.answer_questions();
    }

    fn deadline(&self) -> Option<Instant> {
        (!self.to_guest.is_empty()).then_some(Instant::ZERO)
    }

    fn outside(&mut self) -> &mut Queue {
        &mut self.to_guest
    }

    fn forwarded(&self) -> u64 {
        self.forwarded
    }

    fn drops(&self) -> &Drops<Dropped> {
        &self.edge.drops
    }
}
