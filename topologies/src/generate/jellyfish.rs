//! Jellyfish: switches joined at random, each with the same number of cables and one host.

use std::collections::HashSet;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::Fabric;
use crate::draft::check_count;
use crate::parts::components;
use crate::{Error, limits};

/// The graph is connected, with no parallel cables or loops. If `n` and `degree` are both odd, one switch
/// has a cable fewer.
pub(super) fn jellyfish(fabric: &mut Fabric, n: usize, degree: usize) -> Result<(), Error> {
    let least = if n == 2 { 1 } else { 2 };
    let most = (n - 1).min(usize::from(limits::PORTS) - 1);
    if !(least..=most).contains(&degree) {
        return Err(Error::new(format!("{n} switches cannot be joined with a degree of {degree}"))
            .help(format!("use a degree from {least} to {most}")));
    }
    check_count(n * degree / 2 + n, limits::LINKS, "links")?;
    let mut rng = Pcg64::seed_from_u64(fabric.seed);
    let mut cables = regular_ring(n, degree);
    // Swaps would only break a plain ring into pieces. Denser graphs hardly ever break.
    if degree > 2 {
        loop {
            swap_ends(&mut cables, &mut rng);
            if components(n, cables.iter().copied()).windows(2).all(|pair| pair[0] == pair[1]) {
                break;
            }
        }
    }
    let mut switches = (0..n).map(|_| fabric.switch()).collect::<Result<Vec<_>, _>>()?;
    switches.iter().try_for_each(|&switch| fabric.hosts_on(switch, 1))?;
    switches.shuffle(&mut rng);
    let mut cables: Vec<_> = cables.into_iter().map(|(a, b)| ordered(switches[a], switches[b])).collect();
    cables.sort_unstable();
    cables.into_iter().try_for_each(|(a, b)| fabric.link(a, b))
}

/// Joins each switch of a ring to its nearest neighbours and, for an odd degree, to the one opposite.
fn regular_ring(n: usize, degree: usize) -> Vec<(usize, usize)> {
    let near = (1..=degree / 2).flat_map(|step| (0..n).map(move |a| ordered(a, (a + step) % n)));
    let opposite = (0..n / 2 * (degree % 2)).map(|a| (a, a + n / 2));
    near.chain(opposite).collect()
}

/// Makes random pairs of cables trade ends, which keeps every switch's degree.
fn swap_ends(cables: &mut [(usize, usize)], rng: &mut Pcg64) {
    let mut present: HashSet<_> = cables.iter().copied().collect();
    for first in (0..cables.len()).cycle().take(4 * cables.len()) {
        let second = rng.random_range(0..cables.len());
        let ((a, b), (mut c, mut d)) = (cables[first], cables[second]);
        if rng.random() {
            (c, d) = (d, c);
        }
        let new = [ordered(a, c), ordered(b, d)];
        if a != c && b != d && !new.iter().any(|cable| present.contains(cable)) {
            for (index, cable) in [first, second].into_iter().zip(new) {
                present.remove(&cables[index]);
                present.insert(cable);
                cables[index] = cable;
            }
        }
    }
}

fn ordered(a: usize, b: usize) -> (usize, usize) {
    (a.min(b), a.max(b))
}
