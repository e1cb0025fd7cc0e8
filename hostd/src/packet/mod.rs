//! IP packets as both front ends handle them: checksums, cutting, joining and fragments.

pub(crate) mod checksum;
pub(crate) mod fragment;
pub(crate) mod join;
pub(crate) mod segment;
pub(crate) mod virtio;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use checksum::Sum;
use smoltcp::wire::{IpProtocol, Ipv4Packet, Ipv6Packet};

/// The most that an IP length field can say.
pub(crate) const MAX_PACKET_LEN: usize = 65_535;

/// The most data in one UDP datagram or echo.
pub(crate) const MAX_DATAGRAM_LEN: usize = MAX_PACKET_LEN - IPV4_HEADER_LEN - UDP_HEADER_LEN;

pub(crate) const IPV4_HEADER_LEN: usize = 20;
pub(crate) const IPV6_HEADER_LEN: usize = 40;
pub(crate) const UDP_HEADER_LEN: usize = 8;

/// Where the fields that change from segment to segment stand in a TCP header.
pub(crate) mod tcp {
    pub(crate) const HEADER_LEN: usize = 20;
    pub(crate) const SEQUENCE: usize = 4;
    pub(crate) const DATA_OFFSET: usize = 12;
    pub(crate) const FLAGS: usize = 13;
    pub(crate) const CHECKSUM: usize = 16;

    pub(crate) const FIN: u8 = 0x01;
    pub(crate) const PSH: u8 = 0x08;
    pub(crate) const ACK: u8 = 0x10;
    pub(crate) const CWR: u8 = 0x80;
}

/// The echo messages of ICMP and ICMPv6.
pub(crate) mod icmp {
    pub(crate) const HEADER_LEN: usize = 8;
    pub(crate) const CHECKSUM: usize = 2;
    pub(crate) const IDENTIFIER: usize = 4;
    pub(crate) const SEQUENCE: usize = 6;

    pub(crate) const ECHO_REPLY: u8 = 0;
    pub(crate) const ECHO_REQUEST: u8 = 8;
    pub(crate) const V6_ECHO_REQUEST: u8 = 128;
    pub(crate) const V6_ECHO_REPLY: u8 = 129;
}

/// An IPv4 or IPv6 packet whose lengths have been checked, without any padding.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ip<'a> {
    pub(crate) bytes: &'a [u8],
    /// For IPv6, the fixed header alone.
    pub(crate) header_len: usize,
    pub(crate) protocol: IpProtocol,
    pub(crate) is_fragment: bool,
}

impl<'a> Ip<'a> {
    #[inline]
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Ip<'a>> {
        let (length, header_len, protocol, is_fragment) = match bytes.first()? >> 4 {
            4 => {
                let packet = Ipv4Packet::new_checked(bytes).ok()?;
                let is_fragment = packet.more_frags() || packet.frag_offset() != 0;
                (packet.total_len().into(), packet.header_len().into(), packet.next_header(), is_fragment)
            }
            6 => {
                let packet = Ipv6Packet::new_checked(bytes).ok()?;
                let protocol = packet.next_header();
                (packet.total_len(), IPV6_HEADER_LEN, protocol, protocol == IpProtocol::Ipv6Frag)
            }
            _ => return None,
        };
        (IPV4_HEADER_LEN..=length).contains(&header_len).then_some(())?;
        Some(Ip { bytes: bytes.get(..length)?, header_len, protocol, is_fragment })
    }

    pub(crate) fn is_v4(&self) -> bool {
        is_v4(self.bytes)
    }

    pub(crate) fn header(&self) -> &'a [u8] {
        &self.bytes[..self.header_len]
    }

    pub(crate) fn payload(&self) -> &'a [u8] {
        &self.bytes[self.header_len..]
    }

    pub(crate) fn source(&self) -> IpAddr {
        if self.is_v4() {
            Ipv4Addr::from(field(self.bytes, 12)).into()
        } else {
            Ipv6Addr::from(field(self.bytes, 8)).into()
        }
    }

    pub(crate) fn destination(&self) -> IpAddr {
        destination(self.bytes)
    }

    /// Whether the IPv4 header's checksum, if there is one, is right.
    pub(crate) fn header_is_intact(&self) -> bool {
        !self.is_v4() || Sum::default().add(self.header()).is_valid()
    }

    /// Whether the TCP, UDP or ICMPv6 checksum is right.
    #[inline]
    pub(crate) fn payload_is_intact(&self) -> bool {
        pseudo_header(self.bytes, self.protocol, self.payload().len()).add(self.payload()).is_valid()
    }
}

fn is_v4(header: &[u8]) -> bool {
    header[0] >> 4 == 4
}

/// The destination in a whole IP header.
#[inline]
pub(crate) fn destination(header: &[u8]) -> IpAddr {
    if is_v4(header) {
        Ipv4Addr::from(field(header, 16)).into()
    } else {
        Ipv6Addr::from(field(header, 24)).into()
    }
}

/// The `N` bytes at `offset`, which the caller knows to be there.
#[inline]
pub(crate) fn field<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    let mut field = [0; N];
    field.copy_from_slice(&bytes[offset..offset + N]);
    field
}

#[inline]
pub(crate) fn set_field<const N: usize>(bytes: &mut [u8], offset: usize, field: [u8; N]) {
    bytes[offset..offset + N].copy_from_slice(&field);
}

/// A length as a 16-bit field. No caller has one over [`MAX_PACKET_LEN`].
#[inline]
pub(crate) fn length_field(length: usize) -> u16 {
    u16::try_from(length).unwrap_or(u16::MAX)
}

/// The start of a transport checksum, for `length` bytes behind the IP `header`.
#[inline]
pub(crate) fn pseudo_header(header: &[u8], protocol: IpProtocol, length: usize) -> Sum {
    let addresses = if is_v4(header) { &header[12..20] } else { &header[8..40] };
    Sum::default().add(addresses).add_u16(u8::from(protocol).into()).add_u16(length_field(length))
}

/// Makes an IP `header`, with any options or extensions, fit a payload of `length` bytes.
#[inline]
pub(crate) fn set_payload_len(header: &mut [u8], length: usize) {
    if is_v4(header) {
        set_field(header, 2, length_field(header.len() + length).to_be_bytes());
        set_field(header, 10, [0, 0]);
        set_field(header, 10, Sum::default().add(header).finish());
    } else {
        set_field(header, 4, length_field(header.len() - IPV6_HEADER_LEN + length).to_be_bytes());
    }
}

/// Appends an IP header to `packet`. The two addresses are of one family.
pub(crate) fn emit_header(
    packet: &mut Vec<u8>,
    from: IpAddr,
    to: IpAddr,
    protocol: IpProtocol,
    length: usize,
) {
    const HOP_LIMIT: u8 = 64;
    let start = packet.len();
    if from.is_ipv4() {
        packet.extend([0x45, 0, 0, 0, 0, 0, 0, 0, HOP_LIMIT, protocol.into(), 0, 0]);
    } else {
        packet.extend([0x60, 0, 0, 0, 0, 0, protocol.into(), HOP_LIMIT]);
    }
    for address in [from, to] {
        match address {
            IpAddr::V4(address) => packet.extend(address.octets()),
            IpAddr::V6(address) => packet.extend(address.octets()),
        }
    }
    set_payload_len(&mut packet[start..], length);
}

#[cfg(test)]
mod tests;
