//! What a `hold` net keeps of a run outside the words, and the words and operands of a transition.

use std::collections::BinaryHeap;

use hashbrown::HashMap;

use crate::kernel::conflict::Bid;
use crate::kernel::firing::FiringCounts;
use crate::kernel::stamp::Stamp;
use crate::kernel::state::State;
use crate::kernel::state::layout::Operand;

/// In a record, after the accounts: the position in the stream of delays, what is drawn ahead, and
/// a weight that reads the marking.
pub(super) const STREAM: u32 = 7;
pub(super) const KEPT_WEIGHT: u32 = 9;

/// The flag of a transition that reads the marking in each round.
pub(super) const READS: u32 = 1;
/// The flag of a row for the end of firings whose detail is their number.
pub(super) const BULK: u32 = 2;

/// In the row that starts a transition which may have rivals: a bit for each place that it shares,
/// by the place's number modulo 32. Transitions with no bit in common do not compete.
pub(super) const SHARED_PLACES: Operand = 4;
pub(super) const PRIORITY: Operand = 5;
pub(super) const SALT: Operand = 6;
/// Its whole weight, or NaN if that reads the marking.
pub(super) const WEIGHT: Operand = 8;

/// The argument of that row is an offer, or says whether to read the marking and, in its upper
/// half, how many firings to start at most. The row returns how many it could have started.
pub(super) const READ: u64 = 16;
pub(super) const ONE: u64 = 1 << 32;
pub(super) const ALL: u64 = u64::MAX << 32;

pub(super) type HoldState = State<HoldPart>;

#[derive(Debug, Clone, Default)]
pub(crate) struct HoldPart {
    pub(super) is_booted: bool,
    pub(super) loads: FiringCounts,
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
