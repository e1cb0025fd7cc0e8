//! Starting a lab, and being the command whose end is the lab's end.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, Stdio};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use crate::console::{self, Progress};
use crate::error::{Error, OrFail, Result};
use crate::lab::Lab;
use crate::launcher::protocol::{Order, Request, Startup};
use crate::run_dir::{LabName, RunDir};
use crate::setup::Plan;
use crate::{logging, process, ready};

/// A handle on a launcher that this process has started, or is about to. Any thread can end the lab with it.
#[derive(Clone, Default)]
pub(crate) struct Owner(Arc<Mutex<Option<Launcher>>>);

struct Launcher {
    child: Child,
    /// The launcher ends when this closes, which it does however this process ends.
    lifeline: Option<Arc<ChildStdin>>,
}

impl Owner {
    /// Starts a lab, and returns once its hosts can send. Without a name it takes the first free default.
    pub(crate) fn start(&self, name: Option<LabName>, plan: Plan, shares_stderr: bool) -> Result<Lab> {
        let began = Instant::now();
        let started = self.launch(Order { name, plan, shares_stderr }).and_then(|name| {
            let lab = Lab::connect(&name)?;
            let ready = ready::wait_for_lab(&lab);
            repeat_warnings(&lab);
            ready.map(|()| lab)
        });
        let lab = started.inspect_err(|_| self.end())?;
        let (size, seconds) = (crate::commands::size_of(lab.topology()), began.elapsed().as_secs_f64());
        console::note(format_args!("lab {} is up: {size}, in {seconds:.2} s", lab.now.name));
        Ok(lab)
    }

    fn launch(&self, order: Order) -> Result<LabName> {
        let mut command = process::dumbnet();
        command
            .arg("launcher")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .env_remove(logging::NODE_VARIABLE);
        // Holding the lock keeps a signal from ending this process while the launcher is not yet on record.
        let mut slot = self.0.lock();
        let mut child = command.spawn().or_cannot("start the lab's launcher")?;
        let (lifeline, answers) = (child.stdin.take().map(Arc::new), child.stdout.take());
        *slot = Some(Launcher { child, lifeline: lifeline.clone() });
        drop(slot);

        let line = serde_json::to_string(&order).or_cannot("write the plan")? + "\n";
        // A launcher that cannot take it says why, or ends.
        let _ = lifeline.map(|lifeline| (&*lifeline).write_all(line.as_bytes()));
        let (total, mut progress) = (order.plan.topology.nodes().count(), Progress::new());
        for line in
            answers.into_iter().flat_map(|answers| BufReader::new(answers).lines()).map_while(Result::ok)
        {
            match serde_json::from_str(&line).or_cannot("understand the launcher")? {
                Startup::Progress(started) => progress.show("starting nodes", started, total),
                Startup::Done(outcome) => return outcome,
            }
        }
        Err(Error::failed("the lab's launcher was ended while it started"))
    }

    /// Leaves the lab running when this process ends.
    pub(crate) fn detach(&self, lab: &mut Lab) -> Result<()> {
        let mut slot = self.0.lock();
        lab.ask::<()>(&Request::Detach)?;
        *slot = None;
        Ok(())
    }

    /// Ends the lab, and returns when nothing of it is left.
    pub(crate) fn end(&self) {
        if let Some(launcher) = self.0.lock().as_mut()
            && launcher.lifeline.take().is_some()
        {
            let _ =
                nix::sys::signal::kill(process::pid_of(&launcher.child), nix::sys::signal::Signal::SIGCONT);
            let _ = launcher.child.wait();
            // A launcher that was killed has left its folder.
            let _ = RunDir::open().and_then(|run_dir| run_dir.sweep());
        }
    }
}

/// Shows what nodes have warned of, once, however many of them said it.
fn repeat_warnings(lab: &Lab) {
    const MOST: usize = 5;
    let log = logging::tail(&lab.dir);
    let mut said = Vec::new();
    for (node, text) in log.lines().map(logging::split) {
        if let Some(text) =
            text.strip_prefix("WARN ").filter(|text| said.len() < MOST && !said.contains(text))
        {
            console::warning(format_args!("{}: {text}", node.unwrap_or("launcher")));
            said.push(text);
        }
    }
}
