//! Distributions made ready to draw delays in ticks.

use statrs::distribution::{self as exact, ContinuousCDF};

use super::clock::{Clock, LAST_TICK, LongTick, Tick, nearest_long_tick, nearest_tick, short};
use super::stream::Draw;
use super::uniform::half_open_unit;
use super::variates::{Beta, Gamma, triangular};
use super::weighted_choice;
use super::weighted_choice::WeightedOutcome;
use super::ziggurat::{self, normal};
use crate::net::Delay;
use crate::net::math::{exp, ln, ln_1p, pow};

/// A checked [`Delay`] on one clock. Lengths are in ticks.
#[derive(Debug, Clone)]
pub(crate) enum Sampler {
    Constant(Tick),
    /// One above 0 on a long clock.
    LongConstant(LongTick),
    Exponential {
        mean: f64,
    },
    Uniform {
        min: f64,
        width: f64,
    },
    /// A whole number of `unit`s: an exponential of this `mean`, rounded up.
    Geometric {
        mean: f64,
        unit: LongTick,
    },
    Gamma {
        standard: Gamma,
        scale: f64,
    },
    Weibull {
        power: f64,
        scale: f64,
    },
    LogNormal {
        median: f64,
        sigma: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
    Triangular {
        min: f64,
        width: f64,
        peak: f64,
    },
    Pareto {
        power: f64,
        scale: f64,
    },
    Discrete(Box<Discrete>),
    Cyclic {
        period: LongTick,
        phase: LongTick,
    },
    Timetable {
        period: LongTick,
        phase: LongTick,
    },
    Beta {
        standard: Beta,
        scale: f64,
    },
    NoisyWeibull {
        power: f64,
        scale: f64,
        sd: f64,
    },
    Mixture(Box<Mixture>),
    Shifted {
        sampler: Box<Sampler>,
        by: i128,
    },
    Capped {
        sampler: Box<Sampler>,
        at: LongTick,
    },
}

#[derive(Debug, Clone)]
pub(crate) struct Mixture {
    table: Vec<WeightedOutcome>,
    parts: Vec<Sampler>,
}

#[derive(Debug, Clone)]
pub(crate) struct Discrete {
    table: Vec<WeightedOutcome>,
    /// Each length with its probability.
    outcomes: Vec<(LongTick, f64)>,
}

#[inline(always)]
pub(crate) fn unit_exponential(mut draw: Draw) -> f64 {
    ziggurat::exponential(&mut draw)
}

#[inline(always)]
pub(crate) fn exponential(mean: f64, draw: Draw) -> Tick {
    nearest_tick(mean * unit_exponential(draw))
}

/// A geometric number by inversion, so that it rises with the word and a table can stand for it.
fn geometric(mean: f64, word: u64) -> f64 {
    let above = ((!word >> 11) + 1) as f64 / (1u64 << 53) as f64;
    (-mean * ln(above)).floor() + 1.0
}

fn units(count: f64, unit: LongTick) -> LongTick {
    LongTick::from(count as u64).saturating_mul(unit).min(nearest_long_tick(f64::MAX))
}

impl Sampler {
    pub fn new(delay: &Delay, clock: Clock) -> Self {
        let ticks = |length: f64| (length * clock.scale()).min(f64::MAX);
        let gamma = |shape: f64, scale: f64| Self::Gamma {
            standard: Gamma::new(shape),
            scale: ticks(scale),
        };
        match *delay {
            Delay::Constant(length) if clock.is_long() && length > 0.0 => {
                Self::LongConstant(clock.long_delay(length))
            }
            Delay::Constant(length) => Self::Constant(clock.delay(length)),
            Delay::Exponential { mean } => Self::Exponential { mean: ticks(mean) },
            Delay::Uniform { min, max } => {
                Self::Uniform { min: ticks(min), width: ticks(max - min) }
            }
            Delay::Geometric { p } => {
                Self::Geometric { mean: -1.0 / ln_1p(-p), unit: clock.long_delay(1.0) }
            }
            Delay::Erlang { k, mean } => gamma(k.into(), mean / f64::from(k)),
            Delay::Gamma { shape, scale } => gamma(shape, scale),
            Delay::Weibull { shape, scale } => {
                Self::Weibull { power: 1.0 / shape, scale: ticks(scale) }
            }
            Delay::LogNormal { mu, sigma } => Self::LogNormal { median: ticks(exp(mu)), sigma },
            Delay::Normal { mean, sd } => Self::Normal { mean: ticks(mean), sd: ticks(sd) },
            Delay::Triangular { min, mode, max } => {
                let peak = (mode - min) / (max - min);
                Self::Triangular { min: ticks(min), width: ticks(max - min), peak }
            }
            Delay::Pareto { shape, scale } => {
                Self::Pareto { power: 1.0 / shape, scale: ticks(scale) }
            }
            Delay::Discrete(ref outcomes) => {
                let weights = outcomes.iter().map(|&(_, weight)| weight);
                let total: f64 = weights.clone().sum();
                let outcomes = outcomes
                    .iter()
                    .map(|&(length, weight)| (clock.long_delay(length), weight / total));
                Self::Discrete(Box::new(Discrete {
                    table: weighted_choice::table(weights),
                    outcomes: outcomes.collect(),
                }))
            }
            Delay::Beta { alpha, beta, scale } => {
                Self::Beta { standard: Beta::new(alpha, beta), scale: ticks(scale) }
            }
            Delay::NoisyWeibull { shape, scale, scale_sd } => {
                Self::NoisyWeibull { power: 1.0 / shape, scale: ticks(scale), sd: ticks(scale_sd) }
            }
            Delay::Histogram(ref bins) => {
                let parts = bins.windows(2).map(|bin| Self::Uniform {
                    min: ticks(bin[0].0),
                    width: ticks(bin[1].0 - bin[0].0),
                });
                Self::Mixture(Box::new(Mixture {
                    table: weighted_choice::table(bins[1..].iter().map(|bin| bin.1)),
                    parts: parts.collect(),
                }))
            }
            Delay::Mixture(ref parts) => {
                let table = weighted_choice::table(parts.iter().map(|part| part.1));
                Self::Mixture(Box::new(Mixture {
                    table,
                    parts: parts.iter().map(|part| Self::new(&part.0, clock)).collect(),
                }))
            }
            Delay::Shifted { ref delay, by } => Self::Shifted {
                sampler: Box::new(Self::new(delay, clock)),
                by: match clock.is_long() {
                    true => clock.long_delay(by.abs()) as i128 * by.signum() as i128,
                    false => (ticks(by).round() as i64).into(),
                },
            },
            Delay::Capped { ref delay, at } => Self::Capped {
                sampler: Box::new(Self::new(delay, clock)),
                at: clock.long_delay(at),
            },
            Delay::Timetable { period, phase } => {
                let period = clock.long_delay(period);
                Self::Timetable { period, phase: clock.long_delay(phase) % period }
            }
            Delay::Cyclic { period, phase } => {
                let period = clock.long_delay(period);
                Self::Cyclic { period, phase: clock.long_delay(phase) % period }
            }
        }
    }

    /// The delay of a firing that starts at `now`.
    #[inline]
    pub fn sample(&self, draw: Draw, now: Tick) -> Tick {
        match *self {
            Self::Constant(length) => length,
            Self::Exponential { mean } => exponential(mean, draw),
            _ => short(self.sample_long(draw, now.into())),
        }
    }

    /// The same, where it may be longer than 63 bits.
    #[inline(never)]
    pub fn sample_long(&self, mut draw: Draw, now: LongTick) -> LongTick {
        nearest_long_tick(match *self {
            Self::Constant(length) => return length.into(),
            Self::LongConstant(length) => return length,
            Self::Exponential { mean } => mean * unit_exponential(draw),
            Self::Geometric { mean, unit: step } => {
                return units(geometric(mean, draw.word()), step);
            }
            Self::Discrete(ref x) => {
                return x.outcomes[weighted_choice::pick(&x.table, draw.word())].0;
            }
            Self::Cyclic { period, phase } => return period - (now + (period - phase)) % period,
            Self::Timetable { period, phase } => {
                return (period - (now + (period - phase)) % period) % period;
            }
            Self::Mixture(ref x) => {
                return x.parts[weighted_choice::pick(&x.table, draw.word())]
                    .sample_long(draw, now);
            }
            Self::Capped { ref sampler, at } => return sampler.sample_long(draw, now).min(at),
            Self::Shifted { ref sampler, by } => loop {
                if let Some(length) = sampler.sample_long(draw.split(), now).checked_add_signed(by)
                {
                    return length.min(nearest_long_tick(f64::MAX));
                }
            },
            Self::Beta { ref standard, scale } => scale * standard.sample(&mut draw),
            Self::NoisyWeibull { power, scale, sd } => {
                (scale + sd * normal(&mut draw)).max(0.0) * pow(unit_exponential(draw), power)
            }
            Self::Uniform { min, width } => min + width * half_open_unit(&mut draw),
            Self::Gamma { ref standard, scale } => scale * standard.sample(&mut draw),
            Self::Weibull { power, scale } => scale * pow(unit_exponential(draw), power),
            Self::LogNormal { median, sigma } => median * exp(sigma * normal(&mut draw)),
            Self::Pareto { power, scale } => scale * exp(power * unit_exponential(draw)),
            Self::Triangular { min, width, peak } => min + width * triangular(peak, &mut draw),
            Self::Normal { mean, sd } => loop {
                let length = mean + sd * normal(&mut draw);
                if length >= 0.0 {
                    break length;
                }
            },
        })
    }

    /// If the first word of a draw settles it, and it has `most` values at most: each value with
    /// the last word that gives it.
    #[cfg(feature = "gpu")]
    pub fn steps(&self, most: usize) -> Option<Vec<(u64, Tick)>> {
        match *self {
            Self::Constant(length) => Some(vec![(u64::MAX, length)]),
            Self::Discrete(ref x) => Some(
                x.table
                    .iter()
                    .zip(&x.outcomes)
                    .map(|(choice, x)| (choice.last_word, short(x.0)))
                    .collect(),
            ),
            Self::Geometric { mean, unit } if geometric(mean, u64::MAX) <= most as f64 => {
                let last_word = |count: f64| {
                    let bits = (0..64).rev().map(|bit| 1u64 << bit);
                    bits.fold(0, |word, bit| {
                        if geometric(mean, word | bit) <= count { word | bit } else { word }
                    })
                };
                let counts = (1..=geometric(mean, u64::MAX) as u32).map(f64::from);
                Some(counts.map(|count| (last_word(count), short(units(count, unit)))).collect())
            }
            _ => None,
        }
    }

    /// The probabilistic minimum: a draw is shorter with probability `risk` at most.
    /// With no risk it is the true minimum.
    pub fn minimum(&self, risk: f64) -> Tick {
        let standard_normal = exact::Normal::standard();
        // The matching quantile of a unit exponential.
        let unit = -ln_1p(-risk);
        let length = match *self {
            Self::Constant(length) => return length,
            Self::LongConstant(length) => return short(length),
            Self::Cyclic { .. } | Self::Beta { .. } | Self::NoisyWeibull { .. } => return 1,
            Self::Timetable { .. } | Self::Shifted { by: ..0, .. } => return 0,
            Self::Mixture(ref x) => {
                return x.parts.iter().map(|part| part.minimum(risk)).min().unwrap_or(0);
            }
            Self::Shifted { ref sampler, by } => {
                return sampler.minimum(risk).saturating_add(short(by as LongTick)).min(LAST_TICK);
            }
            Self::Capped { ref sampler, at } => return sampler.minimum(risk).min(short(at)),
            Self::Geometric { mean, unit: step } => {
                return short(units((mean * unit).floor() + 1.0, step));
            }
            Self::Discrete(ref x) => {
                let mut outcomes = x.outcomes.clone();
                outcomes.sort_by_key(|&(length, _)| length);
                let mut below = 0.0;
                let reached = outcomes.iter().find(|&&(_, probability)| {
                    below += probability;
                    below > risk
                });
                return short(reached.unwrap_or(&outcomes[0]).0);
            }
            Self::Exponential { mean } => mean * unit,
            Self::Uniform { min, width } => min + width * risk,
            Self::Weibull { power, scale } => scale * pow(unit, power),
            Self::Pareto { power, scale } => scale * exp(power * unit),
            Self::Triangular { min, width, peak } => {
                let standard = exact::Triangular::new(0.0, 1.0, peak);
                min + width
                    * standard.map_or(0.0, |x| if risk > 0.0 { x.inverse_cdf(risk) } else { 0.0 })
            }
            _ if risk == 0.0 => 0.0,
            Self::Gamma { standard: Gamma { shape, .. }, scale } => {
                scale * exact::Gamma::new(shape, 1.0).map_or(0.0, |x| x.inverse_cdf(risk))
            }
            Self::LogNormal { median, sigma } => {
                median * exp(sigma * standard_normal.inverse_cdf(risk))
            }
            Self::Normal { mean, sd } => {
                let negative = standard_normal.cdf(-mean / sd);
                mean + sd
                    * standard_normal.inverse_cdf((negative + risk * (1.0 - negative)).min(1.0))
            }
        };
        nearest_tick(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::clock::TimeRange;
    use crate::plan::stream::{Salt, Streams};

    #[test]
    fn draws_fall_below_the_probabilistic_minimum_as_often_as_the_risk_says() {
        const DRAWS: u64 = 100_000;
        let continuous = [
            Delay::Exponential { mean: 2.0 },
            Delay::Uniform { min: 1.0, max: 3.0 },
            Delay::Erlang { k: 3, mean: 2.0 },
            Delay::Gamma { shape: 0.5, scale: 2.0 },
            Delay::Weibull { shape: 1.5, scale: 2.0 },
            Delay::LogNormal { mu: 0.5, sigma: 0.7 },
            Delay::Normal { mean: 1.0, sd: 2.0 },
            Delay::Triangular { min: 1.0, mode: 1.5, max: 4.0 },
            Delay::Pareto { shape: 3.0, scale: 1.0 },
        ];
        let discrete = [Delay::Geometric { p: 0.1 }, Delay::Discrete(vec![(3.0, 0.8), (0.0, 0.2)])];
        let clock = Clock::fit([].iter(), 1.0, TimeRange::default());
        for delay in continuous.iter().chain(&discrete) {
            let sampler = Sampler::new(delay, clock);
            for risk in [0.0, 0.05, 0.6] {
                let minimum = sampler.minimum(risk);
                let draws = (0..DRAWS)
                    .map(|n| sampler.sample(Streams::new(1, 0).delay(Salt::of("T"), n), 0));
                let share = draws.filter(|&draw| draw < minimum).count() as f64 / DRAWS as f64;
                let slack = 4.0 * (risk * (1.0 - risk) / DRAWS as f64).sqrt();
                assert!(share <= risk + slack, "{delay:?} at {risk}: {share}");
                assert!(
                    share >= risk - slack || discrete.contains(delay),
                    "{delay:?} at {risk}: {share}"
                );
            }
        }
    }
}
