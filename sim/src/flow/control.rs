//! The controller's part in the flow-level simulator: paths, split ratios, and places for elephants.

use std::cell::OnceCell;

use dumbnet_ctrl::paths::no_tolls;
use dumbnet_ctrl::traffic::{Scheduler, Splits};
use dumbnet_hostd::agent::fluid::Sender;
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::message::PathGraph;
use serde::Serialize;

use crate::atlas::Atlas;

/// What scheduling flows has cost the controller.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct ControlLoad {
    /// Messages from hosts, each with all of one host's elephants.
    pub reports: u64,
    /// Messages to hosts, each with one flow's path.
    pub placements: u64,
    /// The most flows that it knew of at once.
    pub most_flows: usize,
    /// Whether hosts asked for split ratios, and the fabric was past the size that is solved.
    pub too_large_for_oblivious: bool,
}

pub(super) struct Control {
    pub(super) atlas: Atlas,
    pub(super) load: ControlLoad,
    splits: OnceCell<Option<Splits>>,
    scheduler: Scheduler,
    seed: u64,
}

impl Control {
    pub(super) fn new(atlas: Atlas, seed: u64) -> Control {
        Control {
            atlas,
            load: ControlLoad::default(),
            splits: OnceCell::new(),
            scheduler: Scheduler::default(),
            seed,
        }
    }

    /// The paths that `sender` would keep. A pair of hosts gets the same ones for each of its flows.
    pub(super) fn path_graph(&mut self, sender: &Sender, [from, to]: [usize; 2]) -> Option<PathGraph> {
        let (atlas, seed) = (&self.atlas, self.seed ^ ((from as u64) << 40 | (to as u64) << 16));
        let (from, to) = (&atlas.hosts[from], &atlas.hosts[to]);
        if from.identity.network != to.identity.network {
            return None;
        }
        let paths =
            atlas.shortest(from, to, sender.k(), |end| sender.may_cross(&atlas.view, end).then_some(0), seed);
        let mut splits = Vec::new();
        if sender.needs().splits && !paths.is_empty() {
            match self.splits.get_or_init(|| Splits::solve(&atlas.view, no_tolls)) {
                Some(solved) => splits = solved.on_the_wire(from.attachments[0], to.attachments[0]),
                None => self.load.too_large_for_oblivious = true,
            }
        }
        let graph = atlas.graph_of(to, paths.iter().chain(splits.iter().map(|(path, _)| path)))?;
        Some(PathGraph { splits, ..graph })
    }

    /// Takes the report of the host `from` if one is due, and returns the flows that were placed.
    pub(super) fn schedule(&mut self, now: Instant, from: usize, sender: &mut Sender) -> Vec<u32> {
        let Some(elephants) = sender.report(now) else { return Vec::new() };
        let (atlas, from) = (&self.atlas, &self.atlas.hosts[from]);
        let tolls = |end| sender.may_cross(&atlas.view, end).then_some(0);
        let paths_to = |mac| {
            let to = atlas.view.host(mac);
            to.map_or_else(Vec::new, |to| atlas.shortest(from, &to, Scheduler::PATHS, tolls, self.seed))
        };
        let placements = self.scheduler.report(now, &atlas.view, from.identity.mac, &elephants, paths_to);
        self.load.reports += 1;
        self.load.placements += placements.len() as u64;
        self.load.most_flows = self.load.most_flows.max(self.scheduler.flows());
        placements.into_iter().filter_map(|(elephant, path)| sender.place(&elephant, path)).collect()
    }
}
