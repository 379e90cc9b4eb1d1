//! The event queue: a calendar queue (Brown, 1988) that tunes itself to the rate of events.
//!
//! | Entries | Where they wait |
//! |---|---|
//! | a handful | in [`SmallQueue`] |
//! | up to a thousand or so | in [`Bins`] for days, each of which is sorted when its turn comes |
//! | more | in bins for weeks, of which one at a time is poured into the days |
//!
//! Whatever these do not cover waits in a binary heap, which also bounds the worst case.

mod bins;
mod small;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::plan::clock::{NEVER, Tick};
use bins::{Bins, CHUNK};
use small::SmallQueue;

/// A day has about this many events, ...
const EVENTS_PER_DAY: u64 = 7;
/// ... and the calendar covers this many events for each entry.
const EVENTS_PER_ENTRY: usize = 4;
const MIN_DAYS: usize = 32;
/// More would fall out of the cache.
const MAX_DAYS: usize = 1 << 10;
/// A week is `1 << WEEK` days.
const WEEK: u32 = 4;
/// The least number of pops between two checks of the tuning.
const MIN_PERIOD: usize = 512;
/// How many of the next items are kept sorted: in a queue with days alone, and in one with weeks.
const FORESIGHT_OF_DAYS: usize = 2;
pub(crate) const FORESIGHT: usize = 16;
/// An entry for the day under way is sorted in if it passes no more than this many others.
const MOST_PASSED: usize = 2 * FORESIGHT;

/// Items by time, which is below [`NEVER`]. Those with equal times come out in no set order.
#[derive(Debug, Clone)]
pub(crate) struct Calendar<T> {
    small: SmallQueue<T>,
    /// Whether `small` has been too small, so that the rest is in use.
    grown: bool,
    /// A day is `1 << shift` ticks.
    shift: u32,
    /// Entries before the first of the days, latest first.
    due: Vec<(Tick, T)>,
    /// `due` is topped up to this many if the next days have them; see [`Self::upcoming`].
    foresight: usize,
    days: Bins<T>,
    weeks: Bins<T>,
    outside: BinaryHeap<Reverse<(Tick, T)>>,
    /// The earliest time in `outside`.
    outside_first: Tick,
    /// Pops until the next check of the tuning.
    countdown: usize,
    /// The time of the last check, and the countdown that it set.
    tuned_at: Tick,
    period: usize,
}

/// Puts the entries of a day, fewer than a chunk, into `sorted`, latest first. Each one's position
/// is the number of later ones, which takes no branch and few vector instructions. Returns `false`
/// if two times are too close for that.
#[inline(always)]
fn sort_by_counting<T: Copy>(entries: &[(Tick, T)], shift: u32, sorted: &mut [(Tick, T)]) -> bool {
    let (mut keys, mut filled) = ([-1i16; CHUNK as usize], 0u32);
    for (key, (time, _)) in keys.iter_mut().zip(entries) {
        *key = (time << (63 - shift) << 1 >> 49) as i16;
    }
    for (&entry, &key) in entries.iter().zip(&keys) {
        let position: u16 = keys.iter().map(|&other| u16::from(other > key)).sum();
        sorted[usize::from(position)] = entry;
        filled |= 1 << position;
    }
    filled + 1 == 1 << entries.len()
}

impl<T: Copy + Default + Ord> Calendar<T> {
    /// `gap` is a guess at the time between events.
    pub fn new(gap: Tick) -> Self {
        Self {
            small: SmallQueue::new(),
            grown: false,
            shift: gap.saturating_mul(EVENTS_PER_DAY).max(1).ilog2(),
            due: Vec::new(),
            foresight: 1,
            days: Bins::new(0),
            weeks: Bins::new(0),
            outside: BinaryHeap::new(),
            outside_first: NEVER,
            countdown: MIN_PERIOD,
            tuned_at: 0,
            period: MIN_PERIOD,
        }
    }

    pub fn len(&self) -> usize {
        self.small.len() + self.due.len() + self.days.len() + self.weeks.len() + self.outside.len()
    }

    /// Brings the near future into the cache.
    pub fn fetch(&self) {
        std::hint::black_box(self.days.touch());
    }

    /// Empties the queue for a run from time 0, and keeps its tuning.
    #[inline]
    pub fn clear(&mut self) {
        self.small = SmallQueue::new();
        if self.grown {
            self.gather();
            self.due.clear();
            self.turn_to(0);
            self.tuned_at = 0;
            self.countdown = self.period;
        }
    }

    #[inline(always)]
    pub fn push(&mut self, time: Tick, item: T) {
        let day = time >> self.shift;
        if self.weeks.covers(day >> WEEK) {
            self.weeks.push(day >> WEEK, time, item);
        } else if self.days.covers(day) {
            self.days.push(day, time, item);
        } else {
            self.push_elsewhere(time, item);
        }
    }

    #[inline(never)]
    fn push_elsewhere(&mut self, time: Tick, item: T) {
        let is_near =
            |due: &[(Tick, T)]| due.iter().nth_back(MOST_PASSED).is_none_or(|x| x.0 >= time);
        if !self.grown {
            if !self.small.push(time, item) {
                self.grow(time, item);
            }
        } else if time >> self.shift < self.days.first && is_near(&self.due) {
            let mut at = self.due.len();
            self.due.push((time, item));
            while at > 0 && self.due[at - 1].0 < time {
                self.due[at] = self.due[at - 1];
                at -= 1;
            }
            self.due[at] = (time, item);
        } else {
            self.outside.push(Reverse((time, item)));
            self.outside_first = self.outside_first.min(time);
        }
    }

    #[cold]
    fn grow(&mut self, time: Tick, item: T) {
        self.due.push((time, item));
        self.due.extend(std::iter::from_fn(|| self.small.pop(NEVER - 1)));
        let now = self.due[1].0.min(time);
        self.grown = true;
        self.tuned_at = now;
        self.rebuild(MIN_DAYS, self.shift, now);
    }

    /// Removes an earliest item, unless it is later than `until`.
    #[inline(always)]
    pub fn pop(&mut self, until: Tick) -> Option<(Tick, T)> {
        self.pop_with_tie(until).map(|(time, item, _)| (time, item))
    }

    /// As [`Self::pop`], and whether another item may have the same time.
    #[inline(always)]
    pub fn pop_with_tie(&mut self, until: Tick) -> Option<(Tick, T, bool)> {
        match self.due[..] {
            [.., next, (time, item)]
                if self.due.len() > self.foresight
                    && time < self.outside_first
                    && self.countdown > 0 =>
            {
                if time > until {
                    return None;
                }
                self.due.pop();
                self.countdown -= 1;
                Some((time, item, next.0 == time))
            }
            _ if !self.grown => self.small.pop(until).map(|(time, item)| (time, item, true)),
            _ => self.pop_slowly(until),
        }
    }

    /// The entry that is likely to come out after so many others, so that the caller can fetch what
    /// it needs from memory. A large queue mostly knows [`FORESIGHT`] of them.
    #[inline(always)]
    pub fn upcoming(&self, others: usize) -> Option<(Tick, T)> {
        self.due.iter().nth_back(others).copied()
    }

    #[inline(always)]
    pub fn is_large(&self) -> bool {
        self.foresight == FORESIGHT
    }

    #[inline(never)]
    fn pop_slowly(&mut self, until: Tick) -> Option<(Tick, T, bool)> {
        let last_day = until.min(self.outside_first) >> self.shift;
        if self.due.is_empty() {
            self.open_day(last_day);
        }
        let (time, item) = match self.due.last() {
            Some(&(time, _)) if time <= self.outside_first => self.due.pop_if(|_| time <= until)?,
            _ if self.outside_first > until => return None,
            _ => {
                let Reverse(first) = self.outside.pop()?;
                self.outside_first = self.outside.peek().map_or(NEVER, |next| next.0.0);
                if self.due.is_empty() && last_day >= self.days.first {
                    // No day up to this one is occupied, so the calendar can follow the clock.
                    self.turn_to(last_day);
                }
                first
            }
        };
        let may_tie = self.outside_first == time || self.due.last().is_some_and(|x| x.0 == time);
        match self.countdown {
            0 => self.tune(time),
            _ => self.countdown -= 1,
        }
        // A day that is further off stays shut, since many entries may yet come before it.
        let near = (time >> self.shift).saturating_add(1 + self.foresight as u64 / 2);
        while self.due.len() <= self.foresight && self.open_day(near) {}
        Some((time, item, may_tie))
    }

    /// Moves the first occupied day to `due` and returns `true`, unless it is after `last`.
    #[inline(never)]
    fn open_day(&mut self, last: u64) -> bool {
        if self.days.len() == 0 {
            self.open_week(last >> WEEK);
        }
        let Some(day) = self.days.next(last) else { return false };
        let (earlier, shift) = (self.due.len(), self.shift);
        let is_sorted = self.days.only_chunk(day).is_some_and(|entries| {
            self.due.extend_from_slice(entries);
            self.due.copy_within(..earlier, entries.len());
            sort_by_counting(entries, shift, &mut self.due) || {
                self.due.drain(..entries.len());
                false
            }
        });
        if !is_sorted {
            self.days.chunks(day).for_each(|chunk| self.due.extend_from_slice(chunk));
            self.due[earlier..].sort_unstable_by_key(|&(time, _)| Reverse(time));
            self.due.rotate_left(earlier);
        }
        self.days.close(day);
        true
    }

    /// Pours the first occupied week into the days, which are empty, unless it is after `last`.
    #[inline(never)]
    fn open_week(&mut self, last: u64) {
        let Some(week) = self.weeks.next(last) else { return };
        self.days.first = week << WEEK;
        for chunk in self.weeks.chunks(week) {
            chunk.iter().for_each(|&(time, item)| self.days.push(time >> self.shift, time, item));
        }
        self.weeks.close(week);
    }

    /// Makes `day` the first. No entry of the days may be earlier, and none of the weeks may be in
    /// the same week or before.
    fn turn_to(&mut self, day: u64) {
        (self.days.first, self.weeks.first) = (day, (day >> WEEK) + 1);
    }

    /// Removes an entry if that takes no long search, and says whether it did.
    pub fn cancel_if_cheap(&mut self, time: Tick, item: T) -> bool {
        let day = time >> self.shift;
        match self.grown {
            true => self.days.covers(day) && self.days.remove(day, time, item),
            false => self.small.remove(time, item),
        }
    }

    /// Removes the entries that [`Self::cancel_if_cheap`] could not. None is before `now`.
    pub fn retain(&mut self, now: Tick, mut keep: impl FnMut(Tick, T) -> bool) {
        self.gather();
        self.due.retain(|&(time, item)| keep(time, item));
        self.refill(now);
    }

    /// All entries of a queue that has grown, in no order.
    pub fn entries(&self) -> impl Iterator<Item = (Tick, T)> {
        debug_assert_eq!(self.small.len(), 0);
        let outside = self.outside.iter().map(|entry| &entry.0);
        self.due
            .iter()
            .chain(self.days.entries())
            .chain(self.weeks.entries())
            .chain(outside)
            .copied()
    }

    /// The earliest time in the queue.
    pub fn first(&self) -> Tick {
        let first_of =
            |bins: &Bins<T>| bins.chunks(bins.next(u64::MAX)?).flatten().map(|x| x.0).min();
        let near = self.due.last().map(|entry| entry.0);
        let near = near.or_else(|| first_of(&self.days)).or_else(|| first_of(&self.weeks));
        near.unwrap_or(NEVER).min(self.outside_first).min(self.small.first().0)
    }

    /// Fits the length and the number of the days to the events since the last check.
    #[cold]
    fn tune(&mut self, now: Tick) {
        let (since, pops) = (self.tuned_at, self.period);
        let entries = self.len();
        let days = entries * EVENTS_PER_ENTRY / EVENTS_PER_DAY as usize;
        let days = days.next_power_of_two().max(MIN_DAYS);
        let day = now.saturating_sub(since) as f64 / pops as f64 * EVENTS_PER_DAY as f64;
        let shift = if now > since { ((1.4 * day) as u64).max(1).ilog2() } else { self.shift };
        let covered = self.days.bins().max(self.weeks.bins() << WEEK);
        let has_length =
            shift == self.shift || (0.6..1.7).contains(&(day / (1u64 << self.shift) as f64));
        let fits = (days / 2..=days * 2).contains(&covered) && has_length;
        // A check costs nothing, but a change costs a pass over all entries.
        self.countdown =
            if fits { (entries / 4).max(4 * MIN_PERIOD) } else { entries.max(MIN_PERIOD) };
        self.tuned_at = now;
        self.period = self.countdown;
        if !fits {
            self.gather();
            self.rebuild(days, shift, now);
        }
    }

    /// Moves every entry to `due`, in no order.
    fn gather(&mut self) {
        self.days.drain_into(&mut self.due);
        self.weeks.drain_into(&mut self.due);
        self.due.extend(self.outside.drain().map(|entry| entry.0));
        self.outside_first = NEVER;
    }

    /// Moves the entries of `due` into a new set of days.
    fn rebuild(&mut self, days: usize, shift: u32, now: Tick) {
        let (days, weeks) = if days <= MAX_DAYS { (days, 0) } else { (1 << WEEK, days >> WEEK) };
        (self.days, self.weeks) = (Bins::new(days), Bins::new(weeks));
        self.foresight = if weeks > 0 { FORESIGHT } else { FORESIGHT_OF_DAYS };
        (self.shift, self.outside) = (shift, BinaryHeap::new());
        self.refill(now);
    }

    fn refill(&mut self, now: Tick) {
        self.turn_to(now >> self.shift);
        std::mem::take(&mut self.due).into_iter().for_each(|(time, item)| self.push(time, item));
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
            let size = 1 << (draw.word() % 14);
            let (spread, grid) = (1 << (draw.word() % 44), 1 << (draw.word() % 3 * 12));
            for _ in 0..20_000 {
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
            if phase % 8 == 3 {
                calendar = Calendar::new(100);
            }
            if phase % 4 == 3 {
                calendar.clear();
                expected.clear();
                now = 0;
            }
        }
    }
}
