//! Where to draw each node: on the map if the file has one, in tiers for a Clos network, and otherwise so
//! that distances on the page follow distances in hops.

mod geography;
mod point;
mod stress;
mod tiers;

use std::collections::{HashMap, VecDeque};
use std::f64::consts::{FRAC_PI_2, TAU};

use serde::Serialize;

pub use self::point::Point;
use crate::{Node, Topology};

/// The length of a typical cable between switches. Units are pixels of a drawing at its natural size.
const CABLE: f64 = 120.0;
/// The least distance between two switches.
const CLEARANCE: f64 = 80.0;
const HOST_CABLE: f64 = 40.0;
const MARGIN: f64 = 60.0;

/// A drawing of a topology, with `y` pointing down.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Layout {
    /// The drawing's width and height.
    pub size: Point,
    /// The centre of each switch.
    pub switches: Vec<Point>,
    /// The centre of each host.
    pub hosts: Vec<Point>,
    /// Whether hosts stand so close in a row that their names must be written upright.
    pub upright_names: bool,
    /// For each cable, how far it bows out from the straight line, to the left of the way from `a` to `b`, so
    /// that parallel cables stay apart. For a cable from a switch to itself, the size of the loop.
    pub bows: Vec<f64>,
}

impl Layout {
    /// Lays a topology out, always the same way.
    pub fn new(topology: &Topology) -> Self {
        let graph = Graph::new(topology);
        let around = |mut switches: Vec<Point>| {
            spread(&mut switches, 0, graph.clearance());
            let hosts = place_hosts(&graph, &switches);
            (switches, hosts, false)
        };
        let (mut switches, mut hosts, upright_names) = geography::place(topology, &graph)
            .map(around)
            .or_else(|| tiers::place(&graph))
            .unwrap_or_else(|| around(stress::place(&graph)));
        let (least, most) = Point::bounds(switches.iter().chain(&hosts));
        let margin = Point::new(MARGIN, MARGIN);
        let names = Point::new(
            0.0,
            if upright_names { 6.0 * graph.longest_host_name.saturating_sub(6) as f64 } else { 0.0 },
        );
        for point in switches.iter_mut().chain(&mut hosts) {
            *point = (*point - least + margin).rounded();
        }
        Self {
            size: (most - least + margin * 2.0 + names).rounded(),
            switches,
            hosts,
            upright_names,
            bows: bows(topology),
        }
    }

    /// The centre of a node.
    pub fn of(&self, node: Node) -> Point {
        match node {
            Node::Switch(index) => self.switches[index],
            Node::Host(index) => self.hosts[index],
        }
    }
}

/// Who is cabled to whom, without parallel cables or loops.
struct Graph {
    neighbours: Vec<Vec<usize>>,
    /// Each host's switches.
    switches_of_host: Vec<Vec<usize>>,
    /// The hosts that are drawn beside each switch. A host with several switches is beside one of them.
    hosts_of_switch: Vec<Vec<usize>>,
    longest_host_name: usize,
}

impl Graph {
    fn new(topology: &Topology) -> Self {
        let mut neighbours = vec![Vec::new(); topology.switches.len()];
        let mut switches_of_host = vec![Vec::new(); topology.hosts.len()];
        for (near, far) in topology.links.iter().flat_map(|link| [(link.a, link.b), (link.b, link.a)]) {
            match (near.node, far.node) {
                (Node::Switch(a), Node::Switch(b)) if a != b && !neighbours[a].contains(&b) => {
                    neighbours[a].push(b)
                }
                (Node::Host(host), Node::Switch(switch)) => switches_of_host[host].push(switch),
                _ => {}
            }
        }
        let mut hosts_of_switch = vec![Vec::new(); topology.switches.len()];
        for (host, switches) in switches_of_host.iter().enumerate() {
            if let Some(&emptiest) = switches.iter().min_by_key(|&&switch| hosts_of_switch[switch].len()) {
                hosts_of_switch[emptiest].push(host);
            }
        }
        let longest_host_name = topology.hosts.iter().map(|host| host.name.len()).max().unwrap_or(0);
        Self { neighbours, switches_of_host, hosts_of_switch, longest_host_name }
    }

    /// The switches that can be reached from `sources` and their distances in hops, nearest first.
    fn hops_from(&self, sources: impl IntoIterator<Item = usize>) -> Vec<(usize, usize)> {
        let mut queue: VecDeque<_> = sources.into_iter().map(|switch| (switch, 0)).collect();
        let mut seen: std::collections::HashSet<_> = queue.iter().map(|&(switch, _)| switch).collect();
        let mut order = Vec::new();
        while let Some((switch, hops)) = queue.pop_front() {
            order.push((switch, hops));
            queue.extend(
                self.neighbours[switch]
                    .iter()
                    .filter(|&&next| seen.insert(next))
                    .map(|&next| (next, hops + 1)),
            );
        }
        order
    }

    /// The room that the switch with the most hosts needs around it.
    fn clearance(&self) -> f64 {
        let most = self.hosts_of_switch.iter().map(Vec::len).max().unwrap_or(0);
        CLEARANCE + 16.0 * most.saturating_sub(1) as f64
    }
}

/// Pushes apart points that are closer than `clearance`. The first `fixed` of them stay where they are.
fn spread(points: &mut [Point], fixed: usize, clearance: f64) {
    /// Bounds the work where thousands of points start in one place.
    const NEIGHBOURS: usize = 16;
    let rounds = if points.len() > 2000 { 20 } else { 200 };
    for _ in 0..rounds {
        let mut cells: HashMap<[i64; 2], Vec<usize>> = HashMap::new();
        let mut moved = false;
        for index in 0..points.len() {
            let [x, y] = points[index].cell(clearance);
            let around = (-1..=1).flat_map(|dx| (-1..=1).map(move |dy| [x + dx, y + dy]));
            for &other in
                around.filter_map(|cell| cells.get(&cell)).flat_map(|cell| cell.iter().rev().take(NEIGHBOURS))
            {
                let apart = points[index] - points[other] + Point::scattered(index) * 0.01;
                if index >= fixed && apart.length() < clearance - 1.0 {
                    let push = apart.unit() * ((clearance - apart.length()) / 2.0);
                    points[other] = points[other] - push * f64::from(other >= fixed);
                    (points[index], moved) = (points[index] + push, true);
                }
            }
            cells.entry([x, y]).or_default().push(index);
        }
        if !moved {
            break;
        }
    }
}

/// Fans each switch's hosts out in the widest gap between its cables.
fn place_hosts(graph: &Graph, switches: &[Point]) -> Vec<Point> {
    let (least, most) = Point::bounds(switches);
    let in_a_row = |host: usize| Point::new(least.x + HOST_CABLE * host as f64, most.y + CABLE);
    let mut loose = (0..).map(in_a_row);
    let mut hosts: Vec<_> = graph
        .switches_of_host
        .iter()
        .map(|cabled| cabled.is_empty().then(|| loose.next()).flatten().unwrap_or_default())
        .collect();
    for (switch, own) in graph.hosts_of_switch.iter().enumerate() {
        let centre = switches[switch];
        let mut angles: Vec<_> =
            graph.neighbours[switch].iter().map(|&other| (switches[other] - centre).angle()).collect();
        // The switch's name is written above it.
        angles.push(-FRAC_PI_2);
        angles.sort_by(f64::total_cmp);
        angles.push(angles[0] + TAU);
        let gaps = angles.windows(2).map(|pair| (pair[0], pair[1] - pair[0]));
        let (start, gap) = gaps.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0.0, TAU));
        let step = gap / (own.len() + 1) as f64;
        let radius = if own.len() > 1 {
            (30.0 / step).clamp(HOST_CABLE + 10.0, graph.clearance())
        } else {
            HOST_CABLE
        };
        for (place, &host) in own.iter().enumerate() {
            hosts[host] = centre + Point::at_angle(start + step * (place + 1) as f64) * radius;
        }
    }
    // A host and the name under it give way to other hosts, to switches, and to the names above those.
    let (above, below) = (Point::new(0.0, -22.0), Point::new(0.0, 8.0));
    let fixed: Vec<_> = switches.iter().flat_map(|&switch| [switch, switch + above]).collect();
    let mut all: Vec<_> = fixed.iter().copied().chain(hosts.into_iter().map(|host| host + below)).collect();
    spread(&mut all, fixed.len(), 33.0);
    all[fixed.len()..].iter().map(|&host| host - below).collect()
}

fn bows(topology: &Topology) -> Vec<f64> {
    let pair = |link: &crate::Link| (link.a.node.min(link.b.node), link.a.node.max(link.b.node));
    let mut bundles: HashMap<_, (f64, f64)> = HashMap::new();
    topology.links.iter().for_each(|link| bundles.entry(pair(link)).or_default().0 += 1.0);
    let bow = |link: &crate::Link| {
        let (size, drawn) = bundles.entry(pair(link)).or_default();
        *drawn += 1.0;
        let offset = (*drawn - (*size + 1.0) / 2.0) * (48.0 / *size).min(12.0);
        match link.a.node.cmp(&link.b.node) {
            std::cmp::Ordering::Equal => 22.0 + 6.0 * *drawn,
            std::cmp::Ordering::Less => offset,
            std::cmp::Ordering::Greater => -offset,
        }
    };
    topology.links.iter().map(bow).collect()
}
