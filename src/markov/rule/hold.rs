//! The `hold` rule: a state also has the firings under way, and a step starts or ends one.
//!
//! After the tokens, a state counts the firings under way of each transition, and then of each
//! *load*: firings that are alike in the mean and the counts which they read when they started.

use hashbrown::HashMap;

use super::firing_rule::{FiringRule, Flows, Progress, Step, Steps};
use super::token_game::{Arcs, reader};
use crate::analysis::components::Forest;
use crate::markov::state::{Phase, State};
use crate::net::Delay;
use crate::net::enabling::Counts;
use crate::net::model::UNLIMITED;

#[derive(Clone, PartialEq, Eq, Hash)]
struct Load {
    transition: u32,
    /// The bits of its mean, which is 0 if it is immediate.
    mean: u64,
    counts: Counts,
}

/// A transition that may start, and how often.
struct Contender {
    transition: u32,
    degree: u64,
    counts: Counts,
}

pub(super) struct Hold<'a> {
    net: Arcs<'a>,
    /// Whether any transition reads the marking.
    reads: bool,
    loads: Vec<Load>,
    numbers: HashMap<Load, u32>,
    /// The load of each transition that has only one, once it is known.
    only_load: Vec<Option<u32>>,
    contenders: Vec<Contender>,
    /// By place: what the contenders would take, and the first that takes any.
    demand: Vec<(u64, u32)>,
}

impl<'a> Hold<'a> {
    pub fn new(net: Arcs<'a>) -> Self {
        let model = net.model;
        Self {
            net,
            reads: model
                .transition_numbers()
                .any(|t| !model.inhibitors[t].is_empty() || !model.reads(t).is_empty()),
            loads: Vec::new(),
            numbers: HashMap::new(),
            only_load: vec![None; model.transitions.len()],
            contenders: Vec::new(),
            demand: vec![(0, 0); model.tokens.len()],
        }
    }

    /// The loads under way, with their firings.
    fn under_way(&self, state: &State) -> impl Iterator<Item = (u32, &Load, u64)> {
        let counts = state.words[self.net.model.nodes()..].iter();
        (0..)
            .zip(&self.loads)
            .zip(counts)
            .filter(|x| *x.1 > 0)
            .map(|((number, load), &firings)| (number, load, firings))
    }

    fn contender(&self, t: u32, state: &State) -> Result<Option<Contender>, String> {
        let idle = match self.net.model.transition(t).servers {
            UNLIMITED => u64::MAX,
            servers => u64::from(servers) - state.words[self.net.model.tokens.len() + t as usize],
        };
        let read = if state.read.is_empty() { &state.words } else { &state.read };
        Ok(self.net.degree(t, idle, &state.words, read)?.map(|(degree, counts)| Contender {
            transition: t,
            degree,
            counts,
        }))
    }

    fn load_of(
        &mut self,
        Contender { transition: t, counts, .. }: &Contender,
        read: &[u64],
    ) -> Result<u32, String> {
        if let Some(load) = self.only_load[*t as usize] {
            return Ok(load);
        }
        let timing = self.net.model.timing(*t);
        let delay = timing.given(&reader(read)).map_err(|x| self.net.blame(*t, &x))?;
        let mean = if let Delay::Exponential { mean } = delay { mean } else { 0.0 };
        let load = *self
            .numbers
            .entry(Load { transition: *t, mean: mean.to_bits(), counts: counts.clone() })
            .or_insert_with_key(|load| {
                self.loads.push(load.clone());
                self.loads.len() as u32 - 1
            });
        self.only_load[*t as usize] =
            Some(load).filter(|_| counts.is_empty() && timing.fixed().is_some());
        Ok(load)
    }

    fn start(
        &mut self,
        contender: &Contender,
        firings: u64,
        state: &mut State,
        flows: &mut Flows,
    ) -> Result<(), String> {
        let (model, t) = (self.net.model, contender.transition);
        let load = model.nodes() + self.load_of(contender, &state.read)? as usize;
        self.net.withdraw(t, &contender.counts, firings, &mut state.words, flows);
        state.words.resize(state.words.len().max(load + 1), 0);
        let all = &mut state.words[model.tokens.len() + t as usize];
        *all = all
            .checked_add(firings)
            .ok_or_else(|| self.net.blame(t, "it has too many firings under way"))?;
        state.words[load] += firings;
        Ok(())
    }

    fn end(
        &self,
        step: Step,
        firings: u64,
        state: &mut State,
        flows: &mut Flows,
    ) -> Result<(), String> {
        let (model, Load { transition, counts, .. }) =
            (self.net.model, &self.loads[step.subject as usize]);
        state.words[model.nodes() + step.subject as usize] -= firings;
        state.words[model.tokens.len() + *transition as usize] -= firings;
        self.net.deposit((*transition, step.branch), counts, firings, &mut state.words, flows)
    }

    /// Starts all contenders whose places have enough for everyone. If there are none, lists the
    /// first starts of one conflict: the others are independent of it, and can wait.
    fn start_some(
        &mut self,
        contenders: &[Contender],
        state: &mut State,
        flows: &mut Flows,
        choices: &mut Steps,
    ) -> Result<Progress, String> {
        let net = self.net;
        let needs = || {
            contenders.iter().zip(0..).flat_map(|(x, at)| {
                net.inputs(x.transition, &x.counts).map(move |arc| (at, arc, x.degree))
            })
        };
        needs().for_each(|(at, (place, _), _)| self.demand[place as usize] = (0, at));
        for (_, (place, count), degree) in needs() {
            let demand = &mut self.demand[place as usize].0;
            *demand = demand.saturating_add(degree * u64::from(count));
        }
        let mut conflicts = Forest::new(contenders.len() as u32);
        for (at, (place, _), _) in needs() {
            let (demand, other) = self.demand[place as usize];
            conflicts.join(
                [at].into_iter().chain((demand > state.words[place as usize]).then_some(other)),
            );
        }
        let (conflicts, sizes) = conflicts.into_sets();
        let members = contenders.iter().zip(conflicts);
        if sizes.contains(&1) {
            let mut unopposed = members.filter(|x| sizes[x.1 as usize] == 1);
            return unopposed
                .try_for_each(|(x, _)| self.start(x, x.degree, state, flows))
                .map(|()| Progress::Forced);
        }
        let chances =
            net.chances(members.filter(|x| x.1 == 0).map(|x| x.0.transition), &state.read)?;
        choices.extend(
            chances.into_iter().map(|(subject, chance)| (Step { subject, branch: 0 }, chance)),
        );
        Ok(Progress::Choice)
    }

    fn end_immediates(
        &self,
        state: &mut State,
        flows: &mut Flows,
        choices: &mut Steps,
    ) -> Result<Progress, String> {
        let due = self
            .under_way(state)
            .filter(|x| x.1.mean == 0)
            .map(|(number, load, firings)| (number, load.transition, firings));
        let (branching, plain): (Vec<_>, Vec<_>) =
            due.partition(|x| self.net.model.branches[x.1].len() > 1);
        match branching.first() {
            Some(&(number, t, _)) if plain.is_empty() => {
                self.net.branch_out(t, number, 1.0, choices);
                return Ok(Progress::Choice);
            }
            Some(_) => {}
            None => state.phase = Phase::Read,
        }
        let mut ends = plain.into_iter();
        ends.try_for_each(|(subject, _, firings)| {
            self.end(Step { subject, branch: 0 }, firings, state, flows)
        })
        .map(|()| Progress::Forced)
    }
}

impl FiringRule for Hold<'_> {
    fn initial(&self) -> State {
        let mut words = self.net.model.tokens.clone();
        words.resize(self.net.model.nodes(), 0);
        State { words, ..State::default() }
    }

    fn advance(
        &mut self,
        state: &mut State,
        flows: &mut Flows,
        choices: &mut Steps,
    ) -> Result<Progress, String> {
        match state.phase {
            Phase::End => return self.end_immediates(state, flows, choices),
            Phase::Read if self.net.is_stopped(&state.words) => return Ok(Progress::Tangible),
            _ => {}
        }
        let mut contenders = std::mem::take(&mut self.contenders);
        contenders.clear();
        for t in self.net.model.transition_numbers() {
            contenders.extend(self.contender(t, state)?);
        }
        let progress = match (state.phase, contenders.is_empty()) {
            (Phase::Read, true) => Progress::Tangible,
            (_, true) => {
                state.read.clear();
                state.phase = Phase::End;
                Progress::Forced
            }
            (phase, false) => {
                if phase == Phase::Read && self.reads {
                    state.read.extend_from_slice(&state.words[..self.net.model.tokens.len()]);
                }
                state.phase = Phase::Start;
                self.start_some(&contenders, state, flows, choices)?
            }
        };
        self.contenders = contenders;
        Ok(progress)
    }

    fn timers(
        &self,
        state: &State,
        timers: &mut Steps,
        busy: &mut dyn FnMut(u32, u64),
    ) -> Result<(), String> {
        if !self.net.is_stopped(&state.words) {
            for (number, load, firings) in self.under_way(state) {
                busy(load.transition, firings);
                self.net.branch_out(
                    load.transition,
                    number,
                    firings as f64 / f64::from_bits(load.mean),
                    timers,
                );
            }
        }
        Ok(())
    }

    fn take(&mut self, state: &mut State, step: Step, flows: &mut Flows) -> Result<(), String> {
        if state.phase != Phase::Start {
            return self.end(step, 1, state, flows);
        }
        let contender = self.contender(step.subject, state)?.expect("it was listed");
        self.start(&contender, 1, state, flows)
    }
}
