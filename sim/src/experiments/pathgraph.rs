//! The size of a path graph (DumbNet Figure 12).

use dumbnet_ctrl::paths::{Detours, no_tolls, path_graph};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::Kind::Computed;
use super::{Axis, Error, Outcome, Result, Setup, generate, mean};
use crate::atlas::Atlas;

const SIDE: usize = 10;
const LENGTHS: [usize; 4] = [2, 5, 10, 15];
const SLACKS: [u8; 5] = [0, 1, 2, 3, 4];

/// Draws pairs of hosts at each distance in a cube, and makes their path graphs with s = 2.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    let topology = generate(&format!("cube,{SIDE},{SIDE},{SIDE}"), None)?;
    let (pairs, seed) = (setup.size.pick(10, 200), setup.seed);
    let sizes = setup.each("lengths of path", &LENGTHS, |&length| {
        let (atlas, mut rng) = (Atlas::new(&topology), Pcg64Mcg::seed_from_u64(seed));
        let drawn = std::iter::repeat_with(|| [(); 2].map(|()| rng.random_range(0..atlas.hosts.len())));
        let pairs: Vec<_> = drawn.filter(|&pair| distance(pair) == length).take(pairs).zip(0..).collect();
        let sizes = |slack| {
            let size = |&([from, to], ties): &([usize; 2], u64)| {
                let (from, to) = (&atlas.hosts[from].attachments, atlas.hosts[to].clone());
                let graph =
                    path_graph(&atlas.view, from, to, Detours { span: 2, slack }, no_tolls, seed ^ ties)?;
                Some(graph.switches.len() as f64)
            };
            pairs.iter().map(size).collect::<Option<Vec<_>>>().map(mean)
        };
        SLACKS
            .map(sizes)
            .into_iter()
            .collect::<Option<Vec<f64>>>()
            .ok_or(Error::Never("each pair had a path"))
    })?;

    let mut outcome = Outcome::default();
    let axes = [Axis::linear("ε, hops that a detour may add"), Axis::linear("switches in the path graph")];
    let plot = outcome.plot(Computed, "size", "Path graphs in a cube of 1,000 switches, with s = 2", axes);
    for (length, sizes) in LENGTHS.iter().zip(&sizes) {
        plot.ours(
            format!("path of {length} links"),
            SLACKS.map(f64::from).into_iter().zip(sizes.iter().copied()),
        );
    }
    for (length, sizes) in LENGTHS.iter().zip(&sizes) {
        for slack in [0, 2, 4] {
            let row = outcome.row(
                Computed,
                format!("path of {length} links, ε = {slack}"),
                sizes[slack],
                "switches",
            );
            if (*length, slack) == (15, 4) {
                row.note("The paper prints no values; its axis ends at 150. Ours include the backup path's switches.");
            } else if (*length, slack) == (2, 2) {
                row.note("Paths between two switches of a cube differ in length by even numbers, so an odd ε adds none.");
            }
        }
    }
    Ok(outcome)
}

/// The links between the switches of two hosts.
fn distance([a, b]: [usize; 2]) -> usize {
    [1, SIDE, SIDE * SIDE].map(|stride| (a / stride % SIDE).abs_diff(b / stride % SIDE)).iter().sum()
}
