//! The `race` rule: a state is a marking, and a step is a firing.

use super::firing_rule::{FiringRule, Flows, Progress, Step, Steps};
use super::token_game::{Arcs, reader};
use crate::analysis::graph::Graph;
use crate::markov::state::State;
use crate::net::enabling::Counts;
use crate::net::expr::places_read;
use crate::net::model::UNLIMITED;

pub(super) struct Race<'a> {
    net: Arcs<'a>,
    immediate: Vec<u32>,
    timed: Vec<u32>,
    enabled: Vec<u32>,
    /// By transition; see [`bystanders`].
    is_bystander: Vec<bool>,
}

/// The immediate transitions whose turn in an instant changes nothing: they share no place, and feed
/// no immediate ones but their like. Firing them first spares the chain all their orders.
fn bystanders(Arcs { model, target }: Arcs<'_>) -> Vec<bool> {
    let (graph, watched) = (Graph::of(model), places_read(target));
    let is_unseen = |place: u32| {
        graph.inhibited[place].is_empty()
            && graph.readers[place].is_empty()
            && watched.binary_search(&place).is_err()
    };
    let is_alone = |t: u32| {
        model.stop.is_none()
            && model.timing(t).is_immediate()
            && model.depends_on(t).count() == model.inputs[t].len()
            && model.inputs[t]
                .iter()
                .all(|x| graph.consumers[x.place].len() == 1 && is_unseen(x.place))
            && model.deposits(t).all(|arc| is_unseen(arc.place))
    };
    let mut is_bystander = Vec::from_iter(model.transition_numbers().map(is_alone));
    let is_involved = |&t: &u32| model.timing(t).is_immediate() && !is_bystander[t as usize];
    let mut involved = Vec::from_iter(model.transition_numbers().filter(is_involved));
    while let Some(t) = involved.pop() {
        let feeders = model.inputs[t].iter().flat_map(|arc| &graph.producers[arc.place]);
        let feeders = feeders.map(|arc| arc.transition);
        involved.extend(feeders.filter(|&x| std::mem::take(&mut is_bystander[x as usize])));
    }
    is_bystander
}

impl<'a> Race<'a> {
    pub fn new(net: Arcs<'a>) -> Self {
        let (immediate, timed) =
            net.model.transition_numbers().partition(|&t| net.model.timing(t).is_immediate());
        Self { net, immediate, timed, enabled: Vec::new(), is_bystander: bystanders(net) }
    }
}

impl FiringRule for Race<'_> {
    fn initial(&self) -> State {
        State { words: self.net.model.tokens.clone(), ..State::default() }
    }

    fn advance(
        &mut self,
        state: &mut State,
        flows: &mut Flows,
        choices: &mut Steps,
    ) -> Result<Progress, String> {
        let (net, marking) = (self.net, &state.words);
        self.enabled.clear();
        for &t in if self.immediate.is_empty() || net.is_stopped(marking) {
            &[][..]
        } else {
            &self.immediate
        } {
            self.enabled.extend(net.degree(t, 1, marking, marking)?.map(|_| t));
        }
        if self.enabled.is_empty() {
            return Ok(Progress::Tangible);
        }
        if let Some(&first) = self.enabled.iter().find(|&&t| self.is_bystander[t as usize]) {
            self.enabled.retain(|&t| t == first);
        }
        for (t, chance) in net.chances(self.enabled.iter().copied(), marking)? {
            net.branch_out(t, t, chance, choices);
        }
        let [(only, _)] = choices[..] else { return Ok(Progress::Choice) };
        choices.clear();
        self.take(state, only, flows).map(|()| Progress::Forced)
    }

    fn timers(
        &self,
        state: &State,
        timers: &mut Steps,
        busy: &mut dyn FnMut(u32, u64),
    ) -> Result<(), String> {
        let (net, marking) = (self.net, &state.words);
        for &t in if net.is_stopped(marking) { &[][..] } else { &self.timed } {
            let takes = net.model.inputs[t].iter().any(|arc| arc.count > 0);
            let most = match net.model.transition(t).servers {
                UNLIMITED if takes => u64::MAX,
                servers => servers.into(),
            };
            let Some((degree, _)) = net.degree(t, most, marking, marking)? else { continue };
            let mean = net.model.timer_mean(t, &reader(marking)).map_err(|x| net.blame(t, &x))?;
            if mean.is_finite() {
                busy(t, degree);
                net.branch_out(t, t, degree as f64 / mean, timers);
            }
        }
        Ok(())
    }

    fn take(
        &mut self,
        state: &mut State,
        Step { subject: t, branch }: Step,
        flows: &mut Flows,
    ) -> Result<(), String> {
        let (net, marking) = (self.net, &mut state.words);
        let counts = match net.model.varying[t] {
            [] => Counts::new(),
            _ => net.degree(t, 1, marking, marking)?.expect("it is enabled").1,
        };
        net.withdraw(t, &counts, 1, marking, flows);
        net.deposit((t, branch), &counts, 1, marking, flows)
    }
}
