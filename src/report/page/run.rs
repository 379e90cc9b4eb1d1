//! The sections of the page of one simulation.

use std::fmt;

use super::chart::{self, COLOURS, Dot, Spread};
use super::html::{self, colour, element, section};
use super::net::{MOST_NODES, picture};
use crate::api::results::MOST_MEASURES;
use crate::api::{Bin, Distribution, Estimate, PlaceFigures, Results, TransitionFigures};
use crate::estimate::sketch::Sketch;
use crate::net::names::{Names, stem};
use crate::picture::{Drawing, LOAD, TOKENS};
use crate::report::distribution::span_of_curves;
use crate::report::estimate::{estimate_row, interval_heading};
use crate::report::families::Nodes;
use crate::report::table::write_outcome;
use crate::report::text::{counted, figure, grouped, rounded, seconds};

const MOST_ROWS: usize = 40;

pub(super) fn body(results: &Results) -> String {
    let net = results.net();
    let size = format!(
        "{} and {} under the {} rule. {}",
        counted(net.places().len() as u64, "place", "places"),
        counted(net.transitions().len() as u64, "transition", "transitions"),
        net.firing().name(),
        fmt::from_fn(|f| write_outcome(f, results))
    );
    let work = format!(
        "{} in {} s, on {} of the {} engine.",
        counted(results.firings, "firing", "firings"),
        seconds(results.elapsed),
        counted((results.threads * results.ranks) as u64, "thread", "threads"),
        results.engine.name()
    );
    let shades =
        [(TOKENS, "mean tokens, up to the fullest place"), (LOAD, "load, up to all servers busy")];
    let key = shades.map(|(full, meaning)| {
        (format!("linear-gradient(to right, #fff, {})", colour(full)), meaning.into())
    });
    let plots = [
        (!results.grid.is_empty(), curves(results)),
        (results.measures.iter().any(|x| x.distribution.is_some()), distributions(results)),
    ];
    let (asked, others): (Vec<_>, Vec<_>) = plots.into_iter().partition(|&(is_asked, _)| is_asked);
    [
        element("p", &format!("{} {work}", size.trim_end())),
        html::notes(net.notices().iter().chain(&results.notes)),
        estimates(results),
        sojourns(results),
        String::from_iter(asked.into_iter().map(|(_, html)| html)),
        section("The net", "", &(picture(Drawing::shaded(results)) + &html::key(key))),
        String::from_iter(others.into_iter().map(|(_, html)| html)),
        nodes(results),
        history(results),
    ]
    .concat()
}

fn estimates(results: &Results) -> String {
    let measures = &results.measures;
    let interval = interval_heading(measures, results.confidence);
    let mut rows = vec![["measure", "value", &interval, "precision", ""].map(String::from).into()];
    rows.extend(measures.iter().take(5 * MOST_ROWS).map(|x| estimate_row(x, results).into()));
    let about = match measures.len() {
        all if all >= rows.len() => {
            format!("The first {} of {}; JSON has all.", rows.len() - 1, grouped(all as u64))
        }
        _ if interval.is_empty() && !results.is_steady() && results.replications == 1 => {
            "A single run has no intervals; replications give them.".into()
        }
        _ => String::new(),
    };
    section("Estimates", &about, &html::table(&rows))
}

/// A figure for each of the first measures of some points, which all have the same.
fn figures(x_name: &str, points: &[(f64, &[Estimate])], is_history: bool) -> String {
    let names = points.first().map_or(&[][..], |point| point.1).iter().take(MOST_MEASURES);
    let spread = if is_history { Spread::Band } else { Spread::TwoBands };
    html::row(names.enumerate().map(|(at, first)| {
        let dots =
            points.iter().filter_map(|(x, measures)| Dot::new(*x, measures.get(at)?)).collect();
        let dots = if is_history { chart::without_wild_start(dots) } else { dots };
        html::figure(&first.name, &chart::curves(x_name, &[dots], spread, is_history))
    }))
}

fn history(results: &Results) -> String {
    let (history, is_steady) = (&results.report_data.history, results.is_steady());
    let (x_name, end) = if is_steady {
        ("simulated time", results.time)
    } else {
        ("replications", results.replications as f64)
    };
    let shown = history.first().map_or(&[][..], |look| &look.1);
    let last = Vec::from_iter(shown.iter().filter_map(|x| results.measure(&x.name).cloned()));
    let mut points = Vec::from_iter(
        history.iter().filter(|look| look.0 < end).map(|look| (look.0, &look.1[..])),
    );
    points.push((end, &last));
    let about = format!(
        "Each estimate with its {}% interval, as the simulation went on.",
        figure(100.0 * results.confidence)
    );
    section("How the intervals closed in", &about, &figures(x_name, &points, true))
}

/// Says so if a picture is from fewer replications than the estimates.
fn source(results: &Results, is_own: bool) -> String {
    match results.report_data.replications {
        some if !is_own && (1..results.replications).contains(&some) => {
            format!(" From the first {} replications.", grouped(some))
        }
        _ => String::new(),
    }
}

fn curves(results: &Results) -> String {
    let is_own = !results.grid.is_empty();
    let grid = if is_own { &results.grid } else { &results.report_data.curves };
    let span = span_of_curves(grid);
    let about = match results.replications {
        _ if results.is_steady() => {
            "Each measure within equal batches of the run, warm-up included.".into()
        }
        1 => span.unwrap_or("Each measure as if the run had ended at that time.").into(),
        _ => format!(
            "{} The dark band is the interval of the mean. The pale one reaches one standard deviation of the replications to each side.",
            span.unwrap_or("Each measure as if the runs had ended at that time.")
        ),
    };
    let points = Vec::from_iter(grid.iter().map(|point| (point.time, &point.measures[..])));
    section(
        "Over time",
        &format!("{about}{}", source(results, is_own)),
        &figures("time", &points, false),
    )
}

/// A histogram of replications or tokens, of which some may be `without` a value.
fn distribution(
    name: &str,
    distribution: &Distribution,
    counted: &str,
    without: u64,
) -> Option<String> {
    let (least, greatest) = distribution.range?;
    // The bar of a whole number stands over it.
    let is_count = least.fract() == 0.0
        && greatest.fract() == 0.0
        && distribution.histogram.iter().any(|bin| bin.high - bin.low == 1.0);
    let shift = if is_count { 0.5 } else { 0.0 };
    let bins = distribution.histogram.iter().map(|&bin| Bin {
        low: bin.low - shift,
        high: bin.high - shift,
        ..bin
    });
    let (svg, outliers) = chart::histogram(["", counted], &Vec::from_iter(bins), COLOURS[0]);
    let mut facts = format!("From {} to {}.", figure(least), figure(greatest));
    if outliers > 0 {
        facts += &format!(" Beyond the bars: {}.", grouped(outliers));
    }
    if without > 0 {
        facts += &format!(" Without a value: {}.", grouped(without));
    }
    let quantiles = distribution.quantiles.iter().take(12);
    let levels = [format!("quantile of the {counted}")]
        .into_iter()
        .chain(quantiles.clone().map(|x| figure(x.level)));
    let values = quantiles.map(|x| x.value.map_or("later".into(), |value| rounded(value, 3)));
    let table =
        html::table(&[levels.collect(), ["value".into()].into_iter().chain(values).collect()]);
    Some(html::figure(
        name,
        &format!("{svg}<div class=\"key\">{}{table}</div>", element("p", &facts)),
    ))
}

fn distributions(results: &Results) -> String {
    let added = &results.report_data.distributions;
    let of =
        |x: &Estimate| distribution(&x.name, x.distribution.as_ref()?, "replications", x.censored);
    let figures = results.measures.iter().chain(added).filter_map(of).take(MOST_ROWS);
    let about = format!(
        "How each measure varies from one replication to another.{}",
        source(results, added.is_empty())
    );
    section("Distributions", &about, &html::row(figures))
}

/// Some places by name. A whole family goes by its own.
fn set_name(names: &Names, places: &[u32]) -> String {
    const MOST_NAMES: usize = 6;
    let is_whole =
        |family: &&str| names.members(family).iter().all(|x| places.binary_search(x).is_ok());
    let of =
        |&place: &u32| Some(stem(names.get(place))).filter(is_whole).unwrap_or(names.get(place));
    let mut shown = Vec::<&str>::new();
    for place in places {
        if shown.len() == MOST_NAMES {
            return shown.join(", ") + ", ...";
        }
        if !shown.contains(&stem(names.get(*place))) {
            shown.push(of(place));
        }
    }
    shown.join(", ")
}

fn sojourns(results: &Results) -> String {
    let names = &results.net().model.place_names;
    let figures = results.report_data.sojourns.iter().take(MOST_MEASURES).filter_map(|x| {
        distribution(
            &format!("Time in {}", set_name(names, &x.places)),
            &x.distribution,
            "tokens",
            0,
        )
    });
    let about =
        "How long single tokens stayed in a set of places, over all runs and without the warm-up.";
    section("Sojourn times", about, &html::row(figures))
}

/// All nodes or those with the largest first figure, and in a large net a histogram of that figure.
fn of_nodes<'a>(
    heading: [&str; 4],
    plural: &str,
    nodes: impl Iterator<Item = (&'a str, [Option<f64>; 3])>,
    shade: Option<[u8; 3]>,
) -> String {
    let mut nodes = Vec::from_iter(nodes);
    let first = |node: &(&str, [Option<f64>; 3])| node.1[0].unwrap_or(0.0);
    let (mut caption, mut chart) = (format!("All {plural}"), String::new());
    if let Some(shade) = shade {
        let mut sketch = Sketch::default();
        nodes.iter().map(first).filter(|x| x.is_finite()).for_each(|x| sketch.add(x));
        sketch.seal();
        let bins =
            sketch.histogram().into_iter().map(|(low, high, count)| Bin { low, high, count });
        chart = chart::histogram([heading[1], plural], &Vec::from_iter(bins), shade).0;
    }
    if nodes.len() > MOST_ROWS {
        caption = format!(
            "{} {plural}, and the top {} by {}",
            grouped(nodes.len() as u64),
            MOST_ROWS / 2,
            heading[1]
        );
        nodes.sort_by(|a, b| first(b).total_cmp(&first(a)));
        nodes.truncate(MOST_ROWS / 2);
    }
    let cells = |(name, figures): (&str, [Option<f64>; 3])| {
        [name.into()].into_iter().chain(figures.map(|x| x.map_or("-".into(), figure))).collect()
    };
    let rows = Vec::from_iter(
        [heading.map(String::from).into()].into_iter().chain(nodes.into_iter().map(cells)),
    );
    html::figure(&caption, &(chart + &html::table(&rows)))
}

fn node_tables(nodes: Nodes<'_, PlaceFigures, TransitionFigures>) -> String {
    let is_large = nodes.places.len() + nodes.transitions.len() > MOST_NODES;
    let places = nodes
        .places
        .into_iter()
        .map(|(name, x)| (name, [Some(x.mean), Some(x.final_tokens), x.wait]));
    let transitions = nodes
        .transitions
        .into_iter()
        .map(|(name, x)| (name, [x.busy, x.throughput, x.firings].map(Some)));
    let figures = [
        of_nodes(
            ["place", "mean tokens", "final", "wait"],
            "places",
            places,
            is_large.then_some(TOKENS),
        ),
        of_nodes(
            ["transition", "busy", "throughput", "firings"],
            "transitions",
            transitions,
            is_large.then_some(LOAD),
        ),
    ];
    html::row(figures)
}

fn nodes(results: &Results) -> String {
    let (heading, members) = ("Places and transitions", node_tables(results.members()));
    let Some(families) = results.families() else { return section(heading, "", &members) };
    let summary = element("summary", "Each colour and binding");
    let tables = format!("{}<details>{summary}{members}</details>\n", node_tables(families));
    section(heading, "Totals over all colours.", &tables)
}
