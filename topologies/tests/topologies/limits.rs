use dumbnet_topologies::limits::{ATTRIBUTES, FILE_BYTES, NESTING, VALUES};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

pub(crate) fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

#[test]
fn a_huge_generator_is_refused() {
    for spec in [
        "linear,50000,5",
        "tree,50000,50000",
        "torus,224,224",
        "fattree,50000",
        "fattree,100",
        "cube,50000,50000,50000",
        "leafspine,20000,20000",
        "facebook,1000",
        "jellyfish,50000,200",
    ] {
        assert_says(&load(spec, &Options::default()).unwrap_err().to_string(), "the limit");
    }
    assert_eq!(generated("linear,50000").switches.len(), dumbnet_topologies::limits::SWITCHES);
    assert!(load("linear,50001", &Options::default()).is_err());
}

#[test]
fn a_file_is_read_up_to_the_size_limit_and_no_further() {
    let padded = |size: usize| format!("a b\n#{}", "x".repeat(size - 5));
    assert_eq!(read(padded(FILE_BYTES)).links.len(), 1);
    assert_says(&refusal("f", padded(FILE_BYTES + 1)), "16 MiB");
    assert_says(&load("/dev/zero", &Options::default()).unwrap_err().to_string(), "16 MiB");
}

#[test]
fn deep_nesting_is_refused_in_every_format() {
    let dot = |depth: usize| format!("graph {} a {}", "{".repeat(depth), "}".repeat(depth));
    assert_eq!(read(dot(NESTING)).switches.len(), 1);
    assert_says(&refusal("f", dot(NESTING + 1)), "nested more than 64");
    for (start, opening) in
        [("", "<a>"), ("graph [", " a ["), ("{\"a\":", "["), ("topology:\n", "- "), ("graph ", "{")]
    {
        assert_says(&refusal("f", format!("{start}{}", opening.repeat(100_000))), "nested more than 64");
    }
    for (start, opening) in [("topology: ", "["), ("links = ", "["), ("links = []\n", "a.")] {
        assert_says(&refusal("f", format!("{start}{}a = 1", opening.repeat(100_000))), "f:");
    }
}

#[test]
fn small_files_that_multiply_are_refused() {
    let doubling = |level| format!("a{}: &a{0} [*a{level}, *a{level}]\n", level + 1);
    let yaml: String = (0..40).map(doubling).collect();
    assert_says(&refusal("f.yml", format!("a0: &a0 x\n{yaml}")), "the limit");
    assert_says(&refusal("f", "<!DOCTYPE a [<!ENTITY b \"c\">]><graphml/>"), "DOCTYPE");
    let nodes: String = (0..2000).map(|node| format!("n{node} ")).collect();
    assert_says(&refusal("f", format!("graph {{ {{{nodes}}} -- {{{nodes}}} }}")), "the limit");
}

#[test]
fn too_many_values_or_attributes_are_refused() {
    assert_says(&refusal("f", format!("links = [{}]", "1,".repeat(VALUES))), "values, which is the limit");
    assert_says(&refusal("f", format!("{{\"a\": [{}]}}", "0,".repeat(VALUES))), "values, which is the limit");
    let attributes: String = (0..=ATTRIBUTES).map(|number| format!(" a{number}=\"\"")).collect();
    assert_says(&refusal("f", format!("<graphml{attributes}/>")), "attributes here");
    assert_says(&refusal("f", format!("graph {{ node [{attributes}] }}")), "attributes here");
}

#[test]
fn many_nodes_with_one_label_all_get_names() {
    let nodes: String = (0..50_000).map(|id| format!("node [ id {id} label \"x\" ]\n")).collect();
    assert_eq!(read(format!("graph [ {nodes} ]")).switches[49_999].name, "x-50000");
    assert_says(&refusal("f", format!("graph [ {nodes} node [ id -1 ] ]")), "50000 switches");
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn a_damaged_file_gives_a_sound_topology_or_an_error(
        text in prop::sample::select(&formats::ALL[..]),
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..6_usize, "[]\\[{}<>\"'&;:=,#$\\\\/*\n 0-9a.é\u{1b}-]{0,3}"), 1..4),
    ) {
        let mut bytes = text.as_bytes().to_vec();
        for (place, length, inserted) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + length), inserted.bytes());
        }
        match load_bytes("f", &bytes, &Options::default()) {
            Ok(loaded) => {
                assert_sound(&loaded.topology);
                assert!(!loaded.notes.concat().contains(char::is_control));
            }
            Err(error) => assert!(!error.to_string().contains('\x1b')),
        }
    }
}
