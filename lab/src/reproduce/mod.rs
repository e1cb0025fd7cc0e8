//! `reproduce`: runs the papers' experiments, and writes their results.

mod catalogue;
mod folder;
mod live;
mod page;
mod plot;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use argh::FromArgs;
use dumbnet_sim::experiments::{Outcome, Row, Setup, Size};
use dumbnet_topologies::did_you_mean;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use self::catalogue::{EXPERIMENTS, Experiment};
use self::folder::Folder;
use self::live::Labs;
use crate::cli::{Command, Context};
use crate::console::{self, Progress, Table, say};
use crate::error::{Error, OrFail, Result};
use crate::owner::Owner;
use crate::process;

/// Run the papers' experiments, and set each result beside the paper's. Writes JSON, plots and a page.
#[derive(FromArgs)]
#[argh(
    subcommand,
    name = "reproduce",
    example = "dumbnet reproduce list
dumbnet reproduce keyset
dumbnet reproduce all --out results"
)]
pub(crate) struct Reproduce {
    /// experiments, or `all`; `list` names them
    #[argh(positional, arg_name = "name")]
    names: Vec<String>,
    /// the folder to write to; `reproduced` by default
    #[argh(option, short = 'o', default = "PathBuf::from(\"reproduced\")")]
    out: PathBuf,
    /// use small sizes, which take seconds
    #[argh(switch)]
    quick: bool,
    /// leave out what needs a lab or a clock, so that the seed fixes every figure
    #[argh(switch)]
    no_live: bool,
    /// fix all random choices; 0 by default
    #[argh(option, default = "0")]
    seed: u64,
    /// print JSON
    #[argh(switch)]
    json: bool,
    /// memory is weighed in a process of its own, where none has been freed yet
    #[argh(switch, hidden_help)]
    weigh_caches: bool,
}

/// One run of one experiment, as its JSON file has it.
#[derive(Debug, Serialize, Deserialize)]
struct Record {
    experiment: String,
    size: Size,
    seed: u64,
    /// Why some live figures are missing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    failure: Option<String>,
    #[serde(flatten)]
    outcome: Outcome,
}

impl Reproduce {
    fn is_listing(&self) -> bool {
        self.names == ["list"]
    }

    fn chosen(&self) -> Result<Vec<&'static Experiment>> {
        let known = || EXPERIMENTS.iter().map(|experiment| experiment.name).chain(["all"]);
        let choices = format!("the experiments are {}", known().collect::<Vec<_>>().join(", "));
        let is_named = |known: &str| self.names.iter().any(|name| name.eq_ignore_ascii_case(known));
        match self.names.iter().find(|name| known().all(|known| !name.eq_ignore_ascii_case(known))) {
            Some(name) => {
                let hint = did_you_mean(name, known()).map_or(String::new(), |hint| format!("; {hint}"));
                Err(Error::usage(format!("there is no experiment `{name}`: {choices}{hint}")))
            }
            None if self.names.is_empty() => Err(Error::usage(format!("name an experiment: {choices}"))),
            None => Ok(EXPERIMENTS.iter().filter(|it| is_named("all") || is_named(it.name)).collect()),
        }
    }

    fn list(&self) -> Result<()> {
        if self.json {
            let row = |it: &Experiment| json!({"name": it.name, "source": it.source, "summary": it.summary});
            return console::json(&json!({"experiments": EXPERIMENTS.iter().map(row).collect::<Vec<_>>()}));
        }
        let mut table = Table::new(["experiment", "source", "what it shows"]);
        EXPERIMENTS.iter().for_each(|it| table.row([&it.name, &it.source, &it.summary]));
        table.print();
        Ok(())
    }

    fn conduct(&self, experiment: &Experiment, labs: &Labs) -> Result<Record> {
        let (name, mut bar) = (experiment.name, Progress::new());
        let mut progress = |work: &str, done, total| match done {
            0 => console::note(format_args!("{name}: {total} {work}")),
            _ => bar.show(work, done, total),
        };
        let mut setup = Setup { size: labs.size, seed: self.seed, progress: &mut progress };
        let mut outcome = (experiment.simulated)(&mut setup).or_cannot(format_args!("reproduce {name}"))?;
        let live = experiment.live.filter(|_| !self.no_live);
        let failure = live.and_then(|live| live(labs, &mut outcome).err()).map(|error| error.to_string());
        // JSON has no way to hold a ratio to nothing.
        outcome.rows.retain(|row| row.ours.is_finite());
        for series in outcome.plots.iter_mut().flat_map(|plot| &mut plot.series) {
            series.points.retain(|(x, y)| x.is_finite() && y.is_finite());
        }
        Ok(Record { experiment: name.to_owned(), size: labs.size, seed: self.seed, failure, outcome })
    }
}

impl Command for Reproduce {
    fn check(&self) -> Result<()> {
        if self.is_listing() || self.weigh_caches { Ok(()) } else { self.chosen().map(drop) }
    }

    fn run(self, _: &Context) -> Result<()> {
        let size = if self.quick { Size::Quick } else { Size::Full };
        if self.weigh_caches {
            return console::json(&live::memory::weigh(size)?);
        } else if self.is_listing() {
            return self.list();
        }
        let (chosen, folder) = (self.chosen()?, Folder::open(&self.out)?);
        let labs = Labs { owner: Owner::default(), size, seed: self.seed };
        let writing = end_on_signals(labs.owner.clone())?;
        let (mut rows, mut failed) = (Vec::<Value>::new(), Vec::new());
        for experiment in &chosen {
            let (name, began) = (experiment.name, Instant::now());
            console::note(format_args!("{name}: {}", experiment.summary));
            let record = self.conduct(experiment, &labs)?;
            let page = {
                let _writing = writing.lock();
                folder.save(experiment, &record)?
            };
            if let Some(failure) = &record.failure {
                console::error(format_args!("{name} lacks some live figures: {failure}"));
                failed.push(name);
            }
            if !self.json {
                print(name, &record.outcome.rows);
            }
            console::note(format_args!(
                "{name}: wrote {} in {:.1} s",
                page.display(),
                began.elapsed().as_secs_f64()
            ));
            rows.extend(record.outcome.rows.iter().map(|row| {
                let mut row = json!(row);
                row["experiment"] = json!(name);
                row
            }));
        }
        if self.json {
            console::json(&json!({"rows": rows, "seed": self.seed, "size": size}))?;
        }
        match failed.join(", ").as_str() {
            "" => Ok(()),
            names => {
                Err(Error::failed(format!("the live part of {names} failed; `dumbnet doctor` may tell why")))
            }
        }
    }
}

/// From now on a signal ends the lab and then the process, but not while the returned lock is held.
fn end_on_signals(owner: Owner) -> Result<Arc<Mutex<()>>> {
    let writing = Arc::new(Mutex::new(()));
    let shared = Arc::clone(&writing);
    let end = move |signal| {
        let _writing = shared.lock();
        owner.end();
        console::note("interrupted; the results that were written are whole");
        std::process::exit(128 + signal as i32);
    };
    process::on_signals(&process::ENDINGS, end).or_cannot("receive signals")?;
    Ok(writing)
}

fn print(name: &str, rows: &[Row]) {
    let mut table = Table::new([name, "paper", "ours", "unit", "kind"]);
    rows.iter()
        .for_each(|row| table.row([&row.name, &paper_value(row), &figure(row.ours), &row.unit, &row.kind]));
    table.print();
    say!("");
}

fn paper_value(row: &Row) -> String {
    row.claim.clone().or(row.paper.map(figure)).unwrap_or_default()
}

/// Three significant figures, or all that stand before the point.
fn figure(value: f64) -> String {
    let decimals =
        [100.0, 10.0, 1.0, 0.1, 0.01, 0.001].iter().take_while(|&&limit| value.abs() < limit).count();
    let text = format!("{value:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_has_three_digits_and_no_idle_zeros() {
        let values = [0.0, 0.012_34, 5.19, 20.0, 90.909, 100.0, 2_129_920.4];
        assert_eq!(values.map(figure), ["0", "0.0123", "5.19", "20", "90.9", "100", "2129920"]);
    }
}
