//! The kernel's own copy of the net, packed so that a firing touches few cache lines.

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::kernel::ledger::{Flow, Tally};
use crate::net::model::UNLIMITED;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::blocks::Share;
use crate::plan::choice::Choice;
use crate::plan::clock::Tick;
use crate::plan::sampler::Sampler;
use crate::plan::stream::Salt;

/// A place with more transitions around it than this keeps lists of those that wait for it, so
/// that the idle ones cost nothing.
const HUB: usize = 8;
/// The most relays in a row, each of which is a call deeper.
const LONGEST_RELAY: usize = 4;

/// Where a place's tokens are kept: in the station of its only consumer if that saves a step,
/// otherwise in a cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Store {
    Station(u32),
    Cell(u32),
}

/// An output or branch arc.
#[derive(Debug, Clone, Copy)]
pub(super) struct Outlet {
    /// Twice the number of the station or the cell, plus one for a cell.
    store: u32,
    pub count: u32,
}

impl Outlet {
    /// It deposits nothing, or nothing in this block.
    const NONE: Self = Self { store: 0, count: 0 };

    #[inline(always)]
    pub fn store(self) -> Store {
        if self.store & 1 == 0 {
            Store::Station(self.store / 2)
        } else {
            Store::Cell(self.store / 2)
        }
    }
}

/// An input arc from a cell.
#[derive(Debug, Clone, Copy)]
pub(super) struct Inlet {
    pub cell: u32,
    pub count: u32,
}

/// A stretch of one of the layout's arrays.
#[derive(Debug, Clone, Copy)]
pub(super) struct Span(u32, u32);

impl Span {
    fn of<T>(array: &mut Vec<T>, items: impl IntoIterator<Item = T>) -> Self {
        let start = array.len() as u32;
        array.extend(items);
        Self(start, array.len() as u32)
    }

    #[inline(always)]
    pub fn range(self) -> Range<usize> {
        self.0 as usize..self.1 as usize
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == self.1
    }
}

/// A place. The cell of one whose tokens are kept in a station is not used.
#[derive(Debug, Clone, Copy)]
#[repr(align(32))]
pub(super) struct Cell {
    pub tokens: u64,
    /// What the contenders of a round would take if none had to yield.
    pub demand: u64,
    /// In `listeners`: the transitions that a deposit may enable, unless it is a hub.
    pub on_rise: Span,
    /// How many more after those a removal may enable.
    pub on_fall: u8,
    /// Whether it is a hub, or an inhibitor arc, a guard or a watch looks at it.
    pub observed: bool,
    pub hub: bool,
    pub watched: bool,
}

/// A transition. What a start needs comes first.
#[derive(Debug, Clone)]
#[repr(C, align(128))]
pub(super) struct Station {
    /// The tokens of the input place that it keeps itself.
    pub tokens: u64,
    /// The count of that place's arc, or 0 if it keeps none.
    pub needs: u32,
    /// Servers without a firing.
    pub idle: u32,
    /// If it is plain, the delay of its next firing, drawn ahead to be ready in time; 0 before the first.
    pub next_delay: Tick,
    pub next_branch: u32,
    pub traits: Traits,
    pub salt: Salt,
    pub tally: Tally,
    /// The mean in ticks if the delay is exponential, else 0.
    pub mean: f64,
    /// Its first output arc, or one of count 0.
    pub output: Outlet,
    pub more_outputs: Span,
    pub inputs: Span,
    pub branches: Span,
}

impl Station {
    /// Whether it has a server, and enough of the tokens that it keeps.
    #[inline(always)]
    pub fn may_start(&self) -> bool {
        (self.idle > 0) & (self.tokens >= self.needs.into())
    }
}

/// What is known of a transition, as bits.
#[derive(Debug, Clone, Copy)]
pub(super) struct Traits(u16);

impl Traits {
    /// No other node can tell when it takes its tokens, and it reads nothing else. Such a
    /// transition starts the moment it can, with no round to wait for.
    pub const FREE: Self = Self(1);
    /// Free, with one server, no input but the one that it keeps, no exports, and a delay that can
    /// be drawn ahead and is never 0.
    pub const PLAIN: Self = Self(2);
    /// The end of a firing can be what it is waiting for.
    pub const LIMITED: Self = Self(4);
    /// It has inhibitor arcs, or terms that read the marking.
    pub const READS: Self = Self(8);
    pub const NEAR_HUB: Self = Self(16);
    pub const IMMEDIATE: Self = Self(32);
    /// The count of one of its arcs reads the marking.
    pub const VARYING: Self = Self(128);
    /// It deposits in other blocks.
    pub const EXPORTS: Self = Self(256);
    /// It is immediate and only passes single tokens on, to transitions that cannot tell in which
    /// round they come. It fires the moment a token arrives, with no round at all.
    pub const RELAY: Self = Self(512);
    /// It is on the list for the round.
    pub const LISTED: Self = Self(64);

    #[inline(always)]
    pub fn has(self, wanted: Self) -> bool {
        self.0 & wanted.0 != 0
    }

    #[inline(always)]
    pub fn with(self, bit: Self, set: bool) -> Self {
        Self(self.0 & !bit.0 | if set { bit.0 } else { 0 })
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Branch {
    pub outlet: Outlet,
    pub ends: Flow,
}

#[derive(Debug)]
pub(super) struct Layout {
    pub share: Share,
    pub cells: Vec<Cell>,
    pub stations: Vec<Station>,
    pub inlets: Vec<Inlet>,
    pub outlets: Vec<Outlet>,
    pub branches: Vec<Branch>,
    /// One for each varying count, with the tokens that it has moved.
    pub varying: Rows<Branch>,
    /// One for each branch.
    pub choices: Arc<[Choice]>,
    /// For each station, its place among the model's timings.
    pub timings: Vec<u32>,
    pub listeners: Vec<u32>,
    /// For each station, the place that it keeps.
    pub kept: Vec<Option<u32>>,
    /// For each cell, the store of an [`Outlet`] to its place.
    stores: Vec<u32>,
}

fn is_hub(plan: &Plan, place: u32) -> bool {
    let graph = &plan.graph;
    graph.consumers[place].len() + graph.inhibited[place].len() + graph.readers[place].len() > HUB
}

impl Layout {
    /// A block at time 0.
    pub fn of(plan: &Plan, share: Share) -> Self {
        let (model, transitions) = (&plan.model, share.transitions());
        let kept = |&t: &u32| {
            model.inputs[t].iter().map(|arc| arc.place).find(|&place| plan.is_private(place))
        };
        let choices = |&t: &u32| plan.choices[model.branches.range(t)].iter().copied();
        let mut layout = Self {
            share: share.clone(),
            cells: Vec::with_capacity(share.places().len()),
            stations: Vec::with_capacity(transitions.len()),
            inlets: Vec::new(),
            outlets: Vec::new(),
            branches: Vec::new(),
            varying: Rows::default(),
            choices: match transitions.len() == model.transitions.len() {
                true => Arc::clone(&plan.choices),
                false => transitions.iter().flat_map(choices).collect(),
            },
            timings: transitions.iter().map(|&t| model.transition(t).timing).collect(),
            listeners: Vec::new(),
            kept: transitions.iter().map(kept).collect(),
            stores: (0..share.places().len() as u32).map(|cell| 2 * cell + 1).collect(),
        };
        for (station, kept) in (0..).zip(&layout.kept) {
            if let Some(place) = *kept {
                layout.stores[share.cell(place) as usize] = 2 * station;
            }
        }
        transitions.iter().for_each(|&transition| layout.add_station(plan, transition));
        share.places().iter().for_each(|&place| layout.add_cell(plan, place));
        layout.find_relays(plan);
        layout.reset(plan);
        layout
    }

    /// Each pass finds those that lead to the ones before.
    fn find_relays(&mut self, plan: &Plan) {
        let (model, transitions) = (&plan.model, self.share.transitions());
        let passes_on = |&station: &usize| {
            let (Station { traits, needs, inputs, .. }, t) =
                (&self.stations[station], transitions[station]);
            traits.has(Traits::FREE)
                && traits.has(Traits::IMMEDIATE)
                && !traits.has(Traits::EXPORTS)
                && !traits.has(Traits::LIMITED)
                && *needs == 1
                && inputs.is_empty()
                && !plan.may_loop[t as usize]
        };
        let candidates = Vec::from_iter((0..transitions.len()).filter(passes_on));
        for _ in 0..LONGEST_RELAY {
            let is_heedless = |t: u32| {
                let traits = self.stations[self.share.station(t) as usize].traits;
                traits.has(Traits::RELAY)
                    || (traits.has(Traits::FREE) && !model.timing(t).can_be_zero())
            };
            let is_relay = |&&station: &&usize| {
                let t = transitions[station];
                model.deposits(t).all(|arc| {
                    !self.share.blocks.crosses(t, arc.place)
                        && plan.is_private(arc.place)
                        && plan.graph.consumers[arc.place].iter().all(|x| is_heedless(x.transition))
                })
            };
            for station in Vec::from_iter(candidates.iter().filter(is_relay)) {
                let traits = &mut self.stations[*station].traits;
                *traits = traits.with(Traits::RELAY, true);
            }
        }
    }

    /// Goes back to time 0.
    pub fn reset(&mut self, plan: &Plan) {
        let model = &plan.model;
        for (cell, &place) in self.cells.iter_mut().zip(self.share.places()) {
            cell.tokens = model.tokens[place as usize];
        }
        for ((station, &transition), kept) in
            self.stations.iter_mut().zip(self.share.transitions()).zip(&self.kept)
        {
            station.tokens = kept.map_or(0, |place| model.tokens[place as usize]);
            (station.tally, station.idle, station.next_delay) =
                (Tally::default(), model.transition(transition).servers, 0);
            station.traits = station.traits.with(Traits::LISTED, false);
        }
        self.branches
            .iter_mut()
            .chain(self.varying.items_mut())
            .for_each(|branch| branch.ends = Flow::default());
    }

    /// The way to a place of the block.
    pub fn outlet(&self, place: u32, count: u32) -> Outlet {
        Outlet { store: self.stores[self.share.cell(place) as usize], count }
    }

    fn add_station(&mut self, plan: &Plan, t: u32) {
        let (model, kept) = (&plan.model, self.kept[self.stations.len()]);
        let (transition, inputs, sampler) =
            (model.transition(t), &model.inputs[t], plan.sampler(t));
        let outlet = |place: u32, count: u32| match self.share.blocks.crosses(t, place) {
            true => Outlet::NONE,
            false => self.outlet(place, count),
        };
        let branch = |place, count| Branch { outlet: outlet(place, count), ends: Flow::default() };
        let outputs = model.outputs[t].iter().map(|arc| outlet(arc.place, arc.count));
        let outputs: SmallVec<[_; 8]> = outputs.filter(|outlet| outlet.count > 0).collect();
        let branches: SmallVec<[_; 8]> =
            model.branches[t].iter().map(|arc| branch(arc.place, arc.count)).collect();
        let varying: Vec<_> = model.varying[t].iter().map(|x| branch(x.place, 1)).collect();
        self.varying.push(varying);
        let exports = self.share.blocks.exports(plan, t).next().is_some();
        let own = inputs.iter().find(|arc| Some(arc.place) == kept);
        let others = inputs.iter().filter(|arc| Some(arc.place) != kept);

        let tested = model.inhibitors[t].iter().map(|arc| arc.place).chain(model.reads(t));
        let reads = tested.clone().next().is_some() || transition.guard.is_some();
        let free = !reads && !plan.is_traced && inputs.iter().all(|arc| plan.is_private(arc.place));
        let drawn_ahead = !matches!(sampler, None | Some(Sampler::Cyclic { .. }))
            && !model.timing(t).can_be_zero();
        let traits = Traits(0)
            .with(Traits::FREE, free)
            .with(
                Traits::PLAIN,
                free && drawn_ahead && !exports && transition.servers == 1 && inputs.len() <= 1,
            )
            .with(Traits::EXPORTS, exports)
            .with(Traits::LIMITED, transition.servers != UNLIMITED)
            .with(Traits::READS, reads)
            .with(Traits::VARYING, !model.varying[t].is_empty())
            .with(Traits::IMMEDIATE, matches!(sampler, Some(Sampler::Constant(0))))
            .with(
                Traits::NEAR_HUB,
                inputs.iter().map(|arc| arc.place).chain(tested).any(|x| is_hub(plan, x)),
            );
        self.stations.push(Station {
            tokens: 0,
            needs: own.map_or(0, |arc| arc.count),
            idle: 0,
            next_delay: 0,
            next_branch: 0,
            traits,
            salt: plan.salts[t as usize],
            tally: Tally::default(),
            mean: if let Some(&Sampler::Exponential { mean }) = sampler { mean } else { 0.0 },
            output: outputs.first().copied().unwrap_or(Outlet::NONE),
            more_outputs: Span::of(&mut self.outlets, outputs.into_iter().skip(1)),
            inputs: Span::of(
                &mut self.inlets,
                others.map(|arc| Inlet { cell: self.share.cell(arc.place), count: arc.count }),
            ),
            branches: Span::of(&mut self.branches, branches),
        });
    }

    fn add_cell(&mut self, plan: &Plan, place: u32) {
        let (graph, hub) = (&plan.graph, is_hub(plan, place));
        let station = |transition: u32| self.share.station(transition);
        let readers = graph.readers[place].iter().map(|&transition| station(transition));
        let consumers = graph.consumers[place].iter().map(|arc| station(arc.transition));
        let inhibited = graph.inhibited[place].iter().map(|arc| station(arc.transition));
        let on_rise =
            Span::of(&mut self.listeners, consumers.chain(readers.clone()).filter(|_| !hub));
        let on_fall = Span::of(&mut self.listeners, inhibited.chain(readers).filter(|_| !hub));
        self.cells.push(Cell {
            tokens: 0,
            demand: 0,
            on_rise,
            on_fall: on_fall.range().len() as u8,
            observed: hub || plan.is_observed(place),
            hub,
            watched: !plan.watchers[place].is_empty(),
        });
    }

    #[inline(always)]
    pub fn tokens(&self, place: u32) -> u64 {
        self.cells[self.share.cell(place) as usize].tokens
    }

    /// Reads what the ends of these firings will touch. The loads do not depend on each other, so
    /// the memory serves them side by side rather than one at each firing.
    pub fn warm(&self, ends: impl Iterator<Item = (u32, u32)> + Clone) {
        let touch_station = |station: &Station| station.tokens ^ u64::from(station.inputs.0);
        let touch = |outlet: Outlet| match outlet.store() {
            Store::Station(station) => touch_station(&self.stations[station as usize]),
            Store::Cell(cell) => self.cells[cell as usize].tokens,
        };
        let stations =
            ends.map(|(transition, detail)| (&self.stations[transition as usize], detail));
        let outlet = |(station, detail): (&Station, u32)| match station.branches.is_empty()
            || station.traits.has(Traits::VARYING)
        {
            true => station.output,
            false => self.branches[detail as usize].outlet,
        };
        let first = stations.clone().fold(0, |sum, (station, _)| sum ^ touch_station(station));
        std::hint::black_box(stations.map(outlet).fold(first, |sum, outlet| sum ^ touch(outlet)));
    }
}
