//! Finding a clock that suits a simulation.
//!
//! A clock has 63 bits for both its resolution and its reach. Where a run turns out to need more of
//! either, it starts again on another clock, and where it needs more of both, on a long one.

use std::sync::Arc;

use super::outcome::{AttemptError, Outcome};
use crate::api::{Estimate, RunFault, Stopped};
use crate::execution::job::Job;
use crate::kernel::fault::Cause;
use crate::kernel::firing::MIN_TICKS;
use crate::net::Delay;
use crate::plan::Plan;
use crate::plan::clock::TimeRange;

/// Rounding may move a delay by this share of the narrowest interval, or without one by this share.
const SHARE_OF_INTERVAL: f64 = 0.1;
const HARMLESS_ROUNDING: f64 = 1e-3;

fn fixed_delays(plan: &Plan) -> impl Iterator<Item = &Delay> {
    plan.model.timings.iter().filter_map(|timing| timing.fixed())
}

/// The constants that are no whole number of ticks.
fn rounded_constants(plan: &Plan) -> impl Iterator<Item = f64> {
    fixed_delays(plan).flat_map(Delay::exact_values).filter(|&x| !plan.clock.holds_exactly(x))
}

/// Whether rounding to ticks could move some estimates by more than is harmless.
fn distorts(plan: &Plan, estimates: &[Estimate]) -> bool {
    let drawn = fixed_delays(plan).filter(|x| x.exact_values().is_empty());
    let lengths = drawn.filter_map(|x| Some(x.typical()?.0)).chain(rounded_constants(plan));
    let error = plan.clock.time(1u64) / lengths.fold(f64::INFINITY, f64::min);
    let widths = estimates.iter().map(Estimate::relative_width).filter(|&width| width > 0.0);
    let allowed = widths.map(|width| SHARE_OF_INTERVAL * width).fold(HARMLESS_ROUNDING, f64::min);
    error > allowed.max(1.0 / MIN_TICKS)
}

fn may_lengthen(job: &Job<'_>, plan: &Plan) -> bool {
    job.allows_long_clock() && !plan.clock.is_long()
}

/// Rejects estimates that are too precise for their clock, if there is time to try the long one.
pub(super) fn accept(
    job: &Job<'_>,
    plan: &Plan,
    outcome: Outcome,
) -> Result<Outcome, AttemptError> {
    let has_time = !matches!(outcome.stopped, Stopped::Budget | Stopped::Interrupted);
    match has_time && may_lengthen(job, plan) && distorts(plan, &outcome.measures) {
        true => Err(AttemptError::NeedsLongClock),
        false => Ok(outcome),
    }
}

/// A plan with another clock, and the times that this clock covers.
pub(super) struct NewClock {
    pub plan: Arc<Plan>,
    pub range: TimeRange,
}

/// What to try after a setback, or the fault if no clock would help.
pub(super) fn refit(
    job: &Job<'_>,
    old: &Plan,
    mut range: TimeRange,
    setback: AttemptError,
) -> Result<NewClock, RunFault> {
    let mut too_coarse = None;
    match setback {
        AttemptError::NeedsLongClock => range.is_long = true,
        AttemptError::OutOfTicks(latest) => range.latest = latest,
        AttemptError::Fault(fault) => {
            let error = RunFault::new(&fault, old);
            let Cause::ClockTooCoarse(_, length) = fault.cause else { return Err(error) };
            range.shortest = range.shortest.min(length);
            too_coarse = Some(error);
        }
    }
    let is_no_finer = |plan: &Plan| plan.clock.scale() <= old.clock.scale();
    let mut plan = job.plan(range);
    let is_unfit = (too_coarse.is_some() && is_no_finer(&plan)) || distorts(&plan, &[]);
    if is_unfit && may_lengthen(job, &plan) {
        range.is_long = true;
        plan = job.plan(range);
    }
    match too_coarse {
        Some(error) if is_no_finer(&plan) => Err(error.with_remedy(clock_remedy(job))),
        _ => Ok(NewClock { plan, range }),
    }
}

pub(super) fn clock_remedy(job: &Job<'_>) -> &'static str {
    match job.allows_long_clock() {
        true => "shorten the run, make those delays longer or immediate, or use `solve`",
        false => "the `seq` engine on the CPU has a longer clock",
    }
}

/// Takes the intervals away if the clock is too coarse for them, and notes a rounded delay that
/// could tie with another.
pub(super) fn check_clock(job: &Job<'_>, plan: &Plan, outcome: &mut Outcome) {
    let (tick, remedy) = (plan.clock.time(1u64), clock_remedy(job));
    if distorts(plan, &outcome.measures) {
        let on_grid = outcome.grid.iter_mut().flat_map(|point| &mut point.measures);
        outcome.measures.iter_mut().chain(on_grid).for_each(|estimate| estimate.interval = None);
        outcome.complete = false;
        outcome.notes.push(format!(
            "the run is so long that the clock ticks only every {tick:.0e}, which distorts the shortest delays \
             and so the results; {remedy}"
        ));
    } else if let Some(value) = rounded_constants(plan).next() {
        let tick = tick.max(if plan.clock.is_long() { value * 1e-14 } else { 0.0 });
        outcome.notes.push(format!(
            "the delay {value} is rounded to the clock's tick of {tick:.1e}, so ties with it may be missed"
        ));
    }
}
