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
mod sojourns;
mod steady_state;
mod stopping_rule;
mod unseen;

use super::outcome::{AttemptError, Outcome};
use crate::analysis::periodicity::Pattern;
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

/// Refuses a net that has no steady state by its formulas, and measures that are too large.
pub(super) fn check(job: &Job<'_>, plan: &Plan) -> Result<(), OptionError> {
    Pattern::of_net(&job.options.net.model, &job.measures).map_err(|name| {
        let cause = format!(
            "the net has no steady state: `{name}` reads `time` in a way that neither repeats nor comes to rest; give a time with "
        );
        option_error!(OptionName::Until => cause, OptionName::Until)
    })?;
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
        let next = state.chains.next_look().min(wanted);
        stopped = state.chains.advance_to(next)?;
        if stopped.is_none() {
            (stopped, wanted) = look(&mut state, &mut *rule);
        }
    }
    if stopped != Some(Stopped::Precision) && state.chains.has_enough_slices() {
        observe_quantiles(&mut state, &*rule);
    }
    Ok(state.outcome(&*rule, stopped.expect("the loop has ended")))
}

/// The warm-up depends on where the quantiles lie, and they depend on it.
fn observe_quantiles(state: &mut SteadyState<'_>, rule: &dyn StoppingRule) {
    if state.plan.probes.sets.iter().any(|set| set.has_quantile) {
        state.chains.observe_quantiles(state.chains.slices() / 16);
        let first = rule.warm_up(state).slices;
        state.chains.observe_quantiles(first);
    }
}

/// Lets the rule decide, and records the progress. Returns why the simulation ends if it does, and
/// the number of slices at which the rule wants to look again.
fn look(state: &mut SteadyState<'_>, rule: &mut dyn StoppingRule) -> (Option<Stopped>, usize) {
    let (job, firings) = (state.job, state.chains.firings());
    if state.chains.is_time_to_look() {
        state.growth.look(&state.chains.states, state.plan.written_places());
    }
    observe_quantiles(state, rule);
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
