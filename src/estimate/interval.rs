//! Confidence intervals for means, proportions and rates.

use statrs::distribution::{Beta, ContinuousCDF, Gamma, Normal, StudentsT};

use super::moments::Moments;
use crate::net::math::{exp, exp_m1, ln, powi};

/// From here on, a short series around the normal quantile is more exact than numerical inversion.
const LARGE_SAMPLE: f64 = 1e4;

fn upper_tail(confidence: f64) -> f64 {
    (1.0 - confidence) / 2.0
}

pub(super) fn normal_quantile(confidence: f64) -> f64 {
    -Normal::standard().inverse_cdf(upper_tail(confidence))
}

pub(super) fn student_quantile(freedom: f64, confidence: f64) -> f64 {
    if freedom < LARGE_SAMPLE {
        StudentsT::new(0.0, 1.0, freedom)
            .map_or(f64::NAN, |t| -t.inverse_cdf(upper_tail(confidence)))
    } else {
        let z = normal_quantile(confidence);
        z + (z * z * z + z) / (4.0 * freedom)
    }
}

/// Half the width of Student's interval for the mean of two values or more.
pub(crate) fn half_width(sample: &Moments, confidence: f64) -> f64 {
    student_quantile(sample.count as f64 - 1.0, confidence) * sample.standard_error()
}

/// The skewness of the mean of independent values, and the largest share of one in their variance.
pub(super) fn lopsidedness(values: &[f64]) -> (f64, f64) {
    let Moments { mean, squares, .. } = values.iter().copied().collect();
    let scaled = || values.iter().map(|value| (value - mean) / squares.sqrt());
    (scaled().map(|x| powi(x, 3)).sum(), scaled().map(|x| x * x).fold(0.0, f64::max))
}

/// The longer side of Willink's interval for an estimate of this skewness, from the usual half-width.
pub(crate) fn skewed_half_width(half_width: f64, skewness: f64, confidence: f64) -> f64 {
    let (z, bend) = (normal_quantile(confidence), skewness.abs().min(1.0) / 6.0);
    if bend < 1e-9 {
        return half_width;
    }
    half_width * (1.0 - libm::cbrt(1.0 - 6.0 * bend * (z + bend))) / (2.0 * bend * z)
}

/// The interval of Clopper and Pearson for a probability, which never covers less than it says.
pub(crate) fn proportion(successes: u64, trials: u64, confidence: f64) -> (f64, f64) {
    let failures = trials - successes;
    if successes > failures {
        let (low, high) = proportion(failures, trials, confidence);
        return (1.0 - high, 1.0 - low);
    }
    let (k, n, tail) = (successes as f64, trials as f64, upper_tail(confidence));
    if successes == 0 {
        return (0.0, -exp_m1(ln(tail) / n));
    }
    if k >= LARGE_SAMPLE {
        // Wilson's interval with a continuity correction agrees with it to many digits here.
        let z = normal_quantile(confidence);
        let end = |k: f64, z: f64| {
            (k + z * z / 2.0 + z * (k * (n - k) / n + z * z / 4.0).sqrt()) / (n + z * z)
        };
        return (end(k - 0.5, -z), end(k + 0.5, z));
    }
    (beta_quantile(k, n - k + 1.0, tail), beta_quantile(k + 1.0, n - k, 1.0 - tail))
}

fn beta_quantile(a: f64, b: f64, probability: f64) -> f64 {
    bisect(&Beta::new(a, b).expect("both counts are positive"), 0.0, probability)
}

/// A quantile below `e^high`, by bisection of the logarithm, which keeps its digits however small it is.
fn bisect(distribution: &impl ContinuousCDF<f64, f64>, mut high: f64, probability: f64) -> f64 {
    let mut low = -100.0f64;
    for _ in 0..50 {
        let middle = low.midpoint(high);
        *if distribution.cdf(exp(middle)) < probability { &mut low } else { &mut high } = middle;
    }
    exp(high)
}

/// The interval of Fay and Feuer for the expected sum of rare amounts, from their `sum`, its
/// `variance` and the `largest` of them. For amounts of 1 it is the exact one of a Poisson count.
pub(crate) fn rare_sum(sum: f64, variance: f64, largest: f64, confidence: f64) -> (f64, f64) {
    let (tail, z) = (upper_tail(confidence), normal_quantile(confidence));
    let quantile = |mean: f64, variance: f64, probability: f64, z: f64| {
        let shape = mean / variance * mean;
        match Gamma::new(shape, shape) {
            Ok(gamma) if shape < LARGE_SAMPLE => mean * bisect(&gamma, 10.0, probability),
            // After Wilson and Hilferty.
            _ => mean * powi(1.0 - 1.0 / (9.0 * shape) + z / (9.0 * shape).sqrt(), 3),
        }
    };
    let high = quantile(sum + largest, variance + largest * largest, 1.0 - tail, z);
    (quantile(sum, variance, tail, -z), high)
}

/// The upper end of the interval for the expected number of events, when none has been seen.
pub(crate) fn unseen_events(confidence: f64) -> f64 {
    -ln(upper_tail(confidence))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_match_the_printed_tables() {
        for (count, confidence, t) in
            [(2, 0.95, 12.706), (40, 0.9, 1.685), (10, 0.99, 3.250), (20_000, 0.95, 1.960)]
        {
            let sample: Moments = (0..count).map(f64::from).collect();
            assert!((half_width(&sample, confidence) / sample.standard_error() - t).abs() < 1e-3);
        }
        for (k, n, low, high) in [
            (0, 10, 0.0, 0.3085),
            (1, 10, 0.0025, 0.4450),
            (5, 10, 0.1871, 0.8129),
            (10, 10, 0.6915, 1.0),
        ] {
            let found = proportion(k, n, 0.95);
            assert!(
                (found.0 - low).abs() < 1e-4 && (found.1 - high).abs() < 1e-4,
                "{k} of {n}: {found:?}"
            );
        }
    }

    #[test]
    fn rare_proportions_approach_the_poisson_limits() {
        let (low, high) = proportion(10, 1_000_000_000, 0.95);
        assert!(
            (low * 1e9 - 4.795).abs() < 2e-3 && (high * 1e9 - 18.390).abs() < 2e-3,
            "{low} {high}"
        );
    }

    #[test]
    fn rare_amounts_of_one_size_have_the_poisson_limits() {
        for (count, low, high) in
            [(1.0, 0.0253, 5.572), (10.0, 4.795, 18.390), (1e6, 998_041.0, 1_001_962.0)]
        {
            let found = rare_sum(3.0 * count, 9.0 * count, 3.0, 0.95);
            let slack = 1e-3 * count.sqrt();
            assert!(
                (found.0 / 3.0 - low).abs() < slack && (found.1 / 3.0 - high).abs() < slack,
                "{found:?}"
            );
        }
    }

    #[test]
    fn the_two_ways_to_a_proportion_agree_where_they_meet() {
        for trials in [20_000, 1_000_000, 1_000_000_000] {
            let [below, above] = [9_999, 10_000].map(|k| proportion(k, trials, 0.95));
            let (step, width) = (1.0 / trials as f64, above.1 - above.0);
            assert!(
                (above.0 - below.0 - step).abs() < 2e-3 * width,
                "{trials}: {below:?} {above:?}"
            );
            assert!(
                (above.1 - below.1 - step).abs() < 2e-3 * width,
                "{trials}: {below:?} {above:?}"
            );
        }
    }
}
