//! Blocks that cut through conflict sets. Each owns a *core* of nodes, and also simulates a *halo*
//! of the nodes around it, so that for a while it needs nothing from its neighbours.

use std::sync::Arc;

use hashbrown::HashSet;

use super::Plan;
use super::blocks::{BlockRange, Blocks, HaloMark, NO_BLOCK};
use super::conflict_sets::is_due_at_once;
use super::partition::{CACHE_GRAIN, Cut};
use crate::analysis::components::Forest;
use crate::analysis::partition::{Edge, WeightedGraph};
use crate::net::Firing;
use crate::net::model::Arc as NetArc;

/// The partition ignores a place with more arcs, which is near every block.
const MOST_ARCS: usize = 64;
/// Each block has tables as long as the net, so no more than these are made for the sake of the cache.
const MOST_FOR_CACHE: usize = 16;
/// No block with its halo may have more than this share of the transitions.
const LARGEST_SHARE: f64 = 0.8;
/// An error crosses this many steps of a halo in almost no time, so only the rest buys a window.
const LEAST_DEPTH: u32 = 3;
/// Saving a block and exchanging its halo cost as much as the firings of a window that this many
/// steps of depth buy.
const WINDOW_COST: f64 = 0.6;
const MOST_INITIAL_DEPTH: u32 = 256;

/// Nodes in ascending order.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct NodeList {
    pub places: Vec<u32>,
    pub transitions: Vec<u32>,
}

impl NodeList {
    fn sort(&mut self) {
        for nodes in [&mut self.places, &mut self.transitions] {
            nodes.sort_unstable();
            nodes.dedup();
        }
    }
}

/// The transitions that take from a place or deposit in it.
fn writers(plan: &Plan, place: u32) -> impl Iterator<Item = u32> + Clone {
    let takers = plan.graph.consumers[place].iter().map(|arc| arc.transition);
    takers.chain(plan.graph.producers[place].iter().map(|arc| arc.transition))
}

/// The transitions that take from a place or look at it.
fn dependants(plan: &Plan, place: u32) -> impl Iterator<Item = u32> + Clone {
    let graph = &plan.graph;
    let arcs = graph.consumers[place].iter().chain(&graph.inhibited[place]);
    arcs.map(|arc| arc.transition).chain(graph.readers[place].iter().copied())
}

/// Under `race`, the transitions that a change of a place may fire at once. They share their
/// conflict keys with all else that the same firing sets off.
fn followers(plan: &Plan, place: u32) -> impl Iterator<Item = u32> {
    let is_race = plan.model.firing == Firing::Race;
    dependants(plan, place).filter(move |&t| is_race && is_due_at_once(&plan.model, t))
}

/// Whether the tokens of a place matter, to the net or to the check for overflow.
fn is_needed(plan: &Plan, place: u32) -> bool {
    let mut producers = plan.graph.producers[place].iter();
    !plan.is_unheard(place)
        || producers.any(|x| plan.must_deliver(x.transition, NetArc { place, count: x.count }))
}

/// What lies just outside a core.
#[derive(Debug, Clone, Default)]
struct Rim {
    /// The transitions that change a place on which the core depends. If they do the same in the
    /// halo as in their own blocks, the core is right.
    border: Vec<u32>,
    /// The places of the core's transitions, and the first step of the halo.
    nodes: NodeList,
}

/// The nodes that each block owns.
#[derive(Debug)]
pub(crate) struct Cores {
    pub blocks: Arc<Blocks>,
    rims: Vec<Rim>,
}

impl Cores {
    /// Cores of equal size, with few arcs between them.
    pub fn cut(plan: &Plan, cut: Cut) -> Self {
        let (model, places) = (&plan.model, plan.model.tokens.len() as u32);
        let touched = |t: u32| model.depends_on(t).chain(model.deposits(t).map(|arc| arc.place));
        let is_local = |&place: &u32| {
            writers(plan, place).chain(dependants(plan, place)).nth(MOST_ARCS).is_none()
        };
        let is_local = Vec::from_iter(model.place_numbers().map(|place| is_local(&place)));
        // A transition stays with its first place, which makes the graph smaller.
        let mut forest = Forest::new(model.nodes() as u32);
        let mut arcs = Vec::new();
        for t in model.transition_numbers() {
            let mut local = touched(t).filter(|&place| is_local[place as usize]);
            forest.join(local.next().into_iter().chain([places + t]));
            arcs.extend(local.map(|place| (places + t, place)));
        }
        plan.probes.watches.iter().for_each(|watch| forest.join(watch.places.iter().copied()));
        let (vertex_of, weights) = forest.into_sets();
        let edges = arcs.into_iter().filter_map(|(t, place)| {
            let (from, to) = (vertex_of[t as usize], vertex_of[place as usize]);
            (from != to).then_some((from, Edge { to, weight: 1 }))
        });
        let graph = WeightedGraph::new(weights, &Vec::from_iter(edges));
        let ((order, width), tasks) = (graph.breadth_first(), cut.tasks(model.nodes()));
        let parts = cut.for_cache(tasks, model.nodes(), width, CACHE_GRAIN);
        let part_of = graph.partition(&order, parts.min(MOST_FOR_CACHE.next_multiple_of(tasks)));

        // Some parts may be empty.
        let mut used = part_of.clone();
        used.sort_unstable();
        used.dedup();
        let block_of =
            |&vertex: &u32| used.partition_point(|&x| x < part_of[vertex as usize]) as u32;
        let mut of_place = Vec::from_iter(vertex_of.iter().map(block_of));
        let of_transition = of_place.split_off(places as usize);
        Self::new(plan, Arc::new(Blocks::new(plan, used.len(), of_place, of_transition)))
    }

    /// Every node must be in one of the blocks, and the places of a watch in the same.
    pub fn new(plan: &Plan, blocks: Arc<Blocks>) -> Self {
        let mut rims = vec![Rim::default(); blocks.len()];
        let owner = |t: u32| blocks.of_transition[t as usize];
        let distinct = |owners: &mut dyn Iterator<Item = u32>| {
            let mut owners = Vec::from_iter(owners);
            owners.sort_unstable();
            owners.dedup();
            owners
        };
        for (place, &home) in (0..).zip(&blocks.of_place) {
            let around = writers(plan, place).chain(dependants(plan, place));
            if around.clone().all(|t| owner(t) == home) {
                continue;
            }
            for block in distinct(&mut around.map(owner).filter(|&block| block != home)) {
                rims[block as usize].nodes.places.push(place);
            }
            let keeper = is_needed(plan, place).then_some(home);
            for block in distinct(&mut dependants(plan, place).map(owner).chain(keeper)) {
                let outside = writers(plan, place).filter(|&t| owner(t) != block);
                rims[block as usize].border.extend(outside);
            }
            for block in distinct(&mut writers(plan, place).map(owner)) {
                let outside = followers(plan, place).filter(|&t| owner(t) != block);
                rims[block as usize].nodes.transitions.extend(outside);
            }
        }
        for Rim { border, nodes } in &mut rims {
            border.sort_unstable();
            border.dedup();
            nodes.transitions.extend(&*border);
            nodes.sort();
        }
        Self { blocks, rims }
    }

    /// See [`Rim::border`].
    pub fn border(&self, block: u32) -> &[u32] {
        &self.rims[block as usize].border
    }

    pub fn nodes(&self, block: u32) -> NodeList {
        let Blocks { places, transitions, .. } = &*self.blocks;
        NodeList { places: places[block].to_vec(), transitions: transitions[block].to_vec() }
    }
}

/// The nodes around one core.
#[derive(Debug)]
pub(crate) struct Halo {
    /// Each with its steps from the core, from 1. The transitions of one step can change what those
    /// of the step before depend on.
    pub transitions: Vec<(u32, u32)>,
    places: Vec<u32>,
    /// The blocks that own them.
    pub neighbours: Vec<u32>,
}

impl Halo {
    /// `None` if it would have more than `most` transitions.
    fn new(plan: &Plan, cores: &Cores, block: u32, depth: u32, most: usize) -> Option<Self> {
        let (model, blocks, rim) = (&plan.model, &cores.blocks, &cores.rims[block as usize].nodes);
        let mut transitions = Vec::from_iter(rim.transitions.iter().map(|&t| (t, 1)));
        let mut seen: HashSet<u32> = rim.transitions.iter().copied().collect();
        let (mut read, mut written) = (HashSet::new(), HashSet::new());
        let mut next = 0;
        while let Some(&(t, steps)) = transitions.get(next) {
            if transitions.len() > most {
                return None;
            }
            next += 1;
            let mut add = |t: u32| {
                if steps < depth && blocks.of_transition[t as usize] != block && seen.insert(t) {
                    transitions.push((t, steps + 1));
                }
            };
            for place in model.depends_on(t).filter(|&place| read.insert(place)) {
                writers(plan, place).for_each(&mut add);
            }
            let changed = model.inputs[t].iter().map(|arc| arc.place);
            let changed = changed.chain(model.deposits(t).map(|arc| arc.place));
            for place in changed.filter(|&place| written.insert(place)) {
                followers(plan, place).for_each(&mut add);
            }
        }
        read.extend(written.into_iter().chain(rim.places.iter().copied()));
        let places =
            Vec::from_iter(read.into_iter().filter(|&x| blocks.of_place[x as usize] != block));
        let owners = places.iter().map(|&place| blocks.of_place[place as usize]);
        let owners = owners.chain(transitions.iter().map(|x| blocks.of_transition[x.0 as usize]));
        let mut neighbours = Vec::from_iter(owners.collect::<HashSet<u32>>());
        neighbours.sort_unstable();
        Some(Self { transitions, places, neighbours })
    }
}

/// Cores with halos of one depth.
#[derive(Debug)]
pub(crate) struct Halos {
    pub cores: Arc<Cores>,
    pub depth: u32,
    /// Whether the user has asked for them, so that they stay even where they do not pay.
    pub is_forced: bool,
    /// By block.
    pub of_block: Vec<Halo>,
    /// By block, the nodes of its core that are in the halos of others.
    pub shared: Vec<NodeList>,
}

impl Halos {
    /// Halos of the given depth, or else of that which promises the most speed. An error says why
    /// there are none.
    pub fn fit(plan: &Plan, cores: Cores, depth: Option<u32>) -> Result<Self, &'static str> {
        const TOO_LARGE: &str = "a halo around each block would cover most of the net";
        if plan.ends_or_resamples {
            return Err("a `stop` or `resample` memory concerns the whole net");
        }
        let cores = Arc::new(cores);
        if cores.blocks.len() < 2 {
            return Err("the net does not fall into several blocks");
        }
        if let Some(depth) = depth {
            return Self::new(plan, &cores, depth, true).ok_or(TOO_LARGE);
        }
        let thin = Self::new(plan, &cores, LEAST_DEPTH + 1, false).ok_or(TOO_LARGE)?;
        let halo = thin.transitions() as f64 / plan.model.transitions.len() as f64;
        // The least sum of the halo's work, which grows with the depth, and the cost of the windows.
        let steps = (WINDOW_COST * f64::from(thin.depth) / halo).sqrt().round() as u32;
        let depth = LEAST_DEPTH + steps.min(MOST_INITIAL_DEPTH);
        let depths = std::iter::successors(Some(depth), |depth| Some(depth * 3 / 4));
        let mut depths = depths.take_while(|&depth| depth > thin.depth);
        Ok(depths.find_map(|depth| Self::new(plan, &cores, depth, false)).unwrap_or(thin))
    }

    /// `None` if they are too large to gain anything, unless they are forced.
    fn new(plan: &Plan, cores: &Arc<Cores>, depth: u32, is_forced: bool) -> Option<Self> {
        let (blocks, all) = (&cores.blocks, plan.model.transitions.len());
        let most = if is_forced { all } else { (LARGEST_SHARE * all as f64) as usize };
        let halo = |block: u32| {
            let room = most.checked_sub(blocks.transitions[block].len())?;
            Halo::new(plan, cores, block, depth, room)
        };
        let of_block = (0..blocks.len() as u32).map(halo).collect::<Option<Vec<Halo>>>()?;
        let mut shared = vec![NodeList::default(); blocks.len()];
        for halo in &of_block {
            for &place in &halo.places {
                shared[blocks.of_place[place as usize] as usize].places.push(place);
            }
            for &(t, _) in &halo.transitions {
                shared[blocks.of_transition[t as usize] as usize].transitions.push(t);
            }
        }
        shared.iter_mut().for_each(NodeList::sort);
        Some(Self { cores: Arc::clone(cores), depth, is_forced, of_block, shared })
    }

    /// Twice as deep, unless they would be too large or cannot grow.
    pub fn deeper(&self, plan: &Plan) -> Option<Self> {
        Self::new(plan, &self.cores, self.depth.saturating_mul(2), self.is_forced)
            .filter(|deeper| deeper.transitions() > self.transitions())
    }

    /// The blocks.
    pub fn len(&self) -> usize {
        self.of_block.len()
    }

    /// Those of all halos together.
    pub fn transitions(&self) -> usize {
        self.of_block.iter().map(|halo| halo.transitions.len()).sum()
    }

    /// How much faster than one kernel they promise to be, if all transitions are equally busy.
    pub fn speedup(&self, workers: usize) -> f64 {
        let cores = &self.cores.blocks.transitions;
        let sizes =
            (0..).zip(&self.of_block).map(|(x, halo)| cores[x].len() + halo.transitions.len());
        let slowest = sizes.max().unwrap_or(1) * self.len().div_ceil(workers);
        let windows = WINDOW_COST / f64::from(self.depth.saturating_sub(LEAST_DEPTH).max(1));
        cores.items().len() as f64 / (slowest as f64 * (1.0 + windows))
    }

    /// A core and its halo, as the one block of a kernel.
    pub fn block_range(&self, plan: &Plan, block: u32) -> BlockRange {
        let (cores, halo) = (&self.cores, &self.of_block[block as usize]);
        let members = |owners: &[u32]| {
            Vec::from_iter(owners.iter().map(|&owner| if owner == block { 0 } else { NO_BLOCK }))
        };
        let mut of_place = members(&cores.blocks.of_place);
        let mut of_transition = members(&cores.blocks.of_transition);
        halo.places.iter().for_each(|&place| of_place[place as usize] = 0);
        halo.transitions.iter().for_each(|&(t, _)| of_transition[t as usize] = 0);
        let mut blocks = Blocks::new(plan, 1, of_place, of_transition);
        blocks.watches = Default::default();
        blocks.watches.push(cores.blocks.watches[block].iter().copied());

        let mut marks = vec![HaloMark::default(); blocks.transitions.items().len()];
        for &(t, steps) in &halo.transitions {
            marks[blocks.transition_position(t)].steps = steps;
        }
        let is_own = |&&t: &&u32| cores.blocks.of_transition[t as usize] == block;
        let for_others = cores.rims.iter().flat_map(|rim| &rim.border).filter(is_own);
        for &t in cores.border(block).iter().chain(for_others) {
            marks[blocks.transition_position(t)].is_compared = true;
        }
        blocks.halo_marks = Some(marks);
        BlockRange::new(Arc::new(blocks), 0..1)
    }
}
