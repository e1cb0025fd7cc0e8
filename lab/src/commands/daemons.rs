//! `switchd` and `hostd`: the nodes themselves.

use crate::cli::{Command, Context};
use crate::error::{Error, Result};

fn failure(is_usage: bool, error: impl std::fmt::Display) -> Error {
    if is_usage { Error::usage(error) } else { Error::failed(error) }
}

impl Command for dumbnet_switchd::Args {
    fn run(self, _: &Context) -> Result<()> {
        dumbnet_switchd::run(self).map_err(|error| failure(error.is_usage(), error))
    }
}

impl Command for dumbnet_hostd::Args {
    fn run(self, _: &Context) -> Result<()> {
        dumbnet_hostd::run(self).map_err(|error| failure(error.is_usage(), error))
    }
}
