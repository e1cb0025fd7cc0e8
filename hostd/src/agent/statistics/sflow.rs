//! Packet samples as sFlow version 5 datagrams, each with one flow sample of one raw header.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::{Header, Port};

const VERSION: u32 = 5;
const ADDRESS_IPV4: u32 = 1;
const FLOW_SAMPLE: u32 = 1;
const RAW_HEADER: u32 = 1;
const PROTOCOL_ETHERNET: u32 = 1;

/// The interface number of a packet that starts in the device itself.
const INTERNAL: u32 = 0x3FFF_FFFF;

/// sFlow counts a frame's length with its check sequence, which the header never has.
const FCS_LEN: usize = 4;

const MAX_HEADER_LEN: usize = 128;
const MAX_WAITING: usize = 256;

/// One sampled packet.
pub(in crate::agent) struct Sample<'a> {
    /// The Ethernet header that it would have without a path.
    pub(in crate::agent) header: Header,
    pub(in crate::agent) packet: [&'a [u8]; 2],
    pub(in crate::agent) port: Port,
}

#[derive(Debug)]
pub(super) struct Exporter {
    agent: Ipv4Addr,
    started: Instant,
    sequence: u32,
    dropped: u32,
    pub(super) datagrams: VecDeque<Vec<u8>>,
}

impl Exporter {
    pub(super) fn new(agent: Ipv4Addr, now: Instant) -> Exporter {
        Exporter { agent, started: now, sequence: 0, dropped: 0, datagrams: VecDeque::new() }
    }

    /// Queues a sample, one in `rate` of the `pool` of packets so far.
    pub(super) fn export(&mut self, now: Instant, sample: &Sample<'_>, rate: u32, pool: u32) {
        if self.datagrams.len() == MAX_WAITING {
            self.dropped = self.dropped.wrapping_add(1);
            return;
        }
        self.sequence = self.sequence.wrapping_add(1);
        let mut frame = Vec::new();
        sample.header.emit(&mut frame);
        frame.extend(sample.packet.concat());
        let frame_len = frame.len() + FCS_LEN;
        frame.truncate(MAX_HEADER_LEN);

        let record = block(&[PROTOCOL_ETHERNET, length(frame_len), length(FCS_LEN)], &frame);
        let source = 0;
        let flow_sample = block(
            &[
                self.sequence,
                source,
                rate,
                pool,
                self.dropped,
                INTERNAL,
                sample.port.get().into(),
                1,
                RAW_HEADER,
            ],
            &record,
        );
        let uptime = u32::try_from((now - self.started).as_millis() % (1 << 32)).unwrap_or(0);
        let sub_agent = 0;
        self.datagrams.push_back(block(
            &[VERSION, ADDRESS_IPV4, self.agent.to_bits(), sub_agent, self.sequence, uptime, 1, FLOW_SAMPLE],
            &flow_sample,
        ));
    }
}

/// XDR: big-endian `words`, then the length of `opaque`, then that padded to whole words.
fn block(words: &[u32], opaque: &[u8]) -> Vec<u8> {
    let mut bytes: Vec<u8> =
        words.iter().chain(&[length(opaque.len())]).flat_map(|word| word.to_be_bytes()).collect();
    bytes.extend_from_slice(opaque);
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn length(len: usize) -> u32 {
    u32::try_from(len).unwrap_or(u32::MAX)
}
