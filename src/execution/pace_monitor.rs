//! Timing a single run as it goes, to see whether another engine would end it sooner.

use std::time::{Duration, Instant};

use super::engine_choice::{EngineChoice, NODES_BEYOND_CACHE, blocks_or_seq, seq};
use super::job::Job;
use crate::api::Engine;
use crate::engine::Run;
use crate::plan::Plan;
use crate::plan::clock::Tick;

/// About what cutting a net and laying out its blocks costs for each node.
const SET_UP_PER_NODE: Duration = Duration::from_nanos(1000);
/// For about this long a kernel interprets and compiles, so its pace says nothing yet.
const WARM_UP: Duration = Duration::from_millis(12);
/// `seq` never takes less for a firing of a net that `lockstep` is picked for.
const LEAST_SEQ_PACE: f64 = 10e-9;
/// Blocks whose kernels keep this many cores at work are ahead of `seq` without a trial.
const CLEAR_LEAD: f64 = 1.6;
/// The share of the time that is left which the trial of `seq` may take.
const TRIAL_SHARE: f64 = 0.02;

fn set_up(plan: &Plan) -> Duration {
    SET_UP_PER_NODE * plan.model.nodes() as u32
}

/// When a choice is next looked at, and the state of the run at the last look.
#[derive(Debug, Clone)]
pub(crate) struct PaceMonitor {
    due: Instant,
    last: Instant,
    time: f64,
    busy: Duration,
    /// The wall time of the run before that.
    spent: Duration,
    firings: u64,
    /// The seconds of a firing on `seq`, once that has been tried.
    seq_pace: Option<f64>,
}

/// The seconds of a firing in the later part of a trial, which ends by `until`.
fn pace(run: &mut dyn Run, until: Tick, seconds: f64) -> Option<f64> {
    const STRIDES: u64 = 32;
    let (start, mut warm) = (Instant::now(), None);
    for stride in 1..=STRIDES {
        run.advance((until / STRIDES * stride).into()).ok()?;
        let done = (start.elapsed().as_secs_f64() / seconds).max(stride as f64 / STRIDES as f64);
        match warm {
            None if done >= 0.5 => warm = Some((Instant::now(), run.firings())),
            Some((_, firings)) if done >= 1.0 && run.firings() > firings => break,
            _ => {}
        }
    }
    let (since, before) = warm.filter(|&(_, firings)| run.firings() > firings)?;
    Some(since.elapsed().as_secs_f64() / (run.firings() - before) as f64)
}

impl PaceMonitor {
    /// For a run that starts now.
    pub fn first(engine: Engine, plan: &Plan) -> Self {
        let (last, zero) = (Instant::now(), Duration::ZERO);
        let wait = if engine == Engine::Seq { set_up(plan) / 20 } else { WARM_UP + set_up(plan) };
        let due = last + wait;
        Self { due, last, time: 0.0, busy: zero, spent: zero, firings: 0, seq_pace: None }
    }

    pub fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }

    /// A better choice if there is one, with its run if a trial has just begun it.
    pub fn better_choice(
        &mut self,
        job: &Job<'_>,
        plan: &Plan,
        engine: Engine,
        run: &mut dyn Run,
        start: impl Fn(&EngineChoice) -> Box<dyn Run>,
    ) -> Option<(EngineChoice, Option<Box<dyn Run>>)> {
        let (time, busy) = (plan.clock.time(run.now()), run.busy_time());
        let (options, set_up, lap) = (job.options, set_up(plan).as_secs_f64(), self.last.elapsed());
        self.spent += lap;
        let (lap, spent) = (lap.as_secs_f64(), self.spent.as_secs_f64());
        // A run to a precision has on average more time before it than behind it.
        let left = options.until.map_or(2.0 * spent, |end| lap * (end - time) / (time - self.time));
        let firings = run.firings().saturating_sub(self.firings).max(1) as f64;
        let at_work = busy.saturating_sub(self.busy).as_secs_f64() / lap;
        // Another engine than `seq` is not judged by its first lap.
        if engine == Engine::Seq {
            // Blocks would at least halve the time.
            if left > spent + 2.0 * set_up {
                return Some((blocks_or_seq(plan, job.workers, options.grain), None));
            }
        } else if lap < spent {
            let choice = seq(format!("`{}` was tried, and was slower", engine.name()));
            let is_worth_trying = match engine {
                Engine::Lockstep => lap > LEAST_SEQ_PACE * firings && left > 30.0 * set_up,
                _ => plan.model.nodes() < NODES_BEYOND_CACHE && at_work < CLEAR_LEAD,
            };
            let mut tried = (is_worth_trying && self.seq_pace.is_none()).then(|| start(&choice));
            if let Some(other) = &mut tried {
                let trial = (TRIAL_SHARE * left).max((2.0 * WARM_UP.as_secs_f64()).min(0.1 * left));
                self.seq_pace = pace(&mut **other, run.now(), trial);
            }
            // In a large net one kernel takes about as long as those of the blocks have been at work.
            let otherwise = if engine == Engine::Blocks { at_work } else { 1.0 };
            let share = self.seq_pace.map_or(otherwise, |pace| pace * firings / lap);
            if left * (0.92 - share) > share * spent + set_up {
                return Some((choice, tried));
            }
        }
        (self.last, self.time, self.busy) = (Instant::now(), time, busy);
        (self.due, self.firings) = (self.last + self.spent, run.firings());
        None
    }
}
