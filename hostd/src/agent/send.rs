//! A packet's way out: find its destination, choose a route, and put that route's header in front.

use std::net::IpAddr;

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::fabric::Network;
use dumbnet_stack::wire::message::{Address, Carried, Message, Shim, Token};
use dumbnet_stack::wire::{MAX_FRAME_LEN, MTU, Mac, Tag};
use rand::Rng;

use super::lookup::Waiting;
use super::path_table::Destination;
use super::routing::{Choice, Packet, Request};
use super::{Agent, DropReason, Event, Io};

/// A destination's path graph is fetched again no more often than this while nothing changes.
const REFETCH_PAUSE: Duration = Duration::from_secs(1);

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
        match self.config.next_hop(packet.flow.destination).filter(|&target| !self.config.is_own(target)) {
            Some(target) if self.can_send(now, target, io) => {
                self.route(now, target, &packet, [head, tail], io)
            }
            Some(target) => self.fetch(now, target, Some(Waiting::Packet([head, tail].concat())), io),
            None => self.journal.dropped(DropReason::NoPath),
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
        } else if self.can_send(now, target, io) {
            self.carry_now(now, target, frame, io);
        } else {
            self.fetch(now, target, Some(Waiting::Frame(frame)), io);
        }
    }

    /// The Ethernet address of the host that takes packets for `ip`, if its paths are cached.
    /// Otherwise [`Event::Resolved`] or [`Event::Unknown`] follows.
    pub fn resolve(&mut self, now: Instant, ip: IpAddr, io: &mut impl Io) -> Option<Mac> {
        match self.config.next_hop(ip) {
            Some(target) if self.config.is_own(target) => return Some(self.me.mac),
            Some(target) if self.can_send(now, target, io) => {
                return self.table.get(target).map(|it| it.identity.mac);
            }
            Some(target) => self.fetch(now, target, Some(Waiting::Resolve(ip)), io),
            None => self.journal.note(now, Event::Unknown { ip }),
        }
        None
    }

    /// Sends one probe that each switch on the way to `ip` stamps. [`Event::Traced`] or
    /// [`Event::Unknown`] follows, unless the probe is lost.
    pub fn trace(&mut self, now: Instant, ip: IpAddr, io: &mut impl Io) {
        match self.config.next_hop(ip).filter(|&target| !self.config.is_own(target)) {
            Some(target) if self.can_send(now, target, io) => self.trace_now(now, target, ip, io),
            Some(target) => self.fetch(now, target, Some(Waiting::Trace(ip)), io),
            None => self.journal.note(now, Event::Unknown { ip }),
        }
    }

    /// The entry for `target`, with its routes up to date.
    pub(super) fn destination(&mut self, now: Instant, target: Address) -> Option<&mut Destination> {
        let entry = self.table.get(target)?;
        entry.refresh(now, &self.cache, &self.planner, &mut self.journal);
        Some(entry)
    }

    /// Whether to send to `target` now, or to wait for a path graph.
    fn can_send(&mut self, now: Instant, target: Address, io: &mut impl Io) -> bool {
        let Some(entry) = self.destination(now, target) else { return false };
        let stale = std::mem::take(&mut entry.stale);
        if entry.is_cut_off() {
            let worth_asking = stale || now - entry.fetched >= REFETCH_PAUSE;
            return !if self.lookups.is_open(target) { self.lookups.is_fresh(target) } else { worth_asking };
        }
        if stale {
            self.fetch(now, target, None, io);
            self.destination(now, target);
        }
        true
    }

    /// Sends a packet that has waited.
    pub(super) fn send_now(&mut self, now: Instant, target: Address, bytes: &[u8], io: &mut impl Io) {
        self.destination(now, target);
        if let Some(packet) = Packet::parse(bytes) {
            self.route(now, target, &packet, [bytes, &[]], io);
        }
    }

    fn route(
        &mut self,
        now: Instant,
        target: Address,
        packet: &Packet,
        [head, tail]: [&[u8]; 2],
        io: &mut impl Io,
    ) {
        let Some(entry) = self.table.get(target).filter(|entry| entry.open > 0) else {
            return self.journal.dropped(DropReason::NoPath);
        };
        let routes = &entry.routes[..entry.open];
        let flow = self.flows.entry(packet.flow);
        let current = routes.iter().position(|route| flow.route == Some((route.id, entry.spread)));
        let request =
            Request { now, packet, routes, current, idle: flow.idle(now), random: self.rng.next_u32() };
        let index = match self.routing.route(&request) {
            Choice::Route(index) if index < routes.len() => index,
            Choice::Route(_) => {
                self.journal.counters.routing_fallbacks += 1;
                current.unwrap_or_else(|| request.any_shortest())
            }
        };
        let route = &routes[index];
        (flow.route, flow.last_sent) = (Some((route.id, entry.spread)), Some(now));

        self.scratch.clear();
        if self.me.network != Network::DEFAULT {
            // A shim is a few bytes long, so it cannot need parts.
            let _ = Message::Shim(Shim { network: self.me.network }).emit(&mut self.scratch);
        }
        if route.header.len() + self.scratch.len() + packet.len > MAX_FRAME_LEN {
            return self.journal.dropped(DropReason::TooLong);
        }
        io.transmit(route.path.port, &[&route.header, &self.scratch, head, tail]);
        self.journal.counters.sent += 1;
        let mac = entry.identity.mac;
        self.table.sent(now, mac, index);
    }

    pub(super) fn carry_now(&mut self, now: Instant, target: Address, frame: Carried, io: &mut impl Io) {
        let first = self
            .destination(now, target)
            .and_then(|it| Some((it.identity.mac, it.routes.first()?.path.clone())));
        let Some((mac, path)) = first else { return self.journal.dropped(DropReason::NoPath) };
        let envelope = dumbnet_ctrl::Envelope { priority: None, ..self.planner.envelope };
        dumbnet_ctrl::Outbox::new(envelope, io).send_along(&path, mac, &Message::Carried(frame));
        self.journal.counters.sent += 1;
        self.table.sent(now, mac, 0);
    }

    pub(super) fn trace_now(&mut self, now: Instant, target: Address, ip: IpAddr, io: &mut impl Io) {
        let first = self
            .destination(now, target)
            .and_then(|it| Some((it.identity.mac, it.report(now).into_iter().next()?)));
        let Some((mac, report)) = first else { return self.journal.note(now, Event::Unknown { ip }) };
        let tags = report.path.tags().flat_map(|port| [Tag::Stamp, Tag::Port(port)]);
        let echo = Message::Echo(Token { sent: now, path: TRACE }, report.path.way_back());
        self.post(io, |_, out| out.send(report.path.port, mac, tags, &echo));
    }
}
