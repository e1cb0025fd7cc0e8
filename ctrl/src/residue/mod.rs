//! Paths as numbers: a switch's way out is the label's remainder by that switch's prime.
//!
//! A label is worked out once for a route, never for a frame, so it may use large integers. Where a
//! path has no label, because a switch has no prime or a port is not below it, it travels as tags.

mod chinese_remainder;
mod keyset;
mod rdn;
#[cfg(test)]
mod tests;

pub use chinese_remainder::{Congruence, Solution, Unsolvable, solve};
use dumbnet_stack::wire::fabric::{End, Path};
pub use keyset::{PrimeSet, keyset};
pub use num_bigint::BigUint;
pub use rdn::{RDN_BITS, RdnLabels, emergency_switches, rdn};

use crate::View;

/// KeyFlow's label for `path`: one number, by the first prime of each switch.
pub fn keyflow(view: &View, path: &Path) -> Option<BigUint> {
    label(view, exits(path), PrimeSet::First)
}

fn exits(path: &Path) -> impl Iterator<Item = End> + '_ {
    path.hops.iter().map(|hop| hop.exit())
}

/// The least number that sends a frame out of each of `exits`, in whatever order it meets them.
fn label(view: &View, exits: impl Iterator<Item = End>, set: PrimeSet) -> Option<BigUint> {
    let congruence = |exit: End| {
        let prime = view.switch(exit.switch)?.primes[set as usize];
        Some(Congruence { modulus: prime.into(), port: exit.port.get().into() })
    };
    let system: Vec<Congruence> = exits.map(congruence).collect::<Option<_>>()?;
    Some(solve(&system).ok()?.label)
}
