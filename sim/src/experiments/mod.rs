//! The papers' experiments, as far as they can be simulated or computed: `dumbnet reproduce`.
//!
//! Each is a function from a [`Setup`] to rows and plots, and a seed fixes all of it. What needs a real
//! clock or a live lab is added by the `dumbnet` program.

pub mod cached;
pub mod devoflow;
pub mod discovery;
pub mod failure;
pub mod flowsim;
pub mod keyset;
pub mod latency;
pub mod monitor;
mod outcome;
pub mod pathgraph;
pub mod rdn;
pub mod shuffle;
pub mod throughput;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;

use dumbnet_hostd::agent::{SettingError, Settings};
use dumbnet_stack::time::Duration;
use dumbnet_topologies::{Node, Topology};
use serde::{Deserialize, Serialize};

pub use self::outcome::{Axis, Kind, Outcome, Plot, Row, Series, Style, cdf};
use crate::{Fabric, Options};

/// Why an experiment has no result.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Its topology was refused.
    #[error(transparent)]
    Topology(#[from] dumbnet_topologies::Error),
    /// One of its settings was.
    #[error(transparent)]
    Setting(#[from] SettingError),
    /// What it was to measure did not happen.
    #[error("it did not come about that {0}")]
    Never(&'static str),
}

/// What an experiment gives.
pub type Result<T> = std::result::Result<T, Error>;

/// How large an experiment is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Size {
    /// Small enough for a test.
    Quick,
    /// The paper's.
    Full,
}

impl Size {
    /// The value for this size.
    pub fn pick<T>(self, quick: T, full: T) -> T {
        if self == Size::Quick { quick } else { full }
    }
}

/// What every experiment is told.
pub struct Setup<'a> {
    /// How large it is to be.
    pub size: Size,
    /// Fixes every random choice.
    pub seed: u64,
    /// Hears what is being done, how many steps of it are behind, and of how many.
    pub progress: &'a mut dyn FnMut(&str, usize, usize),
}

impl Setup<'_> {
    /// Runs `trial` for each case, on all cores. The results are in the order of the cases.
    fn each<C: Sync, T: Send>(
        &mut self,
        work: &str,
        cases: &[C],
        trial: impl Fn(&C) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (next, (sender, receiver)) = (AtomicUsize::new(0), mpsc::channel());
        let mut results = Vec::new();
        std::thread::scope(|scope| {
            for _ in 0..std::thread::available_parallelism().map_or(1, usize::from).min(cases.len()) {
                let (sender, next, trial) = (sender.clone(), &next, &trial);
                scope.spawn(move || {
                    let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                    for index in turns.take_while(|&index| index < cases.len()) {
                        let _ = sender.send((index, trial(&cases[index])));
                    }
                });
            }
            drop(sender);
            (self.progress)(work, 0, cases.len());
            for result in receiver {
                results.push(result);
                (self.progress)(work, results.len(), cases.len());
            }
        });
        results.sort_by_key(|&(index, _)| index);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

/// What the simulator's every cable takes, before any delay of its own.
const CABLE: Duration = crate::packet::LATENCY;

/// A generator's topology, with so many `ports` on each switch if that is given.
fn generate(spec: &str, ports: Option<usize>) -> Result<Topology> {
    Ok(dumbnet_topologies::load(spec, &dumbnet_topologies::Options { ports, ..Default::default() })?.topology)
}

/// The same, with cables that each take `time` in all.
fn with_cables_of(spec: &str, time: Duration) -> Result<Topology> {
    let mut topology = generate(spec, None)?;
    topology.links.iter_mut().for_each(|link| link.settings.delay = Some(time.saturating_sub(CABLE)));
    Ok(topology)
}

/// Gives each cable the rate, in Mbit/s, that `rate` names for the nodes at its ends, the lower first.
pub fn set_rates(topology: &mut Topology, rate: impl Fn(Node, Node) -> f64) {
    for link in &mut topology.links {
        link.settings.bw = Some(rate(link.a.node.min(link.b.node), link.a.node.max(link.b.node)));
    }
}

/// Settings from words such as "te=single k=2".
fn settings(words: &str) -> Result<Settings> {
    let mut settings = Settings::default();
    for word in words.split_whitespace() {
        let (key, value) = word.split_once('=').unwrap_or((word, ""));
        settings.set(key, value)?;
    }
    Ok(settings)
}

/// A simulated fabric that has been discovered, exactly.
fn discovered(topology: &Topology, options: &Options) -> Result<Fabric> {
    let mut fabric = Fabric::new(topology, options);
    let is_exact = fabric.discover(Duration::from_secs(3600));
    is_exact.then_some(fabric).ok_or(Error::Never("discovery found the whole fabric"))
}

fn options(words: &str, seed: u64) -> Result<Options> {
    Ok(Options { settings: settings(words)?, seed, ..Options::default() })
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
