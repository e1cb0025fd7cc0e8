//! `--te adaptive`: flows move off the paths whose queues are long (DumbNet 6.2's future work).

use dumbnet_stack::time::{Duration, Instant};

use super::{Choice, Needs, Request, Route, Routing};

/// A path is congested above this share of marks, and calm below that.
const CONGESTED: f64 = 0.6;
const CALM: f64 = 0.15;

/// Where no path is calm, one is still better if its queue is this many times shorter.
const MUCH_QUICKER: u32 = 4;

/// A flow that has this share of a path's capacity already would only take its queue along.
const CONTENT: f64 = 0.7;

/// A host moves one flow, and only after a random wait within these. The first host to move shows up
/// in the others' gauges before their waits end, so they do not all follow it.
const SHORTEST_WAIT: Duration = Duration::from_millis(60);
const LONGEST_WAIT: Duration = Duration::from_millis(300);

/// `--te adaptive`. It needs nothing of the application: the agents measure congestion themselves.
#[derive(Clone, Copy, Debug, Default)]
pub struct Adaptive {
    move_at: Option<Instant>,
}

impl Routing for Adaptive {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        let Some(current) = request.current else { return Choice::Route(calmest(request)) };
        let own = &request.routes[current];
        if own.marks() < CONGESTED {
            return Choice::Route(current);
        }
        let best = calmest(request);
        if !is_worth_a_move(own, &request.routes[best], request.kbps) {
            return Choice::Route(current);
        }
        // A wait that ended long ago was for congestion that has since passed.
        let wait = SHORTEST_WAIT
            + (LONGEST_WAIT - SHORTEST_WAIT).mul_f64(f64::from(request.random) / f64::from(u32::MAX));
        let move_at =
            self.move_at.filter(|&at| request.now - at < SHORTEST_WAIT).unwrap_or(request.now + wait);
        self.move_at = Some(move_at).filter(|&at| at > request.now);
        Choice::Route(if self.move_at.is_none() { best } else { current })
    }

    fn needs(&self) -> Needs {
        Needs { congestion: true, ..Needs::default() }
    }
}

/// One of the calm routes at random, or else the one with the shortest queue.
fn calmest(request: &Request<'_>) -> usize {
    let routes = request.shortest();
    let from_anywhere = (0..routes.len()).map(|step| (request.any_shortest() + step) % routes.len());
    from_anywhere
        .min_by_key(|&index| (routes[index].marks() >= CALM).then(|| routes[index].delay()))
        .unwrap_or(0)
}

fn is_worth_a_move(from: &Route, to: &Route, kbps: u32) -> bool {
    let is_quieter = to.marks() < CALM || to.delay() * MUCH_QUICKER < from.delay();
    is_quieter && kbps > 0 && f64::from(kbps) < CONTENT * f64::from(to.capacity_kbps())
}
