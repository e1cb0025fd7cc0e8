//! The topologies that Mininet has built in. Names and the order of cables, and so the numbers of
//! switch ports, are the same as there.

use super::Fabric;
use crate::Error;

pub(super) fn single(fabric: &mut Fabric, hosts: usize) -> Result<(), Error> {
    let switch = fabric.switch()?;
    fabric.hosts_on(switch, hosts)
}

/// Like `single`, but the first host is on the last port.
pub(super) fn reversed(fabric: &mut Fabric, hosts: usize) -> Result<(), Error> {
    single(fabric, hosts)?;
    for (link, port) in fabric.draft.links.iter_mut().rev().zip(1..=crate::limits::PORTS) {
        link.ends[1].port = Some(port);
    }
    Ok(())
}

pub(super) fn linear(fabric: &mut Fabric, switches: usize, hosts_each: usize) -> Result<(), Error> {
    let mut previous = None;
    for i in 1..=switches {
        let switch = fabric.switch()?;
        for j in 1..=hosts_each {
            let host =
                fabric.named_host(if hosts_each == 1 { format!("h{i}") } else { format!("h{j}s{i}") })?;
            fabric.link(host, switch)?;
        }
        if let Some(previous) = previous.replace(switch) {
            fabric.link(switch, previous)?;
        }
    }
    Ok(())
}

/// Switches are numbered depth first, and a switch's last port leads to its parent.
pub(super) fn tree(fabric: &mut Fabric, depth: usize, fanout: usize) -> Result<(), Error> {
    // From the root down, each unfinished switch and how many children it has. A deep tree would
    // overflow the stack of a recursive walk.
    let mut branch = vec![(fabric.switch()?, 0)];
    while let Some(&(switch, children)) = branch.last() {
        let child = if children == fanout {
            branch.pop();
            switch
        } else if branch.len() == depth {
            fabric.host()?
        } else {
            branch.push((fabric.switch()?, 0));
            continue;
        };
        if let Some((parent, children)) = branch.last_mut() {
            fabric.link(*parent, child)?;
            *children += 1;
        }
    }
    Ok(())
}

pub(super) fn torus(fabric: &mut Fabric, x: usize, y: usize, hosts_each: usize) -> Result<(), Error> {
    let places = || (0..x).flat_map(|i| (0..y).map(move |j| (i, j)));
    let mut switches = Vec::new();
    for (i, j) in places() {
        let place = format!("{}x{}", i + 1, j + 1);
        let switch = fabric.named_switch(format!("s{place}"))?;
        // Mininet's datapath IDs, while they are distinct.
        fabric.draft.nodes[switch].id = (y <= 256).then_some(((i + 1) * 256 + j + 1) as u64);
        for k in 1..=hosts_each {
            let host = fabric.named_host(if hosts_each == 1 {
                format!("h{place}")
            } else {
                format!("h{place}x{k}")
            })?;
            fabric.link(host, switch)?;
        }
        switches.push(switch);
    }
    let at = |i: usize, j: usize| switches[i % x * y + j % y];
    places().try_for_each(|(i, j)| fabric.link_all(&[at(i, j)], &[at(i, j + 1), at(i + 1, j)]))
}
