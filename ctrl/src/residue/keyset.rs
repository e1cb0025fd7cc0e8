//! KeySet (section IV): every switch has a second, smaller prime, which it shares with others.

use dumbnet_stack::wire::fabric::Path;
use num_bigint::BigUint;

use super::{exits, label};
use crate::View;

/// Which of its two primes each switch divides by: the paper's Index bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PrimeSet {
    /// P⁰, in which no two switches have the same prime.
    First = 0,
    /// P¹, whose primes are shared.
    Second = 1,
}

/// KeySet's label for `path`: by the second primes where that is safe, and else by the first.
///
/// The paper's condition C is that switches with different ways out have different primes. That is
/// just when the congruences have a solution, so trying is the test.
pub fn keyset(view: &View, path: &Path) -> Option<(PrimeSet, BigUint)> {
    [PrimeSet::Second, PrimeSet::First]
        .into_iter()
        .find_map(|set| Some((set, label(view, exits(path), set)?)))
}
