//! The distributions that a transition's delay can have.

use super::math::exp;

/// How long a firing takes.
///
/// The parameters are checked when the net is built.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Delay {
    /// Always this long. A transition with `Constant(0.0)` is immediate.
    Constant(f64),
    /// Exponential with this `mean`, the inverse of its rate.
    Exponential { mean: f64 },
    /// Anywhere from `min` to `max`.
    Uniform { min: f64, max: f64 },
    /// 1, 2, 3, ... with mean `1 / p`.
    Geometric { p: f64 },
    /// The sum of `k` exponential stages whose total has this `mean`.
    Erlang { k: u32, mean: f64 },
    /// Gamma, with mean `shape * scale`.
    Gamma { shape: f64, scale: f64 },
    /// Weibull: longer than x with probability `exp(-(x / scale) ^ shape)`.
    Weibull { shape: f64, scale: f64 },
    /// Its logarithm is normal with mean `mu` and standard deviation `sigma`.
    LogNormal { mu: f64, sigma: f64 },
    /// Normal, drawn again while negative.
    Normal { mean: f64, sd: f64 },
    /// From `min` to `max`, most likely at `mode`.
    Triangular { min: f64, mode: f64, max: f64 },
    /// Pareto: longer than x with probability `(scale / x) ^ shape`, for x from `scale` up.
    Pareto { shape: f64, scale: f64 },
    /// One of some `(value, weight)` pairs, in proportion to weight.
    Discrete(Vec<(f64, f64)>),
    /// Until the clock next shows `phase` plus a multiple of `period`.
    Cyclic { period: f64, phase: f64 },
    /// Like `Cyclic`, but no time at all if the clock shows such a time now, unless that is 0 or
    /// the transition has just fired. For `race` nets.
    Timetable { period: f64, phase: f64 },
    /// `scale` times a beta variate, which has the mean `alpha / (alpha + beta)`.
    Beta { alpha: f64, beta: f64, scale: f64 },
    /// Weibull with a scale that is itself normal, with mean `scale`, and 0 where that is negative.
    NoisyWeibull { shape: f64, scale: f64, scale_sd: f64 },
    /// Uniform within bins. Each pair is an edge and the weight of the bin that ends there; the
    /// first is the lower end, with weight 0.
    Histogram(Vec<(f64, f64)>),
    /// One of some `(delay, weight)` pairs, in proportion to weight.
    Mixture(Vec<(Delay, f64)>),
    /// `delay` plus `by`, drawn again while negative.
    Shifted { delay: Box<Delay>, by: f64 },
    /// `delay`, but `at` if that is shorter.
    Capped { delay: Box<Delay>, at: f64 },
}

fn require(fine: bool, what: &str, rule: &str, value: f64) -> Result<(), String> {
    if fine && value.is_finite() {
        return Ok(());
    }
    let rule = if value.is_infinite() { "finite" } else { rule };
    Err(format!("{what} must be {rule}, not {value:?}").trim_end_matches(".0").into())
}

pub(crate) fn positive(what: &str, value: f64) -> Result<(), String> {
    require(value > 0.0, what, "above 0", value)
}

pub(crate) fn not_negative(what: &str, value: f64) -> Result<(), String> {
    require(value >= 0.0, what, "0 or more", value)
}

/// `value` if it is a whole number from `least` to `most`, give or take rounding in arithmetic.
pub(crate) fn whole(what: &str, value: f64, least: f64, most: f64) -> Result<f64, String> {
    let rounded = if value.fract() == 0.0 { value } else { value.round() };
    let near = (value - rounded).abs() <= 1e-9;
    if near && (least..=most).contains(&rounded) {
        return Ok(rounded + 0.0);
    }
    let rule = match rounded {
        _ if !near => "a whole number".into(),
        _ if rounded < least => format!("{least} or more"),
        _ => format!("at most {most}"),
    };
    require(false, what, &rule, value).map(|()| rounded)
}

fn check_shape_and_scale(name: &str, shape: f64, scale: f64) -> Result<(), String> {
    positive("the shape", shape)
        .and(positive("the scale", scale))
        .map_err(|cause| cause.replacen(" must", &format!(" of {name} must"), 1))
}

fn check_discrete(outcomes: &[(f64, f64)]) -> Result<(), String> {
    for &(value, weight) in outcomes {
        not_negative("a value of discrete", value)?;
        not_negative("a weight of discrete", weight)?;
    }
    positive("the total weight of discrete", outcomes.iter().map(|x| x.1).sum())
}

fn check_histogram(bins: &[(f64, f64)]) -> Result<(), String> {
    let mut previous = -f64::MIN_POSITIVE;
    for &(edge, weight) in bins {
        let rule = "0 or more, and above the one before";
        require(edge > previous, "an edge of histogram", rule, edge)?;
        not_negative("a weight of histogram", weight)?;
        previous = edge;
    }
    positive("the total weight of histogram", bins.iter().map(|x| x.1).sum())?;
    require(bins[0].1 == 0.0, "the weight at the first edge of histogram", "0", bins[0].1)
}

impl Delay {
    /// Checks the parameters, and turns a distribution with one possible value into a constant.
    pub(crate) fn checked(self) -> Result<Self, String> {
        match self {
            Self::Mixture(parts) => Self::mixture(parts),
            Self::Shifted { delay, by } => delay.into_part()?.shifted(by),
            Self::Capped { delay, at } => {
                positive("a cap", at)?;
                Ok(Self::Capped { delay: Box::new(delay.into_part()?), at })
            }
            plain => plain.check_parameters().map(|()| plain.simplified()),
        }
    }

    fn check_parameters(&self) -> Result<(), String> {
        match *self {
            Self::Constant(value) => not_negative("a constant delay", value)?,
            Self::Exponential { mean } => positive("the mean of exponential", mean)?,
            Self::Uniform { min, max } => {
                not_negative("the lower end of uniform", min)?;
                require(max >= min, "the upper end of uniform", "at least its lower end", max)?;
            }
            Self::Geometric { p } => {
                require(p > 0.0 && p <= 1.0, "p of geometric", "above 0 and at most 1", p)?;
            }
            Self::Erlang { k, mean } => {
                positive("k of erlang", k.into())?;
                positive("the mean of erlang", mean)?;
            }
            Self::Gamma { shape, scale } => check_shape_and_scale("gamma", shape, scale)?,
            Self::Weibull { shape, scale } => check_shape_and_scale("weibull", shape, scale)?,
            Self::Pareto { shape, scale } => check_shape_and_scale("pareto", shape, scale)?,
            Self::LogNormal { mu, sigma } => {
                require(mu.abs() <= 700.0, "mu of lognormal", "from -700 to 700", mu)?;
                not_negative("sigma of lognormal", sigma)?;
            }
            Self::Normal { mean, sd } => {
                not_negative("sd of normal", sd)?;
                // Any lower and almost every draw would be negative and drawn again.
                require(mean >= -3.0 * sd, "the mean of normal", "at least -3 * sd", mean)?;
            }
            Self::Triangular { min, mode, max } => {
                not_negative("min of triangular", min)?;
                require(mode >= min, "the mode of triangular", "at least its min", mode)?;
                require(max >= mode, "max of triangular", "at least its mode", max)?;
            }
            Self::Discrete(ref outcomes) => check_discrete(outcomes)?,
            Self::Beta { alpha, beta, scale } => {
                positive("alpha of beta", alpha)?;
                positive("beta of beta", beta)?;
                positive("the scale of beta", scale)?;
            }
            Self::NoisyWeibull { shape, scale, scale_sd } => {
                check_shape_and_scale("weibull", shape, scale)?;
                not_negative("scale_sd of weibull", scale_sd)?;
            }
            Self::Histogram(ref bins) => check_histogram(bins)?,
            Self::Cyclic { period, phase } | Self::Timetable { period, phase } => {
                positive("the period of cyclic", period)?;
                not_negative("the phase of cyclic", phase)?;
            }
            // These are checked with their parts.
            Self::Mixture(_) | Self::Shifted { .. } | Self::Capped { .. } => {}
        }
        Ok(())
    }

    fn simplified(self) -> Self {
        match self {
            Self::Uniform { min, max } | Self::Triangular { min, max, .. } if min == max => {
                Self::Constant(min)
            }
            Self::Geometric { p: 1.0 } => Self::Constant(1.0),
            Self::NoisyWeibull { shape, scale, scale_sd: 0.0 } => Self::Weibull { shape, scale },
            Self::LogNormal { mu, sigma: 0.0 } => Self::Constant(exp(mu)),
            Self::Normal { mean, sd: 0.0 } => Self::Constant(mean),
            Self::Discrete(mut outcomes) => {
                outcomes.retain(|&(_, weight)| weight > 0.0);
                match outcomes[..] {
                    [(value, _)] => Self::Constant(value),
                    _ => Self::Discrete(outcomes),
                }
            }
            other => other,
        }
    }

    fn shifted(self, by: f64) -> Result<Self, String> {
        let longest = self.typical().map_or(0.0, |(_, longest)| longest);
        // Any lower and almost every draw might be negative and drawn again.
        require(by >= -0.9 * longest, "a shift", "at least -0.9 times the typical delay", by)?;
        Ok(match self {
            Self::Constant(length) => Self::Constant(length + by),
            delay if by == 0.0 => delay,
            delay => Self::Shifted { delay: Box::new(delay), by },
        })
    }

    /// A checked part of a mixture, a shift or a cap.
    fn into_part(self) -> Result<Self, String> {
        if self.reads_clock() {
            Err("a delay that reads the clock cannot be part of another".into())
        } else {
            self.checked()
        }
    }

    fn mixture(parts: Vec<(Self, f64)>) -> Result<Self, String> {
        let mut kept = Vec::new();
        for (delay, weight) in parts {
            not_negative("a weight of mixture", weight)?;
            kept.extend((weight > 0.0).then_some((delay.into_part()?, weight)));
        }
        positive("the total weight of mixture", kept.iter().map(|x| x.1).sum())?;
        let constant = |(delay, weight): &(Self, f64)| match *delay {
            Self::Constant(value) => Some((value, *weight)),
            _ => None,
        };
        match kept.iter().map(constant).collect() {
            Some(outcomes) => Self::Discrete(outcomes).checked(),
            None if kept.len() == 1 => Ok(kept.remove(0).0),
            None => Ok(Self::Mixture(kept)),
        }
    }

    pub(crate) fn reads_clock(&self) -> bool {
        matches!(self, Self::Cyclic { .. } | Self::Timetable { .. })
    }

    /// Whether a draw is exactly 0 with a positive probability.
    pub(crate) fn can_be_zero(&self) -> bool {
        match self {
            Self::Constant(value) => *value == 0.0,
            Self::Discrete(outcomes) => outcomes.iter().any(|&(value, _)| value == 0.0),
            Self::Timetable { .. } => true,
            Self::Mixture(parts) => parts.iter().any(|(part, _)| part.can_be_zero()),
            Self::Capped { delay, .. } => delay.can_be_zero(),
            Self::Shifted { by, .. } => *by < 0.0,
            _ => false,
        }
    }

    /// Whether every draw ends on a multiple of its [exact values](Self::exact_values)' common measure.
    pub(crate) fn is_discrete(&self) -> bool {
        matches!(
            self,
            Self::Constant(_) | Self::Discrete(_) | Self::Geometric { .. } | Self::Cyclic { .. }
        )
    }

    pub(crate) fn is_random(&self) -> bool {
        !matches!(self, Self::Constant(_)) && !self.reads_clock()
    }

    /// The shortest and the longest length that is typical of a draw above 0, to within a small factor.
    pub(crate) fn typical(&self) -> Option<(f64, f64)> {
        let length = match *self {
            Self::Constant(length)
            | Self::Exponential { mean: length }
            | Self::Erlang { mean: length, .. }
            | Self::Weibull { scale: length, .. }
            | Self::Pareto { scale: length, .. }
            | Self::NoisyWeibull { scale: length, .. }
            | Self::Timetable { period: length, .. }
            | Self::Cyclic { period: length, .. } => length,
            Self::Beta { alpha, beta, scale } => scale * alpha / (alpha + beta),
            Self::Histogram(ref bins) => {
                bins.iter().map(|(edge, weight)| edge * weight).sum::<f64>()
                    / bins.iter().map(|x| x.1).sum::<f64>()
            }
            Self::Mixture(ref parts) => {
                return parts
                    .iter()
                    .filter_map(|(part, _)| part.typical())
                    .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
            }
            Self::Shifted { ref delay, by } => {
                return delay
                    .typical()
                    .map(|(shortest, longest)| (shortest, longest + by.max(0.0)));
            }
            Self::Capped { ref delay, at } => {
                return delay
                    .typical()
                    .map(|(shortest, longest)| (shortest.min(at), longest.min(at)));
            }
            Self::Uniform { min, max } | Self::Triangular { min, max, .. } => min.midpoint(max),
            Self::Geometric { p } => return Some((1.0, 1.0 / p)),
            Self::Gamma { shape, scale } => shape * scale,
            Self::LogNormal { mu, .. } => exp(mu),
            Self::Normal { mean, sd } => mean.max(sd),
            Self::Discrete(ref outcomes) => {
                let lengths = outcomes.iter().map(|&(value, _)| value).filter(|&value| value > 0.0);
                return lengths.clone().reduce(f64::min).zip(lengths.reduce(f64::max));
            }
        };
        (length > 0.0).then_some((length, length))
    }

    /// The values that the clock must hold exactly for ties to come out as written.
    pub(crate) fn exact_values(&self) -> Vec<f64> {
        match *self {
            Self::Constant(value) => vec![value],
            Self::Geometric { .. } => vec![1.0],
            Self::Discrete(ref outcomes) => outcomes.iter().map(|&(value, _)| value).collect(),
            Self::Cyclic { period, phase } | Self::Timetable { period, phase } => {
                vec![period, phase]
            }
            Self::Mixture(ref parts) => {
                parts.iter().flat_map(|(part, _)| part.exact_values()).collect()
            }
            Self::Shifted { ref delay, by } => [delay.exact_values(), vec![by.abs()]].concat(),
            Self::Capped { ref delay, at } => [delay.exact_values(), vec![at]].concat(),
            _ => Vec::new(),
        }
    }
}
