//! Child processes that cannot outlive their parent, and signals as ordinary messages.

#![allow(unsafe_code)]

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::{io, thread};

use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal};
use nix::unistd::{Pid, getpid, getppid};

/// The signals that ask a program to end.
pub(crate) const ENDINGS: [Signal; 3] = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP];

/// Runs this program again.
pub(crate) fn dumbnet() -> Command {
    // The link in /proc still leads to this very build after a newer one has replaced the file.
    let path = std::env::current_exe().ok().filter(|path| path.exists());
    Command::new(path.unwrap_or_else(|| PathBuf::from("/proc/self/exe")))
}

/// Has the kernel send `signal` to the child when the *thread* that starts it ends, however it ends.
pub(crate) fn end_with_parent(command: &mut Command, signal: Signal) {
    let parent = getpid();
    let prepare = move || {
        prctl::set_pdeathsig(signal)?;
        // The parent may have died before the call above.
        if getppid() != parent {
            return Err(io::Error::from(nix::errno::Errno::ESRCH));
        }
        Ok(SigSet::empty().thread_set_mask()?)
    };
    // SAFETY: between fork and exec the closure makes three system calls. It neither allocates nor locks.
    unsafe { command.pre_exec(prepare) };
}

/// Closes all that the caller's shell left open but the standard streams. A launcher that kept a pipe's
/// writing end would hang whoever reads from it until the lab ends.
pub(crate) fn close_inherited_descriptors() {
    let entries = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let numbers: Vec<i32> = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    for number in numbers.into_iter().filter(|&number| number > 2) {
        // SAFETY: the launcher calls this first of all, with one thread, so nothing in it owns a descriptor.
        unsafe { libc::close(number) };
    }
}

/// Calls `handle` on a thread of its own for each of `signals`. Call this before starting any other thread.
pub(crate) fn on_signals(
    signals: &[Signal],
    mut handle: impl FnMut(Signal) + Send + 'static,
) -> io::Result<()> {
    let set: SigSet = signals.iter().copied().collect();
    set.thread_block()?;
    let wait = move || {
        while let Ok(signal) = set.wait() {
            handle(signal);
        }
    };
    thread::Builder::new().name("signals".to_owned()).spawn(wait).map(drop)
}

/// For a command that must tidy up when the user ends it: the signal arrives on this channel instead.
pub(crate) fn interruptions() -> io::Result<crossbeam::channel::Receiver<Signal>> {
    let (sender, receiver) = crossbeam::channel::unbounded();
    on_signals(&ENDINGS, move |signal| _ = sender.send(signal))?;
    Ok(receiver)
}

pub(crate) fn pid_of(child: &std::process::Child) -> Pid {
    Pid::from_raw(child.id().cast_signed())
}

/// A shell without job control has what it starts with `&` ignore Ctrl-C. A prompt's commands must not inherit that.
pub(crate) fn heed_interruptions() {
    restore_default(Signal::SIGINT);
    restore_default(Signal::SIGQUIT);
}

/// Undoes a caller's choice to ignore SIGCHLD, which is inherited and would hide how children end.
pub(crate) fn expect_children() {
    restore_default(Signal::SIGCHLD);
}

fn restore_default(signal: Signal) {
    // SAFETY: no handler is installed.
    let _ = unsafe { nix::sys::signal::signal(signal, nix::sys::signal::SigHandler::SigDfl) };
}
