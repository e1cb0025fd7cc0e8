//! Running a program inside a TAP host.

#![allow(unsafe_code, reason = "forks between `fork` and `exec`")]

use std::ffi::{CString, OsStr};
use std::fmt::Write;
use std::fs::{self, File};
use std::io;
use std::net::Ipv4Addr;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sched::{CloneFlags, setns};
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SigHandler, SigSet, SigmaskHow, Signal, kill, raise, signal};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, chdir, fork};

use super::Error;
use super::keeper::{close_range, exit};
use crate::agent::ipv6_of;

/// The user namespace comes first, because it gives the right to enter the others.
const NAMESPACES: [&str; 5] = ["user", "pid", "net", "uts", "mnt"];

const PASSED_ON: [Signal; 7] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGALRM,
];

/// A command that runs `program` in the TAP host whose status gives `namespace_pid`.
///
/// The program keeps the caller's streams, directory and environment unless the command is told
/// otherwise. The child that the caller sees stays outside the host's PID namespace: it passes signals
/// on, ends as the program ends, and takes the program with it if it is killed.
pub fn command(
    namespace_pid: u32,
    program: impl AsRef<OsStr>,
    args: impl IntoIterator<Item = impl AsRef<OsStr>>,
) -> Result<Command, Error> {
    let mut namespaces = Vec::new();
    for kind in NAMESPACES {
        let theirs = File::open(format!("/proc/{namespace_pid}/ns/{kind}")).map_err(Error::Enter)?;
        let ours = fs::metadata(format!("/proc/thread-self/ns/{kind}")).map_err(Error::Enter)?;
        if theirs.metadata().map_err(Error::Enter)?.ino() != ours.ino() {
            namespaces.push(theirs);
        }
    }
    let directory =
        std::env::current_dir().ok().and_then(|path| CString::new(path.into_os_string().into_vec()).ok());
    let mut command = Command::new(program);
    command.args(args);
    let enter = move || {
        for namespace in &namespaces {
            setns(namespace, CloneFlags::empty())?;
        }
        // Entering a mount namespace moves to its root, which will do if the directory is gone.
        if let Some(directory) = &directory {
            let _ = chdir(directory.as_c_str());
        }
        fork_inside()
    };
    // SAFETY: the closure only makes system calls: it allocates nothing and takes no lock.
    unsafe { command.pre_exec(enter) };
    Ok(command)
}

/// A PID namespace takes only the children of the process that entered it. Returns in the child alone.
fn fork_inside() -> io::Result<()> {
    let awaited: SigSet = PASSED_ON.into_iter().chain([Signal::SIGCHLD]).collect();
    let original = awaited.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    // SAFETY: no handler is installed, and this process has one thread.
    let forked = unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl).and_then(|_| fork()) };
    match forked? {
        ForkResult::Child => {
            nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
            Ok(original.thread_set_mask()?)
        }
        ForkResult::Parent { child } => {
            // Among these is the pipe on which `spawn` waits to hear that the program has started.
            close_range(3, RawFd::MAX);
            stand_in_for(child, &awaited)
        }
    }
}

fn stand_in_for(program: Pid, awaited: &SigSet) -> ! {
    loop {
        // SAFETY: all zeros is a valid `siginfo_t`, and both pointers outlive the call.
        let (number, code) = unsafe {
            let mut info: libc::siginfo_t = std::mem::zeroed();
            (libc::sigwaitinfo(awaited.as_ref(), &mut info), info.si_code)
        };
        match Signal::try_from(number) {
            Ok(Signal::SIGCHLD) => match waitpid(program, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::Exited(_, status)) => exit(status),
                Ok(WaitStatus::Signaled(_, fatal, _)) => die_of(fatal),
                Ok(_) => {}
                Err(_) => exit(1),
            },
            // A terminal signals the whole process group, so the program has had its own Ctrl-C.
            Ok(Signal::SIGINT | Signal::SIGQUIT) if code == libc::SI_KERNEL => {}
            Ok(other) => drop(kill(program, other)),
            Err(_) => {}
        }
    }
}

fn die_of(fatal: Signal) -> ! {
    let _ = setrlimit(Resource::RLIMIT_CORE, 0, 0);
    // SAFETY: no handler is installed.
    let _ = unsafe { signal(fatal, SigHandler::SigDfl) };
    let _ = SigSet::from(fatal).thread_unblock();
    let _ = raise(fatal);
    exit(128 + fatal as i32)
}

/// The text of an `/etc/hosts` for these hosts.
///
/// `NAME` is a host's IPv4 address and `NAME.ip6` its IPv6 one, so that programs use IPv4 unless asked.
/// A name that the file's format cannot hold is left out.
pub fn hosts_file<'a>(hosts: impl IntoIterator<Item = (&'a str, Ipv4Addr)>) -> String {
    let mut text = String::from("127.0.0.1 localhost\n::1 ip6-localhost ip6-loopback\n");
    let fits = |name: &str| {
        !name.is_empty() && !name.contains(|c: char| c == '#' || c.is_whitespace() || c.is_control())
    };
    for (name, ip) in hosts.into_iter().filter(|(name, _)| fits(name)) {
        let _ = writeln!(text, "{ip} {name}\n{} {name}.ip6", ipv6_of(ip));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_add_lines_to_the_hosts_file() {
        let ip = Ipv4Addr::new(10, 0, 0, 1);
        let text = hosts_file([("h1", ip), ("x\n10.0.0.9 h1", ip), ("a b", ip), ("#", ip)]);
        assert_eq!(text.lines().skip(2).collect::<Vec<_>>(), ["10.0.0.1 h1", "fd00::a00:1 h1.ip6"]);
    }
}
