//! The Wireshark dissector, in tshark.

use dumbnet_stack::wire::message::{Address, Message, Query};
use dumbnet_stack::wire::{Alarm, Port, SwitchId};

use crate::harness::{Lab, Sandbox, eventually, is_installed, require};

/// For each frame of `capture` that passes `filter`, its `fields` with spaces between them.
fn decode(sandbox: &Sandbox, capture: &str, filter: &str, fields: &[&str]) -> Vec<String> {
    sandbox.write("dumbnet.lua", sandbox.ok("dissector"));
    let mut tshark = sandbox.program("tshark");
    tshark.args(["-n", "-X", "lua_script:dumbnet.lua", "-r", capture, "-Y", filter, "-T", "fields"]);
    let output = tshark.args(fields.iter().flat_map(|field| ["-e", field])).output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !complaints.contains("Lua"), "{complaints}");
    let words = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    String::from_utf8_lossy(&output.stdout).lines().map(words).collect()
}

fn pcap(frames: &[Vec<u8>]) -> Vec<u8> {
    let header = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1].map(u32::to_le_bytes).concat();
    let record = |frame: &Vec<u8>| {
        let length = u32::try_from(frame.len()).unwrap();
        [[0, 0, length, length].map(u32::to_le_bytes).concat(), frame.clone()].concat()
    };
    header.into_iter().chain(frames.iter().flat_map(record)).collect()
}

/// An ICMP echo from 10.0.0.1 to 10.0.0.2.
const ECHO: [u8; 28] =
    [0x45, 0, 0, 28, 0, 0, 0, 0, 64, 1, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2, 8, 0, 0xf7, 0xff, 0, 0, 0, 0];

/// A frame whose addresses are, as numbers, 3062 and 1534538.
fn frame(header: &[u8], payload: &[u8]) -> Vec<u8> {
    [&[0, 0, 0, 0, 0x0b, 0xf6, 0, 0, 0, 0x17, 0x6a, 0x4a], header, payload].concat()
}

#[test]
fn frames_of_every_encoding_are_decoded_down_to_their_payload() {
    require!(is_installed("tshark"), "tshark");
    let port = Port::new(3).unwrap();
    let mut query = Vec::new();
    let target = Address::Ip([10, 0, 0, 9].into());
    let way_back = vec![port];
    Message::Query(Query {
        target,
        span: 2,
        slack: 1,
        splits: false,
        emergency: false,
        shortcut: None,
        way_back,
    })
    .emit(&mut query)
    .unwrap();
    let stamp = [0, 0, 0, 0, 1, 2, 4, 8, 0, 0, 0, 100, 0, 13, 0, 5];
    let mpls = [0x88, 0x47, 0x00, 0x01, 0x30, 0xff, 0x00, 0x10, 0xf1, 0xff];
    let frames = [
        frame(&[0x98, 0, 2, 0, 0xfe, 0xff], &ECHO),
        frame(&[0x81, 0, 0xe0, 0, 0x98, 0, 5, 0xff], &ECHO),
        frame(&mpls, &ECHO),
        frame(&[&[0x98, 1, 9, 0x80 | 17, 1][..], &[0; 16]].concat(), &ECHO),
        frame(&[0x98, 2, 7], &ECHO),
        frame(&mpls, &[&query[..], &stamp].concat()),
        Alarm { switch: SwitchId::new(17).unwrap(), hops_left: 2, port, up: false, changes: 1 }
            .emit()
            .to_vec(),
        frame(&[0x98, 0, 1, 2], &[]),
        frame(&[0x98, 0, 0xff], &[0xd1, 0, 2, 6, 0]),
        frame(&[0x98, 0, 0xff], &[0xd2, 0, 0]),
    ];
    let sandbox = Sandbox::new();
    sandbox.write("made.pcap", pcap(&frames));
    let fields =
        ["encoding", "path", "hops_left", "label", "emergency_label"].map(|field| format!("dumbnet.{field}"));
    assert_eq!(
        decode(&sandbox, "made.pcap", "icmp && ip.dst == 10.0.0.2", &fields.each_ref().map(String::as_str)),
        [
            "tags 2-stamp-bounce-end",
            "tags 5-end",
            "mpls",
            // 2 to the power of 128.
            "residue 9 340282366920938463463374607431768211456",
            "rdn 7 3062 1534538"
        ]
    );
    assert_eq!(
        decode(
            &sandbox,
            "made.pcap",
            "dumbnet.stamp.switch == 258 && dumbnet.query.span == 2 || dumbnet.alarm.switch == 17 || dumbnet.malformed",
            &["_ws.col.Info"]
        ),
        [
            "Query (target=Ip 10.0.0.9 span=2 slack=1 splits=false emergency=false shortcut=none way_back=3), stamp s258:4",
            "Alarm: s17:3 is down",
            "Malformed: the frame ends early",
            "Malformed: the frame ends early",
            "Malformed: this dissector does not know messages of version 2",
        ]
    );
}

#[test]
fn all_that_a_lab_sends_is_decoded() {
    require!(is_installed("tshark"), "tshark");
    for encoding in ["tags", "mpls", "keyflow", "keyset", "rdn"] {
        let lab = Lab::start(&format!("linear,3 --controllers 2 --encoding {encoding}"));
        let mut capture = lab.spawn("capture", "capture s1 s2 -w cable.pcapng");
        eventually("the capture has begun", || {
            lab.path("cable.pcapng").metadata().is_ok_and(|file| file.len() > 0)
        });
        lab.ok("link s2 s3 flap --count 1 --period 0.1");
        lab.heals();
        crate::harness::signal(capture.id(), nix::sys::signal::Signal::SIGINT);
        capture.finish();
        let fields = ["dumbnet.message", "icmp.type", "_ws.expert.message"];
        let frames = decode(
            &lab,
            "cable.pcapng",
            "!_ws.lua.error && !dumbnet.malformed && (icmp || dumbnet.message)",
            &fields,
        );
        assert_eq!(
            frames.len(),
            decode(&lab, "cable.pcapng", "frame", &["frame.number"]).len(),
            "{encoding}"
        );
        for kind in ["Alarm", "Replica", "8"] {
            assert!(
                frames.iter().any(|frame| frame.split(' ').any(|word| word == kind)),
                "no {kind} under {encoding}"
            );
        }
    }
}
