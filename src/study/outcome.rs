//! What one attempt at a simulation ends with.

use crate::api::results::{ReportData, SojournTimes};
use crate::api::{Distribution, Estimate, GridPoint, Stopped};
use crate::engine::{DeviceWork, ProtocolCounts};
use crate::estimate::sample::Sample;
use crate::kernel::fault::Fault;
use crate::plan::Plan;

/// What a transient or a steady-state simulation found. Most fields are those of [`Results`](crate::Results).
pub(super) struct Outcome {
    pub stopped: Stopped,
    pub complete: bool,
    /// The runs that were under way at once.
    pub workers: usize,
    pub sample: Sample,
    pub measures: Vec<Estimate>,
    pub grid: Vec<GridPoint>,
    pub warm_up: Option<f64>,
    /// The replication of each chain, if those are not simply the first.
    pub starts: Vec<u64>,
    pub tabled: u64,
    pub protocol: Option<ProtocolCounts>,
    pub device: Option<DeviceWork>,
    pub notes: Vec<String>,
    pub report_data: ReportData,
}

impl Outcome {
    pub(super) fn new(stopped: Stopped, sample: Sample, measures: Vec<Estimate>) -> Self {
        Self {
            stopped,
            complete: true,
            workers: 1,
            sample,
            measures,
            grid: Vec::new(),
            warm_up: None,
            starts: Vec::new(),
            tabled: 0,
            protocol: None,
            device: None,
            notes: Vec::new(),
            report_data: ReportData::default(),
        }
    }
}

/// The distribution of each followed set that has one, with its places.
pub(super) fn sojourn_times(plan: &Plan, all: Vec<Option<Distribution>>) -> Vec<SojournTimes> {
    let named = plan.probes.sets.iter().zip(all).filter_map(|(set, distribution)| {
        Some(SojournTimes { places: set.places.clone(), distribution: distribution? })
    });
    named.collect()
}

/// Why an attempt did not finish. Another clock may help.
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) enum AttemptError {
    Fault(Fault),
    /// It has to get to this time, which is beyond the clock's reach.
    OutOfTicks(f64),
    /// No clock of 63 bits is both fine enough and long enough.
    NeedsLongClock,
}

impl From<Fault> for AttemptError {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}
