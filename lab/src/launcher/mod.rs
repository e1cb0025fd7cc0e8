//! The launcher: the one process that owns a lab.
//!
//! It starts a process for each node, holds both ends of every cable, and plays the wire: it takes carrier from
//! the neighbours of a node that dies. It carries no frames, and tells no host anything about the fabric.
//!
//! Nothing outlives it. The kernel kills its nodes when it ends, and it ends when its standard input does,
//! unless `dumbnet up` has detached it.

mod cables;
mod fabric;
pub(crate) mod machine;
mod namespace;
mod node_command;
mod nodes;
mod own_table;
pub(crate) mod protocol;
mod remote;
mod sites;
mod spawner;
mod spread;

use std::fs::OpenOptions;
use std::io::{self, BufRead};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use argh::FromArgs;
use dumbnet_stack::link::Transport;
use dumbnet_stack::operator::{self, Server};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use serde_json::{Value, json};

use self::fabric::Fabric;
pub(crate) use self::namespace::check_tap_cables;
use self::protocol::{Order, Request, Startup};
use crate::cli::{Command, Context};
use crate::error::{Error, OrFail, Result};
use crate::run_dir::{Claim, LabName, RunDir};
use crate::{console, process, setup};

const SIGNALS: Token = Token(0);
const LIFELINE: Token = Token(1);
const WORKERS: Token = Token(2);

/// Own a lab. `run` and `up` start this, and write what it is to do to its standard input.
#[derive(FromArgs)]
#[argh(subcommand, name = "launcher")]
pub(crate) struct Launch {
    /// only try whether TAP cables can be made
    #[argh(switch)]
    try_tap_cables: bool,
}

impl Command for Launch {
    fn run(self, _: &Context) -> Result<()> {
        if self.try_tap_cables {
            return namespace::enter();
        }
        process::close_inherited_descriptors();
        // Away from the terminal, whose Ctrl-C is meant for one command.
        let _ = nix::unistd::setsid();
        setup::capacity::raise_file_limit();
        match Launcher::start() {
            Ok(launcher) => {
                console::json(&Startup::Done(Ok(launcher.fabric.lab.name.clone())))?;
                launcher.serve()
            }
            Err(error) => console::json(&Startup::Done(Err(error))),
        }
    }
}

/// The fields are dropped in order: the nodes end, then the folder goes, and only then do clients hear of it.
struct Launcher {
    fabric: Fabric,
    _claim: Claim,
    server: Server,
    poll: Poll,
    signals: SignalFd,
    is_detached: bool,
    is_ending: bool,
}

impl Launcher {
    fn start() -> Result<Launcher> {
        let set: SigSet = process::ENDINGS.into_iter().chain([Signal::SIGCHLD]).collect();
        set.thread_block().or_cannot("block signals")?;
        let signals = SignalFd::with_flags(&set, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC);
        let signals = signals.or_cannot("receive signals")?;

        let mut line = String::new();
        io::stdin().lock().read_line(&mut line).or_cannot("read the plan")?;
        let Order { name, plan, shares_stderr } = serde_json::from_str(&line).or_cannot("read the plan")?;
        let (name, claim) = claim(name)?;
        if !shares_stderr {
            let log = OpenOptions::new().create(true).append(true).open(claim.dir.log());
            nix::unistd::dup2_stderr(log.or_cannot("make the lab's log")?)
                .or_cannot("write to the lab's log")?;
        }
        let listener = operator::listen(claim.dir.launcher_socket()).map_err(Error::failed)?;
        if plan.transport == Transport::Tap {
            namespace::enter()?;
        }

        let events = || {
            let poll = Poll::new()?;
            poll.registry().register(&mut SourceFd(&signals.as_raw_fd()), SIGNALS, Interest::READABLE)?;
            poll.registry().register(
                &mut SourceFd(&io::stdin().as_raw_fd()),
                LIFELINE,
                Interest::READABLE,
            )?;
            let mut server = Server::new(poll.registry())?;
            server.listen_on(listener)?;
            io::Result::Ok((Waker::new(poll.registry(), WORKERS)?, poll, server))
        };
        let (waker, poll, server) = events().or_cannot("set up the launcher's event loop")?;
        let fabric = Fabric::wire(name, plan, claim.dir.clone(), waker)?;
        let mut launcher =
            Launcher { fabric, _claim: claim, server, poll, signals, is_detached: false, is_ending: false };
        launcher.start_nodes()?;
        Ok(launcher)
    }

    /// Works in batches, so that a large lab can be interrupted.
    fn start_nodes(&mut self) -> Result<()> {
        const BATCH: usize = 64;
        let sides = crate::names::Side::by_node(&self.fabric.lab.plan.topology);
        let mut started = 0;
        for wave in self.fabric.waves() {
            for batch in wave.chunks(BATCH * self.fabric.sites.count()) {
                self.fabric.start(batch.iter().map(|node| (*node, sides[node].as_slice())))?;
                started += batch.len();
                console::json(&Startup::Progress(started))?;
                self.wait(Some(Duration::ZERO))?;
                if self.is_ending {
                    return Err(Error::failed("the lab was ended while it started"));
                }
            }
            self.fabric.await_start(&wave)?;
        }
        Ok(())
    }

    fn serve(mut self) -> Result<()> {
        while !self.is_ending {
            while let Some(request) = self.server.next_request() {
                let reply = request.parse().map_err(Error::Usage).and_then(|request| self.obey(request));
                self.publish();
                self.server.reply(request.ticket, reply);
            }
            if !self.is_ending {
                self.wait(self.fabric.lab.cluster.as_ref().map(|_| remote::PING_INTERVAL))?;
                self.publish();
            }
        }
        Ok(())
    }

    fn wait(&mut self, timeout: Option<Duration>) -> Result<()> {
        let mut events = Events::with_capacity(64);
        match self.poll.poll(&mut events, timeout) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                return Err(error).or_cannot("wait for events");
            }
            _ => {}
        }
        for event in &events {
            self.is_ending |= event.token() == LIFELINE && event.is_read_closed() && !self.is_detached;
            self.server.handle(event);
        }
        while let Ok(Some(signal)) = self.signals.read_signal() {
            self.is_ending |= signal.ssi_signo != Signal::SIGCHLD as u32;
        }
        self.fabric.bury_the_dead();
        // So ends a lab whose job has been cancelled, if the launcher itself is outside the job's reach.
        let workers = self.fabric.sites.remotes();
        self.is_ending |= !workers.is_empty() && workers.iter().all(remote::Remote::is_gone);
        Ok(())
    }

    fn publish(&mut self) {
        for (time, event) in self.fabric.events.drain(..) {
            self.server.publish(time, event);
        }
    }

    fn obey(&mut self, request: Request) -> Result<Value> {
        let fabric = &mut self.fabric;
        match request {
            Request::Describe => return Ok(json!(fabric.lab)),
            Request::Detach => self.is_detached = true,
            Request::Down => self.is_ending = true,
            Request::ChangeCable { a, b, change, one_way } => {
                fabric.change_cables(&a, &b, change, one_way)?
            }
            Request::AddCable { a, b, settings } => {
                return fabric.add_cable(&a, &b, settings).map(|ends| json!(ends));
            }
            Request::RemoveCable { a, b } => fabric.remove_cables(&a, &b)?,
            Request::Attach { at, endpoint } => return fabric.attach(&at, &endpoint).map(|ends| json!(ends)),
            Request::Unattach { at, endpoint } => fabric.unattach(&at, &endpoint)?,
            Request::ChangeNode { name, change } => fabric.change_node(&name, change)?,
            Request::AddSwitch { name, ports } => fabric.add_switch(&name, ports)?,
            Request::AddHost { name, at, ip, kind } => fabric.add_host(&name, &at, ip, kind)?,
            Request::MoveHost { host, to } => fabric.move_host(&host, &to)?,
        }
        Ok(Value::Null)
    }
}

fn claim(name: Option<LabName>) -> Result<(LabName, Claim)> {
    let run_dir = RunDir::open()?;
    let Some(name) = name else {
        let mut names = (1..).map(LabName::unnamed);
        let free = names.find_map(|name| run_dir.claim(&name).map(|claim| Some((name, claim?))).transpose());
        return free.unwrap_or_else(|| Err(Error::failed("no name is free")));
    };
    // A lab that has just been killed holds its name for a moment longer, but no longer answers.
    let started = Instant::now();
    loop {
        if let Some(claim) = run_dir.claim(&name)? {
            return Ok((name, claim));
        }
        let waited = started.elapsed();
        if waited > Duration::from_secs(10)
            || (waited > Duration::from_millis(200) && crate::lab::Lab::connect(&name).is_ok())
        {
            return Err(Error::usage(format!(
                "the lab {name} is already running; end it with `dumbnet down --lab {name}`, or name another with --lab"
            )));
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}
