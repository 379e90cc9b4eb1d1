//! The difference between two estimates whose runs share their random numbers.
//!
//! Each estimate keeps its values as sums over a fixed number of groups of runs. Two runs with the
//! same number are in the same group, so the groups pair up, and different groups are independent.

use super::interval::{normal_quantile, student_quantile};
use crate::api::results::Group;
use crate::api::{Difference, Estimate};

/// With this many, Student's interval is within 1% of that from single replications.
pub(super) const GROUPS: usize = 128;
/// Differences that are closer than this share of the values are the same but for rounding.
const ROUNDING: f64 = 1e-12;

/// Adds the sums of some runs or groups, of which the first has this number.
pub(crate) fn add_to_groups(
    groups: &mut Vec<Group>,
    first: u64,
    more: impl Iterator<Item = Group>,
) {
    for (number, Group { sum, count }) in (first..).zip(more) {
        let at = (number % GROUPS as u64) as usize;
        groups.resize(groups.len().max(at + 1), Group::default());
        groups[at] = Group { sum: groups[at].sum + sum, count: groups[at].count + count };
    }
}

/// What each group adds to the error of the mean.
fn contributions(groups: &[Group]) -> impl Iterator<Item = f64> + Clone {
    let count = groups.iter().map(|group| group.count as f64).sum::<f64>();
    let mean = groups.iter().map(|group| group.sum).sum::<f64>() / count;
    groups.iter().map(move |group| (group.sum - mean * group.count as f64) / count)
}

/// The most groups that have one and the same difference.
fn most_ties(own: &[Group], other: &[Group], tolerance: f64) -> usize {
    let mean = |group: &Group| group.sum / group.count as f64;
    let differences = own.iter().zip(other).map(|(own, other)| mean(own) - mean(other));
    let mut differences = Vec::from_iter(differences.filter(|x| x.is_finite()));
    differences.sort_by(f64::total_cmp);
    differences.chunk_by(|a, b| b - a <= tolerance).map(<[f64]>::len).max().unwrap_or(1)
}

/// `None` if the groups tell nothing about the error. `event` is what one more event in one run
/// could add to a mean, and `size` that of the means.
fn paired_half_width(
    own: &[Group],
    other: &[Group],
    event: f64,
    size: f64,
    confidence: f64,
) -> Option<f64> {
    let count = own.len().max(other.len());
    if own.len().min(other.len()) < 2 {
        return None;
    }
    let padded = |groups| contributions(groups).chain(std::iter::repeat(0.0)).take(count);
    let errors = padded(own).zip(padded(other)).map(|(own, other)| own - other);
    let squares: f64 = errors.clone().map(|error| error * error).sum();
    let tolerance = ROUNDING * size;
    let largest = |errors: &mut dyn Iterator<Item = f64>| {
        Some(errors.map(f64::abs).fold(0.0, f64::max)).filter(|&error| error > tolerance)
    };
    let step = largest(&mut errors.clone())
        .or_else(|| largest(&mut contributions(own).chain(contributions(other))))?;
    let (freedom, z) = (count as f64 - 1.0, normal_quantile(confidence));
    let tied_share = (most_ties(own, other, tolerance) - 1) as f64 / freedom;
    // Pairs that are nearly alike may hide rare ones that are not. The variance allows for as many
    // of those as the interval of a Poisson count of 0 does.
    let unseen = (tied_share * step * step).max(event * event);
    let variance = squares * count as f64 / freedom + z * z * unseen;
    Some(student_quantile(freedom, confidence) * variance.sqrt()).filter(|x| x.is_finite())
}

/// `own` minus `other`, whose intervals are at the level `own_confidence`.
pub(crate) fn difference(
    own: &Estimate,
    other: &Estimate,
    own_confidence: f64,
    confidence: f64,
) -> Option<Difference> {
    let (minuend, subtrahend) = own.value.zip(other.value)?;
    let (value, size) = (minuend - subtrahend, minuend.abs().max(subtrahend.abs()));
    let interval =
        own.interval.zip(other.interval).map(|((low, high), (other_low, other_high))| {
            match paired_half_width(
                &own.groups,
                &other.groups,
                own.step.max(other.step),
                size,
                confidence,
            ) {
                Some(half_width) => (value - half_width, value + half_width),
                // Adding the two widths holds whatever the correlation.
                None => {
                    let stretch = normal_quantile(confidence) / normal_quantile(own_confidence);
                    [low - other_high, high - other_low]
                        .map(|end| value + stretch * (end - value))
                        .into()
                }
            }
        });
    Some(Difference { value, interval })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn groups(values: impl IntoIterator<Item = f64>) -> Vec<Group> {
        let mut groups = Vec::new();
        add_to_groups(&mut groups, 0, values.into_iter().map(Group::of));
        groups
    }

    /// The hours of sleep in Student's paper of 1908. The interval of their difference is 1.58 ± 0.880.
    #[test]
    fn few_runs_get_the_paired_t_interval() {
        let first = groups([0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]);
        // The fourth value is moved by a hair, because it ties with the third.
        let second = groups([1.9, 0.8, 1.1, 0.1 + 1e-9, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]);
        assert!((paired_half_width(&second, &first, 0.0, 1.0, 0.95).unwrap() - 0.880).abs() < 1e-3);
    }

    /// The exact upper limits for Poisson counts of 0 and 1 are 3.69 and 5.57.
    #[test]
    fn pairs_that_seldom_differ_allow_for_more_that_do() {
        let with_ones = |ones: u32| groups((0..12_800).map(|run| f64::from(run < ones)));
        let upper = |own, other| {
            let half_width = paired_half_width(&with_ones(own), &with_ones(other), 0.0, 1.0, 0.95);
            f64::from(own - other) + 12_800.0 * half_width.unwrap()
        };
        assert!((upper(3, 3) - 3.69).abs() < 0.3 && (upper(4, 3) - 5.57).abs() < 0.3);
    }
}
