//! Starting, ending, adding and moving nodes.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use dumbnet_topologies::{End, HostKind, Link, Node};
use nix::sys::signal::Signal;

use super::fabric::Fabric;
use super::machine::{Death, END_LIMIT, Task};
use super::protocol::{Event, NodeChange, NodeState};
use super::sites::by_machine;
use crate::error::{Error, OrFail, Result};
use crate::names::{self, Place, Side};

impl Fabric {
    /// The order in which a lab starts, so that no probe is sent to a node that cannot answer yet.
    pub(super) fn waves(&self) -> [Vec<Node>; 3] {
        let topology = &self.lab.plan.topology;
        let is_controller =
            |node: &Node| matches!(*node, Node::Host(host) if topology.hosts[host].controller);
        let (switches, hosts): (Vec<_>, Vec<_>) =
            topology.nodes().partition(|node| matches!(node, Node::Switch(_)));
        let (controllers, others) = hosts.into_iter().partition(is_controller);
        [switches, controllers, others]
    }

    pub(super) fn state(&mut self, node: Node) -> &mut NodeState {
        self.lab.nodes.get_mut(self.lab.plan.topology.name(node)).expect("every node is enrolled")
    }

    pub(super) fn announce_node(&mut self, node: Node, change: &str) {
        self.announce(Event::Node { name: self.name(node), change: change.to_owned() });
    }

    /// Starts each node with the cables at its sides, without waiting for it.
    pub(super) fn start<'a>(&mut self, nodes: impl Iterator<Item = (Node, &'a [Side])>) -> Result<()> {
        let places = by_machine(nodes.map(|start| (self.lab.node(start.0).machine, start)));
        let mut tasks = Vec::new();
        for (&machine, starts) in &places {
            let recipes = starts.iter().map(|&(node, sides)| self.recipe(node, sides));
            tasks.push((machine, Task::Start(recipes.collect::<Result<_>>()?)));
        }
        let pids: Vec<Vec<Result<i32>>> = self.sites.run(tasks)?;
        let mut outcome = Ok(());
        for ((node, _), pid) in places.into_values().flatten().zip(pids.into_iter().flatten()) {
            outcome = outcome.and(pid.or_cannot(format_args!("start {}", self.name(node))).map(|pid| {
                let state = self.state(node);
                (state.pid, state.ending, state.starts) = (Some(pid), None, state.starts + 1);
            }));
        }
        outcome
    }

    /// Waits until the nodes answer, which each does once its ports are open.
    pub(super) fn await_start(&mut self, nodes: &[Node]) -> Result<()> {
        let numbers =
            by_machine(nodes.iter().map(|&node| self.lab.node(node)).map(|it| (it.machine, it.number)));
        let tasks = numbers.into_iter().map(|(machine, numbers)| (machine, Task::AwaitStart(numbers)));
        let silent: Vec<Option<usize>> = self.sites.run(tasks)?;
        let Some(node) = silent.into_iter().find_map(|number| self.numbered(number?)) else { return Ok(()) };
        // A node closes its socket a moment before it says why.
        self.await_end(node);
        self.end_node(node, Signal::SIGKILL, "did not start")?;
        let name = self.name(node);
        let said = crate::logging::last_words(&self.dir, &name);
        Err(Error::failed(format!(
            "{name} did not start{}",
            said.map_or(String::new(), |said| format!(": {said}"))
        )))
    }

    pub(super) fn change_node(&mut self, name: &str, change: NodeChange) -> Result<()> {
        let node = names::find(&self.lab.plan.topology, name)?;
        if change != NodeChange::Remove {
            self.reach(self.lab.node(node).machine)?;
        }
        match (change, self.lab.node(node).pid) {
            (NodeChange::Start, None) => self.restart(node),
            (NodeChange::Start, Some(_)) => self.set_paused(node, false),
            (NodeChange::Pause, Some(_)) => self.set_paused(node, true),
            (NodeChange::Pause, None) => {
                Err(Error::usage(format!("{name} is not running; `node {name} start` starts it")))
            }
            (NodeChange::Stop, _) => self.end_node(node, Signal::SIGTERM, "stopped"),
            (NodeChange::Kill, _) => self.end_node(node, Signal::SIGKILL, "killed"),
            (NodeChange::Remove, _) => self.remove_node(node),
        }
    }

    /// Fails if the machine is lost.
    fn reach(&self, machine: usize) -> Result<()> {
        self.sites
            .remotes()
            .get(machine)
            .filter(|remote| remote.is_lost())
            .map_or(Ok(()), |it| Err(it.loss()))
    }

    fn restart(&mut self, node: Node) -> Result<()> {
        let sides = Side::at(&self.lab.plan.topology, node);
        self.announce_node(node, "started");
        self.start([(node, sides.as_slice())].into_iter())?;
        self.await_start(&[node])?;
        self.signal_neighbours(&[node])
    }

    fn signal(&mut self, node: Node, signal: Signal) -> Result<()> {
        let state = self.lab.node(node);
        self.sites.post::<()>([(state.machine, Task::Signal(state.number, signal as i32))]).map(drop)
    }

    fn set_paused(&mut self, node: Node, is_paused: bool) -> Result<()> {
        if std::mem::replace(&mut self.state(node).is_paused, is_paused) != is_paused {
            self.announce_node(node, if is_paused { "paused" } else { "resumed" });
        }
        self.signal(node, if is_paused { Signal::SIGSTOP } else { Signal::SIGCONT })
    }

    fn end_node(&mut self, node: Node, signal: Signal, ending: &str) -> Result<()> {
        if self.lab.node(node).pid.is_none() {
            // It may run on a machine that is lost, and then ends when that comes back.
            return self.signal(node, Signal::SIGKILL);
        }
        self.announce_node(node, ending);
        self.state(node).ending = Some(ending.to_owned());
        for signal in [signal, Signal::SIGKILL] {
            self.signal(node, signal)?;
            if self.await_end(node) {
                return Ok(());
            }
        }
        Err(Error::failed(format!("{} does not end, even when it is killed", self.name(node))))
    }

    fn await_end(&mut self, node: Node) -> bool {
        let deadline = Instant::now() + END_LIMIT;
        while self.lab.node(node).pid.is_some() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_micros(100));
            self.bury_the_dead();
        }
        self.lab.node(node).pid.is_none()
    }

    /// Notes every node that has ended, and takes the carrier from its neighbours.
    pub(super) fn bury_the_dead(&mut self) {
        let deaths = self.sites.reap();
        self.follow_machines();
        for Death(number, cause) in deaths {
            let Some(node) = self.numbered(number) else { continue };
            if self.state(node).ending.is_none() {
                tracing::warn!("{} {cause}", self.name(node));
                self.announce_node(node, &cause);
                self.state(node).ending = Some(cause);
            }
            let state = self.state(node);
            (state.pid, state.is_paused) = (None, false);
            if let Err(error) = self.signal_neighbours(&[node]) {
                tracing::warn!("{error}");
            }
        }
    }

    fn remove_node(&mut self, node: Node) -> Result<()> {
        self.end_node(node, Signal::SIGTERM, "stopped")?;
        while let Some(&cable) = Side::at(&self.lab.plan.topology, node).last() {
            self.pull(cable)?;
        }
        self.announce_node(node, "removed");
        let name = self.name(node);
        self.lab.nodes.remove(&name);
        self.lab.plan.primes.remove(&name);
        self.lab.plan.outside.retain(|outside| outside.switch != name);
        self.lab.plan.topology.remove(node);
        self.write_hosts_file()
    }

    pub(super) fn add_switch(&mut self, name: &str, ports: u8) -> Result<()> {
        let node = self.lab.plan.topology.add_switch(name, ports).map_err(Error::usage)?;
        self.lab.plan.deal_primes(&self.name(node), ports)?;
        self.enrol(node, Vec::new(), self.least_busy_machine());
        self.restart(node).inspect_err(|_| drop(self.remove_node(node)))
    }

    pub(super) fn add_host(
        &mut self,
        name: &str,
        at: &Place,
        ip: Option<Ipv4Addr>,
        kind: Option<HostKind>,
    ) -> Result<()> {
        let at = self.free_switch_port(at)?;
        let topology = &mut self.lab.plan.topology;
        let parts = topology.parts();
        let neighbour = parts[parts.part_of(at.node)].hosts.first().copied();
        let node = topology.add_host(name, ip).map_err(Error::usage)?;
        if let Node::Host(index) = node {
            topology.hosts[index].kind = kind;
            // Where there is no controller yet, the first host becomes one, as it does when a lab starts.
            topology.hosts[index].controller = neighbour.is_none();
            let own = vec![topology.hosts[index].ip];
            let group = neighbour.map_or(own, |host| self.lab.node(Node::Host(host)).group.clone());
            self.enrol(node, group, self.lab.node(at.node).machine);
        }
        let cable = Link { a: End { node, port: 1 }, b: at, settings: self.lab.plan.link };
        let added = self.write_hosts_file().and_then(|()| self.lay(cable)).and_then(|_| self.restart(node));
        added.inspect_err(|_| drop(self.remove_node(node)))
    }

    /// Pulls a running host's cable from its switch and plugs it into another.
    pub(super) fn move_host(&mut self, host: &Place, to: &Place) -> Result<()> {
        let topology = &self.lab.plan.topology;
        let mut sides = Side::at(topology, Node::Host(names::find_host(topology, &host.node)?));
        sides.retain(|side| host.port.is_none_or(|port| port == side.end(topology).port));
        let cable = match sides[..] {
            [cable] => cable,
            [] => {
                return Err(Error::usage(format!(
                    "{host} has no cable; `link {host} {to} add` gives it one"
                )));
            }
            _ => return Err(Error::usage(format!("{host} has several cables; name one as {host}:PORT"))),
        };
        let moved =
            Link { a: cable.end(topology), b: self.free_switch_port(to)?, ..topology.links[cable.link] };
        self.pull(cable)?;
        self.lay(moved).map(drop)
    }

    fn free_switch_port(&self, place: &Place) -> Result<End> {
        match self.free_end(place, None)? {
            End { node: Node::Host(_), .. } => {
                Err(Error::usage(format!("{place} is a host, and a host is cabled to a switch")))
            }
            end => Ok(end),
        }
    }
}
