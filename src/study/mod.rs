//! What a user asks for: a transient run, replications of it, or the steady state.

mod control;
mod growth;
mod job;
mod reading;
mod results;
mod sample;
mod simulation;
mod steady;
mod transient;

use std::sync::Arc;
use std::time::Instant;

use crate::engine::ProtocolCounts;
use crate::kernel::fault::{Cause, Fault};
use crate::net::{Delay, Firing};
use crate::plan::Plan;
use crate::plan::clock::Span;
pub use control::{Control, Progress};
use job::Job;
pub use results::{Death, Estimate, PlaceFigures, Results, Stopped, TransitionFigures};
use sample::Sample;
pub use simulation::{Engine, RunError, Simulation};

/// What one kind of study found.
struct Findings {
    stopped: Stopped,
    complete: bool,
    threads: usize,
    sample: Sample,
    measures: Vec<Estimate>,
    warm_up: Option<f64>,
    protocol: Option<ProtocolCounts>,
    notes: Vec<String>,
}

/// Why a study did not finish on the clock that it had.
enum Setback {
    Fault(Fault),
    /// It has to get to this time, which is beyond the clock's reach.
    OutOfTicks(f64),
}

impl From<Fault> for Setback {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

/// A clock has 63 bits for both its resolution and its reach. Where a run turns out to need more of
/// either, it starts again on another clock.
fn run(options: &Simulation) -> Result<Results, RunError> {
    let start = Instant::now();
    let job = Job::new(options, start).map_err(RunError::Options)?;
    let plan_for = |span| {
        Arc::new(Plan::new(Arc::clone(&options.net.model), &job.measures, options.conflict, span))
    };
    let shortest =
        options.until.filter(|&until| until > 0.0).map_or(f64::INFINITY, |until| 10.0 * until);
    let mut span = Span { shortest, ..Span::default() };
    let mut plan = plan_for(span);
    if options.until.is_none() {
        steady::check_size(&job, &plan).map_err(RunError::Options)?;
    }
    let mut findings = loop {
        tracing::debug!(
            engine = job.engine.name(),
            ticks_per_unit = plan.clock.scale(),
            "planned the run"
        );
        let outcome = match options.until {
            Some(until) => transient::run(&job, &plan, until),
            None => steady::run(&job, &plan),
        };
        let fault = match outcome {
            Ok(findings) => break findings,
            Err(Setback::OutOfTicks(latest)) => {
                span.latest = latest;
                None
            }
            Err(Setback::Fault(fault @ Fault { cause: Cause::ClockTooCoarse(_, length), .. })) => {
                span.shortest = span.shortest.min(length);
                Some(fault)
            }
            Err(Setback::Fault(fault)) => return Err(RunError::Fault(fault.describe(&plan))),
        };
        let refitted = plan_for(span);
        if let Some(fault) = fault.filter(|_| refitted.clock.scale() <= plan.clock.scale()) {
            return Err(RunError::Fault(fault.describe(&plan)));
        }
        plan = refitted;
    };
    findings.notes.extend(rounding_note(&plan));
    if let (Some(counts), Firing::Race) = (findings.protocol, plan.model.firing) {
        findings.notes.push(format!("under the `race` rule a conflict set stays whole, so the processes are {} blocks of nodes", counts.processes));
    }
    drop(plan);
    let Findings { stopped, complete, threads, sample, measures, warm_up, protocol, notes } =
        findings;
    Ok(Results {
        engine: job.engine,
        threads,
        seed: options.seed,
        stopped,
        complete,
        time: sample.time,
        replications: sample.replications,
        firings: sample.firings,
        confidence: options.confidence,
        warm_up,
        death: sample.death(),
        measures,
        protocol,
        notes,
        net: options.net.clone(),
        places: sample.places(),
        transitions: sample.transitions(),
        elapsed: start.elapsed(),
    })
}

/// A warning if the clock is too coarse for a delay, or cannot hold one that could tie with another.
fn rounding_note(plan: &Plan) -> Option<String> {
    let delays = || plan.model.timings.iter().filter_map(|timing| timing.fixed());
    let coarse = delays().any(|delay| {
        delay.exact_values().is_empty()
            && delay.usual().is_some_and(|x| x.0 * plan.clock.scale() < 1e4)
    });
    let rounded =
        delays().flat_map(Delay::exact_values).find(|&value| !plan.clock.holds_exactly(value));
    let tick = plan.clock.time(1);
    match rounded {
        _ if coarse => Some(format!(
            "the run is so long that the clock ticks only every {tick}, which distorts the shortest delays"
        )),
        Some(value) => Some(format!(
            "the delay {value} is rounded to the clock's tick of {tick:.1e}, so ties with it may be missed"
        )),
        None => None,
    }
}
