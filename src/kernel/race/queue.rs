//! Timers in the event queue. A dropped one may leave its entry in the calendar, which is known
//! as stale when it comes up. Rows here are those that fire.

use super::part::{RacePart, RaceState, Timers, Whereabouts};
use super::record::{DUE, FILED, HANDLE, LISTED_TIMER, RIPE};
use crate::kernel::calendar::Calendar;
use crate::kernel::state::queue::Item;
use crate::kernel::state::words::Words;
use crate::plan::clock::{LAST_TICK, Tick};

/// The number of an event's timer, if that is in a list.
#[inline(always)]
pub(super) fn listed(item: Item) -> Option<u32> {
    item.detail().checked_sub(LISTED_TIMER)
}

impl RaceState {
    /// Queues a timer that may be dropped, and notes where it is.
    #[inline(always)]
    pub(super) fn enqueue(&self, part: &mut RacePart, time: Tick, item: Item) {
        match self.slots().are_in_use() {
            true => self.enqueue_in_slots(part, time, item),
            false => self.file(part, time, item),
        }
    }

    #[inline(never)]
    pub(super) fn enqueue_in_slots(&self, part: &mut RacePart, time: Tick, item: Item) {
        let slot = self.slots().push_or_close(time, item, |time, item| self.file(part, time, item));
        match (slot, listed(item)) {
            (Some(slot), Some(timer)) => {
                part.timers.all[timer as usize].place = Whereabouts::Slot(slot)
            }
            (Some(slot), None) => self.words.write(self.record(item.row()) + HANDLE, slot.into()),
            (None, _) => {}
        }
    }

    #[inline(always)]
    fn file(&self, part: &mut RacePart, time: Tick, item: Item) {
        match listed(item) {
            Some(timer) => {
                part.timers.all[timer as usize].place = Whereabouts::Calendar;
                self.calendar.borrow_mut().push(time, item);
            }
            None => self.file_only_timer(time, Item::new(item.row(), self.record(item.row()))),
        }
    }

    /// The detail of the item is the record.
    #[inline(always)]
    pub(super) fn file_only_timer(&self, time: Tick, item: Item) {
        let time = time.min(LAST_TICK + 1);
        self.words.write(item.detail() + HANDLE, FILED + time);
        self.calendar.borrow_mut().push(time, item);
    }

    /// Whether an entry of the calendar with a detail is that of a timer which runs out then.
    #[inline(always)]
    pub(super) fn runs_out(&self, time: Tick, item: Item) -> bool {
        let record = item.detail();
        if listed(item).is_none() && self.words.read(record + HANDLE) == FILED + time {
            let due = self.words.read(record + DUE);
            match due == time {
                // A dropped timer may have left an entry just like this one.
                true => self.words.write(record + HANDLE, 0),
                false => self.file_only_timer(due, item),
            }
            return due == time;
        }
        let part = &mut *self.rule.borrow_mut();
        let is_live = listed(item).is_some_and(|timer| part.timers.keeps(timer));
        part.tracks[self.block].stale -= usize::from(!is_live);
        is_live
    }

    /// Takes a dropped timer's entry out of the calendar if that is quick, and says whether it was.
    #[inline(always)]
    pub(super) fn unfile(&self, part: &mut RacePart, time: Tick, item: Item) -> bool {
        let calendar = &mut *self.calendar.borrow_mut();
        if calendar.cancel_if_cheap(time, item) {
            return true;
        }
        let stale = &mut part.tracks[self.block].stale;
        *stale += 1;
        if *stale > 64 && 4 * *stale > 3 * calendar.len() {
            *stale = 0;
            self.purge(&mut part.timers, calendar);
        }
        false
    }

    /// Removes the entries of dropped timers.
    #[cold]
    fn purge(&self, timers: &mut Timers, calendar: &mut Calendar<Item>) {
        // A handle is cleared until the end, so that only one of two equal entries stays.
        let mut handles = Vec::new();
        calendar.retain(self.now(), |time, item| match (listed(item), item.detail()) {
            (Some(timer), _) => timers.keeps(timer),
            (None, 0) => true,
            (None, record) if self.words.read(record + HANDLE) == FILED + time => {
                handles.push((record + HANDLE, self.words[(record + HANDLE) as usize].replace(0)));
                true
            }
            (None, _) => false,
        });
        handles.into_iter().for_each(|(address, handle)| self.words.write(address, handle));
    }

    /// Drops the one timer of a transition.
    #[inline(always)]
    pub(super) fn cancel(&self, part: &mut RacePart, row: u32, record: u32) {
        match self.words[(record + HANDLE) as usize].replace(0) {
            filed @ FILED.. => _ = self.unfile(part, filed - FILED, Item::new(row, record)),
            slot if slot < RIPE.into() => self.slots().free(slot as u32),
            _ => self.withdraw_timed(row),
        }
    }
}
