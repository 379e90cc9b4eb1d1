//! Measures as a tidy table: a row for each point of a sweep, time and measure.

use serde_json::Value;

use super::Report;
use crate::api::Estimate;
use crate::format::Written;
use crate::study::SweepPoint;

const COLUMNS: [&str; 9] =
    ["time", "measure", "value", "low", "high", "sd", "censored", "replications", "stopped"];

const DIFFERENCE_COLUMNS: [&str; 3] = ["difference", "difference_low", "difference_high"];

pub(super) struct Tidy<'a> {
    pub columns: Vec<String>,
    points: &'a [SweepPoint],
    quantiles: usize,
    /// Whether some measures do not count from time 0.
    has_starts: bool,
    has_differences: bool,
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

fn cell(figure: Option<f64>) -> Value {
    figure.map_or(Value::Null, number)
}

impl<'a> Tidy<'a> {
    pub fn new(parameters: &[String], points: &'a [SweepPoint], has_differences: bool) -> Self {
        let mut distributions =
            points.iter().flat_map(|x| &x.measures).filter_map(|x| x.distribution.as_ref());
        let quantiles = distributions.next().map_or(&[][..], |x| &x.quantiles);
        let levels = quantiles.iter().map(|x| format!("q{}", x.level));
        let has_start = |x: &SweepPoint| x.start > 0.0 || x.grid.iter().any(|at| at.start > 0.0);
        let has_starts = points.iter().any(has_start);
        let more = DIFFERENCE_COLUMNS
            .into_iter()
            .filter(|_| has_differences)
            .chain(has_starts.then_some("from"));
        let own = COLUMNS.map(String::from).into_iter().chain(levels).chain(more.map(String::from));
        let columns = with_parameters(parameters, own.collect());
        Self { columns, points, quantiles: quantiles.len(), has_starts, has_differences }
    }

    /// `span` is the time from which the measure counts, and that at which it is read.
    fn row(
        &self,
        point: &SweepPoint,
        span: Option<(f64, f64)>,
        estimate: Option<&Estimate>,
    ) -> Vec<Value> {
        let (low, high) = estimate.and_then(|x| x.interval).unzip();
        let quantiles =
            estimate.and_then(|x| x.distribution.as_ref()).map_or(&[][..], |x| &x.quantiles);
        let ((start, time), difference) = (span.unzip(), estimate.and_then(|x| x.difference));
        let (least, most) = difference.and_then(|x| x.interval).unzip();
        let differences = [difference.map(|x| x.value), least, most].map(cell);
        let figures =
            [estimate.and_then(|x| x.value), low, high, estimate.and_then(|x| x.deviation)];
        (point.values.iter().map(|&value| number(value)))
            .chain([cell(time), estimate.map(|x| x.name.as_str()).into()])
            .chain(figures.map(cell))
            .chain([estimate.map(|x| x.censored).into(), point.replications.into()])
            .chain([point.stopped.as_ref().map_or("fault", |stopped| stopped.name()).into()])
            .chain((0..self.quantiles).map(|at| cell(quantiles.get(at).and_then(|x| x.value))))
            .chain(differences.into_iter().filter(|_| self.has_differences))
            .chain(self.has_starts.then(|| cell(start)))
            .collect()
    }

    /// A point that has no results has one row that says so.
    pub fn rows(&self) -> impl Iterator<Item = Vec<Value>> {
        self.points.iter().flat_map(move |point| {
            let whole = (point.start, point.time);
            let grid = point.grid.iter().map(|x| ((x.start, x.time), &x.measures));
            let all = grid.filter(move |x| x.0 != whole).chain([(whole, &point.measures)]);
            let rows = all.flat_map(move |(span, measures)| {
                measures.iter().map(move |estimate| self.row(point, Some(span), Some(estimate)))
            });
            rows.chain(point.stopped.is_err().then(|| self.row(point, None, None)))
        })
    }

    pub fn csv(&self) -> Written {
        csv(&self.columns, self.rows())
    }
}

/// A row for each point, replication and measure.
pub(super) fn values_csv(parameters: &[String], points: &[SweepPoint]) -> Written {
    let own = ["replication", "measure", "value"].map(String::from);
    let rows = points.iter().flat_map(|point| {
        let count = point.measures.first().map_or(0, |measure| measure.values.len());
        let row = move |replication: usize, measure: &Estimate| {
            let own = [
                (replication + 1).into(),
                measure.name.as_str().into(),
                cell(measure.values[replication]),
            ];
            point.values.iter().map(|&value| number(value)).chain(own).collect()
        };
        (0..count).flat_map(move |at| point.measures.iter().map(move |measure| row(at, measure)))
    });
    csv(&with_parameters(parameters, own.into()), rows)
}

fn with_parameters(parameters: &[String], own: Vec<String>) -> Vec<String> {
    let column =
        |name: &String| if own.contains(name) { format!("param_{name}") } else { name.clone() };
    parameters.iter().map(column).chain(own.clone()).collect()
}

fn csv(columns: &[String], rows: impl Iterator<Item = Vec<Value>>) -> Written {
    let text = |cell: &Value| match cell {
        Value::Null => String::new(),
        Value::String(text) => inert(text),
        number => number.to_string(),
    };
    let mut out = csv::Writer::from_writer(Vec::new());
    let heading = columns.iter().map(|name| inert(name)).collect();
    for row in [heading].into_iter().chain(rows.map(|row| Vec::from_iter(row.iter().map(text)))) {
        out.write_record(row).expect("the rows are equally long, and memory takes them");
    }
    let bytes = out.into_inner().expect("memory takes them");
    Written { text: String::from_utf8(bytes).expect("the cells are text"), notices: Vec::new() }
}

impl Report<'_> {
    /// The measures as CSV, with a row for each time of the grid and for the end.
    pub fn csv(&self) -> Written {
        Tidy::new(&[], &[SweepPoint::of(Vec::new(), self.results)], false).csv()
    }

    /// The [values that were kept](crate::Simulation::values) as CSV, with a row for each
    /// replication and measure.
    pub fn values_csv(&self) -> Written {
        values_csv(&[], &[SweepPoint::of(Vec::new(), self.results)])
    }
}
