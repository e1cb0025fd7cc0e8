//! `topologies`: every reader and generator. What loads is sound, and can be written and read back.

use std::collections::HashSet;
use std::hash::Hash;
use std::path::Path;

use dumbnet_topologies::{Format, Node, Options, Topology, limits, load, load_bytes};

use crate::{MIB, Target, files_in};

/// Topology files. A small one can describe a fabric as large as the limits allow.
pub const TOPOLOGIES: Target =
    Target { name: "topologies", seeds, quick_runs: 5000, max_memory: 512 * MIB, check };

/// The first byte of an input picks the file's extension, or a generator if it is past the last.
const EXTENSIONS: [&str; 10] =
    ["toml", "graphml", "gml", "dot", "json", "yml", "conf", "adjlist", "csv", "txt"];

/// Larger topologies are checked, but not written out.
const MAX_WRITTEN_LINKS: usize = 40;

fn seeds() -> Vec<Vec<u8>> {
    let file = |(name, bytes): (String, Vec<u8>)| {
        let index = EXTENSIONS
            .iter()
            .position(|known| Path::new(&name).extension().is_some_and(|it| it == *known))?;
        Some([vec![u8::try_from(index).ok()?], bytes].concat())
    };
    let files = ["topologies", "tests/formats/1/topologies"].into_iter().flat_map(files_in).filter_map(file);
    let generators = "tree,depth=2,fanout=2 torus,3,3 fattree,2 jellyfish,7,4 cube,2,1,2 facebook,2 linear,2,2 \
        reversed,3 minimal leafspine,1,2,1";
    files.chain(generators.split(' ').map(|spec| [b"\x0A", spec.as_bytes()].concat())).collect()
}

fn check(input: &[u8]) {
    let Some((&choice, bytes)) = input.split_first() else { return };
    let loaded = match EXTENSIONS.get(usize::from(choice) % (EXTENSIONS.len() + 1)) {
        Some(extension) => load_bytes(&format!("file.{extension}"), bytes, &Options::default()),
        // With no slash it can name no file but those beside the fuzzer.
        None => load(&String::from_utf8_lossy(bytes).replace('/', ""), &Options::default()),
    };
    let loaded = match loaded {
        Ok(loaded) => loaded,
        Err(error) => return error.to_string().lines().for_each(assert_printable),
    };
    loaded.notes.iter().chain(&loaded.warnings).for_each(|line| assert_printable(line));
    let topology = loaded.topology;
    assert_sound(&topology);
    if topology.links.len().max(topology.switches.len()) <= MAX_WRITTEN_LINKS {
        assert_survives_writing(&topology);
    }
}

#[track_caller]
fn assert_printable(line: &str) {
    assert!(!line.contains(char::is_control), "a terminal would obey {line:?}");
}

fn are_distinct<T: Hash + Eq>(mut items: impl Iterator<Item = T>) -> bool {
    let mut seen = HashSet::new();
    items.all(|item| seen.insert(item))
}

fn assert_sound(topology: &Topology) {
    let Topology { switches, hosts, links, .. } = topology;
    assert!(
        switches.len() <= limits::SWITCHES && hosts.len() <= limits::HOSTS && links.len() <= limits::LINKS
    );
    for name in topology.nodes().map(|node| topology.name(node)) {
        let is_plain =
            name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) && !name.starts_with('-');
        assert!(is_plain && (1..=limits::NAME_LENGTH).contains(&name.len()), "{name:?} is no safe name");
    }
    assert!(are_distinct(topology.nodes().map(|node| topology.name(node).to_lowercase())));
    assert!(are_distinct(switches.iter().map(|switch| switch.id)));
    assert!(switches.iter().all(|switch| switch.id <= limits::SWITCH_ID && switch.ports <= limits::PORTS));
    assert!(are_distinct(hosts.iter().map(|host| host.mac)));
    let ends = || links.iter().flat_map(|link| [link.a, link.b]);
    assert!(are_distinct(ends()));
    for end in ends() {
        let ports = if let Node::Switch(index) = end.node { switches[index].ports } else { limits::PORTS };
        assert!((1..=ports).contains(&end.port));
    }
    for link in links {
        dumbnet_sim::shaping(&link.settings).validate().unwrap();
    }
}

fn assert_survives_writing(topology: &Topology) {
    let options = Options { hosts_per_switch: Some(0), ..Options::default() };
    let read_back = |name, format| match load_bytes(name, topology.to_text(format).as_bytes(), &options) {
        Ok(loaded) => loaded.topology,
        Err(error) => panic!("what was written does not load: {error}"),
    };
    assert_eq!(&read_back("file.toml", Format::Toml), topology);
    if topology.hosts.iter().all(|host| host.router.is_none()) {
        for (name, format) in [("file.dot", Format::Dot), ("file.graphml", Format::GraphMl)] {
            let again = read_back(name, format);
            assert_eq!((again.nodes().count(), &again.links), (topology.nodes().count(), &topology.links));
        }
    }
    // No label may add an element to the picture, or break it.
    let svg = topology.to_text(Format::Svg);
    let picture = roxmltree::Document::parse(&svg).unwrap();
    let texts = picture.descendants().filter(|element| element.has_tag_name("text"));
    assert_eq!(texts.count(), topology.nodes().count());
}
