//! The ICMP messages of a router (RFC 792, RFC 1812).

use std::net::Ipv4Addr;

use dumbnet_stack::wire::MTU;
use smoltcp::wire::IpProtocol;

use crate::packet::checksum::Sum;
use crate::packet::{IPV4_HEADER_LEN, Ip, emit_header, field, icmp, length_field, set_field};

/// An error quotes as much as fits in the 576 bytes that every host takes.
pub(super) const MAX_QUOTE_LEN: usize = 576 - IPV4_HEADER_LEN - icmp::HEADER_LEN;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Error {
    NetworkUnreachable,
    HostUnreachable,
    FragmentationNeeded,
    TimeExceeded,
}

/// The source and the destination in an IPv4 header.
pub(super) fn addresses(header: &[u8]) -> [Ipv4Addr; 2] {
    [12, 16].map(|offset| field(header, offset).into())
}

/// Errors are never sent about errors, later fragments, or packets that come from no one host.
pub(super) fn may_complain_of(ip: Ip) -> bool {
    let is_first = u16::from_be_bytes(field(ip.bytes, 6)) & 0x1FFF == 0;
    let is_error = ip.protocol == IpProtocol::Icmp && matches!(ip.payload(), [3..=5 | 11 | 12, ..]);
    is_first && !is_error && !ip.source().is_unspecified() && !ip.source().is_multicast()
}

fn packet(from: Ipv4Addr, to: Ipv4Addr, header: [[u8; 4]; 2], data: &[u8]) -> Vec<u8> {
    let mut message = [header.as_flattened(), data].concat();
    let checksum = Sum::default().add(&message).finish();
    set_field(&mut message, icmp::CHECKSUM, checksum);
    let mut packet = Vec::new();
    emit_header(&mut packet, from.into(), to.into(), IpProtocol::Icmp, message.len());
    [packet, message].concat()
}

/// The error that `from` sends about a packet that starts with `quote`.
pub(super) fn error(from: Ipv4Addr, error: Error, quote: &[u8]) -> Vec<u8> {
    let [source, _] = addresses(quote);
    let [mtu_high, mtu_low] = length_field(MTU).to_be_bytes();
    let header = match error {
        Error::NetworkUnreachable => [[3, 0, 0, 0], [0; 4]],
        Error::HostUnreachable => [[3, 1, 0, 0], [0; 4]],
        Error::FragmentationNeeded => [[3, 4, 0, 0], [0, 0, mtu_high, mtu_low]],
        Error::TimeExceeded => [[11, 0, 0, 0], [0; 4]],
    };
    packet(from, source, header, &quote[..quote.len().min(MAX_QUOTE_LEN)])
}

/// The reply, if `ip` is a whole echo request.
pub(super) fn echo_reply(ip: Ip) -> Option<Vec<u8>> {
    let (header, data) = ip.payload().split_at_checked(icmp::HEADER_LEN)?;
    let is_request = ip.protocol == IpProtocol::Icmp && !ip.is_fragment && header[0] == icmp::ECHO_REQUEST;
    let [source, destination] = addresses(ip.bytes);
    let header = [[icmp::ECHO_REPLY, 0, 0, 0], field(header, icmp::IDENTIFIER)];
    (is_request && Sum::default().add(ip.payload()).is_valid())
        .then(|| packet(destination, source, header, data))
}
