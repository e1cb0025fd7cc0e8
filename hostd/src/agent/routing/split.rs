//! The policies that split traffic in set ratios (DevoFlow 4.1 and 4.4).

use super::{Choice, Needs, Request, Route, Routing};

/// The route for the `turn`th of a series, so that each gets turns in proportion to its `weight`.
///
/// Steps of the golden ratio fill a circle more evenly than random ones: eleven flows on links of
/// 10 and 1 are split 10 to 1, and not only in the long run.
fn deal(routes: &[Route], turn: u64, weight: impl Fn(&Route) -> f64) -> Option<usize> {
    let fraction = turn.wrapping_mul(0x9E37_79B9_7F4A_7C15) as f64 / 2f64.powi(64);
    let mut left = fraction * routes.iter().map(&weight).sum::<f64>();
    routes.iter().position(|route| {
        left -= weight(route);
        left < 0.0
    })
}

/// `--te weighted`: each flow keeps one of the shortest paths, dealt out by their capacities.
#[derive(Clone, Copy, Debug, Default)]
pub struct Weighted {
    turn: Option<u64>,
}

impl Weighted {
    fn next_turn(&mut self, request: &Request<'_>) -> u64 {
        // Hosts start at different points, or the first flows of all would take the same path.
        *self.turn.insert(self.turn.map_or(request.random.into(), |turn| turn + 1))
    }
}

impl Routing for Weighted {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        let dealt = || deal(request.routes, self.next_turn(request), Route::fair_kbps);
        Choice::Route(request.current.or_else(dealt).unwrap_or(0))
    }
}

/// `--te oblivious`: each flow keeps one path, dealt out by the ratios of the controller's linear
/// program. Where there are none, or all their paths have failed, it is [`Weighted`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Oblivious(Weighted);

impl Routing for Oblivious {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        let has_splits = || request.routes.iter().any(|route| route.split() > 0.0);
        if request.current.is_some() || !has_splits() {
            return self.0.route(request);
        }
        Choice::Route(deal(request.routes, self.0.next_turn(request), Route::split).unwrap_or(0))
    }

    fn needs(&self) -> Needs {
        Needs { splits: true, ..Needs::default() }
    }
}

/// `--te spray`: one flow's packets are dealt out over all the shortest paths by their capacities,
/// and the receiving agent puts them back in order.
#[derive(Clone, Copy, Debug)]
pub struct Spray;

impl Routing for Spray {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        let turn = request.sent + u64::from(request.packet.flow.source_port);
        Choice::Route(deal(request.routes, turn, Route::fair_kbps).unwrap_or(0))
    }

    fn needs(&self) -> Needs {
        Needs { ordering: true, ..Needs::default() }
    }
}
