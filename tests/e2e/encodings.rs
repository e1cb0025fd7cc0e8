//! The five ways to write a path, on real processes, and the commands that go with them.

use std::net::UdpSocket;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Lab, Sandbox, column, eventually, has_tap, is_installed, require, signal};

const ENCODINGS: [&str; 4] = ["mpls", "keyflow", "keyset", "rdn"];

fn paths(lab: &Lab, hosts: &str) -> Vec<Value> {
    lab.json(&format!("paths {hosts}"))["paths"].as_array().unwrap().clone()
}

/// The lines that tshark prints with `arguments` for three pings from h1 to h2 across s1 s2.
fn dissect_pings(lab: &Lab, arguments: &[&str]) -> Vec<String> {
    let mut capture = lab.spawn("capture", "capture s1 s2 -w cable.pcapng");
    eventually("the capture has begun", || {
        lab.path("cable.pcapng").metadata().is_ok_and(|file| file.len() > 0)
    });
    lab.ok("ping h1 h2 --count 3 --interval 1ms");
    signal(capture.id(), Signal::SIGINT);
    assert_eq!(capture.finish(), Some(0));
    let output = lab.program("tshark").args(["-r", "cable.pcapng", "-T", "fields"]).args(arguments).output();
    String::from_utf8_lossy(&output.unwrap().stdout).lines().map(str::to_owned).collect()
}

#[test]
fn every_host_reaches_every_other_under_each_encoding_and_after_a_cut() {
    for encoding in ENCODINGS {
        let lab = Lab::start(&format!("leafspine,2,3,2 --encoding {encoding}"));
        let all = lab.json("pingall");
        assert_eq!([&all["sent"], &all["received"]], [30, 30], "{encoding}");
        assert!(paths(&lab, "h1 h6").iter().all(|path| path["encoding"] == encoding), "{encoding}");
        assert_eq!(lab.json("stats")["sent_as_tags"], 0);
        lab.ok("link s1 s3 down");
        lab.heals();
    }
}

#[test]
fn the_real_iperf3_runs_under_each_encoding() {
    require!(has_tap() && is_installed("iperf3"), "TAP hosts and iperf3");
    for encoding in ENCODINGS {
        let lab = Lab::start(&format!("leafspine,2,2,1 --hosts tap --encoding {encoding}"));
        let _server = lab.spawn("server", "exec h2 -- iperf3 --server");
        eventually("iperf3 has moved its bytes", || lab.succeeds("exec h1 -- iperf3 --client h2 --bytes 4M"));
        assert!(paths(&lab, "h1 h2").iter().all(|path| path["encoding"] == encoding), "{encoding}");
    }
}

/// RDN's labels take the place of the addresses that all of these would otherwise go by.
#[test]
fn broadcasts_ipv6_fragments_and_shims_travel_under_each_encoding() {
    require!(has_tap() && is_installed("ping"), "TAP hosts and ping");
    for encoding in ENCODINGS {
        let lab = Lab::start(&format!("leafspine,2,2,1 --hosts tap --te spray --encoding {encoding}"));
        for target in ["-s 4000 h2", "-s 4000 h2.ip6", "-L ff02::1%eth0"] {
            lab.ok(&format!("exec h1 -- ping -c1 -W60 {target}"));
        }
    }
}

#[test]
fn stock_tshark_reads_mpls_down_to_icmp() {
    require!(is_installed("tshark"), "tshark");
    let lab = Lab::start("linear,2 --encoding mpls");
    let fields = ["-Y", "icmp", "-e", "mpls.label", "-e", "mpls.bottom", "-e", "mpls.ttl", "-e", "icmp.type"];
    let mut echoes = dissect_pings(&lab, &fields);
    echoes.sort();
    assert_eq!(echoes, [["17,271\t0,1\t255,255\t0"; 3], ["17,271\t0,1\t255,255\t8"; 3]].concat());
    let tagged = ["-Y", "eth.type == 0x9800 || vlan.etype == 0x9800", "-e", "frame.number"];
    std::fs::remove_file(lab.path("cable.pcapng")).unwrap();
    assert_eq!(dissect_pings(&lab, &tagged), [""; 0], "probes travel as MPLS too");
}

#[test]
fn the_label_that_paths_shows_is_the_one_on_the_cable_and_decodes_to_its_tags() {
    require!(is_installed("tshark"), "tshark");
    let lab = Lab::start("linear,2 --encoding rdn");
    let primes = column(&lab.json("trace h1 h2")["stamps"], "primes");
    let moduli = format!("{},{}", primes[0][0], primes[1][0]);
    let fields = dissect_pings(&lab, &["-Y", "eth.type == 0x9802 || vlan.etype == 0x9802", "-e", "eth.dst"]);
    assert_eq!(fields.len(), 6);
    let (decoded, path) =
        (lab.json(&format!("label --moduli {moduli} --decode {}", fields[0])), &paths(&lab, "h1 h2")[0]);
    assert_eq!([&decoded["ports"], &decoded["label"]], [&path["tags"], &path["label"]]);
}

#[test]
fn rdn_says_what_is_unprotected_and_what_travels_as_tags() {
    let lab = Lab::start("leafspine,2,2,1 --encoding rdn");
    assert_eq!(paths(&lab, "h1 h2")[0]["unprotected"], json!(["s4:3"]));
    assert!(lab.ok("paths h1 h2").contains("s4:3"));

    let lab = Lab::start("linear,18 --encoding rdn");
    lab.ok("ping h1 h18 --count 1");
    assert_eq!(
        [&paths(&lab, "h1 h3")[0]["encoding"], &paths(&lab, "h1 h18")[0]["encoding"]],
        ["rdn", "tags"]
    );
    assert!(lab.ok("paths h1 h18").contains("as tags"));
    assert_eq!(lab.json("stats")["sent_as_tags"], 2);
    assert!(lab.ok("stats").contains("as tags"));
}

#[test]
fn a_switch_keeps_its_primes_when_it_restarts_and_a_new_one_gets_its_own() {
    let lab = Lab::start("linear,2 --encoding keyflow");
    let primes = |to: &str| column(&lab.json(&format!("trace h1 {to}"))["stamps"], "primes");
    let before = primes("h2");
    for change in
        ["node s2 kill", "node s2 start", "node s3 add switch", "link s2 s3 add", "node h3 add host s3"]
    {
        lab.ok(change);
    }
    lab.heals();
    let after = primes("h3");
    assert!(after.starts_with(&before) && !before.contains(&after[2]), "{before:?} {after:?}");
    assert_eq!(paths(&lab, "h1 h3")[0]["encoding"], "keyflow");
}

#[test]
fn label_encodes_and_decodes_by_hand() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.json("label --moduli 13,11,17 --ports 2,3,2"), json!({"label": "223", "bits": 12}));
    let shared = json!({"label": "80", "bits": 11, "shared_bits": 8});
    assert_eq!(sandbox.json("label --moduli 13,11,13 --ports 2,3,2"), shared);
    for label in ["223", "0xDF", "00:00:00:00:00:df"] {
        assert_eq!(
            sandbox.json(&format!("label --moduli 13,11,17 --decode {label}"))["ports"],
            json!([2, 3, 2])
        );
    }
    let moduli = "--moduli 18446744073709551615,18446744073709551614,18446744073709551613";
    let long = sandbox.json(&format!("label {moduli} --ports 7,0,250"));
    assert_eq!(long["bits"], 192);
    assert_eq!(
        sandbox.json(&format!("label {moduli} --decode {}", long["label"]))["ports"],
        json!([7, 0, 250])
    );
}

#[test]
fn label_names_the_offender() {
    let sandbox = Sandbox::new();
    let cases = [
        ("--moduli 13,11,13 --ports 2,3,4", "13 (hop 1) and 13 (hop 3)"),
        ("--moduli 5,6,9 --ports 1,2,5", "6 (hop 2) and 9 (hop 3) share the factor 3"),
        ("--moduli 13,5 --ports 2,5", "port 5 is not below its modulus 5"),
        ("--moduli 13,11 --ports 2", "2 numbers but --ports has 1"),
        ("--moduli 13,0 --ports 2,0", "\"0\""),
        ("--moduli 13,x --ports 2,0", "\"x\""),
        ("--moduli 13 --decode -4", "\"-4\""),
        ("--moduli 13", "--ports"),
        ("testbed --beta 2", "--beta"),
        ("testbed --alpha 0", "--alpha"),
        ("single,1", "no host"),
    ];
    for (arguments, offender) in cases {
        let message = sandbox.refuses(&format!("label {arguments}"));
        assert!(message.contains(offender), "{arguments}: {message}");
    }
}

#[test]
fn label_reports_header_sizes() {
    let report = Sandbox::new().json("label leafspine,2,4,1 --beta 0.5");
    let rows = &report["encodings"];
    assert_eq!(column(rows, "name"), ["tags", "mpls", "keyflow", "keyset", "keyset-random", "rdn"]);
    let header = |row: usize| &rows[row]["header_bytes"]["max"];
    assert_eq!([header(0), header(1), header(5)], [4, 16, 1]);
    assert_eq!([&rows[3]["fields"]["beta"], &rows[5]["protected"]], [0.5, 1.0]);
}

#[test]
fn mpls_rules_map_each_ports_label_to_its_device() {
    let sandbox = Sandbox::new();
    let rules = sandbox.ok("mpls-rules minimal --switch s1 --device swp");
    let routes: Vec<&str> = rules.lines().filter(|line| line.starts_with("ip ")).collect();
    assert_eq!(routes, ["ip -f mpls route add 17 dev swp1", "ip -f mpls route add 18 dev swp2"]);
    assert_eq!(sandbox.json("mpls-rules")["switches"].as_array().unwrap().len(), 7);
    assert!(sandbox.refuses("mpls-rules --switch h1").contains("h1 is a host"));
    sandbox.refuses("mpls-rules --device 'a;b'");
}

#[test]
fn a_gateware_switch_is_refused_under_an_encoding_that_it_lacks() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "lab.toml",
        "links = ['h1 s1', 'h2 s1']\nswitches.s1.kind = 'gateware'\nhosts = { h1 = {}, h2 = {} }",
    );
    assert!(sandbox.refuses("run lab.toml --encoding keyset -c pingall").contains("not keyset"));
}

/// The test is the ordinary Ethernet at the far end of a lone host's cable.
#[test]
fn a_shared_port_carries_ordinary_ethernet_both_ways_beside_the_fabrics_frames() {
    require!(has_tap() && is_installed("ip"), "TAP hosts and ip");
    const OUTSIDER: [u8; 6] = [2, 0, 0, 0, 9, 9];
    const HOST: [u8; 6] = [2, 0, 0, 0, 0, 1];
    let (sandbox, cable) = (Sandbox::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let host = format!("--ip 10.0.0.1/8 --port 1=udp:{port},{} --socket h.sock", cable.local_addr().unwrap());
    let _host =
        sandbox.spawn("h", &format!("hostd {host} --kind tap --controller --encoding mpls --set share=on"));
    let mut namespace = None;
    eventually("the host is up", || {
        let client = dumbnet_stack::operator::Client::connect(sandbox.path("h.sock"));
        let status = client.and_then(|mut client| client.call::<Value>(&json!({"command": "status"})));
        namespace = status.ok().and_then(|status| status["namespace_pid"].as_u64());
        namespace.is_some()
    });
    let mut ip = dumbnet_hostd::tap::command(
        namespace.unwrap().try_into().unwrap(),
        "ip",
        ["address", "add", "192.0.2.1/24", "dev", "eth0"],
    )
    .unwrap();
    assert!(ip.status().unwrap().success());

    cable.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
    let exchange = |what: &str, frame: &[u8], wanted: &[u8]| {
        let mut got = [0; 2048];
        eventually(what, || {
            cable.send_to(frame, port).unwrap();
            (0..50)
                .map_while(|_| {
                    cable
                        .recv(&mut got)
                        .ok()
                        .map(|len| got[..len].windows(wanted.len()).any(|it| it == wanted))
                })
                .any(|is_it| is_it)
        });
    };
    let arp = |operation: u8, (from, from_ip): ([u8; 6], u8), (to, to_ip): ([u8; 6], u8)| {
        [
            &to[..],
            &from,
            &[8, 6, 0, 1, 8, 0, 6, 4, 0, operation],
            &from,
            &[192, 0, 2, from_ip],
            &to,
            &[192, 0, 2, to_ip],
        ]
        .concat()
    };
    let question = arp(1, (OUTSIDER, 9), ([0xff; 6], 1));
    exchange("the kernel answers ARP", &question, &arp(2, (HOST, 1), (OUTSIDER, 9)));
    let ip_header = [0x45, 0, 0, 28, 0, 0, 0, 0, 64, 1, 0xf6, 0xd6, 192, 0, 2, 9, 192, 0, 2, 1];
    let echo = [&HOST[..], &OUTSIDER, &[8, 0], &ip_header, &[8, 0, 0xf7, 0xfd, 0, 1, 0, 1]].concat();
    exchange("the answer has no path", &echo, &[&OUTSIDER[..], &HOST, &[8, 0, 0x45]].concat());
    exchange("it is an echo reply", &echo, &[192, 0, 2, 1, 192, 0, 2, 9, 0, 0, 0xff, 0xfd, 0, 1, 0, 1]);
    exchange("the controller still probes", &question, &[&HOST[..], &[0x88, 0x47]].concat());
}
