//! Mean and variance of a sample, in constant memory.

/// Accumulates by Welford's method, and merges by that of Chan, Golub and LeVeque.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Moments {
    pub count: u64,
    pub mean: f64,
    /// The sum of squared deviations from the mean.
    pub squares: f64,
}

impl Moments {
    #[inline]
    pub fn add(&mut self, value: f64) {
        self.count += 1;
        let deviation = value - self.mean;
        self.mean += deviation / self.count as f64;
        self.squares += deviation * (value - self.mean);
    }

    pub fn merge(&mut self, other: Self) {
        if other.count == 0 {
            return;
        }
        if self.count == 0 {
            return *self = other;
        }
        let share = other.count as f64 / (self.count + other.count) as f64;
        let deviation = other.mean - self.mean;
        self.squares += other.squares + deviation * deviation * share * self.count as f64;
        self.mean += deviation * share;
        self.count += other.count;
    }

    /// The standard deviation of the values.
    pub fn deviation(&self) -> f64 {
        (self.squares / (self.count as f64 - 1.0)).sqrt()
    }

    /// The standard deviation of the mean.
    pub fn standard_error(&self) -> f64 {
        let count = self.count as f64;
        (self.squares / (count - 1.0) / count).sqrt()
    }
}

impl FromIterator<f64> for Moments {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut moments = Self::default();
        values.into_iter().for_each(|value| moments.add(value));
        moments
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_parts_give_the_moments_of_the_whole_far_from_zero() {
        let part = |values: &[f64]| values.iter().map(|value| value + 1e9).collect::<Moments>();
        let mut all = Moments::default();
        [&[2.0, 4.0, 4.0][..], &[], &[4.0, 5.0, 5.0, 7.0, 9.0]]
            .iter()
            .for_each(|x| all.merge(part(x)));
        assert!((all.mean - 1e9 - 5.0).abs() < 1e-6);
        assert!((all.standard_error() - (32.0f64 / 7.0 / 8.0).sqrt()).abs() < 1e-6);
    }
}
