//! An embedded host's sockets, as its apps see them.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use smoltcp::socket::{tcp, udp};
use smoltcp::wire::IpProtocol;

use super::{Connection, EchoSocket, Embedded, Listener, MAX_CONNECTIONS, endpoints};
use crate::front::{Socket, Sockets};
use crate::packet::checksum::Sum;
use crate::packet::{Ip, MAX_DATAGRAM_LEN, emit_header, field, icmp, pseudo_header, set_field};

const FIRST_FREE_PORT: u16 = 49_152;

/// What a UDP socket holds between two polls: datagrams, and bytes.
const UDP_RECEIVE: (usize, usize) = (4096, 2 << 20);
const UDP_SEND: (usize, usize) = (256, 256 << 10);

impl Embedded {
    fn tcp_port_is_taken(&self, port: u16) -> bool {
        self.listeners.values().any(|listener| listener.port == port)
    }

    fn udp_port_is_taken(&self, port: u16) -> bool {
        self.datagram_sockets
            .values()
            .any(|&handle| self.set.get::<udp::Socket>(handle).endpoint().port == port)
    }

    /// A port that no socket of any kind has.
    fn free_port(&mut self) -> io::Result<u16> {
        for _ in FIRST_FREE_PORT..=u16::MAX {
            let port = self.last_port.wrapping_add(1) | FIRST_FREE_PORT;
            self.last_port = port;
            let taken = self.tcp_port_is_taken(port)
                || self.udp_port_is_taken(port)
                || self.connections.values().any(|connection| connection.ends.0.port() == port)
                || self.echo_sockets.values().any(|socket| socket.identifier == port);
            if !taken {
                return Ok(port);
            }
        }
        Err(ErrorKind::AddrInUse.into())
    }

    /// Whether a packet is for a socket that is open here. No fragment is.
    pub(super) fn has_socket_for(&self, ip: Ip) -> bool {
        let Some(header) = ip.payload().get(..icmp::HEADER_LEN).filter(|_| !ip.is_fragment) else {
            return false;
        };
        let (remote, local) = endpoints(ip);
        match (ip.protocol, header[0]) {
            (IpProtocol::Tcp, _) => {
                self.by_ends.contains_key(&(local, remote)) || self.tcp_port_is_taken(local.port())
            }
            (IpProtocol::Udp, _) => self.udp_port_is_taken(local.port()),
            (IpProtocol::Icmp, icmp::ECHO_REPLY) | (IpProtocol::Icmpv6, icmp::V6_ECHO_REPLY) => self
                .echo_sockets
                .values()
                .any(|socket| socket.identifier.to_be_bytes() == field(header, icmp::IDENTIFIER)),
            _ => false,
        }
    }

    fn stream(&mut self, stream: Socket) -> io::Result<(&mut Connection, &mut tcp::Socket<'static>)> {
        let connection = self.connections.get_mut(&stream).ok_or(ErrorKind::NotConnected)?;
        let tcp = self.set.get_mut(connection.handle);
        Ok((connection, tcp))
    }

    fn consume(&mut self, stream: Socket, take: impl FnOnce(&mut [u8]) -> usize) -> io::Result<usize> {
        let (connection, tcp) = self.stream(stream)?;
        let had_data = tcp.can_recv();
        match tcp.recv(|data| {
            let taken = take(data);
            (taken, taken)
        }) {
            Ok(taken) if had_data => Ok(taken),
            Err(tcp::RecvError::Finished) => Ok(0),
            Err(tcp::RecvError::InvalidState) if !tcp.is_open() => Err(connection.failure.into()),
            _ => Err(ErrorKind::WouldBlock.into()),
        }
    }

    fn send_echo(&mut self, identifier: u16, message: &[u8], to: IpAddr) -> io::Result<()> {
        if message.len() < icmp::HEADER_LEN {
            return Err(ErrorKind::InvalidInput.into());
        }
        let protocol = if to.is_ipv4() { IpProtocol::Icmp } else { IpProtocol::Icmpv6 };
        let mut packet = Vec::new();
        emit_header(&mut packet, self.addresses.source_for(to), to, protocol, message.len());
        let start = packet.len();
        packet.extend_from_slice(message);
        set_field(&mut packet, start + icmp::IDENTIFIER, identifier.to_be_bytes());
        set_field(&mut packet, start + icmp::CHECKSUM, [0, 0]);
        let sum = if to.is_ipv4() { Sum::default() } else { pseudo_header(&packet, protocol, message.len()) };
        let checksum = sum.add(&packet[start..]).finish();
        set_field(&mut packet, start + icmp::CHECKSUM, checksum);
        self.outbox.push(packet);
        Ok(())
    }
}

impl Sockets for Embedded {
    fn listen(&mut self, port: u16) -> io::Result<Socket> {
        let port = if port == 0 { self.free_port()? } else { port };
        if self.tcp_port_is_taken(port) {
            return Err(ErrorKind::AddrInUse.into());
        }
        self.listeners.insert(self.last_socket.next(), Listener { port, backlog: Vec::new() });
        Ok(self.last_socket)
    }

    fn accept(&mut self, listener: Socket) -> io::Result<(Socket, SocketAddr)> {
        let backlog = &mut self.listeners.get_mut(&listener).ok_or(ErrorKind::InvalidInput)?.backlog;
        let mut accepted = None;
        backlog.retain(|socket| {
            let Some(connection) = self.connections.get_mut(socket) else { return false };
            match self.set.get::<tcp::Socket>(connection.handle).state() {
                tcp::State::Closed => connection.is_orphan = true,
                tcp::State::SynReceived => return true,
                _ if accepted.is_some() => return true,
                _ => accepted = Some((*socket, connection.ends.1)),
            }
            false
        });
        accepted.ok_or_else(|| ErrorKind::WouldBlock.into())
    }

    fn connect(&mut self, to: SocketAddr) -> io::Result<Socket> {
        if self.connections.len() >= MAX_CONNECTIONS {
            return Err(io::Error::other(format!(
                "an embedded host has at most {MAX_CONNECTIONS} connections"
            )));
        }
        if self.addresses.is_group(to.ip()) {
            return Err(ErrorKind::NetworkUnreachable.into());
        }
        // Without any scope or flow label, as the ends of a received segment are.
        let to = SocketAddr::new(to.ip(), to.port());
        let from = SocketAddr::new(self.addresses.source_for(to.ip()), self.free_port()?);
        let mut tcp = self.new_tcp_socket();
        tcp.connect(self.interface.context(), to, from).map_err(|_| ErrorKind::InvalidInput)?;
        Ok(self.add_connection(tcp, (from, to)))
    }

    fn read(&mut self, stream: Socket, buffer: &mut [u8]) -> io::Result<usize> {
        self.consume(stream, |data| {
            let length = data.len().min(buffer.len());
            buffer[..length].copy_from_slice(&data[..length]);
            length
        })
    }

    fn discard(&mut self, stream: Socket) -> io::Result<usize> {
        self.consume(stream, |data| data.len())
    }

    fn write(&mut self, stream: Socket, data: &[u8]) -> io::Result<usize> {
        let (connection, tcp) = self.stream(stream)?;
        let room = connection.sender.appetite().saturating_sub(tcp.send_queue());
        match (tcp.send_slice(&data[..data.len().min(room)]), tcp.state()) {
            (Ok(0), _) if !data.is_empty() => Err(ErrorKind::WouldBlock.into()),
            (Ok(written), _) => Ok(written),
            (Err(_), tcp::State::SynSent | tcp::State::SynReceived) => Err(ErrorKind::WouldBlock.into()),
            (Err(_), tcp::State::Closed) => Err(connection.failure.into()),
            (Err(_), _) => Err(ErrorKind::BrokenPipe.into()),
        }
    }

    fn finish(&mut self, stream: Socket) -> io::Result<()> {
        self.stream(stream).map(|(_, tcp)| tcp.close())
    }

    fn bind(&mut self, port: u16) -> io::Result<Socket> {
        let port = if port == 0 { self.free_port()? } else { port };
        if self.udp_port_is_taken(port) {
            return Err(ErrorKind::AddrInUse.into());
        }
        let buffer = |(datagrams, bytes)| {
            udp::PacketBuffer::new(vec![udp::PacketMetadata::EMPTY; datagrams], vec![0; bytes])
        };
        let mut udp = udp::Socket::new(buffer(UDP_RECEIVE), buffer(UDP_SEND));
        udp.bind(port).map_err(|_| ErrorKind::InvalidInput)?;
        self.datagram_sockets.insert(self.last_socket.next(), self.set.add(udp));
        Ok(self.last_socket)
    }

    fn open_echo(&mut self, _: IpAddr) -> io::Result<Socket> {
        let identifier = self.free_port()?;
        self.echo_sockets
            .insert(self.last_socket.next(), EchoSocket { identifier, replies: VecDeque::new() });
        Ok(self.last_socket)
    }

    fn send_to(&mut self, socket: Socket, datagram: &[u8], to: SocketAddr) -> io::Result<()> {
        if let Some(echo) = self.echo_sockets.get(&socket) {
            return self.send_echo(echo.identifier, datagram, to.ip());
        }
        if datagram.len() > MAX_DATAGRAM_LEN {
            return Err(io::Error::from_raw_os_error(libc::EMSGSIZE));
        }
        let handle = *self.datagram_sockets.get(&socket).ok_or(ErrorKind::InvalidInput)?;
        let mut metadata = udp::UdpMetadata::from(to);
        metadata.local_address = Some(self.addresses.source_for(to.ip()).into());
        self.set.get_mut::<udp::Socket>(handle).send_slice(datagram, metadata).map_err(|error| match error {
            udp::SendError::BufferFull => ErrorKind::WouldBlock.into(),
            udp::SendError::Unaddressable => ErrorKind::InvalidInput.into(),
        })
    }

    fn recv_from(&mut self, socket: Socket, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        let mut fill = |datagram: &[u8], from| {
            let length = datagram.len().min(buffer.len());
            buffer[..length].copy_from_slice(&datagram[..length]);
            Ok((length, from))
        };
        if let Some(echo) = self.echo_sockets.get_mut(&socket) {
            let (from, reply) = echo.replies.pop_front().ok_or(ErrorKind::WouldBlock)?;
            return fill(&reply, from);
        }
        let handle = *self.datagram_sockets.get(&socket).ok_or(ErrorKind::InvalidInput)?;
        let (datagram, metadata) =
            self.set.get_mut::<udp::Socket>(handle).recv().map_err(|_| ErrorKind::WouldBlock)?;
        fill(datagram, SocketAddr::new(metadata.endpoint.addr.into(), metadata.endpoint.port))
    }

    fn mtu(&self) -> usize {
        self.addresses.mtu
    }

    fn local_port(&self, socket: Socket) -> io::Result<u16> {
        let udp = || {
            self.datagram_sockets
                .get(&socket)
                .map(|&handle| self.set.get::<udp::Socket>(handle).endpoint().port)
        };
        let stream = || self.connections.get(&socket).map(|connection| connection.ends.0.port());
        let port = self.listeners.get(&socket).map(|listener| listener.port).or_else(udp).or_else(stream);
        port.ok_or_else(|| ErrorKind::InvalidInput.into())
    }

    fn close(&mut self, socket: Socket) {
        if let Ok((connection, tcp)) = self.stream(socket) {
            connection.is_orphan = true;
            tcp.close();
        } else if let Some(listener) = self.listeners.remove(&socket) {
            listener.backlog.into_iter().for_each(|waiting| self.abort(waiting));
        } else if let Some(handle) = self.datagram_sockets.remove(&socket) {
            self.closed_datagram_sockets.push(handle);
        } else {
            self.echo_sockets.remove(&socket);
        }
    }

    fn abort(&mut self, stream: Socket) {
        if let Ok((connection, tcp)) = self.stream(stream) {
            connection.is_orphan = true;
            tcp.abort();
        }
    }
}
