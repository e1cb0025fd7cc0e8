//! One port and the sending half of its cable.

use std::io;
use std::os::fd::OwnedFd;

use super::batch::{Outbox, Span};
use super::capture::{Direction, Recorder};
use super::counters::{Counters, Dropped, PortReport};
use super::medium::Medium;
use super::socket::signal;
use super::{PortSpec, PortState};
use crate::clock;
use crate::shaper::{Refusal, Shaper, Shaping};
use crate::time::{Duration, Instant, earliest};
use crate::wire::{Header, MAX_FRAME_LEN, Port};

/// A busy shaped cable releases frames this often, in batches. A wake-up for each frame would cost
/// more than a processor at 1 Gbit/s.
const RELEASE_INTERVAL: Duration = Duration::from_micros(250);

/// How many keep-alives may be missed before the carrier is lost.
const MISSED_KEEP_ALIVES: u32 = 4;

struct KeepAlive {
    interval: Duration,
    next: Instant,
    last_heard: Instant,
    silent: bool,
}

/// The part of a port that touches the cable.
pub(super) struct Plug {
    pub(super) medium: Medium,
    pub(super) counters: Counters,
    pub(super) recorders: Vec<Recorder>,
    /// This port's frames in the outbox.
    pub(super) pending: Vec<Span>,
}

impl Plug {
    #[inline]
    fn put(&mut self, parts: &[&[u8]], outbox: &mut Outbox) {
        self.recorders.iter_mut().for_each(|recorder| recorder.record(Direction::Out, parts));
        self.medium.put(parts, outbox, &mut self.pending, &mut self.counters);
    }

    pub(super) fn send(&mut self, outbox: &mut Outbox) {
        self.medium.send(&self.pending, outbox, &mut self.counters);
        self.pending.clear();
    }
}

pub(super) struct Link {
    port: Port,
    pub(super) plug: Plug,
    /// The carrier as the far end or the operator last gave it.
    told_carrier: bool,
    pub(super) blackhole: bool,
    shaping: Shaping,
    seed: u64,
    /// Made when first needed.
    shaper: Option<Box<Shaper>>,
    next_release: Instant,
    keep_alive: Option<KeepAlive>,
    /// The kernel's count from before this node had the socket.
    earlier_overflows: u64,
}

impl Link {
    pub(super) fn open(spec: &PortSpec, passed: Option<Vec<OwnedFd>>) -> io::Result<Link> {
        let medium = Medium::open(&spec.endpoint, passed)?;
        if spec.keepalive.is_some() && !matches!(medium, Medium::Udp(_)) {
            return Err(io::Error::other("only a UDP cable has keep-alives"));
        }
        let now = clock::now();
        let mut link = Link {
            port: spec.port,
            earlier_overflows: medium.overflows(),
            plug: Plug { medium, counters: Counters::default(), recorders: Vec::new(), pending: Vec::new() },
            told_carrier: spec.carrier,
            blackhole: spec.blackhole,
            shaping: Shaping::default(),
            seed: spec.seed.unwrap_or(now.as_nanos()),
            shaper: None,
            next_release: Instant::ZERO,
            keep_alive: spec.keepalive.map(|interval| KeepAlive {
                interval,
                next: now,
                last_heard: now,
                silent: false,
            }),
        };
        link.reshape(spec.shaping);
        Ok(link)
    }

    #[inline]
    pub(super) fn carrier(&self) -> bool {
        self.told_carrier && !self.keep_alive.as_ref().is_some_and(|keep_alive| keep_alive.silent)
    }

    pub(super) fn state(&self) -> PortState {
        PortState { port: self.port, carrier: self.carrier(), speed_kbps: self.shaping.speed_kbps() }
    }

    pub(super) fn set_carrier(&mut self, carrier: bool) {
        self.told_carrier = carrier;
        if let (false, Some(shaper)) = (carrier, &mut self.shaper) {
            self.plug.counters.drops.add(Dropped::NoCarrier, shaper.clear());
        }
    }

    pub(super) fn reshape(&mut self, shaping: Shaping) {
        self.shaping = shaping;
        match &mut self.shaper {
            Some(shaper) => shaper.reshape(clock::now(), shaping),
            None if shaping.is_perfect() => {}
            None => self.shaper = Some(Box::new(Shaper::new(shaping, self.seed))),
        }
    }

    /// Whether the port has anything to do by the clock.
    pub(super) fn is_timed(&self) -> bool {
        self.shaper.is_some() || self.keep_alive.is_some()
    }

    #[inline]
    fn check(&self, len: usize) -> Result<(), Dropped> {
        match len {
            _ if !self.carrier() => Err(Dropped::NoCarrier),
            ..Header::MIN_LEN => Err(Dropped::TooShort),
            Header::MIN_LEN..=MAX_FRAME_LEN => Ok(()),
            _ => Err(Dropped::TooLong),
        }
    }

    #[inline]
    pub(super) fn transmit(&mut self, parts: &[&[u8]], outbox: &mut Outbox) {
        let len = parts.iter().map(|part| part.len()).sum();
        let outcome = self.check(len).and_then(|()| match &mut self.shaper {
            _ if self.blackhole => Err(Dropped::Blackhole),
            Some(shaper) if !(self.shaping.is_perfect() && shaper.is_empty()) => {
                shaper.enqueue(clock::now(), parts).map_err(|refusal| match refusal {
                    Refusal::Lost => Dropped::RandomLoss,
                    Refusal::QueueFull => Dropped::QueueFull,
                })
            }
            _ => {
                self.plug.put(parts, outbox);
                Ok(())
            }
        });
        if let Err(reason) = outcome {
            self.plug.counters.drops.add(reason, 1);
        }
    }

    /// Whether `datagram`, just read, is a frame for the node. If it is a signal, obeys it.
    #[inline]
    pub(super) fn accept(&mut self, datagram: &[u8]) -> bool {
        let Err(reason) = self.check(datagram.len()) else {
            self.plug.counters.received.add(1, datagram.len());
            self.plug.recorders.iter_mut().for_each(|recorder| recorder.record(Direction::In, &[datagram]));
            return true;
        };
        match datagram {
            signal::CARRIER_LOST => self.set_carrier(false),
            signal::CARRIER_BACK => self.set_carrier(true),
            signal::KEEP_ALIVE => {}
            _ => self.plug.counters.drops.add(reason, 1),
        }
        false
    }

    /// Notes that the far end is alive.
    pub(super) fn heard(&mut self) {
        if let Some(keep_alive) = &mut self.keep_alive {
            keep_alive.last_heard = clock::now();
            keep_alive.silent = false;
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let release = self.shaper.as_ref().and_then(|shaper| shaper.deadline());
        let keep_alive = self.keep_alive.as_ref().map(|keep_alive| keep_alive.next);
        earliest([release.map(|release| release.max(self.next_release)), keep_alive])
    }

    /// Does what is due by `now`.
    pub(super) fn tick(&mut self, now: Instant, outbox: &mut Outbox) {
        if let Some(shaper) = &mut self.shaper {
            let mut released = false;
            shaper.release(now, |frame| {
                released = true;
                self.plug.put(&[frame], outbox);
            });
            if released {
                self.next_release = if shaper.is_empty() { now } else { now + RELEASE_INTERVAL };
            }
        }
        if let Some(keep_alive) = self.keep_alive.as_mut().filter(|keep_alive| keep_alive.next <= now) {
            keep_alive.next = now + keep_alive.interval;
            keep_alive.silent = now - keep_alive.last_heard > keep_alive.interval * MISSED_KEEP_ALIVES;
            // A signal is no frame, and is neither captured nor counted.
            let signal = outbox.push(&[signal::KEEP_ALIVE], 0);
            self.plug.medium.send(&[signal], outbox, &mut Counters::default());
        }
    }

    pub(super) fn report(&self) -> PortReport {
        let Counters { received, sent, drops } = &self.plug.counters;
        let mut drops = drops.clone();
        drops.add(
            Dropped::ReceiveBufferFull,
            self.plug.medium.overflows().saturating_sub(self.earlier_overflows),
        );
        PortReport {
            port: self.port,
            carrier: self.carrier(),
            blackhole: self.blackhole,
            shaping: self.shaping,
            rx_frames: received.frames,
            rx_bytes: received.bytes,
            tx_frames: sent.frames,
            tx_bytes: sent.bytes,
            marked: self.shaper.as_ref().map_or(0, |shaper| shaper.marked()),
            drops: drops.by_name(),
        }
    }
}
