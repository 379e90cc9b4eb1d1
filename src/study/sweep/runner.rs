//! Running the points of a sweep on the threads and ranks, within one budget.

use std::path::Path;
use std::time::Instant;

use super::journal::{Index, Journal};
use super::points::Points;
use super::progress::{PointOutcome, PointTask, SweepProgress};
use super::results::{SweepError, SweepPoint, SweepResults};
use crate::api::simulation::TimeShare;
use crate::api::{Control, Simulation, Stopped, Stopper};
use crate::engine::cluster::Cluster;
use crate::execution::job::check_alike;
use crate::execution::task_queue::TaskQueue;

/// With this many replications for each thread, one point at a time keeps all of them busy.
const REPLICATIONS_PER_THREAD: u64 = 10_000;

struct Runner<'a> {
    options: &'a Simulation,
    points: &'a Points,
    control: &'a Control,
    start: Instant,
    /// The points that the journal has, if there is one.
    index: Option<Index>,
    sharing: Sharing<'a>,
}

/// How the points share the machine.
struct Sharing<'a> {
    /// The cluster, if all its ranks work on each point together.
    together: Option<&'a Cluster>,
    /// The points under way at once on each rank, and on all.
    workers: usize,
    at_once: usize,
}

impl<'a> Sharing<'a> {
    /// Points that have replications enough, or are few, each get the whole machine or cluster.
    fn of(options: &Simulation, cluster: Option<&'a Cluster>, points: usize) -> Self {
        let (threads, ranks) = (options.most_threads(), cluster.map_or(1, Cluster::ranks));
        let fills = |threads: usize| {
            options.replications >= Some(REPLICATIONS_PER_THREAD.saturating_mul(threads as u64))
        };
        let together = cluster.filter(|_| points < ranks || (points < 8 * ranks && fills(ranks)));
        let workers = match together.is_some() || options.gpu || fills(threads) {
            true => 1,
            false => threads.min(points.div_ceil(ranks)),
        };
        Self { together, workers, at_once: workers * if together.is_some() { 1 } else { ranks } }
    }
}

/// The value of rank 0, if there are several ranks.
fn agreed<T>(cluster: Option<&Cluster>, own: T) -> T
where
    T: serde::Serialize + serde::de::DeserializeOwned,
{
    match cluster {
        Some(cluster) => cluster.broadcast(0, || own),
        None => own,
    }
}

pub(super) fn run(
    options: &Simulation,
    points: &Points,
    journal: Option<&Path>,
) -> Result<SweepResults, SweepError> {
    let (start, control) = (Instant::now(), &options.control.clone().unwrap_or_default());
    let cluster = options.cluster.as_ref().filter(|cluster| cluster.ranks() > 1);
    let journal = journal.filter(|_| cluster.is_none_or(|cluster| cluster.rank() == 0));
    let journal = journal.map(Journal::open).transpose();
    if let Some(cluster) = cluster {
        check_alike(cluster.gather(&(options.fingerprint(), points.parameters.clone())).iter())?;
    }
    let index = journal.as_ref().map(|x| x.as_ref().map(Journal::index)).map_err(String::clone);
    let index = agreed(cluster, index).map_err(SweepError::Journal)?;
    let sharing = Sharing::of(options, cluster, points.count());
    let (queue_cluster, workers) =
        (cluster.filter(|_| sharing.together.is_none()), sharing.workers);
    let runner = Runner { options, points, control, start, index, sharing };
    let pass = |progress, may_put_off: bool| {
        TaskQueue::run(progress, queue_cluster, workers, control, |worker| {
            worker.work(|task| runner.run_task(task, may_put_off));
        })
    };
    let mut progress = pass(SweepProgress::new(points, control, journal.ok().flatten()), true);
    if agreed(cluster, progress.retry_put_off()) {
        progress = pass(progress, false);
    }
    progress.cut_short = agreed(cluster, progress.cut_short);
    Ok(runner.results(progress))
}

impl Runner<'_> {
    fn run_task(&self, task: PointTask, may_put_off: bool) -> PointOutcome {
        let Sharing { together, workers, at_once } = self.sharing;
        let budget = self.options.budget.map(|budget| budget.saturating_sub(self.start.elapsed()));
        let is_late = budget.is_some_and(|left| left.is_zero());
        let stop = self.control.reason().or(is_late.then_some(Stopped::Budget));
        if let Some(reason) = agreed(together, stop) {
            return PointOutcome::CutShort(reason);
        }
        // A point that is put off has wasted at most half of its fair share of what is left.
        let fair_share = (at_once as f64 / (task.waiting + 1) as f64).min(1.0);
        let time_share = budget
            .filter(|_| may_put_off && task.waiting > 0)
            .map(|left| TimeShare { least: left.mul_f64(fair_share / 2.0), most: left / 2 });
        let simulation = Simulation {
            time_share,
            threads: Some(self.options.most_threads() / workers),
            control: Some(self.control.for_part()),
            budget,
            cluster: together.cloned(),
            illustrated: false,
            ..self.options.clone()
        };
        agreed(together, self.run_point(self.points.values(task.number), simulation))
    }

    fn run_point(&self, values: Vec<f64>, mut simulation: Simulation) -> PointOutcome {
        let failed = |cause: String| PointOutcome::Finished {
            point: Box::new(SweepPoint::failed(values.clone(), cause)),
            key: None,
        };
        simulation.net = match self.points.net(&values) {
            Ok(net) => net,
            Err(error) => return failed(error.to_string()),
        };
        let key = self.index.as_ref().map(|_| simulation.fingerprint());
        let lookup = self.index.as_ref().zip(key);
        if let Some(found) = lookup.and_then(|(index, key)| index.find(key, &simulation, &values)) {
            let has_chains = simulation.until.is_none() && simulation.stopper == Stopper::Chains;
            let has_other_stopper = has_chains && Some(found) != key;
            return PointOutcome::InJournal { key: found, has_other_stopper };
        }
        let start = Instant::now();
        let results = match simulation.run() {
            Ok(results) => results,
            Err(error) => return failed(error.to_string()),
        };
        let is_late = simulation.budget.is_some_and(|budget| start.elapsed() >= budget);
        let has_had_share = simulation.time_share.is_some_and(|x| start.elapsed() >= x.least);
        let control = simulation.control.unwrap_or_default();
        match (results.stopped, control.reason().or(is_late.then_some(Stopped::Budget))) {
            (Stopped::Budget | Stopped::Interrupted, Some(reason)) => {
                PointOutcome::CutShort(reason)
            }
            (Stopped::Budget, None) if has_had_share => {
                PointOutcome::PutOff { done: control.progress().done }
            }
            (stopped, _) => PointOutcome::Finished {
                point: Box::new(SweepPoint::of(values, &results)),
                // With more time it may get further.
                key: key.filter(|_| stopped != Stopped::Budget),
            },
        }
    }

    fn results(&self, progress: SweepProgress<'_>) -> SweepResults {
        let SweepProgress {
            finished, resumed, cut_short, journal_error, has_other_stopper, ..
        } = progress;
        let planned = self.points.count();
        let missing = (0..planned).filter(|number| !finished.contains_key(number));
        let stopper_note = has_other_stopper.then(|| {
            "the journal has points from when `strict` was the default stopper; delete it to make them with `chains`".into()
        });
        SweepResults {
            missing: missing.map(|number| self.points.values(number)).collect(),
            points: finished.into_values().collect(),
            resumed,
            cut_short,
            seed: self.options.seed,
            confidence: self.options.confidence,
            notes: journal_error.into_iter().chain(stopper_note).collect(),
            elapsed: self.start.elapsed(),
            ..SweepResults::new(self.points)
        }
    }
}
