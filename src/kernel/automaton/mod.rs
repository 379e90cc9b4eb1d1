//! Replications of a small net, from a table of what happens in each marking.
//!
//! The first time that a timer runs out in some marking, the instant is worked out by the firing
//! rule, and kept as an [`Edge`]: delays to draw, and entries for the accounts. Guards, rates and
//! immediate firings then cost nothing again. The run is that of the general kernels, bit for bit.
//! What the table has no form for, such as two timers that run out together, is left to them.

mod hold;
mod race;
mod script;
mod table;

use std::sync::Arc;

use super::ledger::{Figures, Load, Stock};
use super::watch::WatchReading;
use crate::plan::clock::{NEVER, Tick, nearest_tick};
use crate::plan::sampler::{exponential, unit_exponential};
use crate::plan::stream::{Salt, Streams};
use crate::plan::{Plan, choice};
use table::{Edge, Fork, Kind, Op, Table};

/// The table cannot go on with this replication.
#[derive(Debug)]
pub(crate) struct Unfit;

/// A call of [`Automaton::advance`] ends after this many firings.
const FIRINGS_PER_STEP: u64 = 1 << 17;
/// A replication may add this many edges, and one more for each so many of its firings.
const NEW_EDGES: (u64, u64) = (64, 32);

/// The account of a place, or after those of a transition.
#[derive(Debug, Clone, Copy, Default)]
struct Account {
    /// The departures from a place, or the firings of a transition.
    events: u64,
    /// Its tokens, or its firings under way.
    level: i64,
    /// The sum of the changes of level, each times its time. It may wrap where the area does not.
    moment: i64,
    delays: u64,
    branches: u64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Watch {
    value: f64,
    since: Tick,
    reading: WatchReading,
}

impl Watch {
    fn area_at(&self, now: Tick) -> f64 {
        match now - self.since {
            0 => self.reading.area,
            ticks => self.reading.area + self.value * ticks as f64,
        }
    }
}

pub(crate) struct Automaton {
    table: Table,
    run: Registers,
    /// The fork that the run stands at, or `None` before time 0.
    fork: Option<Fork>,
    reached: Tick,
    new_edges: u64,
}

/// What a replication changes.
struct Registers {
    streams: Streams,
    now: Tick,
    firings: u64,
    accounts: Vec<Account>,
    places: usize,
    /// By slot, when a timer runs out; or if it stands, the time that it has left.
    timers: Vec<Tick>,
    /// By transition, what is left of a pool's unit exponential, and since when.
    pools: Vec<(f64, Tick)>,
    keys: Vec<f64>,
    watches: Vec<Watch>,
}

impl Automaton {
    /// For runs that end by `horizon`. `None` if the net is too large or has a feature that no
    /// table can hold.
    pub fn new(plan: &Arc<Plan>, horizon: Tick) -> Option<Self> {
        let (table, model) = (Table::new(plan, horizon)?, &plan.model);
        let run = Registers {
            streams: Streams::default(),
            now: 0,
            firings: 0,
            accounts: vec![Account::default(); model.nodes()],
            places: model.tokens.len(),
            timers: vec![0; script::SLOTS * model.transitions.len()],
            pools: vec![(0.0, 0); model.transitions.len()],
            keys: vec![0.0; script::keys(plan)],
            watches: vec![Watch::default(); plan.probes.watches.len()],
        };
        Some(Self { table, run, fork: None, reached: 0, new_edges: 0 })
    }

    /// Whether the table has no room for more.
    pub fn is_full(&self) -> bool {
        self.table.is_full()
    }

    /// Goes back to time 0, with other random numbers.
    #[inline]
    pub fn restart(&mut self, streams: Streams) {
        let run = &mut self.run;
        (run.streams, run.now, run.firings) = (streams, 0, 0);
        run.accounts.fill(Account::default());
        run.watches.fill(Watch::default());
        (self.fork, self.reached, self.new_edges) = (None, 0, 0);
    }

    /// Moves towards `until` by a bounded amount of work, and returns whether it is there.
    #[inline]
    pub fn advance(&mut self, until: Tick) -> Result<bool, Unfit> {
        let enough = self.run.firings + FIRINGS_PER_STEP;
        let mut fork = match self.fork {
            Some(fork) => fork,
            None => self.follow(Table::BOOT)?,
        };
        loop {
            let (run, edges) = (&mut self.run, &self.table.edges[fork.edges()]);
            let option = match fork.kind {
                Kind::Wait => {
                    let (due, option, tied) = run.earliest(edges);
                    if due > until {
                        (self.fork, self.reached) = (Some(fork), until);
                        return Ok(true);
                    }
                    if tied || due == run.now {
                        return Err(Unfit);
                    }
                    if run.firings >= enough {
                        (self.fork, self.reached) = (Some(fork), run.now);
                        return Ok(false);
                    }
                    run.now = due;
                    option
                }
                Kind::Contest => run.winner(edges)?,
                Kind::Branch => run.branch(&self.table.plan, edges[0].cause),
                Kind::Unknown | Kind::Unfit => return Err(Unfit),
            };
            fork = self.follow(fork.edges().start + option)?;
        }
    }

    #[inline(always)]
    fn follow(&mut self, number: usize) -> Result<Fork, Unfit> {
        if self.table.edges[number].to.kind == Kind::Unknown {
            self.work_out(number)?;
        }
        let (table, run) = (&self.table, &mut self.run);
        let edge = &table.edges[number];
        for op in &table.ops[edge.ops()] {
            match *op {
                Op::Exponential { slot, account, salt, mean } => {
                    let draw = run.streams.delay(salt, run.next_delay(account));
                    run.timers[slot as usize] = run.now + exponential(mean, draw);
                }
                _ => run.perform(op, table),
            }
        }
        for entry in &table.entries[edge.entries()] {
            let account = &mut run.accounts[entry.account as usize];
            account.events += u64::from(entry.events);
            account.level += entry.level;
            account.moment = account.moment.wrapping_add(entry.level.wrapping_mul(run.now as i64));
        }
        run.firings += u64::from(edge.firings);
        Ok(edge.to)
    }

    #[cold]
    fn work_out(&mut self, edge: usize) -> Result<(), Unfit> {
        self.new_edges += 1;
        if self.is_full() || self.new_edges > NEW_EDGES.0 + self.run.firings / NEW_EDGES.1 {
            return Err(Unfit);
        }
        self.table.work_out(edge);
        Ok(())
    }
}

impl Registers {
    #[inline(always)]
    fn next_delay(&mut self, account: u32) -> u64 {
        let drawn = &mut self.accounts[account as usize].delays;
        std::mem::replace(drawn, *drawn + 1)
    }

    /// When the first of the timers runs out, which that is, and whether another does so too.
    #[inline(always)]
    fn earliest(&self, edges: &[Edge]) -> (Tick, usize, bool) {
        let (mut first, mut second, mut option) = (NEVER, NEVER, 0);
        for (number, edge) in edges.iter().enumerate() {
            let due = self.timers[edge.cause as usize];
            second = second.min(due.max(first));
            option = std::hint::select_unpredictable(due < first, number, option);
            first = first.min(due);
        }
        (first, option, first == second)
    }

    #[inline(never)]
    fn winner(&self, edges: &[Edge]) -> Result<usize, Unfit> {
        let keys = edges.iter().map(|edge| self.keys[edge.cause as usize]);
        let least = keys.clone().fold(f64::INFINITY, f64::min);
        let mut winners = keys.enumerate().filter(|&(_, key)| key == least);
        winners.next().filter(|_| winners.next().is_none()).map(|x| x.0).ok_or(Unfit)
    }

    #[inline(never)]
    fn branch(&mut self, plan: &Plan, t: u32) -> usize {
        let picked = &mut self.accounts[self.places + t as usize].branches;
        let n = std::mem::replace(picked, *picked + 1);
        let word = self.streams.branch(plan.salts[t as usize], n);
        choice::pick(&plan.choices[plan.model.branches.range(t)], word)
    }

    #[inline(never)]
    fn perform(&mut self, op: &Op, table: &Table) {
        let (now, streams) = (self.now, self.streams);
        let salt = |t: u32| -> Salt { table.plan.salts[t as usize] };
        match *op {
            Op::Exponential { .. } => unreachable!("the caller draws these"),
            Op::Draw { slot, account, salt, sampler } => {
                let draw = streams.delay(salt, self.next_delay(account));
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
                        let n = self.next_delay(self.places as u32 + t);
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
                watch.reading.area = watch.area_at(now);
                (watch.value, watch.since) = (value, now);
            }
        }
    }
}

impl Automaton {
    #[inline(always)]
    fn area(&self, account: &Account) -> f64 {
        account.level.wrapping_mul(self.reached as i64).wrapping_sub(account.moment) as f64
    }
}

impl Figures for Automaton {
    #[inline(always)]
    fn reached(&self) -> Tick {
        self.reached
    }

    #[inline(always)]
    fn stock(&self, _: &Plan, place: u32) -> Stock {
        let account = &self.run.accounts[place as usize];
        let (tokens, departures) = (account.level as u64, account.events as i64 as f64);
        Stock { tokens, area: self.area(account), departures }
    }

    #[inline(always)]
    fn ends(&self, transition: u32) -> f64 {
        self.run.accounts[self.run.places + transition as usize].events as i64 as f64
    }

    #[inline(always)]
    fn load(&self, transition: u32) -> Load {
        let account = &self.run.accounts[self.run.places + transition as usize];
        Load { under_way: account.level as u64, area: self.area(account) }
    }

    fn watched(&self, watch: u32) -> WatchReading {
        let watch = &self.run.watches[watch as usize];
        WatchReading { area: watch.area_at(self.reached), ..watch.reading }
    }

    #[inline(always)]
    fn life(&self) -> (u64, Option<Tick>) {
        let is_dead = self.fork.is_some_and(|fork| fork.edges().is_empty());
        (self.run.firings, is_dead.then_some(self.run.now))
    }
}
