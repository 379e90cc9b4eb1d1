//! The rounds of an instant: read the marking, settle the conflicts, end what took no time.

use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::mem::take;

use super::hub::Change;
use super::layout::{Inlet, Station, Traits};
use super::{End, HoldKernel, maximal};
use crate::kernel::conflict::Bid;
use crate::kernel::fault::{Fault, LoopAlarm};
use crate::kernel::firing::Terms;
use crate::plan::Conflict;

/// A transition that may start in this round.
#[derive(Debug, Clone, Copy)]
pub(super) struct Contender {
    pub transition: u32,
    /// Its own factor of the conflict weight.
    pub weight: f64,
    /// Where its terms are among [`Round::terms`], if it reads any.
    terms: u32,
}

/// The work lists of an instant. They are kept so that a round allocates nothing.
#[derive(Debug, Default)]
pub(super) struct Round {
    pub number: u32,
    /// Firings that end in the next round.
    pub next: Vec<End>,
    ending: Vec<End>,
    /// Transitions that something has changed for.
    listed: Vec<u32>,
    /// Watched places whose tokens have changed, perhaps more than once.
    changed: Vec<u32>,
    contenders: Vec<Contender>,
    terms: Vec<Terms>,
    bids: BinaryHeap<Bid>,
}

impl Round {
    pub fn clear(&mut self) {
        self.number = 0;
        self.next.clear();
        self.listed.clear();
        self.changed.clear();
    }

    #[inline(always)]
    pub fn list(&mut self, transition: u32, station: &mut Station) {
        if !station.traits.has(Traits::LISTED) {
            station.traits = station.traits.with(Traits::LISTED, true);
            self.listed.push(transition);
        }
    }
}

impl HoldKernel {
    /// Tells those who wait at a hub, or who look at a place without taking from it, of a change.
    #[inline(never)]
    pub(super) fn notice(&mut self, place: u32, change: Change) {
        let Self { net, round, hubs, .. } = self;
        let cell = net.cells[place as usize];
        if cell.watched {
            round.changed.push(place);
        }
        let mut list =
            |transition: u32| round.list(transition, &mut net.stations[transition as usize]);
        match (cell.hub, change) {
            (true, _) => hubs.wake(place, change, list),
            (false, Change::Rise) => {}
            (false, Change::Fall) => {
                net.listeners[cell.on_rise.range().end..][..cell.on_fall.into()]
                    .iter()
                    .for_each(|&t| list(t));
            }
        }
        self.unsettled = true;
    }

    /// Plays out the rest of the instant, and returns the number of events that this took.
    #[inline(never)]
    pub(super) fn settle(&mut self) -> Result<u64, Fault> {
        let mut events = self.end_due();
        loop {
            self.start_round()?;
            if !self.unsettled {
                return Ok(events);
            }
            events += self.end_next_round();
        }
    }

    /// Ends the firings of round 0, and returns their number.
    #[inline(always)]
    pub(super) fn end_due(&mut self) -> u64 {
        let mut events = 0;
        while let Some((_, end)) = self.next_end(self.instant) {
            self.finish(end);
            events += 1;
        }
        events
    }

    /// Moves on a round, ends the firings that took no time, and returns their number.
    #[inline(always)]
    pub(super) fn end_next_round(&mut self) -> u64 {
        self.round.number += 1;
        std::mem::swap(&mut self.round.next, &mut self.round.ending);
        let events = self.round.ending.len() as u64;
        while let Some(end) = self.round.ending.pop() {
            self.finish(end);
        }
        events
    }

    /// Makes the starts of a round, after which the instant may be settled.
    #[inline(always)]
    pub(super) fn start_round(&mut self) -> Result<(), Fault> {
        if !self.round.changed.is_empty() {
            self.show_watchers();
        }
        if !self.round.listed.is_empty() {
            self.start_listed();
        }
        if self.round.number >= LoopAlarm::FIRST_ROUND {
            self.check_for_loop();
        }
        if let Some(cause) = self.fault.take() {
            return Err(Fault { time: self.instant, cause });
        }
        let round = &mut self.round;
        self.unsettled =
            !(round.next.is_empty() && round.listed.is_empty() && round.changed.is_empty());
        if !self.unsettled {
            round.number = 0;
        }
        Ok(())
    }

    fn check_for_loop(&mut self) {
        let stamp = (self.instant, self.round.number);
        let counted =
            self.round.next.iter().map(|end| end.parts()).try_for_each(|(transition, detail)| {
                let station = &self.net.stations[transition as usize];
                let count = if station.branches.is_empty() && !station.traits.has(Traits::VARYING) {
                    detail
                } else {
                    1
                };
                self.alarm.count(&self.plan, self.net.share.transition(transition), count, stamp)
            });
        counted.unwrap_or_else(|cause| self.fail(cause));
    }

    fn show_watchers(&mut self) {
        let (net, cells) = (&self.net, self.round.changed.iter());
        let changed = cells.map(|&cell| (net.share.place(cell), net.cells[cell as usize].tokens));
        self.followers.show(&self.plan, changed, self.instant);
        self.round.changed.clear();
    }

    #[inline(always)]
    fn start_listed(&mut self) {
        self.round.terms.clear();
        // All of them read the marking before any of them changes it.
        let Some(first) = self.next_contender() else { return };
        match self.next_contender() {
            None => {
                self.start_all(first);
                self.dismiss(first.transition);
            }
            Some(second) => self.start_rivals([first, second]),
        }
    }

    #[inline(always)]
    fn next_contender(&mut self) -> Option<Contender> {
        loop {
            let transition = self.round.listed.pop()?;
            if let Some(contender) = self.admit(transition) {
                return Some(contender);
            }
        }
    }

    #[inline(never)]
    fn start_rivals(&mut self, first: [Contender; 2]) {
        let mut contenders = take(&mut self.round.contenders);
        contenders.extend(first);
        contenders.extend(std::iter::from_fn(|| self.next_contender()));
        self.start_unopposed(&mut contenders);
        match self.plan.conflict {
            _ if contenders.is_empty() => {}
            Conflict::Maximal => self.start_maximal_set(&contenders),
            _ => self.start_by_keys(&contenders),
        }
        for contender in contenders.drain(..) {
            self.dismiss(contender.transition);
        }
        self.round.contenders = contenders;
    }

    /// Takes a transition off the list, and makes it a contender if it is enabled.
    #[inline(always)]
    fn admit(&mut self, transition: u32) -> Option<Contender> {
        let station = &mut self.net.stations[transition as usize];
        station.traits = station.traits.with(Traits::LISTED, false);
        let reads = station.traits.has(Traits::READS);
        if station.traits.has(Traits::VARYING) {
            self.set_varying_inputs(transition, &[]);
        }
        if self.degree(transition) == 0 {
            self.wait_at_hub(transition);
            return None;
        }
        if !reads {
            return Some(Contender { transition, weight: f64::NAN, terms: u32::MAX });
        }
        self.read_terms(transition)
    }

    #[inline(never)]
    fn read_terms(&mut self, transition: u32) -> Option<Contender> {
        let near_hub = self.net.stations[transition as usize].traits.has(Traits::NEAR_HUB);
        let (number, tokens) =
            (self.net.share.transition(transition), |place| self.net.tokens(place));
        let inhibitors = &self.plan.model.inhibitors[number];
        let terms = match inhibitors.iter().any(|arc| tokens(arc.place) >= arc.count.into()) {
            true => Ok(None),
            false => Terms::read(&self.plan, number, &|&place| tokens(place) as f64),
        };
        match terms {
            Ok(Some(terms)) => {
                if !terms.counts.is_empty() {
                    self.set_varying_inputs(transition, &terms.counts);
                }
                let contender = Contender {
                    transition,
                    weight: terms.weight,
                    terms: self.round.terms.len() as u32,
                };
                self.round.terms.push(terms);
                return Some(contender);
            }
            Ok(None) if near_hub => self.hubs.wait_for_change(transition),
            Ok(None) => {}
            Err(cause) => self.fail(cause),
        }
        None
    }

    /// Puts a blocked transition on a hub's list, unless something else will wake it anyway.
    #[inline(always)]
    fn wait_at_hub(&mut self, transition: u32) {
        let station = &self.net.stations[transition as usize];
        if !station.traits.has(Traits::NEAR_HUB) || !station.may_start() {
            return;
        }
        let cells = &self.net.cells;
        let mut inputs = self.net.inlets[station.inputs.range()]
            .iter()
            .map(|x| (cells[x.cell as usize], x.count));
        if inputs.all(|(cell, count)| cell.hub || cell.tokens >= count.into()) {
            self.hubs.wait_for_tokens(transition, cells);
        }
    }

    fn start_some(&mut self, contender: Contender, count: u32) {
        match self.round.terms.get(contender.terms as usize) {
            None => self.start(contender.transition, count, None),
            Some(terms) => self.start_on_terms(contender.transition, count, &terms.clone()),
        }
    }

    #[inline(never)]
    fn start_on_terms(&mut self, transition: u32, count: u32, terms: &Terms) {
        self.start(transition, count, Some(terms));
    }

    /// A contender can start no more in this round.
    #[inline(always)]
    fn dismiss(&mut self, transition: u32) {
        let station = &mut self.net.stations[transition as usize];
        match station.traits.has(Traits::VARYING) {
            // Its counts may be smaller in the next.
            true => self.round.list(transition, station),
            false => self.wait_at_hub(transition),
        }
    }

    fn start_all(&mut self, contender: Contender) {
        match self.degree(contender.transition) {
            0 => {}
            count => self.start_some(contender, count),
        }
    }

    /// Starts and removes the contenders whose places have enough for all, so that they need no keys.
    fn start_unopposed(&mut self, contenders: &mut Vec<Contender>) {
        let inputs = |kernel: &Self, contender: &Contender| {
            kernel.net.stations[contender.transition as usize].inputs.range()
        };
        for contender in contenders.iter() {
            let degree = u64::from(self.degree(contender.transition));
            for inlet in inputs(self, contender) {
                let Inlet { cell, count } = self.net.inlets[inlet];
                let demand = &mut self.net.cells[cell as usize].demand;
                *demand = demand.saturating_add(degree * u64::from(count));
            }
        }
        let mut opposed = 0;
        for position in 0..contenders.len() {
            let mut cells = self.net.inlets[inputs(self, &contenders[position])]
                .iter()
                .map(|x| &self.net.cells[x.cell as usize]);
            if cells.any(|cell| cell.demand > cell.tokens) {
                contenders.swap(opposed, position);
                opposed += 1;
            }
        }
        for contender in contenders.iter() {
            for inlet in inputs(self, contender) {
                self.net.cells[self.net.inlets[inlet].cell as usize].demand = 0;
            }
        }
        for contender in contenders.drain(opposed..) {
            self.start_all(contender);
            self.dismiss(contender.transition);
        }
    }

    /// The contender with its whole weight, that of its input arcs included.
    fn weighed(&self, contender: Contender) -> Contender {
        let (model, number) = (&self.plan.model, self.net.share.transition(contender.transition));
        let own = model.transition(number).weight.constant().unwrap_or(contender.weight);
        Contender { weight: (own * model.input_weight(number)).min(f64::MAX), ..contender }
    }

    fn start_by_keys(&mut self, contenders: &[Contender]) {
        let streams = self.streams.round(self.instant, self.round.number);
        let mut bids = take(&mut self.round.bids);
        bids.extend(contenders.iter().zip(0..).map(|(&contender, position)| {
            let Contender { transition, weight, .. } = self.weighed(contender);
            let priority =
                self.plan.model.transition(self.net.share.transition(transition)).priority;
            Bid::new(
                position,
                priority,
                weight,
                self.net.stations[transition as usize].salt,
                streams,
            )
        }));
        let mut losers = 0;
        while bids.len() > 1 && self.fault.is_none() {
            let mut first = bids.peek_mut().expect("there are two");
            let contender = contenders[first.bidder as usize];
            let degree = self.degree(contender.transition);
            if degree > 0 {
                self.start_some(contender, 1);
            }
            if degree > 1 {
                first.advance(streams);
                continue;
            }
            PeekMut::pop(first);
            losers += usize::from(degree == 0);
            // When many have lost, one pass drops the rest sooner than the heap would.
            if 16 * losers > bids.len() {
                bids.retain(|bid| self.degree(contenders[bid.bidder as usize].transition) > 0);
                losers = 0;
            }
        }
        for last in bids.drain() {
            self.start_all(contenders[last.bidder as usize]);
        }
        self.round.bids = bids;
    }

    /// Only the kernel of the whole net has this policy, so nodes keep their numbers.
    fn start_maximal_set(&mut self, contenders: &[Contender]) {
        let streams = self.streams.round(self.instant, self.round.number);
        let weighed =
            contenders.iter().map(|&x| (self.weighed(x), self.degree(x.transition))).collect();
        // A place that a station keeps has one consumer, whose degree accounts for it.
        let tokens = |place| {
            if self.plan.is_private(place) {
                u64::MAX
            } else {
                self.net.cells[place as usize].tokens
            }
        };
        match maximal::choose(&self.plan, weighed, tokens, streams) {
            Ok(starts) => {
                starts.into_iter().for_each(|(contender, count)| self.start_some(contender, count))
            }
            Err(cause) => self.fail(cause),
        }
    }
}
