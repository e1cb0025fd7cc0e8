//! The fuzz targets. Each is a function that takes any bytes, and panics if DumbNet breaks a promise.
//!
//! libFuzzer calls them through `fuzz/run`, and `tests/properties.rs` calls the same functions with
//! seeded mutations. None may send a packet, look a name up or run a command.
#![allow(clippy::unwrap_used, reason = "a panic is how a target reports")]

mod forward;
mod frames;
mod front_ends;
mod hosts;
mod lesson;
mod memory;
mod messages;
mod mutate;
mod requests;
mod scripts;
mod steps;
mod topologies;

use std::path::{Path, PathBuf};
use std::{env, fs};

pub use forward::FORWARD;
pub use frames::FRAMES;
pub use front_ends::{APPS, EMBEDDED, OFFLOAD};
pub use hosts::{AGENT, CONTROLLER};
pub use lesson::LESSON;
pub use messages::MESSAGES;
pub use mutate::mutations;
pub use requests::REQUESTS;
pub use scripts::SCRIPTS;
pub use topologies::TOPOLOGIES;

/// Every target but the lesson's, which is meant to fail.
pub const ALL: &[Target] =
    &[FRAMES, FORWARD, MESSAGES, OFFLOAD, AGENT, CONTROLLER, EMBEDDED, APPS, TOPOLOGIES, SCRIPTS, REQUESTS];

/// A target reads no more of an input than this.
pub const MAX_INPUT_LEN: usize = 4096;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// Something to fuzz.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    /// The name that `fuzz/run` knows it by.
    pub name: &'static str,
    /// Makes the valid inputs that fuzzing starts from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// How many mutated inputs the seeded test tries.
    pub quick_runs: usize,
    /// The most heap that one input may take.
    max_memory: usize,
    check: fn(&[u8]),
}

impl Target {
    /// Checks one input, and panics if it breaks a property or takes too much memory.
    pub fn run(&self, input: &[u8]) {
        let peak = memory::peak_of(|| (self.check)(&input[..input.len().min(MAX_INPUT_LEN)]));
        assert!(peak <= self.max_memory, "the input took {peak} bytes of memory, of {}", self.max_memory);
    }

    /// Writes the seeds into the folder that `DUMBNET_FUZZ_CORPUS` names, if it is set.
    pub fn sow(&self) {
        let Some(folder) = env::var_os("DUMBNET_FUZZ_CORPUS") else { return };
        for (number, seed) in (self.seeds)().iter().enumerate() {
            fs::write(Path::new(&folder).join(format!("seed-{number}")), seed).unwrap();
        }
    }
}

/// Makes a libFuzzer program of the target with this name.
#[macro_export]
macro_rules! main {
    ($target:ident) => {
        libfuzzer_sys::fuzz_target!(init: $crate::$target.sow(), |input: &[u8]| $crate::$target.run(input));
    };
}

/// The name and the bytes of each file in a folder of this checkout, in the order of their names.
pub fn files_in(folder: impl AsRef<Path>) -> Vec<(String, Vec<u8>)> {
    let entries = fs::read_dir(in_checkout(folder));
    let read =
        |entry: fs::DirEntry| Some((entry.file_name().into_string().ok()?, fs::read(entry.path()).ok()?));
    let mut files: Vec<_> = entries.into_iter().flatten().flatten().filter_map(read).collect();
    files.sort();
    files
}

/// The text of a file that the compatibility tests keep.
pub fn stored(name: &str) -> String {
    fs::read_to_string(in_checkout("tests/formats/1").join(name)).unwrap()
}

fn in_checkout(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}
