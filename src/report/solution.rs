//! An exact solution as a table and as JSON.

use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use serde::Serialize;
use serde_json::json;

use super::families::Nodes;
use super::json::{FORMAT, Members, Totals, write};
use super::table::{Rows, write_heading, write_node_tables, write_nodes};
use super::text::{counted, figure, precise, seconds, write_rows};
use crate::study::{Absorption, PlaceMeans, Solution, TransitionMeans};

#[derive(Serialize)]
struct Document<'a, M, P, T> {
    format: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<f64>,
    states: u64,
    edges: u64,
    closed_classes: u64,
    max_tokens: u128,
    #[serde(skip_serializing_if = "Option::is_none")]
    dead: Option<Absorption>,
    residual: f64,
    converged: bool,
    sweeps: u64,
    measures: M,
    #[serde(skip_serializing_if = "Option::is_none")]
    place_totals: Option<Totals<'a, PlaceMeans>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    transition_totals: Option<Totals<'a, TransitionMeans>>,
    places: P,
    transitions: T,
    notes: &'a [String],
    seconds: serde_json::Value,
}

impl Solution {
    /// Writes it as one JSON object.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        #[derive(Serialize)]
        struct Value {
            value: Option<f64>,
            low: (),
            high: (),
        }
        let measures = || {
            self.measures
                .iter()
                .map(|(name, value)| (name, Value { value: *value, low: (), high: () }))
        };
        let (place_totals, transition_totals) =
            self.families().map(|x| (Totals(x.places), Totals(x.transitions))).unzip();
        let document = Document {
            format: FORMAT,
            time: self.until,
            states: self.states,
            edges: self.edges,
            closed_classes: self.closed_classes,
            max_tokens: self.max_tokens,
            dead: self.death,
            residual: self.residual,
            converged: self.converged,
            sweeps: self.sweeps,
            measures: Members(measures),
            place_totals,
            transition_totals,
            places: Members(|| self.places()),
            transitions: Members(|| self.transitions()),
            notes: &self.notes,
            seconds: json!({"solve": self.elapsed.as_secs_f64()}),
        };
        write(out, &document)
    }
}

impl Display for Solution {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.write_table(f, false)
    }
}

impl Solution {
    /// Its table with every node. That of a coloured net then lists each colour and binding, after
    /// the totals.
    pub fn with_members(&self) -> impl Display {
        fmt::from_fn(|f| self.write_table(f, true))
    }

    fn write_means(
        &self,
        f: &mut Formatter<'_>,
        nodes: Nodes<'_, PlaceMeans, TransitionMeans>,
        rows: Rows,
    ) -> fmt::Result {
        let heading = ["place", "mean", "max", if self.until.is_some() { "final" } else { "wait" }];
        write_nodes(
            f,
            heading,
            (nodes.places, rows),
            |x| x.mean,
            |x| {
                let last = self.until.map_or(x.wait, |_| Some(x.final_tokens));
                [figure(x.mean), x.max.to_string(), last.map_or("-".into(), figure)]
            },
        )?;
        write_nodes(
            f,
            ["transition", "busy", "throughput", ""],
            (nodes.transitions, rows),
            |x| x.busy,
            |x| [figure(x.busy), figure(x.throughput), String::new()],
        )
    }

    fn write_table(&self, f: &mut Formatter<'_>, members: bool) -> fmt::Result {
        write_heading(f, self.net())?;
        let span = self.until.map_or("the long run".into(), |time| format!("time {time}"));
        let (states, edges) = (
            counted(self.states, "tangible state", "tangible states"),
            counted(self.edges, "edge", "edges"),
        );
        writeln!(f, "Solved for {span}: {states}, {edges}.")?;
        if let Some(Absorption { states, probability, time }) = self.death {
            let when = time
                .map_or(String::new(), |time| format!(", on average at time {}", precise(time)));
            writeln!(
                f,
                "The net dies with probability {}{when} ({}).",
                precise(probability),
                counted(states, "dead state", "dead states")
            )?;
        }
        if self.closed_classes > 1 && self.until.is_none() {
            writeln!(
                f,
                "It ends up in one of {}; the results are means over them.",
                counted(self.closed_classes, "", "closed classes")
            )?;
        }
        if !self.measures.is_empty() {
            let rows = self
                .measures
                .iter()
                .map(|(name, value)| [name.clone(), value.map_or("none".into(), precise)]);
            write_rows(
                f,
                &Vec::from_iter([["measure", "value"].map(String::from)].into_iter().chain(rows)),
            )?;
        }
        let write = |f: &mut Formatter<'_>, nodes, rows| self.write_means(f, nodes, rows);
        write_node_tables(f, (self.net(), self.families()), (members, || self.members()), write)?;
        let method = match self.sweeps {
            0 => "by elimination".into(),
            sweeps => format!("after {}", counted(sweeps, "sweep", "sweeps")),
        };
        writeln!(f, "\nResidual {:.1e} {method}, in {} s", self.residual, seconds(self.elapsed))
    }
}
