//! Hosts that are more than hosts: routers, a guest's agent, and a program of the user's own.

use std::io::{Read, Write};
use std::time::Duration;

use dumbnet_hostd::Host;
use dumbnet_hostd::agent::routing::{Choice, Request, Routing};

use crate::harness::{DUMBNET, Lab, Sandbox, eventually, in_checkout, is_installed, require};
use crate::hosts::{can_run_programs, counters, drops, iperf3};

/// Three fabrics in a row, which only the routers r and q join.
const CHAIN: &str = r#"
links = ["a sa", "ra sa", "rb sb", "qb sb", "qc sc", "c sc"]
switches = { sa = {}, sb = {}, sc = {} }
[hosts]
a = { ip = "10.0.1.1/24" }
ra = { ip = "10.0.1.254/24", router = "r" }
rb = { ip = "10.0.2.1/24", router = "r" }
qb = { ip = "10.0.2.2/24", router = "q" }
qc = { ip = "10.0.3.254/24", router = "q" }
c = { ip = "10.0.3.1/24" }
"#;

#[test]
fn routers_join_separate_fabrics_and_a_leg_can_restart() {
    let lab = Lab::of(CHAIN, "");
    assert_eq!(lab.json("pingall")["received"], 30);
    assert!(lab.json("iperf a c --time 0.5")["bits_per_second"].as_f64().unwrap() > 0.0);
    lab.ok("node rb kill");
    lab.expect(1, "ping a c --count 1 --timeout 0.5");
    eventually("the drop is counted", || drops(&lab, "ra", "router_leg_down") > 0);
    lab.ok("node rb start");
    lab.heals();
}

#[test]
fn a_shortcut_leaves_the_routers_counters_still_until_its_cable_is_cut() {
    let lab = Lab::start(&in_checkout("topologies/routed.toml").display().to_string());
    let forwarded = || ["ra", "rb", "rc"].map(|leg| counters(&lab, leg)["forwarded"].as_u64().unwrap());
    let crosses_router = |to: &str| {
        let before = forwarded();
        !lab.succeeds(&format!("ping a2 {to} --count 20 --interval 0.005 --timeout 2"))
            || forwarded() != before
    };
    eventually("the flow leaves the router", || !crosses_router("b2"));
    assert!(forwarded()[0] > 0 && crosses_router("c1"));
    let before = forwarded();
    assert!(lab.json("iperf a2 b2 --time 0.5")["bytes"].as_u64().unwrap() > 0);
    assert_eq!(forwarded(), before);
    assert_eq!(lab.json("paths a2 b2")["paths"][0]["switches"], serde_json::json!(["sa", "sb"]));

    lab.ok("link sa sb down");
    eventually("the flow is back with the router", || lab.succeeds("ping a2 b2 --timeout 1"));
    assert_ne!(forwarded(), before);
    lab.ok("link sa sb up");
    eventually("the flow leaves the router again", || !crosses_router("b2"));
}

#[test]
fn a_router_counts_hops_and_says_why_it_drops() {
    require!(can_run_programs(), "TAP hosts, ping and iperf3");
    let lab = Lab::of(CHAIN, "--hosts tap");
    assert!(lab.ok("exec a -- ping -nc1 -W30 -s 5000 c").contains("ttl=62"));
    assert!(iperf3(&lab, "c", "-c ra -n 1M -R") > 0.0);
    for (arguments, answer) in [
        ("-t1 c", "From 10.0.1.254 icmp_seq=1 Time to live exceeded"),
        ("-t2 c", "From 10.0.2.2 icmp_seq=1 Time to live exceeded"),
        ("10.0.3.9", "From 10.0.3.254 icmp_seq=1 Destination Host Unreachable"),
    ] {
        let (said, _) = lab.expect(1, &format!("exec a -- ping -nc1 -W30 {arguments}"));
        assert!(said.contains(answer), "{said}");
    }
}

/// Runs a lab in a network namespace of its own, whose kernel is the machine on the TAP device `out0`.
fn with_outside_machine(sandbox: &Sandbox, lab: &str, address: &str, then: &[&str]) -> String {
    let set_up = format!("sh ip address add {address} dev out0 && ip link set out0 up");
    let mut command = sandbox.program("unshare");
    command.args(["-rn", "sh", "-c", "ip link set lo up && exec \"$@\"", "sh", DUMBNET, "run"]);
    command
        .args(shlex::split(lab).unwrap())
        .args(["-c", &set_up])
        .args(then.iter().flat_map(|line| ["-c", line]));
    let output = command.output().unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{said}");
    said
}

#[test]
fn a_router_reaches_an_ordinary_subnet_on_a_tap_device() {
    require!(can_run_programs() && is_installed("ip"), "TAP devices, ip, ping and curl");
    let said = with_outside_machine(
        &Sandbox::new(),
        &format!("{} --subnet ra=192.168.9.1/24@tap:out0", in_checkout("topologies/routed.toml").display()),
        "192.168.9.2/24",
        &[
            "sh ip route add default via 192.168.9.1",
            "ping c1 192.168.9.2 --count 1 --size 3000",
            "sh ping -nc1 -W30 192.168.9.1 && curl -sS --noproxy '*' http://10.0.2.1/",
            "sh ping -nc1 -W30 10.7.7.7 || true",
            "sh ip link set out0 mtu 9000 && ping -nc1 -W30 -s 3000 10.0.1.2 || true",
        ],
    );
    assert!(said.contains("(mtu = 1500)"), "{said}");
    assert!(
        said.contains("DumbNet host b1")
            && said.contains("From 192.168.9.1 icmp_seq=1 Destination Net Unreachable"),
        "{said}"
    );
}

#[test]
fn a_host_fronts_a_machine_that_speaks_ordinary_ethernet() {
    require!(can_run_programs() && is_installed("ip"), "TAP devices, ip, ping and curl");
    let said = with_outside_machine(
        &Sandbox::new(),
        "linear,3 --guest h2=tap:out0",
        "10.0.0.2/8",
        &["sh curl -sS --noproxy '*' http://10.0.0.3/ && ping -nc1 -W30 -s 3000 10.0.0.1", "pingall"],
    );
    assert!(said.contains("DumbNet host h3") && said.contains("6 received"), "{said}");
}

struct LastRoute;

impl Routing for LastRoute {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        Choice::Route(request.routes.len() - 1)
    }
}

/// h1 calls, over the longer way round a triangle, and h2 echoes.
fn be_a_host(host: Host) {
    let message: Vec<u8> = (0..1_000_000u32).map(|n| n.to_le_bytes()[1]).collect();
    let mut datagrams = host.bind(7).unwrap();
    let mut buffer = [0; 9000];
    if host.name() == "h2" {
        let listener = host.listen(7).unwrap();
        let (length, from) = datagrams.recv_from(&mut buffer).unwrap();
        datagrams.send_to(&buffer[..length], from).unwrap();
        let (mut stream, mut received) = (listener.accept().unwrap().0, Vec::new());
        stream.read_to_end(&mut received).unwrap();
        // The host ends with this function, but not before all this is delivered.
        return stream.write_all(&received).unwrap();
    }
    host.set_routing(LastRoute).unwrap();
    let server = host.address_of("h2").unwrap();
    datagrams.set_read_timeout(Some(Duration::from_millis(200)));
    eventually("the datagram is echoed", || {
        datagrams.send_to(&message[..5000], (server, 7)).unwrap();
        datagrams.recv_from(&mut buffer).is_ok_and(|(length, _)| buffer[..length] == message[..5000])
    });
    let refused = host.connect((server, 8)).unwrap_err().kind();
    let (mut stream, mut echo) = (host.connect((server, 7)).unwrap(), Vec::new());
    stream.write_all(&message).unwrap();
    stream.finish().unwrap();
    let busiest = host.paths(server).unwrap().into_iter().max_by_key(|path| path.packets).unwrap();
    stream.read_to_end(&mut echo).unwrap();
    let switches = busiest.path.tags().count();
    let links = host.view().unwrap().len();
    let result = format!("{refused:?}, echoed {}, by {switches} switches, of {links} links", echo == message);
    std::fs::write("result", result).unwrap();
    host.serve();
}

#[test]
fn a_program_is_a_host_with_sockets_and_a_routing_function() {
    // The lab starts this very test again as its programs.
    if let Ok(host) = Host::join() {
        return be_a_host(host);
    }
    let test = std::env::current_exe().unwrap();
    let program =
        format!("{} --exact {} --format terse", test.display(), std::thread::current().name().unwrap());
    let sandbox = Sandbox::new();
    sandbox.write(
        "lab.toml",
        "links = ['h1 s1', 'h2 s2', 'h3 s3', 's1 s2', 's2 s3', 's3 s1', 's3 s4', 's4 s5']\n\
         switches = ['s1', 's2', 's3', 's4', 's5']\nhosts = { h1 = {}, h2 = {}, h3 = { controller = true } }",
    );
    assert!(sandbox.refuses("run lab.toml --program h1=./absent").contains("no program"));
    let _lab =
        sandbox.spawn("lab", &format!("run lab.toml --program 'h1={program}' --program 'h2={program}'"));
    eventually("the program has its result", || !sandbox.read("result").is_empty());
    assert_eq!(sandbox.read("result"), "ConnectionRefused, echoed true, by 3 switches, of 5 links");
}
