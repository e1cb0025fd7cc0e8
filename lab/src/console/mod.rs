//! What the user sees: results on standard output, and everything else on standard error.
//!
//! `println!` panics when the reader has gone, as after `| head`. Nothing here does.

mod progress;
mod table;
pub(crate) mod units;

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

pub(crate) use progress::Progress;
pub(crate) use table::Table;

use crate::error::{OrFail, Result};

/// Prints a line of a command's result.
macro_rules! say {
    ($($format:tt)*) => { $crate::console::line(&format!($($format)*)) };
}
pub(crate) use say;

/// The first failure to write to standard output.
static WRITE_ERROR: OnceLock<io::Error> = OnceLock::new();

/// Writes to standard output as it stands, for a file's contents.
pub(crate) fn write(bytes: &[u8]) {
    let mut out = io::stdout().lock();
    if let Err(error) = out.write_all(bytes).and_then(|()| out.flush()) {
        WRITE_ERROR.get_or_init(|| error);
    }
}

/// Prints `text` and a newline. Names from files and from the wire cannot steer the terminal.
pub(crate) fn line(text: &str) {
    write(format!("{}\n", printable(text)).as_bytes());
}

/// Prints a line whose first word says how something went.
pub(crate) fn verdict(colour: Colour, word: &str, text: &str) {
    let word = colour.paint(word, io::stdout().is_terminal());
    write(format!("{word} {}\n", printable(text)).as_bytes());
}

/// Prints the one JSON value of a `--json` command.
pub(crate) fn json(value: &impl serde::Serialize) -> Result<()> {
    let mut text = serde_json::to_vec(value).or_cannot("write JSON")?;
    text.push(b'\n');
    write(&text);
    Ok(())
}

/// Whether nobody reads standard output any more, so that a live log can end.
pub(crate) fn is_closed() -> bool {
    WRITE_ERROR.get().is_some()
}

/// Fails if output was lost, as to a full disk. A closed pipe is the reader's choice, and no failure.
pub(crate) fn check_output() -> Result<()> {
    match WRITE_ERROR.get() {
        Some(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error).or_cannot("write the output"),
        _ => Ok(()),
    }
}

/// Tells the user what is going on.
pub(crate) fn note(text: impl Display) {
    aside("", text);
}

pub(crate) fn warning(text: impl Display) {
    aside(&Colour::Yellow.paint("warning: ", io::stderr().is_terminal()), text);
}

pub(crate) fn error(text: impl Display) {
    aside(&Colour::Red.paint("error: ", io::stderr().is_terminal()), text);
}

fn aside(label: &str, text: impl Display) {
    progress::erase();
    let line = format!("{label}{}\n", printable(text.to_string().trim_end()));
    // There is nowhere left to report that standard error is closed.
    let _ = io::stderr().write_all(line.as_bytes());
}

#[derive(Clone, Copy)]
pub(crate) enum Colour {
    Red = 31,
    Green = 32,
    Yellow = 33,
}

impl Colour {
    fn paint(self, text: &str, is_terminal: bool) -> String {
        let is_declined = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        if is_terminal && !is_declined && !is_dumb_terminal() {
            format!("\x1b[1;{}m{text}\x1b[0m", self as u8)
        } else {
            text.to_owned()
        }
    }
}

fn is_dumb_terminal() -> bool {
    std::env::var_os("TERM").is_some_and(|term| term == "dumb")
}

/// `text` with the characters that a terminal would obey, or that reorder a line, written as escapes.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe = |c: char| {
        (c.is_control() && c != '\n' && c != '\t')
            || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    text.chars().map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// JSON whose shape is not known here, without its punctuation: `sent=3 lost=(early=1)`.
pub(crate) fn in_words(value: &serde_json::Value) -> String {
    use serde_json::Value;
    let inner =
        |value: &Value| if value.is_object() { format!("({})", in_words(value)) } else { in_words(value) };
    match value {
        Value::Object(fields) => {
            fields.iter().map(|(key, value)| format!("{key}={}", inner(value))).collect::<Vec<_>>().join(" ")
        }
        Value::Array(items) => format!("[{}]", items.iter().map(inner).collect::<Vec<_>>().join(", ")),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// The first few of `items`, and how many more there are.
pub(crate) fn some_of<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    dumbnet_topologies::some_of(&items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_steer_the_terminal() {
        assert_eq!(printable("a\x1b[2Jb\r\u{9b}\u{202e}"), "a\\u{1b}[2Jb\\r\\u{9b}\\u{202e}");
        assert_eq!(printable("Zürich\n\t東京"), "Zürich\n\t東京");
    }
}
