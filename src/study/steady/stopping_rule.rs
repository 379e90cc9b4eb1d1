//! What all stopping rules have in common.

use super::steady_state::{SteadyState, WarmUp};
use crate::api::Stopped;
use crate::estimate::convergence::Assessment;

/// A measure is believed to be constant after this many firings, and several chains make no fewer.
pub(super) const LEAST_FIRINGS: u64 = 1 << 21;

/// What the net may or may not do is waited for only if that takes no more firings than this.
pub(super) const FIRINGS_WITHIN_REACH: f64 = 2e8;

/// What a stopper makes of the chains so far.
pub(super) struct Decision {
    pub stopped: Option<Stopped>,
    /// One for each target.
    pub assessments: Vec<Assessment>,
    /// The largest of their relative half-widths.
    pub widest: f64,
    /// The slices at which to look again, if that is sooner than usual.
    pub next: usize,
}

/// A stopper.
pub(super) trait StoppingRule {
    fn look(&mut self, state: &SteadyState<'_>) -> Decision;

    fn warm_up(&self, state: &SteadyState<'_>) -> WarmUp;

    /// A measure at the end, which may not have been looked at.
    fn assessment(
        &self,
        state: &SteadyState<'_>,
        measure: usize,
        first: usize,
        stopped: Stopped,
    ) -> Assessment;

    /// What the run may have missed, in words.
    fn doubts(&self, state: &SteadyState<'_>) -> Vec<String>;
}
