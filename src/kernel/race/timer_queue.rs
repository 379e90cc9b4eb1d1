//! Timers in the event queue. A dropped timer may leave a *stale* entry in the calendar, which is
//! skipped when it comes up. Each row here is that of a fire program.

use super::data::{RaceData, RaceState, TimerLists, TimerLocation};
use super::record::{DUE, EXPIRED, HANDLE, IN_CALENDAR, LISTED_TIMER};
use crate::kernel::calendar::Calendar;
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::Words;
use crate::plan::clock::{LAST_TICK, Tick};

/// The number of an event's timer, if that is in a list.
#[inline(always)]
pub(super) fn list_timer(item: Item) -> Option<u32> {
    item.detail().checked_sub(LISTED_TIMER)
}

impl RaceState {
    /// Queues a timer that may be dropped, and notes where it is.
    #[inline(always)]
    pub(super) fn enqueue(&self, data: &mut RaceData, time: Tick, item: Item) {
        match self.slots().are_in_use() {
            true => self.enqueue_in_slots(data, time, item),
            false => self.put_in_calendar(data, time, item),
        }
    }

    #[inline(never)]
    pub(super) fn enqueue_in_slots(&self, data: &mut RaceData, time: Tick, item: Item) {
        let slot = self
            .slots()
            .push_or_close(time, item, |time, item| self.put_in_calendar(data, time, item));
        match (slot, list_timer(item)) {
            (Some(slot), Some(timer)) => {
                data.timers.all[timer as usize].location = TimerLocation::Slot(slot)
            }
            (Some(slot), None) => self.words.write(self.record(item.row()) + HANDLE, slot.into()),
            (None, _) => {}
        }
    }

    #[inline(always)]
    fn put_in_calendar(&self, data: &mut RaceData, time: Tick, item: Item) {
        match list_timer(item) {
            Some(timer) => {
                data.timers.all[timer as usize].location = TimerLocation::Calendar;
                self.calendar.borrow_mut().push(time, item);
            }
            None => self
                .put_only_timer_in_calendar(time, Item::new(item.row(), self.record(item.row()))),
        }
    }

    /// The detail of the item is the record.
    #[inline(always)]
    pub(super) fn put_only_timer_in_calendar(&self, time: Tick, item: Item) {
        let time = time.min(LAST_TICK + 1);
        self.words.write(item.detail() + HANDLE, IN_CALENDAR + time);
        self.calendar.borrow_mut().push(time, item);
    }

    /// Whether an entry of the calendar with a detail is that of a timer which runs out then.
    #[inline(always)]
    pub(super) fn runs_out(&self, time: Tick, item: Item) -> bool {
        let record = item.detail();
        if list_timer(item).is_none() && self.words.read(record + HANDLE) == IN_CALENDAR + time {
            let due = self.words.read(record + DUE);
            match due == time {
                // A dropped timer may have left an entry just like this one.
                true => self.words.write(record + HANDLE, 0),
                false => self.put_only_timer_in_calendar(due, item),
            }
            return due == time;
        }
        let data = &mut *self.rule_data.borrow_mut();
        let is_live = list_timer(item).is_some_and(|timer| data.timers.keeps(timer));
        data.blocks[self.block].stale -= usize::from(!is_live);
        is_live
    }

    /// Takes a dropped timer's entry out of the calendar if that is quick, and says whether it was.
    #[inline(always)]
    pub(super) fn remove_from_calendar(&self, data: &mut RaceData, time: Tick, item: Item) -> bool {
        let calendar = &mut *self.calendar.borrow_mut();
        if calendar.cancel_if_cheap(time, item) {
            return true;
        }
        let stale = &mut data.blocks[self.block].stale;
        *stale += 1;
        if *stale > 64 && 4 * *stale > 3 * calendar.len() {
            *stale = 0;
            self.purge(&mut data.timers, calendar);
        }
        false
    }

    /// Removes the entries of dropped timers.
    #[cold]
    fn purge(&self, timers: &mut TimerLists, calendar: &mut Calendar<Item>) {
        // A handle is cleared until the end, so that only one of two equal entries stays.
        let mut handles = Vec::new();
        calendar.retain(self.now(), |time, item| match (list_timer(item), item.detail()) {
            (Some(timer), _) => timers.keeps(timer),
            (None, 0) => true,
            (None, record) if self.words.read(record + HANDLE) == IN_CALENDAR + time => {
                handles.push((record + HANDLE, self.words[(record + HANDLE) as usize].replace(0)));
                true
            }
            (None, _) => false,
        });
        handles.into_iter().for_each(|(address, handle)| self.words.write(address, handle));
    }

    /// Drops the one timer of a transition.
    #[inline(always)]
    pub(super) fn cancel(&self, data: &mut RaceData, row: u32, record: u32) {
        match self.words[(record + HANDLE) as usize].replace(0) {
            handle @ IN_CALENDAR.. => {
                _ = self.remove_from_calendar(data, handle - IN_CALENDAR, Item::new(row, record))
            }
            slot if slot < EXPIRED.into() => self.slots().free(slot as u32),
            _ => self.withdraw_timed(row),
        }
    }
}
