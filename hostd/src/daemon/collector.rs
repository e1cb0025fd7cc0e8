//! The way from a host to its sFlow collector.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use crate::agent::ipv6_of;
use crate::front::{Addresses, Socket, Sockets};
use crate::relay::Subnet;

/// What labs number their hosts from. The machine's own network must never see these addresses.
const LABS: Subnet = Subnet { ip: Ipv4Addr::new(10, 0, 0, 0), prefix_len: 8 };

pub(super) enum Collector {
    /// A host of the fabric, which the samples reach as any other datagrams do.
    InFabric(Socket),
    /// A program on this machine or beyond it.
    Outside(UdpSocket),
}

impl Collector {
    pub(super) fn open(at: SocketAddr, own: Addresses, sockets: &mut dyn Sockets) -> io::Result<Collector> {
        let (is_in_fabric, any): (bool, IpAddr) = match at.ip() {
            IpAddr::V4(ip) => {
                (LABS.contains(ip) || Subnet::of(own).contains(ip), Ipv4Addr::UNSPECIFIED.into())
            }
            IpAddr::V6(ip) => {
                (ip.segments()[..4] == ipv6_of(own.ipv4).segments()[..4], Ipv6Addr::UNSPECIFIED.into())
            }
        };
        if is_in_fabric {
            return sockets.bind(0).map(Collector::InFabric);
        }
        let socket = UdpSocket::bind((if at.ip().is_loopback() { at.ip() } else { any }, 0))?;
        socket.set_nonblocking(true)?;
        Ok(Collector::Outside(socket))
    }

    /// A sample that cannot go is lost, which its collector sees by the sequence numbers.
    pub(super) fn send(&self, datagram: &[u8], to: SocketAddr, sockets: &mut dyn Sockets) {
        let _ = match self {
            Collector::InFabric(socket) => sockets.send_to(*socket, datagram, to),
            Collector::Outside(socket) => socket.send_to(datagram, to).map(drop),
        };
    }
}
