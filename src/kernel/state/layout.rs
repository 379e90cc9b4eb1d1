//! Where the nodes of some blocks have their words and their rows. No run changes it.

use std::sync::Arc;

use super::hubs::Hubs;
use super::words::FLOW;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;

/// A position in a row of operands. A row is named by its own position among all operands.
pub(crate) type Operand = u32;

/// Every row starts with the number of its program's variant. That of a transition or a watch goes
/// on with the address of its record, and its number in the net.
pub(crate) const VARIANT: Operand = 0;
pub(crate) const RECORD: Operand = 1;
pub(crate) const NUMBER: Operand = 2;
/// In a row that the kernel's loop may find on a list: bits that depend on the firing rule.
pub(crate) const FLAGS: Operand = 3;

/// An operand of 64 bits, from the operands of one row.
#[inline(always)]
pub(crate) fn wide_operand(row: &[u32], at: Operand) -> u64 {
    u64::from(row[at as usize + 1]) << 32 | u64::from(row[at as usize])
}

/// What a stream of random numbers is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum StreamPurpose {
    Branch,
    Delay,
    /// Exponential delays. The word after the stream's has the next one, drawn ahead so that a
    /// firing does not wait for it.
    Ticks,
    /// Likewise for unit exponentials.
    Unit,
}

/// The word that says how far a transition has got in one of its streams.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stream {
    pub address: u32,
    /// The transition, and in the two low bits the purpose. A large net has many streams.
    tag: u32,
}

impl Stream {
    pub fn new(address: u32, transition: u32, purpose: StreamPurpose) -> Self {
        Self { address, tag: transition << 2 | purpose as u32 }
    }

    #[inline(always)]
    pub fn transition(self) -> u32 {
        self.tag >> 2
    }

    #[inline(always)]
    pub fn purpose(self) -> StreamPurpose {
        [StreamPurpose::Branch, StreamPurpose::Delay, StreamPurpose::Ticks, StreamPurpose::Unit]
            [self.tag as usize % 4]
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct WatchRecord {
    /// Its number in the plan.
    pub watch: u32,
    pub address: u32,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct InitialWord {
    pub address: u32,
    pub value: u64,
}

pub(crate) fn account_words(plan: &Plan, t: u32) -> usize {
    FLOW as usize * plan.model.branches[t].len() + (FLOW as usize + 1) * plan.model.varying[t].len()
}

/// The accounts of a transition's arcs, the arguments of its delay, and the stream of its branches.
pub(crate) fn words_after_record(plan: &Plan, t: u32) -> usize {
    let has_choice = plan.model.branches[t].len() > 1;
    account_words(plan, t) + plan.delay_arguments(t).len() + usize::from(has_choice)
}

/// Tables by place and by transition are indexed by position in the [`BlockRange`].
#[derive(Debug)]
pub(crate) struct Layout {
    pub plan: Arc<Plan>,
    pub block_range: BlockRange,
    /// All rows, end to end.
    pub operands: Vec<u32>,
    /// The address of each place's tokens.
    pub places: Vec<u32>,
    /// For each place that other blocks deposit in, the row to run then.
    pub imports: Vec<u32>,
    /// The address of each transition's record, and of the accounts of its arcs: a flow for each
    /// branch, and then a flow and the latest count for each count that varies.
    pub records: Vec<u32>,
    pub arcs: Vec<u32>,
    /// For each transition, the row that its events run.
    pub event_rows: Vec<u32>,
    /// In ascending order.
    pub watches: Vec<WatchRecord>,
    /// The watches that are too large to evaluate whole.
    pub large_watches: Vec<u32>,
    pub hubs: Hubs,
    pub streams: Vec<Stream>,
    /// The other words that are not 0 at time 0.
    pub initial: Vec<InitialWord>,
    /// For each block, the rows to run at time 0.
    pub boot: Rows<u32>,
    /// The cache lines from the tokens of a usual place to the end of the records that follow them.
    pub lines_of_place: usize,
    /// Where the accounts end, and where the words do.
    pub accounts_end: u32,
    pub size: u32,
}

impl Layout {
    #[inline(always)]
    pub fn operand(&self, row: u32, operand: Operand) -> u32 {
        self.operands[row as usize + operand as usize]
    }

    /// An operand of 64 bits takes two positions.
    #[inline(always)]
    pub fn wide(&self, row: u32, operand: Operand) -> u64 {
        u64::from(self.operand(row, operand + 1)) << 32 | u64::from(self.operand(row, operand))
    }

    #[inline(always)]
    pub fn place(&self, place: u32) -> u32 {
        self.places[self.block_range.place_position(place) as usize]
    }

    #[inline(always)]
    pub fn record(&self, transition: u32) -> u32 {
        self.records[self.block_range.transition_position(transition) as usize]
    }

    pub fn event_row(&self, transition: u32) -> u32 {
        self.event_rows[self.block_range.transition_position(transition) as usize]
    }

    pub fn watch(&self, watch: u32) -> u32 {
        self.watches[self.watches.partition_point(|other| other.watch < watch)].address
    }

    /// The address of the flow of one of a transition's arcs, by the number of its account.
    #[inline]
    pub fn account(&self, transition: u32, account: usize) -> u32 {
        let model = &self.plan.model;
        let branches = model.branches.range(transition);
        let offset = match account.checked_sub(model.varying_accounts(transition).start) {
            Some(varying) => FLOW * branches.len() as u32 + (FLOW + 1) * varying as u32,
            None => FLOW * (account - branches.start) as u32,
        };
        self.arcs[self.block_range.transition_position(transition) as usize] + offset
    }

    /// The addresses of the latest values of a transition's varying counts.
    pub fn count_words(&self, transition: u32) -> impl Iterator<Item = u32> {
        let accounts = self.plan.model.varying_accounts(transition);
        accounts.map(move |account| self.account(transition, account) + FLOW)
    }
}
