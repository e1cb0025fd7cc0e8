//! The loop of the flow-level simulator. Times are in seconds, and rates in bits a second.

use dumbnet_hostd::agent::fluid::Sender;
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::MTU;
use dumbnet_topologies::{Node, Topology};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::control::Control;
use super::network::Network;
use super::rates::Crossings;
use super::workload::{Traffic, Transfer};
use super::{MAX_RUNNING, Quantiles, Report, Scenario, Workload};
use crate::agent_config;
use crate::atlas::Atlas;

/// How often the agents hear what their flows have sent, and may move them.
const TICK: f64 = 0.005;

/// Events that are closer than this, for each running flow, are taken together: 1 ms for 10,000 flows.
/// Otherwise the work would grow with the square of their number.
const RESOLUTION_PER_FLOW: f64 = 1e-7;

/// TCP sends two full packets for each acknowledgement.
const BURST_BITS: f64 = (2 * 8 * MTU) as f64;

struct Flow {
    id: u32,
    transfer: Transfer,
    started: f64,
    sent_bytes: f64,
    /// How many of them its agent has counted.
    counted: usize,
    rate: f64,
    crossings: Crossings,
}

impl Flow {
    fn time_left(&self) -> f64 {
        (self.transfer.bytes - self.sent_bytes) * 8.0 / self.rate
    }

    #[expect(clippy::cast_possible_truncation, reason = "the fraction of a byte is counted next time")]
    fn count(&mut self, now: Instant, sender: &mut Sender) {
        let bytes = (self.sent_bytes as usize).saturating_sub(self.counted);
        self.counted += bytes;
        sender.sent(now, self.id, bytes);
    }
}

pub(super) struct Run {
    network: Network,
    control: Control,
    traffic: Traffic,
    senders: Vec<Sender>,
    /// In the order of their numbers.
    flows: Vec<Flow>,
    /// Whether the rates have to be worked out again.
    is_stale: bool,
    now: f64,
    limit: f64,
    is_finite: bool,
    rng: Pcg64Mcg,
    report: Report,
    delivered_bytes: f64,
    durations: Vec<f64>,
    mean_rates: Vec<f64>,
}

impl Run {
    pub(super) fn new(topology: &Topology, scenario: &Scenario) -> Run {
        let (network, atlas, parts) = (Network::new(topology), Atlas::new(topology), topology.parts());
        let sender = |host: usize| {
            let part = &parts[parts.part_of(Node::Host(host))];
            let mut config = agent_config(topology, part, host, 1, &scenario.settings);
            config.seed = scenario.seed;
            Sender::new(&config, atlas.hosts[host].attachments.clone())
        };
        let listed =
            |workload: &Workload| if let Workload::Pairs(pairs, _) = workload { pairs.len() } else { 0 };
        Run {
            traffic: Traffic::new(
                topology,
                &scenario.workloads,
                |host| network.host_speeds[host],
                scenario.seed,
            ),
            senders: (0..topology.hosts.len()).map(sender).collect(),
            control: Control::new(atlas, scenario.seed),
            network,
            flows: Vec::new(),
            is_stale: false,
            now: 0.0,
            limit: scenario.time.as_secs_f64(),
            is_finite: scenario.workloads.iter().all(Workload::ends),
            rng: Pcg64Mcg::seed_from_u64(!scenario.seed),
            report: Report {
                listed: vec![0.0; scenario.workloads.iter().map(listed).sum()],
                ..Report::default()
            },
            delivered_bytes: 0.0,
            durations: Vec::new(),
            mean_rates: Vec::new(),
        }
    }

    pub(super) fn finish(mut self, mut progress: impl FnMut(f64)) -> Report {
        let mut next_tick = TICK;
        while self.now < self.limit && (!self.flows.is_empty() || self.traffic.next_start().is_finite()) {
            while let Some(transfer) = self.traffic.take(self.now).filter(|_| !self.report.is_overloaded) {
                self.start(transfer);
            }
            if self.now >= next_tick {
                next_tick = self.now + TICK;
                self.tick();
                let finished = self.report.finished as f64 / self.traffic.planned as f64;
                progress(f64::max(self.now / self.limit, if self.is_finite { finished } else { 0.0 }));
            }
            if std::mem::take(&mut self.is_stale) {
                let rates =
                    self.network.ports.share(&self.flows.iter().map(|it| &it.crossings).collect::<Vec<_>>());
                self.flows.iter_mut().zip(rates).for_each(|(flow, rate)| flow.rate = rate);
            }
            let first_end = self.flows.iter().map(Flow::time_left).fold(f64::INFINITY, f64::min);
            let next = (self.now + first_end).min(self.traffic.next_start()).min(next_tick);
            self.advance(next.max(self.now + RESOLUTION_PER_FLOW * self.flows.len() as f64).min(self.limit));
        }
        if !self.flows.is_empty() || !self.is_finite {
            self.report.seconds = self.now;
        }
        std::mem::take(&mut self.flows).iter().for_each(|flow| self.record(flow, self.now));
        let bits_per_second = self.delivered_bytes * 8.0 / self.report.seconds.max(f64::MIN_POSITIVE);
        Report {
            bits_per_second,
            utilisation: bits_per_second / self.network.host_speeds.iter().sum::<f64>().max(1.0),
            completion_seconds: Quantiles::of(self.durations),
            flow_bits_per_second: Quantiles::of(self.mean_rates),
            control: self.control.load,
            ..self.report
        }
    }

    fn clock(&self) -> Instant {
        Instant::ZERO + Duration::from_secs_f64(self.now)
    }

    fn start(&mut self, transfer: Transfer) {
        let (now, sender) = (self.clock(), &mut self.senders[transfer.from]);
        let graph = self.control.path_graph(sender, [transfer.from, transfer.to]);
        let Some((graph, id)) = graph.zip(u32::try_from(self.report.flows).ok()) else {
            self.report.unroutable += 1;
            return self.traffic.ended(&transfer);
        };
        sender.open(now, id, graph);
        sender.steer(now, id, Duration::MAX, |path| self.network.queue(path));
        let crossings = self.network.crossings(sender.shares(id));
        self.flows.push(Flow {
            id,
            transfer,
            started: self.now,
            sent_bytes: 0.0,
            counted: 0,
            rate: 0.0,
            crossings,
        });
        self.report.flows += 1;
        self.is_stale = true;
        if self.flows.len() == MAX_RUNNING {
            (self.report.is_overloaded, self.limit) = (true, self.limit.min(self.now + TICK));
        }
    }

    /// Lets each agent measure and move its flows, and the controller place the elephants.
    fn tick(&mut self) {
        let (now, mut moved) = (self.clock(), Vec::new());
        for flow in &mut self.flows {
            let (sender, pause) =
                (&mut self.senders[flow.transfer.from], longest_pause(flow.rate, &mut self.rng));
            flow.count(now, sender);
            if sender.steer(now, flow.id, pause, |path| self.network.queue(path)) {
                moved.push(flow.id);
            }
        }
        for (host, sender) in self.senders.iter_mut().enumerate() {
            moved.extend(self.control.schedule(now, host, sender));
        }
        for id in moved {
            let Ok(index) = self.flows.binary_search_by_key(&id, |flow| flow.id) else { continue };
            let flow = &mut self.flows[index];
            let crossings = self.network.crossings(self.senders[flow.transfer.from].shares(id));
            if crossings != flow.crossings {
                (flow.crossings, self.is_stale) = (crossings, true);
                self.report.moves += 1;
            }
        }
    }

    /// Lets the flows run until `then`. One that ends sooner is timed exactly.
    fn advance(&mut self, then: f64) {
        let (before, mut flows) = (std::mem::replace(&mut self.now, then), std::mem::take(&mut self.flows));
        flows.retain_mut(|flow| {
            let end = before + flow.time_left();
            if end > then {
                flow.sent_bytes =
                    flow.transfer.bytes.min(flow.sent_bytes + flow.rate * (then - before) / 8.0);
                return true;
            }
            flow.sent_bytes = flow.transfer.bytes;
            flow.count(self.clock(), &mut self.senders[flow.transfer.from]);
            self.senders[flow.transfer.from].close(flow.id);
            self.traffic.ended(&flow.transfer);
            self.record(flow, end);
            self.durations.push(end - flow.started);
            self.report.finished += 1;
            (self.report.seconds, self.is_stale) = (self.report.seconds.max(end), true);
            false
        });
        self.flows = flows;
    }

    fn record(&mut self, flow: &Flow, end: f64) {
        let rate = if end > flow.started { flow.sent_bytes * 8.0 / (end - flow.started) } else { flow.rate };
        flow.transfer.listed.into_iter().for_each(|place| self.report.listed[place] = rate);
        self.delivered_bytes += flow.sent_bytes;
        self.mean_rates.push(rate);
    }
}

/// The longest gap in one tick of a flow whose bursts leave as a Poisson stream. Only a slow flow
/// pauses for long enough to end a flowlet.
fn longest_pause(rate: f64, rng: &mut Pcg64Mcg) -> Duration {
    let per_second = rate / BURST_BITS;
    let gaps = (per_second * TICK).max(1.0);
    let longest = -(1.0 - rng.random::<f64>().powf(1.0 / gaps)).ln() / per_second;
    // A flow that has only just started has no rate, and has not paused.
    Duration::try_from_secs_f64(longest).unwrap_or_default()
}
