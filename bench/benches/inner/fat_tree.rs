//! The fat tree on which the DumbNet paper times its host agent: 64 ports, 5,120 switches and
//! 131,072 links. Ports 1 to 32 lead down, and the rest up.

use std::net::Ipv4Addr;

use dumbnet_ctrl::View;
use dumbnet_hostd::agent::Config;
use dumbnet_stack::wire::fabric::{
    Attachment, Change, End, Hop, Host, Identity, Link, Network, Path, Switch,
};
use dumbnet_stack::wire::message::PathGraph;
use dumbnet_stack::wire::{Port, SwitchId};

use crate::port;

const PODS: u32 = 64;
pub(crate) const HALF: u32 = 32;
pub(crate) const HOSTS: u32 = PODS * HALF * HALF;

pub(crate) fn switch(number: u32) -> Switch {
    Switch { id: SwitchId::new(number.into()).unwrap(), ports: 64, primes: [0; 2] }
}

/// Port `index`, counted from 0, of a switch.
pub(crate) fn end(switch_number: u32, index: u32) -> End {
    End { switch: switch(switch_number).id, port: port(index + 1) }
}

pub(crate) fn link(ends: [End; 2]) -> Link {
    Link { ends, speeds_kbps: [0; 2] }
}

pub(crate) fn identity(host: u32) -> Identity {
    let ip = Ipv4Addr::from_bits(0x0A00_0001 + host);
    Identity { mac: Config::new(ip, 8).mac, ip, network: Network::DEFAULT }
}

fn edge(pod: u32, index: u32) -> u32 {
    pod * HALF + index
}

fn aggregation(pod: u32, index: u32) -> u32 {
    (PODS + pod) * HALF + index
}

fn core(plane: u32, index: u32) -> u32 {
    (2 * PODS + plane) * HALF + index
}

/// The link from an edge switch up into a plane.
fn lower(pod: u32, index: u32, plane: u32) -> Link {
    link([end(edge(pod, index), HALF + plane), end(aggregation(pod, plane), index)])
}

/// The link from a pod up to a core switch of a plane.
fn upper(pod: u32, index: u32, plane: u32) -> Link {
    link([end(aggregation(pod, plane), HALF + index), end(core(plane, index), pod)])
}

pub(crate) fn attachment(host: u32) -> Attachment {
    Attachment { port: Port::FIRST, at: end(host / HALF, host % HALF), speed_kbps: 0 }
}

pub(crate) fn view() -> View {
    let mut view = View::default();
    let switches = (0..core(HALF, 0)).map(|number| Change::Switch(switch(number)));
    let links = (0..HOSTS).map(|n| (n / HALF / HALF, n / HALF % HALF, n % HALF));
    let links = links.flat_map(|(pod, index, plane)| [lower(pod, index, plane), upper(pod, index, plane)]);
    let hosts = (0..HOSTS).map(|host| Change::HostUp(identity(host), attachment(host)));
    switches.chain(links.map(Change::LinkUp)).chain(hosts).for_each(|change| drop(view.apply(&change)));
    assert_eq!((view.switches().count(), view.links().count()), (5120, 131_072));
    view
}

/// A path graph from host 0 to a host of another pod: a primary and a backup path, in two planes.
pub(crate) fn path_graph(host: u32) -> PathGraph {
    let (pod, index) = (host / HALF / HALF, host / HALF % HALF);
    let ways = [0, 1].map(|plane| {
        [
            lower(0, 0, plane),
            upper(0, 0, plane),
            upper(pod, 0, plane).reversed(),
            lower(pod, index, plane).reversed(),
        ]
    });
    let [primary, backup] = ways.map(|links| {
        let ends = links.into_iter().flat_map(|link| link.ends);
        let ends: Vec<End> =
            [attachment(0).at].into_iter().chain(ends).chain([attachment(host).at]).collect();
        let hop = |pair: &[End]| Hop { switch: pair[0].switch, ingress: pair[0].port, egress: pair[1].port };
        Path { port: Port::FIRST, hops: ends.chunks(2).map(hop).collect() }
    });
    PathGraph {
        splits: Vec::new(),
        host: Host { identity: identity(host), attachments: vec![attachment(host)] },
        switches: primary
            .hops
            .iter()
            .chain(&backup.hops)
            .map(|hop| Switch { id: hop.switch, ..switch(0) })
            .collect(),
        links: ways.concat(),
        primary,
        backup: Some(backup),
    }
}
