//! The differences and the best point of a sweep, in words and as the cells of a table.

use super::estimate::measure_row;
use super::text::{figure, plain};
use crate::api::Estimate;
use crate::study::{Ranking, SweepPoint, SweepResults};

const MOST_NAMED: usize = 10;

/// The difference of a measure from the baseline, as an estimate of its own.
pub(super) fn difference_of(estimate: &Estimate) -> Option<Estimate> {
    let difference = estimate.difference?;
    let name = estimate.name.clone();
    Some(Estimate { interval: difference.interval, ..Estimate::new(name, Some(difference.value)) })
}

/// The value of the difference and its interval.
pub(super) fn difference_cells(estimate: &Estimate) -> [String; 2] {
    let Some(difference) = difference_of(estimate) else { return Default::default() };
    let [_, value, interval, ..] = measure_row(&difference, 1);
    let has_spread = difference.interval.is_some_and(|(low, high)| low < high);
    let sign = if difference.value > Some(0.0) { "+" } else { "" };
    [format!("{sign}{value}"), if has_spread { interval } else { String::new() }]
}

impl SweepResults {
    /// Such as `servers=2`.
    pub(super) fn baseline_label(&self) -> String {
        let pairs = self.baseline.iter().map(|(name, value)| format!("{name}={value}"));
        plain(&Vec::from_iter(pairs).join(", "))
    }

    /// The [`Self::ranking`] in words.
    pub fn verdict(&self) -> Option<String> {
        let Ranking { measure, is_greatest, best, rivals, compared } = self.ranking.as_ref()?;
        let label = |&point: &usize| self.label(&self.points[point]);
        let end = if *is_greatest { "greatest" } else { "least" };
        let among = match self.planned - compared {
            0 => String::new(),
            _ => format!(", among the {compared} points that have a value"),
        };
        let mut named = Vec::from_iter(rivals.iter().take(MOST_NAMED).map(label)).join("; ");
        if rivals.len() > MOST_NAMED {
            named += &format!("; and {} more", rivals.len() - MOST_NAMED);
        }
        let level = format!("At {}% for all comparisons together", figure(100.0 * self.confidence));
        let others = match (rivals.is_empty(), self.is_exact) {
            _ if *compared == 1 => String::new(),
            (true, true) => String::new(),
            (false, true) => format!(" It is the same at {named}."),
            (true, false) => format!(" {level}, every other point is worse."),
            (false, false) => format!(" {level}, these cannot be told from it: {named}."),
        };
        let is_censored =
            |point: &SweepPoint| point.measure(measure).is_some_and(|x| x.censored > 0);
        let caveat = match self.points.iter().any(is_censored) {
            true => " Points with replications in which it has no value cannot be compared.",
            false => "",
        };
        Some(plain(&format!("The {end} `{measure}` is at {}{among}.{others}{caveat}", label(best))))
    }
}
