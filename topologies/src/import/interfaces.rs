//! Turns interface names such as `swp3`, `eth1` and `e1-2` into port numbers.

use std::collections::HashSet;

use super::Import;
use crate::draft::Role;
use crate::suggest::{count, some_of};
use crate::{Error, limits};

/// One end of a cable, as its node sees it.
struct Plug<'a> {
    link: usize,
    side: usize,
    /// The interface's name, and the number that it ends with.
    interface: Option<(&'a str, Option<u64>)>,
}

impl Plug<'_> {
    fn number(&self) -> Option<u64> {
        self.interface?.1
    }
}

fn stem(name: &str) -> &str {
    name.trim_end_matches(|c: char| c.is_ascii_digit())
}

impl Import {
    pub(super) fn number_interfaces(&mut self) -> Result<(), Error> {
        let mut plugs: Vec<Vec<Plug>> = self.draft.nodes.iter().map(|_| Vec::new()).collect();
        for (link, names) in self.interfaces.iter().enumerate() {
            for (side, name) in names.iter().enumerate() {
                let interface = name.as_deref().map(|name| (name, name[stem(name).len()..].parse().ok()));
                plugs[self.draft.links[link].ends[side].node].push(Plug { link, side, interface });
            }
        }
        let mut moved = Vec::new();
        for (node, mut plugs) in self.draft.nodes.iter_mut().zip(plugs) {
            let mut seen = HashSet::new();
            let reused = plugs.iter().find(|plug| plug.interface.is_some_and(|(name, _)| !seen.insert(name)));
            if let Some(Plug { link, interface: Some((name, _)), .. }) =
                reused.filter(|_| self.ports_are_exclusive)
            {
                return Err(Error::new(format!("port `{name}` of `{}` has two cables", node.name))
                    .help("pick another port for one of them")
                    .at(self.draft.links[*link].span.clone()));
            }
            let ports = if node.role == Role::Host { host_ports(&mut plugs) } else { switch_ports(&plugs) };
            // A port count that the cables outgrow was about something else.
            node.ports.take_if(|&mut most| {
                plugs.len() > most.into() || ports.iter().any(|&port| port > Some(most))
            });
            for (plug, port) in plugs.iter().zip(ports) {
                self.draft.links[plug.link].ends[plug.side].port = port;
                if let Some((name, number)) = plug.interface.filter(|_| node.role == Role::Switch)
                    && (port.is_none() || number != port.map(u64::from))
                {
                    moved.push(format!("{}:{name}", node.name));
                }
            }
        }
        if !moved.is_empty() {
            let (interfaces, names) = (count(moved.len(), "interface"), some_of(&moved));
            self.note(&format!(
                "renumbered {interfaces} to fit distinct ports from 1 to {}: {names}",
                limits::PORTS
            ));
        }
        Ok(())
    }
}

/// A host's ports have no gaps, so only the order of its interfaces is kept.
fn host_ports(plugs: &mut [Plug]) -> Vec<Option<u8>> {
    plugs.sort_by_key(|plug| plug.number().unwrap_or(u64::MAX));
    (1..=plugs.len()).map(|port| u8::try_from(port).ok()).collect()
}

/// Keeps each interface's number where that is a free port, and leaves the others to be numbered later.
fn switch_ports(plugs: &[Plug]) -> Vec<Option<u8>> {
    // One series that counts from 0 moves up as a whole.
    let series: HashSet<_> =
        plugs.iter().filter_map(|plug| plug.interface).map(|(name, _)| stem(name)).collect();
    let shift = u64::from(series.len() == 1 && plugs.iter().any(|plug| plug.number() == Some(0)));
    let mut taken = HashSet::new();
    let port = |plug: &Plug| {
        let port = u8::try_from(plug.number()?.saturating_add(shift)).ok()?;
        ((1..=limits::PORTS).contains(&port) && taken.insert(port)).then_some(port)
    };
    plugs.iter().map(port).collect()
}
