//! KeySet's second primes, chosen from the topology.
//!
//! Two switches can share a prime for free if no route crosses both, as with a fabric's spines, and
//! cheaply if few do. No tiers need be known to find that out. Every switch starts with its first
//! prime. Then each in turn takes the prime that makes the labels of a sample of routes shortest in
//! sum, where a route whose switches clash pays for its label by the first primes.
//!
//! One switch at a time soon gets stuck, and two things help. The core chooses before the edge, so
//! that its many switches agree on one prime. And between rounds, whole groups trade primes.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::routes::{Hop, Route};
use super::{enough_primes, hand_out};

/// Few switches change their minds after this many turns each.
const ROUNDS: usize = 4;

/// The second prime of each switch.
pub(super) fn share(ports: &[u8], routes: &[Route], first: &[u32]) -> Vec<u32> {
    let (mut crossings, mut depths) = (vec![Vec::new(); ports.len()], vec![usize::MAX; ports.len()]);
    for route in routes {
        let fallback_bits = route.iter().map(|hop| f64::from(first[hop.switch]).log2()).sum();
        for (before, hop) in route.iter().enumerate() {
            crossings[hop.switch].push(Crossing { route, egress: hop.egress, fallback_bits });
            depths[hop.switch] = depths[hop.switch].min(before).min(route.len() - 1 - before);
        }
    }
    // Where no sampled route goes, only a detour does, and a prime of its own is the safe choice.
    let mut choosers: Vec<usize> = (0..ports.len()).filter(|&switch| !crossings[switch].is_empty()).collect();
    choosers.sort_by_key(|&switch| Reverse(depths[switch]));

    let palette: Vec<u32> = enough_primes(ports.len()).collect();
    let up_to = |most: u32| palette.partition_point(|&prime| prime <= most);
    (0..ROUNDS).fold(first.to_vec(), |primes, _| {
        let mut sharing = Sharing {
            bits: palette.iter().map(|&prime| f64::from(prime).log2()).collect(),
            chosen: primes.iter().map(|prime| up_to(prime - 1)).collect(),
            port_with: vec![None; palette.len()],
        };
        for &switch in &choosers {
            sharing.chosen[switch] = sharing.best(switch, up_to(ports[switch].into()), &crossings[switch]);
        }
        let mut groups = vec![Vec::new(); palette.len()];
        sharing.chosen.iter().enumerate().for_each(|(switch, &prime)| groups[prime].push(switch));
        groups.retain(|group| !group.is_empty());
        groups
            .sort_by_cached_key(|group| Reverse(group.iter().map(|&it| crossings[it].len()).sum::<usize>()));
        hand_out(ports, groups.iter().map(Vec::as_slice))
    })
}

/// One of the routes across a switch.
#[derive(Clone, Copy)]
struct Crossing<'a> {
    route: &'a [Hop],
    egress: u8,
    /// The length of its label by the first primes.
    fallback_bits: f64,
}

/// Primes go by their index in the list of all primes.
struct Sharing {
    /// What each prime adds to a label.
    bits: Vec<f64>,
    /// Each switch's prime.
    chosen: Vec<usize>,
    /// Scratch: the port that each prime has to give on the route in hand.
    port_with: Vec<Option<u8>>,
}

impl Sharing {
    /// The best prime for `switch` from `least` up, while all others keep theirs.
    fn best(&mut self, switch: usize, least: usize, crossings: &[Crossing<'_>]) -> usize {
        // A prime costs its bits on each route, plus a correction where the route has it already.
        let (mut routes, mut corrections) = (0.0, BTreeMap::<usize, f64>::new());
        for crossing in crossings {
            let Some(others) = self.others(switch, crossing.route) else { continue };
            let others_bits: f64 = others.iter().map(|&(prime, _)| self.bits[prime]).sum();
            routes += 1.0;
            for (prime, egress) in others {
                let clash =
                    if egress == crossing.egress { 0.0 } else { crossing.fallback_bits - others_bits };
                *corrections.entry(prime).or_default() += clash - self.bits[prime];
            }
        }
        let unmet = (least..self.bits.len()).find(|prime| !corrections.contains_key(prime));
        let candidates = corrections.range(least..).map(|(&prime, _)| prime).chain(unmet);
        let cost = |prime: &usize| routes * self.bits[*prime] + corrections.get(prime).unwrap_or(&0.0);
        candidates.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(self.chosen[switch])
    }

    /// The primes of the route's other switches, each with its port, unless they clash already.
    fn others(&mut self, switch: usize, route: &[Hop]) -> Option<Vec<(usize, u8)>> {
        let mut others = Vec::with_capacity(route.len());
        let agree = route.iter().filter(|hop| hop.switch != switch).all(|hop| {
            let prime = self.chosen[hop.switch];
            let port = self.port_with[prime].get_or_insert_with(|| {
                others.push((prime, hop.egress));
                hop.egress
            });
            *port == hop.egress
        });
        others.iter().for_each(|&(prime, _)| self.port_with[prime] = None);
        agree.then_some(others)
    }
}
