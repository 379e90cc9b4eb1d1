//! The accounts of replications, as columns of words with a lane for each replication.

use crate::kernel::ledger::{BusyTotals, Figures, PlaceTotals};
use crate::kernel::watch::WatchReading;
use crate::plan::Plan;
use crate::plan::clock::{LongTick, Tick};

/// The columns of the run itself.
pub(super) const NOW: usize = 0;
pub(super) const FIRINGS: usize = 1;
pub(super) const IS_DEAD: usize = 2;

/// The first column of an account. Places have the first accounts, and transitions the rest.
#[inline(always)]
pub(super) fn account(number: usize) -> usize {
    3 + 3 * number
}

/// The departures from a place, or the firings of a transition.
pub(super) const EVENTS: usize = 0;
/// Its tokens, or its firings under way.
pub(super) const LEVEL: usize = 1;
/// The sum of the changes of level, each times its time. It may wrap where the area does not.
pub(super) const MOMENT: usize = 2;

/// The first column of a watch. It has its value, since when, its area, and the tick after it first held.
#[inline(always)]
pub(super) fn watch(plan: &Plan, number: usize) -> usize {
    account(plan.model.nodes()) + 4 * number
}

/// The columns of all accounts.
pub(super) fn width(plan: &Plan) -> usize {
    watch(plan, plan.probes.watches.len())
}

#[inline(always)]
pub(super) fn read_watch([value, since, area, seen]: [u64; 4], now: Tick) -> WatchReading {
    let area = match now - since {
        0 => f64::from_bits(area),
        ticks => f64::from_bits(area) + f64::from_bits(value) * ticks as f64,
    };
    WatchReading { area, first: seen.checked_sub(1) }
}

/// One replication at one stop.
#[derive(Clone, Copy)]
pub(super) struct LaneAccounts<'a, const LANES: usize> {
    pub columns: &'a [[u64; LANES]],
    pub lane: usize,
    pub reached: Tick,
    pub offsets: Offsets,
}

#[derive(Clone, Copy)]
pub(super) struct Offsets {
    /// The number of its account.
    first_transition: usize,
    /// Its column.
    first_watch: usize,
}

impl Offsets {
    pub fn of(plan: &Plan) -> Self {
        Self { first_transition: plan.model.tokens.len(), first_watch: watch(plan, 0) }
    }
}

impl<const LANES: usize> LaneAccounts<'_, LANES> {
    #[inline(always)]
    fn words<const N: usize>(&self, first: usize) -> [u64; N] {
        let columns = &self.columns[first..][..N];
        std::array::from_fn(|at| columns[at][self.lane % LANES])
    }

    /// The events, the level and the area of an account. As none reaches 2^63, each converts as signed.
    #[inline(always)]
    fn account(&self, number: usize) -> (f64, u64, f64) {
        let [events, level, moment] = self.words(account(number));
        let area = level.wrapping_mul(self.reached).wrapping_sub(moment);
        (events as i64 as f64, level & i64::MAX as u64, area as i64 as f64)
    }
}

impl<const LANES: usize> Figures for LaneAccounts<'_, LANES> {
    #[inline(always)]
    fn place_totals(&self, _: &Plan, place: u32) -> PlaceTotals {
        let (departures, tokens, area) = self.account(place as usize);
        PlaceTotals { tokens, area, departures }
    }

    #[inline(always)]
    fn ends(&self, transition: u32) -> f64 {
        self.account(self.offsets.first_transition + transition as usize).0
    }

    #[inline(always)]
    fn busy_totals(&self, transition: u32) -> BusyTotals {
        let (_, under_way, area) =
            self.account(self.offsets.first_transition + transition as usize);
        BusyTotals { under_way, area }
    }

    #[inline(always)]
    fn watched(&self, watch: u32) -> WatchReading {
        read_watch(self.words(self.offsets.first_watch + 4 * watch as usize), self.reached)
    }

    #[inline(always)]
    fn life(&self) -> (u64, Option<LongTick>) {
        let [now, firings, is_dead] = self.words(NOW);
        (firings, (is_dead == 1).then_some(now.into()))
    }
}
