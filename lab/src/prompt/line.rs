//! What one line at the prompt or in a script says.

use std::path::PathBuf;
use std::time::Duration;

use crate::cli::{Entry, Invocation};
use crate::error::{Error, Result};
use crate::quantity;

pub(super) const MAX_LINE_LEN: usize = 64 * 1024;

/// The words that the prompt itself acts on, as its help shows them.
pub(super) const BUILT_IN: [(&str, &str, &str); 11] = [
    ("sh", "COMMAND", "Run a shell command on this machine"),
    ("source", "FILE", "Run the commands in a file"),
    ("jobs", "", "List what was started with a trailing &"),
    ("wait", "[%JOB]", "Wait for background jobs to end"),
    ("kill", "%JOB", "End a background job"),
    ("sleep", "TIME", "Wait, as in `sleep 200ms`"),
    ("echo", "TEXT", "Print text"),
    ("time", "COMMAND", "Say how long a command takes"),
    ("switch", "NAME stop|start", "Mininet's spelling of `node`"),
    ("help", "[COMMAND]", "Show this, or one command's usage"),
    ("exit", "", "Leave the prompt; Ctrl-D does too"),
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Line {
    Blank,
    Help,
    Exit(Option<u8>),
    Echo(String),
    Sleep(Duration),
    Source(PathBuf),
    Jobs,
    Wait(Option<String>),
    Kill(String),
    Time(Box<Line>),
    Foreground(Task),
    Background(Task),
}

/// What runs as a process of its own, so that Ctrl-C ends it and nothing else.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Task {
    /// One of `dumbnet`'s commands.
    Command(Vec<String>),
    /// `sh COMMAND`.
    Shell(String),
    /// `h1 COMMAND`. Any first word that is no command is taken for a host's name.
    OnHost { host: String, command: String },
}

impl Line {
    pub(crate) fn parse(text: &str) -> Result<Line> {
        if text.len() > MAX_LINE_LEN {
            return Err(Error::usage(format!("a line has at most {MAX_LINE_LEN} bytes")));
        }
        match first_word(text) {
            ("time", rest) => Ok(Line::Time(Box::new(Line::parse_untimed(rest)?))),
            _ => Line::parse_untimed(text),
        }
    }

    fn parse_untimed(text: &str) -> Result<Line> {
        let text = without_comment(text).trim();
        let in_background = text.strip_suffix('&').filter(|rest| !rest.ends_with(['&', '\\']));
        let (word, rest) = first_word(in_background.unwrap_or(text));
        let wrong = || {
            let usage = BUILT_IN.iter().find(|(name, ..)| *name == word).map_or("", |(_, usage, _)| usage);
            Error::usage(format!("usage: {word} {usage}"))
        };
        let task = match (word, rest) {
            ("sh", "") => return Err(wrong()),
            ("sh", _) => Task::Shell(rest.to_owned()),
            ("help" | "?", "") => return Ok(Line::Help),
            ("help" | "?", _) if BUILT_IN.iter().any(|(name, ..)| *name == rest) => return Ok(Line::Help),
            ("help" | "?", _) => command("help", rest)?,
            ("time", _) => return Err(wrong()),
            _ if is_the_prompts_own(word) && in_background.is_some() => {
                return Err(Error::usage(format!("`{word}` cannot run in the background")));
            }
            ("", _) => return Ok(Line::Blank),
            ("exit" | "quit" | "EOF" | "down", "") => return Ok(Line::Exit(None)),
            ("exit" | "quit", _) => {
                return rest.parse().map(|status| Line::Exit(Some(status))).map_err(|_| wrong());
            }
            ("echo", _) => {
                return Ok(Line::Echo(split(rest).map_or(rest.to_owned(), |words| words.join(" "))));
            }
            ("sleep", _) => return quantity::duration(rest).map(Line::Sleep).map_err(Error::Usage),
            ("source", _) => return one_word(rest).map(|file| Line::Source(file.into())).ok_or_else(wrong),
            ("jobs", "") => return Ok(Line::Jobs),
            ("wait", _) => return Ok(Line::Wait(one_word(rest))),
            ("kill", _) => return one_word(rest).map(Line::Kill).ok_or_else(wrong),
            ("jobs", _) => return Err(wrong()),
            _ => match super::mininet::respell(word, rest)? {
                Some((word, rest)) => command(word, &rest)?,
                None if Entry::named(word).is_some() => command(word, rest)?,
                // Mininet's way to end a job, as in `h1 kill %python`.
                None if rest.starts_with("kill %") => return Ok(Line::Kill(first_word(rest).1.to_owned())),
                None => Task::OnHost { host: word.to_owned(), command: rest.to_owned() },
            },
        };
        Ok(if in_background.is_some() { Line::Background(task) } else { Line::Foreground(task) })
    }

    pub(super) fn task(&self) -> Option<&Task> {
        match self {
            Line::Foreground(task) | Line::Background(task) => Some(task),
            Line::Time(line) => line.task(),
            _ => None,
        }
    }

    /// Whether the line starts with these words of a command.
    pub(super) fn is_command(&self, start: &[&str]) -> bool {
        matches!(self.task(), Some(Task::Command(words)) if words.iter().take(start.len()).eq(start))
    }
}

fn is_the_prompts_own(word: &str) -> bool {
    word.is_empty() || (word != "switch" && BUILT_IN.iter().any(|(name, ..)| *name == word))
}

fn command(name: &str, arguments: &str) -> Result<Task> {
    if name != "ls" && Entry::named(name).is_some_and(|entry| !entry.group.is_at_prompt()) {
        return Err(Error::usage(format!(
            "`{name}` is not for the prompt: run `dumbnet {name}` in another terminal"
        )));
    }
    let words = [vec![name.to_owned()], split(arguments)?].concat();
    Invocation::parse(&words)?;
    Ok(Task::Command(words))
}

/// Splits as a shell does, with quotes and backslashes, and expands nothing.
pub(super) fn split(text: &str) -> Result<Vec<String>> {
    shlex::split(text).ok_or_else(|| Error::usage("a quote is not closed"))
}

fn one_word(text: &str) -> Option<String> {
    let [word] = <[String; 1]>::try_from(split(text).ok()?).ok()?;
    Some(word)
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    text.split_once(char::is_whitespace).map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

/// Cuts at a `#` that starts a word outside quotes.
fn without_comment(text: &str) -> &str {
    let (mut quote, mut is_escaped, mut starts_word) = (None, false, true);
    for (at, c) in text.char_indices() {
        match (c, quote) {
            _ if is_escaped => {}
            ('#', None) if starts_word => return &text[..at],
            ('\'' | '"', None) => quote = Some(c),
            _ if Some(c) == quote => quote = None,
            _ => {}
        }
        starts_word = c.is_whitespace() && !is_escaped;
        is_escaped = c == '\\' && !is_escaped && quote != Some('\'');
    }
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn parse(text: &str) -> Line {
        Line::parse(text).unwrap()
    }

    fn command(words: &[&str]) -> Task {
        Task::Command(words.iter().map(|&word| word.to_owned()).collect())
    }

    #[test]
    fn a_hosts_command_is_kept_as_typed_for_its_shell() {
        let task = Task::OnHost { host: "h1".into(), command: "echo '# a' | wc  -c".into() };
        assert_eq!(parse("  h1  echo '# a' | wc  -c  # count"), Line::Foreground(task.clone()));
        assert_eq!(parse("h1 echo '# a' | wc  -c & # later"), Line::Background(task));
    }

    #[test]
    fn commands_are_checked_as_they_are_read() {
        assert_eq!(parse("ping 'h 1' h2\r"), Line::Foreground(command(&["ping", "h 1", "h2"])));
        for text in [
            "ping h1",
            "ping 'h1 h2",
            "up",
            "sleep soon",
            "source",
            "exit now",
            "sleep 1 &",
            "&",
            "time time ls",
        ] {
            assert!(matches!(Line::parse(text), Err(Error::Usage(_))), "{text}");
        }
    }

    #[test]
    fn mininets_spellings_are_understood() {
        assert_eq!(parse("switch s1 stop"), Line::Foreground(command(&["node", "s1", "stop"])));
        assert_eq!(parse("h1 kill %python"), Line::Kill("%python".into()));
        assert_eq!(parse("time pingall"), Line::Time(Box::new(Line::Foreground(command(&["pingall"])))));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn no_line_panics(text in "(h1|sh|time|link|node|expect|sleep|iperfudp|ping|)( [-&#'\"\\\\%=<>a-z0-9é.]{0,6}){0,6}") {
            let _ = Line::parse(&text);
        }
    }
}
