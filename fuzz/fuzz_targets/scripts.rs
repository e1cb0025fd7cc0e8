//! `fuzz/run scripts SECONDS`
#![no_main]

dumbnet_fuzz::main!(SCRIPTS);
