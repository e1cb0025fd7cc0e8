//! What a controller tells its host and its operator.

use std::net::Ipv4Addr;

use dumbnet_stack::wire::fabric::{End, Host, Link, Switch};
use dumbnet_stack::wire::message::{Patch, Welcome};
use serde::{Deserialize, Serialize};

use crate::survey::Survey;
use crate::{Cable, Mismatch};

/// Something for the controller's own host to act on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// The host's own welcome.
    Welcome(Box<Welcome>),
    /// A patch to apply and to flood.
    Patch(Patch),
    /// The first pass of discovery is over.
    Discovered,
    /// The monitor found that the cable at this end loses every frame.
    Silent(End),
    /// The controller with this address is now in charge.
    Leader(Ipv4Addr),
}

/// What a controller has learnt, can reach, and believes to be up.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Discovered {
    /// The switches, by ID.
    pub switches: Vec<Switch>,
    /// The hosts, by address, with their cables.
    pub hosts: Vec<Host>,
    /// The cables between switches.
    pub links: Vec<Link>,
    /// The probes of discovery's first pass.
    pub probes: u64,
    /// The probes that asked again.
    pub retries: u64,
    /// The probes since: tours, roll calls and those of idle ports.
    pub monitoring: u64,
    /// Whether the first pass is over.
    pub complete: bool,
    /// Whether the retries are over too, so that `mismatches` is final.
    pub settled: bool,
    /// How the fabric differs from the blueprint, if there is one.
    pub mismatches: Vec<Mismatch>,
    /// Whether hosts asked for split ratios, and the fabric was past the size that is solved.
    pub too_large_for_oblivious: bool,
}

impl Discovered {
    /// The topology alone.
    pub(super) fn of(survey: &Survey) -> Discovered {
        let view = survey.view();
        let last_port = |switch: &Switch| {
            view.cables_of(switch.id).last().map_or(0, |cable| match cable {
                Cable::Link(link) => link.ends[0].port.get(),
                Cable::Host(_, cable) => cable.at.port.get(),
            })
        };
        let in_reach = view.switches().filter(|switch| survey.reaches(switch.id));
        let mut switches: Vec<_> =
            in_reach.map(|switch| Switch { ports: switch.ports.max(last_port(&switch)), ..switch }).collect();
        switches.sort_by_key(|switch| switch.id);
        let mut links: Vec<_> =
            view.links().filter(|link| link.ends.iter().all(|end| survey.reaches(end.switch))).collect();
        links.sort();
        let mut hosts = view.hosts();
        hosts.iter_mut().for_each(|host| host.attachments.retain(|cable| survey.reaches(cable.at.switch)));
        hosts.retain(|host| !host.attachments.is_empty());
        Discovered { switches, hosts, links, ..Discovered::default() }
    }
}
