//! What the table is made of: forks, at which chance decides, and the edges between them.

use std::ops::Range;

use crate::plan::stream::Salt;

/// A step of an edge. `t` is a transition, and a slot holds a timer.
#[derive(Debug, Clone, Copy)]
pub(super) enum Op {
    Exponential {
        slot: u32,
        t: u32,
        salt: Salt,
        mean: f64,
    },
    Draw {
        slot: u32,
        t: u32,
        sampler: u32,
    },
    /// Moves the timers after this one up by a slot.
    Close {
        slot: u32,
        end: u32,
    },
    /// With age memory: turns the time at which a timer runs out into the time that it has left.
    Freeze {
        slot: u32,
    },
    Resume {
        slot: u32,
    },
    /// Gives a merged timer a new `mean`. Unless it is `fresh`, it has run at `speed` so far.
    MergedTimer {
        t: u32,
        fresh: bool,
        speed: f64,
        mean: f64,
    },
    /// Sets the key to the one at `base`, and the `n`-th exponential over the weight.
    Bid {
        t: u32,
        n: u32,
        base: Option<u32>,
        inverse: f64,
    },
    /// Keeps the key of a winner at `base`, for later bids of its class to count from.
    Base {
        t: u32,
        base: u32,
    },
    /// The condition of a watch holds.
    Seen {
        watch: u32,
    },
    /// A watch has a new value at the end of an instant.
    Level {
        watch: u32,
        value: f64,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ForkKind {
    /// The first timer to run out decides. With no timer the net is dead.
    Wait,
    /// The lowest key decides.
    Conflict,
    Branch,
    /// Its one edge plays time 0.
    Boot,
    /// The edge that leads here is not worked out yet.
    Unknown,
    /// The edge that leads here cannot be.
    Unsupported,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Fork {
    pub kind: ForkKind,
    /// The number of its edges.
    pub options: u16,
    pub number: u32,
    /// The position of the first in the table.
    pub first: u32,
}

impl Fork {
    pub const BOOT: Self = Self { kind: ForkKind::Boot, options: 1, number: 0, first: 0 };

    /// A fork without edges.
    pub const fn end(kind: ForkKind) -> Self {
        Self { kind, options: 0, number: 0, first: 0 }
    }

    #[inline(always)]
    pub fn edges(self) -> Range<usize> {
        self.first as usize..self.first as usize + usize::from(self.options)
    }
}

#[derive(Debug)]
pub(super) struct Edge {
    /// The slot that it waits for, or the transition that wins or branches.
    pub cause: u32,
    pub firings: u32,
    pub to: Fork,
    pub ops: Box<[Op]>,
    /// What it adds to the accounts. Their columns are counted from that of the first account.
    pub events: Box<[EventCount]>,
    pub levels: Box<[LevelChange]>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct EventCount {
    pub column: u32,
    pub events: u32,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct LevelChange {
    pub column: usize,
    /// It is added with wrapping, so it may stand for a negative number.
    pub change: u64,
}

impl Edge {
    pub fn unknown(cause: u32) -> Self {
        let (ops, events, levels) = Default::default();
        Self { cause, firings: 0, to: Fork::end(ForkKind::Unknown), ops, events, levels }
    }
}
