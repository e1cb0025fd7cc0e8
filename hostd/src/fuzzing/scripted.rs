//! Sockets whose peers say what the fuzzer tells them to.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use crate::front::{Socket, Sockets};

/// What a socket takes in one turn before it would block.
const ROOM: usize = 700;

#[derive(Default)]
pub(super) struct Peer {
    pub(super) to_read: VecDeque<u8>,
    pub(super) written: Vec<u8>,
    pub(super) has_closed: bool,
    /// Whether the app has the socket: it has opened or accepted it, and not given it up.
    pub(super) is_held: bool,
    room: usize,
}

#[derive(Default)]
pub(super) struct Scripted {
    pub(super) peers: BTreeMap<Socket, Peer>,
    /// The connections, oldest first.
    pub(super) streams: Vec<Socket>,
    /// For whichever UDP socket asks first, each with its source port.
    pub(super) datagrams: VecDeque<(u16, Vec<u8>)>,
    backlog: VecDeque<Socket>,
    last: Socket,
}

pub(super) fn far(port: u16) -> SocketAddr {
    ([10, 0, 0, 2], port).into()
}

impl Scripted {
    /// A peer connects to the app's listener.
    pub(super) fn call(&mut self) {
        let socket = self.open(false);
        self.streams.push(socket);
        self.backlog.push_back(socket);
    }

    pub(super) fn next_turn(&mut self) {
        self.peers.values_mut().for_each(|peer| peer.room = ROOM);
    }

    fn open(&mut self, is_held: bool) -> Socket {
        let socket = self.last.next();
        self.peers.insert(socket, Peer { is_held, room: ROOM, ..Peer::default() });
        socket
    }

    fn held(&mut self, socket: Socket) -> &mut Peer {
        self.peers.get_mut(&socket).filter(|peer| peer.is_held).expect("a socket was used after its close")
    }
}

impl Sockets for Scripted {
    fn listen(&mut self, _: u16) -> io::Result<Socket> {
        Ok(self.open(true))
    }

    fn accept(&mut self, _: Socket) -> io::Result<(Socket, SocketAddr)> {
        let socket = self.backlog.pop_front().ok_or(ErrorKind::WouldBlock)?;
        self.peers.entry(socket).and_modify(|peer| peer.is_held = true);
        Ok((socket, far(1)))
    }

    fn connect(&mut self, _: SocketAddr) -> io::Result<Socket> {
        let socket = self.open(true);
        self.streams.push(socket);
        Ok(socket)
    }

    fn read(&mut self, stream: Socket, buffer: &mut [u8]) -> io::Result<usize> {
        let peer = self.held(stream);
        if peer.to_read.is_empty() && !peer.has_closed {
            return Err(ErrorKind::WouldBlock.into());
        }
        io::Read::read(&mut peer.to_read, buffer)
    }

    fn discard(&mut self, stream: Socket) -> io::Result<usize> {
        self.read(stream, &mut [0; 256])
    }

    fn write(&mut self, stream: Socket, data: &[u8]) -> io::Result<usize> {
        let peer = self.held(stream);
        match data.len().min(peer.room) {
            _ if peer.has_closed => Err(ErrorKind::BrokenPipe.into()),
            0 if !data.is_empty() => Err(ErrorKind::WouldBlock.into()),
            length => {
                peer.room -= length;
                peer.written.extend_from_slice(&data[..length]);
                Ok(length)
            }
        }
    }

    fn finish(&mut self, _: Socket) -> io::Result<()> {
        Ok(())
    }

    fn bind(&mut self, _: u16) -> io::Result<Socket> {
        Ok(self.open(true))
    }

    fn open_echo(&mut self, _: IpAddr) -> io::Result<Socket> {
        Ok(self.open(true))
    }

    fn send_to(&mut self, socket: Socket, datagram: &[u8], _: SocketAddr) -> io::Result<()> {
        self.write(socket, datagram).map(drop)
    }

    fn recv_from(&mut self, socket: Socket, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.held(socket);
        let (port, datagram) = self.datagrams.pop_front().ok_or(ErrorKind::WouldBlock)?;
        Ok((io::Read::read(&mut &datagram[..], buffer)?, far(port)))
    }

    fn mtu(&self) -> usize {
        dumbnet_stack::wire::MTU
    }

    fn local_port(&self, _: Socket) -> io::Result<u16> {
        Ok(1)
    }

    fn close(&mut self, socket: Socket) {
        self.held(socket).is_held = false;
    }

    fn abort(&mut self, stream: Socket) {
        self.close(stream);
    }
}
