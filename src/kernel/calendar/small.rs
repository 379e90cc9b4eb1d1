//! The event queue of a small net: a handful of slots, compared without a branch.

use std::hint::select_unpredictable;

use crate::plan::clock::{NEVER, Tick};

const SLOTS: usize = 8;

#[derive(Debug, Clone)]
pub(super) struct SmallQueue<T> {
    times: [Tick; SLOTS],
    items: [T; SLOTS],
    /// A bit for each slot.
    used: u8,
}

impl<T: Copy + Default> SmallQueue<T> {
    pub fn new() -> Self {
        Self { times: [NEVER; SLOTS], items: [T::default(); SLOTS], used: 0 }
    }

    pub fn len(&self) -> usize {
        self.used.count_ones() as usize
    }

    /// Returns whether there was room.
    #[inline(always)]
    pub fn push(&mut self, time: Tick, item: T) -> bool {
        let slot = self.used.trailing_ones() as usize;
        if slot < SLOTS {
            (self.times[slot], self.items[slot]) = (time, item);
            self.used |= 1 << slot;
        }
        slot < SLOTS
    }

    /// Returns whether the entry was there.
    pub fn remove(&mut self, time: Tick, item: T) -> bool
    where
        T: PartialEq,
    {
        let slot = (0..SLOTS).find(|&slot| (self.times[slot], self.items[slot]) == (time, item));
        slot.inspect(|&slot| (self.times[slot], self.used) = (NEVER, self.used & !(1 << slot)))
            .is_some()
    }

    /// The earliest time, or [`NEVER`], and its slot.
    #[inline(always)]
    pub fn first(&self) -> (Tick, usize) {
        let earlier = |a: (Tick, usize), b: (Tick, usize)| {
            (select_unpredictable(b.0 < a.0, b.0, a.0), select_unpredictable(b.0 < a.0, b.1, a.1))
        };
        let pair =
            |slot: usize| earlier((self.times[slot], slot), (self.times[slot + 1], slot + 1));
        let first = earlier(pair(0), pair(2));
        if self.used < 1 << 4 { first } else { earlier(first, earlier(pair(4), pair(6))) }
    }

    /// `until` is below [`NEVER`].
    #[inline(always)]
    pub fn pop(&mut self, until: Tick) -> Option<(Tick, T)> {
        let (time, slot) = self.first();
        (time <= until).then(|| {
            self.times[slot % SLOTS] = NEVER;
            self.used &= !(1 << slot);
            (time, self.items[slot % SLOTS])
        })
    }
}
