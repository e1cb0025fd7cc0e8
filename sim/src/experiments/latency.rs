//! What a first packet pays for its path (DumbNet 7.2.2).

use dumbnet_stack::time::Duration;

use super::Kind::Simulated;
use super::{Axis, Error, Outcome, Result, Setup, cdf, discovered, generate, mean, millis, options};
use crate::Fabric;

fn round_trip(fabric: &mut Fabric, from: usize, to: usize) -> Result<f64> {
    let (sent, number) = (fabric.now(), fabric.start_ping(from, to));
    fabric.run_for(Duration::from_millis(5));
    let answer = fabric.take_received().into_iter().find(|it| it.host == from && it.number == number);
    Ok(millis(answer.ok_or(Error::Never("a simulated ping was answered"))?.at - sent))
}

/// Pings twice between each two hosts of the testbed.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    let topology = generate("testbed", None)?;
    let mut fabric = discovered(&topology, &options("", setup.seed)?)?;
    let (mut first, mut later) = (Vec::new(), Vec::new());
    for (from, to) in (0..topology.hosts.len()).flat_map(|to| (0..to).map(move |from| (from, to))) {
        first.push(round_trip(&mut fabric, from, to)?);
        later.push(round_trip(&mut fabric, from, to)?);
    }
    let mut outcome = Outcome::default();
    let axes = [Axis::linear("round trip, ms"), Axis::linear("pairs of hosts, %")];
    outcome
        .plot(Simulated, "first-packet", "Round trips on the testbed, with cables of 10 µs", axes)
        .curve()
        .ours("first packet", cdf(&first))
        .ours("second packet", cdf(&later));
    outcome
        .row(Simulated, "first round trip over a later one", mean(first) / mean(later), "times")
        .paper(3.0)
        .note("Sender and receiver each ask the controller once. Hosts near it ask in less than their own round trip.");
    Ok(outcome)
}
