//! `frames`: the parser of each encoding. What is parsed is emitted as the bytes that it came from.

use dumbnet_stack::wire::mpls::Entry;
use dumbnet_stack::wire::residue::{self, Label};
use dumbnet_stack::wire::{Alarm, Error, EtherType, Header, Priority, Stamp, Tag};

use crate::{KIB, Target};

/// Ethernet headers, tags, alarms, stamps, MPLS labels and residue labels.
pub const FRAMES: Target = Target { name: "frames", seeds, quick_runs: 50_000, max_memory: 32 * KIB, check };

/// One frame of each encoding, with and without a priority tag.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let labels = [Tag::Stamp, Tag::from_byte(2), Tag::End].map(|tag| Entry::of_tag(tag).emit());
    let bodies: [(EtherType, &[u8]); 8] = [
        (EtherType::TAGS, &[2, 3, 0xFF]),
        (EtherType::TAGS, &[0, 0xFE, 1, 0xFF]),
        (EtherType::TAGS, &[0xFD, 3, 1, 0, 0, 7]),
        (EtherType::TAGS, &[0xFD, 1, 1, 1, 0, 8]),
        (EtherType::MPLS, labels.as_flattened()),
        (EtherType::RESIDUE, &[9, 1, 223]),
        (EtherType::RESIDUE, &[9, 0x88, 1, 0, 0, 0, 0, 0, 0, 1]),
        (EtherType::RDN, &[9]),
    ];
    // As RDN's labels, the addresses name ports 4 and 2 of a switch whose prime is 13.
    let addresses = [0, 0, 0, 0, 0, 17, 0, 0, 0, 0, 0, 15];
    let frame = |priority: &[u8], (ethertype, body): (EtherType, &[u8])| {
        [&addresses, priority, &ethertype.0.to_be_bytes(), body, b"E, then a payload"].concat()
    };
    bodies.into_iter().flat_map(|body| [frame(&[], body), frame(&Priority::CONTROL.emit(), body)]).collect()
}

fn check(frame: &[u8]) {
    check_congestion_mark(frame);
    check_alarm(frame);
    let Ok((header, body)) = Header::parse(frame) else { return assert!(frame.len() < Header::MAX_LEN) };
    let mut emitted = Vec::new();
    header.emit(&mut emitted);
    assert_eq!(emitted.len(), header.wire_len());
    assert_eq!([&emitted, body].concat(), frame);

    match header.ethertype {
        EtherType::TAGS => body.iter().for_each(|&byte| check_tag(byte)),
        EtherType::MPLS => check_label_stack(body),
        EtherType::RESIDUE => check_label(body),
        EtherType::RDN => check_remainder(&header.destination.0, body),
        _ => {}
    }
    if let Some(bytes) = body.last_chunk() {
        let stamp = Stamp::parse(bytes);
        let mut expected = *bytes;
        // A byte that names no port reads as none.
        expected[6] = if bytes[6] > 250 { 0 } else { bytes[6] };
        assert_eq!(stamp.emit(), expected);
    }
}

fn check_congestion_mark(frame: &[u8]) {
    let mut marked = frame.to_vec();
    if Priority::mark_congested(&mut marked) {
        let (header, body) = Header::parse(frame).unwrap();
        let priority = Some(Priority { congested: true, ..header.priority.unwrap() });
        assert_eq!(Header::parse(&marked), Ok((Header { priority, ..header }, body)));
    } else {
        assert_eq!(marked, frame);
    }
}

fn check_alarm(frame: &[u8]) {
    let Ok(alarm) = Alarm::parse(frame) else { return };
    let (emitted, (_, body)) = (alarm.emit(), Header::parse(frame).unwrap());
    assert_eq!((&emitted[6..12], &emitted[14..20]), (&frame[6..12], &body[..6]));
    assert_eq!(Alarm::parse(&emitted), Ok(alarm));
}

fn check_tag(byte: u8) {
    let tag = Tag::from_byte(byte);
    assert_eq!(tag.to_byte(), byte);
    assert_eq!(matches!(tag, Tag::Port(port) if Tag::from(port) == tag), (1..=250).contains(&byte));
    assert_eq!(Entry::of_tag(tag).tag(), Some(tag));
}

fn check_label_stack(mut stack: &[u8]) {
    while let Ok((entry, rest)) = Entry::parse(stack) {
        assert_eq!((&entry.emit()[..], rest), stack.split_at(Entry::LEN));
        assert_eq!(entry.tag().is_some(), (16..16 + 256).contains(&entry.label));
        stack = rest;
    }
    assert!(stack.len() < Entry::LEN);
}

fn check_label(body: &[u8]) {
    let Ok((label, payload)) = Label::parse(body) else { return };
    let mut emitted = Vec::new();
    label.emit(&mut emitted).unwrap();
    assert_eq!([&emitted, payload].concat(), body);
    check_remainder(label.number, payload);

    let expected = if payload.len() > Label::MAX_LEN { Err(Error::Invalid("label length")) } else { Ok(()) };
    assert_eq!(Label { number: payload, ..label }.emit(&mut emitted), expected);
}

/// The quick division gives what long division does, by whatever divisor `payload` starts with.
fn check_remainder(number: &[u8], payload: &[u8]) {
    let divisor = payload.first_chunk().map_or(13, |&bytes| u16::from_be_bytes(bytes));
    assert_eq!(residue::port(number, divisor).map(|port| port.get()), long_division(number, divisor));
}

/// The port that `number` names, a byte at a time.
pub(crate) fn long_division(number: &[u8], divisor: u16) -> Option<u8> {
    let step = |high: u32, &byte: &u8| (high << 8 | u32::from(byte)).checked_rem(divisor.into());
    u8::try_from(number.iter().try_fold(0, step)?).ok().filter(|port| (1..=250).contains(port))
}
