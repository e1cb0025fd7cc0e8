//! `fuzz/run lesson SECONDS`
#![no_main]

dumbnet_fuzz::main!(LESSON);
