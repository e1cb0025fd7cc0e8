//! The pages of results. Each stands alone: it loads nothing, and has no script.

use dumbnet_sim::experiments::{Row, Size};

use super::catalogue::Experiment;
use super::{Record, figure, paper_value};
use crate::prompt::escape;

const STYLE: &str = "body { font: 16px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff; \
    max-width: 58rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem; border-bottom: 1px solid #ddd }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
small { display: block; color: #555 }
svg { max-width: 100%; height: auto; margin-top: 2rem }
.live, .failure { color: #a33c00 } .simulated { color: #005b94 } .computed { color: #00694c }";

const KINDS: &str = "<p><small><b class=live>live</b>: measured on the machine that ran this. \
    <b class=simulated>simulated</b>: the same code on a virtual clock. \
    <b class=computed>computed</b>: one of its algorithms alone.</small></p>";

/// One experiment's table, and its plots as SVG.
pub(super) fn of_experiment(experiment: &Experiment, record: &Record, drawings: &[String]) -> String {
    let (name, rows) = (experiment.name, table(record.outcome.rows.iter()));
    let body = format!(
        "{}{rows}{KINDS}\n{}<p><a href=index.html>All results</a></p>",
        intro(experiment, record),
        drawings.concat()
    );
    document(&format!("DumbNet: {name}"), &body)
}

/// Every experiment of a folder, with the rows for which a paper has a value.
pub(super) fn index<'a>(all: impl Iterator<Item = (&'a Experiment, &'a Record)>) -> String {
    let section = |(experiment, record): (&Experiment, &Record)| {
        let (name, rows) =
            (experiment.name, table(record.outcome.rows.iter().filter(|row| row.paper.is_some())));
        format!("<h2><a href={name}.html>{name}</a></h2>\n{}{rows}", intro(experiment, record))
    };
    let sections: String = all.map(section).collect();
    document(
        "DumbNet: the papers' figures, and ours",
        &format!("<p>Each heading leads to all of its figures, and its plots.</p>{KINDS}\n{sections}"),
    )
}

fn document(title: &str, body: &str) -> String {
    format!(
        "<!doctype html>\n<html lang=en>\n<meta charset=utf-8>\n\
         <meta name=viewport content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>{STYLE}</style>\n<h1>{title}</h1>\n{body}\n</html>\n"
    )
}

fn intro(Experiment { name, source, summary, .. }: &Experiment, record: &Record) -> String {
    let (quick, seed) = (if record.size == Size::Quick { " --quick" } else { "" }, record.seed);
    let failure = record
        .failure
        .iter()
        .map(|why| format!("<p class=failure>Some live figures are missing: {}</p>\n", escape(why)));
    format!(
        "<p>After {source}: {summary}.<br><code>dumbnet reproduce {name}{quick} --seed {seed}</code></p>\n{}",
        failure.collect::<String>()
    )
}

fn table<'a>(rows: impl Iterator<Item = &'a Row>) -> String {
    let line = |row: &Row| {
        let [name, paper, unit] = [&row.name, &paper_value(row), &row.unit].map(|text| escape(text));
        let note: String = row.note.iter().map(|note| format!("<small>{}</small>", escape(note))).collect();
        let (ours, kind) = (figure(row.ours), row.kind);
        format!(
            "<tr><td>{name}{note}<td class=number>{paper}<td class=number>{ours}<td>{unit}<td class={kind}>{kind}\n"
        )
    };
    match rows.map(line).collect::<String>().as_str() {
        "" => String::new(),
        lines => format!(
            "<table>\n<tr><th>figure<th class=number>paper<th class=number>ours<th>unit<th>kind\n{lines}</table>\n"
        ),
    }
}
