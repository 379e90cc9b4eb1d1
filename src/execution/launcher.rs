//! Starting runs on an engine, and changing the engine of one that is slower than it could be.
//!
//! All engines give the same run, so a choice that turns out wrong costs only time: the run starts
//! again on another.

use std::sync::Arc;

use parking_lot::Mutex;

use super::division::Division;
use super::engine_choice::{EngineChoice, check_engine, choose, required};
use super::job::Job;
use super::pace_monitor::PaceMonitor;
use crate::api::option_error::option_error;
use crate::api::{Engine, Error, OptionName, Stopped};
use crate::engine::Run;
use crate::engine::halo::with_halos;
use crate::engine::parallel::{ProtocolRun, Settings};
use crate::kernel::fault::Fault;
use crate::plan::clock::LongTick;
use crate::plan::stream::Streams;
use crate::plan::{Conflict, Plan};

/// Makes a run on the device, from its streams.
type DeviceStart = Box<dyn Fn(Streams) -> Box<dyn Run> + Sync>;

pub(crate) struct Launcher<'a> {
    pub job: &'a Job<'a>,
    /// The net as it was written, with which accounts are read, and as the engine runs it.
    pub plan: Arc<Plan>,
    pub simple: Arc<Plan>,
    choice: Mutex<EngineChoice>,
    device: Option<DeviceStart>,
    /// Whether the engine of a single run may change.
    provisional: bool,
    monitor: Mutex<Option<PaceMonitor>>,
    is_distributed: bool,
}

/// Replications on the device need no run, but have their net checked here.
#[cfg(feature = "gpu")]
fn open_device(job: &Job<'_>, plan: &Arc<Plan>) -> Result<Option<DeviceStart>, Error> {
    use crate::engine::gpu::{DeviceRun, Gpu, Image, refusal};
    let refuse = |cause: String| option_error!(OptionName::Gpu => OptionName::Gpu, " cannot run this net: ", cause);
    if job.options.replicates_on_device() {
        refusal(plan).map_or(Ok(()), |cause| Err(refuse(cause)))?;
        return Gpu::shared().map(|_| None).map_err(Error::Device);
    }
    let image = Image::of(plan).map_err(refuse)?;
    let (gpu, plan, stop) =
        (Gpu::shared().map_err(Error::Device)?, Arc::clone(plan), Arc::clone(&job.control.stop));
    Ok(Some(Box::new(move |streams| {
        Box::new(DeviceRun::new(gpu.clone(), plan.clone(), image.clone(), streams, stop.clone()))
    })))
}

#[cfg(not(feature = "gpu"))]
fn open_device(_: &Job<'_>, _: &Arc<Plan>) -> Result<Option<DeviceStart>, Error> {
    let remedy = ", build with `cargo build --release --features gpu`";
    Err(option_error!(OptionName::Gpu => "this build cannot use a device; for ", OptionName::Gpu, remedy).into())
}

impl<'a> Launcher<'a> {
    pub fn new(job: &'a Job<'a>, plan: Arc<Plan>) -> Result<Self, Error> {
        let options = job.options;
        check_engine(job, &plan)?;
        let may_simplify = options.engine != Engine::Tfp
            && options.conflict == Conflict::Weighted
            && !options.gpu
            && !plan.clock.is_long();
        let simplified = may_simplify.then(|| plan.simplified()).flatten();
        let simple = simplified.map_or_else(|| Arc::clone(&plan), Arc::new);
        let device = options.gpu.then(|| open_device(job, &simple)).transpose()?.flatten();
        let (choice, provisional) = match required(job, &simple)? {
            Some(choice) => (choice, false),
            None => choose(job, &simple),
        };
        let has_tasks = choice.division.tasks() > Some(1);
        Ok(Self {
            is_distributed: has_tasks && job.cluster_for_each_run().is_some(),
            job,
            plan,
            simple,
            choice: Mutex::new(choice),
            device,
            provisional,
            monitor: Mutex::new(None),
        })
    }

    pub fn choice(&self) -> EngineChoice {
        self.choice.lock().clone()
    }

    /// Whether each run is spread over the ranks, which must then all make the same calls.
    pub fn is_distributed(&self) -> bool {
        self.is_distributed
    }

    /// Why the work must end now, if it must; on all ranks of a run at once.
    pub fn must_stop(&self) -> Option<Stopped> {
        match self.job.cluster().filter(|_| self.is_distributed) {
            Some(cluster) => cluster.gather(&self.job.must_stop()).into_iter().flatten().next(),
            None => self.job.must_stop(),
        }
    }

    /// Whether each run keeps to one thread, so that replications can run side by side.
    pub fn is_single_threaded(&self) -> bool {
        let EngineChoice { threads, division, .. } = self.choice();
        threads == 1 && division.tasks().is_none() && self.device.is_none()
    }

    /// Whether a run has no use for a second thread, though it may have processes.
    pub fn is_one_task(&self) -> bool {
        let EngineChoice { threads, division, .. } = self.choice();
        self.device.is_none() && division.tasks().unwrap_or(threads).min(threads) == 1
    }

    /// A run at time 0.
    pub fn start(&self, replication: u64) -> Box<dyn Run> {
        let choice = self.choice();
        let run = self.start_on(&choice, replication);
        if self.provisional {
            *self.monitor.lock() = Some(PaceMonitor::first(choice.engine, &self.simple));
        }
        run
    }

    fn start_on(&self, choice: &EngineChoice, replication: u64) -> Box<dyn Run> {
        let (options, EngineChoice { threads, division, .. }) = (self.job.options, choice.clone());
        let (plan, streams) = (Arc::clone(&self.simple), self.job.streams(replication));
        let (risk, shortcuts, message_work) =
            (options.risk, options.shortcuts, options.message_work);
        let settings = Settings { threads, risk, shortcuts, message_work, steps: 0 };
        let stop = Arc::clone(&self.job.control.stop);
        let cluster = self.job.cluster().filter(|_| self.is_distributed);
        match (&self.device, division) {
            (Some(start), _) => start(streams),
            (_, Division::Processes(partition)) => {
                ProtocolRun::new(plan, partition, settings, streams, stop, cluster)
                    .shared_among_ranks()
            }
            (_, Division::Halos(halos)) => with_halos(plan, halos, threads, streams, stop, cluster),
            (_, Division::Whole) => choice.start_whole(plan, streams),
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
                self.reconsider(run);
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
    fn reconsider(&self, run: &mut Box<dyn Run>) {
        let Some(mut monitor) = self.monitor.lock().take_if(|monitor| monitor.is_due()) else {
            return;
        };
        let (engine, start) =
            (self.choice().engine, |choice: &EngineChoice| self.start_on(choice, 0));
        let Some((better, tried)) =
            monitor.better_choice(self.job, &self.simple, engine, &mut **run, start)
        else {
            return *self.monitor.lock() = Some(monitor);
        };
        let other = better.engine;
        *self.choice.lock() = better;
        if other != engine {
            let time = self.plan.clock.time(run.now());
            tracing::debug!(engine = other.name(), time, "starting again on another engine");
            *run = tried.unwrap_or_else(|| self.start(0));
            self.monitor.lock().take_if(|_| engine != Engine::Seq);
        }
    }
}
