//! YAML, with anchors and merge keys resolved. Tags are ignored, so nothing is ever constructed.

use std::collections::{HashMap, HashSet};

use saphyr_parser::{Event, Marker, Parser, ScalarStyle, StrInput};

use super::cursor::{check_nesting, check_values};
use super::tree::{Content, Entry, Value};
use crate::Error;
use crate::error::Span;

/// Reads the first document.
pub(super) fn parse(text: &str) -> Result<Value, Error> {
    let mut reader = Reader {
        parser: Parser::new_from_str(text),
        wide_characters: wide_characters(text),
        anchors: HashMap::new(),
        values: 0,
        deepest: 0,
    };
    Ok(reader.value(1)?.unwrap_or(Value { span: 0..0, content: Content::Null }))
}

/// For each character beyond ASCII, its index and how many more bytes than characters end with it.
fn wide_characters(text: &str) -> Vec<(usize, usize)> {
    let wide = text.char_indices().enumerate().filter(|(_, (_, c))| !c.is_ascii());
    wide.map(|(index, (offset, c))| (index, offset + c.len_utf8() - index - 1)).collect()
}

struct Reader<'a> {
    parser: Parser<'a, StrInput<'a>>,
    wide_characters: Vec<(usize, usize)>,
    anchors: HashMap<usize, Anchor>,
    /// The size of all that was read, with every alias written out.
    values: usize,
    /// The deepest level within the value being read.
    deepest: usize,
}

struct Anchor {
    value: Value,
    size: usize,
    height: usize,
}

impl<'a> Reader<'a> {
    /// The parser counts characters, and spans count bytes.
    fn offset(&self, marker: &Marker) -> usize {
        let before = self.wide_characters.partition_point(|&(index, _)| index < marker.index());
        marker.index() + self.wide_characters[..before].last().map_or(0, |&(_, extra)| extra)
    }

    fn event(&mut self) -> Result<(Event<'a>, Span), Error> {
        match self.parser.next() {
            Some(Ok((Event::StreamStart | Event::DocumentStart(_), _))) => self.event(),
            Some(Ok((event, span))) => Ok((event, self.offset(&span.start)..self.offset(&span.end))),
            Some(Err(fault)) => Err(Error::new(format!("this is not valid YAML: {}", fault.info()))
                .help("check the quotes, the brackets and the indentation, which must be of spaces")
                .at(self.offset(fault.marker())..self.offset(fault.marker()))),
            None => Ok((Event::StreamEnd, 0..0)),
        }
    }

    fn grow(&mut self, size: usize, depth: usize, span: &Span) -> Result<(), Error> {
        self.values += size;
        self.deepest = self.deepest.max(depth);
        check_values(self.values).and(check_nesting(depth)).map_err(|error| error.at(span.clone()))
    }

    /// The next value, or `None` at the end of a list, a map or the document.
    fn value(&mut self, depth: usize) -> Result<Option<Value>, Error> {
        let (event, span) = self.event()?;
        let (values_before, deepest_before) = (self.values, self.deepest);
        if !matches!(
            event,
            Event::Scalar(..) | Event::SequenceStart(..) | Event::MappingStart(..) | Event::Alias(_)
        ) {
            return Ok(None);
        }
        self.deepest = 0;
        self.grow(1, depth, &span)?;
        let (content, anchor) = match event {
            Event::Scalar(text, style, anchor, _) => {
                self.grow(text.len() / 64, depth, &span)?;
                let null =
                    style == ScalarStyle::Plain && ["", "~", "null", "Null", "NULL"].contains(&text.as_ref());
                (if null { Content::Null } else { Content::Text(text.into_owned()) }, anchor)
            }
            Event::SequenceStart(anchor, _) => {
                let items = std::iter::from_fn(|| self.value(depth + 1).transpose());
                (Content::List(items.collect::<Result<_, _>>()?), anchor)
            }
            Event::MappingStart(anchor, _) => (Content::Map(self.entries(depth + 1)?), anchor),
            Event::Alias(anchor) => (self.alias(anchor, depth, &span)?, 0),
            _ => (Content::Null, 0),
        };
        let value = Value { span, content };
        if anchor != 0 {
            let (size, height) = (self.values - values_before, self.deepest - depth);
            self.grow(size, depth, &value.span)?;
            self.anchors.insert(anchor, Anchor { value: value.clone(), size, height });
        }
        self.deepest = self.deepest.max(deepest_before);
        Ok(Some(value))
    }

    fn alias(&mut self, anchor: usize, depth: usize, span: &Span) -> Result<Content, Error> {
        let Some(&Anchor { size, height, .. }) = self.anchors.get(&anchor) else {
            return Err(Error::new("this alias is inside its own anchor")
                .help("write the value out")
                .at(span.clone()));
        };
        self.grow(size, depth + height, span)?;
        Ok(self.anchors[&anchor].value.content.clone())
    }

    fn entries(&mut self, depth: usize) -> Result<Vec<Entry>, Error> {
        let (mut entries, mut merged, mut keys) = (Vec::new(), Vec::new(), HashSet::new());
        while let (Some(key), Some(value)) = self.pair(depth)? {
            let (span, key) = (key.span.clone(), key.name()?);
            if key == "<<" {
                let maps = if let Content::List(maps) = value.content { maps } else { vec![value] };
                merged.extend(maps.iter().flat_map(Value::entries).cloned());
            } else if keys.insert(key.clone()) {
                entries.push(Entry { key, span, value });
            } else {
                return Err(Error::new(format!("`{key}` is given twice")).help("keep one of them").at(span));
            }
        }
        entries.extend(merged.into_iter().filter(|entry| keys.insert(entry.key.clone())));
        Ok(entries)
    }

    fn pair(&mut self, depth: usize) -> Result<(Option<Value>, Option<Value>), Error> {
        let key = self.value(depth)?;
        let value = if key.is_some() { self.value(depth)? } else { None };
        Ok((key, value))
    }
}
