//! How a place shares its tokens among the Requests of one trial (Thomas, chapter 6).

use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use crate::engine::parallel::runtime::Stamp;
use crate::kernel::conflict::Bid;
use crate::kernel::firing::divide;
use crate::plan::stream::{Salt, Streams};
use crate::plan::{Conflict, Plan};

/// A Request for which the place has the tokens of one start at least.
#[derive(Debug, Clone, Copy)]
pub(super) struct Claim {
    pub port: usize,
    pub transition: u32,
    pub needs: u32,
    pub wanted: u32,
    pub most: u32,
    pub started: u32,
    pub weight: f64,
    pub granted: u32,
}

impl Claim {
    #[inline(always)]
    fn grant_all(&mut self, tokens: u64) {
        let fit = if self.needs == 1 { tokens } else { divide(tokens, self.needs) };
        self.granted += fit.min((self.most - self.granted).into()) as u32;
    }
}

/// Decides between the claims on a place. It is kept so that a trial allocates nothing.
#[derive(Debug, Clone, Default)]
pub(super) struct Arbiter {
    pub claims: Vec<Claim>,
    bids: BinaryHeap<Bid>,
}

impl Arbiter {
    /// Fills in what each claim is granted.
    #[inline(always)]
    pub fn decide(&mut self, plan: &Plan, streams: Streams, place: u32, tokens: u64, now: Stamp) {
        let demand = |claim: &Claim| u128::from(claim.most) * u128::from(claim.needs);
        if self.claims.len() <= 1 || self.claims.iter().map(demand).sum::<u128>() <= tokens.into() {
            self.claims.iter_mut().for_each(|claim| claim.grant_all(tokens));
        } else {
            self.grant_in_order(plan, streams, place, tokens, now);
        }
    }

    /// Grants starts in the order of their keys, up to the first that does not fit.
    ///
    /// A start is thus granted only if it fits even when all before it are made, so it is one that
    /// the sequential rule makes too. Those behind the cut are tried again in the next trial,
    /// without the transitions that have dropped out. Skipping a start that does not fit would be
    /// wrong: an earlier one may drop out and leave room for it. So would cutting a transition's
    /// sequence at `wanted`, which may be too low.
    fn grant_in_order(
        &mut self,
        plan: &Plan,
        streams: Streams,
        place: u32,
        mut tokens: u64,
        now: Stamp,
    ) {
        let streams = streams.round(now.time(), now.round());
        let own_draw = (plan.conflict == Conflict::Trials)
            .then(|| Salt::of(plan.model.place_names.get(place)).with(now.trial().into()));
        self.bids.clear();
        self.bids.extend(self.claims.iter().zip(0..).map(|(claim, position)| {
            let priority = plan.model.transition(claim.transition).priority;
            let priority = if claim.weight == f64::INFINITY { i32::MAX } else { priority };
            let salt = plan.salts[claim.transition as usize];
            let (salt, past) = own_draw.map_or((salt, claim.started), |draw| (salt.and(draw), 0));
            let mut bid = Bid::new(position, priority, claim.weight, salt, streams);
            (0..past).for_each(|_| bid.advance(streams));
            bid
        }));
        // Any cut is safe. This one keeps the work in proportion to what was asked for.
        let mut spare = 16i64;
        while self.bids.len() > 1 {
            let mut first = self.bids.peek_mut().expect("there are two");
            let claim = &mut self.claims[first.bidder as usize];
            let Some(left) = tokens.checked_sub(claim.needs.into()).filter(|_| spare > 0) else {
                return;
            };
            tokens = left;
            claim.granted += 1;
            spare += if claim.granted <= claim.wanted { 2 } else { -1 };
            if claim.granted == claim.most {
                PeekMut::pop(first);
            } else {
                first.advance(streams);
            }
        }
        if let Some(last) = self.bids.pop() {
            self.claims[last.bidder as usize].grant_all(tokens);
        }
    }
}
