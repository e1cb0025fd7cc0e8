use dumbnet_topologies::Format;
use dumbnet_topologies::layout::Layout;

use super::*;

pub(crate) fn assert_survives_writing(topology: &Topology) {
    for format in [Format::Toml, Format::Dot, Format::GraphMl] {
        assert_eq!(&read(topology.to_text(format)), topology, "{format:?}");
    }
    assert_eq!(cables(&read(topology.to_json().to_string())), cables(topology));
    let svg = topology.to_text(Format::Svg);
    let picture = roxmltree::Document::parse(&svg).unwrap();
    let count = |tag| picture.descendants().filter(|element| element.has_tag_name(tag)).count();
    assert_eq!((count("path"), count("text")), (topology.links.len(), topology.nodes().count()));
    assert!(!svg.contains("NaN") && !svg.contains("inf"));
}

#[test]
fn what_is_written_reads_back_the_same() {
    formats::ALL.iter().for_each(|text| assert_survives_writing(&read(text)));
    for spec in ["testbed", "torus,3,3", "single,1", "figure1.toml", "europe.toml", "two-planes.toml"] {
        assert_survives_writing(&generated(spec));
    }
}

#[test]
fn a_default_controller_is_not_written_down() {
    assert!(!generated("minimal").to_text(Format::Toml).contains("controller"));
}

#[test]
fn a_label_stays_text() {
    let topology = read(
        r#"switches.a.label = "</title><script>x</script>\"]; b -- c""#
            .replace("switches.a.", "[switches.a]\n"),
    );
    assert!(!topology.to_text(Format::Svg).contains("<script"));
    assert_survives_writing(&topology);
}

#[test]
fn a_clos_network_is_drawn_in_tiers() {
    let layout = Layout::new(&generated("fattree,4"));
    let mut heights: Vec<_> = layout.switches.iter().chain(&layout.hosts).map(|point| point.y).collect();
    heights.dedup();
    assert!(heights.len() == 4 && heights.is_sorted(), "{heights:?}");
}

#[test]
fn a_map_has_north_up_and_east_right() {
    let topology = generated("europe.toml");
    let layout = Layout::new(&topology);
    let [madrid, berlin] = ["Madrid", "Berlin"].map(|name| layout.of(topology.find(name).unwrap()));
    assert!(madrid.x < berlin.x && madrid.y > berlin.y);
}

#[test]
fn nodes_stay_apart_and_on_the_page() {
    for spec in ["jellyfish,200,4", "cube,6,6,6", "facebook,16", "linear,20,3", "torus,5,5,4", "single,60"] {
        let layout = Layout::new(&generated(spec));
        let points: Vec<_> = layout.switches.iter().chain(&layout.hosts).collect();
        for (index, &&point) in points.iter().enumerate() {
            assert!((0.0..layout.size.x).contains(&point.x) && (0.0..layout.size.y).contains(&point.y));
            assert!(points[..index].iter().all(|&&other| (point - other).length() >= 14.0), "{spec}");
        }
    }
}
