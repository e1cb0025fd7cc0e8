//! Probing after discovery: for cables that heal, and for new ones (Sourcey 3.2).
//!
//! A port that lost its cable is asked about often. All ports are swept slowly, which finds the
//! cables whose alarms reached no host, and the speeds that changed.

use std::collections::{BTreeMap, BTreeSet};

use dumbnet_stack::time::{Duration, Instant, earliest};
use dumbnet_stack::wire::fabric::End;
use dumbnet_stack::wire::message::Question;
use dumbnet_stack::wire::{Port, SwitchId};

use super::Method;
use super::probes::Prober;
use crate::survey::Survey;
use crate::{Budget, Cable, Outbox};

/// The pause between probes of a watched port starts short, since the alarm may have been false.
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(400);

/// A port is left to the sweep after this many probes, which take about two minutes.
const PROBES_AFTER_LOSS: u16 = 300;
/// So is one about which there was only a hint.
const PROBES_AFTER_HINT: u16 = 5;

const SWEEP_PERIOD: Duration = Duration::from_secs(1);
const MAX_WATCHED: usize = 1 << 14;

#[derive(Clone, Copy, Debug)]
struct Watch {
    due: Instant,
    pause: Duration,
    probes_left: u16,
    /// When its cable failed.
    fell: Option<Instant>,
}

#[derive(Debug)]
pub(crate) struct Upkeep {
    own_ports: u8,
    own_ports_due: Instant,
    watched: BTreeMap<End, Watch>,
    agenda: BTreeSet<(Instant, End)>,
    watch_budget: Budget,
    /// What is left of this sweep, last first.
    switches_left: Vec<SwitchId>,
    ends_left: Vec<End>,
    next_sweep: Instant,
    sweep_budget: Budget,
    pub(crate) probes: u64,
}

impl Upkeep {
    /// The budgets are in hops a second.
    pub(crate) fn new(now: Instant, own_ports: u8, watch_budget: u32, sweep_budget: u32) -> Upkeep {
        Upkeep {
            own_ports,
            own_ports_due: now + LONGEST_PAUSE,
            watched: BTreeMap::new(),
            agenda: BTreeSet::new(),
            watch_budget: Budget::new(watch_budget, watch_budget / 4),
            switches_left: Vec::new(),
            ends_left: Vec::new(),
            next_sweep: now + SWEEP_PERIOD,
            sweep_budget: Budget::new(sweep_budget, sweep_budget / 20),
            probes: 0,
        }
    }

    /// The cable at `end` has failed.
    pub(crate) fn lost(&mut self, now: Instant, end: End) {
        let watch = Watch {
            due: now + FIRST_PAUSE,
            pause: FIRST_PAUSE,
            probes_left: PROBES_AFTER_LOSS,
            fell: Some(now),
        };
        self.watch(end, watch);
    }

    /// There may be a new cable at `end`.
    pub(crate) fn hint(&mut self, now: Instant, end: End) {
        let known = self.watched.get(&end);
        let probes_left = known.map_or(0, |watch| watch.probes_left).max(PROBES_AFTER_HINT);
        self.watch(
            end,
            Watch { due: now, pause: FIRST_PAUSE, probes_left, fell: known.and_then(|watch| watch.fell) },
        );
    }

    /// One of the host's own ports may have a new cable.
    pub(crate) fn add_own(&mut self, now: Instant, port: Port) {
        self.own_ports = self.own_ports.max(port.get());
        self.own_ports_due = now;
    }

    /// Whether the cable at `end` failed after a probe was `sent`, whose answer then proves nothing.
    pub(crate) fn fell_since(&self, sent: Instant, end: End) -> bool {
        self.watched.get(&end).is_some_and(|watch| watch.fell > Some(sent))
    }

    fn watch(&mut self, end: End, watch: Watch) {
        if self.watched.len() < MAX_WATCHED || self.watched.contains_key(&end) {
            if let Some(old) = self.watched.insert(end, watch) {
                self.agenda.remove(&(old.due, end));
            }
            self.agenda.insert((watch.due, end));
        }
    }

    /// Sends the probes that are due, those of the sweep only if `sweeping`. Returns when more are.
    pub(crate) fn advance(
        &mut self,
        now: Instant,
        survey: &Survey,
        prober: &Prober,
        sweeping: bool,
        out: &mut Outbox<'_>,
    ) -> Option<Instant> {
        let mut sent = 0;
        let mut ask = |switch: Option<SwitchId>, mut questions: Vec<Question>| {
            let walk = switch.and_then(|switch| survey.walk(switch));
            // A short queue drops the tail of a burst, so the tail must differ from time to time.
            let turn = usize::try_from((self.probes + sent) % questions.len().max(1) as u64).unwrap_or(0);
            questions.rotate_left(turn);
            let hops =
                questions.into_iter().map(|question| prober.send(now, survey, walk.as_ref(), question, out));
            hops.inspect(|&hops| sent += u64::from(hops > 0)).sum::<usize>()
        };

        let cabled = survey.own_cables();
        let mut loose =
            Port::up_to(self.own_ports).filter(|&port| cabled.iter().all(|own| own.port != port)).peekable();
        let any_loose = loose.peek().is_some();
        if any_loose && self.own_ports_due <= now {
            ask(None, loose.flat_map(|port| prober.about_own(port)).collect());
            self.own_ports_due = now + LONGEST_PAUSE;
        }

        while let Some(&(due, end)) = self.agenda.first()
            && due.max(self.watch_budget.ready_at()) <= now
        {
            self.agenda.remove(&(due, end));
            let Some(mut watch) = self.watched.remove(&end) else { continue };
            if watch.probes_left > 0 && survey.view().cable(end).is_none() {
                self.watch_budget.spend(now, ask(Some(end.switch), prober.about(end)));
                watch.pause = LONGEST_PAUSE.min(watch.pause * 2);
                (watch.due, watch.probes_left) = (now + watch.pause, watch.probes_left - 1);
                self.watched.insert(end, watch);
                self.agenda.insert((watch.due, end));
            }
        }

        while sweeping && self.sweep_budget.ready_at() <= now {
            let hops = if let Some(end) = self.ends_left.pop() {
                ask(Some(end.switch), sweep_questions(survey, prober, end))
            } else if let Some(switch) = self.switches_left.pop() {
                self.ends_left = prober.ends(survey, switch).collect();
                // Its stamp tells whether the switch has grown more ports.
                ask(Some(switch), vec![Question::Fence(0)])
            } else if self.next_sweep <= now {
                self.switches_left = survey.tree().switches().collect();
                self.next_sweep = now + SWEEP_PERIOD;
                0
            } else {
                break;
            };
            self.sweep_budget.spend(now, hops);
        }
        self.probes += sent;

        let between_sweeps = self.ends_left.is_empty() && self.switches_left.is_empty();
        let sweep_due = if between_sweeps { self.next_sweep } else { now };
        earliest([
            any_loose.then_some(self.own_ports_due),
            self.agenda.first().map(|&(due, _)| due.max(self.watch_budget.ready_at())),
            sweeping.then(|| sweep_due.max(self.sweep_budget.ready_at())),
        ])
    }
}

fn sweep_questions(survey: &Survey, prober: &Prober, near: End) -> Vec<Question> {
    match survey.view().cable(near) {
        None => prober.about(near),
        Some(Cable::Link(link)) if near < link.ends[1] && prober.method != Method::Paper => {
            vec![Question::Link { near, guess: None }]
        }
        Some(_) => Vec::new(),
    }
}
