use std::collections::BTreeSet;

use dumbnet_ctrl::paths::{Detours, k_shortest, no_tolls, path_graph, verify};
use dumbnet_ctrl::{Cable, View};
use dumbnet_stack::wire::fabric::{Change, End, Host, Path};
use dumbnet_stack::wire::message::PathGraph;
use dumbnet_stack::wire::{Port, SwitchId};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{add_host, view_of};

/// A connected multigraph, and two hosts of one or two ports.
fn fabric() -> impl Strategy<Value = (View, Host, Host)> {
    let picks = |count| prop::collection::vec(0..1000u64, count);
    (picks(0..8), picks(0..16), picks(1..3), picks(1..3)).prop_map(|(tree, extra, from, to)| {
        let count = tree.len() as u64 + 1;
        let tree = tree.iter().zip(1..).map(|(parent, child)| (child, parent % child, 0));
        let mut view =
            view_of(tree.chain(extra.chunks_exact(2).map(|pair| (pair[0] % count, pair[1] % count, 0))));
        let [from, to] = [(1, from), (2, to)].map(|(number, picks)| {
            add_host(&mut view, number, &picks.iter().map(|pick| pick % count).collect::<Vec<_>>(), 0)
        });
        (view, from, to)
    })
}

/// The hop count of every loop-free path, by brute force.
fn all_lengths(view: &View, from: &Host, to: &Host) -> Vec<usize> {
    fn explore(view: &View, to: &Host, trail: &mut Vec<SwitchId>, lengths: &mut Vec<usize>) {
        for cable in view.cables_of(trail[trail.len() - 1]) {
            match cable {
                Cable::Host(host, _) if host == to.identity => lengths.push(trail.len()),
                Cable::Link(link) if !trail.contains(&link.ends[1].switch) => {
                    trail.push(link.ends[1].switch);
                    explore(view, to, trail, lengths);
                    trail.pop();
                }
                _ => {}
            }
        }
    }
    let mut lengths = Vec::new();
    from.attachments.iter().for_each(|cable| explore(view, to, &mut vec![cable.at.switch], &mut lengths));
    lengths.sort_unstable();
    lengths
}

/// Walks the tags through `view`, by none of the code that found them.
fn is_real_and_loop_free(view: &View, from: &Host, to: &Host, path: &Path) -> bool {
    let mut entry = from.attachments.iter().find(|cable| cable.port == path.port).map(|cable| cable.at);
    let mut arrived = false;
    for hop in &path.hops {
        if entry != Some(hop.entry()) {
            return false;
        }
        (entry, arrived) = match view.cable(hop.exit()) {
            Some(Cable::Link(link)) => (Some(link.ends[1]), false),
            cable => (None, matches!(cable, Some(Cable::Host(host, _)) if host == to.identity)),
        };
    }
    arrived && path.hops.iter().map(|hop| hop.switch).collect::<BTreeSet<_>>().len() == path.hops.len()
}

/// What a host would know from this path graph alone.
fn cache_of(graph: &PathGraph) -> View {
    let mut cache = View::default();
    let cables = graph.host.attachments.iter().map(|&cable| Change::HostUp(graph.host.identity, cable));
    for change in graph
        .switches
        .iter()
        .copied()
        .map(Change::Switch)
        .chain(graph.links.iter().copied().map(Change::LinkUp))
        .chain(cables)
    {
        cache.apply(&change);
    }
    cache
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_path_in_a_path_graph_is_real_and_loop_free((view, from, to) in fabric(), span in 1..6u8, slack in 0..4u8, seed: u64) {
        let graph = path_graph(&view, &from.attachments, to.clone(), Detours { span, slack }, no_tolls, seed).unwrap();
        let lengths = all_lengths(&view, &from, &to);
        prop_assert_eq!(graph.primary.hops.len(), lengths[0]);
        prop_assert_eq!(graph.backup.is_some(), lengths.len() > 1);
        let cache = cache_of(&graph);
        let within = k_shortest(&cache, &from.attachments, &to.attachments, 64, no_tolls, seed);
        for path in within.iter().chain([&graph.primary]).chain(&graph.backup) {
            prop_assert!(is_real_and_loop_free(&view, &from, &to, path) && is_real_and_loop_free(&cache, &from, &to, path));
            let tags: Vec<Port> = path.tags().collect();
            prop_assert_eq!(&verify(&view, &from.attachments, path.port, &tags, to.identity.mac, |_| None).unwrap(), path);
        }
    }

    #[test]
    fn the_k_shortest_paths_are_those_that_brute_force_finds((view, from, to) in fabric(), seed: u64) {
        let paths = k_shortest(&view, &from.attachments, &to.attachments, 8, no_tolls, seed);
        let lengths: Vec<usize> = paths.iter().map(|path| path.hops.len()).collect();
        prop_assert_eq!(lengths, all_lengths(&view, &from, &to).into_iter().take(8).collect::<Vec<_>>());
        prop_assert_eq!(paths.iter().map(Path::digest).collect::<BTreeSet<_>>().len(), paths.len());
    }

    #[test]
    fn the_changes_between_two_views_turn_one_into_the_other((mut view, ..) in fabric(), (goal, ..) in fabric()) {
        view.changes_to(&goal).iter().for_each(|change| drop(view.apply(change)));
        prop_assert_eq!(view.links().collect::<BTreeSet<_>>(), goal.links().collect::<BTreeSet<_>>());
        prop_assert_eq!(view.hosts(), goal.hosts());
    }
}

/// A ladder: the rail 0 to 5 and the rail 10 to 15, with a rung at each step.
fn ladder(detours: Detours, seed: u64) -> PathGraph {
    let rails = (0..5).flat_map(|step| [(step, step + 1, 0), (step + 10, step + 11, 0)]);
    let far_loop = [(12, 20, 0), (20, 13, 0)];
    let mut view = view_of(rails.chain((0..6).map(|step| (step, step + 10, 0))).chain(far_loop));
    let (from, to) = (add_host(&mut view, 1, &[0], 0), add_host(&mut view, 2, &[5], 0));
    path_graph(&view, &from.attachments, to, detours, no_tolls, seed).unwrap()
}

#[test]
fn the_backup_shares_no_link_with_the_primary_and_epsilon_widens_the_graph() {
    let graph = ladder(Detours { span: 1, slack: 2 }, 0);
    let links = |path: &Path| path.hops.iter().skip(1).map(|hop| hop.entry()).collect::<BTreeSet<End>>();
    assert!(links(&graph.primary).is_disjoint(&links(graph.backup.as_ref().unwrap())));
    assert_eq!(graph.switches.len(), 12);
    // Through switch 20, the hop from 2 to 3 takes four.
    assert_eq!(ladder(Detours { span: 1, slack: 3 }, 0).switches.len(), 13);
}

#[test]
fn ties_between_primary_paths_are_random_and_a_few_paths_cover_every_uplink() {
    // Leaves 0 and 1, each below four middle switches, each pair of those below four top ones.
    let middles = (0..4).flat_map(|plane| [(0, 10 + plane, 0), (1, 20 + plane, 0)]);
    let tops = (0..16).flat_map(|top| [(10 + top / 4, 30 + top, 0), (20 + top / 4, 30 + top, 0)]);
    let mut view = view_of(middles.chain(tops));
    let (from, to) = (add_host(&mut view, 1, &[0], 0), add_host(&mut view, 2, &[1], 0));
    let primary = |seed| {
        path_graph(&view, &from.attachments, to.clone(), Detours { span: 2, slack: 0 }, no_tolls, seed)
            .unwrap()
            .primary
    };
    assert_eq!((0..200).map(|seed| primary(seed).digest()).collect::<BTreeSet<_>>().len(), 16);

    let mut uplinks: Vec<u8> = k_shortest(&view, &from.attachments, &to.attachments, 8, no_tolls, 3)
        .iter()
        .map(|path| path.hops[0].egress.get())
        .collect();
    uplinks.sort_unstable();
    assert_eq!(uplinks, [1, 1, 2, 2, 3, 3, 4, 4]);
}
