//! A simulator for timed and stochastic Petri nets.
//!
//! Build or read a [`Net`], describe a [`Simulation`] of it, and read the [`Results`]:
//!
//! ```
//! use parapetri::{Delay, Net, Simulation};
//!
//! let mut net = Net::builder();
//! net.place("Queue", 0);
//! net.transition("Arrive").delay(Delay::Exponential { mean: 2.0 }).output("Queue", 1);
//! net.transition("Serve").delay(Delay::Constant(1.0)).servers(1).input("Queue", 1);
//! net.measure("waiting", "wait(Queue)");
//!
//! let results = Simulation::new(&net.build()?).confidence(0.99).run()?;
//! let (low, high) = results.measure("waiting").and_then(|m| m.interval).unwrap();
//! assert!(low < 0.5 && 0.5 < high); // the Pollaczek-Khinchine formula
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # One net, one seed, one answer
//!
//! The figures of a run are the same to the last bit on every [`Engine`], for any number of
//! threads and any lookahead risk. Watching a run through a [`Control`] does not change it. Only
//! a run that is cut short by the wall clock ends at a time that depends on the machine, and
//! only replications on a [graphics device](Simulation::gpu) agree statistically rather than to the bit.

#![cfg_attr(not(test), warn(clippy::disallowed_methods))]

// Data flows down this list, and each module imports only from those above it.
mod net;

mod format;

mod analysis;

mod plan;

mod kernel;

mod engine;

mod api;

mod estimate;

mod markov;

mod reduction;

mod execution;

mod study;

#[allow(clippy::disallowed_methods, reason = "no figure depends on a drawing")]
mod picture;

#[allow(clippy::disallowed_methods, reason = "no figure depends on how it is shown")]
mod report;

pub use analysis::warnings::{Warning, WarningKind};
pub use api::{
    Bin, Control, Death, Difference, Distribution, Engine, Error, Estimate, FaultKind, GridPoint,
    OptionError, OptionName, PlaceFigures, Progress, Quantile, Results, RunError, RunFault,
    Simulation, Stopped, Stopper, TransitionFigures,
};
pub use engine::cluster::{Cluster, ClusterError};
pub use engine::{DeviceWork, ProtocolCounts};
pub use format::{Dialect, Format, Reader, Written};
pub use net::{Delay, DropPolicy, Firing, Memory, Net, NetBuilder, NetError, TransitionBuilder};
pub use picture::Drawing;
pub use plan::{Compilation, Conflict};
pub use reduction::{Condition, Program, Reduction, ReductionStep, Remnant, Rule, Statement, Unit};
pub use report::{Page, Report};
pub use study::{
    Absorption, Check, Curve, Event, EventKind, Invariant, Invariants, Measured, PlaceMeans,
    Predicted, Prediction, Ranking, Solution, SolveError, Solver, Speedup, Split, Structure, Sweep,
    SweepError, SweepPoint, SweepResults, Trace, TransitionMeans,
};
