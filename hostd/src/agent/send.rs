//! What a host asks of its agent: each request finds its destination's entry, or waits for it.

use std::net::IpAddr;

use dumbnet_ctrl::{Envelope, Outbox};
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::message::{Address, Carried, Message, Token};
use dumbnet_stack::wire::{EtherType, Header, MTU, Mac, Port, Tag};

use super::lookup::Waiting;
use super::packet::Packet;
use super::path_table::Slot;
use super::{Agent, DropReason, Event, Io};

/// A destination's path graph is fetched again no more often than this while nothing changes.
const REFETCH_PAUSE: Duration = Duration::from_secs(1);

/// Traffic with no longer pauses than this has echoes to watch its paths, and waits for no controller.
const FLOWING: Duration = Duration::from_millis(100);

/// The token of an echo that is a trace. Routes are numbered from 1.
pub(super) const TRACE: u32 = 0;

impl Agent {
    /// Sends one IPv4 or IPv6 packet, given in two pieces. `head` holds at least its IP and
    /// transport headers. It waits, in a bounded queue, while its path is fetched.
    pub fn send(&mut self, now: Instant, head: &[u8], tail: &[u8], io: &mut impl Io) {
        let len = head.len() + tail.len();
        let Some(packet) = Packet::parse(head).filter(|packet| packet.len <= len) else {
            return self.journal.dropped(DropReason::Malformed);
        };
        if len > MTU {
            return self.journal.dropped(DropReason::TooLong);
        }
        if !self.config.may_send_from(packet.flow.source) {
            return self.journal.dropped(DropReason::ForgedSource);
        }
        if let Some(group) = self.config.group_of(packet.flow.destination) {
            let frame = Carried {
                network: self.me.network,
                ethertype: packet.ethertype(),
                payload: [head, tail].concat(),
            };
            return self.broadcast(now, group, frame, io);
        }
        let Some(target) = self.other_host(packet.flow.destination) else {
            return self.journal.dropped(DropReason::NoPath);
        };
        match self.shortcut_to(now, packet.flow.destination, io).or_else(|| self.slot_for(now, target, io)) {
            Some(slot) => self.steer(now, slot, &packet, [head, tail], io),
            None => self.fetch(now, target, Some(Waiting::Packet([head, tail].concat())), io),
        }
    }

    /// Sends a frame that is not IP to a host or a group.
    pub fn send_ethernet(
        &mut self,
        now: Instant,
        destination: Mac,
        ethertype: u16,
        payload: &[u8],
        io: &mut impl Io,
    ) {
        let frame = Carried { network: self.me.network, ethertype, payload: payload.to_vec() };
        let target = Address::Mac(destination);
        if payload.len() > MTU + 4 {
            self.journal.dropped(DropReason::TooLong);
        } else if destination.is_group() {
            self.broadcast(now, destination, frame, io);
        } else if let Some(slot) = self.slot_for(now, target, io) {
            self.carry(now, slot, frame, io);
        } else {
            self.fetch(now, target, Some(Waiting::Frame(frame)), io);
        }
    }

    /// Whether packets for `ip` go out as ordinary Ethernet: it is outside the subnet, and the
    /// `share` setting is on.
    pub fn is_outside(&self, ip: IpAddr) -> bool {
        self.config.settings.share && !self.config.is_in_subnet(ip)
    }

    /// Sends an ordinary Ethernet frame, with no path, out of the first port (DumbNet 5.1).
    pub fn send_plain(&mut self, destination: Mac, ethertype: u16, payload: [&[u8]; 2], io: &mut impl Io) {
        // A frame of the fabric's own would let a program forge paths and alarms.
        let fabrics = [EtherType::TAGS, EtherType::RESIDUE, EtherType::RDN, EtherType::MPLS, EtherType::VLAN];
        if !self.config.settings.share || fabrics.contains(&EtherType(ethertype)) {
            return self.journal.dropped(DropReason::ForeignEthertype);
        }
        self.scratch.clear();
        Header { destination, source: self.me.mac, priority: None, ethertype: EtherType(ethertype) }
            .emit(&mut self.scratch);
        io.transmit(Port::FIRST, &[&self.scratch, payload[0], payload[1]]);
        self.journal.counters.sent += 1;
    }

    /// The Ethernet address of the host that takes packets for `ip`, if its paths are cached.
    /// Otherwise [`Event::Resolved`] or [`Event::Unknown`] follows.
    #[inline]
    pub fn resolve(&mut self, now: Instant, ip: IpAddr, io: &mut impl Io) -> Option<Mac> {
        // Nearly always the entry is there, and `slot_for` would have nothing to do.
        if let IpAddr::V4(neighbour) = ip
            && (self.config.gateway.is_none() || self.config.is_in_subnet(ip))
            && let Some(entry) = self.table.find(Address::Ip(neighbour)).map(|slot| &self.table[slot])
            && entry.planned == Some(self.cache.generation())
            && !(entry.stale || entry.cut_off || entry.outdated)
        {
            return Some(entry.identity.mac);
        }
        self.resolve_afresh(now, ip, io)
    }

    fn resolve_afresh(&mut self, now: Instant, ip: IpAddr, io: &mut impl Io) -> Option<Mac> {
        if self.config.next_hop(ip).is_some_and(|target| self.config.is_own(target)) {
            return Some(self.me.mac);
        }
        self.slot_or_wait(now, ip, Waiting::Resolve, io).map(|slot| self.table[slot].identity.mac)
    }

    /// Sends one probe that each switch on the way to `ip` stamps. [`Event::Traced`] or
    /// [`Event::Unknown`] follows, unless the probe is lost.
    pub fn trace(&mut self, now: Instant, ip: IpAddr, io: &mut impl Io) {
        if let Some(slot) =
            self.shortcut_to(now, ip, io).or_else(|| self.slot_or_wait(now, ip, Waiting::Trace, io))
        {
            self.send_trace(now, slot, ip, io);
        }
    }

    /// Has all packets for `ip` leave by `port` with these `tags`, whenever that path works.
    /// [`Event::Pinned`] follows with the path verifier's verdict, or [`Event::Unknown`].
    pub fn pin(&mut self, now: Instant, ip: IpAddr, port: Port, tags: Vec<Port>, io: &mut impl Io) {
        match self.other_host(ip) {
            Some(target) => self.fetch(now, target, Some(Waiting::Pin(ip, port, tags)), io),
            None => self.journal.note(now, Event::Unknown { ip }),
        }
    }

    /// Leaves the packets for `ip` to the routing function again.
    pub fn unpin(&mut self, ip: IpAddr) {
        self.other_host(ip)
            .and_then(|target| self.table.get(target))
            .into_iter()
            .for_each(|entry| entry.pin(None));
    }

    /// Asks for all of the fabric that this host's network may use, which is the widest path graph
    /// from the host to itself. [`Agent::topology`] has it once [`Agent::awaits_whole_view`] is false.
    pub fn fetch_whole_view(&mut self, now: Instant, io: &mut impl Io) {
        self.fetch(now, Address::Mac(self.me.mac), None, io);
    }

    /// Whether a controller has yet to answer [`Agent::fetch_whole_view`].
    pub fn awaits_whole_view(&self) -> bool {
        self.lookups.is_open(Address::Mac(self.me.mac))
    }

    #[inline]
    fn other_host(&self, ip: IpAddr) -> Option<Address> {
        self.config.next_hop(ip).filter(|&target| !self.config.is_own(target))
    }

    fn slot_or_wait(
        &mut self,
        now: Instant,
        ip: IpAddr,
        waiting: fn(IpAddr) -> Waiting,
        io: &mut impl Io,
    ) -> Option<Slot> {
        let Some(target) = self.other_host(ip) else {
            self.journal.note(now, Event::Unknown { ip });
            return None;
        };
        let slot = self.slot_for(now, target, io);
        if slot.is_none() {
            self.fetch(now, target, Some(waiting(ip)), io);
        }
        slot
    }

    /// The entry for `target`, with its routes up to date.
    #[inline]
    pub(super) fn refreshed(&mut self, now: Instant, target: Address) -> Option<Slot> {
        let slot = self.table.find(target)?;
        self.table[slot].refresh(now, &self.cache, &self.planner, &mut self.journal);
        Some(slot)
    }

    /// The entry to send to `target` by, unless it is better to wait for a path graph.
    #[inline]
    pub(super) fn slot_for(&mut self, now: Instant, target: Address, io: &mut impl Io) -> Option<Slot> {
        let slot = self.refreshed(now, target)?;
        let entry = &mut self.table[slot];
        let stale = std::mem::take(&mut entry.stale);
        if entry.cut_off || (entry.outdated && now - entry.last_used > FLOWING) {
            let worth_asking = stale || now - entry.fetched >= REFETCH_PAUSE;
            let waits =
                if self.lookups.is_open(target) { self.lookups.is_fresh(target) } else { worth_asking };
            return (!waits).then_some(slot);
        }
        if stale {
            self.fetch(now, target, None, io);
            return self.refreshed(now, target);
        }
        Some(slot)
    }

    pub(super) fn carry(&mut self, now: Instant, slot: Slot, frame: Carried, io: &mut impl Io) {
        let entry = &self.table[slot];
        let index = entry.pinned.unwrap_or(0);
        let Some(route) = entry.routes.get(index) else { return self.journal.dropped(DropReason::NoPath) };
        let envelope = Envelope { priority: None, ..self.planner.envelope };
        Outbox::new(envelope, io).send_along(&route.path, entry.identity.mac, &Message::Carried(frame));
        self.journal.counters.sent += 1;
        self.table.sent(now, slot, index);
    }

    pub(super) fn send_trace(&mut self, now: Instant, slot: Slot, ip: IpAddr, io: &mut impl Io) {
        let (mac, first) = (self.table[slot].identity.mac, self.table[slot].report(now).into_iter().next());
        let Some(report) = first else { return self.journal.note(now, Event::Unknown { ip }) };
        let tags = report.path.tags().flat_map(|port| [Tag::Stamp, Tag::Port(port)]);
        let echo = Message::Echo(Token { sent: now, path: TRACE }, report.path.way_back());
        self.post(io, |_, out| out.send(report.path.port, mac, tags, &echo));
    }
}
