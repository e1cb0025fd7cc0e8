//! Threads that make a busy node's sending system calls, which are most of its work on UDP cables.
//!
//! A node forwards on one thread. Only while frames wait for that thread, and the machine has idle
//! cores, does it hand its batches on. A port's batches always go to the same helper, so its frames keep
//! their order.

use std::sync::Arc;

use crossbeam::channel::{Receiver, Sender, bounded};

use super::batch::{Outbox, Plan, Span};
use super::counters::Counters;
use super::socket::Socket;
use crate::clock;
use crate::time::{Duration, Instant};
use crate::wire::Port;

const MAX_HELPERS: usize = 3;
/// How many batches a helper may have before the node waits for it.
const MAX_IN_HAND: usize = 4;
/// How often a busy node looks at the machine's load.
const LOOK_INTERVAL: Duration = Duration::from_millis(250);

/// One port's frames out of a batch.
struct Job {
    port: Port,
    socket: Socket,
    bytes: Arc<Vec<u8>>,
    frames: Vec<Span>,
    counters: Counters,
}

struct Helper {
    jobs: Sender<Job>,
    done: Receiver<Job>,
    in_hand: usize,
}

impl Helper {
    fn start() -> Option<Helper> {
        let ((jobs, queue), (results, done)) = (bounded::<Job>(MAX_IN_HAND), bounded(MAX_IN_HAND));
        let work = move || {
            let mut plan = Plan::default();
            for mut job in queue {
                job.socket.send(&job.bytes, &job.frames, &mut plan, &mut job.counters);
                let _ = results.send(job);
            }
        };
        std::thread::Builder::new().name("sender".into()).spawn(work).ok()?;
        Some(Helper { jobs, done, in_hand: 0 })
    }
}

#[derive(Default)]
pub(super) struct Crew {
    helpers: Vec<Helper>,
    /// The number that `DUMBNET_SEND_THREADS` asks for, busy or not.
    fixed: Option<usize>,
    wanted: usize,
    next_look: Instant,
    /// The counts of finished jobs, for their ports to take.
    pub(super) results: Vec<(Port, Counters)>,
    spare_bytes: Vec<Vec<u8>>,
    spare_frames: Vec<Vec<Span>>,
}

impl Crew {
    pub(super) fn new() -> Crew {
        Crew::of(std::env::var("DUMBNET_SEND_THREADS").ok().and_then(|count| count.parse().ok()))
    }

    pub(super) fn of(fixed: Option<usize>) -> Crew {
        Crew { fixed: fixed.map(|count| count.min(MAX_HELPERS)), ..Crew::default() }
    }

    /// Whether the next batch is to be handed on. If not, no helper has any, so the caller may send it.
    #[inline]
    pub(super) fn takes_batch(&mut self, has_backlog: bool) -> bool {
        let may_need_help = has_backlog || self.fixed.is_some();
        (may_need_help || !self.helpers.is_empty()) && self.decide(may_need_help)
    }

    fn decide(&mut self, may_need_help: bool) -> bool {
        self.collect(|_| MAX_IN_HAND);
        if may_need_help && let Some(now) = Some(clock::now()).filter(|&now| now >= self.next_look) {
            self.next_look = now + LOOK_INTERVAL;
            let at_work = self.helpers.iter().filter(|helper| helper.in_hand > 0).count();
            let wanted = self.fixed.unwrap_or_else(|| (idle_cores() + at_work).min(MAX_HELPERS));
            if wanted != self.wanted {
                // Ports are about to change hands.
                self.finish();
                let missing = wanted.saturating_sub(self.helpers.len());
                self.helpers.extend(std::iter::from_fn(Helper::start).take(missing));
                self.wanted = wanted.min(self.helpers.len());
            }
        }
        self.wanted > 0 && (may_need_help || self.helpers.iter().any(|helper| helper.in_hand > 0))
    }

    /// Takes a batch's bytes out of the outbox, for its jobs to share.
    pub(super) fn share(&mut self, outbox: &mut Outbox) -> Arc<Vec<u8>> {
        Arc::new(std::mem::replace(&mut outbox.bytes, self.spare_bytes.pop().unwrap_or_default()))
    }

    /// Takes `frames`, to send them soon.
    pub(super) fn send(&mut self, port: Port, socket: &Socket, bytes: &Arc<Vec<u8>>, frames: &mut Vec<Span>) {
        let chosen = port.index() % self.wanted;
        self.collect(|helper| MAX_IN_HAND - usize::from(helper == chosen));
        let frames = std::mem::replace(frames, self.spare_frames.pop().unwrap_or_default());
        let job =
            Job { port, socket: socket.clone(), bytes: bytes.clone(), frames, counters: Counters::default() };
        let helper = &mut self.helpers[chosen];
        helper.in_hand += usize::from(helper.jobs.send(job).is_ok());
    }

    /// Waits until all that was handed on has been sent.
    pub(super) fn finish(&mut self) {
        self.collect(|_| 0);
    }

    /// Takes back the finished jobs, and waits until no helper has more than `most` of them.
    fn collect(&mut self, most: impl Fn(usize) -> usize) {
        for (index, helper) in self.helpers.iter_mut().enumerate() {
            while let Some(mut job) = if helper.in_hand > most(index) {
                helper.done.recv().ok()
            } else {
                helper.done.try_recv().ok()
            } {
                helper.in_hand -= 1;
                self.results.push((job.port, job.counters));
                job.frames.clear();
                self.spare_frames.push(job.frames);
                self.spare_bytes.extend(Arc::into_inner(job.bytes).map(|mut bytes| {
                    bytes.clear();
                    bytes
                }));
            }
        }
    }
}

/// A node's last frames still leave.
impl Drop for Helper {
    fn drop(&mut self) {
        self.done.iter().take(self.in_hand).for_each(drop);
    }
}

/// How many cores have nothing to run just now, beyond two for the neighbours that wake meanwhile.
fn idle_cores() -> usize {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let running = || {
        let load = std::fs::read_to_string("/proc/loadavg").ok()?;
        load.split_whitespace().nth(3)?.split_once('/')?.0.parse::<usize>().ok()
    };
    cores.saturating_sub(2).saturating_sub(running().unwrap_or(cores))
}
