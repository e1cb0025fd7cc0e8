//! Who sends how much to whom, and when.

use std::collections::{BTreeMap, VecDeque};

use dumbnet_topologies::{Node, Topology};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// How many transfers each host of a shuffle has under way.
const SHUFFLE_WIDTH: usize = 5;

/// Sizes of arrivals run from the mean divided by this to the mean times this.
const SPREAD: f64 = 100.0;

/// A kind of traffic. Sizes are in bytes, and a flow without one never ends.
#[derive(Clone, Debug, PartialEq)]
pub enum Workload {
    /// One flow from the first host of each pair to the second.
    Pairs(Vec<[usize; 2]>, Option<f64>),
    /// Each host sends one flow and receives one.
    Permutation(Option<f64>),
    /// Each host sends so much to every other, five at a time, in an order of its own.
    Shuffle(f64),
    /// Flows between random hosts, in a Poisson stream, with heavy-tailed sizes.
    Arrivals {
        /// What they offer, as a share of the hosts' cables.
        load: f64,
        /// Their mean size.
        mean: f64,
    },
}

impl Workload {
    /// Whether it is over by itself some time.
    pub fn ends(&self) -> bool {
        matches!(self, Workload::Pairs(_, Some(_)) | Workload::Permutation(Some(_)) | Workload::Shuffle(_))
    }
}

/// A size from a bounded Pareto distribution of shape 1/2: 9% of flows are above the mean, and have 91% of the bytes.
pub(crate) fn heavy_tailed(mean: f64, rng: &mut Pcg64Mcg) -> f64 {
    mean / SPREAD / (1.0 - rng.random::<f64>() * (1.0 - 1.0 / SPREAD)).powi(2)
}

/// One flow that is to start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Transfer {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) bytes: f64,
    /// Its place among the flows of [`Workload::Pairs`].
    pub(super) listed: Option<usize>,
    /// The shuffler that starts another when this one ends.
    shuffler: Option<usize>,
}

impl Transfer {
    fn new(from: usize, to: usize, bytes: Option<f64>) -> Transfer {
        Transfer { from, to, bytes: bytes.unwrap_or(f64::INFINITY), listed: None, shuffler: None }
    }
}

/// One host's way round its group. A stride that shares no factor with the group's size meets each once.
struct Shuffler {
    host: usize,
    group: usize,
    bytes: f64,
    place: usize,
    stride: usize,
    left: usize,
}

struct Stream {
    next: f64,
    per_second: f64,
    mean: f64,
}

/// Workloads under way. Times are in seconds.
pub(super) struct Traffic {
    /// Hosts that talk to each other without a router, in a random order. None is alone.
    groups: Vec<Vec<usize>>,
    /// Each of their hosts, as its group and its place there.
    members: Vec<(usize, usize)>,
    due: VecDeque<Transfer>,
    shufflers: Vec<Shuffler>,
    streams: Vec<Stream>,
    rng: Pcg64Mcg,
    /// How many flows there will be, arrivals aside.
    pub(super) planned: usize,
}

impl Traffic {
    /// `speed` gives what a host can send, in bits a second.
    pub(super) fn new(
        topology: &Topology,
        workloads: &[Workload],
        speed: impl Fn(usize) -> f64,
        seed: u64,
    ) -> Traffic {
        let (mut rng, parts) = (Pcg64Mcg::seed_from_u64(seed), topology.parts());
        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (index, host) in topology.hosts.iter().enumerate().filter(|(_, host)| host.router.is_none()) {
            groups
                .entry((parts.part_of(Node::Host(index)), &host.network, host.subnet()))
                .or_default()
                .push(index);
        }
        let mut groups: Vec<Vec<usize>> = groups.into_values().filter(|group| group.len() > 1).collect();
        groups.iter_mut().for_each(|group| group.shuffle(&mut rng));
        let places = |(group, hosts): (usize, &Vec<usize>)| (0..hosts.len()).map(move |place| (group, place));
        let members = groups.iter().enumerate().flat_map(places).collect();
        let capacity: f64 = groups.iter().flatten().map(|&host| speed(host)).sum();
        let mut traffic = Traffic {
            groups,
            members,
            due: VecDeque::new(),
            shufflers: Vec::new(),
            streams: Vec::new(),
            rng,
            planned: 0,
        };
        workloads.iter().for_each(|workload| traffic.add(workload, capacity));
        traffic.planned = traffic.due.len() + traffic.shufflers.iter().map(|it| it.left).sum::<usize>();
        traffic
    }

    fn add(&mut self, workload: &Workload, capacity: f64) {
        match *workload {
            Workload::Pairs(ref pairs, bytes) => {
                let before = self.due.iter().filter(|it| it.listed.is_some()).count();
                let listed = |(&[from, to], place): (&[usize; 2], usize)| Transfer {
                    listed: Some(place),
                    ..Transfer::new(from, to, bytes)
                };
                self.due.extend(pairs.iter().zip(before..).map(listed));
            }
            Workload::Permutation(bytes) => {
                for &(group, place) in &self.members {
                    let hosts = &self.groups[group];
                    self.due.push_back(Transfer::new(hosts[place], hosts[(place + 1) % hosts.len()], bytes));
                }
            }
            Workload::Shuffle(bytes) => {
                for (group, place) in self.members.clone() {
                    let (host, size) = (self.groups[group][place], self.groups[group].len());
                    let strides = std::iter::repeat_with(|| self.rng.random_range(1..size));
                    let stride =
                        strides.into_iter().find(|stride| num_integer::gcd(*stride, size) == 1).unwrap_or(1);
                    self.shufflers.push(Shuffler { host, group, bytes, place, stride, left: size - 1 });
                    (0..SHUFFLE_WIDTH).for_each(|_| self.shuffle_on(self.shufflers.len() - 1));
                }
            }
            Workload::Arrivals { load, mean } if load * capacity > 0.0 => {
                let per_second = load * capacity / (8.0 * mean);
                self.streams.push(Stream { next: wait(per_second, &mut self.rng), per_second, mean });
            }
            Workload::Arrivals { .. } => {}
        }
    }

    fn shuffle_on(&mut self, index: usize) {
        let shuffler = &mut self.shufflers[index];
        let hosts = &self.groups[shuffler.group];
        if shuffler.left > 0 {
            (shuffler.left, shuffler.place) =
                (shuffler.left - 1, (shuffler.place + shuffler.stride) % hosts.len());
            let transfer = Transfer::new(shuffler.host, hosts[shuffler.place], Some(shuffler.bytes));
            self.due.push_back(Transfer { shuffler: Some(index), ..transfer });
        }
    }

    /// A flow is over.
    pub(super) fn ended(&mut self, transfer: &Transfer) {
        transfer.shuffler.into_iter().for_each(|index| self.shuffle_on(index));
    }

    /// When the next flow starts: at once if one is due, and never if none is left.
    pub(super) fn next_start(&self) -> f64 {
        let arrival = self.streams.iter().map(|stream| stream.next).fold(f64::INFINITY, f64::min);
        if self.due.is_empty() { arrival } else { 0.0 }
    }

    /// The next of the flows that start by `now`.
    pub(super) fn take(&mut self, now: f64) -> Option<Transfer> {
        self.due.pop_front().or_else(|| {
            let stream = self.streams.iter_mut().find(|stream| stream.next <= now)?;
            stream.next += wait(stream.per_second, &mut self.rng);
            let (group, place) = self.members[self.rng.random_range(0..self.members.len())];
            let hosts = &self.groups[group];
            let to = hosts[(place + self.rng.random_range(1..hosts.len())) % hosts.len()];
            Some(Transfer::new(hosts[place], to, Some(heavy_tailed(stream.mean, &mut self.rng))))
        })
    }
}

/// The time to the next event of a Poisson stream.
fn wait(per_second: f64, rng: &mut Pcg64Mcg) -> f64 {
    -(1.0 - rng.random::<f64>()).ln() / per_second
}
