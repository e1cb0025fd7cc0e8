//! Scripts: read and checked whole before their lab starts, and reported on when they end.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use dumbnet_topologies::{Topology, did_you_mean};

use super::line::{BUILT_IN, Line, Task};
use super::report::{Check, Report};
use crate::commands::COMMANDS;
use crate::console;
use crate::error::{Error, OrFail, Result};

const MAX_SCRIPT_LEN: u64 = 4 << 20;

/// One line of a script.
pub(super) struct Step {
    /// The file and line, or the option, that it came from.
    pub(super) place: String,
    pub(super) text: String,
    pub(super) line: Line,
    /// The script's folder, where `source` looks second.
    pub(super) folder: Option<PathBuf>,
}

impl Step {
    pub(super) fn new(place: String, text: &str, folder: Option<&Path>) -> Result<Step> {
        let line =
            Line::parse(text).map_err(|error| if place.is_empty() { error } else { error.at(&place) })?;
        Ok(Step { place, text: text.trim().to_owned(), line, folder: folder.map(Path::to_owned) })
    }
}

pub(super) fn read(path: &Path) -> Result<Vec<Step>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_SCRIPT_LEN + 1).read_to_end(&mut bytes));
    let length =
        read.map_err(|cause| Error::usage(format!("cannot read the script {}: {cause}", path.display())))?;
    if length as u64 > MAX_SCRIPT_LEN {
        return Err(Error::usage(format!(
            "{}: a script has at most {} MiB",
            path.display(),
            MAX_SCRIPT_LEN >> 20
        )));
    }
    parse(path, &bytes)
}

fn parse(path: &Path, bytes: &[u8]) -> Result<Vec<Step>> {
    let text = dumbnet_topologies::decode(bytes, &mut Vec::new())
        .map_err(|error| Error::usage(error).at(path.display()))?;
    let step = |(index, text)| Step::new(format!("{}:{}", path.display(), index + 1), text, path.parent());
    text.lines()
        .enumerate()
        .map(step)
        .filter(|step| !matches!(step, Ok(Step { line: Line::Blank, .. })))
        .collect()
}

/// The text of each line, and what it is taken to mean.
#[cfg(feature = "fuzzing")]
pub(crate) fn meanings(path: &Path, bytes: &[u8]) -> Result<Vec<(String, String)>> {
    Ok(parse(path, bytes)?.into_iter().map(|step| (step.text, format!("{:?}", step.line))).collect())
}

/// The error for a first word that is neither a command nor a node.
pub(super) fn unknown_word(word: &str, topology: &Topology) -> Error {
    let commands = COMMANDS.iter().filter(|entry| entry.group.is_at_prompt()).map(|entry| entry.name);
    let known = commands
        .chain(BUILT_IN.map(|(name, ..)| name))
        .chain(topology.hosts.iter().map(|host| host.name.as_str()));
    let hint = did_you_mean(word, known).unwrap_or_else(|| "`help` lists the commands".to_owned());
    Error::usage(format!("`{word}` is neither a command nor a host; {hint}"))
}

/// Declares a command with the options for running a script, and a method `scripting`.
macro_rules! with_script_options {
    ($declare:ident, $(#[$($attribute:tt)*])* struct $name:ident {}) => {
        $declare! {
            $(#[$($attribute)*])*
            struct $name {
                /// run this command in place of a prompt; may be repeated
                #[argh(option, short = 'c')]
                command: Vec<String>,
                /// run the commands in this file, after those of -c
                #[argh(option)]
                script: Option<std::path::PathBuf>,
                /// go on after a failure, and fail at the end
                #[argh(switch)]
                keep_going: bool,
                /// write how each `expect` line went to this file, as JSON
                #[argh(option)]
                report: Option<std::path::PathBuf>,
                /// write the same as JUnit XML
                #[argh(option)]
                junit: Option<std::path::PathBuf>,
            }
        }

        impl $name {
            fn scripting(&self) -> $crate::error::Result<$crate::prompt::Scripting> {
                let reports = [self.report.clone(), self.junit.clone()];
                $crate::prompt::Scripting::new(&self.command, self.script.as_deref(), self.keep_going, reports)
            }
        }
    };
}
pub(crate) use with_script_options;

/// What a session is to run, and where it reports.
pub(crate) struct Scripting {
    /// None for a prompt.
    pub(super) steps: Option<Vec<Step>>,
    pub(super) keeps_going: bool,
    json: Option<PathBuf>,
    junit: Option<PathBuf>,
}

impl Scripting {
    pub(crate) fn new(
        commands: &[String],
        script: Option<&Path>,
        keeps_going: bool,
        [json, junit]: [Option<PathBuf>; 2],
    ) -> Result<Scripting> {
        let lines = commands.iter().flat_map(|command| command.lines());
        let steps = lines.map(|text| Step::new(format!("-c {text:?}"), text, None));
        let mut steps = steps.collect::<Result<Vec<_>>>()?;
        steps.extend(script.map(read).transpose()?.into_iter().flatten());
        for report in json.iter().chain(&junit) {
            if script.is_some_and(|script| crate::names::same_file(report, script)) {
                return Err(Error::usage(format!(
                    "the report {} would replace the script",
                    report.display()
                )));
            }
        }
        let is_scripted = !commands.is_empty() || script.is_some();
        Ok(Scripting { steps: is_scripted.then_some(steps), keeps_going, json, junit })
    }

    /// Refuses a line that starts with a word unknown in this topology, up to where nodes may be added.
    /// Then empties the reports, so that one from an earlier run is never taken for this run's.
    pub(crate) fn prepare(&self, topology: &Topology) -> Result<()> {
        let is_fixed =
            |step: &&Step| !matches!(step.line, Line::Source(_)) && !step.line.is_command(&["node"]);
        for step in self.steps.iter().flatten().take_while(is_fixed) {
            if let Some(Task::OnHost { host, .. }) = step.line.task() {
                topology.find(host).map_err(|_| unknown_word(host, topology).at(&step.place))?;
            }
        }
        for report in self.json.iter().chain(&self.junit) {
            File::create(report).map_err(|cause| {
                Error::usage(format!("cannot write the report {}: {cause}", report.display()))
            })?;
        }
        Ok(())
    }

    pub(super) fn report(&self, checks: &[Check]) -> Result<()> {
        let report = Report::new(checks);
        if checks.len() > 1 && self.steps.is_some() {
            console::note(report.summary());
        }
        let json = serde_json::to_string_pretty(&report).or_cannot("write JSON")? + "\n";
        for (path, text) in [(&self.json, json), (&self.junit, report.to_junit())] {
            path.iter().try_for_each(|path| {
                fs::write(path, &text).or_cannot(format_args!("write {}", path.display()))
            })?;
        }
        Ok(())
    }
}
