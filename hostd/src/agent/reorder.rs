//! Puts the packets of a sprayed flow back in order, within a bounded time and buffer.
//!
//! Each path keeps its own packets in order. So once every path has brought something later than a
//! missing packet, that packet is lost, and there is no need to wait out the time for it.

use std::collections::VecDeque;

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::Mac;
use dumbnet_stack::wire::message::Order;
use rustc_hash::FxHashMap;

use super::packet::FlowKey;

/// The most packets held for all flows together, and the furthest that one flow waits ahead.
const MAX_HELD: usize = 4096;
const MAX_FLOWS: usize = 4096;

/// A flow that has been idle for this long is forgotten, since its sender may have forgotten it too.
const IDLE: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Stream {
    sender: Mac,
    /// The number of the packet whose turn it is, which is that of the first slot.
    next: u32,
    slots: VecDeque<Option<Vec<u8>>>,
    /// The latest number that each path has brought.
    lanes: Vec<Option<u32>>,
    heard: Instant,
}

impl Stream {
    /// How far `sequence` is ahead of the packet whose turn it is, unless it is behind.
    fn ahead(&self, sequence: u32) -> Option<usize> {
        usize::try_from(sequence.wrapping_sub(self.next).cast_signed()).ok()
    }

    /// Delivers what is in order, after giving up on the gaps among the first `skip` packets.
    fn release(&mut self, mut skip: usize, deliver: &mut impl FnMut(Mac, &[u8])) {
        while skip > 0 || matches!(self.slots.front(), Some(Some(_))) {
            let Some(slot) = self.slots.pop_front() else { break };
            slot.into_iter().for_each(|packet| deliver(self.sender, &packet));
            (self.next, skip) = (self.next.wrapping_add(1), skip.saturating_sub(1));
        }
    }
}

#[derive(Debug)]
pub(super) struct Reorder {
    patience: Duration,
    streams: FxHashMap<FlowKey, Stream>,
    /// The held packets in the order that they came, and some that have been released since.
    held: VecDeque<(Instant, FlowKey, u32)>,
}

impl Reorder {
    /// No packet is held for longer than `patience`.
    pub(super) fn new(patience: Duration) -> Reorder {
        Reorder { patience, streams: FxHashMap::default(), held: VecDeque::new() }
    }

    /// Takes a packet, and delivers all whose turn has come.
    pub(super) fn add(
        &mut self,
        now: Instant,
        (sender, flow): (Mac, FlowKey),
        order: Order,
        packet: &[u8],
        mut deliver: impl FnMut(Mac, &[u8]),
    ) {
        let sequence = u32::from_be_bytes(order.sequence);
        let is_idle = |stream: &Stream| stream.slots.is_empty() && now - stream.heard > IDLE;
        if self.streams.len() >= MAX_FLOWS && !self.streams.contains_key(&flow) {
            self.streams.retain(|_, stream| !is_idle(stream));
            if self.streams.len() >= MAX_FLOWS {
                return deliver(sender, packet);
            }
        }
        let stream = self.streams.entry(flow).or_insert_with(|| Stream {
            sender,
            next: 0,
            slots: VecDeque::new(),
            lanes: Vec::new(),
            heard: now,
        });
        let far_ahead = stream.ahead(sequence).is_some_and(|ahead| ahead >= MAX_HELD);
        if far_ahead || (is_idle(stream) && stream.ahead(sequence).is_none()) {
            stream.release(usize::MAX, &mut deliver);
            (stream.next, stream.lanes) = (sequence, Vec::new());
        }
        stream.heard = now;
        stream.lanes.resize(order.lanes.into(), None);
        stream.lanes.get_mut(usize::from(order.lane)).into_iter().for_each(|latest| *latest = Some(sequence));

        match stream.ahead(sequence) {
            // Late is better than never.
            None => deliver(sender, packet),
            Some(0) => {
                deliver(sender, packet);
                stream.slots.pop_front();
                stream.next = stream.next.wrapping_add(1);
            }
            Some(ahead) => {
                stream.slots.resize(stream.slots.len().max(ahead + 1), None);
                stream.slots[ahead] = Some(packet.to_vec());
                self.held.push_back((now, flow, sequence));
            }
        }
        let passed = stream
            .lanes
            .iter()
            .map(|latest| latest.and_then(|latest| stream.ahead(latest)).unwrap_or(0))
            .min();
        stream.release(passed.unwrap_or(0), &mut deliver);
        self.tick(now, deliver);
    }

    /// Delivers the packets that have waited long enough, or for which there is no more room.
    pub(super) fn tick(&mut self, now: Instant, mut deliver: impl FnMut(Mac, &[u8])) {
        while let Some(&(since, flow, sequence)) = self.held.front() {
            if let Some(stream) = self.streams.get_mut(&flow)
                && let Some(ahead) = stream.ahead(sequence)
            {
                if now - since < self.patience && self.held.len() <= MAX_HELD {
                    break;
                }
                stream.release(ahead + 1, &mut deliver);
            }
            self.held.pop_front();
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.held.front().map(|&(since, ..)| since + self.patience)
    }
}
