use std::net::IpAddr;

use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::MTU;
use proptest::prelude::*;
use smoltcp::wire::{IpProtocol, Ipv4Packet, TcpPacket, UdpPacket};

use super::fragment::{self, Reassembler};
use super::join::Joiner;
use super::segment::{Transport, cut};
use super::virtio::VirtioHeader;
use super::{Ip, emit_header, tcp};

fn ends(v4: bool) -> [IpAddr; 2] {
    if v4 { ["10.0.0.1", "10.0.0.2"] } else { ["fd00::1", "fd00::2"] }.map(|text| text.parse().unwrap())
}

fn pattern(length: usize) -> Vec<u8> {
    (0..length).map(|n| (n * 7 + n / 251).to_le_bytes()[0]).collect()
}

/// A packet as a kernel leaves it to the device, with a sequence number that is about to wrap.
fn large(v4: bool, transport: Transport, port: u8, payload: &[u8]) -> Vec<u8> {
    let header: &[u8] = match transport {
        Transport::Tcp => {
            &[0, port, 0, 80, 255, 255, 250, 0, 0, 0, 0, 9, 0x50, tcp::ACK | tcp::PSH, 1, 0, 0, 0, 0, 0]
        }
        Transport::Udp => &[0, port, 0, 80, 0, 0, 0, 0],
    };
    let ([from, to], mut packet) = (ends(v4), Vec::new());
    emit_header(&mut packet, from, to, transport.protocol(), header.len() + payload.len());
    [&packet, header, payload].concat()
}

fn pieces(packet: &[u8], transport: Transport, size: usize) -> Vec<Vec<u8>> {
    let mut pieces = Vec::new();
    let ip_len = Ip::parse(packet).unwrap().header_len;
    cut(packet, transport, ip_len, size, |head, tail| pieces.push([head, tail].concat())).unwrap();
    pieces
}

fn join<'a>(packets: impl IntoIterator<Item = &'a Vec<u8>>) -> Vec<(VirtioHeader, Vec<u8>)> {
    let (mut joiner, mut written) = (Joiner::new(true), Vec::new());
    let mut write = |header, _: &[u8], packet: &[u8]| written.push((header, packet.to_vec()));
    for ip in packets.into_iter().filter_map(|packet| Ip::parse(packet)) {
        joiner.push(&[0; 14], ip, &mut write);
    }
    joiner.flush(&mut write);
    written
}

#[test]
fn two_interleaved_flows_join_into_two_packets() {
    let [first, second] =
        [1, 2].map(|port| pieces(&large(true, Transport::Tcp, port, &pattern(14_000)), Transport::Tcp, 1400));
    let written = join(first.iter().zip(&second).flat_map(|(a, b)| [a, b]));
    assert_eq!(
        written.iter().map(|(_, packet)| &packet[40..]).collect::<Vec<_>>(),
        [pattern(14_000), pattern(14_000)]
    );
}

#[test]
fn a_damaged_or_missing_segment_is_never_hidden_in_a_joined_packet() {
    let mut segments = pieces(&large(true, Transport::Tcp, 1, &pattern(7000)), Transport::Tcp, 1000);
    segments[2][100] ^= 1;
    segments.remove(5);
    let written = join(&segments);
    assert_eq!(
        written.iter().map(|(_, packet)| packet.len() - 40).collect::<Vec<_>>(),
        [2000, 1000, 2000, 1000]
    );
    assert_eq!(written[1], (VirtioHeader::default(), segments[2].clone()));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn cut_packets_have_right_checksums_and_survive_joining(v4: bool, udp: bool, length in 1..65_000usize, size in 300..1440usize) {
        let transport = if udp { Transport::Udp } else { Transport::Tcp };
        let segments = pieces(&large(v4, transport, 1, &pattern(length)), transport, size);
        let ([from, to], mut payload) = (ends(v4).map(Into::into), Vec::new());
        for segment in &segments {
            prop_assert!(segment.len() <= MTU && (!v4 || Ipv4Packet::new_checked(segment).unwrap().verify_checksum()));
            let rest = Ip::parse(segment).unwrap().payload();
            if udp {
                let datagram = UdpPacket::new_checked(rest).unwrap();
                prop_assert!(datagram.verify_checksum(&from, &to));
                payload.extend_from_slice(datagram.payload());
            } else {
                let segment = TcpPacket::new_checked(rest).unwrap();
                prop_assert!(segment.verify_checksum(&from, &to));
                prop_assert_eq!(i64::from(segment.seq_number().0), i64::try_from(payload.len()).unwrap() - 1536);
                payload.extend_from_slice(segment.payload());
                prop_assert_eq!(segment.psh(), payload.len() == length);
            }
        }
        prop_assert_eq!(payload, pattern(length));

        let (joined, mut again) = (join(&segments), Vec::new());
        prop_assert_eq!(joined.len(), segments.len().div_ceil(64));
        for (header, mut packet) in joined {
            VirtioHeader::parse(header.emit()).finish(&mut packet, 14, |head, tail| again.push([head, tail].concat())).unwrap();
        }
        prop_assert_eq!(again, segments);
    }

    #[test]
    fn fragments_reassemble_in_any_order(v4: bool, length in 1500..65_000usize, turn in 0..50usize) {
        let packet = large(v4, Transport::Udp, 1, &pattern(length));
        let mut fragments = Vec::new();
        fragment::split(Ip::parse(&packet).unwrap(), 0, MTU, |head, tail| fragments.push([head, tail].concat()));
        prop_assert!(fragments.iter().all(|fragment| fragment.len() <= MTU));
        let turn = turn % fragments.len();
        fragments.rotate_left(turn);
        fragments.insert(0, fragments[0].clone());
        let mut reassembler = Reassembler::default();
        let push = |fragment: &Vec<u8>| reassembler.push(Instant::ZERO, Ip::parse(fragment).unwrap(), |lost| panic!("{lost:?}"));
        prop_assert_eq!(fragments.iter().filter_map(push).collect::<Vec<_>>(), [packet]);
    }

    #[test]
    fn mangled_headers_never_panic_or_pass_the_mtu(
        v4: bool,
        kind in prop::sample::select(&[0u8, 1, 4, 5][..]),
        words in [0..1600u16, 0..100u16, 0..40u16],
        changes in prop::collection::vec((0..60usize, any::<u8>()), 0..4),
    ) {
        let mut packet = large(v4, Transport::Tcp, 1, &pattern(if kind == 0 { 30 } else { 3000 }));
        for (offset, byte) in changes {
            packet[offset] = byte;
        }
        join([&packet, &packet]);
        if let Some(ip) = Ip::parse(&packet).filter(|ip| ip.is_fragment || ip.protocol == IpProtocol::Tcp) {
            Reassembler::default().push(Instant::ZERO, ip, |_| {});
        }
        let header = [&[1, kind, 0, 0], words.map(u16::to_ne_bytes).as_flattened()].concat();
        VirtioHeader::parse(header.try_into().unwrap()).finish(&mut packet, 14, |head, tail| assert!(head.len() + tail.len() <= MTU));
    }
}
