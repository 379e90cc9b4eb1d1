//! The starts of a round in which several transitions are on the list.

use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use hashbrown::HashMap;

use super::end::HoldProgram;
use super::maximal::{self, Contender};
use super::part::{
    ALL, HoldState, KEPT_WEIGHT, ONE, PRIORITY, READ, READS, SALT, SHARED_PLACES, Scratch, WEIGHT,
};
use crate::kernel::conflict::Bid;
use crate::kernel::machine::executor::Runner;
use crate::kernel::program::Routine;
use crate::kernel::state::layout::FLAGS;
use crate::kernel::state::words::{ALERT, LISTED, List, ROUND, Words};
use crate::net::model::ArcKind;
use crate::plan::Conflict;
use crate::plan::stream::{RoundStreams, Salt};

/// After this many starts by key of transitions that want more, it pays to look for those whose
/// places have enough for all.
const STARTS_BEFORE_LOOKING: u32 = 32;

/// Rows here are those that start.
pub(super) struct Round<'a> {
    pub state: &'a HoldState,
    pub runner: &'a Runner<'a, Routine<HoldProgram>>,
}

impl Round<'_> {
    #[inline(never)]
    pub fn start_listed(&self, scratch: &mut Scratch) {
        let (state, contenders) = (self.state, &mut scratch.contenders);
        let (mut shared, mut contested) = (0, 0);
        contenders.clear();
        // All of them read the marking before any of them changes it.
        state.drain_list(List::Enabled, &mut scratch.items, |row| {
            let row = row as u32;
            state.words.write(state.record(row) + LISTED, 0);
            contenders.push(row);
        });
        contenders.retain(|&row| {
            state.net.operand(row, FLAGS) & READS == 0 || self.runner.run(row, READ) > 0
        });
        for &row in &*contenders {
            let own = state.net.operand(row, SHARED_PLACES);
            (shared, contested) = (shared | own, contested | (shared & own));
        }
        let plan = state.plan();
        if contested == 0 {
            contenders.iter().rev().for_each(|&row| _ = self.runner.run(row, ALL));
        } else if plan.conflict == Conflict::Maximal {
            self.start_maximal_set(contenders);
        } else if let &[a, b] = &contenders[..] {
            self.start_pair(a, b);
        } else {
            self.start_by_keys(scratch);
        }
    }

    fn streams(&self) -> RoundStreams {
        self.state.streams.round(self.state.now(), self.state.words.read(ROUND) as u32)
    }

    #[inline(always)]
    fn weight(&self, row: u32) -> f64 {
        match f64::from_bits(self.state.net.wide(row, WEIGHT)) {
            varying if varying.is_nan() => {
                f64::from_bits(self.state.words.read(self.state.record(row) + KEPT_WEIGHT))
            }
            weight => weight,
        }
    }

    #[inline(always)]
    fn bid(&self, row: u32, streams: RoundStreams) -> Bid {
        let net = &self.state.net;
        let (priority, salt) =
            (net.operand(row, PRIORITY) as i32, Salt::from_bits(net.wide(row, SALT)));
        Bid::new(row, priority, self.weight(row), salt, streams)
    }

    /// Settles the usual conflict, of two transitions and few starts, without a heap.
    #[inline(always)]
    fn start_pair(&self, a: u32, b: u32) {
        let streams = self.streams();
        let (mut first, mut second) = (self.bid(a, streams), self.bid(b, streams));
        for _ in 0..STARTS_BEFORE_LOOKING {
            (first, second) =
                std::hint::select_unpredictable(first > second, (first, second), (second, first));
            if self.runner.run(first.bidder, ONE) <= 1 {
                self.runner.run(second.bidder, ALL);
                return;
            }
            first.advance(streams);
        }
        self.settle(&mut [first, second].into(), streams);
    }

    fn start_by_keys(&self, Scratch { contenders, bids, .. }: &mut Scratch) {
        let streams = self.streams();
        bids.extend(contenders.iter().map(|&row| self.bid(row, streams)));
        self.settle(bids, streams);
    }

    /// Makes the starts in the order of their keys.
    fn settle(&self, bids: &mut BinaryHeap<Bid>, streams: RoundStreams) {
        let (mut losers, mut repeats, patience) =
            (0, 0u64, u64::from(STARTS_BEFORE_LOOKING) + bids.len() as u64);
        while bids.len() > 1 && !self.has_failed() {
            let mut first = bids.peek_mut().expect("there are two");
            let degree = self.runner.run(first.bidder, ONE);
            if degree > 1 {
                first.advance(streams);
                drop(first);
                repeats += 1;
                if repeats == patience {
                    let opposed = self.start_unopposed(bids.iter().map(|bid| bid.bidder));
                    bids.retain(|bid| opposed.binary_search(&bid.bidder).is_ok());
                }
                continue;
            }
            PeekMut::pop(first);
            losers += usize::from(degree == 0);
            // When many have lost, one pass drops the rest sooner than the heap would.
            if losers > 2 && 16 * losers > bids.len() {
                bids.retain(|bid| self.runner.run(bid.bidder, 0) > 0);
                losers = 0;
            }
        }
        bids.drain().for_each(|last| _ = self.runner.run(last.bidder, ALL));
    }

    fn has_failed(&self) -> bool {
        self.state.words.read(ALERT) != 0 && self.state.lists.borrow().fault.is_some()
    }

    /// Starts the contenders whose places have enough for all, so that they need no more keys.
    /// Returns the others, in ascending order.
    fn start_unopposed(&self, contenders: impl Iterator<Item = u32> + Clone) -> Vec<u32> {
        let (state, model) = (self.state, &self.state.plan().model);
        let inputs = |row: u32| {
            let t = state.number(row);
            let varying =
                model.varying[t].iter().zip(state.counts(t)).filter(|x| x.0.kind == ArcKind::Input);
            model.inputs[t]
                .iter()
                .map(|arc| (arc.place, arc.count))
                .chain(varying.map(|(x, count)| (x.place, count)))
        };
        let mut demand: HashMap<u32, u64> = HashMap::new();
        for row in contenders.clone() {
            let degree = self.runner.run(row, 0);
            for (place, count) in inputs(row) {
                let demand = demand.entry(place).or_default();
                *demand = demand.saturating_add(degree * u64::from(count));
            }
        }
        let is_opposed =
            |&row: &u32| inputs(row).any(|(place, _)| demand[&place] > state.tokens(place));
        let (mut opposed, others): (Vec<u32>, Vec<u32>) = contenders.partition(is_opposed);
        others.into_iter().for_each(|row| _ = self.runner.run(row, ALL));
        opposed.sort_unstable();
        opposed
    }

    fn start_maximal_set(&self, contenders: &[u32]) {
        let (state, plan) = (self.state, self.state.plan());
        let opposed = self.start_unopposed(contenders.iter().copied());
        let weighed = opposed.iter().map(|&row| {
            let contender =
                Contender { row, transition: state.number(row), weight: self.weight(row) };
            (contender, self.runner.run(row, 0) as u32)
        });
        let starts =
            maximal::choose(plan, weighed.collect(), |place| state.tokens(place), self.streams());
        for (contender, count) in state.check(starts).into_iter().flatten() {
            self.runner.run(contender.row, ONE * u64::from(count));
        }
        // Those that were left out may have to wait at a hub.
        opposed.into_iter().for_each(|row| _ = self.runner.run(row, 0));
    }
}
