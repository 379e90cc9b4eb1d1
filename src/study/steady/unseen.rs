//! What the net says that a run may not have met yet: the far tail of a delay, a slow transition,
//! or a long delay that is seldom taken. No test of the observations can see those.

use super::chains::{ChainState, Chains};
use crate::analysis::graph::Producer;
use crate::analysis::influence::Nodes;
use crate::analysis::invariants::Conservation;
use crate::analysis::skeleton::Skeleton;
use crate::execution::job::Job;
use crate::net::expr::places_read;
use crate::net::math::powi;
use crate::net::model::{Model, UNLIMITED};
use crate::net::tail::{ERROR_PER_SHARE, Tail};
use crate::plan::Plan;
use crate::plan::probe::{Probe, TokenFigure};

/// A longer queue behaves like an endless one.
const SHORT_QUEUE: u64 = 100;
/// A shorter one cannot hold a net in overload for long.
const SHORTEST_JAM: u64 = 8;
/// In a larger net no bounds are sought, and the tails are sampled and share their draws.
const MOST_NODES: usize = 1500;
const MOST_TAILS: usize = 64;
/// A chain lasts at least this many typical delays of each transition that has started.
pub(super) const CYCLES_OF_ONE_CHAIN: f64 = 50.0;
const CYCLES_OF_SEVERAL_CHAINS: f64 = 20.0;
/// A transition with fewer firings than this has been seen too seldom.
const FEW_FIRINGS: f64 = 30.0;

/// The transitions that have one heavy-tailed delay.
struct HeavyTailed {
    tail: Tail,
    transitions: Vec<u32>,
    /// Whether tokens may have to wait for one of them.
    is_server: bool,
}

/// A relative error that a measure may have on top of its statistical one.
#[derive(Debug, Clone, Copy)]
pub(super) struct Allowance {
    pub share: f64,
    pub transition: u32,
}

pub(super) struct UnseenEffects<'a> {
    plan: &'a Plan,
    heavy: Vec<HeavyTailed>,
    /// In a large net the draws of all heavy-tailed delays count together: each this many times.
    pooling: f64,
    /// For each measure, whether one of those can affect it, ...
    is_exposed: Vec<bool>,
    /// ... and whether it counts the tokens of a queue. That has the square of a long delay in it:
    /// the queue grows with the delay, and stays for as long.
    is_queue: Vec<bool>,
    /// The nodes that can affect a target.
    relevant: Nodes,
    /// Whether a queue, by growing, makes itself grow faster.
    pub has_feedback: bool,
}

/// For each place, the most tokens that invariants or inhibitor arcs allow.
fn bounds(plan: &Plan) -> Vec<u64> {
    let model = &plan.model;
    let conservation =
        (model.nodes() <= MOST_NODES).then(|| Conservation::of(&Skeleton::of(model)));
    let bound = |place: u32| {
        let after = |arc: &Producer| {
            let limit = model.inhibitors[arc.transition].iter().find(|x| x.place == place);
            limit.map_or(u64::MAX, |limit| u64::from(limit.count) + u64::from(arc.count) - 1)
        };
        let inhibited = plan.graph.producers[place]
            .iter()
            .map(after)
            .fold(model.tokens[place as usize], u64::max);
        let conserved = conservation.as_ref().and_then(|x| x.bound(place)?.try_into().ok());
        inhibited.min(conserved.unwrap_or(u64::MAX))
    };
    model.place_numbers().map(bound).collect()
}

/// Whether more tokens in a place slow a transition that takes them, or speed one that brings them.
fn feeds_back(model: &Model, bounds: &[u64], t: u32) -> bool {
    let length = |place: u32, tokens: f64| {
        let marking = |&other: &u32| {
            if other == place { tokens } else { model.tokens[other as usize].max(1) as f64 }
        };
        Some(model.timing(t).given(&marking).ok()?.typical()?.1)
    };
    places_read(model.timing(t).arguments())
        .into_iter()
        .filter(|&x| bounds[x as usize] >= SHORTEST_JAM)
        .any(|place| {
            let lengths =
                Vec::from_iter((0..12).filter_map(|power| length(place, powi(2.0, power))));
            let takes = model.inputs[t].iter().any(|arc| arc.place == place);
            let brings = model.deposits(t).any(|arc| arc.place == place);
            lengths.windows(2).any(|x| (brings && x[1] < x[0]) || (takes && !brings && x[1] > x[0]))
        })
}

impl<'a> UnseenEffects<'a> {
    pub fn new(job: &Job<'_>, plan: &'a Plan) -> Self {
        let (model, graph, probes) = (&plan.model, &plan.graph, &plan.probes);
        let upstream = |(places, transitions): (Vec<u32>, Vec<u32>)| {
            Nodes::upstream(model, graph, &places, &transitions)
        };
        let relevant = upstream(probes.nodes(job.targets.iter().copied()));
        let measured = upstream(probes.nodes(0..job.measures.len()));
        let mut users = vec![Vec::new(); model.timings.len()];
        for t in model.transition_numbers().filter(|&t| measured.transitions[t as usize]) {
            users[model.transition(t).timing as usize].push(t);
        }
        users.retain(|users| !users.is_empty());
        let stride = if model.nodes() > MOST_NODES { users.len().div_ceil(MOST_TAILS) } else { 1 };
        let is_server = |&t: &u32| {
            model.transition(t).servers != UNLIMITED || model.depends_on(t).nth(1).is_some()
        };
        let initial = |&place: &u32| model.tokens[place as usize] as f64;
        let heavy = users.into_iter().step_by(stride.max(1)).filter_map(|transitions| {
            let tail = Tail::if_heavy(&model.timing(transitions[0]).given(&initial).ok()?)?;
            Some(HeavyTailed { is_server: transitions.iter().any(is_server), tail, transitions })
        });
        let heavy = Vec::from_iter(heavy);
        let exposed =
            Nodes::downstream(model, graph, heavy.iter().flat_map(|x| x.transitions.clone()));
        let bounds = bounds(plan);
        let reads_queue = |measure: usize| {
            probes.counted_places(measure).iter().any(|&x| bounds[x as usize] > SHORT_QUEUE)
        };
        // One long delay moves a share or a quantile no more than any other token does.
        let only_counts_tokens = |measure: usize| {
            let counts =
                |x: &Probe| matches!(*x, Probe::Sojourn(_, figure) if figure != TokenFigure::Mean);
            probes.is_pooled(measure) && probes.of_measure(measure).iter().all(counts)
        };
        Self {
            pooling: if model.nodes() > MOST_NODES { (stride * heavy.len()) as f64 } else { 1.0 },
            is_exposed: (0..probes.formulas.len())
                .map(|x| probes.reads_any(x, &exposed) && !only_counts_tokens(x))
                .collect(),
            is_queue: (0..probes.formulas.len()).map(reads_queue).collect(),
            has_feedback: model.nodes() <= MOST_NODES
                && model.transition_numbers().any(|t| {
                    relevant.transitions[t as usize]
                        && !plan.is_schedule(t)
                        && feeds_back(model, &bounds, t)
                }),
            plan,
            heavy,
            relevant,
        }
    }

    /// The largest allowance for the unseen tail of a delay, if the chains were `longer` times as long.
    pub fn tail(&self, chains: &Chains<'_>, measure: usize, longer: f64) -> Option<Allowance> {
        let allowance = |heavy: &HeavyTailed| {
            let power = if heavy.is_server && self.is_queue[measure] { 2 } else { 1 };
            let draws: f64 = heavy.transitions.iter().map(|&t| chains.firings_of(t)).sum();
            let share = ERROR_PER_SHARE * heavy.tail.unseen(power, draws * longer * self.pooling);
            (draws > 0.0 && heavy.tail.is_heavy(power))
                .then_some(Allowance { share, transition: heavy.transitions[0] })
        };
        let all = self.heavy.iter().filter(|_| self.is_exposed[measure]).filter_map(allowance);
        all.max_by(|a, b| a.share.total_cmp(&b.share))
    }

    fn typical_delays(&self) -> impl Iterator<Item = (u32, f64)> + Clone {
        let plan = self.plan;
        let relevant =
            plan.model.transition_numbers().filter(|&t| self.relevant.transitions[t as usize]);
        relevant.map(move |t| (t, plan.typical_length(t))).filter(|&(_, length)| length > 0.0)
    }

    /// The longest typical delay of a transition at work that can affect a target.
    pub fn longest_delay(&self, chains: &Chains<'_>) -> f64 {
        self.typical_delays().filter(|x| chains.has_run(x.0)).map(|x| x.1).fold(0.0, f64::max)
    }

    /// For a transition at work that is too slow to have shown its effect, how many times as long
    /// the chains must be.
    fn lengthening(&self, chains: &Chains<'_>, t: u32) -> Option<f64> {
        let cycles =
            if chains.count() > 1 { CYCLES_OF_SEVERAL_CHAINS } else { CYCLES_OF_ONE_CHAIN };
        // Of a delay that reads the marking only the first is known, and its firings tell more.
        let is_open = self.plan.model.timing(t).fixed().is_some()
            || chains.firings_of(t) < cycles * chains.count() as f64;
        Some(cycles * self.plan.typical_length(t) / chains.time())
            .filter(|&x| x > 1.0 && is_open && chains.has_run(t))
    }

    /// The slow transitions that can affect a target, each with its lengthening.
    pub fn slow(&self, chains: &Chains<'_>) -> Vec<(u32, f64)> {
        self.typical_delays().filter_map(|(t, _)| Some((t, self.lengthening(chains, t)?))).collect()
    }

    /// The places that can affect a target and whose tokens go only one way, each with whether that is
    /// down. While one still changes, the net may yet come to behave otherwise.
    pub fn one_way_places(&self) -> impl Iterator<Item = (u32, bool)> {
        let graph = &self.plan.graph;
        let relevant =
            (0..self.plan.written_places() as u32).filter(|&x| self.relevant.places[x as usize]);
        relevant.filter_map(move |place| {
            let is_read = !(graph.readers[place].is_empty() && graph.inhibited[place].is_empty());
            let drains = graph.producers[place].is_empty();
            (drains || (is_read && graph.consumers[place].is_empty())).then_some((place, drains))
        })
    }

    /// For measures that are no targets: all that any slow transition can affect.
    pub fn behind_slow(&self, chains: &Chains<'_>) -> Nodes {
        let Plan { model, graph, .. } = self.plan;
        let is_slow = |&t: &u32| self.lengthening(chains, t).is_some();
        Nodes::downstream(model, graph, model.transition_numbers().filter(is_slow))
    }

    /// How much three more firings of a seldom started, long transition could move the estimates. It
    /// compares their delays with all those of the transition that fires most.
    pub fn seldom(&self, chains: &Chains<'_>) -> Option<Allowance> {
        let power = if self.is_queue.contains(&true) { 2 } else { 1 };
        let firings = |&(t, _): &(u32, f64)| chains.firings_of(t);
        let busiest = self.typical_delays().max_by(|a, b| firings(a).total_cmp(&firings(b)))?;
        let at_work = |t: u32| -> f64 {
            chains.states.iter().map(|x| x.sample.transitions[t as usize].busy).sum()
        };
        let is_spent = |t: u32| {
            self.plan.model.inputs[t].iter().any(|arc| {
                let is_empty = |x: &ChainState| {
                    x.sample.places[arc.place as usize].final_tokens < arc.count.into()
                };
                self.plan.graph.producers[arc.place].is_empty()
                    && chains.states.iter().all(is_empty)
            })
        };
        // One that is often started and then called off, as a time-out is, is well known.
        let is_seldom = |&(t, length): &(u32, f64)| {
            chains.firings_of(t) < FEW_FIRINGS
                && !is_spent(t)
                && at_work(t) < 2.0 * FEW_FIRINGS * length
        };
        let allowance = |(transition, length): (u32, f64)| Allowance {
            share: 3.0 * powi(length / busiest.1, power) / firings(&busiest),
            transition,
        };
        let all = self.typical_delays().filter(is_seldom).map(allowance);
        all.max_by(|a, b| a.share.total_cmp(&b.share))
    }
}
