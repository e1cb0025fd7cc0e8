//! The sending half of a TCP connection, between smoltcp and the wire.
//!
//! smoltcp waits a whole second before it resends, ignores selective acknowledgements, and grows its
//! window by acknowledgement rather than by byte. So it runs with no congestion control, and hands over
//! all that the peer's window allows, 64 KiB at a time. A [`Sender`] keeps those bytes, cuts them into
//! segments, and decides when each goes out or goes out again. States, options, flow control and the
//! whole receiving half stay smoltcp's.

use std::collections::VecDeque;
use std::ops::Range;

use dumbnet_stack::time::{Duration, Instant, earliest};
use smoltcp::wire::{TcpOption, TcpPacket};

use super::recovery::Recovery;
use crate::packet::segment::Transport;
use crate::packet::{Ip, field, length_field, set_field, tcp};

/// What RFC 9293 assumes of a peer that names no segment size, and the least that Linux will use.
const DEFAULT_MSS: usize = 536;
const MIN_MSS: usize = 48;

/// A peer that has been silent this long is asked whether it is still there.
const KEEP_ALIVE: Duration = Duration::from_secs(15);
const GIVE_UP: Duration = Duration::from_secs(120);
const GIVE_UP_CONNECTING: Duration = Duration::from_secs(10);

/// Offset 0 of the stream is the SYN, the data follows, and the FIN comes last.
#[derive(Debug)]
pub(super) struct Sender {
    /// The sequence number of offset 0.
    initial: u32,
    /// smoltcp's SYN, until it is acknowledged.
    syn: Vec<u8>,
    /// The headers of smoltcp's latest packet, for their acknowledgement and window.
    head: Vec<u8>,
    ip_len: usize,
    /// Whether `head` says something that the peer has not been sent.
    head_is_news: bool,
    /// The bytes from `acknowledged` on.
    data: VecDeque<u8>,
    /// The offset of the FIN, once there is one.
    fin: Option<u64>,
    /// Whether smoltcp has nothing behind `data`, so that a short segment should not wait to be filled.
    is_pushed: bool,
    acknowledged: u64,
    sent: u64,
    mtu: usize,
    peer_mss: usize,
    heard_at: Instant,
    asked_at: Instant,
    recovery: Recovery,
}

impl Sender {
    pub(super) fn new(now: Instant, mtu: usize) -> Sender {
        Sender {
            initial: 0,
            syn: Vec::new(),
            head: Vec::new(),
            ip_len: 0,
            head_is_news: false,
            data: VecDeque::new(),
            fin: None,
            is_pushed: false,
            acknowledged: 0,
            sent: 0,
            mtu,
            peer_mss: DEFAULT_MSS,
            heard_at: now,
            asked_at: now,
            recovery: Recovery::new(),
        }
    }

    fn mss(&self) -> usize {
        self.peer_mss.min(self.mtu - self.ip_len - tcp::HEADER_LEN)
    }

    /// The bytes worth having in smoltcp's buffer. More would only add to the delay of a close.
    pub(super) fn appetite(&self) -> usize {
        self.recovery.allowance() * self.mss() + (64 << 10)
    }

    fn data_start(&self) -> u64 {
        self.acknowledged.max(1)
    }

    fn data_end(&self) -> u64 {
        self.data_start() + self.data.len() as u64
    }

    /// The offset nearest to `acknowledged` that has this sequence number.
    fn offset(&self, sequence: u32) -> u64 {
        let ahead = sequence.wrapping_sub(self.sequence(self.acknowledged)).cast_signed();
        self.acknowledged.saturating_add_signed(ahead.into())
    }

    #[allow(clippy::cast_possible_truncation, reason = "sequence numbers wrap")]
    fn sequence(&self, offset: u64) -> u32 {
        self.initial.wrapping_add(offset as u32)
    }

    /// Looks at a segment from the peer, on its way to smoltcp.
    pub(super) fn observe(&mut self, now: Instant, segment: &TcpPacket<&[u8]>) {
        self.heard_at = now;
        let mut blocks = [None; 3];
        let mut options = segment.options();
        while let Ok((rest, option)) = TcpOption::parse(options) {
            match option {
                TcpOption::EndOfList => break,
                TcpOption::MaxSegmentSize(mss) if segment.syn() => {
                    self.peer_mss = usize::from(mss).max(MIN_MSS)
                }
                TcpOption::SackRange(ranges) => blocks = ranges,
                _ => {}
            }
            options = rest;
        }
        let cumulative = self.offset(segment.ack_number().0.cast_unsigned());
        if !segment.ack() || segment.rst() || !(self.acknowledged..=self.sent).contains(&cumulative) {
            return;
        }
        let blocks = blocks.map(|block| block.map(|(start, end)| self.offset(start)..self.offset(end)));
        self.recovery.on_ack(now, cumulative, blocks.into_iter().flatten());
        if cumulative > self.acknowledged {
            self.data.drain(..distance(self.data_start(), cumulative).min(self.data.len()));
            self.acknowledged = cumulative;
            self.syn = Vec::new();
        }
    }

    /// Takes a packet from smoltcp. One with nothing to deliver reliably goes to `send` at once.
    pub(super) fn take(&mut self, ip: Ip, send: &mut impl FnMut(&[u8], &[u8])) {
        let segment = TcpPacket::new_unchecked(ip.payload());
        let sequence = segment.seq_number().0.cast_unsigned();
        if segment.syn() {
            // A second SYN is smoltcp's own retransmission, or adds an ACK in a simultaneous open.
            if self.acknowledged == 0 {
                (self.initial, self.ip_len, self.syn) = (sequence, ip.header_len, ip.bytes.to_vec());
                clamp_mss(&mut self.syn, ip.header_len, self.mtu);
                self.keep_head(ip);
                self.head_is_news = false;
            }
            return;
        }
        if segment.segment_len() == 0 {
            let mut packet = ip.bytes.to_vec();
            if segment.ack() && self.sent > 0 {
                // smoltcp counts as sent what is still waiting here.
                set_field(&mut packet, ip.header_len + tcp::SEQUENCE, self.sequence(self.sent).to_be_bytes());
                self.keep_head(ip);
                self.head_is_news = false;
            }
            Transport::Tcp.seal(&mut packet, ip.header_len, &[]);
            return send(&packet, &[]);
        }
        self.keep_head(ip);
        // What smoltcp resends of its own accord is here already.
        let start = self.offset(sequence);
        if start <= self.data_end()
            && self.fin.is_none()
            && let Some(new) = segment.payload().get(distance(start, self.data_end())..)
        {
            self.data.extend(new);
            self.fin = segment.fin().then(|| self.data_end());
            self.is_pushed = segment.psh() || segment.fin();
        }
    }

    fn keep_head(&mut self, ip: Ip) {
        let acknowledgement = ip.header_len + 8..ip.header_len + tcp::DATA_OFFSET;
        self.head_is_news |= self.head.get(acknowledgement.clone()) != Some(&ip.bytes[acknowledgement]);
        self.head.clear();
        self.head.extend_from_slice(&ip.bytes[..ip.header_len + tcp::HEADER_LEN]);
        self.head[ip.header_len + tcp::DATA_OFFSET] = 5 << 4;
    }

    /// Sends all that is due and that the congestion window allows.
    pub(super) fn transmit(&mut self, now: Instant, send: &mut impl FnMut(&[u8], &[u8])) {
        if let Some(probe) = self.recovery.tick(now) {
            self.emit(probe, send);
        }
        while self.recovery.has_room() {
            let Some(range) = self.recovery.next_lost(now).or_else(|| self.next_new(now)) else { break };
            self.emit(range, send);
        }
        self.recovery.rest();
        if self.keep_alive_at().is_some_and(|due| due <= now) {
            self.asked_at = now;
            self.emit(self.sent - 1..self.sent - 1, send);
        }
        if self.head_is_news {
            self.emit(self.sent..self.sent, send);
        }
    }

    fn next_new(&mut self, now: Instant) -> Option<Range<u64>> {
        let length = if self.sent == 0 {
            u64::from(!self.syn.is_empty())
        } else {
            let (waiting, mss) = (self.data_end().saturating_sub(self.sent), self.mss() as u64);
            match waiting {
                0 => u64::from(self.fin == Some(self.sent)),
                short if short < mss && !self.is_pushed && !self.recovery.is_idle() => 0,
                _ => waiting.min(mss),
            }
        };
        let range = self.sent..self.sent + length;
        (length > 0).then(|| {
            self.sent = range.end;
            self.recovery.on_sent(now, range.clone());
            range
        })
    }

    fn emit(&mut self, range: Range<u64>, send: &mut impl FnMut(&[u8], &[u8])) {
        if range == (0..1) {
            Transport::Tcp.seal(&mut self.syn, self.ip_len, &[]);
            return send(&self.syn, &[]);
        }
        let (first, end) = (distance(self.data_start(), range.start), distance(self.data_start(), range.end));
        let flags = match end.cmp(&self.data.len()) {
            _ if range.is_empty() => tcp::ACK,
            std::cmp::Ordering::Greater => tcp::ACK | tcp::FIN,
            std::cmp::Ordering::Equal if self.is_pushed => tcp::ACK | tcp::PSH,
            _ => tcp::ACK,
        };
        let sequence = self.sequence(range.start);
        set_field(&mut self.head, self.ip_len + tcp::SEQUENCE, sequence.to_be_bytes());
        self.head[self.ip_len + tcp::FLAGS] = flags;
        self.head_is_news = false;

        let wanted = first.min(self.data.len())..end.min(self.data.len());
        let (front, back) = self.data.as_slices();
        let across_the_seam: Vec<u8>;
        let payload = if wanted.end <= front.len() {
            &front[wanted]
        } else if wanted.start >= front.len() {
            &back[wanted.start - front.len()..wanted.end - front.len()]
        } else {
            across_the_seam = self.data.range(wanted).copied().collect();
            &across_the_seam
        };
        Transport::Tcp.seal(&mut self.head, self.ip_len, payload);
        send(&self.head, payload);
    }

    fn keep_alive_at(&self) -> Option<Instant> {
        (self.acknowledged > 0 && self.recovery.is_idle())
            .then(|| self.heard_at.max(self.asked_at) + KEEP_ALIVE)
    }

    /// When the connection fails unless the peer speaks.
    pub(super) fn expiry(&self) -> Instant {
        self.heard_at + if self.acknowledged == 0 { GIVE_UP_CONNECTING } else { GIVE_UP }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([self.recovery.deadline(), self.keep_alive_at(), Some(self.expiry())])
    }
}

/// The bytes from one offset up to another, or none if that is behind.
fn distance(from: u64, to: u64) -> usize {
    usize::try_from(to.saturating_sub(from)).unwrap_or(usize::MAX)
}

/// smoltcp offers the segment size that its device claims, in the first option of its SYN.
fn clamp_mss(syn: &mut [u8], ip_len: usize, mtu: usize) {
    const MSS_OPTION: [u8; 2] = [2, 4];
    let options = ip_len + tcp::HEADER_LEN;
    if syn.len() >= options + 4 && field(syn, options) == MSS_OPTION {
        set_field(syn, options + 2, length_field(mtu - options).to_be_bytes());
    }
}
