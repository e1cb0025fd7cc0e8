//! RDN's Table II: the bits of its two labels on two-tier Clos networks.

use dumbnet_ctrl::residue::{Congruence, RDN_BITS, solve};

use super::Kind::Computed;
use super::{Axis, Error, Outcome, Result, Setup, generate, settings};

/// Spines, which are as many as the leaves; ports; and the paper's bits of the primary and the emergency label.
const TABLE: [(usize, usize, [u8; 2]); 14] = [
    (6, 24, [19, 31]),
    (6, 48, [20, 33]),
    (6, 96, [22, 36]),
    (12, 24, [22, 35]),
    (12, 48, [23, 37]),
    (12, 96, [24, 39]),
    (16, 24, [23, 36]),
    (16, 48, [23, 39]),
    (16, 96, [25, 40]),
    (24, 48, [25, 41]),
    (24, 96, [26, 43]),
    (36, 48, [27, 44]),
    (36, 96, [27, 45]),
    (48, 96, [29, 47]),
];

/// A primary route crosses three switches, and its protection two more.
const LABELS: [(&str, usize); 2] = [("primary", 3), ("emergency", 5)];

struct Bits {
    /// By the paper's equation 9, for the largest primes that the launcher gives out.
    worst: [f64; 2],
    /// The longest of the labels that agents write for random routes.
    seen: [f64; 2],
}

fn measure(spines: usize, ports: usize, routes: usize) -> Result<Bits> {
    let topology = generate(&format!("leafspine,{spines},{spines},{}", ports - spines), Some(ports))?;
    let settings = settings("encoding=rdn")?;
    let mut primes: Vec<u64> =
        crate::primes(&topology, &settings).iter().map(|both| both[0].into()).collect();
    primes.sort_unstable_by(|a, b| b.cmp(a));
    let worst = |switches: usize| {
        let system: Vec<_> =
            primes[..switches].iter().map(|&modulus| Congruence { modulus, port: 1 }).collect();
        Some((solve(&system).ok()?.period - 1u8).bits() as f64)
    };
    let bits = || {
        let sizes = crate::sizes(&topology, &settings, routes, None)?;
        let seen = [sizes.label_bits?, sizes.emergency_bits?].map(|bits| bits.max as f64);
        Some(Bits { worst: [worst(LABELS[0].1)?, worst(LABELS[1].1)?], seen })
    };
    bits().ok_or(Error::Never("each route had its labels"))
}

/// Builds each of the table's networks, and gives its switches their primes.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    let routes = setup.size.pick(20, 2000);
    let all = setup.each("networks", &TABLE, |&(spines, ports, _)| measure(spines, ports, routes))?;
    let mut outcome = Outcome::default();
    for (index, (label, _)) in LABELS.into_iter().enumerate() {
        for (&(spines, ports, paper), bits) in TABLE.iter().zip(&all) {
            let (name, paper) =
                (format!("{spines} spines of {ports} ports: {label} label"), f64::from(paper[index]));
            let row = outcome.row(Computed, name, bits.worst[index], "bits").paper(paper);
            if bits.worst[index] != paper {
                row.note("The paper's own equation 9 gives ours for this cell.");
            }
        }
        let title = format!("Table II: the {label} label, which has {RDN_BITS} bits of room");
        let axes = [Axis::linear("spines / ports"), Axis::linear("label, bits")];
        outcome
            .plot(Computed, label, &title, axes)
            .groups(TABLE.map(|(spines, ports, _)| format!("{spines}/{ports}")))
            .bars("the paper", TABLE.map(|(.., paper)| paper[index].into()))
            .bars("ours, worst case", all.iter().map(|bits| bits.worst[index]))
            .bars("ours, longest seen", all.iter().map(|bits| bits.seen[index]));
    }
    Ok(outcome)
}
