//! Picking one of several outcomes by weight, in constant expected time.

/// One outcome of a table that inverts the cumulative weights, with a guide to start the search.
#[derive(Debug, Clone, Copy, Default)]
#[repr(Rust, packed(4))]
pub(crate) struct WeightedOutcome {
    /// The largest random word that picks this outcome or an earlier one.
    pub last_word: u64,
    /// The first outcome that a word in this entry's equal share of all words can pick.
    guide: u32,
}

/// The table for some weights, whose sum is positive.
pub(crate) fn table(weights: impl ExactSizeIterator<Item = f64> + Clone) -> Vec<WeightedOutcome> {
    const WORDS: f64 = (1u128 << 64) as f64;
    let (total, count): (f64, _) = (weights.clone().sum(), weights.len());
    let mut sum = 0.0;
    let entry = |weight: f64| {
        sum += weight;
        WeightedOutcome { last_word: (sum / total * WORDS) as u64, guide: 0 }
    };
    let mut table: Vec<WeightedOutcome> = weights.map(entry).collect();
    if let Some(last) = table.last_mut() {
        last.last_word = u64::MAX;
    }
    // Where an outcome ends on the edge of a share but for rounding, the search should not start
    // one early: that would make its length unpredictable for equal weights.
    let edge = |share: usize| ((share as u128) << 64).div_ceil(count as u128) as u64;
    let mut outcome = 0;
    for share in 1..count {
        while table[outcome].last_word.saturating_add(1 << 12) < edge(share) {
            outcome += 1;
        }
        if table[outcome].last_word.abs_diff(edge(share)) <= 1 << 12 {
            table[outcome].last_word = edge(share) - 1;
            outcome += 1;
        }
        table[share].guide = outcome as u32;
    }
    table
}

/// The outcome that a uniform random word picks.
#[inline(always)]
pub(crate) fn pick(table: &[WeightedOutcome], word: u64) -> usize {
    let share = ((u128::from(word) * table.len() as u128) >> 64) as usize;
    let mut outcome = table[share].guide as usize;
    while word > table[outcome].last_word {
        outcome += 1;
    }
    outcome
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn evenly_spaced_words_pick_in_proportion_to_weight() {
        const WORDS: u64 = 1 << 16;
        for weights in [&[1.0, 1.0, 1.0][..], &[9.0, 1.0], &[1e-9, 5.0, 1e-9, 2.0, 1.0], &[3.0]] {
            let table = table(weights.iter().copied());
            let mut counts = vec![0.0; weights.len()];
            (0..WORDS).for_each(|step| counts[pick(&table, step << 48)] += 1.0);
            let total: f64 = weights.iter().sum();
            for (count, weight) in counts.iter().zip(weights) {
                assert!((count - weight / total * WORDS as f64).abs() <= 1.0, "{weights:?}");
            }
            assert_eq!(pick(&table, u64::MAX), weights.len() - 1);
        }
    }
}
