//! What a [`Speedup`](super::Speedup) found.

use std::time::Duration;

use crate::api::{Engine, Stopped};

/// One run on a number of threads. The figures are those of the repeat with the median time.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Measured {
    /// The threads that the engine could use.
    pub threads: usize,
    /// The wall time of the simulation, with the partitioning but without reading the net.
    pub seconds: f64,
    /// The shortest and the longest of the repeats.
    pub range: (f64, f64),
    /// The time of the same engine on one thread, over this one. That is Thomas's definition.
    pub speedup: f64,
    /// The time of the sequential engine, over this one. `None` if it lacks the conflict policy.
    pub over_seq: Option<f64>,
    /// The speedup for each thread.
    pub efficiency: f64,
    /// Messages for each firing.
    pub messages: f64,
    /// Times that a thread took a task from another, for each firing.
    pub steals: f64,
    /// Recoveries from deadlock for each firing.
    pub recoveries: f64,
}

/// A point of a [`Prediction`].
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Predicted {
    /// The processors of the simulated machine.
    pub processors: usize,
    /// The speedup over the same engine on one thread.
    pub speedup: f64,
    /// The speedup over the sequential engine.
    pub over_seq: Option<f64>,
}

/// What the dependencies within the run allow. It leaves out the waiting for lookahead and all
/// effects of the cache.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// From a simulated schedule for each number of processors.
    pub points: Vec<Predicted>,
    /// All work over that of the critical path: the speedup with any number of processors.
    pub ceiling: f64,
    /// The firings, from the start of the run, that it rests on.
    pub firings: u64,
    /// The time that the schedule allows for work to pass from one processor to another.
    pub hand_over: Duration,
}

/// The speed of one run against the number of threads. All runs gave the same answer.
///
/// It prints as a table, and can be written as JSON, CSV and SVG.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Curve {
    /// The name of the net, if it has one.
    pub net: Option<String>,
    /// The engine that was timed; never [`Engine::Auto`].
    pub engine: Engine,
    /// The seed.
    pub seed: u64,
    /// The simulated time of the run.
    pub time: f64,
    /// Its firings.
    pub firings: u64,
    /// Its steady-state chains, each of which lasts that time; else 1.
    pub chains: u64,
    /// How often each run was timed.
    pub repeats: usize,
    /// The threads that the machine can run at once.
    pub cores: usize,
    /// The work that was added to each message.
    pub message_work: Duration,
    /// The median time of the sequential engine on one thread, in seconds.
    pub sequential: Option<f64>,
    /// By threads, from 1.
    pub measured: Vec<Measured>,
    /// `None` if none was asked for, or the run has no dependency graph.
    pub prediction: Option<Prediction>,
    /// Why it ended before all was done, if it did.
    pub cut_short: Option<Stopped>,
    /// What a user should know before trusting the figures.
    pub notes: Vec<String>,
}
