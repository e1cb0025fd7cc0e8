//! Asking a controller for path graphs, and sending what waited for them.

use std::net::IpAddr;

use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::Mac;
use dumbnet_stack::wire::fabric::Path;
use dumbnet_stack::wire::message::{Address, Answer, Message, Query};

use super::deliver::Wrapping;
use super::lookup::{Task, Waiting};
use super::packet::Packet;
use super::{Agent, DropReason, Event, Io};

impl Agent {
    /// Opens a lookup for `target`, behind which `waiting` waits.
    pub(super) fn fetch(
        &mut self,
        now: Instant,
        target: Address,
        waiting: Option<Waiting>,
        io: &mut impl Io,
    ) {
        if !self.lookups.open(target, waiting) {
            self.journal.dropped(DropReason::QueueFull);
        }
        self.run_lookups(now, io);
    }

    /// Sends the queries that are due.
    pub(super) fn run_lookups(&mut self, now: Instant, io: &mut impl Io) {
        while let Some(task) = self.lookups.next(now) {
            match task {
                Task::Abandon(target) => self.conclude(now, target, io),
                Task::Ask { target, repeated } => {
                    self.controller_turn += usize::from(repeated);
                    self.ask(now, target, io);
                    if repeated {
                        // A route that may be down is a better chance than a controller that may be.
                        let known = self.table.find(target).is_some();
                        let waiting = if known {
                            self.lookups.take_waiting(target)
                        } else {
                            self.lookups.take_arrivals(target)
                        };
                        self.release(now, target, waiting, io);
                    }
                }
            }
        }
    }

    fn ask(&mut self, now: Instant, target: Address, io: &mut impl Io) {
        self.journal.counters.queries += 1;
        let is_pinned =
            self.lookups.has_pin(target) || self.table.get(target).is_some_and(|entry| entry.is_pinned());
        let (span, slack) = match self.config.settings.detours {
            _ if self.needs.whole_view || is_pinned || self.config.is_own(target) => (u8::MAX, u8::MAX),
            detours => (detours.span, detours.slack),
        };
        let query = Query {
            target,
            span,
            slack,
            splits: self.needs.splits,
            emergency: self.planner.encoding.needs_emergency_route(),
            shortcut: if let Address::Ip(ip) = target { self.shortcuts.get(&ip).cloned() } else { None },
            way_back: Vec::new(),
        };
        if let Some(controller) = &mut self.controller {
            if let Some(answer) = controller.answer(self.me.mac, &query) {
                self.answered(now, answer, io);
            }
        } else {
            self.tell_controller(|path| Message::Query(Query { way_back: path.way_back(), ..query }), io);
        }
    }

    /// Sends a message to another host that is a controller. Returns false if none is known.
    pub(super) fn tell_controller(
        &mut self,
        message: impl FnOnce(&Path) -> Message,
        io: &mut impl Io,
    ) -> bool {
        let Some((mac, path)) = self.way_to_controller() else { return false };
        self.post(io, |_, out| out.send_along(&path, mac, &message(&path)));
        true
    }

    /// Each lost query moves on to the next controller, and after the last to each one's next path.
    fn way_to_controller(&self) -> Option<(Mac, Path)> {
        let others = || self.controllers.iter().filter(|peer| peer.mac != self.me.mac);
        let ranked = |rank| others().filter_map(move |peer| Some((peer.mac, peer.paths.get(rank)?)));
        let mut ways: Vec<(Mac, &Path)> = ranked(0).chain(ranked(1)).collect();
        if ways.iter().any(|(_, path)| self.cache.fault_on(path).is_none()) {
            ways.retain(|(_, path)| self.cache.fault_on(path).is_none());
        }
        let (mac, path) = ways.get(self.controller_turn.checked_rem(ways.len())?)?;
        Some((*mac, (*path).clone()))
    }

    /// Takes a controller's answer.
    pub(super) fn answered(&mut self, now: Instant, answer: Answer, io: &mut impl Io) {
        let Answer { target, version, graph } = answer;
        match graph.filter(|graph| graph.host.identity.network == self.me.network) {
            Some(graph) if self.lookups.is_open(target) => {
                // The cache is now only as new as this answer, so the patches since are needed again.
                let both = self.version.zip(version).filter(|(mine, its)| mine.epoch == its.epoch);
                self.version = both.map(|(mine, its)| if its.number < mine.number { its } else { mine });
                self.cache.merge(now, &graph);
                self.table.insert(now, *graph);
                self.conclude(now, target, io);
            }
            Some(_) => {}
            None if self.lookups.refused(now, target) || self.table.get(target).is_some() => {
                self.conclude(now, target, io)
            }
            None => {}
        }
    }

    /// Ends a lookup, whether or not it brought a path graph.
    fn conclude(&mut self, now: Instant, target: Address, io: &mut impl Io) {
        if let Some(entry) = self.table.get(target) {
            entry.fetched = now;
        }
        self.lookups.asked_at(target).into_iter().for_each(|sent| self.table.patience.observe(now, sent));
        let waiting = self.lookups.close(now, target);
        self.release(now, target, waiting, io);
    }

    fn release(&mut self, now: Instant, target: Address, waiting: Vec<Waiting>, io: &mut impl Io) {
        let slot = self.refreshed(now, target);
        let mac = slot.map(|slot| self.table[slot].identity.mac);
        let mut unknown: Vec<IpAddr> = Vec::new();
        for waiting in waiting {
            match (waiting, slot) {
                (Waiting::Packet(bytes), Some(slot)) => {
                    Packet::parse(&bytes)
                        .into_iter()
                        .for_each(|packet| self.steer(now, slot, &packet, [&bytes, &[]], io));
                }
                (Waiting::Frame(frame), Some(slot)) => self.carry(now, slot, frame, io),
                (Waiting::Resolve(ip), Some(slot)) => {
                    self.journal.note(now, Event::Resolved { ip, mac: self.table[slot].identity.mac })
                }
                (Waiting::Trace(ip), Some(slot)) => self.send_trace(now, slot, ip, io),
                (Waiting::Pin(ip, port, tags), Some(slot)) => {
                    let verdict = self.cache.verify(port, &tags, self.table[slot].identity.mac);
                    let refused = verdict.map(|path| self.table[slot].pin(Some(path))).err();
                    self.journal.note(now, Event::Pinned { ip, refused });
                }
                (Waiting::Arrival(wrapping, bytes), _) => {
                    let wrapping = Wrapping { source: Some(mac.unwrap_or_default()), ..wrapping };
                    self.deliver(now, wrapping, &bytes, io)
                        .unwrap_or_else(|reason| self.journal.dropped(reason));
                }
                (Waiting::Resolve(ip) | Waiting::Trace(ip) | Waiting::Pin(ip, ..), None) => unknown.push(ip),
                (Waiting::Packet(_) | Waiting::Frame(_), None) => {
                    self.journal.dropped(DropReason::NoPath);
                    if let Address::Ip(ip) = target {
                        unknown.push(ip.into());
                    }
                }
            }
        }
        unknown.sort_unstable();
        unknown.dedup();
        unknown.into_iter().for_each(|ip| self.journal.note(now, Event::Unknown { ip }));
    }
}
