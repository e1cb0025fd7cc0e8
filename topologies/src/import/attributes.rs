//! The attributes that mean something here, under the names that other tools give them.

use super::{Basis, Endpoint, Import};
use crate::build::addresses::{parse_ip, parse_mac};
use crate::build::names;
use crate::draft::{DraftLink, Role};
use crate::{Error, HostKind, LinkSettings, Location, SwitchKind, limits, units};

const HOST_WORDS: [&str; 13] = [
    "host",
    "pxehost",
    "server",
    "oob-server",
    "client",
    "pc",
    "computer",
    "workstation",
    "vm",
    "endhost",
    "end-host",
    "compute",
    "storage",
];
const SWITCH_WORDS: [&str; 12] = [
    "switch",
    "router",
    "leaf",
    "spine",
    "superspine",
    "core",
    "aggregation",
    "edge",
    "tor",
    "bridge",
    "hub",
    "access",
];
/// Attributes for drawing and book-keeping, which nobody expects a network to heed.
const UNREMARKABLE: [&str; 24] = [
    "id",
    "key",
    "shape",
    "style",
    "color",
    "fillcolor",
    "fontcolor",
    "fontname",
    "fontsize",
    "width",
    "height",
    "penwidth",
    "dir",
    "arrowhead",
    "arrowtail",
    "label",
    "tooltip",
    "pos",
    "labelgraphics",
    "linkspeed",
    "linkspeedunits",
    "labelfontsize",
    "margin",
    "prefix_len",
];

/// A key in lower case, and its value.
#[derive(Clone)]
pub(crate) struct Attribute {
    pub key: String,
    value: String,
}

impl Attribute {
    pub(crate) fn new(key: &str, value: &str) -> Self {
        Self { key: shortened(key).to_lowercase(), value: shortened(value).to_owned() }
    }
}

/// Bounds text that a file can have copied to every node, as a default.
pub(super) fn shortened(text: &str) -> &str {
    text[..text.floor_char_boundary(256)].trim()
}

/// Leaves out the ways to write that there is no value.
fn with_values(attributes: &[Attribute]) -> impl Iterator<Item = &Attribute> {
    let blanks = ["", "none", "null", "nan", "n/a", "\\N", "?", "-"];
    attributes.iter().filter(move |given| !blanks.iter().any(|blank| given.value.eq_ignore_ascii_case(blank)))
}

impl Import {
    /// Records attributes that nothing here heeds, to tell the user.
    pub(crate) fn ignore(&mut self, attributes: &[Attribute]) {
        with_values(attributes).for_each(|attribute| self.ignore_key(&attribute.key));
    }

    fn ignore_key(&mut self, key: &str) {
        if !UNREMARKABLE.contains(&key) && !self.ignored.contains(key) {
            self.ignored.insert(key.to_owned());
        }
    }

    fn record(
        &mut self,
        attribute: &Attribute,
        owner: impl Fn(&Self) -> String,
        outcome: Result<bool, Error>,
    ) {
        match (outcome, &mut self.unusable) {
            (Ok(true), _) => {}
            (Ok(false), _) => self.ignore_key(&attribute.key),
            (Err(_), Some((_, total))) => *total += 1,
            (Err(error), None) => {
                let why = error.to_string().replace("\nhelp:", ";");
                self.unusable = Some((format!("`{}` of {}: {why}", attribute.key, owner(self)), 1));
            }
        }
    }

    /// Applies a node's attributes. Of two with one key, the later wins.
    pub(crate) fn describe(&mut self, node: usize, attributes: &[Attribute]) {
        let value_of = |keys: &[&str]| {
            keys.iter()
                .find_map(|key| with_values(attributes).filter(|given| given.key == *key).last())
                .map(|given| given.value.as_str())
        };
        let pair = |x: &[&str], y: &[&str]| value_of(x).zip(value_of(y));
        let place = pair(&["longitude", "lon", "lng", "long"], &["latitude", "lat"])
            .or(pair(&["x"], &["y"]))
            .or(value_of(&["pos"])
                .and_then(|pos| pos.trim_matches(['!', '(', ')', '[', ']']).split_once(',')));
        let number =
            |text: &str| text.trim().replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite());
        if let Some((Some(x), Some(y))) = place.map(|(x, y)| (number(x), number(y))) {
            self.draft.nodes[node].location = Some(Location { x, y });
        }
        if let Some(label) = value_of(&["label", "hostname", "name"]) {
            self.draft.nodes[node].label = Some(label.to_owned());
        }
        for attribute in with_values(attributes) {
            let outcome = self.set_on_node(node, attribute);
            self.record(attribute, |import| format!("`{}`", import.draft.nodes[node].name), outcome);
        }
        if let (Some((_, length)), Some(given)) =
            (&mut self.draft.nodes[node].address, value_of(&["prefix_len"]))
        {
            *length = units::whole(given, "", 1, 32).unwrap_or(*length);
        }
        // The Topology Zoo marks its nodes so. They are all points of presence, whatever they are called.
        if value_of(&["internal"]).is_some() {
            self.set_role(node, Role::Switch);
        }
    }

    /// Says whether the attribute means something here.
    fn set_on_node(&mut self, index: usize, Attribute { key, value }: &Attribute) -> Result<bool, Error> {
        let node = &mut self.draft.nodes[index];
        let word = value.to_lowercase();
        let is_true = ["true", "1", "yes"].contains(&word.as_str());
        let mut role = None;
        match (key.as_str(), word.as_str()) {
            (
                "label" | "hostname" | "name" | "longitude" | "lon" | "lng" | "long" | "latitude" | "lat"
                | "x" | "y" | "internal",
                _,
            ) => {}
            ("description", _) => node.description = Some(value.clone()),
            ("kind", "gateware") => (node.switch_kind, role) = (SwitchKind::Gateware, Some(Role::Switch)),
            ("kind", "tap") => (node.host_kind, role) = (Some(HostKind::Tap), Some(Role::Host)),
            ("kind", "stack") => (node.host_kind, role) = (Some(HostKind::Stack), Some(Role::Host)),
            ("function" | "role" | "type" | "kind" | "device_type" | "node_type", word) => {
                role = Some(match word {
                    _ if HOST_WORDS.contains(&word) => Role::Host,
                    _ if SWITCH_WORDS.contains(&word) || key == "function" => Role::Switch,
                    _ => return Ok(false),
                });
            }
            ("isswitch" | "is_switch", _) => role = Some(if is_true { Role::Switch } else { Role::Host }),
            ("ishost" | "is_host", _) => role = Some(if is_true { Role::Host } else { Role::Switch }),
            ("controller", _) => node.controller = is_true,
            ("ip", _) => node.address = Some(parse_ip(value)?),
            ("mac", _) => node.mac = Some(parse_mac(value)?),
            ("switch_id", _) => node.id = Some(units::whole(value, "an ID", 1, limits::SWITCH_ID)?),
            ("dpid", hex) => {
                node.id = u64::from_str_radix(&hex.replace(':', ""), 16)
                    .ok()
                    .filter(|id| (1..=limits::SWITCH_ID).contains(id))
            }
            ("ports", _) => node.ports = Some(units::whole(value, "the number of ports", 1, limits::PORTS)?),
            // Elsewhere `network` may be anything, so it counts only beside a role.
            ("network", name) if self.basis[index] == Basis::File || node.address.is_some() => {
                node.network = Some(name.to_owned()).filter(|name| names::is_safe(name));
            }
            _ => return Ok(false),
        }
        role.into_iter().for_each(|role| self.set_role(index, role));
        Ok(true)
    }

    pub(super) fn describe_link(
        &mut self,
        link: &mut DraftLink,
        interfaces: &mut [Option<String>; 2],
        attributes: &[Attribute],
    ) {
        // The Topology Zoo's other way to write a rate, which `LinkSpeedRaw` overrides.
        let value_of = |key| with_values(attributes).find(|given| given.key == key).map(|given| &given.value);
        if let Some((number, unit)) = value_of("linkspeed").zip(value_of("linkspeedunits")) {
            link.settings.bw = units::rate(&format!("{number}{unit}")).ok();
        }
        for attribute in with_values(attributes) {
            let side = match attribute.key.as_str() {
                "a_port" | "port1" | "source_port" | "sourceport" | "src_port" | "tailport" | "taillabel"
                | "intfname1" => 0,
                "b_port" | "port2" | "target_port" | "targetport" | "dst_port" | "headport" | "headlabel"
                | "intfname2" => 1,
                _ => {
                    let outcome = self.set_on_link(&mut link.settings, attribute);
                    let names = |import: &Self| {
                        link.ends.map(|end| format!("`{}`", import.draft.nodes[end.node].name))
                    };
                    self.record(
                        attribute,
                        |import| format!("the link from {}", names(import).join(" to ")),
                        outcome,
                    );
                    continue;
                }
            };
            // Head and tail labels may also be addresses or remarks.
            let value = attribute.value.strip_suffix(".0").unwrap_or(&attribute.value);
            if value.ends_with(|c: char| c.is_ascii_digit()) && !value.contains(['.', ' ']) {
                interfaces[side] = interfaces[side].take().or(Endpoint::new(0, Some(value)).interface);
            }
        }
    }

    /// Says whether the attribute means something here.
    fn set_on_link(
        &mut self,
        settings: &mut LinkSettings,
        Attribute { key, value }: &Attribute,
    ) -> Result<bool, Error> {
        let bare = units::quantity(value).ok().and_then(|(number, unit)| unit.is_empty().then_some(number));
        match (key.as_str(), bare) {
            ("bw" | "bandwidth" | "capacity" | "speed" | "rate" | "linkspeedraw", Some(0.0)) => {}
            ("linkspeedraw", _) => settings.set("bw", &format!("{value}bit"))?,
            ("bandwidth" | "capacity" | "speed" | "rate", Some(number)) => {
                let (unit, note) = match number < 1e6 {
                    true => ("Mbit", "rates with no unit were read as Mbit/s"),
                    false => ("bit", "rates of a million or more with no unit were read as bit/s"),
                };
                settings.set("bw", &format!("{number}{unit}"))?;
                self.note(note);
            }
            ("bandwidth" | "capacity" | "speed" | "rate", _) => settings.set("bw", value)?,
            ("delay_ms" | "latency_ms", Some(number)) => settings.set("delay", &format!("{number}ms"))?,
            ("jitter_ms", Some(number)) => settings.set("jitter", &format!("{number}ms"))?,
            ("delay" | "latency" | "jitter", Some(number)) if number != 0.0 => {
                settings.set(&key.replace("latency", "delay"), &format!("{number}ms"))?;
                self.note("times with no unit were read as milliseconds");
            }
            ("latency", _) => settings.set("delay", value)?,
            ("queue_length", _) => settings.set("max_queue_size", value)?,
            ("link", _) if value.contains('=') => *settings = settings.merged(&value.parse()?),
            ("label" | "linklabel" | "linktype", _) => {
                let rate = rate_in_label(value);
                settings.bw = settings.bw.or(rate);
                return Ok(rate.is_some());
            }
            (key, _) if LinkSettings::KEYS.contains(&key) => settings.set(key, value)?,
            _ => return Ok(false),
        }
        Ok(true)
    }
}

/// The Mbit/s of a label that is plainly a rate, such as `10 Gbps`, `10GE`, `OC-192` or `STM-4`.
fn rate_in_label(label: &str) -> Option<f64> {
    let lower = label.to_lowercase();
    let multiple =
        |prefix: &str| lower.strip_prefix(prefix)?.trim_matches(['-', ' ', 'c']).parse::<u16>().ok();
    match multiple("oc").map(f64::from).or(multiple("stm").map(|level| 3.0 * f64::from(level))) {
        Some(level) => units::rate(&format!("{}", 51.84 * level)).ok(),
        None if ["bps", "bit", "b/s", "bit/s", "g", "ge", "gbe"].iter().any(|unit| lower.ends_with(unit)) => {
            units::rate(label).ok()
        }
        None => None,
    }
}
