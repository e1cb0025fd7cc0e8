//! A worker on another machine, as the launcher sees it.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::AsFd;
use std::process::{Child, Stdio};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, unbounded};
use dumbnet_stack::clock;
use mio::Waker;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, kill};
use serde_json::Value;

use super::machine::{Death, Task};
use crate::cluster::line::Line;
use crate::cluster::slurm::Job;
use crate::cluster::worker::{Errand, Greeting, Notice};
use crate::cluster::{Key, Member, Purpose};
use crate::error::{Error, OrFail, Result};
use crate::process;

pub(super) const PING_INTERVAL: Duration = Duration::from_millis(250);
/// A machine that has not answered for so long is lost, until it does.
const SILENCE: Duration = Duration::from_secs(4);
/// How long Slurm may take to start a worker.
const START_LIMIT_MS: u16 = 60_000;
/// The clocks are compared by the quickest of so many of the latest pings.
const PINGS_KEPT: usize = 16;

/// The `srun` of one worker. Dropping it ends the step.
pub(super) struct Step(Child);

impl Step {
    pub(super) fn start(job: &Job, nth: usize, key: &Key) -> Result<Step> {
        let mut srun = job.worker(nth);
        process::end_with_parent(srun.stdin(Stdio::piped()).stdout(Stdio::piped()), Signal::SIGTERM);
        let step = Step(srun.spawn().or_cannot("run srun")?);
        // An srun that cannot take it says why.
        let _ = step.0.stdin.as_ref().map(|mut stdin| writeln!(stdin, "{}", serde_json::json!(key)));
        Ok(step)
    }

    /// Waits for the worker's first words, unless whoever started the lab gives up first.
    pub(super) fn greeting(&mut self) -> Option<Greeting> {
        let (said, lifeline) = (self.0.stdout.as_mut()?, io::stdin());
        let mut waits = [said.as_fd(), lifeline.as_fd()].map(|it| PollFd::new(it, PollFlags::POLLIN));
        poll(&mut waits, START_LIMIT_MS).ok()?;
        waits[0].any().filter(|&has_spoken| has_spoken)?;
        // A site's prolog may print before the worker does.
        BufReader::new(said).lines().map_while(Result::ok).find_map(|line| serde_json::from_str(&line).ok())
    }

    /// Lets the worker end by itself.
    pub(super) fn release(&mut self) {
        self.0.stdin = None;
    }

    pub(super) fn has_ended(&mut self) -> bool {
        !matches!(self.0.try_wait(), Ok(None))
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        if !self.has_ended() {
            let _ = kill(process::pid_of(&self.0), Signal::SIGTERM);
        }
    }
}

pub(super) struct Remote {
    pub(super) step: Step,
    name: String,
    errands: Sender<Errand>,
    /// Each with the time at which it came.
    notices: Receiver<(u64, Notice)>,
    tasks_sent: u64,
    last_heard: Instant,
    is_closed: bool,
    /// The round trip of each recent ping, and the offset of the clocks that it implies.
    pings: VecDeque<(u64, i64)>,
    deaths: Vec<Death>,
}

impl Remote {
    /// Threads do the reading and writing, so that a machine that is cut off holds up nothing.
    pub(super) fn connect(step: Step, member: &Member, key: &Key, waker: Arc<Waker>) -> io::Result<Remote> {
        let Line { mut out, mut back } = Line::dial(member.gateway, key)?;
        out.send_json(&Purpose::Tasks)?;
        let ((errands, to_send), (received, notices)) = (unbounded(), unbounded());
        thread::Builder::new().spawn(move || {
            let mut next_ping = Instant::now();
            loop {
                let errand = match to_send.recv_deadline(next_ping) {
                    Ok(errand) => errand,
                    Err(RecvTimeoutError::Timeout) => {
                        next_ping = Instant::now() + PING_INTERVAL;
                        Errand::Ping(clock::now().as_nanos())
                    }
                    Err(RecvTimeoutError::Disconnected) => break,
                };
                if out.send_json(&errand).is_err() {
                    break;
                }
            }
            out.hang_up();
        })?;
        thread::Builder::new().spawn(move || {
            while let Ok(notice) = back.receive_json() {
                let is_urgent = matches!(notice, Notice::Died(_));
                let _ = received.send((clock::now().as_nanos(), notice));
                let _ = is_urgent.then(|| waker.wake());
            }
            drop(received);
            waker.wake()
        })?;
        let (name, last_heard, (pings, deaths)) = (member.name.clone(), Instant::now(), Default::default());
        Ok(Remote {
            step,
            name,
            errands,
            notices,
            tasks_sent: 0,
            last_heard,
            is_closed: false,
            pings,
            deaths,
        })
    }

    /// Gives the task's number. A machine that is lost does it if it comes back.
    pub(super) fn submit(&mut self, task: Task) -> u64 {
        self.tasks_sent += 1;
        let _ = self.errands.send(Errand::Task(self.tasks_sent, task));
        self.tasks_sent
    }

    /// Waits for the outcome of a task, for as long as the machine is not lost.
    pub(super) fn outcome(&mut self, task: u64) -> Option<Result<Value>> {
        self.listen(task, Duration::ZERO).or_else(|| {
            std::iter::from_fn(|| (!self.is_lost()).then(|| self.listen(task, PING_INTERVAL)))
                .flatten()
                .next()
        })
    }

    /// Takes notices until none comes for `patience`, or the outcome of `awaited` does.
    fn listen(&mut self, awaited: u64, patience: Duration) -> Option<Result<Value>> {
        loop {
            let received = self.notices.recv_timeout(patience);
            self.is_closed |= matches!(received, Err(RecvTimeoutError::Disconnected));
            let (arrival, notice) = received.ok()?;
            self.last_heard = Instant::now();
            match notice {
                Notice::Done(task, outcome) if task == awaited => return Some(outcome),
                Notice::Done(..) => {}
                Notice::Died(death) => self.deaths.push(death),
                Notice::Pong(sent, theirs) => {
                    self.pings.truncate(PINGS_KEPT - 1);
                    let offset = sent.midpoint(arrival).wrapping_sub(theirs).cast_signed();
                    self.pings.push_front((arrival.saturating_sub(sent), offset));
                }
            }
        }
    }

    /// The nodes that have ended since the last call.
    pub(super) fn reap(&mut self) -> Vec<Death> {
        self.listen(0, Duration::ZERO);
        self.is_closed |= self.step.has_ended();
        std::mem::take(&mut self.deaths)
    }

    pub(super) fn clock_offset_ns(&self) -> i64 {
        self.pings.iter().min().map_or(0, |&(_, offset)| offset)
    }

    /// Whether the worker has ended, so that the machine cannot come back.
    pub(super) fn is_gone(&self) -> bool {
        self.is_closed
    }

    pub(super) fn is_lost(&self) -> bool {
        self.is_closed || self.last_heard.elapsed() > SILENCE
    }

    pub(super) fn loss(&self) -> Error {
        Error::failed(format!("the machine {} is lost", self.name))
    }

    pub(super) fn blame(&self, error: Error) -> Error {
        error.at(&self.name)
    }
}
