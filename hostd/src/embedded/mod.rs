//! Embedded hosts: smoltcp inside the daemon, which needs no privilege. This code does no I/O.

mod cubic;
mod recovery;
mod sender;
mod sockets;
#[cfg(test)]
pub(crate) mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use dumbnet_stack::device::Device;
use dumbnet_stack::drops::Drops;
use dumbnet_stack::time::{Duration, Instant, earliest};
use rustc_hash::FxHashMap;
use smoltcp::iface::{Config, Interface, PollResult, SocketHandle, SocketSet};
use smoltcp::socket::{tcp, udp};
use smoltcp::wire::{HardwareAddress, IpCidr, IpProtocol, TcpPacket};

use self::sender::Sender;
use crate::front::{Addresses, Dropped, Frame, FrontEnd, Socket, Uplink};
use crate::packet::checksum::Sum;
use crate::packet::fragment::{self, Lost, Reassembler};
use crate::packet::segment::Transport;
use crate::packet::{Ip, UDP_HEADER_LEN, field, icmp};

const MAX_CONNECTIONS: usize = 1024;
const MAX_BACKLOG: usize = 256;
const MAX_ECHO_REPLIES: usize = 1024;

/// How long a closed connection stays to acknowledge its peer's FIN again, or to wait for it.
const TIME_WAIT: Duration = Duration::from_secs(1);
const FIN_WAIT: Duration = Duration::from_secs(30);

/// The two ends of a TCP connection: ours, then the peer's.
type Ends = (SocketAddr, SocketAddr);

pub(crate) struct Embedded {
    addresses: Addresses,
    interface: Interface,
    set: SocketSet<'static>,
    scratch: Vec<u8>,
    /// Packets written outside a poll, when the agent is not at hand.
    outbox: Vec<Vec<u8>>,
    reassembler: Reassembler,
    fragment_id: u16,

    last_socket: Socket,
    last_port: u16,
    connections: BTreeMap<Socket, Connection>,
    by_ends: FxHashMap<Ends, Socket>,
    listeners: BTreeMap<Socket, Listener>,
    datagram_sockets: BTreeMap<Socket, SocketHandle>,
    /// Their last datagrams leave with the next poll.
    closed_datagram_sockets: Vec<SocketHandle>,
    echo_sockets: BTreeMap<Socket, EchoSocket>,

    now: Instant,
    deadline: Option<Instant>,
    drops: Drops<Dropped>,
}

struct Connection {
    handle: SocketHandle,
    ends: Ends,
    sender: Sender,
    /// What to tell the owner if smoltcp's socket turns out to be closed.
    failure: ErrorKind,
    /// Whether its owner has given it up.
    is_orphan: bool,
    /// When an orphan that has delivered everything is forgotten.
    forget_at: Option<Instant>,
}

/// smoltcp has no backlog, so a socket is made for each SYN as it comes. A listener costs no buffers.
struct Listener {
    port: u16,
    backlog: Vec<Socket>,
}

struct EchoSocket {
    identifier: u16,
    replies: VecDeque<(SocketAddr, Vec<u8>)>,
}

fn smoltcp_time(now: Instant) -> smoltcp::time::Instant {
    smoltcp::time::Instant::from_micros((now.as_nanos() / 1000).cast_signed())
}

/// The source and the destination of a packet with a whole TCP or UDP header.
fn endpoints(ip: Ip) -> (SocketAddr, SocketAddr) {
    let port = |offset| u16::from_be_bytes(field(ip.payload(), offset));
    ((ip.source(), port(0)).into(), (ip.destination(), port(2)).into())
}

impl Embedded {
    /// `seed` picks sequence numbers and ports, so it should differ from that of the host's last life.
    pub(crate) fn new(addresses: Addresses, seed: u64, now: Instant) -> Embedded {
        let mut config = Config::new(HardwareAddress::Ip);
        config.random_seed = seed;
        let mut scratch = Vec::new();
        let mut interface =
            Interface::new(config, &mut Device::new(None, &mut scratch, |_| {}), smoltcp_time(now));
        interface.update_ip_addrs(|cidrs| {
            cidrs.extend(addresses.all().map(|(ip, length)| IpCidr::new(ip.into(), length)))
        });
        // The agent does the routing. smoltcp only has to believe that there is a way.
        let _ = interface.routes_mut().add_default_ipv4_route(Ipv4Addr::LOCALHOST);
        let _ = interface.routes_mut().add_default_ipv6_route(Ipv6Addr::LOCALHOST);
        Embedded {
            addresses,
            interface,
            set: SocketSet::new(Vec::new()),
            scratch,
            outbox: Vec::new(),
            reassembler: Reassembler::default(),
            fragment_id: 0,
            last_socket: Socket::default(),
            last_port: u16::from_le_bytes(field(&seed.to_le_bytes(), 0)),
            connections: BTreeMap::new(),
            by_ends: FxHashMap::default(),
            listeners: BTreeMap::new(),
            datagram_sockets: BTreeMap::new(),
            closed_datagram_sockets: Vec::new(),
            echo_sockets: BTreeMap::new(),
            now,
            deadline: None,
            drops: Drops::default(),
        }
    }

    fn receive(&mut self, packet: &[u8]) -> Result<(), Dropped> {
        let ip = Ip::parse(packet).ok_or(Dropped::Malformed)?;
        if ip.is_fragment {
            let whole = self.reassembler.push(self.now, ip, |lost| {
                self.drops.add(
                    if lost == Lost::Malformed { Dropped::Malformed } else { Dropped::FragmentsMissing },
                    1,
                );
            });
            let Some(whole) = whole else { return Ok(()) };
            return self
                .receive_whole(Ip::parse(&whole).filter(|ip| !ip.is_fragment).ok_or(Dropped::Malformed)?);
        }
        self.receive_whole(ip)
    }

    fn receive_whole(&mut self, ip: Ip) -> Result<(), Dropped> {
        if ip.source().is_unspecified() && ip.protocol != IpProtocol::Udp || ip.source().is_multicast() {
            return Err(Dropped::Malformed);
        }
        if !ip.header_is_intact() {
            return Err(Dropped::BadChecksum);
        }
        match (ip.protocol, ip.payload().first()) {
            (IpProtocol::Tcp, _) => self.receive_tcp(ip),
            (IpProtocol::Udp, _) => self.receive_udp(ip),
            (IpProtocol::Icmp, Some(&icmp::ECHO_REPLY))
            | (IpProtocol::Icmpv6, Some(&icmp::V6_ECHO_REPLY)) => self.receive_echo_reply(ip),
            // smoltcp would look behind this header, at a segment whose checksum nobody has verified.
            (IpProtocol::HopByHop, _) => Err(Dropped::Malformed),
            _ => {
                self.give_to_smoltcp(ip);
                Ok(())
            }
        }
    }

    fn give_to_smoltcp(&mut self, ip: Ip) {
        let mut device =
            Device::new(Some(ip.bytes), &mut self.scratch, |reply| self.outbox.push(reply.to_vec()));
        self.interface.poll_ingress_single(smoltcp_time(self.now), &mut device, &mut self.set);
    }

    fn receive_tcp(&mut self, ip: Ip) -> Result<(), Dropped> {
        let segment = TcpPacket::new_checked(ip.payload()).map_err(|_| Dropped::Malformed)?;
        if !ip.payload_is_intact() {
            return Err(Dropped::BadChecksum);
        }
        let (remote, local) = endpoints(ip);
        if !self.addresses.contains(local.ip()) {
            return Err(Dropped::Malformed);
        }
        let mut socket = self.by_ends.get(&(local, remote)).copied();
        if socket.is_none() && segment.syn() && !segment.ack() {
            socket = self.admit((local, remote))?;
        }
        self.give_to_smoltcp(ip);
        let Some(connection) = socket.and_then(|socket| self.connections.get_mut(&socket)) else {
            return Ok(());
        };
        let tcp = self.set.get_mut::<tcp::Socket>(connection.handle);
        match tcp.state() {
            // It refused the SYN or was reset, and must not take another peer's.
            tcp::State::Listen => tcp.abort(),
            tcp::State::Established => connection.failure = ErrorKind::ConnectionReset,
            _ => {}
        }
        if tcp.is_open() || tcp.state() == tcp::State::TimeWait {
            connection.sender.observe(self.now, &segment);
        } else {
            self.by_ends.remove(&connection.ends);
        }
        Ok(())
    }

    /// Makes a socket for a SYN, if something listens on its port.
    fn admit(&mut self, ends: Ends) -> Result<Option<Socket>, Dropped> {
        let Some((&id, listener)) =
            self.listeners.iter().find(|(_, listener)| listener.port == ends.0.port())
        else {
            return Ok(None);
        };
        if listener.backlog.len() >= MAX_BACKLOG || self.connections.len() >= MAX_CONNECTIONS {
            return Err(Dropped::SocketFull);
        }
        let mut tcp = self.new_tcp_socket();
        tcp.listen(ends.0).map_err(|_| Dropped::Malformed)?;
        let socket = self.add_connection(tcp, ends);
        self.listeners.entry(id).and_modify(|listener| listener.backlog.push(socket));
        Ok(Some(socket))
    }

    /// The first few connections get windows for long, fast paths; a crowd shares less. The system
    /// gives the buffers memory only as they are written.
    fn new_tcp_socket(&self) -> tcp::Socket<'static> {
        let share = ((16 << 20) / (self.connections.len() + 1)).clamp(128 << 10, 4 << 20);
        // smoltcp scales the window of its own SYN, and takes segments up to there. Only a buffer
        // just short of a power of two is that long.
        let size = (1 << share.ilog2()) - 1;
        let mut tcp =
            tcp::Socket::new(tcp::SocketBuffer::new(vec![0; size]), tcp::SocketBuffer::new(vec![0; size]));
        tcp.set_nagle_enabled(false);
        // A poll follows each batch of segments, so there is one acknowledgement a batch as it is.
        tcp.set_ack_delay(None);
        tcp
    }

    fn add_connection(&mut self, tcp: tcp::Socket<'static>, ends: Ends) -> Socket {
        let (socket, handle, sender) =
            (self.last_socket.next(), self.set.add(tcp), Sender::new(self.now, self.addresses.mtu));
        let failure = ErrorKind::ConnectionRefused;
        self.connections
            .insert(socket, Connection { handle, ends, sender, failure, is_orphan: false, forget_at: None });
        self.by_ends.insert(ends, socket);
        socket
    }

    fn receive_udp(&mut self, ip: Ip) -> Result<(), Dropped> {
        let header = ip.payload().get(..UDP_HEADER_LEN).ok_or(Dropped::Malformed)?;
        if !(ip.is_v4() && header[6..] == [0, 0] || ip.payload_is_intact()) {
            return Err(Dropped::BadChecksum);
        }
        let port = endpoints(ip).1.port();
        let bound = |handle: &SocketHandle| self.set.get::<udp::Socket>(*handle).endpoint().port == port;
        let handle = self.datagram_sockets.values().copied().find(bound);
        if handle.is_none() && self.addresses.is_group(ip.destination()) {
            return Ok(());
        }
        // smoltcp drops in silence when a socket is full.
        let queued = |set: &SocketSet| handle.map(|handle| set.get::<udp::Socket>(handle).recv_queue());
        let before = queued(&self.set);
        self.give_to_smoltcp(ip);
        let expected = handle.is_some()
            && ip.payload().len() > UDP_HEADER_LEN
            && self.addresses.contains(ip.destination());
        if expected && queued(&self.set) == before { Err(Dropped::SocketFull) } else { Ok(()) }
    }

    fn receive_echo_reply(&mut self, ip: Ip) -> Result<(), Dropped> {
        let message = ip.payload();
        let identifier = message.get(..icmp::HEADER_LEN).ok_or(Dropped::Malformed)?;
        let identifier = u16::from_be_bytes(field(identifier, icmp::IDENTIFIER));
        if !if ip.is_v4() { Sum::default().add(message).is_valid() } else { ip.payload_is_intact() } {
            return Err(Dropped::BadChecksum);
        }
        match self.echo_sockets.values_mut().find(|socket| socket.identifier == identifier) {
            Some(socket) if socket.replies.len() >= MAX_ECHO_REPLIES => return Err(Dropped::SocketFull),
            Some(socket) => socket.replies.push_back(((ip.source(), 0).into(), message.to_vec())),
            None => {}
        }
        Ok(())
    }

    /// Moves every packet that is due from smoltcp, through its connection's sender, to `send`.
    fn transmit(&mut self, send: &mut impl FnMut(&[u8], &[u8])) {
        let mut route = |packet: &mut [u8]| {
            let Some(ip) = Ip::parse(packet) else { return };
            let (ip_len, protocol) = (ip.header_len, ip.protocol);
            if protocol == IpProtocol::Tcp
                && let Some(socket) = self.by_ends.get(&endpoints(ip))
                && let Some(connection) = self.connections.get_mut(socket)
            {
                return connection.sender.take(ip, send);
            }
            match protocol {
                IpProtocol::Tcp => Transport::Tcp.seal(packet, ip_len, &[]),
                IpProtocol::Udp => Transport::Udp.seal(packet, ip_len, &[]),
                _ => {}
            }
            self.fragment_id = self.fragment_id.wrapping_add(1);
            if let Some(ip) = Ip::parse(packet) {
                fragment::split(ip, self.fragment_id, self.addresses.mtu, &mut *send);
            }
        };
        std::mem::take(&mut self.outbox).iter_mut().for_each(|packet| route(packet));
        let mut device = Device::new(None, &mut self.scratch, route);
        while self.interface.poll_egress(smoltcp_time(self.now), &mut device, &mut self.set)
            != PollResult::None
        {}
        for connection in self.connections.values_mut() {
            if self.set.get::<tcp::Socket>(connection.handle).state() != tcp::State::Closed {
                connection.sender.transmit(self.now, send);
            }
        }
    }

    /// Fails connections whose peers are gone, and forgets those that nobody wants. Returns the next time to.
    fn tend_connections(&mut self) -> Option<Instant> {
        let (now, mut deadline) = (self.now, None);
        self.connections.retain(|&socket, connection| {
            let tcp = self.set.get_mut::<tcp::Socket>(connection.handle);
            if tcp.state() != tcp::State::Closed {
                let linger = match tcp.state() {
                    tcp::State::TimeWait if connection.is_orphan => Some(now + TIME_WAIT),
                    tcp::State::FinWait2 if connection.is_orphan => Some(now + FIN_WAIT),
                    _ => None,
                };
                connection.forget_at = earliest([connection.forget_at, linger]);
                let end = earliest([connection.forget_at, Some(connection.sender.expiry())]);
                // As in any TCP, data that nobody will read is answered with a reset.
                let is_over = end.is_some_and(|end| end <= now) || connection.is_orphan && tcp.can_recv();
                if !is_over || tcp.state() != tcp::State::TimeWait || !connection.is_orphan {
                    if is_over {
                        connection.failure = ErrorKind::TimedOut;
                        tcp.abort();
                    }
                    deadline =
                        earliest([deadline, end, connection.sender.deadline(), is_over.then_some(now)]);
                    return true;
                }
            }
            if self.by_ends.get(&connection.ends) == Some(&socket) {
                self.by_ends.remove(&connection.ends);
            }
            if connection.is_orphan {
                self.set.remove(connection.handle);
            }
            !connection.is_orphan
        });
        deadline
    }
}

impl FrontEnd for Embedded {
    fn deliver(&mut self, now: Instant, frame: Frame) {
        self.now = now;
        if let Err(reason) = if frame.is_ip() { self.receive(frame.payload) } else { Err(Dropped::NotIp) } {
            self.drops.add(reason, 1);
        }
    }

    fn flush(&mut self, now: Instant) {
        self.now = now;
    }

    fn poll(&mut self, now: Instant, uplink: &mut dyn Uplink) {
        self.now = now;
        let (addresses, mut to_self) = (self.addresses, Vec::new());
        self.transmit(&mut |head, tail| {
            if addresses.contains(crate::packet::destination(head)) {
                to_self.push([head, tail].concat());
            } else {
                uplink.send(head, tail);
            }
        });
        for handle in self.closed_datagram_sockets.drain(..) {
            self.set.remove(handle);
        }
        let tending = self.tend_connections();
        for packet in &to_self {
            if let Err(reason) = self.receive(packet) {
                self.drops.add(reason, 1);
            }
        }
        let timers = self.interface.poll_delay(smoltcp_time(now), &self.set).map(|delay| now + delay.into());
        self.deadline = earliest([tending, timers, (!to_self.is_empty()).then_some(now)]);
    }

    fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    fn claims(&self, ip: Ip) -> bool {
        self.has_socket_for(ip)
    }

    fn is_closing(&self) -> bool {
        use tcp::State::{Closing, FinWait1, LastAck};
        let state = |connection: &Connection| self.set.get::<tcp::Socket>(connection.handle).state();
        self.connections.values().any(|connection| matches!(state(connection), FinWait1 | Closing | LastAck))
    }

    fn drops(&self) -> &Drops<Dropped> {
        &self.drops
    }
}
