//! The replicated log of patches: OmniPaxos, and the checks that it leaves to its caller.

use dumbnet_stack::wire::fabric::Change;
use omnipaxos::ballot_leader_election::Ballot;
use omnipaxos::messages::Message;
use omnipaxos::messages::ballot_leader_election::HeartbeatMsg;
use omnipaxos::messages::sequence_paxos::PaxosMsg;
use omnipaxos::storage::NoSnapshot;
use omnipaxos::util::{LogEntry, LogSync};
use omnipaxos::{ClusterConfig, OmniPaxos, ServerConfig};
use omnipaxos_storage::memory_storage::MemoryStorage;
use serde::{Deserialize, Serialize};

/// One patch. The first entry's epoch names the sequence.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) epoch: u32,
    pub(super) changes: Vec<Change>,
}

impl omnipaxos::storage::Entry for Entry {
    type Snapshot = NoSnapshot;
}

/// Replicas are numbered from 0 here, and from 1 in OmniPaxos.
pub(super) struct Log {
    paxos: OmniPaxos<Entry, MemoryStorage<Entry>>,
    size: u64,
    taken: usize,
}

impl Log {
    /// An empty log, if the group has at least two replicas. The first election goes to one that
    /// `leads` already, or else to the first.
    pub(super) fn new(size: usize, me: usize, leads: bool) -> Option<Log> {
        let cluster =
            ClusterConfig { configuration_id: 1, nodes: (0..size).map(pid).collect(), flexible_quorum: None };
        let server = ServerConfig {
            pid: pid(me),
            election_tick_timeout: 1,
            resend_message_tick_timeout: 1,
            buffer_size: size,
            leader_priority: u32::try_from(if leads { size + 1 } else { size - me }).ok()?,
            ..ServerConfig::default()
        };
        let paxos = cluster.build_for_server(server, MemoryStorage::default()).ok()?;
        Some(Log { paxos, size: size as u64, taken: 0 })
    }

    /// The replica that a majority last followed, as far as this one knows.
    pub(super) fn leader(&self) -> Option<usize> {
        let (pid, _) = self.paxos.get_current_leader().filter(|&(_, established)| established)?;
        usize::try_from(pid - 1).ok()
    }

    pub(super) fn len(&self) -> usize {
        self.paxos.get_accepted_idx()
    }

    pub(super) fn decided(&self) -> usize {
        self.paxos.get_decided_idx()
    }

    pub(super) fn append(&mut self, entry: Entry) {
        // This fails only after a reconfiguration, and there are none.
        let _ = self.paxos.append(entry);
    }

    /// One round of the election.
    pub(super) fn tick(&mut self) {
        self.paxos.tick();
    }

    /// Asks `leader` for its log. OmniPaxos notices a lost message only when another follows it.
    pub(super) fn resynchronise(&mut self, leader: usize) {
        self.paxos.reconnected(pid(leader));
    }

    /// The entries decided since the last call.
    pub(super) fn take_decided(&mut self) -> Vec<Entry> {
        let range = self.taken..self.decided().min(self.len());
        let entries = if range.is_empty() { None } else { self.paxos.read_entries(range) };
        let decided = entries.into_iter().flatten().map_while(|entry| match entry {
            LogEntry::Decided(entry) => Some(entry),
            _ => None,
        });
        decided.inspect(|_| self.taken += 1).collect()
    }

    /// For each replica, the bytes that wait to be sent to it.
    pub(super) fn take_messages(&mut self) -> Vec<Vec<u8>> {
        let mut messages = Vec::new();
        self.paxos.take_outgoing_messages(&mut messages);
        let bytes_for = |to: u64| {
            let own: Vec<_> = messages.iter().filter(|message| message.get_receiver() == to).collect();
            if own.is_empty() {
                Vec::new()
            } else {
                postcard::to_extend(&own, Vec::new()).unwrap_or_default()
            }
        };
        (1..=self.size).map(bytes_for).collect()
    }

    pub(super) fn receive(&mut self, from: usize, bytes: &[u8]) {
        for message in postcard::from_bytes::<Vec<Message<Entry>>>(bytes).unwrap_or_default() {
            if message.get_sender() == pid(from) && self.is_sound(&message) {
                self.paxos.handle_incoming(message);
            }
        }
    }

    /// OmniPaxos trusts its peers, and panics on numbers that an honest one would not send.
    fn is_sound(&self, message: &Message<Entry>) -> bool {
        let ballot = |ballot: &Ballot| ballot.pid <= self.size && ballot.n < u32::MAX / 2;
        let sync = |sync: &LogSync<Entry>, decided: usize| {
            let plain = sync.decided_snapshot.is_none() && sync.stopsign.is_none();
            let len = sync.sync_idx.saturating_add(sync.suffix.len());
            plain && sync.sync_idx <= self.len() && decided.max(self.decided()) <= len
        };
        match message {
            Message::BLE(election) => match &election.msg {
                HeartbeatMsg::Request(_) => true,
                HeartbeatMsg::Reply(reply) => ballot(&reply.ballot) && ballot(&reply.leader),
            },
            Message::SequencePaxos(paxos) => match &paxos.msg {
                PaxosMsg::PrepareReq(_) | PaxosMsg::NotAccepted(_) => true,
                PaxosMsg::Prepare(prepare) => ballot(&prepare.n) && prepare.n.pid == paxos.from,
                PaxosMsg::Promise(promise) => match &promise.log_sync {
                    Some(log) => sync(log, promise.decided_idx),
                    None => promise.decided_idx <= self.len(),
                },
                PaxosMsg::AcceptSync(accept) => sync(&accept.log_sync, accept.decided_idx),
                PaxosMsg::AcceptDecide(accept) => accept.decided_idx <= self.len() + accept.entries.len(),
                PaxosMsg::Accepted(accepted) => accepted.accepted_idx <= self.len(),
                PaxosMsg::Decide(decide) => decide.decided_idx <= self.len(),
                _ => false,
            },
        }
    }
}

fn pid(replica: usize) -> u64 {
    replica as u64 + 1
}
