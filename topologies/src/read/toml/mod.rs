//! The project's own format. Unlike the other readers, this one infers nothing and ignores nothing.

mod values;

use std::collections::HashMap;

use toml::de::{DeTable, DeValue};

use self::values::{Field, Value, fields, in_order, one_of, parse, scalar, strings, unknown_key};
use super::cursor::check_values;
use crate::build::addresses::{parse_ip, parse_mac};
use crate::build::names;
use crate::draft::{Draft, DraftEnd, DraftLink, DraftNetwork, DraftNode, Role, check_count};
use crate::error::Span;
use crate::{Error, HostKind, LinkSettings, Location, SwitchKind, did_you_mean, limits, units};

/// The version of the format that this reader knows.
const VERSION: u64 = 1;
const TOP_KEYS: [&str; 5] = ["links", "switches", "hosts", "networks", "version"];
const SWITCH_KEYS: [&str; 5] = ["ports", "kind", "id", "location", "label"];
const HOST_KEYS: [&str; 10] =
    ["controller", "kind", "ip", "mac", "network", "router", "shortcut", "gateway", "location", "label"];
const LINK_HELP: &str = r#"write "h1 s1", "s1:4 s2:1" or { a = "s2", b = "h2", bw = 100 }"#;

pub(crate) fn read(text: &str) -> Result<Draft, Error> {
    // The parser takes memory for every token before it looks at any.
    check_values(text.bytes().filter(|byte| b",=[{.\n".contains(byte)).count())?;
    let document = DeTable::parse(text).map_err(|error| {
        Error::new(format!("this is not valid TOML: {}", error.message())).at(error.span())
    })?;
    let top = fields(document.get_ref())?;
    let named = |key: &'static str| top.iter().filter(move |field| field.key == key);
    // A newer file may have keys that this version would call mistakes, so its version comes first.
    named("version").try_for_each(|field| check_version(field.value))?;
    let mut reader = Reader::default();
    for field in &top {
        match field.key.as_str() {
            "switches" => reader.nodes(field.value, Role::Switch)?,
            "hosts" => reader.nodes(field.value, Role::Host)?,
            "links" | "networks" | "version" => {}
            _ => return Err(unknown_key("a topology", field, &TOP_KEYS)),
        }
    }
    for field in named("links") {
        let DeValue::Array(links) = field.value.get_ref() else {
            return Err(Error::new("`links` must be a list")
                .help(r#"write links = ["h1 s1", "s1 h2"]"#)
                .at(field.span.clone()));
        };
        links.iter().try_for_each(|link| reader.link(link).map_err(|error| error.at(link.span())))?;
    }
    named("networks").try_for_each(|field| reader.networks(field.value))?;
    Ok(reader.draft)
}

fn check_version(value: &Value) -> Result<(), Error> {
    let version = parse(value, |text| units::whole(text, "`version`", 1, u64::MAX))?;
    if version > VERSION {
        return Err(Error::new(format!(
            "the file is of format version {version}, and this program reads version {VERSION}"
        ))
        .help("use a newer DumbNet")
        .at(value.span()));
    }
    Ok(())
}

#[derive(Default)]
struct Reader {
    draft: Draft,
    /// Nodes by their names in lower case.
    index: HashMap<String, usize>,
}

impl Reader {
    /// Reads a table of nodes, or a list of bare names.
    fn nodes(&mut self, nodes: &Value, role: Role) -> Result<(), Error> {
        match nodes.get_ref() {
            DeValue::Array(names) if names.iter().all(|name| name.get_ref().is_str()) => {
                names.iter().try_for_each(|name| self.declare(&scalar(name)?, name.span(), role).map(drop))
            }
            DeValue::Table(table) => in_order(table).into_iter().try_for_each(|(name, value)| {
                let DeValue::Table(settings) = value.get_ref() else {
                    let help = match name {
                        _ if TOP_KEYS.contains(&name.get_ref().as_ref()) => {
                            "move it above the first [table]".to_owned()
                        }
                        _ => format!("write `{name} = {{}}`, with any settings between the braces"),
                    };
                    return Err(Error::new(format!("`{name}` is not a node's table"))
                        .help(help)
                        .at(name.span()));
                };
                let node = self.declare(name.get_ref(), name.span(), role)?;
                fields(settings)?.iter().try_for_each(|field| set(node, field))
            }),
            _ => Err(Error::new("nodes must be a table or a list of names")
                .help("write `[switches]` or `[hosts]`, then a line such as `s1 = {}` for each")
                .at(nodes.span())),
        }
    }

    fn declare(&mut self, name: &str, span: Span, role: Role) -> Result<&mut DraftNode, Error> {
        let name = name.trim();
        names::check(name).map_err(|error| error.at(span.clone()))?;
        if self.index.insert(name.to_ascii_lowercase(), self.draft.nodes.len()).is_some() {
            return Err(Error::new(format!("`{name}` is declared twice"))
                .help("give each node a name of its own; letter case does not tell names apart")
                .at(span));
        }
        let node = self.draft.add_node(DraftNode { span: Some(span), ..DraftNode::new(name, role) })?;
        Ok(&mut self.draft.nodes[node])
    }

    fn networks(&mut self, networks: &Value) -> Result<(), Error> {
        let table = |value| match Value::get_ref(value) {
            DeValue::Table(table) => fields(table),
            _ => Err(Error::new("a table belongs here")
                .help(r#"under `[networks]`, write `red = { switches = ["s1", "s2"], links = ["s1 s2"] }`"#)
                .at(value.span())),
        };
        for Field { key, span, value } in table(networks)? {
            let name = check_count(self.draft.networks.len() + 1, limits::NETWORKS, "networks")
                .and_then(|()| plain_name(&key));
            let mut network =
                DraftNetwork { name: name.map_err(|error| error.at(span))?, ..DraftNetwork::default() };
            for field in table(value)? {
                let is_links = match field.key.as_str() {
                    key @ ("switches" | "links") => key == "links",
                    _ => return Err(unknown_key("a network", &field, &["switches", "links"])),
                };
                for (text, span) in strings(&field)? {
                    let here = |error: Error| error.at(span.clone());
                    if is_links {
                        let [a, b] = self
                            .ends_of_string(&text, span.clone())
                            .map_err(here)?
                            .map(|end| self.on_switch(end));
                        network.links.push(([a.map_err(here)?, b.map_err(here)?], span));
                    } else {
                        network
                            .switches
                            .push(self.end(&text).and_then(|end| self.on_switch(end)).map_err(here)?.node);
                    }
                }
            }
            self.draft.networks.push(network);
        }
        Ok(())
    }

    fn on_switch(&self, end: DraftEnd) -> Result<DraftEnd, Error> {
        let node = &self.draft.nodes[end.node];
        if node.role == Role::Host {
            return Err(Error::new(format!(
                "`{}` is a host, and a network is limited to switches and the links between them",
                node.name
            ))
            .help("a host and its cables join a network with `network = \"NAME\"` under [hosts]"));
        }
        Ok(end)
    }

    fn link(&mut self, link: &Value) -> Result<(), Error> {
        let (ends, settings) = match link.get_ref() {
            DeValue::String(text) => (self.ends_of_string(text, link.span())?, LinkSettings::default()),
            DeValue::Table(table) => self.link_table(table)?,
            _ => return Err(Error::new("a link must be a string or a table").help(LINK_HELP)),
        };
        self.draft.add_link(DraftLink { ends, settings, span: Some(link.span()) })
    }

    fn ends_of_string(&self, text: &str, span: Span) -> Result<[DraftEnd; 2], Error> {
        let words: Vec<_> = text.split_whitespace().take(3).collect();
        let [a, b] = words[..] else {
            return Err(Error::new("a link names two nodes, with a space between them").help(LINK_HELP));
        };
        // With no escapes in the string, each word can have a caret of its own.
        let plain = span.len() == text.len() + 2;
        let end = |word: &str, offset: Option<usize>| {
            let start = offset.filter(|_| plain).map(|offset| span.start + 1 + offset);
            self.end(word).map_err(|error| error.at(start.map(|start| start..start + word.len())))
        };
        Ok([end(a, text.find(a))?, end(b, text.rfind(b))?])
    }

    fn link_table(&self, table: &DeTable) -> Result<([DraftEnd; 2], LinkSettings), Error> {
        let (mut ends, mut ports, mut settings) = ([None; 2], [None; 2], LinkSettings::default());
        for Field { key, span, value } in fields(table)? {
            let side = usize::from(key.starts_with('b'));
            match key.as_str() {
                "a" | "b" => ends[side] = Some(parse(value, |text| self.end(text))?),
                "a_port" | "b_port" => ports[side] = Some(parse(value, port)?),
                key if LinkSettings::KEYS.contains(&key) => parse(value, |text| settings.set(key, text))?,
                key => settings.set(key, "").map_err(|error| error.at(span))?,
            }
        }
        let end = |side: usize| match (ends[side], ports[side]) {
            (None, _) => Err(Error::new("a link needs both `a` and `b`").help(LINK_HELP)),
            (Some(DraftEnd { port: Some(_), .. }), Some(_)) => {
                Err(Error::new("a port of this link is given twice").help("keep one of them"))
            }
            (Some(end), port) => Ok(DraftEnd { port: port.or(end.port), ..end }),
        };
        Ok(([end(0)?, end(1)?], settings))
    }

    /// Reads `s1` or `s1:4`.
    fn end(&self, text: &str) -> Result<DraftEnd, Error> {
        let (name, port) = match text.split_once(':') {
            Some((name, number)) => (name.trim(), Some(port(number)?)),
            None => (text.trim(), None),
        };
        let node = self.index.get(&name.to_ascii_lowercase()).ok_or_else(|| {
            let declare = format!("add `{name} = {{}}` under [switches] or [hosts]");
            let help = match did_you_mean(name, self.draft.nodes.iter().map(|node| node.name.as_str())) {
                Some(question) => format!("{question} If not, {declare}"),
                None => declare,
            };
            Error::new(format!("the node `{name}` is not declared")).help(help)
        })?;
        Ok(DraftEnd { node: *node, port })
    }
}

fn port(text: &str) -> Result<u8, Error> {
    units::whole(text, "a port", 1, limits::PORTS)
}

/// Applies one setting of a switch or a host.
fn set(node: &mut DraftNode, field: &Field) -> Result<(), Error> {
    let value = field.value;
    match (node.role, field.key.as_str()) {
        (_, "label") => node.label = Some(scalar(value)?),
        (_, "location") => node.location = Some(location(value)?),
        (Role::Host, "ip") => node.address = Some(parse(value, parse_ip)?),
        (Role::Host, "mac") => node.mac = Some(parse(value, parse_mac)?),
        (Role::Host, "controller") => node.controller = one_of(value, [("true", true), ("false", false)])?,
        (Role::Host, "kind") => {
            node.host_kind = Some(one_of(value, [("stack", HostKind::Stack), ("tap", HostKind::Tap)])?)
        }
        (Role::Host, "network") => node.network = Some(parse(value, plain_name)?),
        (Role::Host, "router") => node.router = Some(parse(value, plain_name)?),
        (Role::Host, "shortcut") => node.shortcut = one_of(value, [("true", true), ("false", false)])?,
        (Role::Host, "gateway") => {
            node.gateway = Some(
                parse(value, |text| parse_ip(&format!("{}/32", text.split('/').next().unwrap_or(text))))?.0,
            )
        }
        (Role::Host, _) => return Err(unknown_key("a host", field, &HOST_KEYS)),
        (_, "id") => node.id = Some(parse(value, |text| units::whole(text, "`id`", 1, limits::SWITCH_ID))?),
        (_, "ports") => {
            node.ports = Some(parse(value, |text| units::whole(text, "`ports`", 1, limits::PORTS))?)
        }
        (_, "kind") => {
            node.switch_kind =
                one_of(value, [("software", SwitchKind::Software), ("gateware", SwitchKind::Gateware)])?;
        }
        _ => return Err(unknown_key("a switch", field, &SWITCH_KEYS)),
    }
    Ok(())
}

/// The name of a network or a router.
fn plain_name(name: &str) -> Result<String, Error> {
    let name = name.trim();
    if !names::is_safe(name) {
        return Err(
            Error::new(format!("`{name}` cannot be a name")).help("use ASCII letters, digits, `-` and `_`")
        );
    }
    Ok(name.to_ascii_lowercase())
}

fn location(value: &Value) -> Result<Location, Error> {
    let number = |value: &Value| scalar(value).ok()?.parse().ok().filter(|number: &f64| number.is_finite());
    if let DeValue::Array(items) = value.get_ref()
        && let [x, y] = &items[..]
        && let (Some(x), Some(y)) = (number(x), number(y))
    {
        return Ok(Location { x, y });
    }
    Err(Error::new("a location must be two numbers")
        .help("write `[x, y]`, or `[longitude, latitude]`")
        .at(value.span()))
}
