//! What a port counts and reports.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::drops::{Drops, Reason};
use crate::shaper::Shaping;
use crate::wire::Port;

/// Why the link layer dropped a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Dropped {
    NoCable,
    NoCarrier,
    Blackhole,
    RandomLoss,
    QueueFull,
    TooShort,
    TooLong,
    FarEndAbsent,
    SendFailed,
    ReceiveFailed,
    ReceiveBufferFull,
    CorruptRing,
}

impl Reason for Dropped {
    fn name(self) -> &'static str {
        match self {
            Dropped::NoCable => "no_cable",
            Dropped::NoCarrier => "no_carrier",
            Dropped::Blackhole => "blackhole",
            Dropped::RandomLoss => "random_loss",
            Dropped::QueueFull => "queue_full",
            Dropped::TooShort => "too_short",
            Dropped::TooLong => "too_long",
            Dropped::FarEndAbsent => "far_end_absent",
            Dropped::SendFailed => "send_failed",
            Dropped::ReceiveFailed => "receive_failed",
            Dropped::ReceiveBufferFull => "receive_buffer_full",
            Dropped::CorruptRing => "corrupt_ring",
        }
    }
}

/// Frames and their bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    pub(super) frames: u64,
    pub(super) bytes: u64,
}

impl Traffic {
    pub(super) fn add(&mut self, frames: usize, bytes: usize) {
        self.frames += frames as u64;
        self.bytes += bytes as u64;
    }
}

#[derive(Default)]
pub(super) struct Counters {
    pub(super) received: Traffic,
    pub(super) sent: Traffic,
    pub(super) drops: Drops<Dropped>,
}

impl Counters {
    /// Adds what a helper thread has counted.
    pub(super) fn absorb(&mut self, other: &Counters) {
        self.sent.frames += other.sent.frames;
        self.sent.bytes += other.sent.bytes;
        self.drops.absorb(&other.drops);
    }
}

/// A port's settings, and its counters since it was added.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PortReport {
    /// The port's number.
    pub port: Port,
    /// Whether it has carrier.
    pub carrier: bool,
    /// Whether all that it sends is lost.
    pub blackhole: bool,
    /// The impairments of what it sends.
    pub shaping: Shaping,
    /// Frames taken from the cable.
    pub rx_frames: u64,
    /// Their bytes.
    pub rx_bytes: u64,
    /// Frames that reached the cable's far end.
    pub tx_frames: u64,
    /// Their bytes.
    pub tx_bytes: u64,
    /// Frames that got the congestion mark here.
    pub marked: u64,
    /// Frames dropped here, by reason.
    pub drops: BTreeMap<String, u64>,
}
