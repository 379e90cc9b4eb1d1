//! The distribution of any number of values, in bounded memory.
//!
//! Values share a cell if they differ only in their last bits, of which as few are dropped as
//! leave [`MOST_CELLS`] cells. That depends on the set of values alone, not on their order or on
//! how they were split. While no two values share a cell, everything is exact.

use serde::{Deserialize, Serialize};

use super::interval::normal_quantile;
use crate::net::math::{log10, powi};

const MOST_CELLS: usize = 8192;
/// A histogram has up to about this many bins.
const BINS: f64 = 40.0;
/// The bins are fitted to all but this share of the values at either end.
const TAIL: f64 = 0.001;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Cell {
    least: f64,
    greatest: f64,
    count: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sketch {
    /// In ascending order, once sealed.
    cells: Vec<Cell>,
    dropped_bits: u32,
    count: u64,
}

impl Sketch {
    /// From cells that do not overlap, each as its least value, its greatest and its count.
    pub fn of_cells(cells: impl Iterator<Item = (f64, f64, u64)>) -> Self {
        let cells = cells.filter(|x| x.2 > 0).map(|(least, greatest, count)| Cell {
            least,
            greatest,
            count,
        });
        let mut sketch = Self { cells: cells.collect(), ..Self::default() };
        sketch.count = sketch.cells.iter().map(|cell| cell.count).sum();
        sketch.seal();
        sketch
    }

    /// Takes a finite value. [`Self::seal`] must follow before anything else.
    #[inline]
    pub fn add(&mut self, value: f64) {
        let value = value + 0.0;
        self.cells.push(Cell { least: value, greatest: value, count: 1 });
        self.count += 1;
    }

    pub fn merge(&mut self, mut other: Self) {
        self.cells.append(&mut other.cells);
        self.dropped_bits = self.dropped_bits.max(other.dropped_bits);
        self.count += other.count;
        self.seal();
    }

    pub fn seal(&mut self) {
        // This sort takes two sorted runs in linear time.
        self.cells.sort_by(|a, b| a.least.total_cmp(&b.least));
        let differing =
            |a: &Cell, b: &Cell| 64 - (a.least.to_bits() ^ b.least.to_bits()).leading_zeros();
        let mut gaps = [0; 65];
        self.cells.windows(2).for_each(|x| gaps[differing(&x[0], &x[1]) as usize] += 1);
        while gaps[self.dropped_bits as usize + 1..].iter().sum::<usize>() >= MOST_CELLS {
            self.dropped_bits += 1;
        }
        self.cells.dedup_by(|next, cell| {
            let joins = differing(cell, next) <= self.dropped_bits;
            if joins {
                (cell.greatest, cell.count) =
                    (cell.greatest.max(next.greatest), cell.count + next.count);
            }
            joins
        });
    }

    pub fn is_exact(&self) -> bool {
        self.cells.iter().all(|cell| cell.least == cell.greatest)
    }

    /// The `rank`-th least value, counted from 1. Those of a cell are taken to be evenly spread.
    fn ranked(&self, rank: f64) -> Option<f64> {
        let mut rest = (rank as u64).checked_sub(1)?;
        for &Cell { least, greatest, count } in &self.cells {
            match rest.checked_sub(count) {
                Some(beyond) => rest = beyond,
                None if rest + 1 == count => return Some(greatest),
                None => {
                    return Some(least + (greatest - least) * (rest as f64 / (count - 1) as f64));
                }
            }
        }
        None
    }

    /// The least value that `level` of all do not exceed, and an interval for it from the order
    /// statistics. `beyond` more values are greater than any that it has.
    pub fn quantile(
        &self,
        level: f64,
        beyond: u64,
        confidence: f64,
    ) -> (Option<f64>, Option<(f64, f64)>) {
        let all = (self.count + beyond) as f64;
        // 0.07 * 100 is a little more than 7.
        let rank = (level * all * (1.0 - 4.0 * f64::EPSILON)).ceil().max(1.0);
        let reach = normal_quantile(confidence) * (all * level * (1.0 - level)).sqrt();
        let ends = [(level * all - reach).floor(), (level * all + reach).ceil() + 1.0];
        (self.ranked(rank), self.ranked(ends[0]).zip(self.ranked(ends[1])))
    }

    fn count_below(&self, edge: f64) -> u64 {
        let below = |&Cell { least, greatest, count }: &Cell| match edge {
            _ if greatest < edge => count,
            _ if least >= edge => 0,
            _ => ((edge - least) / (greatest - least) * (count - 1) as f64).ceil() as u64,
        };
        self.cells.iter().map(below).sum()
    }

    /// Bins of a round width, each with its lower edge, the next one's, and its count. Outliers get
    /// a wider bin at either end.
    pub fn histogram(&self) -> Vec<(f64, f64, u64)> {
        let (Some(first), Some(last)) = (self.cells.first(), self.cells.last()) else {
            return Vec::new();
        };
        let (count, least, greatest) = (self.count as f64, first.least, last.greatest);
        let inner = [1.0 + (TAIL * count).floor(), count - (TAIL * count).floor()];
        let (low, high) = match inner.map(|rank| self.ranked(rank)) {
            [Some(low), Some(high)] if low < high => (low, high),
            _ => (least, greatest),
        };
        let is_whole =
            self.cells.iter().all(|x| x.least.fract() == 0.0 && x.greatest.fract() == 0.0);
        let size = low.abs().max(high.abs());
        let finest = if low == high { size / 100.0 } else { high / BINS - low / BINS };
        let finest = finest.max(size * 1e-12).max(if is_whole { 1.0 } else { 1e-300 });
        let power = log10(finest).floor() as i32;
        // Dividing by a power of ten gives the nearest float to a decimal, and multiplying does not.
        let decimal =
            |x: f64| if power < 0 { x / powi(10.0, -power) } else { x * powi(10.0, power) };
        let step = [1.0, 2.0, 5.0].into_iter().find(|&x| decimal(x) >= finest).unwrap_or(10.0);
        let start = (low / decimal(step)).floor();
        let mut edges = Vec::from_iter(
            (0..).map(|x| decimal((start + f64::from(x)) * step)).take(BINS as usize + 4),
        );
        edges.truncate(edges.partition_point(|&edge| edge <= high) + 1);
        if least < edges[0] {
            edges.insert(0, least);
        }
        if edges.last().is_some_and(|&edge| greatest >= edge) {
            edges.push(if is_whole { greatest + 1.0 } else { greatest });
        }
        let mut below = Vec::from_iter(edges.iter().map(|&edge| self.count_below(edge)));
        below.pop();
        below.push(self.count);
        edges.windows(2).zip(below.windows(2)).map(|(x, n)| (x[0], x[1], n[1] - n[0])).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sketch(values: impl IntoIterator<Item = f64>) -> Sketch {
        let mut sketch = Sketch::default();
        values.into_iter().for_each(|value| sketch.add(value));
        sketch.seal();
        sketch
    }

    #[test]
    fn it_does_not_depend_on_how_the_values_were_split() {
        let golden_angle = std::f64::consts::PI * (3.0 - 5f64.sqrt());
        let values =
            Vec::from_iter((0..100_000).map(|i| (golden_angle * f64::from(i)).sin() * 1e3));
        let mut merged = Sketch::default();
        values.rchunks(9_999).for_each(|part| merged.merge(sketch(part.iter().copied())));
        assert_eq!(merged, sketch(values));
        assert!(merged.cells.len() <= MOST_CELLS && !merged.is_exact());
        // The sine of an evenly spread angle has the quantile -cos(pi p).
        // Its density has a pole at either end, so there only the cell is right, which is 1 wide.
        for (level, error) in [(0.01, 1.0), (0.3, 0.1), (0.9, 0.1)] {
            let exact = -1e3 * (std::f64::consts::PI * level).cos();
            assert!((merged.quantile(level, 0, 0.95).0.unwrap() - exact).abs() < error);
        }
    }

    #[test]
    fn a_small_sample_has_the_order_statistics_of_the_tables() {
        let hundred = sketch((1..=100).map(f64::from));
        assert_eq!(hundred.quantile(0.5, 0, 0.95), (Some(50.0), Some((40.0, 61.0))));
        assert_eq!(hundred.quantile(0.07, 0, 0.95).0, Some(7.0));
        assert_eq!(hundred.quantile(0.99, 0, 0.95), (Some(99.0), None));
        assert_eq!(hundred.quantile(0.25, 100, 0.95).0, Some(50.0));
        assert_eq!(hundred.quantile(0.75, 100, 0.95).0, None);
    }

    #[test]
    fn a_histogram_counts_every_value_once_whatever_their_range() {
        assert_eq!(
            sketch([0.0, 2.0, 2.0]).histogram(),
            [(0.0, 1.0, 1), (1.0, 2.0, 0), (2.0, 3.0, 2)]
        );
        let outliers = (0..5000).map(|i| f64::from(i) / 7.0).chain([-1e9, 1e12]);
        for values in [
            vec![0.3],
            vec![0.0],
            vec![-1e300, 1e300],
            vec![1e-310, 0.0],
            vec![1.0, 1.0 + 1e-15],
            outliers.collect(),
        ] {
            let bins = sketch(values.iter().copied()).histogram();
            assert!(
                bins.len() < 50 && bins.iter().map(|bin| bin.2).sum::<u64>() == values.len() as u64
            );
            for &(low, high, count) in &bins[..bins.len() - 1] {
                assert_eq!(
                    values.iter().filter(|x| (low..high).contains(*x)).count() as u64,
                    count
                );
            }
        }
    }
}
