//! What the hand-written parsers share: a place in the text, and the limits on size and nesting.

use crate::error::Span;
use crate::{Error, limits};

#[derive(Clone)]
pub(super) struct Cursor<'a> {
    text: &'a str,
    position: usize,
    values: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, position: 0, values: 0 }
    }

    pub(super) fn position(&self) -> usize {
        self.position
    }

    pub(super) fn rest(&self) -> &'a str {
        &self.text[self.position..]
    }

    pub(super) fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    pub(super) fn bump(&mut self) -> Option<char> {
        self.peek().inspect(|c| self.position += c.len_utf8())
    }

    pub(super) fn take(&mut self, length: usize) -> &'a str {
        let taken = &self.rest()[..length];
        self.position += length;
        taken
    }

    pub(super) fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        self.take(self.rest().find(|c| !wanted(c)).unwrap_or(self.rest().len()))
    }

    /// Skips white space and comments of the kinds `#`, `//` and `/* */`.
    pub(super) fn skip_blanks(&mut self) -> Result<(), Error> {
        loop {
            self.take_while(char::is_whitespace);
            if self.rest().starts_with('#') || self.rest().starts_with("//") {
                self.take_while(|c| c != '\n');
            } else if let Some(comment) = self.rest().strip_prefix("/*") {
                self.position += comment.find("*/").ok_or_else(|| unclosed("/*", "*/", self.position))? + 4;
            } else {
                return Ok(());
            }
        }
    }

    /// Skips blanks, then takes `symbol` if it is next.
    pub(super) fn eat(&mut self, symbol: &str) -> Result<bool, Error> {
        self.skip_blanks()?;
        let found = self.rest().starts_with(symbol);
        self.position += if found { symbol.len() } else { 0 };
        Ok(found)
    }

    /// Takes a string in double quotes, in which a backslash hides the next character. Escapes stay as written.
    pub(super) fn quoted(&mut self) -> Result<&'a str, Error> {
        let start = self.position;
        self.bump();
        loop {
            match self.bump().ok_or_else(|| unclosed("\"", "\"", start))? {
                '"' => return Ok(&self.text[start + 1..self.position - 1]),
                '\\' => drop(self.bump()),
                _ => {}
            }
        }
    }

    /// Counts one more value, `depth` levels down.
    pub(super) fn count_value(&mut self, depth: usize) -> Result<(), Error> {
        self.values += 1;
        check_values(self.values)
            .and(check_nesting(depth))
            .map_err(|error| error.at(self.position..self.position))
    }

    pub(super) fn expected(&self, what: &str) -> Error {
        let word = self.clone().take_while(char::is_alphanumeric);
        let found = if word.is_empty() { self.peek().map(String::from) } else { Some(word.to_owned()) };
        match found {
            Some(found) => Error::new(format!("expected {what}, found `{found}`"))
                .maybe_help(found.contains(['“', '”', '„']).then_some("use straight quotes: \""))
                .at(self.position..self.position + found.len()),
            None => Error::new(format!("expected {what}, but the file ends here"))
                .help("check that the file is whole and that every bracket is closed")
                .at(self.position..self.position),
        }
    }
}

pub(super) fn unclosed(opening: &str, closing: &str, start: usize) -> Error {
    Error::new(format!("this `{opening}` is never closed"))
        .help(format!("add the missing `{closing}`, or check that the file is whole"))
        .at(start..start + opening.len())
}

pub(super) fn check_values(values: usize) -> Result<(), Error> {
    if values > limits::VALUES {
        return Err(Error::new(format!(
            "the file has more than {} values, which is the limit",
            limits::VALUES
        ))
        .help("leave out data that a topology does not need"));
    }
    Ok(())
}

pub(super) fn check_nesting(depth: usize) -> Result<(), Error> {
    if depth > limits::NESTING {
        return Err(Error::new(format!(
            "the file is nested more than {} levels deep, which is the limit",
            limits::NESTING
        ))
        .help("check that everything opened before this is closed"));
    }
    Ok(())
}

pub(super) fn check_attributes(attributes: usize) -> Result<(), Error> {
    if attributes > limits::ATTRIBUTES {
        return Err(Error::new(format!(
            "there are more than {} attributes here, which is the limit",
            limits::ATTRIBUTES
        ))
        .help("leave out data that a topology does not need"));
    }
    Ok(())
}

/// Each line without the space around it, and where that is.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (&str, Span)> {
    text.split('\n').scan(0, |next, line| {
        let start = *next + line.len() - line.trim_start().len();
        *next += line.len() + 1;
        Some((line.trim(), start..start + line.trim().len()))
    })
}
