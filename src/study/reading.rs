//! An engine's accounts as figures in the net's unit of time.

use crate::kernel::ledger::{Ledger, PlaceAccount};
use crate::net::expr::MarkingExpr;
use crate::plan::Plan;
use crate::plan::probe::{Probe, Total};

/// The accounts of a run at one time.
pub(super) struct Reading<'a, L: ?Sized> {
    pub plan: &'a Plan,
    pub ledger: &'a L,
    pub time: f64,
    /// The time from the ledger's up to `time`, in which nothing happens: a fraction of a tick,
    /// or for a dead net any length.
    still: f64,
}

/// `as f64` is a library call for a `u128`.
#[inline]
fn float(number: u128) -> f64 {
    i64::try_from(number).map_or_else(|_| large_float(number), |small| small as f64)
}

#[cold]
fn large_float(number: u128) -> f64 {
    number as f64
}

impl<'a, L: Ledger + ?Sized> Reading<'a, L> {
    pub fn now(plan: &'a Plan, ledger: &'a L) -> Self {
        Self { plan, ledger, time: plan.clock.time(ledger.now()), still: 0.0 }
    }

    /// Nothing may happen between the ledger's time and `time`.
    pub fn at(plan: &'a Plan, ledger: &'a L, time: f64) -> Self {
        Self { plan, ledger, time, still: time - plan.clock.time(ledger.now()) }
    }

    fn integral(&self, area: f64, level: impl FnOnce() -> f64) -> f64 {
        let rest = if self.still > 0.0 { level() * self.still } else { 0.0 };
        area / self.plan.clock.scale() + rest
    }

    /// A place's account, and the integral of its tokens.
    pub fn place(&self, place: u32) -> (PlaceAccount, f64) {
        let account = self.ledger.place(self.plan, place);
        (account, self.integral(float(account.area), || account.tokens as f64))
    }

    pub fn tokens(&self, place: u32) -> u64 {
        self.ledger.place(self.plan, place).tokens
    }

    fn value(&self, expr: &MarkingExpr) -> f64 {
        expr.eval(&|&place| self.tokens(place) as f64)
    }

    /// The rate at which a total grows while nothing happens.
    pub fn level(&self, total: Total) -> f64 {
        match total {
            Total::Area(place) => self.tokens(place) as f64,
            Total::Busy(transition) => self.ledger.busy(transition).under_way() as f64,
            Total::Watched(watch) => self.value(&self.plan.probes.watches[watch as usize].expr),
            Total::Departures(_) | Total::Ends(_) => 0.0,
        }
    }

    pub fn total(&self, total: Total) -> f64 {
        let area = match total {
            Total::Area(place) => return self.place(place).1,
            Total::Departures(place) => return float(self.place(place).0.departures),
            Total::Ends(transition) => return self.ledger.tally(transition).ends.count as f64,
            Total::Busy(transition) => {
                float(self.ledger.busy(transition).busy_area(self.ledger.now()))
            }
            Total::Watched(watch) => self.ledger.watch(watch).area,
        };
        self.integral(area, || self.level(total))
    }

    pub fn sum(&self, terms: &[(f64, Total)]) -> f64 {
        terms.iter().map(|&(factor, total)| factor * self.total(total)).sum()
    }

    /// The mean time that a token spent in a place: its token-time per token that has left.
    pub fn wait(account: PlaceAccount, integral: f64) -> f64 {
        if account.departures == 0 { f64::NAN } else { integral / float(account.departures) }
    }

    /// A probe's value over the whole run, or NaN if it has none.
    pub fn probe(&self, probe: &Probe) -> f64 {
        let first = |watch: u32| self.ledger.watch(watch).first;
        match *probe {
            Probe::Sum(ref terms) => self.sum(terms),
            Probe::Rate(ref terms) => self.sum(terms) / self.time,
            Probe::Wait(place) => {
                let (account, integral) = self.place(place);
                Self::wait(account, integral)
            }
            Probe::Final(ref expr) => self.value(expr),
            Probe::First(watch) => first(watch).map_or(f64::NAN, |tick| self.plan.clock.time(tick)),
            Probe::Ever(watch) => f64::from(first(watch).is_some()),
        }
    }
}
