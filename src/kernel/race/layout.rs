//! The state of a `race` net, or of some of its blocks, packed for running.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::timers::NO_TIMER;
use crate::kernel::ledger::Flow;
use crate::net::Memory;
use crate::net::model::Arc;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::blocks::Share;
use crate::plan::clock::{NEVER, Tick};
use crate::plan::sampler::Sampler;
use crate::plan::stream::Salt;

/// A place with more transitions around it than this tells only those that it matters to.
const HUB: usize = 8;

/// Where the tokens of an output arc go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Target {
    /// To the [plain](Station::plain) transition that keeps them.
    Station(u32),
    Cell(u32),
    /// To a place of another block, by its number in the net.
    Export(u32),
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Outlet {
    /// A [`Target`], with its kind in the two low bits.
    target: u32,
    pub count: u32,
}

const NO_OUTLET: Outlet = Outlet { target: 0, count: 0 };

impl Outlet {
    fn new(target: Target, count: u32) -> Self {
        let target = match target {
            Target::Station(number) => number << 2,
            Target::Cell(number) => number << 2 | 1,
            Target::Export(number) => number << 2 | 2,
        };
        Self { target, count }
    }

    #[inline(always)]
    pub fn target(self) -> Target {
        match self.target & 3 {
            0 => Target::Station(self.target >> 2),
            1 => Target::Cell(self.target >> 2),
            _ => Target::Export(self.target >> 2),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Cell {
    pub tokens: u64,
    pub place: u32,
    /// For a hub, the number of its list.
    pub hub: Option<u32>,
    pub watched: bool,
}

/// What a firing of a plain transition needs.
#[derive(Debug, Clone)]
#[repr(C, align(128))]
pub(super) struct Station {
    /// If it is plain, the tokens of its input place.
    pub tokens: u64,
    pub needs: u32,
    /// Its timers that run.
    pub running: u32,
    /// If it is plain, its next delay and branch, drawn ahead; the delay is 0 before the first.
    pub next_delay: Tick,
    pub next_branch: u32,
    /// It has one server, a delay that is never 0, and at most one input place, which nothing
    /// else looks at. So its timer is never dropped.
    pub plain: bool,
    /// It is plain, and so is all that it feeds. Its firings can be made in any order.
    pub quiet: bool,
    pub listed: bool,
    /// Its firing can cause a Deposit to another block, which needs its key.
    pub source: bool,
    pub salt: Salt,
    /// The timers that were set.
    pub set: Flow,
    pub fired: Flow,
    /// The mean in ticks if the delay is exponential and fixed, else 0.
    pub mean: f64,
    pub output: Outlet,
    more_outputs: [u32; 2],
    branches: [u32; 2],
    /// Its number in the net, and the first of its branch arcs there.
    pub number: u32,
    pub first_choice: u32,
}

impl Station {
    #[inline(always)]
    pub fn more_outputs(&self) -> Range<usize> {
        self.more_outputs[0] as usize..self.more_outputs[1] as usize
    }

    #[inline(always)]
    pub fn branches(&self) -> Range<usize> {
        self.branches[0] as usize..self.branches[1] as usize
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Immediate,
    /// Exponential: one timer stands for all, and runs as fast as they would together.
    Pooled,
    Timed,
}

/// The rest of what is known of a transition.
#[derive(Debug, Clone)]
pub(super) struct Details {
    pub kind: Kind,
    pub memory: Memory,
    pub servers: u32,
    /// Twice the rank of its priority from the highest. Weight 0 adds one.
    pub class: u32,
    /// Its whole weight, or NaN if that reads the marking.
    pub weight: f64,
    /// Whether it has a guard or varying counts.
    pub reads: bool,
    pub state: State,
}

/// What a run changes of a transition that is not plain.
#[derive(Debug, Clone)]
pub(super) struct State {
    pub drawn: u64,
    /// The timers that ran out or were dropped.
    pub ceased: Flow,
    pub newest: u32,
    /// How many of its timers have run out and not fired yet.
    pub ripe: u32,
    /// If pooled: the share of a unit exponential that one tick uses up.
    pub speed: f64,
    /// If pooled: what was left of that exponential at `since`, or NaN if none is drawn.
    pub work: f64,
    /// For a plain source, when its timer runs out.
    pub since: Tick,
    pub last_fired: Tick,
    pub bid: Bidding,
    /// It lacks tokens in a place that is no hub, so no hub can enable it.
    pub asleep: bool,
    pub rare: Option<Box<Rare>>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Bidding {
    /// Whether it wants to fire in this instant, and with what weight.
    pub weight: Option<f64>,
    /// Tells its present bid from withdrawn ones.
    pub serial: u32,
    /// Whether that bid has a key yet.
    pub keyed: bool,
    /// The instant of its last key, and the keys drawn in it.
    pub drawn: (Tick, u64),
}

#[derive(Debug, Clone, Default)]
pub(super) struct Rare {
    /// The remaining times of dropped timers, for age memory.
    pub aged: Vec<Tick>,
    /// With several servers: the timers that have run out, oldest first, as birth and slot.
    pub ripe: BinaryHeap<Reverse<(u64, u32)>>,
    /// For `redraw` memory: the parameters of the last draw, and the first enabling since it fired.
    pub parameters: Vec<f64>,
    pub enabled_at: Option<Tick>,
}

const FRESH: State = State {
    drawn: 0,
    ceased: Flow::NONE,
    newest: NO_TIMER,
    ripe: 0,
    speed: 0.0,
    work: f64::NAN,
    since: 0,
    last_fired: NEVER,
    bid: Bidding { weight: None, serial: 0, keyed: false, drawn: (0, 0) },
    asleep: false,
    rare: None,
};

#[derive(Debug, Clone, Copy)]
pub(super) struct Branch {
    pub outlet: Outlet,
    pub flow: Flow,
}

/// Arcs here lead to cells and stations, which are numbered within the layout.
#[derive(Debug, Default)]
pub(super) struct Layout {
    pub cells: Vec<Cell>,
    pub stations: Vec<Station>,
    pub details: Vec<Details>,
    pub inputs: Rows<Arc>,
    pub inhibitors: Rows<Arc>,
    pub outlets: Vec<Outlet>,
    pub branches: Vec<Branch>,
    pub varying: Rows<Branch>,
    /// For each cell but a hub, the transitions to judge again when it changes.
    pub listeners: Rows<u32>,
    /// For each transition, the lists of its hubs.
    pub hubs_of: Rows<u32>,
    pub hubs: usize,
    pub classes: u32,
}

fn is_plain(plan: &Plan, t: u32, any_order: bool) -> bool {
    let (model, transition) = (&plan.model, plan.model.transition(t));
    any_order
        && transition.servers == 1
        && transition.guard.is_none()
        && transition.race().first.is_none()
        && transition.weight.constant().is_some()
        && model.inhibitors[t].is_empty()
        && model.varying[t].is_empty()
        && matches!(model.inputs[t], [] | [_])
        && model.inputs[t].iter().all(|arc| plan.is_private(arc.place))
        && model.timing(t).fixed().is_some_and(|delay| !delay.can_be_zero() && !delay.reads_clock())
}

impl Layout {
    /// Some blocks at time 0.
    pub fn of(plan: &Plan, share: &Share) -> Self {
        let (model, graph, blocks) = (&plan.model, &plan.graph, &share.blocks);
        let any_order = !plan.ends_or_resamples && !plan.is_traced;
        let (places, transitions) = (share.places(), share.transitions());
        let (cell, station) = (|place| share.cell(place), |transition| share.station(transition));
        let keeper = |place: u32| {
            graph.consumers[place]
                .first()
                .map(|arc| arc.transition)
                .filter(|&t| is_plain(plan, t, any_order))
        };
        let mut layout = Self { classes: 2 * blocks.priorities.len() as u32, ..Self::default() };

        for &place in places {
            let arcs = graph.consumers[place]
                .iter()
                .chain(&graph.inhibited[place])
                .map(|arc| arc.transition);
            let listeners = arcs.chain(graph.readers[place].iter().copied()).map(station);
            let hub = listeners.clone().nth(HUB).map(|_| layout.hubs as u32);
            layout.hubs += usize::from(hub.is_some());
            layout.listeners.push(listeners.filter(|_| hub.is_none()));
            layout.cells.push(Cell {
                tokens: 0,
                place,
                hub,
                watched: !plan.watchers[place].is_empty(),
            });
        }
        for &t in transitions {
            let (transition, timing, plain) =
                (model.transition(t), model.timing(t), is_plain(plan, t, any_order));
            let outlet = |place: u32, count: u32| {
                let elsewhere = blocks.crosses(t, place);
                let target = match keeper(place) {
                    _ if elsewhere && !plan.must_deliver(t, Arc { place, count }) => {
                        return NO_OUTLET;
                    }
                    _ if elsewhere => Target::Export(place),
                    Some(keeper) => Target::Station(station(keeper)),
                    None => Target::Cell(cell(place)),
                };
                Outlet::new(target, count)
            };
            let branch = |place, count| Branch { outlet: outlet(place, count), flow: Flow::NONE };
            let mut outputs = model.outputs[t]
                .iter()
                .map(|arc| outlet(arc.place, arc.count))
                .filter(|outlet| outlet.count > 0);
            let output = outputs.next().unwrap_or(NO_OUTLET);
            let (first_output, first_branch) =
                (layout.outlets.len() as u32, layout.branches.len() as u32);
            layout.outlets.extend(outputs);
            layout
                .branches
                .extend(model.branches[t].iter().map(|arc| branch(arc.place, arc.count)));
            layout.varying.push(model.varying[t].iter().map(|x| branch(x.place, 1)));
            let inputs = model.inputs[t].iter().filter(|arc| arc.count > 0 && !plain);
            layout.inputs.push(inputs.map(|arc| Arc { place: cell(arc.place), count: arc.count }));
            layout
                .inhibitors
                .push(model.inhibitors[t].iter().map(|arc| Arc { place: cell(arc.place), ..*arc }));
            layout.hubs_of.push(
                model.depends_on(t).filter_map(|place| layout.cells[cell(place) as usize].hub),
            );
            layout.stations.push(Station {
                tokens: 0,
                needs: model.inputs[t].first().filter(|_| plain).map_or(0, |arc| arc.count),
                running: 0,
                next_delay: 0,
                next_branch: 0,
                plain,
                quiet: plain
                    && model
                        .deposits(t)
                        .all(|arc| keeper(arc.place).is_some() || plan.is_unheard(arc.place)),
                listed: false,
                source: false,
                salt: plan.salts[t as usize],
                set: Flow::NONE,
                fired: Flow::NONE,
                mean: if let Some(&Sampler::Exponential { mean }) = plan.sampler(t) {
                    mean
                } else {
                    0.0
                },
                output,
                more_outputs: [first_output, layout.outlets.len() as u32],
                branches: [first_branch, layout.branches.len() as u32],
                number: t,
                first_choice: model.branches.range(t).start as u32,
            });
            let terms = transition.race();
            let pooled = timing.is_exponential()
                && terms.memory != Memory::Redraw
                && (terms.first.is_none() || timing.fixed().is_none());
            layout.details.push(Details {
                kind: if timing.is_immediate() {
                    Kind::Immediate
                } else if pooled {
                    Kind::Pooled
                } else {
                    Kind::Timed
                },
                memory: terms.memory,
                servers: transition.servers,
                class: 2
                    * blocks.priorities.partition_point(|&higher| higher > transition.priority)
                        as u32,
                weight: transition.weight.constant().unwrap_or(f64::NAN) * model.input_weight(t),
                reads: transition.guard.is_some() || !model.varying[t].is_empty(),
                state: FRESH,
            });
        }
        layout.reset(plan);
        layout
    }

    /// Goes back to time 0.
    pub fn reset(&mut self, plan: &Plan) {
        let model = &plan.model;
        self.cells.iter_mut().for_each(|cell| cell.tokens = model.tokens[cell.place as usize]);
        for (station, details) in self.stations.iter_mut().zip(&mut self.details) {
            station.tokens = if station.needs > 0 {
                model.tokens[model.inputs[station.number][0].place as usize]
            } else {
                0
            };
            (station.running, station.next_delay, station.listed) = (0, 0, false);
            (station.set, station.fired, details.state) = (Flow::NONE, Flow::NONE, FRESH);
        }
        self.branches
            .iter_mut()
            .chain(self.varying.items_mut())
            .for_each(|branch| branch.flow = Flow::NONE);
    }

    /// Reads what the firings of these plain transitions will touch, so that the memory serves the
    /// loads side by side.
    pub fn warm(&self, stations: impl Iterator<Item = u32> + Clone) {
        let touch = |station: &Station| station.tokens ^ u64::from(station.number);
        let stations = stations.filter_map(|station| self.stations.get(station as usize));
        let first = stations.clone().fold(0, |sum, station| sum ^ touch(station));
        std::hint::black_box(stations.fold(first, |sum, station| match station.output.target() {
            Target::Station(next) => sum ^ touch(&self.stations[next as usize]),
            _ => sum,
        }));
    }
}
