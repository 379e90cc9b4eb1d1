//! The figures of some replications, summed up in memory that does not depend on their number.

use super::reading::Reading;
use super::results::{Death, Estimate, PlaceFigures, TransitionFigures};
use crate::estimate::interval::{half_width, proportion};
use crate::estimate::moments::Moments;
use crate::kernel::ledger::Ledger;
use crate::net::measure::Measure;
use crate::plan::Plan;
use crate::plan::probe::{Probe, Total};

#[derive(Debug, Clone, Default)]
pub(super) struct Sample {
    pub replications: u64,
    pub firings: u64,
    pub time: f64,
    /// Over the replications in which each measure has a value.
    measures: Vec<Moments>,
    /// The probes of the last replication.
    probes: Vec<f64>,
    /// Sums of the integral of the tokens, the final tokens, the wait, and the replications with a wait.
    places: Vec<[f64; 4]>,
    /// Sums of the firings and of the integral of those under way.
    transitions: Vec<[f64; 2]>,
    deaths: Moments,
}

fn add_up<const N: usize>(sums: &mut [f64; N], values: [f64; N]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
}

impl Sample {
    pub fn new(plan: &Plan) -> Self {
        Self {
            measures: vec![Moments::default(); plan.probes.formulas.len()],
            places: vec![[0.0; 4]; plan.model.tokens.len()],
            transitions: vec![[0.0; 2]; plan.model.transitions.len()],
            ..Self::default()
        }
    }

    pub fn add<L: Ledger + ?Sized>(&mut self, reading: &Reading<'_, L>) {
        let (plan, ledger) = (reading.plan, reading.ledger);
        self.replications += 1;
        self.firings += ledger.firings();
        self.time = reading.time;
        if let Some(tick) = ledger.death() {
            self.deaths.add(plan.clock.time(tick));
        }
        self.probes.clear();
        self.probes.extend(plan.probes.probes.iter().map(|probe| reading.probe(probe)));
        for (moments, formula) in self.measures.iter_mut().zip(&plan.probes.formulas) {
            let value = formula.eval(&|&probe| self.probes[probe]);
            if value.is_finite() {
                moments.add(value);
            }
        }
        for (place, sums) in (0..).zip(&mut self.places) {
            let (account, integral) = reading.place(place);
            let (wait, waited) = match Reading::<L>::wait(account, integral) {
                wait if wait.is_nan() => (0.0, 0.0),
                wait => (wait, 1.0),
            };
            add_up(sums, [integral, account.tokens as f64, wait, waited]);
        }
        for (transition, sums) in (0..).zip(&mut self.transitions) {
            add_up(
                sums,
                [Total::Ends(transition), Total::Busy(transition)].map(|x| reading.total(x)),
            );
        }
    }

    /// Adds the replications that come next. Sums of floats depend on their order, so the caller
    /// must cut and join the replications in the same way on any number of threads.
    pub fn merge(&mut self, next: Self) {
        if self.replications == 0 {
            *self = next;
            return;
        }
        self.replications += next.replications;
        self.firings += next.firings;
        self.deaths.merge(next.deaths);
        self.measures.iter_mut().zip(next.measures).for_each(|(sum, more)| sum.merge(more));
        self.places.iter_mut().zip(next.places).for_each(|(sums, more)| add_up(sums, more));
        self.transitions
            .iter_mut()
            .zip(next.transitions)
            .for_each(|(sums, more)| add_up(sums, more));
    }

    pub fn death(&self) -> Option<Death> {
        (self.deaths.count > 0)
            .then_some(Death { replications: self.deaths.count, time: self.deaths.mean })
    }

    /// A time average over no time at all is the value at that instant.
    pub fn places(&self) -> Vec<PlaceFigures> {
        let count = self.replications as f64;
        let figures = |&[integral, tokens, wait, waited]: &[f64; 4]| PlaceFigures {
            mean: if self.time > 0.0 { integral / count / self.time } else { tokens / count },
            final_tokens: tokens / count,
            wait: (waited > 0.0).then(|| wait / waited),
        };
        self.places.iter().map(figures).collect()
    }

    pub fn transitions(&self) -> Vec<TransitionFigures> {
        let count = self.replications as f64;
        let rate = |sum: f64| if self.time > 0.0 { sum / count / self.time } else { 0.0 };
        let figures = |&[firings, busy]: &[f64; 2]| TransitionFigures {
            firings: firings / count,
            throughput: rate(firings),
            busy: rate(busy),
        };
        self.transitions.iter().map(figures).collect()
    }

    /// `random` says whether replications can differ at all.
    pub fn estimates(
        &self,
        plan: &Plan,
        measures: &[Measure],
        confidence: f64,
        random: bool,
    ) -> Vec<Estimate> {
        let estimate = |(number, (measure, sample)): (usize, (&Measure, &Moments))| {
            let (mut value, count) = (sample.mean, sample.count);
            let interval = match sample.standard_error() {
                _ if count < 2 => None,
                _ if !random => Some((value, value)),
                _ if measure.is_event() => {
                    let successes = (value * count as f64).round();
                    value = successes / count as f64;
                    Some(proportion(successes as u64, count, confidence))
                }
                0.0 => {
                    let reach =
                        proportion(0, count, confidence).1 * self.smallest_change(plan, number);
                    Some((
                        if value >= 0.0 { (value - reach).max(0.0) } else { value - reach },
                        value + reach,
                    ))
                }
                _ => {
                    let half_width = half_width(sample, confidence);
                    Some((value - half_width, value + half_width))
                }
            };
            let censored = self.replications - count;
            Estimate {
                name: measure.name.clone(),
                value: (count > 0).then_some(value),
                interval,
                censored,
            }
        };
        measures.iter().zip(&self.measures).enumerate().map(estimate).collect()
    }

    /// What one more firing or token would do to a measure that has been the same every time.
    /// Such a replication may be rare rather than impossible, so the interval has to allow for it.
    fn smallest_change(&self, plan: &Plan, measure: usize) -> f64 {
        /// Each probe costs an evaluation of them all.
        const MOST_PROBES: usize = 256;
        let formula = &plan.probes.formulas[measure];
        let largest = |terms: &[(f64, Total)], per_firing: f64| {
            let step = |&(factor, total): &(f64, Total)| match total {
                Total::Ends(_) => factor.abs() * per_firing,
                _ => factor.abs(),
            };
            terms.iter().map(step).fold(0.0, f64::max)
        };
        let mut leaves = Vec::new();
        formula.for_each_leaf(&mut |&probe| leaves.push(probe));
        let value = formula.eval(&|&probe| self.probes[probe]);
        let change = |changed: usize| {
            let step = match &plan.probes.probes[changed] {
                Probe::Sum(terms) => largest(terms, 1.0),
                Probe::Rate(terms) => largest(terms, 1.0 / self.time),
                Probe::Wait(_) | Probe::First(_) => plan.shortest.min(self.time),
                Probe::Final(_) | Probe::Ever(_) => 1.0,
            };
            let other = formula
                .eval(&|&probe| self.probes[probe] + if probe == changed { step } else { 0.0 });
            (other - value).abs()
        };
        leaves
            .into_iter()
            .take(MOST_PROBES)
            .map(change)
            .filter(|x| x.is_finite())
            .fold(0.0, f64::max)
    }
}
