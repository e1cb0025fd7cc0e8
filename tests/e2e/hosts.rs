//! Real programs in TAP hosts, against TAP hosts and embedded ones.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::{Lab, Sandbox, eventually, has_tap, is_installed, require, signal};

const MIXED: &str = r#"
links = ["t1 s1", "s1 s2", "t2 s2", "e3 s2"]
switches = { s1 = {}, s2 = {} }
hosts = { t1 = { kind = "tap" }, t2 = { kind = "tap" }, e3 = {} }
"#;

const NEEDS: &str = "TAP hosts, ping, curl, iperf3 and python3";

pub(crate) fn can_run_programs() -> bool {
    has_tap() && ["ping", "curl", "iperf3", "python3"].into_iter().all(is_installed)
}

/// The drops for one reason at one node.
pub(crate) fn drops(lab: &Lab, node: &str, reason: &str) -> u64 {
    counters(lab, node)["drops"][reason].as_u64().unwrap_or(0)
}

pub(crate) fn counters(lab: &Lab, node: &str) -> Value {
    lab.json("stats")["nodes"].as_array().unwrap().iter().find(|entry| entry["name"] == node).unwrap().clone()
}

/// The bytes that the receiver of a real iperf3 test got.
pub(crate) fn iperf3(lab: &Lab, from: &str, arguments: &str) -> f64 {
    let report: Value =
        serde_json::from_str(&lab.ok(&format!("exec {from} -- iperf3 -J {arguments}"))).unwrap();
    assert_eq!(report["error"], Value::Null, "iperf3 {arguments}");
    report["end"]["sum_received"]["bytes"].as_f64().unwrap()
}

/// Waits until a host has a socket on `port` that listens, or is bound for UDP.
fn await_socket(lab: &Lab, host: &str, port: u16) {
    let line =
        format!("exec {host} -- grep -qE ':{port:04X} 0+:0000 ' /proc/net/tcp /proc/net/tcp6 /proc/net/udp");
    eventually("the server listens", || lab.succeeds(&line));
}

fn real_programs_reach_both_kinds_of_host(sandbox: Sandbox) {
    sandbox.write("lab.toml", MIXED);
    let lab = sandbox.start("lab.toml");
    for to in ["t2", "e3", "t2.ip6", "e3.ip6", "fe80::ff:fe00:2%eth0", "fe80::ff:fe00:3%eth0"] {
        lab.ok(&format!("exec t1 -- ping -c1 -W30 {to}"));
        lab.ok(&format!("exec t1 -- ping -c1 -W30 -s 20000 {to}"));
    }
    lab.ok("exec t1 -- ping -c1 -W30 -M do -s 1472 t2");
    assert!(lab.ok("exec t1 -- curl -sS --noproxy * http://e3/").contains("DumbNet host e3"));

    let file: Vec<u8> = (0..3_000_000u32).map(|n| n.wrapping_mul(2_654_435_761).to_be_bytes()[0]).collect();
    lab.write("file", &file);
    let _web = lab.spawn("web", "exec t2 -- python3 -m http.server --bind :: 80");
    await_socket(&lab, "t2", 80);
    for to in ["t2", "t2.ip6"] {
        assert!(
            lab.output(&format!("exec t1 -- curl -sS --noproxy * http://{to}/file")).stdout == file,
            "{to}"
        );
    }

    for mode in ["-n 2M", "-n 2M -R", "-n 100K -u -b 5M"] {
        assert!(iperf3(&lab, "t1", &format!("-c e3 {mode}")) > 0.0, "{mode}");
        let mut server = lab.spawn("iperf3", "exec t2 -- iperf3 -s -1");
        await_socket(&lab, "t2", 5201);
        // iperf3's own server may see the end of a short test before any of its data.
        assert!(iperf3(&lab, "t1", &format!("-c t2 {mode} -b 5M")) > 0.0, "{mode}");
        assert_eq!(server.finish(), Some(0));
    }
}

#[test]
fn ping_curl_and_iperf3_work_against_both_kinds_of_host() {
    require!(can_run_programs(), NEEDS);
    real_programs_reach_both_kinds_of_host(Sandbox::new());
}

#[test]
fn ping_curl_and_iperf3_work_without_root() {
    let sandbox = Sandbox::without_root();
    require!(can_run_programs() && sandbox.allows_tap(), "TAP hosts without root");
    real_programs_reach_both_kinds_of_host(sandbox);
}

#[test]
fn the_embedded_server_serves_every_mode_of_iperf3_even_after_a_client_vanishes() {
    require!(can_run_programs(), NEEDS);
    let lab = Lab::of(MIXED, "--link bw=50");
    let vanishing = lab.spawn("first", "exec t2 -- iperf3 -c e3 -t 60 -b 1M --forceflush");
    eventually("the first test runs", || lab.read("first.out").contains("connected to"));
    lab.ok("node t2 kill");
    drop(vanishing);
    for mode in [
        "-c e3 -P 3",
        "-c e3.ip6 -R -P 2",
        "-c e3 --bidir",
        "-c e3 -u -R -P 2",
        "-c e3.ip6 -u -l 4000 --udp-counters-64bit",
    ] {
        assert!(iperf3(&lab, "t1", &format!("-t 1 {mode}")) > 0.0, "{mode}");
    }
}

#[test]
fn the_built_in_client_tests_against_iperf3_and_against_either_kind_of_host() {
    require!(can_run_programs(), NEEDS);
    let lab = Lab::of(MIXED, "--link bw=50");
    let rate = |line: String| lab.json(&line)["bits_per_second"].as_f64().unwrap();
    for mode in ["", "--reverse --parallel 3", "--udp --parallel 2", "--udp --reverse"] {
        let mut server = lab.spawn("iperf3", "exec t1 -- iperf3 -s -1");
        await_socket(&lab, "t1", 5201);
        assert!(rate(format!("iperf e3 t1 --port 5201 --time 1 {mode}")) > 0.0, "{mode}");
        assert_eq!(server.finish(), Some(0), "{}", lab.read("iperf3.err"));
        assert!(rate(format!("iperf t1 t2 --time 0.5 {mode}")) > 0.0, "{mode}");
    }
    assert_eq!(lab.json("pingall")["received"], 6);
}

#[test]
fn broadcast_and_multicast_reach_every_host() {
    require!(can_run_programs(), NEEDS);
    let lab = Lab::of(MIXED, "");
    lab.write(
        "listen.py",
        "import socket\ns = socket.socket(type=socket.SOCK_DGRAM)\n\
         s.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton('239.1.2.3') + bytes(4))\n\
         s.bind(('', 9))\nprint(sorted(len(s.recv(9000)) for _ in range(3)))",
    );
    lab.write(
        "send.py",
        "import socket\ns = socket.socket(type=socket.SOCK_DGRAM)\ns.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)\n\
         for to, size in ('239.1.2.3', 1472), ('10.255.255.255', 4000), ('255.255.255.255', 1):\n  s.sendto(bytes(size), (to, 9))",
    );
    let mut listener = lab.spawn("listen", "exec t2 -- python3 listen.py");
    await_socket(&lab, "t2", 9);
    lab.ok("exec t1 -- python3 send.py");
    assert_eq!((listener.finish(), lab.read("listen.out").trim()), (Some(0), "[1, 1472, 4000]"));
    eventually("both answer a ping to all IPv6 nodes", || {
        let replies = lab.expect(0, "exec t1 -- ping -c3 -i0.2 ff02::1%eth0").0;
        replies.contains("fe00:2") && replies.contains("fe00:3")
    });
}

#[test]
fn a_tap_host_looks_like_a_machine_of_its_own_and_is_quiet() {
    require!(can_run_programs(), NEEDS);
    let lab = Lab::of(MIXED, "--link bw=100");
    lab.write("here", "text");
    let seen = lab.ok("exec t1 -- sh -c 'uname -n; ls /sys/class/net/*/speed | grep -c eth; cat /sys/class/net/eth0/speed here'");
    assert_eq!(seen, "t1\n1\n100\ntext");
    lab.expect(7, "exec t1 -- sh -c 'exit 7'");
    lab.expect(127, "exec t1 -- no-such-program");
    assert_eq!(counters(&lab, "t1")["sent"], 0);

    lab.ok("exec t1 -- ping -c1 -W30 t2");
    let complete_and_permanent = "0x6 ";
    assert!(lab.ok("exec t1 -- cat /proc/net/arp").contains(complete_and_permanent));
}

#[test]
fn signals_reach_a_program_and_none_outlives_its_host() {
    require!(has_tap(), "TAP hosts");
    let lab = Lab::of(MIXED, "");
    let mut program =
        lab.spawn("trap", "exec t1 -- sh -c 'trap \"exit 9\" TERM; echo ready; while :; do sleep 0.1; done'");
    eventually("the program runs", || lab.read("trap.out") == "ready\n");
    signal(program.id(), Signal::SIGTERM);
    assert_eq!(program.finish(), Some(9));

    let sleepers = || {
        let is_sleeper = |pid: &i32| {
            std::fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|line| line == b"sleep\x00600\0")
        };
        lab.processes().into_iter().filter(is_sleeper).count()
    };
    lab.ok("exec t1 -- sh -c 'setsid sleep 600 >/dev/null 2>&1 &'");
    eventually("the daemon runs", || sleepers() == 1);
    signal(lab.pid("t1"), Signal::SIGKILL);
    eventually("the daemon has died with its host", || sleepers() == 0);
}

#[test]
fn root_in_a_tap_host_can_forge_neither_paths_nor_addresses() {
    require!(can_run_programs(), NEEDS);
    let lab = Lab::of(MIXED, "");
    lab.write(
        "forge.py",
        "import socket\ns = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)\ns.bind(('eth0', 0))\n\
         as_t2 = '45000014 00000000 40fd0000 0a000002 0a000003'\n\
         for rest in '9800 fd02 0100 0001', '9800 0202 ff' + as_t2, '8100 0000 0800' + as_t2, '0800' + as_t2:\n  \
         s.send(bytes.fromhex('020000000003 020000000002' + rest).ljust(60, bytes(1)))",
    );
    lab.ok("exec t1 -- python3 forge.py");
    eventually("all four are dropped", || {
        (drops(&lab, "t1", "forged_path"), drops(&lab, "t1", "forged_source")) == (3, 1)
    });
    assert_eq!(
        (counters(&lab, "t1")["sent"].as_u64(), counters(&lab, "e3")["alarms"].as_u64()),
        (Some(0), Some(0))
    );
}
