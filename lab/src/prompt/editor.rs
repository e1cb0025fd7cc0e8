//! Reading lines from a terminal, with history and completion.

use std::path::PathBuf;

use dumbnet_topologies::Topology;
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config};

use super::line::BUILT_IN;
use crate::cli::Entry;
use crate::commands::{COMMANDS, VERBS};
use crate::error::{OrFail, Result};

pub(super) struct Editor {
    editor: rustyline::Editor<Completion, FileHistory>,
    history: Option<PathBuf>,
}

impl Editor {
    pub(super) fn new() -> Result<Editor> {
        let config = Config::builder()
            .completion_type(CompletionType::List)
            .auto_add_history(true)
            .history_ignore_space(true);
        let mut editor = rustyline::Editor::with_config(config.build()).or_cannot("use the terminal")?;
        let history = history_file();
        if let Some(file) = &history {
            let _ = editor.load_history(file);
        }
        Ok(Editor { editor, history })
    }

    /// The next line, or none after Ctrl-D. Ctrl-C gives an empty one.
    pub(super) fn read(&mut self, topology: &Topology) -> Result<Option<String>> {
        let nodes = topology.nodes().map(|node| topology.name(node).to_owned()).collect();
        self.editor.set_helper(Some(Completion { nodes }));
        match self.editor.readline("dumbnet> ") {
            Ok(line) => {
                // A prompt works without a home to keep its history in.
                let _ = self.history.as_ref().map(|file| self.editor.append_history(file));
                Ok(Some(line))
            }
            Err(ReadlineError::Interrupted) => Ok(Some(String::new())),
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                Ok(Some(String::new()))
            }
            Err(ReadlineError::Eof) => Ok(None),
            Err(error) => Err(error).or_cannot("read from the terminal"),
        }
    }
}

fn history_file() -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let folder = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("dumbnet");
    std::fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}

struct Completion {
    nodes: Vec<String>,
}

impl Completion {
    /// What may follow the whole words `before`, and starts with `word`.
    fn candidates(&self, before: &[&str], word: &str) -> Vec<String> {
        let commands = COMMANDS.iter().filter(|entry| entry.group.is_at_prompt()).map(|entry| entry.name);
        let commands = commands.chain(BUILT_IN.map(|(name, ..)| name)).map(str::to_owned);
        let verbs =
            VERBS.iter().find(|(name, place, _)| before.first() == Some(name) && before.len() == *place);
        let mut all: Vec<String> = match (before, verbs) {
            (["time", rest @ ..], _) => return self.candidates(rest, word),
            ([], _) => commands.chain(self.nodes.clone()).collect(),
            (["help"], _) => commands.collect(),
            ([name, ..], _) if word.starts_with('-') => {
                Entry::named(name).map(Entry::options).unwrap_or_default()
            }
            (_, Some((.., verbs))) => verbs.iter().map(|&verb| verb.to_owned()).collect(),
            _ => self.nodes.clone(),
        };
        all.retain(|candidate| candidate.starts_with(word));
        all
    }
}

impl Completer for Completion {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &rustyline::Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let start = line[..at].rfind(' ').map_or(0, |space| space + 1);
        let (before, word) = (line[..start].split_whitespace().collect::<Vec<_>>(), &line[start..at]);
        if word.contains('/') || matches!(before[..], ["source" | "sh", ..] | [.., "-w"]) {
            return FilenameCompleter::new().complete_path(line, at);
        }
        let pair = |display: String| Pair { replacement: format!("{display} "), display };
        Ok((start, self.candidates(&before, word).into_iter().map(pair).collect()))
    }
}

impl rustyline::hint::Hinter for Completion {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Completion {}
impl rustyline::validate::Validator for Completion {}
impl rustyline::Helper for Completion {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn completion_knows_commands_nodes_verbs_and_options() {
        let completion = Completion { nodes: vec!["h1".into(), "s1".into()] };
        assert_eq!(completion.candidates(&[], "pin"), ["ping", "pingall"]);
        assert_eq!(completion.candidates(&["time", "ping"], "h"), ["h1"]);
        assert_eq!(completion.candidates(&["link", "h1", "s1"], "b"), ["blackhole"]);
        assert_eq!(completion.candidates(&["iperf"], "--t"), ["--time"]);
    }
}
