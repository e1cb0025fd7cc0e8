//! GML, as the Topology Zoo, networkx, igraph and yEd write it.

use super::cursor::{Cursor, unclosed};
use super::tree::{Content, Entry, Value};
use crate::Error;
use crate::draft::Draft;
use crate::import::{Endpoint, Import, Naming};

pub(super) fn read(text: &str) -> Result<Draft, Error> {
    let root = Value { span: 0..0, content: Content::Map(entries(&mut Cursor::new(text), None, 1)?) };
    let graph = root.require("graph", "GML file")?;
    let all = |key: &'static str| {
        graph
            .entries()
            .iter()
            .filter(move |entry| entry.key.eq_ignore_ascii_case(key))
            .map(|entry| &entry.value)
    };
    let mut import = Import::new(Naming::ByLabel);
    if root.entries().iter().filter(|entry| entry.key.eq_ignore_ascii_case("graph")).count() > 1 {
        import.note("only the file's first graph was read");
    }
    if graph.get("directed").and_then(Value::text) == Some("1") {
        import.note_directed();
    }
    for node in all("node") {
        let id = node
            .get("label")
            .filter(|_| node.get("id").is_none())
            .map_or_else(|| node.require("id", "node"), Ok)?;
        let index = import.declare(&id.name()?, id.span.clone())?;
        import.describe(index, &node.attributes(&["id"]));
    }
    for edge in all("edge") {
        let end = |key| {
            let id = edge.require(key, "edge")?;
            import.find(&id.name()?, id.span.clone()).map(Endpoint::from)
        };
        import.link(
            [end("source")?, end("target")?],
            &edge.attributes(&["source", "target"]),
            edge.span.clone(),
        )?;
    }
    import.finish()
}

/// Reads keys and values up to the bracket that closes the one at `opening`, or to the end of the file.
fn entries(cursor: &mut Cursor, opening: Option<usize>, depth: usize) -> Result<Vec<Entry>, Error> {
    let mut entries = Vec::new();
    loop {
        cursor.skip_blanks()?;
        match (cursor.peek(), opening) {
            (None, None) => break,
            (None, Some(start)) => return Err(unclosed("[", "]", start)),
            (Some(']'), Some(_)) => {
                cursor.bump();
                break;
            }
            (Some(c), _) if c.is_alphabetic() || c == '_' => {}
            _ => {
                return Err(cursor
                    .expected("a GML key")
                    .or_help("write `key value`, with text in double quotes"));
            }
        }
        let start = cursor.position();
        let key = cursor.take_while(is_in_word).to_owned();
        entries.push(Entry { key, span: start..cursor.position(), value: value(cursor, depth)? });
    }
    entries.shrink_to_fit();
    Ok(entries)
}

fn is_in_word(c: char) -> bool {
    !c.is_whitespace() && !"[]\"".contains(c)
}

fn value(cursor: &mut Cursor, depth: usize) -> Result<Value, Error> {
    cursor.skip_blanks()?;
    cursor.count_value(depth)?;
    let start = cursor.position();
    let content = if cursor.eat("[")? {
        Content::Map(entries(cursor, Some(start), depth + 1)?)
    } else if cursor.eat("\"")? {
        // GML has no backslash escapes: a quote is written `&quot;`.
        let text = cursor.take_while(|c| c != '"');
        cursor.bump().ok_or_else(|| unclosed("\"", "\"", start))?;
        Content::Text(decode_entities(text))
    } else if cursor.peek().is_some_and(|c| is_in_word(c) && c != '“') {
        Content::Text(cursor.take_while(is_in_word).to_owned())
    } else {
        return Err(cursor
            .expected("a value")
            .or_help("write a number, text in double quotes, or a list in `[ ]`"));
    };
    Ok(Value { span: start..cursor.position(), content })
}

/// Decodes `&amp;`, `&#233;` and their like. An ampersand that starts none of them stands for itself.
pub(super) fn decode_entities(text: &str) -> String {
    let mut pieces = text.split('&');
    let mut decoded = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece.split_once(';').and_then(|(name, rest)| Some((entity(name)?, rest))) {
            Some((c, rest)) => decoded.extend(std::iter::once(c).chain(rest.chars())),
            None => decoded.extend(["&", piece]),
        }
    }
    decoded
}

fn entity(name: &str) -> Option<char> {
    /// The names of the characters from U+00C0 to U+00FF.
    const LATIN_1: &str = "Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute \
        Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig \
        agrave aacute acirc atilde auml aring aelig ccedil egrave eacute ecirc euml igrave iacute icirc iuml eth ntilde \
        ograve oacute ocirc otilde ouml divide oslash ugrave uacute ucirc uuml yacute thorn yuml";
    match (name, name.strip_prefix('#')) {
        ("amp", _) => Some('&'),
        ("quot", _) => Some('"'),
        ("apos", _) => Some('\''),
        ("lt", _) => Some('<'),
        ("gt", _) => Some('>'),
        ("nbsp", _) => Some(' '),
        (_, Some(number)) => match number.strip_prefix(['x', 'X']) {
            Some(hex) => char::from_u32(u32::from_str_radix(hex, 16).ok()?),
            None => char::from_u32(number.parse().ok()?),
        },
        _ => LATIN_1.split(' ').zip('\u{c0}'..).find_map(|(known, c)| (known == name).then_some(c)),
    }
}
