//! The distributions that a transition's delay can have.

use super::expr::MarkingExpr;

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
}

/// One way of writing a distribution: its name and the names of its parameters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Form {
    pub name: &'static str,
    pub parameters: &'static [&'static str],
    /// Whether the field agrees on the order of the parameters, so that names may be left out.
    pub positional: bool,
}

const fn form(name: &'static str, parameters: &'static [&'static str], positional: bool) -> Form {
    Form { name, parameters, positional }
}

impl Form {
    /// Its arguments are values and weights in turn.
    pub const DISCRETE: Self = form("discrete", &[], true);

    pub const ALL: &[Self] = &[
        form("constant", &["value"], true),
        form("exponential", &["mean"], false),
        form("exponential", &["rate"], false),
        form("uniform", &["min", "max"], true),
        form("uniform", &["a", "b"], true),
        form("geometric", &["p"], true),
        form("erlang", &["k", "mean"], false),
        form("gamma", &["shape", "scale"], false),
        form("weibull", &["shape", "scale"], false),
        form("lognormal", &["mu", "sigma"], false),
        form("normal", &["mean", "sd"], false),
        form("triangular", &["min", "mode", "max"], false),
        form("pareto", &["shape", "scale"], false),
        form("cyclic", &["period", "phase"], false),
        form("cyclic", &["period"], false),
        Self::DISCRETE,
    ];

    /// The checked distribution with these arguments, which are in the order of `parameters`.
    pub fn with(self, arguments: &[f64]) -> Result<Delay, String> {
        let delay = match (self.name, arguments) {
            ("constant", &[value]) => Delay::Constant(value),
            ("exponential", &[rate]) if self.parameters == ["rate"] => {
                positive("the rate of exponential", rate)?;
                Delay::Exponential { mean: 1.0 / rate }
            }
            ("exponential", &[mean]) => Delay::Exponential { mean },
            ("uniform", &[min, max]) => Delay::Uniform { min, max },
            ("geometric", &[p]) => Delay::Geometric { p },
            ("erlang", &[k, mean]) => {
                Delay::Erlang { k: whole("k of erlang", k, 1.0, u32::MAX.into())? as u32, mean }
            }
            ("gamma", &[shape, scale]) => Delay::Gamma { shape, scale },
            ("weibull", &[shape, scale]) => Delay::Weibull { shape, scale },
            ("lognormal", &[mu, sigma]) => Delay::LogNormal { mu, sigma },
            ("normal", &[mean, sd]) => Delay::Normal { mean, sd },
            ("triangular", &[min, mode, max]) => Delay::Triangular { min, mode, max },
            ("pareto", &[shape, scale]) => Delay::Pareto { shape, scale },
            ("cyclic", &[period, phase]) => Delay::Cyclic { period, phase },
            ("cyclic", &[period]) => Delay::Cyclic { period, phase: 0.0 },
            ("discrete", _) => Delay::Discrete(arguments.chunks(2).map(|x| (x[0], x[1])).collect()),
            _ => unreachable!("arguments are matched to a form when they are parsed"),
        };
        delay.checked()
    }
}

fn require(fine: bool, what: &str, rule: &str, value: f64) -> Result<(), String> {
    if fine && value.is_finite() {
        return Ok(());
    }
    let rule = if value.is_infinite() { "finite" } else { rule };
    Err(format!("{what} must be {rule}, not {value:?}").trim_end_matches(".0").into())
}

fn positive(what: &str, value: f64) -> Result<(), String> {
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

impl Delay {
    /// Checks the parameters, and turns a distribution with one possible value into a constant.
    pub(crate) fn checked(self) -> Result<Self, String> {
        let shaped = |name: &str, shape: f64, scale: f64| {
            require(shape > 0.0, "the shape", "above 0", shape)
                .and(require(scale > 0.0, "the scale", "above 0", scale))
                .map_err(|cause| cause.replacen(" must", &format!(" of {name} must"), 1))
        };
        match self {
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
            Self::Gamma { shape, scale } => shaped("gamma", shape, scale)?,
            Self::Weibull { shape, scale } => shaped("weibull", shape, scale)?,
            Self::Pareto { shape, scale } => shaped("pareto", shape, scale)?,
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
            Self::Discrete(ref outcomes) => {
                for &(value, weight) in outcomes {
                    not_negative("a value of discrete", value)?;
                    not_negative("a weight of discrete", weight)?;
                }
                positive("the total weight of discrete", outcomes.iter().map(|x| x.1).sum())?;
            }
            Self::Cyclic { period, phase } => {
                positive("the period of cyclic", period)?;
                not_negative("the phase of cyclic", phase)?;
            }
        }
        Ok(match self {
            Self::Uniform { min, max } | Self::Triangular { min, max, .. } if min == max => {
                Self::Constant(min)
            }
            Self::Geometric { p: 1.0 } => Self::Constant(1.0),
            Self::LogNormal { mu, sigma: 0.0 } => Self::Constant(mu.exp()),
            Self::Normal { mean, sd: 0.0 } => Self::Constant(mean),
            Self::Discrete(mut outcomes) => {
                outcomes.retain(|&(_, weight)| weight > 0.0);
                match outcomes[..] {
                    [(value, _)] => Self::Constant(value),
                    _ => Self::Discrete(outcomes),
                }
            }
            other => other,
        })
    }

    /// Whether a draw is exactly 0 with a positive probability.
    pub(crate) fn can_be_zero(&self) -> bool {
        match self {
            Self::Constant(value) => *value == 0.0,
            Self::Discrete(outcomes) => outcomes.iter().any(|&(value, _)| value == 0.0),
            _ => false,
        }
    }

    pub(crate) fn is_random(&self) -> bool {
        !matches!(self, Self::Constant(_) | Self::Cyclic { .. })
    }

    /// The shortest and the longest length that is usual for a draw above 0, to within a small factor.
    pub(crate) fn usual(&self) -> Option<(f64, f64)> {
        let length = match *self {
            Self::Constant(length)
            | Self::Exponential { mean: length }
            | Self::Erlang { mean: length, .. }
            | Self::Weibull { scale: length, .. }
            | Self::Pareto { scale: length, .. }
            | Self::Cyclic { period: length, .. } => length,
            Self::Uniform { min, max } | Self::Triangular { min, max, .. } => min.midpoint(max),
            Self::Geometric { p } => return Some((1.0, 1.0 / p)),
            Self::Gamma { shape, scale } => shape * scale,
            Self::LogNormal { mu, .. } => mu.exp(),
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
            Self::Cyclic { period, phase } => vec![period, phase],
            _ => Vec::new(),
        }
    }
}

/// A transition's delay: a distribution, or one whose parameters read the marking.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Timing {
    Fixed(Delay),
    Varying { form: Form, arguments: Vec<MarkingExpr> },
}

impl Timing {
    /// The distribution in a marking.
    pub fn given(&self, tokens: &impl Fn(&u32) -> f64) -> Result<Delay, String> {
        match self {
            Self::Fixed(delay) => Ok(delay.clone()),
            Self::Varying { form, arguments } => {
                let values: smallvec::SmallVec<[f64; 4]> =
                    arguments.iter().map(|argument| argument.eval(tokens)).collect();
                form.with(&values)
            }
        }
    }

    pub fn fixed(&self) -> Option<&Delay> {
        match self {
            Self::Fixed(delay) => Some(delay),
            Self::Varying { .. } => None,
        }
    }

    pub fn can_be_zero(&self) -> bool {
        match self {
            Self::Fixed(delay) => delay.can_be_zero(),
            Self::Varying { form, .. } => {
                matches!(form.name, "constant" | "uniform" | "normal" | "triangular" | "discrete")
            }
        }
    }

    /// The expressions of the marking that the delay depends on.
    pub fn arguments(&self) -> &[MarkingExpr] {
        match self {
            Self::Fixed(_) => &[],
            Self::Varying { arguments, .. } => arguments,
        }
    }
}
