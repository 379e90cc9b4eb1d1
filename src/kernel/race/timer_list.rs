//! Lists of timers, which services keep for the transitions with several timers or a rare kind of
//! memory. Each row here is that of a fire program.

use std::cmp::Reverse;

use super::data::{
    ExpiredTimer, ListTimer, RaceData, RaceState, TimerLists, TimerLocation, TimerMemory,
};
use super::record::{
    EXPIRED, EXPIRED_TIMERS, HANDLE, LAST_FIRED, LISTED_TIMER, MEMORY, NEWEST, OLDEST, STREAM,
};
use super::timer_queue::list_timer;
use crate::kernel::fault::{Cause, MAX_UNDER_WAY};
use crate::kernel::firing::checked_sampler;
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::{MOMENT, RUNNING, Words};
use crate::net::expr::{MarkingExpr, holds};
use crate::net::{DropPolicy, Memory};
use crate::plan::clock::{LongTick, Tick, short};
use crate::plan::sampler::Sampler;
use crate::plan::stream::GAMMA;

/// Starting more than this at once is worth a look at whether the run has ended.
const MANY_TIMERS: u64 = 1000;

impl RaceState {
    /// Notes that the timer of an event has run out, and bids for its transition.
    pub(super) fn expire(&self, data: &mut RaceData, item: Item) {
        match list_timer(item) {
            Some(timer) => self.expire_listed(&mut data.timers, item.row(), timer),
            None => self.words.write(self.record(item.row()) + HANDLE, EXPIRED.into()),
        }
        self.bid_timed(data, item.row());
    }

    fn expire_listed(&self, timers: &mut TimerLists, row: u32, number: u32) {
        let (timer, record) = (&mut timers.all[number as usize], self.record(row));
        timer.location = TimerLocation::Expired;
        self.words.add(record + EXPIRED_TIMERS, 1);
        if self.plan().model.transition(self.number(row)).servers > 1 {
            let serial = timer.serial;
            self.memory(timers, record).expired.push(Reverse(ExpiredTimer { serial, number }));
        }
    }

    pub(super) fn memory<'a>(
        &self,
        timers: &'a mut TimerLists,
        record: u32,
    ) -> &'a mut TimerMemory {
        if self.words.read(record + MEMORY) == 0 {
            timers.memories.push(TimerMemory::default());
            self.words.write(record + MEMORY, timers.memories.len() as u64);
        }
        &mut timers.memories[self.words.read(record + MEMORY) as usize - 1]
    }

    /// The number in a word that counts from 1, such as that of the timer at one end of a list.
    pub(super) fn numbered(&self, address: u32) -> Option<u32> {
        (self.words.read(address) as u32).checked_sub(1)
    }

    fn set_numbered(&self, address: u32, timer: Option<u32>) {
        self.words.write(address, timer.map_or(0, |timer| u64::from(timer) + 1));
    }

    /// Books that so many of a transition's timers run from now on.
    pub(super) fn set_running(&self, record: u32, running: u64) {
        let change = running.wrapping_sub(self.words[(record + RUNNING) as usize].replace(running));
        self.words.add_product(record + MOMENT, change as i64, self.now());
    }

    /// Gives a transition with a list `degree` timers, and makes or withdraws its bid.
    pub(super) fn set_timers(&self, data: &mut RaceData, row: u32, degree: u64) {
        let t = self.number(row);
        let record = self.record(row);
        let now = self.elapsed();
        // The firing that stops the net updates timers like any other, but those would never run
        // out.
        let stops = |stop: &MarkingExpr| holds(stop.eval(&self.marking()));
        if degree > self.words.read(record + RUNNING) + MANY_TIMERS
            && (data.is_stopped || self.plan().model.stop.as_ref().is_some_and(stops))
        {
            return;
        }
        if degree > MAX_UNDER_WAY {
            return self.fail(Cause::TooManyFirings(t));
        }
        let memory = self.plan().model.transition(t).race().memory;
        let (mut running, mut origin) = (self.words.read(record + RUNNING), now);
        if memory == Memory::Redraw && degree > 0 {
            let (changed, enabled_at) = self.note_parameters(&mut data.timers, t, record);
            if changed && running > 0 {
                self.drop_one(data, row);
                (running, origin) = (0, enabled_at);
            }
        }
        for _ in degree..running {
            let remaining = self.drop_one(data, row);
            if memory == Memory::Age {
                self.memory(&mut data.timers, record).aged.push(remaining);
            }
        }
        for running in running..degree {
            let aged =
                (memory == Memory::Age).then(|| self.memory(&mut data.timers, record).aged.pop());
            let Some(delay) = aged.flatten().or_else(|| self.check(self.draw(t, record))) else {
                return self.set_running(record, running);
            };
            self.add_timer(data, row, (origin + delay).max(now));
        }
        self.set_running(record, degree);
        match self.words.read(record + EXPIRED_TIMERS) {
            0 => self.withdraw_timed(row),
            _ => self.bid_timed(data, row),
        }
    }

    /// Whether the parameters of the delay differ from those last noted, and since when it is enabled.
    fn note_parameters(&self, timers: &mut TimerLists, t: u32, record: u32) -> (bool, LongTick) {
        let arguments = self.plan().model.timing(t).arguments();
        let memory = self.memory(timers, record);
        let mut changed = memory.parameters.len() != arguments.len();
        memory.parameters.resize(arguments.len(), 0.0);
        for (noted, argument) in memory.parameters.iter_mut().zip(arguments) {
            let value = argument.eval(&self.marking());
            changed |= std::mem::replace(noted, value) != value;
        }
        (changed, *memory.enabled_at.get_or_insert(self.elapsed()))
    }

    /// How many delays a transition has drawn.
    pub(super) fn draws(&self, t: u32, record: u32) -> u64 {
        self.streams.draw_at(self.plan().salts[t as usize], self.words.read(record + STREAM))
    }

    fn draw(&self, t: u32, record: u32) -> Result<LongTick, Cause> {
        let plan = self.plan();
        let now = self.now();
        let n = self.draws(t, record);
        self.words.add(record + STREAM, GAMMA);
        if let (0, 0, Some(first)) = (n, now, plan.model.transition(t).race().first) {
            return Ok(plan.clock.long_delay(first));
        }
        let given;
        let sampler = match plan.sampler(t) {
            Some(sampler) => sampler,
            None => {
                given = checked_sampler(
                    plan,
                    t,
                    plan.model.timing(t).given_at(self.time(), &self.marking()),
                )?;
                &given
            }
        };
        let has_just_fired = now == 0 || self.words.read(record + LAST_FIRED) == now + 1;
        let draw = self.streams.delay(plan.salts[t as usize], n);
        Ok(match (sampler.sample_long(draw, self.elapsed()), sampler) {
            (0, &Sampler::Timetable { period, .. }) if has_just_fired => period,
            (delay, _) => delay,
        })
    }

    pub(super) fn add_timer(&self, data: &mut RaceData, row: u32, due: LongTick) {
        let TimerLists { all, free, last_serial, .. } = &mut data.timers;
        let record = self.record(row);
        *last_serial += 1;
        let older = self.numbered(record + NEWEST);
        let timer = ListTimer {
            due,
            serial: *last_serial,
            older,
            newer: None,
            location: TimerLocation::Gone,
        };
        let number = free.pop().unwrap_or(all.len() as u32);
        match all.get_mut(number as usize) {
            Some(unused) => *unused = timer,
            None => all.push(timer),
        }
        match older {
            Some(older) => all[older as usize].newer = Some(number),
            None => self.set_numbered(record + OLDEST, Some(number)),
        }
        let (plan, t) = (self.plan(), self.number(row));
        if plan.model.transition(t).race().drop == DropPolicy::Random {
            let members = &mut self.memory(&mut data.timers, record).members;
            members.push(number);
            let (position, positions) = (members.len() as u32 - 1, &mut data.timers.positions);
            positions.resize(positions.len().max(number as usize + 1), 0);
            positions[number as usize] = position;
        }
        if self.times_followed_tokens(t) {
            self.followed.borrow_mut().start_timer(plan, t, number);
        }
        self.set_numbered(record + NEWEST, Some(number));
        if due == self.elapsed() {
            self.expire_listed(&mut data.timers, row, number);
        } else {
            self.enqueue(data, self.own_time(due), Item::new(row, LISTED_TIMER | number));
        }
    }

    /// The time of a timer in the queue.
    pub(super) fn own_time(&self, due: LongTick) -> Tick {
        short(due - self.skipped)
    }

    /// The numbers of a list's timers, from the newest.
    pub(super) fn timers_of(&self, timers: &TimerLists, record: u32) -> impl Iterator<Item = u32> {
        std::iter::successors(self.numbered(record + NEWEST), |&number| {
            timers.all[number as usize].older
        })
    }

    /// Takes a timer out of its list.
    fn unlink(&self, timers: &mut TimerLists, record: u32, number: u32) -> ListTimer {
        let timer = timers.all[number as usize];
        timers.all[number as usize].location = TimerLocation::Gone;
        match timer.newer {
            Some(newer) => timers.all[newer as usize].older = timer.older,
            None => self.set_numbered(record + NEWEST, timer.older),
        }
        match timer.older {
            Some(older) => timers.all[older as usize].newer = timer.newer,
            None => self.set_numbered(record + OLDEST, timer.newer),
        }
        if let Some(memory) = self.numbered(record + MEMORY)
            && let members = &mut timers.memories[memory as usize].members
            && let Some(&last) = members.last()
        {
            let position = timers.positions[number as usize];
            members.swap_remove(position as usize);
            timers.positions[last as usize] = position;
        }
        if timer.location == TimerLocation::Expired {
            self.words.add(record + EXPIRED_TIMERS, u64::MAX);
        }
        timer
    }

    /// With one server, a firing simply takes the oldest tokens.
    #[inline(always)]
    fn times_followed_tokens(&self, t: u32) -> bool {
        !self.plan().routes.of(t).is_empty() && self.plan().model.transition(t).servers > 1
    }

    /// Drops the timer that the transition's policy picks, and returns the time that it had left.
    fn drop_one(&self, data: &mut RaceData, row: u32) -> LongTick {
        let (plan, t, record) = (self.plan(), self.number(row), self.record(row));
        let number = match plan.model.transition(t).race().drop {
            DropPolicy::Newest => self.numbered(record + NEWEST),
            DropPolicy::Oldest => self.numbered(record + OLDEST),
            DropPolicy::Random => {
                let TimerMemory { members, drops, .. } = self.memory(&mut data.timers, record);
                *drops += 1;
                let mut draw = self.streams.dropped_timer(plan.salts[t as usize], *drops);
                members.get(draw.below(members.len())).copied()
            }
        };
        let number = number.expect("a timer runs");
        if self.times_followed_tokens(t) {
            self.followed.borrow_mut().drop_timer(plan, t, number);
        }
        self.remove_timer(data, row, number).due - self.elapsed()
    }

    /// Takes a timer out of its list and out of the queue.
    pub(super) fn remove_timer(&self, data: &mut RaceData, row: u32, number: u32) -> ListTimer {
        let timer = self.unlink(&mut data.timers, self.record(row), number);
        let is_out = match timer.location {
            TimerLocation::Calendar => self.remove_from_calendar(
                data,
                self.own_time(timer.due),
                Item::new(row, LISTED_TIMER | number),
            ),
            TimerLocation::Slot(slot) => {
                self.slots().free(slot);
                true
            }
            TimerLocation::Expired | TimerLocation::Gone => true,
        };
        data.timers.free.extend(is_out.then_some(number));
        timer
    }

    /// Uses up a timer of a list for a firing: that of the event, or else the oldest expired one.
    /// Returns its number.
    pub(super) fn spend_timer(&self, timers: &mut TimerLists, item: Item) -> u32 {
        let (record, mut number) = (self.record(item.row()), list_timer(item));
        if let Some(memory) = (self.words.read(record + MEMORY) as usize).checked_sub(1) {
            let (memory, all) = (&mut timers.memories[memory], &timers.all);
            memory.enabled_at = None;
            while number.is_none()
                && let Some(Reverse(ExpiredTimer { serial, number: expired })) =
                    memory.expired.pop()
            {
                let timer = all[expired as usize];
                number = (timer.serial == serial && timer.location == TimerLocation::Expired)
                    .then_some(expired);
            }
        }
        let number = number.or(self.numbered(record + NEWEST)).expect("a timer has run out");
        self.unlink(timers, record, number);
        timers.free.push(number);
        self.words.write(record + LAST_FIRED, self.now() + 1);
        self.set_running(record, self.words.read(record + RUNNING) - 1);
        number
    }

    /// When the first timer of a list runs out, or 0 if that is long to find.
    pub(super) fn first_due(&self, timers: &TimerLists, record: u32) -> Tick {
        const FEW: usize = 8;
        let due = |number: u32| self.own_time(timers.all[number as usize].due);
        let list = self.timers_of(timers, record).take(FEW + 1).enumerate();
        let dues = list.map(|(at, number)| if at < FEW { due(number) } else { 0 });
        dues.fold(Tick::MAX, Tick::min)
    }
}
