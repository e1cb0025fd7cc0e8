//! `--te adaptive`: flows move off the paths whose queues are long (DumbNet 6.2's future work).

use dumbnet_stack::time::{Duration, Instant};

use super::{Choice, Needs, Request, Route, Routing};

/// A path is congested above this share of marks, and calm below that.
const CONGESTED: f64 = 0.6;
const CALM: f64 = 0.15;

/// Senders that pace themselves, as BBR does, keep a queue too short to be marked. This long a one counts too.
const LONG_QUEUE: Duration = Duration::from_micros(500);

/// A path is better if its queue is this many times shorter.
const MUCH_QUICKER: u32 = 4;

/// A queue that has fallen to this share of its average is draining, because some flow has left it.
const DRAINING: f64 = 0.85;

/// A flow that has this share already of what its host leaves free on a path would only take its queue along.
const CONTENT: f64 = 0.7;

/// A host moves one flow, and only after a random wait within these. The first host to move shows up
/// in the others' gauges before their waits end, so they do not all follow it.
const SHORTEST_WAIT: Duration = Duration::from_millis(20);
const LONGEST_WAIT: Duration = Duration::from_millis(200);

/// A wait that ended this long ago was for congestion that has since passed.
const STALE: Duration = Duration::from_millis(60);

/// `--te adaptive`. It needs nothing of the application: the agents measure congestion themselves.
#[derive(Clone, Copy, Debug, Default)]
pub struct Adaptive {
    move_at: Option<Instant>,
    /// Where the search for the last new flow's route began. No gauge has seen new flows yet, so they take turns.
    turn: Option<usize>,
}

impl Routing for Adaptive {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        let Some(current) = request.current else {
            let turn = *self.turn.insert(self.turn.map_or(request.any_shortest(), |turn| turn + 1));
            return Choice::Route(calmest(request, turn));
        };
        let own = &request.routes[current];
        if !is_congested(own) {
            return Choice::Route(current);
        }
        let best = calmest(request, request.any_shortest());
        if !is_worth_a_move(own, &request.routes[best], request) {
            return Choice::Route(current);
        }
        let wait = SHORTEST_WAIT
            + (LONGEST_WAIT - SHORTEST_WAIT).mul_f64(f64::from(request.random) / f64::from(u32::MAX));
        let move_at = self.move_at.filter(|&at| request.now - at < STALE).unwrap_or(request.now + wait);
        self.move_at = Some(move_at).filter(|&at| at > request.now);
        Choice::Route(if self.move_at.is_none() { best } else { current })
    }

    fn needs(&self) -> Needs {
        Needs { congestion: true, ..Needs::default() }
    }
}

fn is_congested(route: &Route) -> bool {
    route.marks() >= CONGESTED || route.delay().min(route.latest_delay()) >= LONG_QUEUE
}

/// The first calm route from `start` onward, or else the one with the shortest queue.
fn calmest(request: &Request<'_>, start: usize) -> usize {
    let routes = request.shortest();
    let unless_calm = |route: &Route| (route.marks() >= CALM || is_congested(route)).then(|| route.queue());
    (start..start + routes.len())
        .map(|turn| turn % routes.len())
        .min_by_key(|&index| unless_calm(&routes[index]))
        .unwrap_or(0)
}

fn is_worth_a_move(from: &Route, to: &Route, request: &Request<'_>) -> bool {
    let by_marks = from.marks() >= CONGESTED && to.marks() < CALM && to.queue() <= from.delay();
    let is_quieter = by_marks || to.queue() * MUCH_QUICKER < from.delay();
    let is_draining = from.latest_delay() < from.delay().mul_f64(DRAINING);
    let free_kbps = to.capacity_kbps().saturating_sub(to.own_rate.recent_kbps(request.now));
    is_quieter && !is_draining && request.kbps > 0 && f64::from(request.kbps) < CONTENT * f64::from(free_kbps)
}
