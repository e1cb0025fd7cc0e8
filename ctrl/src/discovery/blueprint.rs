//! Discovery from a blueprint (Sourcey 3.1): one probe for each planned cable, and a list of what
//! differs from the plan.

use std::collections::BTreeMap;

use dumbnet_stack::wire::fabric::End;
use dumbnet_stack::wire::message::Question;
use dumbnet_stack::wire::{Mac, Port, SwitchId};
use serde::{Deserialize, Serialize};

use crate::{Cable, View};

/// How a fabric is meant to be cabled. Nothing in it is believed until a probe has shown it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blueprint {
    /// Each cable once: a switch port, and what it should lead to.
    pub cables: Vec<(End, FarEnd)>,
}

/// What a switch port leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FarEnd {
    /// A port of a switch.
    Switch(End),
    /// A port of a host.
    Host(Mac, Port),
}

/// A cable that is missing (nothing found), miswired, or not in the blueprint (nothing expected).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mismatch {
    /// The switch port.
    pub at: End,
    /// What the blueprint has there.
    pub expected: Option<FarEnd>,
    /// What the probes found there.
    pub found: Option<FarEnd>,
}

impl Blueprint {
    /// The plan by switch port, with each link under both its ends.
    fn by_end(&self) -> BTreeMap<End, FarEnd> {
        let mirrored = self.cables.iter().filter_map(|&(near, far)| match far {
            FarEnd::Switch(far) => Some((far, FarEnd::Switch(near))),
            FarEnd::Host(..) => None,
        });
        self.cables.iter().copied().chain(mirrored).collect()
    }

    /// Each cable in which `view` differs from the plan.
    pub(crate) fn mismatches(&self, view: &View) -> Vec<Mismatch> {
        let planned = self.by_end();
        let compare = |at: End| {
            let found = view.cable(at).map(|cable| far_end(cable).1);
            Mismatch { at, expected: planned.get(&at).copied(), found }
        };
        let wrong = self.cables.iter().map(|&(near, far)| match (compare(near), far) {
            // A cable that was moved at one end only is best named by the end that it still has.
            (Mismatch { found: None, .. }, FarEnd::Switch(far)) if view.cable(far).is_some() => compare(far),
            (mismatch, _) => mismatch,
        });
        let cables = view.switches().flat_map(|switch| view.cables_of(switch.id)).map(far_end);
        let unplanned = cables.filter(|&(near, far)| match far {
            FarEnd::Switch(far) => near < far && !planned.contains_key(&far) && !planned.contains_key(&near),
            FarEnd::Host(..) => !planned.contains_key(&near),
        });
        let all = wrong.chain(unplanned.map(|(near, _)| compare(near)));
        all.filter(|mismatch| mismatch.expected != mismatch.found).collect()
    }
}

fn far_end(cable: Cable) -> (End, FarEnd) {
    match cable {
        Cable::Link(link) => (link.ends[0], FarEnd::Switch(link.ends[1])),
        Cable::Host(host, cable) => (cable.at, FarEnd::Host(host.mac, cable.port)),
    }
}

/// The planned cables that have not had their probe.
#[derive(Debug)]
pub(super) struct Untried(BTreeMap<End, FarEnd>);

impl Untried {
    pub(super) fn new(blueprint: &Blueprint) -> Untried {
        Untried(blueprint.by_end())
    }

    /// One question for each of the untried cables of `switch`.
    pub(super) fn take(&mut self, switch: SwitchId) -> Vec<Question> {
        let ports = End { switch, port: Port::FIRST }..=End { switch, port: Port::MAX };
        let mut questions = Vec::new();
        while let Some((&near, &far)) = self.0.range(ports.clone()).next() {
            self.0.remove(&near);
            questions.push(match far {
                FarEnd::Switch(far) => {
                    self.0.remove(&far);
                    Question::Link { near, guess: None }
                }
                FarEnd::Host(..) => Question::Host(near),
            });
        }
        questions
    }
}
