//! A [`Simulation`] with its options checked and its measures compiled.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::measures::Selection;
use super::validation::check_options;
use crate::api::option_error::option_error;
use crate::api::simulation::{TimeShare, cores};
use crate::api::{Control, Engine, OptionError, OptionName, Simulation, Stopped};
use crate::engine::cluster::Cluster;
use crate::estimate::snapshot::Request;
use crate::net::measure::Measure;
use crate::plan::clock::TimeRange;
use crate::plan::stream::Streams;
use crate::plan::{Conflict, Plan};

/// For a simulation whose length is not known in advance.
const DEFAULT_BUDGET: Duration = Duration::from_secs(120);

pub(crate) struct Job<'a> {
    pub options: &'a Simulation,
    pub measures: Vec<Measure>,
    /// The measures that a steady-state run waits for.
    pub targets: Vec<usize>,
    /// Whether those are the figures of all nodes, for want of a choice.
    pub measures_all: bool,
    /// The times of the grid, in ascending order.
    pub grid: Vec<f64>,
    /// The measures whose distribution is wanted.
    pub distributions: Vec<usize>,
    /// The independent runs of a steady-state study; else 1.
    pub chains: usize,
    pub threads: usize,
    /// The threads that can work at once on each rank.
    pub workers: usize,
    pub control: Control,
    start: Instant,
    deadline: Option<Instant>,
}

/// Checks that all ranks have the same description of their work.
pub(crate) fn check_alike<T: PartialEq>(all: impl Iterator<Item = T>) -> Result<(), OptionError> {
    let all = Vec::from_iter(all);
    all.iter().position(|other| *other != all[0]).map_or(Ok(()), |rank| {
        let cause = format!("rank {rank} has another net or other options than rank 0");
        Err(option_error!(OptionName::Cluster => cause))
    })
}

impl<'a> Job<'a> {
    /// Its budget counts from now.
    pub fn new(options: &'a Simulation) -> Result<Self, OptionError> {
        let start = Instant::now();
        check_options(options)?;
        let mut grid = options.grid.clone();
        grid.sort_by(f64::total_cmp);
        grid.dedup();
        grid.retain(|&time| options.warmup == 0.0 || time > options.warmup);
        let Selection { measures, targets, measures_all, distributions } =
            Selection::of(options, grid.len())?;
        let is_open_ended =
            options.until.is_none_or(f64::is_infinite) || options.precision.is_some();
        let budget = options.budget.or(is_open_ended.then_some(DEFAULT_BUDGET));
        Ok(Self {
            options,
            measures,
            targets,
            measures_all,
            grid,
            distributions,
            chains: 1,
            threads: options.most_threads(),
            workers: options.most_threads().min(cores()),
            control: options.control.clone().unwrap_or_default(),
            start,
            deadline: budget.and_then(|budget| start.checked_add(budget)),
        })
    }

    /// What the clock has to cover, as far as that is known before a run.
    pub fn first_time_range(&self) -> TimeRange {
        let until = self.options.until.filter(|&until| until > 0.0);
        TimeRange {
            shortest: until.map_or(f64::INFINITY, |until| 10.0 * until),
            horizon: self.options.until.unwrap_or(f64::INFINITY),
            ..TimeRange::default()
        }
    }

    pub fn plan(&self, range: TimeRange) -> Arc<Plan> {
        let Simulation { ref net, conflict, compilation, .. } = *self.options;
        let mut plan = Plan::new(Arc::clone(&net.model), &self.measures, conflict, range);
        (plan.compilation, plan.is_illustrated) = (compilation, self.options.illustrated);
        Arc::new(plan)
    }

    pub fn first_plan(&self) -> Arc<Plan> {
        self.plan(self.first_time_range())
    }

    pub fn request(&self) -> Request<'_> {
        Request {
            measures: &self.measures,
            distributions: &self.distributions,
            quantiles: &self.options.quantiles,
            confidence: self.options.confidence,
            grid: &self.grid,
            until: self.options.until,
            warmup: self.options.warmup,
            window: self.options.window,
            keeps_values: self.options.values,
            keeps_groups: self.options.paired,
        }
    }

    /// The wall time so far.
    pub fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    pub fn streams(&self, replication: u64) -> Streams {
        Streams::new(self.options.seed, replication)
    }

    pub fn most_replications(&self) -> u64 {
        self.options.most_replications()
    }

    /// Whether each replication goes on until its first passages are known.
    pub fn has_no_end(&self) -> bool {
        self.options.until == Some(f64::INFINITY)
    }

    /// Whether the options allow the `seq` engine on the CPU, which alone has a long clock.
    pub fn allows_long_clock(&self) -> bool {
        let Simulation { engine, conflict, gpu, .. } = *self.options;
        matches!(engine, Engine::Auto | Engine::Seq) && conflict != Conflict::Trials && !gpu
    }

    /// The replications or the chains.
    pub fn most_runs(&self) -> u64 {
        self.most_replications().max(self.chains as u64)
    }

    /// The cluster, if it has other ranks.
    pub fn cluster(&self) -> Option<&'a Cluster> {
        self.options.cluster.as_ref().filter(|cluster| cluster.ranks() > 1)
    }

    /// The cluster, if the replications are too few to fill it.
    pub fn cluster_for_each_run(&self) -> Option<&'a Cluster> {
        let are_few = |cluster: &&Cluster| self.most_replications() < cluster.ranks() as u64;
        self.cluster().filter(are_few).filter(|_| self.chains == 1)
    }

    /// Checks that all ranks have this job. If they share runs, they must also cut the net alike.
    pub fn meet_other_ranks(
        &mut self,
        fingerprint: impl FnOnce() -> u64,
    ) -> Result<(), OptionError> {
        let Some(cluster) = self.cluster() else { return Ok(()) };
        let Simulation { engine, grain, halo, risk, shortcuts, .. } = *self.options;
        let own = (fingerprint(), format!("{:?}", (engine, grain, halo, risk, shortcuts)));
        let all = cluster.gather(&(own, self.threads, self.workers));
        check_alike(all.iter().map(|(work, ..)| work))?;
        if self.cluster_for_each_run().is_some() {
            for (_, threads, workers) in all {
                (self.threads, self.workers) =
                    (self.threads.min(threads), self.workers.min(workers));
            }
        }
        Ok(())
    }

    /// Why the work must end now, if it must.
    pub fn must_stop(&self) -> Option<Stopped> {
        let late = || self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        let gives_way = |TimeShare { least, most }| {
            let spent = self.start.elapsed();
            spent >= least && spent > most.mul_f64(self.control.progress().done.clamp(0.0, 1.0))
        };
        let must_end = || late() || self.options.time_share.is_some_and(gives_way);
        self.control.reason().or_else(|| must_end().then_some(Stopped::Budget))
    }
}
