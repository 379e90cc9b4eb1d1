//! One figure from the observations of independent chains of equal length.
//!
//! The batches of all chains together take Law and Carson's correlation test, with a lower limit.
//! Then the chains must agree, and no few batches may carry the mean.

use std::ops::Range;

use statrs::distribution::{ContinuousCDF, FisherSnedecor};

use super::batches::{BATCHES, Estimator, MOST_TERMS, Observations};
use super::convergence::{Assessment, Convergence};
use super::interval::{half_width, lopsidedness, skewed_half_width};
use super::law_carson::{INTERVAL_BATCHES, ROUNDING, jackknifed_correlation, settled_from};
use super::moments::Moments;

/// The correlation of neighbouring batches may be four standard errors above 0 for the short
/// batches, and three for the long ones.
const MAX_SHORT_CORRELATION: f64 = 0.2;
const MAX_LONG_CORRELATION: f64 = 0.45;
/// Chains that are alike fail their test this often.
const FALSE_ALARM: f64 = 1e-3;
/// The variance between chains over that within, from which they seem never to meet.
const FAR_APART: f64 = 100.0;
/// The skewness of the estimate, and the share of its variance that one short batch may have.
const MAX_SKEWNESS: f64 = 0.15;
const MAX_SHARE: f64 = 0.2;
/// Several chains leave out this part of their length at least, whatever they show.
const LEAST_WARM_UP: usize = 16;
/// The batches of the average of all chains.
const COMMON_BATCHES: usize = 24;

/// A figure that is made of some columns of the observations.
pub(crate) struct Series<'a> {
    pub chains: &'a [Observations],
    pub columns: Range<usize>,
    /// It is given the sums of those columns alone.
    pub estimator: Estimator<'a>,
}

impl Series<'_> {
    fn slices(&self) -> usize {
        self.chains[0].slices()
    }

    fn add(&self, sums: &mut [f64], sign: f64, chains: Range<usize>, slices: Range<usize>) {
        for chain in &self.chains[chains] {
            let own = chain.sums_of(self.columns.clone(), slices.clone());
            sums.iter_mut().zip(own).for_each(|(sum, own)| *sum += sign * own);
        }
    }

    /// The sums of some chains over some slices, and the number of their observations.
    fn sums(&self, chains: Range<usize>, slices: Range<usize>) -> (Vec<f64>, f64) {
        let (mut sums, count) = (vec![0.0; self.columns.len()], chains.len() * slices.len());
        self.add(&mut sums, 1.0, chains, slices);
        (sums, count as f64)
    }

    /// The figure of some chains over some slices.
    pub fn value_of(&self, chains: Range<usize>, slices: Range<usize>) -> f64 {
        let (sums, count) = self.sums(chains, slices);
        (self.estimator)(&sums, count)
    }

    pub fn value(&self, first: usize) -> f64 {
        self.value_of(0..self.chains.len(), first..self.slices())
    }

    /// Jackknife pseudo-values, as [`Observations::batches`] gives them, of `count` batches for each
    /// group of so many chains, group after group.
    fn batches(&self, first: usize, count: usize, group: usize) -> Vec<f64> {
        let (size, chains) = ((self.slices() - first) / count, self.chains.len());
        let start = self.slices() - size * count;
        let (all, observations) = self.sums(0..chains, start..self.slices());
        let (whole, own) = ((self.estimator)(&all, observations), (group * size) as f64);
        let (mut others, mut values) = (all.clone(), Vec::with_capacity(count * chains / group));
        for chain in (0..chains).step_by(group) {
            for from in (start..self.slices()).step_by(size) {
                others.copy_from_slice(&all);
                self.add(&mut others, -1.0, chain..chain + group, from..from + size);
                let without = (self.estimator)(&others, observations - own);
                values.push(whole + (observations / own - 1.0) * (whole - without));
            }
        }
        values
    }

    /// Batches of the average of all chains.
    pub fn batch_means(&self, count: usize) -> Vec<f64> {
        self.batches(0, count, self.chains.len())
    }

    /// The slices that belong to the warm-up. The chains share their start, so their median shows
    /// it. Their mean would also show a long excursion of one, which must not be cut off.
    pub fn warm_up(&self) -> usize {
        let (chains, slices) = (self.chains.len(), self.slices());
        let count = slices.min(if chains == 1 { BATCHES } else { BATCHES / 4 });
        let (batches, mut column) = (self.batches(0, count, 1), Vec::new());
        let median = |batch: usize| {
            column.clear();
            column.extend(batches[batch..].iter().step_by(count));
            *column.select_nth_unstable_by(chains / 2, f64::total_cmp).1
        };
        let seen = match settled_from(&Vec::from_iter((0..count).map(median))) {
            0 => 0,
            dropped => slices - (count - dropped) * (slices / count),
        };
        // The median settles before the mean does.
        match chains {
            1 => seen,
            _ => (seen + (slices / LEAST_WARM_UP).max(1)).min(seen.max(slices / 2)),
        }
    }

    /// How much the figure would change if each sum in turn doubled: the size of its terms.
    pub fn size_of_terms(&self, first: usize) -> f64 {
        let (sums, count) = self.sums(0..self.chains.len(), first..self.slices());
        super::batches::size_of_terms(sums, count, self.estimator)
    }

    /// The most that the figure would change if one of its sums were larger by its own of these.
    pub fn largest_change(&self, first: usize, steps: impl Iterator<Item = f64>) -> f64 {
        let (mut sums, count) = self.sums(0..self.chains.len(), first..self.slices());
        let value = (self.estimator)(&sums, count);
        let change = |(column, step): (usize, f64)| {
            let sum = sums[column];
            sums[column] += step;
            let other = (self.estimator)(&sums, count);
            sums[column] = sum;
            (other - value).abs()
        };
        steps.enumerate().take(MOST_TERMS).map(change).filter(|x| x.is_finite()).fold(0.0, f64::max)
    }

    /// The mean size of single slices, if they have both signs.
    pub fn swing(&self, first: usize) -> f64 {
        let own = |slice: usize| self.value_of(0..1, slice..slice + 1);
        let values = Vec::from_iter((first..self.slices()).map(own).filter(|x| x.is_finite()));
        let is_signed = values.iter().any(|&x| x < 0.0) && values.iter().any(|&x| x > 0.0);
        if is_signed {
            values.iter().map(|x| x.abs()).sum::<f64>() / values.len() as f64
        } else {
            0.0
        }
    }

    /// The variance between the chains over that within, if chance cannot explain it.
    fn disagreement(&self, long: &[f64]) -> Option<f64> {
        let (chains, each) = (self.chains.len() as f64, long.len() / self.chains.len());
        let own = Vec::from_iter(long.chunks(each).map(|x| x.iter().copied().collect::<Moments>()));
        let freedom = (chains - 1.0, long.len() as f64 - chains);
        let between = own.iter().map(|x| x.mean).collect::<Moments>().squares * each as f64;
        let ratio = between / freedom.0 / (own.iter().map(|x| x.squares).sum::<f64>() / freedom.1);
        let law = FisherSnedecor::new(freedom.0, freedom.1).ok()?;
        (ratio >= FAR_APART || (ratio > 1.0 && law.sf(ratio) < FALSE_ALARM)).then_some(ratio)
    }

    /// The interval from the slices from `first` on, of which all chains together must have
    /// [`INTERVAL_BATCHES`].
    /// One that passes all tests is [`Convergence::TooWide`]; its width is the caller's to judge.
    pub fn assessment(&self, first: usize, confidence: f64) -> Assessment {
        let (chains, value) = (self.chains.len(), self.value(first));
        let short = self.batches(first, (BATCHES / chains).min(self.slices() - first), 1);
        let long = self.batches(first, INTERVAL_BATCHES.div_ceil(chains), 1);
        let plain = |batches: &[f64]| half_width(&batches.iter().copied().collect(), confidence);
        let (skewness, share) = lopsidedness(&short);
        // The short batches keep a run from ending just because the long ones are alike by luck.
        // A net with one chain is large, and cannot afford the up to 40% more firings of that.
        let mut width = if chains == 1 { plain(&long) } else { plain(&long).max(plain(&short)) };
        if !(value + width).is_finite() {
            return Assessment { convergence: Convergence::Undefined, value, half_width: f64::NAN };
        }
        if width <= ROUNDING * self.size_of_terms(first).max(value.abs()) {
            return Assessment { convergence: Convergence::Constant, value, half_width: 0.0 };
        }
        width = skewed_half_width(width, skewness, confidence);
        // What the clock drives, such as shifts, does not average out over the chains.
        // Fewer slices than that takes are whole periods, and have no such pattern.
        let has_common = self.slices() - first >= COMMON_BATCHES;
        let common =
            if has_common { plain(&self.batches(first, COMMON_BATCHES, chains)) } else { 0.0 };
        let convergence = match self.disagreement(&long) {
            Some(FAR_APART..) => Convergence::Apart,
            Some(_) => Convergence::Correlated,
            None if jackknifed_correlation(&short) > MAX_SHORT_CORRELATION
                || jackknifed_correlation(&long) > MAX_LONG_CORRELATION =>
            {
                Convergence::Correlated
            }
            None if skewness.abs() > MAX_SKEWNESS || share > MAX_SHARE => Convergence::Skewed,
            None => Convergence::TooWide,
        };
        Assessment {
            convergence,
            value,
            half_width: if common > 1.5 * width { common } else { width },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::stream::{Salt, Streams};

    /// Of 16 chains of 800 slices, whose values are uniform noise of variance 1/12 plus a signal.
    fn judged(signal: impl Fn(usize, usize) -> f64) -> (usize, Assessment) {
        let mut draw = Streams::new(1, 0).delay(Salt::of("chains"), 0);
        let mut chains = Vec::from_iter((0..16).map(|_| Observations::new(1)));
        for (chain, observations) in chains.iter_mut().enumerate() {
            let mut total = 0.0;
            for slice in 0..800 {
                total += signal(chain, slice) + draw.word() as f64 / u64::MAX as f64;
                observations.push([total]);
            }
        }
        let series = Series { chains: &chains, columns: 0..1, estimator: &|x, count| x[0] / count };
        (series.warm_up(), series.assessment(series.warm_up().min(400), 0.95))
    }

    #[test]
    fn independent_noise_gets_the_interval_of_the_textbook() {
        let (first, Assessment { convergence, value, half_width }) = judged(|_, _| 0.0);
        let error = (1.0 / 12.0 / 16.0 / (800 - first) as f64).sqrt();
        assert!(convergence == Convergence::TooWide && (value - 0.5).abs() < 4.0 * error);
        assert!((1.7..2.7).contains(&(half_width / error)), "{}", half_width / error);
    }

    #[test]
    fn a_common_start_is_cut_off_and_the_excursion_of_one_chain_is_not() {
        let (first, assessment) = judged(|_, slice| f64::from(slice < 200));
        assert!((200..300).contains(&first) && assessment.convergence == Convergence::TooWide);
        let (first, assessment) =
            judged(|chain, slice| 5.0 * f64::from(chain == 3 && slice / 10 == 30));
        assert!(
            first < 300 && assessment.convergence == Convergence::Skewed,
            "{first} {assessment:?}"
        );
    }

    #[test]
    fn chains_with_levels_of_their_own_are_noticed() {
        assert_eq!(judged(|chain, _| f64::from(chain == 5)).1.convergence, Convergence::Apart);
        let slight = judged(|chain, _| 0.08 * f64::from(chain % 2 == 0));
        assert_eq!(slight.1.convergence, Convergence::Correlated);
    }
}
