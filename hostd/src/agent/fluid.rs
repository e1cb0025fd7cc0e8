//! An agent's decisions for flows that are rates and not packets, for the flow-level simulator.
//!
//! The routes, the routing function, the statistics and the reports of elephants are the agent's own.
//! Only frames are left out: the simulator says how much each flow has sent, and how long queues are.

use dumbnet_ctrl::{Envelope, Limits, View};
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::fabric::{Attachment, End, Identity, Path};
use dumbnet_stack::wire::message::{Elephant, PathGraph};
use dumbnet_stack::wire::{EtherType, Header, MTU};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashMap;

use super::Config;
use super::congestion::Congestion;
use super::destination::{Destination, Planner};
use super::elephants::{Herd, IDLE};
use super::encoding::Encoding;
use super::flows::Flow;
use super::report::Journal;
use super::routing::{Choice, FlowKey, Needs, Packet, Request, Route, Routing, Topology};
use super::statistics::{Sample, Statistics};
use super::topo_cache::TopoCache;

/// A routing function that sprays is asked about this many packets, to learn its ratios.
const PACKETS_SPRAYED: u32 = 512;

const TCP: u8 = 6;

/// One host's sending side. Its caller numbers the flows.
pub struct Sender {
    me: Identity,
    limits: Limits,
    /// Holds the host's own cables, and no more: each flow brings its paths.
    cache: TopoCache,
    planner: Planner,
    routing: Box<dyn Routing>,
    rng: Pcg64Mcg,
    detects: bool,
    statistics: Statistics,
    herd: Herd,
    journal: Journal,
    streams: FxHashMap<u32, Stream>,
}

struct Stream {
    key: FlowKey,
    to: Identity,
    flow: Flow,
    /// Empty once the flow has ended.
    routes: Vec<Route>,
    current: Option<usize>,
    shares: Vec<(Path, f64)>,
    is_placed: bool,
}

impl Sender {
    /// The sender of a host that has these `cables`.
    pub fn new(config: &Config, cables: Vec<Attachment>) -> Sender {
        let (me, settings, mut rng) = (config.identity(), &config.settings, config.rng());
        let mut cache = TopoCache::default();
        cache.set_own_cables(Instant::ZERO, cables);
        let envelope = Envelope { source: me.mac, mpls: false, priority: None };
        let sampling = Pcg64Mcg::seed_from_u64(rng.next_u64());
        Sender {
            me,
            limits: settings.limits.clone(),
            cache,
            planner: Planner { envelope, encoding: Encoding::default(), k: settings.k, seed: rng.next_u64() },
            routing: settings.policy.build(settings),
            rng,
            detects: settings.measures.detector.is_some(),
            statistics: Statistics::new(Instant::ZERO, me.ip, settings.measures, sampling),
            herd: Herd::default(),
            journal: Journal::default(),
            streams: FxHashMap::default(),
        }
    }

    /// What its routing function asks for. A network with limits gets no split ratios.
    pub fn needs(&self) -> Needs {
        let needs = self.routing.needs();
        Needs { splits: needs.splits && !self.limits.binds(self.me.network), ..needs }
    }

    /// How many shortest paths it keeps for a destination.
    pub fn k(&self) -> usize {
        self.planner.k
    }

    /// Whether its virtual network may use the port `end`.
    pub fn may_cross(&self, view: &View, end: End) -> bool {
        self.limits.allows(self.me.network, view, end)
    }

    /// Starts a flow, whose routes are planned from `graph` as a PathTable entry's are.
    pub fn open(&mut self, now: Instant, id: u32, graph: PathGraph) {
        let (to, mut cache) = (graph.host.identity, TopoCache::default());
        cache.set_own_cables(now, self.cache.own_cables().to_vec());
        cache.merge(now, &graph);
        let mut entry = Destination::new(now, graph);
        entry.refresh(now, &cache, &self.planner, &mut self.journal);

        let [a, b, c, d] = id.to_be_bytes();
        let key = FlowKey {
            source: self.me.ip.into(),
            destination: to.ip.into(),
            protocol: TCP,
            source_port: u16::from_be_bytes([c, d]),
            destination_port: u16::from_be_bytes([a, b]),
        };
        let (flow, routes) = (Flow::new(now), entry.routes);
        let stream = Stream { key, to, flow, routes, current: None, shares: Vec::new(), is_placed: false };
        self.streams.insert(id, stream);
    }

    /// Asks the routing function about a packet that follows a `pause`, and returns whether the flow
    /// has moved. `queue` gives the wait on a path, which is zero unless the path is congested.
    pub fn steer(
        &mut self,
        now: Instant,
        id: u32,
        pause: Duration,
        queue: impl Fn(&Path) -> Duration,
    ) -> bool {
        let needs = self.routing.needs();
        let Some(stream) = self.streams.get_mut(&id).filter(|it| !it.routes.is_empty()) else { return false };
        if stream.is_placed || (needs.ordering && stream.current.is_some()) {
            return false;
        }
        for route in stream.routes.iter_mut().filter(|_| needs.congestion) {
            route.congestion = Congestion::steady(queue(&route.path));
        }
        let (before, packets) = (stream.current, if needs.ordering { PACKETS_SPRAYED } else { 1 });
        let mut taken = Vec::new();
        for packet in 0..packets {
            let choice = self.routing.route(&Request {
                now,
                packet: &Packet { flow: stream.key, len: MTU, dscp: 0, ecn: 0 },
                to: stream.to.mac,
                routes: &stream.routes,
                current: stream.current,
                idle: pause,
                sent: stream.flow.packets + u64::from(packet),
                kbps: stream.flow.rate.kbps,
                random: self.rng.next_u32(),
                topology: Topology(&self.cache),
            });
            stream.current = Some(if let Choice::Route(index) = choice { index } else { 0 });
            if stream.current == before {
                return false;
            }
            taken.extend(stream.current);
        }
        taken.sort_unstable();
        let share = |same: &[usize]| {
            Some((stream.routes.get(same[0])?.path.clone(), same.len() as f64 / f64::from(packets)))
        };
        stream.shares = taken.chunk_by(|a, b| a == b).filter_map(share).collect();
        true
    }

    /// The paths of a flow, each with its share of the packets.
    pub fn shares(&self, id: u32) -> &[(Path, f64)] {
        self.streams.get(&id).map_or(&[], |stream| &stream.shares)
    }

    /// Counts what a flow has sent. Until it is known for an elephant, it is measured packet by packet.
    pub fn sent(&mut self, now: Instant, id: u32, mut bytes: usize) {
        let Some(Stream { key, to, flow, shares, .. }) = self.streams.get_mut(&id) else { return };
        let Some((path, _)) = shares.first() else { return };
        let header =
            Header { destination: to.mac, source: self.me.mac, priority: None, ethertype: EtherType::IPV4 };
        let mut is_sought = self.detects && !flow.elephant;
        while bytes > 0 {
            let len = if is_sought { bytes.min(MTU) } else { bytes };
            let (packet, sample) = (Packet { flow: *key, len, dscp: 0, ecn: 0 }, || Sample {
                header,
                packet: [&[]; 2],
                port: path.port,
            });
            flow.count(now, len);
            if self.detects
                && self.statistics.record(now, &packet, flow, sample, &mut self.journal)
                && is_sought
            {
                (flow.elephant, is_sought) = (self.herd.add(now, *key), false);
            }
            bytes -= len;
        }
        self.journal.events.clear();
    }

    /// Ends a flow. An agent cannot know that, so an elephant is reported until it has been idle long enough.
    pub fn close(&mut self, id: u32) {
        match self.streams.get_mut(&id) {
            Some(stream) if stream.flow.elephant => stream.routes = Vec::new(),
            _ => drop(self.streams.remove(&id)),
        }
    }

    /// The report to the controller, if one is due.
    pub fn report(&mut self, now: Instant) -> Option<Vec<Elephant>> {
        let mut reports = Vec::new();
        let is_due = self.herd.muster(now, |number, key| {
            let Some(stream) = self.streams.get_mut(&id_of(key)) else { return false };
            stream.flow.elephant = stream.flow.idle(now) < IDLE;
            if !stream.flow.elephant {
                stream.is_placed = false;
                if stream.routes.is_empty() {
                    self.streams.remove(&id_of(key));
                }
                return false;
            }
            reports.extend(stream.shares.first().map(|(path, _)| Elephant {
                flow: number,
                to: stream.to.mac,
                kbps: stream.flow.rate.recent_kbps(now),
                path: path.digest(),
                placed: stream.is_placed,
            }));
            true
        });
        is_due.then_some(reports)
    }

    /// The controller has put an elephant on `path`. Returns the flow's number.
    pub fn place(&mut self, elephant: &Elephant, path: Path) -> Option<u32> {
        let id = id_of(&self.herd.flow(elephant.flow)?);
        let stream = self.streams.get_mut(&id)?;
        (stream.shares, stream.is_placed) = (vec![(path, 1.0)], true);
        Some(id)
    }
}

fn id_of(key: &FlowKey) -> u32 {
    u32::from(key.destination_port) << 16 | u32::from(key.source_port)
}
