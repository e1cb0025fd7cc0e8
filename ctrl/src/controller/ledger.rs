//! The numbered patches that hosts have been told (DumbNet 4.2, stage 2), and the view they add up to.

use std::collections::VecDeque;

use dumbnet_stack::wire::fabric::Change;
use dumbnet_stack::wire::message::{Patch, Version};

use crate::View;

/// A patch fits in one frame. Where more has changed, hosts ask again for the paths they use.
const MAX_CHANGES: usize = 32;

#[derive(Debug)]
pub(super) struct Ledger {
    view: View,
    version: Version,
    /// The latest patches, as far back as would fit in one.
    recent: VecDeque<Vec<Change>>,
}

impl Ledger {
    pub(super) fn new(epoch: u32) -> Ledger {
        Ledger { view: View::default(), version: Version { epoch, number: 0 }, recent: VecDeque::new() }
    }

    pub(super) fn view(&self) -> &View {
        &self.view
    }

    pub(super) fn version(&self) -> Version {
        self.version
    }

    /// Gives `changes` the next number, and returns their patch.
    pub(super) fn record(&mut self, changes: Vec<Change>) -> Patch {
        changes.iter().for_each(|change| drop(self.view.apply(change)));
        let before = self.version;
        self.version.number = before.number.saturating_add(1);
        self.recent.push_back(changes);
        while self.recent.iter().map(|changes| changes.len().max(1)).sum::<usize>() > MAX_CHANGES {
            self.recent.pop_front();
        }
        self.since(before)
    }

    /// The patch for a host that has got as far as `known`.
    pub(super) fn since(&self, known: Version) -> Patch {
        let missed =
            self.version.number.checked_sub(known.number).filter(|_| known.epoch == self.version.epoch);
        match missed.and_then(|missed| self.recent.len().checked_sub(missed as usize)) {
            Some(first) => {
                let changes = self.recent.range(first..).flatten().copied().collect();
                Patch { version: self.version, after: Some(known.number), changes }
            }
            None => Patch { version: self.version, after: None, changes: Vec::new() },
        }
    }
}
