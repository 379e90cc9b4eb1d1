//! The measures of some replications at one time, and the estimates that follow.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::interval::proportion;
use super::paired::add_to_groups;
use super::pool::{Pool, PooledEstimate};
use super::reading::{Reading, probe_all};
use super::sketch::Sketch;
use super::summary::Summary;
use super::window::WindowStart;
use crate::api::results::Group;
use crate::api::{Bin, Distribution, Estimate, Quantile};
use crate::kernel::ledger::Figures;
use crate::kernel::replications::BATCH;
use crate::net::expr::Expr;
use crate::net::measure::{Measure, Sojourn, SojournFigure, Statistic};
use crate::plan::Plan;
use crate::plan::probe::{Probe, Probes, TokenFigure, Total};

/// What is to be estimated, and how.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub measures: &'a [Measure],
    /// The measures whose distribution is wanted, and the levels of their quantiles.
    pub distributions: &'a [usize],
    pub quantiles: &'a [f64],
    pub confidence: f64,
    pub grid: &'a [f64],
    pub until: Option<f64>,
    pub warmup: f64,
    pub window: bool,
    /// Whether each replication's values are wanted, and whether their sums for pairing are.
    pub keeps_values: bool,
    pub keeps_groups: bool,
}

/// The most values of single replications that are kept, of all measures together.
const MOST_VALUES: usize = 20_000_000;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Snapshot {
    pub replications: u64,
    pub time: f64,
    /// The time from which the measures count.
    pub start: f64,
    /// Over the replications in which each measure has a value.
    pub measures: Vec<Summary>,
    /// The probes of one replication.
    pub probes: Vec<f64>,
    /// The measures whose distribution is wanted, each with its values.
    pub sketches: Vec<(usize, Sketch)>,
    /// For each measure, if they are wanted: its values, and their sums for pairing.
    values: Vec<Vec<f64>>,
    groups: Vec<Vec<Group>>,
    /// On a grid without windows, it has only the lengths of the sojourns since the time before.
    pub(super) pool: Pool,
    /// Those of the replication under way, if its own quantiles are wanted.
    own_lengths: Option<Pool>,
}

impl Snapshot {
    /// For the time of the grid with this number, or else for the end.
    pub fn new(request: Request<'_>, plan: &Plan, on_grid: Option<usize>) -> Self {
        let (measures, is_end) = (plan.probes.formulas.len(), on_grid.is_none());
        let before = on_grid.filter(|_| request.window).and_then(|number| number.checked_sub(1));
        let distributions = request.distributions.iter().filter(|_| is_end);
        let needs_own = is_end
            && (request.keeps_values
                || request.distributions.iter().any(|&x| plan.probes.is_pooled(x)));
        Self {
            pool: Pool::default(),
            own_lengths: needs_own.then(Pool::default),
            replications: 0,
            time: on_grid.map_or(request.until.unwrap_or(0.0), |number| request.grid[number]),
            start: before.map_or(request.warmup, |number| request.grid[number]),
            measures: vec![Summary::default(); measures],
            probes: vec![0.0; plan.probes.probes.len()],
            sketches: distributions.map(|&measure| (measure, Sketch::default())).collect(),
            values: vec![Vec::new(); if request.keeps_values && is_end { measures } else { 0 }],
            groups: vec![Vec::new(); if request.keeps_groups { measures } else { 0 }],
        }
    }

    /// Takes the ticks of sojourns in a set, of the replication that is added next.
    pub fn add_lengths(&mut self, set: usize, lengths: &[f64]) {
        self.pool.add_lengths(self.replications, set, lengths);
        self.own_lengths.iter_mut().for_each(|own| own.add_lengths(0, set, lengths));
    }

    /// Adds a replication with followed tokens to the pool. Returns its value of each pooled probe.
    #[inline(never)]
    fn pool_one<L: Figures>(
        &mut self,
        reading: Reading<'_, L>,
        start: Option<&WindowStart>,
    ) -> Vec<f64> {
        let Probes { probes, pooled, .. } = &reading.plan.probes;
        let mut own = self.own_lengths.as_mut().map(std::mem::take).unwrap_or_default();
        own.seal();
        let value = |&at: &usize| match probes[at] {
            Probe::Sojourn(set, TokenFigure::Quantile(level)) => own
                .quantile(set as usize, level)
                .map_or(f64::NAN, |x| x / reading.plan.clock.scale()),
            ref probe => start.map_or_else(|| reading.probe(probe), |x| x.probe(0, &reading, at)),
        };
        let values = Vec::from_iter(pooled.iter().map(value));
        let ratios = pooled.iter().zip(&values).map(|(&at, &value)| match &probes[at] {
            probe @ Probe::Sojourn(..) => {
                start.map_or_else(|| reading.totals(probe), |x| x.totals(0, &reading, at))
            }
            _ if value.is_finite() => [value, 1.0],
            _ => [0.0; 2],
        });
        self.pool.add_ratios(self.replications, ratios);
        values
    }

    /// The measures count from `start`, or else from time 0.
    #[inline]
    pub fn add<'a, L: Figures>(
        &mut self,
        batch: impl ExactSizeIterator<Item = Reading<'a, L>> + Clone,
        start: Option<&WindowStart>,
    ) {
        let Some(first) = batch.clone().next() else { return };
        let (plan, Probes { formulas, probes, pooled, .. }) = (first.plan, &first.plan.probes);
        if self.replications == 0 {
            for (at, value) in self.probes.iter_mut().enumerate() {
                *value = start.map_or_else(|| first.probe(&probes[at]), |x| x.probe(0, &first, at));
            }
        }
        let (before, time) = (self.replications, first.time);
        // Replications that follow tokens come one by one.
        let of_pool = if pooled.is_empty() { Vec::new() } else { self.pool_one(first, start) };
        (self.replications, self.time) = (before + batch.len() as u64, time);
        let mut values = SmallVec::<[f64; BATCH]>::from_elem(0.0, batch.len());
        for (number, (summary, formula)) in self.measures.iter_mut().zip(formulas).enumerate() {
            let each = values.iter_mut().zip(batch.clone());
            match *formula {
                _ if !pooled.is_empty() && plan.probes.is_pooled(number) => {
                    values[0] = formula.eval(&|&at| of_pool[pooled.partition_point(|&x| x < at)]);
                }
                _ if let Some(start) = start => {
                    each.enumerate().for_each(|(in_batch, (value, x))| {
                        *value = formula.eval(&|&at| start.probe(in_batch, &x, at));
                    })
                }
                Expr::Leaf(probe) => probe_all(&probes[probe], batch.clone(), &mut values),
                _ => each.for_each(|(value, x)| *value = formula.eval(&|&at| x.probe(&probes[at]))),
            }
            summary.add(&values);
            if let Some(kept) = self.values.get_mut(number) {
                kept.extend(&values);
            }
            if let Some(groups) = self.groups.get_mut(number) {
                add_to_groups(groups, before, values.iter().copied().map(Group::of));
            }
            for (_, sketch) in self.sketches.iter_mut().filter(|x| x.0 == number) {
                values
                    .iter()
                    .filter(|value| value.is_finite())
                    .for_each(|&value| sketch.add(value));
            }
        }
    }

    /// Both must be sealed.
    pub fn merge(&mut self, next: Self) {
        let most = MOST_VALUES / self.values.len().max(1);
        for (kept, more) in self.values.iter_mut().zip(next.values) {
            kept.extend(more.into_iter().take(most.saturating_sub(kept.len())));
        }
        for (groups, more) in self.groups.iter_mut().zip(next.groups) {
            add_to_groups(groups, self.replications, more.into_iter());
        }
        self.pool.merge(self.replications, &next.pool);
        self.replications += next.replications;
        self.measures.iter_mut().zip(next.measures).for_each(|(sum, more)| sum.merge(more));
        self.sketches.iter_mut().zip(next.sketches).for_each(|(sum, more)| sum.1.merge(more.1));
    }

    pub fn seal(&mut self) {
        self.measures.iter_mut().for_each(Summary::seal);
        self.sketches.iter_mut().for_each(|(_, sketch)| sketch.seal());
    }

    pub fn estimates(&mut self, request: Request<'_>, plan: &Plan) -> Vec<Estimate> {
        self.pool.seal();
        self.estimates_with(&self.pool, request, plan)
    }

    /// A measure over the tokens of all replications.
    fn pooled_estimate(
        &self,
        pool: &Pool,
        request: Request<'_>,
        plan: &Plan,
        number: usize,
    ) -> Estimate {
        let (measure, moments) = (&request.measures[number], self.measures[number].moments);
        let PooledEstimate { value, half_width, groups } =
            pool.estimate(plan, number, self.replications, request.confidence);
        // Tokens come in bunches, so what was not seen may be all of a rare replication.
        let unseen = || {
            let step = |probe: &Probe| match probe {
                Probe::Sojourn(_, TokenFigure::Quantile(_)) => 0.0,
                _ => probe.smallest_step(self.time - self.start, plan.shortest),
            };
            proportion(0, self.replications, request.confidence).1
                * self.largest_change(plan, number, step)
        };
        let half_width = half_width
            .map(|x| if x == 0.0 && plan.is_measure_random(number) { unseen() } else { x });
        let (least, most) = match &measure.formula {
            Expr::Leaf(Statistic::Sojourn(Sojourn {
                figure: SojournFigure::Share(..), ..
            })) => (0.0, 1.0),
            Expr::Leaf(_) => (0.0, f64::INFINITY),
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        };
        Estimate {
            interval: half_width.map(|x| ((value - x).max(least), (value + x).min(most))),
            deviation: (moments.count > 1).then(|| moments.deviation()).filter(|x| x.is_finite()),
            groups: groups.into_iter().filter(|_| request.keeps_groups).map(Group::of).collect(),
            ..Estimate::new(measure.name.clone(), value.is_finite().then_some(value))
        }
    }

    /// The pool must be sealed.
    fn estimates_with(&self, pool: &Pool, request: Request<'_>, plan: &Plan) -> Vec<Estimate> {
        let confidence = request.confidence;
        let estimate = |(number, summary): (usize, &Summary)| {
            if plan.probes.is_pooled(number) {
                return self.pooled_estimate(pool, request, plan, number);
            }
            let (measure, moments) = (&request.measures[number], summary.moments);
            let (mut value, count) = (moments.mean, moments.count);
            let is_constant = summary.least.value == summary.greatest.value;
            let interval = match count {
                ..2 => None,
                _ if is_constant && !plan.is_measure_random(number) => Some((value, value)),
                _ if measure.is_event() => {
                    let successes =
                        if summary.greatest.value == 1.0 { summary.greatest.count } else { 0 };
                    value = successes as f64 / count as f64;
                    Some(proportion(successes, count, confidence))
                }
                _ if is_constant => {
                    let reach =
                        proportion(0, count, confidence).1 * self.smallest_change(plan, number);
                    let least = if value >= 0.0 { 0.0 } else { f64::NEG_INFINITY };
                    Some(((value - reach).max(least), value + reach))
                }
                _ => Some(summary.interval(confidence)),
            };
            // A passage that was seen lies within the run.
            let interval = match measure.formula {
                Expr::Leaf(Statistic::First(_)) => {
                    let end = if request.until == Some(f64::INFINITY) {
                        f64::INFINITY
                    } else {
                        self.time.max(value)
                    };
                    interval.map(|(low, high)| (low.max(0.0), high.min(end)))
                }
                _ => interval,
            };
            // Sums of values near the largest float overflow.
            Estimate {
                interval: interval.filter(|(low, high)| low.is_finite() && high.is_finite()),
                deviation: (count > 1).then(|| moments.deviation()).filter(|x| x.is_finite()),
                censored: self.replications - count,
                ..Estimate::new(
                    measure.name.clone(),
                    (count > 0 && value.is_finite()).then_some(value),
                )
            }
        };
        self.measures.iter().enumerate().map(estimate).collect()
    }

    /// The estimates with all else that was asked for. The pool must be sealed.
    pub(super) fn full_estimates(
        &self,
        pool: &Pool,
        request: Request<'_>,
        plan: &Plan,
    ) -> Vec<Estimate> {
        let mut estimates = self.estimates_with(pool, request, plan);
        self.add_distributions(request, plan, &mut estimates);
        for (estimate, values) in estimates.iter_mut().zip(&self.values) {
            estimate.values = values.iter().map(|&x| x.is_finite().then_some(x)).collect();
        }
        for (measure, groups) in
            self.groups.iter().enumerate().filter(|x| !plan.probes.is_pooled(x.0))
        {
            let estimate = &mut estimates[measure];
            estimate.groups.clone_from(groups);
            if plan.is_measure_random(measure) {
                let step = self.unseen_step(plan, measure, estimate.deviation.unwrap_or(0.0));
                estimate.step = step / self.measures[measure].moments.count.max(1) as f64;
            }
        }
        estimates
    }

    fn add_distributions(&self, request: Request<'_>, plan: &Plan, estimates: &mut [Estimate]) {
        for (measure, sketch) in &self.sketches {
            let (estimate, summary) = (&mut estimates[*measure], &self.measures[*measure]);
            // A first passage that was not seen is later than all that were.
            let is_passage = matches!(plan.probes.formulas[*measure],
                Expr::Leaf(probe) if matches!(plan.probes.probes[probe], Probe::First(_)));
            let beyond = if is_passage { estimate.censored } else { 0 };
            let quantile = |&level: &f64| {
                let (value, interval) = sketch.quantile(level, beyond, request.confidence);
                Quantile { level, value, interval }
            };
            let bins = sketch.histogram().into_iter();
            estimate.distribution = Some(Distribution {
                range: estimate.value.map(|_| (summary.least.value, summary.greatest.value)),
                quantiles: request.quantiles.iter().map(quantile).collect(),
                histogram: bins.map(|(low, high, count)| Bin { low, high, count }).collect(),
                exact: sketch.is_exact(),
            });
        }
    }

    /// What an event that no replication has shown could do to the value of one. A time average
    /// with this deviation forgets a token within about the share (deviation / token)² of the run.
    fn unseen_step(&self, plan: &Plan, measure: usize, deviation: f64) -> f64 {
        let token = self.smallest_change(plan, measure);
        let whole = self.whole_change(plan, measure, |_| true);
        whole.max(token.min(deviation * deviation / token))
    }

    /// The most that one more firing, final token or true condition would do to a measure, of
    /// those that `counts` chooses.
    pub fn whole_change(&self, plan: &Plan, measure: usize, counts: impl Fn(Total) -> bool) -> f64 {
        self.largest_change(plan, measure, |probe| {
            probe.whole_step(self.time - self.start, &counts)
        })
    }

    /// What one more firing or token would do to a measure that has been the same every time.
    /// Such a replication may be rare rather than impossible, so the interval has to allow for it.
    fn smallest_change(&self, plan: &Plan, measure: usize) -> f64 {
        let length = self.time - self.start;
        self.largest_change(plan, measure, |probe| probe.smallest_step(length, plan.shortest))
    }

    /// The most that a measure changes if one of its probes takes a step.
    fn largest_change(&self, plan: &Plan, measure: usize, step: impl Fn(&Probe) -> f64) -> f64 {
        /// Each probe costs an evaluation of them all.
        const MOST_PROBES: usize = 256;
        let formula = &plan.probes.formulas[measure];
        let mut leaves = Vec::new();
        formula.for_each_leaf(&mut |&probe| leaves.push(probe));
        let value = formula.eval(&|&probe| self.probes[probe]);
        let change = |changed: usize| {
            let step = step(&plan.probes.probes[changed]);
            let other = formula
                .eval(&|&probe| self.probes[probe] + if probe == changed { step } else { 0.0 });
            (other - value).abs()
        };
        leaves
            .into_iter()
            .take(MOST_PROBES)
            .map(change)
            .filter(|x| x.is_finite())
            .fold(0.0, f64::max)
    }
}
