//! What an engine keeps account of, and the figures that follow from it.
//!
//! Only transitions keep accounts: how many firings started and ended, and the sum of the times
//! at which they did. A place's figures follow from those of the transitions around it. All are
//! whole numbers, so no order of events or of threads can change a digit.

use super::observer::peak::{Peak, Span};
use super::skipped::Skipped;
use super::watch::WatchReading;
use crate::plan::Plan;
use crate::plan::clock::{LongTick, Tick, float};

/// A number of events and the sum of their times.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Flow {
    pub count: u64,
    /// A `u128` in halves, which keeps the alignment at 8.
    times: [u64; 2],
}

impl Flow {
    pub const NONE: Self = Self { count: 0, times: [0; 2] };

    pub fn new(count: u64, times: u128) -> Self {
        Self { count, times: [times as u64, (times >> 64) as u64] }
    }

    #[inline(always)]
    pub fn add(&mut self, count: u32, time: Tick) {
        let times = self.times() + u128::from(count) * u128::from(time);
        self.times = [times as u64, (times >> 64) as u64];
        self.count += u64::from(count);
    }

    #[inline(always)]
    fn times(self) -> u128 {
        u128::from(self.times[1]) << 64 | u128::from(self.times[0])
    }

    /// The integral of the count from 0 to `now`.
    #[inline(always)]
    pub fn area(self, now: Tick) -> u128 {
        (u128::from(self.count) * u128::from(now)).wrapping_sub(self.times())
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Tally {
    pub starts: Flow,
    pub ends: Flow,
}

impl Tally {
    #[inline(always)]
    pub fn under_way(&self) -> u64 {
        self.starts.count - self.ends.count
    }

    /// The integral of the firings under way.
    pub fn busy_area(&self, now: Tick) -> u128 {
        self.starts.area(now) - self.ends.area(now)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct PlaceAccount {
    pub tokens: u64,
    /// The integral of the tokens.
    pub area: u128,
    pub departures: u128,
}

/// The accounts of a run, complete up to and including [`now`](Self::now).
///
/// On a long clock they leave out the idle time that was [skipped](Self::skipped).
pub(crate) trait Ledger {
    fn now(&self) -> Tick;
    fn tally(&self, transition: u32) -> Tally;
    /// The firings under way or the timers running, as those that began and those that ceased.
    fn busy(&self, transition: u32) -> Tally {
        self.tally(transition)
    }
    /// An arc's own account: the firings that took a branch, or the tokens of a varying count.
    fn arc(&self, account: u32) -> Flow;
    /// The same where the arc's transition is known, which may save a search.
    fn arc_of(&self, _transition: u32, account: u32) -> Flow {
        self.arc(account)
    }
    fn watch(&self, watch: u32) -> WatchReading;
    /// The firings that have ended.
    fn firings(&self) -> u64;
    /// When the last firing ended, if nothing can happen any more.
    fn death(&self) -> Option<Tick>;

    fn skipped(&self) -> Option<&Skipped> {
        None
    }

    /// Only a run with [observers](super::observer) has a peak of a watch.
    fn peak(&self, _watch: u32, _: Span) -> Option<Peak> {
        None
    }

    /// Likewise for the sojourns in a followed set: their ticks, or with a limit the number of
    /// those that have reached it; and the number of all.
    fn sojourns(&self, _set: u32, _limit: Option<u32>) -> [f64; 2] {
        [0.0; 2]
    }

    /// The simulated time, skipped or not.
    fn elapsed(&self) -> LongTick {
        LongTick::from(self.now()) + self.skipped().map_or(0, Skipped::total)
    }

    fn place(&self, plan: &Plan, place: u32) -> PlaceAccount {
        let now = self.now();
        let initial = u128::from(plan.model.tokens[place as usize]);
        // The parts may pass 2^128 where the whole does not, hence the wrapping.
        let mut arrivals = initial;
        let mut departures = 0;
        let mut area = initial * u128::from(now);
        for arc in &plan.graph.producers[place] {
            let flow = match arc.account {
                Some(account) => self.arc_of(arc.transition, account),
                None => self.tally(arc.transition).ends,
            };
            arrivals += u128::from(arc.count) * u128::from(flow.count);
            area = area.wrapping_add(flow.area(now).wrapping_mul(arc.count.into()));
        }
        let fixed = plan.graph.consumers[place]
            .iter()
            .map(|arc| (self.tally(arc.transition).starts, arc.count));
        for (flow, count) in fixed.chain(plan.graph.drains[place].iter().map(|&x| (self.arc(x), 1)))
        {
            departures += u128::from(count) * u128::from(flow.count);
            area = area.wrapping_sub(flow.area(now).wrapping_mul(count.into()));
        }
        PlaceAccount {
            tokens: (arrivals - departures).try_into().unwrap_or(u64::MAX),
            area,
            departures,
        }
    }
}

/// A place's account in floating point. The area is over ticks.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PlaceTotals {
    pub tokens: u64,
    pub area: f64,
    pub departures: f64,
}

/// A transition's firings under way or timers running, and their integral over ticks.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BusyTotals {
    pub under_way: u64,
    pub area: f64,
}

/// What results are made from. Each figure is a whole number, rounded once, or a watch's own sum.
pub(crate) trait Figures {
    fn place_totals(&self, plan: &Plan, place: u32) -> PlaceTotals;
    fn ends(&self, transition: u32) -> f64;
    fn busy_totals(&self, transition: u32) -> BusyTotals;
    fn watched(&self, watch: u32) -> WatchReading;
    /// When a watched condition first held.
    #[inline(always)]
    fn first_held(&self, watch: u32) -> Option<LongTick> {
        self.watched(watch).first.map(LongTick::from)
    }
    /// The firings that have ended, and when the last did if nothing can happen any more.
    fn life(&self) -> (u64, Option<LongTick>);
    /// See [`Ledger::peak`].
    fn peak_of(&self, _watch: u32, _: Span) -> Option<Peak> {
        None
    }
    /// See [`Ledger::sojourns`].
    fn sojourn_totals(&self, _set: u32, _limit: Option<u32>) -> [f64; 2] {
        [0.0; 2]
    }
}

impl<L: Ledger + ?Sized> Figures for &L {
    fn place_totals(&self, plan: &Plan, place: u32) -> PlaceTotals {
        let PlaceAccount { tokens, area, departures } = self.place(plan, place);
        let idle = self.skipped().map_or(0.0, |skipped| skipped.area_of_place(place, tokens));
        PlaceTotals { tokens, area: float(area) + idle, departures: float(departures) }
    }

    fn ends(&self, transition: u32) -> f64 {
        self.tally(transition).ends.count as f64
    }

    fn busy_totals(&self, transition: u32) -> BusyTotals {
        let busy = self.busy(transition);
        let under_way = busy.under_way();
        let idle = self.skipped().map_or(0.0, |x| x.area_of_transition(transition, under_way));
        BusyTotals { under_way, area: float(busy.busy_area(self.now())) + idle }
    }

    fn watched(&self, watch: u32) -> WatchReading {
        self.watch(watch)
    }

    fn first_held(&self, watch: u32) -> Option<LongTick> {
        let first = self.watch(watch).first?;
        Some(self.skipped().map_or(first.into(), |skipped| skipped.first_held(watch, first)))
    }

    fn peak_of(&self, watch: u32, span: Span) -> Option<Peak> {
        self.peak(watch, span)
    }

    fn sojourn_totals(&self, set: u32, limit: Option<u32>) -> [f64; 2] {
        self.sojourns(set, limit)
    }

    fn life(&self) -> (u64, Option<LongTick>) {
        let skipped = self.skipped().map_or(0, |skipped| skipped.before_last_event);
        (self.firings(), self.death().map(|tick| LongTick::from(tick) + skipped))
    }
}
