//! Settling the conflicts at oversubscribed places.
//!
//! A start whose key is lower than those of all its rivals is one that the sequential rule makes,
//! so many are settled side by side. What a few such trials leave over is settled in order.

use std::collections::BinaryHeap;

use super::round::Round;
use super::transitions::Transitions;
use crate::kernel::conflict::Bid;

/// The rivals at a place with more consumers than this are not compared one by one.
const FEW_RIVALS: usize = 16;

/// See [`Bid::rank`].
pub(super) type Rank = (i64, u64);

/// What all transitions ask for in a trial, and which places cannot give it.
#[derive(Clone, Copy)]
pub(super) struct Demand<'a> {
    pub degrees: &'a [u32],
    pub oversubscribed: &'a [u32],
}

impl Transitions {
    /// The bid for a transition's next start.
    #[inline(always)]
    fn bid(&self, position: usize, round: Round<'_>) -> Bid {
        let t = self.numbers.start + position as u32;
        let (priority, salt) = (self.priorities[position], round.plan.salts[t as usize]);
        let mut bid = Bid::new(t, priority, self.weights[position], salt, round.keys);
        (0..self.started[position]).for_each(|_| bid.advance(round.keys));
        bid
    }

    /// Finds those that want tokens of an oversubscribed place.
    #[inline(always)]
    pub fn find_contenders(&mut self, Demand { degrees, oversubscribed }: Demand<'_>) {
        self.contested.fill(0);
        self.inputs.apply(&mut self.contested, oversubscribed, |contested, mark, _| {
            *contested |= mark;
            false
        });
        self.contenders.resize(self.len(), 0);
        let mut found = 0;
        for (position, (&contested, &degree)) in
            (0..).zip(self.contested.iter().zip(&degrees[self.numbers.start as usize..]))
        {
            // Written for all and kept for some, since a branch here could not be predicted.
            self.contenders[found] = position;
            found += usize::from((contested != 0) & (degree > 0));
        }
        self.contenders.truncate(found);
    }

    #[inline(always)]
    pub fn rank(&self, ranks: &mut [Rank], round: Round<'_>) {
        for &position in &self.contenders {
            ranks[position as usize] = self.bid(position as usize, round).rank();
        }
    }

    /// Writes the starts of this trial: all of those without a rival, and one of each that beats its rivals.
    #[inline(always)]
    pub fn decide(
        &mut self,
        starts: &mut [u32],
        demand: Demand<'_>,
        ranks: &[Rank],
        round: Round<'_>,
    ) {
        let plan = round.plan;
        let Demand { degrees, oversubscribed } = demand;
        starts.copy_from_slice(&degrees[self.numbers.start as usize..self.numbers.end as usize]);
        for &position in &self.contenders {
            let (t, mut wins) = (self.numbers.start + position, true);
            for arc in &plan.model.inputs[t] {
                let rivals = &plan.graph.consumers[arc.place];
                let beats = rivals.iter().take(FEW_RIVALS).fold(
                    rivals.len() <= FEW_RIVALS,
                    |beats, rival| {
                        let rival = rival.transition as usize;
                        beats
                            & ((rival == t as usize)
                                | (degrees[rival] == 0)
                                | (ranks[t as usize] < ranks[rival]))
                    },
                );
                wins &= beats | (oversubscribed[arc.place as usize] == 0);
            }
            starts[position as usize] = wins.into();
        }
        for ((started, allowed), starts) in
            self.started.iter_mut().zip(&mut self.allowed).zip(&*starts)
        {
            (*started, *allowed) = (*started + starts, *allowed - starts);
        }
    }
}

/// Goes through the contenders' starts in the order of their keys. It leaves in `degrees` how often
/// each transition starts, and `tokens` as they were.
pub(super) fn settle_in_order(
    shards: &[Transitions],
    degrees: &mut [u32],
    tokens: &mut [u64],
    round: Round<'_>,
) {
    let contenders = shards
        .iter()
        .flat_map(|shard| shard.contenders.iter().map(move |&x| shard.bid(x as usize, round)));
    let mut bids: Vec<Bid> = contenders.collect();
    // A bid is renumbered by its place in this list of each transition and its enabling degree.
    let mut bidders: Vec<(u32, u32)> = Vec::with_capacity(bids.len());
    for (bid, slot) in bids.iter_mut().zip(0..) {
        let t = std::mem::replace(&mut bid.bidder, slot);
        bidders.push((t, std::mem::take(&mut degrees[t as usize])));
    }
    let mut bids = BinaryHeap::from(bids);
    let inputs = &round.plan.model.inputs;
    while let Some(mut bid) = bids.pop() {
        let (t, most) = bidders[bid.bidder as usize];
        if inputs[t].iter().all(|arc| tokens[arc.place as usize] >= arc.count.into()) {
            inputs[t].iter().for_each(|arc| tokens[arc.place as usize] -= u64::from(arc.count));
            degrees[t as usize] += 1;
            if degrees[t as usize] < most {
                bid.advance(round.keys);
                bids.push(bid);
            }
        }
    }
    for (t, _) in bidders {
        let starts = u64::from(degrees[t as usize]);
        inputs[t]
            .iter()
            .for_each(|arc| tokens[arc.place as usize] += starts * u64::from(arc.count));
    }
}
