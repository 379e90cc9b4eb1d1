//! Runs up to a given time: one, a number of them, or as many as a precision takes.

mod chunks;
#[cfg(feature = "gpu")]
mod device;
mod estimates;
mod first_passage;
mod replicator;

use parking_lot::Mutex;

use super::outcome::{AttemptError, Outcome};
use crate::engine::{DeviceWork, ProtocolCounts};
use crate::execution::launcher::Launcher;
use crate::execution::task_queue::{MOST_WORKERS, TaskQueue};
use chunks::Chunks;
use estimates::estimate;
use replicator::Replicator;

pub(super) fn run(launcher: &Launcher<'_>, until: f64) -> Result<Outcome, AttemptError> {
    let (job, plan) = (launcher.job, &*launcher.plan);
    #[cfg(feature = "gpu")]
    if job.options.replicates_on_device() {
        return device::run(job, &launcher.plan, until);
    }
    let workers = match launcher.is_single_threaded() {
        true => job.most_replications().min(job.threads.min(MOST_WORKERS) as u64) as usize,
        false => 1,
    };
    // A run that is itself spread needs all ranks in step.
    let cluster = job.cluster().filter(|_| !launcher.is_distributed());
    let chunks = Chunks::new(job, plan, workers * cluster.map_or(1, |x| x.ranks()));
    let work = Mutex::new(Work::default());
    let Chunks { mut sample, mut end, history, .. } =
        TaskQueue::run(chunks, cluster, workers, &job.control, |worker| {
            let is_over = || worker.is_over();
            let mut replicator = Replicator::new(launcher, until, &is_over);
            worker.work(|chunk| replicator.simulate(chunk));
            let work = &mut *work.lock();
            work.tabled += replicator.tabled;
            // Only the engines that have one worker report these.
            if let Some(run) = replicator.run {
                (work.protocol, work.device) = (run.protocol(), run.device());
            }
        });
    let Work { mut tabled, mut protocol, device } = work.into_inner();
    if let Some(cluster) = cluster {
        (sample, end) = cluster.broadcast(0, || (sample, end));
        let all = cluster.gather(&(tabled, protocol));
        tabled = all.iter().map(|&(tabled, _)| tabled).sum();
        protocol = all.iter().filter_map(|&(_, counts)| counts).reduce(ProtocolCounts::and);
    }
    let stopped = end.expect("the last chunk ends the study")?;
    let tabled = tabled.min(sample.replications().saturating_sub(1));
    let mut outcome = estimate(job, plan, sample, stopped);
    outcome.report_data.history = history;
    Ok(Outcome { workers, tabled, protocol, device, ..outcome })
}

/// How the workers of this rank made their replications.
#[derive(Default)]
struct Work {
    tabled: u64,
    protocol: Option<ProtocolCounts>,
    device: Option<DeviceWork>,
}
