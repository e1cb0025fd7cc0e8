//! All that a TAP host's kernel or a guest can write, and the packets that are joined for it.

use std::net::IpAddr;

use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::{EtherType, MTU, Mac};
use smoltcp::wire::IpProtocol;

use super::{Step, Story, first, host};
use crate::edge::{ARP, Edge, ethernet_header};
use crate::front::Uplink;
use crate::packet::fragment::{self, Reassembler};
use crate::packet::join::Joiner;
use crate::packet::segment::Transport;
use crate::packet::virtio::{ETHERNET_LEN, VirtioHeader};
use crate::packet::{Ip, MAX_PACKET_LEN, emit_header, field, set_payload_len};
use crate::relay::dhcp;

/// A virtio header and a frame. The first byte lengthens the packet in it, by 256 bytes a unit.
const WRITE: u8 = 0;
/// An IP packet from the fabric.
const ARRIVE: u8 = 1;

/// One input stops after making this many packets.
const ENOUGH_PACKETS: usize = 2000;

/// Valid sequences of steps.
pub fn seeds() -> Vec<Story> {
    let write = |growth: u8, header: VirtioHeader, ethertype, payload: &[u8]| {
        let ethernet = ethernet_header(host(2).mac, host(1).mac, ethertype);
        vec![(WRITE, [&[growth], &header.emit()[..], &ethernet, payload].concat())]
    };
    let packet = |family: usize, protocol, payload: &[u8]| {
        let mut packet = Vec::new();
        emit_header(&mut packet, host(1).all()[family].0, host(2).all()[family].0, protocol, payload.len());
        [&packet, payload].concat()
    };
    let plain = VirtioHeader::default();
    let arp =
        [&[0, 1, 8, 0, 6, 4, 0, 1], &host(1).mac.0[..], &[10, 0, 0, 1], &[0; 6], &[10, 0, 0, 2]].concat();
    let solicitation = [&[135, 0, 0, 0, 0, 0, 0, 0, 0xFD][..], &[0; 11], &[10, 0, 0, 2]].concat();
    let discover = [&[0, 68, 0, 67, 0, 0, 0, 0][..], &[1; 240], &[53, 1, 1, 255]].concat();
    // A checksum is needed, from byte 34 of the frame on, and goes 6 bytes after that.
    let unsummed = VirtioHeader::parse(field([1, 0, 0, 34, 6].map(u16::to_le_bytes).as_flattened(), 0));
    let mut seeds = vec![
        write(1, unsummed, EtherType::IPV4, &packet(0, IpProtocol::Udp, &[0; 8])),
        write(0, plain, ARP, &arp),
        write(0, plain, EtherType::IPV6, &packet(1, IpProtocol::Icmpv6, &solicitation)),
        write(0, plain, EtherType::IPV4, &packet(0, IpProtocol::Udp, &discover)),
        write(0, plain, EtherType::VLAN, &[0, 7, 0x88, 0xB5, 1, 2, 3]),
    ];
    let tcp = [0, 1, 0, 80, 255, 255, 250, 0, 0, 0, 0, 9, 0x50, 0x18, 1, 0, 0, 0, 0, 0];
    for (family, ethertype, ip_len) in [(0, EtherType::IPV4, 20), (1, EtherType::IPV6, 40)] {
        for (transport, header) in [(Transport::Tcp, &tcp[..]), (Transport::Udp, &tcp[..8])] {
            let packet = packet(family, transport.protocol(), header);
            let offload = VirtioHeader::joined(transport, family == 0, ip_len, packet.len(), 1000);
            seeds.push([write(20, offload, ethertype, &packet), vec![(ARRIVE, packet)]].concat());
        }
    }
    seeds
}

/// An agent that checks what the edge lets through, and keeps the IP packets.
#[derive(Default)]
struct Checker {
    packets: Vec<Vec<u8>>,
}

impl Uplink for Checker {
    fn send(&mut self, head: &[u8], tail: &[u8]) {
        let packet = [head, tail].concat();
        let source = Ip::parse(&packet).expect("the edge let through what is no IP packet").source();
        assert!(host(1).contains(source) || source.is_unspecified(), "a packet left as {source}");
        assert!(packet.len() <= MTU);
        self.packets.push(packet);
    }

    fn send_ethernet(&mut self, _: Mac, ethertype: EtherType, payload: &[u8]) {
        let forbidden =
            [EtherType::TAGS, EtherType::RESIDUE, EtherType::RDN, EtherType::IPV4, EtherType::IPV6, ARP];
        assert!(!forbidden.contains(&ethertype) && payload.len() <= MTU + 4);
    }

    fn resolve(&mut self, ip: IpAddr) -> Option<Mac> {
        host(2).contains(ip).then_some(host(2).mac)
    }

    fn is_outside(&self, ip: IpAddr) -> bool {
        matches!(ip, IpAddr::V4(ip) if ip.octets()[0] == 192)
    }
}

/// Runs the steps.
pub fn check(steps: &[Step]) {
    let (mut edge, mut checker) = (Edge::new(host(1)), Checker::default());
    for &(kind, bytes) in steps {
        match kind % 2 {
            _ if checker.packets.len() > ENOUGH_PACKETS => break,
            WRITE => write(&mut edge, bytes, &mut checker),
            _ => checker.packets.push(bytes[..bytes.len().min(MTU)].to_vec()),
        }
    }
    edge.resolved(host(3).ipv4.into(), Some(host(3).mac));
    edge.answered.iter().for_each(|(question, owner)| assert!(question.answer(*owner).len() <= MTU));

    let packets = checker.packets.iter().filter_map(|packet| Ip::parse(packet)).take(ENOUGH_PACKETS);
    let packets: Vec<_> = packets.collect();
    check_joining(&packets);
    let mut reassembler = Reassembler::default();
    for &ip in packets.iter().filter(|ip| ip.is_fragment) {
        let whole = reassembler.push(Instant::ZERO, ip, |_| {});
        assert!(whole.is_none_or(|whole| Ip::parse(&whole).is_some_and(|ip| ip.bytes == whole)));
    }
}

fn write(edge: &mut Edge, bytes: &[u8], checker: &mut Checker) {
    let (growth, bytes) = first(bytes);
    let Some((&header, frame)) = bytes.split_first_chunk() else { return };
    let offload = VirtioHeader::parse(header);
    assert_eq!(offload.emit(), header);

    let mut frame = frame.to_vec();
    if let Some(ip_len) = frame.get(ETHERNET_LEN..).and_then(Ip::parse).map(|ip| ip.header_len) {
        let length = (frame.len() + usize::from(growth) * 256).min(ETHERNET_LEN + MAX_PACKET_LEN);
        frame.extend((0..251).cycle().take(length - frame.len()));
        set_payload_len(&mut frame[ETHERNET_LEN..][..ip_len], length - ETHERNET_LEN - ip_len);
        check_fragments(Ip::parse(&frame[ETHERNET_LEN..]).unwrap());
    }
    if let Some(answer) = dhcp::request_in(&frame).and_then(|request| dhcp::answer(request, &host(1))) {
        assert!(Ip::parse(&answer[ETHERNET_LEN..]).unwrap().payload_is_intact());
    }
    let before = checker.packets.len();
    edge.send(offload, &mut frame, checker);
    assert!(checker.packets.len() - before <= frame.len(), "more packets than bytes");
}

/// A packet that is split into fragments can be put together again.
fn check_fragments(ip: Ip) {
    if ip.is_fragment || ip.bytes.len() <= MTU {
        return;
    }
    let (mut reassembler, mut whole) = (Reassembler::default(), None);
    fragment::split(ip, 1, MTU, |head, tail| {
        let fragment = [head, tail].concat();
        assert!(fragment.len() <= MTU);
        whole = reassembler.push(Instant::ZERO, Ip::parse(&fragment).unwrap(), |lost| panic!("{lost:?}"));
    });
    assert_eq!(Ip::parse(&whole.unwrap()).unwrap().payload(), ip.payload());
}

/// Joining packets and cutting them again loses nothing, and keeps each flow's order.
fn check_joining(packets: &[Ip]) {
    let (mut joiner, mut again) = (Joiner::new(true), Vec::new());
    let mut write = |offload: VirtioHeader, _: &[u8], packet: &[u8]| {
        let is_joined = offload != VirtioHeader::default();
        let keep = |head: &[u8], tail: &[u8]| {
            let packet = [head, tail].concat();
            let ip = Ip::parse(&packet).unwrap();
            assert!(!is_joined || ip.header_is_intact() && ip.payload_is_intact());
            again.push(essence(ip));
        };
        offload.finish(&mut packet.to_vec(), ETHERNET_LEN, keep).unwrap();
    };
    packets.iter().for_each(|&ip| joiner.push(&[0; ETHERNET_LEN], ip, &mut write));
    joiner.flush(&mut write);

    let mut expected: Vec<_> = packets.iter().copied().map(essence).collect();
    [&mut expected, &mut again].into_iter().for_each(|packets| packets.sort_by_key(|(flow, _)| *flow));
    assert!(expected == again, "joining changed the packets");
}

type Flow = (IpAddr, IpAddr, u8, Option<[u8; 4]>);

/// A packet's flow, and its payload without the checksum and the urgent pointer, which joining may rewrite.
fn essence(ip: Ip) -> (Flow, Vec<u8>) {
    let mut payload = ip.payload().to_vec();
    let rewritten = if ip.protocol == IpProtocol::Tcp { 16..20 } else { 6..8 };
    payload.get_mut(rewritten).unwrap_or_default().fill(0);
    ((ip.source(), ip.destination(), ip.protocol.into(), payload.first_chunk().copied()), payload)
}
