//! The three policies of the DumbNet paper (5.2 and 6.2).

use dumbnet_stack::time::Duration;

use super::{Choice, Needs, Request, Route, Routing};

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
/// packets to have arrived, so that none is overtaken.
#[derive(Clone, Copy, Debug)]
pub struct Flowlet {
    gap: Duration,
}

impl Flowlet {
    /// A flowlet ends with a pause of `gap` more than the longest queue on any of its paths.
    pub fn new(gap: Duration) -> Flowlet {
        Flowlet { gap }
    }

    pub(in crate::agent) fn choose(&self, request: &Request<'_>) -> usize {
        // By a flow's own queue alone, flows would leave calm paths easily and gather on congested ones.
        let longest_queue = || request.shortest().iter().map(Route::queue).max().unwrap_or_default();
        let goes_on = request.idle < self.gap || request.idle - self.gap < longest_queue();
        request.current.filter(|_| goes_on).unwrap_or_else(|| request.any_shortest())
    }
}

impl Routing for Flowlet {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        Choice::Route(self.choose(request))
    }

    fn needs(&self) -> Needs {
        Needs { congestion: true, ..Needs::default() }
    }
}
