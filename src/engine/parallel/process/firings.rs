//! A transition's firings under way, their Deposits, and the lookahead that they give.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::context::{Context, PROMISED_OUTLETS};
use crate::engine::parallel::runtime::{Message, Ports, Stamp};
use crate::kernel::fault::{Cause, LoopGuard, MAX_UNDER_WAY};
use crate::kernel::firing::{FiringCounts, RoundValues};
use crate::kernel::ledger::{Flow, Tally};
use crate::net::enabling::{Counts, deposits};
use crate::net::model::{ArcKind, VaryingCount};
use crate::plan::clock::{NEVER, Tick};
use crate::plan::lookahead::DRAWN_AHEAD;
use crate::plan::sampler::{Sampler, exponential};
use crate::plan::stream::{Salt, Streams};
use crate::plan::{Plan, weighted_choice};

/// `count` firings that end together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Batch {
    end: Stamp,
    /// Its branch; or if counts vary, the slot of `RareState::counts_under_way` that has its branch and counts.
    branch: u32,
    count: u32,
}

const NO_BATCH: Batch = Batch { end: Stamp::NEVER, branch: 0, count: 0 };

#[derive(Debug, Clone, Copy)]
struct Branch {
    count: u32,
    ends: Flow,
}

/// The state that most transitions do not need. It is boxed to keep the others small.
#[derive(Debug, Clone, Default)]
struct RareState {
    /// The batches under way but the first.
    others: BinaryHeap<Reverse<Batch>>,
    /// Those of the output arcs, unless all are 1.
    counts: Box<[u32]>,
    branches: Box<[Branch]>,
    /// The varying counts, each with the tokens that it has moved.
    varying: Box<[(VaryingCount, Flow)]>,
    counts_under_way: FiringCounts,
}

/// From `first_outlet` on, the transition's outlets are its output arcs and then its branch arcs.
#[derive(Clone)]
pub(crate) struct Firings {
    /// The batch that ends first.
    first: Batch,
    pub tally: Tally,
    pub last_end: Tick,
    salt: Salt,
    /// No later delay is shorter: for certain, or at the risk that the user takes.
    pub(super) minimum: Tick,
    /// The delay of the next firing, or [`NEVER`] if it depends on the time or the marking.
    next_delay: Tick,
    /// The mean in ticks if the delay is exponential, else 0.
    mean: f64,
    rare: Option<Box<RareState>>,
    outputs: u32,
    branches: u32,
    pub transition: u32,
    /// The most that can be under way at once.
    servers: u32,
    first_outlet: u32,
    /// Whether firings end in the order in which they start. Then a Deposit is sent at the start,
    /// with the stamp of the end. Otherwise it waits until no earlier one can follow.
    in_order: bool,
}

impl Firings {
    pub fn new(
        plan: &Plan,
        streams: Streams,
        transition: u32,
        servers: u32,
        minimum: Tick,
        first_outlet: u32,
    ) -> Self {
        let model = &plan.model;
        let sampler = plan.sampler(transition);
        let salt = plan.salts[transition as usize];
        let drawn = sampler.filter(|sampler| !matches!(sampler, Sampler::Cyclic { .. }));
        let (outputs, branches) = (&model.outputs[transition], &model.branches[transition]);
        let rare = (!branches.is_empty()
            || !model.varying[transition].is_empty()
            || outputs.iter().any(|arc| arc.count > 1))
        .then(|| RareState {
            others: BinaryHeap::new(),
            counts_under_way: FiringCounts::default(),
            varying: model.varying[transition]
                .iter()
                .map(|x| (x.clone(), Flow::default()))
                .collect(),
            counts: outputs.iter().map(|arc| arc.count).collect(),
            branches: branches
                .iter()
                .map(|arc| Branch { count: arc.count, ends: Flow::default() })
                .collect(),
        });
        Self {
            first: NO_BATCH,
            tally: Tally::default(),
            last_end: 0,
            salt,
            minimum,
            next_delay: drawn.map_or(NEVER, |sampler| sampler.sample(streams.delay(salt, 0), 0)),
            mean: if let Some(&Sampler::Exponential { mean }) = sampler { mean } else { 0.0 },
            rare: rare.map(Box::new),
            outputs: outputs.len() as u32,
            branches: branches.len() as u32,
            transition,
            servers,
            first_outlet,
            in_order: servers == 1
                || matches!(sampler, Some(Sampler::Constant(_) | Sampler::Cyclic { .. })),
        }
    }

    pub fn branch_ends(&self) -> impl Iterator<Item = Flow> {
        self.rare.iter().flat_map(|rare| &rare.branches).map(|branch| branch.ends)
    }

    pub fn varying_flows(&self) -> impl Iterator<Item = Flow> {
        self.rare.iter().flat_map(|rare| &rare.varying).map(|&(_, flow)| flow)
    }

    /// Records what a firing takes along varying arcs, and keeps its counts for its end. Returns their slot.
    #[cold]
    fn store_counts(&mut self, branch: u32, counts: &Counts, now: Tick) -> u32 {
        let rare = self.rare.get_or_insert_default();
        let inputs =
            rare.varying.iter_mut().zip(counts).filter(|((x, _), _)| x.kind == ArcKind::Input);
        inputs.for_each(|((_, flow), &count)| flow.add(count, now));
        rare.counts_under_way.store(branch, counts)
    }

    #[inline(always)]
    pub fn idle_servers(&self) -> u32 {
        self.servers - self.tally.under_way() as u32
    }

    /// When a server is free again, if all are busy.
    #[inline(always)]
    pub fn next_server(&self) -> Stamp {
        if self.idle_servers() == 0 { self.first.end.at(Stamp::ACTIVATE) } else { Stamp::ZERO }
    }

    /// The end of the first firing whose Deposits have not been sent.
    #[inline(always)]
    pub fn first_unsent(&self) -> Option<Stamp> {
        (!self.in_order && self.first.count > 0).then_some(self.first.end)
    }

    /// Starts `count` firings, with the values that the transition has read if it reads the marking.
    #[inline(always)]
    pub fn start(
        &mut self,
        ports: &mut Ports<'_>,
        context: &mut Context,
        now: Stamp,
        count: u32,
        values: Option<&RoundValues>,
    ) -> Result<(), Cause> {
        let varying = values.and_then(|values| values.sampler.as_ref());
        let counts = values.map(|values| &values.counts).filter(|counts| !counts.is_empty());
        let Context { plan, streams, loop_guard, .. } = context;
        if self.tally.under_way() + u64::from(count) > MAX_UNDER_WAY {
            return Err(Cause::TooManyFirings(self.transition));
        }
        let transition = self.transition;
        let sampler = || varying.or(plan.sampler(transition)).expect("its terms were read");
        let alike = count > 1
            && counts.is_none()
            && self.branches <= 1
            && matches!(sampler(), Sampler::Constant(_));
        let (batches, count) = if alike { (1, count) } else { (count, 1) };
        for _ in 0..batches {
            let n = self.tally.starts.count;
            self.tally.starts.add(count, now.time());
            // Where it can be, the delay is drawn one firing ahead, which gives lookahead.
            let ahead = self.next_delay != NEVER;
            let draw = streams.delay(self.salt, if ahead { self.tally.starts.count } else { n });
            let mut delay = match self.mean {
                0.0 => sampler().sample(draw, now.time()),
                mean => exponential(mean, draw),
            };
            if ahead {
                std::mem::swap(&mut self.next_delay, &mut delay);
            }
            if delay == 0 && now.round() >= LoopGuard::FIRST_ROUND {
                loop_guard.count(plan, self.transition, count, (now.time(), now.round()))?;
            }
            let branch = match self.branches {
                0 | 1 => 0,
                _ => {
                    let choices = &plan.choices[plan.model.branches.range(self.transition)];
                    weighted_choice::pick(choices, streams.branch(self.salt, n)) as u32
                }
            };
            let branch =
                counts.map_or(branch, |counts| self.store_counts(branch, counts, now.time()));
            let batch = Batch { end: now.after(delay), branch, count };
            if self.in_order {
                self.deposit(ports, batch);
            }
            if self.first.count == 0 {
                self.first = batch;
            } else {
                self.rare.get_or_insert_default().others.push(Reverse(batch.max(self.first)));
                self.first = batch.min(self.first);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn deposit(&self, ports: &mut Ports<'_>, batch: Batch) {
        let stamp = batch.end.at(Stamp::DEPOSIT);
        let deposit =
            |count: u32| Message::Deposit { tokens: u64::from(count) * u64::from(batch.count) };
        let first = self.first_outlet as usize;
        let Some(rare) = &self.rare else {
            return (0..self.outputs as usize)
                .for_each(|output| ports.send(first + output, stamp, deposit(1)));
        };
        let mut send = |outlet: u32, count: u32| {
            if count > 0 {
                ports.send(first + outlet as usize, stamp, deposit(count));
            }
        };
        let mut branch = batch.branch;
        if !rare.varying.is_empty() {
            let (taken, counts) = rare.counts_under_way.get(batch.branch);
            branch = *taken;
            for ((varying, _), &count) in
                rare.varying.iter().zip(counts).filter(|(x, _)| deposits(&x.0, branch))
            {
                send(
                    varying.position
                        + if varying.kind == ArcKind::Branch { self.outputs } else { 0 },
                    count,
                );
            }
        }
        (0..self.outputs).for_each(|output| {
            send(output, rare.counts.get(output as usize).map_or(1, |&count| count))
        });
        send(
            self.outputs + branch,
            rare.branches.get(branch as usize).map_or(0, |taken| taken.count),
        );
    }

    /// Records the end of the first batch, and frees its servers.
    #[inline(always)]
    fn end_first(&mut self) {
        let batch = self.first;
        self.first = NO_BATCH;
        self.last_end = batch.end.time();
        self.tally.ends.add(batch.count, self.last_end);
        if let Some(rare) = &mut self.rare {
            self.first = rare.others.pop().map_or(NO_BATCH, |next| next.0);
            let mut taken = batch.branch;
            if !rare.varying.is_empty() {
                let counts;
                (taken, counts) = rare.counts_under_way.take(batch.branch);
                let outputs =
                    rare.varying.iter_mut().zip(counts).filter(|(x, _)| deposits(&x.0, taken));
                outputs.for_each(|((_, flow), count)| flow.add(count, self.last_end));
            }
            if let Some(branch) = rare.branches.get_mut(taken as usize) {
                branch.ends.add(batch.count, self.last_end);
            }
        }
    }

    /// Ends all firings up to `latest`, before which none may start any more.
    /// Returns when the last of them freed its server.
    #[inline(always)]
    pub fn end_until(&mut self, ports: &mut Ports<'_>, latest: Stamp) -> Stamp {
        let mut freed = Stamp::ZERO;
        while self.first.end <= latest {
            if !self.in_order {
                self.deposit(ports, self.first);
            }
            freed = self.first.end.at(Stamp::ACTIVATE);
            self.end_first();
        }
        freed
    }

    /// Brings the accounts up to a target that the run has reached, so all Deposits are sent.
    pub fn record_ends_until(&mut self, target: Stamp) {
        while self.first.end <= target {
            self.end_first();
        }
    }

    #[inline(always)]
    pub fn has_few_outlets(&self) -> bool {
        self.outputs + self.branches <= PROMISED_OUTLETS
    }

    /// Promises the minimum Deposit time, given that no firing starts before `next_start`.
    #[inline(always)]
    pub fn look_ahead(&self, ports: &mut Ports<'_>, context: &Context, next_start: Stamp) {
        let mut shortest = self.minimum;
        if self.next_delay != NEVER && self.servers <= DRAWN_AHEAD {
            // A start beyond these has to wait for a server, and so for one of them to end.
            let later = (1..u64::from(self.servers)).filter_map(|ahead| {
                let draw = context.streams.delay(self.salt, self.tally.starts.count + ahead);
                Some(context.plan.sampler(self.transition)?.sample(draw, 0))
            });
            shortest = shortest.max(later.fold(self.next_delay, Tick::min));
        }
        let end = next_start.after(shortest).min(self.first_unsent().unwrap_or(Stamp::NEVER));
        let first = self.first_outlet as usize;
        for outlet in first..first + (self.outputs + self.branches) as usize {
            ports.promise(outlet, end.at(Stamp::DEPOSIT));
        }
    }
}
