//! MPLS, KeyFlow, KeySet and RDN on whole fabrics, and the primes that their switches are given.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use dumbnet_hostd::agent::{DropReason, Encoding, PathReport};
use dumbnet_sim::{Fabric, Fault, primes, sizes};
use dumbnet_stack::time::Duration;
use dumbnet_stack::wire::fabric::End;
use dumbnet_stack::wire::{EtherType, Header, Port};
use dumbnet_topologies::{Node, Topology};

use crate::support::{options, ring, toml, topology_with};

const ENCODINGS: [(&str, EtherType); 4] = [
    ("mpls", EtherType::MPLS),
    ("keyflow", EtherType::RESIDUE),
    ("keyset", EtherType::RESIDUE),
    ("rdn", EtherType::RDN),
];

const SECOND: Duration = Duration::from_secs(1);

/// Longer than any control frame in these fabrics.
const DATA_LEN: usize = 1500;

fn discovered(topology: &Topology, settings: &str) -> Fabric {
    let mut fabric = Fabric::new(topology, &options(topology, settings, 1));
    fabric.discover(10 * SECOND);
    fabric
}

/// The routes between two hosts, once they have talked.
fn routes(fabric: &mut Fabric, topology: &Topology, from: usize, to: usize) -> Vec<PathReport> {
    assert_eq!(fabric.ping(&[(from, to)], SECOND), []);
    fabric.with_agent(from, |agent, now, _| agent.paths(now, topology.hosts[to].ip.into())).flatten().unwrap()
}

fn cable_at(topology: &Topology, at: End) -> usize {
    let is_at = |end: dumbnet_topologies::End| {
        end.port == at.port.get()
            && matches!(end.node, Node::Switch(it) if topology.switches[it].id == at.switch.get())
    };
    topology.links.iter().position(|link| is_at(link.a) || is_at(link.b)).unwrap()
}

/// Sends one datagram, then cuts `cables` before the sender can hear of it. Tells whether it arrives.
fn survives(fabric: &mut Fabric, topology: &Topology, (from, to): (usize, usize), cables: &[usize]) -> bool {
    fabric.take_received();
    fabric.send(from, &fabric.datagram(from, topology.hosts[to].ip, 1, 77, DATA_LEN));
    cables.iter().for_each(|&cable| fabric.apply(Fault::Cut(cable)));
    fabric.run_for(SECOND / 10);
    fabric.take_received().iter().any(|received| (received.host, received.number) == (to, 77))
}

#[test]
fn data_crosses_every_cable_of_its_route_in_the_chosen_encoding() {
    for (seed, discovery) in (0..).zip(["fast", "paper", "blueprint"]) {
        let topology = topology_with("jellyfish,10,3", 1, seed);
        for (encoding, ethertype) in ENCODINGS {
            let mut fabric =
                discovered(&topology, &format!("encoding={encoding} discovery={discovery} te=single"));
            let seen = Rc::new(RefCell::new(Vec::new()));
            let record = Rc::clone(&seen);
            fabric.set_tamper(move |frame| {
                record
                    .borrow_mut()
                    .extend((frame.len() > DATA_LEN).then(|| Header::parse(frame).unwrap().0.ethertype));
                true
            });
            for to in 1..topology.hosts.len() {
                let switches = routes(&mut fabric, &topology, 0, to)[0].path.hops.len();
                seen.take();
                assert!(survives(&mut fabric, &topology, (0, to), &[]));
                assert_eq!(seen.take(), vec![ethertype; switches + 1], "{encoding}, {discovery} discovery");
            }
        }
    }
}

#[test]
fn rdn_loses_nothing_to_the_cut_of_any_link_but_a_hosts_only_cable() {
    let mut cuts = 0;
    for spec in ["leafspine,2,3,1", "fattree,4", "torus,3,4", &ring(8, 1)] {
        let topology = topology_with(spec, 1, 0);
        let pair = (1, topology.hosts.len() - 1);
        let start = || {
            let mut fabric = discovered(&topology, "encoding=rdn te=single");
            (routes(&mut fabric, &topology, pair.0, pair.1).remove(0), fabric)
        };
        let route = start().0;
        let last = route.path.hops.last().unwrap().exit();
        assert_eq!(route.unprotected, [last], "{spec}");
        for exit in route.path.hops.iter().map(|hop| hop.exit()) {
            assert_eq!(
                survives(&mut start().1, &topology, pair, &[cable_at(&topology, exit)]),
                exit != last,
                "{exit}"
            );
            cuts += 1;
        }
    }
    assert!(cuts >= 12);
}

#[test]
fn the_same_cut_loses_the_frame_under_the_other_encodings_and_so_does_a_second_under_rdn() {
    let topology = topology_with("leafspine,3,2,1", 1, 0);
    let into_last_leaf: Vec<usize> = (3..6).collect();
    for (encoding, cuts) in [("tags", 1), ("keyflow", 1), ("rdn", 3)] {
        let mut fabric = discovered(&topology, &format!("encoding={encoding} te=single"));
        let used = cable_at(&topology, routes(&mut fabric, &topology, 0, 1)[0].path.hops[1].exit());
        assert!(into_last_leaf.contains(&used));
        assert!(!survives(
            &mut fabric,
            &topology,
            (0, 1),
            if cuts == 1 { std::slice::from_ref(&used) } else { &into_last_leaf }
        ));
        fabric.apply(Fault::Mend(used));
        fabric.run_for(3 * SECOND);
        assert_eq!(fabric.ping(&[(0, 1)], SECOND), []);
    }
}

#[test]
fn a_long_route_has_a_long_label_under_keyflow_and_travels_as_tags_under_rdn() {
    let topology = topology_with("linear,40", 1, 0);
    let long = routes(&mut discovered(&topology, "encoding=keyflow"), &topology, 0, 39).remove(0);
    assert!(long.encoding == Encoding::KeyFlow && long.labels[0].parse::<u128>().is_err());

    let mut fabric = discovered(&topology, "encoding=rdn");
    assert_eq!(routes(&mut fabric, &topology, 0, 2)[0].encoding, Encoding::Rdn);
    assert_eq!(routes(&mut fabric, &topology, 0, 39)[0].encoding, Encoding::Tags);
    assert_eq!(fabric.agent(0).unwrap().counters().sent_as_tags, 1);
}

#[test]
fn first_primes_are_unique_and_all_primes_are_above_the_ports() {
    for spec in ["testbed", "fattree,6", "jellyfish,40,4", "single,250", "linear,300"] {
        let topology = topology_with(spec, 1, 0);
        for (settings, sets) in
            [("keyflow", 1), ("rdn", 1), ("keyset", 2), ("keyset keyset-alpha=3", 2), ("mpls", 0)]
        {
            let primes = primes(&topology, &options(&topology, &format!("encoding={settings}"), 0).settings);
            for (switch, pair) in topology.switches.iter().zip(&primes) {
                let is_fit =
                    |&prime: &u16| prime > switch.ports.into() && (2..prime).all(|by| prime % by != 0);
                assert!(
                    pair[..sets].iter().all(is_fit) && pair[sets..].iter().all(|&it| it == 0),
                    "{spec} {pair:?}"
                );
            }
            let distinct = |set: usize| primes.iter().map(|pair| pair[set]).collect::<BTreeSet<_>>().len();
            assert!(sets == 0 || distinct(0) == primes.len(), "{spec} {settings}");
            assert!(!settings.contains("alpha") || distinct(1) == primes.len().div_ceil(3), "{spec}");
        }
    }
}

#[test]
fn switches_past_the_16_bit_primes_get_none() {
    let topology = topology_with("linear,7000", 1, 0);
    let primes = primes(&topology, &options(&topology, "encoding=keyflow", 0).settings);
    // There are 6,542 primes below 65,536, and a switch of three ports has no use for 2 or 3.
    assert!((6540..=6541).contains(&primes.iter().filter(|pair| pair[0] != 0).count()));
}

#[test]
fn keyset_is_a_quarter_shorter_than_keyflow_on_the_papers_fabrics_and_more_on_the_large() {
    for (pods, switches) in [(8, 80), (16, 224), (24, 432), (32, 704), (40, 1040), (48, 1440)] {
        let topology = topology_with(&format!("facebook,{pods}"), 1, 0);
        assert_eq!(topology.switches.len(), switches);
        let bits = |encoding: &str| {
            let settings = options(&topology, &format!("encoding={encoding}"), 0).settings;
            sizes(&topology, &settings, 2000, None).unwrap().label_bits.unwrap().mean
        };
        let (keyflow, random, keyset) =
            (bits("keyflow"), bits("keyset keyset-primes=random"), bits("keyset"));
        let saved = 1.0 - keyset / keyflow;
        assert!(saved >= if switches < 432 { 0.25 } else { 0.35 }, "{switches} switches: {saved}");
        assert!(keyset < random && random < keyflow, "{switches} switches: {keyset} {random} {keyflow}");
    }
}

#[test]
fn rdn_protects_all_of_a_small_fat_tree() {
    let topology = topology_with("fattree,4", 1, 0);
    let sizes = sizes(&topology, &options(&topology, "encoding=rdn", 0).settings, 500, None).unwrap();
    assert_eq!((sizes.as_tags, sizes.protected), (0.0, Some(1.0)));
}

#[test]
fn the_size_report_agrees_with_the_headers_that_hosts_write() {
    let topology =
        topology_with(&toml(&["h1 s1", "s1 s2", "s2 s3", "s3 s4", "h2 s4"].map(String::from)), 1, 0);
    for encoding in ["tags", "mpls", "keyflow", "keyset", "rdn"] {
        let settings = format!("encoding={encoding}");
        let mut fabric = discovered(&topology, &settings);
        let written =
            [(0, 1), (1, 0)].map(|(from, to)| routes(&mut fabric, &topology, from, to)[0].header_bytes);
        let reported = sizes(&topology, &options(&topology, &settings, 0).settings, 50, None).unwrap();
        assert_eq!(
            written[0].max(written[1]),
            Header::MIN_LEN + reported.header_bytes.max as usize,
            "{encoding}"
        );
    }
}

#[test]
fn a_host_drops_and_counts_a_label_that_is_cut_short_or_means_nothing() {
    let topology = topology_with("minimal", 1, 0);
    let mut fabric = discovered(&topology, "encoding=keyflow");
    let for_another = fabric.datagram(1, [10, 0, 0, 9].into(), 1, 1, 0);
    let cases: [(EtherType, &[u8], DropReason); 7] = [
        (EtherType::MPLS, &[0x00, 0x10, 0xF1], DropReason::Malformed),
        (EtherType::MPLS, &[0x00, 0x10, 0xF0, 0xFF, 0x45], DropReason::Malformed),
        (EtherType::MPLS, &[0x00, 0x01, 0x10, 0xFF, 0x00, 0x10, 0xF1, 0xFF], DropReason::TagsLeft),
        (EtherType::MPLS, &[0x00, 0x00, 0x31, 0xFF, 0x45], DropReason::ForeignEthertype),
        (EtherType::RESIDUE, &[3, 9, 1, 2], DropReason::Malformed),
        (EtherType::RDN, &[], DropReason::Malformed),
        (EtherType::RDN, &[&[1], &for_another[..]].concat(), DropReason::WrongHost),
    ];
    for (ethertype, rest, reason) in cases {
        let frame =
            [&topology.hosts[0].mac[..], &topology.hosts[1].mac, &ethertype.0.to_be_bytes(), rest].concat();
        let dropped =
            |fabric: &Fabric| fabric.agent(0).unwrap().counters().drops.get(&reason).copied().unwrap_or(0);
        let before = dropped(&fabric);
        fabric.with_agent(0, |agent, now, io| agent.receive(now, Port::FIRST, &frame, io));
        assert_eq!(dropped(&fabric), before + 1, "{rest:?}");
    }
}
