//! The hardware switch as a node: the design in gateware/, compiled by Verilator, on real cables.
//!
//! Nothing here forwards. Frames and carriers go to the design's pins, and what comes out is sent.

mod backlog;
mod cache;
mod model;

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;

use dumbnet_stack::drops::Drops;
use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::{MAX_FRAME_LEN, Port, Transmit};

use self::backlog::Backlog;
pub use self::cache::Design;
use self::model::{Dropped, Model, Output};
use crate::{Config, Datapath};

/// After so long every timer of the design has run out, so a longer sleep need not be simulated.
const LONGEST_TIMER: Duration = Duration::from_millis(1200);
/// How often the design is told the time while it may be holding an "up" alarm back.
const TIMER_STEP: Duration = Duration::from_millis(10);
/// About how many bytes are simulated between two looks at the cables.
const SLICE: usize = 8192;

/// Why the hardware switch cannot run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The design is not made with that many ports.
    #[error("a gateware switch has 2 to 64 ports, not {0}; give it a number of ports in that range")]
    PortCount(u8),
    /// The design has the second prime only as a field of its stamp.
    #[error("a gateware switch cannot have a second prime without a first")]
    NoFirstPrime,
    /// Programs that the build needs are not installed.
    #[error("a gateware switch needs {programs}; install with: sudo apt-get install {packages}")]
    Missing {
        /// The programs.
        programs: String,
        /// Debian's packages for them.
        packages: String,
    },
    /// There is nowhere to keep what is built.
    #[error("cannot use {}: {cause}; set XDG_CACHE_HOME to a writable folder", .folder.display())]
    Cache {
        /// The cache.
        folder: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The build ran and failed.
    #[error("cannot build the gateware switch:\n{0}")]
    Build(String),
    /// The compiled design did not start, or stopped.
    #[error("the gateware model {} has failed: {cause}; if that happens again, delete it", .program.display())]
    Model {
        /// The compiled design.
        program: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
}

impl Error {
    /// Whether the switch that was asked for is at fault.
    pub fn is_usage(&self) -> bool {
        matches!(self, Error::PortCount(_) | Error::NoFirstPrime)
    }
}

/// A running model of the hardware switch. Its clock stops whenever it has nothing to do.
#[derive(Debug)]
pub struct Gateware {
    model: Model,
    ports: u8,
    backlog: Backlog,
    drops: Drops<Dropped>,
    /// The time up to which the design's timers have run.
    clock: Option<Instant>,
    /// Until when an "up" alarm may be waiting inside the design.
    holding_until: Instant,
    failure: Option<Error>,
}

impl Gateware {
    /// Starts a switch with no cables, and builds its design first if that is not in the cache.
    pub fn start(config: Config) -> Result<Gateware, Error> {
        Ok(Gateware {
            model: Model::start(Design::of(&config)?.build()?, config.id)?,
            ports: config.ports,
            backlog: Backlog::default(),
            drops: Drops::default(),
            clock: None,
            holding_until: Instant::ZERO,
            failure: None,
        })
    }

    /// A cable can be plugged in anywhere, but hardware grows no ports.
    fn has(&self, port: Port) -> bool {
        port.get() <= self.ports
    }

    fn catch_up(&mut self, now: Instant) {
        let clock = self.clock.get_or_insert(now);
        let behind = now.max(*clock) - *clock;
        // What is left of a millisecond is kept for next time.
        *clock = *clock + (behind - Duration::from_nanos(u64::from(behind.subsec_nanos() % 1_000_000)));
        self.model.wait(behind.min(LONGEST_TIMER));
    }

    fn run(&mut self, out: &mut impl Transmit) {
        let outcome = self.model.run(|output| match output {
            Output::Frame(port, frame) => out.transmit(port, &[frame]),
            Output::Dropped(reason) => self.drops.add(reason, 1),
        });
        self.failure = self.failure.take().or(outcome.err());
    }
}

impl Datapath for Gateware {
    fn plug(&mut self, port: Port, speed_kbps: u32) {
        if self.has(port) {
            self.model.plug(port);
        }
        self.set_speed(port, speed_kbps);
    }

    fn set_speed(&mut self, port: Port, speed_kbps: u32) {
        if self.has(port) {
            self.model.set_speed(port, speed_kbps);
        }
    }

    fn set_carrier(&mut self, now: Instant, port: Port, up: bool, out: &mut impl Transmit) {
        if self.has(port) {
            self.catch_up(now);
            self.model.set_carrier(port, up);
            self.run(out);
            if up {
                self.holding_until = now + LONGEST_TIMER;
            }
        }
    }

    fn receive(&mut self, _: Instant, port: Port, frame: &[u8], _: &mut impl Transmit) {
        // One byte too many is enough for the design to refuse the frame.
        let frame = &frame[..frame.len().min(MAX_FRAME_LEN + 1)];
        if !self.has(port) {
            self.drops.add(Dropped::NoSuchPort, 1);
        } else if !self.backlog.push(port, frame) {
            self.drops.add(Dropped::ModelBusy, 1);
        }
    }

    fn tick(&mut self, now: Instant, out: &mut impl Transmit) {
        if self.deadline().is_none() {
            return;
        }
        self.catch_up(now);
        let mut fed = 0;
        while fed < SLICE
            && let Some((port, frame)) = self.backlog.pop()
        {
            self.model.receive(port, &frame);
            fed += Backlog::cost(&frame);
        }
        self.run(out);
    }

    fn deadline(&self) -> Option<Instant> {
        if !self.backlog.is_empty() {
            return Some(Instant::ZERO);
        }
        self.clock.filter(|&clock| clock < self.holding_until).map(|clock| clock + TIMER_STEP)
    }

    fn drops_by_name(&self) -> BTreeMap<String, u64> {
        self.drops.by_name()
    }

    fn check(&mut self) -> Result<(), crate::Error> {
        self.failure.take().map_or(Ok(()), |error| Err(error.into()))
    }
}
