//! Blocking sockets on a [`Host`], in the manner of `std::net`.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::time::Duration;

use super::{Handle, Host};
use crate::front::{Socket, Sockets};

/// The most that one read or write moves.
const CHUNK: usize = 256 << 10;

/// A socket that is closed when it is dropped.
#[derive(Debug)]
struct Owned {
    handle: Handle,
    socket: Socket,
    read_timeout: Option<Duration>,
}

impl Owned {
    fn open(
        handle: &Handle,
        open: impl Fn(&mut dyn Sockets) -> io::Result<Socket> + Send + 'static,
    ) -> io::Result<Owned> {
        let socket = handle.call(None, move |daemon, _| open(&mut *daemon.front))?;
        Ok(Owned { handle: handle.clone(), socket, read_timeout: None })
    }

    fn call<T: Send + 'static>(
        &self,
        timeout: Option<Duration>,
        mut attempt: impl FnMut(&mut dyn Sockets, Socket) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let socket = self.socket;
        self.handle.call(timeout, move |daemon, _| attempt(&mut *daemon.front, socket))
    }

    /// Fills the start of `buffer` by way of a buffer that the host's thread can own.
    fn receive<T: Send + 'static>(
        &self,
        buffer: &mut [u8],
        attempt: impl Fn(&mut dyn Sockets, Socket, &mut [u8]) -> io::Result<(usize, T)> + Send + 'static,
    ) -> io::Result<(usize, T)> {
        let mut lent = vec![0; buffer.len().min(CHUNK)];
        let ((length, extra), filled) = self.call(self.read_timeout, move |sockets, socket| {
            Ok((attempt(sockets, socket, &mut lent)?, std::mem::take(&mut lent)))
        })?;
        buffer[..length].copy_from_slice(&filled[..length]);
        Ok((length, extra))
    }

    fn local_port(&self) -> io::Result<u16> {
        self.call(None, |sockets, socket| sockets.local_port(socket))
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        let _ = self.call(None, |sockets, socket| {
            sockets.close(socket);
            Ok(())
        });
    }
}

impl Host {
    /// Opens a TCP connection. It fails if it is refused, or if nothing answers in ten seconds.
    pub fn connect(&self, to: impl Into<SocketAddr>) -> io::Result<TcpStream> {
        let to = to.into();
        let stream = Owned::open(&self.handle, move |sockets| sockets.connect(to))?;
        stream.call(None, |sockets, socket| sockets.write(socket, &[]))?;
        Ok(TcpStream(stream))
    }

    /// Listens for TCP connections on a port, or on any free one if it is 0.
    pub fn listen(&self, port: u16) -> io::Result<TcpListener> {
        Owned::open(&self.handle, move |sockets| sockets.listen(port)).map(TcpListener)
    }

    /// Opens a UDP socket on a port, or on any free one if it is 0.
    pub fn bind(&self, port: u16) -> io::Result<UdpSocket> {
        Owned::open(&self.handle, move |sockets| sockets.bind(port)).map(UdpSocket)
    }
}

/// A port on which a [`Host`] takes TCP connections.
#[derive(Debug)]
pub struct TcpListener(Owned);

impl TcpListener {
    /// Waits for a connection, and gives it with its peer's address.
    pub fn accept(&self) -> io::Result<(TcpStream, SocketAddr)> {
        let (socket, peer) = self.0.call(None, |sockets, listener| sockets.accept(listener))?;
        Ok((TcpStream(Owned { handle: self.0.handle.clone(), socket, read_timeout: None }), peer))
    }

    /// The port.
    pub fn local_port(&self) -> io::Result<u16> {
        self.0.local_port()
    }
}

/// A TCP connection of a [`Host`]. A shared reference reads and writes too.
#[derive(Debug)]
pub struct TcpStream(Owned);

impl TcpStream {
    /// Tells the peer that nothing more will be written. Reading goes on.
    pub fn finish(&self) -> io::Result<()> {
        self.0.call(None, |sockets, stream| sockets.finish(stream))
    }

    /// Makes a read that waits so long fail with [`io::ErrorKind::TimedOut`].
    pub fn set_read_timeout(&mut self, timeout: Option<Duration>) {
        self.0.read_timeout = timeout;
    }
}

impl Read for &TcpStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.0.receive(buffer, |sockets, stream, buffer| Ok((sockets.read(stream, buffer)?, ())))?.0)
    }
}

impl Write for &TcpStream {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        let data = data[..data.len().min(CHUNK)].to_vec();
        self.0.call(None, move |sockets, stream| sockets.write(stream, &data))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for TcpStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&*self).read(buffer)
    }
}

impl Write for TcpStream {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        (&*self).write(data)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A UDP socket of a [`Host`].
#[derive(Debug)]
pub struct UdpSocket(Owned);

impl UdpSocket {
    /// Sends one datagram of up to 65,507 bytes.
    pub fn send_to(&self, datagram: &[u8], to: impl Into<SocketAddr>) -> io::Result<()> {
        let (datagram, to) = (datagram.to_vec(), to.into());
        self.0.call(None, move |sockets, socket| sockets.send_to(socket, &datagram, to))
    }

    /// Waits for a datagram, and gives its length and its sender. What does not fit is lost.
    pub fn recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.0.receive(buffer, |sockets, socket, buffer| sockets.recv_from(socket, buffer))
    }

    /// Makes a [`UdpSocket::recv_from`] that waits so long fail with [`io::ErrorKind::TimedOut`].
    pub fn set_read_timeout(&mut self, timeout: Option<Duration>) {
        self.0.read_timeout = timeout;
    }

    /// The port.
    pub fn local_port(&self) -> io::Result<u16> {
        self.0.local_port()
    }
}
