//! A trunk: one UDP socket between two workers, which carries the cables that join their machines.
//!
//! Such a cable is two ordinary ones, each from a node to a slot of the trunk. So nodes never hold the
//! key, and a node that starts again cannot forget which datagrams have been seen.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::path::Path;

use dumbnet_stack::clock;
use dumbnet_stack::drops::Drops;
use dumbnet_stack::link::{Endpoint, PortSpec};
use dumbnet_stack::node::{self, Node};
use dumbnet_stack::time::Duration;
use dumbnet_stack::wire::{Port, Transmit};
use nix::sys::socket::{getsockopt, sockopt};
use serde_json::json;

use super::key::Key;
use super::seal::{self, OVERHEAD, Opener, Sealer};

/// The port on which the sealed datagrams come and go. The others are the slots.
pub(crate) const WIRE: Port = Port::FIRST;

const KEEP_ALIVE: Duration = Duration::from_millis(200);
/// After this long without a word from the far end, the trunk's cables lose carrier.
const SILENCE: Duration = Duration::from_millis(1500);

/// The sizes of IP packet that are tried. A longer one would hold no more: it fits a full frame.
const PROBES: std::ops::RangeInclusive<usize> = 580..=1800;
const PROBE_STEP: usize = 10;

/// One end of a trunk that has yet to start.
pub(crate) struct Trunk {
    socket: UdpSocket,
    sealer: Sealer,
    opener: Opener,
    /// The length of the IP and UDP headers.
    headers_len: usize,
}

impl Trunk {
    pub(crate) fn bind(ip: IpAddr, key: &Key, number: usize, is_first: bool) -> io::Result<Trunk> {
        let (sealer, opener) = seal::pair(key, number, is_first);
        let headers_len = if ip.is_ipv4() { 28 } else { 48 };
        Ok(Trunk { socket: UdpSocket::bind((ip, 0))?, sealer, opener, headers_len })
    }

    pub(crate) fn port(&self) -> io::Result<u16> {
        Ok(self.socket.local_addr()?.port())
    }

    /// What the kernel believes of the path. It would cut a longer packet into fragments.
    fn known_mtu(&self) -> usize {
        const IPV6_MINIMUM: usize = 1280;
        getsockopt(&self.socket, sockopt::IpMtu)
            .ok()
            .and_then(|mtu| mtu.try_into().ok())
            .unwrap_or(IPV6_MINIMUM)
    }

    /// Sends the far end a datagram of each size, because a path may lose long ones in silence.
    pub(crate) fn probe(&mut self, far: SocketAddr) -> io::Result<()> {
        self.socket.connect(far)?;
        let known = self.known_mtu();
        for len in PROBES.rev().step_by(PROBE_STEP).filter(|&len| len <= known) {
            let padding = vec![0; len - self.headers_len - OVERHEAD];
            self.sealer.seal(0, &padding, usize::MAX, |parts| _ = self.socket.send(&parts.concat()));
        }
        Ok(())
    }

    /// The longest frame that would cross in one datagram, by the far end's probes. None if none came.
    pub(crate) fn measure(&mut self) -> io::Result<Option<usize>> {
        let (mut buffer, mut longest) = ([0; *PROBES.end()], None);
        let mut deadline = clock::now() + Duration::from_secs(5);
        while let Some(left) = Some(deadline - clock::now()).filter(|left| !left.is_zero()) {
            self.socket.set_read_timeout(Some(left))?;
            if let Ok(len) = self.socket.recv(&mut buffer)
                && let Ok(Some((0, padding))) = self.opener.open(&buffer[..len])
            {
                longest = longest.max(Some(padding.len()));
                deadline = clock::now() + Duration::from_millis(10);
            }
        }
        let allowed = self.known_mtu().saturating_sub(self.headers_len + OVERHEAD);
        Ok(longest.min(Some(allowed)).filter(|&len| len > 0))
    }

    /// Starts the trunk's thread, which takes cables on an operator `socket` as any node does, and tells
    /// `report` whenever the far end falls silent or is heard again.
    pub(crate) fn start(
        self,
        piece_len: usize,
        socket: &Path,
        report: impl Fn(bool) + Send + 'static,
    ) -> Result<(), node::Error> {
        let Trunk { socket: udp, sealer, opener, .. } = self;
        let mut node = Node::open(&[], socket.to_str())?;
        node.links.add(&PortSpec::new(WIRE, Endpoint::Inherited(Vec::new())), Some(vec![udp.into()]))?;
        std::thread::Builder::new().name("trunk".to_owned()).spawn(move || {
            let Err(error) = carry(node, sealer, opener, piece_len, &report);
            tracing::warn!("a trunk has failed: {error}");
            report(false);
        })?;
        Ok(())
    }
}

fn carry(
    mut node: Node,
    mut sealer: Sealer,
    mut opener: Opener,
    piece_len: usize,
    report: impl Fn(bool),
) -> Result<std::convert::Infallible, node::Error> {
    let (mut drops, mut is_up, mut is_heard) = (Drops::default(), true, true);
    let (mut last_heard, mut next_keep_alive) = (clock::now(), clock::now());
    loop {
        let now = node.wait(Some(next_keep_alive))?;
        node.links.receive(|port, bytes, out| {
            if port != WIRE {
                return sealer.seal(port.get(), bytes, piece_len, |parts| out.transmit(WIRE, parts));
            }
            match opener.open(bytes) {
                Ok(whole) => {
                    last_heard = now;
                    match whole.map(|(slot, frame)| (Port::new(slot), frame)) {
                        Some((None, &[hears])) => is_heard = hears != 0,
                        Some((Some(slot), frame)) if slot != WIRE => out.transmit(slot, &[frame]),
                        _ => {}
                    }
                }
                Err(refusal) => drops.add(refusal, 1),
            }
        });
        while let Some(request) = node.next_request(|| json!({"drops": drops.by_name(), "up": is_up})) {
            node.operator.refuse(request.ticket, "a trunk only carries cables");
        }
        while let Some(change) = node.links.next_change() {
            // A cable's own signals bear no tag, so on the wire they are not believed.
            if change.port == WIRE && !change.carrier {
                drops.add(seal::Refusal::Forged, 1);
                node.links.set_carrier(WIRE, true)?;
            }
        }
        // A keep-alive says whether its sender hears, so that a cut of one direction shows at both ends.
        let hears = now - last_heard < SILENCE;
        if now >= next_keep_alive {
            next_keep_alive = now + KEEP_ALIVE;
            sealer.seal(0, &[hears.into()], piece_len, |parts| node.links.transmit(WIRE, parts));
        }
        if is_up != (hears && is_heard) {
            is_up = !is_up;
            report(is_up);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use dumbnet_stack::link::{Transport, cable};
    use dumbnet_stack::operator::Client;

    use super::*;

    #[test]
    fn a_trunk_passes_a_frame_once_and_loses_carrier_when_only_replays_come() {
        let (key, dir) = (Key::new().unwrap(), tempfile::tempdir_in("/tmp").unwrap());
        let [mut near, mut far] =
            [true, false].map(|is_first| Trunk::bind(Ipv4Addr::LOCALHOST.into(), &key, 9, is_first).unwrap());
        near.probe(far.socket.local_addr().unwrap()).unwrap();
        far.probe(near.socket.local_addr().unwrap()).unwrap();
        assert_eq!(near.measure().unwrap(), Some(PROBES.end() - 28 - OVERHEAD));
        let (reporter, reports) = crossbeam::channel::unbounded();
        near.start(1000, &dir.path().join("t.sock"), move |is_up| _ = reporter.send(is_up)).unwrap();

        let ([ours, trunks], slot) = (cable(Transport::Udp).unwrap(), Port::MAX);
        let mut operator = Client::connect(dir.path().join("t.sock")).unwrap();
        let plug = node::Command::AddPort { spec: trunks.spec(slot) };
        operator.call_with::<()>(&plug, &trunks.descriptors()).unwrap();
        let ours = UdpSocket::from(ours.duplicate().unwrap().remove(0));
        ours.set_nonblocking(false).unwrap();

        let mut recorded = Vec::new();
        far.sealer.seal(slot.get(), &[7; 60], 1000, |parts| recorded = parts.concat());
        for datagram in [&b"DNL0"[..], &[7; 86], &recorded] {
            far.socket.send(datagram).unwrap();
        }
        let mut frame = [0; 100];
        assert_eq!((ours.recv(&mut frame).unwrap(), frame[0]), (60, 7));

        far.socket.send(&recorded).unwrap();
        while reports.recv_timeout(KEEP_ALIVE) != Ok(false) {
            far.socket.send(&recorded).unwrap();
        }
        let counters: node::Counters = operator.call(&node::Command::Counters).unwrap();
        assert_eq!((counters.drops["forged"], counters.ports[1].tx_frames), (2, 1));
        assert!(counters.drops["replayed"] >= 1);
    }
}
