//! The side that asks.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Error;
use super::channel::{Channel, Object};
use crate::clock;
use crate::time::{Duration, Instant};

/// Far above the topology of the largest lab.
const MAX_REPLY_LEN: usize = 256 << 20;

/// How many events are kept while the caller waits only for replies.
const MAX_KEPT_EVENTS: usize = 65_536;

/// A connection to an operator socket.
pub struct Client {
    channel: Channel,
    timeout: Option<Duration>,
    /// The number of the latest request.
    seq: u64,
    replies: VecDeque<(Object, Vec<OwnedFd>)>,
    events: VecDeque<Value>,
    descriptors: Vec<OwnedFd>,
}

impl Client {
    /// Connects to a socket of this user's.
    pub fn connect(path: impl AsRef<Path>) -> Result<Client, Error> {
        let path = path.as_ref();
        let client = super::connect(path).and_then(Client::on);
        client.map_err(|source| Error::Connect { path: path.into(), source })
    }

    /// Takes a connection that the caller has made, such as to a relay of its own.
    pub fn over(stream: UnixStream) -> Result<Client, Error> {
        Ok(Client::on(stream)?)
    }

    fn on(stream: UnixStream) -> std::io::Result<Client> {
        let channel = Channel::new(stream, MAX_REPLY_LEN)?;
        let (replies, events, descriptors) = Default::default();
        Ok(Client { channel, timeout: None, seq: 0, replies, events, descriptors })
    }

    /// Limits how long each call waits: for ever at first, and not at all for zero.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) {
        self.timeout = timeout;
    }

    /// Sends a request and waits for its reply. Late replies to earlier requests are passed over.
    pub fn call<T: DeserializeOwned>(&mut self, request: &impl Serialize) -> Result<T, Error> {
        self.call_with(request, &[])
    }

    /// Like [`Client::call`], with descriptors.
    pub fn call_with<T: DeserializeOwned>(
        &mut self,
        request: &impl Serialize,
        descriptors: &[BorrowedFd<'_>],
    ) -> Result<T, Error> {
        let seq = self.send(request, descriptors)?;
        self.reply_to(seq)
    }

    /// Sends a request without waiting, and gives its number. What the socket does not take at
    /// once goes with the next call.
    pub fn send(&mut self, request: &impl Serialize, descriptors: &[BorrowedFd<'_>]) -> Result<u64, Error> {
        let Value::Object(mut object) = serde_json::to_value(request)? else {
            return Err(Error::Malformed("a request has to be an object".into()));
        };
        self.seq += 1;
        object.insert("seq".into(), self.seq.into());
        let descriptors = descriptors.iter().map(BorrowedFd::try_clone_to_owned).collect::<Result<_, _>>()?;
        self.channel.queue(object, descriptors);
        self.channel.flush().map(|()| self.seq)
    }

    /// Waits for the next reply, to whichever request.
    pub fn reply<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        self.reply_where(|_| true)
    }

    /// Waits for the reply to request number `seq`, and passes over any that come before it.
    pub fn reply_to<T: DeserializeOwned>(&mut self, seq: u64) -> Result<T, Error> {
        // A refusal of a line that could not be read has no number.
        self.reply_where(|reply| reply.get("seq").is_none_or(|number| number == seq))
    }

    fn reply_where<T: DeserializeOwned>(&mut self, wanted: impl Fn(&Object) -> bool) -> Result<T, Error> {
        let (mut reply, descriptors) = self.wait_for(|client| {
            std::iter::from_fn(|| client.replies.pop_front()).find(|(reply, _)| wanted(reply))
        })?;
        self.descriptors = descriptors;
        match (reply.remove("ok"), reply.remove("error")) {
            (Some(value), _) => Ok(serde_json::from_value(value)?),
            (None, Some(Value::String(text))) => Err(Error::Refused(text)),
            _ => Err(Error::Malformed("it is neither a reply nor an event".into())),
        }
    }

    /// The descriptors that came with the latest reply.
    pub fn take_descriptors(&mut self) -> Vec<OwnedFd> {
        std::mem::take(&mut self.descriptors)
    }

    /// Asks for the latest events and all that follow.
    pub fn subscribe(&mut self) -> Result<(), Error> {
        self.call(&json!({"command": "events"}))
    }

    /// Waits for the next event.
    pub fn next_event(&mut self) -> Result<Value, Error> {
        self.wait_for(|client| client.events.pop_front())
    }

    fn wait_for<T>(&mut self, mut take: impl FnMut(&mut Client) -> Option<T>) -> Result<T, Error> {
        let deadline = self.timeout.map(|timeout| clock::now() + timeout);
        loop {
            if let Some(found) = take(self) {
                return Ok(found);
            }
            let Some(line) = self.channel.next_line()? else {
                self.channel.flush()?;
                self.sleep(deadline)?;
                continue;
            };
            let mut object: Object = serde_json::from_slice(line)?;
            let descriptors = self.channel.descriptors_of(&mut object)?;
            if !object.contains_key("event") {
                self.replies.push_back((object, descriptors));
            } else if self.events.len() < MAX_KEPT_EVENTS {
                self.events.push_back(object.into());
            }
        }
    }

    fn sleep(&self, deadline: Option<Instant>) -> Result<(), Error> {
        let left = deadline.map(|deadline| deadline - clock::now());
        if left == Some(Duration::ZERO) {
            return Err(Error::Timeout);
        }
        let writable = if self.channel.unsent() > 0 { PollFlags::POLLOUT } else { PollFlags::empty() };
        match ppoll(
            &mut [PollFd::new(self.as_fd(), PollFlags::POLLIN | writable)],
            left.map(Into::into),
            None,
        ) {
            Ok(_) | Err(Errno::EINTR) => Ok(()),
            Err(error) => Err(Error::Io(error.into())),
        }
    }
}

impl AsFd for Client {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.channel.as_fd()
    }
}
