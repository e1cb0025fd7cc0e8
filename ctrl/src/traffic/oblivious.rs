//! Oblivious routing (DevoFlow 4.4): fixed split ratios that are best in the worst case.
//!
//! A site is a switch with hosts, and its hose is what their cables can carry. Any traffic matrix
//! may come that keeps within the hoses H. With f(i,j,e) the share of the traffic from site i to
//! site j that crosses link e, the worst load on e is itself a linear program, whose dual makes the
//! whole problem one:
//!
//! ```text
//! minimise r, where    Σ H(i)·out(e,i) + Σ H(j)·in(e,j) ≤ r · capacity(e)    for each link e
//!                      out(e,i) + in(e,j) ≥ f(i,j,e)                         for each e, i and j
//! ```

use std::collections::BTreeMap;

use dumbnet_stack::wire::SwitchId;
use dumbnet_stack::wire::fabric::{Attachment, End, Path};
use microlp::{ComparisonOp, OptimizationDirection, Problem, Variable};

use super::capacity_kbps;
use crate::View;
use crate::paths::{Tolls, k_shortest};

/// The most rows of the second kind. The controller does nothing else while it solves.
pub const MAX_CONSTRAINTS: usize = 1200;

const PATHS_PER_PAIR: usize = 8;

/// How many links longer than the shortest a path may be, and up to how many rows. Longer paths give
/// the solver so many more choices that at the full limit it takes half a second.
const STRETCHES: [(usize, usize); 3] =
    [(2, MAX_CONSTRAINTS / 2), (1, MAX_CONSTRAINTS / 2), (0, MAX_CONSTRAINTS)];

/// Among equally good answers, this price on length picks the one with the shortest paths.
const PRICE_OF_A_HOP: f64 = 1e-5;

type Pair = (SwitchId, SwitchId);

/// How each pair of sites splits its traffic.
#[derive(Clone, Debug, Default)]
pub struct Splits {
    shares: BTreeMap<Pair, Vec<(Path, f64)>>,
    /// The highest load on any link under the worst traffic matrix, as a share of its capacity.
    pub worst_utilisation: f64,
}

impl Splits {
    /// Solves for the fabric in `view`, unless it is too large.
    pub fn solve(view: &View, tolls: impl Tolls) -> Option<Splits> {
        let mut sites: BTreeMap<SwitchId, (Attachment, f64)> = BTreeMap::new();
        for cable in view.hosts().into_iter().flat_map(|host| host.attachments) {
            sites.entry(cable.at.switch).or_insert((cable, 0.0)).1 +=
                f64::from(capacity_kbps(view, cable.at));
        }
        if sites.len().pow(2) > MAX_CONSTRAINTS {
            return None;
        }
        let pairs = sites
            .iter()
            .flat_map(|from| sites.iter().map(move |to| (from, to)))
            .filter(|(from, to)| from.0 != to.0);
        let mut candidates: BTreeMap<Pair, Vec<Path>> = pairs
            .map(|((&i, from), (&j, to))| {
                ((i, j), k_shortest(view, &[from.0], &[to.0], PATHS_PER_PAIR, &tolls, 0))
            })
            .collect();
        candidates.retain(|_, paths| !paths.is_empty());
        STRETCHES.into_iter().find(|&(stretch, most_rows)| {
            for paths in candidates.values_mut() {
                let longest = paths[0].hops.len() + stretch;
                paths.retain(|path| path.hops.len() <= longest);
            }
            candidates.values().map(|paths| paths_by_link(paths).len()).sum::<usize>() <= most_rows
        })?;
        solve(candidates, |site| sites[&site].1, |end| capacity_kbps(view, end).into())
    }

    /// The paths between two hosts' cables, each with its share of the traffic.
    pub fn between(&self, from: Attachment, to: Attachment) -> Vec<(Path, f64)> {
        let mut shares = self.shares.get(&(from.at.switch, to.at.switch)).cloned().unwrap_or_default();
        for (path, _) in &mut shares {
            path.port = from.port;
            path.hops.first_mut().into_iter().for_each(|hop| hop.ingress = from.at.port);
            path.hops.last_mut().into_iter().for_each(|hop| hop.egress = to.at.port);
        }
        shares
    }

    /// The same, as a path graph has them: in parts of [`u16::MAX`].
    #[expect(clippy::cast_possible_truncation, reason = "a share is from 0 to 1")]
    pub fn on_the_wire(&self, from: Attachment, to: Attachment) -> Vec<(Path, u16)> {
        let shares = self.between(from, to).into_iter();
        shares.map(|(path, share)| (path, (share * f64::from(u16::MAX)) as u16)).collect()
    }
}

/// For each link, named by the end that sends, the indices of the paths that cross it.
fn paths_by_link(paths: &[Path]) -> BTreeMap<End, Vec<usize>> {
    let mut links: BTreeMap<End, Vec<usize>> = BTreeMap::new();
    for (index, path) in paths.iter().enumerate() {
        path.hops.iter().rev().skip(1).for_each(|hop| links.entry(hop.exit()).or_default().push(index));
    }
    links
}

fn solve(
    candidates: BTreeMap<Pair, Vec<Path>>,
    hose: impl Fn(SwitchId) -> f64,
    capacity: impl Fn(End) -> f64,
) -> Option<Splits> {
    const POSITIVE: (f64, f64) = (0.0, f64::INFINITY);
    // The solver's tolerances are absolute, so rates are given in units of the largest of their kind.
    let unit_hose = candidates.keys().map(|&(site, _)| hose(site)).fold(1.0, f64::max);
    let links = candidates.values().flat_map(|paths| paths_by_link(paths).into_keys());
    let unit_capacity = links.map(&capacity).fold(1.0, f64::max);

    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let worst = problem.add_var(1.0, POSITIVE);
    // By link, then by site and by whether it sends.
    let mut prices: BTreeMap<End, BTreeMap<(SwitchId, bool), Variable>> = BTreeMap::new();
    let mut variables = Vec::new();
    for (&(from, to), paths) in &candidates {
        let shares: Vec<Variable> = paths
            .iter()
            .map(|path| problem.add_var(PRICE_OF_A_HOP * path.hops.len() as f64, POSITIVE))
            .collect();
        problem.add_constraint(shares.iter().map(|&share| (share, 1.0)), ComparisonOp::Eq, 1.0);
        for (link, crossing) in paths_by_link(paths) {
            let mut price = |site| {
                *prices.entry(link).or_default().entry(site).or_insert_with(|| problem.add_var(0.0, POSITIVE))
            };
            let row = [(price((from, true)), 1.0), (price((to, false)), 1.0)];
            problem.add_constraint(
                row.into_iter().chain(crossing.iter().map(|&index| (shares[index], -1.0))),
                ComparisonOp::Ge,
                0.0,
            );
        }
        variables.push(shares);
    }
    for (link, prices) in prices {
        let load = prices.into_iter().map(|((site, _), price)| (price, hose(site) / unit_hose));
        problem.add_constraint(load.chain([(worst, -capacity(link) / unit_capacity)]), ComparisonOp::Le, 0.0);
    }

    let solution = problem.solve().ok()?.into_solution().ok()?;
    let used = |paths: Vec<Path>, shares: Vec<Variable>| {
        paths
            .into_iter()
            .zip(shares)
            .map(|(path, share)| (path, solution.var_value(share)))
            .filter(|&(_, share)| share > 1e-4)
            .collect()
    };
    Some(Splits {
        shares: candidates
            .into_iter()
            .zip(variables)
            .map(|((pair, paths), shares)| (pair, used(paths, shares)))
            .collect(),
        worst_utilisation: solution.var_value(worst) * unit_hose / unit_capacity,
    })
}
