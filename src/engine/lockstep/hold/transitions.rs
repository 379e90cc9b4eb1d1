//! The passes over transitions: end firings, check the enabling, and start firings.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::flows::Flows;
use super::round::Round;
use crate::engine::lockstep::arc_matrix::{ArcMatrix, Entry};
use crate::kernel::fault::{Cause, MAX_UNDER_WAY};
use crate::kernel::firing::{RoundValues, divide};
use crate::net::model::Arc;
use crate::plan::clock::{NEVER, Tick};
use crate::plan::sampler::Sampler;
use crate::plan::{Plan, weighted_choice};

/// Firings of one transition that end together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Batch {
    end: Tick,
    position: u32,
    size: u32,
    /// The event of their branch; without a branch, the transition's own.
    branch: u32,
}

/// A transition that reads the marking.
struct Reader {
    position: u32,
    /// The delay that it has read, if that is what reads the marking.
    sampler: Option<Sampler>,
}

/// The outcome of [`Transitions::launch`].
#[derive(Clone, Copy)]
pub(super) struct Launched {
    /// When the next firing ends.
    pub next_end: Tick,
    /// Whether any has started.
    pub any: bool,
}

impl Launched {
    pub fn and(self, other: Self) -> Self {
        Self { next_end: self.next_end.min(other.next_end), any: self.any | other.any }
    }
}

/// A shard of the transitions, which are indexed by their position in it.
///
/// Its *events* are the ends of each transition's firings, and after those the branches taken.
pub(super) struct Transitions {
    pub numbers: Range<u32>,
    /// The account of its first branch arc.
    pub first_branch: u32,
    pub inputs: ArcMatrix,
    inhibitors: ArcMatrix,
    servers: Vec<u32>,
    /// Each one's delay, or [`NEVER`] if that or a branch has to be drawn.
    delays: Vec<Tick>,
    /// The whole weight of each in this round.
    pub weights: Vec<f64>,
    pub priorities: Vec<i32>,
    readers: Vec<Reader>,
    /// The positions of those that have branches.
    branching: Vec<u32>,

    under_way: Vec<u32>,
    /// Each has a *slot* for one batch of firings: when it ends, its size, and the event of its branch.
    due: Vec<Tick>,
    batch: Vec<u32>,
    branch: Vec<u32>,
    /// The batches that found their transition's slot taken.
    others: BinaryHeap<Reverse<Batch>>,
    /// The starts that each may still make in this round, but for its tokens, and those that it has made.
    pub allowed: Vec<u32>,
    pub started: Vec<u32>,
    /// Whether it wants tokens of an oversubscribed place.
    pub contested: Vec<u32>,
    /// Those that do, and are enabled.
    pub contenders: Vec<u32>,
    pub starts: Flows,
    pub events: Flows,
}

impl Transitions {
    pub fn new(plan: &Plan, numbers: Range<u32>) -> Self {
        let (model, length) = (&plan.model, numbers.len());
        let all = numbers.clone().zip(0..);
        let entry = |to, Arc { place, count }| Entry { to, from: place, count };
        let inputs = all.clone().flat_map(|(t, to)| {
            model.inputs[t]
                .iter()
                .map(move |arc| entry(to, Arc { place: arc.place, count: arc.count }))
        });
        let inhibitors = all
            .clone()
            .flat_map(|(t, to)| model.inhibitors[t].iter().map(move |&arc| entry(to, arc)));
        let delay = |t: u32| match plan.sampler(t) {
            Some(&Sampler::Constant(delay)) if model.branches[t].is_empty() => delay,
            _ => NEVER,
        };
        let weight = |t: u32| {
            (model.transition(t).weight.constant().unwrap_or(1.0) * model.input_weight(t))
                .min(f64::MAX)
        };
        let reads = |&(t, _): &(u32, u32)| {
            model.transition(t).guard.is_some() || !model.reads(t).is_empty()
        };
        Self {
            first_branch: model.branches.range(numbers.start).start as u32,
            inputs: inputs.collect(),
            inhibitors: inhibitors.collect(),
            servers: numbers.clone().map(|t| model.transition(t).servers).collect(),
            delays: numbers.clone().map(delay).collect(),
            weights: numbers.clone().map(weight).collect(),
            priorities: numbers.clone().map(|t| model.transition(t).priority).collect(),
            readers: all
                .clone()
                .filter(reads)
                .map(|(_, position)| Reader { position, sampler: None })
                .collect(),
            branching: all.filter(|&(t, _)| !model.branches[t].is_empty()).map(|x| x.1).collect(),
            under_way: vec![0; length],
            due: vec![NEVER; length],
            batch: vec![0; length],
            branch: vec![0; length],
            others: BinaryHeap::new(),
            allowed: vec![0; length],
            started: vec![0; length],
            contested: vec![0; length],
            contenders: Vec::new(),
            starts: Flows::new(length),
            events: Flows::new(length + model.branches.slice(numbers.clone()).len()),
            numbers,
        }
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    pub fn restart(&mut self) {
        self.under_way.fill(0);
        self.started.fill(0);
        self.due.fill(NEVER);
        self.others.clear();
        self.starts.clear();
        self.events.clear();
    }

    /// Ends the firings that are due, writes the events, and returns the number of firings.
    #[inline(always)]
    pub fn end(&mut self, events: &mut [u32], now: Tick) -> u64 {
        let length = self.len();
        events[length..].fill(0);
        for ((ended, due), &batch) in events.iter_mut().zip(&mut self.due).zip(&self.batch) {
            *ended = if *due == now { batch } else { 0 };
            *due = if *due == now { NEVER } else { *due };
        }
        for &position in &self.branching {
            if events[position as usize] > 0 {
                events[self.branch[position as usize] as usize] = events[position as usize];
            }
        }
        while let Some(&Reverse(Batch { position, size, branch, .. })) =
            self.others.peek().filter(|x| x.0.end == now)
        {
            self.others.pop();
            events[position as usize] += size;
            events[branch as usize] += if branch == position { 0 } else { size };
        }
        self.events.add(events, now);
        self.under_way.iter_mut().zip(&*events).fold(0, |firings, (under_way, &ended)| {
            *under_way -= ended;
            firings + u64::from(ended)
        })
    }

    /// Reads the marking for the round, and then does as [`Self::enable`].
    #[inline(always)]
    pub fn admit(
        &mut self,
        degrees: &mut [u32],
        tokens: &[u64],
        plan: &Plan,
    ) -> Result<bool, Cause> {
        for ((allowed, servers), under_way) in
            self.allowed.iter_mut().zip(&self.servers).zip(&self.under_way)
        {
            *allowed = servers - under_way;
        }
        self.inhibitors.apply(&mut self.allowed, tokens, |allowed, tokens, count| {
            *allowed = if tokens >= count.into() { 0 } else { *allowed };
            false
        });
        let any = self.enable(degrees, tokens);
        for Reader { position, sampler } in &mut self.readers {
            let (at, t) = (*position as usize, self.numbers.start + *position);
            if degrees[at] == 0 {
                continue;
            }
            match RoundValues::read(plan, t, &|&place| tokens[place as usize] as f64)? {
                None => (self.allowed[at], degrees[at]) = (0, 0),
                Some(values) => {
                    self.weights[at] = (values.weight * plan.model.input_weight(t)).min(f64::MAX);
                    *sampler = values.sampler;
                }
            }
        }
        Ok(any)
    }

    /// Writes how often each could start if it had no rival, and says whether any could.
    #[inline(always)]
    pub fn enable(&self, degrees: &mut [u32], tokens: &[u64]) -> bool {
        degrees.copy_from_slice(&self.allowed);
        self.inputs.apply(degrees, tokens, |degree, tokens, count| {
            let allows = if count == 1 { tokens } else { divide(tokens, count) };
            *degree = allows.min((*degree).into()) as u32;
            false
        });
        degrees.iter().fold(0, |any, degree| any | degree) != 0
    }

    /// Gives their delays to the starts of the round, `last` included.
    #[inline(always)]
    pub fn launch(&mut self, last: &mut [u32], round: Round<'_>) -> Result<Launched, Cause> {
        let (mut most, mut any) = (0, 0);
        for ((starts, started), under_way) in
            last.iter_mut().zip(&mut self.started).zip(&mut self.under_way)
        {
            *starts += std::mem::take(started);
            *under_way += *starts;
            (most, any) = (most.max(*under_way), any | *starts);
        }
        if u64::from(most) > MAX_UNDER_WAY {
            let position = self.under_way.iter().position(|&count| count == most).unwrap_or(0);
            return Err(Cause::TooManyFirings(self.numbers.start + position as u32));
        }
        self.starts.add(last, round.now);
        let slots = self.due.iter_mut().zip(&mut self.batch).zip(&self.delays);
        let mut left = 0;
        for ((((due, batch), &delay), &starts), rest) in slots.zip(&*last).zip(&mut self.allowed) {
            let fits = (starts > 0) & (delay != NEVER) & (*due == NEVER);
            *due = if fits { round.now.wrapping_add(delay) } else { *due };
            *batch = if fits { starts } else { *batch };
            *rest = if fits { 0 } else { starts };
            left |= *rest;
        }
        if left != 0 {
            self.launch_the_rest(round);
        }
        let first = self.others.peek().map_or(NEVER, |first| first.0.end);
        let next_end = self.due.iter().fold(first, |first, &due| first.min(due));
        Ok(Launched { next_end, any: any != 0 })
    }

    /// The starts that need a draw, or whose slot is taken. `launch` has left their counts in `allowed`.
    #[inline(never)]
    fn launch_the_rest(&mut self, Round { plan, streams, now, .. }: Round<'_>) {
        for position in 0..self.len() as u32 {
            let (at, t) = (position as usize, self.numbers.start + position);
            let count = self.allowed[at];
            if count == 0 {
                continue;
            }
            if self.delays[at] != NEVER {
                self.schedule(position, now + self.delays[at], count, position);
                continue;
            }
            let (salt, branches) = (plan.salts[t as usize], plan.model.branches.range(t));
            for n in self.starts.counts[at] - u64::from(count)..self.starts.counts[at] {
                let read = || {
                    self.readers[self.readers.partition_point(|x| x.position < position)]
                        .sampler
                        .as_ref()
                };
                let sampler = plan.sampler(t).or_else(read).expect("its terms were read");
                let end = now + sampler.sample(streams.delay(salt, n), now);
                let branch = match branches.len() {
                    0 => at,
                    _ => {
                        let taken = weighted_choice::pick(
                            &plan.choices[branches.clone()],
                            streams.branch(salt, n),
                        );
                        self.len() + branches.start + taken - self.first_branch as usize
                    }
                };
                self.schedule(position, end, 1, branch as u32);
            }
        }
    }

    /// Without a branch, `branch` is the transition's own event.
    fn schedule(&mut self, position: u32, end: Tick, size: u32, branch: u32) {
        let at = position as usize;
        match self.due[at] {
            NEVER => (self.due[at], self.batch[at], self.branch[at]) = (end, size, branch),
            due if due == end && (branch == position || branch == self.branch[at]) => {
                self.batch[at] += size
            }
            _ => self.others.push(Reverse(Batch { end, position, size, branch })),
        }
    }
}
