//! How far the steady-state estimate of one figure has come.

/// How far one figure has come, from worst to best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Convergence {
    /// It has no value, as a mean wait has none before a token has left.
    Undefined,
    /// It is still moving in the second half of the run.
    Drifting,
    /// Each chain keeps to a level of its own.
    Apart,
    /// No run can see enough of a delay's tail.
    HeavyTailed,
    /// Its batches are not yet known to be independent.
    Correlated,
    /// A few of them carry it.
    Skewed,
    TooWide,
    /// It has stayed 0, though chance can reach it.
    Unseen,
    /// All its batches are equal.
    Constant,
    /// Its interval includes zero, and is small beside what it is made of.
    NearZero,
    Precise,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Assessment {
    pub convergence: Convergence,
    pub value: f64,
    pub half_width: f64,
}
