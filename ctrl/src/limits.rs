//! The switches and links that each virtual network may use (DumbNet 6.1).

use std::collections::{BTreeMap, BTreeSet};

use dumbnet_stack::wire::SwitchId;
use dumbnet_stack::wire::fabric::{End, Network};

use crate::{Cable, View};

/// A policy, not a topology: it says nothing of what exists. A network not named may use everything.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Limits(BTreeMap<Network, Limit>);

/// An empty set sets no limit.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Limit {
    switches: BTreeSet<SwitchId>,
    link_ends: BTreeSet<End>,
}

impl Limits {
    /// Adds `switch` to the only switches that `network` may cross.
    pub fn allow_switch(&mut self, network: Network, switch: SwitchId) {
        self.0.entry(network).or_default().switches.insert(switch);
    }

    /// Adds `end` to the only ends of links that `network` may cross.
    pub fn allow_link_end(&mut self, network: Network, end: End) {
        self.0.entry(network).or_default().link_ends.insert(end);
    }

    /// Whether `network` has any limit.
    pub fn binds(&self, network: Network) -> bool {
        self.0.contains_key(&network)
    }

    /// Whether a path of `network` may cross `end`.
    pub fn allows(&self, network: Network, view: &View, end: End) -> bool {
        self.0.get(&network).is_none_or(|Limit { switches, link_ends }| {
            let is_hosts = || matches!(view.cable(end), Some(Cable::Host(..)));
            (switches.is_empty() || switches.contains(&end.switch))
                && (link_ends.is_empty() || link_ends.contains(&end) || is_hosts())
        })
    }
}
