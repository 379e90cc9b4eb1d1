//! Counts of sojourn times, in ticks, at two resolutions.
//!
//! A *bin* is a sixteenth of an octave, and a *cell* a 64th of a bin: at most 0.1% wide. Each group
//! of runs or slice of time has its own [`BinCounts`], from which the error of a quantile follows.
//! One [`Histogram`] of cells for them all says where in its bin the quantile lies.

use serde::{Deserialize, Serialize};

const CELLS_IN_BIN: usize = 64;
/// The bits of a float below those that tell its cell.
const DROPPED_BITS: u32 = 42;
/// So many values are kept as they are, which is cheaper for a short run than cells are.
const MOST_PENDING: usize = 1 << 14;

/// The length 0 has the first cell to itself.
#[inline(always)]
fn cell_of(ticks: f64) -> usize {
    (ticks.to_bits().saturating_sub(0.5f64.to_bits()) >> DROPPED_BITS) as usize
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct BinCounts {
    /// Those of the first bin, which is far from the others.
    zeros: u32,
    first: usize,
    counts: Vec<u32>,
}

impl BinCounts {
    fn make_room(&mut self, first: usize, last: usize) {
        if self.counts.is_empty() {
            self.first = first;
        }
        let missing = self.first.saturating_sub(first);
        self.first -= missing;
        let length = (self.counts.len() + missing).max(last + 1 - self.first);
        self.counts.reserve_exact(length - self.counts.len());
        self.counts.resize(length, 0);
        self.counts.rotate_right(missing);
    }

    pub fn add(&mut self, lengths: &[f64]) {
        let bins = lengths.iter().map(|&ticks| cell_of(ticks) / CELLS_IN_BIN);
        let ends =
            |(low, high): (usize, usize), bin: usize| (low.min(bin.wrapping_sub(1)), high.max(bin));
        let (before_first, last) = bins.clone().fold((usize::MAX, 0), ends);
        if last > 0 {
            self.make_room(before_first + 1, last);
        }
        for bin in bins {
            let count =
                self.counts.get_mut(bin.wrapping_sub(self.first)).unwrap_or(&mut self.zeros);
            *count = count.saturating_add(1);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.zeros = self.zeros.saturating_add(other.zeros);
        if let Some(last) = other.counts.len().checked_sub(1) {
            self.make_room(other.first, other.first + last);
            let own = &mut self.counts[other.first - self.first..];
            own.iter_mut().zip(&other.counts).for_each(|(own, &x)| *own = own.saturating_add(x));
        }
    }

    /// Adds them, times `sign`, to counts that are indexed by bin.
    pub fn add_to(&self, bins: &mut Vec<f64>, sign: f64) {
        bins.resize(bins.len().max(self.first + self.counts.len()).max(1), 0.0);
        bins[0] += sign * f64::from(self.zeros);
        bins[self.first..]
            .iter_mut()
            .zip(&self.counts)
            .for_each(|(sum, &x)| *sum += sign * f64::from(x));
    }

    /// Those below a bin, and a share of those in it.
    pub fn up_to(&self, bin: usize, share: f64) -> f64 {
        if bin == 0 {
            return share * f64::from(self.zeros);
        }
        let below = self.counts.iter().take(bin.saturating_sub(self.first));
        let within = self.counts.get(bin.wrapping_sub(self.first)).copied().unwrap_or(0);
        below.fold(u64::from(self.zeros), |sum, &x| sum + u64::from(x)) as f64
            + share * f64::from(within)
    }
}

/// The least value and the greatest are counted apart, so that a constant delay or a time-out
/// stays exact.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Cell {
    pub count: u64,
    pub least: f64,
    pub greatest: f64,
    at_least: u64,
    at_greatest: u64,
}

impl Cell {
    const EMPTY: Self =
        Self { count: 0, least: f64::MAX, greatest: -1.0, at_least: 0, at_greatest: 0 };

    #[inline(always)]
    fn merge(&mut self, other: Self) {
        self.count += other.count;
        if other.least <= self.least {
            self.at_least =
                other.at_least + if other.least == self.least { self.at_least } else { 0 };
            self.least = other.least;
        }
        if other.greatest >= self.greatest {
            self.at_greatest = other.at_greatest
                + if other.greatest == self.greatest { self.at_greatest } else { 0 };
            self.greatest = other.greatest;
        }
    }

    /// Its value of this rank, counted from 1, and whether that is known exactly. The values between
    /// the ends are taken to be evenly spread.
    fn ranked(&self, rank: u64) -> (f64, bool) {
        if rank <= self.at_least {
            return (self.least, true);
        }
        let inner = self.count - self.at_least - self.at_greatest;
        match rank - self.at_least {
            rank if rank > inner => (self.greatest, true),
            rank => (
                self.least + (self.greatest - self.least) * rank as f64 / (inner + 1) as f64,
                false,
            ),
        }
    }
}

/// It does not depend on the order of the values.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Histogram {
    /// By bin; empty for one without values.
    bins: Vec<Vec<Cell>>,
    pending: Vec<f64>,
}

impl Histogram {
    pub fn add(&mut self, lengths: &[f64]) {
        if self.bins.is_empty() && self.pending.len() + lengths.len() <= MOST_PENDING {
            return self.pending.extend(lengths);
        }
        self.seal();
        self.add_to_cells(lengths);
    }

    #[inline(always)]
    fn cells_mut(&mut self, bin: usize) -> &mut [Cell] {
        if self.bins.get(bin).is_none_or(Vec::is_empty) {
            std::hint::cold_path();
            self.bins.resize(self.bins.len().max(bin + 1), Vec::new());
            self.bins[bin] = vec![Cell::EMPTY; CELLS_IN_BIN];
        }
        &mut self.bins[bin]
    }

    fn add_to_cells(&mut self, lengths: &[f64]) {
        for &ticks in lengths {
            let cell = cell_of(ticks);
            let one = Cell { count: 1, least: ticks, greatest: ticks, at_least: 1, at_greatest: 1 };
            self.cells_mut(cell / CELLS_IN_BIN)[cell % CELLS_IN_BIN].merge(one);
        }
    }

    /// Must come before it is read.
    pub fn seal(&mut self) {
        let pending = std::mem::take(&mut self.pending);
        self.add_to_cells(&pending);
    }

    pub fn merge(&mut self, other: &Self) {
        for (bin, cells) in other.bins.iter().enumerate().filter(|x| !x.1.is_empty()) {
            self.cells_mut(bin).iter_mut().zip(cells).for_each(|(own, &more)| own.merge(more));
        }
        self.add(&other.pending);
    }

    /// The cells of a bin, in ascending order.
    pub fn cells(&self, bin: usize) -> &[Cell] {
        self.bins.get(bin).map_or(&[], Vec::as_slice)
    }

    /// The least value that a share of those in a bin do not exceed, and how far off it may be.
    pub fn within(&self, bin: usize, share: f64) -> (f64, f64) {
        let cells = self.cells(bin);
        let all: u64 = cells.iter().map(|cell| cell.count).sum();
        // 0.07 * 100 is a little more than 7.
        let mut rank = ((share * all as f64 * (1.0 - 1e-12)).ceil() as u64).min(all).max(1);
        for (position, cell) in cells.iter().enumerate() {
            if rank > cell.count {
                rank -= cell.count;
                continue;
            }
            // In a cell that stands out, the values may be anywhere.
            let beside = [position.wrapping_sub(1), position + 1]
                .map(|at| cells.get(at).map_or(0, |x| x.count));
            let (value, is_exact) = cell.ranked(rank);
            let is_even = is_exact || cell.count <= 2 * beside[0].max(beside[1]) + 10;
            return (value, if is_even { 0.0 } else { cell.greatest - cell.least });
        }
        (f64::NAN, 0.0)
    }
}
