//! What a switch spends on one frame under each encoding, without the cables.

use std::hint::black_box;

use criterion::Criterion;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::mpls::Entry;
use dumbnet_stack::wire::{EtherType, MTU, Port, SwitchId, Tag};
use dumbnet_switchd::{Config, Datapath, Switch};

use crate::{Sink, port};

const PRIMES: [u16; 2] = [67, 71];

/// A label of `len` bytes that leaves 2 when divided by `prime`.
fn label(len: usize, prime: u16) -> Vec<u8> {
    let number = (u128::MAX >> (129 - 8 * len)) / u128::from(prime) * u128::from(prime) + 2;
    number.to_be_bytes()[16 - len..].to_vec()
}

pub(crate) fn measure(criterion: &mut Criterion) {
    let mut switch = Switch::new(Config { primes: PRIMES, ..Config::new(SwitchId::new(1).unwrap(), 64) });
    Port::up_to(64).for_each(|port| switch.plug(port, 0));

    // Each frame has five switches to cross, as between two pods of a fat tree.
    let tags = [2, 33, 7, 12, 5, 0xFF];
    let labels = tags.iter().flat_map(|&tag| Entry::of_tag(Tag::from_byte(tag)).emit()).collect();
    let paths = [
        ("tags", EtherType::TAGS, tags.to_vec()),
        ("tags, stamped", EtherType::TAGS, [&[0], &tags[..]].concat()),
        ("mpls", EtherType::MPLS, labels),
        ("keyflow", EtherType::RESIDUE, [vec![5, 8], label(8, PRIMES[0])].concat()),
        ("keyset", EtherType::RESIDUE, [vec![5, 0x80 | 5], label(5, PRIMES[1])].concat()),
        ("rdn", EtherType::RDN, vec![5]),
    ];
    let mut group = criterion.benchmark_group("forward");
    for (name, ethertype, path) in paths {
        let frame =
            [&label(6, PRIMES[0]).repeat(2)[..], &ethertype.0.to_be_bytes(), &path, &[0x45; MTU]].concat();
        let mut sink = Sink::default();
        group.bench_function(name, |bencher| {
            bencher.iter(|| switch.receive(Instant::ZERO, port(1), black_box(&frame), &mut sink));
        });
        assert_eq!(switch.drops().total(), 0, "{name} has to be forwarded, not dropped");
    }
}
