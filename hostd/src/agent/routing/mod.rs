//! Routing functions (DumbNet 6.1): the choice of a path for each packet.
//!
//! Every `--te` policy is an implementation of [`Routing`], and so can be one of your own:
//!
//! ```
//! use dumbnet_hostd::agent::routing::{Choice, Request, Routing};
//!
//! /// Small packets take the first route, and large ones the last of the shortest.
//! struct BySize;
//!
//! impl Routing for BySize {
//!     fn route(&mut self, request: &Request<'_>) -> Choice {
//!         Choice::Route(if request.packet.len < 200 { 0 } else { request.shortest().len() - 1 })
//!     }
//! }
//! ```

mod adaptive;
mod simple;
mod split;

use dumbnet_ctrl::View;
pub use dumbnet_ctrl::paths::{Broken, Rule};
use dumbnet_stack::time::Duration;
pub use dumbnet_stack::time::Instant;
pub use dumbnet_stack::wire::fabric::{Attachment, End, Hop, Host, Link, Path, Switch};
pub use dumbnet_stack::wire::{Mac, Port, SwitchId};

pub use self::adaptive::Adaptive;
pub use self::simple::{Flowlet, PerFlow, Single};
pub use self::split::{Oblivious, Spray, Weighted};
pub use super::packet::{FlowKey, Packet};
pub use super::route::Route;
use super::settings::Settings;
use super::topo_cache::TopoCache;

/// Chooses the path of each packet that a host sends.
pub trait Routing: Send {
    /// The path for one packet. A choice that is not valid is counted, and the default is used.
    fn route(&mut self, request: &Request<'_>) -> Choice;

    /// What the agent must do for this function, beyond the usual. It asks once.
    fn needs(&self) -> Needs {
        Needs::default()
    }
}

/// Services that cost something, and so are given only to a routing function that asks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Needs {
    /// Measure [`Route::marks`] and [`Route::delay`], on routes whose speed is limited.
    pub congestion: bool,
    /// Number each flow's packets, so that the receiving agent puts them back in order.
    pub ordering: bool,
    /// Fetch [`Route::split`] from the controller.
    pub splits: bool,
    /// Fetch all of the fabric that this host's network may use, and not only path graphs.
    pub whole_view: bool,
}

/// One packet, and the paths that it can take.
#[derive(Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The time.
    pub now: Instant,
    /// The packet.
    pub packet: &'a Packet,
    /// The host that it goes to: its destination, or the router on the way there.
    pub to: Mac,
    /// The working paths to that host, cheapest first. Never empty.
    pub routes: &'a [Route],
    /// The one that the flow's last packet took. None if the flow is new, or that path has failed,
    /// or a path as good has appeared.
    pub current: Option<usize>,
    /// The time since the flow's last packet.
    pub idle: Duration,
    /// How many packets the flow has sent before this one.
    pub sent: u64,
    /// The flow's recent rate, or 0 in its first tenth of a second.
    pub kbps: u32,
    /// A fresh random number, from the host's seed.
    pub random: u32,
    /// The fabric, as far as the host knows it.
    pub topology: Topology<'a>,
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
    /// A path of its own: the host's port, then a tag for each switch. The path verifier checks it
    /// against every [`Rule`].
    Path(Port, Vec<Port>),
}

/// What a host has cached of the fabric and believes to be up. It never holds what the host's
/// virtual network may not use.
#[derive(Clone, Copy, Debug)]
pub struct Topology<'a>(pub(super) &'a TopoCache);

impl<'a> Topology<'a> {
    fn view(self) -> &'a View {
        self.0.view()
    }

    /// This host's own cables.
    pub fn own_cables(self) -> &'a [Attachment] {
        self.0.own_cables()
    }

    /// The switches.
    pub fn switches(self) -> impl Iterator<Item = Switch> + 'a {
        self.view().switches()
    }

    /// The links, each once.
    pub fn links(self) -> impl Iterator<Item = Link> + 'a {
        self.view().links().filter(move |link| self.0.is_up(link))
    }

    /// The links of one switch, each with that switch's end first.
    pub fn links_of(self, switch: SwitchId) -> impl Iterator<Item = Link> + 'a {
        self.view().links_of(switch).filter(move |link| self.0.is_up(link))
    }

    /// Where a host is, once this one has sent to it.
    pub fn host(self, mac: Mac) -> Option<Host> {
        self.view().host(mac)
    }
}

/// The policies that `--te` names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Policy {
    Flowlet,
    Single,
    Flow,
    Weighted,
    Oblivious,
    Adaptive,
    Spray,
}

impl Policy {
    pub(super) const NAMES: &[(&str, Policy)] = &[
        ("flowlet", Policy::Flowlet),
        ("single", Policy::Single),
        ("flow", Policy::Flow),
        ("weighted", Policy::Weighted),
        ("oblivious", Policy::Oblivious),
        ("adaptive", Policy::Adaptive),
        ("spray", Policy::Spray),
    ];

    pub(super) fn build(self, settings: &Settings) -> Box<dyn Routing> {
        match self {
            Policy::Flowlet => Box::new(Flowlet::new(settings.flowlet_gap)),
            Policy::Single => Box::new(Single),
            Policy::Flow => Box::new(PerFlow),
            Policy::Weighted => Box::new(Weighted::default()),
            Policy::Oblivious => Box::new(Oblivious::default()),
            Policy::Adaptive => Box::new(Adaptive::default()),
            Policy::Spray => Box::new(Spray),
        }
    }
}
