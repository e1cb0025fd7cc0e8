//! Which primes each switch is given at its start, under the residue encodings.
//!
//! A prime has to be above its switch's ports, and a stamp has 16 bits for it. That is enough for
//! about 6,500 switches. The rest get none, and routes across them travel as tags.

mod routes;
mod sharing;
mod sizes;

use std::cmp::Reverse;
use std::collections::BTreeSet;

use dumbnet_hostd::agent::{Encoding, Settings};
use dumbnet_topologies::Topology;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;

use self::routes::Route;
pub use self::sizes::{Fields, Sizes, Spread, sizes};
pub(crate) use self::sizes::{LabelSize, labels};

/// The draws are always the same, so that a topology has the same labels in every run.
const SEED: u64 = 0x5EED;

/// A switch that is added to a running fabric gets more ports as cables need them.
const ROOM_TO_GROW: u8 = 32;

/// Each switch's two primes, with 0 where it has none.
pub fn primes(topology: &Topology, settings: &Settings) -> Vec<[u16; 2]> {
    let ports: Vec<u8> = topology.switches.iter().map(|switch| switch.ports).collect();
    let mut rng = Pcg64Mcg::seed_from_u64(SEED);
    let none = vec![0; ports.len()];
    let (first, second) = match settings.encoding() {
        Encoding::KeyFlow => (at_random(&ports, 1, &mut rng), none),
        Encoding::KeySet if settings.keyset_random() || settings.keyset_alpha().is_some() => {
            let alpha = settings.keyset_alpha().map_or(paper_alpha(ports.len()), |alpha| alpha as usize);
            (at_random(&ports, 1, &mut rng), at_random(&ports, alpha, &mut rng))
        }
        Encoding::KeySet => {
            let routes = routes::typical(topology, &mut rng);
            let first = busiest_first(&ports, &routes);
            let second = sharing::share(&ports, &routes, &first);
            (first, second)
        }
        Encoding::Rdn => (busiest_first(&ports, &routes::typical(topology, &mut rng)), none),
        _ => (none.clone(), none),
    };
    first.into_iter().zip(second).map(|pair| <[u32; 2]>::from(pair).map(in_a_stamp)).collect()
}

/// The primes of a switch that joins those that have `taken`. It shares none with them.
pub fn spare_primes(taken: impl IntoIterator<Item = [u16; 2]>, ports: u8, settings: &Settings) -> [u16; 2] {
    let taken: BTreeSet<u32> = taken.into_iter().flatten().map(u32::from).collect();
    let prime =
        primes_above(ports.max(ROOM_TO_GROW)).find(|prime| !taken.contains(prime)).map_or(0, in_a_stamp);
    match settings.encoding() {
        Encoding::KeyFlow | Encoding::Rdn => [prime, 0],
        Encoding::KeySet => [prime; 2],
        _ => [0; 2],
    }
}

fn in_a_stamp(prime: u32) -> u16 {
    u16::try_from(prime).unwrap_or(0)
}

/// The α that KeySet recommends (section V-A): 4 for 80 switches, and 16 from 224 up.
fn paper_alpha(switches: usize) -> usize {
    if switches < 224 { 4 } else { 16 }
}

fn primes_above(floor: u8) -> impl Iterator<Item = u32> {
    let is_prime = |number: &u32| (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor));
    (u32::from(floor.max(1)) + 1..).filter(is_prime)
}

/// Enough primes that each of `switches` can have its own, however many ports they have.
fn enough_primes(switches: usize) -> impl Iterator<Item = u32> {
    primes_above(0).take_while(|&prime| prime <= u8::MAX.into()).chain(primes_above(u8::MAX).take(switches))
}

/// The papers' way (KeySet IV-A): each prime goes to `alpha` switches that chance picks.
fn at_random(ports: &[u8], alpha: usize, rng: &mut Pcg64Mcg) -> Vec<u32> {
    let mut order: Vec<usize> = (0..ports.len()).collect();
    order.shuffle(rng);
    hand_out(ports, order.chunks(alpha.max(1)))
}

/// A small prime shortens the most labels at the switch that the most routes cross.
fn busiest_first(ports: &[u8], routes: &[Route]) -> Vec<u32> {
    let mut load = vec![0u32; ports.len()];
    routes.iter().flatten().for_each(|hop| load[hop.switch] += 1);
    let mut order: Vec<usize> = (0..ports.len()).collect();
    order.sort_by_key(|&switch| Reverse(load[switch]));
    hand_out(ports, order.chunks(1))
}

/// Gives each group of switches in turn the smallest prime that is left and is above all their ports.
fn hand_out<'a>(ports: &[u8], groups: impl Iterator<Item = &'a [usize]>) -> Vec<u32> {
    let mut left: BTreeSet<u32> = enough_primes(ports.len()).collect();
    let mut primes = vec![0; ports.len()];
    for group in groups {
        let most_ports = group.iter().map(|&switch| u32::from(ports[switch])).max().unwrap_or(0);
        let prime = left.range(most_ports + 1..).next().copied().unwrap_or(0);
        left.remove(&prime);
        group.iter().for_each(|&switch| primes[switch] = prime);
    }
    primes
}
