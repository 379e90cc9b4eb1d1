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
const CACHE_GRAIN: usize = 8000;
const CACHE_GRAIN_OF_NODES: usize = 900;
/// A net that is nowhere wider than this many conflict sets is a chain.
const CHAIN_WIDTH: usize = 16;
/// A node that is a process by itself costs about as much as this many in a block.
const COST_OF_SPREADING: u32 = 10;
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
    fn tasks(self, nodes: usize) -> usize {
        let by_default = self.workers.min(nodes / MIN_GRAIN);
        self.grain.map_or(by_default, |grain| nodes.div_ceil(grain)).max(1)
    }

    /// Along a chain, borders cost next to nothing and the lookahead of all tasks adds up. So it
    /// is cut into more tasks, each of which stays in the cache for its turn.
    fn for_cache(self, tasks: usize, nodes: usize, width: usize, grain: usize) -> usize {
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
    /// With `may_spread`, a conflict set of a `hold` net that is too large for one task is divided
    /// node by node.
    pub fn coarse(plan: &Plan, sets: ConflictSets, cut: Cut, may_spread: bool) -> Self {
        let nodes = plan.model.nodes();
        let mut parts = cut.tasks(nodes);
        let most = if may_spread
            && parts > 1
            && plan.model.firing == Firing::Hold
            && plan.need_for_kernel().is_none()
        {
            nodes.div_ceil(parts) * 11 / 10
        } else {
            usize::MAX
        };
        let is_spread = |set: u32| sets.sizes[set as usize] as usize > most;
        let mut spread = Vec::new();
        if (0..sets.sizes.len() as u32).any(is_spread) {
            spread = breadth_first_order(plan).0;
            spread.retain(|&node| is_spread(sets.of(node)));
        }

        let graph = graph(plan, &sets, &spread);
        let (order, width) = graph.breadth_first();
        parts = match spread.len() {
            0 => cut.for_cache(parts, nodes, width, CACHE_GRAIN),
            nodes => cut.for_cache(parts, nodes, width / 4, CACHE_GRAIN_OF_NODES),
        };
        let part_of = graph.partition(&order, parts);

        let (mut block_of_part, mut members) = (vec![NO_BLOCK; parts], Vec::new());
        let mut block_of_set = vec![NO_BLOCK; sets.sizes.len()];
        for set in (0..sets.sizes.len()).filter(|&set| !is_spread(set as u32)) {
            let block = &mut block_of_part[part_of[set] as usize];
            if *block == NO_BLOCK {
                *block = members.len() as u32;
                members.push((part_of[set], Member::Block(*block)));
            }
            block_of_set[set] = *block;
        }
        let blocks = members.len() as u32;
        let parts_of_nodes = part_of[sets.sizes.len()..].iter().copied();
        members.extend(parts_of_nodes.zip(spread.into_iter().map(Member::Node)));
        members.sort_by_key(|&(task, _)| task);
        Self::new(plan, sets, &block_of_set, blocks, members)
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

    /// The nodes that are processes by themselves.
    pub fn spread(&self) -> usize {
        self.tasks.items().iter().filter(|member| matches!(member, Member::Node(_))).count()
    }
}

/// The vertices are the conflict sets, and after them the nodes in `spread`.
fn graph(plan: &Plan, sets: &ConflictSets, spread: &[Node]) -> WeightedGraph {
    let model = &plan.model;
    let mut of_place = sets.of_place.clone();
    let mut of_transition = sets.of_transition.clone();
    let mut weights = sets.sizes.clone();
    for &node in spread {
        weights[sets.of(node) as usize] = 1;
        *match node {
            Node::Place(place) => &mut of_place[place as usize],
            Node::Transition(transition) => &mut of_transition[transition as usize],
        } = weights.len() as u32;
        weights.push(COST_OF_SPREADING);
    }
    let (mut edges, lookahead) = (Vec::new(), Lookahead::new(plan, sets));
    for t in model.transition_numbers() {
        let from = of_transition[t as usize];
        let mut connect = |place: u32, weight: f64| {
            let to = of_place[place as usize];
            let weight = weight.clamp(1.0, MAX_CUT_COST) as u32;
            edges.extend((to != from).then_some((from, Edge { to, weight })));
        };
        if from as usize >= sets.sizes.len() {
            model.depends_on(t).for_each(|place| connect(place, 4.0 * USUAL_CUT_COST));
        }
        for arc in model.deposits(t).filter(|&arc| plan.must_deliver(t, arc)) {
            connect(arc.place, USUAL_CUT_COST / lookahead.of(t, arc.place));
        }
    }
    WeightedGraph::new(weights, &edges)
}
