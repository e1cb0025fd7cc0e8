//! The exact bytes of each format in docs/wire.md, and the messages that earlier releases sent.
#![allow(clippy::unwrap_used)]

use dumbnet_stack::wire::message::{Carried, Message, Shim, VERSION, stamps};
use dumbnet_stack::wire::mpls::Entry;
use dumbnet_stack::wire::residue::{self, Label};
use dumbnet_stack::wire::{
    Alarm, Error, EtherType, Header, MIN_FRAME_LEN, Mac, Port, Priority, Stamp, SwitchId, Tag, digest,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    digits
        .as_bytes()
        .chunks(2)
        .map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap())
        .collect()
}

fn port(number: u8) -> Port {
    Port::new(number).unwrap()
}

fn emitted(message: &Message) -> Vec<u8> {
    let mut payload = Vec::new();
    message.emit(&mut payload).unwrap();
    payload
}

#[test]
fn a_header_has_its_priority_tag_between_the_addresses_and_the_ethertype() {
    let (destination, source) = (Mac([2, 0, 0, 0, 0, 2]), Mac([2, 0, 0, 0, 0, 1]));
    for (priority, ethertype, hex) in [
        (None, EtherType::TAGS, "9800"),
        (Some(Priority::CONTROL), EtherType::MPLS, "8100 e000 8847"),
        (Some(Priority { class: 1, congested: true }), EtherType::RESIDUE, "8100 3000 9801"),
        (Some(Priority::default()), EtherType::RDN, "8100 0000 9802"),
    ] {
        let (header, mut frame) = (Header { destination, source, priority, ethertype }, Vec::new());
        header.emit(&mut frame);
        assert_eq!(frame, bytes(&format!("020000000002 020000000001 {hex}")));
        assert_eq!(Header::parse(&frame), Ok((header, &[][..])));
        assert!((0..frame.len()).all(|cut| matches!(Header::parse(&frame[..cut]), Err(Error::Truncated(_)))));
    }
}

#[test]
fn a_real_vlan_is_no_priority_tag_and_is_never_marked() {
    for vlan in ["e001", "e100"] {
        let mut frame = bytes(&format!("020000000002 020000000001 8100 {vlan} 9800"));
        let (header, _) = Header::parse(&frame).unwrap();
        assert_eq!((header.priority, header.ethertype), (None, EtherType::VLAN));
        assert!(!Priority::mark_congested(&mut frame));
    }
}

#[test]
fn each_byte_is_the_tag_that_the_table_says() {
    let (ports, reserved) = ([1, 250].map(|number| Tag::Port(port(number))), [0xFB, 0xFC].map(Tag::Reserved));
    assert_eq!([1, 250].map(Tag::from_byte), ports);
    assert_eq!([0xFB, 0xFC].map(Tag::from_byte), reserved);
    assert_eq!([0, 0xFD, 0xFE, 0xFF].map(Tag::from_byte), [Tag::Stamp, Tag::Alarm, Tag::Bounce, Tag::End]);
    assert!((0..=255).all(|byte| Tag::from_byte(byte).to_byte() == byte));
}

#[test]
fn a_stamp_is_sixteen_big_endian_bytes() {
    let switch = SwitchId::new(0x0102_0304_0506).unwrap();
    let stamp =
        Stamp { switch, ingress: Some(port(7)), ports: 48, speed_kbps: 10_000_000, primes: [257, 13] };
    assert_eq!(stamp.emit()[..], bytes("010203040506 07 30 00989680 0101 000d"));
    assert_eq!(Stamp::parse(&stamp.emit()), stamp);

    let the_papers = stamps(&bytes("010203040506 00 00 00000000 0000 0000 ffff")).collect::<Vec<_>>();
    assert_eq!(the_papers, [Stamp { switch, ingress: None, ports: 0, speed_kbps: 0, primes: [0; 2] }]);
}

#[test]
fn an_alarm_is_a_broadcast_from_its_switch_padded_to_sixty_bytes() {
    let alarm =
        Alarm { switch: SwitchId::new(17).unwrap(), hops_left: 2, port: port(3), up: true, changes: 258 };
    let frame = |rest: &str| bytes(&format!("ffffffffffff 000000000011 {rest}"));
    assert_eq!(alarm.emit()[..], [frame("9800 fd 02 03 01 0102"), vec![0; 40]].concat());
    assert_eq!(Alarm::parse(&frame("8100 e000 9800 fd 02 03 01 0102")), Ok(alarm));
    for (rest, error) in [
        ("9800 fd 02 03 01 01", Error::Truncated("alarm")),
        ("9800 fe 02 03 01 0102", Error::Invalid("alarm tag")),
        ("9801 fd 02 03 01 0102", Error::Invalid("alarm tag")),
        ("9800 fd 02 fb 01 0102", Error::Invalid("alarm port")),
        ("9800 fd 02 03 02 0102", Error::Invalid("alarm state")),
    ] {
        assert_eq!(Alarm::parse(&frame(rest)), Err(error));
    }
}

#[test]
fn an_mpls_label_is_sixteen_more_than_its_tag_and_only_the_end_is_at_the_bottom() {
    let stack = [Tag::Stamp, Tag::Port(port(2)), Tag::End].map(|tag| Entry::of_tag(tag).emit());
    assert_eq!(stack.as_flattened(), bytes("000100ff 000120ff 0010f1ff"));
    let tag_of = |hex| Entry::parse(&bytes(hex)).unwrap().0.tag();
    assert_eq!([tag_of("0000f000"), tag_of("00110000")], [None, None]);
}

#[test]
fn a_residue_label_has_its_hops_its_prime_and_length_and_its_number() {
    let (label, mut frame) = (Label { hops_left: 9, second_prime: true, number: &[0, 223] }, Vec::new());
    label.emit(&mut frame).unwrap();
    assert_eq!(frame, bytes("09 82 00df"));
    assert_eq!(Label::parse(&frame), Ok((label, &[][..])));
    assert_eq!(Label::parse(&frame[..3]), Err(Error::Truncated("label")));
    assert!(Label { number: &[1; 128], ..label }.emit(&mut frame).is_err());
    // No prime, and a remainder of 0, name no port.
    let ports = [13, 11, 17, 0, 223].map(|prime| residue::port(label.number, prime).map(Port::get));
    assert_eq!(ports, [Some(2), Some(3), Some(2), None, None]);
}

#[test]
fn a_message_fills_the_shortest_frame_but_a_shim_is_followed_at_once_by_its_packet() {
    let payload = emitted(&Message::Welcomed(300));
    assert_eq!(payload, [bytes("d1 002a 05 ac02"), vec![0; 39]].concat());
    assert_eq!(Header::MIN_LEN + 1 + payload.len(), MIN_FRAME_LEN);
    assert_eq!(emitted(&Message::Shim(Shim::default())), bytes("d1 0003 10 00 00"));
}

#[test]
fn a_message_too_long_for_a_frame_is_refused_and_leaves_the_frame_as_it_was() {
    let carried = |length| {
        Message::Carried(Carried { network: Default::default(), ethertype: 1, payload: vec![7; length] })
    };
    let mut frame = vec![1, 2, 3];
    assert_eq!(carried(1536).emit(&mut frame), Err(Error::Invalid("message length")));
    assert_eq!(frame, [1, 2, 3]);
    assert_eq!(emitted(&carried(1535)).len(), 3 + Message::MAX_BODY_LEN);
}

#[test]
fn a_message_of_a_newer_version_is_refused_by_that_name() {
    let mut payload = emitted(&Message::Welcomed(1));
    payload[0] += 1;
    let error = Message::parse(&payload).unwrap_err();
    assert_eq!(error, Error::Version(VERSION + 1));
    assert!(error.to_string().contains("format version 2"));
}

#[test]
fn every_stored_message_reads_as_it_did_and_is_written_as_it_was() {
    let stored =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/formats/1/messages.jsonl"));
    let mut variants = Vec::new();
    for line in stored.unwrap().lines() {
        let sample: serde_json::Value = serde_json::from_str(line).unwrap();
        let payload = bytes(sample["payload"].as_str().unwrap());
        let (message, _) = Message::parse(&payload).unwrap();
        assert_eq!(serde_json::json!(message), sample["message"]);
        assert_eq!(emitted(&message), payload);
        variants.push(payload[3]);
    }
    // Zeros are a valid body for nearly any variant, and ones for the rest.
    let exists = |variant: &u8| {
        [0, 1].iter().any(|&fill| Message::from_body(&[&[*variant][..], &[fill; 200]].concat()).is_ok())
    };
    let unstored: Vec<u8> = (0..128).filter(exists).filter(|variant| !variants.contains(variant)).collect();
    assert_eq!(unstored, [0; 0], "add a line for each new variant to messages.jsonl");
}

#[test]
fn digests_are_fnv_1a() {
    assert_eq!([digest(b""), digest(b"a")], [0x811C_9DC5, 0xE40C_292C]);
}

#[test]
fn names_out_of_range_are_refused() {
    assert!(["0", "251", "x", ""].iter().all(|text| text.parse::<Port>().is_err()));
    assert!("281474976710655".parse::<SwitchId>().is_ok() && "281474976710656".parse::<SwitchId>().is_err());
    for text in
        ["02:00:00:00:00", "02:00:00:00:00:01:02", "2:0:0:0:0:1", "02:00:00:00:00:+1", "02:00:00:00:00:é"]
    {
        assert!(text.parse::<Mac>().is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn an_address_reads_back_from_its_text(octets: [u8; 6]) {
        prop_assert_eq!(Mac(octets).to_string().parse(), Ok(Mac(octets)));
        let id = SwitchId::from_bytes(octets);
        prop_assert_eq!((id.to_bytes(), id.to_string().parse()), (octets, Ok(id)));
    }

    #[test]
    fn any_four_bytes_are_an_mpls_entry(entry: [u8; 4]) {
        prop_assert_eq!(Entry::parse(&entry).unwrap().0.emit(), entry);
    }

    #[test]
    fn a_labels_port_is_its_remainder(number: u128, prime in 1..300_u16) {
        let expected = u8::try_from(number % u128::from(prime)).ok().and_then(Port::new);
        prop_assert_eq!(residue::port(&number.to_be_bytes(), prime), expected);
    }
}
