//! Starting, listing and ending labs.

use std::time::{Duration, Instant};

use argh::FromArgs;
use dumbnet_stack::operator::Client;
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::Pid;
use serde_json::json;

use crate::cli::{Command, Context};
use crate::console::{self, Table, say};
use crate::error::{Error, Result};
use crate::lab::{self, Lab};
use crate::launcher::protocol::Request;
use crate::logging;
use crate::prompt::{Session, with_script_options};
use crate::run_dir::{LabName, RunDir};
use crate::setup::with_lab_options;

with_script_options! {
    with_lab_options,
    /// Start a lab, give a prompt or run commands, and end the lab.
    #[argh(subcommand, name = "run", example = "dumbnet run fattree,4 --link bw=100 -c pingall")]
    struct Run {}
}

impl Command for Run {
    fn run(self, context: &Context) -> Result<()> {
        let (name, scripting, plan) = (context.named_lab()?, self.scripting()?, self.options().plan()?);
        plan.check_machine()?;
        scripting.prepare(&plan.topology)?;
        let session = Session::begin()?;
        let lab = session
            .owner
            .start(name.clone(), plan, logging::is_requested())
            .inspect_err(|_| session.end())?;
        if name.is_none() && lab.now.name != LabName::unnamed(1) {
            console::note(format_args!(
                "another lab is the default one; other terminals reach this one with --lab {}",
                lab.now.name
            ));
        }
        session.run(lab, &scripting)
    }
}

with_lab_options! {
    /// Start a lab in the background. Returns once discovery is complete and every host can send.
    #[argh(subcommand, name = "up")]
    struct Up {
        /// print the lab's status as JSON
        #[argh(switch)]
        json: bool,
    }
}

impl Command for Up {
    fn run(self, context: &Context) -> Result<()> {
        let (name, plan) = (context.lab_name()?, self.options().plan()?);
        plan.check_machine()?;
        let session = Session::begin()?;
        let started = session
            .owner
            .start(Some(name), plan, false)
            .and_then(|mut lab| session.owner.detach(&mut lab).map(|()| lab));
        session.end();
        started.and_then(|lab| if self.json { console::json(&super::status::to_json(&lab)) } else { Ok(()) })
    }
}

/// Declares a command as it stands.
macro_rules! plain {
    ($(#[$($attribute:tt)*])* struct $name:ident { $($fields:tt)* }) => {
        #[derive(FromArgs)]
        $(#[$($attribute)*])*
        pub(crate) struct $name { $($fields)* }
    };
}

with_script_options! {
    plain,
    /// Attach the prompt, or a script, to a running lab. The lab goes on afterwards.
    #[argh(subcommand, name = "shell")]
    struct Shell {}
}

impl Command for Shell {
    fn run(self, context: &Context) -> Result<()> {
        let (scripting, lab) = (self.scripting()?, context.lab()?);
        scripting.prepare(lab.topology())?;
        Session::begin()?.run(lab, &scripting)
    }
}

/// End a lab, and wait until nothing of it is left.
#[derive(FromArgs)]
#[argh(subcommand, name = "down")]
pub(crate) struct Down {}

impl Command for Down {
    fn run(self, context: &Context) -> Result<()> {
        let (name, run_dir) = (context.lab_name()?, RunDir::open()?);
        let dir = run_dir.lab(&name);
        if !dir.launcher_socket().exists() && !dir.is_alive() {
            return Err(lab::not_running(&name));
        }
        let mut pid = None;
        if let Ok(mut launcher) = Client::connect(dir.launcher_socket()) {
            // The ID is 0 for a process of another PID namespace.
            pid = getsockopt(&launcher, PeerCredentials)
                .ok()
                .map(|peer| peer.pid())
                .filter(|&pid| pid > 0)
                .map(Pid::from_raw);
            let _ = launcher.send(&Request::Down, &[]);
        }
        for signal in [Signal::SIGCONT, Signal::SIGKILL] {
            let deadline = Instant::now() + Duration::from_secs(30);
            let _ = pid.map(|pid| kill(pid, signal));
            while Instant::now() < deadline {
                if pid.map_or_else(|| !dir.is_alive(), has_ended) {
                    return run_dir.sweep().map(drop);
                }
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        Err(Error::failed(format!("the launcher of {name} does not end")))
    }
}

/// A process that nobody has reaped yet holds nothing any more.
fn has_ended(pid: Pid) -> bool {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
    let threads = std::fs::read_dir(format!("/proc/{pid}/task")).map_or(0, Iterator::count);
    stat.rsplit_once(") ").is_none_or(|(_, rest)| rest.starts_with(['Z', 'X']) && threads <= 1)
}

/// List your running labs.
#[derive(FromArgs)]
#[argh(subcommand, name = "ls")]
pub(crate) struct Ls {
    /// print JSON
    #[argh(switch)]
    json: bool,
}

impl Command for Ls {
    fn run(self, _: &Context) -> Result<()> {
        let labs = Lab::all()?;
        let mut table = Table::new(["lab", "switches", "hosts", "cables", "launcher", "topology"]);
        let mut rows = Vec::new();
        for lab in &labs {
            let (name, pid, source, topology) =
                (&lab.now.name, lab.now.launcher_pid, &lab.now.plan.source, lab.topology());
            let (switches, hosts, links) =
                (topology.switches.len(), topology.hosts.len(), topology.links.len());
            table.row([name, &switches, &hosts, &links, &pid, source]);
            rows.push(json!({"name": name, "topology": source, "switches": switches, "hosts": hosts, "links": links, "pid": pid}));
        }
        if self.json {
            return console::json(&json!({"labs": rows}));
        }
        if labs.is_empty() {
            say!("no lab is running")
        } else {
            table.print()
        }
        Ok(())
    }
}
