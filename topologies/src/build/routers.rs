//! Routers, each of which is several hosts with one `router` name, and the gateways that lead to them.

use std::collections::HashMap;

use crate::draft::DraftNode;
use crate::{Error, Node, Topology};

/// `drafts` are the hosts as they were written.
pub(super) fn check(topology: &Topology, drafts: &[&DraftNode]) -> Result<(), Error> {
    let mut legs = HashMap::new();
    for (host, draft) in topology.hosts.iter().zip(drafts) {
        let (name, (subnet, length)) = (&host.name, host.subnet());
        let error = if host.shortcut && host.router.is_none() {
            Error::new(format!("`{name}` has `shortcut`, but is no leg of a router"))
                .help("add `router = \"NAME\"`, or leave `shortcut` out")
        } else if let Some(gateway) =
            host.gateway.filter(|&gateway| gateway == host.ip || !host.is_beside(gateway))
        {
            Error::new(format!("{gateway} cannot be the gateway of `{name}`"))
                .help(format!("a gateway is another address in the host's own subnet, {subnet}/{length}"))
        } else if let Some(twin) =
            host.router.as_ref().and_then(|router| legs.insert((router, subnet, length), name))
        {
            Error::new(format!(
                "`{twin}` and `{name}` are legs of one router, and both are in {subnet}/{length}"
            ))
            .help("give each leg a subnet of its own, as in `ip = \"10.0.2.254/24\"`")
        } else {
            continue;
        };
        return Err(error.at(draft.span.clone()));
    }
    Ok(())
}

/// Gives each host that names no gateway the first leg of another router in its subnet, part and network.
pub(super) fn choose_gateways(topology: &mut Topology) {
    if topology.hosts.iter().all(|host| host.router.is_none()) {
        return;
    }
    let parts = topology.parts();
    let place = |(index, host): (usize, &crate::Host)| {
        (host.subnet(), parts.part_of(Node::Host(index)), host.network.clone())
    };
    let places: Vec<_> = topology.hosts.iter().enumerate().map(place).collect();
    let mut legs: HashMap<_, Vec<_>> = HashMap::new();
    for (host, place) in topology.hosts.iter().zip(&places).filter(|(host, _)| host.router.is_some()) {
        legs.entry(place).or_default().push(host.ip);
    }
    for (host, place) in topology.hosts.iter_mut().zip(&places) {
        // A router has one leg in a subnet, so any other leg there is another router's.
        host.gateway = host.gateway.or_else(|| legs.get(place)?.iter().copied().find(|&leg| leg != host.ip));
    }
}
