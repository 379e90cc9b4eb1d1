//! Measures as a tidy table: a row for each point of a sweep, time and measure.

use serde_json::Value;

use super::Report;
use crate::api::Estimate;
use crate::format::Written;
use crate::study::SweepPoint;

const COLUMNS: [&str; 9] =
    ["time", "measure", "value", "low", "high", "sd", "censored", "replications", "stopped"];

pub(super) struct Tidy<'a> {
    pub columns: Vec<String>,
    points: &'a [SweepPoint],
    quantiles: usize,
}

/// Text that a spreadsheet would take for a formula gets an apostrophe before it.
pub(super) fn inert(text: &str) -> String {
    let is_formula = text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r']);
    if is_formula { format!("'{text}") } else { text.into() }
}

/// A whole number has no decimal point.
fn number(value: f64) -> Value {
    if value.fract() == 0.0 && value.abs() < 1e15 { (value as i64).into() } else { value.into() }
}

impl<'a> Tidy<'a> {
    pub fn new(parameters: &[String], points: &'a [SweepPoint]) -> Self {
        let mut distributions =
            points.iter().flat_map(|x| &x.measures).filter_map(|x| x.distribution.as_ref());
        let quantiles = distributions.next().map_or(&[][..], |x| &x.quantiles);
        let levels = quantiles.iter().map(|x| format!("q{}", x.level));
        let own = Vec::from_iter(COLUMNS.map(String::from).into_iter().chain(levels));
        let parameter =
            |name: &String| if own.contains(name) { format!("param_{name}") } else { name.clone() };
        let columns = parameters.iter().map(parameter).chain(own.clone()).collect();
        Self { columns, points, quantiles: quantiles.len() }
    }

    fn row(
        &self,
        point: &SweepPoint,
        time: Option<f64>,
        estimate: Option<&Estimate>,
    ) -> Vec<Value> {
        let (low, high) = estimate.and_then(|x| x.interval).unzip();
        let quantiles =
            estimate.and_then(|x| x.distribution.as_ref()).map_or(&[][..], |x| &x.quantiles);
        let cell = |figure: Option<f64>| figure.map_or(Value::Null, number);
        let figures =
            [estimate.and_then(|x| x.value), low, high, estimate.and_then(|x| x.deviation)];
        (point.values.iter().map(|&value| number(value)))
            .chain([cell(time), estimate.map(|x| x.name.as_str()).into()])
            .chain(figures.map(cell))
            .chain([estimate.map(|x| x.censored).into(), point.replications.into()])
            .chain([point.stopped.as_ref().map_or("fault", |stopped| stopped.name()).into()])
            .chain((0..self.quantiles).map(|at| cell(quantiles.get(at).and_then(|x| x.value))))
            .collect()
    }

    /// A point that has no results has one row that says so.
    pub fn rows(&self) -> impl Iterator<Item = Vec<Value>> {
        self.points.iter().flat_map(move |point| {
            let grid =
                point.grid.iter().filter(|x| x.time < point.time).map(|x| (x.time, &x.measures));
            let all = grid.chain([(point.time, &point.measures)]);
            let rows = all.flat_map(move |(time, measures)| {
                measures.iter().map(move |estimate| self.row(point, Some(time), Some(estimate)))
            });
            rows.chain(point.stopped.is_err().then(|| self.row(point, None, None)))
        })
    }

    pub fn csv(&self) -> Written {
        let text = |cell: &Value| match cell {
            Value::Null => String::new(),
            Value::String(text) => inert(text),
            number => number.to_string(),
        };
        let mut out = csv::Writer::from_writer(Vec::new());
        let heading = self.columns.iter().map(|name| inert(name)).collect();
        for row in
            [heading].into_iter().chain(self.rows().map(|row| Vec::from_iter(row.iter().map(text))))
        {
            out.write_record(row).expect("the rows are equally long, and memory takes them");
        }
        let bytes = out.into_inner().expect("memory takes them");
        Written { text: String::from_utf8(bytes).expect("the cells are text"), notices: Vec::new() }
    }
}

impl Report<'_> {
    /// The measures as CSV, with a row for each time of the grid and for the end.
    pub fn csv(&self) -> Written {
        Tidy::new(&[], &[SweepPoint::of(Vec::new(), self.results)]).csv()
    }
}
