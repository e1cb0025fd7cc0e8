//! The halves of experiments that need a lab, or this machine's clock.

pub(super) mod discovery;
pub(super) mod failure;
pub(super) mod latency;
pub(super) mod memory;
pub(super) mod monitor;
pub(super) mod rates;

use std::time::{Duration, Instant};

use argh::FromArgs;
use dumbnet_sim::experiments::Size;
use dumbnet_sim::flow::Quantiles;
use dumbnet_stack::clock;
use dumbnet_topologies::{Link, Node, Topology};

use crate::error::{Error, Result};
use crate::lab::Lab;
use crate::launcher::protocol::{CableChange, Request};
use crate::names::Place;
use crate::owner::Owner;
use crate::setup::with_lab_options;

/// How long anything may take on a busy machine.
const LIMIT: Duration = Duration::from_secs(120);

with_lab_options! {
    /// A lab, as `up` would be told of it.
    struct Wish {}
}

/// Starts the labs of experiments, one at a time.
pub(super) struct Labs {
    pub(super) owner: Owner,
    pub(super) size: Size,
    pub(super) seed: u64,
}

impl Labs {
    /// Lends `work` the lab that `dumbnet up` would start with these `words`.
    fn with<T>(&self, words: &str, work: impl FnOnce(&mut Lab) -> Result<T>) -> Result<T> {
        self.with_rates(words, |_| {}, work)
    }

    /// The same, after `shape` has set the cables' rates.
    fn with_rates<T>(
        &self,
        words: &str,
        shape: impl FnOnce(&mut Topology),
        work: impl FnOnce(&mut Lab) -> Result<T>,
    ) -> Result<T> {
        let words: Vec<&str> = words.split_whitespace().collect();
        let mut plan =
            Wish::from_args(&[], &words).map_err(|exit| Error::failed(exit.output))?.options().plan()?;
        plan.seed = Some(self.seed);
        shape(&mut plan.topology);
        plan.check_machine()?;
        let name = format!("reproduce-{}", std::process::id()).parse()?;
        let result = self.owner.start(Some(name), plan, false).and_then(|mut lab| work(&mut lab));
        self.owner.end();
        result
    }
}

/// Does `work` for all `items` at the same time.
fn together<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = items.into_iter().map(|item| scope.spawn(|| work(item))).collect();
        threads.into_iter().map(join).collect()
    })
}

fn join<T>(thread: std::thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn change_cable(lab: &mut Lab, link: Link, change: CableChange) -> Result<()> {
    let [a, b] =
        [link.a, link.b].map(|end| Place { node: lab.name(end.node).to_owned(), port: Some(end.port) });
    lab.ask(&Request::ChangeCable { a, b, change, one_way: false })
}

/// Waits until the controller, the first host, knows every cable. Returns whether it did already.
fn wait_for_cables(lab: &Lab) -> Result<bool> {
    let (topology, began) = (lab.topology(), Instant::now());
    let (cables, mut at_once) = (dumbnet_sim::blueprint(topology, &topology.parts()[0]).cables, true);
    while began.elapsed() < LIMIT {
        let found = lab.call(Node::Host(0), &dumbnet_hostd::operator::Request::Discovered, LIMIT)?;
        if crate::discovery::missing(&cables, &found).is_empty() {
            return Ok(at_once);
        }
        at_once = false;
        std::thread::sleep(Duration::from_millis(20));
    }
    Err(Error::failed("the controller does not find every cable"))
}

/// The milliseconds from `since_ns` to the controller's next event of this name.
fn wait_for_event(lab: &Lab, name: &str, since_ns: u64) -> Result<f64> {
    let blame = |error| lab.blame(Node::Host(0), error);
    let mut line = lab.dial(Node::Host(0))?;
    line.set_timeout(Some(LIMIT));
    line.subscribe().map_err(blame)?;
    loop {
        let event = line.next_event().map_err(blame)?;
        if let Some(at) = event["time_ns"].as_u64().filter(|&at| at >= since_ns && event["event"] == name) {
            return Ok((at - since_ns) as f64 / 1e6);
        }
    }
}

/// The clock that all of a lab's events are timed by.
fn now_ns() -> u64 {
    clock::now().as_nanos()
}

fn spread(values: &[f64]) -> Result<Quantiles> {
    Quantiles::of(values.iter().copied()).ok_or_else(|| Error::failed("nothing was measured"))
}
