//! The TAP front end: the kernel's large packets are cut into frames on their way out, and joined on
//! their way in.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{ErrorKind, IoSlice, Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;

use dumbnet_stack::drops::Drops;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::Mac;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use rustc_hash::FxHashSet;

use super::keeper::Keeper;
use super::netlink::{LOOPBACK, Netlink};
use super::{Error, ioctl};
use crate::edge::{Edge, ethernet_header};
use crate::front::{Addresses, Dropped, Frame, FrontEnd, Socket, Uplink};
use crate::packet::join::{Ethernet, Joiner};
use crate::packet::virtio::VirtioHeader;
use crate::packet::{Ip, MAX_PACKET_LEN, field};

const DEVICE: Token = Token(0);
pub(super) const SOCKETS: Token = Token(1);

/// One turn reads at most so much, so that a flood from the host cannot keep frames from reaching it.
const PACKETS_PER_TURN: usize = 64;
const BYTES_PER_TURN: usize = 256 << 10;

/// The speed that the device reports while no cable is shaped.
const UNSHAPED_MEGABITS: u32 = 10_000;

pub(crate) struct Tap {
    /// Dropped first, so that programs end before their device goes.
    pub(super) keeper: Keeper,
    device: File,
    pub(super) index: u32,
    netlink: Netlink,
    pub(super) edge: Edge,
    joiner: Joiner,
    pub(super) buffer: Vec<u8>,
    is_readable: bool,

    pub(super) registry: Registry,
    pub(super) last_socket: Socket,
    pub(super) sockets: BTreeMap<Socket, socket2::Socket>,
    /// The addresses that have permanent neighbour entries.
    pub(super) neighbours: FxHashSet<IpAddr>,
    /// Our own echoes wait here for their neighbour entries. In the kernel they would wait on entries
    /// that count toward the machine's limit, which a `pingall` of many hosts would reach.
    pub(super) unresolved: Vec<(Socket, Vec<u8>, SocketAddr)>,
    pub(super) to_resolve: Vec<IpAddr>,
}

impl Tap {
    pub(crate) fn new(
        name: &str,
        addresses: Addresses,
        hosts_file: Option<&Path>,
        registry: &Registry,
    ) -> Result<Tap, Error> {
        let keeper = Keeper::start(name, hosts_file)?;
        let device = File::from(keeper.open_tun()?);
        let joins_udp = ioctl::create_tap(device.as_fd()).map_err(Error::during("make the device"))?;
        let netlink = keeper.socket(libc::AF_NETLINK, libc::SOCK_RAW, libc::NETLINK_ROUTE);
        let netlink = Netlink(netlink.map_err(Error::during("open a netlink socket"))?);
        let index = ioctl::index(netlink.as_fd()).map_err(Error::during("find the device"))?;
        netlink.set_up(LOOPBACK, None).map_err(Error::during("bring lo up"))?;
        netlink
            .set_up(index, Some((addresses.mac, addresses.mtu)))
            .map_err(Error::during("bring the device up"))?;
        for (ip, prefix_len) in addresses.all() {
            match netlink.add_address(index, ip, prefix_len) {
                Err(error) if ip.is_ipv6() => {
                    tracing::warn!("{name} has no address {ip}: IPv6 is off ({error})")
                }
                result => result.map_err(Error::during("set the address"))?,
            }
        }
        for (group, prefix_len) in [(Ipv4Addr::new(224, 0, 0, 0), 4), (Ipv4Addr::BROADCAST, 32)] {
            netlink.add_route(index, group, prefix_len, None).map_err(Error::during("add a route"))?;
        }
        if addresses.gateway.is_some() {
            let default = netlink.add_route(index, Ipv4Addr::UNSPECIFIED, 0, addresses.gateway);
            default.map_err(Error::during("add the route to the gateway"))?;
        }
        let watch = || {
            registry.register(&mut SourceFd(&device.as_raw_fd()), DEVICE, Interest::READABLE)?;
            registry.try_clone()
        };
        Ok(Tap {
            registry: watch().map_err(Error::during("watch the device"))?,
            keeper,
            device,
            index,
            netlink,
            edge: Edge::new(addresses),
            joiner: Joiner::new(joins_udp),
            // With room for the virtio and Ethernet headers and a VLAN tag.
            buffer: vec![0; MAX_PACKET_LEN + 128],
            is_readable: true,
            last_socket: Socket::default(),
            sockets: BTreeMap::new(),
            neighbours: FxHashSet::default(),
            unresolved: Vec::new(),
            to_resolve: Vec::new(),
        })
    }

    fn read_batch(&mut self, uplink: &mut dyn Uplink) {
        let mut bytes = 0;
        for _ in 0..PACKETS_PER_TURN {
            match self.device.read(&mut self.buffer) {
                Ok(length @ VirtioHeader::LEN..) => {
                    let length = length.min(self.buffer.len());
                    let (header, frame) = self.buffer[..length].split_at_mut(VirtioHeader::LEN);
                    self.edge.send(VirtioHeader::parse(field(header, 0)), frame, uplink);
                    bytes += length;
                    if bytes >= BYTES_PER_TURN {
                        return;
                    }
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                // Empty, or a program has deleted the device.
                _ => return self.is_readable = false,
            }
        }
    }

    fn add_neighbour(&mut self, ip: IpAddr, mac: Mac) {
        if self.netlink.add_neighbour(self.index, ip, mac).is_ok() {
            self.neighbours.insert(ip);
        }
    }

    fn answer_questions(&mut self) {
        for (question, owner) in std::mem::take(&mut self.edge.answered) {
            self.add_neighbour(question.target, owner);
            // The kernel needs no more, but the question may have been a program's own.
            writer(&self.device, &mut self.edge.drops)(VirtioHeader::default(), &[], &question.answer(owner));
        }
    }
}

/// Writes a frame to the device in two parts, behind its virtio header.
fn writer(mut device: &File, drops: &mut Drops<Dropped>) -> impl FnMut(VirtioHeader, &[u8], &[u8]) {
    move |virtio, head, tail| {
        if device.write_vectored(&[&virtio.emit(), head, tail].map(IoSlice::new)).is_err() {
            drops.add(Dropped::DeviceRefused, 1);
        }
    }
}

impl FrontEnd for Tap {
    fn deliver(&mut self, _: Instant, frame: Frame) {
        let ethernet: Ethernet = ethernet_header(frame.destination, frame.source, frame.ethertype);
        let mut write = writer(&self.device, &mut self.edge.drops);
        match Ip::parse(frame.payload).filter(|_| frame.is_ip()) {
            Some(ip) => self.joiner.push(&ethernet, ip, &mut write),
            None => write(VirtioHeader::default(), &ethernet, frame.payload),
        }
    }

    fn flush(&mut self, _: Instant) {
        self.joiner.flush(&mut writer(&self.device, &mut self.edge.drops));
    }

    fn notice(&mut self, ready: &[Token]) {
        self.is_readable |= ready.contains(&DEVICE);
    }

    fn poll(&mut self, _: Instant, uplink: &mut dyn Uplink) {
        for ip in std::mem::take(&mut self.to_resolve) {
            if let Some(mac) = uplink.resolve(ip) {
                self.resolved(ip, Some(mac));
            }
        }
        if self.is_readable {
            self.read_batch(uplink);
            self.answer_questions();
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.is_readable.then_some(Instant::ZERO)
    }

    fn resolved(&mut self, ip: IpAddr, mac: Option<Mac>) {
        self.edge.resolved(ip, mac);
        self.answer_questions();
        let waiting: Vec<_> = self.unresolved.extract_if(.., |(_, _, to)| to.ip() == ip).collect();
        let Some(mac) = mac.filter(|_| !waiting.is_empty()) else { return };
        self.add_neighbour(ip, mac);
        for (socket, echo, to) in waiting {
            // An echo that cannot be sent is reported as lost.
            let _ = self.send_now(socket, &echo, to);
        }
    }

    fn set_speed(&mut self, kbps: u64) {
        let megabits = if kbps == 0 {
            UNSHAPED_MEGABITS
        } else {
            u32::try_from(kbps.div_ceil(1000)).unwrap_or(u32::MAX)
        };
        // The figure is only for show.
        let _ = ioctl::set_speed(self.netlink.as_fd(), megabits);
    }

    fn namespace_pid(&self) -> Option<u32> {
        Some(self.keeper.pid())
    }

    fn drops(&self) -> &Drops<Dropped> {
        &self.edge.drops
    }
}
