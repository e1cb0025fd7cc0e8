//! What can be set on one direction of a cable, in Mininet's words.

use alloc::string::{String, ToString};
use core::fmt;
use core::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::time::Duration;

const MIN_RATE_BPS: u64 = 1;
const MAX_RATE_BPS: u64 = 1_000_000_000_000;
const MAX_DELAY: Duration = Duration::from_secs(3600);
const MAX_QUEUE_SIZE: u32 = 1_000_000;

/// A setting that no cable can have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidShaping {
    /// The name of the setting is unknown, or it has no value.
    #[error("{0:?} is not a setting; write bw=10,delay=5ms,jitter=1ms,loss=1,max_queue_size=100")]
    Setting(String),
    /// The rate is out of range.
    #[error("bw is in Mbit/s, above 0 and at most 1000000")]
    Rate,
    /// The delay or the jitter is out of range.
    #[error("delay and jitter are times of at most an hour with a unit of s, ms, us or ns, such as 5ms")]
    Time,
    /// The loss is out of range.
    #[error("loss is in percent, from 0 to 100")]
    Loss,
    /// The queue length is out of range.
    #[error("max_queue_size is a number of frames from 1 to 1000000")]
    Queue,
}

/// The impairments of one direction of a cable. The default is a perfect cable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Shaping {
    /// Bits per second, counting whole frames from the destination address on.
    pub rate_bps: Option<u64>,
    /// How long a frame is on the cable.
    #[serde(rename = "delay_ns", with = "nanos")]
    pub delay: Duration,
    /// How far the delay varies either way. Frames keep their order.
    #[serde(rename = "jitter_ns", with = "nanos")]
    pub jitter: Duration,
    /// The share of frames lost at random.
    pub loss_percent: f64,
    /// How many frames of one priority may wait for the rate. Without it the limit follows the rate.
    pub max_queue_size: Option<u32>,
}

impl Shaping {
    /// Whether frames pass untouched. Without a rate, no queue forms.
    pub fn is_perfect(&self) -> bool {
        self.rate_bps.is_none() && self.delay.is_zero() && self.jitter.is_zero() && self.loss_percent == 0.0
    }

    /// The rate as a stamp gives it: kbit/s, with 0 for unlimited.
    pub fn speed_kbps(&self) -> u32 {
        self.rate_bps.map_or(0, |rate| u32::try_from(rate.div_ceil(1000)).unwrap_or(u32::MAX))
    }

    /// Checks that every setting is in its range.
    pub fn validate(&self) -> Result<(), InvalidShaping> {
        if self.rate_bps.is_some_and(|rate| !(MIN_RATE_BPS..=MAX_RATE_BPS).contains(&rate)) {
            Err(InvalidShaping::Rate)
        } else if self.delay.max(self.jitter) > MAX_DELAY {
            Err(InvalidShaping::Time)
        } else if !(0.0..=100.0).contains(&self.loss_percent) {
            Err(InvalidShaping::Loss)
        } else if self.max_queue_size.is_some_and(|frames| !(1..=MAX_QUEUE_SIZE).contains(&frames)) {
            Err(InvalidShaping::Queue)
        } else {
            Ok(())
        }
    }
}

/// Reads a number of `unit`s, rounded to a whole number of ones.
#[expect(clippy::cast_possible_truncation, reason = "the cast saturates, and callers check the range")]
fn scaled(number: &str, unit: f64) -> Option<u64> {
    let number = number.parse::<f64>().ok().filter(|number| *number >= 0.0)?;
    Some((number * unit + 0.5) as u64)
}

/// Reads a time such as `5ms`.
pub(crate) fn parse_time(text: &str) -> Option<Duration> {
    let units = [("ns", 1.0), ("us", 1e3), ("ms", 1e6), ("s", 1e9)];
    let nanos = match units.into_iter().find_map(|(name, unit)| Some((text.strip_suffix(name)?, unit))) {
        Some((number, unit)) => scaled(number, unit),
        None => (text == "0").then_some(0),
    };
    nanos.map(Duration::from_nanos).filter(|&time| time <= MAX_DELAY)
}

/// Writes a time so that [`parse_time`] reads it back exactly.
pub(crate) struct Time(pub(crate) Duration);

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}ms", self.0.as_nanos() as f64 / 1e6)
    }
}

impl FromStr for Shaping {
    type Err = InvalidShaping;

    fn from_str(text: &str) -> Result<Shaping, InvalidShaping> {
        let mut shaping = Shaping::default();
        for setting in text.split(',').map(str::trim).filter(|setting| !matches!(*setting, "" | "tc")) {
            match setting.split_once('=') {
                Some(("bw", value)) => {
                    shaping.rate_bps = Some(scaled(value, 1e6).ok_or(InvalidShaping::Rate)?)
                }
                Some(("delay", value)) => shaping.delay = parse_time(value).ok_or(InvalidShaping::Time)?,
                Some(("jitter", value)) => shaping.jitter = parse_time(value).ok_or(InvalidShaping::Time)?,
                Some(("loss", value)) => {
                    shaping.loss_percent = value.parse().or(Err(InvalidShaping::Loss))?
                }
                Some(("max_queue_size", value)) => {
                    shaping.max_queue_size = Some(value.parse().or(Err(InvalidShaping::Queue))?);
                }
                _ => return Err(InvalidShaping::Setting(setting.to_string())),
            }
        }
        shaping.validate().map(|()| shaping)
    }
}

impl fmt::Display for Shaping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let settings = [
            self.rate_bps.map(|rate| alloc::format!("bw={}", rate as f64 / 1e6)),
            (!self.delay.is_zero()).then(|| alloc::format!("delay={}", Time(self.delay))),
            (!self.jitter.is_zero()).then(|| alloc::format!("jitter={}", Time(self.jitter))),
            (self.loss_percent != 0.0).then(|| alloc::format!("loss={}", self.loss_percent)),
            self.max_queue_size.map(|frames| alloc::format!("max_queue_size={frames}")),
        ];
        f.write_str(&settings.into_iter().flatten().collect::<alloc::vec::Vec<_>>().join(","))
    }
}

mod nanos {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::time::Duration;

    pub(super) fn serialize<S: Serializer>(time: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(u64::try_from(time.as_nanos()).unwrap_or(u64::MAX))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
        u64::deserialize(deserializer).map(Duration::from_nanos)
    }
}
