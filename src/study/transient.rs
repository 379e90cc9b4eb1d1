//! Runs up to a given time: one, a number of them, or as many as a precision takes.
//!
//! Replications are cut into chunks by their numbers alone, and the chunks are joined in order.
//! So the results, and the point at which a precision is reached, do not depend on the threads.

use std::collections::BTreeMap;
use std::ops::Range;

use parking_lot::{Condvar, Mutex};

use super::job::Job;
use super::launch::Launcher;
use super::reading::Reading;
use super::results::{Estimate, Stopped};
use super::sample::Sample;
use super::{Findings, Setback};
use crate::engine::{DeviceWork, ProtocolCounts, Run};
use crate::net::names::listing;
use crate::plan::Plan;
use crate::plan::clock::LAST_TICK;

/// A variance from fewer replications is too often small by luck.
const MIN_REPLICATIONS: u64 = 100;
const MAX_CHUNK: u64 = 4096;
/// Each worker has its own copy of the net.
const MAX_WORKERS: u64 = 256;

/// What became of a chunk. One that was stopped has no figures, unless it is the very first run.
type Outcome = Result<(Option<Sample>, Option<Stopped>), Setback>;

/// The state that the workers share.
struct Board {
    /// The first replication that no worker has taken.
    unclaimed: u64,
    /// Chunks that are done, by first replication, while an earlier one is not.
    early: BTreeMap<u64, Outcome>,
    sample: Sample,
    /// The precision is next checked at this many replications.
    next_look: u64,
    end: Option<Result<Stopped, Setback>>,
    protocol: Option<ProtocolCounts>,
    device: Option<DeviceWork>,
}

struct Study<'a> {
    job: &'a Job<'a>,
    plan: &'a Plan,
    launcher: &'a Launcher<'a>,
    until: f64,
    limit: u64,
    workers: usize,
    random: bool,
    board: Mutex<Board>,
    /// Signalled when `early` shrinks or `end` is set.
    room: Condvar,
}

pub(super) fn run(launcher: &Launcher<'_>, until: f64) -> Result<Findings, Setback> {
    let (job, plan) = (launcher.job, &*launcher.plan);
    let (options, limit) = (job.options, job.most_replications());
    let workers = match launcher.is_single_threaded() {
        true => limit.min(options.threads as u64).min(MAX_WORKERS) as usize,
        false => 1,
    };
    let (early, sample) = (BTreeMap::new(), Sample::default());
    let board = Board {
        unclaimed: 0,
        early,
        sample,
        next_look: MIN_REPLICATIONS,
        end: None,
        protocol: None,
        device: None,
    };
    let (board, random) = (Mutex::new(board), plan.is_random());
    let study =
        Study { job, plan, launcher, until, limit, workers, random, board, room: Condvar::new() };
    std::thread::scope(|scope| {
        // If the system refuses a thread, the others do its share.
        let spawn =
            |_: &usize| std::thread::Builder::new().spawn_scoped(scope, || study.work()).is_ok();
        (1..workers).take_while(spawn).count();
        study.work();
    });

    let Board { sample, end, protocol, device, .. } = study.board.into_inner();
    let stopped = match end.expect("the last chunk ends the study")? {
        Stopped::Until if limit == 1 && sample.death().is_some() => Stopped::Dead,
        stopped => stopped,
    };
    let measures = sample.estimates(plan, &job.measures, options.confidence, random);
    let imprecise =
        |measure: &&Estimate| options.precision.is_some_and(|goal| relative_width(measure) >= goal);
    let imprecise: Vec<&str> =
        measures.iter().filter(imprecise).map(|measure| measure.name.as_str()).collect();
    let mut notes = Vec::new();
    if !imprecise.is_empty() {
        let count = sample.replications;
        notes.push(format!(
            "after {count} replications the precision is not reached for {}",
            listing(imprecise.clone())
        ));
    } else if stopped == Stopped::Budget {
        notes.push(match limit {
            1 => "the budget ran out before the end of the run".into(),
            _ => {
                format!("the budget ran out after {} of {limit} replications", sample.replications)
            }
        });
    }
    let complete =
        imprecise.is_empty() && !matches!(stopped, Stopped::Budget | Stopped::Interrupted);
    Ok(Findings {
        stopped,
        complete,
        workers,
        sample,
        measures,
        warm_up: None,
        protocol,
        device,
        notes,
    })
}

/// Half the width of the interval, as a share of the value.
fn relative_width(measure: &Estimate) -> f64 {
    match measure.value.zip(measure.interval) {
        Some((_, (low, high))) if low == high => 0.0,
        Some((value, (low, high))) => (high - low) / 2.0 / value.abs(),
        None => f64::INFINITY,
    }
}

impl Study<'_> {
    fn work(&self) {
        let mut run = None;
        while let Some(chunk) = self.claim() {
            let outcome = self.simulate(&mut run, chunk.clone());
            self.hand_in(chunk.start, outcome);
        }
        // Only the engines that have one worker report these.
        if let Some(run) = run {
            let board = &mut *self.board.lock();
            (board.protocol, board.device) = (run.protocol(), run.device());
        }
    }

    /// Chunks grow with their number: few long replications still spread over the threads, and
    /// many short ones rarely take the lock.
    fn claim(&self) -> Option<Range<u64>> {
        let mut board = self.board.lock();
        self.room.wait_while(&mut board, |board| {
            board.end.is_none() && board.early.len() >= 4 * self.workers
        });
        let start = board.unclaimed;
        board.unclaimed = self.limit.min(start.saturating_add((start / 64).clamp(1, MAX_CHUNK)));
        (board.end.is_none() && start < self.limit).then_some(start..board.unclaimed)
    }

    fn simulate(&self, run: &mut Option<Box<dyn Run>>, chunk: Range<u64>) -> Outcome {
        let (job, plan) = (self.job, self.plan);
        if let Some(stopped) = job.must_stop().filter(|_| chunk.start > 0) {
            return Ok((None, Some(stopped)));
        }
        let reachable = plan.clock.tick_at(self.until);
        let mut sample = Sample::new(plan);
        for replication in chunk {
            if let Some(run) = run {
                run.restart(job.streams(replication));
            }
            let run = run.get_or_insert_with(|| self.launcher.start(replication));
            let between = |run: &dyn Run| {
                if self.limit == 1 {
                    let done = plan.clock.time(run.now()) / self.until;
                    job.control.report(|progress| {
                        (progress.done, progress.firings) = (done, run.firings())
                    });
                }
                // Nobody reads the reason once the study has ended.
                self.board.lock().end.is_some().then_some(Stopped::Interrupted)
            };
            match self.launcher.advance(run, reachable.unwrap_or(LAST_TICK), between)? {
                None if reachable.is_none() && run.death().is_none() => {
                    return Err(Setback::OutOfTicks(self.until));
                }
                None => sample.add(&Reading::at(plan, &**run, self.until)),
                stopped if replication == 0 => {
                    sample.add(&Reading::now(plan, &**run));
                    return Ok((Some(sample), stopped));
                }
                stopped => return Ok((None, stopped)),
            }
        }
        Ok((Some(sample), None))
    }

    fn hand_in(&self, start: u64, outcome: Outcome) {
        let board = &mut *self.board.lock();
        board.early.insert(start, outcome);
        while board.end.is_none()
            && let Some(outcome) = board.early.remove(&board.sample.replications)
        {
            board.end = match outcome {
                Ok((sample, stopped)) => {
                    sample.into_iter().for_each(|sample| board.sample.merge(sample));
                    stopped.or_else(|| self.look(board)).map(Ok)
                }
                Err(setback) => Some(Err(setback)),
            };
        }
        self.room.notify_all();
    }

    /// Whether the replications so far are enough.
    fn look(&self, board: &mut Board) -> Option<Stopped> {
        let (job, count) = (self.job, board.sample.replications);
        let mut done = count as f64 / self.limit as f64;
        if let Some(goal) = job.options.precision {
            if count < board.next_look.min(self.limit) {
                return None;
            }
            board.next_look = count + count / 16;
            let measures = board.sample.estimates(
                self.plan,
                &job.measures,
                job.options.confidence,
                self.random,
            );
            let widest = measures.iter().map(relative_width).fold(0.0, f64::max);
            if widest < goal {
                return Some(Stopped::Precision);
            }
            done = done.max((goal / widest).powi(2));
            job.control.report(|progress| progress.precision = Some(widest));
        }
        job.control
            .report(|progress| (progress.done, progress.firings) = (done, board.sample.firings));
        (count == self.limit).then_some(Stopped::Until)
    }
}
