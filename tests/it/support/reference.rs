//! A slow, plain interpreter of the `hold` rule of docs/reference/semantics.md that shares no code with the engines.
//!
//! It rescans the whole net at every step, and follows the page's recipe for random numbers, so
//! an engine must match it firing for firing.

use std::convert::Infallible;

use rand_distr::{Distribution, Exp1};

use super::random_net::{Delay, RandomNet, Transition};

pub const TICKS_PER_UNIT: f64 = 1e8;
const GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

fn mix(z: u64) -> u64 {
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

pub fn absorb(hash: u64, word: u64) -> u64 {
    mix(hash.wrapping_add(GAMMA) ^ word)
}

pub struct SplitMix(pub u64);

impl SplitMix {
    pub fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GAMMA);
        mix(self.0)
    }
}

/// A word, and then the generator that it seeds.
struct Draw(Option<u64>, SplitMix);

impl rand::TryRng for Draw {
    type Error = Infallible;

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.0.take().unwrap_or_else(|| self.1.word()))
    }

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        unreachable!("the exponential sampler takes whole words")
    }

    fn try_fill_bytes(&mut self, _: &mut [u8]) -> Result<(), Infallible> {
        unreachable!("the exponential sampler takes whole words")
    }
}

pub fn word(key: u64, salt: u64, n: u64) -> u64 {
    mix(key.wrapping_add(salt).wrapping_add(n.wrapping_mul(GAMMA)))
}

pub fn exponential(word: u64) -> f64 {
    Exp1.sample(&mut Draw(Some(word), SplitMix(word)))
}

/// The `E` of a conflict: -log2 of the word as a fraction, along lines between 1,024 points.
pub fn conflict_exponential(word: u64) -> f64 {
    let (word, unit) = (word | 2, 2f64.powi(26));
    let power = word.ilog2();
    let fraction = ((u128::from(word) << 25 >> power) - (1 << 25)) as u64;
    let point = |i: u64| ((1.0 + i as f64 / 1024.0).log2() * unit).round() as u64;
    let (i, rest) = (fraction / 32_768, fraction % 32_768);
    f64::from(64 - power) - (point(i) + (point(i + 1) - point(i)) * rest / 32_768) as f64 / unit
}

pub fn salt(transition: usize) -> u64 {
    let mut bytes = format!("T{transition}").into_bytes();
    let length = bytes.len() as u64;
    bytes.resize(8, 0);
    absorb(mix(length), u64::from_le_bytes(bytes.try_into().unwrap()))
}

pub fn pick(weights: &[f64], word: u64) -> usize {
    let mut point = word as f64 / 2f64.powi(64) * weights.iter().sum::<f64>();
    let passed = |weight: &&f64| {
        point -= **weight;
        point >= 0.0
    };
    weights.iter().take_while(passed).count()
}

pub fn ticks(length: f64) -> u64 {
    (length * TICKS_PER_UNIT).round() as u64
}

struct Firing {
    transition: usize,
    end: u64,
    deposits: Vec<(usize, u64)>,
}

/// Integrals are over ticks.
#[derive(Debug, Default)]
pub struct Outcome {
    pub tokens: Vec<u64>,
    pub areas: Vec<u64>,
    pub departures: Vec<u64>,
    pub ended: Vec<u64>,
    pub busy: Vec<u64>,
    pub watched_area: u64,
    pub first_failure: Option<u64>,
    pub death: Option<u64>,
    /// Starts that another start of the same round made impossible.
    pub conflicts: u64,
}

struct Interpreter<'a> {
    net: &'a RandomNet,
    key: u64,
    now: u64,
    under_way: Vec<Firing>,
    started: Vec<u64>,
    outcome: Outcome,
}

/// Runs up to and including `until`, or gives up on a net that makes more than `limit` starts.
pub fn run(net: &RandomNet, seed: u64, until: f64, limit: u64) -> Option<Outcome> {
    let (outcome, transitions) = (Outcome::new(net), vec![0; net.transitions.len()]);
    let key = absorb(absorb(0, seed), 0);
    let mut run =
        Interpreter { net, key, now: 0, under_way: Vec::new(), started: transitions, outcome };
    loop {
        for round in 0.. {
            run.end_due_firings();
            if !run.start_firings(round, limit)? {
                break;
            }
        }
        let next = run.under_way.iter().map(|firing| firing.end).min();
        run.outcome.death = next.is_none().then_some(run.now);
        run.pass_time(next.unwrap_or(u64::MAX).min(ticks(until)));
        if next.is_none_or(|next| next > ticks(until)) {
            return Some(run.outcome);
        }
    }
}

impl Interpreter<'_> {
    fn pass_time(&mut self, to: u64) {
        let (outcome, length) = (&mut self.outcome, to - self.now);
        outcome.last(self.net, length);
        self.under_way.iter().for_each(|firing| outcome.busy[firing.transition] += length);
        self.now = to;
    }

    fn end_due_firings(&mut self) {
        let outcome = &mut self.outcome;
        for firing in self.under_way.extract_if(.., |firing| firing.end == self.now) {
            outcome.ended[firing.transition] += 1;
            firing.deposits.iter().for_each(|&(place, count)| outcome.tokens[place] += count);
        }
        outcome.look(self.net, self.now);
    }

    fn has_tokens_and_server(&self, number: usize, marking: &[u64]) -> bool {
        let Transition { inputs, servers, .. } = &self.net.transitions[number];
        let needed = |place| {
            inputs
                .iter()
                .filter(|arc| arc.place == place)
                .map(|arc| arc.count_in(marking))
                .sum::<u64>()
        };
        let busy =
            || self.under_way.iter().filter(|firing| firing.transition == number).count() as u64;
        inputs.iter().all(|arc| self.outcome.tokens[arc.place] >= needed(arc.place))
            && servers.is_none_or(|servers| busy() < servers)
    }

    /// Returns whether anything started.
    fn start_firings(&mut self, round: u64, limit: u64) -> Option<bool> {
        let marking = self.outcome.tokens.clone();
        let round_key = absorb(absorb(self.key, self.now), round);
        let mut starts = vec![0; self.net.transitions.len()];
        let possible = |run: &Self| -> Vec<usize> {
            let allowed = |&number: &usize| {
                let transition = &run.net.transitions[number];
                transition.inhibitors.iter().all(|arc| marking[arc.place] < arc.count_in(&marking))
                    && transition.guard.is_none_or(|guard| guard.holds(&marking))
                    && run.has_tokens_and_server(number, &marking)
            };
            (0..run.net.transitions.len()).filter(allowed).collect()
        };
        loop {
            let rank = |&number: &usize| {
                let transition = &self.net.transitions[number];
                let weight = weight(transition, &marking);
                let sum: f64 = (0..=starts[number])
                    .map(|i| conflict_exponential(word(round_key, salt(number), i)))
                    .sum();
                (
                    -transition.priority,
                    weight == 0.0,
                    if weight == 0.0 { sum } else { sum * (1.0 / weight) },
                )
            };
            let before = possible(self);
            let Some(&first) = before.iter().min_by(|a, b| rank(a).partial_cmp(&rank(b)).unwrap())
            else {
                return Some(starts.iter().any(|&count| count > 0));
            };
            starts[first] += 1;
            self.start(first, &marking);
            let after = possible(self);
            self.outcome.conflicts +=
                before.iter().filter(|&&x| x != first && !after.contains(&x)).count() as u64;
            if self.started.iter().sum::<u64>() > limit {
                return None;
            }
        }
    }

    fn start(&mut self, number: usize, marking: &[u64]) {
        let transition = &self.net.transitions[number];
        for arc in &transition.inputs {
            self.outcome.tokens[arc.place] -= arc.count_in(marking);
            self.outcome.departures[arc.place] += arc.count_in(marking);
        }
        let n = self.started[number];
        self.started[number] += 1;
        let end =
            self.now + draw_delay(transition, word(self.key, salt(number), n), marking, self.now);
        self.under_way.push(Firing {
            transition: number,
            end,
            deposits: deposits(self.net, number, self.key, n, marking),
        });
    }
}

pub fn draw_delay(transition: &Transition, draw: u64, marking: &[u64], now: u64) -> u64 {
    let with_mean = |mean: f64| ((mean * TICKS_PER_UNIT * exponential(draw)).round() as u64).max(1);
    match &transition.delay {
        Delay::Constant(length) => ticks(*length),
        Delay::Exponential(mean) => with_mean(*mean),
        Delay::ExponentialTokens(place) => with_mean(marking[*place] as f64),
        Delay::RateModThree(_) => unreachable!("such a timer follows its rate"),
        Delay::TokensModThree(place) => ticks((marking[*place] % 3) as f64),
        Delay::Cyclic(period) => ticks(*period) - now % ticks(*period),
        Delay::Discrete(outcomes) => {
            ticks(outcomes[pick(&outcomes.iter().map(|x| x.1).collect::<Vec<_>>(), draw)].0)
        }
    }
}

/// What a transition's `n`-th firing deposits, with counts read from `marking`.
pub fn deposits(
    net: &RandomNet,
    number: usize,
    key: u64,
    n: u64,
    marking: &[u64],
) -> Vec<(usize, u64)> {
    let Transition { outputs, branches, .. } = &net.transitions[number];
    let weights: Vec<f64> = branches.iter().map(|arc| arc.weight).collect();
    let branch = branches.get(pick(&weights, word(key, salt(number).rotate_left(32), n)));
    outputs.iter().chain(branch).map(|arc| (arc.place, arc.count_in(marking))).collect()
}

impl Outcome {
    pub fn new(net: &RandomNet) -> Self {
        let (places, transitions) = (vec![0; net.tokens.len()], vec![0; net.transitions.len()]);
        Self {
            tokens: net.tokens.clone(),
            areas: places.clone(),
            departures: places,
            ended: transitions.clone(),
            busy: transitions,
            ..Self::default()
        }
    }

    /// Lets the marking last for `length` ticks.
    pub fn last(&mut self, net: &RandomNet, length: u64) {
        self.areas.iter_mut().zip(&self.tokens).for_each(|(area, tokens)| *area += tokens * length);
        if net.watched.is_some_and(|condition| condition.holds(&self.tokens)) {
            self.watched_area += length;
        }
    }

    pub fn look(&mut self, net: &RandomNet, now: u64) {
        if net.watched.is_some_and(|condition| !condition.holds(&self.tokens)) {
            self.first_failure.get_or_insert(now);
        }
    }
}

pub fn weight(transition: &Transition, marking: &[u64]) -> f64 {
    let own = transition.weight * transition.weighed_by.map_or(1.0, |place| marking[place] as f64);
    own * transition.inputs.iter().map(|arc| arc.weight).product::<f64>()
}
