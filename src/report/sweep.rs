//! A sweep as a table, as JSON and as CSV.

use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Map, Value};

use super::comparison::difference_cells;
use super::estimate::{interval_heading, measure_row};
use super::json::{self, FORMAT, Items, Members};
use super::text::{counted, figure, grouped, precise, seconds, write_rows};
use super::tidy::{Tidy, values_csv};
use crate::api::Estimate;
use crate::format::Written;
use crate::study::{SweepPoint, SweepResults};

const MAX_ROWS: usize = 200;
const MOST_NAMED: usize = 20;

#[derive(Serialize)]
struct Document<'a, R> {
    format: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    seed: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    confidence: Option<f64>,
    parameters: &'a [String],
    points: usize,
    finished: usize,
    missing: &'a [Vec<f64>],
    resumed: usize,
    cut_short: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    baseline: Option<Map<String, Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ranking: Option<RankingDocument<'a>>,
    rows: R,
    notes: Vec<String>,
    seconds: f64,
}

/// Each point is given by its values.
#[derive(Serialize)]
struct RankingDocument<'a> {
    measure: &'a str,
    goal: &'a str,
    best: &'a [f64],
    rivals: Vec<&'a [f64]>,
}

impl SweepResults {
    /// A point as text, such as `jobs=4, disks=2`.
    pub fn label(&self, point: &SweepPoint) -> String {
        self.label_of(&point.values)
    }

    fn label_of(&self, values: &[f64]) -> String {
        let pairs = self.parameters.iter().zip(values);
        Vec::from_iter(pairs.map(|(name, value)| format!("{name}={value}"))).join(", ")
    }

    /// The notes of the sweep, and those of its points: once if all have the same, else with their labels.
    pub fn all_notes(&self) -> Vec<String> {
        let first = self.points.first().map_or(&[][..], |point| &point.notes);
        let common = Vec::from_iter(
            first.iter().filter(|note| self.points.iter().all(|x| x.notes.contains(note))),
        );
        let own = self.points.iter().flat_map(|point| {
            let notes = point.notes.iter().filter(|note| !common.contains(note));
            point
                .stopped
                .as_ref()
                .err()
                .into_iter()
                .chain(notes)
                .map(|note| format!("at {}: {note}", self.label(point)))
        });
        let named = Vec::from_iter(self.missing.iter().take(MOST_NAMED).map(|x| self.label_of(x)));
        let missing = (!named.is_empty()).then(|| {
            match (named.join("; "), self.missing.len() - named.len()) {
                (names, 0) => format!("not finished: {names}"),
                (names, more) => format!("not finished: {names}; and {more} more"),
            }
        });
        let shared = self.notes.iter().chain(common.iter().copied()).cloned();
        missing.into_iter().chain(shared).chain(own).collect()
    }

    pub(super) fn interval_heading(&self) -> String {
        let estimates = self.points.iter().flat_map(|point| &point.measures);
        interval_heading(estimates.filter(|_| !self.is_exact), self.confidence)
    }

    /// Those of the differences and of their intervals. They are empty without a baseline.
    pub(super) fn difference_headings(&self) -> [String; 2] {
        match self.baseline.is_empty() {
            true => Default::default(),
            false => [format!("minus {}", self.baseline_label()), self.interval_heading()],
        }
    }

    /// The name, value, interval, precision and a remark.
    pub(super) fn row(&self, point: &SweepPoint, estimate: &Estimate) -> [String; 5] {
        match estimate.value.filter(|_| self.is_exact) {
            Some(value) => [&estimate.name, &precise(value), "", "", ""].map(String::from),
            None => measure_row(estimate, point.replications),
        }
    }

    /// A row for each point, time and measure, with a column for each parameter.
    pub fn csv(&self) -> Written {
        self.tidy().csv()
    }

    /// The [values that were kept](crate::Simulation::values), with a row for each point,
    /// replication and measure.
    pub fn values_csv(&self) -> Written {
        values_csv(&self.parameters, &self.points)
    }

    fn tidy(&self) -> Tidy<'_> {
        Tidy::new(&self.parameters, &self.points, !self.baseline.is_empty())
    }

    /// Writes one JSON object, whose `rows` are those of the CSV.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        let (tidy, values) = (&self.tidy(), |&point: &usize| &self.points[point].values[..]);
        let baseline =
            self.baseline.iter().map(|(name, value)| (name.clone(), Value::from(*value)));
        let rows = || tidy.rows().map(|row| Members(move || tidy.columns.iter().zip(row.clone())));
        let document = Document {
            format: FORMAT,
            seed: (!self.is_exact).then_some(self.seed),
            confidence: (!self.is_exact).then_some(self.confidence),
            parameters: &self.parameters,
            points: self.planned,
            finished: self.points.len(),
            missing: &self.missing,
            resumed: self.resumed,
            cut_short: self.cut_short.map(|stopped| stopped.name()),
            baseline: (!self.baseline.is_empty()).then(|| baseline.collect()),
            ranking: self.ranking.as_ref().map(|ranking| RankingDocument {
                measure: &ranking.measure,
                goal: if ranking.is_greatest { "maximise" } else { "minimise" },
                best: values(&ranking.best),
                rivals: ranking.rivals.iter().map(values).collect(),
            }),
            rows: Items(rows),
            notes: self.all_notes(),
            seconds: self.elapsed.as_secs_f64(),
        };
        json::write(out, &document)
    }
}

impl Display for SweepResults {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Finished {} of {}",
            grouped(self.points.len() as u64),
            counted(self.planned as u64, "point", "points")
        )?;
        if self.resumed > 0 {
            write!(f, ", {} of them from the journal", grouped(self.resumed as u64))?;
        }
        writeln!(f, ".")?;
        let (interval, [difference, spread]) =
            (self.interval_heading(), self.difference_headings());
        let names = self.parameters.join(", ");
        let heading = ["measure", &names, "value", &interval, "", &difference, &spread, "", ""];
        let mut rows = Vec::new();
        for point in &self.points {
            let values = Vec::from_iter(point.values.iter().map(|&value| figure(value))).join(", ");
            let standing = if point.complete { "" } else { "not reached" };
            for (order, estimate) in point.measures.iter().enumerate() {
                let [name, value, interval, width, remark] = self.row(point, estimate);
                let ([difference, spread], values) = (difference_cells(estimate), values.clone());
                rows.push((
                    order,
                    [
                        name,
                        values,
                        value,
                        interval,
                        width,
                        difference,
                        spread,
                        remark,
                        standing.into(),
                    ],
                ));
            }
            if point.stopped.is_err() {
                rows.push((
                    usize::MAX,
                    ["", &values, "fault", "", "", "", "", "", ""].map(String::from),
                ));
            }
        }
        rows.sort_by_key(|row| row.0);
        let (count, shown) = (rows.len(), rows.into_iter().take(MAX_ROWS).map(|row| row.1));
        if count > 0 {
            write_rows(f, &Vec::from_iter([heading.map(String::from)].into_iter().chain(shown)))?;
        }
        if count > MAX_ROWS || self.points.iter().any(|point| !point.grid.is_empty()) {
            writeln!(f, "(CSV and JSON have more rows)")?;
        }
        self.verdict().into_iter().try_for_each(|verdict| writeln!(f, "\n{verdict}"))?;
        if self.is_exact {
            return writeln!(f, "\nSolved in {} s", seconds(self.elapsed));
        }
        let firings =
            counted(self.points.iter().map(|point| point.firings).sum(), "firing", "firings");
        writeln!(f, "\n{firings} in {} s (seed {})", seconds(self.elapsed), self.seed)
    }
}
