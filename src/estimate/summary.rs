//! What the interval for a mean needs to know of a sample.

use serde::{Deserialize, Serialize};

use super::interval::{half_width, rare_sum};
use super::moments::Moments;

/// With this share of the values at one end, the others are rare events.
const USUAL_SHARE: f64 = 0.75;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub moments: Moments,
    /// The least value and the greatest, each with how often it came.
    pub least: (f64, u64),
    pub greatest: (f64, u64),
    #[serde(skip)]
    open: Open,
}

/// Values that are not in the moments yet. Their distances from the first cost no division, and
/// lose few digits over some thousands.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Open {
    count: u64,
    first: f64,
    sum: f64,
    squares: f64,
}

impl Default for Summary {
    fn default() -> Self {
        let (least, greatest) = ((f64::INFINITY, 0), (f64::NEG_INFINITY, 0));
        Self::new(Moments::default(), least, greatest)
    }
}

/// A tie is likely and a new record is not, so only the latter is a branch.
#[inline(always)]
fn extend(end: &mut (f64, u64), other: (f64, u64), is_beyond: bool) {
    if is_beyond {
        std::hint::cold_path();
        *end = (other.0, 0);
    }
    end.1 += u64::from(other.0 == end.0) * other.1;
}

impl Summary {
    pub fn new(moments: Moments, least: (f64, u64), greatest: (f64, u64)) -> Self {
        Self { moments, least, greatest, open: Open::default() }
    }

    /// Takes those that are finite. [`Self::seal`] must follow the last of all.
    pub fn add(&mut self, values: &[f64]) {
        let mut own = *self;
        for &value in values {
            if !value.is_finite() {
                continue;
            }
            let open = &mut own.open;
            if open.count == 0 {
                std::hint::cold_path();
                open.first = value;
            }
            let distance = value - open.first;
            (open.count, open.sum) = (open.count + 1, open.sum + distance);
            open.squares += distance * distance;
            own.widen((value, 1), (value, 1));
        }
        *self = own;
    }

    pub fn seal(&mut self) {
        let Open { count, first, sum, squares } = std::mem::take(&mut self.open);
        let offset = sum / count as f64;
        self.moments.merge(Moments {
            count,
            mean: first + offset,
            squares: (squares - sum * offset).max(0.0),
        });
    }

    pub fn merge(&mut self, other: Self) {
        self.moments.merge(other.moments);
        self.widen(other.least, other.greatest);
    }

    #[inline(always)]
    fn widen(&mut self, least: (f64, u64), greatest: (f64, u64)) {
        let (is_less, is_greater) = (least.0 < self.least.0, greatest.0 > self.greatest.0);
        extend(&mut self.least, least, is_less);
        extend(&mut self.greatest, greatest, is_greater);
    }

    /// For values that are not all the same. Student's interval rests on a mean that is nearly
    /// normal, which that of a few rare departures from a usual value is not.
    pub fn interval(&self, confidence: f64) -> (f64, f64) {
        let Self { moments, least, greatest, .. } = self;
        let (count, mean) = (moments.count as f64, moments.mean);
        let rare = |(usual, usuals): (f64, u64)| {
            let (sum, seen) = (count * (mean - usual).abs(), greatest.0 - least.0);
            // The largest of a few amounts that vary freely is well below the largest possible.
            let largest = if seen.fract() == 0.0 {
                seen
            } else {
                seen * (1.0 + 2.0 / (count - usuals as f64))
            };
            let (low, high) = rare_sum(sum, moments.squares, largest, confidence);
            (low / count, high / count)
        };
        if least.1 as f64 >= USUAL_SHARE * count {
            let (low, high) = rare(*least);
            (least.0 + low, least.0 + high)
        } else if greatest.1 as f64 >= USUAL_SHARE * count {
            let (low, high) = rare(*greatest);
            (greatest.0 - high, greatest.0 - low)
        } else {
            let half_width = half_width(moments, confidence);
            (mean - half_width, mean + half_width)
        }
    }
}
