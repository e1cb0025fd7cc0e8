//! The prompt, and scripts of the same commands.
//!
//! Each command runs as a `dumbnet` process of its own. So Ctrl-C ends only that command, any command can be a
//! background job, and a command means the same here as in a shell.

mod editor;
mod jobs;
mod line;
mod mininet;
mod report;
mod script;
mod session;
mod terminal;

pub(crate) use self::mininet::instead_of_option;
pub(crate) use self::report::escape;
#[cfg(feature = "fuzzing")]
pub(crate) use self::script::meanings;
pub(crate) use self::script::{Scripting, with_script_options};
pub(crate) use self::session::Session;
