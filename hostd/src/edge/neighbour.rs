//! ARP and IPv6 neighbour discovery, which end at the agent: nothing is flooded to find a host.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use dumbnet_stack::wire::{EtherType, Mac};
use smoltcp::wire::IpProtocol;

use super::ethernet_header;
use crate::packet::{IPV6_HEADER_LEN, Ip, emit_header, field, icmp, pseudo_header, set_field};

pub(crate) const ARP: EtherType = EtherType(0x0806);
/// Ethernet, IPv4, and the lengths of their addresses.
const ARP_FORMAT: [u8; 6] = [0, 1, 8, 0, 6, 4];
const ARP_REQUEST: [u8; 2] = [0, 1];
const ARP_REPLY: [u8; 2] = [0, 2];

pub(super) const SOLICITATION: u8 = 135;
pub(super) const ADVERTISEMENT: u8 = 136;

/// "Who has `target`? Tell `asker`."
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Question {
    pub(crate) target: IpAddr,
    pub(super) asker: IpAddr,
    asker_mac: Mac,
}

impl Question {
    pub(super) fn from_arp(asker_mac: Mac, arp: &[u8]) -> Option<Question> {
        let arp = arp.get(..28).filter(|arp| field(arp, 0) == ARP_FORMAT && field(arp, 6) == ARP_REQUEST)?;
        let address = |offset| Ipv4Addr::from(field(arp, offset)).into();
        Some(Question { target: address(24), asker: address(14), asker_mac })
    }

    pub(super) fn from_solicitation(asker_mac: Mac, ip: Ip) -> Option<Question> {
        let message = ip.payload().get(..24).filter(|_| !ip.is_v4())?;
        Some(Question { target: Ipv6Addr::from(field(message, 8)).into(), asker: ip.source(), asker_mac })
    }

    /// The frame that the owner of the target would have sent back.
    pub(crate) fn answer(&self, owner: Mac) -> Vec<u8> {
        let ethertype = if self.target.is_ipv4() { ARP } else { EtherType::IPV6 };
        let mut frame = ethernet_header(self.asker_mac, owner, ethertype).to_vec();
        match (self.target, self.asker) {
            (IpAddr::V4(target), IpAddr::V4(asker)) => {
                let parts: [&[u8]; 6] =
                    [&ARP_FORMAT, &ARP_REPLY, &owner.0, &target.octets(), &self.asker_mac.0, &asker.octets()];
                frame.extend(parts.concat());
            }
            (IpAddr::V6(target), _) => {
                const SOLICITED_AND_OVERRIDE: u8 = 0x60;
                const TARGET_ADDRESS_OPTION: [u8; 2] = [2, 1];
                const HOP_LIMIT: usize = 7;
                let header = [ADVERTISEMENT, 0, 0, 0, SOLICITED_AND_OVERRIDE, 0, 0, 0];
                let mut message = [&header[..], &target.octets(), &TARGET_ADDRESS_OPTION, &owner.0].concat();
                let mut ip = Vec::with_capacity(IPV6_HEADER_LEN);
                emit_header(&mut ip, self.target, self.asker, IpProtocol::Icmpv6, message.len());
                // RFC 4861 takes anything less as a sign that the packet has crossed a router.
                ip[HOP_LIMIT] = 255;
                let checksum = pseudo_header(&ip, IpProtocol::Icmpv6, message.len()).add(&message).finish();
                set_field(&mut message, icmp::CHECKSUM, checksum);
                frame.extend(ip.into_iter().chain(message));
            }
            (IpAddr::V4(_), IpAddr::V6(_)) => {}
        }
        frame
    }
}
