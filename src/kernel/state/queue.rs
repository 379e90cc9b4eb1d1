//! A block's event queue: a few slots in the words, and a calendar once those are too few.
//!
//! Programs fill and free slots by themselves. The earliest is found without a branch, from keys
//! that hold a slot's time and its number.

use super::words::{Word, Words};
use crate::kernel::calendar::Calendar;
use crate::plan::clock::{NEVER, Tick};

/// The most slots; a power of two.
pub(crate) const MOST_SLOTS: u32 = 32;
pub(crate) const SLOT_BITS: usize = MOST_SLOTS.ilog2() as usize;
/// Slots come into use, and are compared, this many at a time.
pub(crate) const GROUP: u32 = 4;
/// A key counts the ticks since the epoch, up to this many.
pub(crate) const KEY_TICKS: u64 = (1 << (63 - SLOT_BITS)) - 1;
/// The key of a free slot.
pub(crate) const NO_KEY: u64 = u64::MAX;

/// The words of the slots start with a bit for each that is free.
pub(crate) const FREE: u32 = 0;
pub(crate) const EPOCH: u32 = 1;
/// How many are in use; 0 once the calendar has taken over.
const IN_USE: u32 = 2;
/// The keys, and after them as many times and as many items.
pub(crate) const KEYS: u32 = 3;

/// What is due: the row to run, and a number for it.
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

/// Where a queue's slots are.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Slots {
    pub address: u32,
    /// A power of two, from [`GROUP`] to [`MOST_SLOTS`].
    pub count: u32,
}

impl Slots {
    pub fn words(count: u32) -> u32 {
        KEYS + 3 * count
    }

    #[inline(always)]
    pub fn of(self, words: &[Word]) -> SlotWords<'_> {
        let own = &words[self.address as usize..][..Self::words(self.count) as usize];
        let (head, rest) = own.split_first_chunk().expect("it has these words");
        let (keys, rest) = rest.split_at(self.count as usize);
        let (times, items) = rest.split_at(self.count as usize);
        SlotWords { head, keys, times, items }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct SlotWords<'a> {
    head: &'a [Word; KEYS as usize],
    keys: &'a [Word],
    times: &'a [Word],
    items: &'a [Word],
}

#[inline(always)]
fn least([a, b, c, d]: &[Word; GROUP as usize]) -> u64 {
    a.get().min(b.get()).min(c.get().min(d.get()))
}

impl SlotWords<'_> {
    #[inline(always)]
    pub fn are_in_use(self) -> bool {
        self.head.read(IN_USE) > 0
    }

    /// Removes an earliest event, unless it is later than `until`. The slots must be in use.
    #[inline(always)]
    pub fn pop(self, until: Tick) -> Option<Event> {
        let groups = self.keys[..self.head.read(IN_USE) as usize].as_chunks().0;
        let (mut first, mut second) = (least(&groups[0]), NO_KEY);
        for group in &groups[1..] {
            let key = least(group);
            (first, second) = (first.min(key), second.min(first.max(key)));
        }
        if first >> SLOT_BITS >= KEY_TICKS {
            return self.pop_distant(until);
        }
        let time = self.head.read(EPOCH) + (first >> SLOT_BITS);
        if time > until {
            return None;
        }
        let slot = (first % u64::from(MOST_SLOTS)) as usize;
        let item = Item(self.items[slot].get());
        self.free(slot as u32);
        let second = second.min(least(&groups[slot / GROUP as usize]));
        Some(Event { time, item, may_tie: second >> SLOT_BITS == first >> SLOT_BITS })
    }

    /// The keys say no more than that all events are far off, so the epoch has to move up.
    #[cold]
    #[inline(never)]
    fn pop_distant(self, until: Tick) -> Option<Event> {
        let epoch = Some(self.first()).filter(|&first| first <= until)?;
        self.head.write(EPOCH, epoch);
        self.taken().for_each(|slot| self.set_time(slot, self.times.read(slot)));
        self.pop(until)
    }

    fn taken(self) -> impl Iterator<Item = u32> {
        (0..self.head.read(IN_USE) as u32).filter(move |&slot| self.keys.read(slot) != NO_KEY)
    }

    fn first(self) -> Tick {
        self.taken().map(|slot| self.times.read(slot)).min().unwrap_or(NEVER)
    }

    fn set_time(self, slot: u32, time: Tick) {
        let ticks = (time - self.head.read(EPOCH)).min(KEY_TICKS);
        self.keys.write(slot, ticks << SLOT_BITS | u64::from(slot));
        self.times.write(slot, time);
    }

    #[inline(always)]
    pub fn free(self, slot: u32) {
        self.keys.write(slot, NO_KEY);
        self.head.write(FREE, self.head.read(FREE) | 1 << slot);
    }

    /// Puts an event in a slot and returns its number, if there is room.
    pub fn push(self, time: Tick, item: Item) -> Option<u32> {
        let in_use = self.head.read(IN_USE) as u32;
        if self.head.read(FREE) == 0 {
            if in_use == 0 || in_use as usize == self.keys.len() {
                return None;
            }
            (in_use..in_use + GROUP).for_each(|slot| self.free(slot));
            self.head.add(IN_USE, GROUP.into());
        }
        let free = self.head.read(FREE);
        let slot = free.trailing_zeros();
        self.head.write(FREE, free & (free - 1));
        self.set_time(slot, time);
        self.items.write(slot, item.0);
        Some(slot)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Queue {
    pub slots: Slots,
    /// A guess at the time between events.
    gap: Tick,
    pub calendar: Option<Box<Calendar<Item>>>,
}

impl Queue {
    pub fn new(words: &[Word], slots: Slots, gap: Tick) -> Self {
        let mut queue = Self { slots, gap, calendar: None };
        words.write(slots.address + IN_USE, GROUP.into());
        queue.clear(words);
        queue
    }

    /// Empties it for a run from time 0, and keeps its size.
    #[inline(always)]
    pub fn clear(&mut self, words: &[Word]) {
        if let Some(calendar) = &mut self.calendar {
            return calendar.clear();
        }
        let SlotWords { head, keys, .. } = self.slots.of(words);
        let in_use = head.read(IN_USE);
        for group in keys[..in_use as usize].as_chunks::<{ GROUP as usize }>().0 {
            group.iter().for_each(|key| key.set(NO_KEY));
        }
        head.write(FREE, (1 << in_use) - 1);
        head.write(EPOCH, 0);
    }

    /// Changes over to a calendar, and returns the events for the caller to file in it.
    #[cold]
    pub fn outgrow_slots(&mut self, words: &[Word]) -> Vec<(Tick, Item)> {
        let slots = self.slots.of(words);
        let events = slots.taken().map(|at| (slots.times.read(at), Item(slots.items.read(at))));
        let events = events.collect();
        slots.head.write(FREE, 0);
        slots.head.write(IN_USE, 0);
        self.calendar = Some(Box::new(Calendar::new(self.gap)));
        events
    }

    #[inline(always)]
    pub fn len(&self, words: &[Word]) -> usize {
        let word = |offset: u32| words.read(self.slots.address + offset);
        let taken = || word(IN_USE) as usize - word(FREE).count_ones() as usize;
        self.calendar.as_ref().map_or_else(taken, |calendar| calendar.len())
    }

    /// The earliest time, or [`NEVER`].
    pub fn first(&self, words: &[Word]) -> Tick {
        self.calendar.as_ref().map_or_else(|| self.slots.of(words).first(), |x| x.first())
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
        let words = vec![Word::new(0); Slots::words(MOST_SLOTS) as usize];
        let mut queue = Queue::new(&words, Slots { address: 0, count: MOST_SLOTS }, 1);
        let slots = queue.slots.of(&words);
        let (mut ties, mut latest) = (0, 0);
        for _ in 0..400 {
            let (size, spread) = (1 + draw.word() as usize % 32, 1 << (draw.word() % 63));
            let (mut now, mut expected) = (0, BTreeSet::new());
            queue.clear(&words);
            for step in 0..300 {
                while expected.len() < size {
                    let event = (now + 1 + draw.word() % spread, Item(draw.word()));
                    assert!(slots.push(event.0, event.1).is_some());
                    expected.insert(event);
                }
                let first = expected.first().unwrap().0;
                assert_eq!((queue.first(&words), queue.len(&words)), (first, size), "{step}");
                assert!(slots.pop(first - 1).is_none());
                let Some(event) = slots.pop(i64::MAX as u64) else { break };
                assert!(event.time == first && expected.remove(&(first, event.item)));
                assert_eq!(event.may_tie, expected.first().is_some_and(|next| next.0 == first));
                (now, ties, latest) = (first, ties + u32::from(event.may_tie), latest.max(first));
            }
        }
        assert!(ties > 1000 && latest > 16 * KEY_TICKS);
    }
}
