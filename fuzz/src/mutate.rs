//! A blind mutator, which stands in for libFuzzer in the seeded tests.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// Bytes that mean something in a frame, and edges of a byte's range.
const TELLING: &[u8] = &[0, 1, 2, 0x7F, 0x80, 0x81, 0x98, 250, 251, 0xFD, 0xFE, 0xFF];

/// Endless variations on `seeds`, the same each time.
pub fn mutations(seeds: &[Vec<u8>]) -> impl Iterator<Item = Vec<u8>> {
    let mut rng = Pcg64Mcg::seed_from_u64(1);
    std::iter::from_fn(move || {
        let mut input = seeds.choose(&mut rng)?.clone();
        for _ in 0..rng.random_range(1..=4) {
            let at = rng.random_range(0..=input.len());
            let (removed, inserted) = match rng.random_range(0..8) {
                0 => (input.len(), Vec::new()),
                1 => (rng.random_range(1..8), Vec::new()),
                2 | 3 => (1, vec![*TELLING.choose(&mut rng)?]),
                4 => (1, vec![rng.random()]),
                5 => (1, input.get(at).map(|byte| byte ^ 1 << rng.random_range(0..8)).into_iter().collect()),
                _ => {
                    let other = seeds.choose(&mut rng)?;
                    let piece = other.iter().skip(rng.random_range(0..=other.len()));
                    (0, piece.take(rng.random_range(1..64)).copied().collect())
                }
            };
            input.splice(at..input.len().min(at + removed), inserted);
        }
        Some(input)
    })
}
