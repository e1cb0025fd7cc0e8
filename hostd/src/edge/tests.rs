use smoltcp::wire::{ArpOperation, ArpPacket, ArpRepr, EthernetAddress};

use super::*;
use crate::packet::emit_header;

const OWN: Mac = Mac([2, 0, 0, 0, 0, 1]);
const FAR: Mac = Mac([2, 0, 0, 0, 0, 2]);

/// An agent that knows nobody yet.
impl Uplink for Vec<Vec<u8>> {
    fn send(&mut self, head: &[u8], tail: &[u8]) {
        self.push([head, tail].concat());
    }

    fn send_ethernet(&mut self, _: Mac, _: EtherType, payload: &[u8]) {
        self.push(payload.to_vec());
    }

    fn resolve(&mut self, _: IpAddr) -> Option<Mac> {
        None
    }
}

fn write(ethertype: EtherType, payload: &[u8]) -> (Edge, Vec<Vec<u8>>) {
    let mut edge = Edge::new(Addresses {
        mac: OWN,
        ipv4: [10, 0, 0, 1].into(),
        prefix_len: 8,
        gateway: None,
        mtu: 1500,
    });
    let (mut frame, mut sent) = ([&ethernet_header(FAR, OWN, ethertype), payload].concat(), Vec::new());
    edge.send(VirtioHeader::default(), &mut frame, &mut sent);
    (edge, sent)
}

fn datagram(from: &str, to: &str) -> Vec<u8> {
    let mut packet = Vec::new();
    emit_header(&mut packet, from.parse().unwrap(), to.parse().unwrap(), IpProtocol::Udp, 8);
    [packet, vec![0, 1, 0, 2, 0, 8, 0, 0]].concat()
}

#[test]
fn a_host_sends_from_its_own_addresses_alone() {
    for (ethertype, own, other) in
        [(EtherType::IPV4, "10.0.0.1", "10.0.0.3"), (EtherType::IPV6, "fd00::a00:1", "fd00::a00:3")]
    {
        let padded = [datagram(own, other), vec![0; 18]].concat();
        assert_eq!(write(ethertype, &padded).1, [datagram(own, other)]);
        let (edge, sent) = write(ethertype, &datagram(other, own));
        assert_eq!((sent.len(), edge.drops.get(Dropped::ForgedSource)), (0, 1));
    }
}

#[test]
fn paths_alarms_and_priority_tags_cannot_be_written() {
    let disguised = [&[0xE0, 0, 8, 0][..], &datagram("10.0.0.3", "10.0.0.2")].concat();
    for (ethertype, payload) in
        [(EtherType::TAGS, &[0xFD, 2, 1, 0, 0, 1][..]), (EtherType::RDN, &[9]), (EtherType::VLAN, &disguised)]
    {
        let (edge, sent) = write(ethertype, payload);
        assert_eq!((sent.len(), edge.drops.get(Dropped::ForgedPath)), (0, 1));
    }
    // A message cannot pass for an IP packet either.
    assert_eq!(write(EtherType::IPV4, &[0x10; 40]).0.drops.get(Dropped::Malformed), 1);
}

#[test]
fn arp_is_answered_once_the_agent_knows_and_never_sent_on() {
    let arp = |operation, (source_mac, source): (Mac, u8), (target_mac, target): (Mac, u8)| {
        let mut bytes = vec![0; 28];
        ArpRepr::EthernetIpv4 {
            operation,
            source_hardware_addr: EthernetAddress(source_mac.0),
            source_protocol_addr: [10, 0, 0, source].into(),
            target_hardware_addr: EthernetAddress(target_mac.0),
            target_protocol_addr: [10, 0, 0, target].into(),
        }
        .emit(&mut ArpPacket::new_unchecked(&mut bytes));
        bytes
    };
    let (mut edge, sent) = write(ARP, &arp(ArpOperation::Request, (OWN, 1), (Mac::default(), 2)));
    assert!(sent.is_empty() && edge.answered.is_empty());
    edge.resolved([10, 0, 0, 2].into(), Some(FAR));
    let [(question, owner)] = edge.answered[..] else { panic!("{:?}", edge.answered) };
    assert_eq!(question.answer(owner)[14..], arp(ArpOperation::Reply, (FAR, 2), (OWN, 1)));

    assert!(write(ARP, &arp(ArpOperation::Reply, (OWN, 3), (FAR, 2))).1.is_empty());
}
