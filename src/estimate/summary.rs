//! What the interval for a mean needs to know of a sample.

use serde::{Deserialize, Serialize};

use super::interval::{half_width, rare_sum};
use super::moments::Moments;

/// With this share of the values at one end, the others are rare events.
const USUAL_SHARE: f64 = 0.75;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub moments: Moments,
    pub least: Extreme,
    pub greatest: Extreme,
    #[serde(skip)]
    pending: Pending,
}

/// The least value or the greatest, and how often it came.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Extreme {
    pub value: f64,
    pub count: u64,
}

/// Values that are not in the moments yet. They are summed as distances from the first, which needs
/// no division and loses few digits over some thousands.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Pending {
    count: u64,
    first: f64,
    sum: f64,
    squares: f64,
}

impl Default for Summary {
    fn default() -> Self {
        let [least, greatest] =
            [f64::INFINITY, f64::NEG_INFINITY].map(|value| Extreme { value, count: 0 });
        Self::new(Moments::default(), least, greatest)
    }
}

/// Values often equal an extreme and seldom pass it, so only the second case takes a branch.
#[inline(always)]
fn extend(end: &mut Extreme, other: Extreme, is_beyond: bool) {
    if is_beyond {
        std::hint::cold_path();
        *end = Extreme { value: other.value, count: 0 };
    }
    end.count += u64::from(other.value == end.value) * other.count;
}

impl Summary {
    pub fn new(moments: Moments, least: Extreme, greatest: Extreme) -> Self {
        Self { moments, least, greatest, pending: Pending::default() }
    }

    /// Takes those that are finite. [`Self::seal`] must follow the last of all.
    pub fn add(&mut self, values: &[f64]) {
        let mut own = *self;
        for &value in values {
            if !value.is_finite() {
                continue;
            }
            let pending = &mut own.pending;
            if pending.count == 0 {
                std::hint::cold_path();
                pending.first = value;
            }
            let distance = value - pending.first;
            (pending.count, pending.sum) = (pending.count + 1, pending.sum + distance);
            pending.squares += distance * distance;
            own.widen(Extreme { value, count: 1 }, Extreme { value, count: 1 });
        }
        *self = own;
    }

    pub fn seal(&mut self) {
        let Pending { count, first, sum, squares } = std::mem::take(&mut self.pending);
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
    fn widen(&mut self, least: Extreme, greatest: Extreme) {
        let (is_less, is_greater) =
            (least.value < self.least.value, greatest.value > self.greatest.value);
        extend(&mut self.least, least, is_less);
        extend(&mut self.greatest, greatest, is_greater);
    }

    /// For values that are not all the same. Student's interval rests on a mean that is nearly
    /// normal, which that of a few rare departures from a usual value is not.
    pub fn interval(&self, confidence: f64) -> (f64, f64) {
        let Self { moments, least, greatest, .. } = self;
        let (count, mean) = (moments.count as f64, moments.mean);
        let rare = |Extreme { value: usual, count: usuals }| {
            let (sum, seen) = (count * (mean - usual).abs(), greatest.value - least.value);
            // The largest of a few amounts that vary freely is well below the largest possible.
            let largest = if seen.fract() == 0.0 {
                seen
            } else {
                seen * (1.0 + 2.0 / (count - usuals as f64))
            };
            let (low, high) = rare_sum(sum, moments.squares, largest, confidence);
            (low / count, high / count)
        };
        if least.count as f64 >= USUAL_SHARE * count {
            let (low, high) = rare(*least);
            (least.value + low, least.value + high)
        } else if greatest.count as f64 >= USUAL_SHARE * count {
            let (low, high) = rare(*greatest);
            (greatest.value - high, greatest.value - low)
        } else {
            let half_width = half_width(moments, confidence);
            (mean - half_width, mean + half_width)
        }
    }
}
