//! GraphML, as the Topology Zoo, networkx, igraph and yEd write it.

use std::collections::{HashMap, HashSet};

use roxmltree::{Document, Node, ParsingOptions};

use super::cursor::{check_attributes, check_nesting, check_values};
use crate::Error;
use crate::draft::{Draft, Role};
use crate::error::Span;
use crate::import::{Attribute, Endpoint, Import, Naming};

pub(super) fn read(text: &str) -> Result<Draft, Error> {
    // XML forbids even a blank line before its declaration, but pasted files have them.
    let xml = text.trim_start();
    let offset = text.len() - xml.len();
    check_limits(xml, offset)?;
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document =
        Document::parse_with_options(xml, options).map_err(|fault| not_xml(&fault, xml, offset))?;
    let root = document.root_element();
    let mut reader =
        Reader { import: Import::new(Naming::ByLabel), keys: HashMap::new(), defaults: Vec::new(), offset };
    let mut graphs = children(root, "graph").filter(|_| is(root, "graphml"));
    let Some(graph) = graphs.next() else {
        return Err(Error::new("this is XML, but not GraphML")
            .help("expected a <graphml> element with a <graph> in it")
            .at(reader.span(root)));
    };
    if graphs.next().is_some() {
        reader.import.note("only the file's first graph was read");
    }
    if attribute(graph, "edgedefault") == Some("directed") {
        reader.import.note_directed();
    }
    children(root, "key").try_for_each(|key| reader.key(key))?;
    // Graphs inside nodes are flattened. An edge may come before its nodes.
    let in_graph = |element: &Node| element.parent_element().is_some_and(|parent| is(parent, "graph"));
    let all =
        |name: &'static str| graph.descendants().filter(move |&element| is(element, name)).filter(in_graph);
    let ends = all("edge").flat_map(|edge| ["source", "target"].map(|end| attribute(edge, end)));
    let cabled: HashSet<_> = ends
        .chain(all("hyperedge").flat_map(|edge| edge.children()).map(|end| attribute(end, "node")))
        .collect();
    let is_box =
        |node: &Node| children(*node, "graph").next().is_some() && !cabled.contains(&attribute(*node, "id"));
    if all("node").any(|node| is_box(&node)) {
        reader.import.note("left out the nodes that only group others");
    }
    all("node").filter(|node| !is_box(node)).try_for_each(|node| reader.node(node))?;
    all("edge").try_for_each(|edge| reader.edge(edge))?;
    all("hyperedge").try_for_each(|edge| reader.hyperedge(edge))?;
    reader.import.finish()
}

struct Reader<'a> {
    import: Import,
    /// The name of each key, by its ID.
    keys: HashMap<&'a str, &'a str>,
    /// Each default, and the kind of element that it is for.
    defaults: Vec<(&'a str, Attribute)>,
    offset: usize,
}

impl<'a> Reader<'a> {
    fn span(&self, element: Node) -> Span {
        element.range().start + self.offset..element.range().end + self.offset
    }

    fn require<'b>(&self, element: Node<'b, '_>, name: &str) -> Result<&'b str, Error> {
        attribute(element, name).ok_or_else(|| {
            Error::new(format!("this <{}> has no `{name}`", element.tag_name().name()))
                .help(format!("add {name}=\"…\""))
                .at(self.span(element))
        })
    }

    fn key(&mut self, key: Node<'a, '_>) -> Result<(), Error> {
        let id = self.require(key, "id")?;
        let name = attribute(key, "attr.name").unwrap_or(id);
        self.keys.insert(id, name);
        if let Some(default) = children(key, "default").find_map(|default| default.text()) {
            self.defaults.push((attribute(key, "for").unwrap_or("all"), Attribute::new(name, default)));
        }
        check_attributes(self.defaults.len()).map_err(|error| error.at(self.span(key)))
    }

    fn data(&self, element: Node) -> Vec<Attribute> {
        let applies = |(owner, _): &&(&str, Attribute)| *owner == "all" || is(element, owner);
        let mut data: Vec<_> =
            self.defaults.iter().filter(applies).map(|(_, default)| default.clone()).collect();
        for datum in children(element, "data") {
            let id = attribute(datum, "key").unwrap_or_default();
            data.push(Attribute::new(self.keys.get(id).unwrap_or(&id), datum.text().unwrap_or_default()));
            // yEd keeps labels and places in elements of its own, with y pointing down.
            for drawn in datum.descendants() {
                if is(drawn, "NodeLabel") || is(drawn, "EdgeLabel") {
                    data.extend(drawn.text().map(|label| Attribute::new("label", label)));
                } else if let Some((x, y)) =
                    attribute(drawn, "x").zip(attribute(drawn, "y")).filter(|_| is(drawn, "Geometry"))
                {
                    let y = y.strip_prefix('-').map_or_else(|| format!("-{y}"), str::to_owned);
                    data.extend([Attribute::new("x", x), Attribute::new("y", &y)]);
                }
            }
        }
        data
    }

    fn node(&mut self, node: Node) -> Result<(), Error> {
        let index = self.import.declare(self.require(node, "id")?, self.span(node))?;
        self.import.describe(index, &self.data(node));
        Ok(())
    }

    fn endpoint(&self, element: Node, node: &str, port: &str) -> Result<Endpoint, Error> {
        let node = self.import.find(self.require(element, node)?, self.span(element))?;
        Ok(Endpoint::new(node, attribute(element, port)))
    }

    fn edge(&mut self, edge: Node) -> Result<(), Error> {
        let ends =
            [self.endpoint(edge, "source", "sourceport")?, self.endpoint(edge, "target", "targetport")?];
        self.import.link(ends, &self.data(edge), self.span(edge))
    }

    /// A medium that several nodes share becomes a switch.
    fn hyperedge(&mut self, edge: Node) -> Result<(), Error> {
        let switch = self.import.add_unlisted(
            attribute(edge, "id").unwrap_or("hub"),
            Role::Switch,
            self.span(edge),
        )?;
        self.import.note("each hyperedge became a switch");
        children(edge, "endpoint").try_for_each(|end| {
            self.import.link([self.endpoint(end, "node", "port")?, switch.into()], &[], self.span(end))
        })
    }
}

fn is(element: Node, name: &str) -> bool {
    element.tag_name().name().eq_ignore_ascii_case(name)
}

fn children<'a, 'input>(element: Node<'a, 'input>, name: &str) -> impl Iterator<Item = Node<'a, 'input>> {
    element.children().filter(move |&child| is(child, name))
}

fn attribute<'a>(element: Node<'a, '_>, name: &str) -> Option<&'a str> {
    element
        .attributes()
        .find(|given| given.name().eq_ignore_ascii_case(name))
        .map(|given| given.value().trim())
}

fn not_xml(fault: &roxmltree::Error, xml: &str, offset: usize) -> Error {
    use roxmltree::Error::{
        MalformedEntityReference, UnclosedRootNode, UnexpectedEndOfStream, UnknownEntityReference,
    };
    let place = fault.pos();
    let line_start: usize = xml.split_inclusive('\n').take(place.row as usize - 1).map(str::len).sum();
    let column: usize = xml[line_start..].chars().take(place.col as usize - 1).map(char::len_utf8).sum();
    let (start, help) = match fault {
        UnclosedRootNode | UnexpectedEndOfStream => (xml.len(), "check that the file is whole"),
        MalformedEntityReference(_) | UnknownEntityReference(..) => {
            (line_start + column, "write an ampersand as `&amp;`")
        }
        _ => (line_start + column, "check the tags and quotes here"),
    };
    let reason = fault.to_string().replace(&format!(" at {place}"), "");
    Error::new(format!("this is not valid XML: {reason}")).help(help).at(offset + start..offset + start)
}

/// Refuses what would make the parser overflow its stack or run for long: it recurses into elements,
/// compares attributes and namespaces in pairs, and expands entities.
fn check_limits(xml: &str, offset: usize) -> Result<(), Error> {
    let (mut position, mut elements) = (0, 0);
    // For each open element, how many namespaces are in force.
    let mut open: Vec<usize> = Vec::new();
    while let Some(start) = xml[position..].find('<').map(|distance| position + distance) {
        let tag = &xml[start..];
        let here = |error: Error| error.at(offset + start..offset + start + 1);
        let skipped = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>")];
        elements += 1;
        check_values(elements).map_err(here)?;
        if let Some((opening, closing)) = skipped.into_iter().find(|(opening, _)| tag.starts_with(opening)) {
            position =
                tag[opening.len()..].find(closing).map_or(xml.len(), |length| start + opening.len() + length);
            continue;
        }
        let (length, attributes) = measure_tag(tag);
        let tag = &tag[..length];
        if tag.starts_with("<!") && tag.contains('[') {
            return Err(here(
                Error::new("declarations inside a DOCTYPE are not read")
                    .help("delete the DOCTYPE, and write its entities out"),
            ));
        } else if tag.starts_with("</") {
            elements -= 1;
            open.pop();
        } else if !tag.starts_with("<!") {
            let namespaces = open.last().unwrap_or(&0) + tag.matches("xmlns").count();
            check_attributes(attributes.max(namespaces)).and(check_nesting(open.len() + 1)).map_err(here)?;
            open.extend((!tag.ends_with('/')).then_some(namespaces));
        }
        position = start + length;
    }
    Ok(())
}

/// The length of a tag up to its `>`, and how many attributes it has.
fn measure_tag(tag: &str) -> (usize, usize) {
    let (mut quote, mut attributes) = (None, 0);
    for (index, byte) in tag.bytes().enumerate() {
        match (quote, byte) {
            (None, b'>') => return (index, attributes),
            (None, b'=') => attributes += 1,
            (None, b'"' | b'\'') => quote = Some(byte),
            _ if quote == Some(byte) => quote = None,
            _ => {}
        }
    }
    (tag.len(), attributes)
}
