//! Runs lines, typed or from a script, on one lab.

use std::io::{self, BufRead, IsTerminal, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, unbounded};
use dumbnet_stack::operator::Client;
use dumbnet_topologies::{HostKind, Node};
use nix::sys::signal::Signal;
use parking_lot::Mutex;

use super::editor::Editor;
use super::jobs::Jobs;
use super::line::{BUILT_IN, Line, MAX_LINE_LEN, Task};
use super::report::{Check, Outcome};
use super::script::{self, Scripting, Step};
use super::terminal::Terminal;
use crate::console::{self, say};
use crate::error::{Error, OrFail, Result, pass_on};
use crate::lab::Lab;
use crate::owner::Owner;
use crate::{cli, process};

/// How deep `source` may nest. A script that sources itself ends here.
const MAX_DEPTH: usize = 16;
const INTERRUPTED: Error = Error::Status(128 + Signal::SIGINT as u8);

/// What the threads that end a session share with the one that runs it.
pub(crate) struct Session {
    /// Holds a launcher only if the session's end is to be the lab's.
    pub(crate) owner: Owner,
    jobs: Mutex<Jobs>,
    terminal: Option<Terminal>,
    /// While a user is typing commands, Ctrl-C is for the command and not for the session.
    is_interactive: AtomicBool,
    interruptions: Receiver<()>,
    /// Set by the first thread to end the session. Any other then waits for the process to exit.
    is_ending: Mutex<bool>,
}

impl Session {
    /// From now on a signal ends the session in good order. Call this before starting any thread.
    pub(crate) fn begin() -> Result<Arc<Session>> {
        let (interrupt, interruptions) = unbounded();
        let (owner, jobs, is_interactive, is_ending) = Default::default();
        let session = Arc::new(Session {
            owner,
            jobs,
            terminal: Terminal::save(),
            is_interactive,
            interruptions,
            is_ending,
        });
        let shared = Arc::clone(&session);
        let signals = [process::ENDINGS.as_slice(), &[Signal::SIGQUIT]].concat();
        let handle = move |signal| match signal {
            Signal::SIGINT | Signal::SIGQUIT if shared.is_interactive.load(Ordering::Relaxed) => {
                _ = interrupt.send(())
            }
            _ => shared.abandon(None, 128 + signal as i32),
        };
        process::on_signals(&signals, handle).or_cannot("receive signals")?;
        Ok(session)
    }

    /// Ends the jobs, and the lab if it is the session's own.
    pub(crate) fn end(&self) {
        let mut is_ending = self.is_ending.lock();
        *is_ending = true;
        self.jobs.lock().kill_all();
        self.owner.end();
    }

    /// Ends the session from another thread, whatever the first is waiting for.
    fn abandon(&self, why: Option<&str>, status: i32) {
        let is_ending = self.is_ending.lock();
        if !*is_ending {
            self.terminal.iter().for_each(Terminal::restore);
            why.iter().for_each(console::error);
            self.jobs.lock().kill_all();
            self.owner.end();
            std::process::exit(status);
        }
    }

    /// Runs the script, or else the prompt, and ends the session.
    pub(crate) fn run(self: &Arc<Self>, lab: Lab, scripting: &Scripting) -> Result<()> {
        self.watch(&lab);
        let mut runner = Runner { session: self, lab, scripting, checks: Vec::new(), depth: 0, exit: None };
        let outcome = match &scripting.steps {
            Some(steps) => runner.run_all(steps),
            None if io::stdin().is_terminal() => runner.prompt(),
            None => runner.read_piped(),
        };
        self.end();
        let reported = scripting.report(&runner.checks);
        runner.exit.filter(|_| scripting.steps.is_none() || outcome.is_ok()).unwrap_or(outcome).and(reported)
    }

    /// Leaves as soon as the lab is gone, as after `dumbnet down` in another terminal.
    fn watch(self: &Arc<Self>, lab: &Lab) {
        let (session, launcher) = (Arc::clone(self), Client::connect(lab.dir.launcher_socket()));
        let _ = std::thread::Builder::new().name("watcher".to_owned()).spawn(move || {
            // Without a subscription no event ever comes, so this returns when the launcher ends.
            let _ = launcher.and_then(|mut launcher| launcher.next_event());
            session.abandon(Some("the lab has ended"), 1);
        });
    }
}

struct Runner<'a> {
    session: &'a Session,
    lab: Lab,
    scripting: &'a Scripting,
    checks: Vec<Check>,
    depth: usize,
    /// Set by `exit`.
    exit: Option<Result<()>>,
}

impl Runner<'_> {
    fn prompt(&mut self) -> Result<()> {
        let mut editor = Editor::new()?;
        console::note("Try `pingall`. `help` lists the commands, and `exit` or Ctrl-D leaves.");
        process::heed_interruptions();
        self.session.is_interactive.store(true, Ordering::Relaxed);
        while self.exit.is_none() {
            self.session.jobs.lock().announce_ended();
            self.lab.refresh()?;
            let Some(text) = editor.read(self.lab.topology())? else { break };
            self.session.interruptions.try_iter().for_each(drop);
            for line in text.lines() {
                if self.run_typed(line) == Err(INTERRUPTED) {
                    console::note("");
                    break;
                }
            }
        }
        Ok(())
    }

    /// Like a shell: goes on after a failure, and ends with the status of the last line.
    fn read_piped(&mut self) -> Result<()> {
        let mut last = Ok(());
        while self.exit.is_none() {
            let mut line = Vec::new();
            let read = io::stdin().lock().take(MAX_LINE_LEN as u64 + 1).read_until(b'\n', &mut line);
            match read.or_cannot("read a command")? {
                0 => break,
                length if length > MAX_LINE_LEN => {
                    return Err(Error::usage(format!("a line has at most {MAX_LINE_LEN} bytes")));
                }
                _ if line.trim_ascii().is_empty() => {}
                _ => last = self.run_typed(String::from_utf8_lossy(&line).trim_start_matches('\u{feff}')),
            }
        }
        last
    }

    fn run_typed(&mut self, text: &str) -> Result<()> {
        Step::new(String::new(), text, None).map_err(tell).and_then(|step| self.run_step(&step))
    }

    /// Stops at the first failure unless told to go on, and gives the first failure's status.
    fn run_all(&mut self, steps: &[Step]) -> Result<()> {
        let (mut outcome, mut is_stopped) = (Ok(()), false);
        for step in steps {
            if !is_stopped {
                let result = self.run_step(step);
                is_stopped = self.exit.is_some()
                    || result == Err(INTERRUPTED)
                    || (result.is_err() && !self.scripting.keeps_going);
                outcome = outcome.and(result);
            } else if step.line.is_command(&["expect"]) {
                self.record(step, Outcome::Skipped, String::new(), Duration::ZERO);
            }
        }
        outcome
    }

    /// Runs a line, tells the user if it fails, and notes it for the report.
    fn run_step(&mut self, step: &Step) -> Result<()> {
        let (began, mut said) = (Instant::now(), String::new());
        let result = self.obey(&step.line, step, &mut said);
        match &result {
            Ok(()) if step.line.is_command(&["expect"]) => {
                self.record(step, Outcome::Passed, said, began.elapsed())
            }
            // The lines of a sourced file have spoken for themselves.
            Err(Error::Status(_)) if matches!(step.line, Line::Source(_)) => {}
            Err(error) => {
                if matches!(error, Error::Status(_)) && step.folder.is_some() {
                    console::note(format_args!("{}: `{}` failed", step.place, step.text));
                }
                let message = if said.is_empty() { error.to_string() } else { said };
                self.record(step, Outcome::Failed, message, began.elapsed());
            }
            Ok(()) => {}
        }
        result.map_err(|error| tell(if step.place.is_empty() { error } else { error.at(&step.place) }))
    }

    fn record(&mut self, step: &Step, result: Outcome, message: String, time: Duration) {
        let (place, command) = (step.place.clone(), step.text.clone());
        self.checks.push(Check { place, command, result, message, seconds: time.as_secs_f64() });
    }

    fn obey(&mut self, line: &Line, step: &Step, said: &mut String) -> Result<()> {
        match line {
            Line::Blank => {}
            Line::Help => print_help(),
            Line::Exit(None | Some(0)) => self.exit = Some(Ok(())),
            Line::Exit(Some(status)) => self.exit = Some(Err(Error::Status(*status))),
            Line::Echo(text) => say!("{text}"),
            Line::Sleep(time) => self.sleep(*time)?,
            Line::Source(file) => self.source(file, step)?,
            Line::Jobs => self.session.jobs.lock().print(),
            Line::Kill(job) => self.session.jobs.lock().kill(job)?,
            Line::Wait(job) => loop {
                let outcome = self.session.jobs.lock().collect(job.as_deref());
                match outcome {
                    Some(outcome) => return outcome,
                    None => self.sleep(Duration::from_millis(5))?,
                }
            },
            Line::Time(line) => {
                let began = Instant::now();
                let result = self.obey(line, step, said);
                console::note(format_args!("took {:.3} s", began.elapsed().as_secs_f64()));
                result?;
            }
            Line::Background(task) => {
                let command = self.command(task)?;
                self.session.jobs.lock().start(&step.text, command)?;
            }
            Line::Foreground(task) => self.run_in_foreground(line, task, said)?,
        }
        Ok(())
    }

    fn sleep(&self, time: Duration) -> Result<()> {
        self.session.interruptions.recv_timeout(time).map_or(Ok(()), |()| Err(INTERRUPTED))
    }

    fn source(&mut self, file: &Path, step: &Step) -> Result<()> {
        if self.depth == MAX_DEPTH {
            // Going on would let a script that sources itself twice run for ever.
            self.exit = Some(Err(Error::Status(2)));
            return Err(Error::usage(format!("scripts source each other at most {MAX_DEPTH} deep")));
        }
        let beside = step
            .folder
            .as_ref()
            .map(|folder| folder.join(file))
            .filter(|path| !file.exists() && path.exists());
        let steps = script::read(beside.as_deref().unwrap_or(file))?;
        self.depth += 1;
        let outcome = self.run_all(&steps);
        self.depth -= 1;
        outcome
    }

    fn run_in_foreground(&mut self, line: &Line, task: &Task, said: &mut String) -> Result<()> {
        let is_interactive = self.session.is_interactive.load(Ordering::Relaxed);
        let mut command = self.command(task)?;
        if !is_interactive && self.scripting.steps.is_none() {
            // The rest of standard input is our own commands.
            command.stdin(Stdio::null());
        }
        if !is_interactive && line.is_command(&["events"]) {
            command.arg("--in-script");
        }
        if line.is_command(&["expect"]) {
            command.stdout(Stdio::piped());
        }
        let output =
            command.spawn().and_then(|child| child.wait_with_output()).or_cannot("run the command")?;
        if is_interactive {
            self.session.terminal.iter().for_each(Terminal::take_back);
        }
        for line in String::from_utf8_lossy(&output.stdout).lines() {
            crate::commands::repeat_verdict(line);
            line.clone_into(said);
        }
        pass_on(output.status)
    }

    fn command(&mut self, task: &Task) -> Result<Command> {
        let (mut command, words) = match task {
            Task::Command(words) => (process::dumbnet(), words.clone()),
            Task::Shell(text) => (Command::new("/bin/sh"), vec!["-c".to_owned(), text.clone()]),
            Task::OnHost { host, command } => (process::dumbnet(), self.words_for_host(host, command)?),
        };
        command.args(words).env("DUMBNET_LAB", self.lab.now.name.to_string());
        process::end_with_parent(&mut command, Signal::SIGKILL);
        Ok(command)
    }

    fn words_for_host(&mut self, host: &str, command: &str) -> Result<Vec<String>> {
        self.lab.refresh()?;
        let plan = &self.lab.now.plan;
        let words: &[&str] =
            match plan.topology.find(host).map_err(|_| script::unknown_word(host, &plan.topology))? {
                Node::Switch(_) => {
                    return Err(Error::usage(format!(
                        "{host} is a switch and runs no programs; try `stats {host}` or `sh COMMAND`"
                    )));
                }
                Node::Host(index) if plan.kind_of(&plan.topology.hosts[index]) == HostKind::Stack => {
                    return super::mininet::on_embedded_host(host, command);
                }
                Node::Host(_) if command.is_empty() => &["exec", host],
                Node::Host(_) => &["exec", host, "--", "/bin/sh", "-c", command],
            };
        Ok(words.iter().map(|&word| word.to_owned()).collect())
    }
}

/// Shows an error, and keeps only its exit status.
fn tell(error: Error) -> Error {
    if !matches!(error, Error::Status(_)) {
        console::error(&error);
    }
    Error::Status(error.exit_status())
}

fn print_help() {
    cli::print_prompt_commands();
    say!("At the prompt:");
    let on_hosts = [
        ("HOST", "COMMAND", "Run a command on a host, as in `h1 ping -c1 h2`"),
        ("HOST", "", "Open a shell in a TAP host"),
    ];
    for (name, usage, meaning) in on_hosts.into_iter().chain(BUILT_IN) {
        say!("  {:<24}{meaning}", format!("{name} {usage}"));
    }
}
