//! `agent` and `controller`: one host of a small simulated fabric, given frames, faults and time.
//!
//! The other nodes run as usual. So the host is in a real state, and the fuzzer can take a frame that
//! the host has really received, with its tokens and digests, and hand it over again a little changed.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::LazyLock;

use dumbnet_hostd::agent::{Agent, Settings};
use dumbnet_sim::{Fabric, Fault, Options};
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::{EtherType, Header, MAX_FRAME_LEN, Mac, Port, Tag};
use dumbnet_topologies::{Node, Topology};

use crate::steps::{self, Step, take};
use crate::{MIB, Target, frames, messages};

/// An ordinary host's agent.
pub const AGENT: Target =
    Target { name: "agent", seeds, quick_runs: 1000, max_memory: 16 * MIB, check: |input| check(3, input) };

/// A controller, alone or as the first of three.
pub const CONTROLLER: Target = Target { name: "controller", check: |input| check(0, input), ..AGENT };

/// The most frames that a host may send for one that it receives.
const MAX_FRAMES_OUT: u64 = 512;
/// The most ticks at one instant before a host must be willing to sleep.
const MAX_TICKS: usize = 1000;
/// The virtual time that one input may take.
const MAX_TIME: Duration = Duration::from_secs(4);

/// The first byte of an input picks the number of controllers, and the settings.
const SETUPS: [(usize, &str); 8] = [
    (1, "te=flowlet"),
    (1, "te=spray encoding=mpls"),
    (1, "te=adaptive encoding=keyflow discovery=paper"),
    (1, "te=oblivious encoding=keyset"),
    (1, "te=weighted encoding=rdn discovery=blueprint share=on"),
    (1, "te=flow elephants=trigger elephant-bytes=3000 sflow=127.0.0.1 sample=2"),
    (3, "te=single"),
    (3, "te=flowlet elephants=counter elephant-bytes=3000"),
];

const FRAME: u8 = 0;
/// A message's body, from one of the hosts, with or without a stamp.
const MESSAGE: u8 = 1;
/// The last message of some kind that the host received, with some bytes changed.
const REPLAY: u8 = 2;
const WAIT: u8 = 3;
const FAULT: u8 = 4;
/// Datagrams between two hosts.
const TRAFFIC: u8 = 5;
/// What a program on the host may ask of its agent.
const REQUEST: u8 = 6;

static TOPOLOGIES: LazyLock<[Topology; 2]> = LazyLock::new(|| {
    [1, 3].map(|controllers| {
        let options = dumbnet_topologies::Options { controllers: Some(controllers), ..Default::default() };
        dumbnet_topologies::load("leafspine,2,2,2", &options).unwrap().topology
    })
});

fn seeds() -> Vec<Vec<u8>> {
    let traffic: [Step; 3] = [(TRAFFIC, &[3, 0, 9]), (TRAFFIC, &[0, 3, 9]), (WAIT, &[16])];
    let story = |setup: u8| {
        let middle: [Step; 9] = [
            (FAULT, &[0, 0]),
            (FAULT, &[2, 3]),
            (REQUEST, &[1, 2]),
            (WAIT, &[70]),
            (REPLAY, &[setup, 30, 1]),
            (FAULT, &[3, 1]),
            (FAULT, &[1, 0]),
            (REQUEST, &[2, 2, 1, 2, 3]),
            (WAIT, &[140]),
        ];
        steps::join(&[&[(setup, &[][..])], &traffic.repeat(3)[..], &middle, &traffic].concat())
    };
    let around = |step: Step| steps::join(&[&[(0, &[][..])], &traffic[..], &[step], &traffic].concat());
    let messages =
        messages::seeds().into_iter().map(|payload| around((MESSAGE, &[&[1], &payload[3..]].concat())));
    let frames = frames::seeds().into_iter().step_by(2).map(|frame| around((FRAME, &frame)));
    (0..8).map(story).chain(messages).chain(frames).collect()
}

struct Scene {
    fabric: Fabric,
    topology: &'static Topology,
    host: usize,
    /// The last frame of each kind that reached the host.
    received: Rc<RefCell<BTreeMap<u8, Vec<u8>>>>,
    end: Instant,
}

fn check(host: usize, input: &[u8]) {
    let steps = steps::split(input);
    let Some((&(setup, _), steps)) = steps.split_first() else { return };
    let mut scene = Scene::new(host, SETUPS[usize::from(setup) % SETUPS.len()]);
    for &(kind, bytes) in steps {
        scene.step(kind % 7, bytes);
    }
    scene.wait(Duration::from_millis(20));
    scene.fabric.with_agent(host, |agent, now, _| report(agent, now));
}

/// Whatever the host has come to believe, it can still be asked about it.
fn report(agent: &mut Agent, now: Instant) {
    let paths: Vec<_> = (1..=4).map(|host| agent.paths(now, [10, 0, 0, host].into())).collect();
    serde_json::to_vec(&(agent.status(), agent.discovered(), agent.flows(now), paths)).unwrap();
}

impl Scene {
    fn new(host: usize, (controllers, own): (usize, &str)) -> Scene {
        let (topology, mut settings) = (&TOPOLOGIES[controllers / 2], Settings::default());
        for setting in ["priority=on", "max-ports=4", "monitor-budget=400"].into_iter().chain(own.split(' '))
        {
            let (key, value) = setting.split_once('=').unwrap();
            settings.set(key, value).unwrap();
        }
        let mut fabric = Fabric::new(topology, &Options { settings, ..Options::default() });
        let (mac, received) = (Mac(topology.hosts[host].mac), Rc::new(RefCell::new(BTreeMap::new())));
        let kept = Rc::clone(&received);
        fabric.set_tamper(move |frame| {
            assert!(frame.len() <= MAX_FRAME_LEN);
            if let Some(kind) = kind_of(frame, mac) {
                kept.borrow_mut().insert(kind, frame.clone());
            }
            true
        });
        let is_settled =
            |agent: &Agent| agent.is_ready() && agent.status().majority == agent.status().controller;
        assert!(fabric.run_until(MAX_TIME, |fabric| fabric.agents().all(|(_, agent)| is_settled(agent))));
        Scene { end: fabric.now() + MAX_TIME, fabric, topology, host, received }
    }

    fn step(&mut self, kind: u8, mut bytes: &[u8]) {
        if kind == FRAME {
            return self.receive(bytes);
        }
        let [choice] = take(&mut bytes);
        match kind {
            MESSAGE => self.receive(&self.message(choice, bytes)),
            REPLAY => self.replay(choice, bytes),
            WAIT => self.wait(Duration::from_micros(64) * u32::from(choice).pow(2)),
            FAULT => self.fault(choice, usize::from(take::<1>(&mut bytes)[0])),
            TRAFFIC => {
                let [to, count] = take(&mut bytes);
                let (from, to) = (usize::from(choice % 4), self.topology.hosts[usize::from(to % 4)].ip);
                for number in 0..count % 16 {
                    let packet = self.fabric.datagram(from, to, choice.into(), number.into(), 600);
                    self.fabric.send(from, &packet);
                }
            }
            _ => self.request(choice, bytes),
        }
    }

    fn wait(&mut self, time: Duration) {
        self.fabric.run_for(time.min(self.end - self.fabric.now()));
        self.fabric.take_events();
        self.fabric.take_received();
    }

    fn receive(&mut self, frame: &[u8]) {
        let before = self.fabric.frames();
        self.fabric.with_agent(self.host, |agent, now, io| agent.receive(now, Port::FIRST, frame, io));
        let sent = self.fabric.frames() - before;
        assert!(sent <= MAX_FRAMES_OUT, "one frame in made {sent} out");
        self.fabric.with_agent(self.host, |agent, now, io| {
            let sleeps = (0..MAX_TICKS).any(|_| {
                agent.tick(now, io);
                agent.deadline().is_none_or(|deadline| deadline > now)
            });
            assert!(sleeps, "the host would spin");
        });
    }

    /// A frame that has arrived with `body` in it. `choice` picks the sender, and whether a stamp follows.
    fn message(&self, choice: u8, body: &[u8]) -> Vec<u8> {
        let mac = |host: usize| Mac(self.topology.hosts[host].mac);
        let (destination, source) = (mac(self.host), mac(usize::from(choice % 4)));
        let trailer_len = usize::from(choice / 4) * 4;
        let mut frame = Vec::new();
        Header { destination, source, priority: None, ethertype: EtherType::TAGS }.emit(&mut frame);
        frame.extend([Tag::End.to_byte(), 0xD1]);
        frame.extend(u16::try_from(body.len().saturating_sub(trailer_len)).unwrap().to_be_bytes());
        frame.extend(body);
        frame
    }

    fn replay(&mut self, choice: u8, changes: &[u8]) {
        let received = self.received.borrow();
        let frame = received.values().nth(usize::from(choice) % received.len().max(1)).cloned();
        drop(received);
        let Some(mut frame) = frame else { return };
        for &[at, byte] in changes.as_chunks().0 {
            let at = usize::from(at) % frame.len();
            frame[at] = byte;
        }
        self.receive(&frame);
    }

    fn fault(&mut self, choice: u8, which: usize) {
        let cable = which % self.topology.links.len();
        let node = if which % 8 < 4 { Node::Host(which % 4) } else { Node::Switch(which % 4) };
        self.fabric.apply(match choice % 5 {
            0 => Fault::Cut(cable),
            1 => Fault::Mend(cable),
            2 => Fault::Blackhole(cable, [which & 16 == 0, which & 32 == 0]),
            3 => Fault::Kill(node),
            _ => Fault::Start(node),
        });
    }

    fn request(&mut self, choice: u8, mut bytes: &[u8]) {
        let [host] = take(&mut bytes);
        let ip = [10, 0, 0, host].into();
        self.fabric.with_agent(self.host, |agent, now, io| match choice % 6 {
            0 => agent.send(now, bytes, &[], io),
            1 => agent.trace(now, ip, io),
            2 => agent.pin(now, ip, Port::FIRST, bytes.iter().copied().filter_map(Port::new).collect(), io),
            3 => agent.send_ethernet(now, Mac(take(&mut bytes)), 0x88B5, bytes, io),
            4 => agent.unpin(ip),
            _ => report(agent, now),
        });
    }
}

/// What sort of frame this is, if it is on its last cable to `mac`. Messages go by their variant.
fn kind_of(frame: &[u8], mac: Mac) -> Option<u8> {
    let (header, body) = Header::parse(frame).ok()?;
    let is_its = header.destination == mac || header.destination.is_group();
    let payload = match (header.ethertype, body) {
        (EtherType::TAGS, [0xFD, ..]) => return Some(0xFD),
        (EtherType::TAGS, [0xFF, payload @ ..]) if is_its => payload,
        (EtherType::MPLS, [0, 0x10, 0xF1, _, payload @ ..]) if is_its => payload,
        (EtherType::RESIDUE | EtherType::RDN, _) => return Some(0xFE),
        _ => return None,
    };
    Some(if let [0xD1, _, _, variant, ..] = payload { *variant } else { 0xFF })
}
