//! `fuzz/run messages SECONDS`
#![no_main]

dumbnet_fuzz::main!(MESSAGES);
