//! Blocks: subnets of whole conflict sets, each of which one kernel simulates.

use std::ops::Range;

use super::Plan;
use super::probe::Watch;
use crate::net::model::{Arc, Model};
use crate::net::rows::Rows;

/// The block of a node that is a logical process by itself.
pub(crate) const NO_BLOCK: u32 = u32::MAX;

/// The part that a transition has in a block with a [halo](super::halos).
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct HaloMark {
    /// From the core, which is at 0.
    pub steps: u32,
    /// Whether it is next to a cut, so that its firings are compared with those in another block.
    pub is_compared: bool,
}

#[derive(Debug)]
pub(crate) struct Blocks {
    /// The nodes of each block, in ascending order.
    pub places: Rows<u32>,
    pub transitions: Rows<u32>,
    pub watches: Rows<u32>,
    pub of_place: Vec<u32>,
    pub of_transition: Vec<u32>,
    /// Where each node stands among those of all blocks.
    place_position: Vec<u32>,
    transition_position: Vec<u32>,
    /// See [`priorities`].
    pub priorities: Vec<i32>,
    /// By position of the transition, if this is one block with a halo. It has all places of its
    /// transitions, and hears nothing of the other transitions around those.
    pub halo_marks: Option<Vec<HaloMark>>,
}

/// The distinct priorities, from the highest.
pub(crate) fn priorities(model: &Model) -> Vec<i32> {
    let mut priorities: Vec<i32> =
        model.transitions.iter().map(|transition| transition.priority).chain([0]).collect();
    priorities.sort_unstable_by(|a, b| b.cmp(a));
    priorities.dedup();
    priorities
}

impl Blocks {
    /// One block, in which every node keeps its number.
    pub fn whole(plan: &Plan) -> Self {
        let model = &plan.model;
        Self::new(plan, 1, vec![0; model.tokens.len()], vec![0; model.transitions.len()])
    }

    pub fn new(plan: &Plan, count: usize, of_place: Vec<u32>, of_transition: Vec<u32>) -> Self {
        let members = |blocks: &[u32]| {
            let pairs = blocks.iter().copied().zip(0..).filter(|&(block, _)| block != NO_BLOCK);
            let (rows, mut positions) = (Rows::group(count, pairs), vec![0; blocks.len()]);
            for (&node, position) in rows.items().iter().zip(0..) {
                positions[node as usize] = position;
            }
            (rows, positions)
        };
        let (places, place_position) = members(&of_place);
        let (transitions, transition_position) = members(&of_transition);
        let mut blocks = Self {
            places,
            watches: Rows::default(),
            transitions,
            of_place,
            of_transition,
            place_position,
            transition_position,
            priorities: priorities(&plan.model),
            halo_marks: None,
        };
        let owners: Vec<u32> = plan.probes.watches.iter().map(|x| blocks.of_watch(x)).collect();
        blocks.watches = members(&owners).0;
        blocks
    }

    /// The nodes in each.
    pub fn sizes(&self) -> Vec<usize> {
        (0..self.len() as u32).map(|x| self.places[x].len() + self.transitions[x].len()).collect()
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// Where a transition stands among those of all blocks.
    pub fn transition_position(&self, transition: u32) -> usize {
        self.transition_position[transition as usize] as usize
    }

    /// A watch that reads no place is the first block's, if there is one.
    pub fn of_watch(&self, watch: &Watch) -> u32 {
        let otherwise = if self.len() > 0 { 0 } else { NO_BLOCK };
        watch.places.first().map_or(otherwise, |&place| self.of_place[place as usize])
    }

    /// Whether an arc of a transition leaves its block.
    pub fn crosses(&self, transition: u32, place: u32) -> bool {
        self.of_place[place as usize] != self.of_transition[transition as usize]
    }

    /// The share of all Deposit arcs that have to be sent out of their block.
    pub fn crossing_share(&self, plan: &Plan) -> f64 {
        let crossing = plan.model.transition_numbers().flat_map(|t| self.exports(plan, t)).count();
        crossing as f64 / plan.graph.producers.items().len().max(1) as f64
    }

    /// The arcs of a transition whose Deposits must be sent out of its block.
    pub fn exports(&self, plan: &Plan, transition: u32) -> impl Iterator<Item = Arc> {
        plan.model.deposits(transition).filter(move |&arc| {
            self.crosses(transition, arc.place) && plan.must_deliver(transition, arc)
        })
    }
}

/// The nodes of some consecutive blocks, numbered from 0 for a kernel.
#[derive(Debug, Clone)]
pub(crate) struct BlockRange {
    pub blocks: std::sync::Arc<Blocks>,
    pub range: Range<u32>,
    first_place: u32,
    first_transition: u32,
}

impl BlockRange {
    pub fn whole(plan: &Plan) -> Self {
        Self::new(Blocks::whole(plan).into(), 0..1)
    }

    pub fn new(blocks: std::sync::Arc<Blocks>, range: Range<u32>) -> Self {
        let first = |rows: &Rows<u32>| rows.range(range.start).start as u32;
        let first_place = first(&blocks.places);
        let first_transition = first(&blocks.transitions);
        Self { blocks, range, first_place, first_transition }
    }

    #[inline]
    pub fn has_halo(&self) -> bool {
        self.blocks.halo_marks.is_some()
    }

    #[inline]
    pub fn halo_mark(&self, transition: u32) -> HaloMark {
        let marks = self.blocks.halo_marks.as_ref();
        marks.map_or_else(HaloMark::default, |x| x[self.blocks.transition_position(transition)])
    }

    #[inline]
    pub fn is_in_halo(&self, transition: u32) -> bool {
        self.halo_mark(transition).steps > 0
    }

    #[inline]
    pub fn has_place(&self, place: u32) -> bool {
        self.range.contains(&self.blocks.of_place[place as usize])
    }

    #[inline]
    pub fn has_transition(&self, transition: u32) -> bool {
        self.range.contains(&self.blocks.of_transition[transition as usize])
    }

    pub fn has_watch(&self, watch: u32) -> bool {
        self.range.clone().any(|block| self.blocks.watches[block].binary_search(&watch).is_ok())
    }

    pub fn places(&self) -> &[u32] {
        self.blocks.places.slice(self.range.clone())
    }

    pub fn transitions(&self) -> &[u32] {
        self.blocks.transitions.slice(self.range.clone())
    }

    #[inline(always)]
    pub fn place(&self, position: u32) -> u32 {
        self.blocks.places.items()[(self.first_place + position) as usize]
    }

    #[inline(always)]
    pub fn place_position(&self, place: u32) -> u32 {
        self.blocks.place_position[place as usize] - self.first_place
    }

    #[inline(always)]
    pub fn transition_position(&self, transition: u32) -> u32 {
        self.blocks.transition_position[transition as usize] - self.first_transition
    }
}
