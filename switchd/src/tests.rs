use argh::FromArgs;
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::mpls::Entry;
use dumbnet_stack::wire::{Alarm, MAX_FRAME_LEN, Port, SwitchId, Tag};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const ADDRESSES: &[u8] = b"DDDDDDSSSSSS";
const TAGS: &[u8] = &[0x98, 0];
const MPLS: &[u8] = &[0x88, 0x47];
const RESIDUE: &[u8] = &[0x98, 1];
const RDN: &[u8] = &[0x98, 2];
const PRIORITY: &[u8] = &[0x81, 0, 0xB0, 0];
/// What [`switch`] appends to a frame that came in by port 1.
const STAMP: &[u8] = &[0, 0, 0, 0, 0, 17, 1, 4, 0, 0, 0x27, 0x10, 0, 13, 0, 5];

type Sent = Vec<(Port, Vec<u8>)>;

fn port(number: u8) -> Port {
    Port::new(number).unwrap()
}

fn at(millis: u64) -> Instant {
    Instant::ZERO + Duration::from_millis(millis)
}

/// Switch 17, with cables in the first three of its four ports.
fn switch_with(primes: [u16; 2]) -> Switch {
    let mut switch = Switch::new(Config { primes, ..Config::new(SwitchId::new(17).unwrap(), 4) });
    Port::up_to(3).for_each(|port| switch.plug(port, 10_000));
    switch
}

fn switch() -> Switch {
    switch_with([13, 5])
}

fn receive(switch: &mut Switch, now: Instant, parts: &[&[u8]]) -> Sent {
    let mut sent = Vec::new();
    switch.receive(now, port(1), &parts.concat(), &mut sent);
    sent
}

#[track_caller]
fn assert_forwards(frame: &[&[u8]], egress: u8, expected: &[&[u8]]) {
    assert_eq!(receive(&mut switch(), at(0), frame), [(port(egress), expected.concat())]);
}

#[track_caller]
fn assert_drops(frame: &[&[u8]], reason: Dropped) {
    let mut switch = switch();
    assert_eq!(receive(&mut switch, at(0), frame), []);
    assert_eq!((switch.drops().get(reason), switch.drops().total()), (1, 1), "{:?}", switch.drops());
}

fn labels(tags: &[u8]) -> Vec<u8> {
    tags.iter().flat_map(|&tag| Entry::of_tag(Tag::from_byte(tag)).emit()).collect()
}

fn rdn_label(number: u64) -> [u8; 6] {
    SwitchId::new(number).unwrap().to_bytes()
}

fn alarm(hops_left: u8, up: bool, changes: u16) -> Vec<u8> {
    Alarm { switch: SwitchId::new(17).unwrap(), hops_left, port: port(2), up, changes }.emit().to_vec()
}

fn out_of(ports: &[u8], frame: &[u8]) -> Sent {
    ports.iter().map(|&number| (port(number), frame.to_vec())).collect()
}

fn set_port_2(switch: &mut Switch, now: Instant, up: bool) -> Sent {
    let mut sent = Vec::new();
    switch.set_carrier(now, port(2), up, &mut sent);
    sent
}

#[test]
fn a_port_tag_is_popped_and_may_name_the_ingress_port() {
    assert_forwards(&[ADDRESSES, TAGS, &[2, 7, 0xFF, 0x45]], 2, &[ADDRESSES, TAGS, &[7, 0xFF, 0x45]]);
    assert_forwards(&[ADDRESSES, TAGS, &[1, 0xFF]], 1, &[ADDRESSES, TAGS, &[0xFF]]);
}

#[test]
fn a_priority_tag_is_passed_on() {
    assert_forwards(&[ADDRESSES, PRIORITY, TAGS, &[3, 0xFF]], 3, &[ADDRESSES, PRIORITY, TAGS, &[0xFF]]);
}

#[test]
fn a_probe_is_stamped_and_bounced() {
    assert_forwards(&[ADDRESSES, TAGS, &[0, 0xFE, 9, 0xFF]], 1, &[ADDRESSES, TAGS, &[9, 0xFF], STAMP]);
    assert_forwards(&[ADDRESSES, TAGS, &[0, 3, 0xFF]], 3, &[ADDRESSES, TAGS, &[0xFF], STAMP]);
}

#[test]
fn stamps_follow_the_speed_and_the_number_of_ports() {
    let mut switch = switch();
    switch.set_speed(port(1), 0x0102_0304);
    switch.set_carrier(at(0), port(9), true, &mut Vec::new());
    let sent = receive(&mut switch, at(0), &[ADDRESSES, TAGS, &[0, 9]]);
    assert_eq!(sent[0].1[20..26], [1, 9, 1, 2, 3, 4]);
}

#[test]
fn each_bad_path_is_dropped_for_its_own_reason() {
    let paths: [(&[u8], _); 11] = [
        (&[], Dropped::Truncated),
        (&[0], Dropped::Truncated),
        (&[0xFF], Dropped::PathEnded),
        (&[0, 0xFF], Dropped::PathEnded),
        (&[0xFB], Dropped::BadTag),
        (&[0xFC], Dropped::BadTag),
        (&[0, 0, 1], Dropped::BadTag),
        (&[0, 0xFD], Dropped::BadTag),
        (&[4], Dropped::PortDown),
        (&[0, 4], Dropped::PortDown),
        (&[5], Dropped::NoSuchPort),
    ];
    for (path, reason) in paths {
        assert_drops(&[ADDRESSES, TAGS, path], reason);
        assert_drops(&[ADDRESSES, MPLS, &labels(path)], reason);
    }
    assert_drops(&[ADDRESSES], Dropped::Truncated);
    assert_drops(&[ADDRESSES, &[8, 0, 2]], Dropped::UnknownEtherType);
    assert_drops(&[ADDRESSES, &[0x81, 0, 0, 5], TAGS, &[2]], Dropped::UnknownEtherType);
}

#[test]
fn no_frame_grows_past_the_limit() {
    let filler = [0xFF; MAX_FRAME_LEN - 30];
    assert_forwards(&[ADDRESSES, TAGS, &[0, 2], &filler], 2, &[ADDRESSES, TAGS, &filler, STAMP]);
    assert_drops(&[ADDRESSES, TAGS, &[0, 2, 0xFF], &filler], Dropped::TooLong);
    assert_drops(&[ADDRESSES, TAGS, &[2; 17], &filler], Dropped::TooLong);
}

#[test]
fn mpls_labels_act_as_tags() {
    assert_forwards(&[ADDRESSES, MPLS, &labels(&[2, 7, 0xFF])], 2, &[ADDRESSES, MPLS, &labels(&[7, 0xFF])]);
    let probe = labels(&[0, 0xFE, 0xFF]);
    assert_forwards(&[ADDRESSES, MPLS, &probe], 1, &[ADDRESSES, MPLS, &labels(&[0xFF]), STAMP]);
}

#[test]
fn an_mpls_label_that_is_no_tag_is_dropped() {
    for (label, bottom) in [(2, false), (16 + 256 + 2, false), (16 + 2, true)] {
        let entry = Entry { label, class: 0, bottom, ttl: 64 };
        assert_drops(&[ADDRESSES, MPLS, &entry.emit(), &labels(&[0xFF])], Dropped::BadLabel);
    }
}

#[test]
fn a_residue_label_is_divided_by_the_prime_that_it_picks() {
    assert_forwards(&[ADDRESSES, RESIDUE, &[9, 1, 223, 0x45]], 2, &[ADDRESSES, RESIDUE, &[8, 1, 223, 0x45]]);
    assert_forwards(&[ADDRESSES, RESIDUE, &[1, 0x81, 223]], 3, &[ADDRESSES, RESIDUE, &[0, 0x81, 223]]);
    // 2¹⁶⁰ leaves 3 when divided by 13, since 2¹² leaves 1.
    assert_forwards(
        &[ADDRESSES, RESIDUE, &[9, 21, 1], &[0; 20]],
        3,
        &[ADDRESSES, RESIDUE, &[8, 21, 1], &[0; 20]],
    );
}

#[test]
fn a_residue_label_that_leads_nowhere_is_dropped() {
    assert_drops(&[ADDRESSES, RESIDUE, &[0, 1, 223]], Dropped::OutOfHops);
    assert_drops(&[ADDRESSES, RESIDUE, &[9, 2, 223]], Dropped::Truncated);
    assert_drops(&[ADDRESSES, RESIDUE, &[9, 1, 26]], Dropped::BadLabel);
    assert_drops(&[ADDRESSES, RESIDUE, &[9, 0]], Dropped::BadLabel);
    assert_drops(&[ADDRESSES, RESIDUE, &[9, 1, 4]], Dropped::PortDown);

    let mut plain = switch_with([0, 0]);
    assert_eq!(receive(&mut plain, at(0), &[ADDRESSES, RESIDUE, &[9, 1, 223]]), []);
    assert_eq!(receive(&mut plain, at(0), &[ADDRESSES, RDN, &[9]]), []);
    assert_eq!(plain.drops().get(Dropped::NoPrime), 2);
}

#[test]
fn rdn_takes_the_emergency_label_once_and_only_for_a_dead_port() {
    let (to_2, to_3, to_4) = (&rdn_label(13 * 99 + 2), &rdn_label(13 * 77 + 3), &rdn_label(13 * 55 + 4));
    assert_forwards(&[to_2, to_3, RDN, &[9, 0x45]], 2, &[to_2, to_3, RDN, &[8, 0x45]]);
    assert_forwards(&[to_4, to_3, PRIORITY, RDN, &[9, 0x45]], 3, &[to_3, to_3, PRIORITY, RDN, &[8, 0x45]]);
    assert_drops(&[to_4, to_4, RDN, &[9]], Dropped::PortDown);
    assert_drops(&[to_4, &rdn_label(4), RDN, &[9]], Dropped::PortDown);
    assert_drops(&[to_2, to_3, RDN, &[0]], Dropped::OutOfHops);
}

#[test]
fn down_goes_at_once_and_up_waits_a_second() {
    let mut switch = switch();
    assert_eq!(set_port_2(&mut switch, at(100), false), out_of(&[1, 3], &alarm(2, false, 1)));
    assert_eq!(set_port_2(&mut switch, at(150), false), []);
    assert_eq!(set_port_2(&mut switch, at(200), true), []);
    assert_eq!(switch.deadline(), Some(at(1100)));

    let mut sent = Vec::new();
    switch.tick(at(1099), &mut sent);
    assert_eq!(sent, []);
    switch.tick(at(1100), &mut sent);
    assert_eq!((sent, switch.deadline()), (out_of(&[1, 2, 3], &alarm(2, true, 2)), None));
}

#[test]
fn up_is_not_sent_if_the_port_is_down_again() {
    let mut switch = switch();
    set_port_2(&mut switch, at(0), false);
    set_port_2(&mut switch, at(10), true);
    assert_eq!(set_port_2(&mut switch, at(20), false), out_of(&[1, 3], &alarm(2, false, 3)));
    assert_eq!(switch.deadline(), None);
    assert_eq!(set_port_2(&mut switch, at(1020), true), out_of(&[1, 2, 3], &alarm(2, true, 4)));
}

#[test]
fn an_alarm_is_passed_on_while_it_has_hops() {
    for (hops, left) in [(2, 1), (5, 4), (255, 4)] {
        let sent = receive(&mut switch(), at(0), &[&alarm(hops, false, 1)]);
        assert_eq!(sent, out_of(&[2, 3], &alarm(left, false, 1)));
    }
    assert_eq!(receive(&mut switch(), at(0), &[&alarm(1, false, 1)]), []);
    let tagged = |hops| [ADDRESSES, PRIORITY, TAGS, &[0xFD, hops, 9, 0, 0, 1, 7]].concat();
    assert_eq!(receive(&mut switch(), at(0), &[&tagged(2)]), out_of(&[2, 3], &tagged(1)));
    assert_drops(&[&alarm(0, false, 1)], Dropped::OutOfHops);
    assert_drops(&[ADDRESSES, TAGS, &[0xFD, 2, 0, 0, 0, 0]], Dropped::BadAlarm);
    assert_drops(&[ADDRESSES, TAGS, &[0xFD, 2]], Dropped::Truncated);
}

#[test]
fn a_storm_of_alarms_is_passed_on_at_a_fixed_rate() {
    let mut switch = switch();
    let mut passed =
        |now| (0..1000).filter(|_| !receive(&mut switch, now, &[&alarm(2, false, 1)]).is_empty()).count();
    assert_eq!([passed(at(0)), passed(at(10)), passed(at(60_000))], [256, 10, 256]);
    assert_eq!(switch.drops().get(Dropped::AlarmRate), 3000 - 522);
}

#[test]
fn bad_arguments_are_named() {
    let config = |line: &str| {
        let args = Args::from_args(&["switchd"], &line.split(' ').collect::<Vec<_>>())
            .map_err(|exit| exit.output)?;
        args.config().map_err(|error| error.to_string())
    };
    let expected = Config { primes: [13, 0], ..Config::new(SwitchId::new(17).unwrap(), 3) };
    assert_eq!(config("--id 17 --port 3=tap:a --primes 13"), Ok(expected));
    for (line, complaint) in [
        ("--id 281474976710656", "48 bits"),
        ("--id 1 --port 1=tap:a --port 1=tap:b", "twice"),
        ("--id 1 --port 3=tap:a --ports 2", "from 3 to 250"),
        ("--id 1 --ports 251", "to 250"),
        ("--id 1 --primes 13,9", "\"9\" is not a prime"),
        ("--id 1 --alarm-hops 6", "1 to 5"),
    ] {
        assert!(config(line).unwrap_err().contains(complaint), "{line}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 4096, ..Default::default() })]

    #[test]
    fn any_frame_is_counted_or_goes_on_with_less_of_its_path(
        addresses in any::<[u8; 12]>(),
        ethertype in prop::sample::select(vec![TAGS, MPLS, RESIDUE, RDN]),
        body in prop::collection::vec(prop_oneof![0..5u8, 0x10..0x40u8, 0xFB..=0xFFu8], 0..12),
    ) {
        let mut switch = switch();
        let frame = [&addresses, ethertype, &body].concat();
        let sent = receive(&mut switch, at(0), &[&frame]);
        if Alarm::parse(&frame).is_err() {
            prop_assert_eq!(sent.len() as u64 + switch.drops().total(), 1);
            for (egress, next) in sent {
                let next_body = next[14..].strip_suffix(STAMP).unwrap_or(&next[14..]);
                let popped = next_body.len() < body.len() && body.ends_with(next_body);
                let counted = next_body.len() == body.len() && next_body[0] + 1 == body[0];
                prop_assert!(egress.get() <= 3 && (popped || counted));
            }
        }
    }

    #[test]
    fn any_path_of_tags_or_mpls_labels_is_walked_to_its_end(
        path in prop::collection::vec(1..=3u8, 1..40),
        is_mpls in any::<bool>(),
    ) {
        let written = |ports: &[u8]| {
            let tags = [ports, &[0xFF]].concat();
            let (ethertype, tags) = if is_mpls { (MPLS, labels(&tags)) } else { (TAGS, tags) };
            [&[2; 12], ethertype, &tags, b"payload"].concat()
        };
        let (mut switch, mut frame) = (switch(), written(&path));
        for &tag in &path {
            let (egress, next) = receive(&mut switch, at(0), &[&frame]).remove(0);
            prop_assert_eq!(egress, port(tag));
            frame = next;
        }
        prop_assert_eq!(frame, written(&[]));
    }
}
