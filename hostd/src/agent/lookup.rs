//! The open requests for path graphs, and what waits for each.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use dumbnet_ctrl::Patience;
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::Port;
use dumbnet_stack::wire::message::{Address, Carried};

use super::deliver::Wrapping;

/// Queries in flight. Every host of a lab may be asking at once.
const WINDOW: usize = 4;

const FIRST_TIMEOUT: Duration = Duration::from_millis(100);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(1);

/// How often a query is sent: for about ten seconds.
const TRIES: u32 = 12;

/// A controller's "no such host" is believed when it has said so this often, which outlasts a
/// wrong verdict of its monitor.
const REFUSALS: u8 = 3;

const MAX_OPEN: usize = 1 << 12;
const MAX_WAITING_EACH: usize = 256;
const MAX_WAITING: usize = 1 << 12;

/// Something to do once a destination's paths are known.
#[derive(Debug)]
pub(super) enum Waiting {
    Packet(Vec<u8>),
    Frame(Carried),
    Resolve(IpAddr),
    Trace(IpAddr),
    /// A route to verify and pin: the host's port, and the tags.
    Pin(IpAddr, Port, Vec<Port>),
    /// A packet that has come, but whose sender's Ethernet address is not known.
    Arrival(Wrapping, Vec<u8>),
}

#[derive(Debug, Default)]
struct Lookup {
    waiting: Vec<Waiting>,
    tries: u32,
    refusals: u8,
    /// When its one query left. After a second there is no telling which is answered.
    timed_from: Option<Instant>,
}

/// What [`Lookups::next`] wants done.
pub(super) enum Task {
    /// Send a query. If it is `repeated`, the last way to a controller may be broken.
    Ask { target: Address, repeated: bool },
    /// No answer is coming.
    Abandon(Address),
}

#[derive(Debug, Default)]
pub(super) struct Lookups {
    open: BTreeMap<Address, Lookup>,
    queue: VecDeque<Address>,
    /// When each query in flight is taken for lost.
    in_flight: Vec<(Instant, Address)>,
    /// When each refused query is asked again.
    resting: VecDeque<(Instant, Address)>,
    waiting: usize,
    patience: Patience,
}

impl Lookups {
    /// Opens a lookup unless it is open. Returns false if there is no room for it or for `waiting`.
    pub(super) fn open(&mut self, target: Address, waiting: Option<Waiting>) -> bool {
        if !self.open.contains_key(&target) {
            if self.open.len() >= MAX_OPEN {
                return false;
            }
            self.queue.push_back(target);
        }
        let lookup = self.open.entry(target).or_default();
        let is_repeat = |new: &Waiting| {
            lookup
                .waiting
                .iter()
                .any(|old| matches!((old, new), (Waiting::Resolve(a), Waiting::Resolve(b)) if a == b))
        };
        let Some(waiting) = waiting.filter(|waiting| !is_repeat(waiting)) else { return true };
        let has_room = lookup.waiting.len() < MAX_WAITING_EACH && self.waiting < MAX_WAITING;
        if has_room {
            lookup.waiting.push(waiting);
            self.waiting += 1;
        }
        has_room
    }

    pub(super) fn is_open(&self, target: Address) -> bool {
        self.open.contains_key(&target)
    }

    /// Whether the lookup for `target` has had neither a timeout nor a refusal.
    pub(super) fn is_fresh(&self, target: Address) -> bool {
        self.open.get(&target).is_some_and(|lookup| lookup.tries <= 1 && lookup.refusals == 0)
    }

    /// Whether a route waits to be verified, which may cross any part of the fabric.
    pub(super) fn has_pin(&self, target: Address) -> bool {
        self.open
            .get(&target)
            .is_some_and(|lookup| lookup.waiting.iter().any(|it| matches!(it, Waiting::Pin(..))))
    }

    /// Takes the packets that have come and wait to learn their sender.
    pub(super) fn take_arrivals(&mut self, target: Address) -> Vec<Waiting> {
        let waiting = self.open.get_mut(&target).map(|lookup| &mut lookup.waiting);
        let arrivals: Vec<_> = waiting
            .into_iter()
            .flat_map(|all| all.extract_if(.., |it| matches!(it, Waiting::Arrival(..))))
            .collect();
        self.waiting -= arrivals.len();
        arrivals
    }

    /// Takes what waits for `target`, and leaves its lookup open.
    pub(super) fn take_waiting(&mut self, target: Address) -> Vec<Waiting> {
        let waiting =
            self.open.get_mut(&target).map(|lookup| std::mem::take(&mut lookup.waiting)).unwrap_or_default();
        self.waiting -= waiting.len();
        waiting
    }

    /// When the query for `target` left, if there was only one.
    pub(super) fn asked_at(&self, target: Address) -> Option<Instant> {
        self.open.get(&target)?.timed_from
    }

    /// Ends the lookup for `target`, and returns what waited for it.
    pub(super) fn close(&mut self, now: Instant, target: Address) -> Vec<Waiting> {
        let waiting = self.take_waiting(target);
        if let Some(Lookup { timed_from: Some(sent), .. }) = self.open.remove(&target) {
            self.patience.observe(now, sent);
        }
        self.in_flight.retain(|&(_, asked)| asked != target);
        waiting
    }

    /// A controller knows no such host. Returns whether that is final.
    pub(super) fn refused(&mut self, now: Instant, target: Address) -> bool {
        let Some(index) = self.in_flight.iter().position(|&(_, asked)| asked == target) else { return false };
        self.in_flight.swap_remove(index);
        let Some(lookup) = self.open.get_mut(&target) else { return false };
        (lookup.refusals, lookup.timed_from) = (lookup.refusals + 1, None);
        self.resting.push_back((now + FIRST_TIMEOUT * 2, target));
        lookup.refusals >= REFUSALS
    }

    pub(super) fn next(&mut self, now: Instant) -> Option<Task> {
        self.queue
            .extend(self.in_flight.extract_if(.., |(lost_at, _)| *lost_at <= now).map(|(_, target)| target));
        while let Some(&(at, target)) = self.resting.front()
            && at <= now
        {
            self.resting.pop_front();
            self.queue.push_back(target);
        }
        while self.in_flight.len() < WINDOW {
            let target = self.queue.pop_front()?;
            let is_in_flight = self.in_flight.iter().any(|&(_, asked)| asked == target);
            let Some(lookup) = self.open.get_mut(&target).filter(|_| !is_in_flight) else { continue };
            let repeated = lookup.tries > 0;
            lookup.timed_from = (!repeated).then_some(now);
            if lookup.tries == TRIES {
                return Some(Task::Abandon(target));
            }
            let backoff = (FIRST_TIMEOUT * (1 << lookup.tries)).min(LONGEST_TIMEOUT);
            lookup.tries += 1;
            self.in_flight.push((now + self.patience.timeout(backoff), target));
            return Some(Task::Ask { target, repeated });
        }
        None
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.in_flight.iter().chain(self.resting.front()).map(|&(at, _)| at).min()
    }
}
