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
    pub weight: f64,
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
    pub inputs: Vec<Arc>,
    pub inhibitors: Vec<Arc>,
    pub outputs: Vec<Arc>,
    pub branches: Vec<Arc>,
}

/// Its places are named `P0`, `P1`, ... and its transitions `T0`, `T1`, ...
#[derive(Debug, Clone)]
pub struct RandomNet {
    pub tokens: Vec<u64>,
    pub transitions: Vec<Transition>,
    /// Measured as `share`, its time average, and as `first`, the time at which it first fails.
    pub watched: Option<Condition>,
}

struct Dice(SplitMix);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        (self.0.word() % bound as u64) as usize
    }

    fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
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
            weight: dice.pick(weights),
        };
        (0..self.pick(numbers)).map(|_| arc(self)).collect()
    }

    fn condition(&mut self, places: usize) -> Condition {
        Condition(self.below(places), self.below(places), 1 + self.below(8) as u64)
    }
}

impl RandomNet {
    pub fn new(seed: u64) -> Self {
        let dice = &mut Dice(SplitMix(seed));
        // Few places for many transitions make hubs; many for few make places without a choice.
        let (places, transitions) = match dice.below(8) {
            0 => (2 + dice.below(4), 10 + dice.below(14)),
            1 | 2 => (6 + dice.below(10), 3 + dice.below(7)),
            _ => (2 + dice.below(6), 3 + dice.below(7)),
        };
        let reading = dice.one_in(3);
        let transition = |_| {
            let inputs = dice.arcs(
                &[0, 1, 1, 1, 1, 2, 2, 3],
                places,
                &[1, 1, 1, 2, 3],
                &[1.0, 1.0, 1.0, 0.25, 4.0],
            );
            let delay = match dice.below(if reading { 12 } else { 10 }) {
                0 | 1 if !inputs.is_empty() => Delay::Constant(0.0),
                0..=4 => Delay::Constant(dice.pick(&[1.0, 1.0, 1.1, 2.0, 2.2, 3.3])),
                5 => Delay::Discrete(vec![(0.0, 1.0), (1.0, 2.0), (2.0, 1.0)]),
                6 => Delay::Discrete(vec![(3.0, 0.3), (1.0, 0.7)]),
                7 => Delay::Cyclic(dice.pick(&[1.0, 2.0])),
                10 => Delay::TokensModThree(dice.below(places)),
                11 if !inputs.is_empty() => Delay::ExponentialTokens(inputs[0].place),
                _ => Delay::Exponential(dice.pick(&[1.0, 2.5])),
            };
            let mut outputs = dice.arcs(&[0, 1, 1, 1, 2], places, &[1, 1, 1, 2, 3], &[1.0]);
            outputs.extend(inputs.iter().filter(|_| dice.one_in(4)));
            Transition {
                delay,
                servers: if inputs.is_empty() {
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
        Self { tokens, transitions, watched: dice.one_in(2).then(|| dice.condition(places)) }
    }

    pub fn to_json(&self) -> String {
        let arcs = |arcs: &[Arc], weighted: bool| -> Vec<Value> {
            let arc = |arc: &Arc| json!({"place": format!("P{}", arc.place), "count": arc.count, "weight": weighted.then_some(arc.weight)});
            arcs.iter().map(arc).collect()
        };
        let transition = |(number, t): (usize, &Transition)| {
            let delay = match &t.delay {
                Delay::Constant(length) => format!("constant({length})"),
                Delay::Exponential(mean) => format!("exponential(mean = {mean})"),
                Delay::Cyclic(period) => format!("cyclic(period = {period})"),
                Delay::TokensModThree(place) => format!("constant(#P{place} % 3)"),
                Delay::ExponentialTokens(place) => format!("exponential(mean = #P{place})"),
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
                "priority": t.priority,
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
        json!({"places": places.collect::<Vec<_>>(), "transitions": transitions, "measures": measures}).to_string()
    }
}
