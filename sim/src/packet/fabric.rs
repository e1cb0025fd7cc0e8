//! A whole fabric in one thread: its nodes, and the loop that hands each its next frame or timer.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use dumbnet_hostd::agent::{self, Agent, Delivery, Event, Io, Method, Settings};
use dumbnet_stack::time::{Duration, Instant, earliest};
use dumbnet_stack::wire::{Alarm, Port, SwitchId, Transmit};
use dumbnet_switchd::{self as switchd, Datapath, Switch};
use dumbnet_topologies::{Node, Parts, Topology};

use super::Options;
use super::cables::{Cables, Noise};
use super::traffic::Traffic;
use crate::launch::{agent_config, shaping};
use crate::primes;

enum Machine {
    Switch(switchd::Config, Option<Box<Switch>>),
    Host(Box<agent::Config>, Option<Box<Agent>>),
}

/// A simulated fabric. Hosts, switches and cables have the indices that they have in its topology.
pub struct Fabric {
    pub(super) topology: Topology,
    pub(super) parts: Parts,
    pub(super) cables: Cables,
    pub(super) traffic: Traffic,
    settings: Settings,
    /// The switches, then the hosts.
    machines: Vec<Machine>,
    timers: BinaryHeap<Reverse<(Instant, usize)>>,
    /// The earliest entry of each node in `timers`.
    wake_at: Vec<Option<Instant>>,
    events: Vec<(Instant, usize, Event)>,
    now: Instant,
    digest: u64,
}

/// One node's surroundings for the length of a call.
pub struct Ports<'a> {
    now: Instant,
    node: usize,
    cables: &'a mut Cables,
    delivered: Vec<Vec<u8>>,
}

impl Transmit for Ports<'_> {
    fn transmit(&mut self, port: Port, parts: &[&[u8]]) {
        self.cables.send(self.now, self.node, port, parts);
    }
}

impl Io for Ports<'_> {
    fn deliver(&mut self, delivery: Delivery<'_>) {
        self.delivered.push(delivery.payload.to_vec());
    }
}

impl Fabric {
    /// Cables `topology` and starts all its nodes, at time zero.
    pub fn new(topology: &Topology, options: &Options) -> Fabric {
        let nodes = topology.switches.len() + topology.hosts.len();
        let mut fabric = Fabric {
            topology: topology.clone(),
            parts: topology.parts(),
            cables: Cables::new(nodes, options.seed),
            traffic: Traffic::default(),
            settings: options.settings.clone(),
            machines: Vec::new(),
            timers: BinaryHeap::new(),
            wake_at: vec![None; nodes],
            events: Vec::new(),
            now: Instant::ZERO,
            digest: options.seed,
        };
        for link in &topology.links {
            let ends = [link.a, link.b]
                .map(|end| (fabric.index(end.node), Port::new(end.port).unwrap_or(Port::MAX)));
            let cable = fabric.cables.lay(ends, shaping(&link.settings));
            fabric.cables.all[cable].carrier = true;
        }
        for (switch, primes) in topology.switches.iter().zip(primes(topology, &options.settings)) {
            let id = SwitchId::new(switch.id).unwrap_or(SwitchId::from_bytes([0xff; 6]));
            let alarm_hops = options.alarm_hops.unwrap_or(Alarm::DEFAULT_HOPS);
            let config = switchd::Config { primes, alarm_hops, ..switchd::Config::new(id, switch.ports) };
            fabric.machines.push(Machine::Switch(config, None));
        }
        for host in 0..topology.hosts.len() {
            let part = &fabric.parts[fabric.parts.part_of(Node::Host(host))];
            let ports = fabric.cables.last_port(fabric.index(Node::Host(host)));
            let mut config = agent_config(topology, part, host, ports, &options.settings);
            config.seed = options.seed;
            fabric.machines.push(Machine::Host(Box::new(config), None));
        }
        (0..nodes).for_each(|node| fabric.boot(node));
        fabric
    }

    /// The virtual time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// A hash of every frame and timer so far.
    pub fn digest(&self) -> u64 {
        self.digest
    }

    /// The frames that have gone onto a cable.
    pub fn frames(&self) -> u64 {
        self.cables.frames
    }

    /// Troubles every cable from now on.
    pub fn set_noise(&mut self, noise: Noise) {
        self.cables.noise = noise;
    }

    /// Shows `tamper` each frame that goes onto a cable. It may change it, or lose it by returning false.
    pub fn set_tamper(&mut self, tamper: impl FnMut(&mut Vec<u8>) -> bool + 'static) {
        self.cables.tamper = Some(Box::new(tamper));
    }

    /// The agents' events since the last call, each with its host.
    pub fn take_events(&mut self) -> Vec<(Instant, usize, Event)> {
        std::mem::take(&mut self.events)
    }

    /// The agent of `host`, unless it is dead.
    pub fn agent(&self, host: usize) -> Option<&Agent> {
        match &self.machines[self.index(Node::Host(host))] {
            Machine::Host(_, agent) => agent.as_deref(),
            Machine::Switch(..) => None,
        }
    }

    /// Each living host and its agent.
    pub fn agents(&self) -> impl Iterator<Item = (usize, &Agent)> {
        (0..self.topology.hosts.len()).filter_map(|host| Some((host, self.agent(host)?)))
    }

    /// Lends `act` the agent of `host`, unless it is dead.
    pub fn with_agent<T>(
        &mut self,
        host: usize,
        act: impl FnOnce(&mut Agent, Instant, &mut Ports<'_>) -> T,
    ) -> Option<T> {
        let node = self.index(Node::Host(host));
        let Machine::Host(_, Some(agent)) = &mut self.machines[node] else { return None };
        let mut ports = Ports { now: self.now, node, cables: &mut self.cables, delivered: Vec::new() };
        let result = act(agent, self.now, &mut ports);
        let (delivered, deadline) = (ports.delivered, agent.deadline());
        self.events.extend(std::iter::from_fn(|| agent.poll_event()).map(|(at, event)| (at, host, event)));
        self.set_timer(node, deadline);
        delivered.into_iter().for_each(|packet| self.deliver(host, &packet));
        Some(result)
    }

    /// Starts `host` again with a changed configuration.
    pub fn reconfigure(&mut self, host: usize, change: impl FnOnce(&mut agent::Config)) {
        let node = self.index(Node::Host(host));
        if let Machine::Host(config, _) = &mut self.machines[node] {
            change(config);
            self.boot(node);
        }
    }

    /// Runs for `duration` of virtual time.
    pub fn run_for(&mut self, duration: Duration) {
        let end = self.now + duration;
        loop {
            let timer = self.timers.peek().map(|&Reverse((at, _))| at);
            let frame = self.cables.deadline();
            let Some(next) = earliest([timer, frame]).filter(|&next| next <= end) else { break };
            self.now = self.now.max(next);
            // As in the daemons, frames that have arrived go before timers.
            if frame.is_some_and(|at| at <= self.now) { self.next_frame() } else { self.next_timer() }
        }
        self.now = end;
    }

    /// Runs until `done`, which is asked at growing intervals. Returns false if `limit` came first.
    pub fn run_until(&mut self, limit: Duration, mut done: impl FnMut(&mut Fabric) -> bool) -> bool {
        let start = self.now;
        while !done(self) {
            if self.now - start >= limit {
                return false;
            }
            self.run_for(((self.now - start) / 64).max(Duration::from_micros(250)));
        }
        true
    }

    fn next_frame(&mut self) {
        let Some(arrival) = self.cables.step(self.now) else { return };
        self.hash(arrival.node, &arrival.frame);
        self.hand(arrival.node, arrival.port, &arrival.frame);
        self.cables.recycle(arrival.frame);
    }

    /// Hands a node a frame as if it had come in by `port`.
    pub(super) fn hand(&mut self, node: usize, port: Port, frame: &[u8]) {
        match self.node(node) {
            Node::Switch(_) => {
                self.with_switch(node, |switch, now, out| switch.receive(now, port, frame, out))
            }
            Node::Host(host) => {
                _ = self.with_agent(host, |agent, now, io| agent.receive(now, port, frame, io))
            }
        }
    }

    fn next_timer(&mut self) {
        let Some(Reverse((at, node))) = self.timers.pop() else { return };
        if self.wake_at[node].take_if(|due| *due == at).is_none() {
            return;
        }
        self.hash(node, &[]);
        match self.node(node) {
            Node::Switch(_) => self.with_switch(node, |switch, now, out| switch.tick(now, out)),
            Node::Host(host) => _ = self.with_agent(host, |agent, now, io| agent.tick(now, io)),
        }
        // A node that asks again for the same instant would stop the clock.
        if self.wake_at[node].take_if(|due| *due <= self.now).is_some() {
            self.set_timer(node, Some(self.now + Duration::from_micros(1)));
        }
    }

    fn with_switch(&mut self, node: usize, act: impl FnOnce(&mut Switch, Instant, &mut Ports<'_>)) {
        if let Machine::Switch(_, Some(switch)) = &mut self.machines[node] {
            act(
                switch,
                self.now,
                &mut Ports { now: self.now, node, cables: &mut self.cables, delivered: Vec::new() },
            );
            let deadline = switch.deadline();
            self.set_timer(node, deadline);
        }
    }

    fn set_timer(&mut self, node: usize, deadline: Option<Instant>) {
        if let Some(at) = deadline.filter(|&at| self.wake_at[node].is_none_or(|due| at < due)) {
            self.wake_at[node] = Some(at);
            self.timers.push(Reverse((at, node)));
        }
    }

    fn hash(&mut self, node: usize, frame: &[u8]) {
        let (words, rest) = frame.as_chunks();
        let words =
            words.iter().map(|&word| u64::from_le_bytes(word)).chain(rest.iter().map(|&byte| byte.into()));
        let event = words.fold(self.now.as_nanos() ^ (node as u64) << 48, |sum, word| {
            sum.rotate_left(7).wrapping_add(word)
        });
        self.digest = (self.digest.rotate_left(23) ^ event).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    }

    pub(super) fn method(&self) -> Method {
        self.settings.discovery()
    }

    /// The highest port that discovery would find a cable on.
    pub(super) fn max_ports(&self) -> u8 {
        if self.method() == Method::Paper { self.settings.max_ports() } else { Port::MAX.get() }
    }

    pub(super) fn index(&self, node: Node) -> usize {
        match node {
            Node::Switch(switch) => switch,
            Node::Host(host) => self.topology.switches.len() + host,
        }
    }

    pub(super) fn node(&self, index: usize) -> Node {
        index.checked_sub(self.topology.switches.len()).map_or(Node::Switch(index), Node::Host)
    }

    pub(super) fn is_alive(&self, node: usize) -> bool {
        matches!(self.machines[node], Machine::Switch(_, Some(_)) | Machine::Host(_, Some(_)))
    }

    /// Starts a node afresh, with the cables that have carrier.
    pub(super) fn boot(&mut self, node: usize) {
        match &mut self.machines[node] {
            Machine::Switch(config, running) => {
                config.ports = config.ports.max(self.cables.last_port(node));
                let switch = running.insert(Box::new(Switch::new(*config)));
                for lane in self.cables.lanes_of(node).filter(|lane| self.cables.all[lane / 2].carrier) {
                    let side = &self.cables.all[lane / 2].sides[lane % 2];
                    switch.plug(side.port, side.shaping.speed_kbps());
                }
            }
            Machine::Host(config, running) => {
                *running = Some(Box::new(Agent::new((**config).clone(), self.now)))
            }
        }
        self.set_timer(node, Some(self.now));
    }

    pub(super) fn halt(&mut self, node: usize) {
        match &mut self.machines[node] {
            Machine::Switch(_, running) => *running = None,
            Machine::Host(_, running) => *running = None,
        }
    }

    /// Works out a cable's carrier, and tells its two ends if that has changed.
    pub(super) fn sense_carrier(&mut self, cable: usize) {
        let ends = self.cables.all[cable]
            .sides
            .each_ref()
            .map(|side| (side.node, side.port, side.shaping.speed_kbps()));
        let up = self.cables.all[cable].cuts == 0 && ends.iter().all(|&(node, ..)| self.is_alive(node));
        if std::mem::replace(&mut self.cables.all[cable].carrier, up) == up {
            return;
        }
        for (node, port, speed_kbps) in ends {
            match self.node(node) {
                Node::Switch(_) => self.with_switch(node, |switch, now, out| {
                    switch.set_carrier(now, port, up, out);
                    switch.set_speed(port, speed_kbps);
                }),
                Node::Host(host) => {
                    _ = self.with_agent(host, |agent, now, io| agent.set_carrier(now, port, up, io))
                }
            }
        }
    }
}
