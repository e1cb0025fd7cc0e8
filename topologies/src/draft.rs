//! A topology as a file or a generator gives it, before the gaps are filled and the whole is checked.

use std::net::Ipv4Addr;

use crate::error::Span;
use crate::{Error, HostKind, LinkSettings, Location, SwitchKind, limits};

#[derive(Debug, Default)]
pub(crate) struct Draft {
    pub nodes: Vec<DraftNode>,
    pub links: Vec<DraftLink>,
    pub networks: Vec<DraftNetwork>,
    /// What was inferred or ignored.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Role {
    #[default]
    Switch,
    Host,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct DraftNode {
    pub name: String,
    pub role: Role,
    pub span: Option<Span>,
    pub label: Option<String>,
    /// A label that is never taken for the name.
    pub description: Option<String>,
    pub location: Option<Location>,
    pub id: Option<u64>,
    pub ports: Option<u8>,
    pub switch_kind: SwitchKind,
    pub address: Option<(Ipv4Addr, u8)>,
    pub mac: Option<[u8; 6]>,
    pub host_kind: Option<HostKind>,
    pub controller: bool,
    pub network: Option<String>,
    pub router: Option<String>,
    pub shortcut: bool,
    pub gateway: Option<Ipv4Addr>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct DraftNetwork {
    pub name: String,
    /// Indices into [`Draft::nodes`].
    pub switches: Vec<usize>,
    /// Each stands for every cable that fits it, and is matched once ports have their numbers.
    pub links: Vec<([DraftEnd; 2], Span)>,
}

#[derive(Clone, Debug)]
pub(crate) struct DraftLink {
    pub ends: [DraftEnd; 2],
    pub settings: LinkSettings,
    pub span: Option<Span>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct DraftEnd {
    /// An index into [`Draft::nodes`].
    pub node: usize,
    pub port: Option<u8>,
}

impl DraftNode {
    pub(crate) fn new(name: impl Into<String>, role: Role) -> Self {
        Self { name: name.into(), role, ..Self::default() }
    }
}

impl DraftLink {
    /// A plain cable between the next free ports of two nodes.
    pub(crate) fn between(a: usize, b: usize) -> Self {
        Self {
            ends: [a, b].map(|node| DraftEnd { node, port: None }),
            settings: LinkSettings::default(),
            span: None,
        }
    }
}

impl Draft {
    pub(crate) fn add_node(&mut self, node: DraftNode) -> Result<usize, Error> {
        check_count(self.nodes.len() + 1, limits::SWITCHES + limits::HOSTS, "nodes")
            .map_err(|error| error.at(node.span.clone()))?;
        self.nodes.push(node);
        Ok(self.nodes.len() - 1)
    }

    pub(crate) fn add_link(&mut self, link: DraftLink) -> Result<(), Error> {
        check_count(self.links.len() + 1, limits::LINKS, "links")
            .map_err(|error| error.at(link.span.clone()))?;
        self.links.push(link);
        Ok(())
    }

    pub(crate) fn count(&self, role: Role) -> usize {
        self.nodes.iter().filter(|node| node.role == role).count()
    }
}

/// Refuses more than `limit` of something.
pub(crate) fn check_count(count: usize, limit: usize, things: &str) -> Result<(), Error> {
    if count > limit {
        return Err(Error::new(format!("the topology has more than {limit} {things}, which is the limit"))
            .help("use a smaller topology"));
    }
    Ok(())
}
