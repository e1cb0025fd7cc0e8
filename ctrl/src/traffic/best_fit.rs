//! Decreasing best fit (DevoFlow 4.4): the largest flow first, each on its least congested path.

use dumbnet_stack::wire::fabric::{End, Path};
use rustc_hash::FxHashMap;

/// A flow stays where it is unless another path would be this much less loaded. Measured rates
/// wobble, and each move reorders packets.
const WORTH_A_MOVE: f64 = 0.9;

/// One flow to place.
#[derive(Clone, Copy, Debug)]
pub struct Demand<'a> {
    /// Its rate.
    pub kbps: f64,
    /// The paths that it can take.
    pub paths: &'a [Path],
    /// The one that it is on.
    pub current: Option<usize>,
}

/// For each demand, the index of its path. `capacity` gives a switch port's rate in kbit/s.
pub fn best_fit(demands: &[Demand<'_>], capacity: impl Fn(End) -> f64) -> Vec<usize> {
    let mut order: Vec<usize> = (0..demands.len()).collect();
    order.sort_by(|&a, &b| demands[b].kbps.total_cmp(&demands[a].kbps));
    let mut loads: FxHashMap<End, f64> = FxHashMap::default();
    let mut chosen = vec![0; demands.len()];
    for index in order {
        let Demand { kbps, paths, current } = demands[index];
        // A port that every path leaves by cannot decide between them.
        let is_choice = |end: &End| paths.iter().any(|path| path.hops.iter().all(|hop| hop.exit() != *end));
        let congestion = |choice: usize| {
            let ports = paths[choice].hops.iter().map(|hop| hop.exit()).filter(is_choice);
            let worst =
                ports.map(|end| (loads.get(&end).unwrap_or(&0.0) + kbps) / capacity(end)).fold(0.0, f64::max);
            if Some(choice) == current { worst * WORTH_A_MOVE } else { worst }
        };
        let scores = (0..paths.len()).map(|choice| (congestion(choice), choice));
        let Some((_, best)) = scores.min_by(|a, b| a.0.total_cmp(&b.0)) else { continue };
        paths[best].hops.iter().for_each(|hop| *loads.entry(hop.exit()).or_default() += kbps);
        chosen[index] = best;
    }
    chosen
}
