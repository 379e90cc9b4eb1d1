//! The `race` rule: a state is a marking, and a step is a firing.

use super::{Arcs, Flows, Progress, Rule, State, Step, Steps, reader};
use crate::net::enabling::Counts;

pub(super) struct Race<'a> {
    net: Arcs<'a>,
    immediate: Vec<u32>,
    timed: Vec<u32>,
    enabled: Vec<u32>,
}

impl<'a> Race<'a> {
    pub fn new(net: Arcs<'a>) -> Self {
        let (immediate, timed) =
            net.model.transition_numbers().partition(|&t| net.model.timing(t).is_immediate());
        Self { net, immediate, timed, enabled: Vec::new() }
    }
}

impl Rule for Race<'_> {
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
            let Some((degree, _)) =
                net.degree(t, net.model.transition(t).servers.into(), marking, marking)?
            else {
                continue;
            };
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
