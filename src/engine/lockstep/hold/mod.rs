//! The `hold` rule in passes, after Geist and others (2005): check the enabling, count the
//! reservations, settle conflicts where a place is oversubscribed, and update the marking.
//!
//! A pass writes one array, each part its own stretch, and reads what earlier passes wrote.

mod conflicts;
mod flows;
mod places;
mod transitions;

use std::ops::Range;
use std::sync::Arc;

use super::instants_per_call;
use super::team::{Passes, Team};
use crate::analysis::loops::loop_behind;
use crate::engine::Run;
use crate::kernel::fault::{Cause, Fault, LoopGuard};
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::watch::{IncrementalWatches, WatchReading};
use crate::net::names::listing;
use crate::plan::Plan;
use crate::plan::clock::{LongTick, NEVER, Tick, short};
use crate::plan::stream::{RoundStreams, Streams};
use conflicts::{Rank, Standing, settle_in_order};
use places::Places;
use transitions::Transitions;

/// The nodes of a part, whose arrays then stay in the cache for a pass.
const PART: u32 = 4096;
/// The trials of a round that settle conflicts side by side.
const TRIALS: usize = 2;
/// An instant may have so many rounds that they go over this many nodes.
const NODES_PER_INSTANT: usize = 1 << 32;

#[derive(Clone, Copy)]
struct Round<'a> {
    plan: &'a Plan,
    streams: Streams,
    now: Tick,
    keys: RoundStreams,
}

pub(super) struct HoldSteps {
    team: Team,
    net: Arrays,
}

struct Arrays {
    plan: Arc<Plan>,
    streams: Streams,
    transitions: Vec<Transitions>,
    places: Vec<Places>,
    tokens: Vec<u64>,
    /// Those of all parts, end to end.
    events: Vec<u32>,
    degrees: Vec<u32>,
    starts: Vec<u32>,
    ranks: Vec<Rank>,
    oversubscribed: Vec<u32>,
    has_choice: bool,
    /// Whether a start can change what an inhibitor arc, a guard or a watch sees in the next round.
    is_observed: bool,
    watched: Vec<u32>,
    followers: IncrementalWatches,
    may_loop: Vec<u32>,
    loop_guard: LoopGuard,
    /// The last instant that was played, the next, and the time up to which the run is complete.
    instant: Tick,
    next: Tick,
    reached: Tick,
    firings: u64,
}

fn stretches(count: usize) -> impl Iterator<Item = Range<u32>> {
    (0..count as u32)
        .step_by(PART as usize)
        .map(move |first| first..(first + PART).min(count as u32))
}

impl HoldSteps {
    pub fn new(plan: Arc<Plan>, threads: usize, streams: Streams) -> Self {
        let (model, count) = (&plan.model, plan.model.transitions.len());
        let transitions =
            Vec::from_iter(stretches(count).map(|part| Transitions::new(&plan, part)));
        let event = |t: u32, branch: Option<u32>| {
            let part = &transitions[(t / PART) as usize];
            branch.map_or(part.first_branch + t, |account| part.numbers.end + account)
        };
        let places = Vec::from_iter(
            stretches(model.tokens.len()).map(|part| Places::new(&plan, part, event)),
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
            followers: IncrementalWatches::of(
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
        Self { team: Team::new(threads, net.transitions.len()), net }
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
            self.followers.show(&plan, marking, now);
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
        let parts = (&mut self.transitions[..], &mut self.events[..]);
        let ended = passes.run(
            parts,
            |x| x.events.counts.len(),
            #[inline(always)]
            |x, events| x.end(events, now),
            |a, b| a + b,
        );
        self.firings += ended.unwrap_or(0);
        let (parts, events) = ((&mut self.places[..], &mut self.tokens[..]), &self.events[..]);
        match passes.run(
            parts,
            Places::len,
            #[inline(always)]
            |x, tokens| x.deposit(tokens, events),
            |a, b| a | b,
        ) {
            Some(true) => Err(Cause::TooManyTokens(
                self.tokens.iter().position(|&x| x == u64::MAX).unwrap_or(0) as u32,
            )),
            _ => Ok(()),
        }
    }

    /// Returns whether any has started, and leaves in `degrees` how often each has.
    fn start_firings(&mut self, passes: Passes, round: Round<'_>) -> Result<bool, Cause> {
        let (parts, tokens) =
            ((&mut self.transitions[..], &mut self.degrees[..]), &self.tokens[..]);
        let either = |a: Result<bool, Cause>, b: Result<bool, Cause>| Ok(a? | b?);
        let admitted = passes.run(
            parts,
            Transitions::len,
            #[inline(always)]
            |x, degrees| x.admit(degrees, tokens, round.plan),
            either,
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
        let parts = (&mut self.transitions[..], &mut self.degrees[..]);
        let join = |a: Result<(Tick, bool), Cause>, b: Result<(Tick, bool), Cause>| {
            a.and_then(|a| b.map(|b| (a.0.min(b.0), a.1 | b.1)))
        };
        let launched = passes.run(
            parts,
            Transitions::len,
            #[inline(always)]
            |x, last| x.launch(last, round),
            join,
        );
        let started;
        (self.next, started) = launched.transpose()?.unwrap_or((NEVER, false));
        Ok(started)
    }

    /// Whether any place is oversubscribed.
    fn reserve(&mut self, passes: Passes) -> bool {
        let (parts, tokens, degrees) = (
            (&mut self.places[..], &mut self.oversubscribed[..]),
            &self.tokens[..],
            &self.degrees[..],
        );
        passes.run(
            parts,
            Places::len,
            #[inline(always)]
            |x, marks| x.reserve(marks, tokens, degrees),
            |a, b| a | b,
        ) == Some(true)
    }

    fn rank(&mut self, passes: Passes, round: Round<'_>, with_keys: bool) {
        let standing = Standing { degrees: &self.degrees, oversubscribed: &self.oversubscribed };
        let parts = (&mut self.transitions[..], &mut self.ranks[..]);
        passes.run(
            parts,
            Transitions::len,
            #[inline(always)]
            |x, ranks| {
                x.find_contenders(standing);
                if with_keys {
                    x.rank(ranks, round);
                }
            },
            |(), ()| (),
        );
    }

    /// Makes the starts that are certain, and says whether any transition is still enabled.
    fn play_trial(&mut self, passes: Passes, round: Round<'_>) -> bool {
        let standing = Standing { degrees: &self.degrees, oversubscribed: &self.oversubscribed };
        let (parts, ranks) = ((&mut self.transitions[..], &mut self.starts[..]), &self.ranks[..]);
        passes.run(
            parts,
            Transitions::len,
            #[inline(always)]
            |x, starts| x.decide(starts, standing, ranks, round),
            |(), ()| (),
        );
        take(passes, &mut self.places, &mut self.tokens, &self.starts);
        let (parts, tokens) =
            ((&mut self.transitions[..], &mut self.degrees[..]), &self.tokens[..]);
        passes.run(
            parts,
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

    /// The part of a transition, and its position there.
    fn find(&self, transition: u32) -> (&Transitions, usize) {
        (&self.transitions[(transition / PART) as usize], (transition % PART) as usize)
    }
}

fn take(passes: Passes, places: &mut [Places], tokens: &mut [u64], starts: &[u32]) {
    passes.run(
        (places, tokens),
        Places::len,
        #[inline(always)]
        |x, tokens| x.take(tokens, starts),
        |(), ()| (),
    );
}

impl Run for HoldSteps {
    fn restart(&mut self, streams: Streams) {
        let net = &mut self.net;
        net.transitions.iter_mut().for_each(Transitions::restart);
        net.tokens.copy_from_slice(&net.plan.model.tokens);
        net.followers.restart();
        net.loop_guard.restart();
        (net.streams, net.instant, net.next, net.reached, net.firings) = (streams, 0, 0, 0, 0);
    }

    fn advance(&mut self, until: LongTick) -> Result<(), Fault> {
        let until = short(until);
        let net = &mut self.net;
        self.team.lead(|passes| {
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

impl Ledger for HoldSteps {
    fn now(&self) -> Tick {
        self.net.reached
    }

    fn tally(&self, transition: u32) -> Tally {
        let (part, position) = self.net.find(transition);
        Tally { starts: part.starts.get(position), ends: part.events.get(position) }
    }

    fn arc(&self, account: u32) -> Flow {
        let parts = &self.net.transitions;
        let part = &parts[parts.partition_point(|part| part.first_branch <= account) - 1];
        part.events.get(part.len() + (account - part.first_branch) as usize)
    }

    fn watch(&self, watch: u32) -> WatchReading {
        self.net.followers.read(watch, self.now())
    }

    fn firings(&self) -> u64 {
        self.net.firings
    }

    fn death(&self) -> Option<Tick> {
        (self.net.next == NEVER).then_some(self.net.instant)
    }
}
