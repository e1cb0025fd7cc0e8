//! The controller's list of elephants, and the path that it has chosen for each.

use std::collections::BTreeMap;

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::Mac;
use dumbnet_stack::wire::fabric::Path;
use dumbnet_stack::wire::message::Elephant;

use super::{Demand, best_fit, capacity_kbps};
use crate::View;

/// All elephants are placed anew this often. A new one waits less.
const ROUND: Duration = Duration::from_millis(250);
const ROUND_FOR_NEW: Duration = Duration::from_millis(20);

/// A host that has not reported for this long has no elephants.
const REPORTS_LAST: Duration = Duration::from_secs(1);

const MAX_ELEPHANTS: usize = 4096;

#[derive(Debug)]
struct Placed {
    report: Elephant,
    heard: Instant,
    paths: Vec<Path>,
    choice: Option<usize>,
}

/// Places all hosts' elephants.
#[derive(Debug, Default)]
pub struct Scheduler {
    elephants: BTreeMap<(Mac, u32), Placed>,
    last_round: Instant,
}

impl Scheduler {
    /// The most paths that an elephant is placed among.
    pub const PATHS: usize = 16;

    /// How many flows it knows of.
    pub fn flows(&self) -> usize {
        self.elephants.len()
    }

    /// Forgets all paths, since the fabric has changed.
    pub(crate) fn clear(&mut self) {
        self.elephants.clear();
    }

    /// Takes all of one host's elephants, and returns those that should move, each with its path.
    /// `paths_to` gives the candidates for a destination.
    pub fn report(
        &mut self,
        now: Instant,
        view: &View,
        host: Mac,
        reports: &[Elephant],
        paths_to: impl Fn(Mac) -> Vec<Path>,
    ) -> Vec<(Elephant, Path)> {
        let is_reported = |flow: u32| reports.iter().any(|report| report.flow == flow);
        self.elephants.retain(|&(from, flow), placed| {
            if from == host { is_reported(flow) } else { now - placed.heard < REPORTS_LAST }
        });
        for &report in reports {
            if let Some(placed) = self.elephants.get_mut(&(host, report.flow)) {
                (placed.report, placed.heard) = (report, now);
            } else if self.elephants.len() < MAX_ELEPHANTS {
                self.elephants.insert(
                    (host, report.flow),
                    Placed { report, heard: now, paths: paths_to(report.to), choice: None },
                );
            }
        }
        let any_new = self.elephants.values().any(|placed| placed.choice.is_none());
        if now - self.last_round >= if any_new { ROUND_FOR_NEW } else { ROUND } {
            self.last_round = now;
            self.place(view);
        }
        let own = self.elephants.range((host, 0)..=(host, u32::MAX)).map(|(_, placed)| placed);
        let chosen = own.filter_map(|placed| Some((placed.report, placed.paths.get(placed.choice?)?)));
        chosen
            .filter(|(report, path)| !report.placed || report.path != path.digest())
            .map(|(report, path)| (report, path.clone()))
            .collect()
    }

    fn place(&mut self, view: &View) {
        let demands: Vec<Demand<'_>> = self
            .elephants
            .values()
            .map(|Placed { report, paths, choice, .. }| Demand {
                kbps: report.kbps.max(1).into(),
                paths,
                current: choice.or_else(|| paths.iter().position(|path| path.digest() == report.path)),
            })
            .collect();
        let choices = best_fit(&demands, |end| capacity_kbps(view, end).into());
        self.elephants.values_mut().zip(choices).for_each(|(placed, choice)| placed.choice = Some(choice));
    }
}
