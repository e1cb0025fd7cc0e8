//! Values and tables of a TOML document, with errors that point at them.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::Span;
use crate::{Error, choose_from};

pub(super) type Value<'a> = Spanned<DeValue<'a>>;

/// A key of a table, in lower case, and its value.
pub(super) struct Field<'a> {
    pub key: String,
    pub span: Span,
    pub value: &'a Value<'a>,
}

pub(super) fn one_of<T: Copy>(value: &Value, choices: [(&str, T); 2]) -> Result<T, Error> {
    parse(value, |text| {
        let chosen = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text.trim()));
        chosen.map(|&(_, meaning)| meaning).ok_or_else(|| {
            Error::new(format!("`{text}` is not a choice here"))
                .help(choose_from(text, &choices.map(|(word, _)| word)))
        })
    })
}

pub(super) fn unknown_key(owner: &str, field: &Field, keys: &[&str]) -> Error {
    Error::new(format!("{owner} has no setting `{}`", field.key))
        .help(choose_from(&field.key, keys))
        .at(field.span.clone())
}

pub(super) fn parse<T>(value: &Value, parser: impl FnOnce(&str) -> Result<T, Error>) -> Result<T, Error> {
    parser(&scalar(value)?).map_err(|error| error.at(value.span()))
}

/// A single value as text, so that `bw = 100` and `bw = "100"` mean the same.
pub(super) fn scalar(value: &Value) -> Result<String, Error> {
    Ok(match value.get_ref() {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
            .map_or_else(|_| number.to_string(), |number| number.to_string()),
        DeValue::Float(number) => number.as_str().to_owned(),
        DeValue::Boolean(truth) => truth.to_string(),
        other => {
            return Err(Error::new(format!("a single value belongs here, not this {}", other.type_str()))
                .help("write a number, or text in quotes")
                .at(value.span()));
        }
    })
}

/// A table's entries in the order written, which decides addresses and controllers.
pub(super) fn in_order<'a>(
    table: &'a DeTable<'a>,
) -> Vec<(&'a Spanned<toml::de::DeString<'a>>, &'a Value<'a>)> {
    let mut entries: Vec<_> = table.iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    entries
}

pub(super) fn fields<'a>(table: &'a DeTable<'a>) -> Result<Vec<Field<'a>>, Error> {
    let mut seen = std::collections::HashSet::new();
    let field = |(key, value): (&Spanned<toml::de::DeString>, _)| {
        let (key, span) = (key.get_ref().trim().to_lowercase(), key.span());
        if !seen.insert(key.clone()) {
            return Err(Error::new(format!("`{key}` is given twice")).help("keep one of them").at(span));
        }
        Ok(Field { key, span, value })
    };
    in_order(table).into_iter().map(field).collect()
}

/// The strings of a list that may not be empty, each with its place.
pub(super) fn strings(field: &Field) -> Result<Vec<(String, Span)>, Error> {
    match field.value.get_ref() {
        DeValue::Array(items) if !items.is_empty() => {
            items.iter().map(|item| Ok((scalar(item)?, item.span()))).collect()
        }
        _ => Err(Error::new(format!("`{}` must be a list with something in it", field.key))
            .help("write its items in square brackets, or leave it out")
            .at(field.value.span())),
    }
}
