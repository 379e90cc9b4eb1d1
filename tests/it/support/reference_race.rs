//! A slow, plain interpreter of the `race` rule. After every firing it judges every transition.

use std::collections::BTreeMap;

use super::random_net::{Delay, RandomNet, Transition};
use super::reference::{
    Outcome, TICKS_PER_UNIT, absorb, conflict_exponential, deposits, draw_delay, exponential, salt,
    ticks, weight, word,
};

/// Whether it is timed, minus its priority, and whether its weight is 0. Lower goes first.
type Class = (bool, i32, bool);

#[derive(Default, Clone)]
struct State {
    /// When each timer runs out, oldest first. An exponential has one for all.
    timers: Vec<u64>,
    running: u64,
    aged: Vec<u64>,
    drawn: u64,
    /// Of an exponential: what is left of its unit draw, since when, and how much a tick uses.
    work: Option<f64>,
    since: u64,
    speed: f64,
    /// While it wants to fire: its weight, and its key once it has one.
    bid: Option<(f64, Option<f64>)>,
    keys: u64,
}

struct Interpreter<'a> {
    net: &'a RandomNet,
    key: u64,
    now: u64,
    states: Vec<State>,
    /// The key of the last firing of each class.
    bases: BTreeMap<Class, f64>,
    outcome: Outcome,
}

/// Runs up to and including `until`, or gives up on a net that makes more than `limit` firings.
pub fn run(net: &RandomNet, seed: u64, until: f64, limit: u64) -> Option<Outcome> {
    let (key, states) = (absorb(absorb(0, seed), 0), vec![State::default(); net.transitions.len()]);
    let mut run = Interpreter {
        net,
        key,
        now: 0,
        states,
        bases: BTreeMap::new(),
        outcome: Outcome::new(net),
    };
    let mut last_firing = 0;
    loop {
        run.judge_all();
        while let Some(next) = run.pick() {
            run.fire(next);
            let rivals: Vec<usize> = (0..net.transitions.len())
                .filter(|&t| {
                    t != next && run.states[t].running + u64::from(run.states[t].bid.is_some()) > 0
                })
                .collect();
            run.judge_all();
            run.outcome.conflicts += rivals.iter().filter(|&&t| run.degree(t) == 0).count() as u64;
            last_firing = run.now;
            if run.outcome.ended.iter().sum::<u64>() > limit {
                return None;
            }
        }
        let next = run.states.iter().flat_map(|state| &state.timers).min().copied();
        run.outcome.death = next.is_none().then_some(last_firing);
        let length = next.unwrap_or(u64::MAX).min(ticks(until)) - run.now;
        run.outcome.last(net, length);
        run.outcome
            .busy
            .iter_mut()
            .zip(&run.states)
            .for_each(|(busy, state)| *busy += state.running * length);
        run.now += length;
        run.bases.clear();
        run.states.iter_mut().for_each(|state| state.keys = 0);
        if next.is_none_or(|next| next > ticks(until)) {
            return Some(run.outcome);
        }
    }
}

fn is_immediate(transition: &Transition) -> bool {
    transition.delay == Delay::Constant(0.0)
}

impl Interpreter<'_> {
    fn degree(&self, number: usize) -> u64 {
        let (transition, tokens) = (&self.net.transitions[number], &self.outcome.tokens);
        let inhibited =
            transition.inhibitors.iter().any(|arc| tokens[arc.place] >= arc.count_in(tokens));
        if inhibited || transition.guard.is_some_and(|guard| !guard.holds(tokens)) {
            return 0;
        }
        let needed = |place| {
            transition
                .inputs
                .iter()
                .filter(|arc| arc.place == place)
                .map(|arc| arc.count_in(tokens))
                .sum::<u64>()
        };
        let allowed = transition
            .inputs
            .iter()
            .filter_map(|arc| tokens[arc.place].checked_div(needed(arc.place)));
        allowed.chain(transition.servers).min().unwrap()
    }

    /// The mean of an exponential that is kept as one timer.
    fn mean(&self, transition: &Transition) -> Option<f64> {
        match transition.delay {
            Delay::Exponential(mean) if transition.first.is_none() => Some(mean),
            Delay::RateModThree(place) => Some(4.0 / (self.outcome.tokens[place] % 3) as f64),
            _ => None,
        }
    }

    fn judge_all(&mut self) {
        self.outcome.look(self.net, self.now);
        for (number, transition) in self.net.transitions.iter().enumerate() {
            let degree = self.degree(number);
            match self.mean(transition) {
                _ if is_immediate(transition) => {}
                Some(mean) => self.set_exponential(number, degree, mean),
                None => self.set_timers(number, degree),
            }
            let state = &mut self.states[number];
            let wants = if is_immediate(transition) {
                degree > 0
            } else {
                state.timers.contains(&self.now)
            };
            let weight = wants.then(|| weight(transition, &self.outcome.tokens));
            if weight != state.bid.map(|bid| bid.0) {
                state.bid = weight.map(|weight| (weight, None));
            }
        }
    }

    fn set_timers(&mut self, number: usize, degree: u64) {
        let (transition, state, now) =
            (&self.net.transitions[number], &mut self.states[number], self.now);
        while state.timers.len() as u64 > degree {
            let remaining = state.timers.pop().unwrap() - now;
            state.aged.extend(transition.ages.then_some(remaining));
        }
        while (state.timers.len() as u64) < degree {
            let delay = state.aged.pop().unwrap_or_else(|| {
                state.drawn += 1;
                let first = transition.first.filter(|_| (now, state.drawn) == (0, 1)).map(ticks);
                first.unwrap_or_else(|| {
                    draw_delay(
                        transition,
                        word(self.key, salt(number), state.drawn - 1),
                        &self.outcome.tokens,
                        now,
                    )
                })
            });
            state.timers.push(now + delay);
        }
        state.running = degree;
    }

    fn set_exponential(&mut self, number: usize, degree: u64, mean: f64) {
        let (state, now) = (&mut self.states[number], self.now);
        let mean = mean * TICKS_PER_UNIT / degree as f64;
        let speed = 1.0 / mean;
        if degree == 0 && !self.net.transitions[number].ages {
            state.work = None;
        }
        state.running = if speed > 0.0 { degree } else { 0 };
        if state
            .timers
            .first()
            .is_some_and(|&due| speed == state.speed || (due == now && speed > 0.0))
        {
            return;
        }
        state.work = state.work.map(|work| work - state.speed * (now - state.since) as f64);
        (state.speed, state.since, state.timers) = (speed, now, Vec::new());
        if speed > 0.0 {
            let work = *state.work.get_or_insert_with(|| {
                state.drawn += 1;
                exponential(word(self.key, salt(number), state.drawn - 1))
            });
            state.timers.push(now + ((mean * work).round() as u64).max(1));
        }
    }

    fn class(&self, number: usize) -> Option<Class> {
        let transition = &self.net.transitions[number];
        self.states[number]
            .bid
            .map(|(weight, _)| (!is_immediate(transition), -transition.priority, weight == 0.0))
    }

    fn pick(&mut self) -> Option<usize> {
        let bidders: Vec<(Class, usize)> =
            (0..self.states.len()).filter_map(|t| Some((self.class(t)?, t))).collect();
        let alone = bidders.iter().filter(|(class, _)| !class.0).count() == 1;
        let keyed = |states: &[State], class: &Class| {
            bidders.iter().any(|(other, t)| other == class && states[*t].bid.unwrap().1.is_some())
        };
        self.bases.retain(|class, _| class.0 || keyed(&self.states, class));
        for &(class, number) in bidders.iter().filter(|(class, _)| class.0 || !alone) {
            let State { bid: Some((weight, key @ None)), keys, .. } = &mut self.states[number]
            else {
                continue;
            };
            let step = conflict_exponential(word(
                absorb(absorb(self.key, self.now), 0),
                salt(number),
                *keys,
            ));
            *keys += 1;
            *key = Some(
                self.bases.get(&class).unwrap_or(&0.0)
                    + if *weight == 0.0 { step } else { step * (1.0 / *weight) },
            );
        }
        let ranked = bidders
            .iter()
            .map(|&(class, t)| (class, self.states[t].bid.unwrap().1.unwrap_or(0.0), t));
        let (class, key, first) = ranked.min_by(|a, b| a.partial_cmp(b).unwrap())?;
        self.bases.insert(class, key);
        Some(first)
    }

    fn fire(&mut self, number: usize) {
        let (state, outcome) = (&mut self.states[number], &mut self.outcome);
        let before = outcome.tokens.clone();
        if let Some(oldest) = state.timers.iter().position(|&due| due == self.now) {
            state.timers.remove(oldest);
        }
        (state.bid, state.work) = (None, None);
        for arc in &self.net.transitions[number].inputs {
            outcome.tokens[arc.place] -= arc.count_in(&before);
            outcome.departures[arc.place] += arc.count_in(&before);
        }
        for (place, count) in deposits(self.net, number, self.key, outcome.ended[number], &before) {
            outcome.tokens[place] += count;
        }
        outcome.ended[number] += 1;
    }
}
