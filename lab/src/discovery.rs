//! A topology in the words of the fabric: as a blueprint, and to compare with what a controller has found.

use std::collections::HashSet;

use dumbnet_hostd::agent::{Blueprint, Discovered, FarEnd, Mismatch};
use dumbnet_stack::wire::fabric;
use dumbnet_topologies::{Host, Node, Topology};

use crate::names::Names;

/// What `controller` is to verify: its own part of the blueprint, or all of one that does not name it.
pub(crate) fn blueprint_for(controller: &Host, blueprint: &Topology) -> Blueprint {
    let parts = blueprint.parts();
    let own = blueprint.find(&controller.name).ok().map(|node| parts.part_of(node));
    let chosen = own.map_or(&parts[..], |own| &parts[own..=own]);
    Blueprint {
        cables: chosen.iter().flat_map(|part| dumbnet_sim::blueprint(blueprint, part).cables).collect(),
    }
}

/// Gives the nodes of a blueprint the IDs and addresses of the lab's nodes of the same names.
pub(crate) fn match_identities(blueprint: &mut Topology, lab: &Topology) {
    for switch in &mut blueprint.switches {
        if let Ok(Node::Switch(index)) = lab.find(&switch.name) {
            switch.id = lab.switches[index].id;
        }
    }
    for host in &mut blueprint.hosts {
        if let Ok(Node::Host(index)) = lab.find(&host.name) {
            host.mac = lab.hosts[index].mac;
        }
    }
}

/// Those of `cables` that a controller has not found. Parallel cables may be paired in any way, since the papers'
/// method cannot tell them apart.
pub(crate) fn missing(cables: &[(fabric::End, FarEnd)], found: &Discovered) -> Vec<(fabric::End, FarEnd)> {
    let links = found.links.iter().flat_map(|link| [link.ends, link.reversed().ends]);
    let neighbours: HashSet<_> = links.map(|[near, far]| (near, far.switch)).collect();
    let hosts: HashSet<_> =
        found.hosts.iter().flat_map(|host| host.attachments.iter().map(|cable| cable.at)).collect();
    let is_found = |(near, far): &(fabric::End, FarEnd)| match far {
        FarEnd::Switch(far) => neighbours.contains(&(*near, far.switch)),
        FarEnd::Host(..) => hosts.contains(near),
    };
    cables.iter().copied().filter(|cable| !is_found(cable)).collect()
}

pub(crate) fn far_end_name(names: &Names, far: FarEnd) -> String {
    match far {
        FarEnd::Switch(end) => names.end(end),
        FarEnd::Host(mac, port) => format!("{}:{port}", names.host_with(mac)),
    }
}

/// What kind of fault a mismatch is, and a sentence on it.
pub(crate) fn explain(names: &Names, mismatch: &Mismatch) -> (&'static str, String) {
    let [expected, found] =
        [mismatch.expected, mismatch.found].map(|far| far.map(|far| far_end_name(names, far)));
    let at = names.end(mismatch.at);
    match (expected, found) {
        (Some(expected), Some(found)) => {
            ("miswired", format!("{at} is miswired: it leads to {found}, not to {expected}"))
        }
        (Some(expected), None) => ("missing", format!("the cable from {at} to {expected} is missing")),
        (None, found) => (
            "unplanned",
            format!("the cable from {at} to {} is not in the blueprint", found.unwrap_or_default()),
        ),
    }
}
