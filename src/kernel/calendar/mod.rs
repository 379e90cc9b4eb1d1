//! The event queue: a calendar queue (Brown, 1988) that tunes itself to the rate of events.
//!
//! | Entries | Where they wait |
//! |---|---|
//! | a handful | in [`Few`] |
//! | up to a thousand or so | on a [`Wheel`] with so many days that most hold one entry at most |
//! | more | in [`Weeks`], of which one at a time is poured onto the wheel |
//!
//! Whatever these do not cover waits in a binary heap, which also bounds the worst case.

mod few;
mod weeks;
mod wheel;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::plan::clock::{NEVER, Tick};
use few::Few;
use weeks::Weeks;
use wheel::Wheel;

/// The calendar covers at least this many days for each entry ...
const DAYS_PER_ENTRY: usize = 32;
/// ... and about this many pass between two events.
const DAYS_PER_EVENT: u64 = 8;
const MIN_DAYS: usize = 512;
/// A larger wheel would fall out of the cache.
const MAX_DAYS: usize = 1 << 16;
/// A week is `1 << WEEK` days.
const WEEK: u32 = 10;

/// Items by time, which is below [`NEVER`]. Those with equal times come out in no set order.
#[derive(Debug, Clone)]
pub(crate) struct Calendar<T> {
    few: Few<T>,
    /// Whether `few` has been too small, so that the rest is in use.
    grown: bool,
    /// A day is `1 << shift` ticks.
    shift: u32,
    wheel: Wheel<T>,
    /// The first day that belongs to `weeks`.
    weeks_from: u64,
    weeks: Weeks<T>,
    /// The rest of the last day that was taken off the wheel, latest first.
    due: Vec<(Tick, T)>,
    outside: BinaryHeap<Reverse<(Tick, T)>>,
    /// The earliest time in `outside`.
    outside_first: Tick,
    /// Pops until the next look at the tuning.
    countdown: usize,
    /// The time of the last look, and the number of pops that it allowed.
    period: (Tick, usize),
}

impl<T: Copy + Default + Ord> Calendar<T> {
    /// `gap` is a guess at the time between events.
    pub fn new(gap: Tick) -> Self {
        Self {
            few: Few::new(),
            grown: false,
            shift: (gap / DAYS_PER_EVENT).max(1).ilog2(),
            wheel: Wheel::new(0),
            weeks_from: u64::MAX,
            weeks: Weeks::new(0),
            due: Vec::new(),
            outside: BinaryHeap::new(),
            outside_first: NEVER,
            countdown: MIN_DAYS,
            period: (0, MIN_DAYS),
        }
    }

    pub fn len(&self) -> usize {
        self.few.len() + self.wheel.len() + self.weeks.len() + self.due.len() + self.outside.len()
    }

    /// Brings the near future into the cache.
    pub fn fetch(&self) {
        std::hint::black_box(self.wheel.touch());
    }

    /// Empties the queue for a run from time 0, and keeps its tuning.
    #[inline]
    pub fn clear(&mut self) {
        self.few = Few::new();
        if self.grown {
            self.gather();
            self.due.clear();
            self.turn_to(0);
            (self.period.0, self.countdown) = (0, self.period.1);
        }
    }

    #[inline(always)]
    pub fn push(&mut self, time: Tick, item: T) {
        if self.grown {
            self.file(time, item);
        } else if !self.few.push(time, item) {
            self.grow(time, item);
        }
    }

    #[cold]
    fn grow(&mut self, time: Tick, item: T) {
        self.due.push((time, item));
        self.due.extend(std::iter::from_fn(|| self.few.pop(NEVER - 1)));
        let now = self.due[1].0.min(time);
        (self.grown, self.period.0) = (true, now);
        self.rebuild(MIN_DAYS, self.shift, now);
    }

    #[inline(always)]
    fn file(&mut self, time: Tick, item: T) {
        let day = time >> self.shift;
        if day < self.weeks_from && self.wheel.covers(day) {
            self.wheel.push(day, time, item);
        } else {
            self.file_far(time, item);
        }
    }

    #[inline(never)]
    fn file_far(&mut self, time: Tick, item: T) {
        let week = time >> self.shift >> WEEK;
        if self.weeks.covers(week) {
            return self.weeks.push(week, time, item);
        }
        self.outside.push(Reverse((time, item)));
        self.outside_first = self.outside_first.min(time);
    }

    /// Removes an earliest item, unless it is later than `until`.
    ///
    /// In a large queue, `ahead` is shown the items a hundred or so at a time shortly before their
    /// turn, so that the caller can fetch what they need from memory all at once.
    #[inline(always)]
    pub fn pop(&mut self, until: Tick, ahead: impl FnMut(&[(Tick, T)])) -> Option<(Tick, T)> {
        self.pop_with_tie(until, ahead).map(|(time, item, _)| (time, item))
    }

    /// As [`Self::pop`], and whether another item may have the same time.
    #[inline(always)]
    pub fn pop_with_tie(
        &mut self,
        until: Tick,
        ahead: impl FnMut(&[(Tick, T)]),
    ) -> Option<(Tick, T, bool)> {
        if !self.grown {
            return self.few.pop(until).map(|(time, item)| (time, item, true));
        }
        if self.due.is_empty() && self.wheel.len() > 0 && self.countdown > 0 {
            let day = self.wheel.next_day();
            if let Some((time, item)) =
                self.wheel.only_entry(day).filter(|x| x.0 < self.outside_first)
            {
                if time > until {
                    return None;
                }
                self.wheel.close(day, |_, _| ());
                self.countdown -= 1;
                return Some((time, item, false));
            }
        }
        self.pop_slowly(until, ahead).map(|(time, item)| (time, item, true))
    }

    /// In a large queue, the items that `ahead` will be shown next, as far as they are known.
    pub fn next_week(&self) -> impl Iterator<Item = &[(Tick, T)]> {
        let week = (self.weeks.len() > 0).then(|| self.weeks.next_week());
        week.into_iter().flat_map(|week| self.weeks.chunks(week))
    }

    #[inline(never)]
    fn pop_slowly(&mut self, until: Tick, ahead: impl FnMut(&[(Tick, T)])) -> Option<(Tick, T)> {
        if self.due.is_empty() {
            self.open_day(until.min(self.outside_first) >> self.shift, ahead);
        }
        let first = match self.due.last() {
            Some(&(time, _)) if time <= self.outside_first => self.due.pop_if(|_| time <= until)?,
            _ if self.outside_first > until => return None,
            _ => {
                let Reverse(first) = self.outside.pop()?;
                self.outside_first = self.outside.peek().map_or(NEVER, |next| next.0.0);
                if self.due.is_empty() && first.0 >> self.shift > self.wheel.today {
                    // No day before this one is occupied, so the calendar can follow the clock.
                    self.turn_to(first.0 >> self.shift);
                }
                first
            }
        };
        match self.countdown {
            0 => self.tune(first.0),
            _ => self.countdown -= 1,
        }
        Some(first)
    }

    /// Moves the first occupied day to `due`, unless it is after `last`.
    #[inline(always)]
    fn open_day(&mut self, last: u64, mut ahead: impl FnMut(&[(Tick, T)])) {
        if self.wheel.len() == 0 && self.weeks.len() > 0 {
            let week = self.weeks.next_week();
            if week << WEEK > last {
                return;
            }
            self.weeks.close(week, &mut self.due);
            self.turn_to(week << WEEK);
            ahead(&self.due);
            self.due
                .drain(..)
                .for_each(|(time, item)| self.wheel.push(time >> self.shift, time, item));
        }
        if let Some(day) =
            (self.wheel.len() > 0).then(|| self.wheel.next_day()).filter(|&day| day <= last)
        {
            self.wheel.close(day, |time, item| self.due.push((time, item)));
            match &mut self.due[..] {
                [a, b] => (*a, *b) = std::hint::select_unpredictable(a.0 < b.0, (*b, *a), (*a, *b)),
                due => due.sort_unstable_by_key(|&(time, _)| Reverse(time)),
            }
        }
    }

    /// Makes `day` the first of the wheel. No entry of the wheel or the weeks may be earlier, and
    /// none of the weeks may be in the same week.
    fn turn_to(&mut self, day: u64) {
        self.wheel.today = day;
        if self.weeks.weeks() > 0 {
            self.weeks.first = (day >> WEEK) + 1;
            self.weeks_from = self.weeks.first.saturating_mul(1 << WEEK);
        }
    }

    /// Removes an entry if that takes no search, and says whether it did.
    pub fn cancel_if_cheap(&mut self, time: Tick, item: T) -> bool {
        if self.grown {
            self.wheel.remove_head(time >> self.shift, time, item)
        } else {
            self.few.remove(time, item)
        }
    }

    /// Removes the entries that [`Self::cancel_if_cheap`] could not. None is before `now`.
    pub fn retain(&mut self, now: Tick, mut keep: impl FnMut(Tick, T) -> bool) {
        self.gather();
        self.turn_to(now >> self.shift);
        let kept =
            std::mem::take(&mut self.due).into_iter().filter(|&(time, item)| keep(time, item));
        kept.for_each(|(time, item)| self.file(time, item));
    }

    /// The earliest time in the queue.
    pub fn first(&self) -> Tick {
        let near = match self.due.last() {
            Some(&(time, _)) => Some(time),
            None if self.wheel.len() > 0 => self.wheel.times(self.wheel.next_day()).min(),
            None if self.weeks.len() > 0 => self.next_week().flatten().map(|entry| entry.0).min(),
            None => None,
        };
        near.unwrap_or(NEVER).min(self.outside_first).min(self.few.first().0)
    }

    /// Fits the length and the number of the days to the events since the last look.
    #[cold]
    fn tune(&mut self, now: Tick) {
        let ((since, pops), entries) = (self.period, self.len());
        let days = (entries * DAYS_PER_ENTRY).next_power_of_two().max(MIN_DAYS);
        let day = now.saturating_sub(since) / pops as u64 / DAYS_PER_EVENT;
        let shift = if now > since { (day + day / 2).max(1).ilog2() } else { self.shift };
        let covered = self.wheel.days().max(self.weeks.weeks() << WEEK);
        let fits = (days / 2..=days * 2).contains(&covered) && shift.abs_diff(self.shift) <= 1;
        // A look costs nothing, but a change costs a pass over all entries.
        self.countdown = if fits { (entries / 4).max(4 * MIN_DAYS) } else { entries.max(MIN_DAYS) };
        self.period = (now, self.countdown);
        if !fits {
            self.gather();
            self.rebuild(days, shift, now);
        }
    }

    /// Moves every entry to `due`, in no order.
    fn gather(&mut self) {
        self.wheel.drain(|time, item| self.due.push((time, item)));
        while self.weeks.len() > 0 {
            self.weeks.close(self.weeks.next_week(), &mut self.due);
        }
        self.due.extend(self.outside.drain().map(|entry| entry.0));
        self.outside_first = NEVER;
    }

    /// Files the entries of `due` anew.
    fn rebuild(&mut self, days: usize, shift: u32, now: Tick) {
        let (days, weeks) = if days <= MAX_DAYS { (days, 0) } else { (1 << WEEK, days >> WEEK) };
        (self.wheel, self.weeks, self.weeks_from) = (Wheel::new(days), Weeks::new(weeks), u64::MAX);
        (self.shift, self.outside) = (shift, BinaryHeap::new());
        self.turn_to(now >> shift);
        std::mem::take(&mut self.due).into_iter().for_each(|(time, item)| self.file(time, item));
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
                let popped = calendar.pop(until, |_| ());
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
