//! The `hold` rule in passes, after Geist and others (2005): check the enabling, count the
//! reservations, settle conflicts where a place is oversubscribed, and update the marking.
//!
//! A pass writes one array, each shard its own range, and reads what earlier passes wrote.

mod conflicts;
mod flows;
mod places;
mod round;
mod transitions;

use std::ops::Range;
use std::sync::Arc;

use super::passes::{Passes, instants_per_call};
use crate::analysis::loops::loop_behind;
use crate::engine::Run;
use crate::engine::threads::Threads;
use crate::kernel::fault::{Cause, Fault, LoopGuard};
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::watch::{IncrementalWatches, WatchReading};
use crate::net::names::listing;
use crate::plan::Plan;
use crate::plan::clock::{LongTick, NEVER, Tick, short};
use crate::plan::stream::Streams;
use conflicts::{Demand, Rank, settle_in_order};
use places::Places;
use round::Round;
use transitions::{Launched, Transitions};

/// The nodes of a shard, whose arrays then stay in the cache for a pass.
const NODES_PER_SHARD: u32 = 4096;
/// The trials of a round that settle conflicts side by side.
const TRIALS: usize = 2;
/// An instant may have so many rounds that they go over this many nodes.
const NODES_PER_INSTANT: usize = 1 << 32;

pub(super) struct HoldRun {
    threads: Threads,
    net: Arrays,
}

struct Arrays {
    plan: Arc<Plan>,
    streams: Streams,
    transitions: Vec<Transitions>,
    places: Vec<Places>,
    tokens: Vec<u64>,
    /// The [events](Transitions) of all shards, end to end.
    events: Vec<u32>,
    /// By transition: its enabling degree, its starts in a trial, and the rank of its next start.
    degrees: Vec<u32>,
    starts: Vec<u32>,
    ranks: Vec<Rank>,
    /// By place, 1 if it is asked for more tokens than it has.
    oversubscribed: Vec<u32>,
    /// Whether any place has several consumers.
    has_choice: bool,
    /// Whether a start can change what an inhibitor arc, a guard or a watch sees in the next round.
    is_observed: bool,
    watched: Vec<u32>,
    trackers: IncrementalWatches,
    may_loop: Vec<u32>,
    loop_guard: LoopGuard,
    /// The last instant that was played, the next, and the time up to which the run is complete.
    instant: Tick,
    next: Tick,
    reached: Tick,
    firings: u64,
}

fn shard_ranges(count: usize) -> impl Iterator<Item = Range<u32>> {
    (0..count as u32)
        .step_by(NODES_PER_SHARD as usize)
        .map(move |first| first..(first + NODES_PER_SHARD).min(count as u32))
}

impl HoldRun {
    pub fn new(plan: Arc<Plan>, threads: usize, streams: Streams) -> Self {
        let (model, count) = (&plan.model, plan.model.transitions.len());
        let transitions =
            Vec::from_iter(shard_ranges(count).map(|shard| Transitions::new(&plan, shard)));
        let event = |t: u32, branch: Option<u32>| {
            let shard = &transitions[(t / NODES_PER_SHARD) as usize];
            branch.map_or(shard.first_branch + t, |account| shard.numbers.end + account)
        };
        let places = Vec::from_iter(
            shard_ranges(model.tokens.len()).map(|shard| Places::new(&plan, shard, event)),
        );
        let has_choice = places.iter().any(Places::has_choice);
        let net = Arrays {
            streams,
            tokens: model.tokens.clone(),
            events: vec![0; count + model.branches.items().len()],
            degrees: vec![0; count],
            starts: vec![0; count],
            ranks: vec![Rank::default(); if has_choice { count } else { 0 }],
            oversubscribed: vec![0; model.tokens.len()],
            has_choice,
            is_observed: model.place_numbers().any(|place| plan.is_observed(place)),
            watched: model
                .place_numbers()
                .filter(|&place| !plan.watchers[place].is_empty())
                .collect(),
            trackers: IncrementalWatches::of(
                &plan,
                &Vec::from_iter(0..plan.probes.watches.len() as u32),
            ),
            may_loop: model.transition_numbers().filter(|&t| plan.may_loop[t as usize]).collect(),
            loop_guard: LoopGuard::new(&plan),
            instant: 0,
            next: 0,
            reached: 0,
            firings: 0,
            transitions,
            places,
            plan,
        };
        Self { threads: Threads::new(threads, net.transitions.len()), net }
    }
}

impl Arrays {
    fn play_instant(&mut self, passes: Passes) -> Result<(), Cause> {
        let plan = Arc::clone(&self.plan);
        self.instant = self.next;
        for number in 0.. {
            let (now, streams) = (self.instant, self.streams);
            let round = Round { plan: &plan, streams, now, keys: streams.round(now, number) };
            if self.next == now {
                self.end_firings(passes)?;
            }
            let marking = self.watched.iter().map(|&place| (place, self.tokens[place as usize]));
            self.trackers.show(&plan, marking, now);
            let started = self.start_firings(passes, round)?;
            if self.next != now && !(started && self.is_observed) {
                break;
            }
            if number >= LoopGuard::FIRST_ROUND {
                self.check_for_loop(number)?;
            }
        }
        Ok(())
    }

    fn end_firings(&mut self, passes: Passes) -> Result<(), Cause> {
        let now = self.instant;
        let ended = passes.run(
            &mut self.transitions,
            &mut self.events,
            |x| x.events.counts.len(),
            #[inline(always)]
            |x, events| x.end(events, now),
            |a, b| a + b,
        );
        self.firings += ended.unwrap_or(0);
        let events = &self.events[..];
        let overflowed = passes.run(
            &mut self.places,
            &mut self.tokens,
            Places::len,
            #[inline(always)]
            |x, tokens| x.deposit(tokens, events),
            |a, b| a | b,
        );
        if overflowed == Some(true) {
            let place = self.tokens.iter().position(|&x| x == u64::MAX).unwrap_or(0);
            return Err(Cause::TooManyTokens(place as u32));
        }
        Ok(())
    }

    /// Returns whether any has started, and leaves in `degrees` how often each has.
    fn start_firings(&mut self, passes: Passes, round: Round<'_>) -> Result<bool, Cause> {
        let tokens = &self.tokens[..];
        let admitted = passes.run(
            &mut self.transitions,
            &mut self.degrees,
            Transitions::len,
            #[inline(always)]
            |x, degrees| x.admit(degrees, tokens, round.plan),
            |a, b| Ok(a? | b?),
        );
        let mut enabled = admitted.transpose()?.unwrap_or(false);
        for trial in 0.. {
            if !(enabled && self.has_choice && self.reserve(passes)) {
                break;
            }
            self.rank(passes, round, trial < TRIALS);
            if trial == TRIALS {
                settle_in_order(&self.transitions, &mut self.degrees, &mut self.tokens, round);
                break;
            }
            enabled = self.play_trial(passes, round);
        }
        if enabled {
            take(passes, &mut self.places, &mut self.tokens, &self.degrees);
        }
        let launched = passes.run(
            &mut self.transitions,
            &mut self.degrees,
            Transitions::len,
            #[inline(always)]
            |x, last| x.launch(last, round),
            |a, b| Ok(a?.and(b?)),
        );
        let launched = launched.transpose()?.unwrap_or(Launched { next_end: NEVER, any: false });
        self.next = launched.next_end;
        Ok(launched.any)
    }

    /// Whether any place is oversubscribed.
    fn reserve(&mut self, passes: Passes) -> bool {
        let (tokens, degrees) = (&self.tokens[..], &self.degrees[..]);
        passes.run(
            &mut self.places,
            &mut self.oversubscribed,
            Places::len,
            #[inline(always)]
            |x, marks| x.reserve(marks, tokens, degrees),
            |a, b| a | b,
        ) == Some(true)
    }

    /// Finds the transitions that are in conflict, and `with_keys` ranks them too.
    fn rank(&mut self, passes: Passes, round: Round<'_>, with_keys: bool) {
        let demand = Demand { degrees: &self.degrees, oversubscribed: &self.oversubscribed };
        passes.run(
            &mut self.transitions,
            &mut self.ranks,
            Transitions::len,
            #[inline(always)]
            |x, ranks| {
                x.find_contenders(demand);
                if with_keys {
                    x.rank(ranks, round);
                }
            },
            |(), ()| (),
        );
    }

    /// Makes the starts that are certain, and says whether any transition is still enabled.
    fn play_trial(&mut self, passes: Passes, round: Round<'_>) -> bool {
        let demand = Demand { degrees: &self.degrees, oversubscribed: &self.oversubscribed };
        let ranks = &self.ranks[..];
        passes.run(
            &mut self.transitions,
            &mut self.starts,
            Transitions::len,
            #[inline(always)]
            |x, starts| x.decide(starts, demand, ranks, round),
            |(), ()| (),
        );
        take(passes, &mut self.places, &mut self.tokens, &self.starts);
        let tokens = &self.tokens[..];
        passes.run(
            &mut self.transitions,
            &mut self.degrees,
            Transitions::len,
            #[inline(always)]
            |x, degrees| x.enable(degrees, tokens),
            |a, b| a | b,
        ) == Some(true)
    }

    fn check_for_loop(&mut self, round: u32) -> Result<(), Cause> {
        let (plan, most) = (&self.plan, NODES_PER_INSTANT / self.plan.model.nodes());
        for &t in self.may_loop.iter().filter(|&&t| self.degrees[t as usize] > 0) {
            self.loop_guard.count(plan, t, self.degrees[t as usize], (self.instant, round))?;
            if round as usize > most {
                let members = loop_behind(&plan.model, &plan.graph, &plan.may_loop, t);
                let names = listing(members.iter().map(|&t| plan.model.transition_names.get(t)));
                return Err(Cause::Engine(format!(
                    "a loop of firings takes no time, and has not ended after the {most} rounds that `lockstep` allows: {names}"
                )));
            }
        }
        Ok(())
    }

    /// The shard of a transition, and its position there.
    fn find(&self, transition: u32) -> (&Transitions, usize) {
        (
            &self.transitions[(transition / NODES_PER_SHARD) as usize],
            (transition % NODES_PER_SHARD) as usize,
        )
    }
}

/// Takes the input tokens of `starts`.
fn take(passes: Passes, places: &mut [Places], tokens: &mut [u64], starts: &[u32]) {
    passes.run(
        places,
        tokens,
        Places::len,
        #[inline(always)]
        |x, tokens| x.take(tokens, starts),
        |(), ()| (),
    );
}

impl Run for HoldRun {
    fn restart(&mut self, streams: Streams) {
        let net = &mut self.net;
        net.transitions.iter_mut().for_each(Transitions::restart);
        net.tokens.copy_from_slice(&net.plan.model.tokens);
        net.trackers.restart();
        net.loop_guard.restart();
        net.streams = streams;
        net.instant = 0;
        net.next = 0;
        net.reached = 0;
        net.firings = 0;
    }

    fn advance(&mut self, until: LongTick) -> Result<(), Fault> {
        let until = short(until);
        let net = &mut self.net;
        Passes::on(&self.threads, |passes| {
            for _ in 0..instants_per_call(&net.plan) {
                if net.next > until {
                    break;
                }
                net.play_instant(passes)
                    .map_err(|cause| Fault { time: net.instant.into(), cause })?;
            }
            net.reached = if net.next > until { until } else { net.instant };
            Ok(())
        })
    }
}

impl Ledger for HoldRun {
    fn now(&self) -> Tick {
        self.net.reached
    }

    fn tally(&self, transition: u32) -> Tally {
        let (shard, position) = self.net.find(transition);
        Tally { starts: shard.starts.get(position), ends: shard.events.get(position) }
    }

    fn arc(&self, account: u32) -> Flow {
        let shards = &self.net.transitions;
        let shard = &shards[shards.partition_point(|shard| shard.first_branch <= account) - 1];
        shard.events.get(shard.len() + (account - shard.first_branch) as usize)
    }

    fn watch(&self, watch: u32) -> WatchReading {
        self.net.trackers.read(watch, self.now())
    }

    fn firings(&self) -> u64 {
        self.net.firings
    }

    fn death(&self) -> Option<Tick> {
        (self.net.next == NEVER).then_some(self.net.instant)
    }
}
