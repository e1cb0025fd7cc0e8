//! What an agent tells its operator: events, counters, status and paths.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr};

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::fabric::{Attachment, Change, End, Path};
use dumbnet_stack::wire::message::Version;
use dumbnet_stack::wire::{Mac, Stamp};
use serde::{Deserialize, Serialize};

use super::encoding::Encoding;
use super::routing::{Broken, FlowKey};

/// When nobody polls, only this many of the latest events are kept.
const MAX_EVENTS: usize = 4096;

/// Something that happened in an agent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// The host has its first welcome, and can send.
    Ready,
    /// This host's controller has finished its first pass of discovery.
    Discovered,
    /// The answer to [`Agent::resolve`](super::Agent::resolve).
    Resolved {
        /// What was asked for.
        ip: IpAddr,
        /// The host that has it.
        mac: Mac,
    },
    /// No host with this address can be reached.
    Unknown {
        /// What was asked for.
        ip: IpAddr,
    },
    /// The answer to [`Agent::trace`](super::Agent::trace).
    Traced {
        /// The destination.
        ip: Ipv4Addr,
        /// The stamp of each switch on the way there.
        stamps: Vec<Stamp>,
        /// The time there and back.
        round_trip: Duration,
    },
    /// The host heard of a port's change for the first time.
    #[serde(rename = "told")]
    Alarm {
        /// The port.
        end: End,
        /// Whether it came up.
        up: bool,
        /// The host that passed the alarm on, or none if it came from the switches.
        by: Option<Mac>,
    },
    /// The flows to a destination left a path.
    Moved {
        /// The destination.
        ip: Ipv4Addr,
        /// The port that is down, or none if the path went silent.
        end: Option<End>,
    },
    /// The host applied a patch.
    Patch {
        /// The patch's number.
        version: Version,
        /// What changed, or nothing if the host was told to ask again for all its paths.
        changes: Vec<Change>,
    },
    /// This host's controller found a cable that loses every frame.
    Silent {
        /// One of its ends.
        end: End,
    },
    /// The answer to [`Agent::pin`](super::Agent::pin).
    Pinned {
        /// The destination.
        ip: IpAddr,
        /// Why the route was refused, if it was. The old route then stays.
        refused: Option<Broken>,
    },
    /// A flow has passed one of the thresholds that the `trigger-` settings give.
    Triggered {
        /// The flow.
        flow: FlowKey,
        /// Its packets so far.
        packets: u64,
        /// Its bytes so far.
        bytes: u64,
    },
    /// The controller has placed an elephant.
    Placed {
        /// The flow.
        flow: FlowKey,
        /// Its path from now on.
        path: Path,
    },
    /// This host's controller follows another leader, or leads.
    Leader {
        /// The leader.
        ip: Ipv4Addr,
    },
}

/// Why an agent dropped a frame or a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DropReason {
    /// The frame ends early, or a field has no meaning.
    Malformed,
    /// Its message is of a later release.
    NewerVersion,
    /// Its EtherType is not the fabric's.
    ForeignEthertype,
    /// Its path goes on. Probes for switches end like this at hosts.
    TagsLeft,
    /// It is for another host.
    WrongHost,
    /// It is of another virtual network, or from another group's controller.
    WrongNetwork,
    /// Its message is not one that this host has a use for, or its sender asks too often.
    Refused,
    /// The packet claims another host's address.
    ForgedSource,
    /// The packet, or its path, is too long for a frame.
    TooLong,
    /// No host has its address, or none of the controllers answered.
    NoPath,
    /// Too many packets are waiting for paths.
    QueueFull,
    /// The host sends broadcasts too fast.
    BroadcastLimit,
}

/// What an agent has counted since it started.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counters {
    /// Packets of its own host that it sent.
    pub sent: u64,
    /// Packets that it handed to its host.
    pub delivered: u64,
    /// Control frames that it sent, its controller's included.
    pub control_sent: u64,
    /// Control frames that it received.
    pub control_received: u64,
    /// Requests for path graphs, repeated ones included.
    pub queries: u64,
    /// Alarms that were news.
    pub alarms: u64,
    /// Patches applied.
    pub patches: u64,
    /// Times that a routing function's choice was refused, and the default took its place.
    pub routing_fallbacks: u64,
    /// Packets that went as tags, because the encoding could not write their route.
    pub sent_as_tags: u64,
    /// Packets that arrived with the congestion mark.
    pub congestion_marks: u64,
    /// Reports of elephants to the leader.
    pub elephant_reports: u64,
    /// What it dropped, by reason.
    pub drops: BTreeMap<DropReason, u64>,
}

/// How far a host has got.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// Whether it knows where it is and how to reach a controller.
    pub ready: bool,
    /// The controller in charge, as far as it knows.
    pub leader: Option<Ipv4Addr>,
    /// Whether it is a controller.
    pub controller: bool,
    /// For a controller, whether a majority of its group has elected that leader.
    pub majority: bool,
    /// Where its ports are.
    pub attachments: Vec<Attachment>,
    /// The latest patch that it has.
    pub version: Option<Version>,
    /// The switches in its TopoCache.
    pub cached_switches: usize,
    /// The destinations in its PathTable.
    pub destinations: usize,
}

/// One of the working paths to a destination.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PathReport {
    /// The path.
    pub path: Path,
    /// Whether it has carried a packet lately.
    pub in_use: bool,
    /// Whether it is the path graph's backup.
    pub backup: bool,
    /// Whether the operator has pinned it.
    pub pinned: bool,
    /// The packets that it has carried.
    pub packets: u64,
    /// How it is written: as the `encoding` setting says, or as tags if that cannot write it.
    pub encoding: Encoding,
    /// The bytes before a packet on it, the Ethernet header included.
    pub header_bytes: usize,
    /// Its residue labels, in decimal.
    pub labels: Vec<String>,
    /// Under RDN, the ports whose failure the emergency label does not get round.
    pub unprotected: Vec<End>,
}

/// One of a host's largest flows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FlowReport {
    /// The flow.
    pub flow: FlowKey,
    /// The bytes that it has surely sent, by the top-k counters.
    pub bytes: u64,
    /// How many more it may have sent before it got a counter.
    pub uncounted_bytes: u64,
    /// Its rate lately.
    pub kbps: u32,
    /// Whether it is reported to the controller.
    pub elephant: bool,
    /// Whether the controller chose its path.
    pub placed: bool,
    /// The path of its last packet, if that is still cached.
    pub path: Option<Path>,
}

/// Where the agent's parts write what happened.
#[derive(Debug, Default)]
pub(super) struct Journal {
    pub(super) counters: Counters,
    pub(super) events: VecDeque<(Instant, Event)>,
}

impl Journal {
    pub(super) fn note(&mut self, now: Instant, event: Event) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back((now, event));
    }

    pub(super) fn dropped(&mut self, reason: DropReason) {
        *self.counters.drops.entry(reason).or_default() += 1;
    }
}
