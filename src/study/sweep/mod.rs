//! One simulation at each point of a grid of parameters.

mod journal;
mod points;
mod progress;
mod results;
mod runner;

use std::path::PathBuf;

use crate::api::option_error::require;
use crate::api::{OptionError, OptionName, Simulation};
use crate::execution::job::Job;
use crate::net::{Net, NetError};
use points::Points;
pub use results::{SweepError, SweepPoint, SweepResults};

const MOST_POINTS: usize = 1_000_000;

/// A simulation for every combination of the values of some parameters.
///
/// All points have the same seed, and so common random numbers: their differences are known better
/// than their values. Each has the results that it would have by itself. The threads, the cluster,
/// the control and a budget that was given are those of the whole sweep. A point that would take much
/// of the budget waits until the others are done.
///
/// ```
/// use parapetri::{Reader, Simulation, Sweep};
///
/// let text = "param gap = 1 \n transition Tick { delay constant(gap) }; measure n = count(Tick)";
/// let simulation = Simulation::new(&Reader::new().parse(text)?).until(12.0);
/// let net_at = move |point: &[(&str, f64)]| Reader::new().set(point[0].0, point[0].1).parse(text);
/// let table = Sweep::new(simulation, net_at).vary("gap", [2.0, 3.0]).run()?;
/// assert!(table.points.iter().map(|point| point.measures[0].value).eq([Some(6.0), Some(4.0)]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Sweep {
    simulation: Simulation,
    points: Points,
    journal: Option<PathBuf>,
}

impl Sweep {
    /// At each point, the net of `simulation` is replaced by the one that `net_at` makes from the
    /// names and values of the parameters.
    pub fn new(
        simulation: Simulation,
        net_at: impl Fn(&[(&str, f64)]) -> Result<Net, NetError> + Send + Sync + 'static,
    ) -> Self {
        let points = Points { net_at: Box::new(net_at), parameters: Vec::new() };
        Self { simulation, points, journal: None }
    }

    /// Adds a parameter, with its values.
    pub fn vary(
        mut self,
        parameter: impl Into<String>,
        values: impl IntoIterator<Item = f64>,
    ) -> Self {
        self.points.parameters.push((parameter.into(), values.into_iter().collect()));
        self
    }

    /// Adds each point to this file as it is finished, and takes from it those that it has already,
    /// for the same net and options. So a sweep that was cut short goes on where it was.
    pub fn journal(self, path: impl Into<PathBuf>) -> Self {
        Self { journal: Some(path.into()), ..self }
    }

    /// Checks the parameters and the options, as [`Self::run`] does first.
    ///
    /// # Errors
    /// The first that is wrong.
    pub fn check_options(&self) -> Result<(), OptionError> {
        let (parameters, vary) = (&self.points.parameters, OptionName::Vary);
        for (at, (name, values)) in parameters.iter().enumerate() {
            require!(
                !values.is_empty() && values.iter().all(|value| value.is_finite()),
                vary => format!("the parameter `{name}` needs one value or more, all finite")
            );
            require!(
                parameters[..at].iter().all(|(other, _)| other != name),
                vary => format!("the parameter `{name}` is varied twice")
            );
        }
        require!(
            !Job::new(&self.simulation)?.measures.is_empty(),
            OptionName::Measure => "a sweep is a table of measures, and there is none"
        );
        require!(
            self.points.count() <= MOST_POINTS,
            vary => format!("a sweep may have {MOST_POINTS} points at most")
        );
        Ok(())
    }

    /// Runs the points. One whose net is wrong or faults has that as its outcome, and the others go on.
    ///
    /// # Errors
    /// If the options are wrong, or the journal is no journal.
    pub fn run(&self) -> Result<SweepResults, SweepError> {
        self.check_options()?;
        runner::run(&self.simulation, &self.points, self.journal.as_deref())
    }
}
