//! An engine's accounts as figures in the net's unit of time.

use crate::engine::Run;
use crate::kernel::ledger::{Figures, PlaceTotals};
use crate::kernel::observer::peak::Span;
use crate::net::expr::{Binary, MarkingExpr};
use crate::plan::Plan;
use crate::plan::clock::LongTick;
use crate::plan::probe::{Probe, TokenFigure, Total};

/// A time at which transient runs are read.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ReadingTime {
    pub time: f64,
    /// The last tick up to that time that the clock has.
    pub tick: LongTick,
    idle: f64,
}

impl ReadingTime {
    pub fn new(plan: &Plan, time: f64) -> Self {
        let reached = plan.clock.tick_at(time);
        let tick = reached.unwrap_or(plan.clock.last_tick());
        // A long clock has finer ticks than the time has digits.
        let is_exact = plan.clock.is_long() && reached.is_some();
        Self { time, tick, idle: if is_exact { 0.0 } else { time - plan.clock.time(tick) } }
    }
}

/// The accounts of a run at one time.
#[derive(Clone, Copy)]
pub(crate) struct Reading<'a, L> {
    pub plan: &'a Plan,
    pub ledger: L,
    pub time: f64,
    /// The time from the ledger's up to `time`, in which nothing happens: a fraction of a tick,
    /// or for a dead net any length.
    idle: f64,
}

impl<'a, 'r> Reading<'a, &'r dyn Run> {
    pub fn now(plan: &'a Plan, run: &'r dyn Run) -> Self {
        Self { time: plan.clock.time(run.elapsed()), plan, ledger: run, idle: 0.0 }
    }
}

impl<'a, L: Figures> Reading<'a, L> {
    /// Nothing may happen between the ledger's time and that of the stop.
    #[inline]
    pub fn at(plan: &'a Plan, ledger: L, stop: ReadingTime) -> Self {
        Self { plan, ledger, time: stop.time, idle: stop.idle }
    }

    #[inline(always)]
    fn integral(&self, area: f64, level: impl FnOnce() -> f64) -> f64 {
        let rest = if self.idle > 0.0 { level() * self.idle } else { 0.0 };
        area / self.plan.clock.scale() + rest
    }

    /// A place's account, and the integral of its tokens.
    #[inline(always)]
    pub fn place(&self, place: u32) -> (PlaceTotals, f64) {
        let totals = self.ledger.place_totals(self.plan, place);
        (totals, self.integral(totals.area, || totals.tokens as f64))
    }

    /// The integral of a transition's firings under way.
    #[inline(always)]
    pub fn busy(&self, transition: u32) -> f64 {
        let load = self.ledger.busy_totals(transition);
        self.integral(load.area, || load.under_way as f64)
    }

    pub fn tokens(&self, place: u32) -> u64 {
        self.ledger.place_totals(self.plan, place).tokens
    }

    #[inline(never)]
    fn value(&self, expr: &MarkingExpr) -> f64 {
        expr.eval_at(self.time, &|&place| self.tokens(place) as f64)
    }

    /// The rate at which a total grows while nothing happens.
    pub fn level(&self, total: Total) -> f64 {
        match total {
            Total::Area(place) => self.tokens(place) as f64,
            Total::Busy(transition) => self.ledger.busy_totals(transition).under_way as f64,
            Total::Watched(watch) => self.value(&self.plan.probes.watches[watch as usize].expr),
            Total::Departures(_) | Total::Ends(_) => 0.0,
        }
    }

    #[inline(always)]
    pub fn total(&self, total: Total) -> f64 {
        match total {
            Total::Ends(transition) => self.ledger.ends(transition),
            Total::Area(place) => self.place(place).1,
            Total::Departures(place) => self.place(place).0.departures,
            Total::Busy(transition) => self.busy(transition),
            Total::Watched(watch) => {
                self.integral(self.ledger.watched(watch).area, || self.level(total))
            }
        }
    }

    #[inline(always)]
    pub fn sum(&self, terms: &[(f64, Total)]) -> f64 {
        let mut sum = 0.0;
        for &(factor, total) in terms {
            sum += factor * self.total(total);
        }
        sum
    }

    /// What adds up over time in a probe: its numerator, and its denominator unless that is the time.
    pub fn totals(&self, probe: &Probe) -> [f64; 2] {
        match *probe {
            Probe::Sum(ref terms) | Probe::Rate(ref terms) => [self.sum(terms), 0.0],
            Probe::Wait(place) => {
                [Total::Area(place), Total::Departures(place)].map(|x| self.total(x))
            }
            Probe::Sojourn(set, figure) => self.sojourns(set, figure),
            _ => [0.0; 2],
        }
    }

    /// A quantile has the totals of the mean, as it needs more than the accounts.
    #[inline(never)]
    fn sojourns(&self, set: u32, figure: TokenFigure) -> [f64; 2] {
        let TokenFigure::Share(condition) = figure else {
            let [ticks, count] = self.ledger.sojourn_totals(set, None);
            return [ticks / self.plan.clock.scale(), count];
        };
        let [longer, count] = self.ledger.sojourn_totals(set, Some(condition));
        match self.plan.probes.sets[set as usize].conditions[condition as usize].0 {
            Binary::Greater | Binary::AtLeast => [longer, count],
            _ => [count - longer, count],
        }
    }

    /// A peak or its time, or NaN if no value has lasted.
    #[inline(never)]
    pub fn peak(&self, probe: &Probe, span: Span) -> f64 {
        let (Probe::Peak(watch) | Probe::PeakTime(watch)) = *probe else { return f64::NAN };
        match self.ledger.peak_of(watch, span).filter(|peak| !peak.value.is_nan()) {
            Some(peak) if matches!(probe, Probe::Peak(_)) => peak.value,
            Some(peak) => self.plan.clock.time(peak.time),
            None => f64::NAN,
        }
    }

    /// A probe's value over the whole run, or NaN if it has none.
    #[inline(always)]
    pub fn probe(&self, probe: &Probe) -> f64 {
        let first = |watch: u32| self.ledger.first_held(watch);
        match *probe {
            Probe::Sum(ref terms) => self.sum(terms),
            Probe::Rate(ref terms) => self.sum(terms) / self.time,
            // The token-time for each token that has left.
            Probe::Wait(place) => match self.place(place) {
                (PlaceTotals { departures: 0.0, .. }, _) => f64::NAN,
                (totals, integral) => integral / totals.departures,
            },
            Probe::Final(ref expr) => self.value(expr),
            Probe::First(watch) => first(watch).map_or(f64::NAN, |tick| self.plan.clock.time(tick)),
            Probe::Ever(watch) => f64::from(first(watch).is_some()),
            Probe::Peak(_) | Probe::PeakTime(_) => self.peak(probe, Span::Run),
            Probe::Sojourn(_, TokenFigure::Quantile(_)) => f64::NAN,
            Probe::Sojourn(set, figure) => {
                let [amount, count] = self.sojourns(set, figure);
                amount / count
            }
        }
    }
}

/// [`Reading::probe`] for each of a batch. A sum goes term by term, so that each loop does one thing.
#[inline(always)]
pub(crate) fn probe_all<'a, L: Figures>(
    probe: &Probe,
    batch: impl Iterator<Item = Reading<'a, L>> + Clone,
    values: &mut [f64],
) {
    let (Probe::Sum(terms) | Probe::Rate(terms)) = probe else {
        return values.iter_mut().zip(batch).for_each(|(value, x)| *value = x.probe(probe));
    };
    values.fill(0.0);
    for &(factor, total) in terms {
        let each = values.iter_mut().zip(batch.clone());
        match total {
            Total::Ends(t) => each.for_each(|(sum, x)| *sum += factor * x.ledger.ends(t)),
            Total::Area(place) => each.for_each(|(sum, x)| *sum += factor * x.place(place).1),
            _ => each.for_each(|(sum, x)| *sum += factor * x.total(total)),
        }
    }
    if let Probe::Rate(_) = probe {
        values.iter_mut().zip(batch).for_each(|(sum, x)| *sum /= x.time);
    }
}
