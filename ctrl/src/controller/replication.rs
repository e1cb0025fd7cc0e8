//! Several controllers (DumbNet 4.1, Sourcey 3.1): they share discovery, elect a leader, and agree
//! on the order of patches.
//!
//! Nothing is stored on disk, since the fabric can always be probed again. But Paxos is unsafe with
//! a member that has forgotten its promises. So a restart makes the whole group start a new log, a
//! new generation, which the leader fills from its view.

use std::net::Ipv4Addr;

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::SwitchId;
use dumbnet_stack::wire::fabric::Change;
use dumbnet_stack::wire::message::{Message, Patch, Replica};

use super::consensus::{Entry, Log};
use super::ledger::Ledger;
use crate::Outbox;
use crate::survey::Survey;

/// A round of the election. It is longer where the fabric is slow.
const ROUND: Duration = Duration::from_millis(150);
const LONGEST_ROUND: Duration = Duration::from_secs(2);

/// A replica counts as gone after this many silent rounds: more than an election takes.
const SILENT_ROUNDS: u32 = 4;

/// A log this long is given up for a new generation, which is simpler than trimming it.
const MAX_LOG_LEN: usize = 4096;

/// What a controller does for its group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// Elected. It monitors the fabric, and its patches go through the log.
    Leader,
    /// First among too few to elect anyone. It does a leader's work, with patches of its own.
    Caretaker,
    /// It answers queries, and leaves the rest to the elected leader with this address.
    Follower(Ipv4Addr),
    /// It leaves patches to the caretaker with this address, but with no log it must probe for itself.
    Bystander(Ipv4Addr),
}

#[derive(Clone, Copy, Debug, Default)]
struct Colleague {
    heard: Option<Instant>,
    /// One that does not hear this replica is no help to it: this replica's view may be the reason.
    hears_me: bool,
    exploring: bool,
    log_len: usize,
    needs_view: bool,
}

pub(super) struct Replication {
    group: Vec<Ipv4Addr>,
    me: usize,
    incarnation: u32,
    generation: u32,
    /// Which start of each replica takes part in this generation, or 0 if that is not known.
    incarnations: Vec<u32>,
    colleagues: Vec<Colleague>,
    log: Log,
    /// The last leader. It goes on as caretaker until the next election is over.
    incumbent: Option<usize>,
    agreed: Option<Ledger>,
    unshared: Vec<Change>,
    round: Duration,
    next_round: Instant,
    /// How long the leader's log was a round ago.
    awaited: usize,
}

impl Replication {
    /// None unless `me` is one of several in `group`.
    pub(super) fn new(group: &[Ipv4Addr], me: Ipv4Addr, incarnation: u32) -> Option<Replication> {
        let me = group.iter().position(|&ip| ip == me)?;
        let mut replication = Replication {
            group: group.to_vec(),
            me,
            incarnation: incarnation.max(1),
            generation: 0,
            incarnations: vec![0; group.len()],
            colleagues: vec![Colleague::default(); group.len()],
            log: Log::new(group.len(), me, false)?,
            incumbent: None,
            agreed: None,
            unshared: Vec::new(),
            round: ROUND,
            next_round: Instant::ZERO,
            awaited: 0,
        };
        replication.start_generation(0);
        Some(replication)
    }

    fn start_generation(&mut self, generation: u32) {
        if let Some(log) = Log::new(self.group.len(), self.me, self.incumbent == Some(self.me)) {
            (self.generation, self.log, self.agreed, self.awaited) = (generation, log, None, 0);
            self.incarnations.fill(0);
            self.incarnations[self.me] = self.incarnation;
            self.colleagues.iter_mut().for_each(|colleague| colleague.log_len = 0);
        }
    }

    fn hears(&self, now: Instant, index: usize) -> bool {
        self.colleagues[index].heard.is_some_and(|at| now - at < self.round * SILENT_ROUNDS)
    }

    /// The replicas that are in touch both ways, this one included.
    fn present(&self, now: Instant) -> impl Iterator<Item = usize> + '_ {
        let in_touch = move |index: usize| self.hears(now, index) && self.colleagues[index].hears_me;
        (0..self.group.len()).filter(move |&index| index == self.me || in_touch(index))
    }

    pub(super) fn role(&mut self, now: Instant) -> Role {
        let present: Vec<usize> = self.present(now).collect();
        let elected = self
            .log
            .leader()
            .filter(|leader| present.contains(leader) && present.len() * 2 > self.group.len());
        self.incumbent = elected.or(self.incumbent.filter(|incumbent| present.contains(incumbent)));
        match (elected, self.incumbent.unwrap_or(present[0])) {
            (Some(leader), _) if leader == self.me => Role::Leader,
            (Some(leader), _) => Role::Follower(self.group[leader]),
            (None, first) if first == self.me => Role::Caretaker,
            (None, first) => Role::Bystander(self.group[first]),
        }
    }

    /// Whether it falls to this replica to scan `switch`, among those that are exploring too.
    pub(super) fn scans(&self, now: Instant, switch: SwitchId) -> bool {
        let explorers: Vec<usize> =
            self.present(now).filter(|&index| index == self.me || self.colleagues[index].exploring).collect();
        let share = usize::try_from(switch.get() % explorers.len() as u64).unwrap_or(0);
        explorers[share] == self.me
    }

    /// The patches that the group has agreed on, if there are any yet.
    pub(super) fn agreed(&self) -> Option<&Ledger> {
        self.agreed.as_ref()
    }

    /// Tells the others of something that this replica's probes found.
    pub(super) fn share(&mut self, change: Change) {
        self.unshared.push(change);
    }

    /// As leader, proposes what the log lacks of `survey`. Returns false if an earlier proposal is
    /// still open, so that it is not yet known what the log lacks.
    pub(super) fn propose(&mut self, survey: &Survey, epoch: u32) -> bool {
        if self.log.decided() < self.log.len() {
            return false;
        }
        let changes = match &self.agreed {
            Some(agreed) => agreed.view().changes_to(survey.view()),
            None => survey.view().facts().collect(),
        };
        if !changes.is_empty() {
            self.log.append(Entry { epoch, changes });
        }
        true
    }

    /// The newly decided patches, each with all its changes.
    pub(super) fn take_decided(&mut self) -> Vec<(Patch, Vec<Change>)> {
        let record = |Entry { epoch, changes }| {
            (self.agreed.get_or_insert_with(|| Ledger::new(epoch)).record(changes.clone()), changes)
        };
        self.log.take_decided().into_iter().map(record).collect()
    }

    /// Takes a colleague's message, and returns its findings.
    pub(super) fn receive(&mut self, now: Instant, message: Replica) -> Vec<Change> {
        let from = self.group.iter().position(|&ip| ip == message.sender);
        let Some(from) =
            from.filter(|&from| from != self.me && message.incarnations.len() == self.group.len())
        else {
            return Vec::new();
        };
        let was_exploring = self.hears(now, from) && self.colleagues[from].exploring;
        let colleague = &mut self.colleagues[from];
        colleague.needs_view |= message.exploring && !was_exploring;
        (colleague.heard, colleague.hears_me, colleague.exploring) =
            (Some(now), message.hears_you, message.exploring);

        if message.generation > self.generation {
            self.start_generation(message.generation);
        }
        if message.generation == self.generation {
            let pairs = || self.incarnations.iter().zip(&message.incarnations);
            if pairs().any(|(&mine, &theirs)| mine != 0 && theirs != 0 && mine != theirs) {
                self.start_generation(self.generation.saturating_add(1));
            } else {
                self.incarnations = pairs().map(|(&mine, &theirs)| mine.max(theirs)).collect();
                self.colleagues[from].log_len = message.log_len as usize;
                self.log.receive(from, &message.consensus);
            }
        }
        message.findings
    }

    /// Runs a round of the election if one is due.
    pub(super) fn tick(&mut self, now: Instant, survey: &Survey) {
        if now < self.next_round {
            return;
        }
        self.round = survey.patience.timeout(ROUND).min(LONGEST_ROUND);
        self.next_round = now + self.round;
        if self.log.len() >= MAX_LOG_LEN {
            self.start_generation(self.generation.saturating_add(1));
        }
        self.log.tick();
        if let Some(leader) = self.log.leader().filter(|&leader| leader != self.me) {
            if self.log.decided() < self.awaited.min(self.colleagues[leader].log_len) {
                self.log.resynchronise(leader);
            }
            self.awaited = self.colleagues[leader].log_len;
        }
    }

    /// Sends what waits for each colleague that `survey` has a way to.
    pub(super) fn flush(&mut self, now: Instant, survey: &Survey, exploring: bool, out: &mut Outbox<'_>) {
        let unshared = std::mem::take(&mut self.unshared);
        for (index, consensus) in self.log.take_messages().into_iter().enumerate() {
            let Some(host) = survey.view().holders_of(self.group[index]).next().filter(|_| index != self.me)
            else {
                continue;
            };
            let needs_view = self.colleagues[index].needs_view;
            if consensus.is_empty() && unshared.is_empty() && !needs_view {
                continue;
            }
            let Some(path) = survey.view().host(host.mac).and_then(|host| survey.path_to(&host.attachments))
            else {
                continue;
            };
            self.colleagues[index].needs_view = false;
            let message = Replica {
                sender: self.group[self.me],
                generation: self.generation,
                incarnations: self.incarnations.clone(),
                log_len: u32::try_from(self.log.len()).unwrap_or(u32::MAX),
                hears_you: self.hears(now, index),
                exploring,
                findings: if needs_view { survey.view().facts().collect() } else { unshared.clone() },
                consensus,
            };
            out.send_along(&path, host.mac, &Message::Replica(message));
        }
    }

    pub(super) fn deadline(&self) -> Instant {
        self.next_round
    }
}
