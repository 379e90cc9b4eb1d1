//! Between simulated time and the kernel's own, which on a long clock leaves out what was skipped.

use super::State;
use super::slots::Item;
use crate::plan::clock::{LongTick, Tick, short};
use crate::plan::sampler::Sampler;
use crate::plan::stream::Draw;

/// No run waits this long without a skip, so a later event need not have its true time in the queue.
const FAR: LongTick = 1 << 62;
/// Such an event has this plus its position among the far times.
const FIRST_FAR_TIME: Tick = 1 << 63;

impl<R> State<R> {
    /// The simulated time.
    #[inline(always)]
    pub(in crate::kernel) fn elapsed(&self) -> LongTick {
        LongTick::from(self.now()) + self.skipped
    }

    /// The same in the net's unit.
    pub(in crate::kernel) fn time(&self) -> f64 {
        self.plan().clock.time(self.elapsed())
    }

    /// Draws a delay, as the ticks from now to the time of its event in the queue.
    #[inline(always)]
    pub(in crate::kernel) fn draw_delay(&self, sampler: &Sampler, draw: Draw) -> Tick {
        if !self.plan().clock.is_long() {
            return sampler.sample(draw, self.now());
        }
        self.time_in_queue(self.elapsed() + sampler.sample_long(draw, self.elapsed())) - self.now()
    }

    /// Where the queue has an event of this simulated time, until the next skip.
    pub(in crate::kernel) fn time_in_queue(&self, time: LongTick) -> Tick {
        if time - self.elapsed() < FAR {
            return short(time - self.skipped);
        }
        let mut far_times = self.far_times.borrow_mut();
        far_times.push(time);
        FIRST_FAR_TIME + (far_times.len() - 1) as Tick
    }

    /// The inverse of [`Self::time_in_queue`].
    pub(in crate::kernel) fn simulated_time(&self, in_queue: Tick) -> LongTick {
        match in_queue.checked_sub(FIRST_FAR_TIME).filter(|_| self.plan().clock.is_long()) {
            Some(position) => self.far_times.borrow()[position as usize],
            None => LongTick::from(in_queue) + self.skipped,
        }
    }

    /// The entries of the event queue, each with its simulated time.
    pub(in crate::kernel) fn queued_events(&self) -> Vec<(LongTick, Item)> {
        let mut events = Vec::new();
        self.for_each_event(|time, item| events.push((self.simulated_time(time), item)));
        events
    }

    /// Skips some ticks and empties the queue. The caller has to queue its events again.
    pub(in crate::kernel) fn skip(&mut self, ticks: LongTick) {
        self.skipped += ticks;
        self.far_times.get_mut().clear();
        self.clear_queue();
    }
}
