//! The host agent (DumbNet 5.2), which does all that a switch does not.
//!
//! It fetches path graphs into its TopoCache, keeps the best paths in its PathTable, chooses one for
//! each packet, and floods failures. It does no I/O and reads no clock: frames, packets and the time
//! go in, and frames, packets and the next deadline come out.

mod config;
mod congestion;
mod deliver;
mod destination;
mod elephants;
mod encoding;
mod fetch;
mod flood;
mod flows;
#[doc(hidden)]
pub mod fluid;
mod liveness;
mod lookup;
mod meter;
mod packet;
mod path_table;
mod receive;
mod reorder;
mod report;
mod route;
pub mod routing;
mod send;
mod settings;
mod shortcut;
mod statistics;
mod steer;
mod topo_cache;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

pub use dumbnet_ctrl::{Blueprint, Discovered, FarEnd, Method, Mismatch};
use dumbnet_ctrl::{Budget, Controller, Envelope, Notice, Outbox, Parts, Seeker};
use dumbnet_stack::time::{Instant, earliest};
use dumbnet_stack::wire::fabric::{Change, Host, Identity, Link};
use dumbnet_stack::wire::message::{Peer, Version};
use dumbnet_stack::wire::{Mac, Port, Priority, Transmit};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashMap;

pub use self::config::{Config, ipv6_of, link_local_of};
use self::congestion::Gauges;
use self::destination::Planner;
use self::elephants::Herd;
pub use self::encoding::Encoding;
use self::flood::Flood;
use self::flows::Flows;
use self::lookup::Lookups;
use self::path_table::PathTable;
use self::reorder::Reorder;
use self::report::Journal;
pub use self::report::{Counters, DropReason, Event, FlowReport, PathReport, Status};
use self::routing::{FlowKey, Needs, Routing, Topology};
pub use self::settings::{SettingError, Settings};
use self::statistics::Statistics;
#[doc(hidden)]
pub use self::statistics::{Counter, TopK};
use self::topo_cache::TopoCache;

/// How many other hosts' searches for a controller one host passes on.
const RELAYS_PER_SECOND: u32 = 50;

/// An agent's surroundings: its ports, and the host that it serves.
pub trait Io: Transmit {
    /// Hands the host a packet or frame that has arrived for it.
    fn deliver(&mut self, delivery: Delivery<'_>);
}

/// What arrived for a host, as an ordinary Ethernet would have brought it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery<'a> {
    /// The sending host.
    pub source: Mac,
    /// This host, or a group.
    pub destination: Mac,
    /// What the payload is.
    pub ethertype: u16,
    /// An IP packet without padding, or the payload of another EtherType.
    pub payload: &'a [u8],
}

/// One host's agent, with its controller if it has that role.
pub struct Agent {
    config: Config,
    me: Identity,
    rng: Pcg64Mcg,
    journal: Journal,
    controller: Option<Box<Controller>>,
    seeker: Option<Seeker>,
    /// The digest of the welcome that it holds, or 0.
    welcome: u32,
    controllers: Vec<Peer>,
    controller_turn: usize,
    leader: Option<(Ipv4Addr, Mac)>,
    version: Option<Version>,
    cache: TopoCache,
    table: PathTable,
    planner: Planner,
    flows: Flows,
    routing: Box<dyn Routing>,
    needs: Needs,
    gauges: Gauges,
    reorder: Reorder,
    statistics: Statistics,
    herd: Herd,
    /// Where the hosts of other subnets are, as the router has said.
    shortcuts: FxHashMap<Ipv4Addr, Host>,
    last_arrival: Option<(Instant, FlowKey)>,
    lookups: Lookups,
    parts: Parts,
    flood: Flood,
    broadcasts: u32,
    relays: Budget,
    scratch: Vec<u8>,
}

impl Agent {
    /// An agent that knows nothing of the fabric yet.
    pub fn new(mut config: Config, now: Instant) -> Agent {
        let (me, settings) = (config.identity(), &config.settings);
        let mut rng = config.rng();
        let envelope = Envelope {
            source: me.mac,
            mpls: settings.encoding.controls_by_mpls(),
            priority: settings.priority.then_some(Priority::CONTROL),
        };
        let controller = config.controller.then(|| dumbnet_ctrl::Config {
            identity: me,
            ports: config.ports,
            group: config.controllers.clone(),
            method: settings.discovery,
            max_ports: settings.max_ports,
            blueprint: config.blueprint.take(),
            monitor_budget: settings.monitor_budget,
            search_arity: settings.search_arity,
            limits: settings.limits.clone(),
            seed: rng.next_u64(),
        });
        let routing = settings.policy.build(settings);
        let mut agent = Agent {
            me,
            journal: Journal::default(),
            controller: controller.map(|config| Box::new(Controller::new(now, config))),
            seeker: None,
            welcome: 0,
            controllers: Vec::new(),
            controller_turn: 0,
            leader: None,
            version: None,
            cache: TopoCache::new(me.network, settings.limits.clone()),
            table: PathTable::default(),
            planner: Planner { envelope, encoding: settings.encoding, k: settings.k, seed: rng.next_u64() },
            flows: Flows::default(),
            needs: routing.needs(),
            routing,
            gauges: Gauges::new(),
            reorder: Reorder::new(settings.reorder_time),
            statistics: Statistics::new(
                now,
                me.ip,
                settings.measures,
                Pcg64Mcg::seed_from_u64(rng.next_u64()),
            ),
            herd: Herd::default(),
            shortcuts: FxHashMap::default(),
            last_arrival: None,
            lookups: Lookups::default(),
            parts: Parts::default(),
            flood: Flood::new(),
            // Others still remember the numbers that this host used before a restart.
            broadcasts: dumbnet_stack::wire::digest(&now.as_nanos().to_be_bytes()),
            relays: Budget::new(RELAYS_PER_SECOND, RELAYS_PER_SECOND),
            scratch: Vec::new(),
            rng,
            config,
        };
        agent.seek(now);
        agent
    }

    /// Has `routing` choose the path of each packet from now on, in place of the `te` setting.
    pub fn set_routing(&mut self, routing: Box<dyn Routing>) {
        (self.needs, self.routing) = (routing.needs(), routing);
        self.table.mark_stale();
    }

    /// One of the host's ports lost or got carrier. A port that the host did not have is added.
    pub fn set_carrier(&mut self, now: Instant, port: Port, up: bool, io: &mut impl Io) {
        self.config.ports = self.config.ports.max(port.get());
        self.cache.set_carrier(now, port, up);
        self.controller.iter_mut().for_each(|controller| controller.set_carrier(now, port, up));
        if up {
            // The cable may lead somewhere else now.
            self.seek(now);
        }
        self.tick(now, io);
    }

    /// Does all that is due. Call it when [`Agent::deadline`] has come; more often does no harm.
    pub fn tick(&mut self, now: Instant, io: &mut impl Io) {
        self.cache.tick(now);
        self.post(io, |agent, out| {
            agent.controller.iter_mut().for_each(|controller| controller.tick(now, out));
            agent.seeker.iter_mut().for_each(|seeker| seeker.tick(now, out));
            agent.table.tick(now, &agent.cache, &agent.planner, &mut agent.journal, out);
        });
        while let Some(notice) = self.controller.as_mut().and_then(|controller| controller.poll()) {
            match notice {
                Notice::Welcome(welcome) => self.welcomed(now, *welcome, io),
                Notice::Patch(patch) => self.flood_patch(now, patch, None, io),
                Notice::Discovered => self.journal.note(now, Event::Discovered),
                Notice::Silent(end) => self.journal.note(now, Event::Silent { end }),
                Notice::Leader(ip) => self.journal.note(now, Event::Leader { ip }),
            }
        }
        // No roll call tells the leader's own host that it has missed a patch.
        if let Some(patch) =
            self.controller.as_ref().and_then(|controller| controller.patch_after(self.version))
        {
            self.patch(now, &patch, io);
        }
        self.run_lookups(now, io);
        self.send_gauges(now, io);
        self.report_elephants(now, io);
        self.reorder.tick(now, deliver::hand_to(self.me.mac, io));
    }

    /// When [`Agent::tick`] next has work. Any other call may change it.
    pub fn deadline(&self) -> Option<Instant> {
        earliest([
            self.controller.as_ref().and_then(|controller| controller.deadline()),
            self.seeker.as_ref().map(Seeker::deadline),
            self.cache.deadline(),
            self.table.deadline(),
            self.lookups.deadline(),
            self.gauges.deadline(),
            self.herd.deadline(),
            self.reorder.deadline(),
        ])
    }

    /// The oldest event that has not been polled, and when it happened.
    pub fn poll_event(&mut self) -> Option<(Instant, Event)> {
        self.journal.events.pop_front()
    }

    /// Whether the host knows where it is and how to reach a controller.
    pub fn is_ready(&self) -> bool {
        self.welcome != 0
    }

    /// How far the host has got.
    pub fn status(&self) -> Status {
        Status {
            ready: self.is_ready(),
            leader: self
                .controller
                .as_ref()
                .map(|controller| controller.leader())
                .or(self.leader.map(|(ip, _)| ip)),
            controller: self.controller.is_some(),
            majority: self.controller.as_ref().is_some_and(|controller| controller.has_majority()),
            attachments: self.cache.own_cables().to_vec(),
            version: self.version,
            cached_switches: self.cache.view().switches().count(),
            destinations: self.table.len(),
        }
    }

    /// What the agent has counted.
    pub fn counters(&self) -> &Counters {
        &self.journal.counters
    }

    /// What this host's controller has learnt, if it has that role.
    pub fn discovered(&self) -> Option<Discovered> {
        self.controller.as_ref().map(|controller| controller.discovered())
    }

    /// The working paths to `ip`, those in use first. None until [`Agent::resolve`] has its answer.
    pub fn paths(&mut self, now: Instant, ip: IpAddr) -> Option<Vec<PathReport>> {
        let direct = config::address_of(ip)
            .and_then(|host| self.refreshed(now, host))
            .filter(|&slot| !self.table[slot].cut_off);
        let slot = direct.or_else(|| self.refreshed(now, self.config.next_hop(ip)?))?;
        Some(self.table[slot].report(now))
    }

    /// The fabric, as far as this host knows it and may use it.
    pub fn topology(&self) -> Topology<'_> {
        Topology(&self.cache)
    }

    /// The flows that have sent most, largest first.
    pub fn flows(&mut self, now: Instant) -> Vec<FlowReport> {
        let report = |Counter { key, count, error }: Counter<FlowKey>| {
            let flow = self.flows.get(&key).copied().unwrap_or_default();
            FlowReport {
                flow: key,
                bytes: count - error,
                uncounted_bytes: error,
                kbps: flow.rate.recent_kbps(now),
                elephant: flow.elephant,
                placed: flow.placed.is_some(),
                path: flow
                    .binding
                    .and_then(|binding| self.table.route(binding))
                    .map(|route| route.path.clone()),
            }
        };
        self.statistics.largest().into_iter().map(report).collect()
    }

    /// The next sFlow datagram, and the collector that the `sflow` setting sends it to.
    pub fn poll_sflow(&mut self) -> Option<(SocketAddr, Vec<u8>)> {
        self.statistics.poll_sflow()
    }

    /// What this host's controller found in its first pass, and when.
    #[doc(hidden)]
    pub fn findings(&self) -> &[(Instant, Change)] {
        self.controller.as_ref().map_or(&[], |controller| controller.findings())
    }

    /// The working links among the switches of the last path graph for `ip`.
    #[doc(hidden)]
    pub fn path_graph(&mut self, ip: IpAddr) -> Vec<Link> {
        let entry = self.config.next_hop(ip).and_then(|target| self.table.get(target));
        let switches = entry.map_or(&[][..], |entry| &entry.switches);
        self.cache
            .trusted_links()
            .filter(|link| link.ends.iter().all(|end| switches.contains(&end.switch)))
            .collect()
    }

    /// The links that the host would send over.
    #[doc(hidden)]
    pub fn trusted_links(&self) -> Vec<Link> {
        self.cache.trusted_links().collect()
    }

    fn seek(&mut self, now: Instant) {
        let (ports, settings) = (self.config.ports, &self.config.settings);
        let seeker = || Seeker::new(now, self.me, ports, settings.discovery, settings.max_ports);
        self.seeker = self.controller.is_none().then(seeker);
    }

    /// Lends `write` an outbox for control messages, and counts what it sends.
    fn post<T>(&mut self, io: &mut impl Io, write: impl FnOnce(&mut Agent, &mut Outbox<'_>) -> T) -> T {
        let mut out = Outbox::new(self.planner.envelope, io);
        let result = write(self, &mut out);
        self.journal.counters.control_sent += out.sent;
        (0..out.oversized).for_each(|_| self.journal.dropped(DropReason::TooLong));
        result
    }
}
