//! All that is asked of Slurm: to run a program on one machine of the job.

use std::io::{self, IsTerminal};
use std::process::Command;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::process;

/// Far above any cluster's size.
const MAX_MACHINES: usize = 1 << 16;

/// The allocation that a lab runs in.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Job {
    pub(crate) id: u64,
    pub(crate) machines: usize,
}

impl Job {
    /// The job that this process is in.
    pub(crate) fn current() -> Result<Job> {
        let number = |name| std::env::var(name).ok()?.parse::<u64>().ok();
        let machines = number("SLURM_JOB_NUM_NODES").and_then(|count| usize::try_from(count).ok());
        match (number("SLURM_JOB_ID"), machines) {
            (Some(id), Some(machines @ 1..=MAX_MACHINES)) => Ok(Job { id, machines }),
            _ => Err(Error::usage(
                "--slurm works inside an allocation: get one with `salloc --no-kill -N 4`, or use sbatch",
            )),
        }
    }

    /// A step of its own for each machine, because a step ends when any of its machines fails.
    fn step(&self) -> Command {
        let mut srun = Command::new("srun");
        srun.arg(format!("--jobid={}", self.id));
        srun.args(["--nodes=1", "--ntasks=1", "--ntasks-per-node=1", "--overlap", "--whole"]);
        srun.args(["--mpi=none", "--export=ALL", "--quiet", "--job-name=dumbnet"]);
        srun
    }

    /// Runs the worker of the job's `nth` machine.
    pub(crate) fn worker(&self, nth: usize) -> Command {
        let mut srun = self.step();
        srun.args([&format!("--relative={nth}"), "--cpu-bind=none"])
            .arg(process::dumbnet().get_program())
            .arg("worker");
        srun
    }

    /// Runs `program` in the TAP host whose namespaces the process `pid` of `machine` holds.
    pub(crate) fn enter(&self, machine: &str, pid: u32, program: &[String]) -> Command {
        let mut srun = self.step();
        srun.args([&format!("--nodelist={machine}"), "--disable-status"]);
        if io::stdin().is_terminal() && io::stdout().is_terminal() {
            srun.arg("--pty");
        }
        srun.arg(process::dumbnet().get_program());
        srun.args(["worker", "--enter", &pid.to_string(), "--"]).args(program);
        srun
    }
}
