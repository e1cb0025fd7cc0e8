//! `exec`.

use std::io::ErrorKind;
use std::os::unix::process::CommandExt;

use argh::FromArgs;

use crate::cli::{Command, Context};
use crate::console;
use crate::error::{Error, Result};

/// Run a program in a TAP host, with your streams and its exit status. Host names resolve there.
#[derive(FromArgs)]
#[argh(subcommand, name = "exec", example = "dumbnet exec h1 -- curl http://h2/")]
pub(crate) struct Exec {
    /// the host
    #[argh(positional)]
    host: String,
    /// the program and its arguments, after --; your shell by default
    #[argh(positional)]
    program: Vec<String>,
}

pub(crate) fn runs_no_programs(host: &str) -> String {
    format!(
        "{host} is an embedded host and runs no programs: start the lab with --hosts tap, or give {host} kind = \"tap\" in its file"
    )
}

impl Command for Exec {
    fn run(mut self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let host = lab.host(&self.host)?;
        let namespaces =
            lab.status(host)?.namespace_pid.ok_or_else(|| Error::Usage(runs_no_programs(&self.host)))?;
        if self.program.is_empty() {
            self.program.push(
                std::env::var("SHELL").ok().filter(|shell| !shell.is_empty()).unwrap_or("/bin/sh".to_owned()),
            );
        }
        let program = &self.program[0];
        let mut command =
            dumbnet_hostd::tap::command(namespaces, program, &self.program[1..]).map_err(Error::failed)?;
        command.env("DUMBNET_HOST", lab.name(host));
        drop(lab);
        let cause = command.exec();
        console::error(format_args!("cannot run {program} in {}: {cause}", self.host));
        // The statuses that shells give.
        Err(Error::Status(if cause.kind() == ErrorKind::NotFound { 127 } else { 126 }))
    }
}
