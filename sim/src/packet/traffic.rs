//! The simulated hosts' only application: numbered UDP datagrams, which can ask to be echoed.

use std::net::Ipv4Addr;

use dumbnet_stack::time::{Duration, Instant};
use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::{IPV4_HEADER_LEN, IpProtocol, Ipv4Packet, Ipv4Repr, UDP_HEADER_LEN, UdpPacket};

use super::{Fabric, Violation};

const ECHO_PORT: u16 = 7;
const DISCARD_PORT: u16 = 9;
const PING_PORT: u16 = 40_000;
const NUMBER_LEN: usize = 8;

/// A datagram that reached a host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Received {
    /// When.
    pub at: Instant,
    /// The host that it reached.
    pub host: usize,
    /// The port that it came from, which names its flow.
    pub flow: u16,
    /// The number that its sender gave it.
    pub number: u64,
    /// Its two ECN bits.
    pub ecn: u8,
}

#[derive(Debug, Default)]
pub(super) struct Traffic {
    received: Vec<Received>,
    pings: u64,
    pub(super) misdelivered: Vec<Violation>,
}

impl Fabric {
    /// An IPv4 packet of `len` bytes from a host, in the flow of that number. It is not echoed.
    pub fn datagram(&self, from: usize, to: Ipv4Addr, flow: u16, number: u64, len: usize) -> Vec<u8> {
        datagram((self.topology.hosts[from].ip, flow), (to, DISCARD_PORT), number, len)
    }

    /// Has a host send an IP packet.
    pub fn send(&mut self, from: usize, packet: &[u8]) {
        self.with_agent(from, |agent, now, io| agent.send(now, packet, &[], io));
    }

    /// The datagrams that have arrived since the last call.
    pub fn take_received(&mut self) -> Vec<Received> {
        std::mem::take(&mut self.traffic.received)
    }

    /// Sends one datagram that asks to be echoed, and returns its number.
    pub fn start_ping(&mut self, from: usize, to: usize) -> u64 {
        self.traffic.pings += 1;
        let (source, destination) = (self.topology.hosts[from].ip, self.topology.hosts[to].ip);
        self.send(from, &datagram((source, PING_PORT), (destination, ECHO_PORT), self.traffic.pings, 0));
        self.traffic.pings
    }

    /// Pings once between each of `pairs`, all at once, and returns those that had no answer.
    pub fn ping(&mut self, pairs: &[(usize, usize)], limit: Duration) -> Vec<(usize, usize)> {
        let mut open: std::collections::BTreeMap<u64, (usize, usize)> =
            pairs.iter().map(|&(from, to)| (self.start_ping(from, to), (from, to))).collect();
        self.run_until(limit, |fabric| {
            for answer in fabric.take_received().iter().filter(|received| received.flow == ECHO_PORT) {
                open.remove(&answer.number);
            }
            open.is_empty()
        });
        open.into_values().collect()
    }

    pub(super) fn deliver(&mut self, host: usize, packet: &[u8]) {
        let Ok(ip) = Ipv4Packet::new_checked(packet) else { return };
        let Ok(udp) = UdpPacket::new_checked(ip.payload()) else { return };
        let Some(&number) = udp.payload().first_chunk() else { return };
        let (own, number) = (&self.topology.hosts[host], u64::from_be_bytes(number));
        let (source, destination) = (ip.src_addr(), ip.dst_addr());
        let everyone =
            Ipv4Addr::from(own.ip.to_bits() | u32::MAX.checked_shr(own.prefix_len.into()).unwrap_or(0));
        if ![own.ip, everyone, Ipv4Addr::BROADCAST].contains(&destination) && !destination.is_multicast() {
            let detail = format!("{} accepted a packet from {source} to {destination}", own.name);
            return self.traffic.misdelivered.push(Violation::Misdelivered(detail));
        }
        self.traffic.received.push(Received {
            at: self.now(),
            host,
            flow: udp.src_port(),
            number,
            ecn: ip.ecn(),
        });
        if udp.dst_port() == ECHO_PORT {
            self.send(host, &datagram((destination, ECHO_PORT), (source, udp.src_port()), number, 0));
        }
    }
}

pub(crate) fn datagram(from: (Ipv4Addr, u16), to: (Ipv4Addr, u16), number: u64, len: usize) -> Vec<u8> {
    let payload_len = len.saturating_sub(IPV4_HEADER_LEN).max(UDP_HEADER_LEN + NUMBER_LEN);
    let mut packet = vec![0; IPV4_HEADER_LEN + payload_len];
    let header = Ipv4Repr {
        src_addr: from.0,
        dst_addr: to.0,
        next_header: IpProtocol::Udp,
        payload_len,
        hop_limit: 64,
    };
    header.emit(&mut Ipv4Packet::new_unchecked(&mut packet), &ChecksumCapabilities::default());
    let mut udp = UdpPacket::new_unchecked(&mut packet[IPV4_HEADER_LEN..]);
    udp.set_src_port(from.1);
    udp.set_dst_port(to.1);
    udp.set_len(u16::try_from(payload_len).unwrap_or(u16::MAX));
    udp.payload_mut()[..NUMBER_LEN].copy_from_slice(&number.to_be_bytes());
    packet
}
