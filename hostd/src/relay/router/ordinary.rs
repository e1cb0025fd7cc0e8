//! A router's interface on an ordinary Ethernet, where neighbours are found by ARP (RFC 826).

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::{EtherType, Mac};
use smoltcp::wire::{ArpOperation, ArpPacket, ArpRepr, EthernetAddress};

use super::Subnet;
use crate::edge::{ARP, ethernet_header};
use crate::relay::Queue;

const MAX_NEIGHBOURS: usize = 4096;
/// Room for the fragments of the largest packet.
const MAX_WAITING_EACH: usize = 64;
const MAX_UNRESOLVED: usize = 64;

const TRIES: u8 = 3;
const RETRY: Duration = Duration::from_secs(1);
/// A neighbour that is in use is asked again after this long, and forgotten if it does not answer.
const FRESH: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(super) struct Ordinary {
    /// With the router's own address in it.
    pub(super) subnet: Subnet,
    mac: Mac,
    /// With the time at which each last spoke.
    neighbours: BTreeMap<Ipv4Addr, (Mac, Instant)>,
    questions: BTreeMap<Ipv4Addr, Question>,
}

#[derive(Debug)]
struct Question {
    tries: u8,
    due: Instant,
    waiting: Vec<Vec<u8>>,
}

impl Ordinary {
    pub(super) fn new(subnet: Subnet, mac: Mac) -> Ordinary {
        Ordinary { subnet, mac, neighbours: BTreeMap::new(), questions: BTreeMap::new() }
    }

    pub(super) fn mac(&self) -> Mac {
        self.mac
    }

    /// Returns false if the packet can neither go nor wait.
    pub(super) fn send(&mut self, now: Instant, to: Ipv4Addr, packet: &[u8], out: &mut Queue) -> bool {
        let known = self.neighbours.get(&to).copied();
        if known.is_none_or(|(_, heard)| now - heard > FRESH) && self.questions.len() < MAX_UNRESOLVED {
            self.questions.entry(to).or_insert(Question { tries: 0, due: now, waiting: Vec::new() });
        }
        match (known, self.questions.get_mut(&to)) {
            (Some((mac, _)), _) => out.push(&[&ethernet_header(mac, self.mac, EtherType::IPV4), packet]),
            (None, Some(question)) if question.waiting.len() < MAX_WAITING_EACH => {
                question.waiting.push(packet.to_vec())
            }
            _ => return false,
        }
        true
    }

    pub(super) fn on_arp(&mut self, now: Instant, arp: &[u8], out: &mut Queue) {
        let Ok(ArpRepr::EthernetIpv4 {
            operation,
            source_hardware_addr,
            source_protocol_addr: ip,
            target_protocol_addr,
            ..
        }) = ArpPacket::new_checked(arp).and_then(|packet| ArpRepr::parse(&packet))
        else {
            return;
        };
        let (mac, is_for_us) = (Mac(source_hardware_addr.0), target_protocol_addr == self.subnet.ip);
        if mac.is_group() || !self.subnet.contains(ip) || !is_for_us && !self.neighbours.contains_key(&ip) {
            return;
        }
        if self.neighbours.len() == MAX_NEIGHBOURS {
            self.neighbours.pop_first();
        }
        self.neighbours.insert(ip, (mac, now));
        if is_for_us && operation == ArpOperation::Request {
            self.emit_arp(ArpOperation::Reply, mac, ip, out);
        }
        for packet in self.questions.remove(&ip).into_iter().flat_map(|question| question.waiting) {
            self.send(now, ip, &packet, out);
        }
    }

    fn emit_arp(&self, operation: ArpOperation, to: Mac, ip: Ipv4Addr, out: &mut Queue) {
        let mut arp = [0; 28];
        ArpRepr::EthernetIpv4 {
            operation,
            source_hardware_addr: EthernetAddress(self.mac.0),
            source_protocol_addr: self.subnet.ip,
            target_hardware_addr: EthernetAddress(if to.is_group() { [0; 6] } else { to.0 }),
            target_protocol_addr: ip,
        }
        .emit(&mut ArpPacket::new_unchecked(&mut arp));
        out.push(&[&ethernet_header(to, self.mac, ARP), &arp]);
    }

    /// Asks the questions that are due. Returns the packets for neighbours that never answered.
    pub(super) fn tick(&mut self, now: Instant, out: &mut Queue) -> Vec<Vec<u8>> {
        let mut undeliverable = Vec::new();
        for (ip, mut question) in std::mem::take(&mut self.questions) {
            if question.due <= now && question.tries == TRIES {
                self.neighbours.remove(&ip);
                undeliverable.append(&mut question.waiting);
                continue;
            }
            if question.due <= now {
                (question.tries, question.due) = (question.tries + 1, now + RETRY);
                self.emit_arp(ArpOperation::Request, Mac::BROADCAST, ip, out);
            }
            self.questions.insert(ip, question);
        }
        undeliverable
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.questions.values().map(|question| question.due).min()
    }
}
