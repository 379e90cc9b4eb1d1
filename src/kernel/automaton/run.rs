//! Following the table through a replication.

use super::Unfit;
use super::script::{self, SLOTS};
use super::table::{Edge, Fork, Kind, Op, Table};
use crate::kernel::watch::WatchReading;
use crate::plan::clock::{NEVER, Tick, nearest_tick};
use crate::plan::sampler::{exponential, unit_exponential};
use crate::plan::stream::Streams;
use crate::plan::{Plan, choice};

/// The accounts of four places or transitions, which are numbered in this order.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Accounts {
    /// The departures from a place, or the firings of a transition.
    pub events: [u64; 4],
    /// Its tokens, or its firings under way.
    pub levels: [i64; 4],
    /// The sum of the changes of level, each times its time. It may wrap where the area does not.
    pub moments: [i64; 4],
    /// The delays that a transition has drawn, and the branches.
    delays: [u64; 4],
    branches: [u64; 4],
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Watch {
    value: f64,
    since: Tick,
    reading: WatchReading,
}

impl Watch {
    pub fn read(&self, now: Tick) -> WatchReading {
        match now - self.since {
            0 => self.reading,
            ticks => {
                WatchReading { area: self.reading.area + self.value * ticks as f64, ..self.reading }
            }
        }
    }
}

/// Why a run has come to a halt at a fork.
pub(super) enum Halt {
    /// Nothing more happens up to the time that was asked for.
    There,
    /// It has made the firings that it may.
    Enough,
    /// This edge has yet to be worked out.
    Unknown(usize),
}

/// What a replication changes.
pub(super) struct Run {
    streams: Streams,
    pub now: Tick,
    pub firings: u64,
    /// The fork that it stands at.
    pub fork: Fork,
    pub accounts: Vec<Accounts>,
    pub watches: Vec<Watch>,
    /// By slot, when a timer runs out; or if it stands, the time that it has left.
    timers: Vec<Tick>,
    /// By transition, what is left of a pool's unit exponential, and since when.
    pools: Vec<(f64, Tick)>,
    keys: Vec<f64>,
}

#[inline(always)]
fn next_delay(accounts: &mut [Accounts], account: u32) -> u64 {
    let drawn = &mut accounts[account as usize / 4].delays[account as usize % 4];
    std::mem::replace(drawn, *drawn + 1)
}

/// When the first of the timers runs out, which that is, and whether another does so too.
#[inline(always)]
fn earliest(timers: &[Tick], edges: &[Edge]) -> (Tick, usize, bool) {
    if let [only] = edges {
        return (timers[only.cause as usize], 0, false);
    }
    let (mut first, mut second, mut option) = (NEVER, NEVER, 0);
    for (number, edge) in edges.iter().enumerate() {
        let due = timers[edge.cause as usize];
        second = second.min(due.max(first));
        option = std::hint::select_unpredictable(due < first, number, option);
        first = first.min(due);
    }
    (first, option, first == second)
}

impl Run {
    pub fn new(plan: &Plan) -> Self {
        let transitions = plan.model.transitions.len();
        Self {
            streams: Streams::default(),
            now: 0,
            firings: 0,
            fork: Fork::BOOT,
            accounts: vec![Accounts::default(); plan.model.nodes().div_ceil(4)],
            watches: vec![Watch::default(); plan.probes.watches.len()],
            timers: vec![0; SLOTS * transitions],
            pools: vec![(0.0, 0); transitions],
            keys: vec![0.0; script::keys(plan)],
        }
    }

    #[inline(always)]
    pub fn restart(&mut self, streams: Streams) {
        (self.streams, self.now, self.firings, self.fork) = (streams, 0, 0, Fork::BOOT);
        self.accounts.fill(Accounts::default());
        self.watches.fill(Watch::default());
    }

    /// Goes on towards `until`, first along `edge` if the run has halted before it.
    #[inline(never)]
    pub fn advance(
        &mut self,
        table: &Table,
        mut edge: Option<usize>,
        until: Tick,
        enough: u64,
    ) -> Result<Halt, Unfit> {
        let (mut now, mut fork, mut firings) = (self.now, self.fork, self.firings);
        let halt = loop {
            let edges = &table.edges[fork.edges()];
            let option = match fork.kind {
                _ if edge.is_some() => edge.take().unwrap_or(0) - fork.edges().start,
                Kind::Wait => {
                    let (due, option, tied) = earliest(&self.timers, edges);
                    if due > until {
                        break Halt::There;
                    }
                    if tied || due == now {
                        return Err(Unfit);
                    }
                    if firings >= enough {
                        break Halt::Enough;
                    }
                    now = due;
                    option
                }
                Kind::Boot => 0,
                _ => self.decide(&table.plan, fork.kind, edges)?,
            };
            let edge = &edges[option];
            if edge.to.kind == Kind::Unknown {
                break Halt::Unknown(fork.edges().start + option);
            }
            for op in &edge.ops {
                match *op {
                    Op::Exponential { slot, account, salt, mean } => {
                        let draw =
                            self.streams.delay(salt, next_delay(&mut self.accounts, account));
                        self.timers[slot as usize] = now + exponential(mean, draw);
                    }
                    _ => self.perform(op, table, now),
                }
            }
            let accounts = &mut self.accounts[..];
            for (group, events) in &edge.events {
                accounts[*group].events.iter_mut().zip(events).for_each(|(sum, more)| *sum += more);
            }
            for &(account, change) in &edge.levels {
                let (accounts, at) = (&mut accounts[account / 4], account % 4);
                accounts.levels[at] += change;
                accounts.moments[at] =
                    accounts.moments[at].wrapping_add(change.wrapping_mul(now as i64));
            }
            (firings, fork) = (firings + u64::from(edge.firings), edge.to);
        };
        (self.now, self.fork, self.firings) = (now, fork, firings);
        Ok(halt)
    }

    /// The option at a fork within an instant.
    #[inline(never)]
    fn decide(&mut self, plan: &Plan, kind: Kind, edges: &[Edge]) -> Result<usize, Unfit> {
        match kind {
            Kind::Branch => {
                let (t, account) =
                    (edges[0].cause, plan.model.tokens.len() + edges[0].cause as usize);
                let picked = &mut self.accounts[account / 4].branches[account % 4];
                let word = self
                    .streams
                    .branch(plan.salts[t as usize], std::mem::replace(picked, *picked + 1));
                Ok(choice::pick(&plan.choices[plan.model.branches.range(t)], word))
            }
            Kind::Contest => {
                let keys = edges.iter().map(|edge| self.keys[edge.cause as usize]);
                let least = keys.clone().fold(f64::INFINITY, f64::min);
                let mut winners = keys.enumerate().filter(|&(_, key)| key == least);
                winners.next().filter(|_| winners.next().is_none()).map(|x| x.0).ok_or(Unfit)
            }
            _ => Err(Unfit),
        }
    }

    #[inline(never)]
    fn perform(&mut self, op: &Op, table: &Table, now: Tick) {
        let streams = self.streams;
        let salt = |t: u32| table.plan.salts[t as usize];
        match *op {
            Op::Exponential { .. } => unreachable!("the caller draws these"),
            Op::Draw { slot, account, salt, sampler } => {
                let draw = streams.delay(salt, next_delay(&mut self.accounts, account));
                self.timers[slot as usize] =
                    now + table.samplers[sampler as usize].sample(draw, now);
            }
            Op::Close { slot, end } => {
                self.timers.copy_within(slot as usize + 1..end as usize, slot as usize)
            }
            Op::Freeze { slot } => self.timers[slot as usize] -= now,
            Op::Resume { slot } => self.timers[slot as usize] += now,
            Op::Pool { t, fresh, speed, mean } => {
                let (left, since) = self.pools[t as usize];
                let work = match fresh {
                    true => {
                        let n = next_delay(
                            &mut self.accounts,
                            table.plan.model.tokens.len() as u32 + t,
                        );
                        unit_exponential(streams.delay(salt(t), n))
                    }
                    false => left - speed * (now - since) as f64,
                };
                self.pools[t as usize] = (work, now);
                self.timers[script::slot(t, 0) as usize] = now + nearest_tick(mean * work);
            }
            Op::Bid { t, n, base, inverse } => {
                let step = streams.round(now, 0).exponential(salt(t), n.into()) * inverse;
                self.keys[t as usize] = base.map_or(0.0, |x| self.keys[x as usize]) + step;
            }
            Op::Base { t, base } => self.keys[base as usize] = self.keys[t as usize],
            Op::Key { t, starts, round, inverse } => {
                let streams = streams.round(now, round);
                let steps = (0..=starts).map(|n| streams.exponential(salt(t), n.into()));
                self.keys[t as usize] = steps.fold(0.0, |sum, step| sum + step) * inverse;
            }
            Op::Seen { watch } => _ = self.watches[watch as usize].reading.first.get_or_insert(now),
            Op::Level { watch, value } => {
                let watch = &mut self.watches[watch as usize];
                *watch = Watch { value, since: now, reading: watch.read(now) };
            }
        }
    }
}
