//! The side that answers, on its owner's event loop.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Display;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::path::PathBuf;

use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Error;
use super::channel::{Channel, Object, to_line};
use crate::link::inherit;
use crate::time::Instant;

/// The longest request, in bytes.
pub const MAX_REQUEST_LEN: usize = 1 << 20;

/// A client that has left this much unread is stuck, and is cut off.
const MAX_UNSENT: usize = 8 << 20;
const MAX_CLIENTS: usize = 1024;
/// How many past events a new subscriber gets.
const REPLAYED_EVENTS: usize = 64;

/// The listener's token. Those of connections follow it.
const LISTENER: Token = Token(1 << 21);

/// Whom a reply is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket {
    client: Token,
    seq: Option<u64>,
}

/// What a client asked.
#[derive(Debug)]
pub struct Request {
    /// Whom to answer, now or later.
    pub ticket: Ticket,
    /// The descriptors that came with it.
    pub descriptors: Vec<OwnedFd>,
    body: Value,
}

impl Request {
    /// The name of the command.
    pub fn command(&self) -> &str {
        self.body["command"].as_str().unwrap_or_default()
    }

    /// Reads the request as a `T`. The error is fit for [`Server::refuse`].
    pub fn parse<'a, T: Deserialize<'a>>(&'a self) -> Result<T, String> {
        T::deserialize(&self.body).map_err(|error| format!("bad {:?} request: {error}", self.command()))
    }
}

struct Connection {
    channel: Channel,
    subscribed: bool,
    /// The client will ask no more, but may still be waiting for replies.
    done_asking: bool,
    hung_up: bool,
    unanswered: usize,
}

/// Takes requests from any number of clients, and never waits for one.
pub struct Server {
    registry: Registry,
    listener: Option<UnixListener>,
    /// The socket's file, if it is this server's to remove.
    path: Option<PathBuf>,
    clients: BTreeMap<Token, Connection>,
    last_token: Token,
    readable: VecDeque<Token>,
    history: VecDeque<Vec<u8>>,
}

impl Server {
    /// A server that does not listen yet. Its tokens are 2²¹ and above.
    pub fn new(registry: &Registry) -> io::Result<Server> {
        let (clients, readable, history) = Default::default();
        let registry = registry.try_clone()?;
        Ok(Server { registry, listener: None, path: None, clients, last_token: LISTENER, readable, history })
    }

    /// Listens at a path, or on the inherited listener that `fd:N` names.
    pub fn listen(&mut self, socket: &str) -> Result<(), Error> {
        let failed = |source| Error::Listen { path: socket.into(), source };
        let listener = match socket.strip_prefix("fd:").and_then(|number| number.parse().ok()) {
            Some(number) => inherit(number).map_err(failed)?.into(),
            None => super::listen(socket).inspect(|_| self.path = Some(socket.into()))?,
        };
        self.listen_on(listener).map_err(failed)
    }

    /// Listens on a socket that is already bound, and whose file stays the caller's.
    pub fn listen_on(&mut self, listener: UnixListener) -> io::Result<()> {
        listener.set_nonblocking(true)?;
        self.registry.register(&mut SourceFd(&listener.as_raw_fd()), LISTENER, Interest::READABLE)?;
        self.listener = Some(listener);
        Ok(())
    }

    /// Notes a poll's event, and tells whether it was the server's.
    pub fn handle(&mut self, event: &Event) -> bool {
        let token = event.token();
        if token == LISTENER {
            self.accept();
        } else if let Some(client) = self.clients.get_mut(&token) {
            // Requests that came before a hang-up still count, so the connection stays for now.
            client.hung_up |= event.is_write_closed();
            if !self.readable.contains(&token) {
                self.readable.push_back(token);
            }
        }
        (LISTENER..=self.last_token).contains(&token)
    }

    fn accept(&mut self) {
        while let Some(Ok((stream, _))) = self.listener.as_ref().map(UnixListener::accept) {
            let token = Token(self.last_token.0 + 1);
            let admitted = Channel::new(stream, MAX_REQUEST_LEN).and_then(|channel| {
                if self.clients.len() >= MAX_CLIENTS {
                    return Err(io::Error::other("too many clients"));
                }
                let interest = Interest::READABLE | Interest::WRITABLE;
                self.registry.register(&mut SourceFd(&channel.as_fd().as_raw_fd()), token, interest)?;
                Ok(Connection {
                    channel,
                    subscribed: false,
                    done_asking: false,
                    hung_up: false,
                    unanswered: 0,
                })
            });
            match admitted {
                Ok(client) => {
                    self.clients.insert(token, client);
                    self.last_token = token;
                }
                Err(error) => tracing::warn!("turned a client of the operator socket away: {error}"),
            }
        }
    }

    /// Whether [`Server::next_request`] may have one without a further event.
    pub fn is_busy(&self) -> bool {
        !self.readable.is_empty()
    }

    /// The next request. Call it after each poll until it gives none.
    pub fn next_request(&mut self) -> Option<Request> {
        while let Some(token) = self.readable.pop_front() {
            let Some(client) = self.clients.get_mut(&token) else { continue };
            let anyone = Ticket { client: token, seq: None };
            let line = if client.done_asking { Ok(None) } else { client.channel.next_line() };
            let parsed = match line {
                Ok(Some(line)) => serde_json::from_slice::<Object>(line).map_err(Error::from),
                Ok(None) => {
                    self.flush(token);
                    continue;
                }
                Err(error) => {
                    client.done_asking = true;
                    match error {
                        Error::Closed => self.flush(token),
                        _ => self.refuse(anyone, error),
                    }
                    continue;
                }
            };
            self.readable.push_back(token);
            client.unanswered += 1;
            let request = parsed.and_then(|mut object| {
                let ticket = Ticket { seq: object.remove("seq").and_then(|seq| seq.as_u64()), ..anyone };
                Ok(Request {
                    ticket,
                    descriptors: client.channel.descriptors_of(&mut object)?,
                    body: object.into(),
                })
            });
            match request {
                Ok(request) if request.command() == "events" => self.subscribe(request.ticket),
                Ok(request) => return Some(request),
                Err(error) => self.refuse(anyone, error),
            }
        }
        None
    }

    fn subscribe(&mut self, ticket: Ticket) {
        let Some(client) = self.clients.get_mut(&ticket.client) else { return };
        let is_new = !std::mem::replace(&mut client.subscribed, true);
        self.reply(ticket, ());
        if is_new && let Some(client) = self.clients.get_mut(&ticket.client) {
            self.history.iter().for_each(|line| client.channel.queue_line(line.clone(), Vec::new()));
            self.flush(ticket.client);
        }
    }

    /// Answers a request. A client that has left gets nothing.
    pub fn reply(&mut self, ticket: Ticket, value: impl Serialize) {
        self.reply_with(ticket, value, Vec::new());
    }

    /// Like [`Server::reply`], with descriptors.
    pub fn reply_with(&mut self, ticket: Ticket, value: impl Serialize, descriptors: Vec<OwnedFd>) {
        match serde_json::to_value(value) {
            Ok(value) => self.answer(ticket, "ok", value, descriptors),
            Err(error) => self.refuse(ticket, error),
        }
    }

    /// Answers a request with an error.
    pub fn refuse(&mut self, ticket: Ticket, error: impl Display) {
        self.answer(ticket, "error", error.to_string().into(), Vec::new());
    }

    fn answer(&mut self, ticket: Ticket, key: &str, value: Value, descriptors: Vec<OwnedFd>) {
        let Some(client) = self.clients.get_mut(&ticket.client) else { return };
        if client.channel.unsent() > MAX_UNSENT {
            return self.close(ticket.client);
        }
        let mut reply = Object::from_iter([(key.into(), value)]);
        reply.extend(ticket.seq.map(|seq| ("seq".into(), seq.into())));
        client.unanswered = client.unanswered.saturating_sub(1);
        client.channel.queue(reply, descriptors);
        self.flush(ticket.client);
    }

    /// Whether the client of `ticket` is still there to be answered.
    pub fn is_waiting(&self, ticket: Ticket) -> bool {
        self.clients.contains_key(&ticket.client)
    }

    /// Tells every subscriber of `event`, an object with its name in `"event"`. It happened at
    /// `now`, unless it has a `"time_ns"` of its own.
    pub fn publish(&mut self, now: Instant, event: impl Serialize) {
        let Ok(Value::Object(mut event)) = serde_json::to_value(event) else { return };
        event.entry("time_ns").or_insert(now.as_nanos().into());
        let line = to_line(event);
        let subscribers = self.clients.iter().filter(|(_, client)| client.subscribed);
        for token in subscribers.map(|(&token, _)| token).collect::<Vec<_>>() {
            match self.clients.get_mut(&token).filter(|client| client.channel.unsent() <= MAX_UNSENT) {
                Some(client) => client.channel.queue_line(line.clone(), Vec::new()),
                None => self.close(token),
            }
            self.flush(token);
        }
        if self.history.len() == REPLAYED_EVENTS {
            self.history.pop_front();
        }
        self.history.push_back(line);
    }

    /// Sends what waits, and ends the connection if nothing more will pass either way.
    fn flush(&mut self, token: Token) {
        let Some(client) = self.clients.get_mut(&token) else { return };
        let broken = client.channel.flush().is_err() || client.hung_up;
        let idle = client.unanswered == 0 && !client.subscribed && client.channel.unsent() == 0;
        if client.done_asking && (broken || idle) {
            self.close(token);
        }
    }

    fn close(&mut self, token: Token) {
        if let Some(client) = self.clients.remove(&token) {
            self.registry.deregister(&mut SourceFd(&client.channel.as_fd().as_raw_fd())).ok();
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            std::fs::remove_file(path).ok();
        }
    }
}
