//! Runs that go on until the steady-state intervals of some measures are tight enough.
//!
//! An observation is a slice of simulated time. Every decision is taken at the end of a slice, so
//! the runs stop at the same time on every engine.

mod chains;
mod findings;
mod growth;
mod omissions;
mod one_run;
mod several_chains;
mod starts;

use super::illustration::MOST_MEASURES;
use super::job::Job;
use super::launch::Launcher;
use super::results::{Estimate, Stopped};
use super::{Findings, Setback};
use crate::estimate::chains::Series;
use crate::estimate::moments::Moments;
use crate::estimate::stopper::{Goal, Stopper, Verdict};
use crate::net::expr::Expr;
use crate::net::math::powi;
use crate::net::measure::Statistic;
use crate::plan::Plan;
use crate::plan::probe::Probe;
use chains::Chains;
use growth::Growth;
use one_run::OneRun;
use several_chains::SeveralChains;
pub(super) use starts::count_chains;

pub(super) const DEFAULT_PRECISION: f64 = 0.01;
/// Each probe is remembered at 1,600 times.
const MAX_PROBES: usize = 20_000;
/// A measure is believed to be constant after this many firings, and several chains make no fewer.
const LEAST_FIRINGS: u64 = 1 << 21;
/// What the net may or may not do is waited for only if that takes no more firings than this.
const FIRINGS_WITHIN_REACH: f64 = 2e8;
/// With no budget given, a run that shows no sign of settling is given up after this many firings.
const FIRINGS_TO_GIVE_UP: u64 = 30_000_000;

pub(super) fn check_size(job: &Job<'_>, plan: &Plan) -> Result<(), String> {
    match plan.probes.probes.len() {
        ..=MAX_PROBES => Ok(()),
        probes => Err(format!(
            "a steady-state run can follow {MAX_PROBES} separate figures, and these {} measures have {probes}",
            job.measures.len()
        )),
    }
}

pub(super) fn run(launcher: &Launcher<'_>) -> Result<Findings, Setback> {
    let (job, plan) = (launcher.job, &*launcher.plan);
    let (options, (chains, mut stopped)) = (job.options, Chains::new(launcher)?);
    let precision = options.precision.unwrap_or(DEFAULT_PRECISION);
    let goal = Goal { stopper: options.stopper, precision, confidence: options.confidence };
    let mut study =
        Study { job, plan, chains, goal, growth: Growth::default(), history: Vec::new() };
    let mut rule: Box<dyn Rule> = match options.stopper {
        Stopper::Chains => Box::new(SeveralChains::new(job, plan)),
        Stopper::Strict | Stopper::LawCarson => Box::new(OneRun::new(job)),
    };
    let mut wanted = usize::MAX;
    while stopped.is_none() {
        let next = study.chains.observations[0].next_look().min(wanted);
        stopped = study.chains.advance_to(next)?;
        if stopped.is_none() {
            (stopped, wanted) = study.look(&mut *rule);
        }
    }
    Ok(study.findings(&*rule, stopped.expect("the loop has ended")))
}

/// What a stopper makes of the chains so far.
struct Look {
    stopped: Option<Stopped>,
    /// One for each target.
    verdicts: Vec<Verdict>,
    /// Of their half-widths, each over the size that its precision refers to.
    widest: f64,
    /// The slices at which to look again, if that is sooner than usual.
    next: usize,
}

/// A stopper.
trait Rule {
    fn look(&mut self, study: &Study<'_>) -> Look;

    /// The slices that the measures leave out, and the targets that are still drifting after half the run.
    fn warm_up(&self, study: &Study<'_>) -> (usize, Vec<usize>);

    /// A measure at the end, which may not have been looked at.
    fn verdict(&self, study: &Study<'_>, measure: usize, first: usize, stopped: Stopped)
    -> Verdict;

    /// What the run may have missed, in words.
    fn doubts(&self, study: &Study<'_>) -> Vec<String>;
}

struct Study<'a> {
    job: &'a Job<'a>,
    plan: &'a Plan,
    chains: Chains<'a>,
    goal: Goal,
    growth: Growth,
    history: Vec<(f64, Vec<Estimate>)>,
}

impl Study<'_> {
    /// Returns why the study ends if it does, and when the rule wants its next look.
    fn look(&mut self, rule: &mut dyn Rule) -> (Option<Stopped>, usize) {
        let (job, firings) = (self.job, self.chains.firings());
        if self.chains.observations[0].is_time_to_look() {
            self.growth.look(&self.chains.positions);
        }
        let Look { stopped, verdicts, widest, next } = rule.look(self);
        let mut seen = Vec::new();
        for (&target, Verdict { standing, value, half_width }) in job.targets.iter().zip(verdicts) {
            let measure = &job.measures[target].name;
            tracing::debug!(measure, firings, value, half_width, ?standing, "looked");
            if job.options.illustrated && seen.len() < MOST_MEASURES {
                let interval =
                    half_width.is_finite().then_some((value - half_width, value + half_width));
                seen.push(Estimate { interval, ..self.plain_estimate(target, value) });
            }
        }
        self.history.push((self.chains.time(), seen));
        let done = powi(self.goal.precision / widest, 2).min(0.99);
        job.control.report(|progress| (progress.done, progress.precision) = (done, Some(widest)));
        (stopped, next)
    }

    /// A measure over some slices, from the sums of their observations from one probe on.
    fn estimator(&self, measure: usize, from: usize) -> impl Fn(&[f64], f64) -> f64 + use<'_> {
        let (probes, length) = (&self.plan.probes, self.plan.clock.time(self.chains.slice));
        move |sums, slices| {
            probes.formulas[measure].eval(&|&probe| match (
                &probes.probes[probe],
                2 * (probe - from),
            ) {
                (Probe::Wait(_), column) if sums[column + 1] == 0.0 => f64::NAN,
                (Probe::Wait(_), column) => sums[column] / sums[column + 1],
                (_, column) => sums[column] / (slices * length),
            })
        }
    }

    fn with_series<T>(&self, measure: usize, then: impl FnOnce(Series<'_>) -> T) -> T {
        let probes = self.plan.probes.range(measure);
        let (columns, estimator) =
            (2 * probes.start..2 * probes.end, self.estimator(measure, probes.start));
        then(Series { chains: &self.chains.observations, columns, estimator: &estimator })
    }

    /// From the slices that each target would leave out.
    fn common_warm_up(&self, own: impl Fn(usize) -> usize) -> (usize, Vec<usize>) {
        let (half, mut slices, mut drifting) = (self.chains.slices() / 2, 0, Vec::new());
        for &target in &self.job.targets {
            let own = own(target);
            drifting.extend((own > half).then_some(target));
            slices = slices.max(own.min(half));
        }
        (slices, drifting)
    }

    /// For each measure, the size below which its precision is that of this size. When all nodes are
    /// measured, it is the average of its kind: of means, or of throughputs.
    fn floors(&self, first: usize) -> impl Fn(usize) -> f64 + use<'_> {
        let is_throughput = |measure: usize| {
            matches!(self.job.measures[measure].formula, Expr::Leaf(Statistic::Throughput(_)))
        };
        let targets = self.job.targets.iter().filter(|_| self.job.measures_all);
        let floors = [false, true].map(|kind| {
            let own = targets.clone().filter(|&&target| is_throughput(target) == kind);
            own.map(|&target| self.with_series(target, |x| x.value(first)))
                .collect::<Moments>()
                .mean
        });
        move |measure| floors[usize::from(is_throughput(measure))]
    }

    /// Whether a run that shows no sign of settling has had its time.
    fn may_give_up(&self) -> bool {
        self.job.options.budget.is_none() && self.chains.firings() >= FIRINGS_TO_GIVE_UP
    }

    fn plain_estimate(&self, measure: usize, value: f64) -> Estimate {
        let (name, value) =
            (self.job.measures[measure].name.clone(), value.is_finite().then_some(value));
        Estimate { name, value, interval: None, deviation: None, censored: 0, distribution: None }
    }
}
