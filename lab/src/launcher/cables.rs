//! Cutting, shaping, adding and removing cables. A change is told to the cable's two ends and to no one else.

use dumbnet_sim::shaping;
use dumbnet_stack::link::{Endpoint, PortSpec};
use dumbnet_stack::node::Command;
use dumbnet_stack::wire::Port;
use dumbnet_topologies::{End, Link, LinkSettings, Node};

use super::fabric::{Fabric, mix};
use super::machine::{CableId, Crossing, Order, Plug, Task};
use super::protocol::{CableChange, Direction, Event};
use super::sites::by_machine;
use crate::console::some_of;
use crate::error::{Error, Result};
use crate::names::{self, Place, Side};
use crate::setup::Outside;

/// A cable that has been made.
pub(super) struct Laid {
    id: CableId,
    /// The machines of its two ends.
    machines: [usize; 2],
    /// Its trunk and its slot there, if they differ.
    slot: Option<(usize, Port)>,
}

fn port(number: u8) -> Result<Port> {
    Port::try_from(number).map_err(Error::usage)
}

pub(super) fn outside_spec(outside: &Outside) -> Result<PortSpec> {
    Ok(PortSpec::new(port(outside.port)?, outside.endpoint.parse().map_err(Error::usage)?))
}

impl Fabric {
    fn end(&self, side: Side) -> End {
        side.end(&self.lab.plan.topology)
    }

    fn end_names(&self, side: Side) -> [String; 2] {
        [side, side.far()].map(|side| names::end_name(&self.lab.plan.topology, self.end(side)))
    }

    fn announce_cable(&mut self, side: Side, change: &str, one_way: bool) {
        let [a, b] = self.end_names(side);
        self.announce(Event::Cable { a, b, change: change.to_owned(), one_way });
    }

    /// Makes the cables of the topology's links that have none yet.
    pub(super) fn make_cables(&mut self) -> Result<()> {
        let mut halves = Vec::new();
        while let Some(link) = self.lab.plan.topology.links.get(self.laid.len()) {
            let machines @ [a, b] = self.machines_of(link);
            let slot = (a != b).then(|| self.free_slot([a.min(b), a.max(b)])).transpose()?;
            self.taken_slots.extend(slot);
            self.cables_made += 1;
            let id = self.cables_made;
            let half = |near: usize| {
                (machines[near], (id, slot.map(|(trunk, slot)| Crossing { trunk, slot, end: 1 - near })))
            };
            halves.extend([half(0)].into_iter().chain(slot.map(|_| half(1))));
            self.laid.push(Laid { id, machines, slot });
        }
        let lay = |(machine, cables)| (machine, Task::Lay(self.lab.plan.transport, cables));
        self.sites.run::<()>(by_machine(halves).into_iter().map(lay)).map(drop)
    }

    pub(super) fn plug(&self, side: Side) -> Plug {
        Plug(self.laid[side.link].id, side.near)
    }

    fn order_for(&self, node: Node, plug: Option<Plug>, command: Command) -> (usize, Order) {
        let state = self.lab.node(node);
        (state.machine, Order { number: state.number, plug, command })
    }

    /// An order about the port at `side`.
    fn order(&self, side: Side, command: impl FnOnce(Port) -> Command) -> Result<(usize, Order)> {
        let end = self.end(side);
        Ok(self.order_for(end.node, Some(self.plug(side)), command(port(end.port)?)))
    }

    /// The port at `side` as it is now, so that a node that starts again has lost no setting. Only its
    /// machine knows the descriptors.
    pub(super) fn spec(&self, side: Side) -> Result<PortSpec> {
        let (end, direction) = (self.end(side), self.lab.direction(side));
        let mut spec = PortSpec::new(port(end.port)?, Endpoint::Inherited(vec![-1]));
        spec.shaping = shaping(&direction.settings);
        spec.blackhole = direction.is_blackhole;
        // When the lab starts, a neighbour that has yet to run is no failure.
        let is_new = self.lab.node(self.end(side.far()).node).starts == 0;
        spec.carrier = self.lab.has_carrier(side) || is_new;
        spec.seed = self.lab.plan.seed.map(|seed| mix(seed, self.lab.node(end.node), end.port));
        Ok(spec)
    }

    fn carrier_order(&self, side: Side) -> Result<(usize, Order)> {
        self.order(side, |port| Command::Carrier { port, up: self.lab.has_carrier(side) })
    }

    /// Plays the wire for nodes that have just ended or started.
    pub(super) fn signal_neighbours(&mut self, nodes: &[Node]) -> Result<()> {
        let sides = Side::all(&self.lab.plan.topology).filter(|&side| nodes.contains(&self.end(side).node));
        self.tell(sides.map(|side| self.carrier_order(side.far())).collect::<Result<_>>()?)
    }

    pub(super) fn change_cables(
        &mut self,
        a: &Place,
        b: &Place,
        change: CableChange,
        one_way: bool,
    ) -> Result<()> {
        if let CableChange::Set(settings) = &change {
            shaping(settings).validate().map_err(Error::usage)?;
        }
        let mut orders = Vec::new();
        for cable in names::find_cables(&self.lab.plan.topology, a, b)? {
            for side in [cable, cable.far()].into_iter().take(if one_way { 1 } else { 2 }) {
                self.change_direction(side, change, &mut orders)?;
            }
            let word = match change {
                CableChange::Down => "down".to_owned(),
                CableChange::Up => "up".to_owned(),
                CableChange::Blackhole => "blackhole".to_owned(),
                CableChange::Set(settings) => format!("set {settings}"),
                CableChange::Reset => "reset".to_owned(),
            };
            self.announce_cable(cable, &word, one_way);
        }
        self.tell(orders)
    }

    /// Changes what the end at `side` sends into, and notes the orders that make it so.
    fn change_direction(
        &mut self,
        side: Side,
        change: CableChange,
        orders: &mut Vec<(usize, Order)>,
    ) -> Result<()> {
        let before = *self.lab.direction(side);
        let now = match change {
            CableChange::Down => Direction { is_cut: true, ..before },
            CableChange::Up => Direction { is_cut: false, is_blackhole: false, ..before },
            CableChange::Blackhole => Direction { is_cut: false, is_blackhole: true, ..before },
            CableChange::Set(settings) => Direction { settings: before.settings.merged(&settings), ..before },
            CableChange::Reset => {
                Direction { settings: self.lab.plan.topology.links[side.link].settings, ..before }
            }
        };
        self.lab.cables[side.link][side.near] = now;
        if now.is_blackhole != before.is_blackhole {
            orders.push(self.order(side, |port| Command::Blackhole { port, on: now.is_blackhole })?);
        }
        if now.settings != before.settings {
            orders.push(self.order(side, |port| Command::Shape { port, shaping: shaping(&now.settings) })?);
        }
        if now.is_cut != before.is_cut {
            orders.push(self.carrier_order(side.far())?);
        }
        Ok(())
    }

    pub(super) fn free_end(&self, place: &Place, also_taken: Option<End>) -> Result<End> {
        self.lab.plan.free_port(names::find(&self.lab.plan.topology, &place.node)?, place.port, also_taken)
    }

    pub(super) fn add_cable(&mut self, a: &Place, b: &Place, settings: LinkSettings) -> Result<[String; 2]> {
        // On a loop, the first end must not take the port that the second has asked for.
        let wanted = b.port.map(|_| self.free_end(b, None)).transpose()?;
        let a = self.free_end(a, wanted)?;
        let b = self.free_end(b, Some(a))?;
        if let (Node::Host(_), Node::Host(_)) = (a.node, b.node) {
            return Err(Error::usage("a cable cannot join two hosts: put a switch between them"));
        }
        self.lay(Link { a, b, settings: self.lab.plan.link.merged(&settings) })
    }

    /// Makes a cable between two free ports, and plugs it into the nodes that run.
    pub(super) fn lay(&mut self, link: Link) -> Result<[String; 2]> {
        shaping(&link.settings).validate().map_err(Error::usage)?;
        self.lab.cables.push([Direction { settings: link.settings, ..Direction::default() }; 2]);
        self.lab.plan.topology.links.push(link);
        let cable = Side { link: self.laid.len(), near: 0 };
        if let Err(error) = self.make_cables() {
            self.forget(cable.link);
            return Err(error);
        }
        self.announce_cable(cable, "add", false);
        if let Err(error) = self.plug_in(cable).and_then(|()| self.plug_in(cable.far())) {
            let _ = self.pull(cable);
            return Err(error);
        }
        [link.a, link.b].into_iter().for_each(|end| self.lab.plan.make_room(end));
        Ok(self.end_names(cable))
    }

    fn plug_in(&mut self, side: Side) -> Result<()> {
        let spec = self.spec(side)?;
        self.tell(vec![self.order(side, |_| Command::AddPort { spec })?])
    }

    pub(super) fn remove_cables(&mut self, a: &Place, b: &Place) -> Result<()> {
        let cables = names::find_cables(&self.lab.plan.topology, a, b)?;
        cables.into_iter().rev().try_for_each(|cable| self.pull(cable))
    }

    /// Takes a cable out for good. Those after it in the topology move up by one.
    pub(super) fn pull(&mut self, cable: Side) -> Result<()> {
        let unplug = |side| self.order(side, |port| Command::RemovePort { port });
        let orders = vec![unplug(cable)?, unplug(cable.far())?];
        self.announce_cable(cable, "remove", false);
        let told = self.tell(orders);
        self.forget(cable.link);
        told
    }

    /// Drops a link, and as much of its cable as has been made.
    fn forget(&mut self, link: usize) {
        self.lab.plan.topology.remove_link(link);
        self.lab.cables.remove(link);
        if link < self.laid.len() {
            let Laid { id, machines, slot } = self.laid.remove(link);
            slot.iter().for_each(|slot| _ = self.taken_slots.remove(slot));
            let _ = self.sites.post::<()>(machines.map(|machine| (machine, Task::Pull(id))));
        }
    }

    pub(super) fn attach(&mut self, at: &Place, endpoint: &str) -> Result<[String; 2]> {
        let (end, outside) = self.lab.plan.outside_cable(at, endpoint)?;
        self.tell(vec![self.order_for(end.node, None, Command::AddPort { spec: outside_spec(&outside)? })])?;
        self.lab.plan.make_room(end);
        self.lab.plan.outside.push(outside);
        let [a, b] = [names::end_name(&self.lab.plan.topology, end), endpoint.to_owned()];
        self.announce(Event::Cable { a: a.clone(), b: b.clone(), change: "add".to_owned(), one_way: false });
        Ok([a, b])
    }

    pub(super) fn unattach(&mut self, at: &Place, endpoint: &str) -> Result<()> {
        let node = names::find(&self.lab.plan.topology, &at.node)?;
        let (name, cables) = (self.name(node), &mut self.lab.plan.outside);
        let fits = |cable: &Outside| {
            cable.switch == name
                && cable.endpoint == endpoint
                && at.port.is_none_or(|port| port == cable.port)
        };
        let Some(index) = cables.iter().position(fits) else {
            let known = some_of(
                cables.iter().map(|cable| format!("`{}:{} {}`", cable.switch, cable.port, cable.endpoint)),
            );
            return Err(Error::usage(format!(
                "there is no cable between {at} and {endpoint}; those to the outside are: {known}"
            )));
        };
        let Outside { port: number, endpoint, .. } = cables.remove(index);
        self.announce(Event::Cable {
            a: format!("{name}:{number}"),
            b: endpoint,
            change: "remove".to_owned(),
            one_way: false,
        });
        self.tell(vec![self.order_for(node, None, Command::RemovePort { port: port(number)? })])
    }
}
