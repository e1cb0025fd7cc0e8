//! The `dumbnet` program: the launcher of labs, the commands that operate them, and the prompt.
//!
//! It knows the topology file, and so must never pass it on: a host is told only who it is, and learns the
//! rest from probes. This crate is a program, and has no interface but its command line.

mod cli;
mod cluster;
mod commands;
mod console;
mod discovery;
mod dissector;
mod error;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod lab;
mod launcher;
mod logging;
mod names;
mod owner;
mod process;
mod prompt;
mod quantity;
mod ready;
mod reproduce;
mod run_dir;
mod setup;
mod timeline;
mod web;

use std::process::ExitCode;

use crate::error::{Error, Result};

/// Runs the command in this process's arguments.
#[doc(hidden)]
pub fn main() -> ExitCode {
    logging::init();
    process::expect_children();
    let outcome = words().and_then(|words| cli::Invocation::parse(&words)?.run());
    let Err(error) = outcome.and_then(|()| console::check_output()) else { return ExitCode::SUCCESS };
    match (&error, logging::prefix()) {
        (Error::Status(_), _) => {}
        (_, prefix) if prefix.is_empty() => console::error(&error),
        (_, prefix) => console::note(format_args!("{prefix}error: {}", error.to_string().replace('\n', " "))),
    }
    ExitCode::from(error.exit_status())
}

fn words() -> Result<Vec<String>> {
    let refuse = |word| Error::usage(format!("the argument {word:?} is not UTF-8"));
    std::env::args_os().skip(1).map(|word| word.into_string().map_err(refuse)).collect()
}
