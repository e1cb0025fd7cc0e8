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

/// Rows that may come before a table's headings, as its title.
const TITLE_ROWS: usize = 3;

pub(super) fn read(text: &str) -> Result<Draft, Error> {
    let mut import = Import::new(Naming::ById);
    let rows = || rows(text).filter(|(line, _)| !line.starts_with("sep="));
    let mut first_rows = rows().take(TITLE_ROWS + 1).enumerate();
    let (skipped, table) =
        first_rows.find_map(|(row, (line, _))| Some((row + 1, Table::headed(line)?))).unzip();
    if skipped > Some(1) {
        import.note("ignored the lines above the table's headings");
    }
    let mut values = 0;
    for (line, span) in rows().skip(skipped.unwrap_or(0)) {
        let here = |error: Error| error.at(span.clone());
        let ([a, b], attributes) =
            table.as_ref().map_or_else(|| bare_row(line), |table| table.row(line)).map_err(here)?;
        values += attributes.len();
        check_values(values).map_err(here)?;
        let ends = [endpoint(&mut import, a, &span)?, endpoint(&mut import, b, &span)?];
        import.link(ends, &attributes, span)?;
    }
    import.finish()
}

/// A cable's two ends, and all else that its line says.
type Row<'a> = ([&'a str; 2], Vec<Attribute>);

/// What a line of headings says of the rows under it.
struct Table<'a> {
    separator: Option<char>,
    headings: Vec<&'a str>,
    /// The columns of a cable's two ends.
    ends: [usize; 2],
}

impl<'a> Table<'a> {
    fn headed(line: &'a str) -> Option<Self> {
        let separator = separator(line);
        let headings = fields(line, separator).ok()?;
        let column = |name: &str| headings.iter().position(|heading| heading.eq_ignore_ascii_case(name));
        // `a b` and `node1 node2` may well be a cable, unless more headings follow.
        let more = headings
            .get(2)
            .is_some_and(|third| third.starts_with(char::is_alphabetic) && !third.contains('='));
        let doubtful = [["a", "b"], ["node1", "node2"], ["u", "v"]].into_iter().filter(|_| more);
        let ends = HEADINGS.into_iter().chain(doubtful).find_map(|[a, b]| Some([column(a)?, column(b)?]))?;
        Some(Self { separator, headings, ends })
    }

    fn row<'b>(&self, line: &'b str) -> Result<Row<'b>, Error> {
        if line.matches('"').count() % 2 == 1 {
            return Err(Error::new("this row opens a double quote and does not close it")
                .help("close the quote, or take the line break out of the cell"));
        }
        let fields = fields(line, self.separator)?;
        let is_empty = |column: &usize| fields.get(*column).is_none_or(|field| field.is_empty());
        if let Some(column) = self.ends.into_iter().find(is_empty) {
            return Err(Error::new(format!("this row has no node under `{}`", self.headings[column]))
                .help("each row is one cable; name both its ends, or take out a row of units or totals"));
        }
        if fields.iter().skip(self.headings.len()).any(|field| !field.is_empty()) {
            return Err(Error::new("this row has more fields than there are headings")
                .help("put a field with a separator in it, such as `0,5ms`, in double quotes"));
        }
        let mut attributes = Vec::new();
        for (column, (heading, field)) in self.headings.iter().zip(&fields).enumerate() {
            if !self.ends.contains(&column) {
                // Spreadsheets that separate with semicolons group thousands with points.
                if self.separator == Some(';')
                    && units::quantity(field).is_ok()
                    && units::quantity(&field.replace('.', ",")).is_err()
                {
                    return Err(Error::new(format!(
                        "the point in `{field}` could mark thousands or a fraction"
                    ))
                    .help("write thousands with no mark, and a fraction with a comma"));
                }
                attributes.push(cell(heading, field));
            }
        }
        Ok((self.ends.map(|column| fields[column]), attributes))
    }
}

/// A heading such as `Delay (ms)` gives its unit to the numbers under it.
fn cell(heading: &str, field: &str) -> Attribute {
    match heading.strip_suffix([')', ']']).and_then(|heading| heading.split_once(['(', '['])) {
        Some((key, unit)) if is_bare_number(field) => Attribute::new(key, &format!("{field}{unit}")),
        Some((key, _)) => Attribute::new(key, field),
        None => Attribute::new(heading, field),
    }
}

fn is_bare_number(field: &str) -> bool {
    matches!(units::quantity(field), Ok((_, "")))
}

/// Joins `100` and `Mbit`, which white space has split.
fn with_units(fields: &[&str]) -> Vec<String> {
    let mut joined: Vec<String> = Vec::new();
    for field in fields {
        let is_unit = field.chars().all(|c| c.is_alphabetic() || "/%".contains(c));
        match joined.last_mut() {
            Some(last) if is_unit && last.ends_with(|c: char| c.is_ascii_digit()) => last.push_str(field),
            _ => joined.push((*field).to_owned()),
        }
    }
    joined
}

fn bare_row(line: &str) -> Result<Row<'_>, Error> {
    let (line, dictionary) = line.split_once('{').unwrap_or((line, ""));
    let fields = fields(line, separator(line))?;
    let settings = with_units(fields.get(2..).unwrap_or_default());
    let attributes =
        settings.iter().map(|field| bare_field(field)).chain(python_dictionary(dictionary).map(Ok));
    Ok((
        [0, 1].map(|column| fields.get(column).copied().unwrap_or_default()),
        attributes.collect::<Result<_, _>>()?,
    ))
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

/// Tells, for each character of a line in turn, whether it is outside double quotes and outside the
/// parentheses in which networkx writes a grid's nodes, such as `(0, 1)`.
fn outside_quotes() -> impl FnMut(char) -> bool {
    let (mut quoted, mut in_tuple) = (false, false);
    move |c| {
        quoted ^= c == '"';
        in_tuple = !quoted && (c == '(' || in_tuple && (c.is_ascii_digit() || ", ".contains(c)));
        !quoted && !in_tuple
    }
}

/// What separates a line's fields, or `None` for white space.
fn separator(line: &str) -> Option<char> {
    let mut outside = outside_quotes();
    // In `a b bw=10,delay=5ms` and `a b 0,5ms`, a comma that comes after a setting has begun separates no names.
    let head: String = line.chars().filter(|&c| outside(c)).take_while(|&c| c != '=').take(1000).collect();
    let comes_early =
        |c: char| head.split(c).next().is_some_and(|first| first.split_whitespace().count() <= 2);
    ['\t', ';', '|', ','].into_iter().find(|&c| head.trim_end_matches(c).contains(c) && comes_early(c))
}

fn fields(line: &str, separator: Option<char>) -> Result<Vec<&str>, Error> {
    let mut outside = outside_quotes();
    let splits = |c: char| outside(c) && separator.map_or(c.is_whitespace(), |separator| c == separator);
    let pieces = line.trim_end_matches([';', ' ']).split(splits).map(str::trim);
    // In a table a lone dash is an empty cell.
    let pieces = pieces.filter(|piece| separator.is_some() || !["", "-"].contains(piece));
    let pieces = pieces.filter(|piece| !["--", "---", "->", "<->", "<-->"].contains(piece));
    let fields: Vec<_> =
        pieces.map(|piece| piece.trim_matches('"').trim()).take(crate::limits::ATTRIBUTES + 1).collect();
    check_attributes(fields.len()).map(|()| fields)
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
