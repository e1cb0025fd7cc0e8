//! The three functions of the DumbNet paper's Table 2, at its sizes.

use std::cell::LazyCell;
use std::hint::black_box;
use std::net::Ipv4Addr;

use criterion::Criterion;
use dumbnet_ctrl::paths::verify;
use dumbnet_ctrl::{Envelope, Outbox};
use dumbnet_hostd::agent::{Agent, Config};
use dumbnet_stack::time::Instant;
use dumbnet_stack::wire::message::{Address, Answer, Message, Version, Welcome};
use dumbnet_stack::wire::{Port, Tag};

use crate::fat_tree::{self, HALF, HOSTS, attachment, identity};
use crate::{Sink, port};

const NOW: Instant = Instant::ZERO;
const DESTINATIONS: u32 = 10_000;

/// Hosts of other pods than host 0's, each once, in no order.
fn destinations() -> impl Iterator<Item = u32> + Clone {
    const STRIDE: u32 = 40_507;
    (0..DESTINATIONS).map(|index| HALF * HALF + index * STRIDE % (HOSTS - HALF * HALF))
}

/// Hands host 0 a message from its controller.
fn tell(agent: &mut Agent, message: &Message) {
    let mut frames = Vec::new();
    let envelope = Envelope { source: identity(1).mac, mpls: false, priority: None };
    Outbox::new(envelope, &mut frames).send(Port::FIRST, identity(0).mac, [] as [Tag; 0], message);
    frames.iter().for_each(|(port, frame)| agent.receive(NOW, *port, frame, &mut Sink::default()));
}

/// The agent of host 0, with a PathTable entry for each destination.
fn full_agent() -> Agent {
    let (mut agent, sink) = (Agent::new(Config::new(identity(0).ip, 8), NOW), &mut Sink::default());
    let welcome = Welcome {
        digest: 1,
        version: Version::default(),
        way_back: Vec::new(),
        attachments: vec![attachment(0)],
        controllers: Vec::new(),
        neighbours: Vec::new(),
        members: None,
    };
    tell(&mut agent, &Message::Welcome(welcome));
    for host in destinations() {
        let ip = identity(host).ip;
        agent.resolve(NOW, ip.into(), sink);
        tell(
            &mut agent,
            &Message::Answer(Answer {
                target: Address::Ip(ip),
                version: None,
                graph: Some(Box::new(fat_tree::path_graph(host))),
            }),
        );
    }
    assert!(destinations().all(|host| agent.resolve(NOW, identity(host).ip.into(), sink).is_some()));
    assert_eq!(agent.status().destinations, DESTINATIONS as usize);
    agent
}

/// The headers of a UDP datagram from host 0.
fn datagram(to: Ipv4Addr) -> Vec<u8> {
    [
        &[0x45, 0, 0, 28, 0, 0, 0x40, 0, 64, 17, 0, 0][..],
        &identity(0).ip.octets(),
        &to.octets(),
        &[0, 9, 0, 9, 0, 8, 0, 0],
    ]
    .concat()
}

pub(crate) fn measure(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("paths");
    let addresses: Vec<Ipv4Addr> = destinations().map(|host| identity(host).ip).collect();
    let mut agent = None;

    group.bench_function("PathTable lookup, 10,000 entries", |bencher| {
        let (agent, mut next) = (agent.get_or_insert_with(full_agent), addresses.iter().cycle());
        bencher.iter(|| agent.resolve(NOW, (*next.next().unwrap()).into(), &mut Sink::default()).unwrap());
    });

    // All of a packet's way through the agent: the lookup, its flow, the choice of path and the header.
    let datagrams: Vec<_> = addresses.iter().copied().map(datagram).collect();
    for (name, datagrams) in [("10,000 flows", &datagrams[..]), ("one flow", &datagrams[..1])] {
        group.bench_function(format!("find a cached path and send, {name}"), |bencher| {
            let (agent, mut next) = (agent.get_or_insert_with(full_agent), datagrams.iter().cycle());
            let (mut sink, mut packets) = (Sink::default(), 0);
            bencher.iter(|| {
                packets += 1;
                agent.send(NOW, next.next().unwrap(), &[], &mut sink);
            });
            assert_eq!(sink.frames, packets);
        });
    }

    // Between hosts of a fat tree every path has an odd length, so this has one hop more than the paper's.
    let zigzag = (0..8).flat_map(|step| [port(HALF + step + 1), port(step + 2)]);
    let tags: Vec<Port> = zigzag.chain([Port::FIRST]).collect();
    let (view, destination) = (LazyCell::new(fat_tree::view), identity(8 * HALF).mac);
    group.bench_function("verify, 17 hops", |bencher| {
        let view = &*view;
        bencher.iter(|| {
            verify(view, &[attachment(0)], Port::FIRST, black_box(&tags), destination, |_| None).unwrap()
        });
    });
}
