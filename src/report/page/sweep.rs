//! The sections of the page of a sweep.

use hashbrown::HashSet;

use super::chart::{self, COLOURS, Dot, Spread};
use super::html::{self, colour, element, section};
use super::net::picture;
use crate::api::Estimate;
use crate::api::results::MOST_MEASURES;
use crate::net::Net;
use crate::picture::Drawing;
use crate::report::comparison::{difference_cells, difference_of};
use crate::report::distribution::span_of_curves;
use crate::report::text::{counted, figure, grouped, seconds};
use crate::study::{SweepPoint, SweepResults};

const MOST_ROWS: usize = 300;

pub(super) fn body(results: &SweepResults, net: &Net) -> String {
    let firings = results.points.iter().fold(0, |sum, point| point.firings.saturating_add(sum));
    let start = results.points.iter().map(|point| point.start).find(|&start| start > 0.0);
    let warm_up = start
        .map_or(String::new(), |x| format!(" The measures leave out a warm-up of {}.", figure(x)));
    let outcome = format!(
        "A sweep over {}: {} of {} finished, with {} in {} s.{warm_up}",
        results.parameters.join(", "),
        grouped(results.points.len() as u64),
        counted(results.planned as u64, "point", "points"),
        counted(firings, "firing", "firings"),
        seconds(results.elapsed)
    );
    [
        element("p", &outcome),
        html::notes(net.notices().iter().chain(&results.all_notes())),
        section(
            "The best point",
            "",
            &results.verdict().map_or(String::new(), |x| element("p", &x.replace('`', ""))),
        ),
        differences(results),
        against_parameter(results),
        over_time(results),
        estimates(results),
        section(
            "The net",
            "At the first point, with its initial marking.",
            &picture(Drawing::new(net)),
        ),
    ]
    .concat()
}

/// The names of the first measures. A family of them may differ from point to point.
fn measures(results: &SweepResults) -> impl Iterator<Item = &str> {
    let first = results.points.iter().find(|point| point.stopped.is_ok());
    first.into_iter().flat_map(|point| &point.measures).take(MOST_MEASURES).map(|x| x.name.as_str())
}

/// As many as there are colours, evenly spread, with a sentence if some are left out.
fn some_of<T>(all: Vec<T>) -> (Vec<T>, String) {
    let (count, most) = (all.len(), COLOURS.len());
    let is_shown =
        |at: usize| count <= most || (0..most).any(|x| x * (count - 1) / (most - 1) == at);
    let shown = all.into_iter().enumerate().filter(|x| is_shown(x.0)).map(|x| x.1).collect();
    (
        shown,
        if count > most { format!(" {most} of {count} curves are shown.") } else { String::new() },
    )
}

/// A figure for each measure, with a curve for each label.
fn figures<T>(
    results: &SweepResults,
    curves: &[(String, T)],
    chart: impl Fn(&[Vec<Dot>]) -> String,
    dots: impl Fn(&T, &str) -> Vec<Dot>,
) -> String {
    let figures = html::row(measures(results).map(|name| {
        html::figure(name, &chart(&Vec::from_iter(curves.iter().map(|curve| dots(&curve.1, name)))))
    }));
    match curves.iter().any(|curve| curve.0.is_empty()) || figures.is_empty() {
        true => figures,
        false => {
            html::key(curves.iter().zip(COLOURS).map(|(curve, x)| (colour(x), curve.0.clone())))
                + &figures
        }
    }
}

fn against_parameter(results: &SweepResults) -> String {
    let (name, about, figures) = plots(results, Dot::new).unwrap_or_default();
    section(&format!("Against {name}"), &about, &figures)
}

fn differences(results: &SweepResults) -> String {
    let (_, about, figures) =
        plots(results, |x, own| Dot::new(x, &difference_of(own)?)).unwrap_or_default();
    section(&format!("Differences from {}", results.baseline_label()), &about, &figures)
}

/// Plots against the parameter that has most values, with a curve for each combination of the
/// others. Returns the name of that parameter, a sentence about the plots, and the plots.
fn plots(
    results: &SweepResults,
    dot: fn(f64, &Estimate) -> Option<Dot>,
) -> Option<(&str, String, String)> {
    let distinct = |&at: &usize| {
        HashSet::<u64>::from_iter(results.points.iter().map(|x| x.values[at].to_bits())).len()
    };
    let axis = (0..results.parameters.len()).rev().max_by_key(distinct)?;
    let others = || (0..results.parameters.len()).filter(move |&at| at != axis);
    let mut points = Vec::from_iter(&results.points);
    points.sort_by(|a, b| {
        let orders = others().chain([axis]).map(|at| a.values[at].total_cmp(&b.values[at]));
        orders.fold(std::cmp::Ordering::Equal, std::cmp::Ordering::then)
    });
    let label = |point: &SweepPoint| {
        Vec::from_iter(
            others().map(|at| format!("{}={}", results.parameters[at], point.values[at])),
        )
        .join(", ")
    };
    let curves = points.chunk_by(|a, b| others().all(|at| a.values[at] == b.values[at]));
    let (curves, omission) = some_of(curves.map(|points| (label(points[0]), points)).collect());
    // Values that were given by a factor crowd at the low end of a plain axis.
    let is_skewed = curves.iter().all(|(_, points)| {
        4.0 * points[points.len() / 2].values[axis] < points[points.len() - 1].values[axis]
    });
    let name = &results.parameters[axis];
    let figures = figures(
        results,
        &curves,
        |dots| chart::curves(name, dots, Spread::Bars, is_skewed),
        |points, name| {
            {
                // A figure that was still drifting would flatten the others.
                let is_sound = |x: &&&SweepPoint| {
                    x.complete || x.measure(name).is_some_and(|x| x.interval.is_some())
                };
                points
                    .iter()
                    .filter(is_sound)
                    .filter_map(|x| dot(x.values[axis], x.measure(name)?))
                    .collect()
            }
        },
    );
    let about =
        format!("The bars are {}% intervals.{omission}", figure(100.0 * results.confidence));
    Some((name, about, figures))
}

fn over_time(results: &SweepResults) -> String {
    let (points, omission) =
        some_of(results.points.iter().filter(|point| !point.grid.is_empty()).collect());
    let curves =
        Vec::from_iter(points.into_iter().map(|point| (results.label(point), &point.grid)));
    let figures = figures(
        results,
        &curves,
        |dots| chart::curves("time", dots, Spread::Band, false),
        |grid, name| {
            grid.iter()
                .filter_map(|x| Dot::new(x.time, x.measures.iter().find(|x| x.name == name)?))
                .collect()
        },
    );
    let span = curves.first().and_then(|(_, grid)| span_of_curves(grid));
    let span = span.unwrap_or("Each measure as if the runs had ended at that time.");
    section("Over time", &format!("{span}{omission}"), &figures)
}

fn estimates(results: &SweepResults) -> String {
    let (interval, differences) = (results.interval_heading(), results.difference_headings());
    let compared = if results.baseline.is_empty() { 0 } else { differences.len() };
    let own = ["value", &interval, "precision", ""]
        .into_iter()
        .chain(differences.iter().take(compared).map(String::as_str));
    let heading = results.parameters.iter().map(String::as_str).chain(own);
    let tables = measures(results).map(|name| {
        let row = |point: &SweepPoint| {
            let mut cells = match point.measure(name).map(|x| results.row(point, x)) {
                Some([_, value, interval, width, _]) if !point.complete => {
                    [value, interval, width, "not reached".into()]
                }
                Some([_, cells @ ..]) => cells,
                None => [if point.stopped.is_err() { "fault" } else { "-" }, "", "", ""]
                    .map(String::from),
            };
            // The differences need the room of the precision.
            if compared > 0 {
                cells[2].clear();
            }
            let differences = point.measure(name).map(difference_cells).unwrap_or_default();
            let cells = cells.into_iter().chain(differences.into_iter().take(compared));
            point.values.iter().map(|&value| figure(value)).chain(cells).collect()
        };
        let rows = [heading.clone().map(String::from).collect()].into_iter();
        html::figure(
            name,
            &html::table(&Vec::from_iter(
                rows.chain(results.points.iter().take(MOST_ROWS).map(row)),
            )),
        )
    });
    let is_cut = results.points.len() > MOST_ROWS
        || results.points.iter().any(|x| x.measures.len() > MOST_MEASURES);
    section("Estimates", if is_cut { "CSV and JSON have more." } else { "" }, &html::row(tables))
}
