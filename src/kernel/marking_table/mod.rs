//! Replications of a small `race` net, from a table of what happens in each marking.
//!
//! The first time that a timer runs out in some marking, the instant is worked out by the firing
//! rule, and kept as an *edge*: delays to draw, and entries for the accounts. Guards, rates and
//! immediate firings then cost nothing again. The run is that of the kernel, bit for bit.
//! What the table has no form for, such as two timers that run out together, is left to the kernel.

mod crowd;
mod lanes;
mod race;
mod record;
mod script;
mod single;
mod table;

use std::ops::Range;
use std::sync::Arc;

use super::replications::{BATCH, BatchReader};
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crowd::{Crowd, LANES};
use lanes::Lanes;
use record::Record;
use table::Table;

/// Whether to go on is asked after this many firings.
const FIRINGS_PER_STEP: u64 = 1 << 17;
/// The words of a batch of single replications, so that it stays in the cache; and of any batch.
const RECORDED_WORDS: (usize, usize) = (1 << 11, 1 << 20);
/// A crowd is tried after this many replications in a row have found their edges in the table.
const FIRST_STREAK: u64 = 512;
/// It is faster if this many lanes go along an edge together.
const LEAST_PARTY: u64 = 6;
const _: () = assert!(LANES <= BATCH);

/// The table has no form for what comes next.
#[derive(Debug)]
struct Unfit;

/// Why the table has not made a replication.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TableExit {
    Unfit,
    /// It was told not to go on.
    Stopped,
}

impl From<Unfit> for TableExit {
    fn from(_: Unfit) -> Self {
        Self::Unfit
    }
}

/// Makes replications in batches. Going over a batch for each figure in turn costs far less than
/// going over the figures for each replication.
pub(crate) struct MarkingTable {
    table: Table,
    stops: Vec<Tick>,
    /// Each way to run, with its records at each stop.
    single: (Lanes<1>, Vec<Vec<[u64; 1]>>),
    crowd: Option<(Crowd, Vec<Vec<[u64; LANES]>>)>,
    /// The single replications that are still to go well before a crowd is tried, and after its next failure.
    streak: (u64, u64),
}

impl MarkingTable {
    /// For runs that are read at these ticks, in ascending order. `None` if the net is too large or
    /// has a feature that no table can hold.
    pub fn new(plan: &Arc<Plan>, stops: Vec<Tick>) -> Option<Self> {
        let words = stops.len() * record::width(plan);
        let table = Table::new(plan, *stops.last()?).filter(|_| words <= RECORDED_WORDS.1)?;
        let single = (Lanes::new(plan), vec![Vec::new(); stops.len()]);
        let streak = if words * LANES <= RECORDED_WORDS.1 { FIRST_STREAK } else { u64::MAX };
        Some(Self { table, stops, single, crowd: None, streak: (streak, FIRST_STREAK) })
    }

    /// Whether the table has no room for more.
    pub fn is_full(&self) -> bool {
        self.table.is_full()
    }

    /// Makes a batch of the first of these replications, and has it read. It returns their number,
    /// and what kept it from making the next.
    pub fn replicate(
        &mut self,
        seed: u64,
        wanted: Range<u64>,
        may_go_on: impl Fn() -> bool,
        reader: &mut impl BatchReader,
    ) -> (u64, Option<TableExit>) {
        let Self { table, stops, single: (single, records), crowd, streak } = self;
        let (most, width) = ((wanted.end - wanted.start).min(LANES as u64) as usize, single.width);
        let starts = (table.plan.model.tokens.len(), record::watch(&table.plan, 0));
        if streak.0 == 0 && 2 * most >= LANES {
            let (own, records) = crowd
                .get_or_insert_with(|| (Crowd::new(&table.plan), vec![Vec::new(); stops.len()]));
            let outcome = own.run(table, (seed, wanted.start, most), (stops, records), &may_go_on);
            for (stop, (columns, &reached)) in
                records.iter().zip(&*stops).enumerate().filter(|_| outcome.is_ok())
            {
                reader.read(stop, (0..most).map(|lane| Record { columns, lane, reached, starts }));
            }
            if !matches!(outcome, Ok(LEAST_PARTY..)) {
                (*crowd, *streak) = (None, (streak.1, streak.1.saturating_mul(2)));
            }
            if outcome != Err(TableExit::Unfit) {
                return (outcome.map_or(0, |_| most as u64), outcome.err());
            }
        }
        let (most, mut made, mut halt) =
            (most.min(RECORDED_WORDS.0.div_ceil(stops.len() * width)), 0, None);
        records.iter_mut().for_each(Vec::clear);
        while made < most && halt.is_none() {
            single.restart(seed, wanted.start + made as u64);
            halt = single.run(table, stops, records, &may_go_on).err();
            made += usize::from(halt.is_none());
        }
        streak.0 = if halt.is_none() {
            streak.0.saturating_sub(made as u64)
        } else {
            streak.0.max(FIRST_STREAK)
        };
        for (stop, (all, &reached)) in records.iter().zip(&*stops).enumerate() {
            let batch = all[..made * width].chunks_exact(width);
            reader.read(stop, batch.map(|columns| Record { columns, lane: 0, reached, starts }));
        }
        (made as u64, halt)
    }
}
