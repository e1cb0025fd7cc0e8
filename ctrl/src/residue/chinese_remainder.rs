//! The Chinese remainder theorem (KeySet, Theorem 1), taken one congruence at a time.

use num_bigint::BigUint;
use num_integer::Integer;

/// What one switch asks of a label: divided by `modulus`, it leaves `port`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Congruence {
    /// The switch's prime. Any number will do that shares no factor with the others.
    pub modulus: u64,
    /// The way out.
    pub port: u64,
}

/// The numbers that satisfy some congruences: `label`, and it plus any multiple of `period`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Solution {
    /// The least of them.
    pub label: BigUint,
    /// The product of the moduli, in which a shared factor counts once.
    pub period: BigUint,
}

/// Why some congruences get no label. Each is named by its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unsolvable {
    /// No division by this one's modulus leaves its port.
    PortTooLarge(usize),
    /// These two have this factor in common, and different ports.
    SharedFactor([usize; 2], u64),
}

/// Finds the label. Moduli may share a factor only if their ports agree (KeySet, Observation 3).
pub fn solve(system: &[Congruence]) -> Result<Solution, Unsolvable> {
    let (mut label, mut period) = (BigUint::ZERO, BigUint::from(1u8));
    for (index, &Congruence { modulus, port }) in system.iter().enumerate() {
        if port >= modulus {
            return Err(Unsolvable::PortTooLarge(index));
        }
        let shared = remainder(&period, modulus).gcd(&modulus);
        if shared > 1 {
            check_agreement(system, index)?;
        }
        // Adding whole periods keeps every remainder so far. This many of them also leave `port`.
        let fresh = modulus / shared;
        let short_by = (BigUint::from(port) + modulus - remainder(&label, modulus)) / shared;
        let stride = BigUint::from(remainder(&(&period / shared), fresh));
        let periods =
            stride.modinv(&fresh.into()).map_or(BigUint::ZERO, |inverse| short_by * inverse % fresh);
        label += &period * periods;
        period *= fresh;
    }
    Ok(Solution { label, period })
}

fn check_agreement(system: &[Congruence], later: usize) -> Result<(), Unsolvable> {
    let Congruence { modulus, port } = system[later];
    for (index, earlier) in system[..later].iter().enumerate() {
        let factor = earlier.modulus.gcd(&modulus);
        if factor > 1 && earlier.port != port {
            return Err(Unsolvable::SharedFactor([index, later], factor));
        }
    }
    Ok(())
}

fn remainder(number: &BigUint, modulus: u64) -> u64 {
    (number % modulus).iter_u64_digits().next().unwrap_or(0)
}
