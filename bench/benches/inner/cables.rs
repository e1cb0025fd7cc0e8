//! What a cable costs: a batch sent and received by one thread, with no wake-up in between.

use criterion::{Criterion, Throughput};
use dumbnet_stack::link::{CableEnd, Transport, cable};
use dumbnet_stack::node::Node;
use dumbnet_stack::shaper::Shaper;
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::{Port, Transmit};

/// The frames of one large TCP segment.
const BATCH: u64 = 43;
const FRAME: [u8; 1518] = [0x45; _];

fn node_at(end: &CableEnd) -> Node {
    let mut node = Node::open(&[], None).unwrap();
    node.links.add(&end.spec(Port::FIRST), end.duplicate().ok()).unwrap();
    node.links.next_change();
    node
}

pub(crate) fn measure(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("cable");
    group.throughput(Throughput::Elements(BATCH));
    for transport in [Transport::Udp, Transport::Shm] {
        let [mut sender, mut receiver] = cable(transport).unwrap().each_ref().map(node_at);
        for len in [60, FRAME.len()] {
            group.bench_function(format!("{transport}, {BATCH} frames of {len} bytes"), |bencher| {
                bencher.iter(|| {
                    (0..BATCH).for_each(|_| sender.links.transmit(Port::FIRST, &[&FRAME[..len]]));
                    sender.links.flush();
                    let mut received = 0;
                    while received < BATCH {
                        receiver.wait(None).unwrap();
                        receiver.links.receive(|_, _, _| received += 1);
                    }
                });
            });
        }
    }

    let (mut shaper, mut now) = (Shaper::new("bw=1000,delay=1ms".parse().unwrap(), 1), Instant::ZERO);
    group.bench_function(format!("shaper, {BATCH} frames"), |bencher| {
        bencher.iter(|| {
            (0..BATCH).for_each(|_| shaper.enqueue(now, &[&FRAME]).unwrap());
            now = now + Duration::from_millis(1);
            shaper.release(now, |_| {});
        });
    });
}
