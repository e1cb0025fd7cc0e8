//! JSON, with the place of every value, which serde_json does not keep.
//!
//! It also takes what hand-edited files and Python bring: comments, trailing commas and `NaN`.

use super::cursor::Cursor;
use super::tree::{Content, Entry, Value};
use crate::Error;

pub(super) fn parse(text: &str) -> Result<Value, Error> {
    let mut cursor = Cursor::new(text);
    let root = value(&mut cursor, 1)?;
    cursor.skip_blanks()?;
    if cursor.peek().is_some() {
        return Err(cursor.expected("the end of the JSON document").or_help("keep one document in a file"));
    }
    Ok(root)
}

fn value(cursor: &mut Cursor, depth: usize) -> Result<Value, Error> {
    cursor.skip_blanks()?;
    cursor.count_value(depth)?;
    let start = cursor.position();
    let content = if cursor.eat("[")? {
        Content::List(items(cursor, "]", |cursor| value(cursor, depth + 1))?)
    } else if cursor.eat("{")? {
        Content::Map(items(cursor, "}", |cursor| entry(cursor, depth + 1))?)
    } else if cursor.peek() == Some('"') {
        Content::Text(string(cursor)?)
    } else {
        let word = cursor.clone().take_while(|c| c.is_ascii_alphanumeric() || "+-.".contains(c));
        let content = match word.to_lowercase().as_str() {
            "null" | "nan" => Content::Null,
            "true" | "false" => Content::Text(word.to_owned()),
            number if number.parse::<f64>().is_ok() => Content::Text(word.to_owned()),
            _ => return Err(cursor.expected("a JSON value").or_help("put text in double quotes")),
        };
        cursor.take(word.len());
        content
    };
    Ok(Value { span: start..cursor.position(), content })
}

fn items<T>(
    cursor: &mut Cursor,
    closing: &str,
    item: impl Fn(&mut Cursor) -> Result<T, Error>,
) -> Result<Vec<T>, Error> {
    let mut items = Vec::new();
    while !cursor.eat(closing)? {
        items.push(item(cursor)?);
        if !cursor.eat(",")? && !cursor.rest().starts_with(closing) {
            return Err(cursor
                .expected(&format!("`,` or `{closing}`"))
                .or_help("is a comma missing before this?"));
        }
    }
    items.shrink_to_fit();
    Ok(items)
}

fn entry(cursor: &mut Cursor, depth: usize) -> Result<Entry, Error> {
    let start = cursor.position();
    if cursor.peek() != Some('"') {
        return Err(cursor.expected("a key").or_help("put keys in double quotes"));
    }
    let (key, span) = (string(cursor)?, start..cursor.position());
    if !cursor.eat(":")? {
        return Err(cursor.expected("`:`").or_help("write `\"key\": value`"));
    }
    Ok(Entry { key, span, value: value(cursor, depth)? })
}

fn string(cursor: &mut Cursor) -> Result<String, Error> {
    let (start, rest) = (cursor.position(), cursor.rest());
    let with_quotes = &rest[..cursor.quoted()?.len() + 2];
    serde_json::from_str(with_quotes).map_err(|_| {
        Error::new("this string has a line break or a bad escape in it")
            .help("close it on the same line, and write a backslash as `\\\\`")
            .at(start..cursor.position())
    })
}
