//! Two embedded hosts on one cable, on a clock that jumps to the next thing due.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::ops::Range;

use dumbnet_stack::wire::{EtherType, MTU, Mac};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::front::{Sockets, ready};

pub(crate) const SERVER: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 2));

pub(crate) fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// The same in both directions.
#[derive(Clone, Debug)]
pub(crate) struct Cable {
    pub(crate) megabits: u64,
    pub(crate) delay: Duration,
    pub(crate) jitter: Duration,
    pub(crate) loss: f64,
    /// The longest that a packet may wait for its turn.
    pub(crate) queue: Duration,
    pub(crate) cut: Range<Instant>,
}

impl Default for Cable {
    fn default() -> Cable {
        let (delay, cut) = (Duration::from_micros(100), Instant::ZERO..Instant::ZERO);
        Cable { megabits: 100, delay, jitter: Duration::ZERO, loss: 0.0, queue: ms(5), cut }
    }
}

pub(crate) struct Pair {
    pub(crate) now: Instant,
    pub(crate) hosts: [Embedded; 2],
    pub(crate) cable: Cable,
    free_at: [Instant; 2],
    /// By time of arrival and order of sending: the receiver, and the packet.
    flying: BTreeMap<(Instant, usize), (usize, Vec<u8>)>,
    packets: usize,
    rng: Pcg64Mcg,
}

impl Pair {
    pub(crate) fn new(cable: Cable) -> Pair {
        let host = |n| {
            let addresses = Addresses {
                mtu: MTU,
                mac: Mac([2, 0, 0, 0, 0, n]),
                ipv4: [10, 0, 0, n].into(),
                prefix_len: 8,
                gateway: None,
            };
            Embedded::new(addresses, n.into(), Instant::ZERO)
        };
        let (now, rng) = (Instant::ZERO, Pcg64Mcg::seed_from_u64(1));
        Pair {
            now,
            hosts: [host(1), host(2)],
            cable,
            free_at: [now; 2],
            flying: BTreeMap::new(),
            packets: 0,
            rng,
        }
    }

    /// Sends what the hosts have, jumps to the next thing due or to `limit`, and delivers what has come.
    pub(crate) fn turn(&mut self, limit: Option<Instant>) {
        for from in 0..2 {
            let mut sent: Vec<Vec<u8>> = Vec::new();
            self.hosts[from].poll(self.now, &mut sent);
            for packet in sent {
                assert!(packet.len() <= MTU);
                self.packets += 1;
                let Cable { megabits, delay, jitter, loss, queue, .. } = self.cable;
                if self.free_at[from] - self.now > queue || self.rng.random_bool(loss) {
                    continue;
                }
                self.free_at[from] = self.free_at[from].max(self.now)
                    + Duration::from_nanos(packet.len() as u64 * 8000 / megabits);
                let arrival = self.free_at[from] + delay + jitter.mul_f64(self.rng.random());
                self.flying.insert((arrival, self.packets), (1 - from, packet));
            }
        }
        let arrival = self.flying.first_key_value().map(|(&(arrival, _), _)| arrival);
        let next = earliest([limit, arrival, self.hosts[0].deadline(), self.hosts[1].deadline()]);
        self.now = next.expect("nothing is due").max(self.now + Duration::from_micros(1));
        assert!(self.now < Instant::ZERO + ms(600_000), "the test does not end");
        while let Some(entry) = self.flying.first_entry().filter(|entry| entry.key().0 <= self.now) {
            let (to, packet) = entry.remove();
            if !self.cable.cut.contains(&self.now) {
                self.deliver(to, &packet);
            }
        }
        self.hosts.iter_mut().for_each(|host| host.flush(self.now));
    }

    fn deliver(&mut self, to: usize, payload: &[u8]) {
        let (source, destination) = Default::default();
        self.hosts[to].deliver(self.now, Frame { source, destination, ethertype: EtherType::IPV4, payload });
    }

    /// Turns until nothing at all is due.
    pub(crate) fn settle(&mut self) {
        loop {
            self.turn(Some(self.now + ms(1000)));
            self.turn(Some(self.now));
            if self.flying.is_empty() && self.hosts.iter().all(|host| host.deadline().is_none()) {
                return;
            }
        }
    }

    pub(crate) fn open_sockets(&self) -> usize {
        self.hosts
            .iter()
            .map(|host| host.set.iter().count() + host.by_ends.len() + host.echo_sockets.len())
            .sum()
    }

    /// Sends `length` bytes and checks each. Gives the share of the cable used, and the longest silence.
    fn transfer(&mut self, to: IpAddr, length: usize) -> (f64, Duration) {
        let data: Vec<u8> = (0..length).map(|n| (n ^ n >> 8 ^ n >> 16).to_le_bytes()[0]).collect();
        let listener = self.hosts[1].listen(7).unwrap();
        let client = self.hosts[0].connect((to, 7).into()).unwrap();
        let (start, mut buffer) = (self.now, vec![0; 1 << 16]);
        let (mut server, mut written, mut read, mut read_at, mut silence) =
            (None, 0, 0, start, Duration::ZERO);
        loop {
            if written < length {
                written += ready(self.hosts[0].write(client, &data[written..])).unwrap().unwrap_or(0);
                if written == length {
                    self.hosts[0].close(client);
                }
            }
            self.turn(None);
            server = server.or_else(|| Some(self.hosts[1].accept(listener).ok()?.0));
            while let Some(server) = server
                && let Some(got) = ready(self.hosts[1].read(server, &mut buffer)).unwrap()
            {
                if got == 0 {
                    assert_eq!(read, length);
                    [server, listener].into_iter().for_each(|socket| self.hosts[1].close(socket));
                    let rate = length as f64 * 8e-6 / (self.now - start).as_secs_f64();
                    return (rate / self.cable.megabits as f64, silence);
                }
                assert!(buffer[..got] == data[read..read + got], "wrong bytes at {read}");
                (read, read_at, silence) = (read + got, self.now, silence.max(self.now - read_at));
            }
        }
    }
}

#[test]
fn tcp_fills_fast_slow_and_long_cables() {
    for (megabits, delay, queue, length) in
        [(1000, 0, 1, 20 << 20), (1, 5, 100, 1 << 20), (10, 0, 1200, 4 << 20), (50, 40, 40, 40 << 20)]
    {
        let (used, _) = Pair::new(Cable { megabits, delay: ms(delay), queue: ms(queue), ..Cable::default() })
            .transfer(SERVER, length);
        assert!(used > 0.85, "{used} of {megabits} Mbit/s");
    }
}

#[test]
fn tcp_resumes_within_50_ms_of_the_end_of_a_cut() {
    for outage in [1, 3, 10, 30, 150, 900] {
        let start = Instant::ZERO + ms(200);
        let (_, silence) =
            Pair::new(Cable { cut: start..start + ms(outage), ..Cable::default() }).transfer(SERVER, 4 << 20);
        assert!(ms(outage) <= silence && silence < ms(outage + 25), "{silence:?} for {outage} ms");
    }
}

#[test]
fn tcp_outlasts_a_cut_that_smoltcp_itself_notices() {
    let start = Instant::ZERO + ms(100);
    let (_, silence) =
        Pair::new(Cable { cut: start..start + ms(20_000), ..Cable::default() }).transfer(SERVER, 4 << 20);
    assert!(silence < ms(21_100), "{silence:?}");
}

#[test]
fn tcp_keeps_to_the_square_root_law_under_loss() {
    let cable = Cable { delay: ms(5), loss: 0.01, ..Cable::default() };
    let (used, _) = Pair::new(cable).transfer(SERVER, 8 << 20);
    // Mathis: 1460 bytes a round trip of 10 ms, times 1.22 over the root of 1%, is 14 Mbit/s.
    assert!((0.11..0.2).contains(&used), "{used}");
}

#[test]
fn tcp_does_not_take_reordering_for_loss() {
    let cable = Cable { megabits: 10, delay: ms(10), jitter: ms(8), queue: ms(50), ..Cable::default() };
    let (used, _) = Pair::new(cable).transfer(SERVER, 4 << 20);
    assert!(used > 0.8, "{used}");
}

#[test]
fn connections_open_and_close_through_heavy_loss_and_leave_nothing() {
    let mut pair = Pair::new(Cable { loss: 0.25, jitter: ms(1), ..Cable::default() });
    for (round, to) in [SERVER, "fd00::a00:2".parse().unwrap(), "fe80::ff:fe00:2".parse().unwrap()]
        .repeat(20)
        .into_iter()
        .enumerate()
    {
        pair.transfer(to, 1 + round * 997);
    }
    pair.settle();
    assert_eq!(pair.open_sockets(), 0);
}

#[test]
fn a_closed_port_refuses_and_a_dead_cable_times_out() {
    for (loss, failure) in [(0.0, ErrorKind::ConnectionRefused), (1.0, ErrorKind::TimedOut)] {
        let mut pair = Pair::new(Cable { loss, ..Cable::default() });
        let client = pair.hosts[0].connect((SERVER, 7).into()).unwrap();
        pair.settle();
        assert_eq!(pair.hosts[0].write(client, b"x").unwrap_err().kind(), failure);
    }
}

#[test]
fn a_segment_beyond_the_buffer_is_refused_during_the_handshake() {
    let mut pair = Pair::new(Cable::default());
    pair.hosts[1].listen(7).unwrap();
    // The buffers shrink as connections are added.
    for _ in 0..150 {
        let client = pair.hosts[0].connect((SERVER, 7).into()).unwrap();
        while pair.hosts[0].write(client, b"x").is_err() {
            pair.turn(None);
        }
        let mut sent: Vec<Vec<u8>> = Vec::new();
        pair.hosts[0].poll(pair.now, &mut sent);
        let (mut forged, handle) =
            (sent[0].clone(), pair.hosts[1].connections.values().last().unwrap().handle);
        let capacity = pair.hosts[1].set.get::<tcp::Socket>(handle).recv_capacity();
        let mut segment = TcpPacket::new_checked(&mut forged[20..]).unwrap();
        segment.set_seq_number(segment.seq_number() + capacity);
        Transport::Tcp.seal(&mut forged, 20, &[]);

        for (packet, state) in [(&forged, tcp::State::SynReceived), (&sent[0], tcp::State::Established)] {
            pair.deliver(1, packet);
            assert_eq!(pair.hosts[1].set.get::<tcp::Socket>(handle).state(), state);
        }
    }
}

#[test]
fn an_idle_connection_lives_as_long_as_its_peer() {
    let mut pair = Pair::new(Cable {
        cut: Instant::ZERO + ms(300_000)..Instant::ZERO + ms(600_000),
        ..Cable::default()
    });
    pair.hosts[1].listen(7).unwrap();
    let client = pair.hosts[0].connect((SERVER, 7).into()).unwrap();
    pair.settle();
    assert!(pair.now > pair.cable.cut.start);
    assert_eq!(pair.hosts[0].read(client, &mut [0]).unwrap_err().kind(), ErrorKind::TimedOut);
}

#[test]
fn the_largest_datagram_crosses_in_fragments_and_a_host_can_talk_to_itself() {
    for (to, receiver) in [("10.0.0.2", 1), ("fd00::a00:2", 1), ("10.255.255.255", 1), ("10.0.0.1", 0)] {
        let mut pair = Pair::new(Cable { queue: ms(100), ..Cable::default() });
        let (from, at) = (pair.hosts[0].bind(0).unwrap(), pair.hosts[receiver].bind(9).unwrap());
        let (datagram, mut buffer) = (vec![7; 65_507], vec![0; 70_000]);
        pair.hosts[0].send_to(from, &datagram, SocketAddr::new(to.parse().unwrap(), 9)).unwrap();
        pair.settle();
        let (length, _) = pair.hosts[receiver].recv_from(at, &mut buffer).expect(to);
        assert!(buffer[..length] == datagram);
    }
}
