//! Measures over a part of a run, as the difference between two readings.

use super::reading::Reading;
use crate::kernel::ledger::Figures;
use crate::plan::probe::Probe;

/// The totals of a batch of replications at the time from which their measures count.
pub(crate) struct WindowStart {
    time: f64,
    /// Replication after replication, for each probe.
    totals: Vec<[f64; 2]>,
}

impl WindowStart {
    pub fn new<'a, L: Figures>(time: f64, batch: impl Iterator<Item = Reading<'a, L>>) -> Self {
        let mut totals = Vec::new();
        for reading in batch {
            totals.extend(reading.plan.probes.probes.iter().map(|probe| reading.totals(probe)));
        }
        Self { time, totals }
    }

    /// The value of a probe from this start up to a reading of the same replication of the batch.
    pub fn probe<L: Figures>(
        &self,
        in_batch: usize,
        reading: &Reading<'_, L>,
        probe: usize,
    ) -> f64 {
        let probes = &reading.plan.probes.probes;
        let (before, probe) = (self.totals[in_batch * probes.len() + probe], &probes[probe]);
        let now = reading.totals(probe);
        let [amount, departures] = [now[0] - before[0], now[1] - before[1]];
        match probe {
            Probe::Sum(_) => amount,
            Probe::Rate(_) => amount / (reading.time - self.time),
            Probe::Wait(_) if departures == 0.0 => f64::NAN,
            Probe::Wait(_) => amount / departures,
            Probe::Final(_) | Probe::First(_) | Probe::Ever(_) => reading.probe(probe),
        }
    }
}
