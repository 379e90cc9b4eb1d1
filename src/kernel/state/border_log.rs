//! What a block with a halo notes of the transitions next to a cut, to compare with its neighbours.

use crate::net::enabling::Counts;
use crate::plan::clock::Tick;
use crate::plan::stream::mix;

/// Firings that are alike in all that another transition can notice.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub(crate) struct BorderFirings {
    pub time: Tick,
    /// The round under `hold`, and the order in the instant under `race`.
    step: u64,
    pub transition: u32,
    /// A hash of the rest: the branch, the counts, and under `hold` the delay or under `race` the cascade.
    digest: u64,
    count: u64,
}

/// Under `race`, a *cascade* is a timed firing and all that it sets off at once. Its bids draw
/// their keys from each other's, so two blocks must agree on all of it, however far it reaches.
#[derive(Debug, Clone, Copy, Default)]
struct Cascade {
    time: Tick,
    order: u64,
    digest: u64,
    /// Where its firings begin in the log.
    first: usize,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct BorderLog {
    firings: Vec<BorderFirings>,
    cascade: Option<Cascade>,
}

/// A hash of a number, a firing's branch and its varying counts, which depends on their order.
pub(crate) fn digest(start: u64, branch: u32, counts: &Counts) -> u64 {
    counts.iter().chain([&branch]).fold(mix(start), |hash, &more| mix(hash ^ u64::from(more)))
}

impl BorderLog {
    pub fn push(&mut self, (time, step): (Tick, u64), transition: u32, digest: u64, count: u32) {
        self.firings.push(BorderFirings { time, step, transition, digest, count: count.into() });
    }

    /// The digest so far of the cascade with this time and order. The one before it is over.
    pub fn cascade(&mut self, (time, order): (Tick, u64)) -> &mut u64 {
        if self.cascade.is_some_and(|last| (last.time, last.order) != (time, order)) {
            self.end_cascade();
        }
        let first = self.firings.len();
        &mut self.cascade.get_or_insert(Cascade { time, order, digest: 0, first }).digest
    }

    fn end_cascade(&mut self) {
        if let Some(Cascade { digest, first, .. }) = self.cascade.take() {
            self.firings[first..].iter_mut().for_each(|firings| firings.digest ^= digest);
        }
    }

    /// Empties the log. The result does not depend on the order or the batches in which a kernel
    /// has made the firings of one step.
    pub fn take(&mut self) -> Vec<BorderFirings> {
        self.end_cascade();
        let mut all = std::mem::take(&mut self.firings);
        all.sort_unstable();
        all.dedup_by(|next, kept| {
            let is_alike = BorderFirings { count: kept.count, ..*next } == *kept;
            kept.count += if is_alike { next.count } else { 0 };
            is_alike
        });
        all
    }
}
