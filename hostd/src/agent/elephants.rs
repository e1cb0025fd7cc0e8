//! A host's side of flow scheduling (DevoFlow 4.4): it reports its elephants to the leader, and puts
//! each on the path that the leader names. Mice never reach a controller.

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::message::{Address, Elephant, Message, PathGraph};

use super::packet::FlowKey;
use super::{Agent, Event, Io};

const REPORT_PERIOD: Duration = Duration::from_millis(200);

/// Flows that start together are reported together.
const FIRST_REPORT_DELAY: Duration = Duration::from_millis(10);

/// An elephant that has been idle for this long is given up.
pub(super) const IDLE: Duration = Duration::from_secs(1);

/// The elephants that a host has, each with the number that the controller knows it by.
#[derive(Debug, Default)]
pub(super) struct Herd {
    flows: Vec<(u32, FlowKey)>,
    numbered: u32,
    report_at: Option<Instant>,
}

impl Herd {
    /// Adds a flow, unless there are too many.
    pub(super) fn add(&mut self, now: Instant, flow: FlowKey) -> bool {
        let has_room = self.flows.len() < Elephant::MAX_PER_HOST;
        if has_room {
            self.numbered = self.numbered.wrapping_add(1);
            self.flows.push((self.numbered, flow));
            self.report_at =
                Some(self.report_at.unwrap_or(now + FIRST_REPORT_DELAY).min(now + FIRST_REPORT_DELAY));
        }
        has_room
    }

    /// If a report is due, asks whether each flow `stays`, and returns true.
    pub(super) fn muster(&mut self, now: Instant, mut stays: impl FnMut(u32, &FlowKey) -> bool) -> bool {
        let is_due = self.report_at.is_some_and(|at| at <= now);
        if is_due {
            self.flows.retain(|(number, key)| stays(*number, key));
            self.report_at = self.flows.first().map(|_| now + REPORT_PERIOD);
        }
        is_due
    }

    pub(super) fn flow(&self, number: u32) -> Option<FlowKey> {
        self.flows.iter().find(|(known, _)| *known == number).map(|&(_, key)| key)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.report_at
    }
}

impl Agent {
    pub(super) fn report_elephants(&mut self, now: Instant, io: &mut impl Io) {
        let mut reports = Vec::new();
        let is_due = self.herd.muster(now, |number, key| {
            let Some(flow) = self.flows.get(key) else { return false };
            flow.elephant = flow.idle(now) < IDLE;
            flow.placed = flow.placed.filter(|_| flow.elephant);
            if let Some(binding) = flow.binding.filter(|_| flow.elephant)
                && let Some(route) = self.table.route(binding)
            {
                let kbps = flow.rate.recent_kbps(now);
                let placed = flow.placed == Some(binding.route);
                reports.push(Elephant {
                    flow: number,
                    to: binding.host,
                    kbps,
                    path: route.path.digest(),
                    placed,
                });
            }
            flow.elephant
        });
        if !is_due {
            return;
        }
        self.journal.counters.elephant_reports += 1;

        match self.controller.as_mut().filter(|controller| controller.leader() == self.me.ip) {
            Some(controller) => {
                for message in controller.place(now, self.me.mac, &reports) {
                    if let Message::Placement(number, graph) = message {
                        self.placed(now, number, *graph);
                    }
                }
            }
            None => {
                let leader =
                    self.controllers.iter().find(|peer| self.leader.is_some_and(|(_, mac)| mac == peer.mac));
                let clear = leader.and_then(|peer| {
                    Some((
                        peer.mac,
                        peer.paths.iter().find(|path| self.cache.fault_on(path).is_none())?.clone(),
                    ))
                });
                if let Some((mac, path)) = clear {
                    self.post(io, |_, out| {
                        out.send_along(&path, mac, &Message::Elephants(reports, path.way_back()))
                    });
                }
            }
        }
    }

    /// The leader has put an elephant on the primary path of `graph`.
    pub(super) fn placed(&mut self, now: Instant, number: u32, graph: PathGraph) {
        let Some(key) = self.herd.flow(number) else { return };
        self.cache.merge(now, &graph);
        let Some(entry) = self.table.get(Address::Mac(graph.host.identity.mac)) else { return };
        let route = entry
            .adopt(now, &graph.primary, &self.cache, &self.planner, &mut self.journal)
            .map(|index| entry.routes[index].id);
        if let Some(flow) = self.flows.get(&key).filter(|flow| route.is_some() && flow.placed != route) {
            flow.placed = route;
            self.journal.note(now, Event::Placed { flow: key, path: graph.primary });
        }
    }
}
