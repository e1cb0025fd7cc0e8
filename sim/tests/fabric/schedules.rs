//! Seeded fault schedules. `DUMBNET_SCHEDULES=10000` runs that many.

use dumbnet_sim::{Options, run};

use crate::support::{options, ring, toml, topology_with};

/// Rare cases: a replica answers with a link that the log never had (two), a flow has only a dead and
/// a once silent route (two), and one cable of a bundle works one way.
const RARE: [u64; 5] = [2557, 3617, 4293, 4725, 4927];

fn fabrics() -> Vec<String> {
    let two_ports = [
        "s1 s2", "s1 s2", "s2 s3", "s3 s1", "s3 s3", "h1 s1", "h1 s2", "h2 s2", "h2 s3", "h3 s3", "h4 s1",
        "h4 s1",
    ];
    let generators = ["leafspine,2,4,2", "fattree,4", "torus,3,4", "jellyfish,12,3", "testbed"];
    let written = [ring(8, 1), ring(12, 4), toml(&two_ports.map(String::from))];
    generators.map(String::from).into_iter().chain(written).collect()
}

#[test]
fn no_schedule_breaks_a_promise() {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (first, count): (u64, u64) = (number("DUMBNET_FIRST_SCHEDULE", 0), number("DUMBNET_SCHEDULES", 400));
    let fabrics = fabrics();
    let mut failures = Vec::new();
    for seed in (first..first + count).chain(RARE.into_iter().filter(|_| count > 1)) {
        // The lists have coprime lengths, so that seeds go through every combination.
        let pick = |len: usize| seed as usize % len;
        let controllers = [1, 3, 2][pick(3)];
        let discovery = ["fast", "fast", "paper", "fast", "blueprint"][pick(5)];
        let te = ["flowlet", "single", "flow", "weighted", "oblivious", "adaptive", "spray"][pick(7)];
        let encoding = ["tags", "mpls", "keyflow", "keyset", "rdn"][pick(25) / 5];
        let topology = topology_with(&fabrics[pick(fabrics.len())], controllers, seed);
        let settings = format!("discovery={discovery} te={te} encoding={encoding}");
        let report = run(&topology, &Options { faults: 1 + pick(11), ..options(&topology, &settings, seed) });
        if let Some(violation) = report.details.first() {
            let timeline = if count == 1 { report.timeline.join("\n") } else { String::new() };
            failures.push(format!(
                "seed {seed} ({settings}, {controllers} controllers): {violation} of {}\n{timeline}",
                report.violations
            ));
        }
    }
    assert!(failures.is_empty(), "{} schedules failed:\n{}", failures.len(), failures.concat());
}
