//! `fuzz/run controller SECONDS`
#![no_main]

dumbnet_fuzz::main!(CONTROLLER);
