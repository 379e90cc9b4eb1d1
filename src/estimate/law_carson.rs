//! When a steady-state run has gone on long enough: Law and Carson (1979), and a stricter form of it.

use super::batches::{BATCHES, Estimator, Observations};
use super::convergence::{Assessment, Convergence};
use super::interval::half_width;
use crate::api::Stopper;
use crate::net::math::powi;

/// Batches are long enough if the correlation of neighbours is below this and falling.
const MAX_CORRELATION: f64 = 0.4;
/// The interval comes from this many batches.
pub(crate) const INTERVAL_BATCHES: usize = BATCHES / 10;
/// `strict` goes on until the correlation test has passed this often. One pass is often luck,
/// and then the interval is too narrow.
const PASSES: u32 = 7;
/// Differences below this share of a figure are rounding errors.
pub(super) const ROUNDING: f64 = 1e-10;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Goal {
    pub stopper: Stopper,
    pub precision: f64,
    pub confidence: f64,
}

/// What is remembered of one figure from look to look.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct LawCarson {
    passes: u32,
    /// The mean size of its first batches, when those had both signs.
    size: Option<f64>,
}

/// The slices at the start that belong to the warm-up.
pub(crate) fn warm_up(observations: &Observations, estimator: Estimator<'_>) -> usize {
    let (slices, count) = (observations.slices(), BATCHES.min(observations.slices()));
    match settled_from(&observations.batches(0, count, estimator)) {
        0 => 0,
        dropped => slices - (count - dropped) * (slices / count),
    }
}

/// White's marginal standard error rule (MSER): the number of batches at the start whose removal
/// makes the standard error of the rest smallest.
pub(super) fn settled_from(batches: &[f64]) -> usize {
    let count = batches.len();
    let last = batches[count - 1];
    let noise = powi(ROUNDING * largest(batches), 2);
    let (mut sum, mut squares) = (0.0, 0.0);
    let (mut best, mut least) = (0, f64::INFINITY);
    for (dropped, batch) in batches.iter().enumerate().rev() {
        sum += batch - last;
        squares += (batch - last) * (batch - last);
        let kept = (count - dropped) as f64;
        let error = (squares - sum * sum / kept) / (kept * kept);
        // The last few batches can be alike by chance.
        if dropped <= count * 3 / 4 && error <= least + noise {
            (best, least) = (dropped, error.min(least));
        }
    }
    best
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

fn lag_one_correlation(values: &[f64]) -> f64 {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let products: f64 = values.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean)).sum();
    let squares: f64 = values.iter().map(|value| (value - mean) * (value - mean)).sum();
    if squares > 0.0 { products / squares } else { 0.0 }
}

pub(super) fn jackknifed_correlation(values: &[f64]) -> f64 {
    let (first, second) = values.split_at(values.len() / 2);
    2.0 * lag_one_correlation(values)
        - lag_one_correlation(first).midpoint(lag_one_correlation(second))
}

/// Steps 2 and 3 of the procedure.
fn passes_correlation_test(
    observations: &Observations,
    first: usize,
    estimator: Estimator<'_>,
) -> bool {
    let batches = observations.batches(first, BATCHES, estimator);
    let correlation = jackknifed_correlation(&batches);
    let longer: Vec<f64> = batches.chunks(2).map(|pair| pair[0].midpoint(pair[1])).collect();
    correlation <= 0.0
        || (correlation < MAX_CORRELATION && jackknifed_correlation(&longer) < correlation)
}

impl LawCarson {
    /// Takes one of the procedure's looks at the slices from `first` on.
    pub fn look(
        &mut self,
        goal: Goal,
        observations: &Observations,
        first: usize,
        estimator: Estimator<'_>,
    ) -> Assessment {
        let passed = passes_correlation_test(observations, first, estimator);
        self.passes += u32::from(passed);
        self.size.get_or_insert_with(|| {
            let batches = observations.batches(first, BATCHES, estimator);
            let signed = batches.iter().any(|&x| x < 0.0) && batches.iter().any(|&x| x > 0.0);
            let tail = if signed { &batches[..] } else { &batches[..BATCHES / 2] };
            tail.iter().map(|x| x.abs()).sum::<f64>() / tail.len() as f64
        });
        match self.assessment(goal, observations, first, estimator) {
            Assessment {
                convergence: Convergence::TooWide | Convergence::NearZero | Convergence::Precise,
                value,
                half_width,
            } if !passed => Assessment { convergence: Convergence::Correlated, value, half_width },
            assessment => assessment,
        }
    }

    pub fn has_passed_enough(&self, goal: Goal) -> bool {
        self.passes >= if goal.stopper == Stopper::Strict { PASSES } else { 1 }
    }

    /// The interval from the slices as they stand, of which there must be [`INTERVAL_BATCHES`].
    pub fn assessment(
        &self,
        goal: Goal,
        observations: &Observations,
        first: usize,
        estimator: Estimator<'_>,
    ) -> Assessment {
        let value = observations.estimate(first, estimator);
        let batches = observations.batches(first, INTERVAL_BATCHES, estimator);
        let half_width = half_width(&batches.iter().copied().collect(), goal.confidence);
        let terms = observations.size_of_terms(first, estimator);

        let convergence = if !(value + half_width).is_finite() {
            Convergence::Undefined
        } else if half_width <= ROUNDING * terms.max(value.abs()) {
            return Assessment { convergence: Convergence::Constant, value, half_width: 0.0 };
        } else if !self.has_passed_enough(goal) {
            Convergence::Correlated
        } else if half_width < goal.precision * value.abs() {
            Convergence::Precise
        } else if value.abs() <= half_width
            && half_width < goal.precision * terms.max(self.size.unwrap_or(0.0))
        {
            Convergence::NearZero
        } else {
            Convergence::TooWide
        };
        Assessment { convergence, value, half_width }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn observed(values: impl Iterator<Item = f64>) -> Observations {
        let (mut observations, mut total) = (Observations::new(1), 0.0);
        for value in values {
            total += value;
            observations.push([total]);
        }
        observations
    }

    const MEAN: Estimator<'static> = &|sums, slices| sums[0] / slices;

    #[test]
    fn the_correlation_is_that_of_the_textbook() {
        // For 1, 2, 3, 4 the products of neighbouring deviations sum to 1.25 and the squares to 5.
        assert_eq!(lag_one_correlation(&[1.0, 2.0, 3.0, 4.0]), 0.25);
        assert_eq!(jackknifed_correlation(&[1.0, 2.0, 3.0, 4.0]), 2.0 * 0.25 + 0.5);
    }

    #[test]
    fn the_warm_up_ends_where_the_level_settles() {
        let wiggle = |slice: i32| f64::from(slice / 2 % 2);
        let settling =
            observed((0..800).map(|slice| wiggle(slice) + if slice < 100 { 50.0 } else { 0.0 }));
        assert_eq!(warm_up(&settling, MEAN), 100);
        assert_eq!(warm_up(&observed((0..800).map(|_| 0.1)), MEAN), 0);
        assert!(warm_up(&observed((0..800).map(f64::from)), MEAN) > 400);
    }

    #[test]
    fn looks_come_at_law_and_carsons_counts() {
        let (mut observations, mut slice, mut seen) = (Observations::new(0), 1, 0);
        let mut looks = Vec::new();
        while looks.len() < 6 {
            seen += slice;
            slice *= if observations.push([]) { 2 } else { 1 };
            looks.extend(observations.is_time_to_look().then_some(seen));
        }
        assert_eq!(looks, [800, 1200, 1600, 2400, 3200, 4800]);
    }
}
