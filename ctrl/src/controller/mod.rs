//! The controller: the role of a host that knows the whole fabric and answers for it.
//!
//! Its view changes only on evidence: its probes, alarms, the monitor's verdicts, and what other
//! controllers tell it. All else follows from the view: patches, welcomes, tours and path graphs.

mod consensus;
mod ledger;
mod overlay;
mod replication;
mod report;
mod service;
mod welcome;

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use dumbnet_stack::time::{Duration, Instant, earliest};
use dumbnet_stack::wire::fabric::{Change, End, Identity};
use dumbnet_stack::wire::message::{Answer, Elephant, Here, Message, Patch, Probe, Query, Question, Version};
use dumbnet_stack::wire::{Alarm, Mac, Port, Stamp};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use self::ledger::Ledger;
use self::replication::{Replication, Role};
pub use self::report::{Discovered, Notice};
use self::service::Service;
use self::welcome::Greeter;
use crate::discovery::probes::{Prober, read_here, read_probe};
use crate::discovery::{Discovery, Upkeep};
use crate::monitor::Monitor;
use crate::survey::{Lag, Survey};
use crate::{Blueprint, Limits, Method, Outbox};

/// The most ends of one [`Message::Seek`] that are probed.
const MAX_SEEK_ENDS: usize = 64;

const MAX_FINDINGS: usize = 20_000;

/// A follower believes its own evidence for this long, and then only the log.
const OWN_EVIDENCE_LASTS: Duration = Duration::from_secs(1);

/// All that a controller is told at its start.
#[derive(Clone, Debug)]
pub struct Config {
    /// Its host.
    pub identity: Identity,
    /// How many ports its host has.
    pub ports: u8,
    /// The addresses of all the group's controllers, in the same order for each.
    pub group: Vec<Ipv4Addr>,
    /// How to discover the fabric.
    pub method: Method,
    /// The highest port that [`Method::Paper`] tries.
    pub max_ports: u8,
    /// The plan that [`Method::Blueprint`] verifies.
    pub blueprint: Option<Blueprint>,
    /// What monitoring may cost, in hops a second. With 0 there is none.
    pub monitor_budget: u32,
    /// Into how many parts each round of a search cuts a lost tour.
    pub search_arity: u8,
    /// What each virtual network may use.
    pub limits: Limits,
    /// Fixes its random choices.
    pub seed: u64,
}

/// One controller.
pub struct Controller {
    config: Config,
    rng: Pcg64Mcg,
    survey: Survey,
    discovery: Discovery,
    upkeep: Upkeep,
    monitor: Monitor,
    greeter: Greeter,
    replication: Option<Replication>,
    role: Role,
    /// The patches that it numbers itself, as a caretaker.
    ledger: Option<Ledger>,
    /// The revision of the survey that patches have covered.
    published: Option<u64>,
    /// When a follower makes its view that of the log.
    conform_at: Option<Instant>,
    service: Service,
    notices: VecDeque<Notice>,
    complete: bool,
    /// What the first pass found, and when, for a replay.
    findings: Vec<(Instant, Change)>,
    wake_at: Option<Instant>,
}

impl Controller {
    /// A controller that knows nothing yet.
    pub fn new(now: Instant, mut config: Config) -> Controller {
        // A restarted controller has its old seed, but must not draw its old incarnation and epochs.
        let mut rng = Pcg64Mcg::seed_from_u64(config.seed ^ now.as_nanos());
        if !config.group.contains(&config.identity.ip) {
            config.group.push(config.identity.ip);
        }
        config.blueprint = config.blueprint.filter(|_| config.method == Method::Blueprint);
        let prober =
            Prober { method: config.method, max_ports: config.max_ports, seeking: false, version: None };
        let sixteenth = config.monitor_budget.div_ceil(16);
        Controller {
            survey: Survey::new(config.identity),
            discovery: Discovery::new(prober, config.ports, config.blueprint.as_ref(), None),
            upkeep: Upkeep::new(now, config.ports, (2 * sixteenth).max(1000), sixteenth),
            monitor: Monitor::new(config.search_arity.into(), 10 * sixteenth, sixteenth, 2 * sixteenth),
            greeter: Greeter::default(),
            replication: Replication::new(&config.group, config.identity.ip, rng.next_u32()),
            role: Role::Caretaker,
            ledger: None,
            published: None,
            conform_at: None,
            service: Service::new(std::mem::take(&mut config.limits), config.seed),
            notices: VecDeque::new(),
            complete: false,
            findings: Vec::new(),
            wake_at: Some(now),
            rng,
            config,
        }
    }

    /// Takes a message that came from `sender` on `port`. Returns false if it was refused.
    pub fn receive(
        &mut self,
        now: Instant,
        (port, sender): (Port, Mac),
        message: Message,
        stamps: &[Stamp],
        out: &mut Outbox<'_>,
    ) -> bool {
        match message {
            Message::Probe(probe) => self.probe_returned(now, port, probe, stamps),
            Message::Here(here) => self.host_answered(now, &here, stamps),
            Message::Welcomed(digest) => self.greeter.heard(sender, digest),
            Message::Replica(message) => {
                let Some(replication) = &mut self.replication else { return false };
                let findings = replication.receive(now, message);
                self.learn_all(now, findings);
            }
            Message::Query(query) if self.service.admits(now, &self.survey, sender) => {
                if let Some(answer) = self.answer(sender, &query) {
                    out.reply(port, sender, &query.way_back, &Message::Answer(answer));
                }
                return true;
            }
            Message::CatchUp(known, way_back) if self.service.admits(now, &self.survey, sender) => {
                if let Some(ledger) = self.ledger() {
                    out.reply(port, sender, &way_back, &Message::Patch(ledger.since(known)));
                }
                return true;
            }
            Message::Elephants(elephants, way_back) if self.service.admits(now, &self.survey, sender) => {
                self.place(now, sender, &elephants)
                    .iter()
                    .for_each(|answer| out.reply(port, sender, &way_back, answer));
                return true;
            }
            Message::Seek(ends) if self.service.admits(now, &self.survey, sender) => self.seek(now, &ends),
            _ => return false,
        }
        self.wake_at = Some(now);
        true
    }

    /// Probes the ends by which a host that knows no controller came.
    pub fn seek(&mut self, now: Instant, ends: &[End]) {
        for &end in ends.iter().take(MAX_SEEK_ENDS).filter(|end| self.survey.reaches(end.switch)) {
            self.upkeep.hint(now, end);
        }
        self.wake_at = Some(now);
    }

    /// The answer to `asker`. There is none while an unknown host may yet be found.
    pub fn answer(&mut self, asker: Mac, query: &Query) -> Option<Answer> {
        let graph = self.service.path_graph(&self.survey, &self.survey.view().host(asker)?, query);
        // No patch will take back a link that no patch has announced, so the asker must not wait for one.
        let links = || graph.iter().flat_map(|graph| &graph.links);
        let is_announced = |ledger: &&Ledger| links().all(|&link| ledger.view().holds(&Change::LinkUp(link)));
        let version = self.ledger().filter(is_announced).map(Ledger::version);
        let is_final = graph.is_some() || !self.discovery.is_exploring();
        is_final.then(|| Answer { target: query.target, version, graph: graph.map(Box::new) })
    }

    /// Takes all the elephants of `host`, and returns a placement for each that should move.
    pub fn place(&mut self, now: Instant, host: Mac, elephants: &[Elephant]) -> Vec<Message> {
        self.service.place(now, &self.survey, host, elephants)
    }

    /// What its own host lacks, if it has got as far as `known` and this controller is in charge.
    pub fn patch_after(&self, known: Option<Version>) -> Option<Patch> {
        let latest = self.discovery.prober.version?;
        self.ledger().filter(|_| known != Some(latest)).map(|ledger| ledger.since(known.unwrap_or_default()))
    }

    /// Takes an alarm. A port that went down is believed at once, and one that came up is probed.
    pub fn alarm(&mut self, now: Instant, alarm: &Alarm) {
        let end = End { switch: alarm.switch, port: alarm.port };
        let was_damped = self.survey.alarms.is_damped(end);
        if !self.survey.alarms.hear(now, alarm) || self.survey.view().switch(end.switch).is_none() {
            return;
        }
        if self.survey.alarms.is_damped(end) != was_damped {
            self.survey.fall_behind(Lag::Detours);
        }
        if alarm.up {
            self.upkeep.hint(now, end);
        } else {
            self.learn(now, Change::Down(end));
        }
        self.wake_at = Some(now);
    }

    /// One of the host's own ports lost or got carrier.
    pub fn set_carrier(&mut self, now: Instant, port: Port, up: bool) {
        if up {
            self.upkeep.add_own(now, port);
        } else if let Some(cable) = self.survey.own_cables().iter().find(|cable| cable.port == port) {
            self.learn(now, Change::Down(cable.at));
        }
        self.wake_at = Some(now);
    }

    /// Does all that is due.
    pub fn tick(&mut self, now: Instant, out: &mut Outbox<'_>) {
        if self.wake_at.is_none_or(|at| at > now) {
            return;
        }
        if self.survey.alarms.tick(now) {
            self.survey.fall_behind(Lag::Detours);
        }
        self.follow_group(now);
        let in_charge = self.leader() == self.config.identity.ip;

        let replication = self.replication.as_ref();
        let mine = |switch| replication.is_none_or(|group| group.scans(now, switch));
        let probing = !self.relies_on_log();
        self.discovery.advance(now, &mut self.survey, mine, probing, out);
        if !self.discovery.is_exploring() {
            self.survey.catch_up(Lag::Detours);
            if !self.complete && !self.survey.own_cables().is_empty() {
                self.complete = true;
                self.notices.push_back(Notice::Discovered);
            }
        }

        let governing = in_charge && self.complete;
        let monitoring = probing && self.complete && self.config.monitor_budget > 0;
        if monitoring {
            self.find_silent_faults(now, out);
        }
        if governing {
            self.publish();
        }
        self.discovery.prober.version = self.ledger().filter(|_| governing).map(Ledger::version);
        let mut welcomes_due = None;
        if let Some(version) = self.discovery.prober.version {
            let own = self.greeter.advance(
                now,
                &self.survey,
                (&self.config.group, self.service.limits()),
                version,
                out,
            );
            self.notices.extend(own.map(|welcome| Notice::Welcome(Box::new(welcome))));
            welcomes_due = self.greeter.deadline();
        }
        let sweeping = monitoring && self.discovery.is_idle();
        let upkeep_due = self.upkeep.advance(now, &self.survey, &self.discovery.prober, sweeping, out);
        if let Some(replication) = &mut self.replication {
            replication.flush(now, &self.survey, !self.complete, out);
        }

        self.wake_at = earliest([
            self.discovery.deadline(),
            self.monitor.deadline().filter(|_| monitoring),
            self.replication.as_ref().map(Replication::deadline),
            self.survey.alarms.deadline(),
            self.conform_at,
            welcomes_due,
            upkeep_due,
        ]);
    }

    /// When [`Controller::tick`] next has work.
    pub fn deadline(&self) -> Option<Instant> {
        self.wake_at
    }

    /// The next thing for the host to act on.
    pub fn poll(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    /// The controller that is in charge, as far as this one knows.
    pub fn leader(&self) -> Ipv4Addr {
        match self.role {
            Role::Leader | Role::Caretaker => self.config.identity.ip,
            Role::Follower(leader) | Role::Bystander(leader) => leader,
        }
    }

    /// Whether a majority has elected that leader. A group of one needs no election.
    pub fn has_majority(&self) -> bool {
        self.replication.is_none() || matches!(self.role, Role::Leader | Role::Follower(_))
    }

    /// Whether the first pass of discovery is over, and no switch found since is still being probed.
    pub fn is_complete(&self) -> bool {
        self.complete && !self.discovery.is_exploring()
    }

    /// What it has learnt.
    pub fn discovered(&self) -> Discovered {
        Discovered {
            probes: self.discovery.probes,
            retries: self.discovery.retries,
            monitoring: self.monitor.probes + self.upkeep.probes,
            complete: self.is_complete(),
            settled: self.complete && self.discovery.is_idle(),
            mismatches: self
                .config
                .blueprint
                .iter()
                .flat_map(|plan| plan.mismatches(self.survey.view()))
                .collect(),
            too_large_for_oblivious: self.service.splits_refused(),
            ..Discovered::of(&self.survey)
        }
    }

    /// What the first pass of discovery found, in order.
    pub fn findings(&self) -> &[(Instant, Change)] {
        &self.findings
    }

    fn probe_returned(&mut self, now: Instant, port: Port, probe: Probe, stamps: &[Stamp]) {
        self.survey.patience.observe(now, probe.sent);
        for change in read_probe(&self.survey, port, probe.question, stamps) {
            self.found(now, probe.sent, change);
        }
        match probe.question {
            Question::Tour { round, steps } => _ = self.monitor.returned(now, round, steps),
            question => self.discovery.heard(now, &self.survey, question),
        }
    }

    fn host_answered(&mut self, now: Instant, here: &Here, stamps: &[Stamp]) {
        self.survey.patience.observe(now, here.probe.sent);
        let asked_at = match here.probe.question {
            Question::Host(end) => Some(end),
            Question::Tour { round, steps } => self.monitor.returned(now, round, steps),
            _ => None,
        };
        if let Some(change) = asked_at.and_then(|end| read_here(here, end, stamps)) {
            self.found(now, here.probe.sent, change);
        }
        self.greeter.heard(here.identity.mac, here.welcome);
    }

    /// Takes what a probe `sent` earlier has shown.
    fn found(&mut self, now: Instant, sent: Instant, change: Change) {
        let ends = match change {
            Change::LinkUp(link) => link.ends.to_vec(),
            Change::HostUp(_, cable) => vec![cable.at],
            _ => Vec::new(),
        };
        if ends.iter().any(|&end| self.upkeep.fell_since(sent, end)) {
            return;
        }
        if self.learn(now, change)
            && let Some(replication) = &mut self.replication
        {
            // A replica that has just started knows nothing of the switches at a cable's ends.
            let switches = ends.iter().filter_map(|end| self.survey.view().switch(end.switch));
            switches.map(Change::Switch).chain([change]).for_each(|fact| replication.share(fact));
        }
        ends.into_iter().for_each(|end| self.survey.time_cable(now, sent, end));
    }

    /// Changes the view, and returns whether that was news.
    fn learn(&mut self, now: Instant, change: Change) -> bool {
        if let Change::Switch(switch) = change
            && self.survey.view().switch(switch.id).is_some_and(|known| known.ports < switch.ports)
        {
            self.discovery.scan_again(now, &self.survey, switch.id);
        }
        let Some(freed) = self.survey.learn(&change) else { return false };
        freed.into_iter().for_each(|end| self.upkeep.lost(now, end));
        if !self.complete && self.findings.len() < MAX_FINDINGS {
            self.findings.push((now, change));
        }
        if matches!(change, Change::LinkUp(_) | Change::HostUp(..)) {
            self.discovery.found(now, &self.survey);
        }
        self.conform_at = self.replication.as_ref().map(|_| now + OWN_EVIDENCE_LASTS);
        true
    }

    fn learn_all(&mut self, now: Instant, changes: Vec<Change>) {
        for change in changes {
            self.learn(now, change);
        }
    }

    fn find_silent_faults(&mut self, now: Instant, out: &mut Outbox<'_>) {
        self.survey.catch_up(Lag::Detours);
        for end in self.monitor.advance(now, &self.survey, &self.discovery.prober, out) {
            if self.learn(now, Change::Down(end)) {
                self.notices.push_back(Notice::Silent(end));
                self.replication.iter_mut().for_each(|replication| replication.share(Change::Down(end)));
            }
        }
        self.survey.catch_up(Lag::Detours);
    }

    /// Whether the leader's probes do for this controller too. One with several ports may reach
    /// switches that the leader cannot.
    fn relies_on_log(&self) -> bool {
        matches!(self.role, Role::Follower(_)) && self.config.ports == 1
    }

    /// The patches that hosts are being told.
    fn ledger(&self) -> Option<&Ledger> {
        match self.role {
            Role::Caretaker => self.ledger.as_ref(),
            Role::Leader | Role::Follower(_) => self.replication.as_ref()?.agreed(),
            Role::Bystander(_) => None,
        }
    }

    /// Makes a patch of what has changed since the last.
    fn publish(&mut self) {
        if self.published == Some(self.survey.revision()) {
            return;
        }
        let epoch = self.rng.next_u32();
        if let Some(replication) = self.replication.as_mut().filter(|_| self.role == Role::Leader) {
            self.published = replication.propose(&self.survey, epoch).then(|| self.survey.revision());
            return;
        }
        let ledger = self.ledger.get_or_insert_with(|| Ledger::new(epoch));
        let changes = ledger.view().changes_to(self.survey.view());
        if !changes.is_empty() {
            self.notices.push_back(Notice::Patch(ledger.record(changes)));
        }
        self.published = Some(self.survey.revision());
    }

    /// Takes the part that the election gives it, and the patches that the log has decided.
    fn follow_group(&mut self, now: Instant) {
        let Some(replication) = &mut self.replication else { return };
        replication.tick(now, &self.survey);
        let (role, decided) = (replication.role(now), replication.take_decided());
        if role != self.role {
            let before = self.leader();
            (self.role, self.ledger, self.published, self.greeter) = (role, None, None, Greeter::default());
            self.conform_at = Some(now + OWN_EVIDENCE_LASTS);
            self.monitor.rest();
            self.notices.extend(Some(self.leader()).filter(|&leader| leader != before).map(Notice::Leader));
        }
        for (patch, changes) in decided {
            if role == Role::Leader {
                self.notices.push_back(Notice::Patch(patch));
                self.published = None;
            } else {
                self.learn_all(now, changes);
                self.conform_at = Some(now + OWN_EVIDENCE_LASTS);
            }
        }
        if self.conform_at.take_if(|at| *at <= now).is_some() && self.relies_on_log() {
            let changes = self.ledger().map(|agreed| self.survey.view().changes_to(agreed.view()));
            self.learn_all(now, changes.unwrap_or_default());
        }
    }
}
