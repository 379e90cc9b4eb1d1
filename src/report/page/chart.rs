//! The plots of a page, as SVG.

use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::api::{Bin, Estimate};
use crate::report::text::{figure, plain};

const SIZE: (u32, u32) = (530, 280);
/// Okabe and Ito's colours, which stay apart for the colour-blind.
pub(super) const COLOURS: [[u8; 3]; 8] = [
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [60, 60, 60],
    [170, 160, 20],
];
/// A curve with more points is thinned out.
const MOST_POINTS: usize = 400;

pub(crate) type Chart<'a, 'b> =
    ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
pub(crate) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// An estimate at some `x`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Dot {
    x: f64,
    value: f64,
    interval: (f64, f64),
    /// Of the replications.
    deviation: f64,
}

impl Dot {
    pub fn new(x: f64, estimate: &Estimate) -> Option<Self> {
        let value = estimate.value?;
        Some(Self {
            x,
            value,
            interval: estimate.interval.unwrap_or((value, value)),
            deviation: estimate.deviation.unwrap_or(0.0),
        })
    }

    /// One standard deviation to each side, but not below `floor`.
    fn usual_range(&self, floor: f64) -> [f64; 2] {
        [(self.value - self.deviation).max(floor), self.value + self.deviation]
    }
}

/// Leaves out the first dots while their intervals are so wide that they would flatten the rest.
pub(super) fn without_wild_start(mut dots: Vec<Dot>) -> Vec<Dot> {
    let width = |dot: &Dot| dot.interval.1 - dot.interval.0;
    let most = dots.last().map_or(0.0, |last| 10.0 * width(last).max(last.value.abs()));
    dots.drain(..dots.iter().take_while(|dot| width(dot) > most).count());
    dots
}

/// How intervals are shown.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Spread {
    Band,
    /// A band, within a paler one for the replications.
    TwoBands,
    Bars,
}

/// Maps values to a range of modest size, whatever theirs, since ticks are sought in that.
#[derive(Debug, Clone, Copy)]
struct Axis {
    /// That of its logarithms, if it has those.
    base: Option<f64>,
    unit: f64,
    is_whole: bool,
    low: f64,
    high: f64,
}

impl Axis {
    fn new(values: impl Iterator<Item = f64> + Clone, base: Option<f64>, margin: f64) -> Self {
        let values = values.filter(|x| x.is_finite());
        let size = values.clone().fold(0.0, |size: f64, x| size.max(x.abs()));
        let unit =
            if size > 1e-300 { 10f64.powi(size.log10().floor().min(307.0) as i32) } else { 1.0 };
        let is_whole = size > 0.0 && values.clone().all(|x| x.fract() == 0.0);
        let axis = Self { base, is_whole, unit, low: 0.0, high: 0.0 };
        let (low, high) =
            values.map(|x| axis.at(x)).fold((f64::MAX, f64::MIN), |x, y| (x.0.min(y), x.1.max(y)));
        let (low, high) = if low <= high { (low, high) } else { (0.0, 0.0) };
        let margin = if high - low > 1e-9 { margin * (high - low) } else { 0.5 };
        Self { low: low - margin, high: high + margin, ..axis }
    }

    fn at(self, value: f64) -> f64 {
        self.base.map_or(value / self.unit, |base| value.log(base))
    }

    fn label(self, at: f64) -> String {
        let value = self.base.map_or((at * 1e12).round() / 1e12 * self.unit, |base| base.powf(at));
        match self.base.map_or(self.unit, |_| value) {
            _ if self.base.is_some() && (at - at.round()).abs() > 1e-6 => String::new(),
            _ if self.is_whole && (value - value.round()).abs() > 1e-6 * self.unit.min(1e4) => {
                String::new()
            }
            1e6.. | ..5e-4 if value != 0.0 => {
                let text = format!("{value:.5e}");
                let (digits, exponent) = text.split_once('e').unwrap_or((&text, ""));
                format!("{}e{exponent}", digits.trim_end_matches('0').trim_end_matches('.'))
            }
            _ => figure(value + 0.0),
        }
    }

    fn ticks(self) -> usize {
        if self.base.is_some() { ((self.high - self.low) as usize + 2).min(10) } else { 8 }
    }
}

fn draw(
    names: [&str; 2],
    [x, y]: [Axis; 2],
    fill: impl FnOnce(&mut Chart<'_, '_>) -> Drawn,
) -> String {
    let mut text = String::new();
    let drawn = || -> Drawn {
        let page = SVGBackend::with_string(&mut text, SIZE).into_drawing_area();
        let mut chart = ChartBuilder::on(&page)
            .margin(8)
            .margin_right(24)
            .x_label_area_size(42)
            .y_label_area_size(if names[1].is_empty() { 58 } else { 70 })
            .build_cartesian_2d(x.low..x.high, y.low..y.high)?;
        chart
            .configure_mesh()
            .x_labels(x.ticks())
            .y_labels(y.ticks())
            .x_label_formatter(&|at| x.label(*at))
            .y_label_formatter(&|at| y.label(*at))
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .label_style(("sans-serif", 15))
            .x_desc(plain(names[0]))
            .y_desc(names[1])
            .draw()?;
        fill(&mut chart)?;
        page.present()
    };
    drawn().expect("drawing into a string cannot fail");
    text
}

/// The corners of a band, from its lower and upper end at each point.
fn outline<T: Copy>(ends: impl DoubleEndedIterator<Item = [T; 2]> + Clone) -> Vec<T> {
    ends.clone().map(|ends| ends[0]).chain(ends.rev().map(|ends| ends[1])).collect()
}

/// Curves with their intervals. Nothing if none has a point.
pub(super) fn curves(x_name: &str, all: &[Vec<Dot>], spread: Spread, may_be_log: bool) -> String {
    let dots = || all.iter().flatten();
    if dots().next().is_none() {
        return String::new();
    }
    let (least, greatest) =
        dots().fold((f64::MAX, 0.0f64), |x, dot| (x.0.min(dot.x), x.1.max(dot.x)));
    let is_log = may_be_log && least > 0.0 && greatest >= 50.0 * least;
    let base = if dots().all(|dot| dot.x.log2().fract() == 0.0) { 2.0 } else { 10.0 };
    let x = Axis::new(dots().map(|dot| dot.x), is_log.then_some(base), 0.025);
    let floor = if dots().all(|dot| dot.value >= 0.0) { 0.0 } else { f64::NEG_INFINITY };
    let usual =
        dots().filter(|_| spread == Spread::TwoBands).flat_map(|dot| dot.usual_range(floor));
    let estimates = dots().flat_map(|dot| [dot.value, dot.interval.0, dot.interval.1]);
    let y = Axis::new(estimates.chain(usual), None, 0.06);
    draw([x_name, ""], [x, y], |chart| {
        for (dots, [r, g, b]) in all.iter().zip(COLOURS) {
            let step = dots.len().div_ceil(MOST_POINTS).max(1);
            let (dots, colour) = (dots.iter().rev().step_by(step), RGBColor(r, g, b));
            let place = |dot: &Dot, ends: [f64; 2]| ends.map(|end| (x.at(dot.x), y.at(end)));
            let ends = dots.clone().map(|dot| place(dot, dot.interval.into()));
            let line = dots.clone().map(|dot| (x.at(dot.x), y.at(dot.value)));
            if spread != Spread::Bars && line.len() > 1 {
                if spread == Spread::TwoBands {
                    let usual = dots.map(|dot| place(dot, dot.usual_range(floor)));
                    chart.draw_series([Polygon::new(outline(usual), colour.mix(0.08))])?;
                }
                chart.draw_series([Polygon::new(outline(ends), colour.mix(0.25))])?;
            } else {
                chart
                    .draw_series(ends.map(|ends| PathElement::new(ends, colour.stroke_width(2))))?;
                chart.draw_series(
                    line.clone().map(|point| Circle::new(point, 3, colour.filled())),
                )?;
            }
            let thickness = if spread == Spread::Bars { 1 } else { 2 };
            chart.draw_series(LineSeries::new(line, colour.stroke_width(thickness)))?;
        }
        Ok(())
    })
}

/// Bins of the usual width. Returns also how many values lie in the wider ones for outliers.
pub(super) fn histogram(names: [&str; 2], bins: &[Bin], [r, g, b]: [u8; 3]) -> (String, u64) {
    let Some(usual) = bins.get(bins.len() / 2).map(|bin| bin.high - bin.low) else {
        return (String::new(), 0);
    };
    let (shown, wide): (Vec<&Bin>, Vec<&Bin>) = bins
        .iter()
        .partition(|bin| (0.0..=(1.5 * usual).min(f64::MAX)).contains(&(bin.high - bin.low)));
    let x = Axis::new(shown.iter().flat_map(|bin| [bin.low, bin.high]), None, 0.025);
    let mut y = Axis::new(shown.iter().map(|bin| bin.count as f64).chain([0.0]), None, 0.06);
    y.low = 0.0;
    let svg = draw(names, [x, y], |chart| {
        let bar = |bin: &&Bin| {
            let corners = [(x.at(bin.low), 0.0), (x.at(bin.high), y.at(bin.count as f64))];
            let mut bar = Rectangle::new(corners, RGBColor(r, g, b).filled());
            bar.set_margin(0, 0, 1, 0);
            bar
        };
        chart.draw_series(shown.iter().filter(|bin| bin.count > 0).map(bar)).map(drop)
    });
    (svg, wide.iter().map(|bin| bin.count).sum())
}
