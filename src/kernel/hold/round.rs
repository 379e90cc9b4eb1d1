//! The starts of a round in which several transitions are on the list.

use std::cell::RefCell;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use hashbrown::HashMap;

use super::data::{HoldState, Scratch};
use super::end::HoldProgram;
use super::maximal::{self, Contender, Starts};
use super::record::{
    KEPT_WEIGHT, PRIORITY, READ_FIRST, READS_MARKING, SALT, SHARED_PLACES, START_ALL, START_ONE,
    WEIGHT,
};
use crate::kernel::conflict::Bid;
use crate::kernel::machine::executor::Executor;
use crate::kernel::program::Routine;
use crate::kernel::state::layout::{FLAGS, wide_operand};
use crate::kernel::state::words::{ALERT, List, NOW, ROUND, Words};
use crate::net::model::ArcKind;
use crate::plan::Conflict;
use crate::plan::stream::{RoundStreams, Salt};

/// After this many starts in the order of their keys, it pays to look for the transitions whose
/// places have enough tokens for all.
const STARTS_BEFORE_LOOKING: i64 = 32;

/// The rank of a bid as one number, whose lowest 32 bits are free.
#[inline(always)]
fn packed(bid: Bid) -> u128 {
    // A class has 33 bits, and a key has no sign.
    let (class, key) = bid.rank();
    ((class + (1 << 32) - 2) as u128) << 95 | u128::from(key) << 32
}

/// Each row here is that of a transition's [`StartProgram`](super::start::StartProgram).
#[derive(Clone, Copy)]
pub(super) struct Round<'a> {
    pub state: &'a HoldState,
    pub executor: &'a Executor<Routine<HoldProgram>>,
}

impl Round<'_> {
    /// The usual case: two are listed, and neither reads the marking.
    #[inline(never)]
    pub fn start_two(self, scratch: &RefCell<Scratch>) {
        let (runner, operands) = (self.executor.runner(), &*self.state.layout.operands);
        let [a, b] = [0, 1].map(|at| runner.head.read(List::Enabled.items() + at) as u32);
        let own = |row: u32| operands[row as usize..].first_chunk::<{ WEIGHT as usize + 2 }>();
        let reads = |own: &&[u32; _]| own[FLAGS as usize] & READS_MARKING != 0;
        let (Some(of_a), Some(of_b)) = (own(a).filter(|x| !reads(x)), own(b).filter(|x| !reads(x)))
        else {
            return self.start_listed(scratch);
        };
        let (mut first, mut second, mut most) = (b, a, START_ALL);
        if of_a[SHARED_PLACES as usize] & of_b[SHARED_PLACES as usize] != 0 {
            let streams =
                self.state.streams.round(runner.head.read(NOW), runner.head.read(ROUND) as u32);
            let rank = |own: &[u32; WEIGHT as usize + 2]| {
                let weight = f64::from_bits(wide_operand(own, WEIGHT));
                let salt = Salt::from_bits(wide_operand(own, SALT));
                packed(Bid::new(0, own[PRIORITY as usize] as i32, weight, salt, streams))
            };
            let (rank_a, rank_b) = (rank(of_a), rank(of_b));
            if rank_a == rank_b || self.state.plan().conflict == Conflict::Maximal {
                return self.start_listed(scratch);
            }
            (first, second) = std::hint::select_unpredictable(rank_a < rank_b, (a, b), (b, a));
            most = START_ONE;
        }
        runner.head.write(List::Enabled.length(), 0);
        if runner.run(first, most) > 1 && most == START_ONE {
            return self.go_on_by_keys(first, [second].into_iter(), &mut scratch.borrow_mut().bids);
        }
        runner.run(second, START_ALL);
    }

    #[inline(never)]
    pub fn start_listed(self, scratch: &RefCell<Scratch>) {
        let state = self.state;
        let scratch = &mut *scratch.borrow_mut();
        let reads = |row: u32| state.layout.operand(row, FLAGS) & READS_MARKING != 0;
        // All of them read the marking before any of them changes it.
        let may_start = |&row: &u32| !reads(row) || self.executor.run(row, READ_FIRST) > 0;
        state.take_list(List::Enabled, &mut scratch.items);
        scratch.contenders.clear();
        scratch.contenders.extend(scratch.items.iter().map(|&row| row as u32).filter(may_start));
        let (mut shared, mut contested) = (0, 0);
        for &row in &scratch.contenders {
            let own = state.layout.operand(row, SHARED_PLACES);
            (shared, contested) = (shared | own, contested | (shared & own));
        }
        if contested == 0 {
            scratch.contenders.iter().rev().for_each(|&row| _ = self.executor.run(row, START_ALL));
        } else {
            self.start_rivals(scratch);
        }
    }

    fn streams(&self) -> RoundStreams {
        self.state.streams.round(self.state.now(), self.state.words.read(ROUND) as u32)
    }

    #[inline(always)]
    fn weight(&self, row: u32) -> f64 {
        match f64::from_bits(self.state.layout.wide(row, WEIGHT)) {
            varying if varying.is_nan() => {
                f64::from_bits(self.state.words.read(self.state.record(row) + KEPT_WEIGHT))
            }
            weight => weight,
        }
    }

    #[inline(always)]
    fn bid(&self, row: u32, streams: RoundStreams) -> Bid {
        let layout = &self.state.layout;
        let priority = layout.operand(row, PRIORITY) as i32;
        let salt = Salt::from_bits(layout.wide(row, SALT));
        Bid::new(row, priority, self.weight(row), salt, streams)
    }

    /// Mostly each wants one start, so their first keys are sorted. A heap takes over if one wants more.
    #[inline(never)]
    fn start_rivals(&self, Scratch { contenders, first_starts, bids, .. }: &mut Scratch) {
        if self.state.plan().conflict == Conflict::Maximal {
            return self.start_maximal_set(contenders);
        }
        let (streams, runner) = (self.streams(), self.executor.runner());
        first_starts
            .extend(contenders.iter().map(|&row| packed(self.bid(row, streams)) | u128::from(row)));
        first_starts.sort_unstable();
        for equals in first_starts.chunk_by_mut(|a, b| a >> 32 == b >> 32).filter(|x| x.len() > 1) {
            equals.sort_unstable_by_key(|&start| self.state.layout.wide(start as u32, SALT));
        }
        let mut rows = first_starts.drain(..).map(|start| start as u32);
        if let Some(row) = rows.find(|&row| runner.run(row, START_ONE) > 1) {
            self.go_on_by_keys(row, rows, bids);
        }
    }

    /// Makes the starts in the order of their keys, where one contender has made its first and the
    /// others none.
    #[inline(never)]
    fn go_on_by_keys(
        &self,
        started: u32,
        others: impl Iterator<Item = u32>,
        bids: &mut BinaryHeap<Bid>,
    ) {
        let streams = self.streams();
        let mut next = self.bid(started, streams);
        next.advance(streams);
        bids.extend(others.map(|row| self.bid(row, streams)).chain([next]));
        let mut patience = STARTS_BEFORE_LOOKING + bids.len() as i64;
        while bids.len() > 1 && !self.has_failed() {
            let mut first = bids.peek_mut().expect("there are two");
            if self.executor.run(first.bidder, START_ONE) <= 1 {
                PeekMut::pop(first);
                continue;
            }
            first.advance(streams);
            drop(first);
            patience -= 1;
            if patience == 0 {
                let opposed = self.start_unopposed(bids.iter().map(|bid| bid.bidder));
                bids.retain(|bid| opposed.binary_search(&bid.bidder).is_ok());
            }
        }
        bids.drain().for_each(|last| _ = self.executor.run(last.bidder, START_ALL));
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
            let degree = self.executor.run(row, 0);
            for (place, count) in inputs(row) {
                let demand = demand.entry(place).or_default();
                *demand = demand.saturating_add(degree * u64::from(count));
            }
        }
        let is_opposed =
            |&row: &u32| inputs(row).any(|(place, _)| demand[&place] > state.tokens(place));
        let (mut opposed, others): (Vec<u32>, Vec<u32>) = contenders.partition(is_opposed);
        others.into_iter().for_each(|row| _ = self.executor.run(row, START_ALL));
        opposed.sort_unstable();
        opposed
    }

    fn start_maximal_set(&self, contenders: &[u32]) {
        let (state, plan) = (self.state, self.state.plan());
        let opposed = self.start_unopposed(contenders.iter().copied());
        let weighed = opposed.iter().map(|&row| {
            let contender =
                Contender { row, transition: state.number(row), weight: self.weight(row) };
            Starts { contender, count: self.executor.run(row, 0) as u32 }
        });
        let starts =
            maximal::choose(plan, weighed.collect(), |place| state.tokens(place), self.streams());
        for Starts { contender, count } in state.check(starts).into_iter().flatten() {
            self.executor.run(contender.row, START_ONE * u64::from(count));
        }
        // Those that were left out may have to wait at a hub.
        opposed.into_iter().for_each(|row| _ = self.executor.run(row, 0));
    }
}
