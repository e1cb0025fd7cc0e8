//! Starting, ending, adding and moving nodes.

use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixListener;
use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::time::{Duration, Instant};

use dumbnet_stack::operator::{self, Client};
use dumbnet_stack::{link, node};
use dumbnet_topologies::{End, HostKind, Link, Node};
use nix::errno::Errno;
use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;
use serde::de::IgnoredAny;

use super::cables::outside_spec;
use super::fabric::Fabric;
use super::protocol::{Event, NodeChange, NodeState};
use super::spawner::Launch;
use crate::error::{Error, OrFail, Result};
use crate::names::{self, Place, Side};

/// How long a node may take to open its ports, on a machine that is busy starting thousands.
const START_LIMIT: Duration = Duration::from_secs(60);
/// How long a node may take to end.
const END_LIMIT: Duration = Duration::from_secs(5);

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

    fn state(&mut self, node: Node) -> &mut NodeState {
        self.lab.nodes.get_mut(self.lab.plan.topology.name(node)).expect("every node is enrolled")
    }

    fn announce_node(&mut self, node: Node, change: &str) {
        self.announce(Event::Node { name: self.name(node), change: change.to_owned() });
    }

    /// Starts each node with the cables at its sides, without waiting for it.
    pub(super) fn start<'a>(&mut self, nodes: impl Iterator<Item = (Node, &'a [Side])>) -> Result<()> {
        let (mut commands, mut listeners) = (Vec::new(), Vec::new());
        for (node, sides) in nodes {
            let listener =
                operator::listen(self.dir.node_socket(self.lab.node(node).number)).map_err(Error::failed)?;
            commands.push(self.full_command(node, sides, &listener)?);
            listeners.push((node, listener));
        }
        let mut outcome = Ok(());
        for ((node, _listener), pid) in listeners.into_iter().zip(self.spawner.spawn(commands)) {
            let started = pid.or_cannot(format_args!("start {}", self.name(node))).and_then(|pid| {
                let state = self.state(node);
                (state.pid, state.ending, state.starts) = (Some(pid.as_raw()), None, state.starts + 1);
                let number = state.number;
                self.lines
                    .insert(number, Client::connect(self.dir.node_socket(number)).map_err(Error::failed)?);
                Ok(())
            });
            outcome = outcome.and(started);
        }
        outcome
    }

    fn full_command(&self, node: Node, sides: &[Side], listener: &UnixListener) -> Result<Launch> {
        let mut command = self.command_for(node);
        command.args(["--socket", &format!("fd:{}", listener.as_raw_fd())]);
        for &side in sides {
            command.args(["--port", &self.spec(side)?.to_string()]);
        }
        if let Some(roles) = self.lab.plan.roles.get(&self.name(node)) {
            command = roles.in_place_of(command);
        }
        link::bequeath(listener.as_fd(), &mut command);
        let mut descriptors = vec![listener.as_raw_fd()];
        for &side in sides {
            let end = &self.ends[side.link][side.near];
            end.bequeath(&mut command);
            descriptors.extend(end.descriptors().iter().map(AsRawFd::as_raw_fd));
        }
        let name = self.name(node);
        for outside in self.lab.plan.outside.iter().filter(|outside| outside.switch == name) {
            command.args(["--port", &outside_spec(outside)?.to_string()]);
        }
        // A group of its own lets a signal reach whatever the node itself has started.
        command.process_group(0).stdin(Stdio::null()).stdout(std::io::stderr());
        Ok(Launch { command, descriptors })
    }

    /// Waits until a node answers, which it does once its ports are open.
    pub(super) fn await_start(&mut self, node: Node) -> Result<()> {
        let answer = self.lines.get_mut(&self.lab.node(node).number).map(|line| {
            line.set_timeout(Some(START_LIMIT));
            line.call::<IgnoredAny>(&node::Command::Counters)
        });
        if let Some(Ok(_)) = answer {
            return Ok(());
        }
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
        match (change, self.lab.node(node).pid.map(Pid::from_raw)) {
            (NodeChange::Start, None) => self.restart(node),
            (NodeChange::Start, Some(pid)) => self.set_paused(node, pid, false),
            (NodeChange::Pause, Some(pid)) => self.set_paused(node, pid, true),
            (NodeChange::Pause, None) => {
                Err(Error::usage(format!("{name} is not running; `node {name} start` starts it")))
            }
            (NodeChange::Stop, _) => self.end_node(node, Signal::SIGTERM, "stopped"),
            (NodeChange::Kill, _) => self.end_node(node, Signal::SIGKILL, "killed"),
            (NodeChange::Remove, _) => self.remove_node(node),
        }
    }

    fn restart(&mut self, node: Node) -> Result<()> {
        let sides = Side::at(&self.lab.plan.topology, node);
        for side in &sides {
            self.ends[side.link][side.near].drain().or_cannot("empty a cable")?;
        }
        self.announce_node(node, "started");
        self.start([(node, sides.as_slice())].into_iter())?;
        self.await_start(node)?;
        self.signal_neighbours(node)
    }

    fn set_paused(&mut self, node: Node, pid: Pid, is_paused: bool) -> Result<()> {
        if std::mem::replace(&mut self.state(node).is_paused, is_paused) != is_paused {
            self.announce_node(node, if is_paused { "paused" } else { "resumed" });
        }
        killpg(pid, if is_paused { Signal::SIGSTOP } else { Signal::SIGCONT }).or_cannot("signal the node")
    }

    fn end_node(&mut self, node: Node, signal: Signal, ending: &str) -> Result<()> {
        let Some(pid) = self.lab.node(node).pid.map(Pid::from_raw) else { return Ok(()) };
        self.announce_node(node, ending);
        self.state(node).ending = Some(ending.to_owned());
        for signal in [signal, Signal::SIGKILL] {
            killpg(pid, signal).and_then(|()| killpg(pid, Signal::SIGCONT)).or_cannot("signal the node")?;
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

    /// Reaps every child that has ended, and takes the carrier from its neighbours.
    pub(super) fn bury_the_dead(&mut self) {
        loop {
            let (pid, cause) = match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::Exited(pid, status)) => (pid, format!("exited with status {status}")),
                Ok(WaitStatus::Signaled(pid, signal, _)) => (pid, format!("died of {signal}")),
                _ => return,
            };
            let found =
                self.lab.plan.topology.nodes().find(|&node| self.lab.node(node).pid == Some(pid.as_raw()));
            let Some(node) = found else { continue };
            if self.state(node).ending.is_none() {
                tracing::warn!("{} {cause}", self.name(node));
                self.announce_node(node, &cause);
                self.state(node).ending = Some(cause);
            }
            let state = self.state(node);
            (state.pid, state.is_paused) = (None, false);
            let number = state.number;
            self.lines.remove(&number);
            let _ = std::fs::remove_file(self.dir.node_socket(number));
            if let Err(error) = self.signal_neighbours(node) {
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
        self.enrol(node, Vec::new());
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
            self.enrol(node, neighbour.map_or(own, |host| self.lab.node(Node::Host(host)).group.clone()));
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

/// Ends every node, and waits for all that they leave behind.
impl Drop for Fabric {
    fn drop(&mut self) {
        let groups: Vec<Pid> =
            self.lab.nodes.values().filter_map(|state| state.pid).map(Pid::from_raw).collect();
        for group in groups {
            let _ = killpg(group, Signal::SIGKILL);
        }
        let mut last_death = Instant::now();
        while last_death.elapsed() < END_LIMIT {
            match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::StillAlive) => std::thread::sleep(Duration::from_micros(500)),
                Err(Errno::ECHILD) => return,
                _ => last_death = Instant::now(),
            }
        }
    }
}
