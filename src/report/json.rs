//! Results as JSON, with one node on each line.

use std::io::{self, Write};

use serde::{Serialize, Serializer};
use serde_json::ser::Formatter;

use super::Report;
use crate::engine::{DeviceWork, ProtocolCounts};

pub(super) const FORMAT: u32 = 1;

#[derive(Serialize)]
struct Document<'a, M, P, T> {
    format: u32,
    engine: &'a str,
    threads: usize,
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
    censored: Option<u64>,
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
struct Members<F>(F);

impl<F: Fn() -> I, I: Iterator<Item = (K, V)>, K: Serialize, V: Serialize> Serialize
    for Members<F>
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0())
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

impl Report<'_> {
    /// Writes the report as one JSON object.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        let results = self.results;
        let measures = || {
            results.measures.iter().map(|estimate| {
                let (low, high) = estimate.interval.unzip();
                let censored = (estimate.censored > 0).then_some(estimate.censored);
                (&estimate.name, Measure { value: estimate.value, low, high, censored })
            })
        };
        let places = || {
            results.places().map(|(name, x)| {
                (name, Place { mean: x.mean, r#final: x.final_tokens, wait: x.wait })
            })
        };
        let transitions = || {
            let all = results.transitions();
            all.map(|(name, x)| {
                (name, Transition { firings: x.firings, throughput: x.throughput, busy: x.busy })
            })
        };
        let document = Document {
            format: FORMAT,
            engine: results.engine.name(),
            threads: results.threads,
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
