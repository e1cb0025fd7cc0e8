//! What a lab takes of a machine, and what this machine has left.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use dumbnet_stack::link::Transport;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};

use super::Plan;
use crate::console::units;
use crate::error::{Error, Result};

/// A node's own pages, and the kernel's for its process and sockets.
const NODE_BYTES: u64 = 1 << 20;
/// A TAP host's namespaces and their keeper, on top of that.
const TAP_HOST_BYTES: u64 = 1 << 20;
const CABLE_BYTES: u64 = 16 << 10;
/// What the launcher and one command use, whatever the lab's size.
const SPARE_FILES: u64 = 48;
const SPARE_PROCESSES: u64 = 12;

/// A lab's size, in the terms that limits depend on.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Size {
    pub(crate) nodes: u64,
    pub(crate) tap_hosts: u64,
    pub(crate) cables: u64,
    pub(crate) transport: Transport,
}

/// Something that a lab uses up.
pub(crate) struct Limit {
    pub(crate) what: &'static str,
    available: u64,
    need: fn(Size) -> u64,
    pub(crate) remedy: &'static str,
}

impl Limit {
    pub(crate) fn allows(&self, size: Size) -> bool {
        (self.need)(size) <= self.available
    }

    pub(crate) fn available(&self) -> String {
        self.show(self.available)
    }

    fn show(&self, amount: u64) -> String {
        if self.what == "memory" {
            format!("{} of memory", units::size(amount))
        } else {
            format!("{amount} {}", self.what)
        }
    }
}

/// Takes all the open files that this process may have: a launcher holds both ends of every cable.
pub(crate) fn raise_file_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

impl Size {
    pub(super) fn of(plan: &Plan) -> Size {
        Size {
            nodes: plan.topology.nodes().count() as u64,
            tap_hosts: plan.tap_hosts() as u64,
            cables: plan.topology.links.len() as u64,
            transport: plan.transport,
        }
    }

    /// Refuses what this machine cannot run.
    pub(crate) fn check(self) -> Result<()> {
        check_limits(self)?;
        if self.tap_hosts > 0 { dumbnet_hostd::tap::check().map_err(Error::failed) } else { Ok(()) }
    }
}

fn check_limits(size: Size) -> Result<()> {
    let passed = limits().into_iter().filter(|limit| !limit.allows(size));
    let lines: Vec<String> = passed
        .map(|limit| {
            format!(
                "  it needs {}, and can have {}: {}",
                limit.show((limit.need)(size)),
                limit.available(),
                limit.remedy
            )
        })
        .collect();
    if lines.is_empty() {
        return Ok(());
    }
    Err(Error::usage(format!(
        "a lab of {} nodes and {} cables is too large for this machine\n{}\n\
         help: `dumbnet sim` runs the same topology in one process, and --slurm spreads it over the machines of a job",
        size.nodes,
        size.cables,
        lines.join("\n")
    )))
}

/// Every limit that this machine tells of.
pub(crate) fn limits() -> Vec<Limit> {
    let limit = |what, available: Option<u64>, need, remedy| {
        Some(Limit { what, available: available?, need, remedy })
    };
    let memory =
        |size: Size| size.nodes * NODE_BYTES + size.tap_hosts * TAP_HOST_BYTES + size.cables * CABLE_BYTES;
    let processes = |size: Size| size.nodes + size.tap_hosts + SPARE_PROCESSES;
    let files = |size: Size| {
        (2 + u64::from(size.transport == Transport::Shm)) * size.cables + size.nodes + SPARE_FILES
    };
    let udp_ports = |size: Size| if size.transport == Transport::Udp { 2 * size.cables } else { 0 };
    let hard_file_limit = getrlimit(Resource::RLIMIT_NOFILE).ok().map(|(_, hard)| hard);
    let namespaces =
        ["net", "pid", "mnt", "uts"].map(|kind| number_in(format!("/proc/sys/user/max_{kind}_namespaces")));
    let limits = [
        limit("memory", free_memory(), memory, "close other programs, or use a larger machine"),
        limit(
            "memory",
            cgroup_room("memory.max", cgroup_memory),
            memory,
            "raise the container's or the job's memory.max",
        ),
        limit(
            "open files",
            hard_file_limit,
            files,
            "raise `ulimit -Hn`, which is nofile in /etc/security/limits.conf",
        ),
        limit(
            "processes",
            user_processes_left(),
            processes,
            "raise `ulimit -u`, which is nproc in /etc/security/limits.conf",
        ),
        limit(
            "processes",
            cgroup_room("pids.max", cgroup_processes),
            processes,
            "raise the container's pids.max, or systemd's TasksMax",
        ),
        limit(
            "processes",
            number_in("/proc/sys/kernel/pid_max"),
            processes,
            "raise the sysctl kernel.pid_max",
        ),
        limit(
            "UDP ports",
            local_ports(),
            udp_ports,
            "widen the sysctl net.ipv4.ip_local_port_range, or use another --transport",
        ),
        limit(
            "namespaces",
            namespaces.into_iter().flatten().min(),
            |size| size.tap_hosts,
            "raise the sysctls user.max_*_namespaces",
        ),
    ];
    limits.into_iter().flatten().collect()
}

pub(crate) fn number_in(file: impl AsRef<Path>) -> Option<u64> {
    fs::read_to_string(file).ok()?.trim().parse().ok()
}

/// The number after `key` in a file with one key on each line.
fn field_in(file: impl AsRef<Path>, key: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    let mut words = text.split_whitespace().skip_while(|word| *word != key);
    words.nth(1)?.parse().ok()
}

fn free_memory() -> Option<u64> {
    Some(field_in("/proc/meminfo", "MemAvailable:")? << 10)
}

/// Cached files do not count, because the kernel gives them up.
fn cgroup_memory(group: &Path) -> Option<u64> {
    field_in(group.join("memory.stat"), "anon")
}

fn cgroup_processes(group: &Path) -> Option<u64> {
    number_in(group.join("pids.current"))
}

/// The least room under `limit` in this process's control group and those above it.
fn cgroup_room(limit: &str, used: fn(&Path) -> Option<u64>) -> Option<u64> {
    const ROOT: &str = "/sys/fs/cgroup";
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let own = PathBuf::from(format!("{ROOT}{}", groups.lines().find_map(|line| line.strip_prefix("0::"))?));
    let groups = own.ancestors().take_while(|group| group.starts_with(ROOT));
    groups.filter_map(|group| Some(number_in(group.join(limit))?.saturating_sub(used(group)?))).min()
}

/// The limit counts all of the user's threads, and does not bind root.
fn user_processes_left() -> Option<u64> {
    let user = nix::unistd::getuid();
    let (allowed, _) = getrlimit(Resource::RLIMIT_NPROC).ok().filter(|_| !user.is_root())?;
    let processes = fs::read_dir("/proc").ok()?.flatten().filter(|entry| {
        entry.file_name().to_string_lossy().starts_with(|c: char| c.is_ascii_digit())
            && entry.metadata().is_ok_and(|metadata| metadata.uid() == user.as_raw())
    });
    // A process's task folder has a link for each thread, and the usual two.
    let threads = processes
        .filter_map(|entry| Some(fs::metadata(entry.path().join("task")).ok()?.nlink().saturating_sub(2)));
    Some(allowed.saturating_sub(threads.sum()))
}

fn local_ports() -> Option<u64> {
    let range = fs::read_to_string("/proc/sys/net/ipv4/ip_local_port_range").ok()?;
    let mut bounds = range.split_whitespace().map(str::parse::<u64>);
    let (first, last) = (bounds.next()?.ok()?, bounds.next()?.ok()?);
    Some((last + 1).saturating_sub(first))
}
