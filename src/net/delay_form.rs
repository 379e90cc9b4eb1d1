//! The name and the parameters of each distribution, for the parser, the writers and the fingerprint.

use super::delay::{Delay, positive, whole};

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

    pub const CONSTANT: Self = form("constant", &["value"], true);

    pub const RATE: Self = form("exponential", &["rate"], false);

    /// It becomes a [`Self::RATE`] once its transition has all its arcs, so no model has it.
    pub const MASS_ACTION: Self = form("mass_action", &["rate"], true);

    /// A fixed delay is written in the first form of its name that has as many parameters as it.
    pub const ALL: &[Self] = &[
        Self::CONSTANT,
        form("exponential", &["mean"], false),
        Self::RATE,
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

    /// Whether some arguments make a draw exactly 0 with a positive probability.
    pub fn can_be_zero(self) -> bool {
        matches!(
            self.name,
            "constant" | "uniform" | "normal" | "triangular" | "discrete" | "timetable"
        )
    }

    /// All that a net may write: the distributions, and mass action.
    pub fn written() -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().chain([Self::MASS_ACTION])
    }

    /// Whether a delay has this name.
    pub fn is_named(name: &str) -> bool {
        Self::written().any(|form| form.name == name)
    }

    pub fn is_rate(self) -> bool {
        self == Self::RATE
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

/// A [`Delay`] as it is written. Journals hold hashes of these names and values, in this order.
pub(crate) enum WrittenDelay<'a> {
    /// `name(parameter = value, ...)`
    Simple(Form, Vec<f64>),
    /// `name(value: weight, ...)`
    Table(Form, &'a [(f64, f64)]),
    /// `mixture(delay: weight, ...)`
    Mixture(&'a [(Delay, f64)]),
    /// `name(delay, parameter = value)`
    Modified { name: &'static str, delay: &'a Delay, parameter: &'static str, value: f64 },
}

impl Delay {
    /// The reverse of [`Form::with`].
    pub(crate) fn written(&self) -> WrittenDelay<'_> {
        let simple = |name: &str, values: &[f64]| {
            let fits = |form: &&Form| form.name == name && form.parameters.len() == values.len();
            let form = Form::ALL.iter().find(fits).expect("each distribution has a form");
            WrittenDelay::Simple(*form, values.into())
        };
        match *self {
            Self::Constant(value) => simple("constant", &[value]),
            Self::Exponential { mean } => simple("exponential", &[mean]),
            Self::Uniform { min, max } => simple("uniform", &[min, max]),
            Self::Geometric { p } => simple("geometric", &[p]),
            Self::Erlang { k, mean } => simple("erlang", &[k.into(), mean]),
            Self::Gamma { shape, scale } => simple("gamma", &[shape, scale]),
            Self::Weibull { shape, scale } => simple("weibull", &[shape, scale]),
            Self::NoisyWeibull { shape, scale, scale_sd } => {
                simple("weibull", &[shape, scale, scale_sd])
            }
            Self::LogNormal { mu, sigma } => simple("lognormal", &[mu, sigma]),
            Self::Normal { mean, sd } => simple("normal", &[mean, sd]),
            Self::Triangular { min, mode, max } => simple("triangular", &[min, mode, max]),
            Self::Pareto { shape, scale } => simple("pareto", &[shape, scale]),
            Self::Cyclic { period, phase } => simple("cyclic", &[period, phase]),
            Self::Timetable { period, phase } => simple("timetable", &[period, phase]),
            Self::Beta { alpha, beta, scale } => simple("beta", &[alpha, beta, scale]),
            Self::Discrete(ref outcomes) => WrittenDelay::Table(Form::DISCRETE, outcomes),
            Self::Histogram(ref bins) => WrittenDelay::Table(Form::HISTOGRAM, bins),
            Self::Mixture(ref parts) => WrittenDelay::Mixture(parts),
            Self::Shifted { ref delay, by } => {
                WrittenDelay::Modified { name: "shifted", delay, parameter: "by", value: by }
            }
            Self::Capped { ref delay, at } => {
                WrittenDelay::Modified { name: "capped", delay, parameter: "at", value: at }
            }
        }
    }
}
