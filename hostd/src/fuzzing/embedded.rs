//! Two embedded hosts with a TCP stream between them, on a cable that the fuzzer controls.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::{EtherType, MTU, Mac};
use smoltcp::wire::IpProtocol;

use super::{Step, Story, first, host};
use crate::apps::ping::Pinger;
use crate::embedded::Embedded;
use crate::front::{Frame, FrontEnd, Socket, Sockets, Uplink};
use crate::operator::Ping;
use crate::packet::segment::Transport;
use crate::packet::{Ip, set_payload_len};

/// Delivers so many packets, in order.
const DELIVER: u8 = 0;
const WRITE: u8 = 1;
const WAIT: u8 = 2;
const LOSE: u8 = 3;
/// Delivers a copy of a packet ahead of its turn.
const OVERTAKE: u8 = 4;
const FINISH: u8 = 5;
/// Changes bytes of the next packet, and mends its checksums.
const TAMPER: u8 = 6;
/// Delivers a packet of the fuzzer's own, with its checksums mended.
const INJECT: u8 = 7;

const PORT: u16 = 7;
const MAX_FLYING: usize = 256;

/// Valid sequences of steps. The first step's kind picks IPv4 or IPv6.
pub fn seeds() -> Vec<Story> {
    let udp = [0x45, 0, 0, 29, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2, 0, 9, 0, 7, 0, 9, 0, 0, 1];
    let story = |family, middle: (u8, &[u8])| {
        let start = [(family, 0), (DELIVER, 20), (WRITE, 40), (DELIVER, 4), (LOSE, 1), (OVERTAKE, 3)];
        let end =
            [(DELIVER, 40), (WAIT, 60), (WRITE, 9), (DELIVER, 40), (FINISH, 0), (DELIVER, 40), (WAIT, 200)];
        let step = |(kind, byte): (u8, u8)| (kind, vec![byte]);
        start.map(step).into_iter().chain([(middle.0, middle.1.to_vec())]).chain(end.map(step)).collect()
    };
    vec![
        story(0, (WAIT, &[9])),
        story(1, (LOSE, &[2])),
        story(0, (TAMPER, &[33, 0x11])),
        story(0, (INJECT, &udp)),
    ]
}

/// The packets on their way, in both directions.
#[derive(Default)]
struct Cable(VecDeque<Vec<u8>>);

impl Uplink for Cable {
    fn send(&mut self, head: &[u8], tail: &[u8]) {
        let packet = [head, tail].concat();
        assert!(packet.len() <= MTU && Ip::parse(&packet).is_some_and(|ip| ip.header_is_intact()));
        if self.0.len() < MAX_FLYING {
            self.0.push_back(packet);
        }
    }

    fn send_ethernet(&mut self, _: Mac, _: EtherType, _: &[u8]) {}

    fn resolve(&mut self, _: IpAddr) -> Option<Mac> {
        None
    }
}

struct Scene {
    now: Instant,
    hosts: [Embedded; 2],
    cable: Cable,
    pinger: Pinger,
    sender: Socket,
    listener: Socket,
    receiver: Option<Socket>,
    written: usize,
    read: usize,
    /// Once a packet has been forged, the stream may hold anything.
    is_forged: bool,
}

fn stream_from(offset: usize) -> impl Iterator<Item = u8> {
    (0..251).cycle().skip(offset % 251)
}

/// Runs the steps. Whatever is lost, repeated or late, the bytes that are read are those that were written.
pub fn check(steps: &[Step]) {
    let Some((&(family, _), steps)) = steps.split_first() else { return };
    let mut scene = Scene::new(host(2).all()[usize::from(family % 2)].0);
    for &(kind, bytes) in steps {
        scene.step(kind % 8, bytes);
        scene.poll();
    }
}

impl Scene {
    fn new(far: IpAddr) -> Scene {
        let now = Instant::ZERO;
        let mut hosts = [1, 2].map(|number| Embedded::new(host(number), number.into(), now));
        let ping = Ping { count: 3, size: 2000, ..Ping::new(far) };
        hosts[1].bind(PORT).unwrap();
        let mut scene = Scene {
            pinger: Pinger::series(&ping, now, &mut hosts[0]).unwrap(),
            sender: hosts[0].connect(SocketAddr::new(far, PORT)).unwrap(),
            listener: hosts[1].listen(PORT).unwrap(),
            now,
            hosts,
            cable: Cable::default(),
            receiver: None,
            written: 0,
            read: 0,
            is_forged: false,
        };
        scene.poll();
        scene
    }

    fn step(&mut self, kind: u8, bytes: &[u8]) {
        let number = first(bytes).0;
        let place = usize::from(number) % self.cable.0.len().max(1);
        match kind {
            DELIVER => {
                for _ in 0..number % 64 {
                    let Some(packet) = self.cable.0.pop_front() else { break };
                    self.deliver(&packet);
                    self.poll();
                }
            }
            WRITE => {
                let data: Vec<_> =
                    stream_from(self.written).take(usize::from(number).pow(2) / 4 + 1).collect();
                self.written += self.hosts[0].write(self.sender, &data).unwrap_or(0);
            }
            WAIT => self.now = self.now + Duration::from_micros(4) * u32::from(number).pow(3),
            LOSE => _ = self.cable.0.remove(place),
            OVERTAKE => self.cable.0.get(place).cloned().iter().for_each(|packet| self.deliver(packet)),
            FINISH if number.is_multiple_of(2) => _ = self.hosts[0].finish(self.sender),
            FINISH => self.receiver.take().into_iter().for_each(|socket| self.hosts[1].close(socket)),
            TAMPER => {
                let Some(mut packet) = self.cable.0.pop_front() else { return };
                for &[at, byte] in bytes.as_chunks().0 {
                    let at = usize::from(at) % packet.len();
                    packet[at] = byte;
                }
                self.forge(packet);
            }
            _ => self.forge(bytes.to_vec()),
        }
    }

    fn forge(&mut self, mut packet: Vec<u8>) {
        self.is_forged = true;
        if let Some(ip) = Ip::parse(&packet) {
            let (ip_len, length) = (ip.header_len, ip.bytes.len());
            let transport = match ip.protocol {
                IpProtocol::Tcp => Some(Transport::Tcp),
                IpProtocol::Udp => Some(Transport::Udp),
                _ => None,
            };
            match transport.filter(|transport| transport.header_len(ip.payload()).is_some()) {
                Some(transport) => transport.seal(&mut packet[..length], ip_len, &[]),
                None => set_payload_len(&mut packet[..ip_len], length - ip_len),
            }
        }
        self.deliver(&packet);
    }

    fn deliver(&mut self, payload: &[u8]) {
        let to = usize::from(!Ip::parse(payload).is_some_and(|ip| host(1).contains(ip.destination())));
        let frame = Frame {
            source: Mac::default(),
            destination: Mac::default(),
            ethertype: EtherType::IPV4,
            payload,
        };
        self.hosts[to].deliver(self.now, frame);
    }

    fn poll(&mut self) {
        self.now = self.now + Duration::from_micros(10);
        self.hosts.iter_mut().for_each(|host| host.flush(self.now));
        self.pinger.poll(self.now, &mut self.hosts[0]);
        if self.receiver.is_none() {
            self.receiver = self.hosts[1].accept(self.listener).ok().map(|(socket, _)| socket);
        }
        let mut buffer = [0; 2048];
        while let Some(Ok(length @ 1..)) = self.receiver.map(|socket| self.hosts[1].read(socket, &mut buffer))
        {
            let is_right = buffer[..length].iter().copied().eq(stream_from(self.read).take(length));
            self.read += length;
            assert!(self.is_forged || is_right && self.read <= self.written, "the stream is corrupt");
        }
        self.hosts.iter_mut().for_each(|host| host.poll(self.now, &mut self.cable));
    }
}
