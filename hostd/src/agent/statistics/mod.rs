//! DevoFlow's three kinds of statistics (4.2): sampling, triggers and approximate counters. They are
//! in the agent, since a DumbNet switch keeps no flows. Any of them can tell elephants from mice.

mod sflow;
mod top_k;

use std::net::{Ipv4Addr, SocketAddr};

use dumbnet_stack::time::{Duration, Instant};
use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use self::sflow::Exporter;
pub(super) use self::sflow::Sample;
pub use self::top_k::{Counter, TopK};
use super::flows::Flow;
use super::packet::{FlowKey, Packet};
use super::report::{Event, Journal};

/// Which statistic finds the elephants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Detector {
    Trigger,
    Sample,
    Counter,
}

/// What to measure. A trigger of 0 is off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Measures {
    pub(super) sample_one_in: u32,
    pub(super) collector: Option<SocketAddr>,
    pub(super) trigger_packets: u64,
    pub(super) trigger_bytes: u64,
    pub(super) trigger_duration: Duration,
    pub(super) top_k: usize,
    pub(super) detector: Option<Detector>,
    pub(super) elephant_bytes: u64,
}

impl Default for Measures {
    fn default() -> Measures {
        Measures {
            sample_one_in: 1000,
            collector: None,
            trigger_packets: 0,
            trigger_bytes: 0,
            trigger_duration: Duration::ZERO,
            top_k: 64,
            detector: None,
            elephant_bytes: 1_000_000,
        }
    }
}

#[derive(Debug)]
pub(super) struct Statistics {
    measures: Measures,
    rng: Pcg64Mcg,
    pool: u32,
    until_sample: u32,
    exporter: Exporter,
    counters: TopK<FlowKey>,
}

impl Statistics {
    pub(super) fn new(now: Instant, ip: Ipv4Addr, mut measures: Measures, rng: Pcg64Mcg) -> Statistics {
        if measures.detector == Some(Detector::Trigger) && measures.trigger_bytes == 0 {
            measures.trigger_bytes = measures.elephant_bytes;
        }
        let (exporter, counters) = (Exporter::new(ip, now), TopK::new(measures.top_k));
        let mut statistics = Statistics { measures, rng, pool: 0, until_sample: 0, exporter, counters };
        statistics.draw_skip();
        statistics
    }

    /// A random gap, whose mean is the sampling rate, cannot fall in step with the traffic.
    fn draw_skip(&mut self) {
        self.until_sample = self.rng.random_range(1..2 * self.measures.sample_one_in);
    }

    /// Measures a packet that `flow` has sent. Returns whether the flow is an elephant.
    pub(super) fn record<'a>(
        &mut self,
        now: Instant,
        packet: &Packet,
        flow: &mut Flow,
        sample: impl FnOnce() -> Sample<'a>,
        journal: &mut Journal,
    ) -> bool {
        let Measures {
            sample_one_in, trigger_packets, trigger_bytes, trigger_duration, elephant_bytes, ..
        } = self.measures;
        let counted = self.counters.add(packet.flow, &mut flow.counter, packet.len as u64);

        (self.pool, self.until_sample) = (self.pool.wrapping_add(1), self.until_sample - 1);
        if self.until_sample == 0 {
            self.draw_skip();
            flow.sampled_bytes += packet.len as u64;
            // Samples of samples would breed for ever.
            let to = SocketAddr::new(packet.flow.destination, packet.flow.destination_port);
            if self.measures.collector.is_some_and(|collector| collector != to) {
                self.exporter.export(now, &sample(), sample_one_in, self.pool);
            }
        }

        let reached = |threshold: u64, amount: u64| threshold > 0 && amount >= threshold;
        let lasted = || !trigger_duration.is_zero() && now - flow.started >= trigger_duration;
        if !flow.triggered
            && (reached(trigger_packets, flow.packets) || reached(trigger_bytes, flow.bytes) || lasted())
        {
            flow.triggered = true;
            journal
                .note(now, Event::Triggered { flow: packet.flow, packets: flow.packets, bytes: flow.bytes });
        }

        self.measures.detector.is_some_and(|detector| match detector {
            Detector::Trigger => flow.triggered,
            Detector::Sample => flow.sampled_bytes.saturating_mul(sample_one_in.into()) >= elephant_bytes,
            Detector::Counter => counted >= elephant_bytes,
        })
    }

    pub(super) fn largest(&self) -> Vec<Counter<FlowKey>> {
        self.counters.largest()
    }

    pub(super) fn poll_sflow(&mut self) -> Option<(SocketAddr, Vec<u8>)> {
        self.measures.collector.zip(self.exporter.datagrams.pop_front())
    }
}
