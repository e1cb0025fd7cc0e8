//! Each limit of docs/limits.md that a command or a socket meets, just past its bound.
//!
//! Every process here runs under a cap on its memory and on its processor time, which load cannot use up.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use dumbnet_topologies::limits::{
    ATTRIBUTES, FILE_BYTES, HOSTS, LINKS, NAME_LENGTH, NESTING, NETWORKS, SWITCHES, VALUES,
};

use crate::harness::{Background, DUMBNET, Sandbox, eventually};

fn capped(sandbox: &Sandbox, line: &str) -> Command {
    let mut command = sandbox.program("sh");
    command.args(["-c", "ulimit -d 600000 && ulimit -t 20 && exec \"$@\"", "sh", DUMBNET]);
    command.args(shlex::split(line).unwrap());
    command
}

#[track_caller]
fn assert_refuses(sandbox: &Sandbox, line: &str, limit: &str) {
    let output = capped(sandbox, line).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(2) && message.contains(limit),
        "{line:.80}: {}\n{message:.500}",
        output.status
    );
}

fn repeat(count: usize, piece: impl Fn(usize) -> String) -> String {
    (0..count).map(piece).collect()
}

#[test]
fn a_file_just_past_a_limit_is_refused_with_that_limit() {
    let sandbox = Sandbox::new();
    let networks = repeat(NETWORKS + 1, |n| format!("n{n} = {{}}\n"));
    for (name, text, limit) in [
        ("long.txt", format!("a b\n#{}", "x".repeat(FILE_BYTES - 4)), "16 MiB"),
        (
            "deep.dot",
            format!("graph {} a {}", "{".repeat(NESTING + 1), "}".repeat(NESTING + 1)),
            "more than 64",
        ),
        ("values.json", format!("{{\"nodes\": [{}0]}}", "0,".repeat(VALUES)), "2000000 values"),
        (
            "wide.graphml",
            format!("<graphml{}/>", repeat(ATTRIBUTES + 1, |n| format!(" a{n}=''"))),
            "128 attributes",
        ),
        (
            "switches.toml",
            format!("switches = [{}]", repeat(SWITCHES + 1, |n| format!("'s{n}',"))),
            "50000 switches",
        ),
        ("hosts.toml", format!("hosts = [{}]", repeat(HOSTS + 1, |n| format!("'h{n}',"))), "200000 hosts"),
        ("links.txt", repeat(LINKS + 1, |n| format!("a{} b{}\n", n % 2500, n / 200)), "500000 links"),
        ("ports.txt", repeat(251, |n| format!("a b{n}\n")), "250"),
        ("networks.toml", format!("switches = ['s1']\n[networks]\n{networks}"), "256 networks"),
        ("name.toml", format!("switches = ['{}']", "s".repeat(NAME_LENGTH + 1)), "63"),
    ] {
        sandbox.write(name, text);
        assert_refuses(&sandbox, &format!("run {name} --hosts-per-switch 0"), limit);
    }
    sandbox.write("long.dumbnet", "\n".repeat((4 << 20) + 1));
    assert_refuses(&sandbox, "run --script long.dumbnet", "4 MiB");
    sandbox.write("wide.dumbnet", format!("echo {}", "x".repeat(65_537 - 5)));
    assert_refuses(&sandbox, "run --script wide.dumbnet", "65536 bytes");
    assert_eq!(sandbox.lab_folders(), 0);
}

#[test]
fn a_generator_or_an_option_just_past_a_limit_is_refused_with_that_limit() {
    let sandbox = Sandbox::new();
    for (line, limit) in [
        ("run linear,50001", "50000"),
        ("run torus,224,224", "50000 switches"),
        ("run linear,1000,201", "200000 hosts"),
        ("run fattree,88", "500000 links"),
        ("run single,251", "250"),
        ("run linear,1025", "1024 switches"),
        ("sim linear,1025", "1024 switches"),
        ("run --link max_queue_size=1000001", "1000000"),
        (&format!("run --lab {}", "n".repeat(201)), "200 bytes"),
        (&format!("send s1:3{}", " 1".repeat(257)), "256 tags"),
    ] {
        assert_refuses(&sandbox, line, limit);
    }
}

/// A small lab under the caps, with `options`.
fn start(sandbox: &Sandbox, options: &str) -> Background {
    let mut command = capped(sandbox, &format!("run minimal {options}"));
    let lab = Background::from(command.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    eventually("the lab is up", || sandbox.succeeds("pingall"));
    lab
}

#[test]
fn a_frame_one_byte_too_long_is_dropped_and_counted() {
    let (sandbox, peer) = (Sandbox::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let _lab = start(&sandbox, &format!("--attach s1=udp:{port},{}", peer.local_addr().unwrap()));
    for length in [9217, 9216] {
        let mut bounce = [&[2; 12][..], &[0x98, 0, 0xFE, 0xFF]].concat();
        bounce.resize(length, 0);
        peer.send_to(&bounce, port).unwrap();
    }
    // The controller's short probes come out of this port too.
    let mut length = 0;
    peer.set_nonblocking(true).unwrap();
    eventually("a long frame comes back", || {
        length = peer.recv(&mut [0; 10_000]).unwrap_or(0);
        length > 9000
    });
    assert_eq!((length, sandbox.json("stats")["drops"]["too_long"].as_u64()), (9215, Some(1)));
}

#[test]
fn a_request_one_byte_too_long_is_refused_and_the_lab_goes_on() {
    let sandbox = Sandbox::new();
    let _lab = start(&sandbox, "");
    let status = sandbox.json("status");
    for node in status["nodes"].as_array().unwrap() {
        let mut socket = UnixStream::connect(node["socket"].as_str().unwrap()).unwrap();
        let mut replies = BufReader::new(socket.try_clone().unwrap()).lines();
        for (length, reply) in [(1 << 20, "{\"ok\""), ((1 << 20) + 1, "longer than 1048576 bytes")] {
            let request = r#"{"command":"counters"}"#;
            let _ = socket.write_all(format!("{request}{}\n", " ".repeat(length - request.len())).as_bytes());
            assert!(replies.next().unwrap().unwrap().contains(reply));
        }
    }

    let _web = sandbox.spawn("web", "web");
    eventually("the address is printed", || sandbox.read("web.out").ends_with('\n'));
    let mut page = TcpStream::connect(sandbox.read("web.out").split('/').nth(2).unwrap()).unwrap();
    let head = "POST / HTTP/1.1\r\nContent-Length: 32727\r\n\r\n";
    assert_eq!(head.len() + 32_727, (32 << 10) + 1);
    page.write_all(head.as_bytes()).unwrap();
    let mut answer = String::new();
    page.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 413") && answer.contains("32768 bytes"), "{answer}");
    sandbox.ok("pingall");
}
