//! A JSON, YAML or GML document, in which every value knows its place.

use crate::Error;
use crate::error::Span;
use crate::import::Attribute;

#[derive(Clone, Debug)]
pub(super) struct Value {
    pub span: Span,
    pub content: Content,
}

#[derive(Clone, Debug)]
pub(super) enum Content {
    Null,
    /// A string, a number or a truth value, as text.
    Text(String),
    List(Vec<Value>),
    /// In the order written. Keys may repeat.
    Map(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub key: String,
    pub span: Span,
    pub value: Value,
}

impl Value {
    pub(super) fn is_map(&self) -> bool {
        matches!(self.content, Content::Map(_))
    }

    /// The entries of a map, and none of anything else.
    pub(super) fn entries(&self) -> &[Entry] {
        if let Content::Map(entries) = &self.content { entries } else { &[] }
    }

    /// The value of a key in any letter case, unless it is null.
    pub(super) fn get(&self, key: &str) -> Option<&Value> {
        let entry = self.entries().iter().find(|entry| entry.key.trim().eq_ignore_ascii_case(key))?;
        Some(&entry.value).filter(|value| !matches!(value.content, Content::Null))
    }

    pub(super) fn require(&self, key: &str, owner: &str) -> Result<&Value, Error> {
        self.get(key).ok_or_else(|| {
            let keys = self.entries().iter().map(|entry| entry.key.as_str());
            let help = match crate::nearest(key, keys).first() {
                Some(near) => format!("should `{near}` be `{key}`?"),
                None => format!("add `{key}`"),
            };
            Error::new(format!("this {owner} has no `{key}`")).help(help).at(self.span.clone())
        })
    }

    pub(super) fn text(&self) -> Option<&str> {
        if let Content::Text(text) = &self.content { Some(text.trim()) } else { None }
    }

    /// A node's name. networkx names the nodes of a grid with lists.
    pub(super) fn name(&self) -> Result<String, Error> {
        match &self.content {
            Content::Text(text) => Ok(text.trim().to_owned()),
            Content::List(items) => {
                Ok(items.iter().map(Self::name).collect::<Result<Vec<_>, _>>()?.join(","))
            }
            _ => Err(Error::new("a node's name belongs here")
                .help("write text or a number")
                .at(self.span.clone())),
        }
    }

    /// The items of the list under a key, or none if there is no such key.
    pub(super) fn list(&self, key: &str) -> Result<&[Value], Error> {
        match self.get(key) {
            None => Ok(&[]),
            Some(Value { content: Content::List(items), .. }) => Ok(items),
            Some(other) => Err(Error::new(format!("`{key}` must be a list"))
                .help("put its items in square brackets, or in YAML start each with `- `")
                .at(other.span.clone())),
        }
    }

    /// The entries of a map but those named in `except`, with the entries of the maps inside it.
    pub(super) fn attributes(&self, except: &[&str]) -> Vec<Attribute> {
        let mut attributes = Vec::new();
        for Entry { key, value, .. } in self.entries() {
            match &value.content {
                _ if except.iter().any(|word| word.eq_ignore_ascii_case(key.trim())) => {}
                Content::Null => {}
                Content::Map(_) if ["graphics", "location", "position", "vars"].contains(&key.as_str()) => {
                    attributes.extend(value.attributes(&["type", "w", "h", "fill", "outline"]));
                }
                _ => attributes.push(Attribute::new(key, &value.name().unwrap_or_else(|_| "{…}".to_owned()))),
            }
        }
        attributes
    }
}
