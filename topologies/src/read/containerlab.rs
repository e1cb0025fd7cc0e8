//! containerlab's topology files.

use std::collections::{BTreeSet, HashMap};

use super::tree::{Entry, Value};
use crate::draft::{Draft, Role};
use crate::import::{Endpoint, Import, Naming, looks_like_router};
use crate::suggest::{count, some_of};
use crate::{Error, limits};

/// What a link may lead to instead of a node of the lab.
const OUTSIDE: [&str; 8] =
    ["host", "mgmt-net", "macvlan", "vxlan", "vxlan-stitch", "dummy", "bridge", "veth-stitch"];
/// Kinds that run any image. All others are network operating systems or bridges.
const COMPUTERS: [&str; 8] =
    ["linux", "host", "ext-container", "generic_vm", "k8s-kind", "keysight_ixia-c-one", "freebsd", "openbsd"];
const ROUTING_IMAGES: [&str; 10] =
    ["frr", "bird", "quagga", "vyos", "gobgp", "openvswitch", "ovs", "sonic", "cumulus", "holo"];
const LINK_HELP: &str = r#"write `- endpoints: ["a:eth1", "b:eth1"]`"#;

pub(super) fn read(topology: &Value) -> Result<Draft, Error> {
    let mut import = Import::new(Naming::ById);
    import.refuse_reused_ports();
    let nodes = topology.require("nodes", "topology")?;
    if !nodes.is_map() {
        return Err(Error::new("`nodes` must map names to nodes")
            .help("write `name:` for each, with no `- `")
            .at(nodes.span.clone()));
    }
    import.ignore(&topology.attributes(&["nodes", "links", "defaults", "groups", "kinds"]));
    let inherited = Inherited::new(topology);
    for Entry { key: name, span, value: node } in nodes.entries() {
        let index = import.declare(name, span.clone())?;
        import.ignore(&node.attributes(&["kind", "group", "image"]));
        let (kind, image) = inherited.kind_and_image(node);
        let routes = ROUTING_IMAGES.iter().any(|word| image.contains(word)) || looks_like_router(name);
        match COMPUTERS.contains(&kind.as_str()) {
            true if !routes => import.guess_role(index, Role::Host),
            _ => import.set_role(index, Role::Switch),
        }
    }
    let mut outside = 0;
    for link in topology.list("links")? {
        match ends(link, &import)? {
            Some(ends) => import.link(ends, &link.attributes(&["endpoints", "type"]), link.span.clone())?,
            None => outside += 1,
        }
    }
    if outside > 0 {
        import.note(&format!(
            "ignored {} to outside the lab (host, mgmt-net, macvlan, vxlan or dummy)",
            count(outside, "link")
        ));
    }
    import.finish()
}

/// A node's kind and image.
#[derive(Clone, Copy, Default)]
struct Traits<'a> {
    kind: Option<&'a str>,
    image: Option<&'a str>,
}

impl<'a> Traits<'a> {
    fn of(value: &'a Value) -> Self {
        let text =
            |key| value.get(key).and_then(Value::text).map(|text| &text[..text.floor_char_boundary(200)]);
        Self { kind: text("kind"), image: text("image") }
    }
}

/// What a node takes, where it does not say, from its group, its kind and the defaults, in that order.
struct Inherited<'a> {
    groups: HashMap<String, Traits<'a>>,
    kinds: HashMap<String, Traits<'a>>,
    defaults: Traits<'a>,
}

impl<'a> Inherited<'a> {
    fn new(topology: &'a Value) -> Self {
        let table = |key| {
            let entries = topology.get(key).map_or(&[][..], Value::entries);
            entries.iter().map(|entry| (entry.key.to_lowercase(), Traits::of(&entry.value))).collect()
        };
        Self {
            groups: table("groups"),
            kinds: table("kinds"),
            defaults: topology.get("defaults").map(Traits::of).unwrap_or_default(),
        }
    }

    fn kind_and_image(&self, node: &Value) -> (String, String) {
        let own = Traits::of(node);
        let group = node
            .get("group")
            .and_then(|name| self.groups.get(&name.text()?.to_lowercase()))
            .copied()
            .unwrap_or_default();
        let kind = own.kind.or(group.kind).or(self.defaults.kind).unwrap_or_default();
        let image = own
            .image
            .or(group.image)
            .or(self.kinds.get(&kind.to_lowercase()).and_then(|kind| kind.image))
            .or(self.defaults.image);
        (kind.to_lowercase(), image.unwrap_or_default().to_lowercase())
    }
}

/// The ends of a link, or `None` if it leaves the lab.
fn ends(link: &Value, import: &Import) -> Result<Option<[Endpoint; 2]>, Error> {
    if link.get("endpoint").is_some() && link.get("endpoints").is_none() && link.get("type").is_some() {
        return Ok(None);
    }
    let [a, b] = link.list("endpoints")? else {
        return Err(Error::new("a link needs `endpoints`, a list of two")
            .help(LINK_HELP)
            .at(link.span.clone()));
    };
    Ok(end(a, import)?.zip(end(b, import)?).map(Into::into))
}

fn end(end: &Value, import: &Import) -> Result<Option<Endpoint>, Error> {
    let (node, interface) = match end.text() {
        Some(brief) => {
            brief.split_once(':').map_or((brief, None), |(node, interface)| (node, Some(interface)))
        }
        None => (
            end.require("node", "endpoint")?.text().unwrap_or_default(),
            end.get("interface").and_then(Value::text),
        ),
    };
    if OUTSIDE.contains(&node.trim().to_lowercase().as_str()) && !import.has(node) {
        return Ok(None);
    }
    Ok(Some(Endpoint::new(import.find(node, end.span.clone())?, interface)))
}

/// Replaces `${NAME}`, `${NAME:=default}` and their like, as containerlab does before it parses a file.
pub(super) fn expand_variables(
    text: &str,
    environment: impl Fn(&str) -> Option<String>,
    notes: &mut Vec<String>,
) -> Result<String, Error> {
    let mut expanded = String::new();
    let mut from_environment = BTreeSet::new();
    // Where in `expanded` each `${` that is still open starts. A default may hold another variable.
    let mut open = Vec::new();
    for c in text.chars() {
        match c {
            // `$$` is a dollar sign that is meant for a node's shell.
            '{' if expanded.ends_with("$$") => drop(expanded.pop()),
            '{' if expanded.ends_with('$') && open.len() < limits::NESTING => open.push(expanded.len() - 1),
            '\n' => open.clear(),
            '}' if !open.is_empty() => {
                let start = open.pop().unwrap_or_default();
                let inside = expanded.split_off(start);
                let inside = &inside[2..];
                let (name, rest) = inside.split_at(
                    inside.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(inside.len()),
                );
                let value = environment(name).filter(|value| !value.is_empty() || !rest.starts_with(':'));
                from_environment.extend(value.as_ref().map(|_| name.to_owned()));
                let default = rest.trim_start_matches(':').strip_prefix(['=', '-']);
                expanded += value.as_deref().or(default).unwrap_or(name);
                if expanded.len() > 2 * limits::FILE_BYTES {
                    return Err(Error::new("the file's variables make it larger than the limit")
                        .help("write them out"));
                }
                continue;
            }
            _ => {}
        }
        expanded.push(c);
    }
    if !from_environment.is_empty() {
        notes.push(format!("taken from the environment: {}", some_of(&Vec::from_iter(from_environment))));
    }
    Ok(expanded)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_variable_comes_from_the_environment_then_its_default_then_its_name() {
        let environment = |name: &str| match name {
            "SET" => Some("x".to_owned()),
            "EMPTY" => Some(String::new()),
            _ => None,
        };
        let mut notes = Vec::new();
        let text = "${SET:=a} ${UNSET:=b} ${EMPTY:-c} [${EMPTY-d}] ${UNSET} ${UNSET:=${SET}y} {z} $${SET} ${";
        assert_eq!(
            expand_variables(text, environment, &mut notes).unwrap(),
            "x b c [] UNSET xy {z} ${SET} ${"
        );
        assert_eq!(notes, ["taken from the environment: EMPTY, SET"]);
    }
}
