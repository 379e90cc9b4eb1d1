//! A speedup curve as an SVG plot.

use plotters::prelude::*;

use super::page::chart::{Chart, Drawn};
use super::text::rounded;
use crate::format::Written;
use crate::study::Curve;

const SIZE: (u32, u32) = (760, 500);
const MEASURED: RGBColor = RGBColor(0, 90, 181);
const OVER_SEQ: RGBColor = RGBColor(0, 140, 100);
const PREDICTED: RGBColor = RGBColor(213, 94, 0);
const FAINT: RGBColor = RGBColor(150, 150, 150);

/// Both axes are in powers of two.
fn at(threads: usize, speedup: f64) -> (f64, f64) {
    ((threads as f64).log2(), speedup.log2())
}

/// The label of a whole exponent.
fn power(exponent: &f64) -> String {
    match exponent.round() {
        whole if (whole - exponent).abs() > 1e-6 => String::new(),
        whole @ ..0.0 => format!("1/{}", (-whole).exp2()),
        whole => whole.exp2().to_string(),
    }
}

/// The points of a curve, and the ranges of the axes that hold them.
struct Plot {
    measured: Vec<(f64, f64)>,
    over_seq: Vec<(f64, f64)>,
    predicted: Vec<(f64, f64)>,
    ceiling: Option<f64>,
    right: f64,
    low: f64,
    high: f64,
}

impl Plot {
    fn of(curve: &Curve) -> Self {
        let measured = Vec::from_iter(curve.measured.iter().map(|x| at(x.threads, x.speedup)));
        let over_seq =
            Vec::from_iter(curve.measured.iter().filter_map(|x| Some(at(x.threads, x.over_seq?))));
        // Far below the others they would squeeze those into a corner.
        let over_seq =
            if over_seq.iter().all(|point| point.1 > -5.0) { over_seq } else { Vec::new() };
        let predicted =
            Vec::from_iter(curve.predicted().iter().map(|x| at(x.processors, x.speedup)));
        let ceiling = curve.prediction.as_ref().map(|prediction| prediction.ceiling);
        let all = || measured.iter().chain(&over_seq).chain(&predicted);
        let right = all().map(|point| point.0).fold(1.0, f64::max);
        let heights = || all().map(|point| point.1).chain(ceiling.map(f64::log2));
        let (low, high) =
            (heights().fold(0.0, f64::min) - 0.3, heights().fold(1.0, f64::max) + 0.5);

        Self { measured, over_seq, predicted, ceiling, right, low, high }
    }

    fn draw_series(self, chart: &mut Chart<'_, '_>) -> Drawn {
        let Self { measured, over_seq, predicted, ceiling, right, high, .. } = self;
        let line = |style: ShapeStyle| move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style);
        let ideal = [(0.0, 0.0), (right.min(high), right.min(high))];
        chart
            .draw_series(LineSeries::new(ideal, FAINT))?
            .label("linear")
            .legend(line(FAINT.into()));
        if let Some(ceiling) = ceiling {
            let (dashes, dots) = (PREDICTED.stroke_width(2), PREDICTED.stroke_width(1));
            chart
                .draw_series(DashedLineSeries::new(predicted, 8, 5, dashes))?
                .label("predicted")
                .legend(line(dashes));
            chart
                .draw_series(DashedLineSeries::new(
                    [0.0, right].map(|x| (x, ceiling.log2())),
                    2,
                    4,
                    dots,
                ))?
                .label(format!("predicted ceiling, {}", rounded(ceiling, 3)))
                .legend(line(dots));
        }
        chart
            .draw_series(measured.iter().map(|&point| Circle::new(point, 5, MEASURED.filled())))?
            .label("measured, over one thread")
            .legend(|(x, y)| Circle::new((x + 10, y), 5, MEASURED.filled()));
        if !over_seq.is_empty() {
            chart
                .draw_series(
                    over_seq.iter().map(|&point| Cross::new(point, 5, OVER_SEQ.stroke_width(2))),
                )?
                .label("measured, over seq")
                .legend(|(x, y)| Cross::new((x + 10, y), 5, OVER_SEQ.stroke_width(2)));
        }
        Ok(())
    }
}

impl Curve {
    /// A plot of the measured points beside the prediction.
    pub fn svg(&self) -> Written {
        let mut text = String::new();
        self.draw(&mut text).expect("drawing into a string cannot fail");
        Written { text, notices: Vec::new() }
    }

    fn draw(&self, text: &mut String) -> Drawn {
        let plot = Plot::of(self);
        let Plot { right, low, high, .. } = plot;
        let page = SVGBackend::with_string(text, SIZE).into_drawing_area();
        page.fill(&WHITE)?;
        let name: String = self
            .net
            .as_deref()
            .unwrap_or("Net")
            .chars()
            .filter(|c| !c.is_control())
            .take(30)
            .collect();
        let mut chart = ChartBuilder::on(&page)
            .caption(
                format!("{name} on {}{}", self.engine.name(), self.work_label()),
                ("sans-serif", 20),
            )
            .margin(16)
            .x_label_area_size(44)
            .y_label_area_size(64)
            .build_cartesian_2d(-0.02 * right..1.02 * right, low..high)?;
        chart
            .configure_mesh()
            .x_labels(right as usize + 2)
            .y_labels((high - low) as usize + 2)
            .x_label_formatter(&power)
            .y_label_formatter(&power)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .label_style(("sans-serif", 15))
            .x_desc("threads, or processors")
            .y_desc("speedup")
            .draw()?;

        plot.draw_series(&mut chart)?;
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::LowerRight)
            .label_font(("sans-serif", 15))
            .background_style(WHITE.mix(0.85))
            .draw()?;
        page.present()
    }
}
