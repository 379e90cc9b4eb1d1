//! The passes over places: deposit, count the reservations, and take.

use std::ops::Range;

use crate::engine::lockstep::arc_matrix::{ArcMatrix, Entry};
use crate::plan::Plan;

/// A shard of the places. Its arcs lead from events, or from transitions.
pub(super) struct Places {
    pub numbers: Range<u32>,
    deposits: ArcMatrix,
    inputs: ArcMatrix,
    /// The input arcs of the places that have several.
    shared: ArcMatrix,
    demand: Vec<u64>,
}

impl Places {
    /// `event` numbers the end of a transition's firing, or the account of the branch that it takes.
    pub fn new(plan: &Plan, numbers: Range<u32>, event: impl Fn(u32, Option<u32>) -> u32) -> Self {
        let (graph, places) = (&plan.graph, numbers.clone().zip(0..));
        let deposits = places.clone().flat_map(|(place, to)| {
            let event = &event;
            let arcs = graph.producers[place].iter();
            arcs.map(move |arc| Entry {
                to,
                from: event(arc.transition, arc.account),
                count: arc.count,
            })
        });
        let inputs = |least: usize| {
            let places = places.clone().filter(|&(place, _)| graph.consumers[place].len() >= least);
            let arcs = places
                .flat_map(|(place, to)| graph.consumers[place].iter().map(move |arc| (to, arc)));
            ArcMatrix::from_iter(arcs.map(|(to, arc)| Entry {
                to,
                from: arc.transition,
                count: arc.count,
            }))
        };
        let shared = inputs(2);
        let demand = vec![0; if shared.is_empty() { 0 } else { numbers.len() }];
        Self { deposits: deposits.collect(), inputs: inputs(1), shared, demand, numbers }
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    pub fn has_choice(&self) -> bool {
        !self.shared.is_empty()
    }

    /// Returns whether a place has overflowed.
    #[inline(always)]
    pub fn deposit(&self, tokens: &mut [u64], events: &[u32]) -> bool {
        self.deposits.apply(tokens, events, |tokens, firings, count| {
            let more = u64::from(firings) * u64::from(count);
            *tokens = tokens.saturating_add(more);
            *tokens == u64::MAX
        })
    }

    /// Marks the places that are asked for more than they have, and says whether there is one.
    #[inline(always)]
    pub fn reserve(&mut self, oversubscribed: &mut [u32], tokens: &[u64], degrees: &[u32]) -> bool {
        self.demand.fill(0);
        self.shared.apply(&mut self.demand, degrees, |demand, firings, count| {
            *demand = demand.saturating_add(u64::from(firings) * u64::from(count));
            false
        });
        let places =
            oversubscribed.iter_mut().zip(&self.demand).zip(&tokens[self.numbers.start as usize..]);
        places.fold(false, |any, ((mark, demand), tokens)| {
            *mark = (demand > tokens).into();
            any | (demand > tokens)
        })
    }

    #[inline(always)]
    pub fn take(&self, tokens: &mut [u64], starts: &[u32]) {
        self.inputs.apply(tokens, starts, |tokens, firings, count| {
            *tokens -= u64::from(firings) * u64::from(count);
            false
        });
    }
}
