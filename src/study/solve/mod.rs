//! Exact answers from the Markov chain of a net.

mod chain;
mod expectation;
mod solution;
mod sums;

use std::time::Instant;

use crate::api::option_error::require;
use crate::api::{Control, OptionError, OptionName};
use crate::execution::measures::measures_with;
use crate::execution::validation::check_until;
use crate::markov::Abort;
use crate::markov::rule::refusal;
use crate::markov::space::Limit;
use crate::net::Net;
use crate::net::measure::Measure;
use chain::Problem;
pub use solution::{Absorption, PlaceMeans, Solution, TransitionMeans};

/// Solves a net whose transitions are all exponential or immediate.
///
/// ```
/// use parapetri::{Reader, Solver};
///
/// let text = "firing race \n place Up = 1, Down
///     transition Fail { delay exponential(mean = 9); in Up; out Down }
///     transition Repair { delay exponential(mean = 1); in Down; out Up }";
/// let solution = Solver::new(&Reader::new().parse(text)?).measure("up", "mean(#Up)").solve()?;
/// assert_eq!(solution.states, 2);
/// assert!((solution.measure("up").unwrap() - 0.9).abs() < 1e-15);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Solver {
    net: Net,
    measures: Vec<(String, String)>,
    pub(super) until: Option<f64>,
    limit: Limit,
    pub(super) control: Control,
}

/// Why a [`Solver`] has no solution.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SolveError {
    /// An option is out of range, or a measure is wrong.
    #[error("{0}")]
    Options(String),
    /// The net has no Markov chain. It can still be simulated.
    #[error("{0}, so the net has no Markov chain")]
    NotMarkovian(String),
    /// The chain is past a limit. The net can still be simulated.
    #[error("the chain is too large to solve: {0}")]
    TooLarge(String),
    /// The net has no bound. It can still be simulated.
    #[error("the net has infinitely many states: {0}")]
    Unbounded(String),
    /// The net can do something that would end a simulation too.
    #[error("{0}")]
    Fault(String),
    /// It was stopped through its [`Control`].
    #[error("stopped before there was a solution")]
    Stopped,
}

impl Solver {
    /// The default of [`Self::max_states`].
    pub const MAX_STATES: u64 = Limit::DEFAULT.0;

    /// A solver for the long run.
    pub fn new(net: &Net) -> Self {
        Self {
            net: net.clone(),
            measures: Vec::new(),
            until: None,
            limit: Limit::DEFAULT,
            control: Control::new(),
        }
    }

    /// Adds a measure to the net's own.
    pub fn measure(mut self, name: impl Into<String>, formula: impl Into<String>) -> Self {
        self.measures.push((name.into(), formula.into()));
        self
    }

    /// Solves for the means over all runs up to this time, in place of the long run. Infinity is
    /// the long run, in which `first` is the mean time to failure.
    pub fn until(self, time: f64) -> Self {
        Self { until: Some(time).filter(|&time| time != f64::INFINITY), ..self }
    }

    /// The most tangible states, up to 100 million. Above the default, the limits on memory grow with it.
    pub fn max_states(self, states: u64) -> Self {
        Self { limit: Limit(states), ..self }
    }

    /// Lets another thread stop it.
    pub fn control(self, control: &Control) -> Self {
        Self { control: control.clone(), ..self }
    }

    /// Checks the options and the measures, as [`Self::solve`] does first.
    ///
    /// # Errors
    /// The first that is wrong.
    pub fn check_options(&self) -> Result<(), OptionError> {
        self.checked_measures().map(drop)
    }

    /// The same options for another net.
    pub(super) fn for_net(&self, net: Net) -> Self {
        Self { net, ..self.clone() }
    }

    pub(super) fn checked_measures(&self) -> Result<Vec<Measure>, OptionError> {
        self.until.into_iter().try_for_each(check_until)?;
        let (option, most) = (OptionName::MaxStates, Limit::HIGHEST.0);
        require!((1..=most).contains(&self.limit.0), option => option, format!(" must lie from 1 to {most}"));
        measures_with(&self.net.model, &self.measures)
    }

    /// Builds the reachable states, removes the vanishing ones, and solves.
    ///
    /// # Errors
    /// See [`SolveError`].
    pub fn solve(&self) -> Result<Solution, SolveError> {
        let (start, model) = (Instant::now(), &self.net.model);
        let measures = self.checked_measures().map_err(|x| SolveError::Options(x.to_string()))?;
        refusal(model).map_or(Ok(()), |cause| Err(SolveError::NotMarkovian(cause)))?;
        let Self { ref net, until, limit, ref control, .. } = *self;
        match expectation::solve(Problem { net, until, limit, control }, &measures) {
            Ok(solution) => Ok(Solution { elapsed: start.elapsed(), ..solution }),
            Err(Abort::TooLarge(cause)) => Err(SolveError::TooLarge(cause)),
            Err(Abort::Endless(cause)) => Err(SolveError::Unbounded(cause)),
            Err(Abort::Fault(cause)) => Err(SolveError::Fault(cause)),
            Err(Abort::Stopped) => Err(SolveError::Stopped),
        }
    }
}
