//! The one error of this crate: what is wrong, where, and what to do next.
//!
//! Every fault here is a user's to mend and none is a program's to handle, so it is text, not an enum.

use std::fmt;
use std::ops::Range;

/// Bytes of a file's text.
pub(crate) type Span = Range<usize>;

/// Characters of a long line that are shown on each side of a fault.
const CONTEXT: usize = 60;
/// Characters of a message that are kept, since it may quote a whole file.
const MESSAGE_LENGTH: usize = 400;

/// Why a topology, a setting or a name was refused. Shown, it has the line, a caret and a suggestion.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Details {
    message: String,
    help: Option<String>,
    span: Option<Span>,
    file: Option<String>,
    excerpt: Option<Excerpt>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Excerpt {
    line: usize,
    column: usize,
    before: String,
    marked: String,
    after: String,
}

impl Error {
    pub(crate) fn new(message: impl AsRef<str>) -> Self {
        Self(Box::new(Details { message: printable(message.as_ref()), ..Details::default() }))
    }

    pub(crate) fn help(self, help: impl AsRef<str>) -> Self {
        self.maybe_help(Some(help))
    }

    /// Replaces the suggestion if there is a better one.
    pub(crate) fn maybe_help(mut self, help: Option<impl AsRef<str>>) -> Self {
        self.0.help = help.map(|help| printable(help.as_ref())).or(self.0.help);
        self
    }

    /// Adds a suggestion if there is none yet.
    pub(crate) fn or_help(self, help: &str) -> Self {
        if self.0.help.is_some() { self } else { self.help(help) }
    }

    /// Points at a place, unless the error already has a more exact one.
    pub(crate) fn at(mut self, span: impl Into<Option<Span>>) -> Self {
        self.0.span = self.0.span.or(span.into());
        self
    }

    /// Names the file, and turns the span into a line of its text.
    pub(crate) fn in_file(mut self, file: &str, text: &str) -> Self {
        self.0.file = Some(printable(file));
        self.0.excerpt = self.0.span.take().map(|span| Excerpt::new(text, span));
        self
    }

    /// The line and column of the fault, both from 1, if it has a place in a file.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.0.excerpt.as_ref().map(|excerpt| (excerpt.line, excerpt.column))
    }
}

impl Excerpt {
    fn new(text: &str, span: Span) -> Self {
        // A fault at the very end is shown after the last thing written, not on an empty line.
        let text = text.trim_end();
        let start = text.floor_char_boundary(span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |newline| newline + 1);
        let line_end = text[start..].find('\n').map_or(text.len(), |length| start + length);
        let end = text.floor_char_boundary(span.end).clamp(start, line_end);
        let column = text[line_start..start].chars().count();
        let show = |part: &str, skip: usize| -> String {
            part.chars().skip(skip).take(CONTEXT).map(|c| if is_printable(c) { c } else { ' ' }).collect()
        };
        let marked = show(&text[start..end], 0);
        let whole = marked.chars().count() < CONTEXT;
        Self {
            line: text[..start].matches('\n').count() + 1,
            column: column + 1,
            before: show(&text[line_start..start], column.saturating_sub(CONTEXT)),
            marked,
            after: if whole { show(&text[end..line_end], 0) } else { String::new() },
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { message, help, file, excerpt, .. } = &*self.0;
        match (file, excerpt) {
            (Some(file), Some(Excerpt { line, column, before, marked, after })) => {
                let margin = " ".repeat(line.to_string().len());
                let indent = " ".repeat(before.chars().count());
                let carets = "^".repeat(marked.chars().count().max(1));
                write!(f, "{file}:{line}:{column}: {message}")?;
                write!(f, "\n {line} | {before}{marked}{after}\n {margin} | {indent}{carets}")?;
            }
            (Some(file), None) => write!(f, "{file}: {message}")?,
            (None, _) => f.write_str(message)?,
        }
        help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

impl std::error::Error for Error {}

/// Whether a terminal shows this character rather than obeying it.
pub(crate) fn is_printable(c: char) -> bool {
    !c.is_control()
        && !matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// Text with a space for each character that no format can hold or a terminal would obey.
pub(crate) fn plain(text: &str) -> String {
    text.chars().map(|c| if is_printable(c) { c } else { ' ' }).collect()
}

/// Text that quotes a file, made short and safe for a terminal.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::new();
    let mut characters = text.chars();
    for c in characters.by_ref().take(MESSAGE_LENGTH) {
        if is_printable(c) { shown.push(c) } else { shown.extend(c.escape_default()) }
    }
    if characters.next().is_some() {
        shown.push('…');
    }
    shown
}
