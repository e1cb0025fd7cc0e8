//! TOML, DOT and GraphML, which all say the same things about a node and a cable.

use std::fmt::{Formatter, Result};

use super::{plain, xml_escaped};
use crate::{End, HostKind, Link, Location, Node, SwitchKind, Topology};

enum Value {
    /// A number or a truth value.
    Bare(String),
    Text(String),
}

type Fields = Vec<(&'static str, Value)>;

impl Value {
    fn text(&self) -> &str {
        let (Self::Bare(text) | Self::Text(text)) = self;
        text
    }
}

/// What there is to say about a node.
struct Description<'a> {
    node: Node,
    name: &'a str,
    location: Option<Location>,
    label: Option<&'a str>,
    fields: Fields,
}

fn describe(topology: &Topology) -> impl Iterator<Item = Description<'_>> {
    // Controllers that are only the default stay unnamed, so that `--controllers` still has its say.
    let chosen = topology.parts().iter().any(|part| part.controllers.iter().ne(part.hosts.first()));
    let text = |text: &str| Value::Text(text.to_owned());
    topology.nodes().map(move |node| {
        let (location, label, fields) = match node {
            Node::Switch(index) => {
                let switch = &topology.switches[index];
                let fields = vec![
                    (
                        "id",
                        (switch.name != format!("s{}", switch.id))
                            .then(|| Value::Bare(switch.id.to_string())),
                    ),
                    ("ports", Some(Value::Bare(switch.ports.to_string()))),
                    ("kind", (switch.kind == SwitchKind::Gateware).then(|| text("gateware"))),
                ];
                (switch.location, &switch.label, fields)
            }
            Node::Host(index) => {
                let host = &topology.hosts[index];
                let fields = vec![
                    ("ip", Some(Value::Text(format!("{}/{}", host.ip, host.prefix_len)))),
                    ("mac", Some(Value::Text(host.mac_text()))),
                    ("kind", host.kind.map(|kind| text(if kind == HostKind::Tap { "tap" } else { "stack" }))),
                    ("controller", (chosen && host.controller).then(|| Value::Bare("true".to_owned()))),
                    ("network", host.network.as_deref().map(text)),
                    ("router", host.router.as_deref().map(text)),
                    ("shortcut", host.shortcut.then(|| Value::Bare("true".to_owned()))),
                    ("gateway", host.gateway.map(|gateway| Value::Text(gateway.to_string()))),
                ];
                (host.location, &host.label, fields)
            }
        };
        let fields = fields.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
        Description { node, name: topology.name(node), location, label: label.as_deref(), fields }
    })
}

impl Description<'_> {
    fn is_host(&self) -> bool {
        matches!(self.node, Node::Host(_))
    }

    /// The fields under names that do not clash with those of DOT and GraphML.
    fn foreign_fields(self) -> Fields {
        let mut fields =
            vec![("role", Value::Text(if self.is_host() { "host" } else { "switch" }.to_owned()))];
        fields.extend(
            self.fields.into_iter().map(|(key, value)| (if key == "id" { "switch_id" } else { key }, value)),
        );
        fields.extend(self.label.map(|label| ("description", Value::Text(label.to_owned()))));
        let coordinates = self.location.into_iter().flat_map(|Location { x, y }| [("x", x), ("y", y)]);
        fields.extend(coordinates.map(|(key, number)| (key, Value::Bare(format!("{number:?}")))));
        fields
    }
}

fn settings(link: &Link) -> impl Iterator<Item = (&'static str, Value)> {
    let typed =
        |text: String| if text.parse::<f64>().is_ok() { Value::Bare(text) } else { Value::Text(text) };
    link.settings.pairs().map(move |(key, text)| (key, typed(text)))
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", plain(text).replace('\\', "\\\\").replace('"', "\\\""))
}

pub(super) fn toml(f: &mut Formatter, topology: &Topology) -> Result {
    let table = |fields: Fields| {
        let pairs = fields.into_iter().map(|(key, value)| match value {
            Value::Bare(text) => format!("{key} = {text}"),
            Value::Text(text) => format!("{key} = {}", quoted(&text)),
        });
        format!("{{ {} }}", pairs.collect::<Vec<_>>().join(", "))
    };
    let end_names =
        |link: &Link| [link.a, link.b].map(|End { node, port }| format!("{}:{port}", topology.name(node)));
    writeln!(f, "links = [")?;
    for link in &topology.links {
        let [a, b] = end_names(link);
        if link.settings.is_empty() {
            writeln!(f, "  \"{a} {b}\",")?;
        } else {
            let ends = [("a", Value::Text(a)), ("b", Value::Text(b))];
            writeln!(f, "  {},", table(ends.into_iter().chain(settings(link)).collect()))?;
        }
    }
    writeln!(f, "]\n\n[switches]")?;
    for Description { node, name, location, label, mut fields } in describe(topology) {
        if node == Node::Host(0) {
            writeln!(f, "\n[hosts]")?;
        }
        fields.extend(label.map(|label| ("label", Value::Text(label.to_owned()))));
        fields.extend(location.map(|Location { x, y }| ("location", Value::Bare(format!("[{x:?}, {y:?}]")))));
        writeln!(f, "{name} = {}", table(fields))?;
    }
    for (index, network) in topology.networks.iter().enumerate() {
        let switches: Vec<_> =
            network.switches.iter().map(|&switch| topology.switches[switch].name.clone()).collect();
        let links = network.links.iter().map(|&link| end_names(&topology.links[link]).join(" ")).collect();
        let lists =
            [("switches", switches), ("links", links)].into_iter().filter(|(_, list)| !list.is_empty());
        let fields = lists.map(|(key, list)| (key, Value::Bare(format!("{list:?}")))).collect();
        writeln!(
            f,
            "{}{} = {}",
            if index == 0 { "\n[networks]\n" } else { "" },
            network.name,
            table(fields)
        )?;
    }
    Ok(())
}

pub(super) fn dot(f: &mut Formatter, topology: &Topology) -> Result {
    let list = |fields: Fields| {
        let pairs = fields
            .iter()
            .map(|(key, value)| format!("{key}={}", quoted(&value.text().replace('&', "&amp;"))));
        pairs.collect::<Vec<_>>().join(", ")
    };
    writeln!(f, "graph dumbnet {{\n  edge [labelfontsize=8];")?;
    for node in describe(topology) {
        let (name, shape) = (node.name, if node.is_host() { "box" } else { "ellipse" });
        writeln!(f, "  \"{name}\" [shape={shape}, {}];", list(node.foreign_fields()))?;
    }
    for link in &topology.links {
        let ports = [("taillabel", link.a), ("headlabel", link.b)]
            .map(|(key, end)| (key, Value::Bare(end.port.to_string())));
        let (a, b) = (topology.name(link.a.node), topology.name(link.b.node));
        writeln!(f, "  \"{a}\" -- \"{b}\" [{}];", list(ports.into_iter().chain(settings(link)).collect()))?;
    }
    writeln!(f, "}}")
}

pub(super) fn graphml(f: &mut Formatter, topology: &Topology) -> Result {
    const KEYS: [(&str, &str, &[&str]); 7] = [
        ("node", "string", &["role", "kind", "ip", "mac", "network", "router", "gateway", "description"]),
        ("node", "long", &["switch_id", "ports"]),
        ("node", "double", &["x", "y"]),
        ("node", "boolean", &["controller", "shortcut"]),
        ("edge", "int", &["source_port", "target_port", "max_queue_size"]),
        ("edge", "double", &["bw", "loss"]),
        ("edge", "string", &["delay", "jitter"]),
    ];
    let data = |fields: Fields| -> String {
        let given = fields.iter().filter(|(key, value)| (*key, value.text()) != ("bw", "unlimited"));
        given
            .map(|(key, value)| format!("<data key=\"{key}\">{}</data>", xml_escaped(value.text())))
            .collect()
    };
    writeln!(f, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(f, r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">"#)?;
    for (owner, kind, keys) in KEYS {
        for key in keys {
            writeln!(f, r#"  <key id="{key}" for="{owner}" attr.name="{key}" attr.type="{kind}"/>"#)?;
        }
    }
    writeln!(f, r#"  <graph edgedefault="undirected">"#)?;
    for node in describe(topology) {
        let name = node.name;
        writeln!(f, r#"    <node id="{name}">{}</node>"#, data(node.foreign_fields()))?;
    }
    for link in &topology.links {
        let ports = [("source_port", link.a), ("target_port", link.b)]
            .map(|(key, end)| (key, Value::Bare(end.port.to_string())));
        let (a, b) = (topology.name(link.a.node), topology.name(link.b.node));
        let data = data(ports.into_iter().chain(settings(link)).collect());
        writeln!(f, r#"    <edge source="{a}" target="{b}">{data}</edge>"#)?;
    }
    writeln!(f, "  </graph>\n</graphml>")
}
