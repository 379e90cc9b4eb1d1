//! The sojourn times of the chains slice by slice, and the observations of their quantiles.

use serde::{Deserialize, Serialize};

use crate::api::Distribution;
use crate::engine::Run;
use crate::estimate::batches::{BATCHES, Observations};
use crate::estimate::histogram::{BinCounts, Histogram};
use crate::estimate::quantile::{Part, PooledQuantile, Pull, Sojourns};
use crate::plan::Plan;
use crate::plan::probe::{Probe, TokenFigure};

/// The stretches of all chains that count as independent, to size the error of a quantile.
const GROUPS: usize = 32;

/// The sojourns that ended in one slice of one chain.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Slice {
    bins: BinCounts,
    /// The ticks and the number of all up to its end.
    totals: [f64; 2],
}

/// What one chain has seen of one followed set in a step.
#[derive(Clone, Default, Serialize, Deserialize)]
struct SetStep {
    slices: Vec<Slice>,
    under_way: BinCounts,
    histogram: Histogram,
}

/// The same for all sets.
#[derive(Serialize, Deserialize)]
pub(super) struct SojournStep(Vec<SetStep>);

impl SojournStep {
    pub fn new(plan: &Plan) -> Self {
        Self(vec![SetStep::default(); plan.probes.sets.len()])
    }

    pub fn drain(&mut self, run: &dyn Run) {
        run.drain_sojourns(&mut |set, lengths| {
            self.0[set].under_way.add(lengths);
            self.0[set].histogram.add(lengths);
        });
    }

    pub fn end_slice(&mut self, run: &dyn Run) {
        for (set, step) in (0..).zip(&mut self.0) {
            let bins = std::mem::take(&mut step.under_way);
            step.slices.push(Slice { bins, totals: run.sojourns(set, None) });
        }
    }
}

#[derive(Clone, Default)]
struct SetSlices {
    /// By chain. Each starts with one that has only the totals before its first slice.
    chains: Vec<Vec<Slice>>,
    /// Of all slices.
    bins: Vec<f64>,
    histogram: Histogram,
}

impl SetSlices {
    /// The counts by bin from a slice on.
    fn bins_from(&self, first: usize) -> Vec<f64> {
        let mut bins = self.bins.clone();
        self.chains.iter().flat_map(|x| &x[1..=first]).for_each(|x| x.bins.add_to(&mut bins, -1.0));
        bins
    }

    fn parts(&self, chain: usize) -> impl ExactSizeIterator<Item = Part<'_>> {
        self.chains[chain].windows(2).map(|pair| {
            let [sum, count] = [0, 1].map(|at| pair[1].totals[at] - pair[0].totals[at]);
            Part { bins: &pair[1].bins, sum, count }
        })
    }

    /// For each chain and slice, the ticks that stand for its sojourns in a quantile.
    fn numerators(&self, level: f64, first: usize, confidence: f64) -> Option<Vec<Vec<f64>>> {
        let (bins, chains) = (self.bins_from(first), 0..self.chains.len());
        let sum = chains.clone().flat_map(|x| self.parts(x).skip(first)).map(|part| part.sum).sum();
        let all = Sojourns { bins: &bins, histogram: &self.histogram };
        let quantile = PooledQuantile::new(all, sum, level)?;
        let pulls = Vec::from_iter(
            chains.clone().map(|x| Vec::from_iter(self.parts(x).map(|x| quantile.pull(x)))),
        );
        let total = |pulls: &[Pull]| [0, 1].map(|kind| pulls.iter().map(|x| x[kind]).sum());
        let size = (pulls[0].len() - first).div_ceil(GROUPS.div_ceil(pulls.len()));
        let groups =
            Vec::from_iter(pulls.iter().flat_map(|own| own[first..].chunks(size)).map(total));
        let units = BATCHES.min(pulls.len() * (pulls[0].len() - first)) as f64;
        let leverage = quantile.leverage(&groups, units, confidence);
        let numerators = chains.zip(pulls).map(|(chain, own)| {
            self.parts(chain)
                .zip(own)
                .map(|(x, pull)| quantile.numerator(x.count, pull, leverage))
                .collect()
        });
        Some(numerators.collect())
    }
}

/// By followed set.
pub(super) struct SojournSlices(Vec<SetSlices>);

impl SojournSlices {
    pub fn new(plan: &Plan, chains: usize) -> Self {
        let empty =
            SetSlices { chains: vec![vec![Slice::default()]; chains], ..SetSlices::default() };
        Self(vec![empty; plan.probes.sets.len()])
    }

    /// Takes the step that has brought a chain to its first slice.
    pub fn start_from(&mut self, chain: usize, step: SojournStep) {
        for (set, mut step) in self.0.iter_mut().zip(step.0) {
            set.chains[chain][0] = step.slices.pop().unwrap_or_default();
        }
    }

    /// Takes the first slices of a chain's step.
    pub fn push(&mut self, chain: usize, step: SojournStep, slices: usize) {
        for (set, step) in self.0.iter_mut().zip(step.0) {
            for slice in step.slices.into_iter().take(slices) {
                slice.bins.add_to(&mut set.bins, 1.0);
                set.chains[chain].push(slice);
            }
            set.histogram.merge(&step.histogram);
            set.histogram.seal();
        }
    }

    /// Joins neighbouring slices, as the observations do.
    pub fn join(&mut self) {
        for slices in self.0.iter_mut().flat_map(|set| &mut set.chains) {
            let mut all = std::mem::take(slices).into_iter();
            slices.extend(all.next());
            while let (Some(earlier), Some(mut later)) = (all.next(), all.next()) {
                later.bins.merge(&earlier.bins);
                slices.push(later);
            }
        }
    }

    /// Rewrites the observations of each quantile for the slices from `first` on, so that they can
    /// be treated as those of a mean.
    pub fn observe_quantiles(
        &self,
        plan: &Plan,
        observations: &mut [Observations],
        first: usize,
        confidence: f64,
    ) {
        for (number, probe) in plan.probes.probes.iter().enumerate() {
            let &Probe::Sojourn(set, TokenFigure::Quantile(level)) = probe else { continue };
            let numerators = self.0[set as usize].numerators(level, first, confidence);
            for (chain, own) in observations.iter_mut().zip(numerators.into_iter().flatten()) {
                chain.replace(2 * number, own.into_iter().map(|ticks| ticks / plan.clock.scale()));
            }
        }
    }

    /// For each set, from a slice on.
    pub fn distributions(&self, plan: &Plan, first: usize) -> Vec<Option<Distribution>> {
        let of = |set: &SetSlices| {
            let bins = set.bins_from(first);
            Some(
                Sojourns { bins: &bins, histogram: &set.histogram }
                    .distribution(plan.clock.scale()),
            )
        };
        self.0.iter().map(of).collect()
    }
}
