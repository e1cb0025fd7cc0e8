//! The cables of the flow-level simulator: each direction is a port with a capacity.

use dumbnet_stack::time::Duration;
use dumbnet_stack::wire::fabric::{End, Path};
use dumbnet_topologies::{Node, Topology};
use rustc_hash::FxHashMap;

use super::rates::{Crossings, Ports};
use crate::launch::switch_end;

/// The wait at a full port: the length of queue above which a cable marks frames.
const QUEUE: Duration = Duration::from_millis(5);

pub(super) struct Network {
    pub(super) ports: Ports,
    /// What each host can send, in bits a second.
    pub(super) host_speeds: Vec<f64>,
    /// The two directions of a cable differ in the lowest bit of their ports' numbers.
    port_at: FxHashMap<End, usize>,
}

impl Network {
    /// Every cable of `topology` has a rate.
    pub(super) fn new(topology: &Topology) -> Network {
        let (mut capacities, mut port_at) = (Vec::new(), FxHashMap::default());
        let mut host_speeds = vec![0.0; topology.hosts.len()];
        for link in &topology.links {
            let capacity = link.settings.bits_per_second().unwrap_or(0) as f64;
            for end in [link.a, link.b] {
                if let Node::Host(host) = end.node {
                    host_speeds[host] += capacity;
                }
                port_at.extend(switch_end(topology, end).map(|end| (end, capacities.len())));
                capacities.push(capacity);
            }
        }
        Network { ports: Ports::new(capacities), host_speeds, port_at }
    }

    /// The sending host's port, then one of each switch.
    fn ports_of<'a>(&'a self, path: &'a Path) -> impl Iterator<Item = usize> + 'a {
        let own = path.hops.first().map(|hop| self.port_at[&hop.entry()] ^ 1);
        own.into_iter().chain(path.hops.iter().map(|hop| self.port_at[&hop.exit()]))
    }

    pub(super) fn crossings(&self, shares: &[(Path, f64)]) -> Crossings {
        shares.iter().flat_map(|(path, share)| self.ports_of(path).map(|port| (port, *share))).collect()
    }

    /// How long a packet waits on `path`. Under TCP a port has a standing queue just when it is full.
    pub(super) fn queue(&self, path: &Path) -> Duration {
        self.ports_of(path).filter(|&port| self.ports.is_full(port)).map(|_| QUEUE).sum()
    }
}
