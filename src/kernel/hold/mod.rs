//! The `hold` rule on one thread.
//!
//! Most transitions are *free*: nothing competes with them or looks at their places. They start
//! as their tokens arrive, in this file. The others are listed, and start in [`round`].
//! Transitions and places go by the numbers of their stations and cells here.

mod border;
mod hub;
mod layout;
mod maximal;
mod round;
mod varying;

use std::sync::Arc;

use super::calendar::Calendar;
use super::fault::{Cause, Fault, LoopAlarm, MAX_UNDER_WAY};
use super::firing::{Loads, Start, Terms, divide};
use super::ledger::{Flow, Ledger, Tally};
use super::stamp::Stamp;
use super::watch::{Followers, WatchReading};
use crate::net::enabling::Counts;
use crate::plan::blocks::Share;
use crate::plan::choice::Choice;
use crate::plan::clock::Tick;
use crate::plan::sampler::{self, Sampler};
use crate::plan::stream::Streams;
use crate::plan::{Plan, choice};
use border::Border;
use hub::{Change, Hubs};
use layout::{Layout, Outlet, Station, Store, Traits};
use round::Round;

/// The end of firings of a transition, in one word so that it moves in a register.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct End(u64);

impl End {
    /// If the transition has branch arcs, `detail` is the one that its single firing takes.
    /// Otherwise it is the number of firings. If its counts vary, it is the firing's load.
    #[inline(always)]
    fn new(transition: u32, detail: u32) -> Self {
        Self(u64::from(detail) << 32 | u64::from(transition))
    }

    #[inline(always)]
    fn parts(self) -> (u32, u32) {
        (self.0 as u32, (self.0 >> 32) as u32)
    }
}

pub(crate) struct HoldKernel {
    plan: Arc<Plan>,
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
    followers: Followers,
    border: Border,
    loads: Loads,
    firings: u64,
    alarm: LoopAlarm,
    fault: Option<Cause>,
    /// Filled if the plan is traced.
    pub log: Vec<Start>,
}

impl HoldKernel {
    /// The kernel of the whole net, or of one block.
    pub fn new(plan: Arc<Plan>, share: Share, streams: Streams, alarm: LoopAlarm) -> Self {
        let net = Layout::of(&plan, share);
        let gap = plan.clock.delay(plan.shortest) / net.stations.len().max(1) as u64;
        Self {
            hubs: Hubs::new(&plan, &net),
            streams,
            calendar: Calendar::new(gap),
            instant: 0,
            reached: None,
            round: Round::default(),
            unsettled: false,
            followers: Followers::new(&plan, &net.share),
            border: Border::default(),
            loads: Loads::default(),
            firings: 0,
            alarm,
            fault: None,
            log: Vec::new(),
            net,
            plan,
        }
    }

    /// Goes back to time 0, with other random numbers.
    pub fn restart(&mut self, streams: Streams) {
        self.net.reset(&self.plan);
        self.followers.restart();
        self.hubs.clear();
        self.loads.clear();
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
            self.boot();
            self.settle()?;
        }
        while let Some((time, end)) = self.next_end(until) {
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

    fn boot(&mut self) {
        (0..self.net.stations.len() as u32).for_each(|transition| self.offer(transition));
        self.reached = Some(0);
    }

    #[inline(always)]
    fn next_end(&mut self, until: Tick) -> Option<(Tick, End)> {
        self.calendar.pop(until, |soon| self.net.warm(soon.iter().map(|(_, end)| end.parts())))
    }

    #[inline(always)]
    fn finish(&mut self, end: End) {
        let (transition, mut detail) = end.parts();
        if self.net.stations[transition as usize].traits.has(Traits::VARYING) {
            detail = self.unload(transition, detail);
        }
        let station = &mut self.net.stations[transition as usize];
        let traits = station.traits;
        station.idle += if station.branches.is_empty() { detail } else { 1 };
        self.end(transition, detail);
        if traits.has(Traits::LIMITED) {
            self.offer(transition);
        }
    }

    /// Books the firings that end, and deposits their tokens.
    #[inline(always)]
    fn end(&mut self, transition: u32, detail: u32) {
        let station = &mut self.net.stations[transition as usize];
        let (branches, more) = (!station.branches.is_empty(), station.more_outputs);
        let count = if branches { 1 } else { detail };
        station.tally.ends.add(count, self.instant);
        self.firings += u64::from(count);
        let mut outlet = station.output;
        if branches {
            let branch = &mut self.net.branches[detail as usize];
            branch.ends.add(1, self.instant);
            let output = std::mem::replace(&mut outlet, branch.outlet);
            if output.count > 0 {
                self.deposit_apart(output, 1);
            }
        }
        if outlet.count > 0 {
            self.deposit(outlet, u64::from(outlet.count) * u64::from(count));
        }
        for more in more.range() {
            self.deposit_apart(self.net.outlets[more], count);
        }
    }

    /// Keeps the common path short.
    #[inline(never)]
    fn deposit_apart(&mut self, outlet: Outlet, firings: u32) {
        self.deposit(outlet, u64::from(outlet.count) * u64::from(firings));
    }

    #[inline(always)]
    fn deposit(&mut self, outlet: Outlet, more: u64) {
        let tokens = match outlet.store() {
            Store::Station(station) => &mut self.net.stations[station as usize].tokens,
            Store::Cell(cell) => &mut self.net.cells[cell as usize].tokens,
        };
        match tokens.checked_add(more) {
            Some(sum) => *tokens = sum,
            None => return self.overflow(outlet),
        }
        match outlet.store() {
            Store::Station(station) => self.offer(station),
            Store::Cell(cell) => self.risen(cell),
        }
    }

    #[cold]
    fn overflow(&mut self, outlet: Outlet) {
        self.fail(Cause::TooManyTokens(match outlet.store() {
            Store::Station(station) => self.net.kept[station as usize].expect("it keeps the place"),
            Store::Cell(cell) => self.net.share.place(cell),
        }));
    }

    #[inline(never)]
    fn risen(&mut self, place: u32) {
        let cell = self.net.cells[place as usize];
        if cell.observed {
            self.notice(place, Change::Rise);
        }
        for listener in cell.on_rise.range() {
            let transition = self.net.listeners[listener];
            if self.net.stations[transition as usize].may_start() {
                self.offer_slowly(transition);
            }
        }
    }

    /// Gives a transition its chance: at once if it is free, else in the round.
    #[inline(always)]
    fn offer(&mut self, transition: u32) {
        let station = &mut self.net.stations[transition as usize];
        if !station.may_start() {
            return;
        }
        let (delay, detail) = (station.next_delay, station.next_branch);
        if delay == 0 {
            return match station.traits.has(Traits::RELAY) && station.tokens == 1 {
                true => self.relay(transition),
                false => self.offer_slowly(transition),
            };
        }
        station.tokens -= u64::from(station.needs);
        station.idle = 0;
        station.tally.starts.add(1, self.instant);
        self.calendar.push(self.instant + delay, End::new(transition, detail));
        draw_ahead(&self.plan, self.streams, &mut self.net, transition);
    }

    /// Starts and ends a firing of a relay.
    #[inline(never)]
    fn relay(&mut self, transition: u32) {
        let station = &mut self.net.stations[transition as usize];
        let branch =
            pick_branch(&self.net.choices, self.streams, station, station.tally.starts.count);
        station.tokens = 0;
        station.tally.starts.add(1, self.instant);
        self.end(transition, branch.unwrap_or(1));
    }

    #[inline(never)]
    fn offer_slowly(&mut self, transition: u32) {
        let station = &mut self.net.stations[transition as usize];
        if !station.traits.has(Traits::FREE) {
            self.unsettled = true;
            return self.round.list(transition, station);
        }
        let plain = station.traits.has(Traits::PLAIN);
        match self.degree(transition) {
            0 => {}
            count => self.start(transition, count, None),
        }
        if plain {
            draw_ahead(&self.plan, self.streams, &mut self.net, transition);
        }
    }

    /// How many firings the tokens and the servers allow.
    #[inline(always)]
    fn degree(&self, transition: u32) -> u32 {
        let station = &self.net.stations[transition as usize];
        let allows = |tokens: u64, count: u32| match count {
            0 => u64::MAX,
            1 => tokens,
            _ => divide(tokens, count),
        };
        let mut degree = allows(station.tokens, station.needs).min(station.idle.into());
        for inlet in &self.net.inlets[station.inputs.range()] {
            degree = degree.min(allows(self.net.cells[inlet.cell as usize].tokens, inlet.count));
        }
        degree as u32
    }

    /// Starts `count` firings, on the terms that the transition has read if it reads any.
    #[inline(always)]
    fn start(&mut self, transition: u32, count: u32, terms: Option<&Terms>) {
        let varying = terms.and_then(|terms| terms.sampler.as_ref());
        let counts = terms.map(|terms| &terms.counts).filter(|counts| !counts.is_empty());
        if let Some(counts) = counts {
            self.book_varying_inputs(transition, counts, count);
        }
        let station = &mut self.net.stations[transition as usize];
        if station.tally.under_way() + u64::from(count) > MAX_UNDER_WAY {
            return self.fail(Cause::TooManyFirings(self.net.share.transition(transition)));
        }
        station.idle -= count;
        station.tokens -= u64::from(station.needs) * u64::from(count);
        let first = station.tally.starts.count;
        station.tally.starts.add(count, self.instant);
        for inlet in station.inputs.range() {
            let inlet = self.net.inlets[inlet];
            let cell = &mut self.net.cells[inlet.cell as usize];
            cell.tokens -= u64::from(inlet.count) * u64::from(count);
            if cell.observed {
                self.notice(inlet.cell, Change::Fall);
            }
        }

        let station = &self.net.stations[transition as usize];
        let fixed = || self.plan.sampler_of_timing(self.net.timings[transition as usize]);
        let sampler = || varying.or_else(fixed).expect("its terms were read");
        let alike = count > 1
            && counts.is_none()
            && station.branches.is_empty()
            && matches!(sampler(), Sampler::Constant(_));
        let (ends, each) = if alike { (1, count) } else { (count, 1) };
        for n in first..first + u64::from(ends) {
            let detail = pick_branch(&self.net.choices, self.streams, station, n).unwrap_or(each);
            let end = End::new(
                transition,
                counts.map_or(detail, |counts| self.loads.store(detail, counts)),
            );
            let delay = match station.mean {
                _ if station.traits.has(Traits::IMMEDIATE) => 0,
                0.0 => sampler().sample(self.streams.delay(station.salt, n), self.instant),
                mean => sampler::exponential(mean, self.streams.delay(station.salt, n)),
            };
            if station.traits.has(Traits::EXPORTS) {
                let stamp = Stamp::new(self.instant, self.round.number, 0).after(delay);
                self.border.export(
                    &self.plan,
                    &self.net,
                    End::new(transition, detail),
                    counts,
                    stamp,
                );
            }
            if self.plan.is_traced {
                let first = station.branches.range().start as u32;
                self.log.push(Start {
                    time: self.instant,
                    round: self.round.number,
                    transition: self.net.share.transition(transition),
                    firings: each,
                    delay,
                    branch: if station.branches.is_empty() { 0 } else { detail - first },
                    counts: counts.map_or_else(Counts::new, Counts::clone),
                });
            }
            if delay == 0 {
                self.round.next.push(end);
                self.unsettled = true;
            } else {
                self.calendar.push(self.instant + delay, end);
            }
        }
    }

    #[cold]
    fn fail(&mut self, cause: Cause) {
        self.fault.get_or_insert(cause);
        self.unsettled = true;
    }
}

#[inline(always)]
fn pick_branch(choices: &[Choice], streams: Streams, station: &Station, n: u64) -> Option<u32> {
    let branches = station.branches.range();
    let first = branches.start;
    (!station.branches.is_empty())
        .then(|| (first + choice::pick(&choices[branches], streams.branch(station.salt, n))) as u32)
}

/// Draws for the next firing of a plain transition, which the queue then need not wait for.
#[inline(always)]
fn draw_ahead(plan: &Plan, streams: Streams, net: &mut Layout, transition: u32) {
    let station = &mut net.stations[transition as usize];
    let sampler = || plan.sampler_of_timing(net.timings[transition as usize]);
    let n = station.tally.starts.count;
    let draw = streams.delay(station.salt, n);
    station.next_branch = pick_branch(&net.choices, streams, station, n).unwrap_or(1);
    station.next_delay = match station.mean {
        0.0 => sampler().map_or(0, |sampler| sampler.sample(draw, 0)),
        mean => sampler::exponential(mean, draw),
    };
}

/// For the whole net, whose nodes keep their numbers.
impl Ledger for HoldKernel {
    fn now(&self) -> Tick {
        self.reached.unwrap_or(0)
    }

    fn tally(&self, transition: u32) -> Tally {
        self.net.stations[transition as usize].tally
    }

    fn arc(&self, account: u32) -> Flow {
        let (account, branches) = (account as usize, &self.net.branches);
        branches
            .get(account)
            .unwrap_or_else(|| &self.net.varying.items()[account - branches.len()])
            .ends
    }

    fn watch(&self, watch: u32) -> WatchReading {
        self.followers.read(watch, self.now())
    }

    fn firings(&self) -> u64 {
        self.firings
    }

    fn death(&self) -> Option<Tick> {
        (self.reached.is_some() && self.calendar.len() == 0).then_some(self.instant)
    }
}
