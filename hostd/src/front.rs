//! What a front end is: the part of a host between its programs and its agent.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use dumbnet_stack::drops::{Drops, Reason};
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::Host;
use dumbnet_stack::wire::{EtherType, Mac};
use mio::Token;

use crate::agent::{ipv6_of, link_local_of};
use crate::packet::Ip;

/// A host's addresses, and its MTU.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Addresses {
    pub(crate) mac: Mac,
    pub(crate) ipv4: Ipv4Addr,
    pub(crate) prefix_len: u8,
    pub(crate) gateway: Option<Ipv4Addr>,
    /// The longest IP packet that it sends.
    pub(crate) mtu: usize,
}

impl Addresses {
    /// Each IP address with the length of its prefix: IPv4, IPv6, and IPv6 link-local.
    pub(crate) fn all(&self) -> [(IpAddr, u8); 3] {
        [
            (self.ipv4.into(), self.prefix_len),
            (ipv6_of(self.ipv4).into(), 64),
            (link_local_of(self.mac).into(), 64),
        ]
    }

    pub(crate) fn contains(&self, ip: IpAddr) -> bool {
        match ip {
            IpAddr::V4(ip) => ip == self.ipv4,
            IpAddr::V6(_) => self.all().iter().any(|&(own, _)| own == ip),
        }
    }

    /// The address from which to speak to `ip`.
    pub(crate) fn source_for(&self, ip: IpAddr) -> IpAddr {
        let [(ipv4, _), (ipv6, _), (link_local, _)] = self.all();
        match ip {
            IpAddr::V4(_) => ipv4,
            IpAddr::V6(ip) if ip.is_unicast_link_local() || ip.is_multicast() => link_local,
            IpAddr::V6(_) => ipv6,
        }
    }

    /// Whether `ip` stands for many hosts.
    pub(crate) fn is_group(&self, ip: IpAddr) -> bool {
        let subnet_broadcast =
            (self.prefix_len < 31).then(|| self.ipv4.to_bits() | u32::MAX >> self.prefix_len);
        ip.is_multicast()
            || matches!(ip, IpAddr::V4(ip) if ip.is_broadcast() || Some(ip.to_bits()) == subnet_broadcast)
    }
}

/// A frame that has reached its host.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame<'a> {
    pub(crate) source: Mac,
    pub(crate) destination: Mac,
    pub(crate) ethertype: EtherType,
    pub(crate) payload: &'a [u8],
}

impl Frame<'_> {
    pub(crate) fn is_ip(&self) -> bool {
        matches!(self.ethertype, EtherType::IPV4 | EtherType::IPV6)
    }
}

/// The agent, as a front end sees it.
pub(crate) trait Uplink {
    /// Sends an IP packet that fits the MTU. `head` holds at least its IP and transport headers.
    fn send(&mut self, head: &[u8], tail: &[u8]);
    /// Sends a frame that is not IP.
    fn send_ethernet(&mut self, destination: Mac, ethertype: EtherType, payload: &[u8]);
    /// The owner of an address, if it is known. If not, [`FrontEnd::resolved`] may tell later.
    fn resolve(&mut self, ip: IpAddr) -> Option<Mac>;
    /// Whether `ip` is reached by ordinary Ethernet, on a port that is shared with it.
    fn is_outside(&self, _ip: IpAddr) -> bool {
        false
    }
    /// Sends an ordinary Ethernet frame, with no path.
    fn send_plain(&mut self, _destination: Mac, _ethertype: EtherType, _payload: [&[u8]; 2]) {}
    /// Where a host is, if this one has sent to it.
    fn whereabouts(&self, _ip: Ipv4Addr) -> Option<Host> {
        None
    }
    /// As a router, tells `sender` where a host of another subnet is.
    fn offer_shortcut(&mut self, _sender: Ipv4Addr, _destination: Host) {}
}

/// Turns programs' traffic into packets for the agent, and back.
pub(crate) trait FrontEnd: Sockets {
    /// Takes a frame from the fabric. It may be held until [`FrontEnd::flush`].
    fn deliver(&mut self, now: Instant, frame: Frame);
    /// Ends a batch of deliveries, which may have been empty. The apps run next.
    fn flush(&mut self, now: Instant);
    /// Hears which of the daemon's tokens have had events.
    fn notice(&mut self, _ready: &[Token]) {}
    /// Sends a bounded batch of what programs have written.
    fn poll(&mut self, now: Instant, uplink: &mut dyn Uplink);
    /// When to poll again if nothing happens.
    fn deadline(&self) -> Option<Instant>;
    /// Hears the answer to an [`Uplink::resolve`].
    fn resolved(&mut self, _ip: IpAddr, _mac: Option<Mac>) {}
    /// Hears the sum of the rates of the host's ports, with 0 for unlimited.
    fn set_speed(&mut self, _kbps: u64) {}
    /// The process that holds the host's namespaces, if it has any.
    fn namespace_pid(&self) -> Option<u32> {
        None
    }
    /// Whether a packet is for one of its open sockets, where a guest gets all others.
    fn claims(&self, _ip: Ip) -> bool {
        false
    }
    /// Whether a connection that has been closed still has something to deliver.
    fn is_closing(&self) -> bool {
        false
    }
    fn drops(&self) -> &Drops<Dropped>;
}

/// One of a front end's sockets. A number is never used twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Socket(u64);

impl Socket {
    /// Steps a counter of sockets, and gives the new one.
    pub(crate) fn next(&mut self) -> Socket {
        self.0 += 1;
        *self
    }
}

/// Non-blocking sockets for the host's own apps, which thereby run on either front end.
///
/// Nothing reports readiness: the daemon polls every app on each turn, and an app tries until it meets
/// [`io::ErrorKind::WouldBlock`]. Port 0 asks for any free port.
pub(crate) trait Sockets {
    fn listen(&mut self, port: u16) -> io::Result<Socket>;
    fn accept(&mut self, listener: Socket) -> io::Result<(Socket, SocketAddr)>;
    /// Starts to connect. Writes block until that is done, or fail if it has failed.
    fn connect(&mut self, to: SocketAddr) -> io::Result<Socket>;
    /// Gives 0 at the end of the stream.
    fn read(&mut self, stream: Socket, buffer: &mut [u8]) -> io::Result<usize>;
    /// As [`Sockets::read`], where only the count matters.
    fn discard(&mut self, stream: Socket) -> io::Result<usize>;
    fn write(&mut self, stream: Socket, data: &[u8]) -> io::Result<usize>;
    /// Ends the writing half of a stream.
    fn finish(&mut self, stream: Socket) -> io::Result<()>;

    /// A UDP socket.
    fn bind(&mut self, port: u16) -> io::Result<Socket>;
    /// A socket like Linux's for ping: it sends ICMP echo requests of the family of `like`, fills in their
    /// identifier and checksum, and receives their replies.
    fn open_echo(&mut self, like: IpAddr) -> io::Result<Socket>;
    fn send_to(&mut self, socket: Socket, datagram: &[u8], to: SocketAddr) -> io::Result<()>;
    /// Cuts a datagram short if the buffer is too small.
    fn recv_from(&mut self, socket: Socket, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)>;

    /// The longest IP packet that goes out whole.
    fn mtu(&self) -> usize;
    fn local_port(&self, socket: Socket) -> io::Result<u16>;
    /// Gives a socket up. What a stream has written is still delivered.
    fn close(&mut self, socket: Socket);
    /// Gives a stream up, and all that it has not yet delivered.
    fn abort(&mut self, stream: Socket);
}

/// Turns "would block" into `None`, which leaves only real errors.
pub(crate) fn ready<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}

/// Why a front end dropped a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Dropped {
    /// Its headers contradict each other or its length, or it is longer than the MTU.
    Malformed,
    BadChecksum,
    /// An embedded host speaks nothing but IP.
    NotIp,
    /// The other fragments of its packet never came.
    FragmentsMissing,
    /// An embedded host has as many connections, or a socket as many datagrams, as it may.
    SocketFull,
    /// A program gave it a source address that is not its host's.
    ForgedSource,
    /// A program wrote a frame that only the agent may: tags, labels, an alarm.
    ForgedPath,
    /// The device is down, or would not take it.
    DeviceRefused,
    /// A router has no way to its destination.
    NoRoute,
    TtlExceeded,
    /// Too much waits for a router's other leg, or for an answer to its ARP.
    RouterFull,
    /// The router's leg by which it should leave is not running.
    LegDown,
}

impl Reason for Dropped {
    fn name(self) -> &'static str {
        match self {
            Dropped::Malformed => "malformed_packet",
            Dropped::BadChecksum => "bad_checksum",
            Dropped::NotIp => "not_ip",
            Dropped::FragmentsMissing => "fragments_missing",
            Dropped::SocketFull => "socket_full",
            Dropped::ForgedSource => "forged_source",
            Dropped::ForgedPath => "forged_path",
            Dropped::DeviceRefused => "device_refused",
            Dropped::NoRoute => "no_route",
            Dropped::TtlExceeded => "ttl_exceeded",
            Dropped::RouterFull => "router_full",
            Dropped::LegDown => "router_leg_down",
        }
    }
}
