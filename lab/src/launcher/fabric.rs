//! All that a launcher holds: the cables, the nodes' processes, and a line to each node.

use std::collections::HashMap;
use std::fs;
use std::net::Ipv4Addr;
use std::os::fd::BorrowedFd;
use std::time::Duration;

use dumbnet_stack::link::{self, CableEnd};
use dumbnet_stack::operator::{self, Client};
use dumbnet_stack::time::Instant;
use dumbnet_stack::{clock, node};
use dumbnet_topologies::Node;
use serde::de::IgnoredAny;

use super::protocol::{Description, Direction, Event, NodeState};
use super::spawner::Spawner;
use crate::error::{Error, OrFail, Result};
use crate::run_dir::{LabDir, LabName};
use crate::setup::Plan;

/// How long a running node has to confirm an order. One that is stalled finds it waiting when it goes on.
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Fabric {
    pub(super) lab: Description,
    pub(super) dir: LabDir,
    /// For each of the topology's links. Holding them keeps a dead node's ports reserved.
    pub(super) ends: Vec<[CableEnd; 2]>,
    /// To each running node, by its number. One line keeps the node's orders in order.
    pub(super) lines: HashMap<usize, Client>,
    pub(super) spawner: Spawner,
    /// What has happened and is not yet published.
    pub(super) events: Vec<(Instant, Event)>,
    next_number: usize,
}

impl Fabric {
    /// Makes every cable, so that no frame is lost to a neighbour that has yet to start.
    pub(super) fn wire(name: LabName, plan: Plan, dir: LabDir) -> Result<Fabric> {
        // What a node leaves behind becomes this process's to wait for.
        nix::sys::prctl::set_child_subreaper(true).or_cannot("adopt the nodes' children")?;
        let links = &plan.topology.links;
        let ends = links
            .iter()
            .map(|_| link::cable(plan.transport))
            .collect::<Result<_, _>>()
            .map_err(Error::failed)?;
        let cables = links
            .iter()
            .map(|link| [Direction { settings: link.settings, ..Direction::default() }; 2])
            .collect();
        let launcher_pid = nix::unistd::getpid().as_raw();
        let lab = Description { name, launcher_pid, plan, nodes: Default::default(), cables };
        let spawner = Spawner::new().or_cannot("start a thread")?;
        let mut fabric =
            Fabric { lab, dir, ends, lines: HashMap::new(), spawner, events: Vec::new(), next_number: 0 };

        let topology = &fabric.lab.plan.topology;
        let parts = topology.parts();
        let address = |&host: &usize| topology.hosts[host].ip;
        let groups: Vec<Vec<Ipv4Addr>> =
            parts.iter().map(|part| part.controllers.iter().map(address).collect()).collect();
        for node in topology.nodes() {
            let is_host = matches!(node, Node::Host(_));
            fabric.enrol(node, if is_host { groups[parts.part_of(node)].clone() } else { Vec::new() });
        }
        fabric.write_hosts_file()?;
        fabric.write_blueprints()?;
        Ok(fabric)
    }

    /// Makes the record of a node that is in the topology and has never run.
    pub(super) fn enrol(&mut self, node: Node, group: Vec<Ipv4Addr>) {
        let state = NodeState {
            number: self.next_number,
            pid: None,
            is_paused: false,
            ending: None,
            starts: 0,
            group,
        };
        self.next_number += 1;
        self.lab.nodes.insert(self.name(node), state);
    }

    pub(super) fn name(&self, node: Node) -> String {
        self.lab.plan.topology.name(node).to_owned()
    }

    /// In place, because TAP hosts have this very file mounted.
    pub(super) fn write_hosts_file(&self) -> Result<()> {
        let hosts = self.lab.plan.topology.hosts.iter().map(|host| (host.name.as_str(), host.ip));
        fs::write(self.dir.hosts_file(), dumbnet_hostd::tap::hosts_file(hosts))
            .or_cannot("write the lab's hosts file")
    }

    fn write_blueprints(&self) -> Result<()> {
        let Some(blueprint) = &self.lab.plan.blueprint else { return Ok(()) };
        for host in self.lab.plan.topology.hosts.iter().filter(|host| host.controller) {
            let json = serde_json::to_vec(&crate::discovery::blueprint_for(host, blueprint))
                .or_cannot("write a blueprint")?;
            fs::write(self.dir.blueprint(self.lab.nodes[&host.name].number), json)
                .or_cannot("write a blueprint")?;
        }
        Ok(())
    }

    pub(super) fn announce(&mut self, event: Event) {
        self.events.push((clock::now(), event));
    }

    /// Gives orders to those of the nodes that run. All are sent before any is awaited, so that the two ends of
    /// a cable change at nearly the same moment.
    pub(super) fn tell(&mut self, orders: &[(Node, node::Command)]) -> Result<()> {
        let sent: Vec<_> = orders.iter().map(|(node, order)| (*node, self.send(*node, order, &[]))).collect();
        let confirmations = sent.into_iter().map(|(node, seq)| self.confirm(node, seq));
        confirmations.fold(Ok(()), Result::and)
    }

    /// Gives the order's number, unless the node is not there to take it.
    pub(super) fn send(
        &mut self,
        node: Node,
        order: &node::Command,
        descriptors: &[BorrowedFd<'_>],
    ) -> Option<u64> {
        self.lines.get_mut(&self.lab.node(node).number)?.send(order, descriptors).ok()
    }

    /// Fails only if the node refuses. One that has died starts again in the state that the launcher keeps.
    pub(super) fn confirm(&mut self, node: Node, seq: Option<u64>) -> Result<()> {
        let state = self.lab.node(node);
        let (Some(seq), Some(line), false) = (seq, self.lines.get_mut(&state.number), state.is_paused) else {
            return Ok(());
        };
        line.set_timeout(Some(PATIENCE));
        match line.reply_to::<IgnoredAny>(seq) {
            Err(operator::Error::Refused(why)) => Err(Error::usage(why).at(self.name(node))),
            _ => Ok(()),
        }
    }
}

/// A seed of its own for each start of each node, and for each of its ports.
pub(super) fn mix(seed: u64, node: &NodeState, port: u8) -> u64 {
    let place = (node.number as u64) << 40 | u64::from(node.starts) << 8 | u64::from(port);
    seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ place
}
