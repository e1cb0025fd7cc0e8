//! A node's ports and their cables, as `docs/cables.md` describes them.
//!
//! This layer plays the PHY and the wire: carrier, rate, delay, loss and capture. It never blocks,
//! and reads no more of a frame than its priority tag.

mod batch;
mod cable;
pub(crate) mod capture;
mod counters;
mod crew;
mod medium;
mod port;
mod shm;
mod socket;
mod spec;
pub(crate) mod sys;
mod tap;

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

use self::batch::{Inbox, Outbox};
pub use self::cable::{CableEnd, Transport, cable};
pub use self::capture::Captured;
use self::capture::Recorder;
use self::counters::Dropped;
pub use self::counters::PortReport;
use self::crew::Crew;
use self::medium::{Inheritance, Medium};
use self::port::Link;
pub use self::spec::{Endpoint, InvalidSpec, PortSpec};
pub use self::sys::{bequeath, inherit};
pub use self::tap::with_ordinary_mtu;
use crate::clock;
use crate::drops::Drops;
use crate::shaper::{InvalidShaping, Shaping};
use crate::time::{Instant, earliest};
use crate::wire::{Port, Transmit};

/// A port's token is this and its number.
pub(crate) const FIRST_TOKEN: usize = 1 << 20;

/// Why a port could not be opened or changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused the port's cable.
    #[error("cannot open port {port} on {endpoint}: {source}{}", advice(source))]
    Open {
        /// The port.
        port: Port,
        /// Where its cable should be.
        endpoint: Endpoint,
        /// What the system said.
        source: io::Error,
    },
    /// The system refused a new cable.
    #[error("cannot make a {transport} cable: {source}{}", advice(source))]
    Cable {
        /// The kind of cable.
        transport: Transport,
        /// What the system said.
        source: io::Error,
    },
    /// The port has a cable.
    #[error("port {0} already has a cable; give each cable a port of its own")]
    Taken(Port),
    /// The port has no cable.
    #[error("port {0} has no cable")]
    Absent(Port),
    /// No transport has the name.
    #[error("{0:?} is not a transport; use udp, tap or shm")]
    UnknownTransport(String),
    /// An impairment is out of range.
    #[error(transparent)]
    Shaping(#[from] InvalidShaping),
}

impl Error {
    fn opening(spec: &PortSpec, source: io::Error) -> Error {
        Error::Open { port: spec.port, endpoint: spec.endpoint.clone(), source }
    }
}

fn advice(error: &io::Error) -> &'static str {
    use nix::errno::Errno::{self, *};
    match error.raw_os_error().map(Errno::from_raw) {
        Some(EADDRINUSE) => "; choose another local port",
        Some(EADDRNOTAVAIL) => "; the first address has to be one of this machine's",
        Some(EPERM | EACCES) => {
            "; devices need a network namespace of your own (unshare -rn) and /dev/net/tun"
        }
        Some(ENOENT) => "; TAP devices need /dev/net/tun",
        Some(EMFILE) => "; raise the limit on open files with ulimit -n",
        _ => "",
    }
}

/// What protocol logic may know of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortState {
    /// The port's number.
    pub port: Port,
    /// Whether it has a cable with carrier.
    pub carrier: bool,
    /// Its rate in kbit/s, with 0 for unlimited.
    pub speed_kbps: u32,
}

/// Some ports, in the order in which they were added.
struct PortQueue {
    order: VecDeque<Port>,
    member: [bool; Port::MAX.index() + 1],
}

impl PortQueue {
    fn new() -> PortQueue {
        PortQueue { order: VecDeque::new(), member: [false; _] }
    }

    #[inline]
    fn add(&mut self, port: Port) {
        if !std::mem::replace(&mut self.member[port.index()], true) {
            self.order.push_back(port);
        }
    }

    fn pop(&mut self) -> Option<Port> {
        self.order.pop_front().inspect(|port| self.member[port.index()] = false)
    }
}

/// Each port's link, if it has a cable.
#[derive(Default)]
struct Table(Vec<Option<Box<Link>>>);

impl Table {
    #[inline]
    fn get(&mut self, port: Port) -> Option<&mut Link> {
        self.0.get_mut(port.index())?.as_deref_mut()
    }

    fn iter(&self) -> impl Iterator<Item = &Link> {
        self.0.iter().flatten().map(Box::as_ref)
    }
}

/// All the ports of a node. Frames are gathered as they are transmitted, and leave on a flush.
pub struct Links {
    registry: Registry,
    table: Table,
    readable: PortQueue,
    unflushed: PortQueue,
    /// The ports that have a shaper or keep-alives.
    timed: Vec<Port>,
    inbox: Inbox,
    /// The port and the place in the inbox at which a change of carrier interrupted a batch.
    interrupted: Option<(Port, usize)>,
    outbox: Outbox,
    crew: Crew,
    changes: VecDeque<PortState>,
    /// Each port's carrier as the operator's events last gave it.
    announced: [bool; Port::MAX.index() + 1],
    announcements: Vec<(Instant, PortState)>,
    drops: Drops<Dropped>,
}

impl Links {
    pub(crate) fn new(registry: &Registry, specs: &[PortSpec]) -> Result<Links, crate::node::Error> {
        let mut links = Links {
            registry: registry.try_clone()?,
            table: Table::default(),
            readable: PortQueue::new(),
            unflushed: PortQueue::new(),
            timed: Vec::new(),
            inbox: Inbox::new(),
            interrupted: None,
            outbox: Outbox::default(),
            crew: Crew::new(),
            changes: VecDeque::new(),
            announced: [false; _],
            announcements: Vec::new(),
            drops: Drops::default(),
        };
        let mut inherited = Inheritance::default();
        for spec in specs {
            let descriptors =
                inherited.take(&spec.endpoint).map_err(|source| Error::opening(spec, source))?;
            links.add(spec, descriptors)?;
        }
        while links.next_change().is_some() {}
        links.announcements.clear();
        Ok(links)
    }

    /// Plugs a cable in. If the spec names descriptors, those that were `passed` stand in for them.
    pub fn add(&mut self, spec: &PortSpec, passed: Option<Vec<OwnedFd>>) -> Result<(), Error> {
        let port = spec.port;
        if self.table.get(port).is_some() {
            return Err(Error::Taken(port));
        }
        spec.shaping.validate()?;
        let refused = |source| Error::opening(spec, source);
        let link = Link::open(spec, passed).map_err(refused)?;
        let mut source = SourceFd(&link.plug.medium.as_fd().as_raw_fd());
        let token = Token(FIRST_TOKEN + usize::from(port.get()));
        self.registry.register(&mut source, token, Interest::READABLE).map_err(refused)?;

        self.changes.push_back(link.state());
        self.timed.extend(link.is_timed().then_some(port));
        self.table.0.resize_with(self.table.0.len().max(port.index() + 1), || None);
        self.table.0[port.index()] = Some(Box::new(link));
        self.readable.add(port);
        self.unflushed.add(port);
        Ok(())
    }

    /// Pulls a port's cable out.
    pub fn remove(&mut self, port: Port) -> Result<(), Error> {
        self.settle();
        let link = self.table.0.get_mut(port.index()).and_then(Option::take).ok_or(Error::Absent(port))?;
        // The launcher keeps the descriptor open, so closing it here would not end its events.
        self.registry.deregister(&mut SourceFd(&link.plug.medium.as_fd().as_raw_fd())).ok();
        self.timed.retain(|&timed| timed != port);
        self.interrupted.take_if(|(from, _)| *from == port);
        self.changes.push_back(PortState { port, carrier: false, speed_kbps: 0 });
        Ok(())
    }

    /// Applies `change` to a port, and notes it if the node has to know.
    fn update<T>(
        &mut self,
        port: Port,
        change: impl FnOnce(&mut Link, &mut Outbox) -> T,
    ) -> Result<T, Error> {
        let link = self.table.get(port).ok_or(Error::Absent(port))?;
        let before = link.state();
        let outcome = change(link, &mut self.outbox);
        if link.state() != before {
            self.changes.push_back(link.state());
        }
        Ok(outcome)
    }

    /// Gives or takes a port's carrier. Without it the port neither sends nor receives.
    pub fn set_carrier(&mut self, port: Port, carrier: bool) -> Result<(), Error> {
        self.update(port, |link, _| link.set_carrier(carrier))
    }

    /// Makes a port lose all that it sends while it keeps its carrier, or ends that.
    pub fn set_blackhole(&mut self, port: Port, blackhole: bool) -> Result<(), Error> {
        self.update(port, |link, _| link.blackhole = blackhole)
    }

    /// Replaces the impairments of what a port sends.
    pub fn set_shaping(&mut self, port: Port, shaping: Shaping) -> Result<(), Error> {
        shaping.validate()?;
        self.update(port, |link, _| link.reshape(shaping))?;
        if !shaping.is_perfect() && !self.timed.contains(&port) {
            self.timed.push(port);
        }
        Ok(())
    }

    /// The ports that have cables, as they are now.
    pub fn states(&self) -> impl Iterator<Item = PortState> {
        self.table.iter().map(Link::state)
    }

    /// The next port that was added or removed, or whose carrier or rate changed, since the start.
    pub fn next_change(&mut self) -> Option<PortState> {
        let change = self.changes.pop_front()?;
        if std::mem::replace(&mut self.announced[change.port.index()], change.carrier) != change.carrier {
            self.announcements.push((clock::now(), change));
        }
        Some(change)
    }

    /// The changes of carrier that the daemon has taken since the last call, with their times.
    pub(crate) fn take_announcements(&mut self) -> Vec<(Instant, PortState)> {
        std::mem::take(&mut self.announcements)
    }

    /// The settings and counters of each port that has a cable.
    pub fn reports(&self) -> Vec<PortReport> {
        self.table.iter().map(Link::report).collect()
    }

    /// Hands `handle` one batch from each port that has frames, so that none starves the others.
    ///
    /// Stops at a change of carrier, and goes on only when [`Links::next_change`] has given it:
    /// the caller has to know of it before the next frame.
    #[inline]
    pub fn receive(&mut self, mut handle: impl FnMut(Port, &[u8], &mut Links)) {
        let mut inbox = std::mem::take(&mut self.inbox);
        let mut turns = self.readable.order.len();
        while self.changes.is_empty() {
            let (port, first) = match self.interrupted.take() {
                Some(place) => place,
                None if turns == 0 => break,
                None => {
                    turns -= 1;
                    let Some(port) = self.read(&mut inbox) else { continue };
                    (port, 0)
                }
            };
            for (index, span) in inbox.frames.iter().enumerate().skip(first) {
                if !self.changes.is_empty() {
                    self.interrupted = Some((port, index));
                    break;
                }
                let Some(link) = self.table.get(port) else { break };
                let (frame, before) = (&inbox.bytes[span.clone()], link.carrier());
                if link.accept(frame) {
                    handle(port, frame, self);
                } else if link.carrier() != before {
                    self.changes.push_back(link.state());
                }
            }
        }
        self.inbox = inbox;
    }

    /// Reads a batch from the next readable port.
    fn read(&mut self, inbox: &mut Inbox) -> Option<Port> {
        let port = self.readable.pop()?;
        let more = self.update(port, |link, _| {
            let more = link.plug.medium.receive(inbox, &mut link.plug.counters);
            if !inbox.frames.is_empty() {
                link.heard();
            }
            more
        });
        if more.ok()? {
            self.readable.add(port);
        }
        // A capture of the port has frames to pass on.
        self.unflushed.add(port);
        Some(port)
    }

    /// Sends all that was transmitted, except what a shaped cable still holds.
    pub fn flush(&mut self) {
        if !self.timed.is_empty() {
            let now = clock::now();
            for index in 0..self.timed.len() {
                let port = self.timed[index];
                if self.table.get(port).and_then(|link| link.deadline()).is_some_and(|due| due <= now) {
                    self.update(port, |link, outbox| link.tick(now, outbox)).ok();
                    self.unflushed.add(port);
                }
            }
        }
        self.send();
    }

    fn send(&mut self) {
        if !self.outbox.bytes.is_empty() && self.crew.takes_batch(!self.readable.order.is_empty()) {
            self.hand_on();
        }
        while let Some(port) = self.unflushed.pop() {
            if let Some(link) = self.table.get(port) {
                link.plug.send(&mut self.outbox);
                link.plug.recorders.iter_mut().for_each(Recorder::flush);
            }
        }
        self.outbox.clear();
        self.count_helpers_work();
    }

    /// Leaves the frames in the outbox to the helper threads, if all are for sockets.
    fn hand_on(&mut self) {
        let is_device = |link: &mut Link| matches!(link.plug.medium, Medium::Tap(_));
        if self.unflushed.order.iter().any(|&port| self.table.get(port).is_some_and(is_device)) {
            return self.crew.finish();
        }
        let bytes = self.crew.share(&mut self.outbox);
        for &port in &self.unflushed.order {
            if let Some(Link { plug, .. }) = self.table.get(port).filter(|link| !link.plug.pending.is_empty())
                && let Medium::Udp(socket) | Medium::Packet(socket) = &plug.medium
            {
                self.crew.send(port, socket, &bytes, &mut plug.pending);
            }
        }
    }

    fn count_helpers_work(&mut self) {
        for (port, counters) in self.crew.results.drain(..) {
            self.table.get(port).into_iter().for_each(|link| link.plug.counters.absorb(&counters));
        }
    }

    /// Flushes, and waits until the helper threads have sent and counted their share.
    pub(crate) fn settle(&mut self) {
        self.flush();
        self.crew.finish();
        self.count_helpers_work();
    }

    #[cfg(test)]
    pub(crate) fn use_helpers(&mut self, count: usize) {
        self.crew = Crew::of(Some(count));
    }

    /// Notes a poll's event, and tells whether it was a port's.
    pub(crate) fn handle(&mut self, token: Token) -> bool {
        let number = token.0.checked_sub(FIRST_TOKEN).and_then(|number| u8::try_from(number).ok());
        number.and_then(Port::new).map(|port| self.readable.add(port)).is_some()
    }

    /// Whether there is work that no event will announce.
    pub(crate) fn is_busy(&mut self) -> bool {
        for _ in 0..self.readable.order.len() {
            let Some(port) = self.readable.pop() else { break };
            if self.table.get(port).is_some_and(|link| !link.plug.medium.may_sleep()) {
                self.readable.add(port);
            }
        }
        !self.readable.order.is_empty() || self.interrupted.is_some() || self.has_changes()
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.changes.is_empty()
    }

    /// When to flush next.
    pub(crate) fn deadline(&mut self) -> Option<Instant> {
        earliest(self.timed.iter().map(|&port| self.table.get(port)?.deadline()))
    }

    /// The frames dropped for want of a port, by reason.
    pub(crate) fn drops(&self) -> BTreeMap<String, u64> {
        self.drops.by_name()
    }

    pub(crate) fn start_recording(&mut self, port: Port, recorder: Recorder) -> Result<(), Error> {
        self.update(port, |link, _| link.plug.recorders.push(recorder))
    }

    pub(crate) fn stop_recording(&mut self, port: Port, id: u64) {
        if let Some(link) = self.table.get(port) {
            link.plug.recorders.retain(|recorder| recorder.id != id);
        }
    }
}

impl Transmit for Links {
    #[inline]
    fn transmit(&mut self, port: Port, parts: &[&[u8]]) {
        let Some(link) = self.table.get(port) else { return self.drops.add(Dropped::NoCable, 1) };
        link.transmit(parts, &mut self.outbox);
        self.unflushed.add(port);
        if self.outbox.is_full() {
            self.send();
        }
    }
}
