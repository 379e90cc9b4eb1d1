//! What a `race` net keeps of a run outside the words.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use smallvec::SmallVec;

use super::record::UNKEYED;
use crate::kernel::calendar::Calendar;
use crate::kernel::machine::Machine;
use crate::kernel::state::queue::Item;
use crate::kernel::state::words::LIST_CAPACITY;
use crate::kernel::state::{State, new_calendar};
use crate::kernel::subnet::Imports;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::clock::{LongTick, NEVER, Tick};

pub(super) type RaceState = State<RacePart>;

pub(super) trait RaceMachine: Machine<Rule = RacePart> {}
impl<M: Machine<Rule = RacePart>> RaceMachine for M {}

#[derive(Debug, Clone)]
pub(crate) struct RacePart {
    /// One for each block.
    pub(super) tracks: Vec<Track>,
    pub(super) immediates: Immediates,
    pub(super) timers: Timers,
    /// The last ticket of a bid.
    pub(super) ticket: u64,
    /// The rows that judge the transitions with `resample` memory.
    pub(super) resampling: Vec<u32>,
    pub(super) is_stopped: bool,
}

impl RacePart {
    pub(super) fn new(plan: &Plan, share: &BlockRange, resampling: Vec<u32>) -> Self {
        // The first block is the current one, so the state has its calendar.
        let calendar =
            |block: u32| (block > share.range.start).then(|| new_calendar(plan, share, block));
        let track = |block: u32| Track { calendar: calendar(block), ..Track::default() };
        let classes = 2 * share.blocks.priorities.len();
        Self {
            tracks: share.range.clone().map(track).collect(),
            immediates: Immediates {
                classes: vec![Class::default(); classes],
                ..Immediates::default()
            },
            timers: Timers::default(),
            ticket: UNKEYED,
            resampling,
            is_stopped: false,
        }
    }

    /// No import may be waiting. Tickets go on, so old bids stay withdrawn.
    #[inline]
    pub(super) fn restart(&mut self) {
        for track in &mut self.tracks {
            track.now = 0;
            track.is_booted = false;
            track.last_firing = 0;
            track.stale = 0;
            track.due.reset(NEVER);
            track.calendar.iter_mut().for_each(|calendar| calendar.clear());
        }
        self.immediates.instant = None;
        self.timers.all.clear();
        self.timers.free.clear();
        self.timers.memories.clear();
        self.is_stopped = false;
    }
}

/// One block's place in time.
#[derive(Debug, Clone, Default)]
pub(super) struct Track {
    /// These three are moved into the [`State`] while this is the current block.
    pub now: Tick,
    pub is_booted: bool,
    pub calendar: Option<Box<Calendar<Item>>>,
    pub last_firing: Tick,
    /// Entries of dropped timers that are still in the calendar.
    pub stale: usize,
    pub due: Due,
    pub imports: Imports,
}

/// A transition's wish to fire. The least goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Bid {
    /// 0 for an immediate transition. For a timed one its order: class, key and transition
    /// in one number, which blocks can compare.
    pub rank: u64,
    /// Keys are never negative, so their bits order as they do.
    pub key: u64,
    pub row: u32,
    /// The bid stands while the word at this address has its ticket.
    pub address: u32,
    pub ticket: u64,
}

/// The timed transitions that are due in an instant.
#[derive(Debug, Clone, Default)]
pub(super) struct Due {
    pub instant: Tick,
    pub bids: BinaryHeap<Reverse<Bid>>,
    /// The highest order that has fired.
    pub reached: u64,
    /// The key of the last firing of each class, since the one of that order.
    pub bases: SmallVec<[ClassBase; 1]>,
}

/// The key from which the new bids of a class count.
#[derive(Debug, Clone, Copy)]
pub(super) struct ClassBase {
    pub class: u32,
    pub key: f64,
}

impl Due {
    #[inline]
    pub fn reset(&mut self, instant: Tick) {
        self.bids.clear();
        self.bases.clear();
        (self.instant, self.reached) = (instant, 0);
    }
}

/// The keyed bids of immediate transitions. None stands between two timed firings.
#[derive(Debug, Clone, Default)]
pub(super) struct Immediates {
    /// The instant of the last contest.
    pub instant: Option<Tick>,
    pub opening: Opening,
    pub classes: Vec<Class>,
    /// The classes that may have bids, from the last to the first.
    pub bidding: Vec<u32>,
    pub newcomers: Vec<u64>,
}

/// The first contest of an instant. Mostly its winner disables the others and no contest follows,
/// so its bids are only noted.
#[derive(Debug, Clone, Default)]
pub(super) struct Opening {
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
pub(super) struct Class {
    pub bids: BinaryHeap<Reverse<Bid>>,
    /// The key of its last firing, which counts for as long as one of its bids stands.
    pub base: f64,
}

/// A timer in its transition's list, which goes from the oldest to the newest.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timer {
    /// In simulated time.
    pub due: LongTick,
    /// Its number among all timers so far.
    pub birth: u64,
    pub older: Option<u32>,
    pub newer: Option<u32>,
    pub place: Whereabouts,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Whereabouts {
    Slot(u32),
    Calendar,
    Ripe,
    /// Its number is used again only when the calendar has no entry for it.
    Gone,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Timers {
    pub all: Vec<Timer>,
    pub free: Vec<u32>,
    pub births: u64,
    pub memories: Vec<TimerMemory>,
}

impl Timers {
    /// Whether an entry of the calendar is still a timer's. If not, its number is free again.
    #[inline]
    pub fn keeps(&mut self, timer: u32) -> bool {
        let is_gone = self.all[timer as usize].place == Whereabouts::Gone;
        self.free.extend(is_gone.then_some(timer));
        !is_gone
    }
}

/// What few transitions with a list of timers need.
#[derive(Debug, Clone, Default)]
pub(super) struct TimerMemory {
    /// The remaining times of dropped timers, for age memory.
    pub aged: Vec<LongTick>,
    /// With several servers: the timers that have run out, oldest first.
    pub ripe: BinaryHeap<Reverse<ExpiredTimer>>,
    /// For `redraw` memory: the parameters of the last draw, and the first enabling since it fired.
    pub parameters: Vec<f64>,
    pub enabled_at: Option<LongTick>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ExpiredTimer {
    pub birth: u64,
    pub number: u32,
}
