//! Cables and nodes are shaped, added, moved and removed while a lab runs.

use serde_json::{Value, json};

use crate::harness::{Lab, cables, column, eventually, has_tap, require};

fn port(lab: &Lab, node: &str, number: usize) -> Value {
    lab.json(&format!("stats {node}"))["nodes"][0]["ports"][number - 1].clone()
}

fn is_all_known(lab: &Lab) -> bool {
    cables(&lab.json("discovered")) == cables(&lab.json("links"))
}

#[test]
fn a_cable_added_to_full_switches_is_found_and_used() {
    let lab = Lab::start("linear,3");
    lab.ok("pingall");
    assert!(lab.expect(0, "link s1 s3 add").1.contains("s1:3 s3:3"));
    eventually("the cable is found", || is_all_known(&lab));
    lab.ok("link s2 s3 remove");
    lab.heals();
    lab.ok("expect path h1 h3 is s1 s3");
}

#[test]
fn switches_and_hosts_are_added_moved_and_removed() {
    let lab = Lab::start("linear,2");
    for line in ["node edge add switch", "link edge s2 add", "node late add host edge --ip 10.0.0.99"] {
        lab.ok(line);
    }
    lab.heals();
    lab.ok("node h2 move s1");
    eventually("the move is known", || is_all_known(&lab));
    lab.heals();
    lab.ok("expect --within 60 path late h2 is edge s2 s1");

    lab.ok("link edge s1 add");
    lab.ok("node s2 remove");
    assert_eq!(column(&lab.json("status")["nodes"], "name"), ["s1", "edge", "h1", "h2", "late"]);
    eventually("the removal is known", || is_all_known(&lab));
    lab.heals();
}

#[test]
fn a_new_hosts_name_resolves_in_the_old_ones() {
    require!(has_tap(), "user namespaces and /dev/net/tun");
    let lab = Lab::start("minimal --hosts tap --transport tap");
    lab.ok("node late add host s1 --kind stack");
    assert!(lab.ok("exec h1 -- getent ahostsv4 late").starts_with("10.0.0.3"));
    lab.heals();
}

#[test]
fn settings_last_through_a_flap_and_a_restart() {
    let lab = Lab::start("linear,2 --link tc,bw=100,delay=1ms");
    lab.ok("link s2 s1 set bw=10 --one-way");
    lab.ok("link s1 s2 flap --count 2 --period 20ms");
    for line in ["link h2 s2 down", "node s2 kill", "node s2 start"] {
        lab.ok(line);
    }
    let state =
        |port: Value| json!([port["carrier"], port["shaping"]["rate_bps"], port["shaping"]["delay_ns"]]);
    assert_eq!(state(port(&lab, "s1", 2)), json!([true, 100_000_000, 1_000_000]));
    assert_eq!(state(port(&lab, "s2", 2)), json!([true, 10_000_000, 1_000_000]));
    assert_eq!([&port(&lab, "s2", 1)["carrier"], &port(&lab, "h2", 1)["carrier"]], [false, false]);
    lab.ok("link s1 s2 reset");
    assert_eq!(state(port(&lab, "s2", 2)), json!([true, 100_000_000, 1_000_000]));
}

#[test]
fn a_shaped_cable_is_never_faster_than_it_was_set() {
    let lab = Lab::start("minimal");
    lab.ok("link s1 h2 set bw=5,delay=10ms");
    let rate = lab.json("iperf h1 h2 --time 1")["bits_per_second"].as_f64().unwrap();
    assert!(rate > 0.0 && rate < 5.25e6, "{rate}");
    assert!(lab.json("ping h1 h2")["rtts_ms"][0].as_f64().unwrap() >= 20.0);
}

#[test]
fn a_port_picks_one_of_parallel_cables_and_names_alone_pick_all() {
    let lab = Lab::of(
        "links = ['s1 s2', 's1 s2', 'h1 s1', 'h2 s2']\nswitches = {s1 = {}, s2 = {}}\nhosts = {h1 = {}, h2 = {}}",
        "",
    );
    let states = || column(&json!(column(&lab.json("links")["links"], "from_a")), "state");
    lab.ok("link s2:2 s1 down");
    assert_eq!(states(), ["up", "down", "up", "up"]);
    lab.heals();
    assert!(lab.refuses("capture s1 s2 -w x").contains("s1:1, s1:2"));
    lab.ok("link s1 s2 blackhole");
    assert_eq!(states(), ["blackhole", "blackhole", "up", "up"]);
}
