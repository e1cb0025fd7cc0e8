//! Ordinary Ethernet on a port that the fabric shares (DumbNet 5.1).

use std::net::{IpAddr, Ipv4Addr};

use dumbnet_stack::wire::EtherType;
use smoltcp::wire::IpProtocol;

use super::neighbour::{ARP, Question, SOLICITATION};
use crate::packet::Ip;

/// Where the address that is asked about, or answered, stands in an ARP message.
const ARP_TARGET: usize = 24;

/// The address that a frame is meant for, which tells whether it is the fabric's to carry.
pub(super) fn addressee(ethertype: EtherType, payload: &[u8]) -> Option<IpAddr> {
    match ethertype {
        ARP => Some(Ipv4Addr::from(*payload.get(ARP_TARGET..)?.first_chunk::<4>()?).into()),
        EtherType::IPV4 | EtherType::IPV6 => {
            let ip = Ip::parse(payload)?;
            match (ip.protocol, ip.payload()) {
                (IpProtocol::Icmpv6, [SOLICITATION, ..]) => {
                    Some(Question::from_solicitation(Default::default(), ip)?.target)
                }
                _ => Some(crate::packet::destination(payload)),
            }
        }
        _ => None,
    }
}
