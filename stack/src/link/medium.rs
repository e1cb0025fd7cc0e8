//! What a cable is made of.

use std::collections::btree_map::{BTreeMap, Entry};
use std::io;
use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};

use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, SockType, SockaddrLike, SockaddrStorage, getsockname, getsockopt, sockopt,
};

use super::batch::{Inbox, Outbox, Span};
use super::counters::Counters;
use super::shm::Shm;
use super::socket::{self, Socket};
use super::tap::{self, Tap};
use super::{Endpoint, sys};
use crate::wire::MIN_FRAME_LEN;

/// The descriptors that a node was started with. The two ends of a cable in shared memory have the
/// same ones, and may both be this node's.
#[derive(Default)]
pub(super) struct Inheritance(BTreeMap<RawFd, OwnedFd>);

impl Inheritance {
    /// Copies of the descriptors that `endpoint` names, if it names any.
    pub(super) fn take(&mut self, endpoint: &Endpoint) -> io::Result<Option<Vec<OwnedFd>>> {
        let Endpoint::Inherited(numbers) = endpoint else { return Ok(None) };
        let copy = |&number| match self.0.entry(number) {
            Entry::Occupied(known) => known.get().try_clone(),
            Entry::Vacant(new) => new.insert(sys::inherit(number)?).try_clone(),
        };
        numbers.iter().map(copy).collect::<io::Result<_>>().map(Some)
    }
}

pub(super) enum Medium {
    Udp(Socket),
    Packet(Socket),
    Tap(Tap),
    Shm(Shm),
}

impl Medium {
    /// Opens `endpoint`. Descriptors that were `passed` stand in for those that it names.
    pub(super) fn open(endpoint: &Endpoint, passed: Option<Vec<OwnedFd>>) -> io::Result<Medium> {
        match endpoint {
            Endpoint::Udp { local, remote } => {
                let udp = UdpSocket::bind(local)?;
                socket::connect(&udp, *remote)?;
                Socket::udp(udp.into()).map(Medium::Udp)
            }
            Endpoint::Tap(name) => Tap::new(tap::open(name)?).map(Medium::Tap),
            Endpoint::Packet(name) => Socket::packet(tap::packet_socket(name)?).map(Medium::Packet),
            Endpoint::Inherited(_) => Medium::adopt(passed.unwrap_or_default()),
        }
    }

    /// Takes the descriptors of a cable's end, which tell by themselves what they are.
    pub(super) fn adopt(descriptors: Vec<OwnedFd>) -> io::Result<Medium> {
        let not_a_cable = || io::Error::other("the descriptors are not the end of a cable");
        let descriptors = match descriptors.try_into() {
            Ok(three) => return Shm::new(three).map(Medium::Shm),
            Err(descriptors) => descriptors,
        };
        let [descriptor] = <[OwnedFd; 1]>::try_from(descriptors).map_err(|_| not_a_cable())?;
        let family = match getsockname::<SockaddrStorage>(descriptor.as_raw_fd()) {
            Err(Errno::ENOTSOCK) => return Tap::new(descriptor).map(Medium::Tap),
            address => address?.family(),
        };
        match (family, getsockopt(&descriptor, sockopt::SockType)?) {
            (Some(AddressFamily::Inet | AddressFamily::Inet6), SockType::Datagram) => {
                Socket::udp(descriptor).map(Medium::Udp)
            }
            (Some(AddressFamily::Packet), SockType::Raw) => Socket::packet(descriptor).map(Medium::Packet),
            _ => Err(not_a_cable()),
        }
    }

    /// Keeps a frame for the next [`Medium::send`].
    #[inline]
    pub(super) fn put(
        &mut self,
        parts: &[&[u8]],
        outbox: &mut Outbox,
        pending: &mut Vec<Span>,
        counters: &mut Counters,
    ) {
        match self {
            Medium::Udp(_) => pending.push(outbox.push(parts, 0)),
            Medium::Packet(_) | Medium::Tap(_) => pending.push(outbox.push(parts, MIN_FRAME_LEN)),
            Medium::Shm(shm) => shm.put(parts, counters),
        }
    }

    pub(super) fn send(&mut self, pending: &[Span], outbox: &mut Outbox, counters: &mut Counters) {
        match self {
            Medium::Udp(socket) | Medium::Packet(socket) => {
                socket.send(&outbox.bytes, pending, &mut outbox.plan, counters)
            }
            Medium::Tap(tap) => tap.send(pending, &outbox.bytes, counters),
            Medium::Shm(shm) => shm.send(),
        }
    }

    /// Reads one batch into the inbox, and tells whether more may wait.
    pub(super) fn receive(&mut self, inbox: &mut Inbox, counters: &mut Counters) -> bool {
        inbox.frames.clear();
        match self {
            Medium::Udp(socket) | Medium::Packet(socket) => socket.receive(inbox, counters),
            Medium::Tap(tap) => tap.receive(inbox, counters),
            Medium::Shm(shm) => {
                shm.receive(inbox, counters);
                true
            }
        }
    }

    /// Whether nothing waits after all, and an event will tell of the next frame.
    pub(super) fn may_sleep(&mut self) -> bool {
        match self {
            Medium::Shm(shm) => shm.may_sleep(),
            _ => false,
        }
    }

    /// How many batches the kernel has dropped because this end read too slowly.
    pub(super) fn overflows(&self) -> u64 {
        match self {
            Medium::Udp(socket) | Medium::Packet(socket) => sys::overflows(socket.as_fd()),
            Medium::Tap(_) | Medium::Shm(_) => 0,
        }
    }
}

/// The descriptor that is readable when frames wait.
impl AsFd for Medium {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Medium::Udp(socket) | Medium::Packet(socket) => socket.as_fd(),
            Medium::Tap(tap) => tap.as_fd(),
            Medium::Shm(shm) => shm.as_fd(),
        }
    }
}
