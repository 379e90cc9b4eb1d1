//! Skipping idle time on a long clock. Each timed transition is then a pool or a list.

use super::kind::Kind;
use super::part::{RaceState, Whereabouts};
use super::record::{DUE, LISTED_TIMER, SINCE, SPEED, WORK};
use crate::kernel::state::queue::Item;
use crate::kernel::state::words::Words;
use crate::plan::clock::{LongTick, float, nearest_long_tick, nearest_tick};

/// A timed transition, by the row that fires it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timed {
    pub row: u32,
    pub kind: Kind,
}

impl RaceState {
    /// The work that a pool has left and its speed, if its timer runs.
    fn work_and_speed(&self, record: u32) -> Option<(f64, f64)> {
        let [work, speed] = [WORK, SPEED].map(|at| f64::from_bits(self.words.read(record + at)));
        let spent = || speed * (self.now() - self.words.read(record + SINCE)) as f64;
        (speed > 0.0).then(|| (work - spent(), speed))
    }

    /// The simulated time at which the next timer runs out.
    pub(super) fn next_timer(&self, timed: &[Timed]) -> Option<LongTick> {
        let part = self.rule.borrow();
        let first = |&Timed { row, kind }: &Timed| match kind {
            Kind::Pool => {
                let (work, speed) = self.work_and_speed(self.record(row))?;
                Some(self.elapsed() + nearest_long_tick(work / speed))
            }
            _ => {
                let timers = self.timers_of(&part.timers, self.record(row));
                timers.map(|number| part.timers.all[number as usize].due).min()
            }
        };
        // A net that has stopped keeps the records of its timers.
        timed.iter().filter(|_| !part.is_stopped).filter_map(first).min()
    }

    /// Queues all timers again after a skip of so many ticks.
    pub(super) fn requeue_timers(&self, timed: &[Timed], ticks: LongTick) {
        let (part, now) = (&mut *self.rule.borrow_mut(), self.now());
        part.tracks[self.block].stale = 0;
        let gone = (0..).zip(&part.timers.all).filter(|x| x.1.place == Whereabouts::Gone);
        part.timers.free = gone.map(|(number, _)| number).collect();
        for &Timed { row, kind } in timed {
            let record = self.record(row);
            if kind != Kind::Pool {
                for number in Vec::from_iter(self.timers_of(&part.timers, record)) {
                    let time = self.own_time(part.timers.all[number as usize].due);
                    self.enqueue(part, time, Item::new(row, LISTED_TIMER | number));
                }
            } else if let Some((work, speed)) = self.work_and_speed(record) {
                let work = work - speed * float(ticks);
                let due = now + nearest_tick(work / speed);
                self.words.write(record + WORK, work.to_bits());
                self.words.write(record + SINCE, now);
                self.words.write(record + DUE, due);
                self.enqueue(part, due, Item::new(row, 0));
            }
        }
    }
}
