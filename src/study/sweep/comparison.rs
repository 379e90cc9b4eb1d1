//! Comparing the points of a sweep: with a baseline, and with the best.

use hashbrown::HashMap;

use super::points::Points;
use super::results::{Ranking, SweepPoint, SweepResults};
use crate::api::option_error::{option_error, require};
use crate::api::{Difference, Estimate, OptionError, OptionName};
use crate::estimate::paired::difference;
use crate::net::names::suggestion;

/// Values that are closer than this share of their size are the same but for rounding.
const ROUNDING: f64 = 1e-9;

#[derive(Default)]
pub(super) struct Comparison {
    /// Some parameters, each with its value at the baseline.
    pub baseline: Vec<(String, f64)>,
    /// A measure, and whether its greatest value is the best.
    pub goal: Option<(String, bool)>,
}

fn are_same(a: f64, b: f64) -> bool {
    (a - b).abs() <= ROUNDING * a.abs().max(b.abs())
}

impl Comparison {
    pub fn is_wanted(&self) -> bool {
        !self.baseline.is_empty() || self.goal.is_some()
    }

    /// `measures` are the names of those of one point.
    pub fn check(&self, points: &Points, measures: &[String]) -> Result<(), OptionError> {
        self.baseline_values(points)?;
        let Some((name, is_greatest)) = &self.goal else { return Ok(()) };
        let option = if *is_greatest { OptionName::Maximise } else { OptionName::Minimise };
        let hint = match name.contains('(') {
            true => "; add the formula as a measure, and give its name".into(),
            false => suggestion(name, measures.iter().map(String::as_str)),
        };
        require!(measures.contains(name), option => option, format!(": there is no measure `{name}`{hint}"));
        Ok(())
    }

    /// For each parameter, its value at the baseline if that names it.
    fn baseline_values(&self, points: &Points) -> Result<Vec<Option<f64>>, OptionError> {
        let (mut chosen, option) = (vec![None; points.parameters.len()], OptionName::Baseline);
        for (name, value) in &self.baseline {
            let Some(at) = points.names().position(|known| known == name) else {
                let hint = suggestion(name, points.names());
                let cause = format!(": the sweep does not vary `{name}`{hint}");
                return Err(option_error!(option => option, cause));
            };
            require!(chosen[at].is_none(), option => option, format!(" names `{name}` twice"));
            chosen[at] = points.parameters[at].1.iter().copied().find(|&x| are_same(x, *value));
            require!(
                chosen[at].is_some(),
                option => option, format!(": {value} is not among the values of `{name}` in the sweep")
            );
        }
        Ok(chosen)
    }

    pub fn apply(&self, points: &Points, results: &mut SweepResults) {
        if !self.baseline.is_empty() {
            results.baseline = self.baseline.clone();
            add_differences(&self.baseline_values(points).unwrap_or_default(), results);
        }
        if let Some((measure, is_greatest)) = &self.goal {
            results.ranking = rank(results, measure, *is_greatest);
        }
        let estimates = || results.points.iter().flat_map(|point| &point.measures);
        let is_unpaired =
            |x: &Estimate| x.groups.is_empty() && x.interval.is_some_and(|x| x.0 < x.1);
        if self.is_wanted() && estimates().any(is_unpaired) {
            results.notes.push(
                "some points have too few chains to be paired, or ran on a device; the intervals of their differences are wider than they need be".into(),
            );
        }
    }
}

/// The measures of a point at each time of its grid, and then at its end.
fn all_times(point: &SweepPoint) -> impl Iterator<Item = &Vec<Estimate>> {
    point.grid.iter().map(|at| &at.measures).chain([&point.measures])
}

fn add_differences(baseline: &[Option<f64>], results: &mut SweepResults) {
    let key = |values: &[f64]| Vec::from_iter(values.iter().map(|value| value.to_bits()));
    let numbers: HashMap<_, _> =
        results.points.iter().enumerate().map(|(at, point)| (key(&point.values), at)).collect();
    let (confidence, mut is_any_missing) = (results.confidence, false);
    for number in 0..results.points.len() {
        let point = &results.points[number];
        let values = point.values.iter().zip(baseline).map(|(&own, fixed)| fixed.unwrap_or(own));
        let base = numbers.get(&key(&Vec::from_iter(values))).map(|&at| &results.points[at]);
        let Some(base) = base.filter(|x| x.stopped.is_ok() && x.grid.len() == point.grid.len())
        else {
            is_any_missing |= point.stopped.is_ok();
            continue;
        };
        let of = |own: &Estimate, at: usize, others: &[Estimate]| {
            if base.values == point.values {
                return own.value.map(|_| Difference { value: 0.0, interval: Some((0.0, 0.0)) });
            }
            // A family of measures may have other members at another point.
            let is_same = |other: &&Estimate| other.name == own.name;
            let other = others.get(at).filter(is_same).or_else(|| others.iter().find(is_same))?;
            difference(own, other, confidence, confidence)
        };
        let pairs = all_times(point).zip(all_times(base));
        let differences = Vec::from_iter(pairs.flat_map(|(own, others)| {
            own.iter().enumerate().map(move |(at, own)| of(own, at, others))
        }));
        let SweepPoint { grid, measures, .. } = &mut results.points[number];
        let estimates = grid.iter_mut().flat_map(|at| &mut at.measures).chain(measures);
        estimates.zip(differences).for_each(|(estimate, own)| estimate.difference = own);
    }
    if is_any_missing {
        results
            .notes
            .push("some points have no differences, as their baseline has no results".into());
    }
}

/// Which pairs are compared depends on the results, so the confidence level is shared among all
/// pairs, after Bonferroni.
fn rank(results: &SweepResults, measure: &str, is_greatest: bool) -> Option<Ranking> {
    let sign = if is_greatest { 1.0 } else { -1.0 };
    let points = results.points.iter().enumerate();
    let candidates = points.filter_map(|(number, point)| {
        let estimate = point.measure(measure)?;
        // A point at which every replication is censored may well be the best.
        let score = estimate.value.map(|value| sign * value);
        Some((number, score.or((estimate.censored > 0).then_some(f64::NEG_INFINITY))?, estimate))
    });
    let mut candidates = Vec::from_iter(candidates);
    candidates.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (&(best, best_score, best_estimate), others) =
        candidates.split_first().filter(|x| x.0.1.is_finite())?;
    let pairs = (candidates.len() * others.len() / 2).max(1) as f64;
    let confidence = 1.0 - (1.0 - results.confidence) / pairs;
    let is_rival = |&&(_, score, estimate): &&(usize, f64, &Estimate)| {
        let found = difference(best_estimate, estimate, results.confidence, confidence);
        // A mean that leaves out censored replications says little about the others.
        let is_whole = best_estimate.censored == 0 && estimate.censored == 0;
        let interval = found.and_then(|found| found.interval).filter(|_| is_whole);
        are_same(score, best_score) || interval.is_none_or(|(low, high)| low <= 0.0 && 0.0 <= high)
    };
    let rivals = others.iter().filter(is_rival).map(|rival| rival.0).collect();
    Some(Ranking { measure: measure.into(), is_greatest, best, rivals, compared: candidates.len() })
}
