//! A run without an end in time, which goes on until its first passages are known.

use std::ops::ControlFlow;

use crate::api::Stopped;
use crate::engine::Run;
use crate::execution::launcher::Launcher;
use crate::kernel::ledger::Figures;
use crate::plan::Plan;
use crate::plan::clock::LongTick;
use crate::plan::probe::Probe;
use crate::plan::stream::Streams;
use crate::study::outcome::AttemptError;

/// A clock that has run out is replaced by one that reaches about ten times as far.
const STRETCHING: f64 = 5.0;
/// A step doubles while it has fewer firings than this, and is an eighth of the time at least.
const FIRINGS_PER_STEP: u64 = 32;

/// The time of the last first passage if all have happened, and else that of the net's death.
fn end_of(plan: &Plan, run: &dyn Run) -> Option<LongTick> {
    let passages = plan.probes.probes.iter().filter_map(|probe| match *probe {
        Probe::First(watch) => Some(run.first_held(watch)),
        _ => None,
    });
    passages.reduce(|a, b| Some(a?.max(b?))).flatten().or_else(|| run.life().1)
}

/// Finds that time, unless the run is stopped first. An engine stops only at a time that it is
/// given, so the run goes past the end, and the caller has to make it again.
pub(super) fn find_end(
    launcher: &Launcher<'_>,
    run: &mut Box<dyn Run>,
    streams: Streams,
    mut between: impl FnMut(&dyn Run) -> Option<Stopped>,
) -> Result<ControlFlow<Stopped, LongTick>, AttemptError> {
    let mut between = |run: &dyn Run| {
        run.drain_sojourns(&mut |_, _| ());
        between(run)
    };
    let plan = &*launcher.plan;
    let (mut step, last_tick) = (plan.clock.long_delay(plan.shortest), plan.clock.last_tick());
    let end = loop {
        let (before, until) = (run.firings(), run.elapsed().saturating_add(step).min(last_tick));
        let outcome = launcher.advance(run, until, &mut between);
        run.drain_sojourns(&mut |_, _| ());
        match (outcome, end_of(plan, &**run)) {
            (Ok(Some(stopped)), _) => return Ok(ControlFlow::Break(stopped)),
            (Ok(None), Some(end)) => break end,
            // A fault after the end is not part of the run.
            (Err(fault), _) => {
                run.restart(streams);
                launcher.advance(run, fault.time.saturating_sub(1), &mut between)?;
                break end_of(plan, &**run).ok_or(fault)?;
            }
            (Ok(None), None) if until == last_tick => {
                let latest = STRETCHING * plan.clock.time(last_tick);
                return if latest < 1e300 {
                    Err(AttemptError::OutOfTicks(latest))
                } else {
                    Ok(ControlFlow::Break(Stopped::Budget))
                };
            }
            (Ok(None), None) if run.firings().saturating_sub(before) < FIRINGS_PER_STEP => {
                step = step.saturating_mul(2);
            }
            (Ok(None), None) => step = step.max(until / 8),
        }
    };
    Ok(ControlFlow::Continue(end))
}
