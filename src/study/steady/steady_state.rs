//! A steady-state simulation under way, as its stopping rule sees it.

use super::chains::Chains;
use super::queue_growth::QueueGrowth;
use crate::api::Estimate;
use crate::estimate::chains::Series;
use crate::estimate::law_carson::Goal;
use crate::estimate::moments::Moments;
use crate::execution::job::Job;
use crate::net::expr::Expr;
use crate::net::measure::Statistic;
use crate::plan::Plan;

/// With no budget given, a run that shows no sign of settling is given up after this many firings.
const FIRINGS_TO_GIVE_UP: u64 = 30_000_000;

pub(super) struct WarmUp {
    /// The slices at the start that the estimates leave out.
    pub slices: usize,
    /// The targets that would need more than half the run.
    pub drifting: Vec<usize>,
}

pub(super) struct SteadyState<'a> {
    pub job: &'a Job<'a>,
    pub plan: &'a Plan,
    pub chains: Chains<'a>,
    pub goal: Goal,
    pub growth: QueueGrowth,
    pub history: Vec<(f64, Vec<Estimate>)>,
}

impl SteadyState<'_> {
    /// A measure over some slices, from the sums of their observations from one probe on.
    pub(super) fn estimator(
        &self,
        measure: usize,
        from: usize,
    ) -> impl Fn(&[f64], f64) -> f64 + use<'_> {
        let (probes, length) = (&self.plan.probes, self.plan.clock.time(self.chains.slice));
        move |sums, slices| {
            probes.formulas[measure].eval(&|&probe| match (
                &probes.probes[probe],
                2 * (probe - from),
            ) {
                (probe, column) if probe.is_ratio() && sums[column + 1] == 0.0 => f64::NAN,
                (probe, column) if probe.is_ratio() => sums[column] / sums[column + 1],
                (_, column) => sums[column] / (slices * length),
            })
        }
    }

    pub(super) fn with_series<T>(&self, measure: usize, then: impl FnOnce(Series<'_>) -> T) -> T {
        let probes = self.plan.probes.range(measure);
        let (columns, estimator) =
            (2 * probes.start..2 * probes.end, self.estimator(measure, probes.start));
        then(Series { chains: &self.chains.observations, columns, estimator: &estimator })
    }

    /// The longest warm-up that any target needs by its `own` count, but half the run at most.
    pub(super) fn common_warm_up(&self, own: impl Fn(usize) -> usize) -> WarmUp {
        let (half, mut slices, mut drifting) = (self.chains.slices() / 2, 0, Vec::new());
        for &target in &self.job.targets {
            let own = own(target);
            drifting.extend((own > half).then_some(target));
            slices = slices.max(own.min(half));
        }
        WarmUp { slices, drifting }
    }

    /// When all nodes are measured, the precision of a small figure is relative to the average of all
    /// means, or of all throughputs. This gives that average for a measure; it is 0 otherwise.
    pub(super) fn floors(&self, first: usize) -> impl Fn(usize) -> f64 + use<'_> {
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
    pub(super) fn may_give_up(&self) -> bool {
        self.job.options.budget.is_none() && self.chains.firings() >= FIRINGS_TO_GIVE_UP
    }

    pub(super) fn plain_estimate(&self, measure: usize, value: f64) -> Estimate {
        let (name, value) =
            (self.job.measures[measure].name.clone(), value.is_finite().then_some(value));
        Estimate::new(name, value)
    }
}
