//! Results as JSON, with one node on each line.

use std::io::{self, Write};

use serde::{Serialize, Serializer};
use serde_json::ser::Formatter;
use serde_json::{Value, json};

use super::Report;
use crate::api::{Estimate, GridPoint, PlaceFigures, TransitionFigures};
use crate::engine::{DeviceWork, ProtocolCounts};

pub(super) const FORMAT: u32 = 1;

#[derive(Serialize)]
struct Document<'a, M, C, P, T> {
    format: u32,
    engine: &'a str,
    threads: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    ranks: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
    seed: u64,
    stopped: &'a str,
    time: f64,
    replications: u64,
    firings: u64,
    confidence: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    warmup: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    died: Option<Died>,
    measures: M,
    #[serde(skip_serializing_if = "Option::is_none")]
    curves: Option<C>,
    #[serde(skip_serializing_if = "Option::is_none")]
    place_totals: Option<Totals<'a, Place>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    transition_totals: Option<Totals<'a, Transition>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    places: Option<P>,
    #[serde(skip_serializing_if = "Option::is_none")]
    transitions: Option<T>,
    #[serde(skip_serializing_if = "Option::is_none")]
    protocol: Option<ProtocolCounts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    device: Option<Device<'a>>,
    notes: &'a [String],
    seconds: Seconds,
}

/// The nodes of a coloured net, by name.
pub(super) struct Totals<'a, T>(pub Vec<(&'a str, T)>);

impl<T: Serialize> Serialize for Totals<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, values)| (name, values)))
    }
}

#[derive(Serialize)]
struct Device<'a> {
    #[serde(flatten)]
    work: &'a DeviceWork,
    bytes_per_step: f64,
}

#[derive(Serialize)]
struct Died {
    time: f64,
    replications: u64,
}

#[derive(Serialize)]
struct Measure {
    value: Option<f64>,
    low: Option<f64>,
    high: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sd: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    censored: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    censored_share: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    distribution: Option<Value>,
}

impl Measure {
    fn of(estimate: &Estimate, replications: u64) -> Self {
        let ((low, high), censored) =
            (estimate.interval.unzip(), Some(estimate.censored).filter(|&x| x > 0));
        let distribution = estimate.distribution.as_ref().map(|x| {
            let quantiles = Value::from_iter(x.quantiles.iter().map(|x| {
                let (low, high) = x.interval.unzip();
                json!({"level": x.level, "value": x.value, "low": low, "high": high})
            }));
            let (min, max) = x.range.unzip();
            json!({"min": min, "max": max, "exact": x.exact, "quantiles": quantiles, "histogram": x.histogram})
        });
        let censored_share = censored.map(|count| count as f64 / replications as f64);
        Self {
            value: estimate.value,
            low,
            high,
            sd: estimate.deviation,
            censored,
            censored_share,
            distribution,
        }
    }
}

/// A measure over the grid, column by column.
#[derive(Serialize)]
struct Curve {
    time: Vec<f64>,
    value: Vec<Option<f64>>,
    low: Vec<Option<f64>>,
    high: Vec<Option<f64>>,
    sd: Vec<Option<f64>>,
    censored: Vec<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<Vec<f64>>,
}

impl Curve {
    fn of(grid: &[GridPoint], measure: usize) -> Self {
        let column = |figure: fn(&Estimate) -> _| {
            grid.iter().map(|x| figure(&x.measures[measure])).collect()
        };
        Self {
            time: grid.iter().map(|point| point.time).collect(),
            value: column(|x| x.value),
            low: column(|x| x.interval.unzip().0),
            high: column(|x| x.interval.unzip().1),
            sd: column(|x| x.deviation),
            censored: grid.iter().map(|point| point.measures[measure].censored).collect(),
            from: (grid.iter().any(|point| point.start > 0.0))
                .then(|| grid.iter().map(|point| point.start).collect()),
        }
    }
}

#[derive(Serialize)]
struct Place {
    mean: f64,
    #[serde(serialize_with = "count")]
    r#final: f64,
    wait: Option<f64>,
}

#[derive(Serialize)]
struct Transition {
    #[serde(serialize_with = "count")]
    firings: f64,
    throughput: f64,
    busy: f64,
}

#[derive(Serialize)]
struct Seconds {
    load: f64,
    simulate: f64,
}

/// A count is a whole number unless it is a mean over replications.
fn count<S: Serializer>(count: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    if count.fract() == 0.0 {
        serializer.serialize_u64(*count as u64)
    } else {
        serializer.serialize_f64(*count)
    }
}

/// An object whose members are made as they are written.
pub(super) struct Members<F>(pub F);

impl<F: Fn() -> I, I: Iterator<Item = (K, V)>, K: Serialize, V: Serialize> Serialize
    for Members<F>
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0())
    }
}

/// The same for an array.
pub(super) struct Items<F>(pub F);

impl<F: Fn() -> I, I: Iterator<Item: Serialize>> Serialize for Items<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

/// Breaks lines in the two outer levels of objects.
#[derive(Default)]
struct Lines {
    depth: usize,
    has_members: bool,
}

impl Lines {
    fn new_line<W: ?Sized + Write>(&self, out: &mut W) -> io::Result<()> {
        out.write_all(&b"\n    "[..=2 * self.depth])
    }
}

impl Formatter for Lines {
    fn begin_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        (self.depth, self.has_members) = (self.depth + 1, false);
        out.write_all(b"{")
    }

    fn end_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.depth -= 1;
        if std::mem::replace(&mut self.has_members, true) && self.depth < 2 {
            self.new_line(out)?;
        }
        out.write_all(b"}")
    }

    fn begin_object_key<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> io::Result<()> {
        self.has_members = true;
        out.write_all(if first { b"" } else { b"," })?;
        match self.depth {
            ..=2 => self.new_line(out),
            _ => out.write_all(if first { b"" } else { b" " }),
        }
    }

    fn begin_object_value<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        out.write_all(b": ")
    }
}

pub(super) fn write(mut out: impl Write, document: &impl Serialize) -> io::Result<()> {
    document.serialize(&mut serde_json::Serializer::with_formatter(&mut out, Lines::default()))?;
    writeln!(out)
}

impl Place {
    fn named((name, x): (&str, PlaceFigures)) -> (&str, Self) {
        (name, Self { mean: x.mean, r#final: x.final_tokens, wait: x.wait })
    }
}

impl Transition {
    fn named((name, x): (&str, TransitionFigures)) -> (&str, Self) {
        (name, Self { firings: x.firings, throughput: x.throughput, busy: x.busy })
    }
}

impl Report<'_> {
    /// Writes the report as one JSON object.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        let results = self.results;
        let measures =
            || results.measures.iter().map(|x| (&x.name, Measure::of(x, results.replications)));
        let curves = || {
            results
                .measures
                .iter()
                .enumerate()
                .map(|(at, x)| (&x.name, Curve::of(&results.grid, at)))
        };
        let places = || results.places().map(Place::named);
        let transitions = || results.transitions().map(Transition::named);
        let totals = results.families().filter(|_| !self.summary).map(|nodes| {
            let places = Totals(nodes.places.into_iter().map(Place::named).collect());
            (places, Totals(nodes.transitions.into_iter().map(Transition::named).collect()))
        });
        let (place_totals, transition_totals) = totals.unzip();
        let document = Document {
            format: FORMAT,
            engine: results.engine.name(),
            threads: results.threads,
            ranks: Some(results.ranks).filter(|&ranks| ranks > 1),
            reason: results.reason.as_deref(),
            seed: results.seed,
            stopped: results.stopped.name(),
            time: results.time,
            replications: results.replications,
            firings: results.firings,
            confidence: results.confidence,
            warmup: results.warm_up,
            died: results
                .death
                .map(|death| Died { time: death.time, replications: death.replications }),
            measures: Members(measures),
            curves: (!results.grid.is_empty()).then_some(Members(curves)),
            place_totals,
            transition_totals,
            places: (!self.summary).then_some(Members(places)),
            transitions: (!self.summary).then_some(Members(transitions)),
            protocol: results.protocol,
            device: results
                .device
                .as_ref()
                .map(|work| Device { work, bytes_per_step: work.bytes_per_step() }),
            notes: &results.notes,
            seconds: Seconds {
                load: self.load.as_secs_f64(),
                simulate: results.elapsed.as_secs_f64(),
            },
        };
        write(out, &document)
    }
}
