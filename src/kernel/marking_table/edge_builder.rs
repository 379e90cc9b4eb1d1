//! What the firing rule needs to work an edge out: the marking, and the steps written so far.

use super::edge::{ForkKind, Op};
use super::exit::Unsupported;
use crate::kernel::firing::sampler_given;
use crate::net::expr::holds;
use crate::plan::Plan;
use crate::plan::sampler::Sampler;

/// The timers that one transition can have.
pub(super) const SLOTS: usize = 32;
/// An instant of more firings may be a loop that takes no time.
const MOST_STEPS: u32 = 2000;

pub(super) fn slot(t: u32, position: usize) -> u32 {
    t * SLOTS as u32 + position as u32
}

/// The transition of a slot, and the position among its timers.
pub(super) fn owner(slot: u32) -> (u32, usize) {
    (slot / SLOTS as u32, slot as usize % SLOTS)
}

/// There is a key for each transition, and after them two bases for each one's priority.
pub(super) fn keys(plan: &Plan) -> usize {
    3 * plan.model.transitions.len()
}

/// What chance has decided at a fork.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Decision {
    Boot,
    Timer(u32),
    Winner(u32),
    Branch { t: u32, position: u32 },
}

/// The fork at which an edge ends.
pub(super) struct NextFork {
    pub kind: ForkKind,
    /// The [cause](super::edge::Edge::cause) of each of its edges.
    pub causes: Vec<u32>,
}

/// What an edge adds to the account of one node.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct AccountChange {
    pub events: u64,
    pub level: i64,
}

#[derive(Debug, Clone, Copy, Default)]
struct KnownWatch {
    /// Its value before the instant.
    value: f64,
    has_held: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct TransitionTimers {
    /// What `busy` counts.
    pub running: u32,
    /// The slots in use. A merged timer has one for all.
    pub slots: usize,
    /// Whether an aged timer stands, or a merged timer has begun its exponential.
    pub kept: bool,
    /// The bits of a merged timer's speed.
    pub speed: u64,
}

/// The tokens and the timers, without their times: all that decides what can happen next.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct TimedMarking {
    pub tokens: Vec<u64>,
    pub timers: Vec<TransitionTimers>,
}

/// A transition's part in the conflicts of an instant.
#[derive(Debug, Clone, Default)]
pub(super) struct Contender {
    /// Its whole weight, if it wants to fire.
    pub weight: Option<f64>,
    /// Its exponentials so far in the instant.
    pub keys: u32,
    /// Whether its bid has a key, and whether it has drawn a delay in this instant.
    pub keyed: bool,
    pub has_drawn: bool,
}

/// What is forgotten at the end of an instant.
#[derive(Debug, Clone, Default)]
pub(super) struct Instant {
    pub is_first: bool,
    pub contenders: Vec<Contender>,
    /// The steps that make keys, which only a conflict needs.
    pub bids: Vec<Op>,
    /// Where the keys are kept from which new bids count.
    pub bases: Vec<u32>,
    steps: u32,
    watches: Vec<KnownWatch>,
}

/// What the edges of a fork are worked out from.
#[derive(Debug, Clone)]
pub(super) struct ForkState {
    pub marking: TimedMarking,
    pub instant: Instant,
}

impl ForkState {
    pub fn initial(plan: &Plan) -> Self {
        let timers = vec![TransitionTimers::default(); plan.model.transitions.len()];
        let watches = vec![KnownWatch::default(); plan.probes.watches.len()];
        let marking = TimedMarking { tokens: plan.model.tokens.clone(), timers };
        Self { marking, instant: Instant { is_first: true, watches, ..Instant::default() } }
    }
}

pub(super) struct EdgeBuilder<'a> {
    pub plan: &'a Plan,
    pub state: ForkState,
    pub ops: Vec<Op>,
    /// By account.
    pub changes: Vec<AccountChange>,
    pub firings: u32,
    samplers: &'a mut Vec<Sampler>,
}

impl<'a> EdgeBuilder<'a> {
    pub fn new(plan: &'a Plan, mut state: ForkState, samplers: &'a mut Vec<Sampler>) -> Self {
        state.instant.contenders.resize(plan.model.transitions.len(), Contender::default());
        let changes = vec![AccountChange::default(); plan.model.nodes()];
        Self { plan, state, ops: Vec::new(), changes, firings: 0, samplers }
    }

    pub fn tokens(&self, place: u32) -> u64 {
        self.state.marking.tokens[place as usize]
    }

    pub fn marking(&self) -> impl Fn(&u32) -> f64 {
        |&place| self.tokens(place) as f64
    }

    pub fn timers(&mut self, t: u32) -> &mut TransitionTimers {
        &mut self.state.marking.timers[t as usize]
    }

    pub fn contender(&mut self, t: u32) -> &mut Contender {
        &mut self.state.instant.contenders[t as usize]
    }

    /// How often the arcs of fixed count let a transition fire, if it has any.
    pub fn degree(&self, t: u32) -> Option<u64> {
        let inputs = self.plan.model.inputs[t].iter();
        inputs.filter_map(|arc| self.tokens(arc.place).checked_div(arc.count.into())).min()
    }

    pub fn is_inhibited(&self, t: u32) -> bool {
        self.plan.model.inhibitors[t].iter().any(|arc| self.tokens(arc.place) >= arc.count.into())
    }

    pub fn take(&mut self, place: u32, count: u32) {
        self.state.marking.tokens[place as usize] -= u64::from(count);
        self.changes[place as usize].events += u64::from(count);
        self.changes[place as usize].level -= i64::from(count);
    }

    pub fn give(&mut self, place: u32, count: u32) {
        // An instant has too few steps to take this from 2^53 to an overflow.
        self.state.marking.tokens[place as usize] += u64::from(count);
        self.changes[place as usize].level += i64::from(count);
    }

    pub fn take_inputs(&mut self, t: u32) -> Result<(), Unsupported> {
        self.plan.model.inputs[t].iter().for_each(|arc| self.take(arc.place, arc.count));
        self.state.instant.steps += 1;
        if self.state.instant.steps > MOST_STEPS { Err(Unsupported) } else { Ok(()) }
    }

    /// Books a firing, and deposits along its arcs of fixed count.
    pub fn end(&mut self, t: u32, branch: u32) {
        let model = &self.plan.model;
        model.outputs[t].iter().for_each(|arc| self.give(arc.place, arc.count));
        if let Some(arc) = model.branches[t].get(branch as usize) {
            self.give(arc.place, arc.count);
        }
        self.changes[model.tokens.len() + t as usize].events += 1;
        self.firings += 1;
    }

    pub fn set_running(&mut self, t: u32, running: u32) {
        let before = std::mem::replace(&mut self.timers(t).running, running);
        let account = self.plan.model.tokens.len() + t as usize;
        self.changes[account].level += i64::from(running) - i64::from(before);
    }

    /// Keeps a sampler, and returns its number.
    pub fn keep(&mut self, sampler: Sampler) -> u32 {
        self.samplers.push(sampler);
        self.samplers.len() as u32 - 1
    }

    /// The number of the transition's sampler in this marking.
    pub fn sampler(&mut self, t: u32) -> Result<u32, Unsupported> {
        let given = || sampler_given(self.plan, t, &self.marking()).ok();
        let sampler = self.plan.sampler(t).cloned().or_else(given).ok_or(Unsupported)?;
        Ok(self.keep(sampler))
    }

    pub fn add_timer(&mut self, t: u32, sampler: u32) -> Result<(), Unsupported> {
        let slots = &mut self.timers(t).slots;
        if *slots == SLOTS {
            return Err(Unsupported);
        }
        let slot = slot(t, *slots);
        *slots += 1;
        let salt = self.plan.salts[t as usize];
        self.ops.push(match self.samplers[sampler as usize] {
            Sampler::Exponential { mean } => Op::Exponential { slot, t, salt, mean },
            _ => Op::Draw { slot, t, sampler },
        });
        Ok(())
    }

    /// Removes a timer that has run out, and returns its transition.
    pub fn spend_timer(&mut self, spent: u32) -> u32 {
        let (t, _) = owner(spent);
        let timers = self.timers(t);
        let (end, running) = (slot(t, timers.slots), timers.running);
        timers.slots -= 1;
        self.ops.extend((spent + 1 < end).then_some(Op::Close { slot: spent, end }));
        self.set_running(t, running - 1);
        t
    }

    /// The fork at which a transition picks its branch, if it has a choice.
    pub fn branching(&self, t: u32) -> Option<NextFork> {
        let branches = self.plan.model.branches[t].len();
        (branches > 1).then(|| NextFork { kind: ForkKind::Branch, causes: vec![t; branches] })
    }

    /// The fork at the end of the instant.
    pub fn waiting(&self) -> NextFork {
        let timers = (0..).zip(&self.state.marking.timers);
        let slots = timers.flat_map(|(t, x)| (0..x.slots).map(move |at| slot(t, at)));
        NextFork { kind: ForkKind::Wait, causes: slots.collect() }
    }

    /// Shows the marking to `first` and `ever`.
    pub fn show(&mut self) {
        for (watch, own) in (0..).zip(&self.plan.probes.watches) {
            let is_true = holds(own.expr.eval(&self.marking()));
            let seen = &mut self.state.instant.watches[watch as usize].has_held;
            if is_true && !std::mem::replace(seen, true) {
                self.ops.push(Op::Seen { watch });
            }
        }
    }

    /// Completes an edge from `decision` to a fork of this kind.
    pub fn finish(mut self, kind: ForkKind, decision: Decision) -> Self {
        if decision == Decision::Boot {
            let levels = self.changes.iter_mut().map(|change| &mut change.level);
            levels.zip(&self.plan.model.tokens).for_each(|(level, &x)| *level += x as i64);
        }
        if kind == ForkKind::Wait {
            let mut watches = std::mem::take(&mut self.state.instant).watches;
            for (watch, (own, known)) in
                (0..).zip(self.plan.probes.watches.iter().zip(&mut watches))
            {
                let value = own.expr.eval(&self.marking());
                if value.to_bits() != known.value.to_bits() {
                    self.ops.push(Op::Level { watch, value });
                }
                *known = KnownWatch { value, has_held: holds(value) };
            }
            self.state.instant.watches = watches;
        }
        self
    }
}
