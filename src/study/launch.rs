//! Starting runs on an engine, and changing the engine of one that is slower than it could be.
//!
//! All engines give the same run, so a choice that turns out wrong costs only time: the run starts
//! again on another.

use std::sync::Arc;

use parking_lot::Mutex;

use super::choice::{Pick, choose};
use super::job::Job;
use super::results::Stopped;
use super::review::Review;
use super::simulation::{Engine, RunError};
use crate::engine::cluster::Cluster;
use crate::engine::lockstep::{self, lockstep};
use crate::engine::parallel::{DistributedRun, ProtocolRun, Settings};
use crate::engine::{Run, sequential};
use crate::kernel::fault::Fault;
use crate::plan::clock::LongTick;
use crate::plan::conflict_sets::ConflictSets;
use crate::plan::partition::{Cut, Partition};
use crate::plan::stream::Streams;
use crate::plan::{Conflict, Plan};

/// Makes a run on the device, from its streams.
type DeviceStart = Box<dyn Fn(Streams) -> Box<dyn Run> + Sync>;

pub(super) struct Launcher<'a> {
    pub job: &'a Job<'a>,
    /// The net as it was written, with which accounts are read, and as the engine runs it.
    pub plan: Arc<Plan>,
    pub simple: Arc<Plan>,
    pick: Mutex<Pick>,
    device: Option<DeviceStart>,
    /// Whether the pick of a single run may change.
    provisional: bool,
    review: Mutex<Option<Review>>,
    is_spread: bool,
}

/// Replications on the device need no run, but have their net checked here.
#[cfg(feature = "gpu")]
fn open_device(job: &Job<'_>, plan: &Arc<Plan>) -> Result<Option<DeviceStart>, RunError> {
    use crate::engine::gpu::{DeviceRun, Gpu, Image, refusal};
    let refuse = |cause| RunError::Options(format!("`gpu` cannot run this net: {cause}"));
    if job.replicates_on_device() {
        refusal(plan).map_or(Ok(()), |cause| Err(refuse(cause)))?;
        return Gpu::shared().map(|_| None).map_err(RunError::Device);
    }
    let image = Image::of(plan).map_err(refuse)?;
    let (gpu, plan, stop) =
        (Gpu::shared().map_err(RunError::Device)?, Arc::clone(plan), Arc::clone(&job.control.stop));
    Ok(Some(Box::new(move |streams| {
        Box::new(DeviceRun::new(gpu.clone(), plan.clone(), image.clone(), streams, stop.clone()))
    })))
}

#[cfg(not(feature = "gpu"))]
fn open_device(_: &Job<'_>, _: &Arc<Plan>) -> Result<Option<DeviceStart>, RunError> {
    Err(RunError::Options("this build cannot use a device; for `gpu`, build with `cargo build --release --features gpu`".into()))
}

impl<'a> Launcher<'a> {
    pub fn new(job: &'a Job<'a>, written: Arc<Plan>) -> Result<Self, RunError> {
        let options = job.options;
        let is_kept = options.engine == Engine::Tfp
            || options.conflict != Conflict::Weighted
            || options.gpu
            || written.clock.is_long();
        let plan = (!is_kept)
            .then(|| written.simplified())
            .flatten()
            .map_or_else(|| Arc::clone(&written), Arc::new);
        let (threads, grain) = (job.threads, options.grain);
        let ranks = job.cluster_for_each_run().map_or(1, Cluster::ranks);
        let device = options.gpu.then(|| open_device(job, &plan)).transpose()?.flatten();
        let given = |engine, threads, partition: Option<Partition>| {
            let needs = if job.replicates_on_device() {
                "each replication is an invocation on the device"
            } else if plan.clock.is_long() {
                "the net is stiff, and needs the long clock"
            } else if options.gpu {
                "it is the engine of the device"
            } else {
                "the conflict policy needs it"
            };
            let reason = (options.engine == Engine::Auto).then(|| needs.into());
            (Pick { engine, threads, reason, partition: partition.map(Arc::new) }, false)
        };
        let (pick, provisional) = match (options.engine, options.conflict) {
            _ if job.replicates_on_device() || plan.clock.is_long() => given(Engine::Seq, 1, None),
            _ if options.gpu => given(Engine::Lockstep, 1, None),
            (Engine::Seq, _) | (_, Conflict::Maximal) => given(Engine::Seq, 1, None),
            (Engine::Tfp, _) | (_, Conflict::Trials) => {
                let cut =
                    |workers| Partition::finest(&plan, Cut { workers: workers * ranks, grain });
                // Tasks that are cut to fit the caches suit any number of threads.
                let for_cores = (threads > job.workers).then(|| cut(job.workers));
                let partition = for_cores.filter(|partition| partition.tasks.len() >= threads);
                given(Engine::Tfp, threads, partition.or_else(|| Some(cut(threads))))
            }
            // More blocks than cores would only add borders.
            (Engine::Blocks, _) => {
                let cut = Cut { workers: job.workers * ranks, grain };
                given(
                    Engine::Blocks,
                    threads,
                    Some(Partition::coarse(&plan, ConflictSets::new(&plan), cut, true)),
                )
            }
            (Engine::Lockstep, _) => match lockstep::refusal(&plan) {
                Some(cause) => return Err(RunError::Options(cause)),
                None if job.most_runs() >= threads as u64 => given(Engine::Lockstep, 1, None),
                None => given(Engine::Lockstep, lockstep::useful_threads(&plan, threads), None),
            },
            (Engine::Auto, _) => choose(job, &plan),
        };
        Ok(Self {
            is_spread: ranks > 1 && pick.partition.as_ref().is_some_and(|x| x.tasks.len() > 1),
            job,
            plan: written,
            simple: plan,
            pick: Mutex::new(pick),
            device,
            provisional,
            review: Mutex::new(None),
        })
    }

    pub fn pick(&self) -> Pick {
        self.pick.lock().clone()
    }

    /// Whether each run is spread over the ranks, which must then all make the same calls.
    pub fn is_spread(&self) -> bool {
        self.is_spread
    }

    /// Why the work must end now, if it must; on all ranks of a run at once.
    pub fn must_stop(&self) -> Option<Stopped> {
        match self.job.cluster().filter(|_| self.is_spread) {
            Some(cluster) => cluster.gather(&self.job.must_stop()).into_iter().flatten().next(),
            None => self.job.must_stop(),
        }
    }

    /// Whether each run keeps to one thread, so that replications can run side by side.
    pub fn is_single_threaded(&self) -> bool {
        let Pick { threads, partition, .. } = self.pick();
        threads == 1 && partition.is_none() && self.device.is_none()
    }

    /// Whether a run has no use for a second thread, though it may have processes.
    pub fn is_one_task(&self) -> bool {
        let Pick { threads, partition, .. } = self.pick();
        self.device.is_none() && partition.map_or(threads, |x| x.tasks.len().min(threads)) == 1
    }

    /// A run at time 0.
    pub fn start(&self, replication: u64) -> Box<dyn Run> {
        let pick = self.pick();
        let run = self.start_on(&pick, replication);
        if self.provisional {
            *self.review.lock() = Some(Review::first(pick.engine, &self.simple));
        }
        run
    }

    fn start_on(&self, pick: &Pick, replication: u64) -> Box<dyn Run> {
        let (options, Pick { engine, threads, partition, .. }) = (self.job.options, pick.clone());
        let (plan, streams) = (Arc::clone(&self.simple), self.job.streams(replication));
        let (risk, shortcuts, message_work) =
            (options.risk, options.shortcuts, options.message_work);
        let settings = Settings { threads, risk, shortcuts, message_work, steps: 0 };
        let stop = Arc::clone(&self.job.control.stop);
        match (&self.device, partition) {
            (Some(start), _) => start(streams),
            (_, Some(partition)) => {
                let cluster = self.job.cluster().filter(|_| self.is_spread);
                let run = ProtocolRun::new(plan, partition, settings, streams, stop, cluster);
                if self.is_spread { Box::new(DistributedRun::new(run)) } else { Box::new(run) }
            }
            _ if engine == Engine::Lockstep => lockstep(plan, threads, streams),
            _ => sequential(&plan, streams),
        }
    }

    /// Takes a run to `until`, unless it is stopped first. Between steps it calls `between`, which
    /// may stop it too.
    pub fn advance(
        &self,
        run: &mut Box<dyn Run>,
        until: LongTick,
        mut between: impl FnMut(&dyn Run) -> Option<Stopped>,
    ) -> Result<Option<Stopped>, Fault> {
        loop {
            if self.provisional {
                self.review(run);
            }
            run.advance(until)?;
            if run.elapsed() == until {
                return Ok(None);
            }
            if let Some(stopped) = self.must_stop().or_else(|| between(&**run)) {
                return Ok(Some(stopped));
            }
        }
    }

    /// Starts a single run again on another engine, if by its pace so far that would end sooner.
    /// Only a move from `seq` is looked at again.
    fn review(&self, run: &mut Box<dyn Run>) {
        let Some(mut review) = self.review.lock().take_if(|review| review.is_due()) else { return };
        let (engine, start) = (self.pick().engine, |pick: &Pick| self.start_on(pick, 0));
        let Some((better, tried)) = review.judge(self.job, &self.simple, engine, &mut **run, start)
        else {
            return *self.review.lock() = Some(review);
        };
        let other = better.engine;
        *self.pick.lock() = better;
        if other != engine {
            let time = self.plan.clock.time(run.now());
            tracing::debug!(engine = other.name(), time, "starting again on another engine");
            *run = tried.unwrap_or_else(|| self.start(0));
            self.review.lock().take_if(|_| engine != Engine::Seq);
        }
    }
}
