//! `reproduce`: a small size of each experiment, and what it leaves on disk.
//!
//! Simulated and computed figures are held to the papers' claims. Live times and rates depend on the
//! machine's load, so only what no load can change is asserted of them.

use std::ops::RangeBounds;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::{Sandbox, column, eventually, signal};

/// The rows of one experiment.
struct Rows(Vec<Value>);

impl Rows {
    /// Runs it, and checks its files against what it printed.
    fn of(name: &str) -> Rows {
        let sandbox = Sandbox::new();
        let rows = sandbox.json(&format!("reproduce {name} --quick --out results"))["rows"].clone();
        let record: Value = serde_json::from_str(&sandbox.read(&format!("results/{name}.json"))).unwrap();
        assert_eq!(column(&record["rows"], "ours"), column(&rows, "ours"));
        let page = sandbox.read(&format!("results/{name}.html"));
        assert_eq!(page.matches("<tr><td>").count(), rows.as_array().unwrap().len());
        assert!(sandbox.read("results/index.html").contains(&format!("{name}.html")));
        assert_ne!(record["plots"], Value::Array(Vec::new()));
        for plot in record["plots"].as_array().unwrap() {
            let svg = sandbox.read(&format!("results/{name}-{}.svg", plot["name"].as_str().unwrap()));
            for axis in ["x", "y"] {
                assert!(
                    svg.contains(&plot[axis]["label"].as_str().unwrap().replace('\'', "&apos;")),
                    "{plot}"
                );
            }
            assert!(page.contains(&svg));
            assert!(column(&plot["series"], "points").iter().all(|points| points[0].is_array()), "{plot}");
        }
        Rows(rows.as_array().unwrap().clone())
    }

    /// The rows whose names hold each of the parts of `pattern` between `*`s. There is at least one.
    #[track_caller]
    fn named(&self, pattern: &str) -> Vec<&Value> {
        let fits = |row: &&Value| pattern.split('*').all(|part| row["name"].as_str().unwrap().contains(part));
        let rows: Vec<_> = self.0.iter().filter(fits).collect();
        assert!(!rows.is_empty(), "no row is named {pattern}");
        rows
    }

    #[track_caller]
    fn ours(&self, pattern: &str) -> f64 {
        self.named(pattern)[0]["ours"].as_f64().unwrap()
    }

    #[track_caller]
    fn within(&self, pattern: &str, range: impl RangeBounds<f64>) {
        for row in self.named(pattern) {
            assert!(range.contains(&row["ours"].as_f64().unwrap()), "{row}");
        }
    }

    #[track_caller]
    fn rise(&self, patterns: &[&str]) {
        let values: Vec<f64> = patterns.iter().map(|pattern| self.ours(pattern)).collect();
        assert!(values.is_sorted_by(|a, b| a < b), "{patterns:?}: {values:?}");
    }
}

#[test]
fn discovery_keeps_within_sourceys_bounds() {
    let rows = Rows::of("discovery");
    rows.within("paper*probes for each switch", 128.0..=512.0);
    rows.within("fast*probes for each switch", 16.0..=64.0);
    rows.within("probes for each cable", 1.0..=2.0);
    rows.within("power of the switches", 0.9..1.1);
    rows.within("paper: power of the ports", 1.8..2.3);
    rows.within("fast: power of the ports", 0.8..1.3);
    assert_eq!(rows.named("the testbed").len(), 3);
    rows.within("the testbed", 0.001..);
}

#[test]
fn a_first_packet_pays_for_two_queries() {
    let rows = Rows::of("latency");
    rows.within("first round trip over a later one", 2.5..=3.0);
    rows.within("lost, of 2808", ..2808.0);
    rows.within("round trip", 0.001..);
}

#[test]
fn tags_cost_little_and_both_uplinks_fill() {
    let rows = Rows::of("throughput");
    rows.within("tags: a full cable's payload", 99.7..99.8);
    rows.within("two uplinks of 10 Gbit/s", 19.9..=20.001);
    rows.within("two uplinks of 100 Mbit/s", 1e-3..);
    rows.within("one host's TCP", 1e-4..);
    assert_eq!(rows.named("Table 2").len(), 4);
}

#[test]
fn the_nearer_to_a_cut_recovery_is_the_less_it_loses() {
    let rows = Rows::of("failure");
    rows.rise(&["RDN*10 µs", "stage 1*10 µs", "controller only*10 µs"]);
    rows.rise(&["testbed: last host told", "testbed: last host patched"]);
    rows.within("median host", 0.001..);
}

#[test]
fn a_path_graph_grows_with_its_length_and_its_slack_and_a_whole_view_is_small() {
    let rows = Rows::of("pathgraph");
    rows.rise(&[
        "of 2 links, ε = 0",
        "of 2 links, ε = 2",
        "of 2 links, ε = 4",
        "of 5 links, ε = 4",
        "of 15 links, ε = 4",
    ]);
    rows.within("of 2 links, ε = 0", 4.0..=6.0);
    rows.within("100,000 hosts", 1.0..10.0);
}

#[test]
fn flowlets_finish_each_job_sooner_than_a_single_path() {
    let rows = Rows::of("shuffle");
    rows.within("single path over flowlets", 1.01..2.0);
    rows.within("all together", 1e-3..);
}

#[test]
fn a_wider_search_names_a_blackhole_sooner() {
    let rows = Rows::of("monitor");
    rows.rise(&["1000 µs, 64-ary", "1000 µs, 8-ary", "1000 µs, binary"]);
    rows.within("20 links of 1000 µs, 64-ary", 40.0..3.0 * 240.0);
    rows.within("between processes", 25.0..);
}

#[test]
fn scheduling_elephants_gains_what_scheduling_all_flows_does_for_less() {
    let rows = Rows::of("devoflow");
    let throughput = |scheme| rows.ours(&format!("fat tree, permutation, {scheme}: throughput"));
    for detector in ["triggers", "sampling", "counters"] {
        assert!(throughput(detector) > 1.05 * throughput("even hashing").max(throughput("weighted")));
        assert!(throughput(detector) > 0.95 * throughput("every flow"));
        for cost in ["control messages", "controller state"] {
            let of = |scheme| rows.ours(&format!("{scheme}: {cost}"));
            assert!(of(detector) > 0.0 && 3.0 * of(detector) < of("every flow"), "{detector}: {cost}");
        }
    }
    rows.rise(&["uneven spines, shuffle, even hashing", "uneven spines, shuffle, weighted"]);
    rows.within("weighted: control messages", ..=0.0);
    rows.within("flows on the faster", 90.0..92.0);
    rows.within("16 flows at once", 80.0..=100.0);
}

#[test]
#[ignore = "needs an idle machine"]
fn the_flow_level_simulator_agrees_with_live_labs() {
    Rows::of("flowsim").within("of the simulated rate", 90.0..110.0);
}

#[test]
fn the_flow_level_simulators_cases_are_max_min_fair_and_run_live() {
    let rows = Rows::of("flowsim");
    // On a busy machine one flow may starve, and leave its share to another.
    rows.within("of the simulated rate", 1e-3..130.0);
    for row in rows.0.iter().filter(|row| row["kind"] == "simulated") {
        assert!((row["ours"].as_f64().unwrap() - row["paper"].as_f64().unwrap()).abs() < 1e-6, "{row}");
    }
}

#[test]
fn keysets_labels_are_shorter_and_more_so_by_topology() {
    let rows = Rows::of("keyset");
    rows.within("random*shorter", 10.0..30.0);
    rows.within("by topology*shorter", 25.0..50.0);
}

#[test]
fn rdns_table_is_the_papers_but_for_one_cell() {
    let rows = Rows::of("rdn");
    assert_eq!(rows.0.len(), 28);
    let differing: Vec<_> = rows.0.iter().filter(|row| row["ours"] != row["paper"]).collect();
    assert_eq!(differing, rows.named("16 spines of 24 ports: emergency"));
}

#[test]
fn without_live_parts_a_seed_fixes_every_byte() {
    let sandbox = Sandbox::new();
    let page = |seed| {
        sandbox.ok(&format!("reproduce shuffle --quick --no-live --seed {seed}"));
        sandbox.read("reproduced/shuffle.html").replace(&format!("--seed {seed}"), "")
    };
    assert_eq!(page(1), page(1));
    assert_ne!(page(1), page(2));
}

#[test]
fn a_wrong_name_or_folder_is_refused_before_any_work() {
    let sandbox = Sandbox::new();
    let complaint = sandbox.refuses("reproduce rdn keysat");
    for name in column(&sandbox.json("reproduce list")["experiments"], "name") {
        assert!(complaint.contains(name.as_str().unwrap()), "{complaint}");
    }
    assert!(sandbox.refuses("reproduce").contains("discovery"));
    assert!(!sandbox.path("reproduced").exists());
    sandbox.write("file", "mine");
    assert!(sandbox.refuses("reproduce rdn --out file").contains("--out"));
    assert_eq!(sandbox.read("file"), "mine");
}

#[test]
fn an_interrupted_run_leaves_earlier_results_whole_and_no_lab() {
    let sandbox = Sandbox::new();
    sandbox.ok("reproduce latency rdn --quick --no-live");
    let files = || {
        let entries =
            std::fs::read_dir(sandbox.path("reproduced")).unwrap().map(|entry| entry.unwrap().path());
        entries.map(|path| (std::fs::read(&path).unwrap(), path)).collect::<std::collections::BTreeSet<_>>()
    };
    let before = files();
    for ending in [Signal::SIGINT, Signal::SIGKILL] {
        let mut run = sandbox.spawn("run", "reproduce latency");
        eventually("its lab is up", || sandbox.read("run.err").contains("is up"));
        signal(run.id(), ending);
        assert_eq!(run.finish(), (ending == Signal::SIGINT).then_some(130));
        eventually("the lab has ended", || sandbox.processes().is_empty());
        assert!(files() == before);
    }
}
