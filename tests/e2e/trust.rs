//! The promises of docs/trust.md that need real processes.

use std::fs::{self, Permissions};
use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;

use crate::harness::{Lab, Sandbox, is_installed, require};

const NOBODY: u32 = 65534;

/// The path of one of the lab's control sockets.
fn switchs_socket(lab: &Lab) -> PathBuf {
    lab.node("s1")["socket"].as_str().unwrap().into()
}

#[test]
fn a_labs_sockets_and_their_folders_are_private() {
    let lab = Lab::start("minimal");
    for path in switchs_socket(&lab).ancestors().take(3) {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
}

#[test]
fn another_user_is_turned_away_even_if_the_folders_are_opened_to_all() {
    require!(
        nix::unistd::geteuid().is_root() && is_installed("python3"),
        "root, to be two users, and python3"
    );
    let lab = Lab::start("minimal");
    let socket = switchs_socket(&lab);
    let cut = "import socket, sys\ns = socket.socket(socket.AF_UNIX)\ntry:\n  s.connect(sys.argv[1])\n\
        except PermissionError:\n  sys.exit(3)\ntry:\n  \
        s.send(b'{\"command\":\"carrier\",\"port\":1,\"up\":false}\\n')\n  sys.exit(0 if s.recv(99) else 4)\n\
        except ConnectionError:\n  sys.exit(4)";
    let try_to_cut = || {
        let mut python = lab.program("python3");
        python
            .env("PATH", "/usr/bin:/bin")
            .current_dir("/")
            .uid(NOBODY)
            .gid(NOBODY)
            .args(["-c", cut])
            .arg(&socket);
        python.status().unwrap().code()
    };
    assert_eq!(try_to_cut(), Some(3));
    for (path, mode) in socket.ancestors().zip([0o777, 0o755, 0o755, 0o755]) {
        fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    }
    assert_eq!(try_to_cut(), Some(4));
    lab.ok("pingall");
}

/// The UDP ports that a process has open.
fn udp_ports(pid: i64) -> Vec<u16> {
    let links = fs::read_dir(format!("/proc/{pid}/fd"))
        .unwrap()
        .filter_map(|entry| entry.ok()?.path().read_link().ok());
    let sockets: Vec<_> = links.collect();
    let own_port = |line: &str| {
        let fields: Vec<_> = line.split_whitespace().collect();
        let port = u16::from_str_radix(fields[1].rsplit(':').next()?, 16).ok()?;
        sockets.contains(&format!("socket:[{}]", fields[9]).into()).then_some(port)
    };
    fs::read_to_string("/proc/net/udp").unwrap().lines().filter_map(own_port).collect()
}

#[test]
fn nobody_else_can_put_a_frame_on_a_cable_or_take_the_port_of_a_dead_node() {
    let lab = Lab::start("minimal");
    let (stranger, mut ports) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Vec::new());
    // The table can skip a row while other tests open sockets.
    crate::harness::eventually("the switch's two ports and h2's are known", || {
        ports = [udp_ports(lab.pid("s1")), udp_ports(lab.pid("h2"))].concat();
        ports.dedup();
        ports.len() == 3
    });
    // Were they taken in, the first would be counted as a bad tag and the second would cut the cable.
    for datagram in [&[&[2; 12][..], &[0x98, 0, 0xFB], &[0; 45]].concat()[..], b"DNL0"] {
        ports.iter().for_each(|&port| _ = stranger.send_to(datagram, ("127.0.0.1", port)).unwrap());
    }
    lab.ok("pingall");
    assert_eq!(lab.json("stats")["drops"].get("bad_tag"), None);

    lab.ok("node h2 kill");
    assert_eq!(UdpSocket::bind(("127.0.0.1", ports[2])).unwrap_err().kind(), std::io::ErrorKind::AddrInUse);
}

const HOSTILE: [&str; 7] = [
    "../../escaped",
    "$(touch ran);`touch ran`",
    "--lab=x",
    "\u{1b}]0;title\u{7}\u{1b}[2J\u{9b}2J\u{202e}",
    "\"]; x -- y [label=\"",
    "</text><script>alert(1)</script>",
    "=cmd|'/c calc'!A1",
];

#[test]
fn names_from_a_file_stay_text_in_paths_commands_terminals_and_pictures() {
    let sandbox = Sandbox::new();
    let nodes = HOSTILE.map(|id| serde_json::json!({"id": id, "label": id, id: id}));
    let edges = HOSTILE.windows(2).map(|ends| serde_json::json!({"source": ends[0], "target": ends[1]}));
    sandbox
        .write("f.json", serde_json::json!({"nodes": nodes, "edges": edges.collect::<Vec<_>>()}).to_string());

    let shown = sandbox.json("topo show f.json");
    for switch in shown["switches"].as_array().unwrap() {
        let name = switch["name"].as_str().unwrap();
        assert!(
            name.starts_with(char::is_alphanumeric)
                && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
        );
    }
    let everything =
        "-c pingall -c nodes -c net -c dump -c links -c status -c discovered -c 'trace h1 h7' -c events";
    for line in ["topo show f.json", &format!("run f.json {everything}")] {
        let (out, err) = sandbox.expect(0, line);
        assert!(!(out + &err).contains(['\u{1b}', '\u{7}', '\u{9b}', '\u{202e}']), "{line}");
    }
    for format in ["toml", "dot", "graphml"] {
        sandbox.ok(&format!("topo convert f.json -o f.{format}"));
        let again = sandbox.json(&format!("topo show f.{format}"));
        assert_eq!(again["links"], shown["links"], "{format}");
    }
    assert!(!sandbox.ok("topo convert f.json --to svg").contains("<script"));
    let mut files: Vec<_> =
        fs::read_dir(sandbox.path("")).unwrap().map(|file| file.unwrap().file_name()).collect();
    files.sort();
    assert_eq!(files, ["f.dot", "f.graphml", "f.json", "f.toml", "run"]);
}
