//! Small random nets, full of ties, zero delays, inhibitors and multiplicities.

use serde_json::{Value, json};

use super::reference::SplitMix;

#[derive(Debug, Clone, PartialEq)]
pub enum Delay {
    Constant(f64),
    Exponential(f64),
    Discrete(Vec<(f64, f64)>),
    Cyclic(f64),
    /// `constant(#P % 3)`
    TokensModThree(usize),
    /// `exponential(mean = #P)`, where P is an input place; so it is 0 only if not enabled.
    ExponentialTokens(usize),
    /// `exponential(rate = (#P % 3) / 4)`, for `race` nets.
    RateModThree(usize),
}

/// `#P + #Q < limit`
#[derive(Debug, Clone, Copy)]
pub struct Condition(pub usize, pub usize, pub u64);

impl Condition {
    pub fn holds(self, tokens: &[u64]) -> bool {
        tokens[self.0] + tokens[self.1] < self.2
    }

    fn text(self) -> String {
        format!("#P{} + #P{} < {}", self.0, self.1, self.2)
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Arc {
    pub place: usize,
    pub count: u64,
    /// A place P that makes the count `#P % 3` instead.
    pub counted_by: Option<usize>,
    pub weight: f64,
}

impl Arc {
    pub fn count_in(&self, tokens: &[u64]) -> u64 {
        self.counted_by.map_or(self.count, |place| tokens[place] % 3)
    }
}

#[derive(Debug, Clone)]
pub struct Transition {
    pub delay: Delay,
    pub servers: Option<u64>,
    pub priority: i32,
    pub weight: f64,
    /// A place whose tokens multiply the weight.
    pub weighed_by: Option<usize>,
    pub guard: Option<Condition>,
    pub ages: bool,
    pub first: Option<f64>,
    pub inputs: Vec<Arc>,
    pub inhibitors: Vec<Arc>,
    pub outputs: Vec<Arc>,
    pub branches: Vec<Arc>,
}

/// Its places are named `P0`, `P1`, ... and its transitions `T0`, `T1`, ...
#[derive(Debug, Clone)]
pub struct RandomNet {
    pub race: bool,
    pub tokens: Vec<u64>,
    pub transitions: Vec<Transition>,
    /// Measured as `share`, its time average, and as `first`, the time at which it first fails.
    pub watched: Option<Condition>,
}

/// The flag says whether counts may read the marking.
pub struct Dice(SplitMix, bool);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(SplitMix(seed), false)
    }

    pub fn below(&mut self, bound: usize) -> usize {
        (self.0.word() % bound as u64) as usize
    }

    pub fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }

    fn arcs(
        &mut self,
        numbers: &[usize],
        places: usize,
        counts: &[u64],
        weights: &[f64],
    ) -> Vec<Arc> {
        let arc = |dice: &mut Self| Arc {
            place: dice.below(places),
            count: dice.pick(counts),
            counted_by: (dice.1 && dice.one_in(6)).then(|| dice.below(places)),
            weight: dice.pick(weights),
        };
        (0..self.pick(numbers)).map(|_| arc(self)).collect()
    }

    fn condition(&mut self, places: usize) -> Condition {
        Condition(self.below(places), self.below(places), 1 + self.below(8) as u64)
    }
}

impl RandomNet {
    pub fn new(seed: u64, race: bool) -> Self {
        let dice = &mut Dice::new(seed);
        // Few places for many transitions make hubs; many for few make places without a choice.
        let (places, transitions) = match dice.below(8) {
            0 => (2 + dice.below(4), 10 + dice.below(14)),
            1 | 2 => (6 + dice.below(10), 3 + dice.below(7)),
            _ => (2 + dice.below(6), 3 + dice.below(7)),
        };
        let reading = dice.one_in(3);
        dice.1 = reading && dice.one_in(2);
        // Immediate transitions and age memory join the blocks of a `race` net, so half have none.
        let urgent = !race || dice.one_in(2);
        let transition = |_| {
            let inputs = dice.arcs(
                &[0, 1, 1, 1, 1, 2, 2, 3],
                places,
                &[1, 1, 1, 2, 3],
                &[1.0, 1.0, 1.0, 0.25, 4.0],
            );
            let takes_tokens = inputs
                .iter()
                .any(|arc| inputs.iter().all(|x| x.place != arc.place || x.counted_by.is_none()));
            let delay = match dice.below(if reading { 12 } else { 10 }) {
                0 | 1 if takes_tokens && urgent => Delay::Constant(0.0),
                0..=4 => Delay::Constant(dice.pick(&[1.0, 1.0, 1.1, 2.0, 2.2, 3.3])),
                5 if urgent => Delay::Discrete(vec![(0.0, 1.0), (1.0, 2.0), (2.0, 1.0)]),
                6 => Delay::Discrete(vec![(3.0, 0.3), (1.0, 0.7)]),
                7 => Delay::Cyclic(dice.pick(&[1.0, 2.0])),
                10 if urgent => Delay::TokensModThree(dice.below(places)),
                11 if race => Delay::RateModThree(dice.below(places)),
                11 if takes_tokens && inputs[0].counted_by.is_none() => {
                    Delay::ExponentialTokens(inputs[0].place)
                }
                _ => Delay::Exponential(dice.pick(&[1.0, 2.5])),
            };
            let mut outputs = dice.arcs(&[0, 1, 1, 1, 2], places, &[1, 1, 1, 2, 3], &[1.0]);
            outputs.extend(inputs.iter().filter(|_| dice.one_in(4)));
            let timed = race && delay != Delay::Constant(0.0);
            Transition {
                ages: timed && urgent && dice.one_in(4),
                first: (timed && !matches!(delay, Delay::RateModThree(_)) && dice.one_in(8))
                    .then(|| dice.pick(&[0.0, 1.0, 2.2])),
                delay,
                servers: if !takes_tokens {
                    Some(dice.pick(&[1, 1, 2]))
                } else {
                    dice.pick(&[None, None, Some(1), Some(2), Some(5)])
                },
                priority: dice.pick(&[0, 0, 0, 0, 1, -1]),
                weight: dice.pick(&[1.0, 1.0, 1.0, 3.0, 0.0, 1e-6, 1e6]),
                weighed_by: (reading && dice.one_in(5)).then(|| dice.below(places)),
                guard: (reading && dice.one_in(3)).then(|| dice.condition(places)),
                inhibitors: dice.arcs(&[0, 0, 0, 1, 1, 2], places, &[1, 2, 3, 6, 12], &[1.0]),
                branches: dice.arcs(&[0, 0, 0, 2, 3], places, &[1, 1, 2, 0], &[1.0, 1.0, 3.0]),
                inputs,
                outputs,
            }
        };
        let transitions = (0..transitions).map(transition).collect();
        let tokens = (0..places).map(|_| dice.pick(&[0, 0, 1, 1, 2, 3, 5, 9])).collect();
        Self { race, tokens, transitions, watched: dice.one_in(2).then(|| dice.condition(places)) }
    }

    /// The same net with discrete delays only, in which nothing but arcs looks at the marking.
    pub fn clocked(mut self) -> Self {
        self.watched = None;
        for transition in &mut self.transitions {
            (transition.guard, transition.weighed_by) = (None, None);
            let Transition { inputs, inhibitors, outputs, branches, .. } = transition;
            [inputs, inhibitors, outputs, branches]
                .into_iter()
                .flatten()
                .for_each(|arc| arc.counted_by = None);
            if !matches!(
                transition.delay,
                Delay::Constant(_) | Delay::Discrete(_) | Delay::Cyclic(_)
            ) {
                transition.delay = Delay::Discrete(vec![(2.0, 1.0), (0.5, 1.0), (7.0, 0.5)]);
            }
        }
        self
    }

    /// The same net without loops that take no time, so that every seed gives it a short run. Only
    /// the transitions that `keeps` names keep a timing that is not exponential.
    pub fn tamed(mut self, keeps: impl Fn(usize) -> bool) -> Self {
        for (number, transition) in self.transitions.iter_mut().enumerate() {
            let Transition { delay, inputs, outputs, branches, first, .. } = transition;
            let takes_tokens =
                !inputs.is_empty() && inputs.iter().all(|arc| arc.counted_by.is_none());
            let may_be_zero = match delay {
                Delay::Discrete(outcomes) => outcomes[0].0 == 0.0,
                _ => matches!(delay, Delay::Constant(0.0) | Delay::TokensModThree(_)),
            };
            let is_markovian = matches!(
                delay,
                Delay::Constant(0.0) | Delay::Exponential(_) | Delay::RateModThree(_)
            );
            if (may_be_zero && !takes_tokens) || !(is_markovian || keeps(number)) {
                *delay = Delay::Exponential(1.0 + number as f64 / 4.0);
            } else if may_be_zero {
                let last = inputs.iter().map(|arc| arc.place).max().unwrap();
                [outputs, branches]
                    .into_iter()
                    .for_each(|arcs| arcs.retain(|arc| arc.place > last));
            }
            *first = first.filter(|_| keeps(number));
        }
        self
    }

    pub fn to_json(&self) -> String {
        let arcs = |arcs: &[Arc], weighted: bool| -> Vec<Value> {
            let arc = |arc: &Arc| json!({"place": format!("P{}", arc.place), "count": arc.counted_by.map_or(json!(arc.count), |place| json!(format!("#P{place} % 3"))), "weight": weighted.then_some(arc.weight)});
            arcs.iter().map(arc).collect()
        };
        let transition = |(number, t): (usize, &Transition)| {
            let delay = match &t.delay {
                Delay::Constant(length) => format!("constant({length})"),
                Delay::Exponential(mean) => format!("exponential(mean = {mean})"),
                Delay::Cyclic(period) => format!("cyclic(period = {period})"),
                Delay::TokensModThree(place) => format!("constant(#P{place} % 3)"),
                Delay::ExponentialTokens(place) => format!("exponential(mean = #P{place})"),
                Delay::RateModThree(place) => format!("exponential(rate = (#P{place} % 3) / 4)"),
                Delay::Discrete(outcomes) => {
                    let pairs: Vec<_> = outcomes
                        .iter()
                        .map(|(value, weight)| format!("{value}: {weight}"))
                        .collect();
                    format!("discrete({})", pairs.join(", "))
                }
            };
            json!({
                "name": format!("T{number}"),
                "delay": delay,
                "servers": t.servers.map_or(json!("infinite"), Value::from),
                "priority": t.priority, "memory": t.ages.then_some("age"), "first": t.first,
                "weight": t.weighed_by.map_or(json!(t.weight), |place| json!(format!("{} * #P{place}", t.weight))),
                "guard": t.guard.map(Condition::text),
                "inputs": arcs(&t.inputs, true),
                "inhibitors": arcs(&t.inhibitors, false),
                "outputs": arcs(&t.outputs, false),
                "branches": arcs(&t.branches, true),
            })
        };
        let places = self
            .tokens
            .iter()
            .enumerate()
            .map(|(number, tokens)| json!({"name": format!("P{number}"), "tokens": tokens}));
        let measures = self.watched.map(|x| json!({"share": format!("mean({})", x.text()), "first": format!("first(!({}))", x.text())}));
        let transitions: Vec<Value> = self.transitions.iter().enumerate().map(transition).collect();
        json!({"firing": if self.race { "race" } else { "hold" }, "places": places.collect::<Vec<_>>(), "transitions": transitions, "measures": measures}).to_string()
    }
}
