//! A cable on each line: networkx's edge lists, CSV from a spreadsheet, or `a b bw=10` typed by hand.

use super::cursor::{check_attributes, check_values, lines};
use crate::draft::Draft;
use crate::error::Span;
use crate::import::{Attribute, Endpoint, Import, Naming};
use crate::{Error, units};

const HELP: &str = "write two nodes on a line, such as `s1 s2` or `s1:3 s2:1 bw=100 delay=2ms`; \
    the other formats are TOML, GraphML, GML, DOT, containerlab YAML, P4 or networkx JSON, and Kathará's lab.conf";
/// What the first two columns of a table may be called.
const HEADINGS: [[&str; 2]; 9] = [
    ["source", "target"],
    ["source", "destination"],
    ["src", "dst"],
    ["src", "dest"],
    ["from", "to"],
    ["node_a", "node_b"],
    ["node a", "node b"],
    ["node_1", "node_2"],
    ["end1", "end2"],
];

pub(super) fn read(text: &str) -> Result<Draft, Error> {
    let mut import = Import::new(Naming::ById);
    let mut rows = rows(text).filter(|(line, _)| !line.starts_with("sep=")).peekable();
    let first = rows.peek().and_then(|(line, _)| fields(line).ok());
    let columns = first.and_then(|names| Some((end_columns(&names)?, names)));
    rows.next_if(|_| columns.is_some());
    let mut values = 0;
    for (line, span) in rows {
        let mut row = || {
            let (line, dictionary) = line.split_once('{').unwrap_or((line, ""));
            let fields = fields(line)?;
            let (ends, mut attributes) = match &columns {
                Some((ends, names)) => (*ends, named_fields(&fields, names, *ends)?),
                None => {
                    ([0, 1], fields.iter().skip(2).map(|field| bare_field(field)).collect::<Result<_, _>>()?)
                }
            };
            attributes.extend(python_dictionary(dictionary));
            values += attributes.len();
            check_values(values)?;
            let [a, b] = ends.map(|column| endpoint(&mut import, fields.get(column).unwrap_or(&""), &span));
            import.link([a?, b?], &attributes, span.clone())
        };
        row().map_err(|error| error.at(span))?;
    }
    import.finish()
}

/// networkx's adjacency list: a node, then its neighbours.
pub(super) fn read_adjacency(text: &str) -> Result<Draft, Error> {
    let mut import = Import::new(Naming::ById);
    for (line, span) in rows(text) {
        let mut names = line.split_whitespace();
        let node = endpoint(&mut import, names.next().unwrap_or_default(), &span)?;
        for name in names {
            let neighbour = endpoint(&mut import, name, &span)?;
            import.link([node.clone(), neighbour], &[], span.clone())?;
        }
    }
    import.finish()
}

/// The lines that have more than separators and comments.
fn rows(text: &str) -> impl Iterator<Item = (&str, Span)> {
    let is_comment = |line: &str| line.starts_with(['#', '%']) || line.starts_with("//");
    let uncommented = lines(text).filter(move |(line, _)| !is_comment(line));
    let rows = uncommented.map(|(line, span)| (line.split(" #").next().unwrap_or(line), span));
    rows.filter(|(line, _)| line.contains(|c: char| !c.is_whitespace() && !",;\"".contains(c)))
}

/// Splits a line at the separator that follows its first name, minding quotes.
fn fields(line: &str) -> Result<Vec<&str>, Error> {
    let mut quoted = false;
    let mut outside_quotes = line.chars().filter(|&c| {
        quoted ^= c == '"';
        !quoted
    });
    // In `a b bw=10,delay=5ms` and `a b 0,5ms`, a comma that comes after a setting has begun separates no names.
    let head: String = outside_quotes.by_ref().take_while(|&c| c != '=').take(1000).collect();
    let spaced = |c: char| head.split(c).next().is_some_and(|first| first.split_whitespace().count() > 2);
    let separator =
        ['\t', ';', '|', ','].into_iter().find(|&c| head.trim_end_matches(c).contains(c) && !spaced(c));
    let mut quoted = false;
    let pieces = line.trim_end_matches([';', ' ']).split(|c: char| {
        quoted ^= c == '"';
        !quoted && separator.map_or(c.is_whitespace(), |separator| c == separator)
    });
    let pieces = pieces.map(str::trim).filter(|piece| separator.is_some() || !piece.is_empty());
    let pieces = pieces
        .filter(|piece| !["--", "->", "<->"].contains(piece))
        .map(|piece| piece.trim_matches('"').trim());
    let fields: Vec<_> = pieces.take(crate::limits::ATTRIBUTES + 1).collect();
    check_attributes(fields.len()).map(|()| fields)
}

/// The columns of a cable's two ends, if these are a table's headings.
fn end_columns(headings: &[&str]) -> Option<[usize; 2]> {
    let column = |name: &str| headings.iter().position(|heading| heading.eq_ignore_ascii_case(name));
    // `a b` and `node1 node2` may well be a cable, unless more headings follow.
    let is_heading = |heading: &&str| heading.starts_with(char::is_alphabetic) && !heading.contains('=');
    let doubtful = [["a", "b"], ["node1", "node2"], ["u", "v"]]
        .into_iter()
        .filter(|_| headings.get(2).is_some_and(is_heading));
    HEADINGS.into_iter().chain(doubtful).find_map(|[a, b]| Some([column(a)?, column(b)?]))
}

fn named_fields(fields: &[&str], names: &[&str], ends: [usize; 2]) -> Result<Vec<Attribute>, Error> {
    if fields.iter().skip(names.len()).any(|field| !field.is_empty()) {
        return Err(Error::new("this row has more fields than there are headings")
            .help("put a field with a separator in it, such as `0,5ms`, in double quotes"));
    }
    let others = names.iter().zip(fields).enumerate().filter(|(column, _)| !ends.contains(column));
    Ok(others.map(|(_, (name, field))| Attribute::new(name, field)).collect())
}

/// A field with no heading: `key=value`, a rate or time with its unit, or a weight.
fn bare_field(field: &str) -> Result<Attribute, Error> {
    let key = match (field.split_once('='), units::quantity(field)) {
        (Some((_, value)), _) if value.contains('=') => "link",
        (Some((key, value)), _) => return Ok(Attribute::new(key, value.trim_end_matches(','))),
        _ if field.is_empty() => "weight",
        (_, Ok((_, ""))) => "weight",
        _ if units::time(field).is_ok() => "delay",
        _ if units::rate(field).is_ok() => "bw",
        _ => {
            return Err(Error::new(format!(
                "read as an edge list, this line has `{field}` where a setting belongs"
            ))
            .help(HELP));
        }
    };
    Ok(Attribute::new(key, field))
}

/// Reads `'bw': 10, 'delay': '2ms'}` as text.
fn python_dictionary(text: &str) -> impl Iterator<Item = Attribute> {
    let bare = |text| str::trim_matches(text, ['\'', '"', ' ', '}']);
    let pairs = text.split(", ").filter_map(|pair| pair.split_once(':'));
    pairs.take(crate::limits::ATTRIBUTES).map(move |(key, value)| Attribute::new(bare(key), bare(value)))
}

/// Reads `s1` or `s1:3`.
fn endpoint(import: &mut Import, field: &str, span: &Span) -> Result<Endpoint, Error> {
    if !field.contains(char::is_alphanumeric)
        || field.contains(['=', '[', ']', '<', '>', '{', '}'])
        || field.ends_with(':')
    {
        return Err(Error::new("read as an edge list, this line does not name two nodes")
            .help(HELP)
            .at(span.clone()));
    }
    let (name, port) = match field.split_once(':') {
        Some((name, port)) if !port.contains(':') => (name, Some(port)),
        _ => (field, None),
    };
    Ok(Endpoint::new(import.mention(name, span.clone())?.0, port))
}
