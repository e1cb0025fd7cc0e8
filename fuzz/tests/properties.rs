//! The fuzz targets as quick tests: their seeds, seeded mutations of those, and every past finding.

use std::panic::catch_unwind;
use std::thread;

use dumbnet_fuzz::{ALL, LESSON, MAX_INPUT_LEN, Target, files_in, mutations};

fn passes(target: &Target, input: &[u8]) -> bool {
    catch_unwind(|| target.run(input)).is_ok()
}

fn first_failure(target: &Target) -> Option<Vec<u8>> {
    let seeds = (target.seeds)();
    assert!(!seeds.is_empty() && seeds.iter().all(|seed| seed.len() <= MAX_INPUT_LEN), "{}", target.name);
    assert!(seeds.iter().all(|seed| passes(target, seed)), "a seed of {} fails", target.name);
    let times = std::env::var("DUMBNET_MUTATIONS").map_or(1, |times| times.parse().expect("a whole number"));
    mutations(&seeds).take(target.quick_runs * times).find(|input| !passes(target, input))
}

#[test]
fn no_mutation_of_a_seed_breaks_a_property() {
    thread::scope(|scope| {
        for target in ALL {
            scope.spawn(move || {
                let Some(input) = first_failure(target) else { return };
                let file = format!("{}/{}", env!("CARGO_TARGET_TMPDIR"), target.name);
                std::fs::write(&file, input).unwrap();
                panic!("replay it with: cargo run -p dumbnet-fuzz --example rerun {} {file}", target.name);
            });
        }
    });
}

#[test]
fn no_finding_comes_back() {
    let mut back = Vec::new();
    for target in ALL {
        let findings = files_in(format!("fuzz/findings/{}", target.name));
        back.extend(findings.into_iter().filter(|(_, input)| !passes(target, input)).map(|(name, _)| name));
    }
    assert_eq!(back, [""; 0]);
}

#[test]
fn the_lessons_bug_is_found() {
    let input = first_failure(&LESSON).expect("the planted bug is gone");
    assert_eq!((input.len(), input.last()), (19, Some(&0)));
}

#[test]
fn every_target_has_its_program() {
    let mut names: Vec<_> = ALL.iter().chain([&LESSON]).map(|target| format!("{}.rs", target.name)).collect();
    names.sort();
    assert_eq!(Vec::from_iter(files_in("fuzz/fuzz_targets").into_iter().map(|(name, _)| name)), names);
}
