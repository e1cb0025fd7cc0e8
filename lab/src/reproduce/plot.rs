//! A plot as SVG. The legend stands beside it, where it can hide nothing.

use std::ops::Range;

use dumbnet_sim::experiments::{Axis, Plot, Style};
use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;

use super::figure;
use crate::error::{OrFail, Result};

const SIZE: (u32, u32) = (920, 440);
const LEGEND_WIDTH: u32 = 215;
const FONT: &str = "sans-serif";

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(70, 70, 70),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// A linear, logarithmic or grouped axis. plotters has a type for each, and one type here saves a chart for each pair.
#[derive(Clone)]
struct Scale {
    range: Range<f64>,
    log: bool,
    ticks: Vec<(f64, String)>,
}

impl Scale {
    /// From zero, or from a power of ten, to a round number.
    fn fitting(axis: &Axis, values: impl Iterator<Item = f64> + Clone) -> Scale {
        let values = values.filter(|&value| value > 0.0);
        let (least, most) =
            (values.clone().reduce(f64::min).unwrap_or(1.0), values.reduce(f64::max).unwrap_or(1.0));
        let (first, step) = if axis.log {
            (10f64.powf((least * 0.999).log10().floor().max(-12.0)), 10.0)
        } else {
            let power = 10f64.powf((most / 6.0).log10().floor());
            (
                0.0,
                [1.0, 2.0, 5.0]
                    .map(|it| it * power)
                    .into_iter()
                    .find(|step| most / step <= 7.0)
                    .unwrap_or(10.0 * power),
            )
        };
        let first = if axis.log && least >= first * 9.999 { first * 10.0 } else { first };
        let next = |&tick: &f64| {
            (tick < most * 0.999_999 || tick == first).then_some(if axis.log {
                tick * step
            } else {
                tick + step
            })
        };
        let label = |tick: f64| match tick {
            1e6.. => format!("{} M", figure(tick / 1e6)),
            1e4.. => format!("{} k", figure(tick / 1e3)),
            _ => figure(tick),
        };
        let ticks: Vec<_> =
            std::iter::successors(Some(first), next).map(|tick| (tick, label(tick))).collect();
        Scale { range: first..ticks[ticks.len() - 1].0, log: axis.log, ticks }
    }

    fn of_groups(groups: &[String]) -> Scale {
        let ticks = (0u32..).map(f64::from).zip(groups.iter().cloned()).collect();
        Scale { range: -0.5..groups.len() as f64 - 0.5, log: false, ticks }
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    #[expect(clippy::cast_possible_truncation, reason = "a pixel is within the limits")]
    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let warp = |value: f64| if self.log { value.ln() } else { value };
        let (start, end) = (warp(self.range.start), warp(self.range.end));
        from + ((warp(value.max(self.range.start)) - start) / (end - start) * f64::from(to - from)).round()
            as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks.iter().map(|&(at, _)| at).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks.iter().find(|(at, _)| at == value).map(|(_, label)| label.clone()).unwrap_or_default()
    }
}

pub(super) fn draw(plot: &Plot) -> Result<String> {
    let mut svg = String::new();
    paint(plot, &SVGBackend::with_string(&mut svg, SIZE).into_drawing_area()).or_cannot("draw a plot")?;
    Ok(svg)
}

fn paint(plot: &Plot, sheet: &Area<'_>) -> Drawn {
    sheet.fill(&WHITE)?;
    let titled = sheet.margin(10, 0, 0, 0).titled(&format!("{} ({})", plot.title, plot.kind), (FONT, 21))?;
    let (left, legend) = titled.split_horizontally(SIZE.0 - LEGEND_WIDTH);
    let points = || plot.series.iter().flat_map(|series| &series.points);
    let (x, y) =
        (Scale::fitting(&plot.x, points().map(|it| it.0)), Scale::fitting(&plot.y, points().map(|it| it.1)));
    let (x, floor) =
        (if let Style::Bars(groups) = &plot.style { Scale::of_groups(groups) } else { x }, y.range.start);
    let mut chart = ChartBuilder::on(&left)
        .margin(18)
        .x_label_area_size(46)
        .y_label_area_size(68)
        .build_cartesian_2d(x, y)?;
    let mut mesh = chart.configure_mesh();
    if let Style::Bars(_) = plot.style {
        mesh.disable_x_mesh();
    }
    mesh.x_desc(&plot.x.label).y_desc(&plot.y.label).axis_desc_style((FONT, 17)).label_style((FONT, 14));
    mesh.light_line_style(TRANSPARENT).bold_line_style(BLACK.mix(0.1)).draw()?;

    let (width, mut key_y) = (0.8 / plot.series.len() as f64, 30);
    for (index, series) in plot.series.iter().enumerate() {
        let (colour, points) = (COLOURS[index % COLOURS.len()], series.points.iter().copied());
        let (pen, key) = (colour.stroke_width(2), [(0, key_y), (26, key_y)]);
        if let Style::Bars(_) = plot.style {
            let left = index as f64 * width - 0.4;
            let bar = |(x, y): (f64, f64)| {
                Rectangle::new([(x + left, floor), (x + left + width * 0.92, y)], colour.filled())
            };
            chart.draw_series(points.map(bar))?;
            legend.draw(&Rectangle::new([(6, key_y - 7), (26, key_y + 7)], colour.filled()))?;
        } else if series.paper {
            chart.draw_series(DashedLineSeries::new(points, 7, 5, pen))?;
            legend.draw(&plotters::element::DashedPathElement::new(key, 7, 3, pen))?;
        } else {
            let marks = if plot.style == Style::Points { 3 } else { 0 };
            chart.draw_series(LineSeries::new(points, pen.filled()).point_size(marks))?;
            legend.draw(&PathElement::new(key, pen))?;
        }
        legend.draw(&Text::new(series.name.as_str(), (33, key_y - 6), (FONT, 15)))?;
        key_y += 24;
    }
    sheet.present()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: &Axis, values: &[f64]) -> String {
        let ticks = Scale::fitting(axis, values.iter().copied()).ticks;
        ticks.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn an_axis_has_round_ticks_that_cover_its_values() {
        assert_eq!(labels(&Axis::linear(""), &[8.0, 512.0]), "0 100 200 300 400 500 600");
        assert_eq!(labels(&Axis::linear(""), &[0.3]), "0 0.05 0.1 0.15 0.2 0.25 0.3");
        assert_eq!(labels(&Axis::log(""), &[0.0, 0.01, 12.0]), "0.01 0.1 1 10 100");
        assert_eq!(labels(&Axis::log(""), &[]), "1 10");
    }
}
