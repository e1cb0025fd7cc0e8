//! What meets the world outside a lab: captures, foreign peers, and nodes on their own.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::harness::{Lab, Sandbox, cables, eventually, has_tap, is_installed, require, signal};

/// An address on loopback that was free a moment ago.
fn free_address() -> SocketAddr {
    UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

/// Sends a frame that asks for a stamp and a bounce, and gives the switch's ID and port from the answer.
fn ask_switch(peer: &UdpSocket, switch: SocketAddr) -> [u8; 2] {
    let frame =
        [&[2, 0, 0, 0, 9, 9, 2, 0, 0, 0, 9, 9, 0x98, 0x00, 0x00, 0xfe, 0xff][..], &[0x77; 50]].concat();
    peer.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    let (mut answer, length) = ([0; 2048], frame.len() - 2 + 16);
    // The controller's probes come out of this port too.
    eventually("the switch answers", || {
        peer.send_to(&frame, switch).unwrap();
        (0..20)
            .map_while(|_| peer.recv(&mut answer).ok().map(|got| got == length && answer[15] == 0x77))
            .any(|is_it| is_it)
    });
    [answer[length - 11], answer[length - 10]]
}

#[test]
fn a_switch_port_is_cabled_to_a_udp_peer_from_the_start_or_later() {
    let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
    let (remote, first) = (peer.local_addr().unwrap(), free_address());
    let lab = Lab::start(&format!("linear,2 --attach s2:7=udp:{first},{remote}"));
    assert_eq!(ask_switch(&peer, first), [2, 7]);
    lab.ok(&format!("link s2 udp:{first},{remote} remove"));
    let second = free_address();
    lab.ok(&format!("link s1 udp:{second},{remote} add"));
    assert_eq!(ask_switch(&peer, second), [1, 3]);
}

#[test]
fn a_switch_and_hosts_run_on_their_own() {
    let (sandbox, [s1, s2, h1, h2]) = (
        Sandbox::new(),
        [(); 4].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap()).map(|socket| socket.local_addr().unwrap()),
    );
    let _nodes = [
        sandbox.spawn("s", &format!("switchd --id 17 --port 1=udp:{s1},{h1} --port 2=udp:{s2},{h2}")),
        sandbox.spawn(
            "a",
            &format!("hostd --ip 10.0.0.1/8 --port 1=udp:{h1},{s1} --socket a.sock --controller"),
        ),
        sandbox.spawn("b", &format!("hostd --ip 10.0.0.2/8 --port 1=udp:{h2},{s2} --socket b.sock")),
    ];
    let expected =
        [["10.0.0.1:1", "s17:1"], ["10.0.0.2:1", "s17:2"]].map(|ends| ends.map(str::to_owned)).into();
    eventually("both hosts are found", || {
        sandbox.succeeds("discovered --socket a.sock")
            && cables(&sandbox.json("discovered --socket a.sock")) == expected
    });
}

#[test]
fn a_capture_ended_by_ctrl_c_holds_the_frames_that_crossed() {
    require!(is_installed("tshark"), "tshark");
    let lab = Lab::start("linear,2");
    let mut capture = lab.spawn("capture", "capture s1 s2 -w cable.pcapng");
    eventually("the capture has begun", || {
        lab.path("cable.pcapng").metadata().is_ok_and(|file| file.len() > 0)
    });
    lab.ok("ping h1 h2 --count 3 --interval 1ms --size 1234");
    signal(capture.id(), Signal::SIGINT);
    assert_eq!(capture.finish(), Some(0));
    let echoes = lab
        .program("tshark")
        .args(["-r", "cable.pcapng", "-Y", "frame.len > 1270 && frame.len < 1300"])
        .output()
        .unwrap();
    assert_eq!(String::from_utf8_lossy(&echoes.stdout).lines().count(), 6);
}

#[test]
fn a_capture_goes_to_a_pipe_and_ends_on_a_full_disk_with_a_message() {
    let lab = Lab::start("minimal");
    assert!(lab.output("capture h1 s1 -w - --time 0.1").stdout.starts_with(&[0x0a, 0x0d, 0x0d, 0x0a]));
    assert!(lab.expect(1, "capture h1 s1 -w /dev/full").1.contains("space"));
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert!(lab.command("capture h1 s1 -w -").stdout(writer).output().unwrap().status.success());
    lab.ok("pingall");
}

/// The kernel keeps 1,024 learnt neighbours for the whole machine, and 36 hosts have 1,260.
#[test]
fn tap_hosts_take_nothing_from_the_machines_table_of_neighbours() {
    require!(has_tap() && is_installed("ip"), "TAP hosts and ip");
    let lab = Lab::start("single,36 --hosts tap");
    lab.ok("pingall --timeout 60");
    let neighbours = lab.ok("exec h36 -- ip -4 neighbour");
    assert_eq!(neighbours.lines().filter(|line| line.contains("PERMANENT")).count(), 35, "{neighbours}");
}
