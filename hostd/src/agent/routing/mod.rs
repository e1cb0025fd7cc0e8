//! Routing functions (DumbNet 6.1): the choice of a path for each packet.
//!
//! Every `--te` policy is an implementation of [`Routing`], and so can be one of your own.

mod simple;

use dumbnet_stack::time::{Duration, Instant};

pub use self::simple::{Flowlet, PerFlow, Single};
pub use super::packet::{FlowKey, Packet};
pub use super::route::Route;
use super::settings::Settings;

/// Chooses the path of each packet that a host sends.
pub trait Routing: Send {
    /// The path for one packet. A choice that is not valid is counted, and the default is used.
    fn route(&mut self, request: &Request<'_>) -> Choice;
}

/// One packet, and the paths that it can take.
#[derive(Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The time.
    pub now: Instant,
    /// The packet.
    pub packet: &'a Packet,
    /// The working paths to its destination, cheapest first. Never empty.
    pub routes: &'a [Route],
    /// The one that the flow's last packet took. None if the flow is new, or that path has failed,
    /// or a path as good has appeared.
    pub current: Option<usize>,
    /// The time since the flow's last packet.
    pub idle: Duration,
    /// A fresh random number, from the host's seed.
    pub random: u32,
}

impl Request<'_> {
    /// The routes that are as cheap as the first. They have the same indices as in `routes`.
    pub fn shortest(&self) -> &[Route] {
        let count = self.routes.iter().take_while(|route| route.cost() == self.routes[0].cost()).count();
        &self.routes[..count]
    }

    /// The index of one of the shortest routes, at random.
    pub fn any_shortest(&self) -> usize {
        self.random as usize % self.shortest().len()
    }
}

/// A routing function's answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Choice {
    /// The route with this index in [`Request::routes`].
    Route(usize),
}

/// The policies that `--te` names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Policy {
    Flowlet,
    Single,
    Flow,
}

impl Policy {
    pub(super) const NAMES: &[(&str, Policy)] =
        &[("flowlet", Policy::Flowlet), ("single", Policy::Single), ("flow", Policy::Flow)];

    pub(super) fn build(self, settings: &Settings) -> Box<dyn Routing> {
        match self {
            Policy::Flowlet => Box::new(Flowlet::new(settings.flowlet_gap)),
            Policy::Single => Box::new(Single),
            Policy::Flow => Box::new(PerFlow),
        }
    }
}
