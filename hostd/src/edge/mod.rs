//! Where ordinary Ethernet, from a TAP host's kernel or a guest, meets the agent.
//!
//! Whoever writes these frames may be root in their host, so nothing in them is believed. They never
//! reach a cable as they are: the agent puts its own header and path before what is let through. Only
//! on a shared port do those for addresses outside the fabric go out with no path.

mod neighbour;
mod plain;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

use dumbnet_stack::drops::Drops;
use dumbnet_stack::wire::{EtherType, Mac};
use smoltcp::wire::IpProtocol;

pub(crate) use self::neighbour::ARP;
use self::neighbour::{ADVERTISEMENT, Question, SOLICITATION};
use crate::front::{Addresses, Dropped, Uplink};
use crate::packet::join::Ethernet;
use crate::packet::virtio::{ETHERNET_LEN, VirtioHeader};
use crate::packet::{Ip, field, set_field};

/// Questions that can wait for the controller at once. Their askers repeat those that are pushed out.
const MAX_QUESTIONS: usize = 1024;

const VLAN_TAG_LEN: usize = 4;
const SERVICE_VLAN: EtherType = EtherType(0x88A8);

#[derive(Debug)]
pub(crate) struct Edge {
    pub(crate) addresses: Addresses,
    pub(crate) drops: Drops<Dropped>,
    questions: Vec<Question>,
    /// Questions whose answers the front end has yet to give.
    pub(crate) answered: Vec<(Question, Mac)>,
}

pub(crate) fn ethernet_header(destination: Mac, source: Mac, ethertype: EtherType) -> Ethernet {
    let mut header = [0; ETHERNET_LEN];
    set_field(&mut header, 0, destination.0);
    set_field(&mut header, 6, source.0);
    set_field(&mut header, 12, ethertype.0.to_be_bytes());
    header
}

impl Edge {
    pub(crate) fn new(addresses: Addresses) -> Edge {
        Edge { addresses, drops: Drops::default(), questions: Vec::new(), answered: Vec::new() }
    }

    /// Takes a frame on its way out of the host, with the work that `offload` leaves to do.
    pub(crate) fn send(&mut self, offload: VirtioHeader, frame: &mut [u8], uplink: &mut dyn Uplink) {
        if let Err(reason) = self.try_send(offload, frame, uplink) {
            self.drops.add(reason, 1);
        }
    }

    fn try_send(
        &mut self,
        offload: VirtioHeader,
        frame: &mut [u8],
        uplink: &mut dyn Uplink,
    ) -> Result<(), Dropped> {
        let (header, payload) = frame.split_at_mut_checked(ETHERNET_LEN).ok_or(Dropped::Malformed)?;
        let (destination, source) = (Mac(field(header, 0)), Mac(field(header, 6)));
        let ethertype = EtherType(u16::from_be_bytes(field(header, 12)));
        let is_outside = |ip| uplink.is_outside(ip) && !self.addresses.is_group(ip);
        let finished = match ethertype {
            _ if plain::addressee(ethertype, payload).is_some_and(is_outside) => {
                offload.finish(payload, ETHERNET_LEN, |head, tail| {
                    uplink.send_plain(destination, ethertype, [head, tail])
                })
            }
            EtherType::IPV4 | EtherType::IPV6 => {
                let ip = Ip::parse(payload).filter(|ip| ip.is_v4() == (ethertype == EtherType::IPV4));
                let ip = ip.ok_or(Dropped::Malformed)?;
                if self.ends_here(source, ip, uplink) {
                    return Ok(());
                }
                if !self.addresses.contains(ip.source()) && !ip.source().is_unspecified() {
                    return Err(Dropped::ForgedSource);
                }
                let length = ip.bytes.len();
                offload.finish(&mut payload[..length], ETHERNET_LEN, |head, tail| uplink.send(head, tail))
            }
            ARP => {
                self.ask(Question::from_arp(source, payload), uplink);
                Some(())
            }
            EtherType::TAGS | EtherType::RESIDUE | EtherType::RDN => return Err(Dropped::ForgedPath),
            EtherType::VLAN | SERVICE_VLAN => {
                let (tag, inner) = payload.split_at_mut_checked(VLAN_TAG_LEN).ok_or(Dropped::Malformed)?;
                // The far kernel would strip a tag of VLAN 0, and believe the addresses behind it.
                if tag[0] & 0x0F == 0 && tag[1] == 0 {
                    return Err(Dropped::ForgedPath);
                }
                offload.finish(inner, ETHERNET_LEN + VLAN_TAG_LEN, |head, tail| {
                    uplink.send_ethernet(destination, ethertype, &[tag, head, tail].concat());
                })
            }
            _ => offload.finish(payload, ETHERNET_LEN, |head, tail| {
                uplink.send_ethernet(destination, ethertype, &[head, tail].concat());
            }),
        };
        finished.ok_or(Dropped::Malformed)
    }

    /// Takes neighbour discovery, and the reports of multicast membership that no switch here reads.
    fn ends_here(&mut self, source: Mac, ip: Ip, uplink: &mut dyn Uplink) -> bool {
        const MLD_REPORTS: [u8; 3] = [131, 132, 143];
        match (ip.protocol, ip.payload()) {
            (IpProtocol::Icmpv6, [SOLICITATION, ..]) => {
                self.ask(Question::from_solicitation(source, ip), uplink);
                true
            }
            (IpProtocol::Icmpv6, [ADVERTISEMENT, ..]) | (IpProtocol::Igmp, _) => true,
            (IpProtocol::HopByHop, [next, 0, _, _, _, _, _, _, kind, ..]) => {
                IpProtocol::from(*next) == IpProtocol::Icmpv6 && MLD_REPORTS.contains(kind)
            }
            _ => false,
        }
    }

    fn ask(&mut self, question: Option<Question>, uplink: &mut dyn Uplink) {
        // Announcements and checks for duplicates want no answer.
        let wants_answer = |question: &Question| {
            question.asker != question.target
                && !question.asker.is_unspecified()
                && !self.addresses.contains(question.target)
        };
        let Some(question) = question.filter(wants_answer) else { return };
        if let Some(owner) = uplink.resolve(question.target) {
            return self.answered.push((question, owner));
        }
        self.questions.retain(|waiting| waiting.target != question.target);
        if self.questions.len() == MAX_QUESTIONS {
            self.questions.remove(0);
        }
        self.questions.push(question);
    }

    /// Hears who owns an address, or that nobody does.
    pub(crate) fn resolved(&mut self, ip: IpAddr, owner: Option<Mac>) {
        let asked = self.questions.extract_if(.., |question| question.target == ip);
        self.answered.extend(asked.filter_map(|question| Some((question, owner?))));
    }
}
