//! The path verifier (DumbNet 6.1), which checks a route that an application supplies.

use std::fmt;

use dumbnet_stack::wire::fabric::{Attachment, End, Hop, Path};
use dumbnet_stack::wire::{Mac, Port};
use serde::{Deserialize, Serialize};

use crate::{Cable, View};

/// Why a route was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Broken {
    /// The hop at fault, from 1, or 0 for the sender's own port.
    pub hop: usize,
    /// The switch port at fault.
    pub end: Option<End>,
    /// The rule that it breaks.
    pub rule: Rule,
}

/// A rule that every route keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rule {
    /// Each tag names a port with a known cable.
    RealLink,
    /// No switch is entered twice.
    LoopFree,
    /// The last tag, and no other, leads to a host, which is the destination.
    Destination,
    /// Each cable is one that the sender may use.
    Policy,
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Rule::RealLink => "has no cable that this host knows to be up",
            Rule::LoopFree => "leads back to a switch that the route has crossed",
            Rule::Destination => "does not end the route at its destination",
            Rule::Policy => "is outside this host's virtual network",
        })
    }
}

impl fmt::Display for Broken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.end {
            Some(end) => write!(f, "hop {}, {end}, {}", self.hop, self.rule),
            None => write!(f, "the sender's port {}", self.rule),
        }
    }
}

impl std::error::Error for Broken {}

/// Follows `tags` from the sender's `port`, and returns the path if it keeps every [`Rule`].
/// `check` names the rule, if any, that forbids a port.
pub fn verify(
    view: &View,
    from: &[Attachment],
    port: Port,
    tags: &[Port],
    destination: Mac,
    check: impl Fn(End) -> Option<Rule>,
) -> Result<Path, Broken> {
    let own_port = |rule| Broken { hop: 0, end: None, rule };
    let mut entry = from.iter().find(|cable| cable.port == port).ok_or(own_port(Rule::RealLink))?.at;
    if let Some(rule) = check(entry) {
        return Err(own_port(rule));
    }
    let mut hops: Vec<Hop> = Vec::with_capacity(tags.len().min(view.node_count()));
    for (&egress, number) in tags.iter().zip(1..) {
        let hop = Hop { switch: entry.switch, ingress: entry.port, egress };
        let broken = |rule| Broken { hop: number, end: Some(hop.exit()), rule };
        let keeps = |end| check(end).map_or(Ok(()), |rule| Err(broken(rule)));
        keeps(hop.exit())?;
        let cable = view.cable(hop.exit()).ok_or(broken(Rule::RealLink))?;
        hops.push(hop);
        match cable {
            Cable::Host(host, _) if host.mac == destination && number == tags.len() => {
                return Ok(Path { port, hops });
            }
            Cable::Link(link) if number < tags.len() => entry = link.ends[1],
            _ => return Err(broken(Rule::Destination)),
        }
        keeps(entry)?;
        if hops.iter().any(|earlier| earlier.switch == entry.switch) {
            return Err(broken(Rule::LoopFree));
        }
    }
    Err(own_port(Rule::Destination))
}
