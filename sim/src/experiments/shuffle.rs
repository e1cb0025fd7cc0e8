//! A stand-in for DumbNet's HiBench experiment (7.4): the traffic of three kinds of job, without the jobs.

use dumbnet_stack::time::Duration;
use dumbnet_topologies::Node;

use super::Kind::Simulated;
use super::{Axis, Outcome, Result, Setup, generate, mean, set_rates, settings};
use crate::flow::{Scenario, Workload, simulate};

const POLICIES: [&str; 5] = ["single", "flow", "flowlet", "adaptive", "spray"];

/// A job moves its data over this many connections between two hosts, which a single path keeps together.
const CONNECTIONS: usize = 4;

/// Times each job under each policy, on the testbed with the paper's 500 Mbit/s at the spines.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    let mut topology = generate("testbed", None)?;
    set_rates(&mut topology, |_, far| if let Node::Host(_) = far { 10_000.0 } else { 500.0 });
    let (hosts, bytes, seeds) = (topology.hosts.len(), setup.size.pick(5e7, 2e8), setup.size.pick(3, 10));
    let each = bytes / CONNECTIONS as f64;
    let reducers = [1, 7, 13, 18];
    let gather = (0..hosts).flat_map(|from| reducers.map(|to| [from, to])).filter(|[from, to]| from != to);
    let jobs = [
        ("all to all", Workload::Shuffle(each / (hosts - 1) as f64)),
        ("all to four", Workload::Pairs(gather.collect(), Some(each / reducers.len() as f64))),
        ("one to one", Workload::Permutation(Some(each))),
    ];
    let cases: Vec<_> =
        POLICIES.iter().flat_map(|policy| jobs.iter().map(move |(_, job)| (policy, job))).collect();
    let first_seed = setup.seed;
    let times = setup.each("simulated jobs", &cases, |&(policy, job)| {
        let (settings, time) = (settings(&format!("te={policy}"))?, Duration::from_secs(3600));
        let scenario = Scenario { settings, workloads: vec![job.clone(); CONNECTIONS], time, seed: 0 };
        let scenarios =
            (0..seeds).map(|run| Scenario { seed: first_seed.wrapping_add(run), ..scenario.clone() });
        Ok(mean(scenarios.map(|scenario| simulate(&topology, &scenario, drop).seconds)))
    })?;
    let times: Vec<&[f64]> = times.chunks(jobs.len()).collect();

    let mut outcome = Outcome::default();
    let title = format!("Stand-in for HiBench: each host sends {} MB", bytes / 1e6);
    let axes = [Axis::linear("job"), Axis::linear("time to finish, s")];
    let plot = outcome.plot(Simulated, "jobs", &title, axes).groups(jobs.iter().map(|(name, _)| name));
    POLICIES.iter().zip(&times).for_each(|(policy, times)| _ = plot.bars(*policy, times.iter().copied()));
    for (index, (job, _)) in jobs.iter().enumerate() {
        let (single, flowlet) = (times[0][index], times[2][index]);
        outcome.row(Simulated, format!("{job}: time on a single path"), single, "s");
        outcome.row(Simulated, format!("{job}: time with flowlets"), flowlet, "s");
        outcome
            .row(Simulated, format!("{job}: single path over flowlets"), single / flowlet, "times")
            .claim("above", 1.0);
    }
    outcome.rows[2].note(format!(
        "The mean of {seeds} seeds, with {CONNECTIONS} connections a pair. The paper finds flowlets faster in every task, and prints no times."
    ));
    Ok(outcome)
}
