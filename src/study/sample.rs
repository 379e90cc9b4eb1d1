//! The figures of some replications, summed up in memory that does not depend on their number.

use serde::{Deserialize, Serialize};

use super::job::Job;
use super::reading::Reading;
use super::results::{Death, PlaceFigures, TransitionFigures};
use super::snapshot::Snapshot;
use crate::estimate::moments::Moments;
use crate::kernel::ledger::Figures;
use crate::plan::Plan;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Sample {
    pub firings: u64,
    /// The measures at the times of the grid, and at the end.
    pub grid: Vec<Snapshot>,
    pub end: Snapshot,
    /// Sums of the integral of the tokens, the final tokens, the wait, and the replications with a wait.
    pub places: Vec<[f64; 4]>,
    /// Sums of the firings and of the integral of those under way.
    pub transitions: Vec<[f64; 2]>,
    pub deaths: Moments,
    /// The sum of their lengths, if each has its own.
    pub length: f64,
}

#[inline(always)]
fn add_up<const N: usize>(sums: &mut [f64; N], values: [f64; N]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
}

impl Sample {
    pub fn new(job: &Job<'_>, plan: &Plan) -> Self {
        Self {
            grid: job.grid.iter().map(|&time| Snapshot::new(plan, time, &[])).collect(),
            end: Snapshot::new(plan, job.options.until.unwrap_or(0.0), &job.sketched),
            places: vec![[0.0; 4]; plan.model.tokens.len()],
            transitions: vec![[0.0; 2]; plan.model.transitions.len()],
            ..Self::default()
        }
    }

    /// About how much memory one takes, once it is sealed.
    pub fn bytes(job: &Job<'_>, plan: &Plan) -> usize {
        let snapshot = 100 + 88 * plan.probes.formulas.len() + 8 * plan.probes.probes.len();
        32 * plan.model.nodes() + snapshot * (1 + job.grid.len()) + (job.sketched.len() << 18)
    }

    pub fn replications(&self) -> u64 {
        self.end.replications
    }

    /// Adds replications at their end. How they are cut into such batches changes no digit.
    #[inline(never)]
    pub fn add<'a, L: Figures>(
        &mut self,
        batch: impl ExactSizeIterator<Item = Reading<'a, L>> + Clone,
    ) {
        for reading in batch.clone() {
            let (firings, death) = reading.ledger.life();
            self.firings += firings;
            if let Some(tick) = death {
                self.deaths.add(reading.plan.clock.time(tick));
            }
        }
        self.end.add(batch.clone());
        for (place, total) in (0..).zip(&mut self.places) {
            let mut sums = *total;
            for reading in batch.clone() {
                let (stock, integral) = reading.place(place);
                // Without a branch, which chance would decide.
                let waited = f64::from(stock.departures > 0.0);
                let wait = waited * (integral / (stock.departures + (1.0 - waited)));
                add_up(&mut sums, [integral, stock.tokens as f64, wait, waited]);
            }
            *total = sums;
        }
        for (t, total) in (0..).zip(&mut self.transitions) {
            let mut sums = *total;
            for reading in batch.clone() {
                add_up(&mut sums, [reading.ledger.ends(t), reading.busy(t)]);
            }
            *total = sums;
        }
    }

    /// Must follow the last replication that is added.
    pub fn seal(&mut self) {
        self.grid.iter_mut().chain([&mut self.end]).for_each(Snapshot::seal);
    }

    /// Adds the replications that come next. Sums of floats depend on their order, so the caller
    /// must cut and join the replications in the same way on any number of threads.
    pub fn merge(&mut self, next: Self) {
        if self.replications() == 0 {
            *self = next;
            return;
        }
        self.firings += next.firings;
        self.length += next.length;
        self.deaths.merge(next.deaths);
        self.end.merge(next.end);
        self.grid.iter_mut().zip(next.grid).for_each(|(sum, more)| sum.merge(more));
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
        let (count, time) = (self.replications().max(1) as f64, self.end.time);
        let figures = |&[integral, tokens, wait, waited]: &[f64; 4]| PlaceFigures {
            mean: if time > 0.0 { integral / count / time } else { tokens / count },
            final_tokens: tokens / count,
            wait: (waited > 0.0).then(|| wait / waited),
        };
        self.places.iter().map(figures).collect()
    }

    pub fn transitions(&self) -> Vec<TransitionFigures> {
        let (count, time) = (self.replications().max(1) as f64, self.end.time);
        let rate = |sum: f64| if time > 0.0 { sum / count / time } else { 0.0 };
        let figures = |&[firings, busy]: &[f64; 2]| TransitionFigures {
            firings: firings / count,
            throughput: rate(firings),
            busy: rate(busy),
        };
        self.transitions.iter().map(figures).collect()
    }
}
