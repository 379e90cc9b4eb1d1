//! A simulation from its options to its results.

use std::sync::Arc;

use super::clock::{self, NewClock};
use super::notes::{add_engine_notes, add_notes};
use super::outcome::Outcome;
use super::{report_data, steady, transient};
use crate::api::results::Replay;
use crate::api::{Error, Results, RunError, Simulation};
use crate::execution::engine_choice::EngineChoice;
use crate::execution::job::Job;
use crate::execution::launcher::Launcher;
use crate::plan::clock::TimeRange;

impl Simulation {
    /// Runs the simulation.
    ///
    /// # Errors
    /// If the options are wrong, or the net faults. A precision that is not reached is no error;
    /// see [`Results::complete`]. [`Self::try_run`] also says which option or node is to blame.
    pub fn run(&self) -> Result<Results, RunError> {
        Ok(self.try_run()?)
    }

    /// [`Self::run`], with an error that a program can act on.
    ///
    /// # Errors
    /// See [`Error`].
    pub fn try_run(&self) -> Result<Results, Error> {
        match self.until {
            Some(until) if self.illustrated => report_data::with_curves(self, until, simulate),
            _ => simulate(self),
        }
    }
}

fn simulate(options: &Simulation) -> Result<Results, Error> {
    let mut job = Job::new(options)?;
    let mut range = job.first_time_range();
    let mut plan = job.plan(range);
    job.chains = steady::count_chains(options, &plan);
    job.meet_other_ranks(|| options.fingerprint())?;
    if options.until.is_none() {
        steady::check(&job, &plan)?;
    }
    // Each turn but the last finds that the clock does not suit the run.
    loop {
        let launcher = Launcher::new(&job, Arc::clone(&plan))?;
        let (engine, ticks_per_unit) = (launcher.choice().engine.name(), plan.clock.scale());
        tracing::debug!(engine, ticks_per_unit, "planned the run");
        let attempt = match options.until {
            Some(until) => transient::run(&launcher, until),
            None => steady::run(&launcher),
        };
        let setback = match attempt.and_then(|outcome| clock::accept(&job, &plan, outcome)) {
            Ok(mut outcome) => {
                add_notes(&job, &plan, &mut outcome);
                add_engine_notes(&launcher, &mut outcome);
                if let Some(nodes) = plan.schedule_nodes() {
                    outcome.sample.forget_last_nodes(nodes.place, nodes.transition);
                }
                let choice = launcher.choice();
                // The results of a large net should not have to share the memory with its plan.
                drop(launcher);
                drop(plan);
                return Ok(results(&job, choice, range, outcome));
            }
            Err(setback) => setback,
        };
        NewClock { plan, range } = clock::refit(&job, &plan, range, setback)?;
    }
}

fn results(job: &Job<'_>, choice: EngineChoice, range: TimeRange, outcome: Outcome) -> Results {
    let (options, sample) = (job.options, outcome.sample);
    let replay = Replay { conflict: options.conflict, range };
    Results {
        engine: choice.engine,
        threads: (choice.threads * outcome.workers).min(job.threads.max(outcome.workers)),
        ranks: options.cluster.as_ref().map_or(1, |cluster| cluster.ranks()),
        reason: choice.reason,
        seed: options.seed,
        stopped: outcome.stopped,
        complete: outcome.complete,
        time: sample.end.time,
        replications: sample.replications(),
        tabled: outcome.tabled,
        firings: sample.firings,
        confidence: options.confidence,
        warm_up: outcome.warm_up,
        death: sample.death(),
        measures: outcome.measures,
        grid: outcome.grid,
        protocol: outcome.protocol,
        device: outcome.device,
        notes: outcome.notes,
        report_data: outcome.report_data,
        net: options.net.clone(),
        replay: (!job.options.replicates_on_device()).then_some(replay),
        starts: outcome.starts,
        has_no_end: job.has_no_end(),
        places: sample.places(),
        transitions: sample.transitions(),
        elapsed: job.elapsed(),
    }
}
