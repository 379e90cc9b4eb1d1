//! The `maximal` policy: list every maximal set of starts, and draw one.
//!
//! A set is drawn in proportion to the product of the weights of its starts. The list is
//! exponential in the size of the conflict, which is the cost that the other policies avoid.

use std::collections::BTreeMap;

use crate::kernel::conflict::class;
use crate::kernel::fault::Cause;
use crate::net::math::ln;
use crate::plan::Plan;
use crate::plan::stream::{RoundStreams, Salt};

/// Listing one conflict may take this many steps.
const MAX_STEPS: u64 = 50_000_000;

/// A transition that may start in this round.
#[derive(Debug, Clone, Copy)]
pub(super) struct Contender {
    pub row: u32,
    pub transition: u32,
    /// Its whole weight.
    pub weight: f64,
}

/// Some starts of one contender.
#[derive(Debug, Clone, Copy)]
pub(super) struct Starts {
    pub contender: Contender,
    pub count: u32,
}

/// The starts to make, given the most that each contender could make alone.
pub(super) fn choose(
    plan: &Plan,
    mut contenders: Vec<Starts>,
    tokens: impl Fn(u32) -> u64,
    streams: RoundStreams,
) -> Result<Vec<Starts>, Cause> {
    let rank = |Starts { contender, .. }: &Starts| {
        class(plan.model.transition(contender.transition).priority, contender.weight)
    };
    contenders
        .sort_by_key(|starts| (rank(starts), plan.salts[starts.contender.transition as usize]));
    let arcs = contenders.iter().flat_map(|starts| &plan.model.inputs[starts.contender.transition]);
    let mut left: BTreeMap<u32, u64> = arcs.map(|arc| (arc.place, tokens(arc.place))).collect();
    let mut chosen = Vec::new();
    for peers in contenders.chunk_by(|a, b| rank(a) == rank(b)) {
        let peers = peers.iter().filter(|starts| fits(plan, &left, starts) > 0).copied().collect();
        for conflict in conflicts(plan, peers) {
            let counts = draw_set(plan, &conflict, &mut left, streams)?;
            let starts = conflict.iter().zip(counts).map(|(&most, count)| Starts { count, ..most });
            chosen.extend(starts.filter(|starts| starts.count > 0));
        }
    }
    Ok(chosen)
}

/// How many of a contender's starts the tokens that are left allow.
fn fits(plan: &Plan, left: &BTreeMap<u32, u64>, most: &Starts) -> u32 {
    let arcs = plan.model.inputs[most.contender.transition].iter();
    arcs.map(|arc| left[&arc.place] / u64::from(arc.count)).fold(u64::from(most.count), u64::min)
        as u32
}

/// Takes the tokens of `count` starts, or gives them back if it is negative.
fn take(plan: &Plan, left: &mut BTreeMap<u32, u64>, contender: Contender, count: i64) {
    for arc in &plan.model.inputs[contender.transition] {
        let tokens = left.entry(arc.place).or_default();
        *tokens = (i128::from(*tokens) - i128::from(count) * i128::from(arc.count)) as u64;
    }
}

/// Splits contenders into the groups that shared places connect, each in the order given.
fn conflicts(plan: &Plan, contenders: Vec<Starts>) -> Vec<Vec<Starts>> {
    let places = |position: usize| {
        plan.model.inputs[contenders[position].contender.transition].iter().map(|arc| arc.place)
    };
    let mut takers: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
    for position in 0..contenders.len() {
        places(position).for_each(|place| takers.entry(place).or_default().push(position));
    }
    let mut grouped = vec![false; contenders.len()];
    let mut groups = Vec::new();
    for first in 0..contenders.len() {
        let (mut group, mut unvisited) = (Vec::new(), vec![first]);
        while let Some(position) = unvisited.pop() {
            if !std::mem::replace(&mut grouped[position], true) {
                group.push(position);
                unvisited
                    .extend(places(position).filter_map(|place| takers.remove(&place)).flatten());
            }
        }
        group.sort_unstable();
        groups.extend((!group.is_empty()).then(|| group.iter().map(|&x| contenders[x]).collect()));
    }
    groups
}

/// Draws one maximal set of a conflict, and takes its tokens from `left`.
fn draw_set(
    plan: &Plan,
    conflict: &[Starts],
    left: &mut BTreeMap<u32, u64>,
    streams: RoundStreams,
) -> Result<Vec<u32>, Cause> {
    let salt = conflict
        .iter()
        .fold(Salt::default(), |salt, x| salt.and(plan.salts[x.contender.transition as usize]));
    let log_weight =
        |contender: Contender| if contender.weight > 0.0 { ln(contender.weight) } else { 0.0 };
    let mut best = Vec::new();
    let mut best_key = f64::INFINITY;
    let mut sets = 0;
    let mut counts: Vec<u32> = Vec::new();
    let mut steps = 0;
    loop {
        // Fill up greedily: each later contender takes all that it can.
        for starts in &conflict[counts.len()..] {
            counts.push(fits(plan, left, starts));
            take(plan, left, starts.contender, counts[counts.len() - 1].into());
        }
        let room = |(&most, &count): (&Starts, &u32)| {
            fits(plan, left, &Starts { count: most.count - count, ..most }) > 0
        };
        if !conflict.iter().zip(&counts).any(room) {
            // The least of exponentials divided by weights falls on each in proportion to its weight.
            let weight: f64 = conflict
                .iter()
                .zip(&counts)
                .map(|(x, &n)| f64::from(n) * log_weight(x.contender))
                .sum();
            let key = ln(streams.exponential(salt, sets)) - weight;
            sets += 1;
            if key < best_key {
                (best, best_key) = (counts.clone(), key);
            }
        }
        steps += conflict.len() as u64;
        if steps > MAX_STEPS {
            return Err(Cause::TooManyMaximalSets(
                conflict.iter().map(|x| x.contender.transition).collect(),
            ));
        }
        // Back up to the last contender that can yield a start to those after it.
        let last = counts.pop().expect("a conflict has a contender");
        take(plan, left, conflict[counts.len()].contender, -i64::from(last));
        while counts.pop_if(|count| *count == 0).is_some() {}
        let Some(count) = counts.last_mut() else { break };
        *count -= 1;
        take(plan, left, conflict[counts.len() - 1].contender, -1);
    }
    conflict
        .iter()
        .zip(&best)
        .for_each(|(starts, &count)| take(plan, left, starts.contender, count.into()));
    Ok(best)
}
