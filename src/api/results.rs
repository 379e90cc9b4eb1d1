//! What a simulation found.

use std::time::Duration;

use super::engine::Engine;
use crate::engine::{DeviceWork, ProtocolCounts};
use crate::net::Net;
use crate::plan::Conflict;
use crate::plan::clock::TimeRange;

/// Why a simulation ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Stopped {
    /// It reached the time, and made the replications, that were asked for.
    Until,
    /// Every measure that it waited for is precise enough.
    Precision,
    /// Nothing can happen in the net any more.
    Dead,
    /// Its wall time ran out, or it gave up on a measure that only grows.
    Budget,
    /// It was interrupted through its [`Control`](crate::Control).
    Interrupted,
}

impl Stopped {
    /// The word for it in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Until => "until",
            Self::Precision => "precision",
            Self::Dead => "dead",
            Self::Budget => "budget",
            Self::Interrupted => "interrupted",
        }
    }
}

/// The value of one measure.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The measure's name.
    pub name: String,
    /// `None` if it has no value, like `first` of a condition that never held.
    pub value: Option<f64>,
    /// The lower and the upper end of its confidence interval. A single transient run has none.
    pub interval: Option<(f64, f64)>,
    /// Its standard deviation from one replication to another.
    pub deviation: Option<f64>,
    /// The replications in which it had no value. They are left out of the mean.
    pub censored: u64,
    /// Its values over the replications, if [they were asked for](crate::Simulation::distribution).
    pub distribution: Option<Distribution>,
    /// Its value in each replication, if [those were kept](crate::Simulation::values).
    #[serde(default)]
    pub values: Vec<Option<f64>>,
    /// In a sweep with [a baseline](crate::Sweep::baseline): its value minus that at the baseline.
    #[serde(default)]
    pub difference: Option<Difference>,
    /// What it takes to pair it with the same measure at another point of a sweep.
    #[serde(default)]
    pub(crate) groups: Vec<Group>,
    /// What one more event in one replication could add to the value. It comes with the groups.
    #[serde(default)]
    pub(crate) step: f64,
}

/// How much greater a measure is at one point of a sweep than at another.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Difference {
    /// The difference of the two values.
    pub value: f64,
    /// Its confidence interval, from pairs of runs with the same random numbers.
    pub interval: Option<(f64, f64)>,
}

/// Some replications or chains in which a measure has a value, and the sum of those values.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Group {
    pub sum: f64,
    pub count: u64,
}

impl Group {
    pub fn of(value: f64) -> Self {
        if value.is_finite() { Self { sum: value, count: 1 } } else { Self::default() }
    }
}

/// How a measure is distributed over the replications in which it has a value.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Distribution {
    /// The least value and the greatest.
    pub range: Option<(f64, f64)>,
    /// For a measure that is just `first(...)`, these count a replication without a passage as
    /// later than all others.
    pub quantiles: Vec<Quantile>,
    /// In ascending order, and without gaps.
    pub histogram: Vec<Bin>,
    /// Whether every value was kept. Beyond 8,192 different ones, close values share a cell.
    pub exact: bool,
}

/// The least value that a share of the replications do not exceed.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Quantile {
    /// That share.
    pub level: f64,
    /// `None` if it lies beyond the end of the runs.
    pub value: Option<f64>,
    /// Its confidence interval, if there are enough values on both sides.
    pub interval: Option<(f64, f64)>,
}

/// A bar of a histogram.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Bin {
    /// Its values are this at least ...
    pub low: f64,
    /// ... and below this, or in the last bin up to it.
    pub high: f64,
    /// The replications with such a value.
    pub count: u64,
}

/// The measures at one time of [the grid](crate::Simulation::grid), as if the runs had ended there.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct GridPoint {
    /// The simulated time.
    pub time: f64,
    /// The time from which they count: 0, the end of the warm-up, or the start of
    /// [the window](crate::Simulation::window).
    #[serde(default)]
    pub start: f64,
    /// In the order of [`Results::measures`].
    pub measures: Vec<Estimate>,
}

/// A place over the whole run, or the means of that over the replications.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PlaceFigures {
    /// The time average of its tokens.
    pub mean: f64,
    /// Its tokens at the end.
    pub final_tokens: f64,
    /// The mean time that a token spent in it, if any has left.
    pub wait: Option<f64>,
}

/// A transition over the whole run, or the means of that over the replications.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct TransitionFigures {
    /// Its firings that have ended.
    pub firings: f64,
    /// The same per unit of time.
    pub throughput: f64,
    /// The time average of its firings under way.
    pub busy: f64,
}

/// The replications in which the net died.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Death {
    /// How many there are.
    pub replications: u64,
    /// The time of the last event, as a mean over them.
    pub time: f64,
}

/// The outcome of a [`Simulation`](crate::Simulation).
///
/// A [`Report`](crate::Report) prints it as a table or writes it as JSON. `time`,
/// `replications`, `firings` and the figures of measures, places and transitions are the same on
/// every engine and for any number of threads.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Results {
    /// The engine that ran; never [`Engine::Auto`].
    pub engine: Engine,
    /// The threads that the engine could use, on each rank.
    pub threads: usize,
    /// The processes of the [`Cluster`](crate::Cluster), or 1.
    pub ranks: usize,
    /// Why [`Engine::Auto`] picked that engine.
    pub reason: Option<String>,
    /// The seed.
    pub seed: u64,
    /// Why the simulation ended.
    pub stopped: Stopped,
    /// Whether it did all that was asked of it, the precision included.
    pub complete: bool,
    /// The simulated time of each replication; the mean, if they ran until infinity.
    pub time: f64,
    /// The number of replications, or in the steady state of chains.
    pub replications: u64,
    /// About how many of them `seq` made from its table of markings, which changes no figure.
    pub tabled: u64,
    /// The firings that ended, in all replications together.
    pub firings: u64,
    /// The level of the intervals.
    pub confidence: f64,
    /// The time at the start that the measures leave out.
    pub warm_up: Option<f64>,
    /// Whether and when the net died.
    pub death: Option<Death>,
    /// The net's own measures, and then those that the simulation added.
    pub measures: Vec<Estimate>,
    /// The same at each time of the grid that the runs reached.
    pub grid: Vec<GridPoint>,
    /// The messages of a parallel engine.
    pub protocol: Option<ProtocolCounts>,
    /// The work of the graphics device, if one was used.
    pub device: Option<DeviceWork>,
    /// What a user should know before trusting the figures.
    pub notes: Vec<String>,
    /// The wall time of the simulation.
    pub elapsed: Duration,
    pub(crate) report_data: ReportData,
    pub(crate) net: Net,
    /// `None` if the CPU cannot make the same runs.
    pub(crate) replay: Option<Replay>,
    /// In the steady state, the replication whose random numbers each chain has.
    pub(crate) starts: Vec<u64>,
    /// Whether each replication had its own length, so that `time` is their mean.
    pub(crate) has_no_end: bool,
    pub(crate) places: Vec<PlaceFigures>,
    pub(crate) transitions: Vec<TransitionFigures>,
}

/// What it takes, beside the net and the seed, to make the same runs again.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Replay {
    pub conflict: Conflict,
    pub range: TimeRange,
}

impl Results {
    /// The net that was run.
    pub fn net(&self) -> &Net {
        &self.net
    }

    /// Whether it was a run for the steady state.
    pub(crate) fn is_steady(&self) -> bool {
        !self.starts.is_empty()
    }

    /// Whether all is the same that must not depend on the engine or the threads.
    pub(crate) fn has_figures_of(&self, other: &Self) -> bool {
        let totals = |x: &Self| (x.stopped, x.time, x.replications, x.firings, x.warm_up, x.death);
        totals(self) == totals(other)
            && (&self.measures, &self.grid, &self.places, &self.transitions)
                == (&other.measures, &other.grid, &other.places, &other.transitions)
    }

    /// A measure by name.
    pub fn measure(&self, name: &str) -> Option<&Estimate> {
        self.measures.iter().find(|measure| measure.name == name)
    }

    /// A place by name.
    pub fn place(&self, name: &str) -> Option<PlaceFigures> {
        self.net.model.place_names.find(name).map(|place| self.places[place as usize])
    }

    /// A transition by name.
    pub fn transition(&self, name: &str) -> Option<TransitionFigures> {
        self.net.model.transition_names.find(name).map(|number| self.transitions[number as usize])
    }

    /// All places with their names, in the order of the net.
    pub fn places(&self) -> impl ExactSizeIterator<Item = (&str, PlaceFigures)> {
        self.net.places().zip(self.places.iter().copied())
    }

    /// All transitions with their names, in the order of the net.
    pub fn transitions(&self) -> impl ExactSizeIterator<Item = (&str, TransitionFigures)> {
        self.net.transitions().zip(self.transitions.iter().copied())
    }
}

impl Estimate {
    /// A value with nothing else.
    pub(crate) fn new(name: String, value: Option<f64>) -> Self {
        let (interval, deviation, censored, distribution, values) = Default::default();
        let (difference, groups, step) = Default::default();
        Self {
            name,
            value,
            interval,
            deviation,
            censored,
            distribution,
            values,
            difference,
            groups,
            step,
        }
    }

    /// Half the width of the interval, as a share of the value.
    pub(crate) fn relative_width(&self) -> f64 {
        match self.value.zip(self.interval) {
            Some((_, (low, high))) if low == high => 0.0,
            Some((value, (low, high))) => (high - low) / 2.0 / value.abs(),
            None => f64::INFINITY,
        }
    }
}

/// A report has plots for this many measures at most.
pub(crate) const MOST_MEASURES: usize = 8;

/// What a report shows beyond the results.
#[derive(Debug, Clone, Default)]
pub(crate) struct ReportData {
    /// The estimates on the way, by simulated time in the steady state and else by replications.
    pub history: Vec<(f64, Vec<Estimate>)>,
    /// Unless the results have a grid of their own. In the steady state, the means of batches.
    pub curves: Vec<GridPoint>,
    /// Measures with their distribution, unless the results have some of their own.
    pub distributions: Vec<Estimate>,
    /// For each set of places whose tokens are followed, the times of all those tokens.
    pub sojourns: Vec<SojournTimes>,
    /// Those that the curves and distributions are from.
    pub replications: u64,
}

#[derive(Debug, Clone)]
pub(crate) struct SojournTimes {
    pub places: Box<[u32]>,
    pub distribution: Distribution,
}
