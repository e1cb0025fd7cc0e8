//! Every experiment: where it is from, and its two halves.

use dumbnet_sim::experiments::{self as simulated, Outcome, Setup};

use super::live::{self, Labs};
use crate::error::Result;

type Live = fn(&Labs, &mut Outcome) -> Result<()>;

pub(super) struct Experiment {
    pub(super) name: &'static str,
    pub(super) source: &'static str,
    pub(super) summary: &'static str,
    pub(super) simulated: fn(&mut Setup<'_>) -> simulated::Result<Outcome>,
    /// Adds what needs a lab or a clock.
    pub(super) live: Option<Live>,
}

pub(super) const EXPERIMENTS: &[Experiment] = &[
    Experiment {
        name: "discovery",
        source: "DumbNet 7.2.1, Sourcey 3.1",
        summary: "time and probes of each method, by switches and by ports",
        simulated: simulated::discovery::run,
        live: Some(live::discovery::run),
    },
    Experiment {
        name: "latency",
        source: "DumbNet 7.2.2",
        summary: "round trips, and the tail that first packets make",
        simulated: simulated::latency::run,
        live: Some(live::latency::run),
    },
    Experiment {
        name: "throughput",
        source: "DumbNet 7.2.2",
        summary: "one host's rate, shared uplinks, and Table 2",
        simulated: simulated::throughput::run,
        live: Some(live::rates::throughput),
    },
    Experiment {
        name: "failure",
        source: "DumbNet 7.3, RDN IV",
        summary: "how soon hosts hear of a cut, and what it costs a flow",
        simulated: simulated::failure::run,
        live: Some(live::failure::run),
    },
    Experiment {
        name: "pathgraph",
        source: "DumbNet 7.3",
        summary: "the size of a path graph, and of a host's caches",
        simulated: simulated::pathgraph::run,
        live: Some(live::memory::run),
    },
    Experiment {
        name: "shuffle",
        source: "DumbNet 7.4",
        summary: "a stand-in for HiBench: a single path against flowlets",
        simulated: simulated::shuffle::run,
        live: Some(live::rates::shuffle),
    },
    Experiment {
        name: "monitor",
        source: "Sourcey 3.2",
        summary: "the time to find a silent failure, by binary and k-ary search",
        simulated: simulated::monitor::run,
        live: Some(live::monitor::run),
    },
    Experiment {
        name: "devoflow",
        source: "DevoFlow 4",
        summary: "throughput and control load of each scheme; the counters' accuracy",
        simulated: simulated::devoflow::run,
        live: None,
    },
    Experiment {
        name: "flowsim",
        source: "DevoFlow 5.1",
        summary: "the flow-level simulator against live shaped labs",
        simulated: simulated::flowsim::run,
        live: Some(live::rates::flowsim),
    },
    Experiment {
        name: "keyset",
        source: "KeySet V",
        summary: "Figures 5 to 8: lengths of labels, with both assignments of primes",
        simulated: simulated::keyset::run,
        live: None,
    },
    Experiment {
        name: "rdn",
        source: "RDN IV-A",
        summary: "Table II: bits of the primary and the emergency label",
        simulated: simulated::rdn::run,
        live: None,
    },
];
