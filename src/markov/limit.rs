//! How large a state space may grow.

/// The most tangible states. The limits on memory and work grow with it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limit(pub u64);

impl Limit {
    pub const DEFAULT: Self = Self(5_000_000);
    /// States and edges are numbered in 32 bits.
    pub const HIGHEST: Self = Self(100_000_000);

    fn scale(self) -> u64 {
        self.0.max(Self::DEFAULT.0)
    }

    pub(super) fn bytes(self) -> usize {
        100 * self.scale() as usize
    }

    pub(super) fn edges(self) -> u64 {
        25 * self.scale()
    }

    /// In words of states that are copied.
    pub(super) fn vanishing_work(self) -> u64 {
        2000 * self.scale()
    }
}
