//! A test's data: sending at a rate, receiving, and counting both.

use std::net::SocketAddr;

use dumbnet_stack::time::{Duration, Instant};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use super::control::{Parameters, Results, StreamResults};
use crate::front::{Socket, Sockets, ready};
use crate::packet::{MAX_DATAGRAM_LEN, field, set_field};

/// iperf3 sends these in its machine's byte order, and every version knows this pair.
pub(super) const UDP_GREETING: [u8; 4] = 123_456_789u32.to_le_bytes();
pub(super) const UDP_ANSWER: [u8; 4] = 987_654_321u32.to_le_bytes();

/// Seconds, microseconds, and a count of up to 64 bits.
pub(super) const MIN_DATAGRAM_LEN: usize = 16;
const MAX_WRITE_LEN: usize = 128 << 10;

/// What one stream may move in a turn, so that the daemon's other work goes on.
const CALLS_PER_TURN: usize = 64;
const BYTES_PER_TURN: usize = 1 << 20;

/// A paced stream wakes no more often than this.
const PACING_STEP: Duration = Duration::from_micros(250);

#[derive(Debug)]
struct Stream {
    socket: Socket,
    /// For UDP, whose socket may be shared.
    peer: Option<SocketAddr>,
    sends: bool,
    /// A stream that has failed is left alone: the control connection tells how the test ends.
    is_open: bool,
    bytes: u64,
    omitted_bytes: u64,
    /// Datagrams sent, or the highest count received.
    packets: u64,
    lost: u64,
    jitter: f64,
    transit: Option<f64>,
}

#[derive(Debug)]
pub(super) struct Streams {
    pub(super) parameters: Parameters,
    streams: Vec<Stream>,
    block: Vec<u8>,
    started: Option<Instant>,
    stopped: Option<Instant>,
    cpu_at_start: [f64; 2],
    deadline: Option<Instant>,
}

/// The seconds that this process has spent in user and in system mode.
fn cpu_seconds() -> [f64; 2] {
    let times = getrusage(UsageWho::RUSAGE_SELF).map(|usage| [usage.user_time(), usage.system_time()]);
    times.map_or([0.0; 2], |times| times.map(|time| time.num_microseconds() as f64 / 1e6))
}

/// Any number of seconds that a peer may name, as a time that can be added to.
pub(super) fn seconds(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds.clamp(0.0, 1e9)).unwrap_or_default()
}

impl Streams {
    pub(super) fn new(parameters: Parameters) -> Streams {
        let length = match parameters.len {
            length if parameters.udp => length.clamp(MIN_DATAGRAM_LEN, MAX_DATAGRAM_LEN),
            0 => MAX_WRITE_LEN,
            length => length.min(MAX_WRITE_LEN),
        };
        Streams {
            parameters,
            streams: Vec::new(),
            block: vec![0; length],
            started: None,
            stopped: None,
            cpu_at_start: [0.0; 2],
            deadline: None,
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.streams.len() >= self.parameters.parallel * (1 + usize::from(self.parameters.bidirectional))
    }

    pub(super) fn add(&mut self, socket: Socket, peer: Option<SocketAddr>, is_client: bool) {
        let Parameters { bidirectional, reverse, parallel, .. } = self.parameters;
        let server_sends = if bidirectional { self.streams.len() >= parallel } else { reverse };
        self.streams.push(Stream {
            socket,
            peer,
            sends: server_sends != is_client,
            is_open: true,
            bytes: 0,
            omitted_bytes: 0,
            packets: 0,
            lost: 0,
            jitter: 0.0,
            transit: None,
        });
    }

    pub(super) fn sockets(&self) -> impl Iterator<Item = Socket> + use<> {
        self.streams.iter().map(|stream| stream.socket).collect::<Vec<_>>().into_iter()
    }

    pub(super) fn start(&mut self, now: Instant) {
        (self.started, self.cpu_at_start) = (Some(now), cpu_seconds());
    }

    pub(super) fn stop(&mut self, now: Instant) {
        self.stopped.get_or_insert(now);
    }

    /// Ends the TCP streams that send. iperf3's client blocks until it has a whole block or the end.
    pub(super) fn finish(&self, sockets: &mut dyn Sockets) {
        for stream in self.streams.iter().filter(|stream| stream.sends && stream.peer.is_none()) {
            let _ = sockets.finish(stream.socket);
        }
    }

    /// Sends what is due, and empties the TCP streams that receive. Datagrams come by `on_datagram`.
    pub(super) fn pump(&mut self, now: Instant, sockets: &mut dyn Sockets) {
        self.deadline = None;
        let Some(started) = self.started else { return };
        let is_running = self.stopped.is_none();
        let is_omitted = now - started < seconds(self.parameters.omit);
        for index in 0..self.streams.len() {
            let next = match self.streams[index] {
                Stream { is_open: false, .. } => None,
                Stream { sends: true, .. } if is_running => self.send(index, now, now - started, sockets),
                Stream { sends: false, peer: None, .. } => {
                    self.streams[index].drain(is_running, sockets).then_some(now)
                }
                _ => None,
            };
            self.deadline = dumbnet_stack::time::earliest([self.deadline, next]);
            if is_omitted {
                self.streams[index].omitted_bytes = self.streams[index].bytes;
            }
        }
    }

    /// Returns when the stream next has something to do, unless it waits for its socket.
    fn send(
        &mut self,
        index: usize,
        now: Instant,
        elapsed: Duration,
        sockets: &mut dyn Sockets,
    ) -> Option<Instant> {
        let Parameters { bandwidth, num, blockcount, len, udp_counters_64bit, .. } = self.parameters;
        let limit = num.max(blockcount * len as f64);
        let mut total: u64 =
            self.streams.iter().filter(|stream| stream.sends).map(Stream::counted_bytes).sum();
        let (stream, before) = (&mut self.streams[index], total);
        for _ in 0..CALLS_PER_TURN {
            if limit > 0.0 && total as f64 >= limit {
                return None;
            }
            let due =
                if bandwidth > 0.0 { seconds(stream.bytes as f64 * 8.0 / bandwidth) } else { Duration::ZERO };
            if due > elapsed {
                return Some(now + PACING_STEP.max(due - elapsed));
            }
            let written = match stream.peer {
                Some(peer) => {
                    stamp(&mut self.block, now, stream.packets + 1, udp_counters_64bit != 0);
                    sockets.send_to(stream.socket, &self.block, peer).map(|()| self.block.len())
                }
                None => sockets.write(stream.socket, &self.block),
            };
            match ready(written) {
                Ok(Some(written)) => {
                    stream.packets += u64::from(stream.peer.is_some());
                    stream.bytes += written as u64;
                    total += written as u64;
                }
                // A datagram socket is emptied by the poll that follows; a stream, by its peer.
                Ok(None) => return stream.peer.map(|_| now),
                Err(_) => {
                    stream.is_open = false;
                    return None;
                }
            }
            if total - before >= BYTES_PER_TURN as u64 {
                break;
            }
        }
        Some(now)
    }

    /// Returns whether the datagram belongs to one of these streams.
    pub(super) fn on_datagram(
        &mut self,
        now: Instant,
        socket: Socket,
        from: SocketAddr,
        datagram: &[u8],
    ) -> bool {
        let is_its = |stream: &&mut Stream| stream.socket == socket && stream.peer == Some(from);
        let Some(stream) = self.streams.iter_mut().find(is_its) else { return false };
        if stream.sends || self.stopped.is_some() || datagram.len() < MIN_DATAGRAM_LEN {
            return true;
        }
        let word = |offset| u32::from_be_bytes(field(datagram, offset));
        let count = if self.parameters.udp_counters_64bit == 0 {
            word(8).into()
        } else {
            u64::from_be_bytes(field(datagram, 8))
        };
        stream.bytes += datagram.len() as u64;
        if count > stream.packets {
            stream.lost += count - stream.packets - 1;
            stream.packets = count;
        } else {
            // It was late, and had been counted as lost.
            stream.lost = stream.lost.saturating_sub(1);
        }
        let transit = (now - Instant::ZERO).as_secs_f64() - (f64::from(word(0)) + f64::from(word(4)) / 1e6);
        if let Some(previous) = stream.transit.replace(transit) {
            stream.jitter += ((transit - previous).abs() - stream.jitter) / 16.0;
        }
        true
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub(super) fn results(&self) -> Results {
        let elapsed = self
            .stopped
            .zip(self.started)
            .map_or(0.0, |(stopped, started)| (stopped - started).as_secs_f64());
        let [user, system] =
            [0, 1].map(|mode| 100.0 * (cpu_seconds()[mode] - self.cpu_at_start[mode]) / elapsed.max(1e-6));
        let streams = self.streams.iter().enumerate().map(|(index, stream)| StreamResults {
            // iperf3 has always numbered its streams 1, 3, 4 and so on.
            id: if index == 0 { 1 } else { index + 2 },
            bytes: stream.counted_bytes() as f64,
            retransmits: -1.0,
            jitter: stream.jitter,
            errors: stream.lost as f64,
            packets: stream.packets as f64,
            start_time: 0.0,
            end_time: (elapsed - self.parameters.omit).max(0.0),
        });
        Results {
            cpu_util_total: user + system,
            cpu_util_user: user,
            cpu_util_system: system,
            sender_has_retransmits: if self.streams.iter().any(|stream| stream.sends) { 0.0 } else { -1.0 },
            streams: streams.collect(),
        }
    }
}

impl Stream {
    fn counted_bytes(&self) -> u64 {
        self.bytes - self.omitted_bytes
    }

    /// Returns whether more may be waiting. Reading goes on after the end, or the peer could block.
    fn drain(&mut self, counts: bool, sockets: &mut dyn Sockets) -> bool {
        for _ in 0..CALLS_PER_TURN {
            match ready(sockets.discard(self.socket)) {
                Ok(None) => return false,
                Ok(Some(length @ 1..)) => self.bytes += if counts { length as u64 } else { 0 },
                _ => {
                    self.is_open = false;
                    return false;
                }
            }
        }
        true
    }
}

/// Writes the time and the count at the start of a datagram.
#[allow(clippy::cast_possible_truncation, reason = "the fields wrap")]
fn stamp(datagram: &mut [u8], now: Instant, count: u64, is_wide: bool) {
    let time = now - Instant::ZERO;
    set_field(datagram, 0, (time.as_secs() as u32).to_be_bytes());
    set_field(datagram, 4, time.subsec_micros().to_be_bytes());
    set_field(datagram, 8, if is_wide { count } else { count << 32 }.to_be_bytes());
}
