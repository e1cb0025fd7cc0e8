//! One small file in each foreign format.

use super::*;

pub(crate) const GRAPHML: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE graphml SYSTEM "graphml.dtd">
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="label" attr.type="string"/>
  <key id="d1" for="node" attr.name="Latitude" attr.type="double"/>
  <key id="d2" for="node" attr.name="Longitude" attr.type="double"/>
  <key id="d3" for="edge" attr.name="LinkSpeedRaw" attr.type="double"/>
  <key id="d4" for="edge" attr.name="delay"><default>1ms</default></key>
  <key id="d5" for="edge" attr.name="LinkLabel"/>
  <graph edgedefault="undirected">
    <edge source="0" target="1"><data key="d3">2500000000.0</data></edge>
    <!-- <node id="9"> -->
    <node id="0"><data key="d0">São Paulo</data><data key="d1">-23.5</data><data key="d2">-46.6</data></node>
    <node id="1"><data key="d0">None</data></node>
    <node id="2"><data key="d0">São Paulo</data></node>
    <edge source="1" target="1" sourceport="7"><data key="d5">OC-3</data></edge>
    <edge source="2" target="1"><data key="d4">3 ms</data></edge>
  </graph>
</graphml>"#;

pub(crate) const GML: &str = r#"Creator "a person"
# A comment.
graph [
  stats [ nodes 9 node [ id 9 ] ]
  node [ id 0 label "K&ouml;ln [west &amp; &#233;" graphics [ x 1.5 y 2 type "rectangle" ] ]
  node [ id 1 label "A&B\" ]
  edge [ source 0 target 1 bandwidth "1G" ]
  edge [ source 1 target 0 id "e1" ]
]"#;

pub(crate) const DOT: &str = r#"/* A comment. */
graph "my lab" {
  rankdir = LR  # Another.
  graph [version="1:0"];
  subgraph cluster_hosts { node [function="host"]; "web" db }
  "leaf" + "1" [function="leaf" os="linux", label=<<b>Leaf</b> one>]
  web:eth1 -- leaf1:"swp7":n [bw=100]
  "db":"eth0" -- "leaf-2":"swp2" // And a third.
  edge [delay="2ms"]
  leaf1 -- spine -- leaf-2
  core -- {leaf1; leaf-2} [headlabel="swp9"]
}"#;

pub(crate) const CONTAINERLAB: &str = r#"name: café
topology:
  defaults: { kind: nokia_srlinux }
  groups:
    ends: { kind: linux, image: alpine }
  nodes:
    left: &end
      group: ends
    right:
      <<: *end
      cmd: rm -rf /
    sw:
    edge:
      kind: ${DUMBNET_TEST_UNSET:=linux}
      image: frrouting/frr
  links:
    - endpoints: [left:eth1, "sw:e1-${DUMBNET_TEST_UNSET:-5}"]
    - type: veth
      endpoints:
        - { node: sw, interface: ethernet-1/7 }
        - { node: edge, interface: eth2 }
    - endpoints: ["right:eth4", "edge:eth1"]
    - endpoints: ["sw:e1-9", "host:outside"]
    - { type: dummy, endpoint: { node: sw, interface: e1-10 } }
"#;

pub(crate) const P4: &str = r#"{
  "hosts": {"h1": {"ip": "10.0.1.1/24", "mac": "08:00:00:00:01:11", "commands": ["reboot"]}, "h2": {"ip": "10.0.2.2/24"}},
  "switches": {"s1": {}, "s2": {}},
  "links": [["h1", "s1-p2"], ["s1-p3", "s2-p4", 5, 0.5], ["s2", "h2", "1ms"]]
}"#;

pub(crate) const MININET: &str = r#"{"directed": false, "multigraph": true, "graph": {},
  "nodes": [{"id": "left"}, {"id": "s3", "isSwitch": true, "dpid": "1f"}, {"id": "right"}],
  "edges": [
    {"source": "left", "target": "s3", "key": 1, "node1": "left", "node2": "s3", "port1": 0, "port2": 2, "bw": 10},
    {"source": "s3", "target": "right", "node1": "right", "node2": "s3", "port1": 0, "port2": 5, "delay": "5ms", "loss": null}
  ]}"#;

pub(crate) const KATHARA: &str = r#"LAB_DESCRIPTION="a[0]=b"
pc1[0]=A
pc2[0]='A/02:42:00:00:00:01'  # With a MAC address.
gate[0]="A"
gate[1]="B"
gate[2]="nowhere"
web[0]="B"
web[image]="kathara/base"
"#;

pub(crate) const EDGE_LIST: &str =
    "# A comment.\nh1 a\na:5 b:6 bw=10 delay=1ms\nb c {'bw': 20, 'delay': '2ms'}\nc a 7\nc -- h2 1G 0,5ms\n";

pub(crate) const ALL: [&str; 9] =
    [own_format::EVERYTHING, GRAPHML, GML, DOT, CONTAINERLAB, P4, MININET, KATHARA, EDGE_LIST];

#[test]
fn graphml_keeps_labels_places_and_speeds() {
    let topology = read(GRAPHML);
    assert_eq!(
        cables(&topology),
        [
            "Sao-Paulo:1 s1:1 bw=2500,delay=1ms",
            "s1:7 s1:2 bw=155.52,delay=1ms",
            "Sao-Paulo-2:1 s1:3 delay=3ms"
        ]
    );
    assert_eq!(topology.switches[0].label.as_deref(), Some("São Paulo"));
    assert_eq!(topology.switches[0].location.map(|at| (at.x, at.y)), Some((-46.6, -23.5)));
}

#[test]
fn yeds_labels_and_hyperedges_are_read() {
    let topology = read(
        r#"<graphml xmlns:y="y"><graph><node id="n0"><data key="d"><y:Shape><y:Geometry x="1" y="2"/>
        <y:NodeLabel>core</y:NodeLabel></y:Shape></data></node><node id="n1"/>
        <hyperedge><endpoint node="n0"/><endpoint node="n1"/></hyperedge></graph></graphml>"#,
    );
    assert_eq!(cables(&topology), ["core:1 hub:1", "n1:1 hub:2"]);
    assert_eq!(topology.switches[0].location.unwrap().y, -2.0);
}

#[test]
fn a_box_round_nodes_is_no_switch_and_a_drawn_label_may_be_a_rate() {
    let topology = read(
        r#"<graphml xmlns:y="y"><graph><node id="rack"><graph><node id="a"/><node id="b"/></graph></node>
        <edge source="a" target="b"><data key="d"><y:EdgeLabel>10GE</y:EdgeLabel></data></edge></graph></graphml>"#,
    );
    assert_eq!(switches(&topology), ["a", "b"]);
    assert_eq!(cables(&topology), ["a:1 b:1 bw=10000"]);
}

#[test]
fn a_unit_may_stand_apart_from_its_number() {
    for text in [
        "a b 100 Mbit 0,5 ms",
        "a - b bw=100 Mbit/s delay=500 us",
        "from;to;Bandwidth (Gbps);Delay [ms]\na;b;0,1;0,5",
        "from,to,bw (Gbps),delay (s)\na,b,100M,500us",
        r#"graph [ node [ id 0 label "a" ] node [ id 1 label "b" ]
           edge [ source 0 target 1 LinkSpeed "100" LinkSpeedUnits "M" delay "500us" ] ]"#,
    ] {
        assert_eq!(cables(&read(text)), ["a:1 b:1 bw=100,delay=500us"], "{text}");
    }
}

#[test]
fn a_kathara_description_may_take_several_lines_and_an_unclosed_one_hides_nothing() {
    for description in ["\"two\nlines\"", "\"\nthree\nlines\n\"", "\"never closed"] {
        assert_eq!(read(KATHARA.replacen("\"a[0]=b\"", description, 1)), read(KATHARA), "{description}");
    }
    assert_eq!(cables(&read("lab_a[0]=A\nlab_b[0]=A")), ["lab_a:1 lab_b:1"]);
}

#[test]
fn a_labs_folder_stands_for_its_one_topology_file() {
    let folder = tempfile::tempdir().unwrap();
    let load_folder = || load(folder.path().to_str().unwrap(), &no_added_hosts());
    assert_says(&load_folder().unwrap_err().to_string(), "is a folder");
    std::fs::write(folder.path().join("lab.conf"), KATHARA).unwrap();
    assert_eq!(load_folder().unwrap().topology, read(KATHARA));
    std::fs::write(folder.path().join("a.clab.yml"), CONTAINERLAB).unwrap();
    assert_says(&load_folder().unwrap_err().to_string(), "name the file");
}

#[test]
fn p4apps_and_p4_utils_files_are_read_with_their_defaults() {
    let lists = r#""hosts": {"h1": {}}, "switches": {"s1": {}}, "links": [["h1", "s1", {"delay": "2ms"}]]"#;
    let p4app = format!(r#"{{"targets": {{"multiswitch": {{{lists}}}}}}}"#);
    assert_eq!(cables(&read(p4app)), ["h1:1 s1:1 delay=2ms"]);
    let utils = format!(r#"{{"topology": {{"default": {{"bw": 10, "delay": "9ms"}}, {lists}}}}}"#);
    assert_eq!(cables(&read(utils)), ["h1:1 s1:1 bw=10,delay=2ms"]);
}

#[test]
fn gml_strings_hold_brackets_entities_and_backslashes() {
    let topology = read(GML);
    assert_eq!(cables(&topology), ["Koln-west-e:1 A-B:1 bw=1000", "A-B:2 Koln-west-e:2"]);
    assert_eq!(topology.switches[0].label.as_deref(), Some("Köln [west & é"));
    assert_eq!(topology.switches[0].location.unwrap().x, 1.5);
}

#[test]
fn dot_has_ports_chains_subgraphs_and_scoped_defaults() {
    let Loaded { topology, notes, .. } = loaded(DOT);
    assert_eq!(hosts(&topology), ["web", "db"]);
    assert_eq!(
        cables(&topology),
        [
            "web:1 leaf1:7 bw=100",
            "db:1 leaf-2:2",
            "leaf1:1 spine:1 delay=2ms",
            "spine:2 leaf-2:1 delay=2ms",
            "core:1 leaf1:9 delay=2ms",
            "core:2 leaf-2:9 delay=2ms"
        ]
    );
    assert_eq!(topology.switches[0].label.as_deref(), Some("Leaf one"));
    assert_eq!(notes, ["ignored attributes: os"]);
}

#[test]
fn only_a_strict_graph_merges_parallel_edges() {
    assert_eq!(cables(&read("strict graph { a--b; b--a }")), ["a:1 b:1"]);
    assert_eq!(cables(&read("digraph { 1->2; 2->1 }")), ["s1:1 s2:1", "s2:2 s1:2"]);
}

#[test]
fn containerlab_has_inherited_kinds_variables_and_both_kinds_of_link() {
    let Loaded { topology, notes, .. } = loaded(CONTAINERLAB);
    assert_eq!(hosts(&topology), ["left", "right"]);
    assert_eq!(cables(&topology), ["left:1 sw:5", "sw:7 edge:2", "right:1 edge:1"]);
    assert_says(&notes.concat(), "ignored 2 links to outside");
}

#[test]
fn p4_keeps_ports_rates_and_addresses_in_one_subnet() {
    let topology = read(P4);
    assert_eq!(cables(&topology), ["h1:1 s1:2", "s1:3 s2:4 bw=0.5,delay=5ms", "s2:1 h2:1 delay=1ms"]);
    let h1 = &topology.hosts[0];
    assert_eq!((h1.ip.octets(), h1.prefix_len, h1.mac), ([10, 0, 1, 1], 8, [8, 0, 0, 0, 1, 0x11]));
    let older = read(r#"{"hosts": ["h1"], "switches": ["s1"], "links": [["h1", "s1", {"bw": 3}]]}"#);
    assert_eq!(cables(&older), ["h1:1 s1:1 bw=3"]);
}

#[test]
fn mininets_export_keeps_roles_and_ports() {
    let topology = read(MININET);
    assert_eq!((hosts(&topology), topology.switches[0].id), (vec!["left", "right"], 0x1f));
    assert_eq!(cables(&topology), ["left:1 s3:2 bw=10", "right:1 s3:5 delay=5ms"]);
}

#[test]
fn node_link_ends_may_be_positions_or_tuples() {
    let d3 = r#"{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}"#;
    assert_eq!(cables(&read(d3)), ["b:1 a:1"]);
    let old =
        r#"{"graph": [], "nodes": [{"id": 1}, {"id": 0}, {"id": 7}], "links": [{"source": 0, "target": 2}]}"#;
    assert_eq!(cables(&read(old)), ["s1:1 s7:1"]);
    let grid =
        r#"{"nodes": [{"id": [0, 0]}, {"id": [0, 1]}], "links": [{"source": [0, 0], "target": [0, 1]}]}"#;
    assert_eq!(cables(&read(grid)), ["s0-0:1 s0-1:1"]);
}

#[test]
fn a_kathara_domain_is_a_cable_or_a_switch() {
    let topology = read(KATHARA);
    assert_eq!(switches(&topology), ["gate", "A"]);
    assert_eq!(cables(&topology), ["pc1:1 A:1", "pc2:1 A:2", "gate:1 A:3", "gate:2 web:1"]);
}

#[test]
fn an_edge_list_takes_settings_in_several_ways() {
    assert_eq!(
        cables(&read(EDGE_LIST)),
        [
            "h1:1 a:1",
            "a:5 b:6 bw=10,delay=1ms",
            "b:1 c:1 bw=20,delay=2ms",
            "c:2 a:2",
            "c:3 h2:1 bw=1000,delay=500us"
        ]
    );
    assert_eq!(cables(&read("a b bw=10,delay=5ms")), ["a:1 b:1 bw=10,delay=5ms"]);
    assert_eq!(cables(&read("(0, 0) (0, 1) {}")), ["s0-0:1 s0-1:1"]);
    let adjacency = load_bytes("g.adjlist", b"1 2 3\n2\n", &no_added_hosts()).unwrap().topology;
    assert_eq!(cables(&adjacency), ["s1:1 s2:1", "s1:2 s3:1"]);
}

#[test]
fn a_table_may_have_any_usual_separator() {
    for table in [
        "Delay,Source,Target\n\"0,5ms\",New York,b\n",
        "sep=;\nsource;target;delay\n;;\nNew York;b;0,5ms\n",
        "from\tto\tbw\tdelay\nNew York\tb\t\t0.5 ms\n",
        "\"New York\", b, 500us",
        "My network\n\n,source,target,delay\n,New\tYork,b,500us",
    ] {
        assert_eq!(cables(&read(table)), ["New-York:1 b:1 delay=500us"], "{table}");
    }
}

#[test]
fn a_point_in_a_semicolon_table_may_mark_thousands() {
    assert_says(&refusal("f", "source;target;bw\na;b;1.000"), "could mark thousands");
    assert_says(&refusal("f", "source;target;bw\na;b;5\nTotal;;5"), "no node under `target`");
    assert_says(&refusal("f", "source,target\na,\"b\nsecond line\""), "does not close it");
    assert_eq!(cables(&read("source;target;bw\na;b;1.5")), ["a:1 b:1 bw=1.5"]);
}

#[test]
fn a_port_may_be_written_with_a_point() {
    assert_eq!(read(MININET.replace("\"port2\": 2", "\"port2\": 2.0")), read(MININET));
}

#[test]
fn content_outweighs_a_wrong_extension() {
    for text in ALL.into_iter().filter(|&text| text != EDGE_LIST) {
        assert_eq!(load_bytes("net.gml", text.as_bytes(), &no_added_hosts()).unwrap().topology, read(text));
    }
}

#[test]
fn each_formats_errors_have_a_place_and_a_fix() {
    for (text, place, fix) in [
        (
            "<graphml><graph>\n<node id='ab'/><edge source='ab' target='abb'/></graph></graphml>",
            "2:16",
            "`ab`",
        ),
        ("\n<graphml><graph>\n<node id='a&b'/></graph></graphml>", "3:12", "&amp;"),
        ("<html></html>", "1:1", "<graphml>"),
        ("graph [\n node [ id 1 ]\n node [ id 1 ]\n]", "3:12", "twice"),
        ("graph [\n node [ id 1\n", "2:7", "`]`"),
        ("graph {\n a -- ;\n}", "2:7", "a node"),
        ("graph {\n a -- “b”\n}", "2:7", "straight quotes"),
        ("name: ééé\ntopology:\n  nodes: {aa: }\n  links:\n  - endpoints: [aa:1, ab:1]", "5:23", "`aa`"),
        ("topology:\n  nodes:\n    a:\n    a:\n", "4:5", "twice"),
        ("{\"nodes\": [1,\n 2 3]}", "2:4", "comma"),
        ("{\"switches\": [\"s\"], \"links\": [\n[\"s-p1\", \"s-p1\"]]}", "2:1", "two cables"),
        ("a[0]=A\na[1=B", "2:1", "pc1[0]"),
        ("a b\nthis is no topology", "2:1", "two nodes on a line"),
    ] {
        let message = refusal("f", text);
        assert_says(&message, &format!("f:{place}:"));
        assert_says(&message, fix);
    }
    assert_says(&refusal("topo.py", "from mininet.topo import Topo"), "node_link_data");
    assert_says(&refusal("empty", "# nothing\n"), "empty");
}
