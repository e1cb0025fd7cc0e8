use dumbnet_topologies::{HostKind, Node, SwitchKind};

use super::*;

/// Every key of version 1. Later versions must still read it the same way.
pub(crate) const EVERYTHING: &str = r#"version = 1
links = [
  "h2 s1",
  "s1:4 s2:1",
  { a = "s2", b = "h1", b_port = 1, bw = 100, delay = "2ms", jitter = "10us", loss = 0.5, max_queue_size = 20 },
]

[switches]
s1 = { ports = 8, id = 99, label = "Zürich & <\"Genève\"> \\ &amp;", location = [8.5, 47] }
s2 = { kind = "gateware" }

[hosts]
h2 = { kind = "tap", ip = "10.0.0.2/8", network = "red", mac = "02:00:00:00:00:aa" }
h1 = { controller = true }
"#;

#[test]
fn every_key_is_read() {
    let topology = read(EVERYTHING);
    assert_eq!(
        cables(&topology),
        ["h2:1 s1:1", "s1:4 s2:1", "s2:2 h1:1 bw=100,delay=2ms,jitter=10us,loss=0.5,max_queue_size=20"]
    );
    let ([s1, s2], [h2, h1]) = (&topology.switches[..], &topology.hosts[..]) else { panic!("{topology:?}") };
    assert_eq!((s1.id, s1.ports, s1.location.unwrap().y), (99, 8, 47.0));
    assert_eq!((s2.id, s2.ports, s2.kind), (2, 2, SwitchKind::Gateware));
    assert_eq!(
        (h2.kind, h2.network.as_deref(), h2.mac[5], h2.controller),
        (Some(HostKind::Tap), Some("red"), 0xaa, false)
    );
    assert_eq!((h1.ip.to_string().as_str(), h1.controller), ("10.0.0.1", true));
}

#[test]
fn a_port_left_out_avoids_those_given_later() {
    let topology = read("links = ['a b', 'a:1 b:3']\nswitches = ['a', 'b']");
    assert_eq!(cables(&topology), ["a:2 b:1", "a:1 b:3"]);
}

#[test]
fn a_files_own_settings_win_over_the_command_lines() {
    let options = Options { link: "bw=1,loss=3".parse().unwrap(), ..Options::default() };
    let topology =
        load_bytes("t", b"links = [{a='a', b='b', bw=5}]\nswitches = ['a', 'b']", &options).unwrap().topology;
    assert_eq!(cables(&topology)[..2], ["a:1 b:1 bw=5,loss=3", "h1:1 a:2 bw=1,loss=3"]);
}

#[test]
fn an_error_shows_the_line_a_caret_and_a_suggestion() {
    let expected = "net.toml:2:10: the node `spnie` is not declared
 2 |   \"leaf  spnie\",
   |          ^^^^^
help: did you mean `spine`? If not, add `spnie = {}` under [switches] or [hosts]";
    assert_eq!(
        refusal("net.toml", "links = [\n  \"leaf  spnie\",\n]\nswitches = ['leaf', 'spine']"),
        expected
    );
}

#[test]
fn each_mistake_is_refused_at_its_line_with_the_fix() {
    for (text, line, fix) in [
        ("links = ['h1 h2']\nhosts = ['h1', 'h2']", 1, "\"h1 s0\", \"s0 h2\""),
        ("links = ['a:1 b',\n'a:1 b']\nswitches = ['a', 'b']", 2, "two cables"),
        ("links = ['a:251 a']\nswitches = ['a']", 1, "from 1 to 250"),
        ("links = ['a:0 a']\nswitches = ['a']", 1, "from 1 to 250"),
        ("links = ['a']\nswitches = ['a']", 1, "two nodes"),
        ("links = ['a:3 a']\n[switches]\na = { ports = 2 }", 3, "ports = 3"),
        ("links = ['a h:2']\nswitches = ['a']\nhosts = ['h']", 3, "from 1"),
        ("[switches]\na = { prots = 2 }", 2, "`ports`"),
        ("[switches]\na = { kind = 'gatewear' }", 2, "`gateware`"),
        ("[switches]\na = {}\nlinks = ['a a']", 3, "above the first [table]"),
        ("[switches]\n'a b' = {}", 2, "letters"),
        ("[switches]\na = {}\n[hosts]\nA = {}", 4, "twice"),
        ("[hosts]\na = { ip = '10.0.0.5' }\nb = { ip = '10.0.0.5/8' }", 3, "same address as `a`"),
        ("[hosts]\na = { ip = '10.0.0.256' }", 2, "10.0.0.7/8"),
        ("[hosts]\na = { ip = '127.0.0.1' }", 2, "loopback"),
        ("[swiches]\na = {}", 1, "`switches`"),
        ("future = 1\nversion = 2", 2, "format version 2"),
        ("links = [\n'a b'\n'b c']", 3, "not valid TOML"),
    ] {
        let message = refusal("t.toml", text);
        assert_says(&message, &format!("t.toml:{line}:"));
        assert_says(&message, fix);
    }
}

#[test]
fn an_error_never_passes_a_files_control_characters_to_the_terminal() {
    for text in ["links = [\"\\u001b[2J a\"]", "links = [\x1b[2J]"] {
        assert!(!refusal("t.toml", text).contains('\x1b'));
    }
}

#[test]
fn the_samples_load_without_a_warning() {
    let files = std::fs::read_dir(".").unwrap().map(|file| file.unwrap().file_name().into_string().unwrap());
    let samples: Vec<_> = files.filter(|name| name.ends_with(".toml") && name != "Cargo.toml").collect();
    assert!(samples.len() >= 5);
    for name in samples {
        let loaded = load(&name, &Options::default()).unwrap();
        assert_eq!(loaded.warnings, [""; 0], "{name}");
        assert_sound(&loaded.topology);
    }
}

#[test]
fn figure_1_has_the_papers_paths() {
    let topology = generated("figure1.toml");
    let follow = |from: &str, tags: &[u8]| {
        let ends = || topology.links.iter().flat_map(|link| [(link.a, link.b), (link.b, link.a)]);
        let step = |node, &port| ends().find(|(near, _)| *near == End { node, port }).unwrap().1.node;
        topology.name([1].iter().chain(tags).fold(topology.find(from).unwrap(), step))
    };
    assert_eq!(follow("H4", &[2, 3, 5]), "H5");
    assert_eq!([follow("C3", &[5]), follow("C3", &[1, 5])], ["H3", "H1"]);
    for bounce in [&[9][..], &[1, 1, 9], &[1, 2, 1, 1, 9], &[1, 2, 2, 1, 9]] {
        assert_eq!(follow("C3", bounce), "C3");
    }
}

#[test]
fn nodes_can_be_added_and_removed() {
    let mut topology = generated("linear,3");
    topology.remove(Node::Switch(0));
    topology.remove(Node::Host(0));
    assert_eq!(cables(&topology), ["h2:1 s2:1", "h3:1 s3:1", "s3:2 s2:3"]);
    assert_eq!(topology.add_switch("extra", 4), Ok(Node::Switch(2)));
    assert_eq!(topology.add_host("new", None), Ok(Node::Host(2)));
    assert_eq!((topology.switches[2].id, topology.hosts[2].ip.octets()), (1, [10, 0, 0, 4]));
    assert_says(
        &topology.add_host("other", Some([10, 0, 0, 2].into())).unwrap_err().to_string(),
        "same address",
    );
    assert_says(&topology.add_switch("H2", 4).unwrap_err().to_string(), "already");
    assert_says(&topology.add_switch("../x", 4).unwrap_err().to_string(), "letters");
    topology.hosts.iter_mut().for_each(|host| host.controller = true);
    assert_sound(&topology);
}
