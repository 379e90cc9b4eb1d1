//! From a plan to logical processes and the channels between them.

mod blocks;
mod nodes;

use std::sync::Arc;

use hashbrown::HashMap;

use super::process::{self, NodeProcess};
use super::runtime::{self, Group};
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;

/// A message between cores costs more than a firing, so a task gets this many nodes at least
/// unless the user says otherwise.
const MIN_GRAIN: usize = 1000;

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub threads: usize,
    /// Nodes per task, if the user has chosen.
    pub grain: Option<usize>,
    pub risk: f64,
    pub shortcuts: bool,
}

impl Settings {
    fn tasks(&self, nodes: usize) -> usize {
        self.grain.map_or(self.threads.min(nodes / MIN_GRAIN).max(1), |grain| nodes.div_ceil(grain))
    }
}

/// Everything about the processes of a run that does not depend on the seed or the risk.
pub(super) trait Blueprint {
    fn groups(&self) -> usize;

    /// A group at time 0.
    fn group(&self, number: usize, streams: Streams, minima: &mut Minima<'_>)
    -> Group<NodeProcess>;
}

pub(super) fn blueprint(plan: Arc<Plan>, settings: &Settings) -> Box<dyn Blueprint> {
    match plan.model.firing {
        Firing::Hold => Box::new(nodes::NodeBlueprint::new(plan, settings)),
        Firing::Race => Box::new(blocks::BlockBlueprint::new(plan, settings)),
    }
}

/// The probabilistic minimum of each transition. Quantiles are slow, so each is worked out once.
pub(super) struct Minima<'a> {
    plan: &'a Plan,
    risk: &'a dyn Fn(u32) -> f64,
    known: HashMap<(u32, u64), Tick>,
}

impl<'a> Minima<'a> {
    pub fn new(plan: &'a Plan, risk: &'a dyn Fn(u32) -> f64) -> Self {
        Self { plan, risk, known: HashMap::new() }
    }

    fn of(&mut self, transition: u32) -> Tick {
        let (plan, risk) = (self.plan, (self.risk)(transition));
        let key = (plan.model.transition(transition).timing, risk.to_bits());
        *self
            .known
            .entry(key)
            .or_insert_with(|| plan.sampler(transition).map_or(0, |x| x.minimum(risk)))
    }
}
