//! Runs saved inputs through a target, without libFuzzer: for a debugger, and for `fuzz/coverage`.
//!
//!     cargo run -p dumbnet-fuzz --example rerun TARGET FILE...

use std::error::Error;

use dumbnet_fuzz::{ALL, LESSON};

fn main() -> Result<(), Box<dyn Error>> {
    let mut words = std::env::args().skip(1);
    let name = words.next().ok_or("usage: rerun TARGET FILE...")?;
    let target = ALL.iter().chain([&LESSON]).find(|target| target.name == name).ok_or("no such target")?;
    for file in words {
        println!("{file}");
        target.run(&std::fs::read(file)?);
    }
    Ok(())
}
