//! What is wrong with the options of a study.

use std::fmt::{self, Display, Formatter};

/// An option of a study. Each is named after the method that sets it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub enum OptionName {
    Baseline,
    Cluster,
    Confidence,
    Conflict,
    Distribution,
    Engine,
    Gpu,
    Grain,
    Grid,
    Maximise,
    MaxStates,
    Measure,
    MessageWork,
    Minimise,
    Precision,
    Predict,
    Quantiles,
    Repeats,
    Replications,
    Risk,
    Steady,
    Threads,
    Trace,
    Until,
    Values,
    Vary,
    Warmup,
    Window,
    Halo,
}

impl OptionName {
    /// The word for it in a message.
    pub fn name(self) -> &'static str {
        match self {
            Self::Baseline => "baseline",
            Self::Cluster => "mpi",
            Self::Confidence => "confidence",
            Self::Conflict => "conflict",
            Self::Distribution => "distribution",
            Self::Engine => "engine",
            Self::Gpu => "gpu",
            Self::Grain => "grain",
            Self::Grid => "grid",
            Self::Halo => "halo",
            Self::Maximise => "maximise",
            Self::MaxStates => "max_states",
            Self::Measure => "measure",
            Self::MessageWork => "message_work",
            Self::Minimise => "minimise",
            Self::Precision => "precision",
            Self::Predict => "predict",
            Self::Quantiles => "quantiles",
            Self::Repeats => "repeats",
            Self::Replications => "replications",
            Self::Risk => "risk",
            Self::Steady => "steady",
            Self::Threads => "threads",
            Self::Trace => "trace",
            Self::Until => "until",
            Self::Values => "values",
            Self::Vary => "vary",
            Self::Warmup => "warmup",
            Self::Window => "window",
        }
    }
}

/// An option that is out of range, contradicts another, or does not fit the net.
///
/// ```
/// use parapetri::{Error, OptionName, Reader, Simulation};
///
/// let net = Reader::new().parse("transition Tick { delay constant(1) }")?;
/// let Err(Error::Options(error)) = Simulation::new(&net).threads(0).try_run() else { panic!() };
/// assert_eq!(error.option(), OptionName::Threads);
/// assert_eq!(error.describe(|option| format!("--{}", option.name())), "--threads must be 1 or more");
/// # Ok::<(), parapetri::NetError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OptionError {
    option: OptionName,
    measure: Option<String>,
    message: Vec<Phrase>,
}

/// A piece of a message. Options are kept apart, since each front end spells them its own way.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Phrase {
    Text(String),
    Option(OptionName),
}

impl<T: Into<String>> From<T> for Phrase {
    fn from(text: T) -> Self {
        Self::Text(text.into())
    }
}

impl From<OptionName> for Phrase {
    fn from(option: OptionName) -> Self {
        Self::Option(option)
    }
}

/// `option_error!(culprit => phrase, ...)`, where a phrase is some text or an [`OptionName`].
macro_rules! option_error {
    ($option:expr => $($phrase:expr),+ $(,)?) => {
        $crate::api::option_error::OptionError::new($option, vec![$($phrase.into()),+])
    };
}

/// Returns such an error from the function, unless a condition holds.
macro_rules! require {
    ($condition:expr, $($error:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::api::option_error::option_error!($($error)+).into());
        }
    };
}

pub(crate) use {option_error, require};

impl OptionError {
    pub(crate) fn new(option: OptionName, message: Vec<Phrase>) -> Self {
        Self { option, measure: None, message }
    }

    pub(crate) fn in_measure(self, measure: &str) -> Self {
        Self { measure: Some(measure.into()), ..self }
    }

    /// The option to change.
    pub fn option(&self) -> OptionName {
        self.option
    }

    /// The measure that the option names or defines, if that is what is wrong.
    pub fn measure(&self) -> Option<&str> {
        self.measure.as_deref()
    }

    /// The message, with each option in it spelt by `spell`: as a flag, say, or as a keyword.
    pub fn describe(&self, spell: impl Fn(OptionName) -> String) -> String {
        let text = |phrase: &Phrase| match phrase {
            Phrase::Text(text) => text.clone(),
            Phrase::Option(option) => spell(*option),
        };
        self.message.iter().map(text).collect()
    }
}

impl Display for OptionError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.describe(|option| format!("`{}`", option.name())))
    }
}

impl std::error::Error for OptionError {}
