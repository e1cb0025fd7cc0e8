//! What the readers of other tools' formats share. They pass on nodes, cables and attributes as written;
//! this infers the rest, and notes what it inferred and what it ignored.

mod attributes;
mod interfaces;
mod roles;

use std::collections::{BTreeSet, HashMap, HashSet};

pub(crate) use self::attributes::Attribute;
pub(crate) use self::roles::looks_like_router;
use crate::build::names::{self, Taken};
use crate::draft::{Draft, DraftLink, DraftNode, Role};
use crate::error::Span;
use crate::suggest::{count, some_of};
use crate::{Error, did_you_mean};

/// Which of a node's ID and label is its name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Naming {
    /// The ID, unless that is a mere number.
    ById,
    /// The label, if it has one.
    ByLabel,
}

/// A node, and the file's name for the interface that a cable plugs into.
#[derive(Clone)]
pub(crate) struct Endpoint {
    pub node: usize,
    interface: Option<String>,
}

impl Endpoint {
    pub(crate) fn new(node: usize, interface: Option<&str>) -> Self {
        let interface = interface.map(attributes::shortened).filter(|name| !name.is_empty());
        // Some exporters write every number with a point.
        let interface = interface.map(|name| name.strip_suffix(".0").unwrap_or(name));
        Self { node, interface: interface.map(str::to_lowercase) }
    }
}

impl From<usize> for Endpoint {
    fn from(node: usize) -> Self {
        Self::new(node, None)
    }
}

/// How a node came by its role.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Basis {
    #[default]
    Nothing,
    Guess,
    File,
}

pub(crate) struct Import {
    /// Until the end, a node's name is its ID in the file.
    draft: Draft,
    naming: Naming,
    ids: HashMap<String, usize>,
    lower_case_ids: HashMap<String, usize>,
    basis: Vec<Basis>,
    /// The interfaces at the ends of each link.
    interfaces: Vec<[Option<String>; 2]>,
    ports_are_exclusive: bool,
    ignored: BTreeSet<String>,
    /// The first value that could not be used, and how many there were.
    unusable: Option<(String, usize)>,
}

impl Import {
    pub(crate) fn new(naming: Naming) -> Self {
        Self {
            draft: Draft::default(),
            naming,
            ids: HashMap::new(),
            lower_case_ids: HashMap::new(),
            basis: Vec::new(),
            interfaces: Vec::new(),
            ports_are_exclusive: false,
            ignored: BTreeSet::new(),
            unusable: None,
        }
    }

    /// Makes two cables on one interface an error. In a drawing they are not.
    pub(crate) fn refuse_reused_ports(&mut self) {
        self.ports_are_exclusive = true;
    }

    /// Tells the user something, once.
    pub(crate) fn note(&mut self, note: &str) {
        if !self.draft.notes.iter().any(|old| old == note) {
            self.draft.notes.push(note.to_owned());
        }
    }

    pub(crate) fn note_directed(&mut self) {
        self.note("the graph is directed, but each edge became one cable that works both ways");
    }

    /// Adds a node, which must be new.
    pub(crate) fn declare(&mut self, id: &str, span: Span) -> Result<usize, Error> {
        match self.mention(id, span.clone())? {
            (node, true) => Ok(node),
            _ => Err(Error::new(format!("the node `{id}` is declared twice"))
                .help("give each node an ID of its own")
                .at(span)),
        }
    }

    /// Finds a node or adds it, and says whether it is new.
    pub(crate) fn mention(&mut self, id: &str, span: Span) -> Result<(usize, bool), Error> {
        let id = id.trim();
        if let Some(&node) = self.ids.get(id) {
            return Ok((node, false));
        }
        let node = self.add_unlisted(id, Role::Switch, span)?;
        self.basis[node] = Basis::Nothing;
        self.ids.insert(id.to_owned(), node);
        self.lower_case_ids.entry(id.to_lowercase()).or_insert(node);
        Ok((node, true))
    }

    /// Adds a node that no cable of the file can name.
    pub(crate) fn add_unlisted(&mut self, name: &str, role: Role, span: Span) -> Result<usize, Error> {
        self.basis.push(Basis::File);
        self.draft
            .add_node(DraftNode { span: Some(span), ..DraftNode::new(attributes::shortened(name), role) })
    }

    fn look_up(&self, id: &str) -> Option<usize> {
        self.ids.get(id.trim()).or_else(|| self.lower_case_ids.get(&id.trim().to_lowercase())).copied()
    }

    pub(crate) fn has(&self, id: &str) -> bool {
        self.look_up(id).is_some()
    }

    /// Finds a node that must have been declared.
    pub(crate) fn find(&self, id: &str, span: Span) -> Result<usize, Error> {
        self.look_up(id).ok_or_else(|| {
            Error::new(format!("the node `{id}` is not declared"))
                .help("add it to the file's nodes")
                .maybe_help(did_you_mean(id, self.draft.nodes.iter().map(|node| node.name.as_str())))
                .at(span)
        })
    }

    pub(crate) fn set_role(&mut self, node: usize, role: Role) {
        (self.draft.nodes[node].role, self.basis[node]) = (role, Basis::File);
    }

    pub(crate) fn guess_role(&mut self, node: usize, role: Role) {
        (self.draft.nodes[node].role, self.basis[node]) = (role, Basis::Guess);
    }

    pub(crate) fn link(
        &mut self,
        ends: [Endpoint; 2],
        attributes: &[Attribute],
        span: Span,
    ) -> Result<(), Error> {
        let mut link = DraftLink { span: Some(span), ..DraftLink::between(ends[0].node, ends[1].node) };
        let mut interfaces = ends.map(|end| end.interface);
        self.describe_link(&mut link, &mut interfaces, attributes);
        self.interfaces.push(interfaces);
        self.draft.add_link(link)
    }

    pub(crate) fn finish(mut self) -> Result<Draft, Error> {
        self.prefer_labels();
        self.infer_roles();
        self.make_names_safe();
        self.number_interfaces()?;
        self.reconcile_addresses();
        if let Some((first, total)) = self.unusable.take() {
            let more = if total > 1 {
                format!(" (and {})", count(total - 1, "more such value"))
            } else {
                String::new()
            };
            self.note(&format!("ignored {first}{more}"));
        }
        if !self.ignored.is_empty() {
            self.note(&format!("ignored attributes: {}", some_of(&Vec::from_iter(&self.ignored))));
        }
        Ok(self.draft)
    }

    fn prefer_labels(&mut self) {
        for node in &mut self.draft.nodes {
            let id_is_dull = self.naming == Naming::ByLabel || node.name.parse::<i64>().is_ok();
            if id_is_dull && let Some(label) = node.label.take_if(|label| !names::make_safe(label).is_empty())
            {
                node.name = label;
            }
            node.label = node.description.take().or(node.label.take()).filter(|label| *label != node.name);
        }
    }

    fn make_names_safe(&mut self) {
        let nodes = &mut self.draft.nodes;
        let wanted = nodes.iter().enumerate().map(|(index, node)| {
            let letter = if node.role == Role::Host { 'h' } else { 's' };
            match names::make_safe(&node.name) {
                name if name.is_empty() => format!("{letter}{}", index + 1),
                // A resolver would take a bare number for an address.
                name if name.starts_with(|c: char| c.is_ascii_digit())
                    && !name.contains(char::is_alphabetic) =>
                {
                    names::make_safe(&format!("{letter}{name}"))
                }
                name => name,
            }
        });
        let wanted: Vec<_> = wanted.collect();
        // Names that are fine as they are come first, so that no made-up name displaces one.
        let mut taken = Taken::default();
        let kept: Vec<_> = nodes
            .iter()
            .zip(&wanted)
            .map(|(node, name)| node.name == *name && taken.try_claim(name))
            .collect();
        let mut renamed = Vec::new();
        for ((node, wanted), _) in nodes.iter_mut().zip(wanted).zip(kept).filter(|(_, kept)| !kept) {
            let original = std::mem::replace(&mut node.name, taken.claim(&wanted));
            renamed.push(format!("`{original}` is {}", node.name));
            node.label =
                node.label.take().or(Some(original).filter(|text| text.contains(char::is_alphabetic)));
        }
        if !renamed.is_empty() {
            self.note(&format!(
                "renamed {} to make unique host names: {}",
                count(renamed.len(), "node"),
                some_of(&renamed)
            ));
        }
    }

    /// Other labs route between subnets and may repeat an address. Here all hosts share one subnet.
    fn reconcile_addresses(&mut self) {
        let hosts = || self.draft.nodes.iter().filter(|node| node.role == Role::Host);
        let given: Vec<_> = hosts().filter_map(|host| host.address).collect();
        let subnets = |length: Option<u8>| -> HashSet<_> {
            let subnet = |(ip, length): (std::net::Ipv4Addr, u8)| (ip.to_bits() >> (32 - length), length);
            let addresses = hosts().map(|host| host.address.unwrap_or(([10, 0, 0, 0].into(), 8)));
            addresses.map(|(ip, own)| subnet((ip, length.unwrap_or(own)))).collect()
        };
        let distinct = given.iter().map(|(ip, _)| ip).collect::<HashSet<_>>().len() == given.len();
        let (as_given, widened) =
            (distinct && subnets(None).len() <= 1, distinct && subnets(Some(8)).len() == 1);
        if !as_given {
            for node in &mut self.draft.nodes {
                node.address = node.address.filter(|_| widened).map(|(ip, _)| (ip, 8));
            }
            self.note(match widened {
                true => "hosts keep their addresses, but in one /8 subnet, since no router joins the file's subnets",
                false => "the file's addresses repeat or are in several subnets, so hosts get 10.0.0.1/8 upward",
            });
        }
        let (mut macs, mut ids, mut repeats) = (HashSet::new(), HashSet::new(), false);
        for node in &mut self.draft.nodes {
            repeats |= node.mac.take_if(|mac| !macs.insert(*mac)).is_some();
            repeats |= node.id.take_if(|id| node.role == Role::Switch && !ids.insert(*id)).is_some();
        }
        if repeats {
            self.note("MAC addresses and switch IDs that repeat were replaced");
        }
    }
}
