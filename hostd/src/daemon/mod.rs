//! `dumbnet hostd`: one thread that joins a host's ports, agent, front end, apps and operator socket.

mod args;
mod collector;
mod jobs;
mod wiring;

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;

use crossbeam::channel::Receiver;
use dumbnet_stack::clock;
use dumbnet_stack::drops::Drops;
use dumbnet_stack::link::{self, Endpoint};
use dumbnet_stack::node::Node;
use dumbnet_stack::operator::Ticket;
use dumbnet_stack::time::{Instant, earliest};
use dumbnet_stack::wire::{Mac, Port, Transmit};
use mio::Registry;
use serde_json::{Value, json};

pub use self::args::{Args, Error};
use self::collector::Collector;
use self::jobs::Job;
use self::wiring::{Outbound, Wires};
use crate::agent::{Agent, Event};
use crate::apps::{http, iperf};
use crate::embedded::Embedded;
use crate::front::{Addresses, FrontEnd};
use crate::operator::{Iperf, Kind, Status};
use crate::relay::{OUTSIDE, Relay};
use crate::tap::Tap;

/// Runs a host until a signal ends it.
pub fn run(args: Args) -> Result<(), Error> {
    return_large_buffers();
    let mut daemon = Daemon::new(&args)?;
    daemon.http = args.serves().then(|| http::Server::new(&mut *daemon.front)).transpose()?;
    daemon.node.stop_on_signals()?;
    daemon.serve()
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

/// What a program's own thread wants of its host.
pub(crate) struct Task {
    pub(crate) deadline: Option<Instant>,
    /// Tried on each turn, until it returns true.
    pub(crate) attempt: Attempt,
}

type Attempt = Box<dyn FnMut(&mut Daemon, Instant) -> bool + Send>;

pub(crate) struct Daemon {
    name: String,
    kind: Kind,
    /// Whether the iperf3 server stays open when nobody has asked for it.
    always_serves: bool,
    addresses: Addresses,
    /// Dropped before the node, so that a TAP host's programs are gone when its operator socket is.
    pub(crate) front: Box<dyn FrontEnd>,
    relay: Option<Box<dyn Relay>>,
    /// The port that speaks ordinary Ethernet to the relay, and that the agent never sees.
    outside: Option<Port>,
    node: Node,
    pub(crate) agent: Agent,
    collector: Option<Collector>,
    http: Option<http::Server>,
    iperf: Option<iperf::Server>,
    /// The operator's requests that have yet to be answered.
    jobs: Vec<(Ticket, Job)>,
    /// Whether the last turn left work for the next.
    is_busy: bool,
    is_stopped: bool,
    tasks: Vec<Task>,
    inbox: Option<Receiver<Task>>,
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
            mtu: args.mtu,
        };
        let (name, ports) = (args.name(), config.ports);
        let cables = [args.port.as_slice(), args.outside().as_slice()].concat();
        let open = || Node::open(&cables, args.socket.as_deref()).map_err(Error::from);
        let node = match args.outside().map(|spec| spec.endpoint) {
            Some(Endpoint::Tap(device)) => link::with_ordinary_mtu(&device, open)?,
            _ => open()?,
        };
        let relay = args.relay(addresses, node.registry())?;
        let mut front: Box<dyn FrontEnd> = match args.kind {
            Kind::Stack => Box::new(Embedded::new(addresses, entropy, clock::now())),
            Kind::Tap => Box::new(Tap::new(&name, addresses, args.hosts_file.as_deref(), node.registry())?),
        };
        let iperf =
            args.serves().then(|| iperf::Server::new(Iperf::DEFAULT_PORT, &mut *front)).transpose()?;

        let collector = config.settings.collector();
        let collector = collector.map(|at| Collector::open(at, addresses, &mut *front)).transpose()?;

        let now = clock::now();
        let agent = Agent::new(config, now);
        let mut daemon = Daemon {
            name,
            kind: args.kind,
            always_serves: args.serves(),
            addresses,
            front,
            relay,
            outside: args.outside().map(|spec| spec.port),
            node,
            agent,
            collector,
            http: None,
            iperf,
            jobs: Vec::new(),
            is_busy: true,
            is_stopped: false,
            tasks: Vec::new(),
            inbox: None,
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

    /// A host for a program's own threads, which leaves them port 80 and the process's signals.
    pub(crate) fn for_program(args: &Args, inbox: Receiver<Task>) -> Result<Daemon, Error> {
        if args.kind != Kind::Stack {
            return Err(Error::Usage("a program's own host is an embedded one; leave out --kind".into()));
        }
        Ok(Daemon { inbox: Some(inbox), ..Daemon::new(args)? })
    }

    pub(crate) fn registry(&self) -> &Registry {
        self.node.registry()
    }

    pub(crate) fn serve(mut self) -> Result<(), Error> {
        while !self.is_stopped && !self.node.is_stopping() {
            self.turn()?;
        }
        self.node.links.flush();
        Ok(())
    }

    pub(crate) fn stop(&mut self) {
        self.is_stopped = true;
    }

    pub(crate) fn resolve(&mut self, now: Instant, ip: IpAddr) -> Option<Mac> {
        let (agent, mut wires) = self.agent(now);
        agent.resolve(now, ip, &mut wires)
    }

    pub(crate) fn fetch_whole_view(&mut self, now: Instant) {
        let (agent, mut wires) = self.agent(now);
        agent.fetch_whole_view(now, &mut wires);
    }

    fn agent(&mut self, now: Instant) -> (&mut Agent, Wires<'_>) {
        let (links, front, relay) = (&mut self.node.links, Some(&mut *self.front as _), self.relay.as_mut());
        (&mut self.agent, Wires { now, links, front, relay })
    }

    /// Sleeps until there is work, and does one batch of each kind, in the order in which it flows.
    fn turn(&mut self) -> Result<(), Error> {
        let now = self.node.wait(self.deadline())?;
        self.node.links.receive(|port, frame, links| match self.relay.as_mut() {
            Some(relay) if self.outside == Some(port) => relay.take_outside(frame),
            relay => self.agent.receive(
                now,
                port,
                frame,
                &mut Wires { now, links, front: Some(&mut *self.front), relay },
            ),
        });
        self.front.flush(now);

        while let Some(request) =
            self.node.next_request(|| counters(&self.agent, &*self.front, self.relay.as_deref()))
        {
            self.take_request(now, &request);
        }
        self.follow_ports(now);
        if self.agent.deadline().is_some_and(|deadline| deadline <= now) {
            let (agent, mut wires) = self.agent(now);
            agent.tick(now, &mut wires);
            self.front.flush(now);
        }

        self.run_servers(now);
        self.run_jobs(now);
        self.run_tasks(now);
        self.send(now);
        self.is_busy = self.handle_events(now) && !(self.jobs.is_empty() && self.tasks.is_empty());
        Ok(())
    }

    fn run_tasks(&mut self, now: Instant) {
        let Some(inbox) = &self.inbox else { return };
        let mut tasks = std::mem::take(&mut self.tasks);
        tasks.extend(inbox.try_iter());
        tasks.retain_mut(|task| !(task.attempt)(self, now));
        self.tasks = tasks;
    }

    fn send(&mut self, now: Instant) {
        self.front.notice(self.node.ready());
        let links = &mut self.node.links;
        self.front.poll(now, &mut Outbound::new(now, &mut self.agent, links, self.relay.as_mut()));
        if let Some(relay) = &mut self.relay {
            relay.poll(now, &mut Outbound::new(now, &mut self.agent, links, None), &mut *self.front);
            relay.outside().drain(|frame| links.transmit(OUTSIDE, &[frame]));
        }
        while let Some((collector, (to, datagram))) = self.collector.as_ref().zip(self.agent.poll_sflow()) {
            collector.send(&datagram, to, &mut *self.front);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let parts = [
            self.is_busy.then_some(Instant::ZERO),
            self.agent.deadline(),
            self.front.deadline(),
            self.relay.as_ref().and_then(|relay| relay.deadline()),
            earliest(self.tasks.iter().map(|task| task.deadline)),
            self.http.as_ref().and_then(http::Server::deadline),
            self.iperf.as_ref().and_then(iperf::Server::deadline),
        ];
        earliest(parts.into_iter().chain(self.jobs.iter().map(|(_, job)| job.deadline())))
    }

    fn follow_ports(&mut self, now: Instant) {
        while let Some(state) = self.node.links.next_change() {
            if self.outside == Some(state.port) {
                continue;
            }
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
            let counters = counters(&self.agent, &*self.front, self.relay.as_deref());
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
                Event::Resolved { ip, mac } => self.resolved(now, ip, Some(mac)),
                Event::Unknown { ip } => self.resolved(now, ip, None),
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

    fn resolved(&mut self, now: Instant, ip: IpAddr, mac: Option<Mac>) {
        self.front.resolved(ip, mac);
        self.relay.iter_mut().for_each(|relay| relay.resolved(now, ip, mac));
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

/// The agent's counters, with the front end's and the relay's drops among its own.
fn counters(agent: &Agent, front: &dyn FrontEnd, relay: Option<&dyn Relay>) -> Value {
    let mut counters = json!(agent.counters());
    if let Some(relay) = relay {
        counters["forwarded"] = relay.forwarded().into();
    }
    for (reason, frames) in
        relay.map(Relay::drops).into_iter().chain([front.drops()]).flat_map(Drops::by_name)
    {
        let so_far = counters["drops"][&reason].as_u64().unwrap_or(0);
        counters["drops"][reason] = (so_far + frames).into();
    }
    counters
}
