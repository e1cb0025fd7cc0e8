//! The few fields of an IP packet that choosing a path needs.

use std::net::IpAddr;

use dumbnet_stack::wire::EtherType;
use serde::{Deserialize, Serialize};
use smoltcp::wire::{IPV4_HEADER_LEN, IPV6_HEADER_LEN, IpProtocol, Ipv4Packet, Ipv6Packet};

/// What the packets of one flow have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FlowKey {
    /// The sender's address.
    pub source: IpAddr,
    /// The receiver's address.
    pub destination: IpAddr,
    /// The IP protocol number: 6 for TCP, 17 for UDP.
    pub protocol: u8,
    /// The sender's port. For a ping it is the identifier, and for fragments and all else 0.
    pub source_port: u16,
    /// The receiver's port, likewise.
    pub destination_port: u16,
}

impl FlowKey {
    /// The flow that answers this one.
    pub(super) fn reversed(self) -> FlowKey {
        let FlowKey { source, destination, protocol, source_port, destination_port } = self;
        FlowKey {
            source: destination,
            destination: source,
            protocol,
            source_port: destination_port,
            destination_port: source_port,
        }
    }
}

/// An IP packet, as a routing function sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet {
    /// Its flow.
    pub flow: FlowKey,
    /// Its length, with the IP header.
    pub len: usize,
    /// Its differentiated-services code point.
    pub dscp: u8,
    /// Its two ECN bits.
    pub ecn: u8,
}

impl Packet {
    /// Reads the headers at the start of a packet. The rest need not be there.
    pub(super) fn parse(head: &[u8]) -> Option<Packet> {
        let (source, destination, protocol, len, class, transport): (IpAddr, IpAddr, _, _, _, _) =
            match head.first()? >> 4 {
                4 if head.len() >= IPV4_HEADER_LEN => {
                    let ip = Ipv4Packet::new_unchecked(head);
                    let whole = !ip.more_frags() && ip.frag_offset() == 0;
                    let transport = head.get(usize::from(ip.header_len())..).filter(|_| whole);
                    let len = Some(usize::from(ip.total_len())).filter(|&len| len >= IPV4_HEADER_LEN)?;
                    (ip.src_addr().into(), ip.dst_addr().into(), ip.next_header(), len, head[1], transport)
                }
                6 if head.len() >= IPV6_HEADER_LEN => {
                    let ip = Ipv6Packet::new_unchecked(head);
                    let transport = head.get(IPV6_HEADER_LEN..);
                    (
                        ip.src_addr().into(),
                        ip.dst_addr().into(),
                        ip.next_header(),
                        ip.total_len(),
                        ip.traffic_class(),
                        transport,
                    )
                }
                _ => return None,
            };
        let (source_port, destination_port) = match (protocol, transport.unwrap_or_default()) {
            (IpProtocol::Tcp | IpProtocol::Udp, &[a, b, c, d, ..]) => {
                (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]))
            }
            (IpProtocol::Icmp, &[0 | 8, _, _, _, a, b, ..])
            | (IpProtocol::Icmpv6, &[128 | 129, _, _, _, a, b, ..]) => {
                (u16::from_be_bytes([a, b]), u16::from_be_bytes([a, b]))
            }
            _ => (0, 0),
        };
        let flow = FlowKey { source, destination, protocol: protocol.into(), source_port, destination_port };
        Some(Packet { flow, len, dscp: class >> 2, ecn: class & 3 })
    }

    pub(super) fn ethertype(&self) -> u16 {
        if self.flow.source.is_ipv4() { EtherType::IPV4.0 } else { EtherType::IPV6.0 }
    }
}

/// The EtherType of an IP packet.
pub(super) fn ethertype_of(packet: &[u8]) -> u16 {
    if packet.first().is_some_and(|first| first >> 4 == 6) { EtherType::IPV6.0 } else { EtherType::IPV4.0 }
}

/// A copy of a packet that [`Packet::parse`] has read, with ECN's "congestion experienced" (RFC 3168).
pub(super) fn with_congestion_experienced(packet: &[u8]) -> Vec<u8> {
    const EXPERIENCED: u8 = 3;
    let mut packet = packet.to_vec();
    if ethertype_of(&packet) == EtherType::IPV6.0 {
        let mut ip = Ipv6Packet::new_unchecked(&mut packet);
        ip.set_traffic_class(ip.traffic_class() | EXPERIENCED);
    } else if let Ok(mut ip) = Ipv4Packet::new_checked(&mut packet) {
        ip.set_ecn(EXPERIENCED);
        ip.fill_checksum();
    }
    packet
}
