//! Tests of the crate through its public interface.
#![allow(clippy::unwrap_used)]

mod corpus;
mod encodings;
mod formats;
mod generators;
mod inference;
mod limits;
mod own_format;
mod parts;
mod routed;
mod settings;
mod writers;

use dumbnet_topologies::{End, Loaded, Options, Topology, load, load_bytes};

fn no_added_hosts() -> Options {
    Options { hosts_per_switch: Some(0), ..Options::default() }
}

fn generated(spec: &str) -> Topology {
    load(spec, &Options::default()).unwrap_or_else(|error| panic!("{error}")).topology
}

/// Reads text with no extension to go by, and adds no hosts.
fn loaded(text: impl AsRef<[u8]>) -> Loaded {
    load_bytes("file", text.as_ref(), &no_added_hosts()).unwrap_or_else(|error| panic!("{error}"))
}

fn read(text: impl AsRef<[u8]>) -> Topology {
    loaded(text).topology
}

fn refusal(name: &str, text: impl AsRef<[u8]>) -> String {
    load_bytes(name, text.as_ref(), &Options::default()).expect_err("it should be refused").to_string()
}

/// Each cable as `a:1 b:2 settings`.
fn cables(topology: &Topology) -> Vec<String> {
    let end = |End { node, port }| format!("{}:{port}", topology.name(node));
    let each = topology.links.iter().map(|link| format!("{} {} {}", end(link.a), end(link.b), link.settings));
    each.map(|text| text.trim().to_owned()).collect()
}

fn hosts(topology: &Topology) -> Vec<&str> {
    topology.hosts.iter().map(|host| host.name.as_str()).collect()
}

fn switches(topology: &Topology) -> Vec<&str> {
    topology.switches.iter().map(|switch| switch.name.as_str()).collect()
}

#[track_caller]
fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// Checks everything that the model promises of any topology.
fn assert_sound(topology: &Topology) {
    fn distinct<T: std::hash::Hash + Eq>(mut items: impl Iterator<Item = T>) -> bool {
        let mut seen = std::collections::HashSet::new();
        items.all(|item| seen.insert(item))
    }
    let names = || topology.nodes().map(|node| topology.name(node));
    let ends = || topology.links.iter().flat_map(|link| [link.a, link.b]);
    assert!(distinct(names().map(str::to_lowercase)));
    assert!(names().all(|name| (1..64).contains(&name.len())));
    assert!(names().flat_map(str::chars).all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)));
    assert!(distinct(topology.switches.iter().map(|switch| switch.id)));
    assert!(distinct(topology.hosts.iter().map(|host| host.ip)));
    assert!(distinct(topology.hosts.iter().map(|host| host.mac)));
    assert!(distinct(ends()));
    for end in ends() {
        let most = match end.node {
            dumbnet_topologies::Node::Switch(index) => usize::from(topology.switches[index].ports),
            host => ends().filter(|other| other.node == host).count(),
        };
        assert!((1..=most).contains(&usize::from(end.port)), "{end:?}");
    }
    assert!(
        topology
            .parts()
            .iter()
            .flat_map(|part| &part.controllers)
            .all(|&host| topology.hosts[host].controller)
    );
}
