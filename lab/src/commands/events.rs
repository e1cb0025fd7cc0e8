//! `events`.

use std::time::{Duration, Instant};

use argh::FromArgs;
use serde_json::json;

use crate::cli::{Command, Context};
use crate::console::{self, say};
use crate::error::{OrFail, Result};
use crate::timeline::{Entry, Timeline};
use crate::{process, quantity};

/// Show each failure as a timeline: the cut, the alarm, each host told, flows moved, the patch. First what the
/// nodes remember, then live until Ctrl-C.
#[derive(FromArgs)]
#[argh(subcommand, name = "events")]
pub(crate) struct Events {
    /// stop after so many seconds; 0 shows only the past
    #[argh(option, from_str_fn(quantity::duration))]
    time: Option<Duration>,
    /// leave out the past
    #[argh(switch)]
    new: bool,
    /// show routine events too: hosts starting, lookups and traces
    #[argh(switch)]
    all: bool,
    /// print one JSON value at the end, which is at once unless --time is given
    #[argh(switch)]
    json: bool,
    /// print a JSON object on a line for each event, as it comes
    #[argh(switch)]
    json_lines: bool,
    /// a script could not go on after a log that never ends
    #[argh(switch, hidden_help)]
    in_script: bool,
}

const ROUTINE: [&str; 4] = ["ready", "resolved", "unknown", "traced"];
/// Enough for what the last command has set going to reach every host.
const MOMENT: Duration = Duration::from_millis(250);
/// Bounds the memory of a long `--json`.
const MAX_KEPT: usize = 1_000_000;

impl Command for Events {
    fn run(self, context: &Context) -> Result<()> {
        let interruptions = process::interruptions().or_cannot("receive signals")?;
        let since_ns = if self.new { dumbnet_stack::clock::now().as_nanos() } else { 0 };
        let mut timeline = Timeline::follow(context.lab()?)?;
        let deadline =
            self.time.or((self.json || self.in_script).then_some(MOMENT)).map(|time| Instant::now() + time);
        let (mut kept, mut is_over) = (Vec::new(), false);
        while !is_over {
            is_over = !timeline.is_live()
                || !interruptions.is_empty()
                || console::is_closed()
                || kept.len() >= MAX_KEPT
                || deadline.is_some_and(|deadline| Instant::now() >= deadline);
            let entries = if is_over { timeline.rest() } else { timeline.next() };
            let is_wanted = |entry: &Entry| {
                entry.time_ns >= since_ns && (self.all || !ROUTINE.contains(&entry.event.as_str()))
            };
            for entry in entries.into_iter().filter(is_wanted) {
                match (self.json, self.json_lines) {
                    (true, _) => kept.push(entry),
                    (_, true) => console::json(&entry)?,
                    _ => print(&entry),
                }
            }
        }
        if self.json { console::json(&json!({"events": kept})) } else { Ok(()) }
    }
}

fn print(Entry { node, since_cause_ms, text, .. }: &Entry) {
    match (node, since_cause_ms) {
        (None, _) => say!("{text}"),
        (Some(node), Some(ms)) => say!("{:>12} ms  {node:<6} {text}", format!("+{ms:.3}")),
        (Some(node), None) => say!("{:>15}  {node:<6} {text}", "earlier"),
    }
}
