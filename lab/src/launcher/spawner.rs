//! Starts processes on all cores at once.

use std::io;
use std::process::Command;

use crossbeam::channel::{Receiver, Sender, unbounded};
use nix::sys::signal::Signal;
use nix::unistd::Pid;

use crate::process;

const MAX_THREADS: usize = 8;

/// A child dies with the *thread* that started it, so these threads last as long as the lab.
pub(super) struct Spawner {
    orders: Sender<(usize, Command)>,
    results: Receiver<(usize, io::Result<Pid>)>,
}

impl Spawner {
    pub(super) fn new() -> io::Result<Spawner> {
        let (orders, queue) = unbounded::<(usize, Command)>();
        let (done, results) = unbounded();
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS) {
            let (queue, done) = (queue.clone(), done.clone());
            std::thread::Builder::new().name("spawner".to_owned()).spawn(move || {
                for (index, mut command) in queue {
                    process::end_with_parent(&mut command, Signal::SIGKILL);
                    let pid = command.spawn().map(|child| process::pid_of(&child));
                    let _ = done.send((index, pid));
                }
            })?;
        }
        Ok(Spawner { orders, results })
    }

    /// Gives each command's process ID, in order. The caller reaps them.
    pub(super) fn spawn(&self, commands: Vec<Command>) -> Vec<io::Result<Pid>> {
        let sent = commands.into_iter().enumerate().filter_map(|order| self.orders.send(order).ok()).count();
        let mut results: Vec<_> = self.results.iter().take(sent).collect();
        results.sort_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, pid)| pid).collect()
    }
}
