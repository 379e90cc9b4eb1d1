//! What a `race` net keeps of a run outside the words.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use smallvec::SmallVec;

use super::record::UNKEYED;
use crate::kernel::state::State;
use crate::kernel::subnet::Imports;
use crate::plan::clock::{NEVER, Tick};

pub(super) type RaceState = State<RacePart>;

#[derive(Debug, Clone)]
pub(crate) struct RacePart {
    /// One for each block.
    pub(super) tracks: Vec<Track>,
    pub(super) immediates: Immediates,
    pub(super) timers: Timers,
    /// The last ticket of a bid, and the last serial number of an entry in a calendar.
    pub(super) ticket: u64,
    pub(super) serial: u32,
    /// The rows that judge the transitions with `resample` memory.
    pub(super) resampling: Vec<u32>,
    pub(super) is_stopped: bool,
}

impl RacePart {
    pub(super) fn new(blocks: usize, classes: usize, resampling: Vec<u32>) -> Self {
        Self {
            tracks: vec![Track::default(); blocks],
            immediates: Immediates { bases: vec![0.0; classes], ..Immediates::default() },
            timers: Timers::default(),
            ticket: UNKEYED,
            serial: 0,
            resampling,
            is_stopped: false,
        }
    }

    /// No import may be waiting. Tickets and serial numbers go on, so old bids stay withdrawn.
    #[inline]
    pub(super) fn restart(&mut self) {
        for track in &mut self.tracks {
            (track.now, track.last_firing, track.stale, track.is_booted) = (0, 0, 0, false);
            track.due.reset(NEVER);
        }
        self.timers.all.clear();
        self.timers.free.clear();
        self.timers.memories.clear();
        self.is_stopped = false;
    }
}

/// One block's place in time.
#[derive(Debug, Clone, Default)]
pub(super) struct Track {
    /// While the block runs, the word for the time is more recent.
    pub now: Tick,
    pub last_firing: Tick,
    /// Entries of dropped timers that are still in the calendar.
    pub stale: usize,
    pub due: Due,
    pub is_booted: bool,
    pub imports: Imports,
}

/// A transition's wish to fire. The least goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Bid {
    /// For an immediate transition its class. For a timed one its order: class, key and transition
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
    pub bases: SmallVec<[(u32, f64); 1]>,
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
    /// Those of the last contest. Mostly the winner disables all, so they are never sorted.
    pub latest: Vec<Bid>,
    pub earlier: BinaryHeap<Reverse<Bid>>,
    /// For each class, the key of its last firing. It counts while the class has keyed bids.
    pub bases: Vec<f64>,
    pub newcomers: Vec<u64>,
}

/// A timer in its transition's list, which goes from the oldest to the newest.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timer {
    pub due: Tick,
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

/// What few transitions with a list of timers need.
#[derive(Debug, Clone, Default)]
pub(super) struct TimerMemory {
    /// The remaining times of dropped timers, for age memory.
    pub aged: Vec<Tick>,
    /// With several servers: the timers that have run out, oldest first, as birth and number.
    pub ripe: BinaryHeap<Reverse<(u64, u32)>>,
    /// For `redraw` memory: the parameters of the last draw, and the first enabling since it fired.
    pub parameters: Vec<f64>,
    pub enabled_at: Option<Tick>,
}
