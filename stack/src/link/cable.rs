//! Both ends of a new cable, for a launcher to hand to two nodes.

use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::process::Command;
use std::str::FromStr;
use std::sync::Arc;
use std::{fmt, io};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, send};
use serde::{Deserialize, Serialize};

use super::batch::Inbox;
use super::counters::Counters;
use super::medium::Medium;
use super::socket::{self, signal};
use super::{Endpoint, Error, PortSpec, shm, sys, tap};
use crate::wire::Port;

/// What the cables of a lab are made of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Transport {
    /// Two UDP sockets on loopback.
    #[default]
    Udp,
    /// A TAP device in the caller's network namespace.
    Tap,
    /// A ring each way in shared memory.
    Shm,
}

impl FromStr for Transport {
    type Err = Error;

    fn from_str(text: &str) -> Result<Transport, Error> {
        match text {
            "udp" => Ok(Transport::Udp),
            "tap" => Ok(Transport::Tap),
            "shm" => Ok(Transport::Shm),
            _ => Err(Error::UnknownTransport(text.into())),
        }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Transport::Udp => "udp",
            Transport::Tap => "tap",
            Transport::Shm => "shm",
        })
    }
}

/// One end of a cable. While a launcher keeps it, the end stays reserved for its node, dead or alive.
#[derive(Debug)]
pub struct CableEnd {
    transport: Transport,
    descriptors: Vec<Arc<OwnedFd>>,
}

/// Makes a cable. Frames sent into one end wait at the other until a node opens it.
pub fn cable(transport: Transport) -> Result<[CableEnd; 2], Error> {
    let ends = match transport {
        Transport::Udp => udp_cable().map(|ends| ends.map(|end| vec![Arc::new(end)])),
        Transport::Tap => tap::cable().map(|ends| ends.map(|end| vec![Arc::new(end)])),
        Transport::Shm => shm::cable(),
    };
    let ends = ends.map_err(|source| Error::Cable { transport, source })?;
    Ok(ends.map(|descriptors| CableEnd { transport, descriptors }))
}

fn udp_cable() -> io::Result<[OwnedFd; 2]> {
    let bind = || UdpSocket::bind((Ipv4Addr::LOCALHOST, 0));
    let (a, b) = (bind()?, bind()?);
    for (near, far) in [(&a, &b), (&b, &a)] {
        socket::enlarge_buffers(near)?;
        socket::connect(near, far.local_addr()?)?;
    }
    Ok([a.into(), b.into()])
}

impl CableEnd {
    /// The descriptors that a node needs, in order.
    pub fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.descriptors.iter().map(AsFd::as_fd).collect()
    }

    /// This end as the port of a node that has its descriptors under their present numbers.
    pub fn spec(&self, port: Port) -> PortSpec {
        PortSpec::new(port, Endpoint::Inherited(self.descriptors.iter().map(AsRawFd::as_raw_fd).collect()))
    }

    /// Lets the child of `command` inherit this end.
    pub fn bequeath(&self, command: &mut Command) {
        self.descriptors().into_iter().for_each(|descriptor| sys::bequeath(descriptor, command));
    }

    /// Copies of the descriptors, for a node in this very process.
    pub fn duplicate(&self) -> io::Result<Vec<OwnedFd>> {
        self.descriptors.iter().map(|descriptor| descriptor.try_clone()).collect()
    }

    /// Throws away what arrived while the end's node was dead, before it starts again.
    pub fn drain(&self) -> io::Result<()> {
        // Far more than a cable holds, but a bound if the far end keeps sending.
        const MAX_BATCHES: usize = 4096;
        let mut medium = Medium::adopt(self.duplicate()?)?;
        let (mut inbox, mut counters) = (Inbox::new(), Counters::default());
        let mut batches = 0;
        while batches < MAX_BATCHES && medium.receive(&mut inbox, &mut counters) && !medium.may_sleep() {
            batches += 1;
        }
        Ok(())
    }

    /// Tells the far end of a UDP cable that carrier is lost or back. A far end whose buffer is
    /// full misses it, and other transports have no signals: a node's operator socket is sure.
    pub fn signal(&self, carrier: bool) -> io::Result<()> {
        let (Transport::Udp, [socket]) = (self.transport, &self.descriptors[..]) else { return Ok(()) };
        let datagram = if carrier { signal::CARRIER_BACK } else { signal::CARRIER_LOST };
        match send(socket.as_raw_fd(), datagram, MsgFlags::MSG_DONTWAIT) {
            Ok(_) | Err(Errno::ECONNREFUSED) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}
