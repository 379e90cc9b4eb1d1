//! One firing, and judging the transitions that it touches on the new marking.

use super::layout::{Kind, Outlet, Station, Target};
use super::timers::NO_TIMER;
use super::{Alarm, Race, Track};
use crate::kernel::fault::{Cause, LoopAlarm};
use crate::kernel::firing::{Start, admit, divide};
use crate::net::enabling::{Counts, deposits};
use crate::net::expr::holds;
use crate::net::model::{ArcKind, UNLIMITED};
use crate::plan::sampler::exponential;
use crate::plan::stream::Streams;
use crate::plan::{Plan, choice};

/// The position of the branch that a transition's `n`-th firing takes.
#[inline(always)]
fn pick_branch(plan: &Plan, streams: Streams, station: &Station, n: u64) -> u32 {
    match station.branches().len() {
        0 => 0,
        count => choice::pick(
            &plan.choices[station.first_choice as usize..][..count],
            streams.branch(station.salt, n),
        ) as u32,
    }
}

#[inline(always)]
fn draw_ahead(plan: &Plan, streams: Streams, station: &mut Station) {
    let (n, draw) = (station.set.count, streams.delay(station.salt, station.set.count));
    station.next_branch = pick_branch(plan, streams, station, n);
    station.next_delay = match station.mean {
        0.0 => plan.sampler(station.number).map_or(0, |sampler| sampler.sample(draw, 0)),
        mean => exponential(mean, draw),
    };
}

impl Race {
    /// Sets the timer of a plain transition, if it has none and has its tokens.
    #[inline(always)]
    fn arm(&mut self, track: &mut Track, number: u32) {
        let station = &mut self.net.stations[number as usize];
        if (station.running > 0) | (station.tokens < station.needs.into()) {
            return;
        }
        station.running = 1;
        station.set.add(1, track.now);
        let due = track.now + station.next_delay;
        track.alarms.push(due, Alarm::of_station(number, station.next_branch));
        if station.source {
            self.net.details[number as usize].state.since = due;
        }
        draw_ahead(&self.plan, self.streams, station);
    }

    /// Looks at a transition for the first time.
    pub(super) fn touch_station(&mut self, track: &mut Track, number: u32) {
        let station = &mut self.net.stations[number as usize];
        if station.plain {
            draw_ahead(&self.plan, self.streams, station);
            self.arm(track, number);
        } else {
            self.list(number);
        }
    }

    #[inline(always)]
    fn list(&mut self, station: u32) {
        if !std::mem::replace(&mut self.net.stations[station as usize].listed, true) {
            self.listed.push(station);
        }
    }

    #[inline(always)]
    pub(super) fn fire_plain(&mut self, track: &mut Track, number: u32, branch: u32) {
        let station = &mut self.net.stations[number as usize];
        station.tokens -= u64::from(station.needs);
        station.running = 0;
        self.give(track, number, branch);
        self.arm(track, number);
    }

    /// Books a firing, and deposits along its arcs of fixed count.
    #[inline(always)]
    fn give(&mut self, track: &mut Track, number: u32, branch: u32) {
        let station = &mut self.net.stations[number as usize];
        station.fired.add(1, track.now);
        (self.firings, track.last_firing) = (self.firings + 1, track.now);
        let (mut outlet, more, branches) =
            (station.output, station.more_outputs(), station.branches());
        if !branches.is_empty() {
            let branch = &mut self.net.branches[branches.start + branch as usize];
            branch.flow.add(1, track.now);
            let output = std::mem::replace(&mut outlet, branch.outlet);
            if output.count > 0 {
                self.deposit_apart(track, output);
            }
        }
        if outlet.count > 0 {
            self.deposit(track, outlet.target(), outlet.count.into());
        }
        for more in more {
            self.deposit_apart(track, self.net.outlets[more]);
        }
    }

    /// Keeps the common path short.
    #[inline(never)]
    fn deposit_apart(&mut self, track: &mut Track, outlet: Outlet) {
        self.deposit(track, outlet.target(), outlet.count.into());
    }

    #[inline(always)]
    pub(super) fn deposit(&mut self, track: &mut Track, target: Target, tokens: u64) {
        let Target::Station(number) = target else {
            return self.deposit_elsewhere(track, target, tokens);
        };
        let station = &mut self.net.stations[number as usize];
        match station.tokens.checked_add(tokens) {
            Some(sum) => station.tokens = sum,
            None => {
                self.overflow =
                    Some(Cause::TooManyTokens(self.plan.model.inputs[station.number][0].place))
            }
        }
        self.arm(track, number);
    }

    #[inline(never)]
    fn deposit_elsewhere(&mut self, track: &Track, target: Target, tokens: u64) {
        match target {
            Target::Export(place) => self.export(track, place, tokens),
            Target::Cell(number) | Target::Station(number) => {
                let cell = &mut self.net.cells[number as usize];
                match cell.tokens.checked_add(tokens) {
                    Some(sum) => cell.tokens = sum,
                    None => self.overflow = Some(Cause::TooManyTokens(cell.place)),
                }
                self.touch_cell(number);
            }
        }
    }

    #[inline(always)]
    fn take(&mut self, cell: u32, count: u32) {
        self.net.cells[cell as usize].tokens -= u64::from(count);
        self.touch_cell(cell);
    }

    #[inline(always)]
    fn touch_cell(&mut self, number: u32) {
        let cell = self.net.cells[number as usize];
        if cell.watched {
            self.changed.push(number);
        }
        for listener in self.net.listeners.range(number) {
            self.list(self.net.listeners.items()[listener]);
        }
        if let Some(hub) = cell.hub {
            self.touch_hub(hub);
        }
    }

    #[inline(never)]
    fn touch_hub(&mut self, hub: u32) {
        let mut list = std::mem::take(&mut self.hub_lists[hub as usize]);
        list.retain(|&(station, ticket)| {
            let awake = !self.net.details[station as usize].state.asleep;
            self.tickets[ticket as usize] = awake;
            if awake {
                self.list(station);
            }
            awake
        });
        self.hub_lists[hub as usize] = list;
    }

    /// Takes and deposits in one step. The transition's bid has been withdrawn.
    pub(super) fn fire(&mut self, track: &mut Track, station: u32) -> Result<(), Cause> {
        let hot = &self.net.stations[station as usize];
        let (number, fired) = (hot.number, hot.fired.count);
        let branch = pick_branch(&self.plan, self.streams, hot, fired);
        if hot.plain {
            self.fire_plain(track, station, branch);
            return Ok(());
        }
        let counts = match self.net.varying[station].is_empty() {
            true => Counts::new(),
            false => admit(&self.plan, number, &self.marking())?.expect("it is enabled"),
        };
        if self.net.details[station as usize].kind != Kind::Immediate {
            self.spend_timer(track.now, station);
        }
        for input in self.net.inputs.range(station) {
            let arc = self.net.inputs.items()[input];
            self.take(arc.place, arc.count);
        }
        self.give(track, station, branch);
        if !counts.is_empty() {
            self.move_varying(track, station, branch, &counts);
        }
        if self.plan.is_traced {
            let (time, transition) = (track.now, number);
            self.log.push(Start {
                time,
                round: 0,
                transition,
                firings: 1,
                delay: 0,
                branch,
                counts,
            });
        }
        self.list(station);
        if self.plan.may_loop[number as usize] {
            self.alarm.count(&self.plan, number, 1, (track.now, LoopAlarm::FIRST_ROUND))?;
        }
        for position in 0..self.resampling.len() {
            self.set_timers(track, self.resampling[position], 0)?;
            self.withdraw(self.resampling[position]);
            self.list(self.resampling[position]);
        }
        if self.may_stop {
            self.stopped = self.plan.model.transition(number).race().stops_after == Some(fired + 1);
            self.check_stop(track);
        }
        Ok(())
    }

    fn move_varying(&mut self, track: &mut Track, station: u32, branch: u32, counts: &Counts) {
        let arcs = self.plan.model.varying.range(self.net.stations[station as usize].number);
        for ((arc, own), &count) in arcs.zip(self.net.varying.range(station)).zip(counts) {
            let varying = &self.plan.model.varying.items()[arc];
            let (takes, place) = (varying.kind == ArcKind::Input, varying.place);
            if count > 0 && (takes || deposits(varying, branch)) {
                let account = &mut self.net.varying.items_mut()[own];
                account.flow.add(count, track.now);
                let target = account.outlet.target();
                match takes {
                    true => self.take(self.share.cell(place), count),
                    false => self.deposit(track, target, count.into()),
                }
            }
        }
    }

    /// If the run has ended, drops every timer, so that the net is dead.
    pub(super) fn check_stop(&mut self, track: &mut Track) {
        self.stopped |=
            self.plan.model.stop.as_ref().is_some_and(|stop| holds(stop.eval(&self.marking())));
        if !self.stopped {
            return;
        }
        for station in 0..self.net.stations.len() as u32 {
            while self.net.details[station as usize].state.newest != NO_TIMER {
                self.drop_newest(track, station);
            }
            self.count_running(track.now, station, 0);
            self.withdraw(station);
        }
        self.listed.clear();
        track.clear();
    }

    /// Judges what the last firing has touched, and fires immediate transitions until none is enabled.
    pub(super) fn settle(&mut self, track: &mut Track) -> Result<(), Cause> {
        loop {
            if !self.changed.is_empty() {
                self.show_watchers(track);
            }
            while let Some(station) = self.listed.pop() {
                self.judge(track, station)?;
            }
            match self.pick_immediate(track) {
                Some(station) if self.overflow.is_none() => self.fire(track, station)?,
                _ => return self.overflow.take().map_or(Ok(()), Err),
            }
        }
    }

    fn show_watchers(&mut self, track: &Track) {
        let cells = self.changed.iter().map(|&cell| self.net.cells[cell as usize]);
        self.followers.show(&self.plan, cells.map(|cell| (cell.place, cell.tokens)), track.now);
        self.changed.clear();
    }

    #[inline(always)]
    fn judge(&mut self, track: &mut Track, station: u32) -> Result<(), Cause> {
        self.net.stations[station as usize].listed = false;
        let degree = self.degree(station)?;
        if self.net.hubs > 0 {
            self.enlist(station);
        }
        if self.net.details[station as usize].kind == Kind::Immediate {
            return self.bid(track, station, degree > 0);
        }
        if degree > 0
            || self.net.stations[station as usize].running > 0
            || !self.net.details[station as usize].state.work.is_nan()
        {
            self.set_timers(track, station, degree)?;
            self.bid(track, station, self.net.details[station as usize].state.ripe > 0)?;
        }
        Ok(())
    }

    /// The enabling degree, up to the servers.
    #[inline(always)]
    fn degree(&self, station: u32) -> Result<u32, Cause> {
        let details = &self.net.details[station as usize];
        let tokens = |cell: u32| self.net.cells[cell as usize].tokens;
        let allows = |cell: u32, count: u32| {
            if count == 1 { tokens(cell) } else { divide(tokens(cell), count) }
        };
        let mut degree =
            self.net.inputs[station].iter().map(|arc| allows(arc.place, arc.count)).min();
        if degree == Some(0)
            || self.net.inhibitors[station].iter().any(|arc| tokens(arc.place) >= arc.count.into())
        {
            return Ok(0);
        }
        if details.reads {
            let number = self.net.stations[station as usize].number;
            let Some(counts) = admit(&self.plan, number, &self.marking())? else { return Ok(0) };
            let taken = self.plan.model.varying[number]
                .iter()
                .zip(counts)
                .filter(|(x, count)| x.kind == ArcKind::Input && *count > 0);
            degree =
                taken.map(|(x, count)| allows(self.share.cell(x.place), count)).chain(degree).min();
        }
        // With nothing to take, infinite servers count as one.
        let unbounded = if details.servers == UNLIMITED { 1 } else { u64::MAX };
        Ok(degree.unwrap_or(unbounded).min(details.servers.into()) as u32)
    }

    /// Puts a transition on the lists of its hubs, unless another place keeps it asleep.
    fn enlist(&mut self, station: u32) {
        let mut inputs = self.net.inputs[station]
            .iter()
            .map(|arc| (self.net.cells[arc.place as usize], arc.count));
        let asleep = inputs.any(|(cell, count)| cell.hub.is_none() && cell.tokens < count.into());
        self.net.details[station as usize].state.asleep = asleep;
        for ticket in self.net.hubs_of.range(station).filter(|_| !asleep) {
            if !std::mem::replace(&mut self.tickets[ticket], true) {
                self.hub_lists[self.net.hubs_of.items()[ticket] as usize]
                    .push((station, ticket as u32));
            }
        }
    }
}
