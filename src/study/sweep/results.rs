//! What a sweep found.

use std::time::Duration;

use super::points::Points;
use crate::api::{Estimate, GridPoint, OptionError, Results, Stopped};

/// Why a sweep has no results.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SweepError {
    /// The parameters or the options are wrong.
    #[error("{0}")]
    Options(String),
    /// The journal cannot be read or made.
    #[error("{0}")]
    Journal(String),
}

impl From<OptionError> for SweepError {
    fn from(error: OptionError) -> Self {
        Self::Options(error.to_string())
    }
}

/// The outcome for one value of each parameter.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct SweepPoint {
    /// In the order of [`SweepResults::parameters`].
    pub values: Vec<f64>,
    /// Why its simulation ended, or what kept it from having results.
    pub stopped: Result<Stopped, String>,
    /// This and the other fields are as in [`Results`].
    pub complete: bool,
    /// The simulated time of each replication.
    pub time: f64,
    /// The warm-up that [was asked for](crate::Simulation::warmup), or 0.
    #[serde(default)]
    pub start: f64,
    /// The number of replications.
    pub replications: u64,
    /// The firings of all of them.
    pub firings: u64,
    /// The measures at the end.
    pub measures: Vec<Estimate>,
    /// The measures at the times of the grid.
    pub grid: Vec<GridPoint>,
    /// What a user should know before trusting them.
    pub notes: Vec<String>,
}

impl SweepPoint {
    pub(super) fn failed(values: Vec<f64>, cause: String) -> Self {
        let (complete, time, replications, firings, measures, grid, notes) = Default::default();
        Self {
            values,
            stopped: Err(cause),
            complete,
            time,
            start: 0.0,
            replications,
            firings,
            measures,
            grid,
            notes,
        }
    }

    /// The point of a simulation that was run by itself.
    pub(crate) fn of(values: Vec<f64>, results: &Results) -> Self {
        let Results { stopped, complete, time, replications, firings, .. } = *results;
        let (measures, grid, notes) =
            (results.measures.clone(), results.grid.clone(), results.notes.clone());
        Self {
            values,
            stopped: Ok(stopped),
            complete,
            time,
            start: results.warm_up.filter(|_| !results.is_steady()).unwrap_or(0.0),
            replications,
            firings,
            measures,
            grid,
            notes,
        }
    }

    /// A measure by name.
    pub fn measure(&self, name: &str) -> Option<&Estimate> {
        self.measures.iter().find(|measure| measure.name == name)
    }
}

/// Which point of a sweep is best in one measure.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ranking {
    /// The name of the measure.
    pub measure: String,
    /// Whether its greatest value is the best, or else its least.
    pub is_greatest: bool,
    /// The position among [`SweepResults::points`] of the point with the best estimate.
    pub best: usize,
    /// Those that cannot be told from it, the closest first. All others are worse than the best, at
    /// the confidence level for all such claims together.
    pub rivals: Vec<usize>,
    /// The number of points at which the measure has a value.
    pub compared: usize,
}

/// The outcome of a [`Sweep`](crate::Sweep). It prints as a table.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SweepResults {
    /// The names of the parameters that vary.
    pub parameters: Vec<String>,
    /// The points that were finished. The last parameter varies fastest.
    pub points: Vec<SweepPoint>,
    /// The number of points that were asked for.
    pub planned: usize,
    /// The values of those that were not finished.
    pub missing: Vec<Vec<f64>>,
    /// How many of the finished ones were taken from the journal.
    pub resumed: usize,
    /// Why some were not finished.
    pub cut_short: Option<Stopped>,
    /// The seed, which is the same at every point.
    pub seed: u64,
    /// The level of the intervals.
    pub confidence: f64,
    /// What a user should know about the sweep as a whole.
    pub notes: Vec<String>,
    /// Its wall time.
    pub elapsed: Duration,
    /// The parameters and values of [the baseline](crate::Sweep::baseline), if there is one.
    pub baseline: Vec<(String, f64)>,
    /// The best point, if a measure was to be [maximised](crate::Sweep::maximise) or minimised.
    pub ranking: Option<Ranking>,
    /// Whether the points were [solved](crate::Sweep::of_solver). Then there is no seed, each
    /// interval is a single value, and the time of the long run is infinity.
    pub is_exact: bool,
}

impl SweepResults {
    /// Before any point is finished.
    pub(super) fn new(points: &Points) -> Self {
        Self {
            parameters: points.names().map(String::from).collect(),
            points: Vec::new(),
            planned: points.count(),
            missing: Vec::new(),
            resumed: 0,
            cut_short: None,
            seed: 0,
            confidence: 0.95,
            notes: Vec::new(),
            elapsed: Duration::ZERO,
            baseline: Vec::new(),
            ranking: None,
            is_exact: false,
        }
    }
}
