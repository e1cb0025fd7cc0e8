use std::net::Ipv4Addr;

use dumbnet_stack::wire::fabric::{Attachment, Change, End, Identity, Link, Network, Path, Switch};
use dumbnet_stack::wire::{Mac, Port, SwitchId, residue};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::paths::{k_shortest, no_tolls, shortest};
use crate::{Cable, View};

fn system(moduli: &[u64], ports: &[u64]) -> Vec<Congruence> {
    moduli.iter().zip(ports).map(|(&modulus, &port)| Congruence { modulus, port }).collect()
}

fn primes_above(floor: u16) -> impl Iterator<Item = u16> {
    (floor + 1..).filter(|&number: &u16| (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor)))
}

fn bits(moduli: &[u64]) -> u64 {
    (solve(&system(moduli, &[0; 8])).unwrap().period - 1u8).bits()
}

#[test]
fn the_papers_labels_come_out() {
    let vectors: [(&[u64], &[u64], u32); 8] = [
        (&[13, 11, 17], &[2, 3, 2], 223),
        (&[13, 11, 13], &[2, 3, 2], 80),
        (&[31, 37, 41, 43], &[2, 1, 2, 1], 1_573_500),
        (&[17, 19, 23, 29], &[1, 2, 1, 2], 203_321),
        (&[13, 5, 7], &[2, 0, 0], 210),
        (&[13, 5, 7, 11], &[0, 1, 1, 0], 1716),
        (&[11, 23, 19], &[4, 3, 3], 3062),
        (&[11, 29, 19, 23, 13], &[5, 3, 3, 1, 5], 1_534_538),
    ];
    for (moduli, ports, label) in vectors {
        assert_eq!(solve(&system(moduli, ports)).unwrap().label, label.into(), "{moduli:?}");
    }
    assert_eq!([bits(vectors[6].0), bits(vectors[7].0)], [13, 21]);
}

#[test]
fn rdn_table_two_follows_from_the_largest_primes() {
    // Spines (and as many leaves), ports, primary bits, emergency bits. The paper prints 36 for 37.
    let rows = [
        (6, 24, 19, 31),
        (6, 48, 20, 33),
        (6, 96, 22, 36),
        (12, 24, 22, 35),
        (12, 48, 23, 37),
        (12, 96, 24, 39),
        (16, 24, 23, 37),
        (16, 48, 23, 39),
        (16, 96, 25, 40),
        (24, 48, 25, 41),
        (24, 96, 26, 43),
        (36, 48, 27, 44),
        (36, 96, 27, 45),
        (48, 96, 29, 47),
    ];
    for (spines, ports, primary, emergency) in rows {
        let primes: Vec<u64> = primes_above(ports).take(2 * spines).map(u64::from).collect();
        let largest = |count: usize| bits(&primes[primes.len() - count..]);
        assert_eq!([largest(3), largest(5)], [primary, emergency], "{spines} spines of {ports} ports");
    }
}

#[test]
fn what_has_no_label_is_named() {
    assert_eq!(solve(&system(&[13, 11, 13], &[2, 3, 4])), Err(Unsolvable::SharedFactor([0, 2], 13)));
    assert_eq!(solve(&system(&[5, 4, 6], &[1, 1, 3])), Err(Unsolvable::SharedFactor([1, 2], 2)));
    assert_eq!(solve(&system(&[13, 5], &[2, 5])), Err(Unsolvable::PortTooLarge(1)));
    assert_eq!(solve(&system(&[0], &[0])), Err(Unsolvable::PortTooLarge(0)));
}

/// Switches 0, 1, ... and two hosts.
#[derive(Debug)]
struct Net {
    view: View,
    used_ports: Vec<u8>,
    hosts: [Vec<Attachment>; 2],
}

impl Net {
    fn new(primes: &[[u16; 2]], links: &[(usize, usize)], hosts: [&[usize]; 2]) -> Net {
        let mut net =
            Net { view: View::default(), used_ports: vec![0; primes.len()], hosts: [vec![], vec![]] };
        for (index, &primes) in primes.iter().enumerate() {
            net.view.apply(&Change::Switch(Switch { id: id(index), ports: 0, primes }));
        }
        for &(a, b) in links {
            let ends = [net.free_end(a), net.free_end(b)];
            net.view.apply(&Change::LinkUp(Link { ends, speeds_kbps: [0; 2] }));
        }
        for (number, switches) in (1..).zip(hosts) {
            let ip = Ipv4Addr::new(10, 0, 0, number);
            let who = Identity { mac: Mac([2, 0, 0, 0, 0, number]), ip, network: Network::DEFAULT };
            for (port, &switch) in Port::up_to(2).zip(switches) {
                let cable = Attachment { port, at: net.free_end(switch), speed_kbps: 0 };
                net.view.apply(&Change::HostUp(who, cable));
                net.hosts[usize::from(number) - 1].push(cable);
            }
        }
        net
    }

    /// With primes above `floor`, one for each switch.
    fn with_primes(floor: u16, switches: usize, links: &[(usize, usize)], hosts: [&[usize]; 2]) -> Net {
        Net::new(
            &primes_above(floor).take(switches).map(|prime| [prime, 0]).collect::<Vec<_>>(),
            links,
            hosts,
        )
    }

    fn free_end(&mut self, switch: usize) -> End {
        self.used_ports[switch] += 1;
        End { switch: id(switch), port: Port::new(self.used_ports[switch]).unwrap() }
    }

    fn shortest(&self) -> Path {
        shortest(&self.view, &self.hosts[0], &self.hosts[1], no_tolls, 0).unwrap()
    }

    fn paths(&self) -> Vec<Path> {
        k_shortest(&self.view, &self.hosts[0], &self.hosts[1], 6, no_tolls, 0)
    }

    fn exit(&self, switch: SwitchId, label: &[u8], set: PrimeSet) -> End {
        let prime = self.view.switch(switch).unwrap().primes[set as usize];
        End { switch, port: residue::port(label, prime).unwrap() }
    }

    fn spells(&self, path: &Path, label: &BigUint, set: PrimeSet) -> bool {
        exits(path).all(|exit| self.exit(exit.switch, &label.to_bytes_be(), set) == exit)
    }

    /// Both ends of the cable at `end`.
    fn cable(&self, end: End) -> [End; 2] {
        match self.view.cable(end) {
            Some(Cable::Link(link)) => link.ends,
            _ => [end; 2],
        }
    }

    /// Plays the switches while one cable is dead. Gives the switch that drops the frame, if one does.
    fn dropped_at(&self, path: &Path, labels: &RdnLabels, dead: End) -> Option<SwitchId> {
        let (mut switch, mut label) = (path.hops[0].switch, labels.primary);
        for _ in 0..labels.hops {
            let exit_by = |label: u64| self.exit(switch, &label.to_be_bytes(), PrimeSet::First);
            if self.cable(dead).contains(&exit_by(label)) {
                label = labels.emergency;
            }
            let exit = exit_by(label);
            if self.cable(dead).contains(&exit) {
                return Some(switch);
            } else if self.hosts[1].iter().any(|cable| cable.at == exit) {
                return None;
            }
            switch = self.cable(exit)[1].switch;
        }
        panic!("the frame ran out of hops");
    }

    fn is_bridge(&self, exit: End) -> bool {
        let start = Attachment { port: Port::FIRST, at: End { port: Port::MAX, ..exit }, speed_kbps: 0 };
        shortest(&self.view, &[start], &self.hosts[1], |end| (end != exit).then_some(0), 0).is_none()
    }
}

fn id(index: usize) -> SwitchId {
    SwitchId::new(index as u64).unwrap()
}

fn chain(switches: usize) -> Vec<(usize, usize)> {
    (1..switches).map(|index| (index - 1, index)).collect()
}

/// Connected graphs with parallel cables and loops, whose destination may have two ports.
fn nets(switches: usize, floor: u16) -> impl Strategy<Value = Net> {
    let any = || 0..switches;
    let vec = proptest::collection::vec;
    let more = proptest::collection::vec((any(), any()), 0..switches);
    (vec(any(), switches..=switches), more, vec(any(), 1..=2), vec(any(), switches..=switches)).prop_map(
        move |(parents, more, destination, colours)| {
            let tree = (1..switches).map(|child| (child - 1 - parents[child] % child.min(3), child));
            let first: Vec<u16> = primes_above(floor).take(switches).collect();
            let primes: Vec<_> =
                first.iter().zip(colours).map(|(&own, colour)| [own, first[colour / 2]]).collect();
            Net::new(&primes, &tree.chain(more).collect::<Vec<_>>(), [&[0], &destination])
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_moduli_leave_their_ports(
        pairs in proptest::collection::vec((prop_oneof![3..40u64, 3..=u64::MAX], 0..3u64), 0..8),
    ) {
        let system: Vec<_> = pairs.iter().map(|&(modulus, port)| Congruence { modulus, port }).collect();
        match solve(&system) {
            Ok(Solution { label, period }) => {
                prop_assert!(label < period);
                prop_assert!(system.iter().all(|it| &label % it.modulus == it.port.into()));
            }
            Err(Unsolvable::SharedFactor([a, b], factor)) => {
                prop_assert!(system[a].port != system[b].port && factor > 1);
                prop_assert!([a, b].iter().all(|&index| system[index].modulus.is_multiple_of(factor)));
            }
            Err(other) => prop_assert!(false, "{other:?}"),
        }
    }

    #[test]
    fn labels_spell_their_paths_and_keyset_obeys_condition_c(net in nets(24, 60)) {
        for path in net.paths() {
            prop_assert!(net.spells(&path, &keyflow(&net.view, &path).unwrap(), PrimeSet::First));
            let (set, label) = keyset(&net.view, &path).unwrap();
            prop_assert!(net.spells(&path, &label, set));
            let second = |exit: End| net.view.switch(exit.switch).unwrap().primes[1];
            let is_safe = exits(&path).all(|a| exits(&path).all(|b| a.port == b.port || second(a) != second(b)));
            prop_assert_eq!(set == PrimeSet::Second, is_safe);
        }
    }

    /// Eight primes from 23 up always fit in 48 bits.
    #[test]
    fn rdn_protects_every_link_but_the_bridges(net in nets(8, 22)) {
        for path in net.paths() {
            let labels = rdn(&net.view, &path, no_tolls).unwrap();
            let bridges: Vec<End> = exits(&path).filter(|&exit| net.is_bridge(exit)).collect();
            prop_assert_eq!(&labels.unprotected, &bridges);
            for exit in exits(&path) {
                prop_assert_eq!(net.dropped_at(&path, &labels, exit), bridges.contains(&exit).then_some(exit.switch));
            }
        }
    }

    #[test]
    fn rdn_says_truly_what_a_full_label_protects(net in nets(24, 100)) {
        for path in net.paths() {
            let Some(labels) = rdn(&net.view, &path, no_tolls) else {
                prop_assert!(keyflow(&net.view, &path).unwrap().bits() > RDN_BITS);
                continue;
            };
            prop_assert_eq!((labels.primary | labels.emergency) >> RDN_BITS, 0);
            for exit in exits(&path) {
                let is_lost = labels.unprotected.contains(&exit);
                prop_assert_eq!(net.dropped_at(&path, &labels, exit), is_lost.then_some(exit.switch));
            }
        }
    }
}

#[test]
fn a_label_may_be_longer_than_128_bits() {
    let net = Net::with_primes(250, 40, &chain(40), [&[0], &[39]]);
    let label = keyflow(&net.view, &net.shortest()).unwrap();
    assert!(label.bits() > 300 && net.spells(&net.shortest(), &label, PrimeSet::First));
    assert_eq!(rdn(&net.view, &net.shortest(), no_tolls), None);
}

#[test]
fn a_switch_without_a_large_enough_prime_leaves_a_path_no_label() {
    for middle in [0, 2] {
        let net = Net::new(&[[5, 5], [middle; 2], [7, 7]], &chain(3), [&[0], &[2]]);
        let path = net.shortest();
        assert_eq!(keyflow(&net.view, &path), None);
        assert_eq!(keyset(&net.view, &path), None);
        assert_eq!(rdn(&net.view, &path, no_tolls), None);
    }
}

#[test]
fn a_detour_keeps_off_ports_that_are_down() {
    let net = Net::with_primes(4, 4, &[(0, 1), (0, 2), (2, 1), (0, 3), (3, 1)], [&[0], &[1]]);
    let (path, avoid) = (net.shortest(), |switch| move |end: End| (end.switch != id(switch)).then_some(0));
    assert_eq!(emergency_switches(&net.view, &path, no_tolls), [id(0), id(1), id(2)]);
    assert_eq!(emergency_switches(&net.view, &path, avoid(2)), [id(0), id(1), id(3)]);
}

#[test]
fn a_short_detour_is_kept_where_a_long_one_does_not_fit() {
    // The route is 0 1 2. Switch 3 goes round its first link, and 4 to 9 round its second.
    let far = [(1, 4), (4, 5), (5, 6), (6, 7), (7, 8), (8, 9), (9, 2)];
    let net =
        Net::with_primes(500, 10, &[&[(0, 1), (1, 2), (0, 3), (3, 1)], &far[..]].concat(), [&[0], &[2]]);
    let path = net.shortest();
    let labels = rdn(&net.view, &path, no_tolls).unwrap();
    assert_eq!(labels.unprotected, exits(&path).skip(1).collect::<Vec<_>>());
    assert_eq!(net.dropped_at(&path, &labels, path.hops[0].exit()), None);
}
