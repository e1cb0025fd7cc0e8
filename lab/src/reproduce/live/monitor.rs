//! A blackhole in a live lab, and the time until the controller names it (Sourcey 3.2).

use std::time::Duration;

use dumbnet_sim::experiments::Kind::Live;
use dumbnet_sim::experiments::Outcome;
use dumbnet_sim::experiments::failure::links;

use super::{Labs, change_cable, now_ns, spread, wait_for_event};
use crate::error::Result;
use crate::launcher::protocol::CableChange;

pub(in crate::reproduce) fn run(labs: &Labs, outcome: &mut Outcome) -> Result<()> {
    let (length, faults) = labs.size.pick((10, 2), (100, 5));
    for (name, arity) in [("binary", 2), ("8-ary", 8)] {
        let times = labs.with(&format!("linear,{} --set search-arity={arity}", length + 1), |lab| {
            // Timeouts follow the slowest round trip of the last seconds, and discovery's were slow.
            std::thread::sleep(Duration::from_secs(labs.size.pick(0, 4)));
            let mut times = Vec::new();
            // From the far end inward, so that each link is still in reach when it fails.
            for index in links(lab.topology()).into_iter().rev().step_by(length / faults) {
                std::thread::sleep(Duration::from_millis(500));
                let (link, began_ns) = (lab.topology().links[index], now_ns());
                change_cable(lab, link, CableChange::Blackhole)?;
                times.push(wait_for_event(lab, "silent", began_ns)?);
            }
            Ok(times)
        })?;
        outcome.row(
            Live,
            format!("up to {length} links between processes, {name}: median of {faults}"),
            spread(&times)?.median,
            "ms",
        );
    }
    Ok(())
}
