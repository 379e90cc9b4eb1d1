//! The Markov chain of a net with exponential and immediate transitions, and its solution.

pub(crate) mod chain;
mod endless;
mod instant;
mod limit;
pub(crate) mod rule;
pub(crate) mod space;
mod state;
pub(crate) mod transient;

/// Why a chain was not built or not solved.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Abort {
    /// It is past a limit, which this describes.
    TooLarge(String),
    /// Its states never end, for this reason.
    Endless(String),
    /// The net does something that a run would end at too.
    Fault(String),
    Stopped,
}
