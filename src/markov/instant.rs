//! Playing an instant to its end, which removes the vanishing states.

use std::sync::atomic::AtomicBool;

use super::Abort;
use super::chain::{Chain, Classes, SolverStatus, check_stop};
use super::limit::Limit;
use super::rule::{FiringRule, Flows, Progress, Steps};
use super::state::{State, States};
use crate::net::model::Model;
use crate::net::names::listing;
use crate::plan::probe::Total;

/// A line of forced steps is written down this often, so that a loop in it is seen.
const STEPS_PER_NODE: usize = 16;

/// The states of one instant at which there is a choice, as a chain of its own. Its vertex 0
/// stands for all tangible states, and vertex `n + 1` is state `n`.
pub(super) struct Instant<'a> {
    model: &'a Model,
    limit: Limit,
    stop: &'a AtomicBool,
    nodes: States,
    choices: Steps,
    unused: Steps,
    state: State,
    /// The ways to tangible states: from which vertex, to which state, with what chance.
    exits: Vec<(u32, u32, f64)>,
    /// Where the flows of each vertex end.
    flows: Vec<usize>,
    work: u64,
}

impl<'a> Instant<'a> {
    pub fn new(model: &'a Model, limit: Limit, stop: &'a AtomicBool) -> Self {
        let (nodes, choices, unused, state, exits, flows) = Default::default();
        Self { model, limit, stop, nodes, choices, unused, state, exits, flows, work: 0 }
    }

    pub fn forget_work(&mut self) {
        self.work = 0;
    }

    /// Takes the forced steps, up to a choice or a tangible state.
    fn follow(
        rule: &mut dyn FiringRule,
        state: &mut State,
        flows: &mut Flows,
        choices: &mut Steps,
    ) -> Result<Progress, Abort> {
        choices.clear();
        for _ in 0..STEPS_PER_NODE {
            match rule.advance(state, flows, choices).map_err(Abort::Fault)? {
                Progress::Forced => {}
                progress => return Ok(progress),
            }
        }
        Ok(Progress::Forced)
    }

    /// Adds the tangible states that follow from `state` to `ends`, with their probabilities, and
    /// the expected flows on the way to `flows`. `number` numbers tangible states.
    #[inline]
    pub fn play(
        &mut self,
        rule: &mut dyn FiringRule,
        state: &mut State,
        flows: &mut Flows,
        ends: &mut Vec<(u32, f64)>,
        number: &mut impl FnMut(&State) -> Result<u32, Abort>,
    ) -> Result<(), Abort> {
        match Self::follow(rule, state, flows, &mut self.unused)? {
            Progress::Tangible => number(state).map(|end| ends.push((end, 1.0))),
            _ => self.branch(rule, state, flows, ends, number),
        }
    }

    fn branch(
        &mut self,
        rule: &mut dyn FiringRule,
        next: &mut State,
        flows: &mut Flows,
        ends: &mut Vec<(u32, f64)>,
        number: &mut impl FnMut(&State) -> Result<u32, Abort>,
    ) -> Result<(), Abort> {
        let (mut chain, mut row) = (Chain::default(), Vec::new());
        chain.push(&mut row);
        self.nodes.clear();
        self.nodes.number(next);
        self.exits.clear();
        self.flows.clear();
        self.flows.push(flows.len());
        while chain.len() <= self.nodes.len() {
            let vertex = chain.len() as u32;
            self.nodes.load(vertex - 1, &mut self.state);
            self.choices.clear();
            // Without a choice there is one way on, from wherever that has led.
            rule.advance(&mut self.state, flows, &mut self.choices).map_err(Abort::Fault)?;
            for way in 0..self.choices.len().max(1) {
                let (first, chance) = (flows.len(), self.choices.get(way).map_or(1.0, |x| x.1));
                next.copy_from(&self.state);
                self.choices
                    .get(way)
                    .iter()
                    .try_for_each(|x| rule.take(next, x.0, flows))
                    .map_err(Abort::Fault)?;
                if Self::follow(rule, next, flows, &mut self.unused)? == Progress::Tangible {
                    self.exits.push((vertex, number(next)?, chance));
                    row.push((0, chance));
                } else {
                    row.push((1 + self.nodes.number(next), chance));
                }
                flows[first..].iter_mut().for_each(|flow| flow.1 *= chance);
                self.check_size(next, flows)?;
            }
            chain.push(&mut row);
            self.flows.push(flows.len());
        }

        let (classes, mut visits) = (Classes::of(&chain), vec![0.0; chain.len()]);
        if let Some(trap) = classes.closed().find(|members| members[0] != 0) {
            let names = self.fired(
                trap.iter()
                    .flat_map(|&x| &flows[self.flows[x as usize - 1]..self.flows[x as usize]]),
            );
            return Err(Abort::Fault(format!(
                "a loop of firings takes no time and does not end: {names}; give one a delay"
            )));
        }
        visits[1] = 1.0;
        classes.pass_through(&chain, &mut visits, &mut SolverStatus::new(self.stop))?;
        for (own, visits) in self.flows.windows(2).zip(&visits[1..]) {
            flows[own[0]..own[1]].iter_mut().for_each(|flow| flow.1 *= visits);
        }
        ends.extend(
            self.exits.iter().map(|&(from, to, chance)| (to, visits[from as usize] * chance)),
        );
        Ok(())
    }

    fn check_size(&mut self, state: &State, flows: &Flows) -> Result<(), Abort> {
        check_stop(self.stop)?;
        self.work += 20 + state.words.len() as u64;
        if self.work > self.limit.vanishing_work() {
            return Err(Abort::TooLarge("there are too many vanishing states".into()));
        }
        if self.nodes.bytes + 100 * self.nodes.len() + 16 * flows.len() > self.limit.bytes() / 4 {
            let names = self.fired(flows[flows.len() / 2..].iter());
            return Err(Abort::TooLarge(format!(
                "one instant has too many vanishing states, or never ends, by the firings of {names}"
            )));
        }
        Ok(())
    }

    fn fired<'f>(&self, flows: impl Iterator<Item = &'f (Total, f64)>) -> String {
        let ended =
            flows.filter_map(|flow| if let Total::Ends(t) = flow.0 { Some(t) } else { None });
        let mut has_fired = vec![false; self.model.transitions.len()];
        ended.for_each(|t| has_fired[t as usize] = true);
        listing(self.model.transition_names.iter().zip(has_fired).filter(|x| x.1).map(|x| x.0))
    }
}
