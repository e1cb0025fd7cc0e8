//! Switches where the file puts them.

use super::{CABLE, Graph, Point};
use crate::Topology;

/// Gives `None` unless at least half of the switches have places, and those differ.
pub(super) fn place(topology: &Topology, graph: &Graph) -> Option<Vec<Point>> {
    let located =
        topology.switches.iter().enumerate().filter_map(|(index, switch)| Some((index, switch.location?)));
    let (known, mut points): (Vec<_>, Vec<_>) = located
        .map(|(index, at)| (index, Point::new(at.x.clamp(-1e12, 1e12), -at.y.clamp(-1e12, 1e12))))
        .unzip();
    let (least, most) = Point::bounds(&points);
    if known.len() * 2 < topology.switches.len() || (most - least).length() < 1e-9 {
        return None;
    }
    let mut size = most - least;
    if least.x >= -180.0 && most.x <= 180.0 && least.y >= -90.0 && most.y <= 90.0 {
        // Degrees of longitude shrink away from the equator.
        size.x *= ((least.y + most.y) / 2.0).to_radians().cos().max(0.2);
    }
    // The area grows with the number of switches, and the shape is kept within reason.
    let aspect = (size.x / size.y.max(1e-9)).clamp(0.5, 2.5);
    let area = known.len() as f64 * (1.25 * graph.clearance().max(CABLE)).powi(2);
    stretch(&mut points, (area * aspect).sqrt(), |point| &mut point.x);
    stretch(&mut points, (area / aspect).sqrt(), |point| &mut point.y);

    let mut places = vec![None; topology.switches.len()];
    known.iter().zip(&points).for_each(|(&switch, &point)| places[switch] = Some(point));
    let (_, corner) = Point::bounds(&points);
    let mut below = (0..).map(|index| f64::from(index) * graph.clearance());
    let mut sources = known;
    let mut unplaced = 0..places.len();
    loop {
        // A switch with no place goes among its neighbours.
        for (switch, _) in graph.hops_from(sources).into_iter().filter(|&(_, hops)| hops > 0) {
            let among = Point::mean(graph.neighbours[switch].iter().filter_map(|&other| places[other]));
            places[switch] = among.map(|point| point + Point::scattered(switch) * (CABLE / 3.0));
        }
        // With no such neighbours, it goes in rows under the map.
        let Some(switch) = unplaced.find(|&switch| places[switch].is_none()) else { break };
        let (along, width) = (below.next()?, corner.x.max(CABLE));
        places[switch] = Some(Point::new(along % width, corner.y + CABLE * (1.0 + (along / width).floor())));
        sources = vec![switch];
    }
    places.into_iter().collect()
}

/// Scales one axis to `length`, halfway to even spacing: crowded regions open up, and no two points swap.
fn stretch(points: &mut [Point], length: f64, axis: fn(&mut Point) -> &mut f64) {
    let mut sorted: Vec<_> = points.iter_mut().map(|point| *axis(point)).collect();
    sorted.sort_by(f64::total_cmp);
    sorted.dedup();
    let (least, range) = (sorted[0], (sorted[sorted.len() - 1] - sorted[0]).max(1e-9));
    for value in points.iter_mut().map(axis) {
        let rank = sorted.partition_point(|other| other < value) as f64 / (sorted.len() - 1).max(1) as f64;
        *value = length * ((*value - least) / range + rank) / 2.0;
    }
}
