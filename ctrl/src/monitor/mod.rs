//! Sourcey's monitor (3.2), which finds the faults that raise no alarm, or whose alarm reaches no host.
//!
//! Tours cross every link in turn. They miss the hosts' cables, so a roll call asks each host too.
//! Both keep to a budget of hops a second: a larger fabric is checked less often, at the same cost.

mod search;
mod tours;

use std::collections::BTreeMap;

use dumbnet_stack::time::{Duration, Instant, earliest};
use dumbnet_stack::wire::Tag;
use dumbnet_stack::wire::fabric::End;
use dumbnet_stack::wire::message::{Message, Probe, Question};

use self::search::{Next, Search};
use self::tours::Tour;
use crate::discovery::probes::Prober;
use crate::paths::Walk;
use crate::survey::Survey;
use crate::{Budget, Outbox};

/// However small the fabric, the tours and the roll call start no more often than this.
const TOUR_PERIOD: Duration = Duration::from_millis(50);
const ROLL_CALL_PERIOD: Duration = Duration::from_secs(1);

/// Processes on a busy machine wait this long for a core now and then.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(25);

/// One fault near the controller loses every tour, and a few searches are enough to find it.
const MAX_SEARCHES: usize = 8;

/// A suspect cable that turned out to work counts as lossy for this long.
const LOSSY_FOR: Duration = Duration::from_secs(10);

/// Faults are rare, so searches may save up their budget for this many seconds.
const SAVINGS: u32 = 10;

/// A tour, perhaps with a host's cable as its last.
#[derive(Clone, Debug)]
struct Errand {
    tour: Tour,
    /// The way to the host's switch, and the host's cable.
    host: Option<(Walk, End)>,
}

impl Errand {
    fn len(&self) -> usize {
        self.tour.len() + usize::from(self.host.is_some())
    }

    fn end(&self, cables: usize) -> End {
        self.host_at(cables).map_or_else(|| self.tour.end(cables), |&(_, end)| end)
    }

    /// The tags over the first `cables`. Trials of one `suspect` leave out all that is not on the way to it.
    fn tags(&self, cables: usize, suspect: Option<usize>) -> Vec<Tag> {
        let Some(suspect) = suspect.filter(|_| self.host.is_none()) else { return self.tour.tags(cables) };
        let straight = self.tour.straight_to(suspect);
        straight.tags(straight.len() - (suspect - cables))
    }

    fn host_at(&self, cables: usize) -> Option<&(Walk, End)> {
        self.host.as_ref().filter(|_| cables == self.len())
    }
}

#[derive(Debug)]
struct Inquiry {
    errand: Errand,
    /// None while the first probe may still come back.
    search: Option<Search>,
    due: Instant,
}

/// Items that take turns, within a budget.
#[derive(Debug)]
struct Rota<T> {
    items: Vec<T>,
    next: usize,
    period: Duration,
    next_lap: Instant,
    budget: Budget,
}

impl<T> Rota<T> {
    fn new(period: Duration, hops_per_second: u32) -> Rota<T> {
        let budget = Budget::new(hops_per_second, hops_per_second / 50);
        Rota { items: Vec::new(), next: 0, period, next_lap: Instant::ZERO, budget }
    }

    fn due(&self) -> Option<Instant> {
        let mid_lap = (1..self.items.len()).contains(&self.next);
        let turn = if mid_lap { Instant::ZERO } else { self.next_lap };
        (!self.items.is_empty()).then(|| turn.max(self.budget.ready_at()))
    }

    fn take(&mut self, now: Instant) -> Option<&T> {
        self.due().filter(|&due| due <= now)?;
        if !(1..self.items.len()).contains(&self.next) {
            (self.next, self.next_lap) = (0, now + self.period);
        }
        self.next += 1;
        self.items.get(self.next - 1)
    }
}

#[derive(Debug)]
pub(crate) struct Monitor {
    arity: usize,
    tours: Rota<Tour>,
    roll_call: Rota<End>,
    searches: Budget,
    /// The suspects that turned out to work, and when.
    lossy: BTreeMap<End, Instant>,
    planned: Option<u64>,
    inquiries: BTreeMap<u32, Inquiry>,
    rounds: u32,
    pub(crate) probes: u64,
}

impl Monitor {
    /// The budgets are in hops a second.
    pub(crate) fn new(arity: usize, tour_budget: u32, roll_call_budget: u32, search_budget: u32) -> Monitor {
        Monitor {
            arity,
            tours: Rota::new(TOUR_PERIOD, tour_budget),
            roll_call: Rota::new(ROLL_CALL_PERIOD, roll_call_budget),
            searches: Budget::new(search_budget, search_budget * SAVINGS),
            lossy: BTreeMap::new(),
            planned: None,
            inquiries: BTreeMap::new(),
            rounds: 0,
            probes: 0,
        }
    }

    /// A probe over the first `cables` of a tour came back. Returns the end of the last of them.
    pub(crate) fn returned(&mut self, now: Instant, round: u32, cables: u16) -> Option<End> {
        let inquiry = self.inquiries.get_mut(&round)?;
        let end = inquiry.errand.end(cables.into());
        if !inquiry.search.as_mut().is_some_and(|search| search.returned(cables.into())) {
            if inquiry.search.as_ref().is_some_and(|search| search.suspect() == Some(cables.into())) {
                self.lossy.retain(|_, since| now - *since < LOSSY_FOR);
                self.lossy.insert(end, now);
            }
            self.inquiries.remove(&round);
        }
        Some(end)
    }

    /// Drops what is under way, whose answers nobody will wait for.
    pub(crate) fn rest(&mut self) {
        self.inquiries.clear();
    }

    /// Sends the probes that are due, and returns the ends of the cables found faulty.
    pub(crate) fn advance(
        &mut self,
        now: Instant,
        survey: &Survey,
        prober: &Prober,
        out: &mut Outbox<'_>,
    ) -> Vec<End> {
        if self.planned.replace(survey.revision()) != Some(survey.revision()) {
            self.plan(survey);
        }
        let timeout = survey.patience.timeout(SHORTEST_TIMEOUT);
        while let Some(errand) = self.next_errand(now, survey) {
            self.rounds = self.rounds.wrapping_add(1);
            let probes = [errand.len()];
            let inquiry = Inquiry { errand, search: None, due: now + timeout };
            self.send(now, survey, prober, (self.rounds, inquiry), &probes, out);
        }

        let mut faults = Vec::new();
        let overdue: Vec<u32> =
            self.inquiries.iter().filter(|(_, it)| it.due <= now).map(|(&round, _)| round).collect();
        for round in overdue {
            let Some(Inquiry { errand, search, .. }) = self.inquiries.remove(&round) else { continue };
            if self.inquiries.values().filter(|other| other.search.is_some()).count() >= MAX_SEARCHES {
                continue;
            }
            let mut search = search.unwrap_or_else(|| Search::new(errand.len(), self.arity));
            let is_lossy =
                |cables| self.lossy.get(&errand.end(cables)).is_some_and(|&at| now - at < LOSSY_FOR);
            let (probes, wait) = match search.next(is_lossy) {
                Next::Try(probes) => (probes, timeout / 4),
                Next::Ask(probes) => {
                    let slowness = search.suspect().map(|cables| survey.slowness(errand.end(cables)));
                    (probes, timeout.max(slowness.unwrap_or_default() * 2))
                }
                Next::Blame(cables) => {
                    faults.push(errand.end(cables));
                    continue;
                }
                Next::GiveUp => continue,
            };
            let inquiry = Inquiry { errand, search: Some(search), due: now + wait };
            self.send(now, survey, prober, (round, inquiry), &probes, out);
        }
        faults
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest([
            self.tours.due().filter(|_| !self.is_searching_a_tour()),
            self.roll_call.due(),
            self.inquiries.values().map(|inquiry| inquiry.due).min(),
        ])
    }

    fn plan(&mut self, survey: &Survey) {
        self.tours.items = tours::plan(survey);
        let others = survey.view().hosts().into_iter().filter(|host| host.identity.mac != survey.me.mac);
        let cables = others.flat_map(|host| host.attachments).map(|cable| cable.at);
        self.roll_call.items = cables.filter(|end| survey.reaches(end.switch)).collect();
        // A search over a cable that is now known to be gone would only find that out again.
        self.inquiries.retain(|_, Inquiry { errand, .. }| {
            (1..=errand.len()).all(|cables| survey.view().cable(errand.end(cables)).is_some())
        });
    }

    /// Tours wait meanwhile, since the same fault would lose them too.
    fn is_searching_a_tour(&self) -> bool {
        self.inquiries.values().any(|inquiry| inquiry.search.is_some() && inquiry.errand.host.is_none())
    }

    fn next_errand(&mut self, now: Instant, survey: &Survey) -> Option<Errand> {
        if !self.is_searching_a_tour()
            && let Some(tour) = self.tours.take(now)
        {
            return Some(Errand { tour: tour.clone(), host: None });
        }
        let &end = self.roll_call.take(now)?;
        let walk = survey.walk(end.switch)?;
        Some(Errand { tour: Tour::along(&walk), host: Some((walk, end)) })
    }

    /// Sends a probe over each of `lengths`, and waits for them.
    fn send(
        &mut self,
        now: Instant,
        survey: &Survey,
        prober: &Prober,
        (round, inquiry): (u32, Inquiry),
        lengths: &[usize],
        out: &mut Outbox<'_>,
    ) {
        let Inquiry { errand, search, .. } = &inquiry;
        for &cables in lengths {
            let steps = u16::try_from(cables).unwrap_or(u16::MAX);
            let probe = Probe { sent: now, question: Question::Tour { round, steps } };
            let hops = match errand.host_at(cables) {
                Some((walk, end)) => prober.send_to_host(survey, walk, end.port, probe, out),
                None => {
                    let tags = errand.tags(cables, search.as_ref().and_then(Search::suspect));
                    out.send(errand.tour.port(), survey.me.mac, tags, &Message::Probe(probe))
                }
            };
            let budget = match errand.host {
                _ if search.is_some() && self.searches.ready_at() <= now => &mut self.searches,
                Some(_) => &mut self.roll_call.budget,
                None => &mut self.tours.budget,
            };
            budget.spend(now, hops);
            self.probes += 1;
        }
        self.inquiries.insert(round, inquiry);
    }
}
