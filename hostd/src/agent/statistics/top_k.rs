//! Approximate counters (DevoFlow 4.2): the largest flows in bounded memory, by the Space-Saving
//! algorithm of Metwally, Agrawal and El Abbadi.
//!
//! A flow without a counter takes over the smallest, and inherits its count as a possible error. So
//! every flow with more than 1/k of the bytes has a counter.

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
}

impl<K: Copy + PartialEq> TopK<K> {
    /// No counters yet.
    pub fn new(k: usize) -> TopK<K> {
        TopK { k: k.max(1), counters: Vec::new() }
    }

    /// Counts `amount` for `key`, and returns how much it surely has. `place` is where its counter
    /// was last, which saves a search.
    pub fn add(&mut self, key: K, place: &mut usize, amount: u64) -> u64 {
        if self.counters.get(*place).is_none_or(|counter| counter.key != key) {
            *place = self
                .counters
                .iter()
                .position(|counter| counter.key == key)
                .unwrap_or_else(|| self.admit(key));
        }
        let counter = &mut self.counters[*place];
        counter.count += amount;
        counter.count - counter.error
    }

    fn admit(&mut self, key: K) -> usize {
        let smallest = self.counters.iter_mut().enumerate().min_by_key(|(_, counter)| counter.count);
        match smallest
            .map(|(place, counter)| (place, counter.count))
            .filter(|_| self.counters.len() == self.k)
        {
            Some((place, count)) => {
                self.counters[place] = Counter { key, count, error: count };
                place
            }
            None => {
                self.counters.push(Counter { key, count: 0, error: 0 });
                self.counters.len() - 1
            }
        }
    }

    /// The counters, by what they surely have, largest first.
    pub fn largest(&self) -> Vec<Counter<K>> {
        let mut counters = self.counters.clone();
        counters.sort_by_key(|counter| std::cmp::Reverse(counter.count - counter.error));
        counters
    }
}
