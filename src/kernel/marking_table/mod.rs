//! Replications of a small `race` net, from a table of what happens in each marking.
//!
//! The first time that a timer runs out in some marking, the instant is worked out by the firing
//! rule, and kept as an *edge*: delays to draw, and entries for the accounts. Guards, rates and
//! immediate firings then cost nothing again. The run is that of the kernel, bit for bit.
//! What the table cannot express, such as two timers that run out together, is left to the kernel.
//!
//! Edges lead from *fork* to fork: the points at which chance decides. A *stop* is a time at which
//! the accounts are read. Replications run [one by one](single) until the table has the usual edges,
//! and then as a [batch].

mod accounts;
mod batch;
mod edge;
mod edge_builder;
mod exit;
mod lanes;
mod race;
mod single;
mod table;

use std::ops::Range;
use std::sync::Arc;

use super::replications::{BATCH, BatchReader};
use crate::plan::Plan;
use crate::plan::clock::Tick;
use accounts::{LaneAccounts, Offsets};
use batch::{Batch, LANES};
pub(crate) use exit::TableExit;
use lanes::Lanes;
use table::Table;

/// The most words of accounts that replications made one by one leave to be read together. More
/// would fall out of the cache.
const CACHED_WORDS: usize = 1 << 11;
/// The same limit for any replications.
const MOST_WORDS: usize = 1 << 20;
/// A batch is tried after this many replications in a row have found their edges in the table.
const FIRST_STREAK: u64 = 512;
/// A batch is faster only if, on average, this many lanes go along an edge together.
const LEAST_LANES_TOGETHER: u64 = 6;
const _: () = assert!(LANES <= BATCH);

/// A way to make replications, with the columns of their accounts at each stop.
struct WithAccounts<T, const LANES: usize> {
    runner: T,
    accounts: Vec<Vec<[u64; LANES]>>,
}

impl<T, const LANES: usize> WithAccounts<T, LANES> {
    fn new(runner: T, stops: usize) -> Self {
        Self { runner, accounts: vec![Vec::new(); stops] }
    }
}

/// Makes several replications before any is read. Going over them for each figure in turn costs far
/// less than going over the figures for each replication.
pub(crate) struct MarkingTable {
    table: Table,
    stops: Vec<Tick>,
    single: WithAccounts<Lanes<1>, 1>,
    batch: Option<WithAccounts<Batch, LANES>>,
    /// How many more single replications must succeed before a batch is tried.
    singles_before_batch: u64,
    /// What that is set to when a batch fails or is slow. It doubles each time.
    backoff: u64,
}

impl MarkingTable {
    /// For runs that are read at these ticks, in ascending order. `None` if the net is too large or
    /// has a feature that no table can hold.
    pub fn new(plan: &Arc<Plan>, stops: Vec<Tick>) -> Option<Self> {
        let words = stops.len() * accounts::width(plan);
        let table = Table::new(plan, *stops.last()?).filter(|_| words <= MOST_WORDS)?;
        let single = WithAccounts::new(Lanes::new(plan), stops.len());
        let singles_before_batch =
            if words * LANES <= MOST_WORDS { FIRST_STREAK } else { u64::MAX };
        Some(Self {
            table,
            stops,
            single,
            batch: None,
            singles_before_batch,
            backoff: FIRST_STREAK,
        })
    }

    /// Whether the table has no room for more.
    pub fn is_full(&self) -> bool {
        self.table.is_full()
    }

    /// Makes the first few of these replications, and has them read. It returns their number,
    /// and what kept it from making the next.
    pub fn replicate(
        &mut self,
        seed: u64,
        wanted: Range<u64>,
        may_go_on: impl Fn() -> bool,
        reader: &mut impl BatchReader,
    ) -> (u64, Option<TableExit>) {
        let most = (wanted.end - wanted.start).min(LANES as u64);
        let wanted = wanted.start..wanted.start + most;
        if self.singles_before_batch == 0 && 2 * most >= LANES as u64 {
            match self.replicate_together(seed, wanted.clone(), &may_go_on, reader) {
                Ok(()) => return (most, None),
                Err(TableExit::Stopped) => return (0, Some(TableExit::Stopped)),
                Err(TableExit::Unfit) => {}
            }
        }
        self.replicate_singly(seed, wanted, &may_go_on, reader)
    }

    /// Makes all of these replications as one batch, or none.
    fn replicate_together(
        &mut self,
        seed: u64,
        wanted: Range<u64>,
        may_go_on: &impl Fn() -> bool,
        reader: &mut impl BatchReader,
    ) -> Result<(), TableExit> {
        let Self { table, stops, batch, .. } = self;
        let count = (wanted.end - wanted.start) as usize;
        let offsets = Offsets::of(&table.plan);
        let WithAccounts { runner, accounts } =
            batch.get_or_insert_with(|| WithAccounts::new(Batch::new(&table.plan), stops.len()));
        let outcome = runner.run(table, seed, wanted, stops, accounts, may_go_on);
        if outcome.is_ok() {
            for (stop, (columns, &reached)) in accounts.iter().zip(&*stops).enumerate() {
                reader.read(
                    stop,
                    (0..count).map(|lane| LaneAccounts { columns, lane, reached, offsets }),
                );
            }
        }
        if !matches!(outcome, Ok(LEAST_LANES_TOGETHER..)) {
            self.batch = None;
            self.singles_before_batch = self.backoff;
            self.backoff = self.backoff.saturating_mul(2);
        }
        outcome.map(drop)
    }

    /// As [`Self::replicate`], one replication at a time.
    fn replicate_singly(
        &mut self,
        seed: u64,
        wanted: Range<u64>,
        may_go_on: &impl Fn() -> bool,
        reader: &mut impl BatchReader,
    ) -> (u64, Option<TableExit>) {
        let Self { table, stops, single: WithAccounts { runner, accounts }, .. } = self;
        let (width, offsets) = (runner.width, Offsets::of(&table.plan));
        let most =
            ((wanted.end - wanted.start) as usize).min(CACHED_WORDS.div_ceil(stops.len() * width));
        let (mut made, mut exit) = (0, None);
        accounts.iter_mut().for_each(Vec::clear);
        while made < most && exit.is_none() {
            runner.restart(seed, wanted.start + made as u64);
            exit = runner.run(table, stops, accounts, may_go_on).err();
            made += usize::from(exit.is_none());
        }
        self.singles_before_batch = match exit {
            None => self.singles_before_batch.saturating_sub(made as u64),
            Some(_) => self.singles_before_batch.max(FIRST_STREAK),
        };
        for (stop, (all, &reached)) in accounts.iter().zip(&*stops).enumerate() {
            let each = all[..made * width].chunks_exact(width);
            reader.read(
                stop,
                each.map(|columns| LaneAccounts { columns, lane: 0, reached, offsets }),
            );
        }
        (made as u64, exit)
    }
}
