//! A cable's rate, delay, loss and queue, in Mininet's spelling.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::suggest::choose_from;
use crate::{Error, units};

/// How a cable treats frames, in each direction. `None` means that nothing was said.
///
/// It parses from and prints as `bw=10,delay=10ms,jitter=1ms,loss=1,max_queue_size=100`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkSettings {
    /// The rate in Mbit/s. `bw=unlimited` gives 0, which lifts an earlier limit.
    pub bw: Option<f64>,
    /// The one-way delay.
    pub delay: Option<Duration>,
    /// How far a frame's delay may stray from that.
    pub jitter: Option<Duration>,
    /// The share of frames lost, in percent.
    pub loss: Option<f64>,
    /// The most frames that wait for the cable.
    pub max_queue_size: Option<u32>,
}

impl LinkSettings {
    pub(crate) const KEYS: [&str; 5] = ["bw", "delay", "jitter", "loss", "max_queue_size"];

    /// These settings, but with every one that `overrides` gives taken from there.
    #[must_use]
    pub fn merged(&self, overrides: &Self) -> Self {
        Self {
            bw: overrides.bw.or(self.bw),
            delay: overrides.delay.or(self.delay),
            jitter: overrides.jitter.or(self.jitter),
            loss: overrides.loss.or(self.loss),
            max_queue_size: overrides.max_queue_size.or(self.max_queue_size),
        }
    }

    /// Whether nothing is set.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The rate limit in bits a second, if there is one.
    #[expect(clippy::cast_possible_truncation, reason = "rates are whole bits, far below 2^53")]
    pub fn bits_per_second(&self) -> Option<u64> {
        self.bw.map(|megabits| (megabits * 1e6).round() as u64).filter(|&bits| bits > 0)
    }

    /// Sets one of [`Self::KEYS`].
    pub(crate) fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
        match key {
            "bw" => self.bw = Some(units::rate(value)?),
            "delay" => self.delay = Some(units::time(value)?),
            "jitter" => self.jitter = Some(units::time(value)?),
            "loss" => self.loss = Some(units::percent(value)?),
            "max_queue_size" => self.max_queue_size = Some(units::whole(value, key, 1, 1_000_000)?),
            _ => {
                let meant = match key {
                    "bandwidth" | "rate" | "speed" => "bw",
                    "latency" => "delay",
                    "queue" | "limit" => "max_queue_size",
                    other => other,
                };
                return Err(Error::new(format!("a link has no setting `{key}`"))
                    .help(choose_from(meant, &Self::KEYS)));
            }
        }
        Ok(())
    }

    /// Each setting that is given, with its value as [`Self::set`] reads it.
    pub(crate) fn pairs(&self) -> impl Iterator<Item = (&'static str, String)> + use<> {
        let values = [
            self.bw.map(|bw| if bw > 0.0 { bw.to_string() } else { "unlimited".to_owned() }),
            self.delay.map(units::time_text),
            self.jitter.map(units::time_text),
            self.loss.map(|loss| loss.to_string()),
            self.max_queue_size.map(|frames| frames.to_string()),
        ];
        Self::KEYS.into_iter().zip(values).filter_map(|(key, value)| Some((key, value?)))
    }
}

impl FromStr for LinkSettings {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut items: Vec<String> = Vec::new();
        for piece in text.split(',') {
            // The comma of `0,5ms` separates nothing.
            match items.last_mut() {
                Some(last) if last.contains('=') && piece.starts_with(|c: char| c.is_ascii_digit()) => {
                    last.extend([",", piece]);
                }
                _ if piece.trim().is_empty() => {}
                _ => items.push(piece.trim().to_owned()),
            }
        }
        let is_class = |item: &String| ["tc", "tcu", "default"].contains(&item.to_lowercase().as_str());
        let mut settings = Self::default();
        for item in items.iter().skip(usize::from(items.first().is_some_and(is_class))) {
            let Some((key, value)) = item.split_once('=').filter(|(_, value)| !value.contains('=')) else {
                return Err(Error::new(format!("`{item}` is not a link setting"))
                    .help("write settings as `bw=10,delay=10ms,jitter=1ms,loss=1,max_queue_size=100`"));
            };
            let key = key.trim().to_lowercase();
            if settings.pairs().any(|(given, _)| given == key) {
                return Err(Error::new(format!("`{key}` is given twice")).help("keep one of them"));
            }
            settings.set(&key, value)?;
        }
        Ok(settings)
    }
}

impl fmt::Display for LinkSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs: Vec<_> = self.pairs().map(|(key, value)| format!("{key}={value}")).collect();
        f.pad(&pairs.join(","))
    }
}
