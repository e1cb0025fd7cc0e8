//! The flow-level simulator (DevoFlow 5.1): `dumbnet flowsim`.
//!
//! A flow is a rate, and always has its max-min fair share. Whenever one starts, ends or moves, all
//! rates are worked out again. Paths are chosen by the agent's routing functions, and elephants are
//! placed by the controller's scheduler.

mod control;
mod network;
mod rates;
mod run;
pub(crate) mod workload;

use dumbnet_hostd::agent::Settings;
use dumbnet_stack::time::Duration;
use dumbnet_topologies::Topology;
use serde::Serialize;

pub use self::control::ControlLoad;
pub use self::workload::Workload;

/// The rate of a cable that has none, in Mbit/s.
pub const DEFAULT_RATE: f64 = 1000.0;

/// A run stops when so many flows are under way, since each takes a few kilobytes.
pub const MAX_RUNNING: usize = 250_000;

/// What to simulate.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// The settings of every agent.
    pub settings: Settings,
    /// The traffic, all of it at once.
    pub workloads: Vec<Workload>,
    /// When to stop, if the traffic has not.
    pub time: Duration,
    /// Fixes every random choice.
    pub seed: u64,
}

/// What a simulation came to.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Report {
    /// The virtual time that it took, in seconds.
    pub seconds: f64,
    /// The flows that started.
    pub flows: usize,
    /// Those of them that ended.
    pub finished: usize,
    /// The flows that had no path, and never started.
    pub unroutable: usize,
    /// How often a flow changed its path.
    pub moves: u64,
    /// All that was delivered, over the time.
    pub bits_per_second: f64,
    /// That, as a share of what all hosts' cables can send.
    pub utilisation: f64,
    /// How long the finished flows took, in seconds.
    pub completion_seconds: Option<Quantiles>,
    /// Each flow's mean rate while it ran.
    pub flow_bits_per_second: Option<Quantiles>,
    /// The same for each flow of [`Workload::Pairs`], in order.
    #[serde(skip)]
    pub listed: Vec<f64>,
    /// Whether the run was stopped at [`MAX_RUNNING`] flows.
    #[serde(rename = "overloaded")]
    pub is_overloaded: bool,
    /// The controller's work.
    pub control: ControlLoad,
}

/// How some values are spread.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Quantiles {
    pub min: f64,
    pub median: f64,
    pub mean: f64,
    pub p99: f64,
    pub max: f64,
}

impl Quantiles {
    /// None if there are no values.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Quantiles> {
        let mut values: Vec<f64> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let (&min, &max, count) = (values.first()?, values.last()?, values.len());
        let percentile = |percent: usize| values[(count * percent).div_ceil(100) - 1];
        let mean = values.iter().sum::<f64>() / count as f64;
        Some(Quantiles { min, median: percentile(50), mean, p99: percentile(99), max })
    }
}

/// Runs `scenario`, and tells `progress` now and then what share of it is behind.
pub fn simulate(topology: &Topology, scenario: &Scenario, progress: impl FnMut(f64)) -> Report {
    let mut topology = topology.clone();
    for link in topology.links.iter_mut().filter(|link| link.settings.bits_per_second().is_none()) {
        link.settings.bw = Some(DEFAULT_RATE);
    }
    run::Run::new(&topology, scenario).finish(progress)
}
