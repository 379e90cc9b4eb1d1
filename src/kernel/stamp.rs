//! Timestamps, fine enough that every message is later than its cause.

use std::fmt;

use crate::plan::clock::Tick;

/// A time, a round of that instant, and a step of that round, compared in this order.
///
/// The steps are: firings end; their Deposits arrive; and then Activate, Request, Grant and
/// Confirm for each trial in turn.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub(crate) struct Stamp(u128);

impl Stamp {
    pub const ZERO: Self = Self(0);
    pub const NEVER: Self = Self(u128::MAX);

    pub const END: u32 = 0;
    pub const DEPOSIT: u32 = 1;
    /// The Activate of trial 0.
    pub const ACTIVATE: u32 = 2;
    pub const STEPS_PER_TRIAL: u32 = 4;

    #[inline(always)]
    pub fn new(time: Tick, round: u32, step: u32) -> Self {
        Self(u128::from(time) << 64 | u128::from(round) << 32 | u128::from(step))
    }

    /// In a `race` net, the firings of an instant have one number in place of a round and a step.
    pub fn ordered(time: Tick, order: u64) -> Self {
        Self(u128::from(time) << 64 | u128::from(order))
    }

    /// In a `race` net, after every firing of the instant.
    pub fn late(time: Tick) -> Self {
        Self::ordered(time, u64::MAX - 1)
    }

    /// The last instant of which every firing is stamped this at the latest.
    pub fn last_whole_instant(self) -> Option<Tick> {
        self.time().checked_sub((self < Self::late(self.time()).previous()).into())
    }

    /// The last stamp of an instant.
    pub fn end_of(time: Tick) -> Self {
        Self::new(time, u32::MAX, u32::MAX)
    }

    #[inline(always)]
    pub fn time(self) -> Tick {
        (self.0 >> 64) as Tick
    }

    #[inline(always)]
    pub fn round(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline(always)]
    pub fn step(self) -> u32 {
        self.0 as u32
    }

    pub fn trial(self) -> u32 {
        self.step().saturating_sub(Self::ACTIVATE) / Self::STEPS_PER_TRIAL
    }

    /// Another step of the same round.
    #[inline(always)]
    pub fn at(self, step: u32) -> Self {
        Self::new(self.time(), self.round(), step)
    }

    #[inline(always)]
    pub fn plus(self, steps: u32) -> Self {
        Self::new(self.time(), self.round(), self.step().saturating_add(steps))
    }

    #[inline(always)]
    pub fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    /// The end of a firing that starts at this stamp: in the next round if it takes no time.
    #[inline(always)]
    pub fn after(self, delay: Tick) -> Self {
        match delay {
            0 => Self::new(self.time(), self.round().saturating_add(1), Self::END),
            _ => Self::new(self.time().saturating_add(delay), 0, Self::END),
        }
    }
}

impl fmt::Debug for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.time(), self.round(), self.step()).fmt(f)
    }
}
