//! The messages that hosts send each other. No switch reads them.
//!
//! ```text
//! 0xD1 | body length (2) | body | trailer
//! ```
//!
//! The first byte is 0xD, which no IP packet starts with, and the format's version. The body is a
//! [`Message`] in the postcard encoding, so variants are only ever appended. The trailer holds the
//! stamps that switches appended, or the packet behind a [`Shim`].

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::fabric::{Attachment, Change, End, Host, Identity, Link, Network, Path, Switch};
use super::{Alarm, Error, Header, MIN_FRAME_LEN, Mac, Port, Stamp, take};
use crate::time::Instant;

/// The version of the format that this release reads and writes.
pub const VERSION: u8 = 1;

const MARKER: u8 = 0xD0;
const PREFIX_LEN: usize = 3;

/// With the header and the end marker this fills a minimum frame, so no cable pads behind a stamp.
const MIN_BODY_LEN: usize = MIN_FRAME_LEN - Header::MIN_LEN - 1 - PREFIX_LEN;

/// A payload that is not an IP packet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Message {
    /// A probe whose tags lead back to its sender.
    Probe(Probe),
    /// A controller's probe for whichever host is behind a port.
    Locate(Locate),
    /// The answer to [`Message::Locate`], stamped by the host's switch.
    Here(Here),
    /// From a host that knows no controller: the ends by which this frame entered each switch.
    /// Any host passes it to its controller, which probes them.
    Seek(Vec<End>),
    /// What a host needs before it can send.
    Welcome(Welcome),
    /// The answer to [`Message::Welcome`], with its digest.
    Welcomed(u32),
    /// A host's request for a path graph.
    Query(Query),
    /// The answer to [`Message::Query`].
    Answer(Answer),
    /// A host's request for the patches after this version, with the way back.
    CatchUp(Version, Vec<Port>),
    /// The answer to [`Message::CatchUp`].
    Patch(Patch),
    /// News for every host, with the number of hosts that may still pass it on.
    Flood(u16, News),
    /// A test of one path: a token, and the way back.
    Echo(Token, Vec<Port>),
    /// The answer to [`Message::Echo`], with the stamps that it gathered.
    EchoReply(Token, Vec<Stamp>),
    /// From one controller to another.
    Replica(Replica),
    /// A piece of a message that is too long for one frame.
    Part(Part),
    /// A frame of another EtherType than IP, for one host.
    Carried(Carried),
    /// The trailer is an IP packet, about which the receiver needs to know more.
    Shim(Shim),
    /// A test of one path's queues, which travels among the data: a token, and the way back.
    Gauge(Token, Vec<Port>),
    /// The answer to [`Message::Gauge`].
    Reading(Reading),
    /// All of a host's elephants, for the leader to place, and the way back.
    Elephants(Vec<Elephant>, Vec<Port>),
    /// The elephant of this number should take the primary path of this graph.
    Placement(u32, Box<PathGraph>),
    /// From a router: where a host of another subnet is.
    Shortcut(Host),
}

/// A probe carries its own question, so that even a late answer can be understood.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Probe {
    /// When it left, by the sender's clock.
    pub sent: Instant,
    /// What its return proves.
    pub question: Question,
}

/// What a probe is for. A `guess` is the papers' method, and no guess is a bounce.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Question {
    /// Which switch port is this port of the sender cabled to?
    Attachment {
        /// The sender's port.
        port: Port,
        /// The switch port that is tried.
        guess: Option<Port>,
    },
    /// Which switch port is behind this end?
    Link {
        /// The known end.
        near: End,
        /// The far port that is tried.
        guess: Option<Port>,
    },
    /// Which host is behind this end?
    Host(End),
    /// Has the burst of this number passed?
    Fence(u32),
    /// Do the first `steps` cables of a tour work?
    Tour {
        /// Which round of questions this belongs to.
        round: u32,
        /// How far it goes.
        steps: u16,
    },
}

/// See [`Message::Locate`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Locate {
    /// To be sent back.
    pub probe: Probe,
    /// The controller's address.
    pub controller: Ipv4Addr,
    /// Its latest patch, if it is the one that sends patches.
    pub version: Option<Version>,
    /// The tags that lead to it.
    pub way_back: Vec<Port>,
}

/// See [`Message::Here`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Here {
    /// As it came.
    pub probe: Probe,
    /// Who answers.
    pub identity: Identity,
    /// On which of its ports.
    pub port: Port,
    /// The digest of the welcome that it holds, or 0.
    pub welcome: u32,
}

/// See [`Message::Welcome`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Welcome {
    /// Tells this welcome from others. Never 0.
    pub digest: u32,
    /// The latest patch.
    pub version: Version,
    /// The tags that lead to the sender.
    pub way_back: Vec<Port>,
    /// Where the host's ports are.
    pub attachments: Vec<Attachment>,
    /// Whom to ask for path graphs.
    pub controllers: Vec<Peer>,
    /// Whom to pass alarms and patches to.
    pub neighbours: Vec<Peer>,
    /// Whom to pass broadcasts to, if not the neighbours: the nearest hosts of the same network.
    pub members: Option<Vec<Peer>>,
}

/// A host that can be reached without asking anyone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    /// Its address.
    pub mac: Mac,
    /// The ways to it, best first.
    pub paths: Vec<Path>,
}

/// Either of a host's addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Address {
    /// Its IPv4 address.
    Ip(Ipv4Addr),
    /// Its Ethernet address.
    Mac(Mac),
}

/// See [`Message::Query`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Query {
    /// The destination.
    pub target: Address,
    /// Algorithm 1's s: how many hops of the primary path one detour may replace.
    pub span: u8,
    /// Algorithm 1's ε: how many hops longer a detour may be.
    pub slack: u8,
    /// Whether the answer should have split ratios.
    pub splits: bool,
    /// Whether it should have the switches of RDN's emergency route.
    pub emergency: bool,
    /// Where the destination is, if it is in another subnet.
    pub shortcut: Option<Host>,
    /// The tags that lead to the asker.
    pub way_back: Vec<Port>,
}

/// See [`Message::Answer`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Answer {
    /// What was asked for.
    pub target: Address,
    /// The latest patch that the controller has, if it follows any.
    pub version: Option<Version>,
    /// None if no such host can be reached.
    pub graph: Option<Box<PathGraph>>,
}

/// The part of the fabric that a host caches for one destination (DumbNet 4.3).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PathGraph {
    /// The destination.
    pub host: Host,
    /// One of the shortest paths.
    pub primary: Path,
    /// A short path that shares as little as it can with the primary, if there is another.
    pub backup: Option<Path>,
    /// The switches of both paths and of the detours.
    pub switches: Vec<Switch>,
    /// The links among them.
    pub links: Vec<Link>,
    /// The paths of oblivious routing, each with its share of 65,535.
    pub splits: Vec<(Path, u16)>,
}

impl PathGraph {
    /// A graph with a primary path, and as yet no switches or links.
    pub fn of(host: Host, primary: Path) -> PathGraph {
        PathGraph { host, primary, backup: None, switches: Vec::new(), links: Vec::new(), splits: Vec::new() }
    }
}

/// A place in a sequence of patches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    /// Names the sequence. A controller that has lost its history starts a new one.
    pub epoch: u32,
    /// How many patches the sequence has had.
    pub number: u32,
}

/// What changed in the fabric (DumbNet 4.2, stage 2).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Patch {
    /// The version that it leads to.
    pub version: Version,
    /// The patch number that it follows, or none if so much changed that hosts must ask again.
    pub after: Option<u32>,
    /// The changes, in order.
    pub changes: Vec<Change>,
}

/// See [`Message::Flood`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum News {
    /// A switch's alarm.
    Alarm(Alarm),
    /// A controller's patch.
    Patch(Patch),
    /// A broadcast or multicast frame.
    Broadcast {
        /// The host that sent it first.
        origin: Mac,
        /// Tells it from that host's other broadcasts.
        serial: u32,
        /// The group that it is for.
        group: Mac,
        /// What it holds.
        frame: Carried,
    },
}

/// An Ethernet payload on its way through the fabric.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Carried {
    /// The sender's network.
    pub network: Network,
    /// The frame's own EtherType.
    pub ethertype: u16,
    /// Its payload.
    pub payload: Vec<u8>,
}

/// Tells a sender which of its echoes came back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Token {
    /// When it left, by the sender's clock.
    pub sent: Instant,
    /// The sender's number for the path.
    pub path: u32,
}

/// See [`Message::Replica`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Replica {
    /// The sender's address.
    pub sender: Ipv4Addr,
    /// Which log the sender keeps. The highest one wins.
    pub generation: u32,
    /// For each controller of the group, the number that it drew when it started, or 0 if unknown.
    pub incarnations: Vec<u32>,
    /// How many entries the sender's log has.
    pub log_len: u32,
    /// Whether the sender has lately heard from the receiver.
    pub hears_you: bool,
    /// Whether the sender is in its first pass of discovery.
    pub exploring: bool,
    /// What the sender's own probes found.
    pub findings: Vec<Change>,
    /// Messages of the consensus protocol.
    pub consensus: Vec<u8>,
}

/// See [`Message::Part`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part {
    /// The digest of the whole body. So a second sending fills the gaps that the first left.
    pub digest: u32,
    /// This piece's place, from 0.
    pub index: u16,
    /// The number of pieces.
    pub count: u16,
    /// The piece.
    pub bytes: Vec<u8>,
}

/// See [`Message::Shim`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shim {
    /// The sender's network.
    pub network: Network,
    /// The packet's place, if its flow takes several paths at once.
    pub order: Option<Order>,
}

/// A packet's place in its flow. The widths are fixed, so that a flow's frames are of one size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Order {
    /// How many packets came before it, big-endian.
    pub sequence: [u8; 4],
    /// Which path it took, from 0.
    pub lane: u8,
    /// How many paths the flow takes.
    pub lanes: u8,
}

/// See [`Message::Reading`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reading {
    /// As it came.
    pub token: Token,
    /// Whether the gauge had the congestion mark.
    pub marked: bool,
    /// When it arrived, by the receiver's clock.
    pub arrived: Instant,
}

/// A flow large enough to be worth placing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Elephant {
    /// Its sender's number for it.
    pub flow: u32,
    /// The host that it goes to.
    pub to: Mac,
    /// Its rate.
    pub kbps: u32,
    /// The digest of the path that it is on.
    pub path: u32,
    /// Whether a controller put it there.
    pub placed: bool,
}

impl Elephant {
    /// The most that one host reports.
    pub const MAX_PER_HOST: usize = 64;
}

impl Message {
    /// The longest body that travels in one frame. It holds a carried frame of full size.
    pub const MAX_BODY_LEN: usize = super::MTU + 40;

    /// Splits a payload into its message and its trailer.
    pub fn parse(mut payload: &[u8]) -> Result<(Message, &[u8]), Error> {
        let [first, high, low] = take(&mut payload, "message")?;
        match (first & 0xF0, first & 0x0F) {
            (MARKER, VERSION) => {}
            (MARKER, version) => return Err(Error::Version(version)),
            _ => return Err(Error::Invalid("payload")),
        }
        let length = usize::from(u16::from_be_bytes([high, low]));
        let (body, trailer) = payload.split_at_checked(length).ok_or(Error::Truncated("message"))?;
        Ok((Message::from_body(body)?, trailer))
    }

    /// Reads a body, which may end in padding.
    pub fn from_body(body: &[u8]) -> Result<Message, Error> {
        postcard::from_bytes(body).map_err(|_| Error::Invalid("message"))
    }

    /// The body alone, of any length.
    pub fn to_body(&self) -> Vec<u8> {
        // Writing to a vector cannot fail.
        postcard::to_extend(self, Vec::new()).unwrap_or_default()
    }

    /// Appends the message to `frame`, unless it needs [`Part`]s.
    pub fn emit(&self, frame: &mut Vec<u8>) -> Result<(), Error> {
        let start = frame.len();
        frame.extend_from_slice(&[MARKER | VERSION, 0, 0]);
        *frame = postcard::to_extend(self, core::mem::take(frame)).unwrap_or_default();
        let body = start + PREFIX_LEN;
        if !matches!(self, Message::Shim(_)) {
            frame.resize(frame.len().max(body + MIN_BODY_LEN), 0);
        }
        match u16::try_from(frame.len() - body) {
            Ok(length) if usize::from(length) <= Message::MAX_BODY_LEN => {
                frame[start + 1..body].copy_from_slice(&length.to_be_bytes());
                Ok(())
            }
            _ => {
                frame.truncate(start);
                Err(Error::Invalid("message length"))
            }
        }
    }
}

/// The stamps in a message's trailer, oldest first.
pub fn stamps(trailer: &[u8]) -> impl Iterator<Item = Stamp> + '_ {
    trailer.as_chunks().0.iter().map(Stamp::parse)
}
