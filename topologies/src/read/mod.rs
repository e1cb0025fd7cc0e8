//! Readers of topology files, one for each format.

mod containerlab;
mod cursor;
mod detect;
mod dot;
mod edge_list;
pub(crate) mod encoding;
mod gml;
mod graphml;
mod json;
mod kathara;
mod node_link;
mod p4;
mod toml;
mod tree;
mod yaml;

use self::detect::Syntax;
use crate::Error;
use crate::draft::Draft;

/// A file's text, ready for the reader of its format.
pub(crate) struct File {
    /// What the spans of errors point into.
    pub text: String,
    syntax: Syntax,
    notes: Vec<String>,
}

impl File {
    pub(crate) fn decode(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        let mut notes = Vec::new();
        let mut text = encoding::decode(bytes, &mut notes)?;
        // A file pasted from a web page or a chat may still be in its Markdown fence.
        if let Some((_, fenced)) =
            text.trim().strip_prefix("```").and_then(|rest| rest.strip_suffix("```")?.split_once('\n'))
        {
            text = format!("\n{fenced}");
        }
        let syntax = detect::syntax(name, &text)?;
        if syntax == Syntax::Yaml {
            text = containerlab::expand_variables(&text, |name| std::env::var(name).ok(), &mut notes)?;
        }
        Ok(Self { text, syntax, notes })
    }

    pub(crate) fn read(&self) -> Result<Draft, Error> {
        let text = self.text.as_str();
        let mut draft = match self.syntax {
            Syntax::Toml => toml::read(text),
            Syntax::GraphMl => graphml::read(text),
            Syntax::Gml => gml::read(text),
            Syntax::Dot => dot::read(text),
            Syntax::Json => read_tree(&json::parse(text)?),
            Syntax::Yaml => yaml::parse(text).and_then(|root| read_tree(&root)).map_err(|error| {
                error.maybe_help(
                    text.contains("{{").then_some("templates are not run: give the rendered file"),
                )
            }),
            Syntax::Kathara => kathara::read(text),
            Syntax::EdgeList => edge_list::read(text),
            Syntax::AdjacencyList => edge_list::read_adjacency(text),
        }?;
        draft.notes.splice(0..0, self.notes.iter().cloned());
        Ok(draft)
    }
}

/// Tells apart, by their keys, the formats that are written in JSON or YAML.
fn read_tree(root: &tree::Value) -> Result<Draft, Error> {
    let topology = root.get("topology").filter(|topology| topology.is_map());
    let has_switches = |value: &&tree::Value| value.get("switches").or(value.get("hosts")).is_some();
    let p4app = root.get("targets").and_then(|targets| targets.get("multiswitch"));
    if let Some(lists) = topology.into_iter().chain(p4app).chain([root]).find(has_switches) {
        p4::read(lists)
    } else if let Some(topology) = topology {
        containerlab::read(topology)
    } else if root.get("nodes").is_some() {
        node_link::read(root)
    } else {
        let help = "expected `topology` with `nodes` in it (containerlab), `switches` and `links` (P4), or `nodes` and `edges` (networkx)";
        Err(Error::new("there is no topology in this document").help(help).at(root.span.clone()))
    }
}
