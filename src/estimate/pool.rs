//! Measures over the tokens of all replications together.
//!
//! Each probe of such a measure is one sum divided by another. Those sums are kept for groups of
//! replications, and the jackknife over the groups gives the interval of any formula of them.

use serde::{Deserialize, Serialize};

use super::histogram::{BinCounts, Histogram};
use super::interval::{half_width, lopsidedness, skewed_half_width};
use super::law_carson::ROUNDING;
use super::paired::GROUPS;
use super::quantile::{Part, PooledQuantile, Sojourns};
use crate::api::Distribution;
use crate::plan::Plan;
use crate::plan::probe::{Probe, TokenFigure};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct GroupSums {
    /// For each pooled probe, the two sums.
    ratios: Vec<[f64; 2]>,
    /// By followed set.
    bins: Vec<BinCounts>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Pool {
    /// A replication is in the group of its number modulo [`GROUPS`].
    groups: Vec<GroupSums>,
    /// By followed set.
    histograms: Vec<Histogram>,
}

pub(crate) struct PooledEstimate {
    pub value: f64,
    /// It is 0 if all groups agree.
    pub half_width: Option<f64>,
    /// The jackknife's pseudo-value for each group.
    pub groups: Vec<f64>,
}

fn grown<T: Default + Clone>(items: &mut Vec<T>, at: usize) -> &mut T {
    if items.len() <= at {
        items.resize(at + 1, T::default());
    }
    &mut items[at]
}

impl Pool {
    fn group(&mut self, replication: u64) -> &mut GroupSums {
        grown(&mut self.groups, (replication % GROUPS as u64) as usize)
    }

    pub fn add_lengths(&mut self, replication: u64, set: usize, lengths: &[f64]) {
        grown(&mut self.group(replication).bins, set).add(lengths);
        grown(&mut self.histograms, set).add(lengths);
    }

    /// Takes the two sums of each pooled probe.
    pub fn add_ratios(&mut self, replication: u64, ratios: impl Iterator<Item = [f64; 2]>) {
        let group = self.group(replication);
        for (at, [numerator, denominator]) in ratios.enumerate() {
            let sums = grown(&mut group.ratios, at);
            *sums = [sums[0] + numerator, sums[1] + denominator];
        }
    }

    /// Adds the lengths of another, whose first replication has this number.
    pub fn merge_lengths(&mut self, first: u64, other: &Self) {
        for (replication, more) in (first..).zip(&other.groups) {
            let own = self.group(replication);
            more.bins.iter().enumerate().for_each(|(set, x)| grown(&mut own.bins, set).merge(x));
        }
        for (set, more) in other.histograms.iter().enumerate() {
            grown(&mut self.histograms, set).merge(more);
        }
    }

    pub fn merge(&mut self, first: u64, other: &Self) {
        self.merge_lengths(first, other);
        for (replication, more) in (first..).zip(&other.groups) {
            self.add_ratios(replication, more.ratios.iter().copied());
        }
    }

    /// Goes on to a later time of the same runs, whose pool has only the lengths since this one.
    pub fn extend(&mut self, later: &Self) {
        self.groups.iter_mut().for_each(|group| group.ratios.clear());
        self.merge(0, later);
    }

    /// Must come before it is read.
    pub fn seal(&mut self) {
        self.histograms.iter_mut().for_each(Histogram::seal);
    }

    fn with_sojourns<T>(&self, set: usize, then: impl FnOnce(Sojourns<'_>) -> T) -> Option<T> {
        let mut bins = Vec::new();
        self.groups.iter().filter_map(|x| x.bins.get(set)).for_each(|x| x.add_to(&mut bins, 1.0));
        Some(then(Sojourns { bins: &bins, histogram: self.histograms.get(set)? }))
    }

    /// In ticks.
    pub fn quantile(&self, set: usize, level: f64) -> Option<f64> {
        self.with_sojourns(set, |all| all.quantile(level))?
    }

    pub fn distribution(&self, plan: &Plan, set: usize) -> Option<Distribution> {
        self.with_sojourns(set, |all| all.distribution(plan.clock.scale()))
    }

    /// The two sums of a probe in each group.
    pub fn sums(&self, plan: &Plan, probe: usize) -> impl Iterator<Item = [f64; 2]> {
        let at = plan.probes.pooled.partition_point(|&other| other < probe);
        self.groups.iter().map(move |group| group.ratios.get(at).copied().unwrap_or_default())
    }

    /// The same with a quantile in place of its mean, and whether they can give an interval.
    fn ratios(
        &self,
        plan: &Plan,
        probe: usize,
        units: f64,
        confidence: f64,
    ) -> (Vec<[f64; 2]>, bool) {
        let sums = Vec::from_iter(self.sums(plan, probe));
        let Probe::Sojourn(set, TokenFigure::Quantile(level)) = plan.probes.probes[probe] else {
            return (sums, true);
        };
        let (set, none) = (set as usize, BinCounts::default());
        let linear = self.with_sojourns(set, |all| {
            let quantile = PooledQuantile::new(all, sums.iter().map(|x| x[0]).sum(), level)?;
            let pulls =
                Vec::from_iter(self.groups.iter().zip(&sums).map(|(group, &[sum, count])| {
                    quantile.pull(Part { bins: group.bins.get(set).unwrap_or(&none), sum, count })
                }));
            let leverage = match pulls.len() {
                ..2 => Default::default(),
                _ => quantile.leverage(&pulls, units, confidence),
            };
            let ratios = sums.iter().zip(pulls).map(|(&[_, count], pull)| {
                [quantile.numerator(count, pull, leverage) / plan.clock.scale(), count]
            });
            Some((ratios.collect(), leverage.has_interval))
        });
        linear.flatten().unwrap_or((vec![[0.0; 2]; sums.len()], false))
    }

    pub fn estimate(
        &self,
        plan: &Plan,
        measure: usize,
        replications: u64,
        confidence: f64,
    ) -> PooledEstimate {
        let probes = plan.probes.range(measure);
        let (ratios, are_enough): (Vec<_>, Vec<_>) =
            probes.clone().map(|x| self.ratios(plan, x, replications as f64, confidence)).unzip();
        let totals = Vec::from_iter(
            ratios.iter().map(|all| [0, 1].map(|at| all.iter().map(|x| x[at]).sum::<f64>())),
        );
        let without = |group: Option<usize>| {
            plan.probes.formulas[measure].eval(&|&probe| {
                let at = probe - probes.start;
                let [numerator, denominator] = group.map_or([0.0; 2], |group| ratios[at][group]);
                match totals[at][1] - denominator {
                    0.0 => f64::NAN,
                    rest => (totals[at][0] - numerator) / rest,
                }
            })
        };
        let (value, count) = (without(None), self.groups.len());
        let pseudo_value =
            |group: usize| value + (count - 1) as f64 * (value - without(Some(group)));
        let groups = Vec::from_iter((0..count).map(pseudo_value));
        let half_width = (count > 1 && are_enough.iter().all(|&x| x)).then(|| {
            match half_width(&groups.iter().copied().collect(), confidence) {
                width if width <= ROUNDING * value.abs() => 0.0,
                width => skewed_half_width(width, lopsidedness(&groups).0, confidence),
            }
        });
        PooledEstimate { value, half_width: half_width.filter(|x| x.is_finite()), groups }
    }
}
