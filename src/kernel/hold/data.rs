//! What a `hold` net keeps of a run outside the words.

use std::collections::BinaryHeap;

use hashbrown::HashMap;

use crate::kernel::conflict::Bid;
use crate::kernel::firing::FiringCounts;
use crate::kernel::machine::Machine;
use crate::kernel::observer::tokens::Entries;
use crate::kernel::stamp::Stamp;
use crate::kernel::state::State;

pub(super) type HoldState = State<HoldData>;

pub(super) trait HoldMachine: Machine<RuleData = HoldData> {}
impl<M: Machine<RuleData = HoldData>> HoldMachine for M {}

#[derive(Debug, Clone, Default)]
pub(crate) struct HoldData {
    pub(super) firing_counts: FiringCounts,
    /// By slot of those: the followed tokens that the firing holds.
    pub(super) entries: Vec<Entries>,
    /// For each transition that exports, the end of the firing that it started last.
    pub(super) last_ends: HashMap<u32, Stamp>,
}

/// The work lists of a round. They are kept so that a round allocates nothing.
#[derive(Debug, Clone, Default)]
pub(super) struct Scratch {
    pub items: Vec<u64>,
    pub contenders: Vec<u32>,
    /// The rank of the first start of each, and its row.
    pub first_starts: Vec<u128>,
    pub bids: BinaryHeap<Bid>,
}
