//! `dumbnet hostd`: one thread that joins a host's ports, agent, front end, apps and operator socket.

mod args;
mod jobs;
mod wiring;

use std::hash::{BuildHasher, RandomState};

use dumbnet_stack::clock;
use dumbnet_stack::node::Node;
use dumbnet_stack::operator::Ticket;
use dumbnet_stack::time::{Instant, earliest};
use dumbnet_stack::wire::Port;
use serde_json::{Value, json};

pub use self::args::{Args, Error};
use self::jobs::Job;
use self::wiring::{Outbound, Wires};
use crate::agent::{Agent, Event};
use crate::apps::{http, iperf};
use crate::embedded::Embedded;
use crate::front::{Addresses, FrontEnd};
use crate::operator::{Iperf, Kind, Status};
use crate::tap::Tap;

/// Runs a host until a signal ends it.
pub fn run(args: Args) -> Result<(), Error> {
    return_large_buffers();
    let mut daemon = Daemon::new(&args)?;
    daemon.node.stop_on_signals()?;
    while !daemon.node.is_stopping() {
        daemon.turn()?;
    }
    Ok(())
}

/// glibc maps large blocks afresh, so that they cost nothing until they are written and nothing once they
/// are freed. But unless the threshold is set, it stops doing so when it has seen one freed.
#[allow(unsafe_code, reason = "tunes the allocator")]
fn return_large_buffers() {
    #[cfg(target_env = "gnu")]
    // SAFETY: `mallopt` has no preconditions.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 64 << 10);
    }
}

struct Daemon {
    name: String,
    kind: Kind,
    addresses: Addresses,
    /// Dropped before the node, so that a TAP host's programs are gone when its operator socket is.
    front: Box<dyn FrontEnd>,
    node: Node,
    agent: Agent,
    http: Option<http::Server>,
    iperf: Option<iperf::Server>,
    /// The operator's requests that have yet to be answered.
    jobs: Vec<(Ticket, Job)>,
    /// Whether the last turn left work for the next.
    is_busy: bool,
}

impl Daemon {
    fn new(args: &Args) -> Result<Daemon, Error> {
        let entropy = RandomState::new().hash_one(0);
        let config = args.config(entropy)?;
        let addresses = Addresses {
            mac: config.mac,
            ipv4: config.ip,
            prefix_len: config.prefix_len,
            gateway: config.gateway,
        };
        let (name, ports) = (args.name(), config.ports);
        let node = Node::open(&args.port, args.socket.as_deref())?;
        let mut front: Box<dyn FrontEnd> = match args.kind {
            Kind::Stack => Box::new(Embedded::new(addresses, entropy, clock::now())),
            Kind::Tap => Box::new(Tap::new(&name, addresses, args.hosts_file.as_deref(), node.registry())?),
        };
        // In a TAP host these ports are its user's.
        let serves = args.kind == Kind::Stack;
        let http = serves.then(|| http::Server::new(&mut *front)).transpose()?;
        let iperf = serves.then(|| iperf::Server::new(Iperf::DEFAULT_PORT, &mut *front)).transpose()?;

        let now = clock::now();
        let agent = Agent::new(config, now);
        let mut daemon = Daemon {
            name,
            kind: args.kind,
            addresses,
            front,
            node,
            agent,
            http,
            iperf,
            jobs: Vec::new(),
            is_busy: true,
        };
        for port in Port::up_to(ports) {
            if !daemon.node.links.states().any(|state| state.port == port && state.carrier) {
                let (agent, mut wires) = daemon.agent(now);
                agent.set_carrier(now, port, false, &mut wires);
            }
        }
        daemon.report_speed();
        Ok(daemon)
    }

    fn agent(&mut self, now: Instant) -> (&mut Agent, Wires<'_>) {
        (&mut self.agent, Wires { now, links: &mut self.node.links, front: Some(&mut *self.front) })
    }

    /// Sleeps until there is work, and does one batch of each kind, in the order in which it flows.
    fn turn(&mut self) -> Result<(), Error> {
        let now = self.node.wait(self.deadline())?;
        self.node.links.receive(|port, frame, links| {
            self.agent.receive(now, port, frame, &mut Wires { now, links, front: Some(&mut *self.front) });
        });
        self.front.flush(now);

        while let Some(request) = self.node.next_request(|| counters(&self.agent, &*self.front)) {
            self.take_request(now, &request);
        }
        self.follow_ports(now);
        if self.agent.deadline().is_some_and(|deadline| deadline <= now) {
            let (agent, mut wires) = self.agent(now);
            agent.tick(now, &mut wires);
        }

        self.run_servers(now);
        self.run_jobs(now);
        let ready = self.node.ready().to_vec();
        self.front.poll(now, &ready, &mut Outbound::new(now, &mut self.agent, &mut self.node.links));
        self.is_busy = self.handle_events(now) && !self.jobs.is_empty();
        Ok(())
    }

    fn deadline(&self) -> Option<Instant> {
        let parts = [
            self.is_busy.then_some(Instant::ZERO),
            self.agent.deadline(),
            self.front.deadline(),
            self.http.as_ref().and_then(http::Server::deadline),
            self.iperf.as_ref().and_then(iperf::Server::deadline),
        ];
        earliest(parts.into_iter().chain(self.jobs.iter().map(|(_, job)| job.deadline())))
    }

    fn follow_ports(&mut self, now: Instant) {
        while let Some(state) = self.node.links.next_change() {
            let (agent, mut wires) = self.agent(now);
            agent.set_carrier(now, state.port, state.carrier, &mut wires);
            self.report_speed();
        }
    }

    fn report_speed(&mut self) {
        let speeds =
            self.node.links.states().map(|state| Some(u64::from(state.speed_kbps)).filter(|&kbps| kbps > 0));
        self.front.set_speed(speeds.sum::<Option<u64>>().unwrap_or(0));
    }

    fn run_servers(&mut self, now: Instant) {
        if self.http.as_mut().is_some_and(|http| http.read_requests(now, &mut *self.front)) {
            let Status { name, ip, mac, ready, leader, .. } = self.status();
            let counters = counters(&self.agent, &*self.front);
            let page = json!({"name": name, "ip": ip, "mac": mac, "ready": ready, "leader": leader, "counters": counters});
            self.http.iter_mut().for_each(|http| http.respond(now, &mut *self.front, &page));
        }
        self.iperf.iter_mut().for_each(|iperf| iperf.poll(now, &mut *self.front));
    }

    /// Returns whether there were any.
    fn handle_events(&mut self, now: Instant) -> bool {
        let mut any = false;
        while let Some((time, event)) = self.agent.poll_event() {
            any = true;
            match event {
                Event::Resolved { ip, mac } => self.front.resolved(ip, Some(mac)),
                Event::Unknown { ip } => self.front.resolved(ip, None),
                Event::Traced { .. } => {}
                _ => {
                    // The other hosts hear first, and the operator afterwards.
                    self.node.links.flush();
                    self.node.operator.publish(time, &event);
                }
            }
            self.tell_jobs(now, &event);
        }
        any
    }

    fn status(&self) -> Status {
        let agent = self.agent.status();
        Status {
            name: self.name.clone(),
            kind: self.kind,
            ip: self.addresses.ipv4,
            mac: self.addresses.mac,
            ready: agent.ready,
            leader: agent.leader,
            namespace_pid: self.front.namespace_pid(),
            agent: json!(agent),
        }
    }
}

/// The agent's counters, with the front end's drops among its own.
fn counters(agent: &Agent, front: &dyn FrontEnd) -> Value {
    let mut counters = json!(agent.counters());
    for (reason, frames) in front.drops().by_name() {
        let so_far = counters["drops"][&reason].as_u64().unwrap_or(0);
        counters["drops"][reason] = (so_far + frames).into();
    }
    counters
}
