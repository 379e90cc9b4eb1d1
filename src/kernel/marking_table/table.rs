//! The table of forks and edges, which grows as runs come to edges that are not worked out yet.

use std::sync::Arc;

use hashbrown::HashMap;

use super::accounts::{EVENTS, account};
use super::edge::{Edge, EventCount, Fork, ForkKind, LevelChange};
use super::edge_builder::{Decision, EdgeBuilder, ForkState, NextFork, TimedMarking};
use super::exit::Unsupported;
use super::race;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::sampler::Sampler;

/// A larger net seldom comes back to a marking.
const MOST_NODES: usize = 400;
/// The edges times the nodes. It keeps a table within the cache, and what made it within megabytes.
const ROOM: usize = 1 << 19;

pub(super) struct Table {
    pub plan: Arc<Plan>,
    pub edges: Vec<Edge>,
    /// The steps of all of them.
    ops: usize,
    pub samplers: Vec<Sampler>,
    /// With no higher level, an area fits 63 bits.
    most_tokens: u64,
    waits: HashMap<TimedMarking, Fork>,
    /// Each fork, in the order of their edges, with what its edges are worked out from.
    forks: Vec<(Fork, ForkState)>,
}

impl Table {
    pub fn new(plan: &Arc<Plan>, horizon: Tick) -> Option<Self> {
        let fits = (1..=MOST_NODES).contains(&plan.model.nodes())
            && plan.model.firing == Firing::Race
            && plan.reader_of_time().is_none()
            && race::fits(&plan.model);
        fits.then(|| Self {
            plan: Arc::clone(plan),
            edges: vec![Edge::unknown(0)],
            ops: 0,
            samplers: Vec::new(),
            most_tokens: (i64::MAX as u64 / horizon.max(1)).min(1 << 53),
            waits: HashMap::new(),
            forks: vec![(Fork::BOOT, ForkState::initial(plan))],
        })
    }

    pub fn forks(&self) -> usize {
        self.forks.len()
    }

    pub fn is_full(&self) -> bool {
        self.edges.len() * (self.plan.model.nodes() + 16) + self.ops > ROOM
    }

    /// An edge that cannot be worked out leads to a fork that says so.
    #[cold]
    pub fn work_out(&mut self, edge: usize) -> Result<(), Unsupported> {
        if self.is_full() {
            return Err(Unsupported);
        }
        self.try_to_work_out(edge)
            .inspect_err(|_| self.edges[edge].to = Fork::end(ForkKind::Unsupported))
    }

    fn try_to_work_out(&mut self, edge: usize) -> Result<(), Unsupported> {
        let (plan, cause) = (Arc::clone(&self.plan), self.edges[edge].cause);
        let from = self.forks.partition_point(|(fork, _)| fork.edges().end <= edge);
        let (fork, state) = self.forks[from].clone();
        let decision = match fork.kind {
            ForkKind::Boot => Decision::Boot,
            ForkKind::Wait => Decision::Timer(cause),
            ForkKind::Conflict => Decision::Winner(cause),
            _ => Decision::Branch { t: cause, position: (edge - fork.edges().start) as u32 },
        };
        let mut builder = EdgeBuilder::new(&plan, state, &mut self.samplers);
        let NextFork { kind, causes } = race::play(&mut builder, decision)?;
        let EdgeBuilder { state, ops, changes, firings, .. } = builder.finish(kind, decision);
        if state.marking.tokens.iter().any(|&tokens| tokens > self.most_tokens)
            || state.marking.timers.iter().any(|x| u64::from(x.running) > self.most_tokens)
        {
            return Err(Unsupported);
        }
        // With so few, no count of a replication gets near 2^63.
        if changes.iter().any(|change| change.events > 1 << 20) {
            return Err(Unsupported);
        }
        let columns = (0..).map(|number| account(number) - account(0)).zip(&changes);
        let events =
            columns.clone().filter(|(_, change)| change.events > 0).map(|(first, change)| {
                EventCount { column: (first + EVENTS) as u32, events: change.events as u32 }
            });
        let levels = columns.filter(|(_, change)| change.level != 0);
        let levels =
            levels.map(|(column, change)| LevelChange { column, change: change.level as u64 });
        let (events, levels) = (events.collect(), levels.collect());
        let to = self.fork(kind, &causes, state)?;
        self.ops += ops.len();
        self.edges[edge] = Edge { cause, firings, to, ops: ops.into(), events, levels };
        Ok(())
    }

    /// Between instants a run is where it has been before if its state is the same.
    fn fork(
        &mut self,
        kind: ForkKind,
        causes: &[u32],
        state: ForkState,
    ) -> Result<Fork, Unsupported> {
        let options = causes.len().try_into().map_err(|_| Unsupported)?;
        let fork =
            Fork { kind, options, number: self.forks.len() as u32, first: self.edges.len() as u32 };
        if kind == ForkKind::Wait {
            if let Some(&known) = self.waits.get(&state.marking) {
                return Ok(known);
            }
            self.waits.insert(state.marking.clone(), fork);
        }
        self.edges.extend(causes.iter().copied().map(Edge::unknown));
        self.forks.push((fork, state));
        Ok(fork)
    }
}
