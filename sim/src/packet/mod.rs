//! The packet-level simulator: `dumbnet sim`.

mod cables;
mod check;
mod fabric;
mod faults;
mod traffic;
mod truth;

use std::fmt;

use dumbnet_hostd::agent::Settings;
use dumbnet_stack::time::Duration;
use dumbnet_topologies::Topology;
use serde::Serialize;

pub(crate) use self::cables::LATENCY;
pub use self::cables::Noise;
pub use self::fabric::Fabric;
pub use self::faults::Fault;
pub use self::traffic::Received;
pub(crate) use self::traffic::datagram;

/// How to run a simulation.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The settings of every agent.
    pub settings: Settings,
    /// Fixes every random choice.
    pub seed: u64,
    /// How many faults to inject once the fabric is discovered.
    pub faults: usize,
    /// The hops that alarms start with, if not the usual.
    pub alarm_hops: Option<u8>,
}

/// What a simulation came to.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// The switches discovered, before any fault.
    pub switches: usize,
    /// The hosts discovered.
    pub hosts: usize,
    /// The cables discovered, the hosts' included.
    pub links: usize,
    /// The probes of discovery's first pass.
    pub probes: u64,
    /// The virtual time until every host could send, in seconds.
    pub discovery_seconds: f64,
    /// The faults injected.
    pub faults: usize,
    /// The pairs of hosts that were checked to talk.
    pub pairs: usize,
    /// How many checks failed.
    pub violations: usize,
    /// The first of them.
    pub details: Vec<Violation>,
    /// The seed that replays the run.
    pub seed: u64,
    /// The frames that crossed a cable.
    pub frames: u64,
    /// A hash of every event.
    pub digest: String,
    /// Each fault and repair, with its time.
    #[serde(skip)]
    pub timeline: Vec<String>,
}

/// A promise of the protocol that a run broke.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", content = "detail", rename_all = "snake_case")]
pub enum Violation {
    /// Two hosts that working cables join to each other and to a controller cannot talk.
    Unreachable(String),
    /// A controller's view, or a host's cache, is not the truth.
    WrongView(String),
    /// A host was handed another's packet.
    Misdelivered(String),
    /// Control traffic passed its bound.
    Storm(String),
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use Violation::{Misdelivered, Storm, Unreachable, WrongView};
        let (Unreachable(detail) | WrongView(detail) | Misdelivered(detail) | Storm(detail)) = self;
        f.write_str(detail)
    }
}

/// The violations that a report lists.
const MAX_DETAILS: usize = 20;

/// Discovery that takes more virtual time than this is not going to end.
const DISCOVERY_LIMIT: Duration = Duration::from_secs(3600);

/// Discovers `topology`, injects the faults, and checks the fabric once they have stopped.
pub fn run(topology: &Topology, options: &Options) -> Report {
    run_on(&mut Fabric::new(topology, options), options)
}

/// As [`run`], on a fabric that the caller has prepared.
pub fn run_on(fabric: &mut Fabric, options: &Options) -> Report {
    fabric.discover(DISCOVERY_LIMIT);
    let discovery_seconds = (fabric.now() - dumbnet_stack::time::Instant::ZERO).as_secs_f64();
    let views = fabric.views();
    let probes = fabric.agents().filter_map(|(_, agent)| agent.discovered()).map(|view| view.probes).sum();

    let mut violations = Vec::new();
    let timeline = faults::inject(fabric, options.faults, options.seed, &mut violations);
    let pairs = check::everything(fabric, options.seed, &mut violations);

    let host_cables = views.iter().flat_map(|view| &view.hosts).map(|host| host.attachments.len());
    Report {
        switches: views.iter().map(|view| view.switches.len()).sum(),
        hosts: views.iter().map(|view| view.hosts.len()).sum(),
        links: views.iter().map(|view| view.links.len()).chain(host_cables).sum(),
        probes,
        discovery_seconds,
        faults: options.faults,
        pairs,
        violations: violations.len(),
        details: violations.into_iter().take(MAX_DETAILS).collect(),
        seed: options.seed,
        frames: fabric.frames(),
        digest: format!("{:016x}", fabric.digest()),
        timeline,
    }
}
