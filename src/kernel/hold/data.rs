//! What a `hold` net keeps of a run outside the words.

use std::collections::BinaryHeap;

use hashbrown::HashMap;

use crate::kernel::conflict::Bid;
use crate::kernel::firing::FiringCounts;
use crate::kernel::machine::Machine;
use crate::kernel::observer::tokens::Entries;
use crate::kernel::stamp::Stamp;
use crate::kernel::state::State;
use crate::plan::clock::LongTick;

pub(super) type HoldState = State<HoldData>;

pub(super) trait HoldMachine: Machine<RuleData = HoldData> {}
impl<M: Machine<RuleData = HoldData>> HoldMachine for M {}

#[derive(Debug, Clone, Default)]
pub(crate) struct HoldData {
    pub(super) firing_counts: FiringCounts,
    /// By slot of those: the followed tokens that the firing holds.
    pub(super) entries: Vec<Entries>,
    pub(super) held: HeldTokens,
    /// For each transition that exports, the end of the firing that it started last.
    pub(super) last_ends: HashMap<u32, Stamp>,
}

/// The followed token that a firing holds on a [hop](crate::plan::routes::Hop).
#[derive(Debug, Clone, Copy)]
pub(super) struct HeldToken {
    pub entry: LongTick,
    pub branch: u32,
    /// The slot of the firing's token of the next set; after the last set, the branch.
    pub next: u32,
}

#[derive(Debug, Clone, Default)]
pub(super) struct HeldTokens {
    slots: Vec<HeldToken>,
    free: Vec<u32>,
}

impl HeldTokens {
    #[inline]
    pub fn clear(&mut self) {
        self.slots.clear();
        self.free.clear();
    }

    #[inline(always)]
    pub fn store(&mut self, token: HeldToken) -> u32 {
        let Some(slot) = self.free.pop() else {
            self.slots.push(token);
            return self.slots.len() as u32 - 1;
        };
        self.slots[slot as usize] = token;
        slot
    }

    #[inline(always)]
    pub fn take(&mut self, slot: u32) -> HeldToken {
        self.free.push(slot);
        self.slots[slot as usize]
    }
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
