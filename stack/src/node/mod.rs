//! What every daemon stands on: an event loop with ports, a timer and an operator socket.
//!
//! ```no_run
//! # use dumbnet_stack::{node::Node, wire::Transmit};
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut node = Node::open(&["1=udp:127.0.0.1:7001,127.0.0.1:7002".parse()?], None)?;
//! loop {
//!     node.wait(None)?;
//!     node.links.receive(|port, frame, out| out.transmit(port, &[frame]));
//!     while let Some(change) = node.links.next_change() {
//!         println!("{change:?}");
//!     }
//!     while let Some(request) = node.next_request(|| serde_json::json!({})) {
//!         node.operator.refuse(request.ticket, "this node only echoes");
//!     }
//! }
//! # }
//! ```

mod commands;
#[cfg(test)]
mod tests;

use std::io;
use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use serde_json::json;

use self::commands::Capture;
pub use self::commands::{Command, Counters};
use crate::clock::{self, Timer};
use crate::link::{self, Links, PortSpec, PortState};
use crate::operator::{self, Server};
use crate::time::{Duration, Instant, earliest};

const TIMER: Token = Token(link::FIRST_TOKEN + 256);
const SIGNALS: Token = Token(link::FIRST_TOKEN + 257);
const FIRST_CAPTURE: usize = link::FIRST_TOKEN + 512;

/// Why a node could not start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A port could not be opened.
    #[error(transparent)]
    Link(#[from] link::Error),
    /// The operator socket could not be opened.
    #[error(transparent)]
    Operator(#[from] operator::Error),
    /// The system failed.
    #[error("the event loop failed: {0}")]
    Io(#[from] io::Error),
}

impl Error {
    /// Whether the command line is at fault: it names a cable or a socket that cannot be had.
    pub fn is_usage(&self) -> bool {
        !matches!(self, Error::Io(_))
    }
}

/// A daemon's contact with the world.
pub struct Node {
    /// Its ports.
    pub links: Links,
    /// Its operator socket.
    pub operator: Server,
    poll: Poll,
    events: Events,
    timer: Timer,
    signals: Option<SignalFd>,
    stopping: bool,
    ready: Vec<Token>,
    captures: Vec<Option<Capture>>,
    requests_left: u32,
}

impl Node {
    /// Opens the ports, and the operator socket if there is to be one: a path, or `fd:N`.
    pub fn open(ports: &[PortSpec], socket: Option<&str>) -> Result<Node, Error> {
        let poll = Poll::new()?;
        let links = Links::new(poll.registry(), ports)?;
        let mut operator = Server::new(poll.registry())?;
        if let Some(socket) = socket {
            operator.listen(socket)?;
        }
        Ok(Node {
            links,
            operator,
            timer: Timer::new(poll.registry(), TIMER)?,
            poll,
            events: Events::with_capacity(128),
            signals: None,
            stopping: false,
            ready: Vec::new(),
            captures: Vec::new(),
            requests_left: 0,
        })
    }

    /// Turns SIGTERM, SIGINT and SIGHUP into [`Node::is_stopping`], so that the daemon can tidy up.
    /// Call it before starting any thread.
    pub fn stop_on_signals(&mut self) -> Result<(), Error> {
        let set = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
        let flags = SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC;
        let signals = SignalFd::with_flags(&set, flags).map_err(io::Error::from)?;
        self.registry().register(&mut SourceFd(&signals.as_raw_fd()), SIGNALS, Interest::READABLE)?;
        set.thread_block().map_err(io::Error::from)?;
        self.signals = Some(signals);
        Ok(())
    }

    /// Whether a signal has asked the daemon to end.
    pub fn is_stopping(&self) -> bool {
        self.stopping
    }

    /// Where the daemon registers descriptors of its own, with tokens below 2²⁰.
    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    /// The daemon's own tokens that had an event in the latest [`Node::wait`].
    pub fn ready(&self) -> &[Token] {
        &self.ready
    }

    /// Sends what was transmitted, sleeps until there is work or `deadline` has come, and gives
    /// the time. It may return early.
    pub fn wait(&mut self, deadline: Option<Instant>) -> Result<Instant, Error> {
        self.links.flush();
        // After the flush, so that word of a change never holds up the alarm that it caused.
        for (time, PortState { port, carrier, .. }) in self.links.take_announcements() {
            self.operator.publish(time, json!({"event": "carrier", "port": port, "up": carrier}));
        }
        let mut busy = self.links.is_busy() || self.operator.is_busy();
        let capture_deadline = self.end_captures();
        if !busy && let Some(deadline) = earliest([deadline, self.links.deadline(), capture_deadline]) {
            let now = clock::now();
            busy = deadline <= now;
            if !busy {
                self.timer.wake_by(now, deadline)?;
            }
        }
        match self.poll.poll(&mut self.events, busy.then_some(Duration::ZERO)) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error.into()),
            _ => {}
        }
        self.ready.clear();
        self.requests_left = commands::REQUESTS_PER_TURN;
        for event in &self.events {
            match event.token() {
                token if token.0 < link::FIRST_TOKEN => self.ready.push(token),
                token if self.links.handle(token) || self.operator.handle(event) => {}
                TIMER => {}
                SIGNALS => self.stopping = true,
                token => {
                    let slot =
                        token.0.checked_sub(FIRST_CAPTURE).and_then(|slot| self.captures.get_mut(slot));
                    if let Some(capture) = slot.and_then(Option::take) {
                        capture.finish(&mut self.links, &mut self.operator);
                    }
                }
            }
        }
        Ok(clock::now())
    }
}
