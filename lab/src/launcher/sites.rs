//! The machines that a lab runs on: this one, or those of a Slurm job.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::Waker;
use serde::de::DeserializeOwned;

use super::machine::{Death, END_LIMIT, Machine, Task};
use super::remote::{Remote, Step};
use crate::cluster::slurm::Job;
use crate::cluster::worker::{Greeting, address_towards};
use crate::cluster::{Cluster, Key, Member};
use crate::error::{Error, OrFail, Result};
use crate::run_dir::LabDir;

pub(super) enum Sites {
    Here(Box<Machine>),
    Job(Vec<Remote>),
}

impl Sites {
    /// Starts a worker on each of the job's machines.
    pub(super) fn hire(job: &Job, dir: &LabDir, waker: Waker) -> Result<(Sites, Cluster)> {
        let (key, waker) = (Key::new().or_cannot("make the lab's key")?, Arc::new(waker));
        let mut steps: Vec<Step> =
            (0..job.machines).map(|nth| Step::start(job, nth, &key)).collect::<Result<_>>()?;
        let mut machines = Vec::new();
        for step in &mut steps {
            let Some(Greeting { name, gateway, dir }) = step.greeting() else {
                let said = crate::logging::tail(dir);
                return Err(Error::failed(format!(
                    "a worker did not start; each machine needs this program at the same path\n{}",
                    said.lines().take(8).collect::<Vec<_>>().join("\n")
                )));
            };
            machines.push(Member { name, gateway, dir, clock_offset_ns: 0, is_lost: false });
        }
        // A worker that knows itself only by a loopback address is on this machine.
        if let Some(other) = machines.iter().map(|member| member.gateway.ip()).find(|ip| !ip.is_loopback()) {
            let own = address_towards(other).or_cannot(format_args!("find a route to {other}"))?;
            machines
                .iter_mut()
                .filter(|it| it.gateway.ip().is_loopback())
                .for_each(|it| it.gateway.set_ip(own));
        }
        let connect = |(step, member): (Step, &Member)| {
            Remote::connect(step, member, &key, waker.clone())
                .or_cannot(format_args!("reach the worker on {} at {}", member.name, member.gateway))
        };
        let sites = Sites::Job(steps.into_iter().zip(&machines).map(connect).collect::<Result<_>>()?);
        Ok((sites, Cluster { key, machines, trunks: Vec::new(), mtu: dumbnet_stack::wire::MTU }))
    }

    pub(super) fn count(&self) -> usize {
        self.remotes().len().max(1)
    }

    pub(super) fn remotes(&self) -> &[Remote] {
        match self {
            Sites::Here(_) => &[],
            Sites::Job(remotes) => remotes,
        }
    }

    /// Has the machines do their tasks at the same time. One that is lost has no outcome.
    fn attempt<T: DeserializeOwned>(
        &mut self,
        tasks: impl IntoIterator<Item = (usize, Task)>,
    ) -> Vec<(usize, Option<Result<T>>)> {
        let read = |value| serde_json::from_value(value).or_cannot("understand a worker");
        match self {
            Sites::Here(here) => {
                tasks.into_iter().map(|(_, task)| (0, Some(here.perform(task).and_then(read)))).collect()
            }
            Sites::Job(remotes) => {
                let sent: Vec<_> =
                    tasks.into_iter().map(|(at, task)| (at, remotes[at].submit(task))).collect();
                let collect = |(at, task): (usize, u64)| {
                    let outcome = remotes[at].outcome(task);
                    (
                        at,
                        outcome
                            .map(|outcome| outcome.and_then(read).map_err(|error| remotes[at].blame(error))),
                    )
                };
                sent.into_iter().map(collect).collect()
            }
        }
    }

    /// The replies to tasks that all have to be done, in order.
    pub(super) fn run<T: DeserializeOwned>(
        &mut self,
        tasks: impl IntoIterator<Item = (usize, Task)>,
    ) -> Result<Vec<T>> {
        let outcomes = self.attempt(tasks).into_iter();
        outcomes.map(|(at, outcome)| outcome.unwrap_or_else(|| Err(self.remotes()[at].loss()))).collect()
    }

    /// As [`Sites::run`], for tasks that a lost machine may as well do when it comes back.
    pub(super) fn post<T: DeserializeOwned>(
        &mut self,
        tasks: impl IntoIterator<Item = (usize, Task)>,
    ) -> Result<Vec<T>> {
        self.attempt(tasks).into_iter().filter_map(|(_, outcome)| outcome).collect()
    }

    pub(super) fn reap(&mut self) -> Vec<Death> {
        match self {
            Sites::Here(here) => here.reap(),
            Sites::Job(remotes) => remotes.iter_mut().flat_map(Remote::reap).collect(),
        }
    }
}

/// Gathers each machine's items.
pub(super) fn by_machine<T>(items: impl IntoIterator<Item = (usize, T)>) -> BTreeMap<usize, Vec<T>> {
    let mut gathered = BTreeMap::<_, Vec<_>>::new();
    items.into_iter().for_each(|(machine, item)| gathered.entry(machine).or_default().push(item));
    gathered
}

/// Waits for the workers to tidy up. Slurm ends those that do not.
impl Drop for Sites {
    fn drop(&mut self) {
        let Sites::Job(remotes) = self else { return };
        remotes.iter_mut().for_each(|remote| remote.step.release());
        let deadline = Instant::now() + 2 * END_LIMIT;
        while Instant::now() < deadline && !remotes.iter_mut().all(|remote| remote.step.has_ended()) {
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}
