//! Starts processes on all cores at once.

use std::io;
use std::os::fd::RawFd;
use std::process::Command;
use std::sync::Arc;

use crossbeam::channel::{Receiver, Sender, unbounded};
use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::own_table::{MainTable, OwnTable};
use crate::process;

const MAX_THREADS: usize = 8;

/// A process to start.
pub(super) struct Launch {
    pub(super) command: Command,
    /// All that it inherits besides the standard streams.
    pub(super) descriptors: Vec<RawFd>,
}

impl Launch {
    fn spawn(mut self, table: Option<&OwnTable<'_>>) -> io::Result<Pid> {
        // A cable from a node to itself may name a descriptor twice.
        self.descriptors.sort_unstable();
        self.descriptors.dedup();
        let borrowed =
            table.iter().flat_map(|table| self.descriptors.iter().map(|&number| table.borrow(number)));
        let _open_until_spawned = borrowed.collect::<io::Result<Vec<_>>>()?;
        process::end_with_parent(&mut self.command, Signal::SIGKILL);
        self.command.spawn().map(|child| process::pid_of(&child))
    }
}

/// A child dies with the *thread* that started it, so these threads last as long as the lab.
pub(super) struct Spawner {
    orders: Sender<(usize, Launch)>,
    results: Receiver<(usize, io::Result<Pid>)>,
}

impl Spawner {
    pub(super) fn new() -> io::Result<Spawner> {
        let (orders, queue) = unbounded::<(usize, Launch)>();
        let (done, results) = unbounded();
        // Without it the threads share the launcher's descriptors, which is only slower.
        let main_table = MainTable::open().ok().map(Arc::new);
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS) {
            let (queue, done, main_table) = (queue.clone(), done.clone(), main_table.clone());
            std::thread::Builder::new().name("spawner".to_owned()).spawn(move || {
                // Not before the first order, by when the launcher has its final standard streams.
                let table = std::cell::LazyCell::new(|| main_table.as_ref()?.leave().ok());
                for (index, order) in queue {
                    let _ = done.send((index, order.spawn(table.as_ref())));
                }
            })?;
        }
        Ok(Spawner { orders, results })
    }

    /// Gives each one's process ID, in order. The caller reaps them.
    pub(super) fn spawn(&self, launches: Vec<Launch>) -> Vec<io::Result<Pid>> {
        let sent = launches.into_iter().enumerate().filter_map(|order| self.orders.send(order).ok()).count();
        let mut results: Vec<_> = self.results.iter().take(sent).collect();
        results.sort_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, pid)| pid).collect()
    }
}
