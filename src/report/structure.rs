//! A net's structure as a report and as JSON.

use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use serde::Serialize;
use serde_json::value::RawValue;

use super::json::{FORMAT, Items, Members, write};
use super::table::write_heading;
use super::text::{counted, grouped, plain, rounded, write_some};
use crate::analysis::warnings::Warning;
use crate::net::names::listing;
use crate::study::{Invariant, Invariants, Split, Structure};

/// The most terms of an invariant in a report, and the most lines of one list.
const TERMS: usize = 16;
const LINES: usize = 12;

#[derive(Serialize)]
struct Document<'a, S, T, B> {
    format: u32,
    name: Option<&'a str>,
    firing: &'a str,
    places: usize,
    transitions: usize,
    arcs: usize,
    conflict_sets: usize,
    conflict_set_sizes: &'a [usize],
    state_machine: bool,
    marked_graph: bool,
    free_choice: bool,
    well_formed: Option<bool>,
    reason: &'a str,
    s_invariants: S,
    s_invariants_complete: bool,
    t_invariants: T,
    t_invariants_complete: bool,
    bounds: B,
    needless_places: &'a [String],
    partition: &'a Split,
    warnings: &'a [Warning],
    notes: &'a [String],
}

/// Digits, written as a number however many they are.
fn number(digits: &str) -> &RawValue {
    serde_json::from_str(digits).expect("they are digits")
}

fn invariants(all: &Invariants) -> impl Serialize {
    #[derive(Serialize)]
    struct Entry<'a, W> {
        weights: W,
        #[serde(skip_serializing_if = "Option::is_none")]
        tokens: Option<&'a RawValue>,
    }
    Items(|| {
        all.found.iter().map(|x| Entry {
            weights: Members(|| x.terms.iter().map(|(name, weight)| (name, number(weight)))),
            tokens: x.tokens.as_deref().map(number),
        })
    })
}

impl Structure {
    /// Writes it as one JSON object.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        let document = Document {
            format: FORMAT,
            name: self.net.name(),
            firing: self.net.firing().name(),
            places: self.net.places().len(),
            transitions: self.net.transitions().len(),
            arcs: self.arcs,
            conflict_sets: self.conflict_sets.len(),
            conflict_set_sizes: &self.conflict_sets,
            state_machine: self.state_machine,
            marked_graph: self.marked_graph,
            free_choice: self.free_choice,
            well_formed: self.well_formed,
            reason: &self.reason,
            s_invariants: invariants(&self.place_invariants),
            s_invariants_complete: self.place_invariants.complete,
            t_invariants: invariants(&self.transition_invariants),
            t_invariants_complete: self.transition_invariants.complete,
            bounds: Members(|| self.net.places().zip(&self.bounds)),
            needless_places: &self.needless_places,
            partition: &self.split,
            warnings: &self.warnings,
            notes: &self.notes,
        };
        write(out, &document)
    }

    fn write_bounds(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut places = Vec::from_iter(self.bounds.iter().zip(self.net.places()));
        places.sort_by_key(|&(bound, _)| (bound.is_none(), *bound));
        let groups = Vec::from_iter(places.chunk_by(|a, b| a.0 == b.0));
        writeln!(f, "\nBounds from the S-invariants")?;
        write_some(f, groups.iter(), LINES, |group| {
            let bound =
                group[0].0.map_or("none".into(), |bound| format!("at most {}", grouped(bound)));
            format!("{bound}: {}", listing(group.iter().map(|place| place.1)))
        })
    }
}

/// Sizes as a list, or as a range if there are many.
fn sizes(sizes: &[usize]) -> String {
    let text = |size: &usize| grouped(*size as u64);
    match (sizes.iter().min(), sizes.iter().max()) {
        (Some(1), Some(1)) => ", of 1 node".into(),
        (Some(least), Some(most)) if least == most => format!(", of {} nodes", text(most)),
        (Some(least), Some(most)) if sizes.len() > LINES => {
            format!(", of {} to {} nodes", text(least), text(most))
        }
        (Some(_), _) => {
            format!(", of {} nodes", Vec::from_iter(sizes.iter().map(text)).join(" + "))
        }
        _ => String::new(),
    }
}

impl Display for Invariant {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let shown = f.precision().unwrap_or(usize::MAX);
        let term = |(name, weight): &(String, String)| {
            if weight == "1" { name.clone() } else { format!("{weight} {name}") }
        };
        let more = self
            .terms
            .len()
            .checked_sub(shown)
            .filter(|&more| more > 0)
            .map(|more| format!("{} more", grouped(more as u64)));
        f.write_str(
            &Vec::from_iter(self.terms.iter().take(shown).map(term).chain(more)).join(" + "),
        )?;
        self.tokens.iter().try_for_each(|tokens| write!(f, " = {tokens}"))
    }
}

impl Display for Split {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (threads, blocks) = (
            counted(self.threads as u64, "thread", "threads"),
            counted(self.blocks.len() as u64, "block", "blocks"),
        );
        writeln!(f, "Partition for {threads}: {blocks}{}", sizes(&self.blocks))?;
        if let Some(lookahead) = self.lookahead {
            let promise = match lookahead {
                ..1e-3 => "some with next to no lookahead".into(),
                _ => format!(
                    "each with a lookahead of at least {} of the shortest delay",
                    rounded(lookahead, 2)
                ),
            };
            writeln!(
                f,
                "  {}% of the output arcs cross, {promise}",
                rounded(100.0 * self.border, 2)
            )?;
        }
        let (sets, largest) = (
            counted(self.sets as u64, "set", "sets"),
            counted(self.largest_set as u64, "node", "nodes"),
        );
        let cause =
            self.held_by.as_ref().map_or(String::new(), |cause| format!(": {}", plain(cause)));
        writeln!(f, "  it splits into {sets} at most, and the largest has {largest}{cause}")?;
        writeln!(
            f,
            "  one run {}: {}",
            if self.gains { "should gain from threads" } else { "stays on one thread" },
            self.reason
        )
    }
}

impl Display for Structure {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_heading(f, &self.net)?;
        let (arcs, sets) = (
            counted(self.arcs as u64, "arc", "arcs"),
            counted(self.conflict_sets.len() as u64, "conflict set", "conflict sets"),
        );
        writeln!(
            f,
            "{arcs}; the `{}` rule; {sets}{}",
            self.net.firing().name(),
            sizes(&self.conflict_sets)
        )?;
        let classes = [
            (self.state_machine, "state machine"),
            (self.marked_graph, "marked graph"),
            (self.free_choice, "free choice"),
        ];
        let classes = Vec::from_iter(classes.iter().filter(|class| class.0).map(|class| class.1));
        writeln!(
            f,
            "\nClass: {}",
            if classes.is_empty() { "general".into() } else { classes.join(", ") }
        )?;
        let verdict = self.well_formed.map_or("not decided", |is| if is { "yes" } else { "no" });
        writeln!(f, "Well-formed: {verdict}; {}", plain(&self.reason))?;
        for (kind, all) in [("S", &self.place_invariants), ("T", &self.transition_invariants)] {
            let rest = if all.complete { "" } else { " found before the search reached its limit" };
            writeln!(f, "\n{kind}-invariants: {}{rest}", grouped(all.found.len() as u64))?;
            write_some(f, all.found.iter(), LINES, |invariant| format!("{invariant:.TERMS$}"))?;
        }
        if !self.bounds.is_empty() {
            self.write_bounds(f)?;
        }
        if !self.needless_places.is_empty() {
            writeln!(
                f,
                "\nA simulation need not check {}",
                plain(&listing(self.needless_places.iter().map(String::as_str)))
            )?;
        }
        write!(
            f,
            "\n{}\nWarnings: {}\n",
            self.split,
            if self.warnings.is_empty() {
                "none".into()
            } else {
                grouped(self.warnings.len() as u64)
            }
        )?;
        self.warnings
            .chunk_by(|a, b| a.kind == b.kind)
            .try_for_each(|kind| write_some(f, kind.iter(), LINES, |warning| warning.text.clone()))
    }
}
