//! A view: the switches, links and hosts that one host knows of.
//!
//! A controller's view is the whole fabric, and a TopoCache's is a part of it.

use std::hash::BuildHasher;
use std::net::Ipv4Addr;

use dumbnet_stack::wire::fabric::{Attachment, Change, End, Host, Identity, Link, Network, Switch};
use dumbnet_stack::wire::message::Address;
use dumbnet_stack::wire::{Mac, Port, SwitchId};
use hashbrown::HashTable;
use petgraph::stable_graph::{EdgeIndex, NodeIndex, StableUnGraph};
use petgraph::visit::EdgeRef;
use rustc_hash::{FxBuildHasher, FxHashMap};

/// A view takes no more switches than this, whatever messages claim.
pub const MAX_SWITCHES: usize = 1 << 16;

/// What is at the far end of a cable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cable {
    /// Another switch port. The link's first end is the one that was asked about.
    Link(Link),
    /// A host.
    Host(Identity, Attachment),
}

/// The topology graph. Hosts hang on switch ports and are not nodes, since no path crosses one.
#[derive(Clone, Debug, Default)]
pub struct View {
    graph: StableUnGraph<Node, Edge>,
    nodes: FxHashMap<SwitchId, NodeIndex>,
    // These hold only a place, and find their keys there: a host then costs about 35 bytes.
    by_mac: HashTable<Place>,
    by_ip: HashTable<Place>,
}

#[derive(Clone, Debug)]
struct Node {
    switch: Switch,
    slots: Vec<Slot>,
}

/// A link's ports and speeds, in the order of the graph's endpoints.
#[derive(Clone, Copy, Debug)]
struct Edge {
    ports: [Port; 2],
    speeds_kbps: [u32; 2],
}

#[derive(Clone, Copy, Debug)]
enum Slot {
    Free,
    Link(EdgeIndex),
    Host { mac: Mac, ip: Ipv4Addr, network: Network, port: Port, speed_kbps: u32 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Place {
    node: u16,
    port: Port,
}

impl View {
    /// Every switch, in the order learnt. A switch stays when its cables go.
    pub fn switches(&self) -> impl Iterator<Item = Switch> + '_ {
        self.graph.node_weights().map(|node| node.switch)
    }

    /// The switch with this ID.
    pub fn switch(&self, id: SwitchId) -> Option<Switch> {
        Some(self.graph[self.node(id)?].switch)
    }

    /// Every link, once, with its lower end first.
    pub fn links(&self) -> impl Iterator<Item = Link> + '_ {
        self.graph.edge_indices().filter_map(|edge| self.link(edge)).map(|link| link.min(link.reversed()))
    }

    /// The links of one switch, each with that switch's end first.
    pub fn links_of(&self, id: SwitchId) -> impl Iterator<Item = Link> + '_ {
        self.cables_of(id).filter_map(|cable| match cable {
            Cable::Link(link) => Some(link),
            Cable::Host(..) => None,
        })
    }

    /// The cables of one switch, in the order of its ports.
    pub fn cables_of(&self, id: SwitchId) -> impl Iterator<Item = Cable> + '_ {
        let ports = self.node(id).map_or(0, |node| self.graph[node].slots.len());
        Port::up_to(u8::MAX).take(ports).filter_map(move |port| self.cable(End { switch: id, port }))
    }

    /// The cable at `end`, if one is known.
    pub fn cable(&self, end: End) -> Option<Cable> {
        match *self.graph[self.node(end.switch)?].slots.get(end.port.index())? {
            Slot::Free => None,
            Slot::Link(edge) => {
                let link = self.link(edge)?;
                Some(Cable::Link(if link.ends[0] == end { link } else { link.reversed() }))
            }
            Slot::Host { mac, ip, network, port, speed_kbps } => {
                Some(Cable::Host(Identity { mac, ip, network }, Attachment { port, at: end, speed_kbps }))
            }
        }
    }

    /// Every host, in the order of their addresses.
    pub fn hosts(&self) -> Vec<Host> {
        let mut hosts: Vec<_> = self
            .by_mac
            .iter()
            .filter_map(|&place| plug(&self.graph, place))
            .map(|(who, _)| (who.ip, who.mac))
            .collect();
        hosts.sort_unstable();
        hosts.dedup();
        hosts.into_iter().filter_map(|(_, mac)| self.host(mac)).collect()
    }

    /// The host with this Ethernet address.
    pub fn host(&self, mac: Mac) -> Option<Host> {
        let identity = self.plugs(mac).next()?.0;
        let mut attachments: Vec<_> = self.plugs(mac).map(|(_, attachment)| attachment).collect();
        attachments.sort_unstable();
        Some(Host { identity, attachments })
    }

    /// The host of `network` that has this address.
    pub fn find(&self, address: Address, network: Network) -> Option<Identity> {
        match address {
            Address::Mac(mac) => self.plugs(mac).map(|(who, _)| who).find(|who| who.network == network),
            Address::Ip(ip) => self.holders_of(ip).find(|who| who.network == network),
            _ => None,
        }
    }

    /// The hosts, of any network, that have this IPv4 address.
    pub fn holders_of(&self, ip: Ipv4Addr) -> impl Iterator<Item = Identity> + '_ {
        let places = self.by_ip.iter_hash(FxBuildHasher.hash_one(ip));
        places.filter_map(|&place| Some(plug(&self.graph, place)?.0)).filter(move |who| who.ip == ip)
    }

    /// Makes `change` true. Returns none if it already was, else the ends whose cables it removed.
    pub fn apply(&mut self, change: &Change) -> Option<Vec<End>> {
        if self.holds(change) {
            return None;
        }
        let mut freed = Vec::new();
        match *change {
            Change::Switch(switch) => {
                let node = self.add_switch(switch.id)?;
                self.graph[node].switch = switch;
            }
            Change::LinkUp(Link { ends: [a, b], speeds_kbps }) => {
                let nodes = [self.add_switch(a.switch)?, self.add_switch(b.switch)?];
                self.unplug(a, &mut freed);
                self.unplug(b, &mut freed);
                let edge =
                    self.graph.add_edge(nodes[0], nodes[1], Edge { ports: [a.port, b.port], speeds_kbps });
                *self.slot(nodes[0], a.port) = Slot::Link(edge);
                *self.slot(nodes[1], b.port) = Slot::Link(edge);
            }
            Change::HostUp(identity, attachment) => self.plug_in(identity, attachment, &mut freed)?,
            Change::Down(end) => self.unplug(end, &mut freed),
            _ => return None,
        }
        freed.retain(|&end| self.cable(end).is_none());
        Some(freed)
    }

    /// Whether the view already says what `change` says.
    pub fn holds(&self, change: &Change) -> bool {
        match *change {
            // A switch that was only named by a cable has no ports yet, which must not replace its stamp.
            Change::Switch(switch) => {
                self.switch(switch.id).is_some_and(|known| known == switch || switch.ports == 0)
            }
            Change::LinkUp(link) => self.cable(link.ends[0]) == Some(Cable::Link(link)),
            Change::HostUp(who, cable) => self.cable(cable.at) == Some(Cable::Host(who, cable)),
            Change::Down(end) => self.cable(end).is_none(),
            _ => true,
        }
    }

    /// The changes that build this view from nothing.
    pub fn facts(&self) -> impl Iterator<Item = Change> + '_ {
        let hosts =
            self.switches().flat_map(|switch| self.cables_of(switch.id)).filter_map(|cable| match cable {
                Cable::Host(identity, attachment) => Some(Change::HostUp(identity, attachment)),
                Cable::Link(_) => None,
            });
        self.switches().map(Change::Switch).chain(self.links().map(Change::LinkUp)).chain(hosts)
    }

    /// The changes that give this view the cables of `goal`.
    pub fn changes_to(&self, goal: &View) -> Vec<Change> {
        let gone = self.facts().filter_map(|fact| match fact {
            Change::LinkUp(link) => link.ends.into_iter().find(|&end| goal.cable(end).is_none()),
            Change::HostUp(_, attachment) => Some(attachment.at).filter(|&end| goal.cable(end).is_none()),
            _ => None,
        });
        gone.map(Change::Down).chain(goal.facts().filter(|fact| !self.holds(fact))).collect()
    }

    pub(crate) fn node(&self, id: SwitchId) -> Option<NodeIndex> {
        self.nodes.get(&id).copied()
    }

    pub(crate) fn node_count(&self) -> usize {
        self.graph.node_count()
    }

    pub(crate) fn id(&self, node: NodeIndex) -> SwitchId {
        self.graph[node].switch.id
    }

    /// The links from `node` to other switches: the neighbour, the near end and the far end.
    pub(crate) fn neighbours(&self, node: NodeIndex) -> impl Iterator<Item = (NodeIndex, End, End)> + '_ {
        self.graph.edges(node).filter(move |edge| edge.target() != node).filter_map(move |edge| {
            let [first, second] = edge.weight().ports;
            let (near, far) = if self.graph.edge_endpoints(edge.id())?.0 == node {
                (first, second)
            } else {
                (second, first)
            };
            let ends = (
                End { switch: self.id(node), port: near },
                End { switch: self.id(edge.target()), port: far },
            );
            Some((edge.target(), ends.0, ends.1))
        })
    }

    fn link(&self, edge: EdgeIndex) -> Option<Link> {
        let (a, b) = self.graph.edge_endpoints(edge)?;
        let Edge { ports: [a_port, b_port], speeds_kbps } = self.graph[edge];
        let ends = [End { switch: self.id(a), port: a_port }, End { switch: self.id(b), port: b_port }];
        Some(Link { ends, speeds_kbps })
    }

    fn plugs(&self, mac: Mac) -> impl Iterator<Item = (Identity, Attachment)> + '_ {
        let places = self.by_mac.iter_hash(FxBuildHasher.hash_one(mac));
        places.filter_map(|&place| plug(&self.graph, place)).filter(move |(who, _)| who.mac == mac)
    }

    fn add_switch(&mut self, id: SwitchId) -> Option<NodeIndex> {
        if !self.nodes.contains_key(&id) && self.nodes.len() < MAX_SWITCHES {
            let switch = Switch { id, ports: 0, primes: [0; 2] };
            self.nodes.insert(id, self.graph.add_node(Node { switch, slots: Vec::new() }));
        }
        self.node(id)
    }

    fn slot(&mut self, node: NodeIndex, port: Port) -> &mut Slot {
        let slots = &mut self.graph[node].slots;
        if slots.len() <= port.index() {
            slots.reserve_exact((port.index() + 1).next_multiple_of(4) - slots.len());
            slots.resize(port.index() + 1, Slot::Free);
        }
        &mut slots[port.index()]
    }

    fn plug_in(&mut self, identity: Identity, attachment: Attachment, freed: &mut Vec<End>) -> Option<()> {
        let Attachment { port, at, speed_kbps } = attachment;
        let node = self.add_switch(at.switch)?;
        let place = Place { node: u16::try_from(node.index()).ok()?, port: at.port };
        let outdated = self.plugs(identity.mac).filter(|(who, old)| *who != identity || old.port == port);
        for end in outdated.map(|(_, old)| old.at).chain([at]).collect::<Vec<_>>() {
            self.unplug(end, freed);
        }
        let Identity { mac, ip, network } = identity;
        *self.slot(node, at.port) = Slot::Host { mac, ip, network, port, speed_kbps };
        let owner = |place: &Place| plug(&self.graph, *place).map_or(identity, |(who, _)| who);
        self.by_mac
            .insert_unique(FxBuildHasher.hash_one(mac), place, |at| FxBuildHasher.hash_one(owner(at).mac));
        self.by_ip
            .insert_unique(FxBuildHasher.hash_one(ip), place, |at| FxBuildHasher.hash_one(owner(at).ip));
        Some(())
    }

    fn unplug(&mut self, end: End, freed: &mut Vec<End>) {
        let (Some(cable), Some(node)) = (self.cable(end), self.node(end.switch)) else { return };
        let slot = std::mem::replace(self.slot(node, end.port), Slot::Free);
        freed.push(end);
        match (cable, slot) {
            (Cable::Link(Link { ends: [_, far], .. }), Slot::Link(edge)) => {
                self.graph.remove_edge(edge);
                if let Some(far_node) = self.node(far.switch) {
                    *self.slot(far_node, far.port) = Slot::Free;
                    freed.push(far);
                }
            }
            (Cable::Host(who, _), _) => {
                let is_here =
                    |place: &Place| usize::from(place.node) == node.index() && place.port == end.port;
                let hashes = [FxBuildHasher.hash_one(who.mac), FxBuildHasher.hash_one(who.ip)];
                for (table, hash) in [&mut self.by_mac, &mut self.by_ip].into_iter().zip(hashes) {
                    if let Ok(entry) = table.find_entry(hash, is_here) {
                        entry.remove();
                    }
                }
            }
            (Cable::Link(_), _) => {}
        }
    }
}

fn plug(graph: &StableUnGraph<Node, Edge>, place: Place) -> Option<(Identity, Attachment)> {
    let node = graph.node_weight(NodeIndex::new(place.node.into()))?;
    let Slot::Host { mac, ip, network, port, speed_kbps } = *node.slots.get(place.port.index())? else {
        return None;
    };
    let at = End { switch: node.switch.id, port: place.port };
    Some((Identity { mac, ip, network }, Attachment { port, at, speed_kbps }))
}
