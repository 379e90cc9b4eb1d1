//! Measures over a part of a run, as the difference between two readings.

use super::reading::Reading;
use crate::kernel::ledger::Figures;
use crate::kernel::observer::peak::Span;
use crate::plan::probe::{Probe, TokenFigure};

/// The totals of a batch of replications at the time from which their measures count.
pub(crate) struct WindowStart {
    time: f64,
    span: Span,
    /// Replication after replication, for each probe.
    totals: Vec<[f64; 2]>,
}

impl WindowStart {
    pub fn new<'a, L: Figures>(
        time: f64,
        span: Span,
        batch: impl Iterator<Item = Reading<'a, L>>,
    ) -> Self {
        let mut totals = Vec::new();
        for reading in batch {
            totals.extend(reading.plan.probes.probes.iter().map(|probe| reading.totals(probe)));
        }
        Self { time, span, totals }
    }

    /// What has added up in a probe from this start to a reading of the same replication of the batch.
    pub fn totals<L: Figures>(
        &self,
        in_batch: usize,
        reading: &Reading<'_, L>,
        probe: usize,
    ) -> [f64; 2] {
        let probes = &reading.plan.probes.probes;
        let (before, now) =
            (self.totals[in_batch * probes.len() + probe], reading.totals(&probes[probe]));
        [now[0] - before[0], now[1] - before[1]]
    }

    /// Likewise its value.
    pub fn probe<L: Figures>(
        &self,
        in_batch: usize,
        reading: &Reading<'_, L>,
        probe: usize,
    ) -> f64 {
        let [amount, departures] = self.totals(in_batch, reading, probe);
        match &reading.plan.probes.probes[probe] {
            Probe::Sum(_) => amount,
            Probe::Rate(_) => amount / (reading.time - self.time),
            Probe::Sojourn(_, TokenFigure::Quantile(_)) => f64::NAN,
            Probe::Wait(_) | Probe::Sojourn(..) if departures == 0.0 => f64::NAN,
            Probe::Wait(_) | Probe::Sojourn(..) => amount / departures,
            peak @ (Probe::Peak(_) | Probe::PeakTime(_)) => reading.peak(peak, self.span),
            other @ (Probe::Final(_) | Probe::First(_) | Probe::Ever(_)) => reading.probe(other),
        }
    }
}
