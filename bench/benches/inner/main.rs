//! The inner functions, one by one: `cargo bench -p dumbnet-bench`.

#![expect(clippy::unwrap_used, reason = "a benchmark that cannot be set up should stop")]

mod cables;
mod forwarding;
mod paths;

use std::hint::black_box;
use std::time::Duration;

use criterion::Criterion;
use dumbnet_stack::wire::{Port, Transmit};

/// Counts frames, and does nothing else with them.
#[derive(Default)]
struct Sink {
    frames: u64,
}

impl Transmit for Sink {
    fn transmit(&mut self, port: Port, parts: &[&[u8]]) {
        black_box((port, parts));
        self.frames += 1;
    }
}

fn port(number: u32) -> Port {
    Port::new(number.try_into().unwrap()).unwrap()
}

fn main() {
    let quick = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2));
    let mut criterion = quick.configure_from_args();
    forwarding::measure(&mut criterion);
    cables::measure(&mut criterion);
    paths::measure(&mut criterion);
    criterion.final_summary();
}
