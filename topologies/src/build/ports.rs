//! Numbers the ports that a draft leaves out: the lowest free one, in the order written.

use std::collections::HashSet;

use crate::draft::{Draft, DraftNode, Role};
use crate::{Error, limits};

pub(super) struct Ports {
    /// How many ports each node has.
    pub of_node: Vec<u8>,
    /// The ports at the ends of each link.
    pub of_link: Vec<[u8; 2]>,
}

/// `forced` is the number of ports that every switch must have.
pub(super) fn number(draft: &Draft, forced: Option<usize>) -> Result<Ports, Error> {
    let forced = forced
        .map(|ports| crate::units::whole(&ports.to_string(), "--ports", 1, limits::PORTS))
        .transpose()?;
    let mut cables = vec![0_usize; draft.nodes.len()];
    let mut highest = vec![0_u8; draft.nodes.len()];
    let mut given = HashSet::new();
    for link in &draft.links {
        for end in link.ends {
            cables[end.node] += 1;
            if let Some(port) = end.port.filter(|&port| !given.insert((end.node, port))) {
                return Err(Error::new(format!(
                    "port {port} of `{}` has two cables",
                    draft.nodes[end.node].name
                ))
                .help("pick another port, or leave the port out to get a free one")
                .at(link.span.clone()));
            }
        }
    }
    if let Some((node, cables)) =
        draft.nodes.iter().zip(&cables).find(|(_, n)| **n > usize::from(limits::PORTS))
    {
        return Err(Error::new(format!(
            "`{}` has {cables} cables, and the limit is {} ports",
            node.name,
            limits::PORTS
        ))
        .help("spread the cables over more switches")
        .at(node.span.clone()));
    }

    let mut last_free = vec![0_u8; draft.nodes.len()];
    let mut of_link = Vec::with_capacity(draft.links.len());
    for link in &draft.links {
        of_link.push(link.ends.map(|end| {
            let port = end.port.unwrap_or_else(|| {
                let port = &mut last_free[end.node];
                *port += 1;
                while given.contains(&(end.node, *port)) {
                    *port += 1;
                }
                *port
            });
            highest[end.node] = highest[end.node].max(port);
            port
        }));
    }
    let counts =
        draft.nodes.iter().enumerate().map(|(i, node)| port_count(node, cables[i], highest[i], forced));
    Ok(Ports { of_node: counts.collect::<Result<_, _>>()?, of_link })
}

fn port_count(node: &DraftNode, cables: usize, highest: u8, forced: Option<u8>) -> Result<u8, Error> {
    let name = &node.name;
    let error = match (node.role, forced, node.ports) {
        (Role::Host, ..) if usize::from(highest) > cables => {
            Error::new(format!("host `{name}` has a cable on port {highest}, but not on every port below it"))
                .help("number a host's ports from 1, or leave them out")
        }
        (Role::Host, ..) => return Ok(highest),
        (_, Some(ports), _) if ports < highest => {
            Error::new(format!("--ports {ports} is too few: `{name}` has a cable on port {highest}"))
                .help("raise --ports, or leave it out to give each switch as many as it needs")
        }
        (_, None, Some(ports)) if ports < highest => {
            Error::new(format!("`{name}` has `ports = {ports}`, but its cables need port {highest}"))
                .help(format!("write `ports = {highest}`, or leave `ports` out"))
        }
        _ => return Ok(forced.or(node.ports).unwrap_or(highest.max(1))),
    };
    Err(error.at(node.span.clone()))
}
