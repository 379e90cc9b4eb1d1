//! Each kind of study: transient runs, the steady state, sweeps, traces, speedup curves, a net's
//! structure, and exact solutions.

mod check;
mod clock;
mod fingerprint;
mod notes;
mod outcome;
mod report_data;
mod simulate;
mod solve;
mod speedup;
mod steady;
mod sweep;
mod trace;
mod transient;

pub use check::{Check, Invariant, Invariants, Split, Structure};
pub use solve::{Absorption, PlaceMeans, Solution, SolveError, Solver, TransitionMeans};
pub use speedup::{Curve, Measured, Predicted, Prediction, Speedup};
pub use sweep::{Ranking, Sweep, SweepError, SweepPoint, SweepResults};
pub use trace::{Event, EventKind, Trace};
