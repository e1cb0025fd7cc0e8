//! What each node of a topology is told at its start, in the simulator and in a lab alike.

use dumbnet_hostd::agent::{self, Blueprint, FarEnd, Method, Settings};
use dumbnet_stack::shaper::Shaping;
use dumbnet_stack::wire::fabric::End;
use dumbnet_stack::wire::{Mac, Port, SwitchId};
use dumbnet_topologies::{self as topologies, LinkSettings, Node, Part, Topology};

/// The switch port that `end` is, unless it is a host's.
pub(crate) fn switch_end(topology: &Topology, end: topologies::End) -> Option<End> {
    let Node::Switch(index) = end.node else { return None };
    Some(End { switch: SwitchId::new(topology.switches[index].id)?, port: Port::new(end.port)? })
}

/// The cables of one part, as the plan that its controllers verify.
pub fn blueprint(topology: &Topology, part: &Part) -> Blueprint {
    let far_end = |end: topologies::End| match end.node {
        Node::Switch(_) => switch_end(topology, end).map(FarEnd::Switch),
        Node::Host(host) => {
            part.hosts.binary_search(&host).ok()?;
            Some(FarEnd::Host(Mac(topology.hosts[host].mac), Port::new(end.port)?))
        }
    };
    let cable = |near: topologies::End, far| match near.node {
        Node::Switch(switch) if part.switches.binary_search(&switch).is_ok() => {
            switch_end(topology, near).zip(far_end(far))
        }
        _ => None,
    };
    Blueprint {
        cables: topology
            .links
            .iter()
            .filter_map(|link| cable(link.a, link.b).or_else(|| cable(link.b, link.a)))
            .collect(),
    }
}

/// What one direction of a cable with these settings does to frames.
pub fn shaping(settings: &LinkSettings) -> Shaping {
    Shaping {
        rate_bps: settings.bits_per_second(),
        delay: settings.delay.unwrap_or_default(),
        jitter: settings.jitter.unwrap_or_default(),
        loss_percent: settings.loss.unwrap_or_default(),
        max_queue_size: settings.max_queue_size,
    }
}

/// For each virtual network that has limits, the value of the `allow` setting that gives them.
pub fn limits(topology: &Topology) -> Vec<String> {
    let limit = |network: &topologies::Network| {
        let switches = network.switches.iter().map(|&switch| topology.switches[switch].id.to_string());
        let ends = network.links.iter().flat_map(|&link| [topology.links[link].a, topology.links[link].b]);
        let ends = ends
            .filter_map(|end| switch_end(topology, end))
            .map(|end| format!("{}:{}", end.switch, end.port));
        let allowed: Vec<String> = switches.chain(ends).collect();
        (!allowed.is_empty()).then(|| format!("{}={}", network.name, allowed.join(",")))
    };
    topology.networks.iter().filter_map(limit).collect()
}

/// The agent of one host of `part`, which has `ports` ports.
pub fn agent_config(
    topology: &Topology,
    part: &Part,
    host: usize,
    ports: u8,
    settings: &Settings,
) -> agent::Config {
    let own = &topology.hosts[host];
    let mut config = agent::Config::new(own.ip, own.prefix_len);
    config.mac = Mac(own.mac);
    config.ports = ports;
    config.controller = part.controllers.contains(&host);
    config.controllers = part.controllers.iter().map(|&controller| topology.hosts[controller].ip).collect();
    config.network.clone_from(&own.network);
    config.blueprint =
        (config.controller && settings.discovery() == Method::Blueprint).then(|| blueprint(topology, part));
    config.settings = settings.clone();
    for limit in limits(topology) {
        // Each is made of IDs and ports that have just been checked.
        let _ = config.settings.set("allow", &limit);
    }
    config
}
