//! Three small cases on which the flow-level simulator is held against a live lab.

use dumbnet_stack::time::Duration;
use dumbnet_topologies::Node::{self, Host, Switch};

use super::Kind::Simulated;
use super::{Axis, Outcome, Result, Setup, generate, set_rates, settings};
use crate::flow::{Scenario, Workload, simulate};

/// A shaped fabric, and the traffic on it.
pub struct Case {
    /// What it is called.
    pub name: &'static str,
    /// Its generator.
    pub topology: &'static str,
    /// Its cables' rates, for [`set_rates`].
    pub rates: fn(Node, Node) -> f64,
    /// Its policy.
    pub te: &'static str,
    /// Who sends to whom.
    pub pairs: &'static [[usize; 2]],
    /// How many flows each pair has.
    pub flows: usize,
    /// What each pair gets in all, in Mbit/s, as worked out on paper.
    pub expected: &'static [f64],
}

/// The cases.
pub const CASES: [Case; 3] = [
    Case {
        name: "chain",
        topology: "linear,4",
        rates: |near, far| match (near, far) {
            (Switch(0), Switch(1)) => 40.0,
            (Switch(2), Switch(3)) => 15.0,
            _ => 100.0,
        },
        te: "flow",
        pairs: &[[0, 3], [1, 2]],
        flows: 1,
        expected: &[15.0, 85.0],
    },
    Case {
        name: "dumbbell",
        topology: "leafspine,1,2,2",
        rates: |_, far| match far {
            Host(0) => 5.0,
            Host(_) => 100.0,
            Switch(_) => 40.0,
        },
        te: "flow",
        pairs: &[[0, 2], [1, 3]],
        flows: 1,
        expected: &[5.0, 35.0],
    },
    Case {
        name: "two spines",
        topology: "leafspine,2,2,1",
        rates: |near, _| match near {
            Switch(0) => 40.0,
            Switch(1) => 20.0,
            _ => 100.0,
        },
        te: "weighted",
        pairs: &[[0, 1]],
        flows: 6,
        expected: &[60.0],
    },
];

impl Case {
    /// The name of each pair's rate.
    pub fn labels(&self) -> impl Iterator<Item = String> + Clone {
        self.pairs.iter().map(|[from, to]| format!("{}, h{} to h{}", self.name, from + 1, to + 1))
    }

    /// Each pair's rate in the simulator, in Mbit/s.
    pub fn simulate(&self, seed: u64) -> Result<Vec<f64>> {
        let mut topology = generate(self.topology, None)?;
        set_rates(&mut topology, self.rates);
        let flows = self.pairs.iter().flat_map(|&pair| std::iter::repeat_n(pair, self.flows)).collect();
        let (settings, workloads) =
            (settings(&format!("te={}", self.te))?, vec![Workload::Pairs(flows, None)]);
        let report =
            simulate(&topology, &Scenario { settings, workloads, time: Duration::from_secs(1), seed }, drop);
        Ok(report.listed.chunks(self.flows).map(|rates| rates.iter().sum::<f64>() / 1e6).collect())
    }
}

/// Simulates each case. The plot has a group of bars for each row.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    let (mut outcome, seed) = (Outcome::default(), setup.seed);
    let rates = setup.each("simulated cases", &CASES, |case| case.simulate(seed))?.concat();
    let (labels, expected) =
        (CASES.iter().flat_map(Case::labels), CASES.iter().flat_map(|case| case.expected));
    for ((label, &expected), &rate) in labels.clone().zip(expected.clone()).zip(&rates) {
        outcome.row(Simulated, label, rate, "Mbit/s").paper(expected);
    }
    outcome.rows[0].note(
        "In place of a paper's values stand the max-min fair rates, which follow from the cables' rates.",
    );
    let axes = [Axis::linear("case"), Axis::linear("rate, Mbit/s")];
    let plot = outcome.plot(Simulated, "rates", "Rates on three small fabrics", axes).groups(labels);
    plot.bars("max-min fair", expected.copied()).bars("simulated", rates);
    Ok(outcome)
}
