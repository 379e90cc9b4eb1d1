//! Runs that go on until the steady-state intervals of some measures are tight enough.
//!
//! An observation is a slice of simulated time. Every decision is taken at the end of a slice, so
//! the runs stop at the same time on every engine.

mod chain_starts;
mod chains;
mod chains_rule;
mod estimates;
mod queue_growth;
mod single_run_rule;
mod steady_state;
mod stopping_rule;
mod unseen;

use super::outcome::{AttemptError, Outcome};
use crate::api::option_error::option_error;
use crate::api::results::MOST_MEASURES;
use crate::api::{Estimate, OptionError, OptionName, Stopped, Stopper};
use crate::estimate::convergence::Assessment;
use crate::estimate::law_carson::Goal;
use crate::execution::job::Job;
use crate::execution::launcher::Launcher;
use crate::net::math::powi;
use crate::plan::Plan;
pub(super) use chain_starts::count_chains;
use chains::Chains;
use chains_rule::ChainsRule;
use queue_growth::QueueGrowth;
use single_run_rule::SingleRunRule;
use steady_state::SteadyState;
use stopping_rule::{Decision, StoppingRule};

pub(super) const DEFAULT_PRECISION: f64 = 0.01;
/// Each probe is remembered at 1,600 times.
const MAX_PROBES: usize = 20_000;

pub(super) fn check_size(job: &Job<'_>, plan: &Plan) -> Result<(), OptionError> {
    match plan.probes.probes.len() {
        ..=MAX_PROBES => Ok(()),
        probes => Err(option_error!(OptionName::Steady => format!(
            "a steady-state run can follow {MAX_PROBES} separate values, and these {} measures have {probes}",
            job.measures.len()
        ))),
    }
}

pub(super) fn run(launcher: &Launcher<'_>) -> Result<Outcome, AttemptError> {
    let (job, plan) = (launcher.job, &*launcher.plan);
    let (options, (chains, mut stopped)) = (job.options, Chains::new(launcher)?);
    let precision = options.precision.unwrap_or(DEFAULT_PRECISION);
    let goal = Goal { stopper: options.stopper, precision, confidence: options.confidence };
    let mut state = SteadyState {
        job,
        plan,
        chains,
        goal,
        growth: QueueGrowth::default(),
        history: Vec::new(),
    };
    let mut rule: Box<dyn StoppingRule> = match options.stopper {
        Stopper::Chains => Box::new(ChainsRule::new(job, plan)),
        Stopper::Strict | Stopper::LawCarson => Box::new(SingleRunRule::new(job)),
    };
    let mut wanted = usize::MAX;
    while stopped.is_none() {
        let next = state.chains.observations[0].next_look().min(wanted);
        stopped = state.chains.advance_to(next)?;
        if stopped.is_none() {
            (stopped, wanted) = look(&mut state, &mut *rule);
        }
    }
    Ok(state.outcome(&*rule, stopped.expect("the loop has ended")))
}

/// Lets the rule decide, and records the progress. Returns why the simulation ends if it does, and
/// the number of slices at which the rule wants to look again.
fn look(state: &mut SteadyState<'_>, rule: &mut dyn StoppingRule) -> (Option<Stopped>, usize) {
    let (job, firings) = (state.job, state.chains.firings());
    if state.chains.observations[0].is_time_to_look() {
        state.growth.look(&state.chains.states);
    }
    let Decision { stopped, assessments, widest, next } = rule.look(state);
    let mut seen = Vec::new();
    for (&target, Assessment { convergence, value, half_width }) in
        job.targets.iter().zip(assessments)
    {
        let measure = &job.measures[target].name;
        tracing::debug!(measure, firings, value, half_width, ?convergence, "looked");
        if job.options.illustrated && seen.len() < MOST_MEASURES {
            let interval =
                half_width.is_finite().then_some((value - half_width, value + half_width));
            seen.push(Estimate { interval, ..state.plain_estimate(target, value) });
        }
    }
    state.history.push((state.chains.time(), seen));
    let done = powi(state.goal.precision / widest, 2).min(0.99);
    job.control.report(|progress| (progress.done, progress.precision) = (done, Some(widest)));
    (stopped, next)
}
