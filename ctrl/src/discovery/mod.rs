//! Topology discovery (DumbNet 4.1, Sourcey 3.1): a breadth-first search made of probes.
//!
//! The first pass asks once about each port of each switch that comes in reach. Silence may mean
//! an empty port or a lost probe, so rounds of retries then ask again about the silent ones.

mod blueprint;
pub(crate) mod probes;
mod seeker;
mod upkeep;
mod window;

use std::collections::VecDeque;

use dumbnet_stack::time::{Duration, Instant, earliest};
use dumbnet_stack::wire::fabric::End;
use dumbnet_stack::wire::message::Question;
use dumbnet_stack::wire::{Port, SwitchId};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use self::blueprint::Untried;
pub use self::blueprint::{Blueprint, FarEnd, Mismatch};
use self::probes::Prober;
pub use self::seeker::Seeker;
pub(crate) use self::upkeep::Upkeep;
use self::window::Window;
use crate::survey::{Lag, Survey};
use crate::{Budget, Outbox};

/// A fence is taken for lost after at least this long.
const FENCE_TIMEOUT: Duration = Duration::from_millis(200);

/// A probe goes one cable further than its fence, so its answer gets at least this much longer.
const SETTLE_TIME: Duration = Duration::from_millis(15);

/// How often a probe is sent whose fence keeps getting lost.
const TRIES: u8 = 3;

/// Where probes have been seen to get lost, the silent ports are asked about this many more times.
const ROUNDS_AFTER_LOSS: u8 = 3;

/// How a controller finds the fabric.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// One bounced probe names the switch and the port behind each port.
    #[default]
    Fast,
    /// The papers' search, which guesses the far port and needs only IDs from the switches.
    Paper,
    /// One probe for each cable of a [`Blueprint`].
    Blueprint,
}

/// Something to ask about.
#[derive(Clone, Copy, Debug)]
enum Scan {
    OwnPort(Port),
    Switch(SwitchId),
}

#[derive(Clone, Copy, Debug)]
struct Ask {
    question: Question,
    /// How often it has been sent. Only first sendings in a switch's first scan are the first pass.
    tries: u8,
    first_scan: bool,
}

impl Ask {
    fn end(&self) -> Option<End> {
        match self.question {
            Question::Link { near: end, .. } | Question::Host(end) => Some(end),
            _ => None,
        }
    }

    fn is_answered(&self, survey: &Survey) -> bool {
        match self.question {
            Question::Attachment { port, .. } => survey.own_cables().iter().any(|cable| cable.port == port),
            _ => self.end().is_some_and(|end| survey.view().cable(end).is_some()),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Discovery {
    pub(crate) prober: Prober,
    untried: Option<Untried>,
    /// What waits for its turn, and whether that is its first.
    scans: VecDeque<(Scan, bool)>,
    asks: VecDeque<Ask>,
    window: Window<Ask>,
    budget: Option<Budget>,
    /// The switches in reach when the tree last grew, and all that ever were.
    in_reach: FxHashSet<SwitchId>,
    scanned: FxHashSet<SwitchId>,
    growths: u64,
    /// When the search is over if nothing more is heard, or none if it is.
    settles_at: Option<Instant>,
    exploring: bool,
    rounds_left: u8,
    retrying: bool,
    pub(crate) probes: u64,
    pub(crate) retries: u64,
}

impl Discovery {
    pub(crate) fn new(
        prober: Prober,
        ports: u8,
        blueprint: Option<&Blueprint>,
        budget: Option<Budget>,
    ) -> Discovery {
        Discovery {
            prober,
            untried: blueprint.map(Untried::new),
            scans: Port::up_to(ports).map(|port| (Scan::OwnPort(port), true)).collect(),
            asks: VecDeque::new(),
            window: Window::new(),
            budget,
            in_reach: FxHashSet::default(),
            scanned: FxHashSet::default(),
            growths: 0,
            settles_at: Some(Instant::ZERO),
            exploring: true,
            rounds_left: 0,
            retrying: false,
            probes: 0,
            retries: 0,
        }
    }

    /// Whether switches that came in reach are still being asked about.
    pub(crate) fn is_exploring(&self) -> bool {
        self.exploring
    }

    /// Whether the retries are over too.
    pub(crate) fn is_idle(&self) -> bool {
        self.settles_at.is_none()
    }

    /// A probe came back.
    pub(crate) fn heard(&mut self, now: Instant, survey: &Survey, question: Question) {
        match question {
            Question::Fence(fence) => self.window.close(fence),
            Question::Attachment { .. } => {
                self.window.forget(|ask| ask.end().is_none() && ask.is_answered(survey))
            }
            _ => return,
        }
        self.wait_longer(now, survey);
    }

    /// A cable was found. If a retry found it, probes do get lost, and more may have been.
    pub(crate) fn found(&mut self, now: Instant, survey: &Survey) {
        if self.retrying {
            self.rounds_left = ROUNDS_AFTER_LOSS;
        }
        self.wait_longer(now, survey);
    }

    /// A switch has more ports than were asked about.
    pub(crate) fn scan_again(&mut self, now: Instant, survey: &Survey, switch: SwitchId) {
        if self.in_reach.contains(&switch) {
            self.scans.push_back((Scan::Switch(switch), false));
            self.settles_at = Some(now + survey.patience.timeout(SETTLE_TIME));
        }
    }

    fn wait_longer(&mut self, now: Instant, survey: &Survey) {
        self.settles_at = self.settles_at.map(|_| now + survey.patience.timeout(SETTLE_TIME));
    }

    /// Sends what the window allows. Switches that are not `mine` are left to another controller,
    /// and so are the retries unless this one `retries`.
    pub(crate) fn advance(
        &mut self,
        now: Instant,
        survey: &mut Survey,
        mine: impl Fn(SwitchId) -> bool,
        retries: bool,
        out: &mut Outbox<'_>,
    ) {
        for ask in self.window.take_lost(now, |ask| ask.end().is_some()) {
            self.rounds_left = ROUNDS_AFTER_LOSS;
            self.asks.extend(Some(ask).filter(|ask| ask.tries < TRIES));
        }
        loop {
            survey.catch_up(if self.has_work() { Lag::Broken } else { Lag::Frontier });
            self.scan_new_switches(now, survey);
            while let Some(room) = self.room(now)
                && let Some(burst) = self.next_burst(survey, room, &mine)
            {
                self.send(now, survey, burst, out);
            }
            survey.catch_up(if self.has_work() { Lag::Broken } else { Lag::Frontier });
            if self.growths == survey.growths() && !self.settle(now, survey, retries) {
                return;
            }
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let next = match (self.has_work(), self.budget) {
            (true, Some(budget)) if self.window.room().is_some() => Some(budget.ready_at()),
            (true, _) => None,
            (false, _) => self.settles_at.filter(|_| self.window.is_empty()),
        };
        earliest([next, self.window.deadline()])
    }

    fn has_work(&self) -> bool {
        !(self.asks.is_empty() && self.scans.is_empty())
    }

    fn room(&self, now: Instant) -> Option<usize> {
        self.window.room().filter(|_| self.budget.is_none_or(|budget| budget.ready_at() <= now))
    }

    fn scan_new_switches(&mut self, now: Instant, survey: &Survey) {
        if self.growths == survey.growths() {
            return;
        }
        self.growths = survey.growths();
        for switch in survey.tree().switches().filter(|switch| !self.in_reach.contains(switch)) {
            self.scans.push_back((Scan::Switch(switch), self.scanned.insert(switch)));
            self.settles_at = Some(now + survey.patience.timeout(SETTLE_TIME));
            (self.exploring, self.retrying) = (true, false);
            self.rounds_left = self.rounds_left.max(1);
        }
        self.in_reach = survey.tree().switches().collect();
    }

    /// Ends a pass or round once all is quiet. Returns whether that started another.
    fn settle(&mut self, now: Instant, survey: &Survey, retries: bool) -> bool {
        if self.has_work() || !self.window.is_empty() || self.settles_at.is_none_or(|at| at > now) {
            return false;
        }
        self.exploring = false;
        self.retrying = retries && self.rounds_left > 0;
        self.settles_at = self.retrying.then_some(now);
        if self.retrying {
            self.rounds_left -= 1;
            self.scans.extend(survey.tree().switches().map(|switch| (Scan::Switch(switch), false)));
        }
        self.retrying
    }

    /// Up to `room` open questions, all about one switch or all about the host's own ports.
    fn next_burst(
        &mut self,
        survey: &Survey,
        room: usize,
        mine: impl Fn(SwitchId) -> bool,
    ) -> Option<Vec<Ask>> {
        let switch_of = |ask: &Ask| ask.end().map(|end| end.switch);
        let mut burst: Vec<Ask> = Vec::new();
        while burst.len() < room {
            match self.asks.front() {
                Some(ask) if burst.first().is_some_and(|first| switch_of(first) != switch_of(ask)) => break,
                Some(_) => burst.extend(self.asks.pop_front().filter(|ask| !ask.is_answered(survey))),
                None if burst.is_empty() => {
                    let (scan, first_scan) = self.scans.pop_front()?;
                    let questions = self.questions(survey, scan, first_scan, &mine);
                    self.asks.extend(questions.into_iter().map(|question| Ask {
                        question,
                        tries: 0,
                        first_scan,
                    }));
                }
                None => break,
            }
        }
        Some(burst)
    }

    fn questions(
        &mut self,
        survey: &Survey,
        scan: Scan,
        first: bool,
        mine: impl Fn(SwitchId) -> bool,
    ) -> Vec<Question> {
        match (scan, &mut self.untried) {
            (Scan::OwnPort(port), _) => self.prober.about_own(port),
            (Scan::Switch(switch), _) if first && !mine(switch) => Vec::new(),
            (Scan::Switch(switch), Some(untried)) if first => untried.take(switch),
            (Scan::Switch(switch), _) => {
                let free = self.prober.ends(survey, switch).filter(|&end| survey.view().cable(end).is_none());
                let mut questions: Vec<Question> = free.flat_map(|end| self.prober.about(end)).collect();
                // Probes of one kind have one length, and a cable sends such a run as a single batch.
                questions.sort_by_key(|question| matches!(question, Question::Link { .. }));
                questions
            }
        }
    }

    fn send(&mut self, now: Instant, survey: &Survey, mut burst: Vec<Ask>, out: &mut Outbox<'_>) {
        let Some(&first) = burst.first() else { return };
        let walk = first.end().and_then(|end| survey.walk(end.switch));
        if first.end().is_some() && walk.is_none() {
            return;
        }
        let is_first_pass = |ask: &Ask| ask.first_scan && ask.tries == 0;
        let mut sendings: Vec<(Question, bool)> =
            burst.iter().map(|ask| (ask.question, is_first_pass(ask))).collect();
        burst.iter_mut().for_each(|ask| ask.tries += 1);
        let fence = self.window.open(burst, now + survey.patience.timeout(FENCE_TIMEOUT));
        // No way back is known yet from the host's own ports, so those bursts can only time out.
        sendings.extend(walk.as_ref().map(|_| (Question::Fence(fence), is_first_pass(&first))));
        for (question, first_pass) in sendings {
            let hops = self.prober.send(now, survey, walk.as_ref(), question, out);
            *if first_pass { &mut self.probes } else { &mut self.retries } += 1;
            self.budget.iter_mut().for_each(|budget| budget.spend(now, hops));
        }
    }
}
