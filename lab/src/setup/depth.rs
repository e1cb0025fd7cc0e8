//! The limit on a path's length. A probe carries its way out and its way back in one frame.

use std::collections::VecDeque;

use dumbnet_topologies::{Node, Topology};

use crate::error::{Error, Result};

/// There and back, as MPLS labels, this many hops fill 8 KiB of a frame's 9.
const MAX_DEPTH: usize = 1024;

/// Refuses a fabric with a switch that no controller could probe.
pub(crate) fn check(topology: &Topology) -> Result<()> {
    let (mut neighbours, mut queue) = (vec![Vec::new(); topology.switches.len()], VecDeque::new());
    for (near, far) in topology.links.iter().flat_map(|link| [(link.a, link.b), (link.b, link.a)]) {
        match (near.node, far.node) {
            (Node::Switch(near), Node::Switch(far)) => neighbours[near].push(far),
            (Node::Host(host), Node::Switch(far)) if topology.hosts[host].controller => {
                queue.push_back((far, 1))
            }
            _ => {}
        }
    }
    let mut is_reached = vec![false; neighbours.len()];
    while let Some((switch, depth)) = queue.pop_front() {
        if std::mem::replace(&mut is_reached[switch], true) {
            continue;
        }
        if depth > MAX_DEPTH {
            return Err(Error::usage(format!(
                "the path from a controller to {} crosses more than the limit of {MAX_DEPTH} switches; \
                 make a host nearer the middle the controller, or add cables",
                topology.switches[switch].name
            )));
        }
        queue.extend(neighbours[switch].iter().map(|&next| (next, depth + 1)));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_may_be_as_long_as_the_limit_and_a_large_shallow_fabric_passes() {
        let passes =
            |spec| check(&dumbnet_topologies::load(spec, &Default::default()).unwrap().topology).is_ok();
        assert_eq!(["linear,1024", "linear,1025", "torus,40,40"].map(passes), [true, false, true]);
    }
}
