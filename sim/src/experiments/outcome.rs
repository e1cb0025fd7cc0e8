//! What an experiment has to show: rows that set our figures beside a paper's, and the data of its plots.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Where a figure comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Measured on this machine, with its clock.
    Live,
    /// From one of the simulators.
    Simulated,
    /// From an algorithm alone.
    Computed,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Kind::Live => "live",
            Kind::Simulated => "simulated",
            Kind::Computed => "computed",
        })
    }
}

/// One figure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Row {
    /// What it is of.
    pub name: String,
    /// The paper's value, if it has one. Of a range, this is the upper end.
    pub paper: Option<f64>,
    /// Ours.
    pub ours: f64,
    /// The unit of both.
    pub unit: String,
    /// Where ours comes from.
    pub kind: Kind,
    /// The paper's value in words, where it is a range or a bound.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub claim: Option<String>,
    /// How it was had, or why the two differ.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

impl Row {
    /// Sets the paper's value beside ours.
    pub fn paper(&mut self, value: f64) -> &mut Row {
        self.paper = Some(value);
        self
    }

    /// The same, for a value that `words` such as "3 to" or "at most" go before.
    pub fn claim(&mut self, words: &str, value: f64) -> &mut Row {
        self.claim = Some(format!("{words} {value}"));
        self.paper(value)
    }

    /// Explains it.
    pub fn note(&mut self, note: impl Into<String>) -> &mut Row {
        self.note = Some(note.into());
        self
    }
}

/// One axis of a plot.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    /// The quantity, with its unit.
    pub label: String,
    /// Whether it is logarithmic.
    pub log: bool,
}

impl Axis {
    /// An axis that starts at zero.
    pub fn linear(label: &str) -> Axis {
        Axis { label: label.to_owned(), log: false }
    }

    /// A logarithmic one.
    pub fn log(label: &str) -> Axis {
        Axis { label: label.to_owned(), log: true }
    }
}

/// How a plot draws its points.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Style {
    /// A few, marked and joined.
    Points,
    /// Many, as a bare line.
    Curve,
    /// As bars in these groups. A point's x is the index of its group.
    Bars(Vec<String>),
}

/// One line, or one colour of bars.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Series {
    /// Its name in the legend.
    pub name: String,
    /// Whether it is a paper's value or bound, which is drawn dashed.
    pub paper: bool,
    /// Its points.
    pub points: Vec<(f64, f64)>,
}

/// One plot.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the types say it")]
pub struct Plot {
    /// Part of its file's name.
    pub name: String,
    pub title: String,
    pub kind: Kind,
    pub x: Axis,
    pub y: Axis,
    pub style: Style,
    pub series: Vec<Series>,
}

impl Plot {
    /// Adds a series of ours.
    pub fn ours(
        &mut self,
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> &mut Plot {
        self.series.push(Series { name: name.into(), paper: false, points: points.into_iter().collect() });
        self
    }

    /// Adds a paper's.
    pub fn paper(
        &mut self,
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> &mut Plot {
        self.series.push(Series { name: name.into(), paper: true, points: points.into_iter().collect() });
        self
    }

    /// Adds a bar to each group.
    pub fn bars(&mut self, name: impl Into<String>, heights: impl IntoIterator<Item = f64>) -> &mut Plot {
        self.ours(name, (0u32..).map(f64::from).zip(heights))
    }

    /// Draws bars in these groups.
    pub fn groups<T: ToString>(&mut self, groups: impl IntoIterator<Item = T>) -> &mut Plot {
        self.style = Style::Bars(groups.into_iter().map(|group| group.to_string()).collect());
        self
    }

    /// Leaves the points unmarked.
    pub fn curve(&mut self) -> &mut Plot {
        self.style = Style::Curve;
        self
    }
}

/// All that an experiment has found.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    /// Its figures.
    pub rows: Vec<Row>,
    /// Its plots.
    pub plots: Vec<Plot>,
}

impl Outcome {
    /// Adds a figure of ours.
    pub fn row(&mut self, kind: Kind, name: impl Into<String>, ours: f64, unit: &str) -> &mut Row {
        let (name, unit, index) = (name.into(), unit.to_owned(), self.rows.len());
        self.rows.push(Row { name, paper: None, ours, unit, kind, claim: None, note: None });
        &mut self.rows[index]
    }

    /// Adds an empty plot.
    pub fn plot(&mut self, kind: Kind, name: &str, title: &str, [x, y]: [Axis; 2]) -> &mut Plot {
        let (name, title, index) = (name.to_owned(), title.to_owned(), self.plots.len());
        self.plots.push(Plot { name, title, kind, x, y, style: Style::Points, series: Vec::new() });
        &mut self.plots[index]
    }
}

/// The steps of a cumulative distribution, in percent. A long one keeps its tail, and is thinned before that.
pub fn cdf(values: &[f64]) -> Vec<(f64, f64)> {
    const STEPS: usize = 200;
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let (count, mut points, mut below) = (sorted.len(), Vec::new(), 0);
    while below < count {
        let upto = below + ((count - below).min(below) / STEPS.isqrt()).clamp(1, count.div_ceil(STEPS));
        points.extend([below, upto].map(|rank| (sorted[upto - 1], 100.0 * rank as f64 / count as f64)));
        below = upto;
    }
    points
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_distribution_rises_by_steps_and_keeps_both_its_ends() {
        assert_eq!(cdf(&[3.0, 1.0]), [(1.0, 0.0), (1.0, 50.0), (3.0, 50.0), (3.0, 100.0)]);
        let long = cdf(&(1..=70_000).map(f64::from).collect::<Vec<_>>());
        assert!(long.len() < 1000);
        assert_eq!((long[0], long[long.len() - 1]), ((1.0, 0.0), (70_000.0, 100.0)));
    }
}
