//! What a firing rule must tell the search for states.

use crate::markov::state::State;
use crate::plan::probe::Total;

/// Something that can happen. What `subject` numbers is up to the rule.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Step {
    pub(super) subject: u32,
    pub(super) branch: u32,
}

/// Steps with their probabilities or their rates.
pub(crate) type Steps = Vec<(Step, f64)>;

/// What steps add to the firings that have ended and to the tokens that have left.
pub(crate) type Flows = Vec<(Total, f64)>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// The state has moved on, in the only way that it could.
    Forced,
    /// The state is as it was, and one of the listed steps comes next.
    Choice,
    /// Time must pass.
    Tangible,
}

/// An error names the transition or the place, and the cause.
pub(crate) trait FiringRule {
    fn initial(&self) -> State;

    /// Goes on within the instant.
    fn advance(
        &mut self,
        state: &mut State,
        flows: &mut Flows,
        choices: &mut Steps,
    ) -> Result<Progress, String>;

    /// Lists the timed steps of a tangible state, and tells `busy` how many firings or timers each transition has.
    fn timers(
        &self,
        state: &State,
        timers: &mut Steps,
        busy: &mut dyn FnMut(u32, u64),
    ) -> Result<(), String>;

    fn take(&mut self, state: &mut State, step: Step, flows: &mut Flows) -> Result<(), String>;
}
