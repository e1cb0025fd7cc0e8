//! A lab starts, its controllers discover it, and traffic crosses it.

use serde_json::{Value, json};

use crate::harness::{Lab, Sandbox, cables, column, has_tap, in_checkout, is_installed, require};

/// Starts a topology, and checks that all of it is found and that no echo is lost. Also gives `pingall`'s counts.
fn works(topology: &str, options: &str) -> (Lab, Value) {
    let lab = Lab::start(&format!("{topology} {options}"));
    let (file, found) = (lab.json(&format!("topo show {topology}")), lab.json("discovered"));
    assert_eq!(cables(&found), cables(&file), "{topology} {options}");
    for nodes in ["switches", "hosts"] {
        assert_eq!(column(&found[nodes], "name").len(), column(&file[nodes], "name").len());
    }
    let sweep = lab.json("pingall");
    assert_eq!(sweep["sent"], sweep["received"]);
    (lab, sweep)
}

#[test]
fn the_testbed_runs_for_a_user_without_root() {
    let out = Sandbox::without_root()
        .ok("run -c 'pingall --json' -c 'iperf h1 h27 --time 0.3 --json' -c 'status --json'");
    let values: Vec<Value> = out.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!([&values[0]["sent"], &values[0]["received"]], [27 * 26; 2]);
    assert!(values[1]["bits_per_second"].as_f64().unwrap() > 0.0);
    let mut pids: Vec<i64> =
        column(&values[2]["nodes"], "pid").iter().map(|pid| pid.as_i64().unwrap()).collect();
    pids.sort_unstable();
    pids.dedup();
    assert_eq!(pids.len(), 7 + 27);
    assert_eq!(values[2]["leader"], "h1");
}

#[test]
fn each_method_of_discovery_finds_the_fabric_within_its_bound() {
    let (switches, ports, links) = (20, 4, 48);
    for (method, bound) in
        [("fast", 4 * switches * ports), ("paper", 2 * switches * ports * ports), ("blueprint", 2 * links)]
    {
        let probes = works("fattree,4", &format!("--discovery {method}")).0.json("discovered")["probes"]
            .as_u64()
            .unwrap();
        assert!((1..=bound).contains(&probes), "{method} took {probes} probes");
    }
}

#[test]
fn loops_and_long_chains_work() {
    works("torus,3,3", "");
    works("linear,61", "");
}

#[test]
fn every_sample_topology_starts() {
    let files = std::fs::read_dir(in_checkout("topologies")).unwrap().map(|entry| entry.unwrap().path());
    let samples: Vec<_> = files
        .filter(|path| path.extension().is_some_and(|end| end == "toml") && !path.ends_with("Cargo.toml"))
        .collect();
    assert!(!samples.is_empty());
    for sample in samples {
        let (sandbox, text) = (Sandbox::new(), std::fs::read_to_string(&sample).unwrap());
        // A gateware switch takes a minute to build, and has tests of its own.
        if !text.contains("\"gateware\"") && (has_tap() || !text.contains("\"tap\"")) {
            sandbox.ok(&format!("run '{}' -c pingall", sample.display()));
        }
    }
}

#[test]
fn real_networks_are_discovered_cable_for_cable_and_lose_nothing() {
    // Other people's files are no part of this project, so their absence is no skip.
    let Some(corpus) = std::env::var_os("DUMBNET_TOPOLOGY_CORPUS") else { return };
    let corpus = in_checkout("").join(corpus);
    for (name, pairs) in [("Geant2012", 40 * 39), ("Interoute", 110 * 109), ("Ntt", 32 * 31)] {
        let (_, sweep) = works(&format!("'{}/graphml/{name}.graphml'", corpus.display()), "");
        assert_eq!(sweep["received"], pairs);
    }
}

#[test]
fn separate_parts_each_work_and_their_pairs_are_left_out() {
    let lab = Lab::of(
        "links = ['a s1', 'b s1', 'c s2', 'd s2']\nswitches = {s1 = {}, s2 = {}}\nhosts = {a = {}, b = {}, c = {}, d = {}}",
        "",
    );
    assert!(lab.read("lab.err").contains("warning"));
    let sweep = lab.json("pingall");
    assert_eq!([&sweep["sent"], &sweep["received"], &sweep["left_out"]], [4, 4, 8]);
    assert_eq!(lab.json("status")["leaders"], json!(["a", "c"]));
    assert_eq!(cables(&lab.json("discovered")).len(), 4);
    lab.expect(1, "ping a c");
}

#[test]
fn a_wrong_blueprint_is_reported_by_switch_and_port() {
    let nodes =
        "\nswitches = {s1 = {ports = 4}, s2 = {ports = 4}, s3 = {ports = 4}}\nhosts = {h1 = {}, h2 = {}}";
    let sandbox = Sandbox::new();
    sandbox.write("lab.toml", format!("links = ['h1 s1:1', 's1:2 s2:1', 's2:2 s3:3', 'h2 s3:2']{nodes}"));
    sandbox.write(
        "plan.toml",
        format!("links = ['h1 s1:1', 's1:2 s2:1', 's2:2 s3:1', 'h2 s3:2', 's1:4 s2:4']{nodes}"),
    );
    let lab = sandbox.start("lab.toml --blueprint plan.toml");
    let told = lab.read("lab.err");
    assert!(told.contains("s2:2 is miswired: it leads to s3:3, not to s3:1"), "{told}");
    assert!(told.contains("the cable from s1:4 to s2:4 is missing"), "{told}");
    assert_eq!(column(&lab.json("discovered")["mismatches"], "kind"), ["miswired", "missing"]);
    lab.ok("ping h1 h2");
}

#[test]
fn paths_and_trace_name_the_switches_and_ports_on_the_way() {
    let lab = Lab::of(
        "links = ['a left:3', 'left:7 right:2', 'right:5 b']\nswitches = {left = {}, right = {}}\nhosts = {a = {}, b = {}}",
        "",
    );
    let path = &lab.json("paths a b")["paths"][0];
    assert_eq!([&path["switches"], &path["tags"]], [&json!(["left", "right"]), &json!([7, 5])]);
    let stamps = &lab.json("trace b a")["stamps"];
    assert_eq!(column(stamps, "switch"), ["right", "left"]);
    assert_eq!(column(stamps, "ingress"), [5, 7]);
}

#[test]
fn a_host_is_told_nothing_of_the_fabric() {
    let lab = Lab::of(
        "links = ['a left', 'left right', 'right b', 'right c']\nswitches = {left = {}, right = {}}\nhosts = {a = {}, b = {}, c = {}}",
        "",
    );
    for host in ["a", "b"] {
        let arguments = std::fs::read_to_string(format!("/proc/{}/cmdline", lab.pid(host))).unwrap();
        assert!(arguments.contains("hostd"));
        for secret in ["left", "right", "lab.toml", "10.0.0.3", "blueprint"] {
            assert!(!arguments.split('\0').skip(1).any(|word| word.contains(secret)), "{arguments}");
        }
    }
}

#[test]
fn embedded_hosts_work_over_shared_memory() {
    works("leafspine,2,2,2", "--transport shm").0.ok("iperf h1 h4 --time 0.3");
}

#[test]
fn embedded_hosts_work_over_tap_cables_without_root_and_out_of_sight() {
    let sandbox = Sandbox::without_root();
    require!(sandbox.allows_tap(), "user namespaces and /dev/net/tun");
    let lab = sandbox.start("leafspine,2,2,2 --transport tap");
    lab.ok("pingall");
    lab.ok("iperf h1 h4 --time 0.3");
    let devices = |process: &str| {
        std::fs::read_to_string(format!("/proc/{process}/net/dev")).unwrap().matches("cable").count()
    };
    assert_eq!([devices(&lab.pid("s1").to_string()), devices("self")], [8, 0]);
}

#[test]
fn exec_runs_in_a_tap_host_without_root_with_the_callers_streams_and_status() {
    let sandbox = Sandbox::without_root();
    require!(sandbox.allows_tap() && is_installed("getent"), "user namespaces, /dev/net/tun and getent");
    let lab = sandbox.start("minimal --hosts tap");
    let (out, err) = lab.expect(7, "exec h1 -- sh -c 'getent ahostsv4 h2; echo aside >&2; exit 7'");
    assert!(out.starts_with("10.0.0.2") && err == "aside\n", "{out}{err}");
    assert!(lab.expect(127, "exec h1 -- /no-such-program").1.contains("no-such-program"));
    lab.ok("pingall");
}

#[test]
fn every_drop_is_counted_by_reason() {
    let lab = Lab::start("minimal");
    lab.ok("ping h1 h2");
    lab.ok("link s1 h2 set loss=100 --one-way");
    lab.expect(1, "ping h1 h2 --timeout 0.2");
    let stats = lab.json("stats s1");
    assert_eq!(column(&stats["nodes"][0]["ports"], "peer"), ["h1:1", "h2:1"]);
    assert!(stats["nodes"][0]["ports"][1]["drops"]["random_loss"].as_u64().unwrap() > 0);
    assert!(lab.ok("stats").contains("random_loss="));
}

#[test]
fn the_simulator_counts_what_it_discovered_and_a_seed_fixes_its_digest() {
    let sandbox = Sandbox::new();
    let [first, again, other] =
        [1, 1, 2].map(|seed| sandbox.json(&format!("sim fattree,4 --faults 3 --seed {seed}")));
    assert_eq!(
        ["switches", "hosts", "links", "faults", "violations"].map(|key| &first[key]),
        [20, 16, 48, 3, 0]
    );
    assert_eq!(first, again);
    assert_ne!(first["digest"], other["digest"]);
}

#[test]
fn a_topology_converts_to_files_that_read_back_the_same() {
    let sandbox = Sandbox::new();
    for file in ["out.toml", "out.dot", "out.graphml"] {
        sandbox.ok(&format!("topo convert fattree,4 {file}"));
        assert_eq!(
            cables(&sandbox.json(&format!("topo show {file}"))),
            cables(&sandbox.json("topo show fattree,4"))
        );
    }
    assert!(sandbox.ok("topo convert minimal --to svg").contains("<svg"));
    assert!(sandbox.refuses("topo convert out.dot -o ./out.dot").contains("being read"));
}
