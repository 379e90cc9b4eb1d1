//! The figures of some replications, summed up in memory that does not depend on their number.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use super::moments::Moments;
use super::pool::Pool;
use super::reading::Reading;
use super::snapshot::{Request, Snapshot};
use super::window::WindowStart;
use crate::api::{Death, Distribution, Estimate, GridPoint, PlaceFigures, TransitionFigures};
use crate::kernel::ledger::Figures;
use crate::plan::Plan;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub firings: u64,
    /// The measures at the times of the grid, and at the end.
    pub grid: Vec<Snapshot>,
    pub end: Snapshot,
    pub places: Vec<PlaceSums>,
    pub transitions: Vec<TransitionSums>,
    pub deaths: Moments,
    /// The sum of their lengths, if each has its own.
    pub length: f64,
}

/// A place, summed over the replications.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct PlaceSums {
    /// Of its tokens over time.
    pub integral: f64,
    pub final_tokens: f64,
    /// The mean wait of each replication in which a token has left, and the number of those.
    pub wait: f64,
    pub waited: f64,
}

/// A transition, summed over the replications.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct TransitionSums {
    pub firings: f64,
    /// The integral of its firings under way.
    pub busy: f64,
}

impl AddAssign for PlaceSums {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.integral += other.integral;
        self.final_tokens += other.final_tokens;
        self.wait += other.wait;
        self.waited += other.waited;
    }
}

impl AddAssign for TransitionSums {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.firings += other.firings;
        self.busy += other.busy;
    }
}

impl Sample {
    pub fn new(request: Request<'_>, plan: &Plan) -> Self {
        Self {
            grid: (0..request.grid.len()).map(|x| Snapshot::new(request, plan, Some(x))).collect(),
            end: Snapshot::new(request, plan, None),
            places: vec![PlaceSums::default(); plan.model.tokens.len()],
            transitions: vec![TransitionSums::default(); plan.model.transitions.len()],
            ..Self::default()
        }
    }

    /// About how much memory one takes, once it is sealed.
    pub fn bytes(request: Request<'_>, plan: &Plan) -> usize {
        let snapshot = 100 + 88 * plan.probes.formulas.len() + 8 * plan.probes.probes.len();
        let of_each_measure =
            |is_kept, bytes| if is_kept { bytes * plan.probes.formulas.len() } else { 0 };
        let snapshot = snapshot + of_each_measure(request.keeps_groups, 1 << 11);
        let snapshot = snapshot + (plan.probes.sets.len() << 16);
        let at_end =
            (request.distributions.len() << 18) + of_each_measure(request.keeps_values, 1 << 17);
        32 * plan.model.nodes() + snapshot * (1 + request.grid.len()) + at_end
    }

    pub fn replications(&self) -> u64 {
        self.end.replications
    }

    /// Adds replications at their end. How they are cut into such batches changes no digit.
    #[inline(never)]
    pub fn add<'a, L: Figures>(
        &mut self,
        batch: impl ExactSizeIterator<Item = Reading<'a, L>> + Clone,
        start: Option<&WindowStart>,
    ) {
        for reading in batch.clone() {
            let (firings, death) = reading.ledger.life();
            self.firings += firings;
            if let Some(tick) = death {
                self.deaths.add(reading.plan.clock.time(tick));
            }
        }
        self.end.add(batch.clone(), start);
        for (place, total) in (0..).zip(&mut self.places) {
            let mut sums = *total;
            for reading in batch.clone() {
                let (totals, integral) = reading.place(place);
                // Arithmetic in place of an `if`, which the processor could not predict.
                let waited = f64::from(totals.departures > 0.0);
                let wait = waited * (integral / (totals.departures + (1.0 - waited)));
                sums += PlaceSums { integral, final_tokens: totals.tokens as f64, wait, waited };
            }
            *total = sums;
        }
        for (t, total) in (0..).zip(&mut self.transitions) {
            let mut sums = *total;
            for reading in batch.clone() {
                sums += TransitionSums { firings: reading.ledger.ends(t), busy: reading.busy(t) };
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
        self.places.iter_mut().zip(next.places).for_each(|(sums, more)| *sums += more);
        self.transitions.iter_mut().zip(next.transitions).for_each(|(sums, more)| *sums += more);
    }

    /// The estimates at the end, with all else that was asked for.
    pub fn final_estimates(&mut self, request: Request<'_>, plan: &Plan) -> Vec<Estimate> {
        self.end.pool.seal();
        self.end.full_estimates(&self.end.pool, request, plan)
    }

    /// Likewise at the times of the grid that were reached.
    pub fn grid_points(&self, request: Request<'_>, plan: &Plan) -> Vec<GridPoint> {
        let mut pool = Pool::default();
        let reached = self.grid.iter().filter(|snapshot| snapshot.replications > 0);
        let points = reached.map(|snapshot| {
            if request.window {
                pool = Pool::default();
            }
            pool.extend(&snapshot.pool);
            pool.seal();
            let measures = snapshot.full_estimates(&pool, request, plan);
            GridPoint { time: snapshot.time, start: snapshot.start, measures }
        });
        points.collect()
    }

    /// The tokens that a probe of sojourns has counted in all replications.
    pub fn tokens_left(&self, plan: &Plan, probe: usize) -> f64 {
        self.end.pool.sums(plan, probe).map(|[_, count]| count).sum()
    }

    /// For each followed set. It must follow the final estimates.
    pub fn sojourn_distributions(&self, plan: &Plan) -> Vec<Option<Distribution>> {
        (0..plan.probes.sets.len()).map(|set| self.end.pool.distribution(plan, set)).collect()
    }

    /// Leaves out the nodes from these on, and their firings.
    pub fn forget_last_nodes(&mut self, place: u32, transition: u32) {
        self.places.truncate(place as usize);
        let added = self.transitions.drain(transition as usize..);
        self.firings -= added.map(|sums| sums.firings as u64).sum::<u64>();
    }

    pub fn death(&self) -> Option<Death> {
        (self.deaths.count > 0)
            .then_some(Death { replications: self.deaths.count, time: self.deaths.mean })
    }

    /// A time average over no time at all is the value at that instant.
    pub fn places(&self) -> Vec<PlaceFigures> {
        let (count, time) = (self.replications().max(1) as f64, self.end.time);
        let figures = |&PlaceSums { integral, final_tokens: tokens, wait, waited }| PlaceFigures {
            mean: if time > 0.0 { integral / count / time } else { tokens / count },
            final_tokens: tokens / count,
            wait: (waited > 0.0).then(|| wait / waited),
        };
        self.places.iter().map(figures).collect()
    }

    pub fn transitions(&self) -> Vec<TransitionFigures> {
        let (count, time) = (self.replications().max(1) as f64, self.end.time);
        let rate = |sum: f64| if time > 0.0 { sum / count / time } else { 0.0 };
        let figures = |&TransitionSums { firings, busy }| TransitionFigures {
            firings: firings / count,
            throughput: rate(firings),
            busy: rate(busy),
        };
        self.transitions.iter().map(figures).collect()
    }
}
