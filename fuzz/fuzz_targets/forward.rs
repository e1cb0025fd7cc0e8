//! `fuzz/run forward SECONDS`
#![no_main]

dumbnet_fuzz::main!(FORWARD);
