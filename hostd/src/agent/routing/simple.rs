//! The three policies of the DumbNet paper (5.2 and 6.2).

use dumbnet_stack::time::Duration;

use super::{Choice, Request, Routing};

/// `--te single`: all packets to one destination take its primary path.
#[derive(Clone, Copy, Debug)]
pub struct Single;

impl Routing for Single {
    fn route(&mut self, _: &Request<'_>) -> Choice {
        Choice::Route(0)
    }
}

/// `--te flow`: each flow takes one of the shortest paths, and keeps it.
#[derive(Clone, Copy, Debug)]
pub struct PerFlow;

impl Routing for PerFlow {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        Choice::Route(request.current.unwrap_or_else(|| request.any_shortest()))
    }
}

/// `--te flowlet`: a flow draws a new path after each pause that is long enough for its earlier
/// packets to have arrived. Flows pause more on a congested path, and so drift away from it.
#[derive(Clone, Copy, Debug)]
pub struct Flowlet {
    gap: Duration,
}

impl Flowlet {
    /// A pause of `gap` ends a flowlet.
    pub fn new(gap: Duration) -> Flowlet {
        Flowlet { gap }
    }

    pub(in crate::agent) fn choose(&self, request: &Request<'_>) -> usize {
        request.current.filter(|_| request.idle < self.gap).unwrap_or_else(|| request.any_shortest())
    }
}

impl Routing for Flowlet {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        Choice::Route(self.choose(request))
    }
}
