//! Agents with full caches, at the sizes of DumbNet's Table 2 and section 7.3. The caller has the clock.

use std::hint::black_box;
use std::net::Ipv4Addr;

use dumbnet_ctrl::paths::{no_tolls, path_graph, verify};
use dumbnet_ctrl::{Envelope, Outbox, View};
use dumbnet_hostd::agent::{Agent, Config, Delivery, Io, Settings};
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::fabric::{Attachment, Change, End, Host, Identity, Link, Network, Switch};
use dumbnet_stack::wire::message::{Address, Answer, Message, PathGraph, Version, Welcome};
use dumbnet_stack::wire::{Mac, Port, SwitchId, Tag, Transmit};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;

use super::{Error, Result, Size, generate};
use crate::atlas::Atlas;
use crate::packet::datagram;

const NOW: Instant = Instant::ZERO;

/// Counts frames, and does nothing else with them.
#[derive(Default)]
struct Sink(u64);

impl Transmit for Sink {
    fn transmit(&mut self, port: Port, parts: &[&[u8]]) {
        black_box((port, parts));
        self.0 += 1;
    }
}

impl Io for Sink {
    fn deliver(&mut self, _: Delivery<'_>) {}
}

/// The agent of `host`, once it has asked for these path graphs and been given them.
fn agent_with(host: &Host, graphs: impl Iterator<Item = PathGraph>) -> Agent {
    let tell = |agent: &mut Agent, message| {
        let (mut frames, envelope) =
            (Vec::new(), Envelope { source: Mac([2; 6]), mpls: false, priority: None });
        Outbox::new(envelope, &mut frames).send(Port::FIRST, host.identity.mac, [] as [Tag; 0], &message);
        frames.iter().for_each(|(port, frame)| agent.receive(NOW, *port, frame, &mut Sink::default()));
    };
    let mut agent = Agent::new(Config::new(host.identity.ip, 8), NOW);
    let welcome = Welcome {
        digest: 1,
        version: Version::default(),
        way_back: Vec::new(),
        attachments: host.attachments.clone(),
        controllers: Vec::new(),
        neighbours: Vec::new(),
        members: None,
    };
    tell(&mut agent, Message::Welcome(welcome));
    for graph in graphs {
        let (ip, graph) = (graph.host.identity.ip, Some(Box::new(graph)));
        agent.resolve(NOW, ip.into(), &mut Sink::default());
        tell(&mut agent, Message::Answer(Answer { target: Address::Ip(ip), version: None, graph }));
        while agent.poll_event().is_some() {}
    }
    agent
}

/// The three functions of Table 2, on a fat tree of 5,120 switches and 131,072 links.
/// Each returns whether it succeeded, and those that take a `turn` go round 10,000 destinations.
pub struct Table2 {
    atlas: Atlas,
    agent: Agent,
    /// Each destination, in no order, with a packet for it.
    destinations: Vec<(Ipv4Addr, Vec<u8>)>,
    long_path: (Vec<Port>, Mac),
}

impl Table2 {
    /// Builds the fabric, and fills a PathTable with a primary and a backup path to each destination.
    pub fn new(size: Size) -> Result<Table2> {
        let (half, count): (u8, usize) = size.pick((9, 200), (32, 10_000));
        let atlas = Atlas::new(&generate(&format!("fattree,{}", 2 * half), None)?);
        let (own, far) = (&atlas.hosts[0], &atlas.hosts[usize::from(half).pow(2)..][..count]);
        let graph = |to: &Host| {
            // Searching from the far end lets all searches share one set of distances.
            let paths: Vec<_> = atlas
                .shortest(to, own, 2, no_tolls, 0)
                .iter()
                .map(|path| path.reversed(Port::FIRST))
                .collect();
            atlas.graph_of(to, paths.iter())
        };
        let agent = agent_with(own, far.iter().filter_map(graph));
        let with_packet =
            |to: &Host| (to.identity.ip, datagram((own.identity.ip, 9), (to.identity.ip, 9), 0, 0));
        let mut destinations: Vec<_> = far.iter().map(with_packet).collect();
        destinations.shuffle(&mut Pcg64Mcg::seed_from_u64(0));

        // Up and down through one pod. Paths between hosts have odd lengths, so it has 17 hops for the paper's 16.
        let zigzag = (1..=8).flat_map(|step| [step, half + step + 1]).chain([half + 1]).filter_map(Port::new);
        let long_path = (zigzag.collect(), atlas.hosts[8 * usize::from(half)].identity.mac);
        let mut table = Table2 { atlas, agent, destinations, long_path };
        let works = (0..count).all(|turn| table.look_up(turn) && table.send(turn)) && table.verify();
        works.then_some(table).ok_or(Error::Never("an agent had a path to each destination"))
    }

    /// Finds a PathTable entry.
    pub fn look_up(&mut self, turn: usize) -> bool {
        let (ip, _) = self.destinations[turn % self.destinations.len()];
        self.agent.resolve(NOW, ip.into(), &mut Sink::default()).is_some()
    }

    /// All of a packet's way through the agent: the lookup, its flow, the choice of path and the header.
    pub fn send(&mut self, turn: usize) -> bool {
        let ((_, packet), mut sink) = (&self.destinations[turn % self.destinations.len()], Sink::default());
        self.agent.send(NOW, packet, &[], &mut sink);
        sink.0 == 1
    }

    /// Checks a path of 17 hops against the whole fabric.
    pub fn verify(&self) -> bool {
        let (own, (tags, to)) = (&self.atlas.hosts[0].attachments, black_box(&self.long_path));
        verify(&self.atlas.view, own, Port::FIRST, tags, *to, |_| None).is_ok()
    }
}

/// A data centre of 2,000 switches of 64 ports, with 50 hosts on each and 14,000 links. It is built
/// without a topology, so that no memory is freed that could hide what the view takes.
pub fn data_centre() -> View {
    const SWITCHES: u32 = 2000;
    const HOSTS_EACH: u8 = 50;
    const LINKS_EACH: u8 = 7;
    let id = |switch: u32| SwitchId::new((switch % SWITCHES).into());
    let end = |switch, port| Some(End { switch: id(switch)?, port: Port::new(port)? });
    let facts = |switch: u32| {
        let links = (1..=LINKS_EACH).filter_map(move |step| {
            let far = end(switch + (1 << step) / 2 * u32::from(step), HOSTS_EACH + LINKS_EACH + step)?;
            Some(Change::LinkUp(Link { ends: [end(switch, HOSTS_EACH + step)?, far], speeds_kbps: [0; 2] }))
        });
        let hosts = (1..=HOSTS_EACH).filter_map(move |port| {
            let ip = Ipv4Addr::from_bits(0x0A00_0000 + switch * u32::from(HOSTS_EACH) + u32::from(port));
            let identity = Identity { mac: Config::new(ip, 8).mac, ip, network: Network::DEFAULT };
            Some(Change::HostUp(
                identity,
                Attachment { port: Port::FIRST, at: end(switch, port)?, speed_kbps: 0 },
            ))
        });
        id(switch)
            .map(|id| Change::Switch(Switch { id, ports: 64, primes: [0; 2] }))
            .into_iter()
            .chain(links)
            .chain(hosts)
    };
    let mut view = View::default();
    (0..SWITCHES).flat_map(facts).for_each(|change| drop(view.apply(&change)));
    view
}

/// The agent of the first host of [`data_centre`], once it has fetched the usual path graphs to `count` others.
pub fn agent_in(data_centre: &View, count: u32) -> Option<Agent> {
    let host = |number: u32| {
        let ip = Ipv4Addr::from_bits(0x0A00_0001 + number * 40_507 % 100_000);
        data_centre.host(Config::new(ip, 8).mac)
    };
    let (own, detours) = (host(0)?, Settings::default().detours());
    let graph =
        |number| path_graph(data_centre, &own.attachments, host(number)?, detours, no_tolls, number.into());
    Some(agent_with(&own, (1..=count).filter_map(graph)))
}
