//! Approximate counters (DevoFlow 4.2): the largest flows in bounded memory, by the Space-Saving
//! algorithm of Metwally, Agrawal and El Abbadi.
//!
//! A flow without a counter takes over the smallest, and inherits its count as a possible error. So
//! every flow with more than 1/k of the bytes has a counter.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// One key's count, which is too high by at most `error`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counter<K> {
    /// What is counted.
    pub key: K,
    /// At least its true count.
    pub count: u64,
    /// What it inherited.
    pub error: u64,
}

/// At most k counters.
#[derive(Clone, Debug)]
pub struct TopK<K> {
    k: usize,
    counters: Vec<Counter<K>>,
    /// Each counter's place, by a count that it once had. Counts only grow, so the top of the heap
    /// is the smallest counter as soon as its own figure is up to date.
    smallest: BinaryHeap<Reverse<(u64, usize)>>,
}

impl<K: Copy + PartialEq> TopK<K> {
    /// No counters yet.
    pub fn new(k: usize) -> TopK<K> {
        TopK { k: k.max(1), counters: Vec::new(), smallest: BinaryHeap::new() }
    }

    /// Counts `amount` for `key`, and returns how much it surely has. The caller keeps one `place`
    /// for each key, at first `None`, which saves a search.
    #[inline]
    pub fn add(&mut self, key: K, place: &mut Option<usize>, amount: u64) -> u64 {
        let held = match *place {
            Some(last) => self.counters.get(last).is_some_and(|counter| counter.key == key).then_some(last),
            None => self.counters.iter().position(|counter| counter.key == key),
        };
        let index = *place.insert(held.unwrap_or_else(|| self.admit(key)));
        let counter = &mut self.counters[index];
        counter.count += amount;
        counter.count - counter.error
    }

    fn admit(&mut self, key: K) -> usize {
        while self.counters.len() == self.k
            && let Some(mut top) = self.smallest.peek_mut()
        {
            let Reverse((noted, place)) = *top;
            let count = self.counters[place].count;
            if count == noted {
                self.counters[place] = Counter { key, count, error: count };
                return place;
            }
            *top = Reverse((count, place));
        }
        self.smallest.push(Reverse((0, self.counters.len())));
        self.counters.push(Counter { key, count: 0, error: 0 });
        self.counters.len() - 1
    }

    /// The counters, by what they surely have, largest first.
    pub fn largest(&self) -> Vec<Counter<K>> {
        let mut counters = self.counters.clone();
        counters.sort_by_key(|counter| Reverse(counter.count - counter.error));
        counters
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn a_key_without_a_counter_takes_the_smallest_even_if_its_place_was_forgotten() {
        let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let (mut top, mut places) = (TopK::new(8), [None; 20]);
        for _ in 0..5000 {
            let (key, amount) = (rng.random_range(0..places.len()), rng.random_range(1..1500));
            places[key].take_if(|_| rng.random_ratio(1, 10));
            let before = top.counters.clone();
            let least = before.iter().map(|counter| counter.count).min().filter(|_| before.len() == 8);
            let fresh = Counter { key, count: least.unwrap_or(0), error: least.unwrap_or(0) };
            let old = before.into_iter().find(|counter| counter.key == key).unwrap_or(fresh);

            assert_eq!(top.add(key, &mut places[key], amount), old.count + amount - old.error);
            let held: Vec<_> = top.largest().into_iter().filter(|counter| counter.key == key).collect();
            assert_eq!(held, [Counter { count: old.count + amount, ..old }]);
        }
    }
}
