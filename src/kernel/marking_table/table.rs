//! The table: forks, at which chance decides, and the edges between them.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;

use super::record::{EVENTS, account};
use super::script::{Choice, Script, Situation, State};
use super::{Unfit, race};
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::sampler::Sampler;
use crate::plan::stream::Salt;

/// A larger net seldom comes back to a marking.
const MOST_NODES: usize = 400;
/// The edges times the nodes. It keeps a table within the cache, and what made it within megabytes.
const ROOM: usize = 1 << 19;

/// A step of an edge. `t` is a transition, and a slot holds a timer.
#[derive(Debug, Clone, Copy)]
pub(super) enum Op {
    Exponential {
        slot: u32,
        t: u32,
        salt: Salt,
        mean: f64,
    },
    Draw {
        slot: u32,
        t: u32,
        sampler: u32,
    },
    /// Moves the timers after this one up by a slot.
    Close {
        slot: u32,
        end: u32,
    },
    Freeze {
        slot: u32,
    },
    Resume {
        slot: u32,
    },
    /// Works off a unit exponential, fresh or begun at `speed`, from now on with this `mean`.
    Pool {
        t: u32,
        fresh: bool,
        speed: f64,
        mean: f64,
    },
    /// Sets the key to the one at `base`, and the `n`-th exponential over the weight.
    Bid {
        t: u32,
        n: u32,
        base: Option<u32>,
        inverse: f64,
    },
    Base {
        t: u32,
        base: u32,
    },
    /// The condition of a watch holds.
    Seen {
        watch: u32,
    },
    Level {
        watch: u32,
        value: f64,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// The first timer to run out decides. With no timer the net is dead.
    Wait,
    /// The lowest key decides.
    Contest,
    Branch,
    /// Its one edge plays time 0.
    Boot,
    Unknown,
    Unfit,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Fork {
    pub kind: Kind,
    options: u16,
    pub number: u32,
    first: u32,
}

impl Fork {
    pub const BOOT: Self = Self { kind: Kind::Boot, options: 1, number: 0, first: 0 };

    const fn end(kind: Kind) -> Self {
        Self { kind, options: 0, number: 0, first: 0 }
    }

    #[inline(always)]
    pub fn edges(self) -> Range<usize> {
        self.first as usize..self.first as usize + usize::from(self.options)
    }
}

#[derive(Debug)]
pub(super) struct Edge {
    /// The slot that it waits for, or the transition that wins or branches.
    pub cause: u32,
    pub firings: u32,
    pub to: Fork,
    pub ops: Box<[Op]>,
    /// What it adds to the events of some accounts, and with wrapping to the levels of some. Their
    /// columns are counted from that of the first account.
    pub events: Box<[(u32, u32)]>,
    pub levels: Box<[(usize, u64)]>,
}

impl Edge {
    fn unknown(cause: u32) -> Self {
        let (firings, ops, events, levels) = Default::default();
        Self { cause, firings, to: Fork::end(Kind::Unknown), ops, events, levels }
    }
}

pub(super) struct Table {
    pub plan: Arc<Plan>,
    pub edges: Vec<Edge>,
    /// The steps of all of them.
    ops: usize,
    pub samplers: Vec<Sampler>,
    /// With no higher level, an area fits 63 bits.
    most_tokens: u64,
    waits: HashMap<State, Fork>,
    /// Each fork, in the order of their edges, with what its edges are worked out from.
    forks: Vec<(Fork, Situation)>,
}

impl Table {
    pub fn new(plan: &Arc<Plan>, horizon: Tick) -> Option<Self> {
        let fits = (1..=MOST_NODES).contains(&plan.model.nodes())
            && plan.model.firing == Firing::Race
            && race::fits(&plan.model);
        fits.then(|| Self {
            plan: Arc::clone(plan),
            edges: vec![Edge::unknown(0)],
            ops: 0,
            samplers: Vec::new(),
            most_tokens: (i64::MAX as u64 / horizon.max(1)).min(1 << 53),
            waits: HashMap::new(),
            forks: vec![(Fork::BOOT, Situation::initial(plan))],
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
    pub fn work_out(&mut self, edge: usize) -> Result<(), Unfit> {
        if self.is_full() {
            return Err(Unfit);
        }
        self.try_to_work_out(edge).inspect_err(|_| self.edges[edge].to = Fork::end(Kind::Unfit))
    }

    fn try_to_work_out(&mut self, edge: usize) -> Result<(), Unfit> {
        let (plan, cause) = (Arc::clone(&self.plan), self.edges[edge].cause);
        let from = self.forks.partition_point(|(fork, _)| fork.edges().end <= edge);
        let (fork, situation) = self.forks[from].clone();
        let choice = match fork.kind {
            Kind::Boot => Choice::Boot,
            Kind::Wait => Choice::Timer(cause),
            Kind::Contest => Choice::Winner(cause),
            _ => Choice::Branch(cause, (edge - fork.edges().start) as u32),
        };
        let mut script = Script::new(&plan, situation, &mut self.samplers);
        let (kind, causes) = race::play(&mut script, choice)?;
        let Script { situation, ops, changes, firings, .. } = script.finish(kind, choice);
        if situation.state.tokens.iter().any(|&tokens| tokens > self.most_tokens)
            || situation.state.timers.iter().any(|x| u64::from(x.running) > self.most_tokens)
        {
            return Err(Unfit);
        }
        // With so few, no count of a replication gets near 2^63.
        if changes.iter().any(|change| change.0 > 1 << 20) {
            return Err(Unfit);
        }
        let changes =
            changes.iter().enumerate().map(|(number, x)| (account(number) - account(0), x));
        let events = changes
            .clone()
            .filter(|x| x.1.0 > 0)
            .map(|(at, x)| ((at + EVENTS) as u32, x.0 as u32))
            .collect();
        let levels = changes.filter(|x| x.1.1 != 0).map(|(at, x)| (at, x.1 as u64)).collect();
        let to = self.fork(kind, &causes, situation)?;
        self.ops += ops.len();
        self.edges[edge] = Edge { cause, firings, to, ops: ops.into(), events, levels };
        Ok(())
    }

    /// Between instants a run is where it has been before if its state is the same.
    fn fork(&mut self, kind: Kind, causes: &[u32], situation: Situation) -> Result<Fork, Unfit> {
        let options = causes.len().try_into().map_err(|_| Unfit)?;
        let fork =
            Fork { kind, options, number: self.forks.len() as u32, first: self.edges.len() as u32 };
        if kind == Kind::Wait {
            if let Some(&known) = self.waits.get(&situation.state) {
                return Ok(known);
            }
            self.waits.insert(situation.state.clone(), fork);
        }
        self.edges.extend(causes.iter().copied().map(Edge::unknown));
        self.forks.push((fork, situation));
        Ok(fork)
    }
}
