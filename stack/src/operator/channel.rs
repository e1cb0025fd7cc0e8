//! One connection, the same from both sides: JSON objects and descriptors, without blocking.

use std::collections::VecDeque;
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, getsockopt, recvmsg, sendmsg, sockopt,
};
use serde_json::{Map, Value};

use super::Error;
use crate::link::sys;

/// The most that the kernel passes in one message.
const MAX_DESCRIPTORS: usize = 253;

pub(super) type Object = Map<String, Value>;

pub(super) fn to_line(object: Object) -> Vec<u8> {
    let mut line = Value::Object(object).to_string().into_bytes();
    line.push(b'\n');
    line
}

pub(super) struct Channel {
    stream: UnixStream,
    max_line: usize,
    input: Vec<u8>,
    /// How much of the input has been taken, and how much is known to hold no further newline.
    taken: usize,
    searched: usize,
    received: Vec<OwnedFd>,
    output: VecDeque<(Vec<u8>, Vec<OwnedFd>)>,
    /// How much of the first line of the output has been sent.
    sent: usize,
    unsent: usize,
}

impl Channel {
    /// Takes a connection, if the process at its other end is this user's.
    pub(super) fn new(stream: UnixStream, max_line: usize) -> io::Result<Channel> {
        if getsockopt(&stream, sockopt::PeerCredentials)?.uid() != nix::unistd::geteuid().as_raw() {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it belongs to another user"));
        }
        let (input, received, output) = Default::default();
        Ok(Channel { stream, max_line, input, taken: 0, searched: 0, received, output, sent: 0, unsent: 0 })
    }

    /// How many bytes wait for the other side to read.
    pub(super) fn unsent(&self) -> usize {
        self.unsent
    }

    pub(super) fn queue(&mut self, mut object: Object, descriptors: Vec<OwnedFd>) {
        if !descriptors.is_empty() {
            object.insert("descriptors".into(), descriptors.len().into());
        }
        self.queue_line(to_line(object), descriptors);
    }

    pub(super) fn queue_line(&mut self, line: Vec<u8>, descriptors: Vec<OwnedFd>) {
        self.unsent += line.len();
        self.output.push_back((line, descriptors));
    }

    /// Sends as much as the socket takes.
    pub(super) fn flush(&mut self) -> Result<(), Error> {
        while let Some((line, descriptors)) = self.output.front_mut() {
            let numbers: Vec<RawFd> = descriptors.iter().map(OwnedFd::as_raw_fd).collect();
            let rights = [ControlMessage::ScmRights(&numbers)];
            let controls = if numbers.is_empty() { &[][..] } else { &rights };
            let (bytes, flags) =
                ([IoSlice::new(&line[self.sent..])], MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL);
            let len = match sendmsg::<()>(self.stream.as_raw_fd(), &bytes, controls, flags, None) {
                Ok(len) => len,
                Err(Errno::EAGAIN) => break,
                Err(error) => return Err(failure(error)),
            };
            descriptors.clear();
            self.unsent -= len;
            self.sent += len;
            if self.sent == line.len() {
                self.output.pop_front();
                self.sent = 0;
            }
        }
        Ok(())
    }

    /// The next line, if a whole one has come. After an error nothing more can be read.
    pub(super) fn next_line(&mut self) -> Result<Option<&[u8]>, Error> {
        loop {
            let newline = self.input[self.searched..].iter().position(|&byte| byte == b'\n');
            let end = newline.map_or(self.input.len(), |newline| self.searched + newline);
            if end - self.taken > self.max_line {
                return Err(Error::Malformed(format!("it is longer than {} bytes", self.max_line)));
            }
            if newline.is_some() {
                self.searched = end + 1;
                return Ok(Some(&self.input[std::mem::replace(&mut self.taken, end + 1)..end]));
            }
            self.input.drain(..std::mem::take(&mut self.taken));
            self.searched = self.input.len();
            if !self.read()? {
                return Ok(None);
            }
        }
    }

    /// The descriptors that came with `object`.
    pub(super) fn descriptors_of(&mut self, object: &mut Object) -> Result<Vec<OwnedFd>, Error> {
        let Some(count) = object.remove("descriptors") else { return Ok(Vec::new()) };
        let count = count.as_u64().and_then(|count| usize::try_from(count).ok());
        match count.filter(|&count| count <= self.received.len()) {
            Some(count) => Ok(self.received.drain(..count).collect()),
            None => Err(Error::Malformed("its descriptors did not come with it".into())),
        }
    }

    fn read(&mut self) -> Result<bool, Error> {
        let mut buffer = [0; 4096];
        let mut control = nix::cmsg_space!([RawFd; MAX_DESCRIPTORS]);
        let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_CMSG_CLOEXEC;
        let mut vectors = [IoSliceMut::new(&mut buffer)];
        let message = match recvmsg::<()>(self.stream.as_raw_fd(), &mut vectors, Some(&mut control), flags) {
            Ok(message) => message,
            Err(Errno::EAGAIN) => return Ok(false),
            Err(error) => return Err(failure(error)),
        };
        // The kernel cuts the list short when this process may open no more.
        for control in message.cmsgs().map_err(|_| failure(Errno::EMFILE))? {
            if let ControlMessageOwned::ScmRights(numbers) = control {
                self.received.extend(numbers.into_iter().map(sys::own));
            }
        }
        let len = message.bytes;
        if self.received.len() > 2 * MAX_DESCRIPTORS {
            return Err(Error::Malformed("descriptors came that no line names".into()));
        }
        self.input.extend_from_slice(&buffer[..len]);
        if len == 0 { Err(Error::Closed) } else { Ok(true) }
    }
}

fn failure(error: Errno) -> Error {
    match error {
        Errno::EPIPE | Errno::ECONNRESET => Error::Closed,
        _ => Error::Io(error.into()),
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}
