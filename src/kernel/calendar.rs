//! The event queue: a calendar queue (Brown, 1988) that tunes itself to the rate of events.
//!
//! A wheel of short days covers the near future, and a bitmap finds the next day that has an
//! entry. There are many more days than entries, so most hold one and nothing needs comparing.
//! Whatever falls outside the wheel waits in a binary heap, which also bounds the worst case.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::plan::clock::{NEVER, Tick};

const NONE: u32 = u32::MAX;
/// The wheel has at least this many days for each entry ...
const DAYS_PER_ENTRY: usize = 32;
/// ... and about this many pass between two events.
const DAYS_PER_EVENT: u64 = 4;
const MIN_DAYS: usize = 512;
/// A larger wheel falls out of the cache, so beyond this size days are shared more.
const CACHED_DAYS: usize = 1 << 16;

#[derive(Debug, Clone, Copy)]
struct Slot<T> {
    time: Tick,
    item: T,
    next: u32,
}

/// Items by time. Those with equal times come out in no set order.
#[derive(Debug)]
pub(crate) struct Calendar<T> {
    slots: Vec<Slot<T>>,
    free: u32,
    /// For each day of the wheel, the first of its list of slots.
    days: Vec<u32>,
    occupied: Vec<u64>,
    /// A day is `1 << shift` ticks.
    shift: u32,
    /// The first day of the wheel. Earlier ones have been moved to `due`.
    today: u64,
    /// The rest of the last day that was opened, latest first.
    due: Vec<(Tick, u32)>,
    outside: BinaryHeap<Reverse<(Tick, u32)>>,
    /// The earliest time in `outside`.
    outside_first: Tick,
    in_wheel: usize,
    /// Pops until the next look at the tuning.
    countdown: usize,
    /// The time of the last look, and the number of pops that it allowed.
    period: (Tick, usize),
}

impl<T: Copy> Calendar<T> {
    /// `gap` is a guess at the time between events.
    pub fn new(gap: Tick) -> Self {
        Self {
            slots: Vec::new(),
            free: NONE,
            days: vec![NONE; MIN_DAYS],
            occupied: vec![0; MIN_DAYS / 64],
            shift: (gap / DAYS_PER_EVENT).max(1).ilog2(),
            today: 0,
            due: Vec::new(),
            outside: BinaryHeap::new(),
            outside_first: NEVER,
            in_wheel: 0,
            countdown: MIN_DAYS,
            period: (0, MIN_DAYS),
        }
    }

    pub fn len(&self) -> usize {
        self.in_wheel + self.due.len() + self.outside.len()
    }

    /// Empties the queue for a run from time 0, and keeps its tuning.
    pub fn clear(&mut self) {
        self.empty_wheel();
        self.slots.clear();
        self.due.clear();
        self.outside.clear();
        (self.free, self.today, self.outside_first) = (NONE, 0, NEVER);
        (self.period.0, self.countdown) = (0, self.period.1);
    }

    #[inline(always)]
    pub fn push(&mut self, time: Tick, item: T) {
        let entry = Slot { time, item, next: NONE };
        let slot = self.free;
        let slot = match self.slots.get_mut(slot as usize) {
            Some(reused) => {
                self.free = std::mem::replace(reused, entry).next;
                slot
            }
            None => self.grow(entry),
        };
        self.file(time, slot);
    }

    #[cold]
    fn grow(&mut self, entry: Slot<T>) -> u32 {
        self.slots.push(entry);
        self.slots.len() as u32 - 1
    }

    #[inline(always)]
    fn file(&mut self, time: Tick, slot: u32) {
        let day = time >> self.shift;
        if day.wrapping_sub(self.today) >= self.days.len() as u64 {
            return self.file_outside(time, slot);
        }
        let day = day as usize & (self.days.len() - 1);
        self.slots[slot as usize].next = std::mem::replace(&mut self.days[day], slot);
        self.occupied[day / 64] |= 1 << (day % 64);
        self.in_wheel += 1;
    }

    #[inline(never)]
    fn file_outside(&mut self, time: Tick, slot: u32) {
        self.outside.push(Reverse((time, slot)));
        self.outside_first = self.outside_first.min(time);
    }

    /// Removes an earliest item, unless it is later than `until`.
    #[inline(always)]
    pub fn pop(&mut self, until: Tick) -> Option<(Tick, T)> {
        if self.due.is_empty() && self.in_wheel > 0 {
            let day = self.next_day();
            let index = day as usize & (self.days.len() - 1);
            let slot = self.days[index];
            let Slot { time, next, .. } = self.slots[slot as usize];
            if next == NONE && time < self.outside_first {
                if time > until {
                    return None;
                }
                self.close(day);
                self.in_wheel -= 1;
                return Some(self.take(slot));
            }
        }
        self.pop_slowly(until)
    }

    #[inline(never)]
    fn pop_slowly(&mut self, until: Tick) -> Option<(Tick, T)> {
        if self.due.is_empty() && self.in_wheel > 0 {
            let day = self.next_day();
            if day << self.shift <= until.min(self.outside_first) {
                self.open(day);
            }
        }
        match self.due.last() {
            Some(&(time, slot)) if time <= self.outside_first => (time <= until).then(|| {
                self.due.pop();
                self.take(slot)
            }),
            _ if self.outside_first > until => None,
            _ => {
                let Reverse((time, slot)) = self.outside.pop()?;
                self.outside_first = self.outside.peek().map_or(NEVER, |first| first.0.0);
                // No day before this one is occupied, so the wheel can follow the clock.
                self.today = self.today.max(time >> self.shift);
                Some(self.take(slot))
            }
        }
    }

    /// The earliest time in the queue.
    pub fn first(&self) -> Tick {
        let mut first = self.outside_first;
        if let Some(&(time, _)) = self.due.last() {
            first = first.min(time);
        } else if self.in_wheel > 0 {
            let mut slot = self.days[self.next_day() as usize & (self.days.len() - 1)];
            while let Some(entry) = self.slots.get(slot as usize) {
                (first, slot) = (first.min(entry.time), entry.next);
            }
        }
        first
    }

    /// The first occupied day. There must be one.
    #[inline(always)]
    fn next_day(&self) -> u64 {
        let words = self.occupied.len();
        let mut day = self.today;
        loop {
            let word = (day / 64) as usize;
            let (low, high) =
                (self.occupied[word & (words - 1)], self.occupied[(word + 1) & (words - 1)]);
            let ahead = ((u128::from(high) << 64 | u128::from(low)) >> (day % 64)) as u64;
            if ahead != 0 {
                return day + u64::from(ahead.trailing_zeros());
            }
            day += 64;
        }
    }

    /// Takes a day off the wheel, and returns its first slot.
    #[inline(always)]
    fn close(&mut self, day: u64) -> u32 {
        self.today = day + 1;
        let index = day as usize & (self.days.len() - 1);
        self.occupied[index / 64] &= !(1 << (index % 64));
        std::mem::replace(&mut self.days[index], NONE)
    }

    fn open(&mut self, day: u64) {
        let mut slot = self.close(day);
        while let Some(entry) = self.slots.get(slot as usize) {
            self.due.push((entry.time, slot));
            slot = entry.next;
        }
        self.in_wheel -= self.due.len();
        self.due.sort_unstable_by_key(|&(time, _)| Reverse(time));
    }

    #[inline(always)]
    fn take(&mut self, slot: u32) -> (Tick, T) {
        let entry = &mut self.slots[slot as usize];
        entry.next = std::mem::replace(&mut self.free, slot);
        let taken = (entry.time, entry.item);
        self.countdown -= 1;
        if self.countdown == 0 {
            self.tune(taken.0);
        }
        taken
    }

    /// Fits the length and the number of the days to the events since the last look.
    #[cold]
    fn tune(&mut self, now: Tick) {
        let (since, pops) = self.period;
        let entries = self.len();
        let wanted = (entries * DAYS_PER_ENTRY).next_power_of_two().max(MIN_DAYS);
        let days = wanted.min(CACHED_DAYS.max(wanted / 4));
        let day = now.saturating_sub(since) / pops as u64 * (wanted / days) as u64 / DAYS_PER_EVENT;
        let shift = if now > since { day.max(1).ilog2() } else { self.shift };
        let fits =
            (days / 2..=days * 2).contains(&self.days.len()) && shift.abs_diff(self.shift) <= 1;
        // A look costs nothing, but a change costs a pass over all entries.
        self.countdown = if fits { (entries / 4).max(4 * MIN_DAYS) } else { entries.max(MIN_DAYS) };
        self.period = (now, self.countdown);
        if fits {
            return;
        }
        self.empty_wheel();
        let mut all = std::mem::take(&mut self.due);
        all.extend(self.outside.drain().map(|entry| entry.0));
        self.days.resize(days, NONE);
        self.occupied.resize(days / 64, 0);
        (self.shift, self.today, self.outside_first) = (shift, now >> shift, NEVER);
        all.into_iter().for_each(|(time, slot)| self.file(time, slot));
    }

    /// Moves every entry of the wheel to `due`, in no order.
    fn empty_wheel(&mut self) {
        while self.in_wheel > 0 {
            let mut slot = self.close(self.next_day());
            while let Some(entry) = self.slots.get(slot as usize) {
                self.due.push((entry.time, slot));
                self.in_wheel -= 1;
                slot = entry.next;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::plan::stream::{Salt, Streams};

    #[test]
    fn it_agrees_with_a_sorted_set_through_changes_of_size_and_pace() {
        let mut draw = Streams::new(1, 0).delay(Salt::of("calendar"), 0);
        let mut calendar = Calendar::new(100);
        let mut expected = BTreeSet::new();
        let (mut now, mut item) = (0u64, 0u32);
        for phase in 0..120 {
            let size = 1 << (draw.word() % 13);
            let (spread, grid) = (1 << (draw.word() % 44), 1 << (draw.word() % 3 * 12));
            for _ in 0..8000 {
                if expected.len() < size && !draw.word().is_multiple_of(8) {
                    let time = match draw.word() % 50 {
                        0 => now + (1 << 50),
                        1 => now.saturating_sub(draw.word() % spread),
                        _ => (now + draw.word() % spread) / grid * grid,
                    };
                    item += 1;
                    calendar.push(time, item);
                    expected.insert((time, item));
                    continue;
                }
                let first = expected.first().map_or(NEVER, |&(time, _)| time);
                assert_eq!((calendar.first(), calendar.len()), (first, expected.len()));
                let until =
                    if draw.word().is_multiple_of(4) { now + draw.word() % 64 } else { NEVER - 1 };
                let popped = calendar.pop(until);
                assert_eq!(popped.map(|(time, _)| time), (first <= until).then_some(first));
                if let Some(entry) = popped {
                    assert!(expected.remove(&entry));
                    now = entry.0;
                }
            }
            if phase % 16 == 15 {
                calendar.clear();
                expected.clear();
                now = 0;
            }
        }
    }
}
