//! What was stored in tests/formats when a format was released: files still read the same, frames are
//! still forwarded the same, and JSON still has every field. See docs/compatibility.md.

use std::fs;
use std::net::UdpSocket;

use serde_json::Value;

use crate::harness::{Lab, Sandbox, eventually, in_checkout};

fn stored(name: &str) -> Vec<Value> {
    let text = fs::read_to_string(in_checkout(&format!("tests/formats/1/{name}"))).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// `new` is `old`, with perhaps more fields in its objects.
#[track_caller]
fn assert_extends(new: &Value, old: &Value, place: &str) {
    match (new, old) {
        (Value::Object(_), Value::Object(old)) => {
            old.iter().for_each(|(key, old)| assert_extends(&new[key], old, &format!("{place}.{key}")))
        }
        (Value::Array(new), Value::Array(old)) if new.len() == old.len() => {
            new.iter().zip(old).for_each(|(new, old)| assert_extends(new, old, place))
        }
        _ => assert_eq!(new, old, "{place}"),
    }
}

/// `new` has each field of `old`, with a value of the same type. An array stands for its first element.
#[track_caller]
fn assert_has_shape(new: Option<&Value>, old: &Value, place: &str) {
    match (new.unwrap_or_else(|| panic!("{place} is gone")), old) {
        (_, Value::Null) => {}
        (Value::Object(new), Value::Object(old)) => {
            old.iter().for_each(|(key, old)| assert_has_shape(new.get(key), old, &format!("{place}.{key}")))
        }
        (Value::Array(new), Value::Array(old)) => {
            old.first().into_iter().for_each(|old| assert_has_shape(new.first(), old, place))
        }
        (new, old) => assert_eq!(std::mem::discriminant(new), std::mem::discriminant(old), "{place}: {new}"),
    }
}

#[test]
fn each_stored_topology_file_means_what_it_meant() {
    let (sandbox, samples) = (Sandbox::new(), stored("topologies.jsonl"));
    let folder = in_checkout("tests/formats/1/topologies");
    assert_eq!(samples.len(), fs::read_dir(&folder).unwrap().count());
    for sample in samples {
        let name = sample["file"].as_str().unwrap();
        fs::copy(folder.join(name), sandbox.path(name)).unwrap();
        assert_extends(&sandbox.json(&format!("topo show {name}")), &sample["shown"], name);
    }
}

#[test]
fn each_commands_json_has_the_fields_that_it_had() {
    let lab = Lab::start("linear,2 --ports 3");
    for sample in stored("outputs.jsonl") {
        let command = sample["command"].as_str().unwrap();
        assert_has_shape(Some(&lab.json(command)), &sample["output"], command);
    }
}

#[test]
fn each_stored_frame_leaves_a_switch_as_it_did() {
    let bytes = |hex: &Value| -> Vec<u8> {
        let digits = hex.as_str().unwrap().replace(' ', "");
        (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
    };
    let bind = || UdpSocket::bind("127.0.0.1:0").unwrap();
    let peers = [bind(), bind()];
    let ports = [bind(), bind()].map(|socket| socket.local_addr().unwrap());
    let cable = |n: usize| format!("--port {}=udp:{},{}", n + 1, ports[n], peers[n].local_addr().unwrap());
    let sandbox = Sandbox::new();
    let _switch = sandbox.spawn("s", &format!("switchd --id 17 --primes 13,5 {} {}", cable(0), cable(1)));
    peers.iter().for_each(|peer| peer.set_nonblocking(true).unwrap());
    for sample in stored("frames.jsonl") {
        let far = &peers[usize::from(sample["out_of"] == 2)];
        let (expected, mut buffer) = (bytes(&sample["out"]), [0; 256]);
        eventually(&format!("the switch forwards {sample}"), || {
            peers[0].send_to(&bytes(&sample["in"]), ports[0]).unwrap();
            std::iter::from_fn(|| far.recv(&mut buffer).ok().map(|length| buffer[..length] == expected))
                .any(|is| is)
        });
    }
}

#[test]
fn a_file_of_a_newer_version_is_refused_by_that_name_and_not_for_its_new_keys() {
    let sandbox = Sandbox::new();
    sandbox.write("new.toml", "wormholes = true\nversion = 2\nswitches = ['s1']");
    let message = sandbox.refuses("run new.toml");
    assert!(message.contains("version 2") && !message.contains("wormholes"), "{message}");
}
