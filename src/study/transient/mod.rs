//! Runs up to a given time: one, a number of them, or as many as a precision takes.

mod board;
#[cfg(feature = "gpu")]
mod device;
mod passage;
mod replicator;

use parking_lot::Mutex;

use super::farm::{Farm, MOST_WORKERS};
use super::illustration::Illustration;
use super::job::Job;
use super::launch::Launcher;
use super::results::{Estimate, GridPoint, Stopped};
use super::sample::Sample;
use super::{Findings, Setback};
use crate::engine::ProtocolCounts;
use crate::net::names::listing;
use crate::plan::Plan;
use board::Board;
use replicator::Replicator;

pub(super) fn run(launcher: &Launcher<'_>, until: f64) -> Result<Findings, Setback> {
    let (job, plan) = (launcher.job, &*launcher.plan);
    #[cfg(feature = "gpu")]
    if job.replicates_on_device() {
        return device::run(job, &launcher.plan, until);
    }
    let workers = match launcher.is_single_threaded() {
        true => job.most_replications().min(job.threads.min(MOST_WORKERS) as u64) as usize,
        false => 1,
    };
    // A run that is itself spread needs all ranks in step.
    let cluster = job.cluster().filter(|_| !launcher.is_spread());
    let board = Board::new(job, plan, workers * cluster.map_or(1, |x| x.ranks()));
    let work = Mutex::new((0, None, None));
    let Board { sample, end, history, .. } =
        Farm::run(board, (cluster, workers), &job.control, |worker| {
            let is_over = || worker.is_over();
            let mut replicator = Replicator::new(launcher, until, &is_over);
            worker.work(|chunk| replicator.simulate(chunk));
            let (tabled, protocol, device) = &mut *work.lock();
            *tabled += replicator.tabled;
            // Only the engines that have one worker report these.
            if let Some(run) = replicator.run {
                (*protocol, *device) = (run.protocol(), run.device());
            }
        });
    let (mut tabled, mut protocol, device) = work.into_inner();
    let mut outcome = (sample, end);
    if let Some(cluster) = cluster {
        outcome = cluster.broadcast(0, || outcome);
        let all = cluster.gather(&(tabled, protocol));
        tabled = all.iter().map(|x| x.0).sum();
        protocol = all.iter().filter_map(|x| x.1).reduce(ProtocolCounts::and);
    }
    let stopped = outcome.1.expect("the last chunk ends the study")?;
    let tabled = tabled.min(outcome.0.replications().saturating_sub(1));
    let illustration = Illustration { history, ..Illustration::default() };
    Ok(Findings {
        workers,
        illustration,
        tabled,
        protocol,
        device,
        ..findings(job, plan, outcome.0, stopped)
    })
}

fn findings(job: &Job<'_>, plan: &Plan, mut sample: Sample, stopped: Stopped) -> Findings {
    if job.has_no_end() && sample.length > 0.0 {
        sample.end.time = sample.length / sample.replications() as f64;
    }
    let (limit, count) = (job.most_replications(), sample.replications());
    let stopped = match stopped {
        Stopped::Until if limit == 1 && sample.death().is_some() => Stopped::Dead,
        stopped => stopped,
    };
    let mut measures = sample.end.estimates(job, plan);
    sample.end.describe(job, plan, &mut measures);
    let reached = sample.grid.iter().filter(|snapshot| snapshot.replications > 0);
    let grid = reached.map(|x| GridPoint { time: x.time, measures: x.estimates(job, plan) });
    let is_imprecise =
        |x: &&Estimate| job.options.precision.is_some_and(|goal| x.relative_width() >= goal);
    let imprecise = Vec::from_iter(measures.iter().filter(is_imprecise).map(|x| x.name.as_str()));
    let note = match stopped {
        _ if !imprecise.is_empty() => Some(format!(
            "after {count} replications the precision is not reached for {}",
            listing(imprecise.clone())
        )),
        Stopped::Budget if job.has_no_end() && count == 1 => Some(
            "the budget ran out before the net died or every `first` measure had its value".into(),
        ),
        Stopped::Budget if limit == 1 => {
            Some("the budget ran out before the end of the run".into())
        }
        Stopped::Budget => {
            Some(format!("the budget ran out after {count} of {limit} replications"))
        }
        _ => None,
    };
    let complete =
        imprecise.is_empty() && !matches!(stopped, Stopped::Budget | Stopped::Interrupted);
    let (grid, notes) = (grid.collect(), note.into_iter().collect());
    Findings { complete, grid, notes, ..Findings::new(stopped, sample, measures) }
}
