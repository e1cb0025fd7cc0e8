//! Counts of dropped frames, by reason.

use alloc::collections::BTreeMap;
use alloc::string::String;

/// Why a frame was dropped.
pub trait Reason: Copy + Ord {
    /// The name under which `dumbnet stats` lists it.
    fn name(self) -> &'static str;
}

/// How many frames were dropped for each reason.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Drops<R>(BTreeMap<R, u64>);

impl<R> Default for Drops<R> {
    fn default() -> Drops<R> {
        Drops(BTreeMap::new())
    }
}

impl<R: Reason> Drops<R> {
    /// Counts `frames` more.
    #[cold]
    pub fn add(&mut self, reason: R, frames: u64) {
        if frames > 0 {
            *self.0.entry(reason).or_default() += frames;
        }
    }

    /// Counts all that `other` has.
    #[cfg(feature = "std")]
    pub(crate) fn absorb(&mut self, other: &Drops<R>) {
        other.0.iter().for_each(|(&reason, &frames)| self.add(reason, frames));
    }

    /// The count for one reason.
    pub fn get(&self, reason: R) -> u64 {
        self.0.get(&reason).copied().unwrap_or(0)
    }

    /// The count for all reasons together.
    pub fn total(&self) -> u64 {
        self.0.values().sum()
    }

    /// The counts above zero, by the names of their reasons.
    pub fn by_name(&self) -> BTreeMap<String, u64> {
        self.0.iter().map(|(reason, &frames)| (reason.name().into(), frames)).collect()
    }
}
