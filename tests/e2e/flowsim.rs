//! The flow-level simulator, against rates that were worked out on paper.

use serde_json::Value;

use crate::harness::{Sandbox, column};

/// Two hosts of 10 Gbit/s, joined over two spines of these rates.
fn two_spines(first: u32, second: u32) -> Sandbox {
    let cables = [("h1", "a", 10_000), ("h2", "b", 10_000)].into_iter().chain([
        ("a", "x", first),
        ("b", "x", first),
        ("a", "y", second),
        ("b", "y", second),
    ]);
    let links: String = cables.map(|(a, b, bw)| format!("{{ a = '{a}', b = '{b}', bw = {bw} }},")).collect();
    let sandbox = Sandbox::new();
    let nodes = "switches = { a = {}, b = {}, x = {}, y = {} }\nhosts = { h1 = {}, h2 = {} }";
    sandbox.write("t.toml", format!("links = [{links}]\n{nodes}"));
    sandbox
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The listed flows' rates, in whole Mbit/s.
fn rates(report: &Value) -> Vec<f64> {
    column(&report["listed"], "bits_per_second").iter().map(|rate| (number(rate) / 1e6).round()).collect()
}

#[test]
fn flows_get_their_max_min_fair_rates() {
    // Three flows share h3's cable. The one to h2 gets what the first of them leaves of h1's.
    let flows = "--flow h1,h3 --flow h2,h3 --flow h4,h3 --flow h1,h2 --flow h3,h1";
    assert_eq!(
        rates(&Sandbox::new().json(&format!("flowsim linear,4 --link bw=30 {flows}"))),
        [10.0, 10.0, 10.0, 20.0, 30.0]
    );
}

#[test]
fn flows_end_when_their_bytes_have_gone() {
    // Flows of 60 Mbit. Two from h1 and one from h2 fill h3's cable, at 20 Mbit/s each, for 3 s. That leaves 40
    // of h2's cable for its flow to h1, which ends after 1.5 s.
    let flows = "--flow h1,h3 --flow h1,h3 --flow h2,h3 --flow h2,h1";
    let report = Sandbox::new().json(&format!("flowsim single,3 --link bw=60 --size 7.5MB {flows}"));
    assert_eq!(rates(&report), [20.0, 20.0, 20.0, 40.0]);
    let times = ["min", "max"].map(|key| (number(&report["completion_seconds"][key]) * 1e3).round());
    assert_eq!(times, [1500.0, 3000.0]);
}

#[test]
fn each_policy_routes_as_the_agent_does() {
    let sandbox = two_spines(1000, 100);
    let run = |te: &str, flows| {
        sandbox.json(&format!("flowsim t.toml --te {te} {}", "--flow h1,h2 ".repeat(flows)))
    };
    let total = |report: &Value| (number(&report["bits_per_second"]) / 1e7).round() * 10.0;
    assert!([100.0, 1000.0].contains(&total(&run("single", 11))));
    assert_eq!(total(&run("flow", 11)), 1100.0);
    assert_eq!(rates(&run("weighted", 11)), [100.0; 11]);
    assert_eq!(rates(&run("oblivious", 11)), [100.0; 11]);
    assert!((1070.0..=1100.0).contains(&total(&run("spray", 1))));
}

#[test]
fn flows_that_collide_are_parted_by_what_can_move_them() {
    let sandbox = two_spines(100, 100);
    let run = |options: &str, seed| {
        sandbox.json(&format!("flowsim t.toml --flow h1,h2 --flow h1,h2 -t 5 --seed {seed} {options}"))
    };
    let seed = (0..20).find(|&seed| rates(&run("--te flow", seed)) == [50.0; 2]).unwrap();
    let detectors = ["trigger", "sample", "counter"].map(|it| format!("--te flow --set elephants={it}"));
    for options in detectors.iter().map(String::as_str).chain(["--te adaptive"]) {
        let report = run(options, seed);
        assert!(rates(&report).iter().all(|&rate| rate > 85.0), "{options}: {report}");
        assert_eq!(report["control"]["most_flows"], if options.contains("elephants") { 2 } else { 0 });
    }
}

#[test]
fn a_shuffle_sends_once_between_each_two_hosts() {
    let report = Sandbox::new().json("flowsim single,12 --link bw=80 --workload shuffle --size 1MB");
    assert_eq!(report["finished"], 132);
    assert!((1.1..1.6).contains(&number(&report["seconds"])), "{report}");
}

#[test]
fn arrivals_offer_their_load_and_a_seed_fixes_them() {
    let sandbox = Sandbox::new();
    let run = |seed| {
        sandbox.json(&format!(
            "flowsim fattree,4 --workload arrivals --load 10 --mean-size 200kB -t 10 --seed {seed}"
        ))
    };
    let report = run(1);
    assert!((0.08..0.12).contains(&number(&report["utilisation"])), "{report}");
    assert!(
        number(&report["completion_seconds"]["p99"])
            > 100.0 * number(&report["completion_seconds"]["median"])
    );
    assert_eq!(run(1), report);
    assert_ne!(run(2), report);
}

#[test]
fn ten_thousand_hosts_are_simulated() {
    let report = Sandbox::new().json("flowsim leafspine,8,100,100 --te spray --time 0.05");
    assert_eq!((&report["hosts"], &report["flows"]), (&10_000.into(), &10_000.into()));
    // Each leaf has 8 uplinks for 100 hosts, and one flow in a hundred stays on its leaf.
    assert!((0.08..0.1).contains(&number(&report["utilisation"])), "{report}");
}

#[test]
fn traffic_keeps_within_parts_and_bad_traffic_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("t.txt", "h1 s1\nh2 s1\nh3 s2\nh4 s2\n");
    assert_eq!(sandbox.json("flowsim t.txt --workload shuffle")["finished"], 4);
    assert!(sandbox.expect(1, "flowsim t.txt --flow h1,h3").1.contains("1 flow had no path"));
    for (words, advice) in [
        ("--workload shufle", "shuffle"),
        ("--flow h1,h1", "two different hosts"),
        ("--flow h1,s1", "s1"),
        ("--size 0", "1kB"),
        ("single,1", "no flow started"),
        ("--load 50", "arrivals"),
        ("--workload arrivals --size 1MB", "--mean-size"),
        ("--sflow 127.0.0.1", "real lab"),
    ] {
        assert!(sandbox.refuses(&format!("flowsim {words}")).contains(advice), "{words}");
    }
}
