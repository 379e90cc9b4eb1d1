//! A reduction as its steps and pseudo-code, and as JSON.

use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use serde::Serialize;

use super::json::{FORMAT, write};
use super::table::write_heading;
use super::text::{counted, plain, write_some};
use crate::net::names::listing;
use crate::reduction::{
    Condition, Program, Reduction, ReductionStep, Remnant, Rule, Statement, Unit,
};

const LINES: usize = 60;

#[derive(Serialize)]
struct Document<'a> {
    format: u32,
    places: usize,
    transitions: usize,
    atomic: bool,
    stuck: Option<&'a str>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    units: &'a [Unit],
    steps: &'a [ReductionStep],
    remainder: &'a [Remnant],
    program: Option<&'a Program>,
    code: Option<String>,
    notes: &'a [String],
}

impl Reduction {
    /// Writes it as one JSON object.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        let document = Document {
            format: FORMAT,
            places: self.places,
            transitions: self.transitions.len(),
            atomic: self.atomic,
            stuck: self.stuck.as_deref(),
            units: &self.units,
            steps: &self.steps,
            remainder: &self.transitions,
            program: self.program.as_ref(),
            code: self.program.as_ref().map(Program::to_string),
            notes: &self.notes,
        };
        write(out, &document)
    }
}

fn names(names: &[String]) -> String {
    if names.is_empty() { "nothing".into() } else { listing(names.iter().map(String::as_str)) }
}

impl Display for ReductionStep {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [place, transition] =
            [&self.place, &self.transition].map(|name| name.as_deref().unwrap_or(""));
        let others = names(&self.others);
        match (self.rule, self.others.len()) {
            (Rule::Abstraction, _) => {
                write!(f, "abstraction: `{place}` goes, and `{transition}` joins {others}")
            }
            (Rule::DependentPlace, 0) => write!(f, "dependent place: `{place}` never changes"),
            (Rule::DependentPlace, _) => {
                write!(f, "dependent place: `{place}` follows from {others}")
            }
            (Rule::DependentTransition, 0) => write!(
                f,
                "dependent transition: `{transition}` changes nothing, and becomes a loop"
            ),
            (Rule::DependentTransition, _) => {
                write!(f, "dependent transition: `{transition}` becomes a choice beside {others}")
            }
        }
    }
}

impl Display for Condition {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let flags =
            |flags: &[usize]| Vec::from_iter(flags.iter().map(|flag| format!("flag {flag}")));
        let cases = match plain(&self.cases.join(" or ")) {
            cases if self.unless.is_empty() => cases,
            cases => format!("({cases}, unless {})", flags(&self.unless).join(" or ")),
        };
        let mut all = flags(&self.flags);
        all.extend((!self.cases.is_empty()).then_some(cases));
        f.write_str(&all.join(" or "))
    }
}

fn write_block(f: &mut Formatter<'_>, statements: &[Statement], depth: usize) -> fmt::Result {
    let margin = "  ".repeat(depth);
    for statement in statements {
        match statement {
            Statement::Run(line) => writeln!(f, "{margin}{}", plain(line))?,
            Statement::Raise(flag) => writeln!(f, "{margin}raise flag {flag}")?,
            Statement::Lower(flag) => writeln!(f, "{margin}lower flag {flag}")?,
            Statement::If { arms, otherwise } => {
                for (position, (condition, then)) in arms.iter().enumerate() {
                    writeln!(
                        f,
                        "{margin}{}if {condition} {{",
                        if position > 0 { "} else " } else { "" }
                    )?;
                    write_block(f, then, depth + 1)?;
                }
                if !otherwise.is_empty() {
                    writeln!(f, "{margin}}} else {{")?;
                    write_block(f, otherwise, depth + 1)?;
                }
                writeln!(f, "{margin}}}")?;
            }
            Statement::Loop { before, condition, after } => {
                if before.is_empty() {
                    writeln!(f, "{margin}while {condition} {{")?;
                } else {
                    writeln!(f, "{margin}loop {{")?;
                    write_block(f, before, depth + 1)?;
                    writeln!(f, "{margin}  break unless {condition}")?;
                }
                write_block(f, after, depth + 1)?;
                writeln!(f, "{margin}}}")?;
            }
        }
    }
    Ok(())
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_block(f, &self.prologue, 0)?;
        writeln!(f, "forever {{")?;
        write_block(f, &self.cycle, 1)?;
        writeln!(f, "}}")
    }
}

impl Display for Reduction {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_heading(f, &self.net)?;
        if !self.units.is_empty() {
            writeln!(f, "\n{}", counted(self.units.len() as u64, "atomic unit", "atomic units"))?;
        }
        write_some(
            f,
            self.units.iter().enumerate(),
            LINES,
            |(number, Unit { process, waits, actions, notifies, next })| {
                let when =
                    waits.as_ref().map_or("at its start".into(), |events| format!("on {events}"));
                let parts = [("does", actions), ("notifies", notifies)]
                    .into_iter()
                    .filter(|part| !part.1.is_empty());
                let parts: String =
                    parts.map(|(verb, all)| format!(" {verb} {};", names(all))).collect();
                let next =
                    Vec::from_iter(next.iter().map(|unit| (unit + 1).to_string())).join(" or ");
                format!(
                    "{:>2}. {process} {when}:{parts} {}",
                    number + 1,
                    if next.is_empty() { "never waits".into() } else { format!("then {next}") }
                )
            },
        )?;
        writeln!(f, "\n{}", counted(self.steps.len() as u64, "step", "steps"))?;
        write_some(f, self.steps.iter().enumerate(), LINES, |(number, step)| {
            format!("{:>2}. {step}", number + 1)
        })?;
        let Some(cause) = &self.stuck else {
            writeln!(f, "\nThe net is atomic, so it is well-formed.")?;
            return self.program.iter().try_for_each(|program| {
                write!(f, "Its label is one cycle of the system:\n\n{program}")
            });
        };
        let (places, transitions) = (
            counted(self.places as u64, "place", "places"),
            counted(self.transitions.len() as u64, "transition", "transitions"),
        );
        writeln!(f, "\nStuck at {places} and {transitions}: {}.", plain(cause))?;
        write_some(f, self.transitions.iter(), LINES / 3, |Remnant { name, inputs, outputs }| {
            format!("`{name}` takes from {} and gives to {}", names(inputs), names(outputs))
        })
    }
}
