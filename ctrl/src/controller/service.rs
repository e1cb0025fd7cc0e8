//! What hosts ask of a controller: path graphs, split ratios, and places for their elephants.

use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::{Host, Network, Path};
use dumbnet_stack::wire::message::{Elephant, Message, PathGraph, Query};
use dumbnet_stack::wire::{self, Mac};
use rustc_hash::FxHashMap;

use crate::paths::{Detours, Tolls, cost, k_shortest, path_graph, widen};
use crate::residue::emergency_switches;
use crate::survey::Survey;
use crate::traffic::{Scheduler, Splits};
use crate::{Budget, Limits};

/// What one host may ask, so that none can starve the others.
const REQUESTS_PER_SECOND: u32 = 1000;
const REQUESTS_AT_ONCE: u32 = 256;

#[derive(Debug)]
pub(super) struct Service {
    limits: Limits,
    seed: u64,
    budgets: FxHashMap<Mac, Budget>,
    /// The survey's revision for which the two below hold.
    revision: u64,
    /// None until asked for, and none inside if the fabric is too large.
    splits: Option<Option<Splits>>,
    scheduler: Scheduler,
}

impl Service {
    pub(super) fn new(limits: Limits, seed: u64) -> Service {
        Service {
            limits,
            seed,
            budgets: FxHashMap::default(),
            revision: 0,
            splits: None,
            scheduler: Scheduler::default(),
        }
    }

    pub(super) fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Whether `sender` is a known host that has not asked too much.
    pub(super) fn admits(&mut self, now: Instant, survey: &Survey, sender: Mac) -> bool {
        let budget = || Budget::new(REQUESTS_PER_SECOND, REQUESTS_AT_ONCE);
        survey.view().host(sender).is_some() && self.budgets.entry(sender).or_insert_with(budget).allows(now)
    }

    pub(super) fn path_graph(&mut self, survey: &Survey, from: &Host, query: &Query) -> Option<PathGraph> {
        self.keep_up(survey);
        let (view, network) = (survey.view(), from.identity.network);
        let known = || view.host(view.find(query.target, network)?.mac);
        let to = query.shortcut.clone().filter(|host| host.identity.network == network).or_else(known)?;
        // The same pair gets the same ties each time, so that a repeated answer repeats its parts.
        let seed = self.seed ^ u64::from(wire::digest(&[from.identity.mac.0, to.identity.mac.0].concat()));
        let (detours, tolls) =
            (Detours { span: query.span, slack: query.slack }, tolls(survey, &self.limits, network));
        let mut graph = path_graph(view, &from.attachments, to, detours, &tolls, seed)?;

        if query.emergency {
            let switches = emergency_switches(view, &graph.primary, &tolls);
            widen(&mut graph, view, switches, &tolls);
        }
        if query.splits && !self.limits.binds(network) {
            let splits = self.splits.get_or_insert_with(|| Splits::solve(view, survey.tolls()));
            let ends = (from.attachments[0], graph.host.attachments[0]);
            let splits = splits.as_ref().map_or_else(Vec::new, |splits| splits.on_the_wire(ends.0, ends.1));
            widen(
                &mut graph,
                view,
                splits.iter().flat_map(|(path, _)| &path.hops).map(|hop| hop.switch),
                &tolls,
            );
            graph.splits = splits;
        }
        Some(graph)
    }

    /// Takes a host's elephants, and returns a message for each that should move.
    pub(super) fn place(
        &mut self,
        now: Instant,
        survey: &Survey,
        host: Mac,
        elephants: &[Elephant],
    ) -> Vec<Message> {
        self.keep_up(survey);
        let view = survey.view();
        let Some(from) = view.host(host) else { return Vec::new() };
        let tolls = tolls(survey, &self.limits, from.identity.network);
        let peer = |mac| view.host(mac).filter(|to| to.identity.network == from.identity.network);
        let paths_to = |mac| {
            let to = peer(mac).map(|to| to.attachments).unwrap_or_default();
            let mut paths = k_shortest(view, &from.attachments, &to, Scheduler::PATHS, &tolls, self.seed);
            let least = paths.first().and_then(|path| cost(path, &tolls));
            paths.retain(|path| cost(path, &tolls) == least);
            paths
        };
        let placement = |(elephant, path): (Elephant, Path)| {
            let switches: Vec<_> = path.hops.iter().map(|hop| hop.switch).collect();
            let mut graph = PathGraph::of(peer(elephant.to)?, path);
            widen(&mut graph, view, switches, &tolls);
            Some(Message::Placement(elephant.flow, Box::new(graph)))
        };
        let elephants = &elephants[..elephants.len().min(Elephant::MAX_PER_HOST)];
        self.scheduler
            .report(now, view, host, elephants, paths_to)
            .into_iter()
            .filter_map(placement)
            .collect()
    }

    /// Whether split ratios were asked for, and the fabric was too large to solve.
    pub(super) fn splits_refused(&self) -> bool {
        matches!(self.splits, Some(None))
    }

    fn keep_up(&mut self, survey: &Survey) {
        if std::mem::replace(&mut self.revision, survey.revision()) != survey.revision() {
            self.splits = None;
            self.scheduler.clear();
        }
    }
}

/// The survey's tolls, with all that `network` may not use closed.
pub(super) fn tolls<'a>(survey: &'a Survey, limits: &'a Limits, network: Network) -> impl Tolls + 'a {
    move |end| survey.tolls()(end).filter(|_| limits.allows(network, survey.view(), end))
}
