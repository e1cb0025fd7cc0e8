//! `fuzz/run offload SECONDS`
#![no_main]

dumbnet_fuzz::main!(OFFLOAD);
