//! A lab on several machines of a Slurm job, as `docs/slurm.md` describes it.
//!
//! The launcher keeps the lab's state and runs no node. `srun` starts a worker on each machine, which does
//! there what a launcher does at home. Commands reach a node's socket through its worker's gateway.

mod gateway;
mod key;
pub(crate) mod line;
mod partition;
mod seal;
pub(crate) mod slurm;
pub(crate) mod trunk;
pub(crate) mod worker;

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

pub(crate) use self::gateway::Purpose;
pub(crate) use self::key::Key;
pub(crate) use self::partition::partition;
use crate::run_dir::LabDir;

/// What commands need to know of the machines.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Cluster {
    pub(crate) key: Key,
    pub(crate) machines: Vec<Member>,
    pub(crate) trunks: Vec<TrunkState>,
    /// The hosts' MTU.
    pub(crate) mtu: usize,
}

/// One machine of the job.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Member {
    /// As Slurm calls it.
    pub(crate) name: String,
    pub(crate) gateway: SocketAddr,
    /// The worker's folder there.
    pub(crate) dir: LabDir,
    /// What to add to its monotonic clock to get the launcher's.
    pub(crate) clock_offset_ns: i64,
    pub(crate) is_lost: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TrunkState {
    /// Names its socket at both ends, like a node's number.
    pub(crate) number: usize,
    /// The lower one first.
    pub(crate) machines: [usize; 2],
    /// The longest frame that crosses in one datagram.
    pub(crate) frame_len: usize,
}
