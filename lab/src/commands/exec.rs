//! `exec`.

use std::io::ErrorKind;
use std::os::unix::process::CommandExt;

use argh::FromArgs;

use crate::cli::{Command, Context};
use crate::console;
use crate::error::{Error, Result};

const HOST_VARIABLE: &str = "DUMBNET_HOST";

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
        let (mut command, name) = match (&lab.now.plan.job, lab.now.member(host)) {
            (Some(job), Some(member)) => (job.enter(&member.name, namespaces, &self.program), "srun"),
            _ => (inside(namespaces, &self.program[0], &self.program[1..])?, &*self.program[0]),
        };
        command.env(HOST_VARIABLE, lab.name(host));
        drop(lab);
        Err(explain(&command.exec(), name, &self.host))
    }
}

fn inside(namespaces: u32, program: &str, words: &[String]) -> Result<std::process::Command> {
    dumbnet_hostd::tap::command(namespaces, program, words).map_err(Error::failed)
}

/// Becomes `program`, in the host whose namespaces a process of this machine holds. Returns only if it cannot.
pub(crate) fn enter_host(namespaces: u32, program: &str, words: &[String]) -> Error {
    let host = std::env::var(HOST_VARIABLE).unwrap_or_default();
    inside(namespaces, program, words)
        .map_or_else(|error| error, |mut it| explain(&it.exec(), program, &host))
}

fn explain(cause: &std::io::Error, program: &str, host: &str) -> Error {
    console::error(format_args!("cannot run {program} in {host}: {cause}"));
    // The statuses that shells give.
    Error::Status(if cause.kind() == ErrorKind::NotFound { 127 } else { 126 })
}
