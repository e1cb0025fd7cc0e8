//! What must hold once faults have stopped.

use std::collections::BTreeMap;

use dumbnet_hostd::agent::Discovered;
use dumbnet_stack::time::Duration;
use dumbnet_topologies::Node;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::truth::{Fact, Truth};
use super::{Fabric, Violation};

/// How long the views get to become true. The sweep of a large fabric is slow.
const MENDING_LIMIT: Duration = Duration::from_secs(60);

const PING_LIMIT: Duration = Duration::from_secs(15);

/// A fabric with more pairs of hosts than this has a random sample of them checked.
const MAX_PAIRS: usize = 20_000;

/// Where cables were set to lose frames, a pair gets this many pings.
const PINGS_WITH_LOSS: usize = 30;

impl Fabric {
    /// Runs until every controller has the truth and every host can send. Returns false if `limit`
    /// came first, or if the views stayed false long after the first pass.
    pub fn discover(&mut self, limit: Duration) -> bool {
        let truth = Truth::of(self);
        let all_ready = |fabric: &mut Fabric| {
            fabric.agents().all(|(host, agent)| agent.is_ready() || !truth.is_served(host))
        };
        let is_over = |fabric: &mut Fabric| {
            let mut controllers = fabric
                .agents()
                .filter(|&(host, _)| fabric.topology.hosts[host].controller && truth.is_served(host));
            controllers.all(|(_, agent)| agent.is_ready())
        };
        self.run_until(limit, is_over)
            && self.run_until(MENDING_LIMIT, |fabric| {
                all_ready(fabric) && false_views(fabric, &truth).is_empty()
            })
    }

    /// Whether each controller's view is the truth, and no host would send over a dead link.
    pub fn views_are_true(&self) -> bool {
        let truth = Truth::of(self);
        false_views(self, &truth).is_empty() && false_caches(self, &truth).is_empty()
    }

    /// What the first controller of each part has discovered.
    pub fn views(&self) -> Vec<Discovered> {
        self.parts
            .iter()
            .filter_map(|part| part.controllers.iter().find_map(|&host| self.agent(host)?.discovered()))
            .collect()
    }
}

/// Makes every check, and returns the number of pairs that were pinged.
pub(super) fn everything(fabric: &mut Fabric, seed: u64, violations: &mut Vec<Violation>) -> usize {
    let truth = Truth::of(fabric);
    fabric.run_until(MENDING_LIMIT, |fabric| fabric.views_are_true());
    violations.extend(false_views(fabric, &truth));
    violations.extend(false_caches(fabric, &truth));

    let pairs = pairs(fabric, &truth, seed);
    let is_lossy = fabric.topology.links.iter().any(|link| link.settings.loss.is_some_and(|loss| loss > 0.0));
    let mut silent = pairs.clone();
    for _ in 0..if is_lossy { PINGS_WITH_LOSS } else { 1 } {
        silent = fabric.ping(&silent, PING_LIMIT);
    }
    let name = |host: usize| &fabric.topology.hosts[host].name;
    violations.extend(
        silent
            .iter()
            .map(|&(a, b)| Violation::Unreachable(format!("{} had no answer from {}", name(a), name(b)))),
    );
    violations.append(&mut fabric.traffic.misdelivered);
    pairs.len()
}

fn pairs(fabric: &Fabric, truth: &Truth, seed: u64) -> Vec<(usize, usize)> {
    let hosts = &fabric.topology.hosts;
    let part = |host| fabric.parts.part_of(Node::Host(host));
    let should_talk = |&(a, b): &(usize, usize)| {
        a != b && truth.joins(a, b) && part(a) == part(b) && fabric.parts.can_reach(a, b)
    };
    if hosts.len().pow(2) <= MAX_PAIRS {
        return (0..hosts.len())
            .flat_map(|a| (0..hosts.len()).map(move |b| (a, b)))
            .filter(should_talk)
            .collect();
    }
    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    let mut any = || rng.random_range(0..hosts.len());
    (0..MAX_PAIRS / 4).map(|_| (any(), any())).filter(should_talk).collect()
}

fn false_views(fabric: &Fabric, truth: &Truth) -> Vec<Violation> {
    let mut violations = Vec::new();
    for (host, agent) in fabric.agents() {
        let Some(view) = agent.discovered() else { continue };
        let believed = Fact::of_view(&view, fabric.method());
        let real = truth.around(host, fabric.parts.part_of(Node::Host(host)));
        let name = &fabric.topology.hosts[host].name;
        violations.extend(
            believed.difference(&real).filter(|fact| !truth.is_undecided(fact)).map(|fact| {
                Violation::WrongView(format!("controller {name} believes in a cable from {fact}"))
            }),
        );
        violations.extend(
            real.difference(&believed)
                .filter(|fact| !truth.is_undecided(fact))
                .map(|fact| Violation::WrongView(format!("controller {name} lacks the cable from {fact}"))),
        );
    }
    violations
}

fn false_caches(fabric: &Fabric, truth: &Truth) -> Vec<Violation> {
    let mut violations = Vec::new();
    let mut real_by_place = BTreeMap::new();
    for (host, agent) in fabric.agents().filter(|&(host, _)| truth.is_served(host)) {
        let name = &fabric.topology.hosts[host].name;
        if !agent.is_ready() {
            violations.push(Violation::WrongView(format!("{name} has not been welcomed")));
        }
        let part = fabric.parts.part_of(Node::Host(host));
        let real =
            real_by_place.entry((truth.islands(host), part)).or_insert_with(|| truth.around(host, part));
        // What lies wholly beyond a partition cannot be known.
        let links = agent
            .trusted_links()
            .into_iter()
            .filter(|link| link.ends.iter().any(|end| truth.is_near(host, end.switch)));
        let dead = links.flat_map(|link| {
            Fact::of_link(link.ends, fabric.method())
                .into_iter()
                .find(|fact| !real.contains(fact) && !truth.is_undecided(fact))
        });
        violations.extend(
            dead.map(|fact| Violation::WrongView(format!("{name} would send over a cable from {fact}"))),
        );
    }
    violations
}
