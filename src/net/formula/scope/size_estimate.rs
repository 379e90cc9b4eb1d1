//! Estimating what families expand to, so that too much is refused before any of it is made.

use super::Scope;
use crate::net::expr::Binary;
use crate::net::formula::{Family, Term, TermKind};

/// The most values that are tried of one range.
const SAMPLES: usize = 8;

impl Scope<'_> {
    /// About the sum of `weigh` over the members of a family. It errs on the low side: the largest
    /// of a sample is left out, and so is whatever has a fault, which the expansion will report.
    pub fn estimate_sum(
        &mut self,
        family: &Family,
        weigh: &mut dyn FnMut(&mut Self) -> f64,
    ) -> f64 {
        self.estimate_sum_from(family, 0, weigh)
    }

    fn estimate_sum_from(
        &mut self,
        family: &Family,
        level: usize,
        weigh: &mut dyn FnMut(&mut Self) -> f64,
    ) -> f64 {
        let mut ranges = family.indices.iter().enumerate().skip(level);
        let Some((level, index)) = ranges.find(|(_, index)| index.name().is_some()) else {
            let is_member = family.condition.as_ref().is_none_or(|x| self.condition(x) == Ok(true));
            return if is_member { weigh(self) } else { 0.0 };
        };
        let Ok((first, last)) = self.ends(index) else { return 0.0 };
        let (length, allowed) = ((last - first + 1.0).max(0.0), self.samples);
        let count = (length as usize).min(SAMPLES).min(allowed);
        self.samples = allowed / count.max(1);
        let weights = self.nested(index.at(), 0, |scope| {
            let weights = (0..count).map(|sample| {
                // Uneven steps, so that a condition on a remainder is not met every time.
                let offset = if count as f64 == length {
                    0.5
                } else {
                    (0.618 * (sample + 1) as f64).fract()
                };
                let value = first + (length * (sample as f64 + offset) / count as f64).floor();
                scope.bind(index.name().unwrap_or_default(), value, None);
                let weight = scope.estimate_sum_from(family, level + 1, weigh);
                scope.indices.pop();
                weight
            });
            Ok(Vec::from_iter(weights))
        });
        self.samples = allowed;
        let mut weights = weights.unwrap_or_default();
        if (count as f64) < length && weights.len() > 1 {
            weights.sort_by(f64::total_cmp);
            weights.pop();
        }
        length * weights.iter().sum::<f64>() / weights.len().max(1) as f64
    }

    /// About how many members the sums and their like in a term run over.
    pub fn size(&mut self, term: &Term) -> f64 {
        let parts = match &term.kind {
            TermKind::Aggregate(_, parts) => return self.aggregate_size(&parts.0, &parts.1),
            // Only the first part of these is sure to be expanded.
            TermKind::Chain(Binary::And | Binary::Or, _) => 1,
            TermKind::Call(name, _) if name == "if" => 1,
            _ => usize::MAX,
        };
        term.parts().into_iter().take(parts).map(|part| self.size(part)).sum()
    }

    pub(super) fn aggregate_size(&mut self, family: &Family, body: &Term) -> f64 {
        self.estimate_sum(family, &mut |scope| scope.size(body).max(1.0))
    }
}
