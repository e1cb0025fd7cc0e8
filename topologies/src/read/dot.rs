//! Graphviz DOT, with the `"node":"port"` cables and `function` attributes of Cumulus topologies.
//!
//! The parser is hand-written because the permissively licensed ones keep no places and bound no nesting.

use std::collections::HashSet;
use std::rc::Rc;

use super::cursor::{Cursor, check_attributes, check_values, unclosed};
use super::gml::decode_entities;
use crate::Error;
use crate::draft::Draft;
use crate::import::{Attribute, Endpoint, Import, Naming};

const COMPASS_POINTS: [&str; 10] = ["n", "ne", "e", "se", "s", "sw", "w", "nw", "c", "_"];
const STATEMENT_HELP: &str =
    r#"write a node as `"a" [function="host"]` and a cable as `"a":"eth1" -- "b":"swp1"`"#;

pub(super) fn read(text: &str) -> Result<Draft, Error> {
    let mut reader =
        Reader { cursor: Cursor::new(text), import: Import::new(Naming::ById), joined: None, applied: 0 };
    reader.joined = reader.keyword("strict")?.then(HashSet::new);
    if reader.keyword("digraph")? {
        reader.import.note_directed();
    } else if !reader.keyword("graph")? {
        return Err(reader.cursor.expected("`graph`").or_help("write `graph name { a -- b }`"));
    }
    reader.id()?;
    reader.block(Defaults::default(), 1)?;
    reader.cursor.eat(";")?;
    if reader.keyword("graph")? || reader.keyword("digraph")? || reader.keyword("strict")? {
        reader.import.note("only the file's first graph was read");
    } else if reader.cursor.peek().is_some() {
        return Err(reader.cursor.expected("the end of the file").or_help("is there a `}` too many above?"));
    }
    reader.import.finish()
}

struct Reader<'a> {
    cursor: Cursor<'a>,
    import: Import,
    /// In a strict graph, which has no parallel edges, the pairs already joined.
    joined: Option<HashSet<[usize; 2]>>,
    /// Nodes, edges and attributes applied so far: `{a b c} -- {d e f}` multiplies them.
    applied: usize,
}

/// What `node [...]` and `edge [...]` have set. A subgraph shares them until it changes one.
#[derive(Clone, Default)]
struct Defaults {
    node: Rc<Vec<Attribute>>,
    edge: Rc<Vec<Attribute>>,
}

impl Reader<'_> {
    /// Reads `{ statements }`, and gives the nodes that they name.
    fn block(&mut self, mut defaults: Defaults, depth: usize) -> Result<Vec<usize>, Error> {
        if !self.cursor.eat("{")? {
            return Err(self.cursor.expected("`{`").or_help("put a name with spaces in double quotes"));
        }
        let opening = self.cursor.position() - 1;
        self.cursor.count_value(depth)?;
        let mut members = Vec::new();
        while !self.cursor.eat("}")? {
            if self.cursor.peek().is_none() {
                return Err(unclosed("{", "}", opening));
            } else if self.keyword("node")? {
                self.set_defaults(&mut defaults.node)?;
            } else if self.keyword("edge")? {
                self.set_defaults(&mut defaults.edge)?;
            } else if self.keyword("graph")? {
                self.attributes()?;
            } else if !self.cursor.eat(";")? && !self.graph_attribute()? {
                members.extend(self.chain(&defaults, depth)?);
            }
        }
        let mut seen = HashSet::new();
        members.retain(|&node| seen.insert(node));
        Ok(members)
    }

    fn set_defaults(&mut self, defaults: &mut Rc<Vec<Attribute>>) -> Result<(), Error> {
        let start = self.cursor.position();
        for attribute in self.attributes()? {
            let defaults = Rc::make_mut(defaults);
            defaults.retain(|old| old.key != attribute.key);
            defaults.push(attribute);
            check_attributes(defaults.len()).map_err(|error| error.at(start..start))?;
            self.apply(defaults.len())?;
        }
        Ok(())
    }

    /// Skips `name = value`, if that is next.
    fn graph_attribute(&mut self) -> Result<bool, Error> {
        let before = self.cursor.clone();
        if self.id()?.is_some() && self.cursor.eat("=")? {
            return self.require_id("a value").map(|_| true);
        }
        self.cursor = before;
        Ok(false)
    }

    /// Reads `a [attributes]` or `a -- b -- {c d} [attributes]`.
    fn chain(&mut self, defaults: &Defaults, depth: usize) -> Result<Vec<usize>, Error> {
        let start = self.cursor.position();
        let mut groups = vec![self.operand(defaults, depth)?];
        while self.cursor.eat("--")? || self.cursor.eat("->")? {
            groups.push(self.operand(defaults, depth)?);
        }
        let span = start..self.cursor.position();
        let given = self.attributes()?;
        if let [nodes] = &groups[..] {
            self.apply(nodes.len() * (given.len() + 1))?;
            nodes.iter().for_each(|end| self.import.describe(end.node, &given));
        }
        let attributes: Vec<_> =
            defaults.edge.iter().filter(|_| groups.len() > 1).cloned().chain(given).collect();
        for pair in groups.windows(2) {
            self.apply(pair[0].len() * pair[1].len())?;
            for (a, b) in pair[0].iter().flat_map(|a| pair[1].iter().map(move |b| (a, b))) {
                if self
                    .joined
                    .as_mut()
                    .is_none_or(|joined| joined.insert([a.node.min(b.node), a.node.max(b.node)]))
                {
                    self.apply(attributes.len())?;
                    self.import.link([a.clone(), b.clone()], &attributes, span.clone())?;
                }
            }
        }
        Ok(groups.into_iter().flatten().map(|end| end.node).collect())
    }

    fn apply(&mut self, values: usize) -> Result<(), Error> {
        self.applied += values;
        check_values(self.applied).map_err(|error| error.at(self.cursor.position()..self.cursor.position()))
    }

    /// Reads a subgraph, or nodes with commas between them.
    fn operand(&mut self, defaults: &Defaults, depth: usize) -> Result<Vec<Endpoint>, Error> {
        if self.keyword("subgraph")? || self.cursor.peek() == Some('{') {
            self.id()?;
            return Ok(self.block(defaults.clone(), depth + 1)?.into_iter().map(Endpoint::from).collect());
        }
        let mut ends = vec![self.endpoint(defaults)?];
        while self.cursor.eat(",")? {
            ends.push(self.endpoint(defaults)?);
        }
        Ok(ends)
    }

    fn endpoint(&mut self, defaults: &Defaults) -> Result<Endpoint, Error> {
        self.cursor.skip_blanks()?;
        self.cursor.count_value(0)?;
        let start = self.cursor.position();
        let name = self.require_id("a node")?;
        let (node, is_new) = self.import.mention(&name, start..self.cursor.position())?;
        if is_new {
            self.apply(defaults.node.len())?;
            self.import.describe(node, &defaults.node);
        }
        let mut port = None;
        while self.cursor.eat(":")? {
            let name = self.require_id("a port")?;
            port = port.or(Some(name).filter(|name| !COMPASS_POINTS.contains(&name.as_str())));
        }
        Ok(Endpoint::new(node, port.as_deref()))
    }

    /// Reads any number of `[key=value ...]`.
    fn attributes(&mut self) -> Result<Vec<Attribute>, Error> {
        let mut attributes = Vec::new();
        while self.cursor.eat("[")? {
            while !self.cursor.eat("]")? {
                self.cursor.count_value(0)?;
                let key = self.require_id("an attribute or `]`")?;
                let value =
                    if self.cursor.eat("=")? { self.require_id("a value")? } else { "true".to_owned() };
                attributes.push(Attribute::new(&key, &value));
                while self.cursor.eat(",")? || self.cursor.eat(";")? {}
            }
        }
        Ok(attributes)
    }

    fn keyword(&mut self, keyword: &str) -> Result<bool, Error> {
        self.cursor.skip_blanks()?;
        let found = bare_word(self.cursor.rest()).eq_ignore_ascii_case(keyword);
        self.cursor.take(if found { keyword.len() } else { 0 });
        Ok(found)
    }

    fn require_id(&mut self, what: &str) -> Result<String, Error> {
        self.id()?.ok_or_else(|| self.cursor.expected(what).or_help(STATEMENT_HELP))
    }

    /// Reads a bare word, quoted strings joined by `+`, or an HTML string.
    fn id(&mut self) -> Result<Option<String>, Error> {
        self.cursor.skip_blanks()?;
        if self.cursor.peek() == Some('<') {
            return self.html().map(Some);
        }
        if self.cursor.peek() != Some('"') {
            let word = self.cursor.take(bare_word(self.cursor.rest()).len());
            return Ok((!word.is_empty()).then(|| word.to_owned()));
        }
        let mut text = String::new();
        while self.cursor.peek() == Some('"') {
            text += &unescape(self.cursor.quoted()?);
            let mut ahead = self.cursor.clone();
            if !ahead.eat("+")? {
                break;
            }
            ahead.skip_blanks()?;
            self.cursor = ahead;
        }
        Ok(Some(decode_entities(&text)))
    }

    /// Reads `<<b>text</b>>` as its text.
    fn html(&mut self) -> Result<String, Error> {
        let (start, mut depth, mut text) = (self.cursor.position(), 0_usize, String::new());
        loop {
            match self.cursor.bump().ok_or_else(|| unclosed("<", ">", start))? {
                '<' => depth += 1,
                '>' if depth == 1 => {
                    return Ok(decode_entities(&text.split_whitespace().collect::<Vec<_>>().join(" ")));
                }
                '>' => {
                    depth -= 1;
                    text.push(' ');
                }
                c if depth == 1 => text.push(c),
                _ => {}
            }
        }
    }
}

/// The unquoted word that `text` starts with. Unlike Graphviz, this takes `leaf-1` and `10.0.0.1` whole.
fn bare_word(text: &str) -> &str {
    let is_plain = |c: char| {
        c.is_alphanumeric()
            || "_.%".contains(c)
            || !c.is_ascii() && !"“”„–—".contains(c) && !c.is_whitespace()
    };
    let ends =
        |&(index, c): &(usize, char)| !(is_plain(c) || c == '-' && text[index + 1..].starts_with(is_plain));
    &text[..text.char_indices().find(ends).map_or(text.len(), |(index, _)| index)]
}

fn unescape(quoted: &str) -> String {
    let pieces = quoted.split("\\\\").map(|piece| {
        let piece = piece.replace("\\\n", "").replace("\\\"", "\"");
        piece.replace("\\n", " ").replace("\\l", " ").replace("\\r", " ")
    });
    pieces.collect::<Vec<_>>().join("\\")
}
