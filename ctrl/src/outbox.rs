//! Putting control messages into frames, and joining those that came in parts.

use std::collections::{BTreeMap, VecDeque};

use dumbnet_stack::wire::fabric::Path;
use dumbnet_stack::wire::message::{Message, Part};
use dumbnet_stack::wire::{self, EtherType, Header, MAX_FRAME_LEN, Mac, Port, Priority, Tag, Transmit, mpls};

const PART_LEN: usize = 1400;

/// The most parts of one message, which is then 2.8 MB long.
const MAX_PARTS: u16 = 2000;

/// The most parts that wait for the rest of their messages.
const MAX_WAITING_PARTS: usize = 2 * MAX_PARTS as usize;

/// What is the same in all the control frames of one host.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    /// The host's address.
    pub source: Mac,
    /// Whether tags are written as MPLS labels.
    pub mpls: bool,
    /// The priority tag, if any.
    pub priority: Option<Priority>,
}

impl Envelope {
    /// Appends all that comes before the payload.
    pub fn emit(&self, destination: Mac, tags: impl IntoIterator<Item = Tag>, frame: &mut Vec<u8>) {
        let ethertype = if self.mpls { EtherType::MPLS } else { EtherType::TAGS };
        Header { destination, source: self.source, priority: self.priority, ethertype }.emit(frame);
        let tags = tags.into_iter().chain([Tag::End]);
        if self.mpls {
            frame.extend(tags.flat_map(|tag| mpls::Entry::of_tag(tag).emit()));
        } else {
            frame.extend(tags.map(Tag::to_byte));
        }
    }
}

/// Where the control plane sends its messages.
pub struct Outbox<'a> {
    envelope: Envelope,
    ports: &'a mut dyn Transmit,
    frame: Vec<u8>,
    /// Frames sent.
    pub sent: u64,
    /// Messages dropped because they, or their paths, were too long.
    pub oversized: u64,
}

impl<'a> Outbox<'a> {
    /// An outbox that sends on `ports`.
    pub fn new(envelope: Envelope, ports: &'a mut dyn Transmit) -> Outbox<'a> {
        Outbox { envelope, ports, frame: Vec::new(), sent: 0, oversized: 0 }
    }

    /// Sends `message` out of `port` with `tags`. Returns how many tags that was.
    pub fn send(
        &mut self,
        port: Port,
        to: Mac,
        tags: impl IntoIterator<Item = Tag>,
        message: &Message,
    ) -> usize {
        let mut count = 0;
        self.frame.clear();
        self.envelope.emit(to, tags.into_iter().inspect(|_| count += 1), &mut self.frame);
        if !self.send_payload(port, message) {
            self.send_in_parts(port, &message.to_body());
        }
        count
    }

    /// Sends `message` along `path`.
    pub fn send_along(&mut self, path: &Path, to: Mac, message: &Message) -> usize {
        self.send(path.port, to, path.tags().map(Tag::from), message)
    }

    /// Answers a message that came in by `port` and named its way back.
    pub fn reply(&mut self, port: Port, to: Mac, way_back: &[Port], message: &Message) {
        self.send(port, to, way_back.iter().copied().map(Tag::from), message);
    }

    /// Sends the waiting header with `message` behind it, unless that needs parts.
    fn send_payload(&mut self, port: Port, message: &Message) -> bool {
        let header_len = self.frame.len();
        if message.emit(&mut self.frame).is_err() {
            return false;
        }
        if self.frame.len() <= MAX_FRAME_LEN {
            self.ports.transmit(port, &[&self.frame]);
            self.sent += 1;
        } else {
            self.oversized += 1;
        }
        self.frame.truncate(header_len);
        true
    }

    fn send_in_parts(&mut self, port: Port, body: &[u8]) {
        let Some(count) =
            u16::try_from(body.len().div_ceil(PART_LEN)).ok().filter(|&count| count <= MAX_PARTS)
        else {
            self.oversized += 1;
            return;
        };
        let digest = wire::digest(body);
        for (bytes, index) in body.chunks(PART_LEN).zip(0..) {
            self.send_payload(port, &Message::Part(Part { digest, index, count, bytes: bytes.to_vec() }));
        }
    }
}

/// Messages of which some parts have come. When it is full, the oldest is given up.
#[derive(Debug, Default)]
pub struct Parts {
    waiting: VecDeque<Unfinished>,
}

#[derive(Debug)]
struct Unfinished {
    key: (Mac, u32, u16),
    pieces: BTreeMap<u16, Vec<u8>>,
}

impl Parts {
    /// Takes a part from `sender`, and returns the message if that completes one.
    pub fn add(&mut self, sender: Mac, part: Part) -> Result<Option<Message>, wire::Error> {
        const INVALID: wire::Error = wire::Error::Invalid("message part");
        let Part { digest, index, count, bytes } = part;
        if index >= count || count > MAX_PARTS || bytes.len() > PART_LEN {
            return Err(INVALID);
        }
        let key = (sender, digest, count);
        let known =
            self.waiting.iter().position(|message| message.key == key).and_then(|at| self.waiting.remove(at));
        let mut message = known.unwrap_or(Unfinished { key, pieces: BTreeMap::new() });
        message.pieces.insert(index, bytes);
        if message.pieces.len() < usize::from(count) {
            self.waiting.push_back(message);
            if self.waiting.iter().map(|message| message.pieces.len()).sum::<usize>() > MAX_WAITING_PARTS {
                self.waiting.pop_front();
            }
            return Ok(None);
        }
        let body: Vec<u8> = message.pieces.into_values().flatten().collect();
        match Message::from_body(&body)? {
            Message::Part(_) => Err(INVALID),
            whole if wire::digest(&body) == digest => Ok(Some(whole)),
            _ => Err(INVALID),
        }
    }
}
