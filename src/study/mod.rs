//! What a user asks for: a transient run, replications of it, the steady state, a sweep, a speedup
//! curve, the net's structure, or an exact solution.

mod caveats;
mod check;
mod choice;
mod clock;
mod control;
mod farm;
mod fingerprint;
pub(crate) mod illustration;
mod job;
mod launch;
mod reading;
mod results;
mod review;
mod sample;
mod simulation;
mod snapshot;
mod solve;
mod speedup;
mod steady;
mod sweep;
mod trace;
mod transient;

use std::sync::Arc;
use std::time::Instant;

use crate::engine::{DeviceWork, ProtocolCounts};
use crate::kernel::fault::{Cause, Fault};
use crate::plan::Plan;
use crate::plan::clock::TimeRange;
pub use check::{Check, Invariant, Invariants, Split, Structure};
pub use control::{Control, Progress};
use illustration::Illustration;
use job::Job;
use launch::Launcher;
pub use results::{
    Bin, Death, Distribution, Estimate, GridPoint, PlaceFigures, Quantile, Results, Stopped,
    TransitionFigures,
};
use sample::Sample;
pub use simulation::{Engine, RunError, Simulation};
pub use solve::{Absorption, PlaceMeans, Solution, SolveError, Solver, TransitionMeans};
pub use speedup::{Curve, Measured, Predicted, Prediction, Speedup};
pub use sweep::{Sweep, SweepError, SweepPoint, SweepResults};
pub use trace::{Event, EventKind, Trace};

/// What one kind of study found.
struct Findings {
    stopped: Stopped,
    complete: bool,
    /// The runs that were under way at once.
    workers: usize,
    sample: Sample,
    measures: Vec<Estimate>,
    grid: Vec<GridPoint>,
    warm_up: Option<f64>,
    /// The replication of each chain, if those are not simply the first.
    starts: Vec<u64>,
    tabled: u64,
    protocol: Option<ProtocolCounts>,
    device: Option<DeviceWork>,
    notes: Vec<String>,
    illustration: Illustration,
}

impl Findings {
    fn new(stopped: Stopped, sample: Sample, measures: Vec<Estimate>) -> Self {
        let (grid, warm_up, starts, protocol, device, notes, illustration) = Default::default();
        let (complete, workers, tabled) = (true, 1, 0);
        Self {
            stopped,
            complete,
            workers,
            sample,
            measures,
            grid,
            warm_up,
            starts,
            tabled,
            protocol,
            device,
            notes,
            illustration,
        }
    }
}

/// Why a study did not finish on the clock that it had.
#[derive(serde::Serialize, serde::Deserialize)]
enum Setback {
    Fault(Fault),
    /// It has to get to this time, which is beyond the clock's reach.
    OutOfTicks(f64),
    /// No clock of 63 bits is both fine enough and long enough.
    NeedsLongClock,
}

impl From<Fault> for Setback {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

fn plan_for(job: &Job<'_>, span: TimeRange) -> Arc<Plan> {
    let options = job.options;
    let mut plan = Plan::new(Arc::clone(&options.net.model), &job.measures, options.conflict, span);
    plan.compilation = options.compilation;
    Arc::new(plan)
}

fn first_plan(job: &Job<'_>) -> (Arc<Plan>, TimeRange) {
    let until = job.options.until.filter(|&until| until > 0.0);
    let span = TimeRange {
        shortest: until.map_or(f64::INFINITY, |until| 10.0 * until),
        ..TimeRange::default()
    };
    (plan_for(job, span), span)
}

/// A clock has 63 bits for both its resolution and its reach. Where a run turns out to need more of
/// either, it starts again on another clock, and where it needs more of both, on a long one.
fn run(options: &Simulation) -> Result<Results, RunError> {
    let start = Instant::now();
    let mut job = Job::new(options, start).map_err(RunError::Options)?;
    let (mut plan, mut span) = first_plan(&job);
    job.chains = steady::count_chains(options, &plan);
    job.meet_other_ranks().map_err(RunError::Options)?;
    if options.until.is_none() {
        steady::check_size(&job, &plan).map_err(RunError::Options)?;
    }
    let (mut findings, pick, is_spread) = loop {
        let launcher = Launcher::new(&job, Arc::clone(&plan))?;
        let (engine, ticks_per_unit) = (launcher.pick().engine.name(), plan.clock.scale());
        tracing::debug!(engine, ticks_per_unit, "planned the run");
        let outcome = match options.until {
            Some(until) => transient::run(&launcher, until),
            None => steady::run(&launcher),
        };
        let may_lengthen = job.allows_long_clock() && !span.is_long;
        let fault = match outcome {
            Ok(findings) => {
                let has_time = !matches!(findings.stopped, Stopped::Budget | Stopped::Interrupted);
                if !(may_lengthen && has_time && clock::distorts(&plan, &findings.measures)) {
                    break (findings, launcher.pick(), launcher.is_spread());
                }
                span.is_long = true;
                None
            }
            Err(Setback::NeedsLongClock) => {
                span.is_long = true;
                None
            }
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
        let is_no_finer =
            |other: &Plan| fault.is_some() && other.clock.scale() <= plan.clock.scale();
        let mut refitted = plan_for(&job, span);
        if may_lengthen && (is_no_finer(&refitted) || clock::distorts(&refitted, &[])) {
            span.is_long = true;
            refitted = plan_for(&job, span);
        }
        if let Some(fault) = fault.as_ref().filter(|_| is_no_finer(&refitted)) {
            let remedy = clock::clock_remedy(&job);
            return Err(RunError::Fault(format!("{}; {remedy}", fault.describe(&plan))));
        }
        plan = refitted;
    };
    caveats::add_caveats(&job, &plan, &mut findings);
    findings.notes.extend(findings.protocol.and_then(|x| partition_note(pick.engine, x)));
    findings.notes.extend(work_note(options).filter(|_| findings.protocol.is_some()));
    if let Some(DeviceWork { adapter, software: true, .. }) = &findings.device {
        findings.notes.push(format!(
            "{adapter} is a software adapter, so its speed says nothing about a real GPU"
        ));
    }
    if job.cluster().is_some() && !is_spread && job.most_runs() == 1 {
        findings.notes.push("this run cannot be spread, so the other ranks add nothing; that takes replications, a sweep, or a net that `blocks` can cut".into());
    }
    drop(plan);
    let Findings {
        stopped,
        complete,
        workers,
        sample,
        measures,
        grid,
        warm_up,
        starts,
        tabled,
        protocol,
        device,
        notes,
        illustration,
    } = findings;
    Ok(Results {
        engine: pick.engine,
        threads: (pick.threads * workers).min(job.threads.max(workers)),
        starts,
        has_no_end: job.has_no_end(),
        reason: pick.reason,
        seed: options.seed,
        stopped,
        complete,
        ranks: options.cluster.as_ref().map_or(1, |cluster| cluster.ranks()),
        time: sample.end.time,
        replications: sample.replications(),
        tabled,
        grid,
        replay: (!job.replicates_on_device()).then_some((options.conflict, span)),
        firings: sample.firings,
        confidence: options.confidence,
        warm_up,
        death: sample.death(),
        measures,
        protocol,
        device,
        notes,
        illustration,
        net: options.net.clone(),
        places: sample.places(),
        transitions: sample.transitions(),
        elapsed: start.elapsed(),
    })
}

/// Says so where the processes are not what the engine's name suggests.
fn partition_note(engine: Engine, counts: ProtocolCounts) -> Option<String> {
    let ProtocolCounts { blocks, processes, .. } = counts;
    match engine {
        Engine::Tfp if blocks > 0 => Some(format!(
            "under the `race` rule a conflict set stays whole, so the processes are {blocks} blocks of nodes"
        )),
        Engine::Blocks if processes > blocks => Some(format!(
            "a conflict set is too large for one block, so it is spread over {} processes of one node each",
            processes - blocks
        )),
        Engine::Blocks if blocks == 1 => Some(
            "the net is a single block, which one thread runs: it is small, or a conflict set spans it, or there is one thread".into(),
        ),
        _ => None,
    }
}

fn work_note(options: &Simulation) -> Option<String> {
    let work = Some(options.message_work).filter(|work| !work.is_zero())?;
    Some(format!(
        "each message costs an added {work:?} of work, so the times are not the engine's own"
    ))
}
