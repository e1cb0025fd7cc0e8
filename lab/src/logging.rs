//! Logs, filtered by `RUST_LOG`. A lab's nodes share one file, and each line starts with its node's name.

use std::io::{self, Read, Seek, SeekFrom, Write};

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::run_dir::LabDir;

/// Holds the name of the node that this process is.
pub(crate) const NODE_VARIABLE: &str = "DUMBNET_NODE";

/// Only so much of the end of a log is ever read.
const TAIL_LEN: u64 = 1 << 20;

/// What starts each of this process's lines: nothing, outside a lab.
pub(crate) fn prefix() -> String {
    std::env::var(NODE_VARIABLE).map(|name| format!("[{name}] ")).unwrap_or_default()
}

/// Whether the user has asked for more than warnings.
pub(crate) fn is_requested() -> bool {
    std::env::var_os("RUST_LOG").is_some_and(|filter| !filter.is_empty())
}

pub(crate) fn init() {
    let filter = std::env::var("RUST_LOG")
        .ok()
        .filter(|_| is_requested())
        .and_then(|text| text.parse::<Targets>().ok());
    let filter = filter.unwrap_or_else(|| Targets::new().with_default(LevelFilter::WARN));
    let lines = tracing_subscriber::fmt::layer().with_ansi(false).without_time().with_target(is_requested());
    let _ = tracing_subscriber::registry().with(lines.with_writer(|| Prefixed)).with(filter).try_init();
}

/// Writes a line and its prefix at once, so that the lines of two nodes never mix.
struct Prefixed;

impl Write for Prefixed {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let _ = io::stderr().write_all(&[prefix().as_bytes(), line.trim_ascii_start()].concat());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The end of a lab's log.
pub(crate) fn tail(dir: &LabDir) -> String {
    let mut bytes = Vec::new();
    if let Ok(mut file) = std::fs::File::open(dir.log()) {
        let length = file.metadata().map_or(0, |metadata| metadata.len());
        let _ = file
            .seek(SeekFrom::Start(length.saturating_sub(TAIL_LEN)))
            .and_then(|_| file.read_to_end(&mut bytes));
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Splits a line of a log into the name of its node, if it has one, and the rest.
pub(crate) fn split(line: &str) -> (Option<&str>, &str) {
    line.strip_prefix('[')
        .and_then(|line| line.split_once("] "))
        .map_or((None, line), |(node, text)| (Some(node), text))
}

/// The last thing that a node logged.
pub(crate) fn last_words(dir: &LabDir, node: &str) -> Option<String> {
    let log = tail(dir);
    let (_, text) = log.lines().map(split).rfind(|(name, _)| *name == Some(node))?;
    Some(text.trim_start_matches("error: ").to_owned())
}
