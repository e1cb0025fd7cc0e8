//! What a controller would know of a topology, and quick answers to many queries for paths.

use std::collections::HashMap;

use dumbnet_ctrl::View;
use dumbnet_ctrl::paths::{Distances, Tolls};
use dumbnet_stack::wire::fabric::{Attachment, Change, Host, Identity, Link, Network, Path, Switch};
use dumbnet_stack::wire::message::PathGraph;
use dumbnet_stack::wire::{Mac, Port, SwitchId};
use dumbnet_topologies::{self as topologies, Node, Topology};

use crate::launch::{shaping, switch_end};

/// The distances that are kept, each of one switch from one destination: about 200 MB.
const MAX_DISTANCES: usize = 3_000_000;

/// What a controller would discover. Switches beyond the end of `primes` have none.
pub(crate) fn view_of(topology: &Topology, primes: &[[u16; 2]]) -> View {
    let switches = topology.switches.iter().enumerate().filter_map(|(index, switch)| {
        let primes = primes.get(index).copied().unwrap_or_default();
        Some(Change::Switch(Switch { id: SwitchId::new(switch.id)?, ports: switch.ports, primes }))
    });
    let cables = topology.links.iter().filter_map(|link| {
        let (near, far) = if let Node::Host(_) = link.a.node { (link.b, link.a) } else { (link.a, link.b) };
        let (at, speed_kbps) = (switch_end(topology, near)?, shaping(&link.settings).speed_kbps());
        Some(match far.node {
            Node::Switch(_) => {
                Change::LinkUp(Link { ends: [at, switch_end(topology, far)?], speeds_kbps: [speed_kbps; 2] })
            }
            Node::Host(host) => Change::HostUp(
                identity(&topology.hosts[host]),
                Attachment { port: Port::new(far.port)?, at, speed_kbps },
            ),
        })
    });
    let mut view = View::default();
    switches.chain(cables).for_each(|change| drop(view.apply(&change)));
    view
}

fn identity(host: &topologies::Host) -> Identity {
    let network = host.network.as_deref().map_or(Network::DEFAULT, Network::named);
    Identity { mac: Mac(host.mac), ip: host.ip, network }
}

/// A view, with its hosts in the topology's order.
pub(crate) struct Atlas {
    pub(crate) view: View,
    pub(crate) hosts: Vec<Host>,
    switches: usize,
    /// Hosts of one network on the same switches are as far from everywhere.
    distances: std::cell::RefCell<HashMap<(Network, Vec<SwitchId>), Distances>>,
}

impl Atlas {
    pub(crate) fn new(topology: &Topology) -> Atlas {
        let view = view_of(topology, &[]);
        let known = |host: &topologies::Host| {
            view.host(Mac(host.mac)).unwrap_or(Host { identity: identity(host), attachments: Vec::new() })
        };
        let hosts = topology.hosts.iter().map(known).collect();
        Atlas { view, hosts, switches: topology.switches.len(), distances: Default::default() }
    }

    /// The shortest paths from one host to another, up to `k` of them. `tolls` are those of their network.
    pub(crate) fn shortest(
        &self,
        from: &Host,
        to: &Host,
        k: usize,
        tolls: impl Tolls,
        seed: u64,
    ) -> Vec<Path> {
        let mut known = self.distances.borrow_mut();
        if known.len() * self.switches > MAX_DISTANCES {
            known.clear();
        }
        let place = (to.identity.network, to.attachments.iter().map(|cable| cable.at.switch).collect());
        let distances =
            known.entry(place).or_insert_with(|| Distances::to(&self.view, &to.attachments, &tolls));
        let mut paths = distances.k_shortest(&self.view, &from.attachments, &to.attachments, k, &tolls, seed);
        let least = paths.first().map(|path| path.hops.len());
        paths.retain(|path| Some(path.hops.len()) == least);
        paths
    }

    /// The path graph that holds just `paths`, of which the first is the primary.
    pub(crate) fn graph_of<'a>(
        &self,
        to: &Host,
        paths: impl Iterator<Item = &'a Path> + Clone,
    ) -> Option<PathGraph> {
        let mut graph = PathGraph::of(to.clone(), paths.clone().next()?.clone());
        let mut exits: Vec<_> = paths.flat_map(|path| &path.hops).map(|hop| hop.exit()).collect();
        exits.sort_unstable();
        exits.dedup();
        for exit in exits {
            if graph.switches.last().is_none_or(|last| last.id != exit.switch) {
                graph.switches.extend(self.view.switch(exit.switch));
            }
            if let Some(dumbnet_ctrl::Cable::Link(link)) = self.view.cable(exit) {
                graph.links.push(link);
            }
        }
        Some(graph)
    }
}
