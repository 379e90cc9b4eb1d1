//! ProM's delays that are made from measured samples.

use std::f64::consts::SQRT_2;

use crate::net::Delay;
use crate::net::data::tally;
use crate::net::math::pow;

/// One of the samples. A negative one is drawn again.
pub(super) fn histogram(mut samples: Vec<f64>) -> Delay {
    samples.sort_by(f64::total_cmp);
    Delay::Discrete(tally(&samples).filter(|&(value, _)| value >= 0.0).collect())
}

/// Silverman's rule of thumb, with ProM's choices for few or equal samples.
fn bandwidth(samples: &[f64]) -> f64 {
    let (count, or_one) =
        (samples.len() as f64, |spread: f64| if spread > 0.0 { spread } else { 1.0 });
    let mean = samples.iter().sum::<f64>() / count;
    let squares: f64 = samples.iter().map(|x| (x - mean) * (x - mean)).sum();
    let deviation = or_one((squares / (count - 1.0)).sqrt());
    let quartiles = match samples.len() {
        ..=4 => f64::INFINITY,
        length => or_one(samples[3 * length / 4] - samples[length / 4]),
    };
    1.06 * deviation.min(quartiles / 1.34) * pow(count, -0.2)
}

/// One of the samples plus normal noise. If that is negative, both are drawn again.
pub(super) fn gaussian_kernel(mut samples: Vec<f64>) -> Delay {
    samples.sort_by(f64::total_cmp);
    let sd = bandwidth(&samples);
    let kernel = |(mean, count): (f64, f64)| {
        let share_above_0 = libm::erfc(-mean / sd / SQRT_2) / 2.0;
        (Delay::Normal { mean, sd }, count * share_above_0)
    };
    Delay::Mixture(tally(&samples).filter(|&(mean, _)| mean >= -3.0 * sd).map(kernel).collect())
}
