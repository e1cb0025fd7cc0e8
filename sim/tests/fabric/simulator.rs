//! The simulator itself: it repeats, and its checks can fail.

use dumbnet_sim::{Fabric, Fault, Options, Violation, run, run_on};
use dumbnet_stack::wire::Header;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::support::{Lab, cabled, ms, options, topology_with};

#[test]
fn a_seed_fixes_every_event() {
    let topology = topology_with("fattree,4", 3, 0);
    let digest = |seed| run(&topology, &Options { faults: 5, ..options(&topology, "", seed) }).digest;
    assert_eq!(digest(7), digest(7));
    assert_ne!(digest(7), digest(8));
}

fn violations(settings: &str, plant: impl FnOnce(&mut Fabric)) -> Vec<Violation> {
    let mut lab = Lab::start("leafspine,2,3,2", settings);
    plant(&mut lab.fabric);
    run_on(&mut lab.fabric, &Options { faults: 1, ..options(&lab.topology, settings, 1) }).details
}

#[test]
fn the_checker_catches_a_controller_that_does_not_monitor() {
    let blackhole = |fabric: &mut Fabric| fabric.apply(Fault::Blackhole(4, [true; 2]));
    assert_eq!(violations("", blackhole), []);
    assert!(
        violations("monitor-budget=0", blackhole)
            .iter()
            .any(|found| matches!(found, Violation::WrongView(_)))
    );
}

#[test]
fn the_checker_catches_a_protocol_that_sends_packets_to_the_wrong_host() {
    // Each query for 10.0.0.3 asks for 10.0.0.4, and each answer hides that.
    let found = violations("", |fabric| {
        fabric.set_tamper(|frame| {
            let is_lookup = frame.windows(5).any(|at| at[..2] == [0xFF, 0xD1] && matches!(at[4], 6 | 7));
            let is_query = frame.windows(5).any(|at| at[..2] == [0xFF, 0xD1] && at[4] == 6);
            let (from, to) = if is_query { (3, 4) } else { (4, 3) };
            while let Some(at) = frame.windows(4).position(|ip| is_lookup && ip == [10, 0, 0, from]) {
                frame[at + 3] = to;
            }
            true
        });
    });
    assert!(found.iter().any(|found| matches!(found, Violation::Misdelivered(_))), "{found:?}");
    assert!(found.iter().any(|found| matches!(found, Violation::Unreachable(_))));
}

#[test]
fn the_checker_catches_a_storm() {
    // With no budget to speak of, the monitor crosses these 480 cables both ways twenty times a second.
    let bundles = ["s1 s2", "s2 s3", "s3 s4", "s4 s1"].map(|link| [link; 120].join(", ")).join(", ");
    let topology = topology_with(&cabled(&format!("h1 s1, h2 s3, {bundles}")), 1, 0);
    let storms = |settings| {
        let report = run(&topology, &Options { faults: 1, ..options(&topology, settings, 1) });
        report.details.iter().any(|found| matches!(found, Violation::Storm(_)))
    };
    assert_eq!([storms(""), storms("monitor-budget=1000000")], [false, true]);
}

#[test]
fn no_corrupt_frame_makes_a_node_panic() {
    let settings =
        ["te=spray elephants=trigger elephant-bytes=3000", "te=adaptive discovery=paper", "te=oblivious"];
    for seed in 0..std::env::var("DUMBNET_CORRUPTIONS").map_or(12, |count| count.parse().unwrap()) {
        let mut lab = Lab::of(topology_with("leafspine,2,3,2", 3, 0), settings[seed as usize % 3], seed);
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        lab.fabric.set_tamper(move |frame| {
            let payload =
                frame.windows(2).position(|at| at == [0xFF, 0xD1]).map_or(Header::MIN_LEN, |at| at + 4);
            if rng.random_ratio(1, 12) && payload < frame.len() {
                let from = if rng.random() { 0 } else { payload };
                let at = rng.random_range(from..frame.len());
                match rng.random_range(0..8) {
                    0 => frame.truncate(at),
                    1..4 => frame[at] ^= 1 << rng.random_range(0..8),
                    4 => frame[at] = rng.random_range(0..4),
                    _ => frame[at] = rng.random(),
                }
            }
            frame.len() >= Header::MAX_LEN
        });
        for turn in 0..10 {
            let cable = (seed as usize + turn / 2) % lab.topology.links.len();
            lab.fabric.apply(if turn % 2 == 0 { Fault::Cut(cable) } else { Fault::Mend(cable) });
            lab.stream(&[("h4", "h6", 1), ("h5", "h1", 2), ("h2", "h3", 3)], ms(2), ms(300));
        }
        let dropped: u64 = lab.fabric.agents().flat_map(|(_, agent)| agent.counters().drops.values()).sum();
        assert!(dropped > 100);
    }
}
