//! Real files of other projects, from the folder that `DUMBNET_TOPOLOGY_CORPUS` names.

use std::collections::HashMap;
use std::path::PathBuf;

use dumbnet_topologies::{Node, load_bytes};
use petgraph::unionfind::UnionFind;

use super::*;

/// Nodes, cables, self-loops, connected components and the largest degree.
fn measure(topology: &Topology) -> [usize; 5] {
    let index: HashMap<Node, usize> = topology.nodes().zip(0..).collect();
    let mut degrees = vec![0; index.len()];
    let mut sets = UnionFind::new(index.len());
    let mut components = index.len();
    for link in &topology.links {
        let (a, b) = (index[&link.a.node], index[&link.b.node]);
        degrees[a] += 1;
        degrees[b] += 1;
        components -= usize::from(sets.union(a, b));
    }
    let loops = topology.links.iter().filter(|link| link.a.node == link.b.node).count();
    [index.len(), topology.links.len(), loops, components, degrees.into_iter().max().unwrap()]
}

#[test]
fn every_file_of_the_corpus_gives_its_expected_row() {
    let Some(folder) = std::env::var_os("DUMBNET_TOPOLOGY_CORPUS") else { return };
    // A relative path is from the workspace's root, where the tests are started.
    let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("..").join(folder);
    let table = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    assert!(table.lines().count() > 1);
    for row in table.lines().skip(1) {
        let columns: Vec<_> = row.split('\t').collect();
        let expected: Vec<usize> = columns[1..6].iter().map(|number| number.parse().unwrap()).collect();
        let bytes = std::fs::read(folder.join(columns[0])).unwrap();
        let topology = load_bytes(columns[0], &bytes, &no_added_hosts()).unwrap().topology;
        assert_eq!(measure(&topology)[..], expected, "{}", columns[0]);
        assert_eq!(read(&bytes), topology, "{} without its extension", columns[0]);
        let with_hosts = load_bytes(columns[0], &bytes, &Options::default()).unwrap().topology;
        assert_sound(&with_hosts);
        writers::assert_survives_writing(&with_hosts);
    }
}
