//! Keeping each transition's timers in step with its enabling degree.

use std::cmp::Reverse;

use super::layout::Kind;
use super::{Alarm, Race, Track};
use crate::kernel::fault::{Cause, MAX_UNDER_WAY};
use crate::kernel::firing::{MIN_TICKS, sampler_given, timer_mean};
use crate::net::Memory;
use crate::plan::clock::{Tick, nearest_tick};
use crate::plan::sampler::{Sampler, unit_exponential};

pub(super) const NO_TIMER: u32 = u32::MAX;

/// A timer of a transition that is not plain, in a list from its oldest to its newest.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Timer {
    pub station: u32,
    due: Tick,
    /// Its number among all timers so far; 0 once it is gone. An alarm with another is stale.
    pub birth: u64,
    older: u32,
    newer: u32,
    /// It has run out, and waits for its turn in the instant.
    ripe: bool,
}

#[derive(Debug, Default)]
pub(super) struct Timers {
    pub slots: Vec<Timer>,
    free: Vec<u32>,
    births: u64,
}

impl Timers {
    pub fn clear(&mut self) {
        self.slots.clear();
        self.free.clear();
    }

    /// When the first timer of the list that ends in `newest` runs out, or 0 if that is long to find.
    pub fn first_due(&self, newest: u32) -> Tick {
        const FEW: usize = 8;
        let slot = |slot: u32| self.slots.get(slot as usize);
        let timers = std::iter::successors(slot(newest), |timer| slot(timer.older));
        let dues = timers.take(FEW + 1).enumerate().map(|(at, x)| if at < FEW { x.due } else { 0 });
        dues.fold(Tick::MAX, Tick::min)
    }

    /// Whether an alarm still belongs to a timer.
    #[inline(always)]
    pub fn is_live(&self, alarm: Alarm) -> bool {
        alarm.timer().is_none_or(|slot| self.slots[slot as usize].birth as u32 == alarm.detail())
    }
}

impl Race {
    /// Gives a timed transition `degree` timers.
    pub(super) fn set_timers(
        &mut self,
        track: &mut Track,
        station: u32,
        degree: u32,
    ) -> Result<(), Cause> {
        let details = &self.net.details[station as usize];
        if details.kind == Kind::Pooled {
            return self.set_pool(track, station, degree);
        }
        if u64::from(degree) > MAX_UNDER_WAY {
            return Err(Cause::TooManyFirings(self.net.stations[station as usize].number));
        }
        let memory = details.memory;
        let mut running = self.net.stations[station as usize].running;
        let mut origin = track.now;
        if memory == Memory::Redraw && degree > 0 {
            let (changed, enabled_at) = self.note_parameters(track.now, station);
            if changed && running > 0 {
                self.drop_newest(track, station);
                (running, origin) = (0, enabled_at);
            }
        }
        for _ in degree..running {
            let remaining = self.drop_newest(track, station);
            if memory == Memory::Age {
                self.net.details[station as usize]
                    .state
                    .rare
                    .get_or_insert_default()
                    .aged
                    .push(remaining);
            }
        }
        for _ in running..degree {
            let delay = self.draw(track.now, station)?;
            self.add_timer(track, station, (origin + delay).max(track.now));
        }
        self.count_running(track.now, station, degree);
        Ok(())
    }

    /// Whether the parameters of the delay differ from those last noted, and since when it is enabled.
    fn note_parameters(&mut self, now: Tick, station: u32) -> (bool, Tick) {
        let arguments =
            self.plan.model.timing(self.net.stations[station as usize].number).arguments();
        let values: Vec<f64> =
            arguments.iter().map(|argument| argument.eval(&self.marking())).collect();
        let rare = self.net.details[station as usize].state.rare.get_or_insert_default();
        let changed = rare.parameters != values;
        rare.parameters = values;
        (changed, *rare.enabled_at.get_or_insert(now))
    }

    fn draw(&mut self, now: Tick, station: u32) -> Result<Tick, Cause> {
        let (number, salt) =
            (self.net.stations[station as usize].number, self.net.stations[station as usize].salt);
        let state = &mut self.net.details[station as usize].state;
        if let Some(remaining) = state.rare.as_mut().and_then(|rare| rare.aged.pop()) {
            return Ok(remaining);
        }
        let (n, just_fired) = (state.drawn, now == 0 || state.last_fired == now);
        state.drawn += 1;
        if let (0, 0, Some(first)) = (n, now, self.plan.model.transition(number).race().first) {
            return Ok(self.plan.clock.delay(first));
        }
        let given;
        let sampler = match self.plan.sampler(number) {
            Some(sampler) => sampler,
            None => {
                given = sampler_given(&self.plan, number, &self.marking())?;
                &given
            }
        };
        Ok(match (sampler.sample(self.streams.delay(salt, n), now), sampler) {
            (0, &Sampler::Timetable { period, .. }) if just_fired => period,
            (delay, _) => delay,
        })
    }

    /// The mean ticks of one timer of an exponential transition; infinite while its rate is 0.
    fn mean(&self, station: u32) -> Result<f64, Cause> {
        let station = &self.net.stations[station as usize];
        if station.mean > 0.0 {
            return Ok(station.mean);
        }
        timer_mean(&self.plan, station.number, &self.marking())
    }

    /// The pool works off one unit exponential, at the sum of the rates of its timers.
    fn set_pool(&mut self, track: &mut Track, station: u32, degree: u32) -> Result<(), Cause> {
        let mean =
            if degree == 0 { f64::INFINITY } else { self.mean(station)? / f64::from(degree) };
        let speed = 1.0 / mean;
        let (number, salt) =
            (self.net.stations[station as usize].number, self.net.stations[station as usize].salt);
        let details = &mut self.net.details[station as usize];
        let (state, now) = (&mut details.state, track.now);
        if degree == 0 && details.memory != Memory::Age {
            state.work = f64::NAN;
        }
        // One that has run out stays so for as long as any timer is left.
        let keep =
            state.newest != NO_TIMER && (speed == state.speed || (state.ripe > 0 && speed > 0.0));
        if !keep {
            if mean < MIN_TICKS {
                return Err(Cause::ClockTooCoarse(number, mean / self.plan.clock.scale()));
            }
            state.work -= state.speed * (now - state.since) as f64;
            if state.work.is_nan() && speed > 0.0 {
                let first = self
                    .plan
                    .model
                    .transition(number)
                    .race()
                    .first
                    .filter(|_| (state.drawn, now) == (0, 0));
                let drawn = || unit_exponential(self.streams.delay(salt, state.drawn));
                state.work =
                    first.map_or_else(drawn, |first| first * self.plan.clock.scale() * speed);
                state.drawn += 1;
            }
            (state.speed, state.since) = (speed, now);
            let (work, timer) = (state.work, state.newest);
            if timer != NO_TIMER {
                self.drop_newest(track, station);
            }
            if speed > 0.0 {
                self.add_timer(track, station, now + nearest_tick(mean * work));
            }
        }
        self.count_running(now, station, if speed > 0.0 { degree } else { 0 });
        Ok(())
    }

    pub(super) fn count_running(&mut self, now: Tick, station: u32, running: u32) {
        let (hot, state) = (
            &mut self.net.stations[station as usize],
            &mut self.net.details[station as usize].state,
        );
        let before = std::mem::replace(&mut hot.running, running);
        hot.set.add(running.saturating_sub(before), now);
        state.ceased.add(before.saturating_sub(running), now);
    }

    fn add_timer(&mut self, track: &mut Track, station: u32, due: Tick) {
        let Timers { slots, free, births } = &mut self.timers;
        // The low half of a birth names a timer in its alarm, and is never 0.
        *births += 1 + u64::from(*births as u32 == u32::MAX);
        let slot = free.pop().unwrap_or_else(|| {
            slots.push(Timer::default());
            slots.len() as u32 - 1
        });
        let older = std::mem::replace(&mut self.net.details[station as usize].state.newest, slot);
        slots[slot as usize] =
            Timer { station, due, birth: *births, older, newer: NO_TIMER, ripe: false };
        if let Some(older) = slots.get_mut(older as usize) {
            older.newer = slot;
        }
        if due == track.now {
            self.ripen(slot);
        } else {
            track.alarms.push(due, Alarm::of_timer(slot, *births));
        }
    }

    /// Notes that a timer has run out.
    pub(super) fn ripen(&mut self, slot: u32) {
        let timer = &mut self.timers.slots[slot as usize];
        timer.ripe = true;
        let details = &mut self.net.details[timer.station as usize];
        details.state.ripe += 1;
        if details.kind == Kind::Timed && details.servers > 1 {
            details.state.rare.get_or_insert_default().ripe.push(Reverse((timer.birth, slot)));
        }
    }

    /// Returns the time that the timer had left.
    pub(super) fn drop_newest(&mut self, track: &mut Track, station: u32) -> Tick {
        let slot = self.net.details[station as usize].state.newest;
        let timer = self.remove(slot);
        if !timer.ripe {
            track.cancel(timer.due, Alarm::of_timer(slot, timer.birth), &self.timers);
        }
        timer.due - track.now
    }

    /// Uses up the oldest timer that has run out, for a firing.
    pub(super) fn spend_timer(&mut self, now: Tick, station: u32) {
        let state = &mut self.net.details[station as usize].state;
        let mut ripe = std::iter::from_fn(|| state.rare.as_mut()?.ripe.pop());
        let oldest =
            ripe.find(|&Reverse((birth, slot))| self.timers.slots[slot as usize].birth == birth);
        let slot = oldest.map_or(state.newest, |Reverse((_, slot))| slot);
        (state.work, state.last_fired) = (f64::NAN, now);
        if let Some(rare) = &mut state.rare {
            rare.enabled_at = None;
        }
        self.remove(slot);
        self.count_running(now, station, self.net.stations[station as usize].running - 1);
    }

    fn remove(&mut self, slot: u32) -> Timer {
        let slots = &mut self.timers.slots;
        let timer = slots[slot as usize];
        let state = &mut self.net.details[timer.station as usize].state;
        slots[slot as usize].birth = 0;
        *slots.get_mut(timer.newer as usize).map_or(&mut state.newest, |newer| &mut newer.older) =
            timer.older;
        if let Some(older) = slots.get_mut(timer.older as usize) {
            older.newer = timer.newer;
        }
        state.ripe -= u32::from(timer.ripe);
        self.timers.free.push(slot);
        timer
    }
}
