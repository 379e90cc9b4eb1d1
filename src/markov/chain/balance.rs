//! The linear system that the direct and the iterative method solve.

use std::borrow::Cow;

use super::matrix::Chain;

/// The balance equations of one class: for each state, its weight times the rates out of it
/// equals what comes from its source and from the others.
pub(super) struct Balance<'a> {
    pub chain: Cow<'a, Chain>,
    /// The rates out of the class. Like the sources, all 0 if it is closed.
    pub exits: Vec<f64>,
    pub sources: Vec<f64>,
    pub is_closed: bool,
}
