//! `fuzz/run embedded SECONDS`
#![no_main]

dumbnet_fuzz::main!(EMBEDDED);
