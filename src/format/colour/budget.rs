//! The limits on the size of an unfolding, and on the work of making it.

use std::cell::Cell;

use crate::net::error::Problem;
use crate::net::limits::{MAX_UNFOLDED_NODES, MAX_UNFOLDING_STEPS};

#[derive(Default)]
pub(super) struct Budget {
    steps: Cell<u64>,
}

impl Budget {
    /// What a lookup in a hash table costs, in operations of an expression.
    pub const LOOKUP: u64 = 10;

    #[inline]
    pub fn count(&self, steps: u64) {
        self.steps.set(self.steps.get().saturating_add(steps));
    }

    /// Counts some steps, and fails if there have been too many.
    #[inline]
    pub fn spend(&self, steps: u64) -> Result<(), Problem> {
        self.count(steps);
        match self.steps.get() {
            ..=MAX_UNFOLDING_STEPS => Ok(()),
            _ => Err(Problem::new(format!(
                "unfolding it takes more than {MAX_UNFOLDING_STEPS} steps"
            ))),
        }
    }
}

/// Fails if the unfolding would have more than its limit of something.
pub(super) fn check_size(count: f64, what: &str) -> Result<(), Problem> {
    match count <= MAX_UNFOLDED_NODES as f64 {
        true => Ok(()),
        false => Err(Problem::new(format!(
            "with it the unfolded net has more than {MAX_UNFOLDED_NODES} {what}"
        ))),
    }
}
