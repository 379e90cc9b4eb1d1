//! A wheel of days, each with a list of entries, and a bitmap that finds the next occupied day.

use crate::plan::clock::Tick;

const NONE: u32 = u32::MAX;

#[derive(Debug, Clone, Copy)]
struct Slot<T> {
    time: Tick,
    item: T,
    next: u32,
}

/// It covers a power of two of days, from `today` on. Days are numbered from time 0.
#[derive(Debug, Clone)]
pub(super) struct Wheel<T> {
    slots: Vec<Slot<T>>,
    free: u32,
    /// For each day, the first slot of its list.
    days: Vec<u32>,
    occupied: Vec<u64>,
    /// It may be moved to any day that leaves all entries covered.
    pub today: u64,
    len: usize,
}

impl<T: Copy> Wheel<T> {
    pub fn new(days: usize) -> Self {
        let (occupied, days) = (vec![0; days / 64], vec![NONE; days]);
        Self { slots: Vec::new(), free: NONE, days, occupied, today: 0, len: 0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Reads a word of each of its cache lines.
    pub fn touch(&self) -> u32 {
        let slots = self.slots.iter().step_by(4).map(|slot| slot.next);
        self.days.iter().step_by(16).copied().chain(slots).fold(0, |mix, word| mix ^ word)
    }

    pub fn days(&self) -> usize {
        self.days.len()
    }

    #[inline(always)]
    pub fn covers(&self, day: u64) -> bool {
        day.wrapping_sub(self.today) < self.days.len() as u64
    }

    #[inline(always)]
    fn index(&self, day: u64) -> usize {
        day as usize & (self.days.len() - 1)
    }

    /// The day must be covered.
    #[inline(always)]
    pub fn push(&mut self, day: u64, time: Tick, item: T) {
        if self.free == NONE {
            self.grow(item);
        }
        let (index, slot) = (self.index(day), self.free);
        let entry = &mut self.slots[slot as usize];
        self.free = entry.next;
        (entry.time, entry.item, entry.next) =
            (time, item, std::mem::replace(&mut self.days[index], slot));
        self.occupied[index / 64] |= 1 << (index % 64);
        self.len += 1;
    }

    #[cold]
    fn grow(&mut self, item: T) {
        self.free = self.slots.len() as u32;
        self.slots.push(Slot { time: 0, item, next: NONE });
    }

    /// The first occupied day. There must be one.
    #[inline(always)]
    pub fn next_day(&self) -> u64 {
        let word =
            |day: u64| u128::from(self.occupied[(day / 64) as usize & (self.occupied.len() - 1)]);
        let mut day = self.today;
        loop {
            let ahead = ((word(day + 64) << 64 | word(day)) >> (day % 64)) as u64;
            if ahead != 0 {
                return day + u64::from(ahead.trailing_zeros());
            }
            day += 64;
        }
    }

    /// The entry of an occupied day, if it has just one.
    #[inline(always)]
    pub fn only_entry(&self, day: u64) -> Option<(Tick, T)> {
        let entry = &self.slots[self.days[self.index(day)] as usize];
        (entry.next == NONE).then_some((entry.time, entry.item))
    }

    pub fn times(&self, day: u64) -> impl Iterator<Item = Tick> {
        let slot = |number: u32| self.slots.get(number as usize);
        std::iter::successors(slot(self.days[self.index(day)]), move |entry| slot(entry.next))
            .map(|entry| entry.time)
    }

    /// Removes the entries of the first occupied day, and moves on to the day after it.
    #[inline(always)]
    pub fn close(&mut self, day: u64, mut take: impl FnMut(Tick, T)) {
        let index = self.index(day);
        self.today = day + 1;
        self.occupied[index / 64] &= !(1 << (index % 64));
        let mut slot = std::mem::replace(&mut self.days[index], NONE);
        while slot != NONE {
            let entry = &mut self.slots[slot as usize];
            take(entry.time, entry.item);
            let next = std::mem::replace(&mut entry.next, self.free);
            (self.free, slot) = (slot, next);
            self.len -= 1;
        }
    }

    /// Removes an entry if it is the latest to have been added to its day, and says whether it was.
    pub fn remove_head(&mut self, day: u64, time: Tick, item: T) -> bool
    where
        T: PartialEq,
    {
        let index = self.index(day);
        let slot = self.days[index];
        let Some(entry) =
            self.slots.get_mut(slot as usize).filter(|x| (x.time, x.item) == (time, item))
        else {
            return false;
        };
        self.days[index] = std::mem::replace(&mut entry.next, self.free);
        self.occupied[index / 64] &= !(u64::from(self.days[index] == NONE) << (index % 64));
        (self.free, self.len) = (slot, self.len - 1);
        true
    }

    pub fn drain(&mut self, mut take: impl FnMut(Tick, T)) {
        while self.len > 0 {
            self.close(self.next_day(), &mut take);
        }
    }
}
