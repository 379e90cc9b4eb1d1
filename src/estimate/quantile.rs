//! A quantile of sojourn times as a ratio of sums, so that the methods for means apply to it.
//!
//! The tokens of one run are correlated. So the error of the share that lies below the quantile
//! comes from independent groups of them, and the distribution turns it into an error of the
//! quantile (Woodruff, 1952). Each part of the data then gets its own part of that error.

use super::histogram::{BinCounts, Histogram};
use super::interval::{normal_quantile, student_quantile};
use super::sketch::Sketch;
use crate::api::{Bin, Distribution, Quantile};

/// If the bins hide more than this share of the variance, they tell too little.
const MOST_HIDDEN: f64 = 0.5;
const REPORTED_LEVELS: [f64; 5] = [0.5, 0.9, 0.95, 0.99, 0.999];

/// Some sojourns, in ticks. The histogram may have others too, as it only gives the shape.
#[derive(Clone, Copy)]
pub(crate) struct Sojourns<'a> {
    /// Their number in each bin.
    pub bins: &'a [f64],
    pub histogram: &'a Histogram,
}

/// Where a quantile lies.
#[derive(Clone, Copy)]
struct Position {
    bin: usize,
    /// Of the sojourns in that bin, those up to it.
    share: f64,
    ticks: f64,
    /// How far off the histogram may have it.
    blur: f64,
}

/// The sojourns of one group of runs, or of one slice of time.
#[derive(Clone, Copy)]
pub(crate) struct Part<'a> {
    pub bins: &'a BinCounts,
    pub sum: f64,
    pub count: f64,
}

/// How a part pulls the quantile up: by its lack of sojourns below it, and by its excess of time.
pub(crate) type Pull = [f64; 2];

pub(crate) struct PooledQuantile<'a> {
    all: Sojourns<'a>,
    count: f64,
    mean: f64,
    level: f64,
    position: Position,
}

/// The ticks that a unit of each pull adds to the sum of a part.
#[derive(Clone, Copy, Default)]
pub(crate) struct Leverage {
    per_pull: [f64; 2],
    /// Whether enough sojourns are longer than the quantile for an upper end.
    pub has_interval: bool,
}

impl Sojourns<'_> {
    fn count(self) -> f64 {
        self.bins.iter().sum()
    }

    fn position(self, level: f64) -> Option<Position> {
        let mut rank = level.clamp(0.0, 1.0) * self.count() * (1.0 - 4.0 * f64::EPSILON);
        for (bin, &count) in self.bins.iter().enumerate().filter(|x| *x.1 > 0.0) {
            if rank <= count {
                let (ticks, blur) = self.histogram.within(bin, rank / count);
                return Some(Position { bin, share: rank / count, ticks, blur });
            }
            rank -= count;
        }
        None
    }

    pub fn quantile(self, level: f64) -> Option<f64> {
        self.position(level).map(|position| position.ticks)
    }

    /// For a report, in a unit of so many ticks.
    pub fn distribution(self, scale: f64) -> Distribution {
        let cells = self.bins.iter().enumerate().flat_map(|(bin, &count)| {
            let cells = self.histogram.cells(bin);
            let weight = count / cells.iter().map(|cell| cell.count as f64).sum::<f64>();
            let mut sum = 0.0f64;
            cells.iter().map(move |cell| {
                let before = sum.round();
                sum += weight * cell.count as f64;
                (cell.least / scale, cell.greatest / scale, (sum.round() - before) as u64)
            })
        });
        let bins = Sketch::of_cells(cells).histogram().into_iter();
        let at = |level: f64| self.quantile(level).map(|ticks| ticks / scale);
        let levels =
            REPORTED_LEVELS.into_iter().filter(|level| (1.0 - level) * self.count() >= 10.0);
        Distribution {
            range: at(0.0).zip(at(1.0)),
            quantiles: levels
                .map(|level| Quantile { level, value: at(level), interval: None })
                .collect(),
            histogram: bins.map(|(low, high, count)| Bin { low, high, count }).collect(),
            exact: false,
        }
    }
}

impl<'a> PooledQuantile<'a> {
    /// `sum` is that of all sojourns, in the unit of the parts. `None` if there is none.
    pub fn new(all: Sojourns<'a>, sum: f64, level: f64) -> Option<Self> {
        let (count, position) = (all.count(), all.position(level)?);
        Some(Self { all, count, mean: sum / count, level, position })
    }

    pub fn pull(&self, Part { bins, sum, count }: Part<'_>) -> Pull {
        let Position { bin, share, .. } = self.position;
        [self.level * count - bins.up_to(bin, share), sum - self.mean * count]
    }

    /// From the pulls of independent groups. `units` is the most independent pieces that the
    /// sojourns are known to consist of.
    pub fn leverage(&self, groups: &[Pull], units: f64, confidence: f64) -> Leverage {
        let (&Self { count, level, .. }, Position { bin, share, ticks, blur }) =
            (self, self.position);
        let freedom = groups.len() as f64 - 1.0;
        let (t, z) = (student_quantile(freedom, confidence), normal_quantile(confidence));
        let [of_share, of_mean] = [0, 1].map(|kind| {
            let squares: f64 = groups.iter().map(|pull| pull[kind] * pull[kind]).sum();
            t * (squares * (freedom + 1.0) / freedom).sqrt() / count
        });
        // The counts by bin cannot show how the sojourns within one vary.
        let (variance, mass) = (level * (1.0 - level), self.all.bins[bin] / count);
        let hidden = mass * share * (1.0 - share) / variance;
        let is_resolved = hidden <= MOST_HIDDEN;
        let seen = if is_resolved { of_share / (1.0 - hidden).sqrt() } else { of_share };
        let error = seen.max(z * (variance / count).sqrt());
        // At worst, all of a unit's sojourns in the bin fall to one side together.
        let unseen =
            if is_resolved { 0.0 } else { t * mass * (share * (1.0 - share) / units).sqrt() };
        let low = if level > error { self.all.quantile(level - error - unseen) } else { None };
        let high = self.all.quantile(level + error + unseen).unwrap_or(ticks);
        let reach = (high - ticks).max(ticks - low.unwrap_or(0.0)) + blur;
        let per = |error: f64| if error > 0.0 { reach / error } else { 0.0 };
        Leverage {
            per_pull: if is_resolved && of_share > 0.0 {
                [per(of_share), 0.0]
            } else {
                [0.0, per(of_mean)]
            },
            has_interval: level + error < 1.0,
        }
    }

    /// The ticks of a part, such that their sum over the count of some parts is their quantile.
    pub fn numerator(&self, count: f64, pull: Pull, Leverage { per_pull, .. }: Leverage) -> f64 {
        self.position.ticks * count + per_pull[0] * pull[0] + per_pull[1] * pull[1]
    }
}
