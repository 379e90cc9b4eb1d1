//! Starting runs on an engine, and changing the engine of one that is slower than it could be.
//!
//! All engines give the same run, so a choice that turns out wrong costs only time: the run starts
//! again on another.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::choice::{NODES_BEYOND_CACHE, Pick, blocks_or_seq, choose, seq};
use super::job::Job;
use super::results::Stopped;
use super::simulation::{Engine, RunError, cores};
use crate::engine::lockstep::{self, lockstep};
use crate::engine::parallel::{ProtocolRun, Settings};
use crate::engine::{Run, sequential};
use crate::kernel::fault::Fault;
use crate::plan::clock::Tick;
use crate::plan::partition::{Cut, Partition};
use crate::plan::sets::ConflictSets;
use crate::plan::stream::Streams;
use crate::plan::{Conflict, Plan};

/// About what cutting a net and laying out its blocks costs for each node.
const SET_UP_PER_NODE: Duration = Duration::from_nanos(1000);
/// The pace of another engine than `seq` is first judged after this long.
const FIRST_REVIEW: Duration = Duration::from_millis(15);
/// `seq` never takes less for a firing of a net that `lockstep` is picked for.
const LEAST_SEQ_PACE: f64 = 10e-9;

/// When a choice is next looked at, and the state of the run at the last look.
#[derive(Debug, Clone, Copy)]
struct Review {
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

/// Makes a run on the device, from its streams.
type DeviceStart = Box<dyn Fn(Streams) -> Box<dyn Run> + Sync>;

pub(super) struct Launcher<'a> {
    pub job: &'a Job<'a>,
    pub plan: Arc<Plan>,
    pick: Mutex<Pick>,
    device: Option<DeviceStart>,
    /// Whether the pick of a single run may change.
    provisional: bool,
    review: Mutex<Option<Review>>,
}

#[cfg(feature = "gpu")]
fn open_device(job: &Job<'_>, plan: &Arc<Plan>) -> Result<DeviceStart, RunError> {
    use crate::engine::gpu::{DeviceRun, Gpu, Image};
    let image = Image::of(plan)
        .map_err(|cause| RunError::Options(format!("`gpu` cannot run this net: {cause}")))?;
    let (gpu, plan, stop) =
        (Gpu::shared().map_err(RunError::Device)?, Arc::clone(plan), Arc::clone(&job.control.stop));
    Ok(Box::new(move |streams| {
        Box::new(DeviceRun::new(gpu.clone(), plan.clone(), image.clone(), streams, stop.clone()))
    }))
}

#[cfg(not(feature = "gpu"))]
fn open_device(_: &Job<'_>, _: &Arc<Plan>) -> Result<DeviceStart, RunError> {
    Err(RunError::Options("this build cannot use a device; for `gpu`, build with `cargo build --release --features gpu`".into()))
}

impl<'a> Launcher<'a> {
    pub fn new(job: &'a Job<'a>, plan: Arc<Plan>) -> Result<Self, RunError> {
        let options = job.options;
        let (threads, grain) = (options.threads, options.grain);
        let device = options.gpu.then(|| open_device(job, &plan)).transpose()?;
        let given = |engine, threads, partition: Option<Partition>| {
            let needs = if options.gpu {
                "it is the engine of the device"
            } else {
                "the conflict policy needs it"
            };
            let reason = (options.engine == Engine::Auto).then(|| needs.into());
            (Pick { engine, threads, reason, partition: partition.map(Arc::new) }, false)
        };
        let (pick, provisional) = match (options.engine, options.conflict) {
            _ if options.gpu => given(Engine::Lockstep, 1, None),
            (Engine::Seq, _) | (_, Conflict::Maximal) => given(Engine::Seq, 1, None),
            (Engine::Tfp, _) | (_, Conflict::Trials) => given(
                Engine::Tfp,
                threads,
                Some(Partition::finest(&plan, Cut { workers: threads, grain })),
            ),
            // More blocks than cores would only add borders.
            (Engine::Blocks, _) => {
                let cut = Cut { workers: threads.min(cores()), grain };
                given(
                    Engine::Blocks,
                    threads,
                    Some(Partition::coarse(&plan, ConflictSets::new(&plan), cut, true)),
                )
            }
            (Engine::Lockstep, _) => match lockstep::refusal(&plan) {
                Some(cause) => return Err(RunError::Options(cause)),
                None if job.most_replications() >= threads as u64 => {
                    given(Engine::Lockstep, 1, None)
                }
                None => given(Engine::Lockstep, lockstep::useful_threads(&plan, threads), None),
            },
            (Engine::Auto, _) => choose(job, &plan),
        };
        Ok(Self {
            job,
            plan,
            pick: Mutex::new(pick),
            device,
            provisional,
            review: Mutex::new(None),
        })
    }

    pub fn pick(&self) -> Pick {
        self.pick.lock().clone()
    }

    /// Whether each run keeps to one thread, so that replications can run side by side.
    pub fn is_single_threaded(&self) -> bool {
        let Pick { threads, partition, .. } = self.pick();
        threads == 1 && partition.is_none() && self.device.is_none()
    }

    /// A run at time 0.
    pub fn start(&self, replication: u64) -> Box<dyn Run> {
        let (options, Pick { engine, threads, partition, .. }) = (self.job.options, self.pick());
        let (plan, streams) = (Arc::clone(&self.plan), self.job.streams(replication));
        let (risk, shortcuts, message_work) =
            (options.risk, options.shortcuts, options.message_work);
        let settings = Settings { threads, risk, shortcuts, message_work, steps: 0 };
        let stop = Arc::clone(&self.job.control.stop);
        let run: Box<dyn Run> = match (&self.device, partition) {
            (Some(start), _) => start(streams),
            (_, Some(partition)) => {
                Box::new(ProtocolRun::new(plan, partition, settings, streams, stop))
            }
            _ if engine == Engine::Lockstep => lockstep(plan, threads, streams),
            _ => sequential(plan, streams),
        };
        if self.provisional {
            let (last, zero) = (Instant::now(), Duration::ZERO);
            let wait = if engine == Engine::Seq {
                self.set_up() / 20
            } else {
                FIRST_REVIEW + self.set_up()
            };
            let first = Review {
                due: last + wait,
                last,
                time: 0.0,
                busy: zero,
                spent: zero,
                firings: 0,
                seq_pace: None,
            };
            *self.review.lock() = Some(first);
        }
        run
    }

    /// Takes a run to `until`, unless it is stopped first. Between steps it calls `between`, which
    /// may stop it too.
    pub fn advance(
        &self,
        run: &mut Box<dyn Run>,
        until: Tick,
        mut between: impl FnMut(&dyn Run) -> Option<Stopped>,
    ) -> Result<Option<Stopped>, Fault> {
        loop {
            if self.provisional {
                self.review(run);
            }
            run.advance(until)?;
            if run.now() == until {
                return Ok(None);
            }
            if let Some(stopped) = self.job.must_stop().or_else(|| between(&**run)) {
                return Ok(Some(stopped));
            }
        }
    }

    fn set_up(&self) -> Duration {
        SET_UP_PER_NODE * self.plan.model.nodes() as u32
    }

    /// The seconds of a firing on `seq`, from a few milliseconds of the run that do not pass `until`.
    fn try_seq(&self, until: Tick) -> Option<f64> {
        let mut run = sequential(Arc::clone(&self.plan), self.job.streams(0));
        run.advance(until / 8).ok()?;
        let (start, before) = (Instant::now(), run.firings());
        run.advance(until).ok()?;
        (run.firings() > before)
            .then(|| start.elapsed().as_secs_f64() / (run.firings() - before) as f64)
    }

    /// Starts a single run again on another engine, if by its pace so far that would end sooner.
    /// Once it has gone back to `seq`, it stays there.
    fn review(&self, run: &mut Box<dyn Run>) {
        let Some(before) = self.review.lock().take_if(|review| Instant::now() >= review.due) else {
            return;
        };
        let (now, time, busy) = (Instant::now(), self.plan.clock.time(run.now()), run.busy_time());
        let (options, engine, set_up) =
            (self.job.options, self.pick().engine, self.set_up().as_secs_f64());
        let (lap, spent) = ((now - before.last).as_secs_f64(), before.spent + (now - before.last));
        // A run to a precision has on average more time before it than behind it.
        let left = options
            .until
            .map_or(2.0 * spent.as_secs_f64(), |until| lap * (until - time) / (time - before.time));
        let mut seq_pace = before.seq_pace;
        let better = if engine == Engine::Seq {
            // Blocks would at least halve the time.
            let pays = left > spent.as_secs_f64() + 2.0 * set_up;
            pays.then(|| blocks_or_seq(&self.plan, options.threads.min(cores()), options.grain))
        } else {
            let firings = run.firings().saturating_sub(before.firings).max(1) as f64;
            let is_worth_trying = match engine {
                Engine::Lockstep => lap > LEAST_SEQ_PACE * firings && left > 30.0 * set_up,
                _ => self.plan.model.nodes() < NODES_BEYOND_CACHE,
            };
            seq_pace =
                seq_pace.or_else(|| is_worth_trying.then(|| self.try_seq(run.now())).flatten());
            // In a large net one kernel takes about as long as those of the blocks have been at work.
            let otherwise = if engine == Engine::Blocks {
                busy.saturating_sub(before.busy).as_secs_f64()
            } else {
                lap
            };
            let share = seq_pace.map_or(otherwise, |pace| pace * firings) / lap;
            let pays = left * (0.92 - share) > share * spent.as_secs_f64() + set_up;
            pays.then(|| seq(format!("`{}` was tried, and was slower", engine.name())))
        };
        let Some(better) = better else {
            let (due, last, firings) = (now + spent, Instant::now(), run.firings());
            *self.review.lock() = Some(Review { due, last, time, busy, spent, firings, seq_pace });
            return;
        };
        let other = better.engine;
        *self.pick.lock() = better;
        if other != engine {
            tracing::debug!(engine = other.name(), time, "starting again on another engine");
            *run = self.start(0);
            self.review.lock().take_if(|_| other == Engine::Seq);
        }
    }
}
