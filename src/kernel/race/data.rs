//! What a `race` net keeps of a run outside the words.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use smallvec::SmallVec;

use super::record::UNKEYED;
use crate::kernel::calendar::Calendar;
use crate::kernel::machine::Machine;
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::LIST_CAPACITY;
use crate::kernel::state::{State, new_calendar};
use crate::kernel::subnet::Imports;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::clock::{LongTick, NEVER, Tick};

pub(super) type RaceState = State<RaceData>;

pub(super) trait RaceMachine: Machine<RuleData = RaceData> {}
impl<M: Machine<RuleData = RaceData>> RaceMachine for M {}

#[derive(Debug, Clone)]
pub(crate) struct RaceData {
    /// One for each block.
    pub(super) blocks: Vec<BlockData>,
    pub(super) immediates: ImmediateBids,
    pub(super) timers: TimerLists,
    /// Each keyed bid gets a number of its own.
    pub(super) last_bid_id: u64,
    /// The rows that update the transitions with `resample` memory.
    pub(super) resampling: Vec<u32>,
    pub(super) is_stopped: bool,
}

impl RaceData {
    pub(super) fn new(plan: &Plan, block_range: &BlockRange, resampling: Vec<u32>) -> Self {
        // The first block is the current one, so the state has its calendar.
        let calendar = |block: u32| {
            (block > block_range.range.start).then(|| new_calendar(plan, block_range, block))
        };
        let new_block =
            |block: u32| BlockData { calendar: calendar(block), ..BlockData::default() };
        let classes = 2 * block_range.blocks.priorities.len();
        Self {
            blocks: block_range.range.clone().map(new_block).collect(),
            immediates: ImmediateBids {
                classes: vec![ClassBids::default(); classes],
                ..ImmediateBids::default()
            },
            timers: TimerLists::default(),
            last_bid_id: UNKEYED,
            resampling,
            is_stopped: false,
        }
    }

    /// No import may be waiting. Bid numbers keep counting, so old bids stay withdrawn.
    #[inline]
    pub(super) fn restart(&mut self) {
        for block in &mut self.blocks {
            block.now = 0;
            block.is_booted = false;
            block.last_firing = 0;
            block.stale = 0;
            block.due.reset(NEVER);
            block.calendar.iter_mut().for_each(|calendar| calendar.clear());
        }
        self.immediates.instant = None;
        self.timers.all.clear();
        self.timers.free.clear();
        self.timers.memories.clear();
        self.is_stopped = false;
    }
}

/// What each block has of its own.
#[derive(Debug, Clone, Default)]
pub(super) struct BlockData {
    /// These three are moved into the [`State`] while this is the current block.
    pub now: Tick,
    pub is_booted: bool,
    pub calendar: Option<Box<Calendar<Item>>>,
    pub last_firing: Tick,
    /// Entries of dropped timers that are still in the calendar.
    pub stale: usize,
    pub due: DueBids,
    pub imports: Imports,
}

/// A transition's wish to fire. The least goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct QueuedBid {
    /// 0 for an immediate transition. For a timed one its order: class, key and transition
    /// in one number, which blocks can compare.
    pub rank: u64,
    /// Keys are never negative, so their bits order as they do.
    pub key: u64,
    pub row: u32,
    /// The bid stands while the `BID_ID` of the words at this address is `bid_id`.
    pub address: u32,
    pub bid_id: u64,
}

/// The timed transitions that are due in an instant.
#[derive(Debug, Clone, Default)]
pub(super) struct DueBids {
    pub instant: Tick,
    pub bids: BinaryHeap<Reverse<QueuedBid>>,
    /// The highest order that has fired.
    pub reached: u64,
    /// The key of the last firing of each class, since the firing whose order is `reached`.
    pub bases: SmallVec<[ClassBase; 1]>,
}

/// The key from which the new bids of a class count.
#[derive(Debug, Clone, Copy)]
pub(super) struct ClassBase {
    pub class: u32,
    pub key: f64,
}

impl DueBids {
    #[inline]
    pub fn reset(&mut self, instant: Tick) {
        self.bids.clear();
        self.bases.clear();
        (self.instant, self.reached) = (instant, 0);
    }
}

/// The keyed bids of immediate transitions. None stands between two timed firings.
#[derive(Debug, Clone, Default)]
pub(super) struct ImmediateBids {
    /// The instant of the last conflict.
    pub instant: Option<Tick>,
    pub first_conflict: FirstConflict,
    pub classes: Vec<ClassBids>,
    /// The classes that may have bids, from the last to the first.
    pub bidding: Vec<u32>,
    pub unkeyed: Vec<u64>,
}

/// The first conflict of an instant. Mostly its winner disables the others and no conflict follows,
/// so its bids are only noted here, and not put into the heaps.
#[derive(Debug, Clone, Default)]
pub(super) struct FirstConflict {
    pub bids: [NotedBid; LIST_CAPACITY as usize],
    pub len: usize,
    pub winner: u32,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct NotedBid {
    pub row: u32,
    pub key: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct ClassBids {
    pub bids: BinaryHeap<Reverse<QueuedBid>>,
    /// The key of its last firing, which counts for as long as one of its bids stands.
    pub base: f64,
}

/// A timer in its transition's list, which goes from the oldest to the newest.
#[derive(Debug, Clone, Copy)]
pub(super) struct ListTimer {
    /// In simulated time.
    pub due: LongTick,
    /// Its number among all timers so far.
    pub serial: u64,
    pub older: Option<u32>,
    pub newer: Option<u32>,
    pub location: TimerLocation,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TimerLocation {
    Slot(u32),
    Calendar,
    Expired,
    /// Its number is used again only when the calendar has no entry for it.
    Gone,
}

#[derive(Debug, Clone, Default)]
pub(super) struct TimerLists {
    pub all: Vec<ListTimer>,
    pub free: Vec<u32>,
    pub last_serial: u64,
    pub memories: Vec<TimerMemory>,
    /// By timer, if its transition drops at random: its position among the `members` of that one.
    pub positions: Vec<u32>,
}

impl TimerLists {
    /// Whether an entry of the calendar is still a timer's. If not, its number is free again.
    #[inline]
    pub fn keeps(&mut self, timer: u32) -> bool {
        let is_gone = self.all[timer as usize].location == TimerLocation::Gone;
        self.free.extend(is_gone.then_some(timer));
        !is_gone
    }
}

/// What only some transitions with a list of timers need.
#[derive(Debug, Clone, Default)]
pub(super) struct TimerMemory {
    /// The remaining times of dropped timers, for age memory.
    pub aged: Vec<LongTick>,
    /// With several servers: the timers that have run out, oldest first.
    pub expired: BinaryHeap<Reverse<ExpiredTimer>>,
    /// For `redraw` memory: the parameters of the last draw, and the first enabling since it fired.
    pub parameters: Vec<f64>,
    pub enabled_at: Option<LongTick>,
    /// For `drop random`: all its timers, and how many it has dropped.
    pub members: Vec<u32>,
    pub drops: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ExpiredTimer {
    pub serial: u64,
    pub number: u32,
}
