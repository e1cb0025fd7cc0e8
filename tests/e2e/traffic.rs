//! Traffic engineering in live labs: policies, flows, sFlow, pinned routes and virtual networks.

use std::net::UdpSocket;
use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{Lab, Sandbox, column, eventually, in_checkout, is_installed, require};
use crate::hosts::{can_run_programs, counters, drops};

fn sample(name: &str, options: &str) -> Lab {
    Lab::start(&format!("{} {options}", in_checkout(&format!("topologies/{name}.toml")).display()))
}

fn way(lab: &Lab) -> Value {
    lab.ok("ping h1 h2");
    column(&lab.json("trace h1 h2")["stamps"], "switch").into()
}

#[test]
fn every_policy_carries_tcp_and_survives_a_cut() {
    for policy in ["single", "flow", "flowlet", "weighted", "oblivious", "adaptive", "spray"] {
        let lab = sample("two-spines", &format!("--te {policy}"));
        assert!(lab.json("iperf h2 h3 --time 0.3 --parallel 2")["bytes"].as_u64().unwrap() > 0, "{policy}");
        lab.ok("link leaf1 spine1 down");
        lab.heals();
    }
}

#[test]
fn a_fabric_too_large_for_oblivious_routing_works_and_says_so() {
    let lab = Lab::start("linear,35 --te oblivious");
    lab.ok("ping h2 h4");
    assert!(lab.expect(0, "discovered").1.contains("too large for oblivious"));
}

#[test]
fn flows_lists_the_largest_first_and_the_controller_parts_two_elephants() {
    let lab = sample("two-spines", "--te single --elephants --set elephant-bytes=100000");
    assert_eq!(lab.ok("flows"), "no flow has been sent yet\n");
    lab.ok("ping h1 h4");
    let _transfer = lab.spawn("iperf", "iperf h2 h3 --time 100 --parallel 2");
    eventually("each elephant has a spine", || {
        let flows = lab.json("flows --top 2")["flows"].clone();
        column(&flows, "placed") == [true, true] && flows[0]["switches"] != flows[1]["switches"]
    });
    let flows = lab.json("flows h1 h2")["flows"].clone();
    assert!(column(&flows, "bytes").is_sorted_by_key(|bytes| std::cmp::Reverse(bytes.as_u64())));
    assert_eq!((&flows[0]["host"], &flows[0]["destination_port"]), (&json!("h2"), &json!(5201)));
    assert!(column(&flows, "protocol").contains(&json!(1)));
    assert_eq!(counters(&lab, "h1")["elephant_reports"], 0);
    assert!(lab.refuses("flows leaf1").contains("is a switch"));
}

#[test]
fn tshark_decodes_the_sflow_down_to_the_sampled_packet() {
    require!(is_installed("tshark") && is_installed("text2pcap"), "tshark");
    let collector = UdpSocket::bind("127.0.0.1:0").unwrap();
    collector.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    let lab = Lab::start(&format!("minimal --sflow {} --set sample=1", collector.local_addr().unwrap()));
    lab.ok("ping h1 h2 --size 1000");
    let mut dump = String::new();
    for _ in 0..2 {
        let mut datagram = [0; 2000];
        let length = collector.recv(&mut datagram).unwrap();
        dump +=
            &datagram[..length].iter().fold("000000".to_owned(), |line, byte| format!("{line} {byte:02x}"));
        dump += "\n";
    }
    lab.write("samples.txt", dump);
    let run = |line: &str| {
        let words: Vec<&str> = line.split(' ').collect();
        String::from_utf8(lab.program(words[0]).args(&words[1..]).output().unwrap().stdout).unwrap()
    };
    run("text2pcap -u 6343,6343 samples.txt samples.pcapng");
    let fields = "-e sflow_245.version -e sflow_245.agent -e sflow.flow_sample.sampling_rate \
                  -e sflow_245.header.frame_length -e icmp.type";
    let decoded = run(&format!("tshark -r samples.pcapng -Y !_ws.malformed -T fields {fields}"));
    let mut lines: Vec<&str> = decoded.lines().collect();
    lines.sort_unstable();
    assert_eq!(lines, ["5\t10.0.0.1\t1\t1046\t8", "5\t10.0.0.2\t1\t1046\t0"]);
}

#[test]
fn a_collector_in_the_lab_gets_samples_over_the_fabric_but_none_of_themselves() {
    let lab = Lab::start("single,3 --sflow 10.0.0.3 --set sample=1");
    lab.ok("ping h1 h2 --count 5 --interval 0.01");
    let samples = || {
        let flows = lab.json("flows h1")["flows"].as_array().unwrap().clone();
        flows.iter().find(|flow| flow["destination_port"] == 6343).and_then(|flow| flow["bytes"].as_u64())
    };
    eventually("the samples have gone", || samples().is_some());
    eventually("the collector's host has them", || counters(&lab, "h3")["delivered"].as_u64() >= Some(10));
    assert_eq!(counters(&lab, "h1")["sent"], 10);
    assert!(Sandbox::new().refuses("run --transport tap --sflow 127.0.0.1").contains("cannot reach outside"));
}

#[test]
fn a_route_is_pinned_by_names_or_tags_and_a_refused_one_changes_nothing() {
    let lab = sample("triangle", "");
    assert_eq!(way(&lab), json!(["s1", "s2"]));
    assert_eq!(lab.json("route h1 h2 s1 s3 s2"), json!({"pinned": true, "port": 1, "tags": [3, 2, 1]}));
    for (route, why) in [
        ("--tags 3,9", "hop 2, s3:9, has no cable"),
        ("--tags 3,1,2,1", "hop 2, s3:1, leads back"),
        ("--tags 2", "hop 1, s1:2, does not end"),
        ("--tags 2,1 --port 2", "port 2 of h1 has no cable"),
        ("s1 s3", "at hop 2, there is no cable between s3 and h2"),
        ("s1 s9", "no node named `s9`"),
        ("--tags 0", "1 to 250"),
        ("s1 s2 --clear", "give one of"),
    ] {
        let message = lab.refuses(&format!("route h1 h2 {route}"));
        assert!(message.contains(why), "{route}: {message}");
    }
    assert_eq!(way(&lab), json!(["s1", "s3", "s2"]));
    assert_eq!(lab.json("paths h1 h2")["paths"][0]["pinned"], true);

    lab.ok("link s1 s3 down");
    lab.heals();
    lab.ok("link s1 s3 up");
    eventually("the pinned route is back in use", || way(&lab) == json!(["s1", "s3", "s2"]));
    lab.ok("route h1 h2 --clear");
    assert_eq!(way(&lab), json!(["s1", "s2"]));
}

#[test]
fn a_virtual_network_keeps_to_its_own_hosts_and_switches() {
    let lab = sample("tenants", "");
    let pings = lab.json("pingall");
    assert_eq!((&pings["sent"], &pings["received"]), (&json!(4), &json!(4)));
    lab.expect(1, "ping red1 blue2");
    assert_eq!(
        column(&lab.json("paths red1 red2")["paths"], "switches"),
        [json!(["leaf1", "spine1", "leaf2"])]
    );
    assert_eq!(column(&lab.json("paths blue1 blue2")["paths"], "switches").len(), 2);
    assert!(
        lab.refuses("route red1 red2 leaf1 spine2 leaf2").contains("outside this host's virtual network")
    );
}

/// Root in red1 writes raw frames for blue1, which shares its switch, and last a broadcast.
const RAW_FRAMES: &str = "
import socket
raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
raw.bind(('eth0', 0))
to_blue, as_blue = '4500001400000000 40fd0000 0a000002 0a000004', '4500001400000000 40fd0000 0a000005 0a000004'
for to in '020000000004', '01005e000001', 'ffffffffffff':
    for rest in '0800' + to_blue, '0800' + as_blue, '9800 05ff' + to_blue, '8100 0001 0800' + to_blue, '88b5':
        raw.send(bytes.fromhex(to + '020000000002' + rest).ljust(60, bytes(1)))
";

#[test]
fn root_in_a_tap_host_cannot_reach_another_network_with_raw_frames() {
    require!(can_run_programs(), "TAP hosts and python3");
    let lab = sample("tenants", "--hosts tap");
    lab.write("raw.py", RAW_FRAMES);
    lab.ok("exec red1 -- python3 raw.py");
    eventually("its own network has the group frames", || counters(&lab, "red2")["delivered"] == 4);
    eventually("no path to the other was found", || drops(&lab, "red1", "no_path") == 5);
    for host in ["admin", "blue1", "blue2"] {
        assert_eq!(counters(&lab, host)["delivered"], 0, "{host}");
    }
}
