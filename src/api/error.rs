//! Why a study has no results.

use super::option_error::OptionError;
use crate::analysis::loops::loop_behind;
use crate::kernel::fault::{Cause, Fault};
use crate::plan::Plan;

/// Why a simulation has no results, with the option or the nodes that are to blame.
///
/// ```
/// use parapetri::{Error, FaultKind, OptionName, Reader, Simulation};
///
/// let net = Reader::new().parse("place P = 1 \n transition Spin { in P; out P }")?;
/// let Err(Error::Fault(fault)) = Simulation::new(&net).until(1.0).try_run() else { panic!() };
/// assert_eq!((fault.kind, fault.time), (FaultKind::TimelessLoop, Some(0.0)));
/// assert_eq!(fault.transitions, ["Spin"]);
///
/// let Err(Error::Options(error)) = Simulation::new(&net).until(-1.0).try_run() else { panic!() };
/// assert_eq!(error.option(), OptionName::Until);
/// # Ok::<(), parapetri::NetError>(())
/// ```
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The options are out of range, contradict each other, or do not fit the net. Nothing was run.
    #[error(transparent)]
    Options(#[from] OptionError),
    /// The net did something that a run cannot go on from.
    #[error(transparent)]
    Fault(#[from] RunFault),
    /// There is no graphics device to run on. Nothing was run.
    #[error("{0}")]
    Device(String),
}

/// What ended a run, when, and at which nodes.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct RunFault {
    /// What went wrong.
    pub kind: FaultKind,
    /// The simulated time, if it happened within one run.
    pub time: Option<f64>,
    /// The places to blame.
    pub places: Vec<String>,
    /// The transitions to blame.
    pub transitions: Vec<String>,
    message: String,
}

/// The kinds of [`RunFault`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultKind {
    /// A loop of firings takes no time and does not end.
    TimelessLoop,
    /// A place has more tokens than can be counted.
    TooManyTokens,
    /// A transition has too many firings under way.
    TooManyFirings,
    /// A guard, weight, count or delay has no proper value in a marking.
    BadValue,
    /// A delay is too short for the clock of so long a run.
    DelayTooShort,
    /// The conflict policy cannot settle a conflict.
    UnsettledConflict,
    /// The engine or its device cannot go on, though another engine might.
    Engine,
}

impl RunFault {
    pub(crate) fn new(fault: &Fault, plan: &Plan) -> Self {
        let model = &plan.model;
        let (kind, places, transitions) = match fault.cause {
            Cause::TimelessLoop(t) => {
                let members = loop_behind(model, &plan.graph, &plan.may_loop, t);
                (FaultKind::TimelessLoop, vec![], members)
            }
            Cause::TooManyTokens(place) | Cause::TooManyToFollow(place) => {
                (FaultKind::TooManyTokens, vec![place], vec![])
            }
            Cause::TooManyFirings(t) => (FaultKind::TooManyFirings, vec![], vec![t]),
            Cause::BadValue(t, _) => (FaultKind::BadValue, vec![], vec![t]),
            Cause::ClockTooCoarse(t, _) => (FaultKind::DelayTooShort, vec![], vec![t]),
            Cause::EndlessTrials(place) => (FaultKind::UnsettledConflict, vec![place], vec![]),
            Cause::TooManyMaximalSets(ref all) => {
                (FaultKind::UnsettledConflict, vec![], all.clone())
            }
            Cause::Engine(_) => (FaultKind::Engine, vec![], vec![]),
        };
        Self {
            kind,
            time: Some(plan.clock.time(fault.time)),
            places: places.iter().map(|&place| model.place_names.get(place).into()).collect(),
            transitions: transitions
                .iter()
                .map(|&t| model.transition_names.get(t).into())
                .collect(),
            message: fault.describe(plan),
        }
    }

    /// One for which no node is to blame.
    pub(crate) fn of_engine(message: String) -> Self {
        Self { kind: FaultKind::Engine, time: None, places: vec![], transitions: vec![], message }
    }

    pub(crate) fn with_remedy(self, remedy: &str) -> Self {
        Self { message: format!("{}; {remedy}", self.message), ..self }
    }
}

/// An [`Error`] as text.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RunError {
    /// The options are out of range, contradict each other, or do not fit the net. Nothing was run.
    #[error("{0}")]
    Options(String),
    /// The net did something that a run cannot go on from, such as a loop that takes no time.
    #[error("{0}")]
    Fault(String),
    /// There is no graphics device to run on. Nothing was run.
    #[error("{0}")]
    Device(String),
}

impl From<Error> for RunError {
    fn from(error: Error) -> Self {
        match error {
            Error::Options(error) => Self::Options(error.to_string()),
            Error::Fault(fault) => Self::Fault(fault.message),
            Error::Device(cause) => Self::Device(cause),
        }
    }
}
