//! The reachable tangible states of a net, and the rates between them.

use std::sync::atomic::AtomicBool;

use super::chain::{Chain, check_stop};
use super::instant::Instant;
pub(crate) use super::limit::Limit;
use super::rule::{FiringRule, Flows, Steps, rule_of};
use super::state::{State, States};
use super::{Abort, endless};
use crate::net::expr::MarkingExpr;
use crate::net::model::Model;
use crate::plan::probe::Total;

pub(crate) struct Space<'a> {
    rule: Box<dyn FiringRule + 'a>,
    instant: Instant<'a>,
    states: States,
    pub chain: Chain,
    /// The states in which the first instant can end, with their probabilities.
    initial_states: Vec<(u32, f64)>,
    /// What flows in the first instant.
    pub initial_flows: Flows,
    /// One for each timed firing and each tangible state that it can lead to.
    pub edges: u64,
    /// The most tokens in each place.
    pub most_tokens: Vec<u64>,
    /// The most tokens in all places together.
    pub most_tokens_in_all: u128,
    pub dead: Vec<u32>,
    state: State,
    next: State,
    timers: Steps,
    flows: Flows,
}

/// Adds up the probabilities of equal states.
fn merge(ends: &mut Vec<(u32, f64)>) {
    ends.sort_unstable_by_key(|end| end.0);
    ends.dedup_by(|next, kept| (next.0 == kept.0).then(|| kept.1 += next.1).is_some());
}

impl<'a> Space<'a> {
    /// Explores breadth first. No state follows one in which `target` holds.
    pub fn of(
        model: &'a Model,
        target: Option<&'a MarkingExpr>,
        limit: Limit,
        stop: &'a AtomicBool,
    ) -> Result<Self, Abort> {
        if target.is_none()
            && let Some(cause) = endless::free_source(model)
        {
            return Err(Abort::Endless(cause));
        }
        let mut space = Self {
            rule: rule_of(model, target),
            instant: Instant::new(model, limit, stop),
            states: States::default(),
            chain: Chain::default(),
            initial_states: Vec::new(),
            initial_flows: Flows::default(),
            edges: 0,
            most_tokens: vec![0; model.tokens.len()],
            most_tokens_in_all: 0,
            dead: Vec::new(),
            state: State::default(),
            next: State::default(),
            timers: Steps::default(),
            flows: Flows::default(),
        };
        space.explore(model, target.is_none(), limit, stop).map_err(|abort| {
            match (abort, space.fullest(model)) {
                (Abort::TooLarge(cause), Some(place)) => {
                    Abort::TooLarge(format!("{cause}, and {place}"))
                }
                (abort, _) => abort,
            }
        })?;
        Ok(space)
    }

    /// The place that may be the reason for so many states.
    fn fullest(&self, model: &Model) -> Option<String> {
        let (name, most) = model.place_names.iter().zip(&self.most_tokens).max_by_key(|x| x.1)?;
        let given = model.tokens.iter().fold(0u64, |sum, &x| sum.saturating_add(x));
        (*most > given.saturating_add(20)).then(|| format!("`{name}` has grown to {most} tokens"))
    }

    /// `is_whole` says that no target ends the search early.
    fn explore(
        &mut self,
        model: &Model,
        is_whole: bool,
        limit: Limit,
        stop: &AtomicBool,
    ) -> Result<(), Abort> {
        let Self { rule, instant, states, chain, state, next, timers, flows, .. } = self;
        let number = |states: &mut States, state: &State| match states.number(state) {
            number if u64::from(number) >= limit.0 => {
                Err(Abort::TooLarge(format!("there are more than {} states", limit.0)))
            }
            _ if states.bytes > limit.bytes() => Err(Abort::TooLarge(format!(
                "the first {} states already take {} MB",
                states.len(),
                limit.bytes() / 1_000_000
            ))),
            number => Ok(number),
        };
        let (ends, first) = (&mut self.initial_states, &mut rule.initial());
        instant
            .play(&mut **rule, first, &mut self.initial_flows, ends, &mut |x| number(states, x))?;
        let (mut row, mut ends) = (Vec::new(), Vec::new());
        while chain.len() < states.len() {
            check_stop(stop)?;
            states.load(chain.len() as u32, state);
            let (most, tokens) = (self.most_tokens.iter_mut(), state.words.iter());
            let sum = most.zip(tokens).map(|(most, &tokens)| {
                *most = tokens.max(*most);
                u128::from(tokens)
            });
            self.most_tokens_in_all = self.most_tokens_in_all.max(sum.sum());
            timers.clear();
            rule.timers(state, timers, &mut |_, _| {}).map_err(Abort::Fault)?;
            self.dead.extend(timers.is_empty().then_some(chain.len() as u32));
            for &(step, rate) in timers.iter() {
                next.copy_from(state);
                flows.clear();
                rule.take(next, step, flows).map_err(Abort::Fault)?;
                instant.play(&mut **rule, next, flows, &mut ends, &mut |x| number(states, x))?;
                merge(&mut ends);
                self.edges += ends.len() as u64;
                row.extend(ends.drain(..).map(|(end, chance)| (end, rate * chance)));
            }
            if !row.iter().map(|edge| edge.1).sum::<f64>().is_finite() {
                return Err(Abort::Fault("the rates are too large to compute with".into()));
            }
            chain.push(&mut row);
            if is_whole && [1 << 14, 1 << 19].contains(&chain.len()) {
                endless::counter(model, chain, states)
                    .map_or(Ok(()), |cause| Err(Abort::Endless(cause)))?;
            }
            if self.edges > limit.edges() {
                return Err(Abort::TooLarge(format!(
                    "there are more than {} edges between the states",
                    limit.edges()
                )));
            }
        }
        // Reading the states later takes the same work again.
        instant.forget_work();
        Ok(())
    }

    /// A state's tokens, and more words after them.
    pub fn marking(&mut self, number: u32) -> &[u64] {
        self.states.load(number, &mut self.state);
        &self.state.words
    }

    /// Tells `add` how fast firings end, tokens leave and busy time adds up in a state.
    pub fn activity(&mut self, number: u32, mut add: impl FnMut(Total, f64)) -> Result<(), Abort> {
        let Self { rule, instant, state, next, timers, flows, .. } = self;
        self.states.load(number, state);
        timers.clear();
        rule.timers(state, timers, &mut |t, busy| add(Total::Busy(t), busy as f64))
            .map_err(Abort::Fault)?;
        let mut ends = Vec::new();
        for &(step, rate) in timers.iter() {
            next.copy_from(state);
            flows.clear();
            ends.clear();
            rule.take(next, step, flows).map_err(Abort::Fault)?;
            instant.play(&mut **rule, next, flows, &mut ends, &mut |_| Ok(0))?;
            flows.iter().for_each(|&(total, amount)| add(total, rate * amount));
        }
        Ok(())
    }

    /// The probability of each state at time 0.
    pub fn start(&self) -> Vec<f64> {
        let mut mass = vec![0.0; self.chain.len()];
        self.initial_states.iter().for_each(|&(state, chance)| mass[state as usize] += chance);
        mass
    }
}
