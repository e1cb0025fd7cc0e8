//! The three functions of the DumbNet paper's Table 2, at its sizes.

use criterion::Criterion;
use dumbnet_sim::experiments::Size;
use dumbnet_sim::experiments::cached::Table2;

type Function = fn(&mut Table2, usize) -> bool;

const FUNCTIONS: [(&str, Function); 5] = [
    ("PathTable lookup, 10,000 entries", Table2::look_up),
    ("find a cached path and send, 10,000 flows", Table2::send),
    ("find a cached path and send, 1,000 flows", |table, turn| table.send(turn % 1000)),
    ("find a cached path and send, one flow", |table, _| table.send(0)),
    ("verify, 17 hops", |table, _| table.verify()),
];

pub(crate) fn measure(criterion: &mut Criterion) {
    let (mut group, mut table) = (criterion.benchmark_group("paths"), None);
    for (name, function) in FUNCTIONS {
        group.bench_function(name, |bencher| {
            let (table, mut turns) = (table.get_or_insert_with(|| Table2::new(Size::Full).unwrap()), 0..);
            bencher.iter(|| assert!(function(table, turns.next().unwrap())));
        });
    }
}
