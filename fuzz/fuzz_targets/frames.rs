//! `fuzz/run frames SECONDS`
#![no_main]

dumbnet_fuzz::main!(FRAMES);
