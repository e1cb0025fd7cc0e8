//! The requests that every node answers alike.

use std::collections::BTreeMap;
use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Interest, Token};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{FIRST_CAPTURE, Node};
use crate::clock;
use crate::link::capture::{self, Writer};
use crate::link::{self, Links, PortReport, PortSpec};
use crate::operator::{Request, Server, Ticket};
use crate::shaper::Shaping;
use crate::time::{Duration, Instant, earliest};
use crate::wire::Port;

/// How many requests are taken before frames get their turn again.
pub(super) const REQUESTS_PER_TURN: u32 = 64;

const MAX_CAPTURES: usize = 256;

/// A request to any node. Unless it says otherwise, the reply is `null`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Command {
    /// Replies with [`Counters`].
    Counters,
    /// Gives or takes a port's carrier.
    Carrier {
        /// The port.
        port: Port,
        /// Whether it has carrier.
        up: bool,
    },
    /// Makes a port lose all that it sends, or ends that.
    Blackhole {
        /// The port.
        port: Port,
        /// Whether it loses its frames.
        on: bool,
    },
    /// Replaces the impairments of what a port sends.
    Shape {
        /// The port.
        port: Port,
        /// Its new impairments.
        shaping: Shaping,
    },
    /// Plugs a cable in. The descriptors that the spec names come with the request.
    AddPort {
        /// The port and its cable.
        spec: PortSpec,
    },
    /// Pulls a cable out.
    RemovePort {
        /// The port.
        port: Port,
    },
    /// Writes pcapng to the descriptor that comes with the request, until the time is up or the
    /// client leaves. Then replies with [`Captured`](link::Captured).
    Capture {
        /// The port whose frames, both ways, are written.
        port: Port,
        /// For how long.
        seconds: Option<f64>,
        /// Whether to leave out alarms and frames of priority 7.
        #[serde(default)]
        no_control: bool,
    },
    /// Ends the captures of a port.
    StopCapture {
        /// The port.
        port: Port,
    },
}

const COMMANDS: [&str; 8] =
    ["counters", "carrier", "blackhole", "shape", "add_port", "remove_port", "capture", "stop_capture"];

/// The reply to [`Command::Counters`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counters {
    /// Each port that has a cable.
    #[serde(default)]
    pub ports: Vec<PortReport>,
    /// Frames that the node dropped, and no port, by reason.
    #[serde(default)]
    pub drops: BTreeMap<String, u64>,
    /// What only this kind of node counts.
    #[serde(flatten)]
    pub other: Map<String, Value>,
}

pub(super) struct Capture {
    id: u64,
    port: Port,
    ticket: Ticket,
    until: Option<Instant>,
    writer: Writer,
}

impl Capture {
    /// Replies, now that the writer has ended.
    pub(super) fn finish(self, links: &mut Links, operator: &mut Server) {
        links.stop_recording(self.port, self.id);
        match self.writer.finish() {
            Ok(captured) => operator.reply(self.ticket, captured),
            Err(error) => operator.refuse(self.ticket, error),
        }
    }
}

impl Node {
    /// The next request that is not a [`Command`]; those are answered here. `own_counters` gives
    /// the object of the daemon's counters, with its drops by reason in `"drops"`.
    pub fn next_request(&mut self, mut own_counters: impl FnMut() -> Value) -> Option<Request> {
        // A daemon learns of one change before the next is made, so that it never acts on stale state.
        while self.requests_left > 0 && !self.links.has_changes() {
            self.requests_left -= 1;
            let request = self.operator.next_request()?;
            if !COMMANDS.contains(&request.command()) {
                return Some(request);
            }
            let (ticket, command) = (request.ticket, request.parse());
            let outcome = command.and_then(|command| self.obey(command, request, &mut own_counters));
            match outcome {
                Ok(Some(reply)) => self.operator.reply(ticket, reply),
                Ok(None) => {}
                Err(error) => self.operator.refuse(ticket, error),
            }
        }
        None
    }

    /// Gives the reply, unless it comes later.
    fn obey(
        &mut self,
        command: Command,
        request: Request,
        own_counters: &mut dyn FnMut() -> Value,
    ) -> Result<Option<Value>, String> {
        let done = match command {
            Command::Counters => {
                let mut counters: Counters = serde_json::from_value(own_counters()).unwrap_or_default();
                self.links.settle();
                counters.ports = self.links.reports();
                counters.drops.extend(self.links.drops());
                return Ok(Some(json!(counters)));
            }
            Command::Carrier { port, up } => self.links.set_carrier(port, up),
            Command::Blackhole { port, on } => self.links.set_blackhole(port, on),
            Command::Shape { port, shaping } => self.links.set_shaping(port, shaping),
            Command::AddPort { spec } => self.links.add(&spec, Some(request.descriptors)),
            Command::RemovePort { port } => self.links.remove(port),
            Command::Capture { port, seconds, no_control } => {
                return self.capture(port, seconds, no_control, request).map(|()| None);
            }
            Command::StopCapture { port } => {
                for capture in self.captures.iter().flatten().filter(|capture| capture.port == port) {
                    self.links.stop_recording(port, capture.id);
                }
                Ok(())
            }
        };
        done.map(|()| Some(Value::Null)).map_err(|error| error.to_string())
    }

    fn capture(
        &mut self,
        port: Port,
        seconds: Option<f64>,
        no_control: bool,
        Request { ticket, mut descriptors, .. }: Request,
    ) -> Result<(), String> {
        let time = seconds.map(Duration::try_from_secs_f64).transpose();
        let time = time.map_err(|_| "the time of a capture is a number of seconds, 0 or more")?;
        let file = descriptors.pop().ok_or("a capture needs the descriptor of a file or a pipe")?;
        if !self.links.states().any(|state| state.port == port) {
            return Err(link::Error::Absent(port).to_string());
        }
        let slot = self.captures.iter().position(Option::is_none).unwrap_or(self.captures.len());
        if slot == MAX_CAPTURES {
            return Err(format!("a node runs at most {MAX_CAPTURES} captures at once; end one first"));
        }
        let id = slot as u64;
        let started = capture::start(id, no_control, file).and_then(|(recorder, writer)| {
            let done = &mut SourceFd(&writer.done.as_raw_fd());
            self.registry().register(done, Token(FIRST_CAPTURE + slot), Interest::READABLE)?;
            Ok((recorder, writer))
        });
        let (recorder, writer) = started.map_err(|error| format!("cannot start the capture: {error}"))?;
        self.links.start_recording(port, recorder).map_err(|error| error.to_string())?;
        self.captures.resize_with(self.captures.len().max(slot + 1), || None);
        self.captures[slot] =
            Some(Capture { id, port, ticket, until: time.map(|time| clock::now() + time), writer });
        Ok(())
    }

    /// Stops the captures whose time is up or whose client has left, and tells when the next ends.
    pub(super) fn end_captures(&mut self) -> Option<Instant> {
        earliest(self.captures.iter_mut().flatten().map(|capture| {
            let time_is_up = capture.until.take_if(|until| *until <= clock::now()).is_some();
            if time_is_up || !self.operator.is_waiting(capture.ticket) {
                self.links.stop_recording(capture.port, capture.id);
            }
            capture.until
        }))
    }
}
