//! What a user asks for and gets: the public types of a simulation. `study` runs them.

pub(crate) mod control;
pub(crate) mod engine;
pub(crate) mod error;
pub(crate) mod option_error;
pub(crate) mod results;
pub(crate) mod simulation;
pub(crate) mod stopper;

pub use control::{Control, Progress};
pub use engine::Engine;
pub use error::{Error, FaultKind, RunError, RunFault};
pub use option_error::{OptionError, OptionName};
pub use results::{
    Bin, Death, Difference, Distribution, Estimate, GridPoint, PlaceFigures, Quantile, Results,
    Stopped, TransitionFigures,
};
pub use simulation::Simulation;
pub use stopper::Stopper;
