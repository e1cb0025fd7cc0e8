//! The simulator's cables, and the frames that are on them.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use dumbnet_stack::shaper::{Shaper, Shaping};
use dumbnet_stack::time::{Duration, Instant, earliest};
use dumbnet_stack::wire::Port;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// What every cable takes on top of its own delay, for the wire and the next node's work.
pub(crate) const LATENCY: Duration = Duration::from_micros(10);

/// Trouble on every cable at once.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Noise {
    /// The chance that a frame is lost on a cable.
    pub loss: f64,
    /// The chance that it is held back, so that later ones overtake it.
    pub reorder: f64,
    /// The longest that it is held.
    pub hold: Duration,
}

/// Changes a frame as it goes onto a cable, or loses it by returning false.
pub(super) type Tamper = Box<dyn FnMut(&mut Vec<u8>) -> bool>;

/// One direction of a cable: twice the cable's index, plus the side that sends.
pub(super) type Lane = usize;

/// A frame on a cable, and when it arrives.
type InFlight = (Instant, Lane, Vec<u8>);

pub(super) struct Side {
    pub(super) node: usize,
    pub(super) port: Port,
    pub(super) shaping: Shaping,
    /// Whether what this side sends is lost.
    pub(super) blackhole: bool,
    shaper: Option<Box<Shaper>>,
    release_at: Option<Instant>,
}

pub(super) struct Cable {
    pub(super) sides: [Side; 2],
    /// How many faults have cut it.
    pub(super) cuts: u32,
    pub(super) carrier: bool,
}

pub(super) struct Arrival {
    pub(super) node: usize,
    pub(super) port: Port,
    pub(super) frame: Vec<u8>,
}

pub(super) struct Cables {
    pub(super) all: Vec<Cable>,
    /// For each node and port, the lane that it sends on.
    lanes: Vec<Vec<Option<Lane>>>,
    /// Frames that all take [`LATENCY`] stay in order, and need no heap.
    in_order: VecDeque<InFlight>,
    held: BinaryHeap<Reverse<InFlight>>,
    releases: BinaryHeap<Reverse<(Instant, Lane)>>,
    spare: Vec<Vec<u8>>,
    rng: Pcg64Mcg,
    pub(super) noise: Noise,
    pub(super) tamper: Option<Tamper>,
    pub(super) frames: u64,
}

impl Cables {
    pub(super) fn new(nodes: usize, seed: u64) -> Cables {
        Cables {
            all: Vec::new(),
            lanes: vec![Vec::new(); nodes],
            in_order: VecDeque::new(),
            held: BinaryHeap::new(),
            releases: BinaryHeap::new(),
            spare: Vec::new(),
            rng: Pcg64Mcg::seed_from_u64(seed),
            noise: Noise::default(),
            tamper: None,
            frames: 0,
        }
    }

    /// Lays a cable, as yet without carrier, and returns its index.
    pub(super) fn lay(&mut self, ends: [(usize, Port); 2], shaping: Shaping) -> usize {
        let index = self.all.len();
        let sides = [0, 1].map(|side| {
            let (node, port) = ends[side];
            let lanes = &mut self.lanes[node];
            lanes.resize(lanes.len().max(port.index() + 1), None);
            lanes[port.index()] = Some(2 * index + side);
            let shaper = (!shaping.is_perfect()).then(|| Box::new(Shaper::new(shaping, self.rng.random())));
            Side { node, port, shaping, blackhole: false, shaper, release_at: None }
        });
        self.all.push(Cable { sides, cuts: 0, carrier: false });
        index
    }

    /// The lanes that `node` sends on, in the order of its ports.
    pub(super) fn lanes_of(&self, node: usize) -> impl Iterator<Item = Lane> + '_ {
        self.lanes[node].iter().flatten().copied()
    }

    /// The highest port of `node` that has had a cable.
    pub(super) fn last_port(&self, node: usize) -> u8 {
        u8::try_from(self.lanes[node].len()).unwrap_or(u8::MAX)
    }

    pub(super) fn send(&mut self, now: Instant, node: usize, port: Port, parts: &[&[u8]]) {
        let Some(&Some(lane)) = self.lanes[node].get(port.index()) else { return };
        let cable = &mut self.all[lane / 2];
        let side = &mut cable.sides[lane % 2];
        if !cable.carrier || side.blackhole {
            return;
        }
        match &mut side.shaper {
            Some(shaper) => {
                // A full queue or the cable's loss has dropped the frame, as it should.
                let _ = shaper.enqueue(now, parts);
                self.release(now, lane);
            }
            None => self.launch(now, lane, parts),
        }
    }

    fn release(&mut self, now: Instant, lane: Lane) {
        let Some(mut shaper) = self.all[lane / 2].sides[lane % 2].shaper.take() else { return };
        shaper.release(now, |frame| self.launch(now, lane, &[frame]));
        let side = &mut self.all[lane / 2].sides[lane % 2];
        if let Some(next) = shaper.deadline().filter(|&next| side.release_at.is_none_or(|at| next < at)) {
            side.release_at = Some(next);
            self.releases.push(Reverse((next, lane)));
        }
        side.shaper = Some(shaper);
    }

    fn launch(&mut self, now: Instant, lane: Lane, parts: &[&[u8]]) {
        let mut frame = self.spare.pop().unwrap_or_default();
        parts.iter().for_each(|part| frame.extend_from_slice(part));
        self.frames += 1;
        let Noise { loss, reorder, hold } = self.noise;
        if self.tamper.as_mut().is_some_and(|tamper| !tamper(&mut frame))
            || (loss > 0.0 && self.rng.random_bool(loss))
        {
            self.recycle(frame);
        } else if reorder > 0.0 && self.rng.random_bool(reorder) {
            self.held.push(Reverse((now + LATENCY + hold.mul_f64(self.rng.random()), lane, frame)));
        } else {
            self.in_order.push_back((now + LATENCY, lane, frame));
        }
    }

    pub(super) fn recycle(&mut self, mut frame: Vec<u8>) {
        frame.clear();
        self.spare.push(frame);
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([
            self.in_order.front().map(|(at, ..)| *at),
            self.held.peek().map(|Reverse((at, ..))| *at),
            self.releases.peek().map(|Reverse((at, _))| *at),
        ])
    }

    /// Takes one step that is due, and returns the frame if one arrives by it.
    pub(super) fn step(&mut self, now: Instant) -> Option<Arrival> {
        let (lane, frame) = if self.in_order.front().is_some_and(|(at, ..)| *at <= now) {
            self.in_order.pop_front().map(|(_, lane, frame)| (lane, frame))?
        } else if self.held.peek().is_some_and(|Reverse((at, ..))| *at <= now) {
            self.held.pop().map(|Reverse((_, lane, frame))| (lane, frame))?
        } else {
            let Reverse((at, lane)) = self.releases.pop()?;
            if self.all[lane / 2].sides[lane % 2].release_at.take_if(|due| *due == at).is_some() {
                self.release(now, lane);
            }
            return None;
        };
        let cable = &self.all[lane / 2];
        let Side { node, port, .. } = cable.sides[1 - lane % 2];
        cable.carrier.then_some(Arrival { node, port, frame })
    }
}
