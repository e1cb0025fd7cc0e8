//! `fuzz/run apps SECONDS`
#![no_main]

dumbnet_fuzz::main!(APPS);
