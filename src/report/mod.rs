//! Results for people and for programs.

mod comparison;
mod distribution;
mod estimate;
mod families;
mod json;
mod page;
mod plot;
mod reduction;
mod solution;
mod speedup;
mod structure;
mod sweep;
mod table;
mod text;
mod tidy;
mod trace;

use std::time::Duration;

pub use page::Page;

/// Results as a table, as JSON or as CSV.
///
/// ```
/// use parapetri::{Reader, Report, Simulation};
///
/// let net = Reader::new().parse("transition Tick { delay constant(1) }")?;
/// let results = Simulation::new(&net).until(5.0).run()?;
/// let mut json = Vec::new();
/// Report::new(&results).summary(true).write_json(&mut json)?;
/// assert!(String::from_utf8(json)?.contains(r#""firings": 5"#));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct Report<'a> {
    results: &'a crate::api::Results,
    summary: bool,
    members: bool,
    load: Duration,
}

impl<'a> Report<'a> {
    /// A report that prints as a short table, and can be written as JSON.
    pub fn new(results: &'a crate::api::Results) -> Self {
        Self { results, summary: false, members: false, load: Duration::ZERO }
    }

    /// Whether to leave the places and the transitions out.
    pub fn summary(self, summary: bool) -> Self {
        Self { summary, ..self }
    }

    /// Whether the table of a coloured net lists each colour and binding, after the totals.
    pub fn members(self, members: bool) -> Self {
        Self { members, ..self }
    }

    /// The wall time that reading the net took.
    pub fn load_time(self, load: Duration) -> Self {
        Self { load, ..self }
    }
}
