//! Delays as they are written, and as they follow from the marking.

use super::delay::{Delay, positive, whole};
use super::expr::MarkingExpr;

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

    pub const HISTOGRAM: Self = form("histogram", &[], true);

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
        form("timetable", &["period", "phase"], false),
        form("beta", &["alpha", "beta", "scale"], false),
        form("beta", &["alpha", "beta"], false),
        form("weibull", &["shape", "scale", "scale_sd"], false),
        Self::DISCRETE,
        Self::HISTOGRAM,
    ];

    fn is_rate(self) -> bool {
        self.name == "exponential" && self.parameters == ["rate"]
    }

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
            ("timetable", &[period, phase]) => Delay::Timetable { period, phase },
            ("beta", &[alpha, beta, scale]) => Delay::Beta { alpha, beta, scale },
            ("beta", &[alpha, beta]) => Delay::Beta { alpha, beta, scale: 1.0 },
            ("weibull", &[shape, scale, scale_sd]) => {
                Delay::NoisyWeibull { shape, scale, scale_sd }
            }
            ("histogram", _) => {
                Delay::Histogram(arguments.chunks(2).map(|x| (x[0], x[1])).collect())
            }
            ("discrete", _) => Delay::Discrete(arguments.chunks(2).map(|x| (x[0], x[1])).collect()),
            _ => unreachable!("arguments are matched to a form when they are parsed"),
        };
        delay.checked()
    }
}

/// A transition's delay: a distribution, or one whose parameters read the marking.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Timing {
    Fixed(Delay),
    Varying { form: Form, arguments: Vec<MarkingExpr> },
}

impl Timing {
    /// Checked at once if no argument reads the marking.
    pub fn new(form: Form, arguments: Vec<MarkingExpr>) -> Result<Self, String> {
        match arguments.iter().map(MarkingExpr::constant).collect::<Option<Vec<f64>>>() {
            Some(values) if values == [0.0] && form.is_rate() => {
                Ok(Self::Varying { form, arguments })
            }
            Some(values) => form.with(&values).map(Self::Fixed),
            None => Ok(Self::Varying { form, arguments }),
        }
    }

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

    /// Whether it is exponential with the constant rate 0, which switches its transition off.
    pub fn is_off(&self) -> bool {
        matches!(self, Self::Varying { form, arguments } if form.is_rate() && arguments[0].constant() == Some(0.0))
    }

    pub fn is_immediate(&self) -> bool {
        *self == Self::Fixed(Delay::Constant(0.0))
    }

    pub fn is_exponential(&self) -> bool {
        match self {
            Self::Fixed(delay) => matches!(delay, Delay::Exponential { .. }),
            Self::Varying { form, .. } => form.name == "exponential",
        }
    }

    pub fn is_timetable(&self) -> bool {
        match self {
            Self::Fixed(delay) => matches!(delay, Delay::Timetable { .. }),
            Self::Varying { form, .. } => form.name == "timetable",
        }
    }

    pub fn can_be_zero(&self) -> bool {
        match self {
            Self::Fixed(delay) => delay.can_be_zero(),
            Self::Varying { form, .. } => {
                matches!(
                    form.name,
                    "constant" | "uniform" | "normal" | "triangular" | "discrete" | "timetable"
                )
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
