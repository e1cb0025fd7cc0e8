//! Waiting until a new lab can be used.
//!
//! The controllers' findings are compared with the topology only to know when to stop waiting. Nothing is told back.

use std::time::{Duration, Instant};

use dumbnet_hostd::agent::{Discovered, FarEnd};
use dumbnet_hostd::operator::{Request, Status};
use dumbnet_stack::wire::fabric;
use dumbnet_topologies::Node;

use crate::console::units::count;
use crate::console::{self, Progress, some_of};
use crate::discovery;
use crate::error::{Error, Result};
use crate::lab::Lab;
use crate::names::Names;

/// How long discovery may go without sending a probe or finding a cable.
const STALL: Duration = Duration::from_secs(30);
/// How long a controller that has nothing left to ask gets to find the rest by its slow probing.
const GRACE: Duration = Duration::from_secs(5);

type Cables = Vec<(fabric::End, FarEnd)>;

/// Returns once every controller has found its part, and every host can send.
pub(crate) fn wait_for_lab(lab: &Lab) -> Result<()> {
    let (topology, names) = (lab.topology(), Names::of_lab(&lab.now.plan));
    let parts = topology.parts();
    let cables: Vec<Cables> =
        parts.iter().map(|part| dumbnet_sim::blueprint(topology, part).cables).collect();
    let mut progress = Progress::new();
    let mut hosts = Vec::new();
    for (part, cables) in parts.iter().zip(&cables).filter(|(_, cables)| !cables.is_empty()) {
        for (nth, &controller) in part.controllers.iter().enumerate() {
            let found = wait_for_discovery(lab, Node::Host(controller), cables, &mut progress)?;
            if nth == 0 {
                warn_of_differences(&names, cables, &found);
            }
        }
        if let Some(&controller) = part.controllers.first().filter(|_| part.controllers.len() > 1) {
            wait_for_election(lab, Node::Host(controller))?;
        }
        hosts.extend(part.hosts.iter().map(|&host| Node::Host(host)));
    }
    drop(progress);

    let late = late_hosts(lab, hosts, 2 * GRACE + lab.slack());
    let complaint = format!("{} cannot reach a controller", some_of(late.iter().map(|&host| lab.name(host))));
    let is_lossy = topology.links.iter().any(|link| link.settings.loss.is_some_and(|loss| loss > 0.0));
    match (late.is_empty(), is_lossy) {
        (true, _) => {}
        (false, true) => console::warning(format_args!("{complaint} over these lossy cables")),
        (false, false) => {
            return Err(Error::failed(format!("{complaint}; RUST_LOG=debug with `dumbnet run` tells more")));
        }
    }
    Ok(())
}

/// Whether a host that has just started finds its controller soon.
pub(crate) fn wait_for_host(lab: &Lab, host: Node) -> bool {
    late_hosts(lab, vec![host], GRACE + lab.slack()).is_empty()
}

/// Those of `hosts` that cannot send after `time` has passed with no other becoming able to.
fn late_hosts(lab: &Lab, mut hosts: Vec<Node>, time: Duration) -> Vec<Node> {
    let mut pace = Pace::new();
    while !hosts.is_empty() && pace.since_news() < time {
        let requests = hosts.iter().map(|&host| (host, Request::Status));
        let mut replies = lab.call_each::<Status, _>("hosts are ready", requests, STALL).into_iter();
        hosts.retain(|_| !matches!(replies.next(), Some(Ok(Status { ready: true, .. }))));
        if !hosts.is_empty() {
            pace.pause(hosts.len() as u64);
        }
    }
    hosts
}

fn wait_for_discovery(
    lab: &Lab,
    controller: Node,
    cables: &Cables,
    progress: &mut Progress,
) -> Result<Discovered> {
    let (mut pace, slack) = (Pace::new(), lab.slack());
    loop {
        let found: Discovered = lab.call(controller, &Request::Discovered, STALL)?;
        let missing = discovery::missing(cables, &found).len();
        let is_verdict_in = found.settled || found.mismatches.is_empty();
        let patience = if found.settled { GRACE } else { STALL } + slack;
        if found.complete && ((missing == 0 && is_verdict_in) || pace.since_news() > patience) {
            return Ok(found);
        } else if pace.since_news() > patience {
            let (name, total) = (lab.name(controller), cables.len());
            return Err(Error::failed(format!(
                "{name}'s discovery has stalled, with {missing} of {total} cables not found"
            )));
        }
        progress.show("cables discovered", cables.len() - missing, cables.len());
        pace.pause(found.probes + (cables.len() - missing) as u64);
    }
}

fn wait_for_election(lab: &Lab, controller: Node) -> Result<()> {
    let mut pace = Pace::new();
    while lab.status(controller)?.agent["majority"] != true {
        if pace.since_news() > 2 * GRACE + lab.slack() {
            console::warning("the controllers have not elected a leader yet");
            break;
        }
        pace.pause(0);
    }
    Ok(())
}

fn warn_of_differences(names: &Names, cables: &Cables, found: &Discovered) {
    for mismatch in &found.mismatches {
        console::warning(discovery::explain(names, mismatch).1);
    }
    let missing = discovery::missing(cables, found);
    if !missing.is_empty() {
        let listed = some_of(
            missing
                .iter()
                .map(|&(near, far)| format!("{} {}", names.end(near), discovery::far_end_name(names, far))),
        );
        console::warning(format_args!("discovery has not found {}: {listed}", count(missing.len(), "cable")));
    }
}

/// Polls often while a wait is short and seldom once it is long, and notes when something last changed.
struct Pace {
    began: Instant,
    news: (Instant, u64),
}

impl Pace {
    fn new() -> Pace {
        Pace { began: Instant::now(), news: (Instant::now(), 0) }
    }

    fn since_news(&self) -> Duration {
        self.news.0.elapsed()
    }

    /// Sleeps until the next poll. A `reading` that differs from the last is news.
    fn pause(&mut self, reading: u64) {
        if reading != self.news.1 {
            self.news = (Instant::now(), reading);
        }
        std::thread::sleep(
            (self.began.elapsed() / 8).clamp(Duration::from_millis(2), Duration::from_millis(250)),
        );
    }
}
