//! The `hold` rule on one thread.
//!
//! Most transitions are *free*: nothing competes with them or looks at their places. They start
//! as their tokens arrive, in this file. The others are listed, and start in [`round`].

mod hub;
mod layout;
mod maximal;
mod round;

use std::sync::Arc as Shared;

use super::calendar::Calendar;
use super::fault::{Cause, Fault, LoopAlarm, MAX_UNDER_WAY};
use super::ledger::{Flow, Ledger, Tally};
use super::watch::{Follower, WatchReading};
use crate::net::model::Arc;
use crate::plan::clock::Tick;
use crate::plan::sampler::{self, Sampler};
use crate::plan::stream::Streams;
use crate::plan::{Plan, choice};
use hub::{Change, Hubs};
use layout::{Layout, NONE};
use round::Round;

/// The end of `count` firings of a transition.
#[derive(Debug, Clone, Copy)]
struct End {
    transition: u32,
    /// The branch arc that they take, or [`NONE`].
    branch: u32,
    count: u32,
}

pub(crate) struct HoldKernel {
    plan: Shared<Plan>,
    net: Layout,
    hubs: Hubs,
    streams: Streams,
    calendar: Calendar<End>,
    /// The instant of the latest event.
    instant: Tick,
    /// The time up to which the run is complete.
    reached: Option<Tick>,
    round: Round,
    /// Whether the instant needs its rounds played out.
    unsettled: bool,
    followers: Vec<Follower>,
    firings: u64,
    alarm: LoopAlarm,
    fault: Option<Cause>,
}

impl HoldKernel {
    pub fn new(plan: Shared<Plan>, streams: Streams) -> Self {
        let net = Layout::of(&plan);
        let gap = plan.clock.delay(plan.shortest) / net.stations.len().max(1) as u64;
        let followers =
            plan.probes.watches.iter().map(|watch| Follower::new(watch, &plan.model.tokens));
        Self {
            hubs: Hubs::new(&plan, &net.cells),
            streams,
            calendar: Calendar::new(gap),
            instant: 0,
            reached: None,
            round: Round::new(&plan),
            unsettled: false,
            followers: followers.collect(),
            firings: 0,
            alarm: LoopAlarm::new(&plan),
            fault: None,
            net,
            plan,
        }
    }

    /// Goes back to time 0, with other random numbers.
    pub fn restart(&mut self, streams: Streams) {
        let model = &self.plan.model;
        for (cell, &tokens) in self.net.cells.iter_mut().zip(&model.tokens) {
            cell.tokens = tokens;
        }
        for (station, transition) in self.net.stations.iter_mut().zip(&model.transitions) {
            (station.tally, station.idle, station.listed) =
                (Tally::default(), transition.servers, false);
        }
        self.net.branches.iter_mut().for_each(|branch| branch.ends = Flow::default());
        self.followers.iter_mut().for_each(Follower::restart);
        self.hubs.clear();
        self.calendar.clear();
        self.round.clear();
        self.alarm.restart();
        (self.streams, self.instant, self.reached, self.firings, self.fault) =
            (streams, 0, None, 0, None);
    }

    /// Runs up to and including `until`, or to the end of the instant in which the `quota`-th
    /// event falls if that is sooner.
    pub fn advance(&mut self, mut until: Tick, mut quota: u64) -> Result<(), Fault> {
        if self.reached.is_none() {
            (0..self.net.stations.len() as u32).for_each(|transition| self.offer(transition));
            self.settle()?;
        }
        while let Some((time, end)) = self.calendar.pop(until) {
            self.instant = time;
            self.finish(end);
            if self.unsettled {
                quota = quota.saturating_sub(self.settle()?).max(1);
            }
            quota = quota.wrapping_sub(1);
            if quota == 0 {
                until = time;
            }
        }
        self.reached = Some(until);
        Ok(())
    }

    #[inline(always)]
    fn finish(&mut self, End { transition, branch, count }: End) {
        let station = &mut self.net.stations[transition as usize];
        station.tally.ends.add(count, self.instant);
        station.idle += count;
        self.firings += u64::from(count);
        let (output, more, limited) = (station.output, station.more_outputs(), station.limited);
        if let Some(branch) = self.net.branches.get_mut(branch as usize) {
            branch.ends.add(count, self.instant);
            let arc = branch.arc;
            self.deposit(arc, count);
        }
        if output.count > 0 {
            self.deposit(output, count);
            for arc in more {
                self.deposit(self.plan.model.outputs.items()[arc], count);
            }
        }
        if limited {
            self.offer(transition);
        }
    }

    #[inline(always)]
    fn deposit(&mut self, arc: Arc, firings: u32) {
        let cell = &mut self.net.cells[arc.place as usize];
        let Some(tokens) = cell.tokens.checked_add(u64::from(arc.count) * u64::from(firings))
        else {
            return self.fail(Cause::TooManyTokens(arc.place));
        };
        cell.tokens = tokens;
        if cell.owner != NONE {
            let owner = cell.owner;
            self.offer(owner);
        } else if cell.shared {
            self.notice(arc.place, Change::Rise);
        }
    }

    /// Gives a transition its chance: at once if it is free, else in the round.
    #[inline(always)]
    fn offer(&mut self, transition: u32) {
        let station = &mut self.net.stations[transition as usize];
        if station.idle == 0 {
            return;
        }
        if !station.plain {
            return self.offer_slowly(transition);
        }
        let cell = &mut self.net.cells[station.input.place as usize];
        let Some(left) = cell.tokens.checked_sub(station.input.count.into()) else { return };
        cell.tokens = left;
        station.idle = 0;
        let n = station.tally.starts.count;
        station.tally.starts.add(1, self.instant);
        let delay = sampler::exponential(station.mean, self.streams.delay(station.salt, n));
        let branch = pick_branch(&self.plan, station, self.streams, n);
        self.calendar.push(self.instant + delay, End { transition, branch, count: 1 });
    }

    #[inline(never)]
    fn offer_slowly(&mut self, transition: u32) {
        let station = &mut self.net.stations[transition as usize];
        if !station.free {
            self.unsettled = true;
            return self.round.list(transition, station);
        }
        match self.degree(transition) {
            0 => {}
            count => self.start(transition, count, None),
        }
    }

    /// How many firings the tokens and the servers allow.
    #[inline(always)]
    fn degree(&self, transition: u32) -> u32 {
        let station = &self.net.stations[transition as usize];
        let allows = |place: u32, count: u32| match (self.net.cells[place as usize].tokens, count) {
            (_, 0) => u64::MAX,
            (tokens, 1) => tokens,
            (tokens, _) => tokens / u64::from(count),
        };
        let mut degree = allows(station.input.place, station.input.count).min(station.idle.into());
        for arc in &self.plan.model.inputs.items()[station.more_inputs()] {
            degree = degree.min(allows(arc.place, arc.count));
        }
        degree as u32
    }

    /// Starts `count` firings. `varying` is the delay, if it reads the marking.
    #[inline(always)]
    fn start(&mut self, transition: u32, count: u32, varying: Option<&Sampler>) {
        let station = &mut self.net.stations[transition as usize];
        if station.tally.under_way() + u64::from(count) > MAX_UNDER_WAY {
            return self.fail(Cause::TooManyFirings(transition));
        }
        station.idle -= count;
        let first = station.tally.starts.count;
        station.tally.starts.add(count, self.instant);
        let (input, more) = (station.input, station.more_inputs());
        self.take(input.place, input.count, count);
        for arc in more {
            let arc = self.plan.model.inputs.items()[arc];
            self.take(arc.place, arc.count, count);
        }

        let station = &self.net.stations[transition as usize];
        let sampler = varying.or(self.plan.sampler(transition)).expect("its terms were read");
        let alike = matches!(sampler, Sampler::Constant(_)) && station.branches().len() <= 1;
        let (ends, count) = if alike { (1, count) } else { (count, 1) };
        for n in first..first + u64::from(ends) {
            let branch = pick_branch(&self.plan, station, self.streams, n);
            let end = End { transition, branch, count };
            match sampler.sample(self.streams.delay(station.salt, n), self.instant) {
                0 => {
                    self.round.next.push(end);
                    self.unsettled = true;
                }
                delay => self.calendar.push(self.instant + delay, end),
            }
        }
    }

    #[inline(always)]
    fn take(&mut self, place: u32, count: u32, firings: u32) {
        let cell = &mut self.net.cells[place as usize];
        cell.tokens -= u64::from(count) * u64::from(firings);
        if cell.observed {
            self.notice(place, Change::Fall);
        }
    }

    #[cold]
    fn fail(&mut self, cause: Cause) {
        self.fault.get_or_insert(cause);
        self.unsettled = true;
    }
}

#[inline(always)]
fn pick_branch(plan: &Plan, station: &layout::Station, streams: Streams, n: u64) -> u32 {
    let branches = station.branches();
    if branches.is_empty() {
        return NONE;
    }
    (branches.start + choice::pick(&plan.choices[branches], streams.branch(station.salt, n))) as u32
}

impl Ledger for HoldKernel {
    fn now(&self) -> Tick {
        self.reached.unwrap_or(0)
    }

    fn tally(&self, transition: u32) -> Tally {
        self.net.stations[transition as usize].tally
    }

    fn branch(&self, branch: u32) -> Flow {
        self.net.branches[branch as usize].ends
    }

    fn watch(&self, watch: u32) -> WatchReading {
        self.followers[watch as usize].read(self.now())
    }

    fn firings(&self) -> u64 {
        self.firings
    }

    fn death(&self) -> Option<Tick> {
        (self.reached.is_some() && self.calendar.len() == 0).then_some(self.instant)
    }
}
