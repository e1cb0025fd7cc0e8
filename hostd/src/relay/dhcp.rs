//! A DHCP server of one lease, for ever: a guest gets its host's address (RFC 2131).

use std::net::Ipv4Addr;

use dumbnet_stack::wire::{EtherType, Mac};
use smoltcp::wire::IpProtocol;

use crate::edge::ethernet_header;
use crate::front::Addresses;
use crate::packet::segment::Transport;
use crate::packet::virtio::ETHERNET_LEN;
use crate::packet::{IPV4_HEADER_LEN, Ip, UDP_HEADER_LEN, emit_header, set_field};

const TO_SERVER: [u8; 4] = [0, 68, 0, 67];
const TO_CLIENT: [u8; 4] = [0, 67, 0, 68];

/// Offsets in a message.
const YOUR_ADDRESS: usize = 16;
const OPTIONS: usize = 240;
/// Some clients refuse a message shorter than BOOTP's.
const MIN_LEN: usize = 300;

const PAD: u8 = 0;
const SUBNET_MASK: u8 = 1;
const ROUTER: u8 = 3;
const REQUESTED_ADDRESS: u8 = 50;
const LEASE_TIME: u8 = 51;
const MESSAGE_TYPE: u8 = 53;
const SERVER: u8 = 54;
const END: u8 = 255;

const DISCOVER: u8 = 1;
const OFFER: u8 = 2;
const REQUEST: u8 = 3;
const ACK: u8 = 5;
const NAK: u8 = 6;

/// The message in a frame that is meant for a DHCP server.
pub(crate) fn request_in(frame: &[u8]) -> Option<&[u8]> {
    let ip = Ip::parse(frame.get(ETHERNET_LEN..)?)?;
    let is_udp = ip.is_v4() && !ip.is_fragment && ip.protocol == IpProtocol::Udp;
    ip.payload().get(UDP_HEADER_LEN..).filter(|_| is_udp && ip.payload().starts_with(&TO_SERVER))
}

fn option(mut options: &[u8], wanted: u8) -> Option<&[u8]> {
    loop {
        options = match options {
            [PAD, rest @ ..] => rest,
            [END, ..] => return None,
            [code, length, rest @ ..] => match rest.split_at_checked((*length).into())? {
                (value, _) if *code == wanted => return Some(value),
                (_, rest) => rest,
            },
            _ => return None,
        };
    }
}

/// The frame that answers `request`, if it wants an answer.
pub(crate) fn answer(request: &[u8], host: &Addresses) -> Option<Vec<u8>> {
    let (fixed, options) = request.split_at_checked(OPTIONS)?;
    let kind = match (option(options, MESSAGE_TYPE)?, option(options, REQUESTED_ADDRESS)) {
        ([DISCOVER], _) => OFFER,
        ([REQUEST], Some(wanted)) if wanted != host.ipv4.octets() => NAK,
        ([REQUEST], _) => ACK,
        _ => return None,
    };
    let mask = !u32::MAX.checked_shr(host.prefix_len.into()).unwrap_or(0);
    // The lease is never renewed, so the server only needs an address that looks like a neighbour's.
    let server = host.gateway.unwrap_or(Ipv4Addr::from_bits((host.ipv4.to_bits() | !mask) - 1));

    let mut message = fixed.to_vec();
    message[0] = 2;
    message.extend([MESSAGE_TYPE, 1, kind]);
    let mut values = vec![(SERVER, server.to_bits())];
    if kind != NAK {
        set_field(&mut message, YOUR_ADDRESS, host.ipv4.octets());
        values.extend([(LEASE_TIME, u32::MAX), (SUBNET_MASK, mask)]);
        values.extend(host.gateway.map(|gateway| (ROUTER, gateway.to_bits())));
    }
    for (code, value) in values {
        message.extend([code, 4].into_iter().chain(value.to_be_bytes()));
    }
    message.push(END);
    message.resize(MIN_LEN, PAD);

    let server_mac = Mac([2, 0xFF, 0, 0, 0, 0]);
    let mut frame = ethernet_header(Mac::BROADCAST, server_mac, EtherType::IPV4).to_vec();
    emit_header(&mut frame, server.into(), Ipv4Addr::BROADCAST.into(), IpProtocol::Udp, 0);
    frame.extend(TO_CLIENT.into_iter().chain([0; 4]));
    Transport::Udp.seal(&mut frame[ETHERNET_LEN..], IPV4_HEADER_LEN, &message);
    frame.extend(message);
    Some(frame)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guest_is_offered_its_hosts_address_and_refused_any_other() {
        let gateway = Some([10, 0, 1, 254].into());
        let host =
            Addresses { mac: Mac([2; 6]), ipv4: [10, 0, 1, 7].into(), prefix_len: 24, gateway, mtu: 1500 };
        let ask = |options: &[u8]| {
            let frame = answer(&[&[1; OPTIONS], options].concat(), &host)?;
            let ip = Ip::parse(&frame[ETHERNET_LEN..])
                .filter(|ip| ip.header_is_intact() && ip.payload_is_intact());
            Some(ip.unwrap().payload()[UDP_HEADER_LEN..].to_vec())
        };
        let offer = ask(&[PAD, MESSAGE_TYPE, 1, DISCOVER, END]).unwrap();
        assert_eq!(offer[YOUR_ADDRESS..][..4], [10, 0, 1, 7]);
        let values = [MESSAGE_TYPE, SUBNET_MASK, ROUTER].map(|code| option(&offer[OPTIONS..], code).unwrap());
        assert_eq!(values, [&[OFFER][..], &[255, 255, 255, 0], &[10, 0, 1, 254]]);
        for (last, kind) in [(7, ACK), (8, NAK)] {
            let reply = ask(&[MESSAGE_TYPE, 1, REQUEST, REQUESTED_ADDRESS, 4, 10, 0, 1, last]).unwrap();
            assert_eq!(option(&reply[OPTIONS..], MESSAGE_TYPE), Some(&[kind][..]));
        }
        assert_eq!(ask(&[MESSAGE_TYPE, 9, DISCOVER]), None);
    }
}
