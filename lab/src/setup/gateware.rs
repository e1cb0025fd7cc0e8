//! Gateware switches: what they cannot do, and compiling them before a lab starts.

use dumbnet_hostd::agent::Encoding;
use dumbnet_stack::wire::{Alarm, SwitchId};
use dumbnet_switchd::Config;
use dumbnet_switchd::gateware::Design;
use dumbnet_topologies::{Node, Switch, SwitchKind, Topology};

use super::Plan;
use crate::error::{Error, Result};

/// Compiles each design that the plan needs and the cache lacks. A node would do so itself, but
/// would take longer than a node may to start.
pub(super) fn prepare(plan: &Plan) -> Result<()> {
    let switches = plan.topology.switches.iter().filter(|switch| switch.kind == SwitchKind::Gateware);
    // All are checked before the first is built.
    let designs: Vec<Design> = switches.map(|switch| design(plan, switch)).collect::<Result<_>>()?;
    designs.iter().try_for_each(|design| design.build().map(drop).map_err(Error::failed))
}

/// How many ports a node has, if it is hardware and so cannot grow more.
pub(super) fn fixed_ports(topology: &Topology, node: Node) -> Option<u8> {
    let Node::Switch(index) = node else { return None };
    Some(&topology.switches[index])
        .filter(|switch| switch.kind == SwitchKind::Gateware)
        .map(|switch| switch.ports)
}

fn design(plan: &Plan, switch: &Switch) -> Result<Design> {
    let encoding = plan.encoding()?;
    if !matches!(encoding, Encoding::Tags | Encoding::Rdn) {
        let why = format!(
            "a gateware switch forwards tags and rdn, but not {encoding}; change its kind or --encoding"
        );
        return Err(Error::usage(why).at(&switch.name));
    }
    let config = Config {
        primes: plan.primes_of(&switch.name),
        alarm_hops: plan.alarm_hops.unwrap_or(Alarm::DEFAULT_HOPS),
        // The ID is an input of the design, so any will do.
        ..Config::new(SwitchId::from_bytes([0; 6]), switch.ports)
    };
    Design::of(&config).map_err(|error| Error::usage(error).at(&switch.name))
}
