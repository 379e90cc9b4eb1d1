//! A net as the device's buffers hold it. The structs mirror those of common.wgsl.

use bytemuck::{Pod, Zeroable};
use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::regions::{Regions, can_wait};
use crate::analysis::concurrency::most_under_way;
use crate::engine::lockstep::grid;
use crate::kernel::conflict::inverse;
use crate::kernel::race::order_margins;
use crate::net::model::{Arc, Model};
use crate::net::{Firing, Memory};
use crate::plan::Plan;
use crate::plan::blocks::priorities;
use crate::plan::clock::{Tick, short};
use crate::plan::sampler::Sampler;
use crate::plan::stream::{LOGARITHMS, Streams};

pub(super) const NONE: u32 = u32::MAX;
/// A time beyond the device's clock.
pub(super) const FAR: u32 = u32::MAX - 1;
/// The bytes of a transition's `State`.
pub(super) const STATE_BYTES: usize = 56;
/// One invocation goes through all slots of a transition, so there may be this many.
pub(super) const MOST_SLOTS: u32 = 4096;
/// Likewise the arcs of a node.
const MOST_ARCS: usize = 16_384;
const MOST_OUTCOMES: usize = 1 << 18;

/// A number of 64 bits, the low half first.
type Wide = [u32; 2];
/// The start and the end of a part of `lists`: `Span` in common.wgsl.
type ListRange = [u32; 2];

pub(super) fn wide(number: u64) -> Wide {
    [number as u32, (number >> 32) as u32]
}

#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Status {
    streams: Wide,
    grid: Wide,
    round_key: Wide,
    pub phase: u32,
    pub now: u32,
    pub round: u32,
    pub until: u32,
    pub steps: u32,
    is_observed: u32,
    margins: [u32; 2],
    transitions: u32,
    places: u32,
    pub next: u32,
    pending: u32,
    started: u32,
    pub last_event: u32,
    pub fault: u32,
    pub culprit: u32,
}

#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Transition {
    salt: Wide,
    inverse_weight: Wide,
    inputs: ListRange,
    inhibitors: ListRange,
    outputs: ListRange,
    branches: ListRange,
    delays: ListRange,
    footprint: ListRange,
    claimers: ListRange,
    members: ListRange,
    cyclic: u32,
    immediate: u32,
    ages: u32,
    first: u32,
    servers: u32,
    tier: u32,
    slots: u32,
    pub capacity: u32,
    burst: u32,
    has_rivals: u32,
    accounts: u32,
    waits: u32,
}

#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Place {
    listeners: ListRange,
    tokens: u32,
    winner: u32,
}

#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct DeviceFlow {
    pub count: u64,
    pub times: u64,
}

#[derive(Debug, Clone)]
pub(crate) struct Image {
    /// The ticks in a unit of the device's time.
    pub(super) grid: Tick,
    /// One more than the net has: in a `race` net, the last stands for time 0.
    pub(super) transitions: Vec<Transition>,
    pub(super) places: Vec<Place>,
    /// All tables and lists of arcs, end to end.
    pub(super) lists: Vec<u32>,
    /// The words of all slots, and the number of accounts.
    pub(super) slots: usize,
    pub(super) flows: usize,
    /// For each transition, the most slots that it can ever need.
    bounds: Vec<u32>,
    race: bool,
    status: Status,
}

/// A transition's weight in a conflict, if that does not read the marking.
fn fixed_weight(model: &Model, t: u32) -> f64 {
    model.transition(t).weight.constant().unwrap_or(1.0) * model.input_weight(t)
}

/// What the device cannot do for a transition.
fn unsupported(plan: &Plan, t: u32) -> Option<&'static str> {
    let (model, transition) = (&plan.model, plan.model.transition(t));
    let weight = fixed_weight(model, t);
    let arcs = model.depends_on(t).count() + model.outputs[t].len();
    Some(match model.timing(t).fixed() {
        _ if transition.guard.is_some() => "has a guard",
        _ if !model.reads(t).is_empty() => "has a weight, delay or count that reads the marking",
        Some(delay) if !delay.is_discrete() => {
            "has a delay other than `constant`, `discrete`, `geometric` and `cyclic`"
        }
        _ if transition.race().stops_after.is_some() => "has `stop`",
        _ if !matches!(transition.race().memory, Memory::Enabling | Memory::Age) => {
            "has a memory other than `enabling` and `age`"
        }
        _ if weight != 0.0 && !(1e-200..1e200).contains(&weight) => "has a weight beyond 1e±200",
        _ if arcs > MOST_ARCS => "has more than 16,384 arcs",
        _ => return None,
    })
}

fn check(plan: &Plan) -> Result<(), String> {
    let (model, graph) = (&plan.model, &plan.graph);
    if let Some((t, cause)) =
        model.transition_numbers().find_map(|t| Some((t, unsupported(plan, t)?)))
    {
        return Err(format!("transition `{}` {cause}", model.transition_names.get(t)));
    }
    for place in model.place_numbers() {
        let cause = match graph.consumers[place].len() + graph.inhibited[place].len() {
            arcs if arcs > MOST_ARCS => "has more than 16,384 arcs to transitions",
            _ if model.tokens[place as usize] > u32::MAX.into() => "has more than 4 billion tokens",
            _ if !plan.watchers[place].is_empty() => {
                "is in a measure that is not a sum of the figures of nodes"
            }
            _ => continue,
        };
        return Err(format!("place `{}` {cause}", model.place_names.get(place)));
    }
    match (model.stop.is_some(), plan.probes.watches.is_empty()) {
        (true, _) => Err("the net has `stop when`".into()),
        (_, false) => Err("a measure is not a sum of the figures of nodes".into()),
        _ => Ok(()),
    }
}

impl Image {
    /// The error says what the device cannot do.
    pub fn of(plan: &Plan) -> Result<Self, String> {
        check(plan)?;
        let (model, race) = (&plan.model, plan.model.firing == Firing::Race);
        let (count, priorities) = (model.transitions.len(), priorities(model));
        let mut net = Self {
            grid: grid(plan).unwrap_or(1),
            transitions: Vec::with_capacity(count + 1),
            places: Vec::with_capacity(model.tokens.len() + 1),
            lists: LOGARITHMS.to_vec(),
            slots: 0,
            flows: 3 * count + model.branches.items().len(),
            bounds: Vec::with_capacity(count),
            race,
            status: Status::default(),
        };
        net.add_transitions(plan, &priorities)?;
        net.add_places(plan);
        if race {
            net.add_regions(model, &Regions::of(plan, MOST_ARCS)?);
        }
        net.lay_out_slots();
        net.status = Status {
            grid: wide(net.grid),
            is_observed: (!race && !model.inhibitors.items().is_empty()).into(),
            margins: order_margins(2 * priorities.len() as u32, count).into(),
            transitions: count as u32,
            places: model.tokens.len() as u32,
            next: NONE,
            ..Status::default()
        };
        Ok(net)
    }

    /// The status at time 0.
    pub(super) fn status(&self, streams: Streams, until: u32) -> Status {
        Status {
            until,
            streams: wide(streams.bits()),
            round_key: wide(streams.round(0, 0).bits()),
            ..self.status
        }
    }

    fn add(&mut self, words: impl IntoIterator<Item = u32>) -> ListRange {
        let start = self.lists.len() as u32;
        self.lists.extend(words);
        [start, self.lists.len() as u32]
    }

    fn add_transitions(&mut self, plan: &Plan, priorities: &[i32]) -> Result<(), String> {
        let model = &plan.model;
        // Transitions with the same timing share a table of delays.
        let mut tables = HashMap::new();
        for t in model.transition_numbers() {
            let alike = t.checked_sub(1).filter(|&before| model.timing(before) == model.timing(t));
            let table = match alike {
                Some(before) => self.transitions[before as usize].delays,
                None => match tables.entry(format!("{:?}", model.timing(t))) {
                    Entry::Occupied(known) => *known.get(),
                    Entry::Vacant(new) => *new.insert(self.add_delays(plan, t)?),
                },
            };
            self.add_transition(plan, t, table, priorities);
        }
        self.transitions.push(Transition::default());
        Ok(())
    }

    fn add_places(&mut self, plan: &Plan) {
        let (model, race) = (&plan.model, self.race);
        for place in model.place_numbers() {
            let inhibited = plan.graph.inhibited[place].iter().filter(|_| race);
            let arcs = plan.graph.consumers[place]
                .iter()
                .filter(|_| !(race && can_wait(plan, place)))
                .chain(inhibited);
            let listeners = self.add(arcs.flat_map(|arc| [arc.transition, arc.count]));
            self.places.push(Place {
                listeners,
                tokens: model.tokens[place as usize] as u32,
                winner: NONE,
            });
        }
        // No buffer may be empty.
        self.places.push(Place::default());
    }

    /// A length in the device's time.
    fn units(&self, ticks: Tick) -> u32 {
        (ticks / self.grid).min(FAR.into()) as u32
    }

    fn add_delays(&mut self, plan: &Plan, t: u32) -> Result<ListRange, String> {
        let words = match plan.sampler(t) {
            Some(&Sampler::Cyclic { period, phase }) => {
                Some(vec![self.units(short(period)), self.units(short(phase))])
            }
            sampler => sampler.and_then(|sampler| sampler.steps(MOST_OUTCOMES)).map(|steps| {
                let row = |(word, ticks)| [wide(word)[0], wide(word)[1], self.units(ticks)];
                steps.into_iter().flat_map(row).collect()
            }),
        };
        let name = plan.model.transition_names.get(t);
        words
            .map(|words| self.add(words))
            .ok_or(format!("the delay of transition `{name}` has too many possible values"))
    }

    fn add_transition(&mut self, plan: &Plan, t: u32, delays: ListRange, priorities: &[i32]) {
        let (model, transition) = (&plan.model, plan.model.transition(t));
        let weight = fixed_weight(model, t);
        let given = |arc: Arc| [arc.place, if plan.must_deliver(t, arc) { arc.count } else { 0 }];
        let choices = model.branches[t].iter().zip(&plan.choices[model.branches.range(t)]);
        let branches = choices.flat_map(|(arc, choice)| {
            [wide(choice.last_word), given(Arc { place: arc.place, count: arc.count })].concat()
        });
        let is_constant =
            matches!(plan.sampler(t), Some(Sampler::Constant(_) | Sampler::Cyclic { .. }));
        let takes = !model.inputs[t].is_empty() || transition.servers != u32::MAX;
        let servers = if takes { transition.servers } else { 1 };
        let bound = match self.race {
            true => servers,
            false if is_constant && model.branches[t].is_empty() => {
                // One batch for each instant in which it may have started.
                most_under_way(model, &plan.graph, t)
                    .min(self.lists[delays[1] as usize - 1].saturating_add(2))
            }
            false => most_under_way(model, &plan.graph, t),
        };
        self.bounds.push(bound);
        let record = Transition {
            salt: wide(plan.salts[t as usize].bits()),
            inverse_weight: wide(inverse(weight).to_bits()),
            inputs: self.add(model.inputs[t].iter().flat_map(|arc| [arc.place, arc.count])),
            outputs: self.add(model.outputs[t].iter().copied().flat_map(given)),
            inhibitors: self.add(model.inhibitors[t].iter().flat_map(|arc| [arc.place, arc.count])),
            branches: self.add(branches),
            delays,
            cyclic: matches!(plan.sampler(t), Some(Sampler::Cyclic { .. })).into(),
            immediate: model.timing(t).is_immediate().into(),
            ages: (transition.race().memory == Memory::Age).into(),
            first: transition
                .race()
                .first
                .map_or(NONE, |first| self.units(plan.clock.delay(first))),
            servers,
            tier: 2 * priorities.partition_point(|&higher| higher > transition.priority) as u32
                + u32::from(weight == 0.0),
            capacity: bound.min(4),
            burst: if is_constant && model.branches[t].is_empty() { NONE } else { 0 },
            has_rivals: model.inputs[t]
                .iter()
                .any(|arc| plan.graph.consumers[arc.place].len() > 1)
                .into(),
            waits: (self.race && model.inputs[t].iter().any(|arc| can_wait(plan, arc.place)))
                .into(),
            accounts: (3 * model.transitions.len() + model.branches.range(t).start) as u32,
            ..Transition::default()
        };
        self.transitions.push(record);
    }

    fn add_regions(&mut self, model: &Model, regions: &Regions) {
        for t in 0..=model.transitions.len() as u32 {
            let [footprint, claimers, members] =
                [&regions.footprints, &regions.claimers, &regions.members]
                    .map(|rows| self.add(rows[t].iter().copied()));
            let record = &mut self.transitions[t as usize];
            (record.footprint, record.claimers, record.members) = (footprint, claimers, members);
        }
    }

    fn lay_out_slots(&mut self) {
        self.slots = 0;
        for transition in &mut self.transitions {
            transition.slots = self.slots as u32;
            self.slots += transition.capacity as usize * if self.race { 2 } else { 3 };
            if transition.burst != NONE {
                transition.burst = (MOST_SLOTS / transition.capacity.max(16)).max(2);
            }
        }
    }

    /// Gives more slots to a transition that has run out, and to those that are like it. Returns
    /// whether it could have more.
    pub(super) fn widen(&mut self, culprit: u32) -> bool {
        let Transition { capacity, delays, .. } = self.transitions[culprit as usize];
        for (transition, &bound) in self.transitions.iter_mut().zip(&self.bounds) {
            if transition.delays == delays && transition.capacity == capacity {
                transition.capacity = (4 * capacity).min(bound).min(MOST_SLOTS);
            }
        }
        self.lay_out_slots();
        self.transitions[culprit as usize].capacity > capacity
    }
}
