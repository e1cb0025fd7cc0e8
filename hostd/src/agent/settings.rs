//! The agent's settings, which `--set key=value` changes.

use std::fmt::Display;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::str::FromStr;

use dumbnet_ctrl::paths::Detours;
use dumbnet_ctrl::{Limits, Method};
use dumbnet_stack::time::Duration;
use dumbnet_stack::wire::Port;
use dumbnet_stack::wire::fabric::{End, Network};

use super::encoding::Encoding;
use super::routing::Policy;
use super::statistics::{Detector, Measures};

const SFLOW_PORT: u16 = 6343;

/// How an agent and its controller behave. All hosts of one fabric should have the same.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub(super) policy: Policy,
    pub(super) discovery: Method,
    pub(super) max_ports: u8,
    pub(super) k: usize,
    pub(super) detours: Detours,
    pub(super) flowlet_gap: Duration,
    pub(super) priority: bool,
    pub(super) monitor_budget: u32,
    pub(super) search_arity: u8,
    pub(super) encoding: Encoding,
    keyset_alpha: Option<u32>,
    keyset_random: bool,
    pub(super) share: bool,
    pub(super) reorder_time: Duration,
    pub(super) measures: Measures,
    pub(super) limits: Limits,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            policy: Policy::Flowlet,
            discovery: Method::Fast,
            max_ports: 64,
            k: 8,
            detours: Detours { span: 4, slack: 1 },
            flowlet_gap: Duration::from_millis(2),
            priority: false,
            monitor_budget: 3200,
            search_arity: 8,
            encoding: Encoding::default(),
            keyset_alpha: None,
            keyset_random: false,
            share: false,
            reorder_time: Duration::from_millis(50),
            measures: Measures::default(),
            limits: Limits::default(),
        }
    }
}

/// A setting that does not exist, or a value that it cannot have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingError {
    /// No setting has this key.
    #[error("there is no setting {0:?}; the settings are {keys}", keys = Settings::KEYS.join(", "))]
    Key(String),
    /// The value is not one of the setting's.
    #[error("{key} cannot be {value:?}; give {expected}")]
    Value {
        /// The setting.
        key: String,
        /// What was given.
        value: String,
        /// What it can be.
        expected: String,
    },
}

impl Settings {
    /// The key of each setting.
    pub const KEYS: &[&str] = &[
        "te",
        "discovery",
        "encoding",
        "max-ports",
        "k",
        "s",
        "epsilon",
        "flowlet-gap-us",
        "priority",
        "monitor-budget",
        "search-arity",
        "keyset-alpha",
        "keyset-primes",
        "share",
        "reorder-ms",
        "sflow",
        "sample",
        "trigger-packets",
        "trigger-bytes",
        "trigger-ms",
        "top-k",
        "elephants",
        "elephant-bytes",
        "allow",
    ];

    /// Changes one setting. Letter case and surrounding spaces do not matter.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), SettingError> {
        let key = key.trim().to_ascii_lowercase().replace('_', "-");
        let value = Value { key: &key, text: value.trim() };
        match key.as_str() {
            "te" => self.policy = value.one_of(Policy::NAMES)?,
            "discovery" => {
                let methods =
                    [("fast", Method::Fast), ("paper", Method::Paper), ("blueprint", Method::Blueprint)];
                self.discovery = value.one_of(&methods)?;
            }
            "encoding" => self.encoding = value.one_of(Encoding::NAMES)?,
            "max-ports" => self.max_ports = value.number(1..=Port::MAX.get())?,
            "k" => self.k = value.number(1..=64)?,
            "s" => self.detours.span = value.number(1..=u8::MAX)?,
            "epsilon" => self.detours.slack = value.number(0..=u8::MAX)?,
            "flowlet-gap-us" => self.flowlet_gap = Duration::from_micros(value.number(1..=60_000_000)?),
            "priority" => self.priority = value.switch()?,
            "monitor-budget" => self.monitor_budget = value.number(0..=1_000_000)?,
            "search-arity" => self.search_arity = value.number(2..=64)?,
            "keyset-alpha" => self.keyset_alpha = Some(value.number(1..=1 << 16)?),
            "keyset-primes" => self.keyset_random = value.one_of(&[("topology", false), ("random", true)])?,
            "share" => self.share = value.switch()?,
            "reorder-ms" => self.reorder_time = Duration::from_millis(value.number(1..=1000)?),
            "sflow" => self.measures.collector = Some(value.collector()?),
            "sample" => self.measures.sample_one_in = value.number(1..=1 << 30)?,
            "trigger-packets" => self.measures.trigger_packets = value.number(0..=u64::MAX)?,
            "trigger-bytes" => self.measures.trigger_bytes = value.number(0..=u64::MAX)?,
            "trigger-ms" => {
                self.measures.trigger_duration = Duration::from_millis(value.number(0..=u64::MAX)?)
            }
            "top-k" => self.measures.top_k = value.number(1..=1024)?,
            "elephants" => {
                let detectors = [
                    ("trigger", Some(Detector::Trigger)),
                    ("sample", Some(Detector::Sample)),
                    ("counter", Some(Detector::Counter)),
                    ("off", None),
                ];
                self.measures.detector = value.one_of(&detectors)?;
            }
            "elephant-bytes" => self.measures.elephant_bytes = value.number(1..=u64::MAX)?,
            "allow" => self.limits = value.added_to(self.limits.clone())?,
            _ => return Err(SettingError::Key(key)),
        }
        Ok(())
    }

    /// How the controllers discover the fabric.
    pub fn discovery(&self) -> Method {
        self.discovery
    }

    /// How paths are written.
    pub fn encoding(&self) -> Encoding {
        self.encoding
    }

    /// Where samples of packets go.
    pub fn collector(&self) -> Option<SocketAddr> {
        self.measures.collector
    }

    /// KeySet's α, if it is set: how many switches share each second prime.
    #[doc(hidden)]
    pub fn keyset_alpha(&self) -> Option<u32> {
        self.keyset_alpha
    }

    /// Whether KeySet's second primes are given out at random, as in its paper.
    #[doc(hidden)]
    pub fn keyset_random(&self) -> bool {
        self.keyset_random
    }

    /// How much of the fabric a path graph holds.
    #[doc(hidden)]
    pub fn detours(&self) -> Detours {
        self.detours
    }

    /// The highest port that `discovery=paper` tries.
    pub fn max_ports(&self) -> u8 {
        self.max_ports
    }
}

struct Value<'a> {
    key: &'a str,
    text: &'a str,
}

impl Value<'_> {
    fn refuse(&self, expected: String) -> SettingError {
        SettingError::Value { key: self.key.to_owned(), value: self.text.to_owned(), expected }
    }

    fn one_of<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, SettingError> {
        let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(self.text));
        let names = || choices.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(", ");
        chosen.map(|&(_, choice)| choice).ok_or_else(|| self.refuse(format!("one of {}", names())))
    }

    fn switch(&self) -> Result<bool, SettingError> {
        self.one_of(&[("on", true), ("off", false)])
    }

    fn collector(&self) -> Result<SocketAddr, SettingError> {
        let address =
            self.text.parse().or_else(|_| self.text.parse().map(|ip| SocketAddr::new(ip, SFLOW_PORT)));
        address.map_err(|_| {
            self.refuse(format!("an IP address with or without a port, such as 127.0.0.1:{SFLOW_PORT}"))
        })
    }

    /// Reads `NETWORK=ID,ID:PORT,...`: the switches, and the ends of the links, that a network may use.
    fn added_to(&self, mut limits: Limits) -> Result<Limits, SettingError> {
        let wrong = || {
            self.refuse(
                "a network, then switch IDs or the ID:PORT of links' ends, such as red=1,3,1:2,3:1".into(),
            )
        };
        let (name, allowed) = self.text.rsplit_once('=').ok_or_else(wrong)?;
        let network = Network::named(name);
        for item in allowed.split(',').map(str::trim) {
            match item.split_once(':').map(|(switch, port)| (switch.parse(), port.parse())) {
                None => limits.allow_switch(network, item.parse().map_err(|_| wrong())?),
                Some((Ok(switch), Ok(port))) => limits.allow_link_end(network, End { switch, port }),
                Some(_) => return Err(wrong()),
            }
        }
        Ok(limits)
    }

    fn number<T: FromStr + PartialOrd + Display>(&self, range: RangeInclusive<T>) -> Result<T, SettingError> {
        let number = self.text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| self.refuse(format!("a whole number from {} to {}", range.start(), range.end())))
    }
}
