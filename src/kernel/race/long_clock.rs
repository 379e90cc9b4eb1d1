//! Skipping idle time on a long clock. Each timed transition is then a merged or clocked timer, or a list.

use super::data::{RaceState, TimerLocation};
use super::record::{DUE, IS_QUEUED, LISTED_TIMER, SIMULATED_DUE, SINCE, SPEED, WORK};
use super::scheduling::Scheduling;
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::Words;
use crate::plan::clock::{LongTick, float, nearest_long_tick, nearest_tick};

/// A timed transition, by the row that fires it.
#[derive(Debug, Clone, Copy)]
pub(super) struct TimedTransition {
    pub row: u32,
    pub scheduling: Scheduling,
}

impl RaceState {
    /// The work that a merged timer has left and its speed, if its timer runs.
    fn work_and_speed(&self, record: u32) -> Option<(f64, f64)> {
        let [work, speed] = [WORK, SPEED].map(|at| f64::from_bits(self.words.read(record + at)));
        let spent = || speed * (self.now() - self.words.read(record + SINCE)) as f64;
        (speed > 0.0).then(|| (work - spent(), speed))
    }

    /// The simulated time at which the next timer runs out.
    pub(super) fn next_timer(&self, timed: &[TimedTransition]) -> Option<LongTick> {
        let data = self.rule_data.borrow();
        let first = |&TimedTransition { row, scheduling }: &TimedTransition| match scheduling {
            Scheduling::MergedTimer => {
                let (work, speed) = self.work_and_speed(self.record(row))?;
                Some(self.elapsed() + nearest_long_tick(work / speed))
            }
            Scheduling::ClockedTimer => {
                let record = self.record(row);
                (self.words.read(record + IS_QUEUED) != 0)
                    .then(|| self.words.read_wide(record + SIMULATED_DUE))
            }
            _ => {
                let timers = self.timers_of(&data.timers, self.record(row));
                timers.map(|number| data.timers.all[number as usize].due).min()
            }
        };
        // A net that has stopped keeps the records of its timers.
        timed.iter().filter(|_| !data.is_stopped).filter_map(first).min()
    }

    /// Queues all timers again after a skip of so many ticks.
    pub(super) fn requeue_timers(&self, timed: &[TimedTransition], ticks: LongTick) {
        let data = &mut *self.rule_data.borrow_mut();
        let now = self.now();
        data.blocks[self.block].stale = 0;
        let gone = (0..).zip(&data.timers.all).filter(|x| x.1.location == TimerLocation::Gone);
        data.timers.free = gone.map(|(number, _)| number).collect();
        for &TimedTransition { row, scheduling } in timed {
            let record = self.record(row);
            if scheduling == Scheduling::ClockedTimer {
                if self.words.read(record + IS_QUEUED) != 0 {
                    let due = self.own_time(self.words.read_wide(record + SIMULATED_DUE));
                    self.words.write(record + DUE, due);
                    self.enqueue(data, due, Item::new(row, 0));
                }
            } else if scheduling != Scheduling::MergedTimer {
                for number in Vec::from_iter(self.timers_of(&data.timers, record)) {
                    let time = self.own_time(data.timers.all[number as usize].due);
                    self.enqueue(data, time, Item::new(row, LISTED_TIMER | number));
                }
            } else if let Some((work, speed)) = self.work_and_speed(record) {
                let work = work - speed * float(ticks);
                let due = now + nearest_tick(work / speed);
                self.words.write(record + WORK, work.to_bits());
                self.words.write(record + SINCE, now);
                self.words.write(record + DUE, due);
                self.enqueue(data, due, Item::new(row, 0));
            }
        }
    }
}
