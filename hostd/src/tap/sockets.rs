//! The daemon's own sockets in its TAP host, so that its ping and iperf cross the kernel's stack as a
//! program's would, with no program installed.

use std::io::{self, ErrorKind, Read};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::Duration;

use mio::Interest;
use mio::unix::SourceFd;
use nix::sys::socket::{MsgFlags, SockaddrStorage, recv, recvfrom};
use socket2::{Domain, SockAddr, Type};

use super::device::{SOCKETS, Tap};
use crate::front::{Socket, Sockets};

const BACKLOG: i32 = 256;
const MAX_UNRESOLVED: usize = 1024;

/// Asked for, and cut down by the kernel to what the machine allows.
const DATAGRAM_BUFFER: usize = 4 << 20;

impl Tap {
    fn open(&self, domain: Domain, kind: Type, protocol: i32) -> io::Result<socket2::Socket> {
        Ok(self.keeper.socket(domain.into(), kind.into(), protocol)?.into())
    }

    /// Bound to `port` on every address, of both families if the kernel has both.
    fn open_bound(&self, kind: Type, port: u16) -> io::Result<socket2::Socket> {
        let (socket, any) = match self.open(Domain::IPV6, kind, 0) {
            Ok(socket) => (socket, IpAddr::from(Ipv6Addr::UNSPECIFIED)),
            Err(_) => (self.open(Domain::IPV4, kind, 0)?, Ipv4Addr::UNSPECIFIED.into()),
        };
        socket.bind(&SocketAddr::new(any, port).into())?;
        Ok(socket)
    }

    fn adopt(&mut self, socket: socket2::Socket, interest: Interest) -> io::Result<Socket> {
        self.registry.register(&mut SourceFd(&socket.as_raw_fd()), SOCKETS, interest)?;
        self.sockets.insert(self.last_socket.next(), socket);
        Ok(self.last_socket)
    }

    fn adopt_stream(&mut self, stream: socket2::Socket) -> io::Result<Socket> {
        stream.set_nonblocking(true)?;
        stream.set_tcp_nodelay(true)?;
        self.adopt(stream, Interest::READABLE | Interest::WRITABLE)
    }

    fn socket(&self, socket: Socket) -> io::Result<&socket2::Socket> {
        self.sockets.get(&socket).ok_or_else(|| ErrorKind::InvalidInput.into())
    }

    /// A link-local address needs the device as its scope.
    fn scoped(&self, mut address: SocketAddr) -> SockAddr {
        if let SocketAddr::V6(address) = &mut address {
            address.set_scope_id(self.index);
        }
        address.into()
    }

    pub(super) fn send_now(&self, socket: Socket, datagram: &[u8], to: SocketAddr) -> io::Result<()> {
        self.socket(socket)?.send_to(datagram, &self.scoped(to)).map(drop)
    }
}

/// An IPv4 peer of an IPv6 socket in its own form, and without any scope.
fn plain(ip: IpAddr, port: u16) -> SocketAddr {
    SocketAddr::new(ip.to_canonical(), port)
}

impl Sockets for Tap {
    fn listen(&mut self, port: u16) -> io::Result<Socket> {
        let listener = self.open_bound(Type::STREAM, port)?;
        listener.listen(BACKLOG)?;
        self.adopt(listener, Interest::READABLE)
    }

    fn accept(&mut self, listener: Socket) -> io::Result<(Socket, SocketAddr)> {
        let (stream, peer) = self.socket(listener)?.accept()?;
        let peer = peer.as_socket().ok_or(ErrorKind::InvalidData)?;
        Ok((self.adopt_stream(stream)?, plain(peer.ip(), peer.port())))
    }

    fn connect(&mut self, to: SocketAddr) -> io::Result<Socket> {
        let stream = self.open(Domain::for_address(to), Type::STREAM, 0)?;
        match stream.connect(&self.scoped(to)) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => self.adopt_stream(stream),
        }
    }

    fn read(&mut self, stream: Socket, buffer: &mut [u8]) -> io::Result<usize> {
        self.socket(stream)?.read(buffer)
    }

    fn discard(&mut self, stream: Socket) -> io::Result<usize> {
        // On TCP this flag skips the copy.
        Ok(recv(self.socket(stream)?.as_raw_fd(), &mut self.buffer, MsgFlags::MSG_TRUNC)?)
    }

    fn write(&mut self, stream: Socket, data: &[u8]) -> io::Result<usize> {
        self.socket(stream)?.send_with_flags(data, libc::MSG_NOSIGNAL)
    }

    fn finish(&mut self, stream: Socket) -> io::Result<()> {
        self.socket(stream)?.shutdown(std::net::Shutdown::Write)
    }

    fn bind(&mut self, port: u16) -> io::Result<Socket> {
        let socket = self.open_bound(Type::DGRAM, port)?;
        socket.set_recv_buffer_size(DATAGRAM_BUFFER)?;
        self.adopt(socket, Interest::READABLE)
    }

    fn open_echo(&mut self, like: IpAddr) -> io::Result<Socket> {
        let socket = match like {
            IpAddr::V4(_) => self.open(Domain::IPV4, Type::DGRAM, libc::IPPROTO_ICMP)?,
            IpAddr::V6(_) => self.open(Domain::IPV6, Type::DGRAM, libc::IPPROTO_ICMPV6)?,
        };
        socket.set_recv_buffer_size(DATAGRAM_BUFFER)?;
        self.adopt(socket, Interest::READABLE)
    }

    fn send_to(&mut self, socket: Socket, datagram: &[u8], to: SocketAddr) -> io::Result<()> {
        let addresses = self.edge.addresses;
        let is_echo = to.port() == 0;
        let is_far = !addresses.contains(to.ip()) && !addresses.is_group(to.ip()) && !to.ip().is_loopback();
        if is_echo && is_far && !self.neighbours.contains(&to.ip()) && self.unresolved.len() < MAX_UNRESOLVED
        {
            self.unresolved.push((socket, datagram.to_vec(), to));
            self.to_resolve.push(to.ip());
            return Ok(());
        }
        self.send_now(socket, datagram, to)
    }

    fn recv_from(&mut self, socket: Socket, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        let (length, from) = recvfrom::<SockaddrStorage>(self.socket(socket)?.as_raw_fd(), buffer)?;
        let from = from.and_then(|from| {
            let v4 = from.as_sockaddr_in().map(|from| plain(from.ip().into(), from.port()));
            v4.or_else(|| from.as_sockaddr_in6().map(|from| plain(from.ip().into(), from.port())))
        });
        Ok((length, from.ok_or(ErrorKind::InvalidData)?))
    }

    fn mtu(&self) -> usize {
        self.edge.addresses.mtu
    }

    fn local_port(&self, socket: Socket) -> io::Result<u16> {
        Ok(self.socket(socket)?.local_addr()?.as_socket().ok_or(ErrorKind::InvalidInput)?.port())
    }

    fn close(&mut self, socket: Socket) {
        self.sockets.remove(&socket);
        self.unresolved.retain(|(waiting, ..)| *waiting != socket);
    }

    fn abort(&mut self, stream: Socket) {
        if let Some(stream) = self.sockets.remove(&stream) {
            let _ = stream.set_linger(Some(Duration::ZERO));
        }
    }
}
