//! Whether a clock is fine enough for a study.

use super::Findings;
use super::job::Job;
use super::results::Estimate;
use crate::kernel::firing::MIN_TICKS;
use crate::net::Delay;
use crate::plan::Plan;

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
pub(super) fn distorts(plan: &Plan, estimates: &[Estimate]) -> bool {
    let drawn = fixed_delays(plan).filter(|x| x.exact_values().is_empty());
    let lengths = drawn.filter_map(|x| Some(x.usual()?.0)).chain(rounded_constants(plan));
    let error = plan.clock.time(1u64) / lengths.fold(f64::INFINITY, f64::min);
    let widths = estimates.iter().map(Estimate::relative_width).filter(|&width| width > 0.0);
    let allowed = widths.map(|width| SHARE_OF_INTERVAL * width).fold(HARMLESS_ROUNDING, f64::min);
    error > allowed.max(1.0 / MIN_TICKS)
}

pub(super) fn clock_remedy(job: &Job<'_>) -> &'static str {
    match job.allows_long_clock() {
        true => "shorten the run, make those delays longer or immediate, or use `solve`",
        false => "the `seq` engine on the CPU has a longer clock",
    }
}

/// Takes the intervals away if the clock is too coarse for them, and notes a rounded delay that
/// could tie with another.
pub(super) fn judge_clock(job: &Job<'_>, plan: &Plan, findings: &mut Findings) {
    let (tick, remedy) = (plan.clock.time(1u64), clock_remedy(job));
    if distorts(plan, &findings.measures) {
        let on_grid = findings.grid.iter_mut().flat_map(|point| &mut point.measures);
        findings.measures.iter_mut().chain(on_grid).for_each(|estimate| estimate.interval = None);
        findings.complete = false;
        findings.notes.push(format!(
            "the run is so long that the clock ticks only every {tick:.0e}, which distorts the shortest delays \
             and so the figures; {remedy}"
        ));
    } else if let Some(value) = rounded_constants(plan).next() {
        let tick = tick.max(if plan.clock.is_long() { value * 1e-14 } else { 0.0 });
        findings.notes.push(format!(
            "the delay {value} is rounded to the clock's tick of {tick:.1e}, so ties with it may be missed"
        ));
    }
}
