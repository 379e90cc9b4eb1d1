//! How large a net may be. Each limit is well above real use, and well below what would wrap.

/// The most places, the most transitions and the most measures.
pub(crate) const MAX_NODES: usize = 100_000_000;
pub(crate) const MAX_ARCS: usize = 1_000_000_000;
/// The most index values and calls of definitions that one declaration or member expands to.
pub(crate) const MAX_STEPS: usize = 200_000_000;
/// Whole numbers above this one cannot all be told apart in a file.
pub(crate) const MAX_INITIAL_TOKENS: f64 = (1u64 << 53) as f64;
/// Of an arc, and of servers.
pub(crate) const MAX_COUNT: f64 = 4e9;
/// The most colours of all classes together, and the most places and transitions of an unfolding.
/// Its size shows only as it is made, so this is lower, to keep a refusal quick.
pub(crate) const MAX_UNFOLDED_NODES: usize = 10_000_000;
pub(crate) const MAX_UNFOLDED_ARCS: usize = 100_000_000;
/// The most operations that the search for bindings may evaluate.
pub(crate) const MAX_UNFOLDING_STEPS: u64 = 2_000_000_000;
