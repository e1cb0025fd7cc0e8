//! Labs in which some switches are the hardware design, compiled by Verilator.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::{Lab, Sandbox, cables, column, eventually, is_installed, require, signal};

const TOOLS: &str = "Verilator: sudo apt-get install verilator g++ make python3-venv";

/// Two ways from h1 to h2. The short one is all gateware, and the long one crosses s3.
const MIXED: &str = r#"
    links = ["h1 s1", "s1 s2", "s2 h2", "s1 s3", "s3 s2", "s3 h3"]

    [switches]
    s1 = { kind = "gateware", ports = 4 }
    s2 = { kind = "gateware", ports = 4 }
    s3 = {}

    [hosts]
    h1 = {}
    h2 = {}
    h3 = { controller = true }
"#;

fn has_tools() -> bool {
    ["verilator", "g++", "make", "python3"].into_iter().all(is_installed)
}

fn route(lab: &Lab) -> Value {
    lab.json("paths h1 h2")["paths"][0]["switches"].clone()
}

/// The process that runs a node's design.
fn model_of(lab: &Lab, node: &str) -> i32 {
    let is_child = |pid: &i32| {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
        status.lines().any(|line| line == format!("PPid:\t{}", lab.pid(node)))
    };
    lab.processes().into_iter().find(is_child).unwrap()
}

#[test]
fn a_mixed_lab_is_discovered_carries_tcp_and_survives_a_cut() {
    require!(has_tools(), TOOLS);
    let lab = Lab::of(MIXED, "");
    assert_eq!(cables(&lab.json("discovered")), cables(&lab.json("topo show lab.toml")));
    lab.heals();
    assert!(lab.json("iperf h1 h2 --time 1")["bits_per_second"].as_f64().unwrap() > 0.0);

    // Both ends of this cable are gateware, so only the design's own alarms can tell of the cut.
    lab.ok("link s1 s2 down");
    eventually("the cut is known", || cables(&lab.json("discovered")).len() == 5);
    lab.heals();
    assert_eq!(route(&lab), serde_json::json!(["s1", "s3", "s2"]));
    assert!(lab.json("iperf h1 h2 --time 1")["bits_per_second"].as_f64().unwrap() > 0.0);

    lab.ok("link s1 s2 up");
    eventually("the cable is back", || cables(&lab.json("discovered")).len() == 6);
}

#[test]
fn a_node_ends_with_its_model_and_can_be_started_again() {
    require!(has_tools(), TOOLS);
    let lab = Lab::of(MIXED, "");
    signal(model_of(&lab, "s1"), Signal::SIGKILL);
    eventually("the node has stopped", || {
        lab.succeeds("ping h1 h2");
        lab.node("s1")["running"] == false
    });
    lab.ok("node s1 start");
    lab.heals();
    assert!(column(&lab.json("status")["nodes"], "running").iter().all(|running| running == true));
}

#[test]
fn an_idle_model_sleeps() {
    require!(has_tools(), TOOLS);
    let lab = Lab::of(MIXED, "");
    let status = format!("/proc/{}/status", model_of(&lab, "s2"));
    eventually("the model sleeps", || fs::read_to_string(&status).unwrap().contains("State:\tS"));
}

#[test]
fn a_gateware_switch_takes_new_cables_only_in_the_ports_that_it_was_built_with() {
    require!(has_tools(), TOOLS);
    let lab = Lab::of(MIXED, "");
    assert!(lab.refuses("link s2:5 s3 add").contains("from 1 to 4"));
    lab.ok("link s2:4 s3 add");
    eventually("the new cable is known", || cables(&lab.json("discovered")).len() == 7);
}

#[test]
fn missing_tools_are_named_before_anything_starts() {
    let sandbox = Sandbox::new();
    sandbox.write("lab.toml", MIXED);
    let mut run = sandbox.command("run lab.toml -c pingall");
    let output = run.env("PATH", "/nowhere").env("XDG_CACHE_HOME", sandbox.path("cache")).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(complaint.contains("sudo apt-get install python3-venv verilator g++ make"), "{complaint}");
    assert_eq!(sandbox.lab_folders(), 0);
}

#[test]
fn a_switch_with_too_many_ports_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("wide.toml", MIXED.replacen("ports = 4", "ports = 65", 1));
    assert!(sandbox.refuses("run wide.toml").contains("s1: a gateware switch has 2 to 64 ports, not 65"));
}
