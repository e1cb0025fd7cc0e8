//! `fuzz/run requests SECONDS`
#![no_main]

dumbnet_fuzz::main!(REQUESTS);
