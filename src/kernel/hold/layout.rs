//! The kernel's own copy of the net, packed so that a firing touches few cache lines.

use std::ops::Range;

use crate::kernel::ledger::{Flow, Tally};
use crate::net::model::Arc;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::sampler::Sampler;
use crate::plan::stream::Salt;

pub(super) const NONE: u32 = u32::MAX;

/// A place with more transitions around it than this keeps lists of those that wait for it, so
/// that the idle ones cost nothing.
const HUB: usize = 8;

/// A place.
#[derive(Debug, Clone, Copy)]
pub(super) struct Cell {
    pub tokens: u64,
    /// The place's only consumer if that is [free](Station::free), else [`NONE`].
    pub owner: u32,
    /// Whether a deposit concerns a transition that is not free, or a watch.
    pub shared: bool,
    /// Whether a removal concerns an inhibitor arc, a guard or a watch.
    pub observed: bool,
    pub hub: bool,
    pub watched: bool,
}

/// A transition.
#[derive(Debug, Clone)]
#[repr(C, align(64))]
pub(super) struct Station {
    pub tally: Tally,
    pub salt: Salt,
    /// The mean in ticks, if the delay is exponential.
    pub mean: f64,

    /// Servers without a firing.
    pub idle: u32,
    /// The first input arc; without one, an arc of count 0.
    pub input: Arc,
    /// The first output arc; without one, an arc of count 0.
    pub output: Arc,
    more_inputs: [u32; 2],
    more_outputs: [u32; 2],
    branches: [u32; 2],
    /// No other node can tell when it takes its tokens, and it reads nothing else. Such a
    /// transition starts the moment it can, with no round to wait for.
    pub free: bool,
    /// Free, with one server, one input arc at most and an exponential delay.
    pub plain: bool,
    /// Whether the end of a firing can be what it is waiting for.
    pub limited: bool,
    /// Whether it has inhibitor arcs, or terms that read the marking.
    pub reads: bool,
    pub near_hub: bool,
    /// Whether it is on the list for the round.
    pub listed: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Branch {
    pub arc: Arc,
    pub ends: Flow,
}

fn range([start, end]: [u32; 2]) -> Range<usize> {
    start as usize..end as usize
}

impl Station {
    /// Where its other input arcs lie among the model's.
    #[inline(always)]
    pub fn more_inputs(&self) -> Range<usize> {
        range(self.more_inputs)
    }

    #[inline(always)]
    pub fn more_outputs(&self) -> Range<usize> {
        range(self.more_outputs)
    }

    #[inline(always)]
    pub fn branches(&self) -> Range<usize> {
        range(self.branches)
    }
}

/// The net at time 0.
pub(super) struct Layout {
    /// One for each place, and a last one that arcs of count 0 point at.
    pub cells: Vec<Cell>,
    pub stations: Vec<Station>,
    pub branches: Vec<Branch>,
    /// For each place but a hub, the transitions that a deposit may enable.
    pub on_rise: Rows<u32>,
    /// Likewise for a removal.
    pub on_fall: Rows<u32>,
}

impl Layout {
    pub fn of(plan: &Plan) -> Self {
        let (model, graph) = (&plan.model, &plan.graph);
        let is_hub = |place: u32| {
            graph.consumers[place].len() + graph.inhibited[place].len() + graph.readers[place].len()
                > HUB
        };
        let nowhere = Arc { place: model.tokens.len() as u32, count: 0 };
        let span = |row: Range<usize>, skip: usize| {
            [(row.start + skip).min(row.end) as u32, row.end as u32]
        };
        let station = |t: u32| {
            let (transition, inputs, reads) =
                (model.transition(t), &model.inputs[t], model.reads(t));
            let tested = model.inhibitors[t].iter().map(|arc| arc.place).chain(reads);
            let reads = tested.clone().next().is_some() || transition.guard.is_some();
            let free = !reads && inputs.iter().all(|arc| plan.is_private(arc.place));
            let mean = match plan.sampler(t) {
                Some(&Sampler::Exponential { mean }) => Some(mean),
                _ => None,
            };
            Station {
                tally: Tally::default(),
                salt: plan.salts[t as usize],
                mean: mean.unwrap_or(0.0),
                idle: transition.servers,
                input: inputs
                    .first()
                    .map_or(nowhere, |arc| Arc { place: arc.place, count: arc.count }),
                output: model.outputs[t].first().copied().unwrap_or(nowhere),
                more_inputs: span(model.inputs.range(t), 1),
                more_outputs: span(model.outputs.range(t), 1),
                branches: span(model.branches.range(t), 0),
                free,
                plain: free && transition.servers == 1 && inputs.len() <= 1 && mean.is_some(),
                limited: transition.servers != crate::net::model::UNLIMITED,
                reads,
                near_hub: inputs.iter().map(|arc| arc.place).chain(tested).any(is_hub),
                listed: false,
            }
        };
        let stations: Vec<Station> = model.transition_numbers().map(station).collect();

        let (mut on_rise, mut on_fall) = (Rows::default(), Rows::default());
        let mut cells = Vec::with_capacity(model.tokens.len() + 1);
        for place in model.place_numbers() {
            let consumers = graph.consumers[place].iter().map(|arc| arc.transition);
            let owner = consumers.clone().next().filter(|&t| stations[t as usize].free);
            let (hub, observed) = (is_hub(place), plan.is_observed(place));
            cells.push(Cell {
                tokens: model.tokens[place as usize],
                owner: owner.unwrap_or(NONE),
                shared: observed || (owner.is_none() && consumers.len() > 0),
                observed,
                hub,
                watched: !plan.watchers[place].is_empty(),
            });
            let readers = graph.readers[place].iter().copied();
            let inhibited = graph.inhibited[place].iter().map(|arc| arc.transition);
            on_rise.push(consumers.chain(readers.clone()).filter(|_| !hub && owner.is_none()));
            on_fall.push(inhibited.chain(readers).filter(|_| !hub));
        }
        cells.push(Cell {
            tokens: 0,
            owner: NONE,
            shared: false,
            observed: false,
            hub: false,
            watched: false,
        });

        let branch = |arc: &crate::net::model::WeightedArc| Branch {
            arc: Arc { place: arc.place, count: arc.count },
            ends: Flow::default(),
        };
        let branches = model.branches.items().iter().map(branch).collect();
        Self { cells, stations, branches, on_rise, on_fall }
    }
}
