//! Which engine a job gets, and how its net is split for that engine.

use std::sync::Arc;

use super::division::{Division, best_blocks, blocks_as_asked};
use super::job::Job;
use crate::api::option_error::{option_error, require};
use crate::api::{Engine, OptionError, OptionName, Simulation};
use crate::engine::{Run, lockstep, sequential};
use crate::kernel::fault::{Cause, Fault, MOST_FOLLOWED};
use crate::net::measure::Measure;
use crate::net::{DropPolicy, Firing};
use crate::plan::conflict_sets::ConflictSets;
use crate::plan::partition::{Cut, MIN_GRAIN, Partition};
use crate::plan::stream::Streams;
use crate::plan::{Conflict, Plan};

/// A run with this many firings a node pays for splitting the net, however quick its firings are.
const FIRINGS_PER_NODE: f64 = 20.0;
/// A net of fewer nodes is too near the cache for blocks to gain on one core.
pub(crate) const NODES_BEYOND_CACHE: usize = 40_000;
/// A step of `lockstep` pays if it has this many firings, and this many for each node.
const FIRINGS_PER_STEP: f64 = 50.0;
const FIRINGS_PER_STEP_AND_NODE: f64 = 0.02;
/// The nodes of a module whose ties are still quick to settle.
const LARGEST_MODULE: u32 = 256;

/// An engine with what it needs.
#[derive(Debug, Clone)]
pub(crate) struct EngineChoice {
    pub engine: Engine,
    /// The threads that one run may use.
    pub threads: usize,
    /// Why, if the user has not chosen or does not get what the name suggests.
    pub reason: Option<String>,
    pub division: Division,
}

impl EngineChoice {
    /// A run on an engine that does not split the net into logical processes.
    pub fn start_whole(&self, plan: Arc<Plan>, streams: Streams) -> Box<dyn Run> {
        match self.engine {
            Engine::Lockstep => lockstep::lockstep(plan, self.threads, streams),
            _ => sequential(&plan, streams),
        }
    }
}

pub(crate) fn seq(reason: impl Into<String>) -> EngineChoice {
    EngineChoice {
        engine: Engine::Seq,
        threads: 1,
        reason: Some(reason.into()),
        division: Division::Whole,
    }
}

/// The firings in a unit of time, if what is enabled at time 0 stayed so.
fn initial_pace(plan: &Plan) -> f64 {
    let (model, tokens) = (&plan.model, |place: u32| plan.model.tokens[place as usize]);
    let enabled = |&t: &u32| model.inputs[t].iter().all(|x| tokens(x.place) >= x.count.into());
    let delays = model.transition_numbers().filter(enabled).map(|t| plan.typical_delay(t));
    delays.filter(|&delay| delay > 0).map(|delay| 1.0 / plan.clock.time(delay)).sum()
}

/// Blocks for `workers` cores, unless the net's structure speaks against them.
pub(crate) fn blocks_or_seq(plan: &Plan, workers: usize, grain: Option<usize>) -> EngineChoice {
    let division = match best_blocks(plan, Cut { workers, grain }) {
        Ok(division) => division,
        Err(cause) => return seq(cause),
    };
    let blocks = division.tasks().unwrap_or(1);
    let reason = match blocks {
        ..=1 if workers == 1 => return seq("there is one thread, and the net is not a pipeline"),
        ..=1 => return seq("the net is too small to split"),
        _ if matches!(division, Division::Halos(_)) => {
            format!("the net splits into {blocks} blocks with thin halos")
        }
        _ if blocks > workers => {
            format!("the net splits into {blocks} blocks that each fit the cache")
        }
        _ => format!("the net splits into {blocks} blocks with short borders and lookahead"),
    };
    let threads = workers.min(blocks);
    EngineChoice { engine: Engine::Blocks, threads, reason: Some(reason), division }
}

/// `lockstep`, if the net has a clock at each step of which many transitions fire.
fn lockstep_if_clocked(plan: &Plan, workers: usize) -> Option<EngineChoice> {
    let (grid, nodes) = (lockstep::grid(plan)?, plan.model.nodes() as f64);
    let firings = initial_pace(plan) * plan.clock.time(grid);
    let is_busy = firings >= FIRINGS_PER_STEP.max(FIRINGS_PER_STEP_AND_NODE * nodes);
    let reason = Some("the net is clocked, and many transitions fire at each step".into());
    let threads = lockstep::useful_threads(plan, workers);
    let fits = || match plan.model.firing {
        Firing::Hold => lockstep::refusal(plan).is_none(),
        Firing::Race => {
            2 * threads >= workers.min(nodes as usize / MIN_GRAIN) && has_local_ties(plan)
        }
    };
    (is_busy && fits()).then_some(EngineChoice {
        engine: Engine::Lockstep,
        threads,
        reason,
        division: Division::Whole,
    })
}

/// Under `race` a firing costs `lockstep` what it does the kernel. It gains only where the kernel
/// has to put the ties of the whole net in order, and small modules can each settle their own.
fn has_local_ties(plan: &Plan) -> bool {
    let model = &plan.model;
    let needs_key = |&t: &u32| {
        model.inputs[t].len() != 1 || model.depends_on(t).any(|place| !plan.is_private(place))
    };
    2 * model.transition_numbers().filter(needs_key).count() > model.transitions.len()
        && ConflictSets::modules(plan).sizes.iter().all(|&size| size <= LARGEST_MODULE)
}

/// Refuses an engine, a device or a policy that cannot run the net or its measures.
pub(super) fn check_engine(job: &Job<'_>, plan: &Plan) -> Result<(), OptionError> {
    let Simulation { engine, conflict, gpu, .. } = *job.options;
    let (name, by_engine) = (engine.name(), OptionName::Engine);
    if let Err(cause) = &plan.schedules {
        return Err(option_error!(OptionName::Until => cause.clone()));
    }
    let is_crowded = |&&place: &&u32| plan.model.tokens[place as usize] > MOST_FOLLOWED as u64;
    if let Some(&place) = plan.routes.queues.iter().find(is_crowded) {
        let fault = Fault { time: 0, cause: Cause::TooManyToFollow(place) };
        return Err(option_error!(OptionName::Measure => fault.describe(plan)));
    }
    if let Some(measure) = job.measures.iter().find(|measure| measure.needs_observer()) {
        let cause = format!(
            "`{}` has `sojourn` or `peak`, which only `seq` on the CPU measures",
            measure.name
        );
        require!(!gpu, OptionName::Gpu => OptionName::Gpu, " cannot run this net: ", cause);
        require!(matches!(engine, Engine::Auto | Engine::Seq), by_engine => format!("the `{name}` engine cannot run this net: {cause}"));
        require!(conflict == Conflict::Weighted, OptionName::Conflict => "`sojourn` and `peak` need the `weighted` policy");
    }
    let model = &job.options.net.model;
    let drops = model.transitions.iter().any(|x| x.race().drop != DropPolicy::Newest);
    require!(
        !gpu || !(drops || model.reads_clock() || job.measures.iter().any(Measure::reads_clock)),
        OptionName::Gpu => OptionName::Gpu, " cannot run this net: a device has no `time`, `schedule` or `drop`"
    );
    match plan.need_for_kernel() {
        Some(cause) if engine == Engine::Tfp || conflict == Conflict::Trials => Err(
            option_error!(by_engine => format!("the `tfp` engine cannot run this net: {cause}")),
        ),
        _ => Ok(()),
    }
}

/// The engine, if the options or the clock leave no choice.
pub(super) fn required(job: &Job<'_>, plan: &Plan) -> Result<Option<EngineChoice>, OptionError> {
    let (options, threads) = (job.options, job.threads);
    let by_policy = "the conflict policy needs it";
    let (engine, reason) = match options.conflict {
        _ if job.options.replicates_on_device() => {
            (Engine::Seq, "each replication is an invocation on the device")
        }
        _ if plan.probes.need_observer() => (Engine::Seq, "`sojourn` and `peak` need it"),
        _ if plan.clock.is_long() => (Engine::Seq, "the net is stiff, and needs the long clock"),
        _ if options.gpu => (Engine::Lockstep, "a single run on the device needs it"),
        Conflict::Maximal => (Engine::Seq, by_policy),
        Conflict::Trials => (Engine::Tfp, by_policy),
        Conflict::Weighted => (options.engine, ""),
    };
    let ranks = job.cluster_for_each_run().map_or(1, |cluster| cluster.ranks());
    let cut = |workers: usize| Cut { workers: workers * ranks, grain: options.grain };
    let mut reason = (options.engine == Engine::Auto).then(|| reason.into());
    let (threads, division) = match engine {
        Engine::Auto => return Ok(None),
        Engine::Seq => (1, Division::Whole),
        Engine::Tfp => {
            let finest = |workers| Partition::finest(plan, cut(workers));
            // Tasks that are cut to fit the caches suit any number of threads.
            let for_cores = (threads > job.workers).then(|| finest(job.workers));
            let enough = for_cores.filter(|partition| partition.tasks.len() >= threads);
            (threads, Division::Processes(Arc::new(enough.unwrap_or_else(|| finest(threads)))))
        }
        Engine::Blocks => {
            // More blocks than cores would only add borders.
            let (division, why_one) = blocks_as_asked(plan, options, cut(job.workers));
            reason = why_one.map(|cause| format!("the net cannot be cut: {cause}"));
            (threads, division)
        }
        Engine::Lockstep if options.gpu => (1, Division::Whole),
        Engine::Lockstep => match lockstep::refusal(plan) {
            Some(cause) => return Err(option_error!(OptionName::Engine => cause)),
            None if job.most_runs() >= threads as u64 => (1, Division::Whole),
            None => (lockstep::useful_threads(plan, threads), Division::Whole),
        },
    };
    Ok(Some(EngineChoice { engine, threads, reason, division }))
}

/// The best engine, and whether a single run should be watched in case another turns out faster.
pub(crate) fn choose(job: &Job<'_>, plan: &Plan) -> (EngineChoice, bool) {
    let (options, nodes) = (job.options, plan.model.nodes());
    let (workers, replicated) = (job.workers, job.most_runs() > 1);
    if let Some(cluster) = job.cluster_for_each_run() {
        let choice = blocks_or_seq(plan, workers * cluster.ranks(), options.grain);
        return (EngineChoice { threads: choice.threads.min(workers), ..choice }, false);
    }
    let shared = job.most_runs() >= workers as u64;
    let is_long = |firings: f64| {
        options.until.is_none_or(|until| until * initial_pace(plan) >= firings * nodes as f64)
    };
    let runs = if job.chains > 1 { "chains" } else { "replications" };
    let by_replications = || (seq(format!("whole {runs} share the threads best")), false);
    // Replications of `lockstep` each take a thread too.
    if let Some(choice) = lockstep_if_clocked(plan, if shared { 1 } else { workers })
        && is_long(2.0)
    {
        return (choice, !replicated);
    }
    if replicated && shared && (nodes < NODES_BEYOND_CACHE || !is_long(4.0 * FIRINGS_PER_NODE)) {
        return by_replications();
    }
    if nodes < if shared { NODES_BEYOND_CACHE } else { 2 * MIN_GRAIN } {
        return (seq("the net is too small to gain from being split"), false);
    }
    if !is_long(FIRINGS_PER_NODE) {
        return (seq("the run is too short to pay for splitting the net"), !replicated);
    }
    let choice = blocks_or_seq(plan, workers, options.grain);
    match choice.division.tasks() {
        Some(blocks) if replicated && shared && blocks <= workers => by_replications(),
        blocks => (choice, !replicated && blocks.is_some()),
    }
}
