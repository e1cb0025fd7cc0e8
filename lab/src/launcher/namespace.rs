//! The private network namespace of a lab whose cables are TAP devices.

use std::{fs, io};

use dumbnet_stack::link::{Transport, cable};
use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};

use crate::error::{Error, OrFail, Result};

/// Moves this process, which must have one thread, to a network namespace in which it can make devices.
pub(super) fn enter() -> Result<()> {
    let entered = match unshare(CloneFlags::CLONE_NEWNET) {
        Err(Errno::EPERM) => enter_as_user(),
        entered => entered.map_err(io::Error::from),
    };
    let trial = entered.map_err(|cause| format!("cannot make a network namespace: {cause}"));
    let trial = trial.and_then(|()| cable(Transport::Tap).map(drop).map_err(|error| error.to_string()));
    trial.map_err(|cause| {
        Error::failed(format!(
            "--transport tap does not work here: {cause}\n\
             help: it needs user namespaces and access to /dev/net/tun; `dumbnet doctor` tells how to get them, \
             and --transport udp needs neither"
        ))
    })
}

/// The user stays who they are, so nodes lose these rights when they start, and sockets know their owner.
fn enter_as_user() -> io::Result<()> {
    let (user, group) = (geteuid(), getegid());
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("{user} {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("{group} {group} 1"))
}

/// Tries `--transport tap` in a process that is then thrown away.
pub(crate) fn check_tap_cables() -> Result<()> {
    let trial = crate::process::dumbnet()
        .args(["launcher", "--try-tap-cables"])
        .output()
        .or_cannot("start a process")?;
    let complaint = String::from_utf8_lossy(&trial.stderr);
    let cause = complaint
        .lines()
        .next()
        .and_then(|line| line.split_once("here: "))
        .map_or(&*complaint, |(_, cause)| cause);
    if trial.status.success() { Ok(()) } else { Err(Error::failed(cause)) }
}
