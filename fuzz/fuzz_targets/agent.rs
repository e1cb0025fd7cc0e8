//! `fuzz/run agent SECONDS`
#![no_main]

dumbnet_fuzz::main!(AGENT);
