//! `fuzz/run topologies SECONDS`
#![no_main]

dumbnet_fuzz::main!(TOPOLOGIES);
