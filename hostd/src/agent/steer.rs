//! One packet onto one route: ask the routing function, put the route's header in front, and count.

use dumbnet_ctrl::traffic::UNLIMITED_KBPS;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::Network;
use dumbnet_stack::wire::message::{Message, Order, Shim};
use dumbnet_stack::wire::{EtherType, Header, MAX_FRAME_LEN, Priority};
use rand::Rng;

use super::congestion::PACKETS_PER_GAUGING;
use super::flows::Binding;
use super::path_table::Slot;
use super::routing::{Choice, Flowlet, Packet, Request, Topology};
use super::statistics::Sample;
use super::{Agent, DropReason, Io};

/// The two addresses, after which a priority tag goes.
const ADDRESSES_LEN: usize = 12;

impl Agent {
    /// Sends a packet, given in two pieces, to the host in `slot`.
    pub(super) fn steer(
        &mut self,
        now: Instant,
        slot: Slot,
        packet: &Packet,
        pieces: [&[u8]; 2],
        io: &mut impl Io,
    ) {
        let priority = self.priority_of(packet);
        let entry = &mut self.table[slot];
        if entry.open == 0 {
            return self.journal.dropped(DropReason::NoPath);
        }
        let (host, routes) = (entry.identity.mac, &entry.routes[..entry.open]);
        let flow = self.flows.entry(now, packet.flow);
        let bound = |route| Some(Binding { host, route, spread: entry.spread });
        let placed = flow.placed.and_then(|id| routes.iter().position(|route| route.id == id));
        let request = Request {
            now,
            packet,
            to: host,
            routes,
            current: routes.iter().position(|route| flow.binding == bound(route.id)),
            idle: flow.idle(now),
            sent: flow.packets,
            kbps: flow.rate.kbps,
            random: self.rng.next_u32(),
            topology: Topology(&self.cache),
        };
        let choice = entry.pinned.or(placed).map_or_else(|| self.routing.route(&request), Choice::Route);
        let known = match &choice {
            Choice::Route(index) => Some(*index).filter(|&index| index < routes.len()),
            Choice::Path(port, tags) => {
                routes.iter().position(|it| it.path.port == *port && it.path.tags().eq(tags.iter().copied()))
            }
        };
        let index = match known {
            Some(index) => index,
            None => {
                let fallback = routes[Flowlet::new(self.config.settings.flowlet_gap).choose(&request)].id;
                let verified = match choice {
                    Choice::Path(port, tags) => self.cache.verify(port, &tags, host).ok(),
                    Choice::Route(_) => None,
                };
                let adopted = verified
                    .and_then(|path| entry.adopt(now, &path, &self.cache, &self.planner, &mut self.journal));
                self.journal.counters.routing_fallbacks += u64::from(adopted.is_none());
                adopted.or_else(|| entry.routes.iter().position(|route| route.id == fallback)).unwrap_or(0)
            }
        };
        let Some(route) = entry.routes.get(index) else { return self.journal.dropped(DropReason::NoPath) };

        let header = &route.written.header;
        let frame = &mut self.scratch;
        frame.clear();
        frame.extend_from_slice(&header[..ADDRESSES_LEN]);
        frame.extend(priority.into_iter().flat_map(Priority::emit));
        frame.extend_from_slice(&header[ADDRESSES_LEN..]);
        let order = self.needs.ordering.then(|| order(flow.packets, index, entry.shortest()));
        if order.is_some() || self.me.network != Network::DEFAULT {
            // A shim is a few bytes long, so it cannot need parts.
            let _ = Message::Shim(Shim { network: self.me.network, order }).emit(frame);
        }
        if frame.len() + packet.len > MAX_FRAME_LEN {
            return self.journal.dropped(DropReason::TooLong);
        }
        io.transmit(route.path.port, &[frame, pieces[0], pieces[1]]);

        self.journal.counters.sent += 1;
        self.journal.counters.sent_as_tags += u64::from(route.written.encoding != self.planner.encoding);
        flow.binding = Some(Binding { host, route: route.id, spread: entry.spread });
        flow.count(now, packet.len);
        let sample = || {
            let header = Header {
                destination: host,
                source: self.me.mac,
                priority,
                ethertype: EtherType(packet.ethertype()),
            };
            Sample { header, packet: pieces, port: route.path.port }
        };
        if self.statistics.record(now, packet, flow, sample, &mut self.journal) && !flow.elephant {
            flow.elephant = self.herd.add(now, packet.flow);
        }
        // A cable with no set speed has no queue to measure.
        if self.needs.congestion && entry.open > 1 && route.capacity_kbps < UNLIMITED_KBPS {
            entry.routes[index].own_rate.count(now, packet.len);
            entry.since_gauged = entry.since_gauged.saturating_add(1);
            self.gauges.waiting.extend((entry.since_gauged == PACKETS_PER_GAUGING).then_some(host));
        }
        self.table.sent(now, slot, index);
    }

    /// A packet gets a priority tag if it has a class, or if a congestion mark would be of use.
    fn priority_of(&self, packet: &Packet) -> Option<Priority> {
        // The class is the DSCP's precedence bits. The highest is kept for control traffic.
        let class = (packet.dscp >> 3).min(Priority::CONTROL.class - 1);
        let wanted = self.config.settings.priority && (class > 0 || packet.ecn != 0);
        wanted.then_some(Priority { class, congested: false })
    }
}

/// The place of a flow's `sent`th packet, on the route at `index` of `routes` in use.
fn order(sent: u64, index: usize, routes: usize) -> Order {
    let [.., a, b, c, d] = sent.to_be_bytes();
    let byte = |number: usize| u8::try_from(number).unwrap_or(u8::MAX);
    Order { sequence: [a, b, c, d], lane: byte(index), lanes: byte(routes.max(index + 1)) }
}
