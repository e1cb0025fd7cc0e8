//! Cuts, silent faults and dead nodes, on real processes.
//!
//! Most use two spines, s1 and s2, and two leaves: s3 with h1 and h2, and s4 with h3 and h4.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::{Lab, cables, column, eventually, signal};

const TWO_SPINES: &str = "leafspine,2,2,2 --te single";

/// The spine that carries h2's traffic to h3, and the other.
fn spines(lab: &Lab) -> [&'static str; 2] {
    lab.ok("ping h2 h3");
    if lab.json("paths h2 h3")["paths"][0]["switches"][1] == "s1" { ["s1", "s2"] } else { ["s2", "s1"] }
}

fn known_cables(lab: &Lab) -> usize {
    let output = lab.output("discovered --json");
    serde_json::from_slice::<Value>(&output.stdout).map_or(0, |found| cables(&found).len())
}

fn carriers(lab: &Lab, node: &str) -> Vec<Value> {
    column(&lab.json(&format!("stats {node}"))["nodes"][0]["ports"], "carrier")
}

#[test]
fn hosts_route_around_a_cut_with_every_controller_dead() {
    let lab = Lab::start(TWO_SPINES);
    let [used, other] = spines(&lab);
    lab.ok("node h1 kill");
    lab.expect(1, "discovered");
    lab.ok(&format!("link {used} s4 down"));
    lab.ok("expect --within 60 reach h2 h3");
    lab.ok(&format!("expect path h2 h3 via {other}"));
}

#[test]
fn a_blackhole_heals_with_every_controller_dead() {
    let lab = Lab::start(TWO_SPINES);
    let [used, _] = spines(&lab);
    lab.ok("node h1 kill");
    lab.ok(&format!("link {used} s4 blackhole"));
    assert_eq!(carriers(&lab, used), [true, true]);
    eventually("echoes come back", || lab.succeeds("ping h2 h3 --count 20 --interval 10ms --timeout 1"));
}

#[test]
fn a_cable_that_heals_is_back_in_use() {
    let lab = Lab::start(TWO_SPINES);
    for fault in ["down", "blackhole", "blackhole --one-way", "down --one-way"] {
        lab.ok(&format!("link s1 s4 {fault}"));
        eventually(&format!("`{fault}` is found"), || known_cables(&lab) == 7);
        lab.heals();
        lab.ok("link s1 s4 up");
        eventually(&format!("the cable is back from `{fault}`"), || known_cables(&lab) == 8);
    }
    lab.ok("link s2 s4 down");
    lab.heals();
}

#[test]
fn a_switch_that_dies_takes_its_carrier_with_it_and_can_come_back() {
    for transport in ["udp", "shm"] {
        let lab = Lab::start(&format!("{TWO_SPINES} --transport {transport}"));
        signal(lab.pid("s1"), Signal::SIGKILL);
        eventually("the leaves have no carrier", || {
            carriers(&lab, "s3")[0] == false && carriers(&lab, "s4")[0] == false
        });
        assert_eq!([&lab.node("s1")["running"], &lab.node("s1")["pid"]], [&Value::Bool(false), &Value::Null]);
        lab.heals();
        lab.ok("node s1 start");
        eventually("the switch is found again", || known_cables(&lab) == 8);
        lab.ok("node s2 stop");
        lab.heals();
    }
}

#[test]
fn a_frozen_switch_blocks_no_neighbour() {
    let lab = Lab::start(TWO_SPINES);
    let [used, _] = spines(&lab);
    lab.ok(&format!("node {used} pause"));
    lab.output("iperf h2 h3 --udp --bitrate 200 --time 0.3");
    lab.heals();
    assert_eq!(carriers(&lab, "s3"), [true; 4]);
    lab.ok(&format!("node {used} start"));
    eventually("the switch is found again", || known_cables(&lab) == 8);
}

#[test]
fn any_host_restarts_alone_and_rejoins() {
    let lab = Lab::start("linear,3");
    lab.ok("pingall");
    for (host, ending) in [("h2", "stop"), ("h1", "kill")] {
        lab.ok(&format!("node {host} {ending}"));
        assert!(lab.expect(1, &format!("ping {host} h3")).1.contains(&format!("node {host} start")));
        lab.ok(&format!("node {host} start"));
        lab.heals();
    }
}

#[test]
fn pingall_counts_what_a_partition_loses() {
    let lab = Lab::start("linear,2,2");
    lab.ok("pingall");
    lab.ok("link s1 s2 down");
    let sweep: Value = serde_json::from_str(&lab.expect(1, "pingall --timeout 3 --json").0).unwrap();
    assert_eq!([&sweep["sent"], &sweep["received"]], [12, 4]);
}

#[test]
fn events_show_a_failure_from_the_cut_to_the_patch() {
    let lab = Lab::start(TWO_SPINES);
    let [used, _] = spines(&lab);
    let mut live = lab.spawn("live", "events");
    lab.ok(&format!("link {used} s4 down"));
    eventually("the live log has the patch", || {
        lab.read("live.out")
            .split_once("(cut)")
            .is_some_and(|(_, rest)| rest.contains("is down\n") && rest.contains("patch"))
    });
    signal(live.id(), Signal::SIGINT);
    assert_eq!(live.finish(), Some(0));

    let mut after_cut = Vec::new();
    eventually("every host has the patch", || {
        after_cut = lab.json("events")["events"].as_array().unwrap().clone();
        after_cut.retain(|event| !event["since_cause_ms"].is_null());
        after_cut.iter().filter(|event| event["event"] == "patch").count() >= 4
    });
    let first = |kind: &str| {
        after_cut
            .iter()
            .position(|event| event["event"] == kind)
            .unwrap_or_else(|| panic!("no {kind} in {after_cut:#?}"))
    };
    assert!(["cable", "alarm", "told", "moved"].map(first).is_sorted(), "{after_cut:#?}");
    assert!(first("told") < first("patch"));
    let lost_carrier: Vec<_> = after_cut.iter().filter(|event| event["event"] == "carrier").collect();
    assert_eq!(lost_carrier.len(), 2, "only the cable's two ends are told: {lost_carrier:#?}");
}

#[test]
fn a_killed_leader_is_replaced_and_rejoins() {
    let lab = Lab::start("leafspine,2,4,1 --controllers 3");
    let leader = || lab.json("status")["leader"].as_str().map(str::to_owned);
    let first = leader().unwrap();
    lab.ok(&format!("node {first} kill"));
    eventually("another leads", || leader().is_some_and(|leader| leader != first));
    lab.ok("link s1 s6 down");
    eventually("the new leader knows of the cut and the dead host", || known_cables(&lab) == 10);
    lab.ok(&format!("node {first} start"));
    eventually("the old leader has caught up", || {
        cables(&lab.json(&format!("discovered --controller {first}"))).len() == 11
    });
    lab.heals();
}
