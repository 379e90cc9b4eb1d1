//! A [`Simulation`] with its options checked and its measures compiled.

use std::time::{Duration, Instant};

use super::control::Control;
use super::results::Stopped;
use super::simulation::{Engine, Patience, Simulation, cores};
use crate::engine::cluster::Cluster;
use crate::net::Firing;
use crate::net::draft::checked_risk;
use crate::net::expr::{Binary, Expr};
use crate::net::formula::{Scope, TermKind, parse};
use crate::net::measure::{Measure, Statistic};
use crate::net::model::Model;
use crate::net::names::{listing, suggestion};
use crate::plan::Conflict;
use crate::plan::stream::Streams;

const MOST_NODES_MEASURED: usize = 2000;
const MOST_GRID_FIGURES: usize = 1_000_000;
const DEFAULT_BUDGET: Duration = Duration::from_secs(120);

pub(super) struct Job<'a> {
    pub options: &'a Simulation,
    pub measures: Vec<Measure>,
    /// The measures that a steady-state run waits for.
    pub targets: Vec<usize>,
    /// Whether those are the figures of all nodes, for want of a choice.
    pub measures_all: bool,
    /// The times of the grid, in ascending order.
    pub grid: Vec<f64>,
    /// The measures whose distribution is wanted.
    pub sketched: Vec<usize>,
    /// The independent runs of a steady-state study; else 1.
    pub chains: usize,
    pub threads: usize,
    /// The threads that can work at once on each rank.
    pub workers: usize,
    pub control: Control,
    start: Instant,
    deadline: Option<Instant>,
}

fn require(fine: bool, cause: impl Into<String>) -> Result<(), String> {
    if fine { Ok(()) } else { Err(cause.into()) }
}

pub(super) fn check_until(time: f64) -> Result<(), String> {
    require(
        (0.0..=1e300).contains(&time) || time == f64::INFINITY,
        format!("`until` must be a time from 0 to 1e300, or inf, not {time}"),
    )
}

fn compile(model: &Model, name: &str, text: &str) -> Result<Measure, String> {
    let formula = parse(text).and_then(|term| Scope::new(model).measure(&term));
    let formula = formula.map_err(|problem| problem.within("measure", name).cause)?;
    Ok(Measure { name: name.into(), formula })
}

/// The net's own measures, and then those of some names and formulas.
pub(super) fn measures_with(
    model: &Model,
    added: &[(String, String)],
) -> Result<Vec<Measure>, String> {
    let mut measures = model.measures.clone();
    for (name, formula) in added {
        require(
            measures.iter().all(|other| other.name != *name),
            format!("there is already a measure named `{name}`"),
        )?;
        require(!name.trim().is_empty(), "a measure needs a name")?;
        measures.push(compile(model, name, formula)?);
    }
    Ok(measures)
}

fn check_ranges(options: &Simulation) -> Result<(), String> {
    let Simulation { until, precision, confidence, replications, .. } = *options;
    if let Some(time) = until {
        check_until(time)?;
        require(
            options.steady.is_empty(),
            "`until` and `steady` ask for different kinds of run; give one",
        )?;
    }
    require(
        until.is_some() || replications.is_none(),
        "`replications` needs `until`: the time at which each ends",
    )?;
    require(until.is_some() || options.grid.is_empty(), "a grid of times needs `until`")?;
    require(
        until != Some(f64::INFINITY) || options.grid.iter().all(|time| time.is_finite()),
        "equal steps need a finite `until`; name the times of the grid",
    )?;
    if let Some(time) =
        options.grid.iter().find(|x| !(0.0..=until.unwrap_or(0.0).min(1e300)).contains(x))
    {
        return Err(format!(
            "the times of the grid must lie from 0 to `until`, and {time} does not"
        ));
    }
    require(
        options.distributions.is_empty() || options.most_replications() > 1,
        "a `distribution` is over replications, so it needs `until`, and `replications` or `precision`",
    )?;
    if let Some(level) = options.quantiles.iter().find(|x| !(0.0..=1.0).contains(*x)) {
        return Err(format!(
            "`quantiles` are shares from 0 to 1, such as 0.95, and cannot be {level}"
        ));
    }
    require(!options.gpu || options.cluster.is_none(), "`gpu` and `mpi` cannot be used together")?;
    require(replications != Some(0), "`replications` must be 1 or more")?;
    if let Some(precision) = precision {
        let cause = format!(
            "`precision` is a share of the estimate, such as 0.01, and cannot be {precision}"
        );
        require(precision > 0.0 && precision <= 1.0, cause)?;
    }
    let cause =
        format!("`confidence` must lie between 0 and 1, such as 0.95, and cannot be {confidence}");
    require(confidence > 0.0 && confidence < 1.0, cause)?;
    require(options.threads != Some(0), "`threads` must be 1 or more")?;
    require(options.grain != Some(0), "`grain` must be 1 or more")?;
    require(
        options.message_work <= Duration::from_millis(10),
        "the work for a message may be 10 milliseconds at most",
    )?;
    checked_risk(options.risk).map(drop)
}

impl<'a> Job<'a> {
    pub fn new(options: &'a Simulation, start: Instant) -> Result<Self, String> {
        check_ranges(options)?;
        let model = &options.net.model;
        require(
            options.conflict == Conflict::Weighted || model.firing == Firing::Hold,
            "a `race` net has only the `weighted` policy",
        )?;
        require(
            options.conflict != Conflict::Maximal || model.varying.items().is_empty(),
            "the `maximal` policy needs arcs of fixed count",
        )?;
        match (options.engine, options.conflict) {
            (Engine::Seq | Engine::Blocks | Engine::Lockstep, Conflict::Trials) => {
                return Err("the `trials` policy needs the `tfp` engine".into());
            }
            (Engine::Tfp | Engine::Blocks | Engine::Lockstep, Conflict::Maximal) => {
                return Err("the `maximal` policy needs the `seq` engine".into());
            }
            _ => {}
        }
        require(
            !options.gpu
                || (options.conflict == Conflict::Weighted
                    && match options.engine {
                        Engine::Auto | Engine::Lockstep => true,
                        engine => engine == Engine::Seq && options.until.is_some(),
                    }),
            "`gpu` runs the `lockstep` engine, or `seq` up to a time, with the `weighted` policy",
        )?;
        let open_ended = options.until.is_none() || options.precision.is_some();
        let has_no_end = options.until == Some(f64::INFINITY);
        require(!(options.gpu && has_no_end), "`gpu` needs a finite `until`")?;
        let budget = options.budget.or((open_ended || has_no_end).then_some(DEFAULT_BUDGET));
        let mut grid = options.grid.clone();
        grid.sort_by(f64::total_cmp);
        grid.dedup();
        let mut job = Self {
            grid,
            sketched: Vec::new(),
            chains: 1,
            threads: options.most_threads(),
            workers: options.most_threads().min(cores()),
            options,
            measures: measures_with(model, &options.measures)?,
            targets: Vec::new(),
            measures_all: false,
            control: options.control.clone().unwrap_or_default(),
            start,
            deadline: budget.and_then(|budget| start.checked_add(budget)),
        };
        for wanted in &options.distributions {
            let measures = job.find_or_add(wanted)?;
            job.sketched.extend(measures);
        }
        job.sketched.sort_unstable();
        job.sketched.dedup();
        require(
            job.grid.is_empty() || !job.measures.is_empty(),
            "a grid of times needs a measure to follow",
        )?;
        require(
            job.grid.len() * job.measures.len() <= MOST_GRID_FIGURES,
            format!(
                "the grid may have {MOST_GRID_FIGURES} figures, its times multiplied by the measures"
            ),
        )?;
        match options.until {
            None => job.choose_targets()?,
            Some(_) => require(
                !open_ended || !job.measures.is_empty(),
                "`precision` needs a measure to apply to",
            )?,
        }
        Ok(job)
    }

    /// The mean of each place that tokens leave, and the throughput of each transition; in a large
    /// net, only the throughput of all together.
    fn measure_all_nodes(&mut self) {
        let model = &self.options.net.model;
        let measure = |name: String, statistic| Measure { name, formula: Expr::Leaf(statistic) };
        if model.tokens.len() + model.transitions.len() > MOST_NODES_MEASURED {
            let all =
                model.transition_numbers().map(|t| Expr::Leaf(Statistic::Throughput(t))).collect();
            return self.measures.extend(
                Expr::join(Binary::Add, all)
                    .map(|formula| Measure { name: "throughput".into(), formula }),
            );
        }
        let mut drained: Vec<u32> = model.inputs.items().iter().map(|arc| arc.place).collect();
        drained.sort_unstable();
        drained.dedup();
        let means = drained.into_iter().map(|p| {
            measure(format!("mean(#{})", model.place_names.get(p)), Statistic::Mean(Expr::Leaf(p)))
        });
        let rates = model.transition_numbers().map(|t| {
            measure(
                format!("throughput({})", model.transition_names.get(t)),
                Statistic::Throughput(t),
            )
        });
        self.measures.extend(means.chain(rates));
        self.measures_all = true;
    }

    /// The measure or the family of this name, or else a new measure of this formula.
    fn find_or_add(&mut self, wanted: &str) -> Result<Vec<usize>, String> {
        let with_rest = |fits: fn(&str) -> bool| {
            let is_named =
                |&at: &usize| self.measures[at].name.strip_prefix(wanted).is_some_and(fits);
            Some(Vec::from_iter((0..self.measures.len()).filter(is_named)))
                .filter(|found| !found.is_empty())
        };
        if let Some(found) =
            with_rest(str::is_empty).or_else(|| with_rest(|rest| rest.starts_with('[')))
        {
            return Ok(found);
        }
        if !parse(wanted).is_ok_and(|term| matches!(term.kind, TermKind::Name(_))) {
            self.measures.push(compile(&self.options.net.model, wanted, wanted)?);
            return Ok(vec![self.measures.len() - 1]);
        }
        let names = self.measures.iter().map(|measure| measure.name.as_str());
        let hint = match suggestion(wanted, names.clone()) {
            hint if !hint.is_empty() => hint,
            _ if self.measures.is_empty() => "; give a formula, such as `wait(Place)`".into(),
            _ => format!("; the net has {}", listing(names)),
        };
        Err(format!("there is no measure `{wanted}`{hint}"))
    }

    fn choose_targets(&mut self) -> Result<(), String> {
        for wanted in &self.options.steady {
            let targets = self.find_or_add(wanted)?;
            let cause = format!(
                "`{wanted}` has no steady state: only `mean`, `throughput`, `busy` and `wait` are \
                 long-run averages; use `until` for the others"
            );
            require(targets.iter().all(|&x| self.measures[x].has_steady_state()), cause)?;
            self.targets.extend(targets);
        }
        let model = &self.options.net.model;
        if self.options.steady.is_empty()
            && !self.measures.iter().any(Measure::has_steady_state)
            && model.measures_all
        {
            self.measure_all_nodes();
        }
        if self.options.steady.is_empty() {
            self.targets
                .extend((0..self.measures.len()).filter(|&x| self.measures[x].has_steady_state()));
        }
        let cause = "the net has no measure with a steady state; name one with `steady`, or give a time with `until`. In the file, a measure is a line such as `measure queue = mean(#Place)`";
        require(!self.targets.is_empty(), cause)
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

    /// Whether each replication is an invocation on the device.
    pub fn replicates_on_device(&self) -> bool {
        let Simulation { gpu, engine, .. } = *self.options;
        gpu && (engine == Engine::Seq || (engine == Engine::Auto && self.most_replications() > 1))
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
    pub fn meet_other_ranks(&mut self) -> Result<(), String> {
        let Some(cluster) = self.cluster() else { return Ok(()) };
        let Simulation { engine, grain, risk, shortcuts, .. } = *self.options;
        let own = (self.options.fingerprint(), format!("{:?}", (engine, grain, risk, shortcuts)));
        let all = cluster.gather(&(own, self.threads, self.workers));
        if let Some(rank) = all.iter().position(|other| other.0 != all[0].0) {
            return Err(format!("rank {rank} has another net or other options than rank 0"));
        }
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
        let gives_way = |Patience { least, most }| {
            let spent = self.start.elapsed();
            spent >= least && spent > most.mul_f64(self.control.progress().done.clamp(0.0, 1.0))
        };
        let must_end = || late() || self.options.patience.is_some_and(gives_way);
        self.control.reason().or_else(|| must_end().then_some(Stopped::Budget))
    }
}
