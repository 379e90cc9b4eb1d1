//! Replications of a small net, from a table of what happens in each marking.
//!
//! The first time that a timer runs out in some marking, the instant is worked out by the firing
//! rule, and kept as an *edge*: delays to draw, and entries for the accounts. Guards, rates and
//! immediate firings then cost nothing again. The run is that of the general kernels, bit for bit.
//! What the table has no form for, such as two timers that run out together, is left to them.

mod hold;
mod race;
mod run;
mod script;
mod table;

use std::sync::Arc;

use super::ledger::{Figures, Load, Stock};
use super::watch::WatchReading;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;
use run::{Accounts, Halt, Run, Watch};
use table::Table;

/// The table cannot go on with this replication.
#[derive(Debug)]
pub(crate) struct Unfit;

/// A replication is asked whether to go on after this many firings.
const FIRINGS_PER_STEP: u64 = 1 << 17;
/// It may add this many edges, and one more for each so many of its firings.
const NEW_EDGES: (u64, u64) = (64, 32);
/// The nodes of all records of a batch, so that it stays in the cache; and of one replication at most.
const RECORDED_NODES: (usize, usize) = (1 << 9, 1 << 18);

/// The accounts of a batch of replications at one of their stops.
#[derive(Default)]
struct Records {
    accounts: Vec<Accounts>,
    watches: Vec<Watch>,
    lives: Vec<(u64, Option<Tick>)>,
}

/// Makes replications one by one, and keeps their accounts until a batch is read. Going over the
/// batch for each figure in turn costs far less than going over the figures for each replication.
pub(crate) struct Automaton {
    table: Table,
    run: Run,
    stops: Vec<(Tick, Records)>,
    /// The whole replications in the batch, and the most that it takes.
    batch: (usize, usize),
}

impl Automaton {
    /// For runs that are read at these ticks, in ascending order. `None` if the net is too large or
    /// has a feature that no table can hold.
    pub fn new(plan: &Arc<Plan>, stops: impl Iterator<Item = Tick>) -> Option<Self> {
        let stops = Vec::from_iter(stops.map(|tick| (tick, Records::default())));
        let recorded = stops.len() * (plan.model.nodes() + plan.probes.watches.len() + 4);
        let table = Table::new(plan, stops.last()?.0).filter(|_| recorded <= RECORDED_NODES.1)?;
        Some(Self {
            table,
            run: Run::new(plan),
            stops,
            batch: (0, RECORDED_NODES.0.div_ceil(recorded)),
        })
    }

    /// Whether the table has no room for more.
    pub fn is_full(&self) -> bool {
        self.table.is_full()
    }

    /// Whether the batch should be read now.
    pub fn is_batch_full(&self) -> bool {
        self.batch.0 >= self.batch.1
    }

    /// Adds a replication to the batch, and returns true; or false as soon as `may_go_on` does.
    /// After that or an error, the batch must be read before the next.
    #[inline]
    pub fn replicate(
        &mut self,
        streams: Streams,
        may_go_on: impl Fn() -> bool,
    ) -> Result<bool, Unfit> {
        let Self { table, run, stops, batch } = self;
        let (mut enough, mut new_edges, mut edge) = (FIRINGS_PER_STEP, 0, None);
        run.restart(streams);
        for (until, records) in stops {
            loop {
                match run.advance(table, edge.take(), *until, enough)? {
                    Halt::There => break,
                    Halt::Enough if may_go_on() => enough += FIRINGS_PER_STEP,
                    Halt::Enough => return Ok(false),
                    Halt::Unknown(_) if new_edges > NEW_EDGES.0 + run.firings / NEW_EDGES.1 => {
                        return Err(Unfit);
                    }
                    Halt::Unknown(unknown) => {
                        table.work_out(unknown)?;
                        (edge, new_edges) = (Some(unknown), new_edges + 1);
                    }
                }
            }
            records.accounts.extend_from_slice(&run.accounts);
            if !run.watches.is_empty() {
                records.watches.extend_from_slice(&run.watches);
            }
            records.lives.push((run.firings, run.fork.edges().is_empty().then_some(run.now)));
        }
        batch.0 += 1;
        Ok(true)
    }

    /// The replications of the batch at one of the stops.
    #[inline]
    pub fn records(&self, stop: usize) -> impl Iterator<Item = Record<'_>> + Clone {
        let ((reached, records), places) = (&self.stops[stop], self.table.plan.model.tokens.len());
        let (groups, watches) = (self.run.accounts.len(), self.run.watches.len());
        let all = records.accounts.chunks_exact(groups).zip(&records.lives).take(self.batch.0);
        all.enumerate().map(move |(lane, (accounts, life))| Record {
            accounts,
            life,
            places,
            reached: *reached,
            watches: (&records.watches, lane * watches),
        })
    }

    pub fn clear_batch(&mut self) {
        self.batch.0 = 0;
        for (_, Records { accounts, watches, lives }) in &mut self.stops {
            accounts.clear();
            watches.clear();
            lives.clear();
        }
    }
}

/// One replication at one stop.
#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    accounts: &'a [Accounts],
    life: &'a (u64, Option<Tick>),
    places: usize,
    reached: Tick,
    /// Those of the batch, and where its own start.
    watches: (&'a [Watch], usize),
}

impl Record<'_> {
    /// The events, the level and the area of an account.
    #[inline(always)]
    fn account(&self, number: usize) -> (f64, u64, f64) {
        let (accounts, at) = (&self.accounts[number / 4], number % 4);
        let area = accounts.levels[at]
            .wrapping_mul(self.reached as i64)
            .wrapping_sub(accounts.moments[at]);
        (
            accounts.events[at] as i64 as f64,
            accounts.levels[at] as u64 & i64::MAX as u64,
            area as f64,
        )
    }
}

impl Figures for Record<'_> {
    #[inline(always)]
    fn reached(&self) -> Tick {
        self.reached
    }

    #[inline(always)]
    fn stock(&self, _: &Plan, place: u32) -> Stock {
        let (departures, tokens, area) = self.account(place as usize);
        Stock { tokens, area, departures }
    }

    #[inline(always)]
    fn ends(&self, transition: u32) -> f64 {
        self.account(self.places + transition as usize).0
    }

    #[inline(always)]
    fn load(&self, transition: u32) -> Load {
        let (_, under_way, area) = self.account(self.places + transition as usize);
        Load { under_way, area }
    }

    #[inline(always)]
    fn watched(&self, watch: u32) -> WatchReading {
        self.watches.0[self.watches.1 + watch as usize].read(self.reached)
    }

    #[inline(always)]
    fn life(&self) -> (u64, Option<Tick>) {
        *self.life
    }
}
