//! What a launcher does only on several machines: placing nodes, laying trunks, and bearing losses.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use dumbnet_stack::wire::{MTU, Port};
use dumbnet_topologies::{HostKind, Link, Node};

use super::fabric::Fabric;
use super::machine::Task;
use crate::cluster::TrunkState;
use crate::cluster::trunk::WIRE;
use crate::error::{Error, Result};
use crate::setup::capacity::Size;

/// The least that IPv6 allows. On a narrower path the trunks cut frames in two.
const MIN_MTU: usize = 1280;
/// What a frame has before its packet, apart from the path: the Ethernet header, a priority tag and a shim.
const FRAME_OVERHEAD: usize = 14 + 4 + 16;

impl Fabric {
    pub(super) fn machines_of(&self, link: &Link) -> [usize; 2] {
        [link.a, link.b].map(|end| self.lab.node(end.node).machine)
    }

    /// Where a new switch goes.
    pub(super) fn least_busy_machine(&self) -> usize {
        let mut loads = vec![0; self.sites.count()];
        self.lab.nodes.values().for_each(|state| loads[state.machine] += 1);
        let is_lost = |machine: usize| self.sites.remotes().get(machine).is_some_and(|it| it.is_lost());
        (0..loads.len()).min_by_key(|&machine| (is_lost(machine), loads[machine])).unwrap_or(0)
    }

    /// Has each worker check that its machine can run its share.
    pub(super) fn check_shares(&mut self) -> Result<()> {
        let plan = &self.lab.plan;
        let nothing = Size { nodes: 0, tap_hosts: 0, cables: 0, transport: plan.transport };
        let mut shares = vec![nothing; self.sites.count()];
        for node in plan.topology.nodes() {
            let share = &mut shares[self.lab.node(node).machine];
            let is_tap =
                matches!(node, Node::Host(host) if plan.kind_of(&plan.topology.hosts[host]) == HostKind::Tap);
            (share.nodes, share.tap_hosts) = (share.nodes + 1, share.tap_hosts + u64::from(is_tap));
        }
        for link in &plan.topology.links {
            BTreeSet::from(self.machines_of(link))
                .into_iter()
                .for_each(|machine| shares[machine].cables += 1);
        }
        self.sites.run::<()>(shares.into_iter().map(Task::Check).enumerate()).map(drop)
    }

    /// A free slot on a trunk between two machines, of which the lower is first.
    pub(super) fn free_slot(&mut self, machines: [usize; 2]) -> Result<(usize, Port)> {
        let trunks = self.lab.cluster.iter().flat_map(|cluster| &cluster.trunks);
        let free = trunks.filter(|trunk| trunk.machines == machines).find_map(|trunk| {
            let slots = Port::up_to(Port::MAX.get()).filter(|&slot| slot != WIRE);
            slots.map(|slot| (trunk.number, slot)).find(|place| !self.taken_slots.contains(place))
        });
        match free {
            Some(place) => Ok(place),
            None => self.lay_trunk(machines).and_then(|()| self.free_slot(machines)),
        }
    }

    fn lay_trunk(&mut self, machines: [usize; 2]) -> Result<()> {
        let number = self.new_number();
        let Some(cluster) = &mut self.lab.cluster else {
            return Err(Error::failed("the lab has one machine"));
        };
        let members = machines.map(|machine| &cluster.machines[machine]);
        let at_both = |task: &dyn Fn(usize) -> Task| [0, 1].map(|end| (machines[end], task(end)));

        let ip = |end: usize| members[end].gateway.ip();
        let ports: Vec<u16> =
            self.sites.run(at_both(&|end| Task::BindTrunk { number, ip: ip(end), is_first: end == 0 }))?;
        let address = |end: usize| SocketAddr::new(ip(end), ports[end]);
        self.sites.run::<()>(at_both(&|end| Task::ProbeTrunk(number, address(1 - end))))?;
        let heard: Vec<Option<usize>> = self.sites.run(at_both(&|_| Task::MeasureTrunk(number)))?;
        let Some(frame_len) = heard.into_iter().min().flatten() else {
            return Err(Error::failed(format!(
                "UDP does not pass between {} ({}) and {} ({}); \
                 open the firewall, or name another network with DUMBNET_SLURM_INTERFACE",
                members[0].name,
                address(0),
                members[1].name,
                address(1)
            )));
        };
        self.sites.run::<()>(at_both(&|_| Task::StartTrunk { number, frame_len }))?;
        cluster.trunks.push(TrunkState { number, machines, frame_len });
        Ok(())
    }

    /// Lowers the hosts' MTU until a full frame crosses every trunk in one datagram.
    pub(super) fn fit_mtu(&mut self) -> Result<()> {
        use dumbnet_hostd::agent::Encoding;
        let tag_len = if self.lab.plan.encoding()? == Encoding::Tags { 1 } else { 4 };
        // A longer path than this costs a second datagram, and nothing worse.
        let path_len = tag_len * (self.lab.plan.topology.switches.len().min(15) + 1);
        if let Some(cluster) = &mut self.lab.cluster {
            let fits = cluster.trunks.iter().map(|it| it.frame_len.saturating_sub(FRAME_OVERHEAD + path_len));
            cluster.mtu = fits.min().unwrap_or(MTU).clamp(MIN_MTU, MTU);
        }
        Ok(())
    }

    /// Counts the nodes of a machine that has fallen silent as dead, and as alive when it is heard again.
    pub(super) fn follow_machines(&mut self) {
        for machine in 0..self.sites.remotes().len() {
            let (remote, Some(cluster)) = (&self.sites.remotes()[machine], &mut self.lab.cluster) else {
                return;
            };
            let (member, is_lost) = (&mut cluster.machines[machine], remote.is_lost());
            member.clock_offset_ns = remote.clock_offset_ns();
            if std::mem::replace(&mut member.is_lost, is_lost) == is_lost {
                continue;
            }
            let change = format!("{} with {}", if is_lost { "lost" } else { "back" }, member.name);
            tracing::warn!("the machine {} is {}", member.name, if is_lost { "lost" } else { "back" });
            let topology = &self.lab.plan.topology;
            let mut nodes: Vec<Node> =
                topology.nodes().filter(|&it| self.lab.node(it).machine == machine).collect();
            nodes.retain(|&node| {
                let number = self.lab.node(node).number;
                let pid = if is_lost { self.lab.node(node).pid } else { self.missing.remove(&number) };
                let Some(pid) = pid else { return false };
                self.missing.extend(is_lost.then_some((number, pid)));
                let state = self.state(node);
                (state.pid, state.ending) =
                    if is_lost { (None, Some(change.clone())) } else { (Some(pid), None) };
                self.announce_node(node, &change);
                true
            });
            if let Err(error) = self.signal_neighbours(&nodes) {
                tracing::warn!("{error}");
            }
        }
    }
}
