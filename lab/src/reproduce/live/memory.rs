//! What a host's caches take in a large data centre (DumbNet 7.3).

use std::process::Stdio;

use dumbnet_sim::experiments::Kind::Live;
use dumbnet_sim::experiments::{Outcome, Size, cached};
use nix::sys::signal::Signal;
use serde::{Deserialize, Serialize};

use super::Labs;
use crate::error::{Error, OrFail, Result};
use crate::process;

/// Megabytes of resident memory.
#[derive(Serialize, Deserialize)]
pub(in crate::reproduce) struct Weights {
    view: f64,
    agent: f64,
    destinations: u32,
}

pub(in crate::reproduce) fn run(labs: &Labs, outcome: &mut Outcome) -> Result<()> {
    let mut command = process::dumbnet();
    command
        .args(["reproduce", "--weigh-caches"])
        .args(labs.size.pick(Some("--quick"), None))
        .stderr(Stdio::inherit());
    process::end_with_parent(&mut command, Signal::SIGKILL);
    let output = command.output().or_cannot("start a process to weigh the caches")?;
    let Weights { view, agent, destinations } =
        serde_json::from_slice(&output.stdout).or_cannot("weigh the caches")?;
    outcome
        .row(Live, "a TopoCache of all 2,000 switches and 100,000 hosts", view, "MB")
        .claim("at most", 10.0)
        .note("Growth of resident memory. The fabric has 14,000 links.");
    outcome
        .row(Live, format!("TopoCache and PathTable there, with {destinations} destinations"), agent, "MB")
        .claim("at most", 10.0)
        .note("An entry holds nine routes with their headers and state, so a host that talks to thousands needs more.");
    Ok(())
}

pub(in crate::reproduce) fn weigh(size: Size) -> Result<Weights> {
    let (before, view, between) = (resident()?, cached::data_centre(), resident()?);
    let destinations = size.pick(100, 1000);
    let (agent, after) = (cached::agent_in(&view, destinations), resident()?);
    if agent.is_none_or(|agent| agent.status().destinations != destinations as usize) {
        return Err(Error::failed("the agent did not take all its path graphs"));
    }
    Ok(Weights { view: between - before, agent: after - between, destinations })
}

fn resident() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status").or_cannot("read /proc/self/status")?;
    let kib =
        status.split("RssAnon:").nth(1).and_then(|rest| rest.split_whitespace().next()?.parse::<f64>().ok());
    kib.map(|kib| kib * 1024.0 / 1e6).ok_or_else(|| Error::failed("/proc/self/status has no RssAnon"))
}
