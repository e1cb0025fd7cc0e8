//! Ping: a series of echoes to one host, or one echo to each of many.

use std::collections::VecDeque;
use std::net::IpAddr;

use dumbnet_stack::time::{Duration, Instant, earliest};

use super::{Error, check, check_destination, milliseconds};
use crate::front::{Socket, Sockets};
use crate::operator::{Ping, PingReport};
use crate::packet::{MAX_DATAGRAM_LEN, icmp, set_field};

/// Sequence numbers are 16 bits wide, and the report has to fit in one reply.
const MAX_ECHOES: f64 = 50_000.0;

/// Every host of a lab may run `pingall` at once, and each first echo costs the controller two queries.
/// So only a few are out at a time. A silent one gives up its place long before it counts as lost.
const WINDOW: usize = 8;
const WINDOW_SHARE_OF_TIMEOUT: u32 = 8;

#[derive(Debug)]
pub(crate) struct Pinger {
    /// One for each echo.
    targets: Vec<IpAddr>,
    message: Vec<u8>,
    interval: Duration,
    timeout: Duration,
    /// For IPv4 and for IPv6.
    sockets: [Option<Socket>; 2],
    next_at: Instant,
    /// One for each echo sent.
    rtts: Vec<Option<Duration>>,
    /// The echoes that are neither answered nor lost, oldest first.
    waiting: VecDeque<(usize, Instant)>,
}

impl Pinger {
    pub(crate) fn series(ping: &Ping, now: Instant, sockets: &mut dyn Sockets) -> Result<Pinger, Error> {
        check("count", ping.count.into(), 1.0..=MAX_ECHOES)?;
        Pinger::new(vec![ping.to; ping.count as usize], ping, now, sockets)
    }

    pub(crate) fn sweep(
        to: Vec<IpAddr>,
        timeout_ms: f64,
        now: Instant,
        sockets: &mut dyn Sockets,
    ) -> Result<Pinger, Error> {
        check("the number of hosts", to.len() as f64, 0.0..=MAX_ECHOES)?;
        Pinger::new(to, &Ping { interval_ms: 0.0, timeout_ms, ..Ping::default() }, now, sockets)
    }

    fn new(
        targets: Vec<IpAddr>,
        ping: &Ping,
        now: Instant,
        sockets: &mut dyn Sockets,
    ) -> Result<Pinger, Error> {
        check("size", ping.size as f64, 0.0..=MAX_DATAGRAM_LEN as f64)?;
        targets.iter().copied().try_for_each(check_destination)?;
        let mut pinger = Pinger {
            message: [0; icmp::HEADER_LEN].into_iter().chain((0..=u8::MAX).cycle().take(ping.size)).collect(),
            interval: milliseconds("interval_ms", ping.interval_ms)?,
            timeout: milliseconds("timeout_ms", ping.timeout_ms)?,
            sockets: [None; 2],
            next_at: now,
            rtts: Vec::new(),
            waiting: VecDeque::new(),
            targets,
        };
        for is_v6 in [false, true] {
            let like = pinger.targets.iter().find(|target| target.is_ipv6() == is_v6);
            let socket = like.map(|&like| sockets.open_echo(like)).transpose();
            pinger.sockets[usize::from(is_v6)] = socket.inspect_err(|_| pinger.close(sockets))?;
        }
        Ok(pinger)
    }

    /// Gives the report once every echo is answered or lost.
    pub(crate) fn poll(&mut self, now: Instant, sockets: &mut dyn Sockets) -> Option<PingReport> {
        let mut reply = vec![0; self.message.len() + 1];
        for socket in self.sockets.into_iter().flatten() {
            while let Ok((length, from)) = sockets.recv_from(socket, &mut reply) {
                self.on_reply(now, from.ip(), &reply[..length]);
            }
        }
        self.waiting.retain(|&(_, sent_at)| now < sent_at + self.timeout);
        while self.next_send().is_some_and(|due| due <= now) {
            self.send(now, sockets);
        }
        (self.rtts.len() == self.targets.len() && self.waiting.is_empty()).then(|| PingReport {
            sent: self.rtts.len(),
            received: self.rtts.iter().flatten().count(),
            rtts_ms: self.rtts.iter().map(|rtt| rtt.map(|rtt| rtt.as_secs_f64() * 1000.0)).collect(),
        })
    }

    fn on_reply(&mut self, now: Instant, from: IpAddr, reply: &[u8]) {
        let Some(([.., high, low], data)) = reply.split_first_chunk::<{ icmp::HEADER_LEN }>() else { return };
        let sequence = usize::from(u16::from_be_bytes([*high, *low]));
        if self.targets.get(sequence) == Some(&from)
            && data == &self.message[icmp::HEADER_LEN..]
            && let Ok(place) = self.waiting.binary_search_by_key(&sequence, |&(echo, _)| echo)
        {
            self.rtts[sequence] = self.waiting.remove(place).map(|(_, sent_at)| now - sent_at);
        }
    }

    /// Gives up on the echoes to an address that nobody has.
    pub(crate) fn on_unknown(&mut self, ip: IpAddr) {
        self.waiting.retain(|&(echo, _)| self.targets[echo] != ip);
    }

    fn next_send(&self) -> Option<Instant> {
        // A series keeps its own pace, whatever becomes of its echoes.
        let oldest_in_window = self.waiting.iter().rev().nth(WINDOW - 1).filter(|_| self.interval.is_zero());
        let window_opens =
            oldest_in_window.map(|&(_, sent_at)| sent_at + self.timeout / WINDOW_SHARE_OF_TIMEOUT);
        (self.rtts.len() < self.targets.len()).then(|| window_opens.unwrap_or(self.next_at))
    }

    fn send(&mut self, now: Instant, sockets: &mut dyn Sockets) {
        let (sequence, to) = (self.rtts.len(), self.targets[self.rtts.len()]);
        self.message[0] = if to.is_ipv4() { icmp::ECHO_REQUEST } else { icmp::V6_ECHO_REQUEST };
        set_field(
            &mut self.message,
            icmp::SEQUENCE,
            u16::try_from(sequence).unwrap_or(u16::MAX).to_be_bytes(),
        );
        let socket = self.sockets[usize::from(to.is_ipv6())];
        // An echo that cannot even be sent is lost at once.
        if socket.is_some_and(|socket| sockets.send_to(socket, &self.message, (to, 0).into()).is_ok()) {
            self.waiting.push_back((sequence, now));
        }
        self.rtts.push(None);
        self.next_at = self.next_at + self.interval;
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest([self.next_send(), self.waiting.front().map(|&(_, sent_at)| sent_at + self.timeout)])
    }

    pub(crate) fn close(&mut self, sockets: &mut dyn Sockets) {
        self.sockets.into_iter().flatten().for_each(|socket| sockets.close(socket));
    }
}
