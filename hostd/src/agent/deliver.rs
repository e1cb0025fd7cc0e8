//! Handing the host what has arrived for it, as an ordinary Ethernet would have brought it.

use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::Mac;
use dumbnet_stack::wire::message::{Carried, Shim};

use super::config::address_of;
use super::lookup::Waiting;
use super::packet::{self, Packet};
use super::{Agent, Delivery, DropReason, Io};

/// What a frame said about the IP packet in it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Wrapping {
    /// The sender, unless a label stood in the place of its address.
    pub(super) source: Option<Mac>,
    pub(super) congested: bool,
    pub(super) shim: Shim,
}

impl Agent {
    pub(super) fn deliver(
        &mut self,
        now: Instant,
        wrapping: Wrapping,
        bytes: &[u8],
        io: &mut impl Io,
    ) -> Result<(), DropReason> {
        if wrapping.shim.network != self.me.network {
            return Err(DropReason::WrongNetwork);
        }
        let packet = Packet::parse(bytes).ok_or(DropReason::Malformed)?;
        // A cable may have padded the frame.
        let bytes = bytes.get(..packet.len).ok_or(DropReason::Malformed)?;
        let Some(source) = wrapping
            .source
            .map_or_else(|| self.restore_source(now, wrapping, &packet, bytes, io), |mac| Ok(Some(mac)))?
        else {
            return Ok(());
        };

        // One look is enough for a batch of one flow's packets.
        if self.last_arrival.replace((now, packet.flow)) != Some((now, packet.flow))
            && let Some(binding) = self.flows.get(&packet.flow.reversed()).and_then(|flow| flow.binding)
            && let Some(route) = self.table.route(binding)
        {
            route.liveness.answered();
        }
        self.journal.counters.delivered += 1;
        self.journal.counters.congestion_marks += u64::from(wrapping.congested);
        let marked =
            (wrapping.congested && packet.ecn != 0).then(|| packet::with_congestion_experienced(bytes));
        let bytes = marked.as_deref().unwrap_or(bytes);
        match wrapping.shim.order {
            Some(order) => {
                self.reorder.add(now, (source, packet.flow), order, bytes, hand_to(self.me.mac, io))
            }
            None => hand_to(self.me.mac, io)(source, bytes),
        }
        Ok(())
    }

    /// Works out the addresses that labels replaced, from the packet's own. Returns none if the
    /// packet has to wait while a controller is asked who sent it.
    fn restore_source(
        &mut self,
        now: Instant,
        wrapping: Wrapping,
        packet: &Packet,
        bytes: &[u8],
        io: &mut impl Io,
    ) -> Result<Option<Mac>, DropReason> {
        if !self.config.router
            && !address_of(packet.flow.destination).is_some_and(|to| self.config.is_own(to))
        {
            return Err(DropReason::WrongHost);
        }
        let Some(sender) = self.config.next_hop(packet.flow.source) else { return Ok(Some(Mac::default())) };
        if let Some(slot) = self.table.find(sender) {
            return Ok(Some(self.table[slot].identity.mac));
        }
        if self.lookups.is_open(sender) && !self.lookups.is_fresh(sender) {
            return Ok(Some(Mac::default()));
        }
        self.fetch(now, sender, Some(Waiting::Arrival(wrapping, bytes.to_vec())), io);
        Ok(None)
    }

    pub(super) fn deliver_carried(
        &mut self,
        source: Mac,
        destination: Mac,
        frame: &Carried,
        io: &mut impl Io,
    ) -> Result<(), DropReason> {
        if frame.network != self.me.network {
            return Err(DropReason::WrongNetwork);
        }
        self.journal.counters.delivered += 1;
        io.deliver(Delivery { source, destination, ethertype: frame.ethertype, payload: &frame.payload });
        Ok(())
    }
}

/// Delivers IP packets, each from the host given with it.
pub(super) fn hand_to(destination: Mac, io: &mut impl Io) -> impl FnMut(Mac, &[u8]) {
    move |source, payload| {
        io.deliver(Delivery { source, destination, ethertype: packet::ethertype_of(payload), payload })
    }
}
