//! How far the solver has come, and whether it should stop.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::markov::Abort;

pub(crate) struct SolverStatus<'a> {
    stop: &'a AtomicBool,
    /// The worst of all classes: the flow that does not balance, as a share of all flow.
    pub residual: f64,
    /// The iterations so far.
    pub sweeps: u64,
}

impl<'a> SolverStatus<'a> {
    pub fn new(stop: &'a AtomicBool) -> Self {
        Self { stop, residual: 0.0, sweeps: 0 }
    }

    #[inline]
    pub fn check_stop(&self) -> Result<(), Abort> {
        check_stop(self.stop)
    }
}

/// Fails if the user has asked for a stop. The flag guards no data, so the load can be relaxed.
#[inline]
pub(crate) fn check_stop(stop: &AtomicBool) -> Result<(), Abort> {
    if stop.load(Ordering::Relaxed) { Err(Abort::Stopped) } else { Ok(()) }
}
