//! How firings move the tokens of the sets of places whose sojourn times are measured.
//!
//! Each place has a *queue* of its tokens for each such set that it is in.

use smallvec::SmallVec;

use super::clock::{Clock, LongTick};
use super::probe::FollowedSet;
use crate::analysis::graph::Graph;
use crate::net::expr::Binary;
use crate::net::model::{ArcKind, Model};
use crate::net::rows::Rows;

#[derive(Debug, Clone, Copy)]
pub(crate) struct TokenArc {
    pub queue: u32,
    /// Unless it varies.
    pub count: u32,
    /// The position among its transition's varying counts.
    pub varying: Option<u32>,
}

impl TokenArc {
    #[inline(always)]
    pub fn tokens(self, counts: &[u32]) -> u32 {
        self.varying.map_or(self.count, |position| counts[position as usize])
    }
}

/// The arcs between one transition and one set.
#[derive(Debug, Clone, Default)]
pub(crate) struct Route {
    pub set: u32,
    pub inputs: SmallVec<[TokenArc; 1]>,
    pub outputs: SmallVec<[TokenArc; 1]>,
    /// By position; empty if none leads into the set.
    pub branches: Vec<Option<TokenArc>>,
    /// If it moves single tokens: the number of its hop for the first branch. The others follow.
    first_hop: Option<u32>,
}

/// The way of one token from a queue or from outside, to a queue or out of the set.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Hop {
    pub set: u32,
    pub from: Option<u32>,
    pub to: Option<u32>,
}

impl Route {
    /// One for each branch, unless a firing may take or deposit several tokens.
    fn hops(&self, branches: usize) -> Option<Vec<Hop>> {
        let only = |arcs: Vec<&TokenArc>| match arcs[..] {
            [] => Some(None),
            [&TokenArc { queue, count: 1, varying: None }] => Some(Some(queue)),
            _ => None,
        };
        let from = only(self.inputs.iter().collect())?;
        let hop = |branch: usize| {
            let given = self.outputs.iter().chain(self.branches.get(branch).into_iter().flatten());
            Some(Hop { set: self.set, from, to: only(given.collect())? })
        };
        (0..branches.max(1)).map(hop).collect()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Routes {
    /// The place of each queue.
    pub queues: Vec<u32>,
    /// By transition; without rows if no tokens are followed.
    routes: Rows<Route>,
    pub hops: Vec<Hop>,
    /// By set and condition: the fewest ticks of a sojourn that is longer than the condition's length.
    pub limits: Rows<LongTick>,
}

/// The sojourns from this many ticks on are all on one side of a comparison with `length`.
fn limit(clock: Clock, op: Binary, length: f64) -> LongTick {
    let counts_as_longer =
        matches!(op, Binary::AtLeast | Binary::Less) && clock.holds_exactly(length);
    match clock.tick_at(length) {
        _ if length < 0.0 => 0,
        Some(ticks) => ticks + LongTick::from(!counts_as_longer),
        None => LongTick::MAX,
    }
}

/// A transition's route through the set whose queues start at `first`.
fn route(model: &Model, t: u32, set: u32, places: &[u32], first: u32) -> Route {
    let arc = |kind: ArcKind, position: usize, place: u32, count: u32| {
        let queue = first + places.binary_search(&place).ok()? as u32;
        let mut varying = model.varying[t].iter();
        let varying = varying.position(|x| (x.kind, x.position) == (kind, position as u32));
        (count > 0 || varying.is_some()).then(|| TokenArc {
            queue,
            count,
            varying: varying.map(|x| x as u32),
        })
    };
    let (inputs, outputs) =
        (model.inputs[t].iter().enumerate(), model.outputs[t].iter().enumerate());
    let branches = model.branches[t].iter().enumerate();
    let branches =
        Vec::from_iter(branches.map(|(at, x)| arc(ArcKind::Branch, at, x.place, x.count)));
    Route {
        set,
        first_hop: None,
        inputs: inputs.filter_map(|(at, x)| arc(ArcKind::Input, at, x.place, x.count)).collect(),
        outputs: outputs.filter_map(|(at, x)| arc(ArcKind::Output, at, x.place, x.count)).collect(),
        branches: if branches.iter().any(Option::is_some) { branches } else { Vec::new() },
    }
}

impl Routes {
    pub fn new(model: &Model, graph: &Graph, sets: &[FollowedSet], clock: Clock) -> Self {
        let (mut all, mut found) = (Self::default(), Vec::new());
        for (set, FollowedSet { places, conditions, .. }) in (0..).zip(sets) {
            let around = |&place: &u32| {
                let takers = graph.consumers[place].iter().map(|arc| arc.transition);
                takers.chain(graph.producers[place].iter().map(|arc| arc.transition))
            };
            let mut transitions = Vec::from_iter(places.iter().flat_map(around));
            transitions.sort_unstable();
            transitions.dedup();
            let first = all.queues.len() as u32;
            found.extend(transitions.into_iter().map(|t| (t, route(model, t, set, places, first))));
            all.queues.extend(places);
            all.limits.push(conditions.iter().map(|&(op, length)| limit(clock, op, length)));
        }
        for (t, route) in found.iter_mut().filter(|(t, _)| model.varying[*t].is_empty()) {
            if let Some(hops) = route.hops(model.branches[*t].len()) {
                route.first_hop = Some(all.hops.len() as u32);
                all.hops.extend(hops);
            }
        }
        found.sort_by_key(|(t, _)| *t);
        let mut found = found.into_iter().peekable();
        for t in model.transition_numbers().filter(|_| !sets.is_empty()) {
            all.routes.push(std::iter::from_fn(|| Some(found.next_if(|x| x.0 == t)?.1)));
        }
        all
    }

    /// The first hop of each of a transition's routes, if it has some and all have hops.
    pub fn hops_of(&self, transition: u32) -> Option<impl Iterator<Item = u32>> {
        let routes = self.of(transition);
        let are_simple = !routes.is_empty() && routes.iter().all(|route| route.first_hop.is_some());
        are_simple.then(|| routes.iter().filter_map(|route| route.first_hop))
    }

    /// One for each set that a transition has an arc with.
    #[inline(always)]
    pub fn of(&self, transition: u32) -> &[Route] {
        if self.queues.is_empty() { &[] } else { &self.routes[transition] }
    }
}
