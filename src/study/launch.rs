//! Starting runs on an engine, and choosing one where the user has left that open.
//!
//! All engines give the same run, so a choice that turns out wrong costs only time: the run starts
//! again on the other engine.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::job::Job;
use super::results::Stopped;
use super::simulation::{Engine, cores};
use crate::engine::parallel::{ProtocolRun, Settings};
use crate::engine::{Run, sequential};
use crate::kernel::fault::Fault;
use crate::plan::clock::Tick;
use crate::plan::partition::{Cut, MIN_GRAIN, Partition};
use crate::plan::sets::ConflictSets;
use crate::plan::{Conflict, Plan};

/// A run with this many firings a node pays for cutting the net, however quick its firings are.
const FIRINGS_PER_NODE: f64 = 20.0;
/// About what cutting a net and laying out its blocks costs for each node.
const SET_UP_PER_NODE: Duration = Duration::from_nanos(1000);
/// A net of fewer nodes is too near the cache for blocks to gain on one core.
const NODES_BEYOND_CACHE: usize = 40_000;
/// The most that one conflict set may have of the nodes, and the borders of the arcs.
const LARGEST_SET: f64 = 0.75;
const LONGEST_BORDER: f64 = 0.04;
/// With less lookahead than this share of the shortest usual delay, blocks can only take turns.
const LEAST_LOOKAHEAD: f64 = 0.01;
/// The pace of blocks is first judged after this long.
const FIRST_REVIEW: Duration = Duration::from_millis(15);

/// An engine with what it needs.
#[derive(Debug, Clone)]
pub(super) struct Pick {
    pub engine: Engine,
    /// The threads that one run may use.
    pub threads: usize,
    /// Why, if the user has not chosen.
    pub reason: Option<String>,
    partition: Option<Arc<Partition>>,
}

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

pub(super) struct Launcher<'a> {
    pub job: &'a Job<'a>,
    pub plan: Arc<Plan>,
    pick: Mutex<Pick>,
    /// Whether the pick of a single run may change.
    provisional: bool,
    review: Mutex<Option<Review>>,
}

fn seq(reason: impl Into<String>) -> Pick {
    Pick { engine: Engine::Seq, threads: 1, reason: Some(reason.into()), partition: None }
}

/// The firings in a unit of time, if what is enabled at time 0 stayed so.
fn initial_pace(plan: &Plan) -> f64 {
    let (model, tokens) = (&plan.model, |place: u32| plan.model.tokens[place as usize]);
    let enabled = |&t: &u32| model.inputs[t].iter().all(|x| tokens(x.place) >= x.count.into());
    let delays = model.transition_numbers().filter(enabled).map(|t| plan.usual_delay(t));
    delays.filter(|&delay| delay > 0).map(|delay| 1.0 / plan.clock.time(delay)).sum()
}

/// Blocks for `workers` cores, unless the net's structure speaks against them.
pub(super) fn blocks_or_seq(plan: &Plan, workers: usize, grain: Option<usize>) -> Pick {
    let (sets, nodes) = (ConflictSets::new(plan), plan.model.nodes());
    let largest =
        sets.sizes.iter().copied().max().map_or(1.0, |size| f64::from(size) / nodes as f64);
    if largest > LARGEST_SET {
        return seq(format!("one conflict set has {:.0}% of the nodes", 100.0 * largest));
    }
    let partition = Partition::coarse(plan, sets, Cut { workers, grain }, false);
    let (blocks, (border, lookahead)) = (partition.blocks.len(), partition.border(plan));
    let reason = match blocks {
        ..=1 if workers == 1 => return seq("there is one thread, and the net is no chain"),
        ..=1 => return seq("the net is too small to cut"),
        _ if border > LONGEST_BORDER => {
            return seq(format!("{:.0}% of the arcs would cross between blocks", 100.0 * border));
        }
        _ if lookahead < LEAST_LOOKAHEAD => {
            return seq("there would be no lookahead between blocks");
        }
        _ if blocks > workers => {
            format!("the net cuts into {blocks} blocks that each fit the cache")
        }
        _ => format!("the net cuts into {blocks} blocks with short borders and lookahead"),
    };
    let (threads, partition) = (workers.min(blocks), Some(Arc::new(partition)));
    Pick { engine: Engine::Blocks, threads, reason: Some(reason), partition }
}

impl<'a> Launcher<'a> {
    pub fn new(job: &'a Job<'a>, plan: Arc<Plan>) -> Self {
        let options = job.options;
        let (threads, grain) = (options.threads, options.grain);
        let given = |engine, threads, partition: Option<Partition>| {
            let reason =
                (options.engine == Engine::Auto).then(|| "the conflict policy needs it".into());
            (Pick { engine, threads, reason, partition: partition.map(Arc::new) }, false)
        };
        let (pick, provisional) = match (options.engine, options.conflict) {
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
            (Engine::Auto, _) => Self::choose(job, &plan),
        };
        Self { job, plan, pick: Mutex::new(pick), provisional, review: Mutex::new(None) }
    }

    fn choose(job: &Job<'_>, plan: &Plan) -> (Pick, bool) {
        let (options, nodes) = (job.options, plan.model.nodes());
        let (workers, replicated) = (options.threads.min(cores()), job.most_replications() > 1);
        let shared = job.most_replications() >= workers as u64;
        let is_long = |firings: f64| {
            options.until.is_none_or(|until| until * initial_pace(plan) >= firings * nodes as f64)
        };
        match nodes {
            _ if replicated
                && shared
                && (nodes < NODES_BEYOND_CACHE || !is_long(4.0 * FIRINGS_PER_NODE)) =>
            {
                (seq("whole replications share the threads best"), false)
            }
            _ if nodes < if shared { NODES_BEYOND_CACHE } else { 2 * MIN_GRAIN } => {
                (seq("the net is too small to gain from being cut"), false)
            }
            _ if !is_long(FIRINGS_PER_NODE) => {
                (seq("the run is too short to pay for cutting the net"), !replicated)
            }
            _ => match blocks_or_seq(plan, workers, options.grain) {
                Pick { partition: Some(cut), .. }
                    if replicated && shared && cut.blocks.len() <= workers =>
                {
                    (seq("whole replications share the threads best"), false)
                }
                pick => {
                    let provisional = !replicated && pick.engine == Engine::Blocks;
                    (pick, provisional)
                }
            },
        }
    }

    pub fn pick(&self) -> Pick {
        self.pick.lock().clone()
    }

    /// A run at time 0.
    pub fn start(&self, replication: u64) -> Box<dyn Run> {
        let (options, Pick { threads, partition, .. }) = (self.job.options, self.pick());
        let (plan, streams) = (Arc::clone(&self.plan), self.job.streams(replication));
        let (risk, shortcuts, message_work) =
            (options.risk, options.shortcuts, options.message_work);
        let settings = Settings { threads, risk, shortcuts, message_work, steps: 0 };
        let stop = Arc::clone(&self.job.control.stop);
        let run: Box<dyn Run> = match partition {
            Some(partition) => Box::new(ProtocolRun::new(plan, partition, settings, streams, stop)),
            None => sequential(plan, streams),
        };
        if self.provisional {
            let (last, zero) = (Instant::now(), Duration::ZERO);
            let wait = if run.protocol().is_some() {
                FIRST_REVIEW + self.set_up()
            } else {
                self.set_up() / 20
            };
            *self.review.lock() = Some(Review {
                due: last + wait,
                last,
                time: 0.0,
                busy: zero,
                spent: zero,
                firings: 0,
                seq_pace: None,
            });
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

    /// Starts a single run again on the other engine, if by its pace so far that would end sooner.
    /// Blocks are tried once at most.
    fn review(&self, run: &mut Box<dyn Run>) {
        let Some(before) = self.review.lock().take_if(|review| Instant::now() >= review.due) else {
            return;
        };
        let (now, time, busy) = (Instant::now(), self.plan.clock.time(run.now()), run.busy_time());
        let (lap, options) = (now - before.last, self.job.options);
        let spent = before.spent + lap;
        // A run to a precision has on average more time before it than behind it.
        let left = options.until.map_or(2.0 * spent.as_secs_f64(), |until| {
            lap.as_secs_f64() * (until - time) / (time - before.time)
        });
        let mut seq_pace = before.seq_pace;
        let better = if self.pick().engine == Engine::Seq {
            // Blocks would at least halve the time.
            let pays = left > (spent + 2 * self.set_up()).as_secs_f64();
            pays.then(|| blocks_or_seq(&self.plan, options.threads.min(cores()), options.grain))
        } else {
            let firings = run.firings().saturating_sub(before.firings).max(1) as f64;
            let is_small = self.plan.model.nodes() < NODES_BEYOND_CACHE;
            seq_pace = seq_pace.or_else(|| is_small.then(|| self.try_seq(run.now())).flatten());
            // In a large net one kernel takes about as long as those of the blocks have been at work.
            let on_seq =
                seq_pace.map_or(busy.saturating_sub(before.busy).as_secs_f64(), |x| x * firings);
            let share = on_seq / lap.as_secs_f64();
            let pays =
                left * (0.92 - share) > share * spent.as_secs_f64() + self.set_up().as_secs_f64();
            pays.then(|| seq("blocks were tried, and lost more to their borders than they gained"))
        };
        let Some(better) = better else {
            *self.review.lock() = Some(Review {
                due: now + spent,
                last: Instant::now(),
                time,
                busy,
                spent,
                firings: run.firings(),
                seq_pace,
            });
            return;
        };
        let engine = better.engine;
        if std::mem::replace(&mut *self.pick.lock(), better).engine != engine {
            tracing::debug!(engine = engine.name(), time, "starting again on another engine");
            *run = self.start(0);
            self.review.lock().take_if(|_| engine == Engine::Seq);
        }
    }
}
