//! Any other graph: moves pairs of switches, in random order and by ever smaller steps, towards their
//! distance in hops. This is stress minimisation by stochastic gradient descent.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;

use super::{CABLE, Graph, Point};
use crate::parts::components;

const ROUNDS: i32 = 30;
/// Up to this many switches every pair counts. Above it, only neighbours and the distances to a few pivots do.
const ALL_PAIRS: usize = 400;
const PIVOTS: usize = 12;

pub(super) fn place(graph: &Graph) -> Vec<Point> {
    let switches = graph.neighbours.len();
    let cables = (0..switches).flat_map(|a| graph.neighbours[a].iter().map(move |&b| (a, b)));
    let mut groups: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (switch, group) in components(switches, cables).into_iter().enumerate() {
        groups.entry(group).or_default().push(switch);
    }
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_key(|group| std::cmp::Reverse(group.len()));

    let cable = CABLE.max(1.5 * graph.clearance());
    let mut points: Vec<_> =
        (0..switches).map(|switch| Point::scattered(switch) * (switch as f64).sqrt()).collect();
    // Separate groups go side by side, on shelves.
    let (mut corner, mut shelf) = (Point::default(), Point::new(1.5 * cable * (switches as f64).sqrt(), 0.0));
    for group in groups {
        relax(graph, &group, if switches <= ALL_PAIRS { switches } else { PIVOTS }, &mut points);
        lay_flat(&group, cable, &mut points);
        let (least, most) = Point::bounds(group.iter().map(|&switch| &points[switch]));
        let size = most - least + Point::new(cable, cable);
        if corner.x > 0.0 && corner.x + size.x > shelf.x {
            (corner, shelf.y) = (Point::new(0.0, corner.y + shelf.y), 0.0);
        }
        group.iter().for_each(|&switch| points[switch] = points[switch] - least + corner);
        shelf = Point::new(shelf.x.max(size.x), shelf.y.max(size.y));
        corner.x += size.x;
    }
    points
}

fn relax(graph: &Graph, group: &[usize], pivots: usize, points: &mut [Point]) {
    let mut rng = Pcg64::seed_from_u64(0);
    let mut pairs = Vec::new();
    for &pivot in group.iter().step_by(group.len().div_ceil(pivots)) {
        pairs.extend(
            graph.hops_from([pivot]).into_iter().skip(1).map(|(switch, hops)| (pivot, switch, hops as f64)),
        );
    }
    if pivots < group.len() {
        pairs.extend(group.iter().flat_map(|&a| graph.neighbours[a].iter().map(move |&b| (a, b, 1.0))));
    }
    let first_step = pairs.iter().map(|&(.., hops)| hops * hops).fold(1.0, f64::max);
    let decay = (0.05 / first_step).powf(1.0 / f64::from(ROUNDS - 1));
    for round in 0..ROUNDS {
        let step = first_step * decay.powi(round);
        pairs.shuffle(&mut rng);
        for &(a, b, hops) in &pairs {
            let apart = points[a] - points[b];
            let pull = apart.unit() * ((step / (hops * hops)).min(1.0) * (apart.length() - hops) / 2.0);
            (points[a], points[b]) = (points[a] - pull, points[b] + pull);
        }
    }
}

/// Scales a group from hops to pixels, and turns it so that its long axis is level and its first switch is on the left.
fn lay_flat(group: &[usize], cable: f64, points: &mut [Point]) {
    let centre = Point::mean(group.iter().map(|&switch| points[switch])).unwrap_or_default();
    let offsets = || group.iter().map(|&switch| points[switch] - centre);
    let doubled = Point::mean(offsets().map(|at| Point::new(at.x * at.x - at.y * at.y, 2.0 * at.x * at.y)));
    let axis = Point::at_angle(doubled.unwrap_or_default().angle() / 2.0);
    // A dense graph is only a few hops across, and needs more room than that gives.
    let radius = (offsets().map(|at| at.length().powi(2)).sum::<f64>() / group.len() as f64).sqrt();
    let scale = cable * (0.42 * (group.len() as f64).sqrt() / radius.max(0.5)).max(1.0);
    let turned = |at: Point| Point::new(at.x * axis.x + at.y * axis.y, at.y * axis.x - at.x * axis.y);
    let scale = if turned(points[group[0]] - centre).x > 0.0 { -scale } else { scale };
    for &switch in group {
        points[switch] = turned(points[switch] - centre) * scale;
    }
}
