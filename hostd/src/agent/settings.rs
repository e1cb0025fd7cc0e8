//! The agent's settings, which `--set key=value` changes.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use dumbnet_ctrl::Method;
use dumbnet_ctrl::paths::Detours;
use dumbnet_stack::time::Duration;
use dumbnet_stack::wire::Port;

use super::routing::Policy;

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
            monitor_budget: 6000,
            search_arity: 8,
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
            "encoding" => value.one_of(&[("tags", ())])?,
            "max-ports" => self.max_ports = value.number(1..=Port::MAX.get())?,
            "k" => self.k = value.number(1..=64)?,
            "s" => self.detours.span = value.number(1..=u8::MAX)?,
            "epsilon" => self.detours.slack = value.number(0..=u8::MAX)?,
            "flowlet-gap-us" => self.flowlet_gap = Duration::from_micros(value.number(1..=60_000_000)?),
            "priority" => self.priority = value.one_of(&[("on", true), ("off", false)])?,
            "monitor-budget" => self.monitor_budget = value.number(0..=1_000_000)?,
            "search-arity" => self.search_arity = value.number(2..=64)?,
            _ => return Err(SettingError::Key(key)),
        }
        Ok(())
    }

    /// How the controllers discover the fabric.
    pub fn discovery(&self) -> Method {
        self.discovery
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

    fn number<T: FromStr + PartialOrd + Display>(&self, range: RangeInclusive<T>) -> Result<T, SettingError> {
        let number = self.text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| self.refuse(format!("a whole number from {} to {}", range.start(), range.end())))
    }
}
