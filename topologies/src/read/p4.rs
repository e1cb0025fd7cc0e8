//! JSON that lists switches, hosts and links apart: the P4 tutorials' and p4-utils' `topology.json`, and
//! what `dumbnet topo show --json` prints.

use super::cursor::check_attributes;
use super::tree::{Content, Value};
use crate::Error;
use crate::draft::{Draft, Role};
use crate::import::{Attribute, Endpoint, Import, Naming};

const LINK_HELP: &str = r#"write ["h1", "s1-p1"], or ["s1-p2", "s2-p2", "5ms", 100] with a delay and Mbit/s"#;

pub(super) fn read(root: &Value) -> Result<Draft, Error> {
    let mut import = Import::new(Naming::ById);
    import.refuse_reused_ports();
    import.ignore(&root.attributes(&["switches", "hosts", "links", "default"]));
    let defaults = root.get("default").map_or(Vec::new(), |defaults| defaults.attributes(&[]));
    check_attributes(defaults.len())?;
    for (key, role) in [("switches", Role::Switch), ("hosts", Role::Host)] {
        let mut declare = |name: &str, span, node: &Value| {
            let index = import.declare(name, span)?;
            let mut attributes = node.attributes(&["name"]);
            attributes.extend(node.get("id").and_then(Value::text).map(|id| Attribute::new("switch_id", id)));
            import.describe(index, &attributes);
            import.set_role(index, role);
            Ok::<_, Error>(())
        };
        match root.get(key).filter(|nodes| nodes.is_map()) {
            Some(nodes) => nodes
                .entries()
                .iter()
                .try_for_each(|node| declare(&node.key, node.span.clone(), &node.value))?,
            None => root.list(key)?.iter().try_for_each(|node| {
                let name = if node.is_map() { node.require("name", "node")? } else { node };
                declare(&name.name()?, name.span.clone(), node)
            })?,
        }
    }
    for link in root.list("links")? {
        let (ends, attributes) = match &link.content {
            Content::List(items) if items.len() >= 2 => ([&items[0], &items[1]], extras(&items[2..])),
            Content::Map(_) => {
                ([link.require("a", "link")?, link.require("b", "link")?], link.attributes(&["a", "b"]))
            }
            _ => {
                return Err(Error::new("a link must be a list that starts with two nodes")
                    .help(LINK_HELP)
                    .at(link.span.clone()));
            }
        };
        let attributes = [&defaults[..], &attributes].concat();
        import.link([end(ends[0], &import)?, end(ends[1], &import)?], &attributes, link.span.clone())?;
    }
    import.finish()
}

/// What follows a link's ends: a delay and a rate, or a map of settings.
fn extras(items: &[Value]) -> Vec<Attribute> {
    let each = items.iter().zip(["delay", "bw"]).flat_map(|(item, key)| match item.text() {
        Some(text) if key == "delay" && text.parse::<f64>().is_ok() => vec![Attribute::new("delay_ms", text)],
        Some(text) => vec![Attribute::new(key, text)],
        None => item.attributes(&[]),
    });
    each.collect()
}

/// Reads `h1` or `s1-p3`.
fn end(end: &Value, import: &Import) -> Result<Endpoint, Error> {
    let name = end.name()?;
    let is_port =
        |port: &str| port.strip_prefix(['p', 'P']).is_some_and(|number| number.parse::<u64>().is_ok());
    match name.rsplit_once('-').filter(|&(_, port)| is_port(port) && !import.has(&name)) {
        Some((node, port)) => Ok(Endpoint::new(import.find(node, end.span.clone())?, Some(port))),
        None => import.find(&name, end.span.clone()).map(Endpoint::from),
    }
}
