//! Finding the faulty cable on a tour that did not come back, by binary or k-ary search (Sourcey 3.2).
//!
//! This is only the reasoning. It says how many cables each next probe should cross, and is told
//! which came back.

use std::cmp::Ordering;

/// A cable is tried this many times before it is blamed, each time beside a probe that stops one
/// cable short. Congestion on the way there loses both alike.
const TRIALS: u8 = 8;

/// A cable that has lately lost probes and yet worked can lose eight in a row by chance.
const TRIALS_IF_LOSSY: u8 = 32;

#[derive(Debug)]
pub(super) struct Search {
    arity: usize,
    /// This many cables are known to work, and this many have failed to.
    good: usize,
    bad: usize,
    asked: Vec<usize>,
    trials: u8,
    controls: u8,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Next {
    /// Send probes over so many cables each, and wait a whole timeout.
    Ask(Vec<usize>),
    /// The same, but wait only a part of it, so that one burst of congestion cannot lose all trials.
    Try(Vec<usize>),
    /// The last of this many cables has failed.
    Blame(usize),
    /// Too much is being lost to tell.
    GiveUp,
}

impl Search {
    /// Starts after a probe over `cables` was lost. Each round cuts the suspects in `arity` parts.
    pub(super) fn new(cables: usize, arity: usize) -> Search {
        Search { arity: arity.max(2), good: 0, bad: cables, asked: Vec::new(), trials: 0, controls: 0 }
    }

    /// A probe over `cables` came back. Returns false if that shows the loss to have been chance.
    pub(super) fn returned(&mut self, cables: usize) -> bool {
        self.good = self.good.max(cables);
        self.controls = self.controls.saturating_add((self.trials > 0 && cables + 1 == self.bad).into());
        self.good < self.bad
    }

    /// The suspect, once only one is left.
    pub(super) fn suspect(&self) -> Option<usize> {
        (self.trials > 0).then_some(self.bad)
    }

    /// What to do now that the wait is over. `is_lossy` says whether the last of so many cables is.
    pub(super) fn next(&mut self, is_lossy: impl Fn(usize) -> bool) -> Next {
        self.bad = self.asked.drain(..).find(|&cables| cables > self.good).unwrap_or(self.bad);
        let suspects = self.bad - self.good;
        if suspects > 1 {
            let parts = self.arity.min(suspects);
            self.asked = (1..=parts).map(|part| self.good + suspects * part / parts).collect();
            return Next::Ask(self.asked.clone());
        }
        self.trials += 1;
        let pair = || [self.good, self.bad].into_iter().filter(|&cables| cables > 0).collect();
        let trials = if is_lossy(self.bad) { TRIALS_IF_LOSSY } else { TRIALS };
        match self.trials.cmp(&trials) {
            Ordering::Less => Next::Try(pair()),
            Ordering::Equal => Next::Ask(pair()),
            _ if self.good == 0 || self.controls >= trials / 4 * 3 => Next::Blame(self.bad),
            _ => Next::GiveUp,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdict, and the rounds that narrowed the search, when probes over `works` come back.
    fn verdict(cables: usize, arity: usize, mut works: impl FnMut(usize) -> bool) -> (Option<Next>, usize) {
        let mut search = Search::new(cables, arity);
        let mut rounds = 0;
        loop {
            let probes = match search.next(|_| false) {
                Next::Ask(probes) | Next::Try(probes) => probes,
                verdict => return (Some(verdict), rounds),
            };
            rounds += usize::from(search.suspect().is_none());
            if probes.into_iter().any(|cables| works(cables) && !search.returned(cables)) {
                return (None, rounds);
            }
        }
    }

    #[test]
    fn every_fault_is_found_in_logarithmic_rounds() {
        for (arity, most_rounds) in [(2, 6), (8, 2), (64, 1)] {
            for fault in 1..=64 {
                let (found, rounds) = verdict(64, arity, |cables| cables < fault);
                assert_eq!(found, Some(Next::Blame(fault)));
                assert!(rounds <= most_rounds, "{rounds} rounds at arity {arity}");
            }
        }
    }

    #[test]
    fn one_lost_tour_blames_nothing() {
        assert_eq!(verdict(20, 2, |_| true).0, None);
    }

    #[test]
    fn no_cable_is_blamed_while_the_way_to_it_loses_probes_too() {
        let mut count = 0;
        let congested = |cables| {
            count += usize::from(cables == 4);
            cables < 4 || (cables == 4 && count % 2 == 1)
        };
        assert_eq!(verdict(5, 8, congested).0, Some(Next::GiveUp));
    }
}
