//! A kernel over one block of a net, as its neighbours see it: Deposits come in and go out.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::fault::Fault;
use super::ledger::{Flow, Tally};
use super::stamp::Stamp;
use super::watch::WatchReading;
use crate::plan::clock::Tick;
use crate::plan::lookahead::DRAWN_AHEAD;
use crate::plan::stream::Streams;
use crate::plan::{Plan, weighted_choice};

/// The search for a transition's next firing that crosses the border gives up after this many.
const FIRINGS_AHEAD: u64 = 8;

/// Tokens for a place of another block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Deposit {
    pub stamp: Stamp,
    pub place: u32,
    /// Tells one firing of a `race` net from the next.
    pub firing: u32,
    pub tokens: u64,
}

/// They sort by stamp, and then in the order of their arrival.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Import {
    stamp: Stamp,
    arrival: u64,
    deposit: Deposit,
}

/// Deposits from other blocks that wait for their time.
#[derive(Debug, Clone, Default)]
pub(super) struct Imports {
    waiting: BinaryHeap<Reverse<Import>>,
    received: u64,
}

impl Imports {
    pub fn push(&mut self, deposit: Deposit) {
        self.received += 1;
        self.waiting.push(Reverse(Import {
            stamp: deposit.stamp,
            arrival: self.received,
            deposit,
        }));
    }

    pub fn first(&self) -> Stamp {
        self.waiting.peek().map_or(Stamp::NEVER, |Reverse(first)| first.stamp)
    }

    pub fn pop(&mut self, latest: Stamp) -> Option<Deposit> {
        (self.first() <= latest)
            .then(|| self.waiting.pop())
            .flatten()
            .map(|Reverse(first)| first.deposit)
    }

    /// The last instant that needs no import, given that all Deposits up to `complete` have
    /// arrived.
    pub fn clear_until(&self, complete: Stamp) -> Option<Tick> {
        complete.min(self.first().previous()).last_whole_instant()
    }
}

/// A transition whose firing can cause a Deposit to another block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Source {
    pub transition: u32,
    /// No delay of it is shorter: for certain, or at the user's risk.
    pub minimum: Tick,
    /// See [`Plan::foreseeable_servers`].
    pub servers: Option<u32>,
    /// Whether the Deposits are those of its own arcs, so that its branches tell which firings matter.
    pub direct: bool,
}

impl Source {
    /// Whether its `n`-th firing may deposit in a place that `matters`.
    pub(super) fn reaches(
        self,
        plan: &Plan,
        streams: Streams,
        n: u64,
        matters: &impl Fn(u32) -> bool,
    ) -> bool {
        let (model, t) = (&plan.model, self.transition);
        let branch = || {
            let word = streams.branch(plan.salts[t as usize], n);
            model.branches[t][weighted_choice::pick(&plan.choices[model.branches.range(t)], word)]
        };
        !self.direct
            || model.branches[t].is_empty()
            || model.outputs[t].iter().any(|arc| matters(arc.place))
            || matters(branch().place)
    }

    /// The least time from its next start to the end of a firing that [reaches](Self::reaches).
    /// That start is its `firing`-th, and uses its `draw`-th delay.
    pub(super) fn lookahead(
        self,
        plan: &Plan,
        streams: Streams,
        draw: u64,
        firing: u64,
        matters: &impl Fn(u32) -> bool,
    ) -> Tick {
        let (Some(servers @ ..=DRAWN_AHEAD), Some(sampler)) =
            (self.servers, plan.sampler(self.transition))
        else {
            return self.minimum;
        };
        let salt = plan.salts[self.transition as usize];
        let delay = |ahead: u64| sampler.sample(streams.delay(salt, draw + ahead), 0);
        if servers > 1 {
            // Of any more starts than there are servers, the last waits for one of these to end.
            return (0..servers.into()).map(delay).fold(Tick::MAX, Tick::min).max(self.minimum);
        }
        let reaches = |&ahead: &u64| self.reaches(plan, streams, firing + ahead, matters);
        let last = (0..FIRINGS_AHEAD).find(reaches).unwrap_or(FIRINGS_AHEAD);
        (0..=last).map(delay).fold(0, Tick::saturating_add).max(self.minimum)
    }
}

/// The accounts of a block's transitions, which are given by their numbers in the net.
pub(crate) trait BlockLedger {
    fn tally_of(&self, transition: u32) -> Tally;
    fn busy_of(&self, transition: u32) -> Tally;
    /// One of the transition's branch arcs or varying counts, by the number of its account.
    fn arc_of(&self, transition: u32, account: usize) -> Flow;
    fn watch_of(&self, watch: u32, now: Tick) -> WatchReading;
}

/// # Laws
/// - A Deposit may be imported any time before its step, and in any order.
/// - Whatever a step exports is stamped later than the step.
pub(crate) trait Subnet {
    fn import(&mut self, deposit: Deposit);

    /// Its next step. Every Deposit up to that stamp must have been imported before it is taken.
    fn next_step(&mut self) -> Stamp;

    /// Takes the steps up to `complete`, or stops at the end of an instant after `quota` firings.
    fn advance_to(&mut self, complete: Stamp, quota: u64) -> Result<(), Fault>;

    fn exports(&mut self) -> &mut Vec<Deposit>;

    /// Its firings so far.
    fn work(&self) -> u64;

    /// The earliest stamp of any later export that the source causes to a place that `matters`, if
    /// the block takes no step before `now`.
    fn next_export(&self, source: Source, now: Stamp, matters: impl Fn(u32) -> bool) -> Stamp;
}
