//! Curves over time and distributions over replications, as text.

use std::fmt::{self, Formatter};

use super::estimate::{interval_heading, measure_row};
use super::text::{figure, grouped, write_rows};
use crate::api::{Distribution, Estimate, GridPoint, Results};

/// A longer curve is thinned out.
const MAX_TIMES: usize = 21;
const MAX_CURVES: usize = 8;
const LONGEST_BAR: f64 = 40.0;

/// Says which part of the runs a point of the curves covers, unless that starts at time 0.
pub(super) fn span_of_curves(grid: &[GridPoint]) -> Option<&'static str> {
    let (first, last) = (grid.first()?.start, grid.last()?.start);
    match first == last {
        true => (first > 0.0).then_some("Each point covers the time since the warm-up."),
        false => Some("Each point covers only the time since the point before."),
    }
}

pub(super) fn write_curves(f: &mut Formatter<'_>, results: &Results) -> fmt::Result {
    let (grid, measures) = (&results.grid, results.measures.len());
    let Some(last) = grid.len().checked_sub(1) else { return Ok(()) };
    if let Some(span) = span_of_curves(grid) {
        writeln!(f, "\n{span}")?;
    }
    let step = last.div_ceil(MAX_TIMES - 1).max(1);
    for measure in 0..measures.min(MAX_CURVES) {
        let interval =
            interval_heading(grid.iter().map(|x| &x.measures[measure]), results.confidence);
        let name = results.measures[measure].name.escape_debug().to_string();
        let mut rows = vec![["time", &name, &interval, "", ""].map(String::from)];
        for point in (0..last).step_by(step).chain([last]).map(|at| &grid[at]) {
            let estimate = Estimate { name: figure(point.time), ..point.measures[measure].clone() };
            rows.push(measure_row(&estimate, results.replications));
        }
        write_rows(f, &rows)?;
    }
    match step > 1 || measures > MAX_CURVES {
        true => writeln!(f, "(a part of the curves; CSV and JSON have all)"),
        false => Ok(()),
    }
}

pub(super) fn write_distribution(
    f: &mut Formatter<'_>,
    estimate: &Estimate,
    confidence: f64,
) -> fmt::Result {
    let Some(Distribution { range: Some((least, greatest)), quantiles, histogram, .. }) =
        &estimate.distribution
    else {
        return Ok(());
    };
    let (name, deviation) =
        (estimate.name.escape_debug(), estimate.deviation.map_or("none".into(), figure));
    writeln!(
        f,
        "\n{name}: from {} to {}, standard deviation {deviation}",
        figure(*least),
        figure(*greatest)
    )?;
    writeln!(
        f,
        "These are quantiles of each replication's own value, not of single tokens or firings."
    )?;
    let mut rows = vec![[
        "quantile".into(),
        "value".into(),
        format!("{}% interval", figure(100.0 * confidence)),
    ]];
    rows.extend(quantiles.iter().map(|x| {
        let interval = x.interval.map(|(low, high)| format!("[{}, {}]", figure(low), figure(high)));
        [
            figure(x.level),
            x.value.map_or("after the end".into(), figure),
            interval.unwrap_or_default(),
        ]
    }));
    write_rows(f, &rows)?;
    let most = histogram.iter().map(|bin| bin.count).max().unwrap_or(0) as f64;
    let mut rows = vec![["from", "below", "replications", ""].map(String::from)];
    rows.extend(histogram.iter().map(|bin| {
        let bar = "#".repeat((LONGEST_BAR * bin.count as f64 / most).round() as usize);
        [
            figure(bin.low),
            figure(bin.high),
            grouped(bin.count),
            format!("{bar:0$}", LONGEST_BAR as usize),
        ]
    }));
    write_rows(f, &rows)
}
