//! Cutting the replications into chunks, joining those in order, and seeing when they are enough.
//!
//! The chunks follow from the numbers of the replications alone. So the results, and the point at
//! which a precision is reached, do not depend on the threads or the ranks.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::api::results::MOST_MEASURES;
use crate::api::{Estimate, Stopped};
use crate::estimate::sample::Sample;
use crate::execution::job::Job;
use crate::execution::task_queue::TaskSource;
use crate::plan::Plan;
use crate::study::outcome::AttemptError;

/// A variance from fewer replications is too often small by luck.
const MIN_REPLICATIONS: u64 = 100;
const MAX_CHUNK: u64 = 1 << 14;
/// The memory for chunks that wait for an earlier one.
const EARLY_BYTES: usize = 16 << 20;

/// What became of some replications in a row.
#[derive(Serialize, Deserialize)]
pub(super) struct Chunk {
    /// `None` if they were stopped, unless that was in the very first replication.
    pub sample: Option<Sample>,
    pub stopped: Option<Stopped>,
}

pub(super) type ChunkResult = Result<Chunk, AttemptError>;

pub(super) struct Chunks<'a> {
    job: &'a Job<'a>,
    plan: &'a Plan,
    /// The first replication that no worker has taken.
    unclaimed: u64,
    /// Chunks that are done, by first replication, while an earlier one is not.
    early: BTreeMap<u64, ChunkResult>,
    most_early: usize,
    /// The precision is next checked at this many replications.
    next_look: u64,
    /// The first measures at growing numbers of replications, if the results are to be illustrated.
    pub history: Vec<(f64, Vec<Estimate>)>,
    pub sample: Sample,
    pub end: Option<Result<Stopped, AttemptError>>,
}

impl<'a> Chunks<'a> {
    pub fn new(job: &'a Job<'a>, plan: &'a Plan, workers: usize) -> Self {
        Self {
            job,
            plan,
            unclaimed: 0,
            early: BTreeMap::new(),
            most_early: (EARLY_BYTES / Sample::bytes(job.request(), plan))
                .min(256 * workers)
                .max(4 * workers),
            next_look: MIN_REPLICATIONS,
            history: Vec::new(),
            sample: Sample::default(),
            end: None,
        }
    }

    /// Whether the replications so far are enough.
    fn look(&mut self) -> Option<Stopped> {
        let (job, count) = (self.job, self.sample.replications());
        let limit = job.most_replications();
        if job.options.illustrated && count as f64 >= self.history.last().map_or(8.0, |x| 1.2 * x.0)
        {
            let measures = self.sample.end.estimates(job.request(), self.plan);
            self.history.push((count as f64, measures.into_iter().take(MOST_MEASURES).collect()));
        }
        let mut done = count as f64 / limit as f64;
        if let Some(goal) = job.options.precision {
            if count < self.next_look.min(limit) {
                return None;
            }
            self.next_look = count + count / 16;
            let measures = self.sample.end.estimates(job.request(), self.plan);
            let widest = measures.iter().map(Estimate::relative_width).fold(0.0, f64::max);
            if widest < goal {
                return Some(Stopped::Precision);
            }
            done = done.max((goal / widest) * (goal / widest));
            job.control.report(|progress| progress.precision = Some(widest));
        }
        job.control.report(|x| (x.done, x.firings) = (done, self.sample.firings));
        (count == limit).then_some(Stopped::Until)
    }
}

impl TaskSource for Chunks<'_> {
    type Task = Range<u64>;
    type Outcome = ChunkResult;

    fn is_backed_up(&self) -> bool {
        self.early.len() >= self.most_early
    }

    /// Chunks grow with their number: few long replications still spread over the threads, and
    /// many short ones rarely take the lock.
    fn claim(&mut self) -> Option<Range<u64>> {
        let (start, limit) = (self.unclaimed, self.job.most_replications());
        self.unclaimed = limit.min(start.saturating_add((start / 64).clamp(1, MAX_CHUNK)));
        (start < limit).then_some(start..self.unclaimed)
    }

    fn complete(&mut self, chunk: Range<u64>, outcome: ChunkResult) {
        self.early.insert(chunk.start, outcome);
        while self.end.is_none()
            && let Some(outcome) = self.early.remove(&self.sample.replications())
        {
            self.end = match outcome {
                Ok(Chunk { sample, stopped }) => {
                    sample.into_iter().for_each(|sample| self.sample.merge(sample));
                    stopped.or_else(|| self.look()).map(Ok)
                }
                Err(setback) => Some(Err(setback)),
            };
        }
    }

    fn is_over(&self) -> bool {
        self.end.is_some()
    }
}
