//! Discovery among real processes (DumbNet 7.2.1).

use std::time::Duration;

use dumbnet_hostd::operator::Request as HostRequest;
use dumbnet_sim::experiments::Kind::Live;
use dumbnet_sim::experiments::Outcome;
use dumbnet_sim::experiments::discovery::METHODS;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::Change;
use dumbnet_topologies::Node;

use super::{LIMIT, Labs, now_ns, wait_for_cables, wait_for_event};
use crate::error::Result;
use crate::lab::Lab;
use crate::launcher::protocol::{NodeChange, Request};

pub(in crate::reproduce) fn run(labs: &Labs, outcome: &mut Outcome) -> Result<()> {
    for method in METHODS {
        let seconds = labs.with(&format!("testbed --ports 64 --discovery {method}"), rediscover)?;
        outcome.row(Live, format!("{method}, the testbed with 64 ports"), seconds, "s").claim("3 to", 5.0);
    }
    let (cube, switches) = labs.size.pick(("cube,3,3,3", 27), ("cube,8,8,8", 512));
    let seconds = labs.with(&format!("{cube} --ports 64"), rediscover)?;
    let row = outcome.row(Live, format!("fast, {switches} switches of 64 ports"), seconds, "s");
    row.paper = labs.size.pick(None, Some(70.0));
    row.note("The paper has 500. Each switch and each host is a process. The time runs from the controller's first answered probe until it knows every cable.");
    Ok(())
}

/// Starts the controller afresh in a running lab, so that other processes' starts are not timed.
fn rediscover(lab: &mut Lab) -> Result<f64> {
    let name = lab.topology().hosts[0].name.clone();
    lab.ask::<()>(&Request::ChangeNode { name: name.clone(), change: NodeChange::Stop })?;
    // Every host hears that the controller's cable has gone dark.
    std::thread::sleep(Duration::from_millis(500));
    let began_ns = now_ns();
    lab.ask::<()>(&Request::ChangeNode { name, change: NodeChange::Start })?;
    lab.refresh()?;
    let first_pass_ns = began_ns as f64 + wait_for_event(lab, "discovered", began_ns)? * 1e6;
    let ended_ns = if wait_for_cables(lab)? { first_pass_ns } else { now_ns() as f64 };
    let findings: Vec<(Instant, Change)> = lab.call(Node::Host(0), &HostRequest::Findings, LIMIT)?;
    Ok((ended_ns - findings.first().map_or(began_ns, |(at, _)| at.as_nanos()) as f64) / 1e9)
}
