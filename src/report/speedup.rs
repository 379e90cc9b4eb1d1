//! A speedup curve as a table, JSON and CSV.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use serde_json::json;

use super::json::{FORMAT, write};
use super::text::{counted, figure, grouped, rounded, write_rows};
use crate::api::Engine;
use crate::format::Written;
use crate::study::{Curve, Measured, Predicted};

/// The table shows predictions for these processors, for the powers of two, and beside each measurement.
const SHOWN: [usize; 3] = [3, 6, 12];

impl Curve {
    pub(super) fn predicted(&self) -> &[Predicted] {
        self.prediction.as_ref().map_or(&[], |prediction| &prediction.points)
    }

    /// What was added to each message, as the end of a sentence.
    pub(super) fn work_label(&self) -> String {
        match self.message_work {
            work if work.is_zero() => String::new(),
            work => format!(", with {work:?} of added work a message"),
        }
    }

    /// Writes the curve as one JSON object.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        let measured = |x: &Measured| {
            json!({
                "threads": x.threads, "seconds": x.seconds, "shortest": x.range.0, "longest": x.range.1,
                "speedup": x.speedup, "over_seq": x.over_seq, "efficiency": x.efficiency,
                "messages_per_firing": x.messages, "steals_per_firing": x.steals,
                "recoveries_per_firing": x.recoveries,
            })
        };
        let predicted = |x: &Predicted| json!({"processors": x.processors, "speedup": x.speedup, "over_seq": x.over_seq});
        let prediction = self.prediction.as_ref().map(|x| {
            json!({
                "ceiling": x.ceiling, "firings": x.firings, "hand_over_seconds": x.hand_over.as_secs_f64(),
                "points": Vec::from_iter(x.points.iter().map(predicted)),
            })
        });
        // Runs that differ are an error, so there is no curve for which `identical` is false.
        let document = json!({
            "format": FORMAT, "engine": self.engine.name(), "seed": self.seed, "time": self.time,
            "firings": self.firings, "chains": self.chains, "repeats": self.repeats, "cores": self.cores, "identical": true,
            "message_work_seconds": self.message_work.as_secs_f64(), "seq_seconds": self.sequential,
            "measured": Vec::from_iter(self.measured.iter().map(measured)), "prediction": prediction,
            "cut_short": self.cut_short.map(|stopped| stopped.name()), "notes": self.notes,
        });
        write(out, &document)
    }

    /// A row for each point. The column `kind` is `measured`, `predicted` or `ceiling`.
    pub fn csv(&self) -> Written {
        let mut text = String::from(
            "kind,engine,threads,seconds,speedup,over_seq,efficiency,messages_per_firing,\
             steals_per_firing,recoveries_per_firing,message_work_seconds\n",
        );
        let mut row = |kind: &str, cells: [Option<f64>; 8]| {
            let cells = cells.map(|cell| cell.map_or(String::new(), |x| x.to_string())).join(",");
            text += &format!(
                "{kind},{},{cells},{}\n",
                self.engine.name(),
                self.message_work.as_secs_f64()
            );
        };
        for x in &self.measured {
            let [threads, seconds, speedup, efficiency, messages, steals, recoveries] = [
                x.threads as f64,
                x.seconds,
                x.speedup,
                x.efficiency,
                x.messages,
                x.steals,
                x.recoveries,
            ]
            .map(Some);
            row(
                "measured",
                [threads, seconds, speedup, x.over_seq, efficiency, messages, steals, recoveries],
            );
        }
        for x in self.predicted() {
            let (count, speedup) = (x.processors as f64, x.speedup);
            row(
                "predicted",
                [
                    Some(count),
                    None,
                    Some(speedup),
                    x.over_seq,
                    Some(speedup / count),
                    None,
                    None,
                    None,
                ],
            );
        }
        if let Some(prediction) = &self.prediction {
            row("ceiling", [None, None, Some(prediction.ceiling), None, None, None, None, None]);
        }
        Written { text, notices: Vec::new() }
    }
}

fn ratio(x: f64) -> String {
    match x {
        ..0.1 => rounded(x, 2),
        ..100.0 => format!("{x:.2}"),
        _ => grouped(x.round() as u64),
    }
}

impl Curve {
    /// What was run, and how it was timed.
    fn write_heading(&self, f: &mut Formatter<'_>, name: impl Display) -> fmt::Result {
        let (engine, work) = (self.engine.name(), self.work_label());
        let firings = counted(self.firings, "firing", "firings");
        let chains = if self.chains > 1 {
            format!(" in each of {} chains", self.chains)
        } else {
            String::new()
        };
        writeln!(
            f,
            "{name} on {engine}{work}: {firings} up to time {}{chains}, seed {}",
            figure(self.time),
            self.seed
        )?;
        let times = match self.cut_short {
            None => format!("the median of {}", counted(self.repeats as u64, "run", "runs")),
            Some(_) => "from the runs that ended before it was stopped".into(),
        };
        write!(
            f,
            "Every run gave the same answer. Times are {times} on {}",
            counted(self.cores as u64, "core", "cores")
        )?;
        self.sequential
            .map_or(Ok(()), |seconds| write!(f, "; seq takes {} s", rounded(seconds, 3)))?;
        writeln!(f, ".")
    }

    /// The numbers of processors that get a row. Once the prediction has levelled off, only its
    /// last point does.
    fn shown_counts(&self) -> BTreeSet<usize> {
        let last = self.predicted().last();
        let rising = self
            .predicted()
            .iter()
            .take_while(|x| last.is_some_and(|last| x.speedup < 0.995 * last.speedup));
        let reach = rising.last().map_or(1, |x| 2 * x.processors);
        let shown = self.predicted().iter().map(|x| x.processors);
        let shown = shown.filter(|x| *x <= reach && (x.is_power_of_two() || SHOWN.contains(x)));
        let measured = self.measured.iter().map(|x| x.threads);
        shown.chain(last.map(|x| x.processors)).chain(measured).collect()
    }

    fn row(&self, count: usize) -> [String; 9] {
        let mut row: [String; 9] = Default::default();
        row[0] = grouped(count as u64);
        if let Some(x) = self.measured.iter().find(|x| x.threads == count) {
            row[1..8].clone_from_slice(&[
                rounded(x.seconds, 3),
                ratio(x.speedup),
                x.over_seq.map_or("-".into(), ratio),
                format!("{:.0}%", 100.0 * x.efficiency),
                rounded(x.messages, 2),
                rounded(x.steals, 2),
                rounded(x.recoveries, 2),
            ]);
        }
        let prediction = self.predicted().iter().find(|x| x.processors == count);
        row[8] = prediction.map_or(String::new(), |x| ratio(x.speedup));
        row
    }

    fn write_table(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let heading = [
            "threads",
            "seconds",
            "speedup",
            "over seq",
            "efficiency",
            "messages",
            "steals",
            "recoveries",
            if self.prediction.is_some() { "predicted" } else { "" },
        ];
        let mut rows = vec![heading.map(String::from)];
        rows.extend(self.shown_counts().into_iter().map(|count| self.row(count)));
        write_rows(f, &rows)
    }

    /// What the last column is.
    fn write_prediction_note(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Some(prediction) = &self.prediction else { return Ok(()) };
        if self.chains > 1 && self.engine == Engine::Seq {
            let ceiling = self.chains;
            return writeln!(
                f,
                "The last column is a prediction, from dividing the chains among the processors; they allow a speedup of {ceiling} at most."
            );
        }
        // Only blocks with halos hand no work over.
        if prediction.hand_over.is_zero() {
            let ceiling = ratio(prediction.ceiling);
            return writeln!(
                f,
                "The last column is a prediction, from the sizes of the blocks and their halos; they allow a speedup of {ceiling} at most."
            );
        }
        writeln!(
            f,
            "The last column is a prediction, from a simulated schedule of the first {}.\n\
             Their critical path allows a speedup of {} at most.",
            counted(prediction.firings, "firing", "firings"),
            ratio(prediction.ceiling)
        )
    }
}

impl Display for Curve {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = self.net.as_deref().unwrap_or("Net").escape_debug();
        let engine = self.engine.name();
        if self.measured.is_empty() {
            return writeln!(f, "{name}: stopped before a run of {engine} had ended.");
        }
        self.write_heading(f, name)?;
        self.write_table(f)?;
        writeln!(
            f,
            "\nSpeedup is over {engine} on one thread. Messages, steals and recoveries are per firing."
        )?;
        self.write_prediction_note(f)
    }
}
