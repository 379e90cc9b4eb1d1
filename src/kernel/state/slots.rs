//! The event queue of a single block while it has few events. With more, a calendar takes over.
//!
//! Programs fill and free slots by themselves. The earliest is found without a branch, from keys
//! that hold a slot's time and its number.

use super::words::{EPOCH, FREE_SLOTS, Head, ITEMS, KEYS, SLOTS, SLOTS_IN_USE, TIMES, Word, Words};
use crate::plan::clock::{NEVER, Tick};

pub(crate) const SLOT_BITS: usize = SLOTS.ilog2() as usize;
/// Slots come into use, and are compared, this many at a time.
const GROUP: u32 = 4;
/// A key counts the ticks since the epoch, up to this many.
pub(crate) const KEY_TICKS: u64 = (1 << (63 - SLOT_BITS)) - 1;
/// The key of a free slot.
pub(crate) const NO_KEY: u64 = u64::MAX;

/// What an event does: the row to run, and its argument, which is called the *detail*.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Item(pub u64);

impl Item {
    #[inline(always)]
    pub fn new(row: u32, detail: u32) -> Self {
        Self(u64::from(detail) << 32 | u64::from(row))
    }

    #[inline(always)]
    pub fn row(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    pub fn detail(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Event {
    pub time: Tick,
    pub item: Item,
    /// If not, no other event has this time.
    pub may_tie: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Slots<'a>(pub &'a Head);

#[inline(always)]
fn least([a, b, c, d]: &[Word; GROUP as usize]) -> u64 {
    a.get().min(b.get()).min(c.get().min(d.get()))
}

impl Slots<'_> {
    #[inline(always)]
    fn in_use(self) -> u32 {
        self.0.read(SLOTS_IN_USE) as u32
    }

    #[inline(always)]
    pub fn are_in_use(self) -> bool {
        self.in_use() > 0
    }

    /// Takes them into use.
    pub fn open(self) {
        self.0.write(SLOTS_IN_USE, GROUP.into());
        self.clear();
    }

    /// As [`Self::push`]. If there is no room, the slots go out of use, and `to_calendar` gets all
    /// their events and the new one.
    #[inline(always)]
    pub fn push_or_close(
        self,
        time: Tick,
        item: Item,
        mut to_calendar: impl FnMut(Tick, Item),
    ) -> Option<u32> {
        let slot = self.push(time, item);
        if slot.is_none() {
            for (time, item) in self.close().into_iter().chain([(time, item)]) {
                to_calendar(time, item);
            }
        }
        slot
    }

    #[cold]
    fn close(self) -> Vec<(Tick, Item)> {
        let events = self.events().collect();
        self.0.write(FREE_SLOTS, 0);
        self.0.write(SLOTS_IN_USE, 0);
        events
    }

    /// Frees all for a run from time 0.
    #[inline]
    pub fn clear(self) {
        (0..self.in_use().min(SLOTS)).for_each(|slot| self.0.write(KEYS + slot, NO_KEY));
        self.0.write(FREE_SLOTS, (1 << self.in_use()) - 1);
        self.0.write(EPOCH, 0);
    }

    /// Removes an earliest event, unless it is later than `until`. The slots must be in use.
    #[inline(always)]
    pub fn pop(self, until: Tick) -> Option<Event> {
        let groups = self.0[KEYS as usize..TIMES as usize].as_chunks().0;
        let (mut first, mut second) = (least(&groups[0]), NO_KEY);
        for group in 1..SLOTS / GROUP {
            if self.in_use() <= group * GROUP {
                break;
            }
            let key = least(&groups[group as usize]);
            (first, second) = (first.min(key), second.min(first.max(key)));
        }
        let slot = first as u32 % SLOTS;
        let time = self.0.read(TIMES + slot);
        if first >= KEY_TICKS << SLOT_BITS {
            std::hint::cold_path();
            let (time, slot) = self.move_epoch(until)?;
            self.free(slot);
            return Some(Event { time, item: Item(self.0.read(ITEMS + slot)), may_tie: true });
        }
        if time > until {
            return None;
        }
        let item = Item(self.0.read(ITEMS + slot));
        let is_now = |key: u64| u32::from(key <= first | u64::from(SLOTS - 1));
        let group = groups[(slot / GROUP) as usize].iter();
        let may_tie = group.fold(is_now(second), |count, key| count + is_now(key.get())) > 1;
        self.free(slot);
        Some(Event { time, item, may_tie })
    }

    /// For when all events are too far off for their keys to order them. Moves the epoch up to the
    /// first, and returns its time and its slot, unless it is later than `until`.
    #[inline(never)]
    fn move_epoch(self, until: Tick) -> Option<(Tick, u32)> {
        let events = self.taken().map(|slot| (self.0.read(TIMES + slot), slot));
        let first = events.clone().min().filter(|first| first.0 <= until)?;
        self.0.write(EPOCH, first.0);
        events.for_each(|(time, slot)| self.set_time(slot, time));
        Some(first)
    }

    pub fn events(self) -> impl Iterator<Item = (Tick, Item)> {
        self.taken().map(move |slot| (self.0.read(TIMES + slot), Item(self.0.read(ITEMS + slot))))
    }

    pub fn retain(self, mut keep: impl FnMut(Item) -> bool) {
        let goes = |&slot: &u32| !keep(Item(self.0.read(ITEMS + slot)));
        self.taken().filter(goes).for_each(|slot| self.free(slot));
    }

    fn taken(self) -> impl Iterator<Item = u32> + Clone {
        (0..self.in_use()).filter(move |&slot| self.0.read(KEYS + slot) != NO_KEY)
    }

    #[inline]
    pub fn len(self) -> usize {
        (self.in_use() - self.0.read(FREE_SLOTS).count_ones()) as usize
    }

    /// The earliest time, or [`NEVER`].
    #[inline]
    pub fn first(self) -> Tick {
        self.taken().map(|slot| self.0.read(TIMES + slot)).min().unwrap_or(NEVER)
    }

    fn set_time(self, slot: u32, time: Tick) {
        let ticks = (time - self.0.read(EPOCH)).min(KEY_TICKS);
        self.0.write(KEYS + slot, ticks << SLOT_BITS | u64::from(slot));
        self.0.write(TIMES + slot, time);
    }

    #[inline(always)]
    pub fn free(self, slot: u32) {
        self.0.write(KEYS + slot, NO_KEY);
        self.0.write(FREE_SLOTS, self.0.read(FREE_SLOTS) | 1 << slot);
    }

    /// Puts an event in a slot and returns its number, if there is room. They must be in use.
    fn push(self, time: Tick, item: Item) -> Option<u32> {
        if self.0.read(FREE_SLOTS) == 0 {
            let in_use = Some(self.in_use()).filter(|&in_use| in_use < SLOTS)?;
            (in_use..in_use + GROUP).for_each(|slot| self.free(slot));
            self.0.add(SLOTS_IN_USE, GROUP.into());
        }
        let free = self.0.read(FREE_SLOTS);
        let slot = free.trailing_zeros();
        self.0.write(FREE_SLOTS, free & (free - 1));
        self.set_time(slot, time);
        self.0.write(ITEMS + slot, item.0);
        Some(slot)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::plan::stream::{Salt, Streams};

    #[test]
    fn the_slots_agree_with_a_sorted_set_over_the_whole_range_of_the_clock() {
        let mut draw = Streams::new(1, 0).delay(Salt::of("slots"), 0);
        let head: Head = std::array::from_fn(|_| Word::new(0));
        let slots = Slots(&head);
        slots.open();
        let (mut ties, mut latest) = (0, 0);
        for _ in 0..400 {
            let (size, spread) = (1 + draw.word() as usize % 32, 1 << (draw.word() % 63));
            let (mut now, mut expected) = (0, BTreeSet::new());
            slots.clear();
            for step in 0..300 {
                while expected.len() < size {
                    let event = (now + 1 + draw.word() % spread, Item(draw.word()));
                    assert!(slots.push(event.0, event.1).is_some());
                    expected.insert(event);
                }
                let first = expected.first().unwrap().0;
                assert_eq!((slots.first(), slots.len()), (first, size), "{step}");
                assert!(slots.pop(first - 1).is_none());
                let Some(event) = slots.pop(i64::MAX as u64) else { break };
                assert!(event.time == first && expected.remove(&(first, event.item)));
                let is_tied = expected.first().is_some_and(|next| next.0 == first);
                assert!(event.may_tie == is_tied || head.read(EPOCH) == first);
                (now, ties, latest) = (first, ties + u32::from(event.may_tie), latest.max(first));
            }
        }
        assert!(ties > 1000 && latest > 16 * KEY_TICKS);
    }
}
