//! What was started with a trailing `&`.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, killpg};

use crate::console;
use crate::error::{Error, OrFail, Result, pass_on};
use crate::process::pid_of;

const MAX_JOBS: usize = 1000;
/// How long a job has to finish its file or its report before it is killed.
const GRACE: Duration = Duration::from_secs(2);

struct Job {
    number: usize,
    text: String,
    child: Child,
    /// How it ended. After that its process ID may be another's.
    outcome: Option<Result<()>>,
}

impl Job {
    fn has_ended(&mut self) -> bool {
        if self.outcome.is_none() {
            self.outcome =
                self.child.try_wait().or_cannot("wait").transpose().map(|status| status.and_then(pass_on));
        }
        self.outcome.is_some()
    }

    /// `%2` and `2` are job 2; `%iperf` is a job with a word that starts so.
    fn is_called(&self, name: &str) -> bool {
        let name = name.trim_start_matches('%');
        name.parse().map_or_else(
            |_| self.text.split_whitespace().any(|word| word.starts_with(name)),
            |number: usize| number == self.number,
        )
    }
}

#[derive(Default)]
pub(super) struct Jobs {
    jobs: Vec<Job>,
}

impl Jobs {
    pub(super) fn start(&mut self, text: &str, mut command: Command) -> Result<()> {
        if self.jobs.iter_mut().filter_map(|job| (!job.has_ended()).then_some(())).count() >= MAX_JOBS {
            return Err(Error::usage(format!("at most {MAX_JOBS} jobs can run at once; `wait` for some")));
        }
        // In a group of its own, the job does not get the Ctrl-C that is meant for a later command.
        let child = command.process_group(0).stdin(Stdio::null()).spawn().or_cannot("start the job")?;
        let number = self.jobs.last().map_or(1, |job| job.number + 1);
        let text = text.trim().trim_end_matches('&').trim_end().to_owned();
        console::note(format_args!("[{number}] {text}"));
        self.jobs.push(Job { number, text, child, outcome: None });
        Ok(())
    }

    pub(super) fn print(&mut self) {
        for job in &mut self.jobs {
            let state = if job.has_ended() { "ended  " } else { "running" };
            console::say!("[{}] {state} {}", job.number, job.text);
        }
    }

    /// Tells of the jobs that have ended since the last prompt, and forgets them.
    pub(super) fn announce_ended(&mut self) {
        for job in self.jobs.extract_if(.., Job::has_ended) {
            let how = job.outcome.and_then(Result::err).map_or("done".to_owned(), |error| error.to_string());
            console::note(format_args!("[{}] {how}: {}", job.number, job.text));
        }
    }

    /// None while the job, or any job if none is named, still runs. Then the first failure among them.
    pub(super) fn collect(&mut self, name: Option<&str>) -> Option<Result<()>> {
        let chosen = match name.map(|name| self.find(name)) {
            None => 0..self.jobs.len(),
            Some(Ok(index)) => index..index + 1,
            Some(Err(error)) => return Some(Err(error)),
        };
        let have_ended = self.jobs[chosen.clone()].iter_mut().all(Job::has_ended);
        have_ended.then(|| self.jobs.drain(chosen).filter_map(|job| job.outcome).collect())
    }

    pub(super) fn kill(&mut self, name: &str) -> Result<()> {
        let index = self.find(name)?;
        end(vec![self.jobs.remove(index)]);
        Ok(())
    }

    pub(super) fn kill_all(&mut self) {
        end(std::mem::take(&mut self.jobs));
    }

    fn find(&self, name: &str) -> Result<usize> {
        let found = self.jobs.iter().rposition(|job| job.is_called(name));
        found.ok_or_else(|| Error::usage(format!("there is no job {name}; `jobs` lists them")))
    }
}

fn end(mut jobs: Vec<Job>) {
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let deadline = Instant::now() + GRACE;
        jobs.retain_mut(|job| !job.has_ended() && killpg(pid_of(&job.child), signal).is_ok());
        while !jobs.iter_mut().all(Job::has_ended) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}
