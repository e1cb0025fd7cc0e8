//! The layer-3 router of DumbNet 6.3: a number of host agents, one for each subnet.
//!
//! Each is a leg: a host like any other in its own subnet, with a process of its own. A packet is routed
//! once, by the leg at which it enters, and crosses the [`Backplane`] to the leg at which it leaves.

mod backplane;
mod icmp;
mod ordinary;
mod shortcuts;

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use dumbnet_ctrl::Budget;
use dumbnet_stack::drops::Drops;
use dumbnet_stack::time::{Duration, Instant, earliest};
use dumbnet_stack::wire::{EtherType, MTU, Mac};

pub(crate) use self::backplane::Backplane;
use self::ordinary::Ordinary;
use self::shortcuts::{Offer, Offered};
use super::{Queue, Relay};
use crate::edge::ARP;
use crate::front::{Addresses, Dropped, Frame, FrontEnd, Uplink};
use crate::packet::virtio::ETHERNET_LEN;
use crate::packet::{Ip, destination, field, set_payload_len};

const TIME_TO_LIVE: usize = 8;
const ERRORS_PER_SECOND: u32 = 1000;
const ERROR_BURST: u32 = 100;
const BACKPLANE_RETRY: Duration = Duration::from_millis(1);
const MAX_REMEMBERED: usize = 1024;

/// An address and the length of its prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Subnet {
    pub(crate) ip: Ipv4Addr,
    pub(crate) prefix_len: u8,
}

impl Subnet {
    pub(crate) fn of(addresses: Addresses) -> Subnet {
        Subnet { ip: addresses.ipv4, prefix_len: addresses.prefix_len }
    }

    pub(crate) fn contains(&self, ip: Ipv4Addr) -> bool {
        (ip.to_bits() ^ self.ip.to_bits()).leading_zeros() >= self.prefix_len.into()
    }
}

impl fmt::Display for Subnet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.ip, self.prefix_len)
    }
}

/// Packets for `to` leave by `leg`, through its gateway if `to` is not its own subnet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Route {
    pub(crate) to: Subnet,
    pub(crate) leg: Ipv4Addr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    Fabric,
    Ordinary,
    /// Another leg, this leg's front end, or an error: no hop is counted.
    Inside,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exit {
    FrontEnd,
    Fabric,
    Ordinary,
    Leg(Ipv4Addr),
}

#[derive(Debug)]
pub(crate) struct Router {
    addresses: Addresses,
    /// Longest prefix first.
    routes: Vec<Route>,
    backplane: Backplane,
    ordinary: Option<Ordinary>,
    /// The start of the latest packet for each host that the agent is still looking for.
    unresolved: BTreeMap<IpAddr, Vec<u8>>,
    errors: Budget,
    /// None unless this leg takes part in shortcuts.
    offered: Option<Offered>,
    from_fabric: Queue,
    from_ordinary: Queue,
    from_inside: Queue,
    to_ordinary: Queue,
    deadline: Option<Instant>,
    forwarded: u64,
    drops: Drops<Dropped>,
}

impl Router {
    pub(crate) fn new(
        addresses: Addresses,
        routes: &[Route],
        backplane: Backplane,
        ordinary: Option<Subnet>,
        offers_shortcuts: bool,
    ) -> Router {
        let own = Subnet::of(addresses);
        let attached = ordinary.into_iter().chain([own]).map(|to| Route { to, leg: own.ip });
        let mut routes: Vec<Route> = attached.chain(routes.iter().copied()).collect();
        routes.sort_by_key(|route| std::cmp::Reverse(route.to.prefix_len));
        Router {
            addresses,
            routes,
            backplane,
            ordinary: ordinary.map(|subnet| Ordinary::new(subnet, addresses.mac)),
            unresolved: BTreeMap::new(),
            errors: Budget::new(ERRORS_PER_SECOND, ERROR_BURST),
            offered: offers_shortcuts.then(Offered::default),
            from_fabric: Queue::default(),
            from_ordinary: Queue::default(),
            from_inside: Queue::default(),
            to_ordinary: Queue::default(),
            deadline: None,
            forwarded: 0,
            drops: Drops::default(),
        }
    }

    fn exit(&self, to: Ipv4Addr) -> Option<Exit> {
        let route = self.routes.iter().find(|route| route.to.contains(to))?;
        Some(match &self.ordinary {
            _ if to == self.addresses.ipv4 => Exit::FrontEnd,
            _ if route.leg != self.addresses.ipv4 => Exit::Leg(route.leg),
            Some(ordinary) if ordinary.subnet == route.to => Exit::Ordinary,
            _ => Exit::Fabric,
        })
    }

    /// Whether `ip` is the address of one of the router's interfaces, as far as this leg knows them.
    fn is_own(&self, ip: Ipv4Addr) -> bool {
        self.routes.iter().any(|route| route.leg == ip)
            || self.ordinary.as_ref().is_some_and(|it| it.subnet.ip == ip)
    }

    fn complain(&mut self, now: Instant, error: icmp::Error, quote: &[u8]) {
        let [source, _] = icmp::addresses(quote);
        let near =
            self.ordinary.as_ref().map(|ordinary| ordinary.subnet).filter(|subnet| subnet.contains(source));
        if self.errors.allows(now) {
            self.from_inside.push(&[&icmp::error(
                near.map_or(self.addresses.ipv4, |subnet| subnet.ip),
                error,
                quote,
            )]);
        }
    }

    fn refuse(&mut self, now: Instant, ip: Ip, error: icmp::Error, reason: Dropped) -> Result<(), Dropped> {
        if icmp::may_complain_of(ip) {
            self.complain(now, error, ip.bytes);
        }
        Err(reason)
    }

    fn route(
        &mut self,
        now: Instant,
        origin: Origin,
        packet: &mut [u8],
        uplink: &mut dyn Uplink,
        front: &mut dyn FrontEnd,
    ) -> Result<(), Dropped> {
        let ip = Ip::parse(packet).filter(|ip| ip.is_v4()).ok_or(Dropped::Malformed)?;
        let ([source, to], header_len, length) = (icmp::addresses(ip.bytes), ip.header_len, ip.bytes.len());
        if !ip.header_is_intact() {
            return Err(Dropped::BadChecksum);
        }
        // Nobody vouches for the senders on an ordinary Ethernet.
        if origin == Origin::Ordinary && (self.exit(source) != Some(Exit::Ordinary) || self.is_own(source)) {
            return Err(Dropped::ForgedSource);
        }
        // Broadcasts stay in their subnets, even those that are addressed to another's (RFC 2644).
        if self.addresses.is_group(to.into()) {
            return Err(Dropped::NoRoute);
        }
        let Some(exit) = self.exit(to) else {
            return self.refuse(now, ip, icmp::Error::NetworkUnreachable, Dropped::NoRoute);
        };
        if length > MTU {
            return self.refuse(now, ip, icmp::Error::FragmentationNeeded, Dropped::Malformed);
        }
        if origin != Origin::Inside && !self.is_own(to) {
            if packet[TIME_TO_LIVE] <= 1 {
                return self.refuse(now, ip, icmp::Error::TimeExceeded, Dropped::TtlExceeded);
            }
            packet[TIME_TO_LIVE] -= 1;
            set_payload_len(&mut packet[..header_len], length - header_len);
            self.forwarded += 1;
        }
        self.leave(now, exit, Ip::parse(packet).ok_or(Dropped::Malformed)?, uplink, front)
    }

    fn leave(
        &mut self,
        now: Instant,
        exit: Exit,
        ip: Ip,
        uplink: &mut dyn Uplink,
        front: &mut dyn FrontEnd,
    ) -> Result<(), Dropped> {
        let [_, to] = icmp::addresses(ip.bytes);
        let is_queued = match (exit, &mut self.ordinary) {
            (Exit::Leg(leg), _) => self.backplane.push(leg, ip.bytes),
            (Exit::Ordinary, Some(ordinary)) if to != ordinary.subnet.ip => {
                ordinary.send(now, to, ip.bytes, &mut self.to_ordinary)
            }
            (Exit::Ordinary, _) => {
                self.from_inside.push(&[&icmp::echo_reply(ip).ok_or(Dropped::NoRoute)?]);
                true
            }
            (Exit::FrontEnd, _) => {
                let mac = self.addresses.mac;
                front.deliver(
                    now,
                    Frame { source: mac, destination: mac, ethertype: EtherType::IPV4, payload: ip.bytes },
                );
                self.deadline = Some(now);
                true
            }
            (Exit::Fabric, _) => {
                if uplink.resolve(to.into()).is_none()
                    && icmp::may_complain_of(ip)
                    && self.unresolved.len() < MAX_REMEMBERED
                {
                    self.unresolved
                        .insert(to.into(), ip.bytes[..ip.bytes.len().min(icmp::MAX_QUOTE_LEN)].to_vec());
                }
                uplink.send(ip.bytes, &[]);
                self.offer_shortcut(now, icmp::addresses(ip.bytes), uplink);
                true
            }
        };
        if is_queued { Ok(()) } else { Err(Dropped::RouterFull) }
    }

    /// Tells the leg by which a packet came where its destination is.
    fn offer_shortcut(&mut self, now: Instant, pair @ [sender, to]: [Ipv4Addr; 2], uplink: &dyn Uplink) {
        if self.offered.as_ref().is_some_and(|offered| offered.is_due(now, pair))
            && let Some(Exit::Leg(leg)) = self.exit(sender).filter(|_| !self.is_own(sender))
            && let Some(destination) = uplink.whereabouts(to)
        {
            self.backplane.offer(leg, &Offer { sender, destination });
            self.offered.iter_mut().for_each(|offered| offered.note(now, pair));
        }
    }

    fn open_frame(
        &mut self,
        now: Instant,
        frame: &mut [u8],
        uplink: &mut dyn Uplink,
        front: &mut dyn FrontEnd,
    ) -> Result<(), Dropped> {
        let (header, payload) = frame.split_at_mut_checked(ETHERNET_LEN).ok_or(Dropped::Malformed)?;
        let Some(ordinary) = &mut self.ordinary else { return Ok(()) };
        match EtherType(u16::from_be_bytes(field(header, 12))) {
            ARP => ordinary.on_arp(now, payload, &mut self.to_ordinary),
            EtherType::IPV4 if Mac(field(header, 0)) == ordinary.mac() => {
                self.route(now, Origin::Ordinary, payload, uplink, front)?
            }
            // An ordinary Ethernet also carries what is meant for others.
            _ => {}
        }
        Ok(())
    }

    fn queue(&mut self, origin: Origin) -> &mut Queue {
        match origin {
            Origin::Fabric => &mut self.from_fabric,
            Origin::Ordinary => &mut self.from_ordinary,
            Origin::Inside => &mut self.from_inside,
        }
    }
}

impl Relay for Router {
    fn take(&mut self, frame: Frame, _: &dyn FrontEnd) -> bool {
        let is_transit = frame.ethertype == EtherType::IPV4
            && !frame.destination.is_group()
            && Ip::parse(frame.payload).is_some_and(|ip| !self.addresses.contains(ip.destination()));
        if is_transit {
            self.from_fabric.push(&[frame.payload]);
        }
        is_transit
    }

    fn take_own(&mut self, head: &[u8], tail: &[u8]) -> bool {
        let leaves_elsewhere = matches!(destination(head), IpAddr::V4(to) if matches!(self.exit(to), Some(Exit::Leg(_) | Exit::Ordinary)));
        if leaves_elsewhere {
            self.from_inside.push(&[head, tail]);
        }
        leaves_elsewhere
    }

    fn take_outside(&mut self, frame: &[u8]) {
        self.from_ordinary.push(&[frame]);
    }

    fn poll(&mut self, now: Instant, uplink: &mut dyn Uplink, front: &mut dyn FrontEnd) {
        let mut offers = Vec::new();
        self.deadline =
            self.backplane.receive(|packet| self.from_inside.push(&[packet]), &mut offers).then_some(now);
        let own = Subnet::of(self.addresses);
        for offer in offers.into_iter().filter(|offer| self.offered.is_some() && own.contains(offer.sender)) {
            uplink.offer_shortcut(offer.sender, offer.destination);
        }
        for origin in [Origin::Fabric, Origin::Ordinary, Origin::Inside] {
            let mut batch = std::mem::take(self.queue(origin));
            batch.drain(|bytes| {
                let routed = match origin {
                    Origin::Ordinary => self.open_frame(now, bytes, uplink, front),
                    _ => self.route(now, origin, bytes, uplink, front),
                };
                routed.unwrap_or_else(|reason| self.drops.add(reason, 1));
            });
            if self.queue(origin).is_empty() {
                *self.queue(origin) = batch;
            }
        }
        let undeliverable = self.ordinary.as_mut().map(|ordinary| ordinary.tick(now, &mut self.to_ordinary));
        for ip in undeliverable.iter().flatten().filter_map(|packet| Ip::parse(packet)) {
            let _ = self.refuse(now, ip, icmp::Error::HostUnreachable, Dropped::NoRoute);
            self.drops.add(Dropped::NoRoute, 1);
        }
        self.drops.add(Dropped::LegDown, self.backplane.flush());
        self.deadline = earliest([self.deadline, self.backplane.is_blocked().then(|| now + BACKPLANE_RETRY)]);
    }

    fn resolved(&mut self, now: Instant, ip: IpAddr, mac: Option<Mac>) {
        if let Some(quote) = self.unresolved.remove(&ip).filter(|_| mac.is_none()) {
            self.complain(now, icmp::Error::HostUnreachable, &quote);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let errors_wait = (!self.from_inside.is_empty()).then_some(Instant::ZERO);
        earliest([self.deadline, errors_wait, self.ordinary.as_ref().and_then(Ordinary::deadline)])
    }

    fn outside(&mut self) -> &mut Queue {
        &mut self.to_ordinary
    }

    fn forwarded(&self) -> u64 {
        self.forwarded
    }

    fn drops(&self) -> &Drops<Dropped> {
        &self.drops
    }
}
