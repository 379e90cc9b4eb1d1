//! Dividing a net into logical processes, and those among the tasks of the thread pool.

use std::sync::Arc;

use super::Plan;
use super::blocks::{Blocks, NO_BLOCK};
use super::conflict_sets::ConflictSets;
use super::lookahead::Lookahead;
use super::node_order::{Node, breadth_first_order};
use crate::analysis::partition::{Edge, WeightedGraph};
use crate::net::Firing;
use crate::net::rows::Rows;

/// A message between cores costs more than a firing, so a task gets this many nodes at least
/// unless the user says otherwise.
pub(crate) const MIN_GRAIN: usize = 1000;
/// This many nodes stay in the cache of a core: in a block, and as processes of their own.
pub(super) const CACHE_GRAIN: usize = 8000;
const CACHE_GRAIN_OF_NODES: usize = 900;
/// A net that is nowhere wider than this many conflict sets is a chain.
const CHAIN_WIDTH: usize = 16;
/// The cost of cutting an arc whose lookahead is the net's shortest typical delay.
const USUAL_CUT_COST: f64 = 16.0;
const MAX_CUT_COST: f64 = 16_384.0;

/// What a logical process simulates.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Member {
    Node(Node),
    Block(u32),
    /// A watch whose places are in no block.
    Observer(u32),
}

impl Member {
    pub fn block(self) -> Option<u32> {
        if let Self::Block(block) = self { Some(block) } else { None }
    }
}

/// How finely to cut a net.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cut {
    /// The threads that can work at once.
    pub workers: usize,
    /// Nodes per task, if the user has chosen.
    pub grain: Option<usize>,
}

#[derive(Debug)]
pub(crate) struct Partition {
    pub blocks: Arc<Blocks>,
    pub sets: ConflictSets,
    /// The processes of each task. The blocks of a task have consecutive numbers.
    pub tasks: Rows<Member>,
}

impl Cut {
    pub fn tasks(self, nodes: usize) -> usize {
        let by_default = self.workers.min(nodes / MIN_GRAIN);
        self.grain.map_or(by_default, |grain| nodes.div_ceil(grain)).max(1)
    }

    /// Along a chain, borders cost next to nothing and the lookahead of all tasks adds up. So it
    /// is cut into more tasks, each of which stays in the cache for its turn.
    pub(super) fn for_cache(self, tasks: usize, nodes: usize, width: usize, grain: usize) -> usize {
        match self.grain.is_none() && width <= CHAIN_WIDTH && nodes > 3 * grain * tasks {
            true => (nodes / grain).next_multiple_of(tasks),
            false => tasks,
        }
    }
}

impl Partition {
    /// A process for each node; in a `race` net, for each conflict set. The tasks are stretches of
    /// neighbouring processes.
    pub fn finest(plan: &Plan, cut: Cut) -> Self {
        let (sets, (order, width)) = (ConflictSets::new(plan), breadth_first_order(plan));
        let (nodes, tasks) = (order.len(), cut.tasks(order.len()));
        let tasks = cut.for_cache(tasks, nodes, width / 4, CACHE_GRAIN_OF_NODES);
        let (mut block_of_set, mut blocks) = (vec![NO_BLOCK; sets.sizes.len()], 0);
        let (mut members, mut assigned) = (Vec::with_capacity(nodes), 0);
        for node in order {
            let (task, set) = ((assigned * tasks / nodes) as u32, sets.of(node) as usize);
            if plan.model.firing == Firing::Hold {
                members.push((task, Member::Node(node)));
                assigned += 1;
            } else if block_of_set[set] == NO_BLOCK {
                members.push((task, Member::Block(blocks)));
                block_of_set[set] = blocks;
                blocks += 1;
                assigned += sets.sizes[set] as usize;
            }
        }
        Self::new(plan, sets, &block_of_set, blocks, members)
    }

    /// A block for each task, all about as large, with short borders where the lookahead is good.
    pub fn coarse(plan: &Plan, sets: ConflictSets, cut: Cut) -> Self {
        let (graph, nodes) = (graph(plan, &sets), plan.model.nodes());
        let (order, width) = graph.breadth_first();
        let parts = cut.for_cache(cut.tasks(nodes), nodes, width, CACHE_GRAIN);
        let (mut block_of_part, mut members) = (vec![NO_BLOCK; parts], Vec::new());
        let block_of_set = Vec::from_iter(graph.partition(&order, parts).into_iter().map(|part| {
            let block = &mut block_of_part[part as usize];
            if *block == NO_BLOCK {
                *block = members.len() as u32;
                members.push((part, Member::Block(*block)));
            }
            *block
        }));
        members.sort_by_key(|&(task, _)| task);
        Self::new(plan, sets, &block_of_set, members.len() as u32, members)
    }

    /// `members` are in the order of their tasks, some of which may be empty.
    fn new(
        plan: &Plan,
        sets: ConflictSets,
        block_of_set: &[u32],
        blocks: u32,
        members: Vec<(u32, Member)>,
    ) -> Self {
        let of = |sets: &[u32]| sets.iter().map(|&set| block_of_set[set as usize]).collect();
        let blocks =
            Blocks::new(plan, blocks as usize, of(&sets.of_place), of(&sets.of_transition));
        let watches = (0..).zip(&plan.probes.watches);
        let observers = watches.filter(|(_, watch)| blocks.of_watch(watch) == NO_BLOCK);
        let mut observers = observers.map(|(watch, _)| Member::Observer(watch)).peekable();
        let mut tasks = Rows::default();
        for task in members.chunk_by(|a, b| a.0 == b.0) {
            // Beside several tasks the observers get one of their own, so that no node's floor
            // waits for what only an observer needs.
            let is_only_task = task.len() == members.len();
            let own_observers = observers.by_ref().take(if is_only_task { usize::MAX } else { 0 });
            tasks.push(task.iter().map(|&(_, member)| member).chain(own_observers));
        }
        if observers.peek().is_some() || members.is_empty() {
            tasks.push(observers);
        }
        Self { blocks: Arc::new(blocks), sets, tasks }
    }

    /// The share of all Deposit arcs that cross a border, and the worst lookahead among those.
    pub fn border(&self, plan: &Plan) -> (f64, f64) {
        let (model, lookahead) = (&plan.model, Lookahead::new(plan, &self.sets));
        let exports = |t| self.blocks.exports(plan, t).map(move |arc| (t, arc.place));
        let crossing = model.transition_numbers().flat_map(exports);
        let (count, worst) = crossing.fold((0.0, f64::INFINITY), |(count, worst), (t, place)| {
            (count + 1.0, worst.min(lookahead.of(t, place)))
        });
        (count / plan.graph.producers.items().len().max(1) as f64, worst)
    }
}

/// The vertices are the conflict sets.
fn graph(plan: &Plan, sets: &ConflictSets) -> WeightedGraph {
    let (model, lookahead, mut edges) = (&plan.model, Lookahead::new(plan, sets), Vec::new());
    for t in model.transition_numbers() {
        let from = sets.of_transition[t as usize];
        for arc in model.deposits(t).filter(|&arc| plan.must_deliver(t, arc)) {
            let to = sets.of_place[arc.place as usize];
            let weight = (USUAL_CUT_COST / lookahead.of(t, arc.place)).clamp(1.0, MAX_CUT_COST);
            edges.extend((to != from).then_some((from, Edge { to, weight: weight as u32 })));
        }
    }
    WeightedGraph::new(sets.sizes.clone(), &edges)
}
