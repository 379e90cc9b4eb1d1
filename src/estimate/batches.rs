//! The observations of one long run, kept in constant memory, and their batch means.

use std::ops::Range;

/// Law and Carson's procedure works with this many batches, and then with half and a tenth.
pub(crate) const BATCHES: usize = 400;

/// Each term of a figure costs an evaluation of them all.
pub(super) const MOST_TERMS: usize = 256;

/// A figure of a stretch of the run, from the sums of its observations and their number.
pub(crate) type Estimator<'a> = &'a dyn Fn(&[f64], f64) -> f64;

/// Running totals of some quantities at the ends of equal slices of time.
///
/// The procedure looks after 800, 1200, 1600, 2400, 3200, ... observations. Joining neighbouring
/// slices each time there are 1600 makes every look one at 800 or at 1200 slices.
#[derive(Debug)]
pub(crate) struct Observations {
    width: usize,
    /// A row of totals for the start, and one for the end of each slice.
    totals: Vec<f64>,
    slices: usize,
}

impl Observations {
    pub fn new(width: usize) -> Self {
        Self { width, totals: vec![0.0; width], slices: 0 }
    }

    /// Sets the totals at the start of the first slice, which are otherwise 0.
    pub fn start_from(&mut self, totals: Vec<f64>) {
        self.totals = totals;
    }

    /// Gives a column other amounts, one for each slice.
    pub fn replace(&mut self, column: usize, amounts: impl Iterator<Item = f64>) {
        let mut sum = self.totals[column];
        for (total, amount) in
            self.totals[column + self.width..].iter_mut().step_by(self.width).zip(amounts)
        {
            sum += amount;
            *total = sum;
        }
    }

    pub fn slices(&self) -> usize {
        self.slices
    }

    /// Adds the totals at the end of a slice. Returns whether slices are twice as long from now on.
    pub fn push(&mut self, totals: impl IntoIterator<Item = f64>) -> bool {
        self.totals.extend(totals);
        self.slices += 1;
        let full = self.slices == 4 * BATCHES;
        if full {
            self.slices /= 2;
            for row in 1..=self.slices {
                self.totals.copy_within(
                    2 * row * self.width..(2 * row + 1) * self.width,
                    row * self.width,
                );
            }
            self.totals.truncate((self.slices + 1) * self.width);
        }
        full
    }

    pub fn is_time_to_look(&self) -> bool {
        self.slices == 2 * BATCHES || self.slices == 3 * BATCHES
    }

    /// The slices at the next such time. At 1600 they are joined.
    pub fn next_look(&self) -> usize {
        (self.slices / BATCHES + 1).max(2) * BATCHES
    }

    pub(super) fn sums_of(
        &self,
        columns: Range<usize>,
        slices: Range<usize>,
    ) -> impl Iterator<Item = f64> {
        let row = |slice: usize| &self.totals[slice * self.width..][columns.clone()];
        row(slices.end).iter().zip(row(slices.start)).map(|(end, start)| end - start)
    }

    fn sums(&self, from: usize, to: usize) -> impl Iterator<Item = f64> {
        self.sums_of(0..self.width, from..to)
    }

    /// The figure over all slices from `first` on.
    pub fn estimate(&self, first: usize, estimator: Estimator<'_>) -> f64 {
        estimator(&self.sums(first, self.slices).collect::<Vec<_>>(), (self.slices - first) as f64)
    }

    /// See [`size_of_terms`].
    pub fn size_of_terms(&self, first: usize, estimator: Estimator<'_>) -> f64 {
        size_of_terms(
            self.sums(first, self.slices).collect(),
            (self.slices - first) as f64,
            estimator,
        )
    }

    /// The values of `count` equal batches that end with the run and start no earlier than `first`.
    ///
    /// They are jackknife pseudo-values. For a plain average those are the batch means; for a ratio
    /// they have its variance, and exist also where a batch has nothing to divide by.
    pub fn batches(&self, first: usize, count: usize, estimator: Estimator<'_>) -> Vec<f64> {
        let size = (self.slices - first) / count;
        let start = self.slices - size * count;
        let all: Vec<f64> = self.sums(start, self.slices).collect();
        let whole = estimator(&all, (size * count) as f64);
        let mut others = Vec::new();
        let batch = |number: usize| {
            let own = self.sums(start + number * size, start + (number + 1) * size);
            others.clear();
            others.extend(all.iter().zip(own).map(|(all, own)| all - own));
            whole + (count - 1) as f64 * (whole - estimator(&others, (size * (count - 1)) as f64))
        };
        (0..count).map(batch).collect()
    }
}

/// How much a figure would change if each sum in turn doubled.
pub(super) fn size_of_terms(mut sums: Vec<f64>, slices: f64, estimator: Estimator<'_>) -> f64 {
    const NUDGE: f64 = 1e-6;
    let (whole, terms) = (estimator(&sums, slices), sums.len().min(MOST_TERMS));
    let term = |column: usize| {
        let sum = sums[column];
        sums[column] *= 1.0 + NUDGE;
        let nudged = estimator(&sums, slices);
        sums[column] = sum;
        (nudged - whole).abs() / NUDGE
    };
    (0..terms).map(term).sum()
}
