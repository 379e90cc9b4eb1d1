//! The order in which competing starts take their tokens.
//!
//! The i-th start of a transition in a round has the key (E1 + ... + Ei) / weight, for
//! exponentials that anyone can compute. Going through the starts by key picks each in proportion
//! to its weight, and gives the same order to one kernel and to many places that never meet.

use std::cmp::Ordering;

use crate::plan::stream::{RoundStreams, Salt};

/// A transition's next start. In a `BinaryHeap`, the one that goes first is on top.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bid {
    /// The caller's own number for the transition.
    pub bidder: u32,
    /// Lower goes first: the priority, and within it weight 0 last.
    class: i64,
    key: f64,
    salt: Salt,
    /// See [`inverse`].
    inverse: f64,
    sum: f64,
    drawn: u64,
}

impl Bid {
    /// The bid for a transition's first start in a round.
    #[inline]
    pub fn new(bidder: u32, priority: i32, weight: f64, salt: Salt, streams: RoundStreams) -> Self {
        let class = class(priority, weight);
        let mut bid =
            Self { bidder, class, key: 0.0, salt, inverse: inverse(weight), sum: 0.0, drawn: 0 };
        bid.advance(streams);
        bid
    }

    /// Moves on to the transition's next start.
    #[inline]
    pub fn advance(&mut self, streams: RoundStreams) {
        self.sum += streams.exponential(self.salt, self.drawn);
        self.drawn += 1;
        self.key = self.sum * self.inverse;
    }

    /// Lower goes first. Between equals the salt decides.
    #[inline]
    pub fn rank(&self) -> (i64, u64) {
        // Keys are never negative, so their bits order as they do.
        (self.class, self.key.to_bits())
    }
}

/// The factor that turns a sum of exponentials into a key. Transitions of weight 0 have a class of
/// their own, in which they have equal chances.
#[inline]
pub(crate) fn inverse(weight: f64) -> f64 {
    if weight == 0.0 { 1.0 } else { 1.0 / weight }
}

/// Transitions of a lower class start all they can before any of a higher one does.
pub(crate) fn class(priority: i32, weight: f64) -> i64 {
    -2 * i64::from(priority) + i64::from(weight == 0.0)
}

impl Ord for Bid {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        (other.rank(), other.salt).cmp(&(self.rank(), self.salt))
    }
}

impl PartialOrd for Bid {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Bid {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Bid {}
