//! Trees and Clos networks in rows: hosts at the bottom, and each switch as high as it is far from them.

use super::{Graph, Point};

/// The places of the switches and of the hosts, and whether hosts' names must be upright. Gives `None` if
/// the network has no tiers.
pub(super) fn place(graph: &Graph) -> Option<(Vec<Point>, Vec<Point>, bool)> {
    let rows = rows(graph)?;
    let hosts = graph.switches_of_host.len();
    let upright_names = hosts > 32 || graph.longest_host_name > 5;
    let host_pitch = if upright_names { 15.0 } else { 38.0 };
    let slot = |switch: usize| {
        (graph.hosts_of_switch[switch].len() as f64 * host_pitch).max(44.0) + host_pitch / 3.0
    };
    let widest = rows.iter().map(Vec::len).max()? as f64;
    let needed: f64 = rows[0].iter().map(|&switch| slot(switch)).sum();
    let width = needed.max(widest * 48.0).max((widest * 150.0).min(700.0));
    let row_height = (width / 1.9 / rows.len() as f64).clamp(110.0, 1600.0);

    let mut switches = vec![Point::default(); graph.neighbours.len()];
    let mut left = 0.0;
    for &switch in &rows[0] {
        let share = slot(switch) * width / needed;
        switches[switch].x = left + share / 2.0;
        left += share;
    }
    for (level, row) in rows.iter().enumerate().skip(1) {
        for (place, &switch) in row.iter().enumerate() {
            switches[switch] =
                Point::new(width * (place as f64 + 0.5) / row.len() as f64, -row_height * level as f64);
        }
    }
    let host_row = (row_height * 0.55).clamp(80.0, 130.0).max(row_height / 5.0);
    let mut places = vec![Point::default(); hosts];
    for (switch, own) in graph.hosts_of_switch.iter().enumerate() {
        for (place, &host) in own.iter().enumerate() {
            let offset = (place as f64 - (own.len() - 1) as f64 / 2.0) * host_pitch;
            places[host] = Point::new(switches[switch].x + offset, host_row);
        }
    }
    let loose = (0..hosts).filter(|&host| graph.switches_of_host[host].is_empty());
    for (place, host) in loose.enumerate() {
        places[host] = Point::new(width + host_pitch * (place + 1) as f64, host_row);
    }
    Some((switches, places, upright_names))
}

/// The switches of each tier from the bottom up, each tier from left to right.
fn rows(graph: &Graph) -> Option<Vec<Vec<usize>>> {
    let switches = graph.neighbours.len();
    let mut bottom: Vec<_> = graph.switches_of_host.iter().flatten().copied().collect();
    let mut seen = vec![false; switches];
    bottom.retain(|&switch| !std::mem::replace(&mut seen[switch], true));
    // A switch with no cable to another has no tier of its own.
    bottom.extend((0..switches).filter(|&switch| !seen[switch] && graph.neighbours[switch].is_empty()));
    let reached = graph.hops_from(bottom);
    let mut level_of = vec![0; switches];
    let mut rows = vec![Vec::new(); reached.last()?.1 + 1];
    for &(switch, level) in &reached {
        level_of[switch] = level;
        rows[level].push(switch);
    }
    let cables = || (0..switches).flat_map(|a| graph.neighbours[a].iter().map(move |&b| (a, b)));
    let sideways = cables().filter(|&(a, b)| level_of[a] == level_of[b]).count();
    // A few cables within a tier, as between paired leaves, do not spoil it.
    if reached.len() < switches || rows.len() > 8 || sideways * 3 > cables().count() {
        return None;
    }
    // Each switch goes above the middle of those below it.
    let mut place = vec![0.0; switches];
    for (level, row) in rows.iter_mut().enumerate() {
        if level > 0 {
            for &switch in row.iter() {
                let below: Vec<_> =
                    graph.neighbours[switch].iter().filter(|&&other| level_of[other] < level).collect();
                place[switch] = below.iter().map(|&&other| place[other]).sum::<f64>() / below.len() as f64;
            }
            row.sort_by(|&a, &b| place[a].total_cmp(&place[b]).then(a.cmp(&b)));
        }
        row.iter().enumerate().for_each(|(index, &switch)| place[switch] = index as f64);
    }
    Some(rows)
}
