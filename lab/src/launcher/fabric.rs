//! All that a launcher holds: the lab's state, and the machines that run it.

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;

use dumbnet_stack::clock;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::Port;
use dumbnet_topologies::Node;
use mio::Waker;

use super::cables::Laid;
use super::machine::{CableId, Machine, Order, Task};
use super::protocol::{Description, Direction, Event, NodeState};
use super::sites::{Sites, by_machine};
use crate::cluster;
use crate::error::{Error, OrFail, Result};
use crate::run_dir::{LabDir, LabName};
use crate::setup::Plan;

pub(super) struct Fabric {
    pub(super) lab: Description,
    pub(super) dir: LabDir,
    pub(super) sites: Sites,
    /// For each of the topology's links.
    pub(super) laid: Vec<Laid>,
    pub(super) cables_made: CableId,
    /// By the trunks' numbers.
    pub(super) taken_slots: HashSet<(usize, Port)>,
    /// The process IDs of the nodes that ran on a machine when it was lost, by their numbers.
    pub(super) missing: HashMap<usize, i32>,
    /// What has happened and is not yet published.
    pub(super) events: Vec<(Instant, Event)>,
    numbers_given: usize,
}

impl Fabric {
    /// Makes every cable, so that no frame is lost to a neighbour that has yet to start.
    pub(super) fn wire(name: LabName, plan: Plan, dir: LabDir, waker: Waker) -> Result<Fabric> {
        let (sites, cluster) = match &plan.job {
            Some(job) => Sites::hire(job, &dir, waker).map(|(sites, cluster)| (sites, Some(cluster)))?,
            None => (Sites::Here(Box::new(Machine::new(dir.clone())?)), None),
        };
        let directions = |settings| [Direction { settings, ..Direction::default() }; 2];
        let cables = plan.topology.links.iter().map(|link| directions(link.settings)).collect();
        let launcher_pid = nix::unistd::getpid().as_raw();
        let lab = Description { name, launcher_pid, plan, nodes: Default::default(), cables, cluster };
        let (laid, taken_slots, missing, events) = Default::default();
        let mut fabric =
            Fabric { lab, dir, sites, laid, cables_made: 0, taken_slots, missing, events, numbers_given: 0 };

        let topology = &fabric.lab.plan.topology;
        let (parts, places) = (topology.parts(), cluster::partition(topology, fabric.sites.count()));
        let address = |&host: &usize| topology.hosts[host].ip;
        let groups: Vec<Vec<Ipv4Addr>> =
            parts.iter().map(|part| part.controllers.iter().map(address).collect()).collect();
        for node in topology.nodes() {
            let group =
                if let Node::Host(_) = node { groups[parts.part_of(node)].clone() } else { Vec::new() };
            fabric.enrol(node, group, places[&node]);
        }
        if fabric.lab.cluster.is_some() {
            fabric.check_shares()?;
        }
        fabric.make_cables()?;
        fabric.fit_mtu()?;
        fabric.write_hosts_file()?;
        fabric.write_blueprints()?;
        Ok(fabric)
    }

    pub(super) fn new_number(&mut self) -> usize {
        self.numbers_given += 1;
        self.numbers_given - 1
    }

    /// Makes the record of a node that is in the topology and has never run.
    pub(super) fn enrol(&mut self, node: Node, group: Vec<Ipv4Addr>, machine: usize) {
        let number = self.new_number();
        let state =
            NodeState { number, machine, pid: None, is_paused: false, ending: None, starts: 0, group };
        self.lab.nodes.insert(self.name(node), state);
    }

    pub(super) fn name(&self, node: Node) -> String {
        self.lab.plan.topology.name(node).to_owned()
    }

    /// The node that has this number.
    pub(super) fn numbered(&self, number: usize) -> Option<Node> {
        self.lab.plan.topology.nodes().find(|&node| self.lab.node(node).number == number)
    }

    pub(super) fn write_hosts_file(&mut self) -> Result<()> {
        let hosts = self.lab.plan.topology.hosts.iter().map(|host| (host.name.as_str(), host.ip));
        let text = dumbnet_hostd::tap::hosts_file(hosts);
        let tasks = (0..self.sites.count()).map(|machine| (machine, Task::WriteHosts(text.clone())));
        self.sites.post::<()>(tasks).map(drop)
    }

    fn write_blueprints(&mut self) -> Result<()> {
        let Some(blueprint) = &self.lab.plan.blueprint else { return Ok(()) };
        for host in self.lab.plan.topology.hosts.iter().filter(|host| host.controller) {
            let json = serde_json::to_string(&crate::discovery::blueprint_for(host, blueprint))
                .or_cannot("write a blueprint")?;
            let state = &self.lab.nodes[&host.name];
            self.sites.run::<()>([(state.machine, Task::WriteBlueprint(state.number, json))])?;
        }
        Ok(())
    }

    pub(super) fn announce(&mut self, event: Event) {
        self.events.push((clock::now(), event));
    }

    /// Gives orders, each with its machine, to those of the nodes that run. Fails only if one refuses.
    pub(super) fn tell(&mut self, orders: Vec<(usize, Order)>) -> Result<()> {
        let tasks = by_machine(orders).into_iter().map(|(machine, orders)| (machine, Task::Tell(orders)));
        let refusals: Vec<Option<(usize, String)>> = self.sites.post(tasks)?;
        let Some((number, why)) = refusals.into_iter().flatten().next() else { return Ok(()) };
        Err(Error::usage(why).at(self.numbered(number).map(|node| self.name(node)).unwrap_or_default()))
    }
}

/// A seed of its own for each start of each node, and for each of its ports.
pub(super) fn mix(seed: u64, node: &NodeState, port: u8) -> u64 {
    let place = (node.number as u64) << 40 | u64::from(node.starts) << 8 | u64::from(port);
    seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ place
}
