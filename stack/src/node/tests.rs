//! Nodes on real sockets, driven from one thread.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd, IntoRawFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde_json::Value;
use tempfile::TempDir;

use super::*;
use crate::link::{CableEnd, Captured, Endpoint, Transport, cable};
use crate::operator::{Client, MAX_REQUEST_LEN, Request};
use crate::wire::{MAX_FRAME_LEN, Port, Transmit};

const ONE: Port = Port::FIRST;
const TWO: Port = Port::new(2).unwrap();
const PATIENCE: Duration = Duration::from_secs(60);
const TRANSPORTS: [Transport; 2] = [Transport::Udp, Transport::Shm];

/// A node that keeps whatever reaches it.
struct Probe {
    node: Node,
    client: Client,
    frames: Vec<(Port, Vec<u8>)>,
    changes: Vec<(Port, bool)>,
    requests: Vec<Request>,
    folder: TempDir,
}

impl Probe {
    fn new(specs: &[PortSpec]) -> Probe {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("socket");
        let node = Node::open(specs, socket.to_str()).unwrap();
        let mut client = Client::connect(socket).unwrap();
        client.set_timeout(Some(Duration::ZERO));
        Probe { node, client, frames: Vec::new(), changes: Vec::new(), requests: Vec::new(), folder }
    }

    fn socket(&self) -> PathBuf {
        self.folder.path().join("socket")
    }

    fn plug(&mut self, port: Port, end: &CableEnd) {
        self.ask::<()>(&Command::AddPort { spec: end.spec(port) }, &end.descriptors()).unwrap();
        self.until(|probe| probe.changes.pop());
    }

    fn until<T>(&mut self, mut found: impl FnMut(&mut Probe) -> Option<T>) -> T {
        let give_up = clock::now() + PATIENCE;
        loop {
            if let Some(value) = found(self) {
                return value;
            }
            assert!(self.node.wait(Some(clock::now() + Duration::from_millis(2))).unwrap() < give_up);
            self.node.links.receive(|port, frame, _| self.frames.push((port, frame.to_vec())));
            while let Some(change) = self.node.links.next_change() {
                self.changes.push((change.port, change.carrier));
            }
            self.requests.extend(self.node.next_request(|| json!({"drops": {"own": 1}, "mood": "fine"})));
        }
    }

    fn take_frames(&mut self, count: usize) -> Vec<(Port, Vec<u8>)> {
        self.until(|probe| (probe.frames.len() >= count).then(|| std::mem::take(&mut probe.frames)))
    }

    fn reply<T: DeserializeOwned>(&mut self) -> Result<T, String> {
        self.until(|probe| match probe.client.reply() {
            Err(operator::Error::Timeout) => None,
            reply => Some(reply.map_err(|error| error.to_string())),
        })
    }

    fn ask<T: DeserializeOwned>(&mut self, command: &Command, files: &[BorrowedFd<'_>]) -> Result<T, String> {
        self.client.send(command, files).unwrap();
        self.reply()
    }

    fn tell(&mut self, command: Command) {
        self.ask::<()>(&command, &[]).unwrap();
    }

    fn dropped(&mut self, reason: &str) -> u64 {
        let counters: Counters = self.ask(&Command::Counters, &[]).unwrap();
        counters
            .ports
            .iter()
            .map(|port| &port.drops)
            .chain([&counters.drops])
            .flat_map(|drops| drops.get(reason))
            .sum()
    }

    fn send(&mut self, port: Port, frame: &[u8]) {
        self.node.links.transmit(port, &[frame]);
        self.node.links.flush();
    }
}

fn pair(transport: Transport) -> (Probe, Probe) {
    let (mut a, mut b, ends) = (Probe::new(&[]), Probe::new(&[]), cable(transport).unwrap());
    a.plug(ONE, &ends[0]);
    b.plug(ONE, &ends[1]);
    (a, b)
}

#[test]
fn helper_threads_keep_each_ports_order_and_count_what_they_send() {
    let (mut sender, mut receiver) = pair(Transport::Udp);
    let second = cable(Transport::Udp).unwrap();
    sender.plug(TWO, &second[0]);
    receiver.plug(TWO, &second[1]);
    sender.node.links.use_helpers(2);
    let frame = |number: u8| vec![number; 60 + usize::from(number % 7 / 5)];
    for round in 0..5 {
        let numbers = round * 50..round * 50 + 50;
        for number in numbers.clone() {
            sender.node.links.transmit(ONE, &[&frame(number)]);
            sender.send(TWO, &frame(number));
        }
        let frames = receiver.take_frames(100);
        for port in [ONE, TWO] {
            let arrived = frames.iter().filter(|(from, _)| *from == port).map(|(_, frame)| frame.clone());
            assert!(arrived.eq(numbers.clone().map(frame)));
        }
    }
    let counters: Counters = sender.ask(&Command::Counters, &[]).unwrap();
    assert_eq!(counters.ports.iter().map(|port| port.tx_frames).collect::<Vec<_>>(), [250; 2]);
}

/// A node whose port 1 leads to a plain UDP socket.
fn facing_a_socket(options: &str) -> (Probe, UdpSocket) {
    let [near, far] = cable(Transport::Udp).unwrap();
    let far = UdpSocket::from(far.duplicate().unwrap().remove(0));
    far.set_nonblocking(false).unwrap();
    far.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut probe = Probe::new(&[]);
    let spec = format!("{}{options}", near.spec(ONE)).parse().unwrap();
    probe.node.links.add(&spec, near.duplicate().ok()).unwrap();
    probe.node.links.next_change();
    (probe, far)
}

fn datagram(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = vec![0; 65_536];
    let len = socket.recv(&mut buffer).unwrap();
    buffer[..len].to_vec()
}

fn frame(len: usize, serial: usize) -> Vec<u8> {
    (0..len).map(|at| (at * 7 + serial).to_le_bytes()[0]).collect()
}

#[test]
fn frames_of_mixed_sizes_and_ports_arrive_whole_and_in_order() {
    for transport in TRANSPORTS {
        let (mut a, mut b) = pair(transport);
        let second = cable(transport).unwrap();
        a.plug(TWO, &second[0]);
        b.plug(TWO, &second[1]);
        let lengths =
            [vec![1518; 70], vec![60; 150], vec![14, 15, 14, 900, 900, 100, 900, MAX_FRAME_LEN]].concat();
        let mut sent: Vec<_> =
            (0..).zip(lengths).map(|(n, len)| ([ONE, ONE, TWO][n % 3], frame(len, n))).collect();
        sent.iter().for_each(|(port, frame)| a.node.links.transmit(*port, &[&frame[..5], &frame[5..]]));
        a.node.links.flush();

        let mut arrived = b.take_frames(sent.len());
        arrived.sort_by_key(|(port, _)| *port);
        sent.sort_by_key(|(port, _)| *port);
        assert!(arrived == sent, "over {transport}");
    }
}

#[test]
fn a_plain_socket_gets_one_datagram_for_each_frame() {
    let (mut probe, far) = facing_a_socket("");
    (0..40).for_each(|serial| probe.node.links.transmit(ONE, &[&frame(1000, serial)]));
    probe.node.links.flush();
    (0..40).for_each(|serial| assert_eq!(datagram(&far), frame(1000, serial)));
}

#[test]
fn a_stranger_cannot_put_frames_on_a_cable() {
    let (mut probe, far) = facing_a_socket("");
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    stranger.send_to(&frame(60, 1), far.peer_addr().unwrap()).unwrap();
    far.send(&frame(60, 2)).unwrap();
    assert_eq!(probe.take_frames(1), [(ONE, frame(60, 2))]);
}

#[test]
fn a_far_end_that_comes_late_gets_the_first_frame_after_it() {
    let (mut probe, far) = facing_a_socket("");
    // A socket that is connected elsewhere refuses datagrams, and keeps its port from other tests.
    let near = far.peer_addr().unwrap();
    far.connect(far.local_addr().unwrap()).unwrap();
    probe.send(ONE, &frame(60, 1));
    far.connect(near).unwrap();
    probe.send(ONE, &frame(60, 2));
    while datagram(&far) != frame(60, 2) {}
    assert_eq!(probe.changes, []);
}

#[test]
fn signals_change_the_carrier_between_the_frames_around_them() {
    let (mut probe, far) = facing_a_socket("");
    for datagram in [&frame(60, 1)[..], b"DNL2", b"DNL0", &frame(60, 2), b"DNL1", &frame(60, 3)] {
        far.send(datagram).unwrap();
    }
    probe.until(|probe| (!probe.changes.is_empty()).then_some(()));
    assert_eq!(probe.frames, [(ONE, frame(60, 1))]);
    assert_eq!(probe.take_frames(2), [(ONE, frame(60, 1)), (ONE, frame(60, 3))]);
    assert_eq!(probe.changes, [(ONE, false), (ONE, true)]);
    assert_eq!(probe.dropped("no_carrier"), 1);
}

#[test]
fn silence_takes_the_carrier_of_a_cable_with_keep_alives() {
    let (mut probe, far) = facing_a_socket("/keepalive=5ms");
    assert_eq!(probe.until(|probe| probe.changes.pop()), (ONE, false));
    assert_eq!(datagram(&far), b"DNL2");
    far.send(b"DNL2").unwrap();
    assert_eq!(probe.until(|probe| probe.changes.first().copied()), (ONE, true));
}

#[test]
fn impossible_frames_are_dropped_and_counted() {
    let (mut probe, far) = facing_a_socket("");
    for len in [0, 13, MAX_FRAME_LEN + 1, 65_507, 14] {
        far.send(&frame(len, 0)).unwrap();
    }
    assert_eq!(probe.take_frames(1), [(ONE, frame(14, 0))]);
    probe.send(ONE, b"DNL0");
    probe.send(TWO, &frame(60, 0));
    assert_eq!(
        ["too_short", "too_long", "no_cable", "own"].map(|reason| probe.dropped(reason)),
        [3, 2, 1, 1]
    );
}

#[test]
fn a_far_end_that_never_reads_blocks_nothing() {
    for transport in TRANSPORTS {
        let (mut a, mut b) = pair(transport);
        (0..3000).for_each(|_| a.node.links.transmit(ONE, &[&[0; 9000]]));
        assert!(a.dropped("queue_full") + b.dropped("receive_buffer_full") > 0, "over {transport}");
    }
}

#[test]
fn a_delay_outlasts_a_flap_and_a_blackhole() {
    for transport in TRANSPORTS {
        let (mut a, mut b) = pair(transport);
        a.tell(Command::Shape { port: ONE, shaping: "delay=20ms".parse().unwrap() });
        a.tell(Command::Carrier { port: ONE, up: false });
        a.send(ONE, &frame(60, 1));
        a.tell(Command::Carrier { port: ONE, up: true });
        a.tell(Command::Blackhole { port: ONE, on: true });
        a.send(ONE, &frame(60, 2));
        a.tell(Command::Blackhole { port: ONE, on: false });

        let start = clock::now();
        a.send(ONE, &frame(60, 3));
        a.until(|a| (a.node.links.reports()[0].tx_frames > 0).then_some(()));
        assert!(clock::now() - start >= Duration::from_millis(20));
        assert_eq!(b.take_frames(1), [(ONE, frame(60, 3))]);
        assert_eq!([a.dropped("no_carrier"), a.dropped("blackhole")], [1, 1]);
    }
}

#[test]
fn a_restarted_node_gets_none_of_the_frames_that_were_drained() {
    for transport in TRANSPORTS {
        let (mut a, mut b, ends) = (Probe::new(&[]), Probe::new(&[]), cable(transport).unwrap());
        a.plug(ONE, &ends[0]);
        b.plug(ONE, &ends[1]);
        b.tell(Command::RemovePort { port: ONE });
        (0..30).for_each(|serial| a.send(ONE, &frame(60, serial)));
        ends[1].drain().unwrap();
        b.plug(TWO, &ends[1]);
        a.send(ONE, &frame(60, 99));
        assert_eq!(b.take_frames(1), [(TWO, frame(60, 99))], "over {transport}");
    }
}

#[test]
fn specs_read_back_as_they_were_written() {
    for text in [
        "1=udp:127.0.0.1:7001,127.0.0.1:7002",
        "250=tap:eth2/bw=10,delay=5ms/down/blackhole/seed=3",
        "3=fd:7",
    ] {
        assert_eq!(text.parse::<PortSpec>().unwrap().to_string(), text);
    }
    for text in [
        "",
        "1",
        "0=tap:a",
        "251=tap:a",
        "1=udp:127.0.0.1:1",
        "1=udp:127.0.0.1:1,[::1]:2",
        "1=tap:",
        "1=tap:a/x",
    ] {
        assert!(text.parse::<PortSpec>().is_err(), "{text}");
    }
}

#[test]
fn a_node_can_inherit_both_ends_of_a_cable() {
    let ends = cable(Transport::Shm).unwrap();
    // A plain dup is not close-on-exec, just as an inherited descriptor is not.
    let inherited =
        ends[0].descriptors().into_iter().map(|file| nix::unistd::dup(file).unwrap().into_raw_fd());
    let numbers: Vec<_> = inherited.collect();
    let reversed = numbers.iter().rev().copied().collect();
    let specs = [(ONE, numbers), (TWO, reversed)];
    let mut probe =
        Probe::new(&specs.map(|(port, numbers)| PortSpec::new(port, Endpoint::Inherited(numbers))));
    probe.send(ONE, &frame(60, 1));
    assert_eq!(probe.take_frames(1), [(TWO, frame(60, 1))]);
}

#[test]
fn a_descriptor_that_was_not_inherited_is_left_alone() {
    let [end, _] = cable(Transport::Udp).unwrap();
    for spec in [end.spec(ONE), "1=fd:1".parse().unwrap(), "1=fd:-5".parse().unwrap()] {
        assert!(Node::open(&[spec], None).is_err_and(|error| error.to_string().contains("not inherited")));
    }
}

#[test]
fn a_capture_holds_both_directions_and_can_leave_control_traffic_out() {
    let (mut a, mut b) = pair(Transport::Udp);
    let path = a.folder.path().join("capture");
    a.client
        .send(
            &Command::Capture { port: ONE, seconds: None, no_control: true },
            &[File::create(&path).unwrap().as_fd()],
        )
        .unwrap();
    a.dropped("");
    a.send(ONE, &frame(61, 1));
    a.node.links.transmit(ONE, &[&[0; 12], &[0x81, 0, 0xE0, 0], &[0x98, 0, 0xFF]]);
    b.send(ONE, &frame(62, 2));
    a.take_frames(1);
    a.tell(Command::StopCapture { port: ONE });
    assert_eq!(a.reply::<Captured>(), Ok(Captured { frames: 2, missed: 0 }));

    let file = std::fs::read(path).unwrap();
    let (out, into) = (&file[60..168], &file[168..]);
    assert_eq!((&out[28..89], out[96]), (&frame(61, 1)[..], 2));
    assert_eq!((&into[28..90], into[96], into.len()), (&frame(62, 2)[..], 1, 108));
}

#[test]
fn a_capture_ends_with_a_message_when_it_cannot_write() {
    let (mut a, _b) = pair(Transport::Udp);
    let capture = Command::Capture { port: ONE, seconds: None, no_control: true };
    let full = File::options().write(true).open("/dev/full").unwrap();
    assert!(a.ask::<Captured>(&capture, &[full.as_fd()]).unwrap_err().contains("No space"));
    let (_, pipe) = io::pipe().unwrap();
    assert!(a.ask::<Captured>(&capture, &[pipe.as_fd()]).unwrap_err().contains("Broken pipe"));
}

#[test]
fn a_capture_ends_on_time() {
    let (mut a, _b) = pair(Transport::Udp);
    let file = tempfile::tempfile().unwrap();
    let captured =
        a.ask(&Command::Capture { port: ONE, seconds: Some(0.01), no_control: false }, &[file.as_fd()]);
    assert_eq!(captured, Ok(Captured { frames: 0, missed: 0 }));
}

#[test]
fn replies_can_come_later_and_carry_descriptors() {
    let mut probe = Probe::new(&[]);
    probe.client.send(&json!({"command": "slow"}), &[]).unwrap();
    let request = probe.until(|probe| probe.requests.pop());
    assert_eq!(probe.ask::<Counters>(&Command::Counters, &[]).unwrap().other["mood"], "fine");

    let (reader, mut writer) = io::pipe().unwrap();
    probe.node.operator.reply_with(request.ticket, "x".repeat(1 << 20), vec![reader.into()]);
    assert_eq!(probe.reply::<String>().unwrap().len(), 1 << 20);
    writer.write_all(b"!").unwrap();
    assert_eq!(File::from(probe.client.take_descriptors().remove(0)).read(&mut [0; 2]).unwrap(), 1);
}

#[test]
fn a_client_that_leaves_is_no_longer_waited_for() {
    let mut probe = Probe::new(&[]);
    Client::connect(probe.socket()).unwrap().send(&json!({"command": "slow"}), &[]).unwrap();
    let request = probe.until(|probe| probe.requests.pop());
    probe.until(|probe| (!probe.node.operator.is_waiting(request.ticket)).then_some(()));
}

#[test]
fn a_subscriber_gets_past_and_new_events() {
    let (mut a, _b) = pair(Transport::Udp);
    a.client.send(&json!({"command": "events"}), &[]).unwrap();
    a.reply::<()>().unwrap();
    a.tell(Command::Carrier { port: ONE, up: false });
    let events: [Value; 2] = std::array::from_fn(|_| a.until(|a| a.client.next_event().ok()));
    assert_eq!(events.each_ref().map(|event| &event["up"]), [true, false]);
    assert!(events[0]["time_ns"].as_u64() < events[1]["time_ns"].as_u64());
}

#[test]
fn bad_requests_are_refused_one_by_one_and_a_huge_one_ends_the_connection() {
    let mut probe = Probe::new(&[]);
    let mut stream = UnixStream::connect(probe.socket()).unwrap();
    let client = std::thread::spawn(move || {
        stream.write_all(b"nonsense\n{\"command\":\"carrier\",\"port\":9,\"up\":true}\n").unwrap();
        stream.write_all(&vec![b' '; MAX_REQUEST_LEN + 1]).unwrap();
        BufReader::new(stream).lines().map_while(Result::ok).collect::<Vec<_>>()
    });
    probe.until(|_| client.is_finished().then_some(()));
    let lines = client.join().unwrap();
    assert_eq!(lines.len(), 3);
    for (line, expected) in lines.iter().zip(["not understood", "port 9 has no cable", "longer than"]) {
        assert!(line.starts_with("{\"error\"") && line.contains(expected), "{line}");
    }
}

#[test]
fn a_socket_replaces_a_stale_one_but_no_live_one_however_long_its_path() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("d".repeat(150)).join("socket");
    std::fs::create_dir(path.parent().unwrap()).unwrap();
    let first = operator::listen(&path).unwrap();
    assert!(operator::listen(&path).is_err());
    drop(first);
    let node = Node::open(&[], path.to_str()).unwrap();
    Client::connect(&path).unwrap();
    drop(node);
    assert!(!path.exists());
}

#[test]
#[ignore = "needs the right to make a network namespace and a TAP device"]
fn a_tap_cable_pads_frames_and_keeps_their_priority_tags() {
    let in_own_namespace = std::thread::spawn(|| {
        nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNET).unwrap();
        let (mut a, mut b) = pair(Transport::Tap);
        let tagged = |control| [&[0xFF; 12][..], &[0x81, 0, control, 0, 0x98, 0], &frame(100, 0)].concat();
        let short = [&[0; 12][..], &[0x98, 2, 9]].concat();
        let sent = [tagged(0), tagged(0xF0), frame(MAX_FRAME_LEN, 1), short];
        let mut expected = sent.clone().map(|frame| (ONE, frame));
        expected[3].1.resize(60, 0);
        for _ in 0..2 {
            sent.iter().for_each(|frame| a.send(ONE, frame));
            assert_eq!(b.take_frames(sent.len()), expected);
            std::mem::swap(&mut a, &mut b);
        }
    });
    in_own_namespace.join().unwrap();
}
