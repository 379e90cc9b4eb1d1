//! How much of a delay's mean, or of its mean square, lies in draws too rare to have come yet.

use std::f64::consts::SQRT_2;

use super::Delay;
use super::math::{exp, ln, pow, powi};

/// A continuous tail is cut into this many pieces, each less likely than the last by this factor.
const PIECES: i32 = 200;
const THINNING: f64 = 0.7;
/// Draws that are expected fewer times than this are missing from too many runs.
const FEW: f64 = 3.0;
/// The error that a tail may cause, over the share of its moment that is unseen.
pub(crate) const ERROR_PER_SHARE: f64 = 2.0;
/// A tail is heavy if so many draws leave this share out. An exponential one leaves 1.3% of its
/// mean square out, and a Pareto one of shape 4, the last without a fourth moment, 1.7%.
const HEAVY: (f64, f64) = (1e4, 0.015);

/// A distribution as lengths with their probabilities, the longest first.
#[derive(Debug, Clone)]
pub(crate) struct Tail(Vec<(f64, f64)>);

/// `quantile` gives the length that is exceeded with a probability.
fn pieces(quantile: impl Fn(f64) -> f64) -> Vec<(f64, f64)> {
    let piece = |above: f64| (quantile(above * THINNING.sqrt()), above * (1.0 - THINNING));
    (0..PIECES).map(|number| piece(powi(THINNING, number))).collect()
}

fn normalised(weighted: impl Iterator<Item = (f64, f64)> + Clone) -> Vec<(f64, f64)> {
    let total: f64 = weighted.clone().map(|piece| piece.1).sum();
    weighted.map(|(length, weight)| (length, weight / total)).collect()
}

fn lengths(delay: &Delay) -> Vec<(f64, f64)> {
    match *delay {
        Delay::Pareto { shape, scale } => pieces(|above| scale * pow(above, -1.0 / shape)),
        Delay::Weibull { shape, scale } | Delay::NoisyWeibull { shape, scale, .. }
            if shape < 1.0 =>
        {
            pieces(|above| scale * pow(-ln(above), 1.0 / shape))
        }
        Delay::LogNormal { mu, sigma } => {
            let above = |z: f64| libm::erfc(z / SQRT_2) / 2.0;
            let piece = |z: f64| (exp(mu + sigma * z), above(z - 0.05) - above(z + 0.05));
            (-40..160).map(|tenths| piece(f64::from(tenths) / 10.0)).collect()
        }
        // Nearly all draws are close to 0, and the others about as long as the scale.
        Delay::Gamma { shape, scale } if shape < 0.1 => vec![(scale, shape), (0.0, 1.0 - shape)],
        Delay::Discrete(ref outcomes) | Delay::Histogram(ref outcomes) => {
            normalised(outcomes.iter().copied())
        }
        Delay::Mixture(ref parts) => normalised(parts.iter().flat_map(|(part, weight)| {
            lengths(part).into_iter().map(move |(length, chance)| (length, chance * weight))
        })),
        Delay::Shifted { ref delay, by } => {
            lengths(delay).into_iter().map(|(x, chance)| ((x + by).max(0.0), chance)).collect()
        }
        Delay::Capped { ref delay, at } => {
            lengths(delay).into_iter().map(|(x, chance)| (x.min(at), chance)).collect()
        }
        _ => vec![(delay.typical().map_or(0.0, |(_, longest)| longest), 1.0)],
    }
}

impl Tail {
    /// `None` unless the tail is heavy for the mean square.
    pub fn if_heavy(delay: &Delay) -> Option<Self> {
        let mut lengths = lengths(delay);
        lengths.sort_by(|a, b| b.0.total_cmp(&a.0));
        Some(Self(lengths)).filter(|tail| tail.is_heavy(2))
    }

    /// For the mean of a power of the delay.
    pub fn is_heavy(&self, power: i32) -> bool {
        self.unseen(power, HEAVY.0) > HEAVY.1
    }

    /// The share of the mean of a power of the delay that so many draws may well have missed. It
    /// stays near 1 if that mean is infinite.
    pub fn unseen(&self, power: i32, draws: f64) -> f64 {
        let (mut left, mut missed, mut all) = (FEW / draws, 0.0, 0.0);
        for &(length, chance) in &self.0 {
            let size = powi(length / self.0[0].0, power);
            (missed, all) = (missed + size * chance.min(left), all + size * chance);
            left = (left - chance).max(0.0);
        }
        match self.0[0].0 {
            0.0 => 0.0,
            f64::INFINITY => 1.0,
            _ => missed / all,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_unseen_share_is_that_of_the_formulas() {
        let unseen = |delay, power, draws| Tail::if_heavy(&delay).unwrap().unseen(power, draws);
        let pareto = |shape| Delay::Pareto { shape, scale: 7.0 };
        let rare = Delay::Discrete(vec![(1.0, 1.0), (1000.0, 1e-6)]);
        for (found, expected) in [
            // For Pareto it is q^(1 - power / shape) beyond the quantile q.
            (unseen(pareto(3.0), 2, 3e6), 0.01),
            (unseen(pareto(2.0), 1, 3e6), 0.001),
            (unseen(pareto(1.9), 2, 3e6), 1.0),
            // For lognormal it is the normal tail from z(q) - power * sigma, here 4.753 - 3.
            (unseen(Delay::LogNormal { mu: -3.0, sigma: 1.5 }, 2, 3e6), 0.0398),
            (unseen(rare.clone(), 2, 1e6), 0.5),
            (unseen(rare, 2, 3e8), 0.005),
        ] {
            assert!((found / expected - 1.0).abs() < 0.06, "{found} for {expected}");
        }
        let light = [pareto(4.5), Delay::Exponential { mean: 1.0 }, Delay::Constant(0.0)];
        assert!(light.iter().all(|delay| Tail::if_heavy(delay).is_none()));
    }
}
