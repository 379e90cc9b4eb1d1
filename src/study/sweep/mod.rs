//! One simulation or exact solution at each point of a grid of parameters.

mod comparison;
mod exact;
mod journal;
mod points;
mod progress;
mod results;
mod runner;

use std::path::PathBuf;

use super::solve::Solver;
use crate::api::option_error::require;
use crate::api::{OptionError, OptionName, Simulation};
use crate::execution::job::Job;
use crate::net::{Net, NetError};
use comparison::Comparison;
use points::{NetAt, Points};
pub use results::{Ranking, SweepError, SweepPoint, SweepResults};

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
    method: Method,
    points: Points,
    comparison: Comparison,
    journal: Option<PathBuf>,
}

enum Method {
    Simulate(Box<Simulation>),
    Solve(Solver),
}

impl Sweep {
    /// At each point, the net of `simulation` is replaced by the one that `net_at` makes from the
    /// names and values of the parameters.
    pub fn new(
        simulation: Simulation,
        net_at: impl Fn(&[(&str, f64)]) -> Result<Net, NetError> + Send + Sync + 'static,
    ) -> Self {
        Self::with_method(Method::Simulate(Box::new(simulation)), Box::new(net_at))
    }

    /// Like [`Self::new`], but each point is solved exactly. It keeps no journal.
    pub fn of_solver(
        solver: Solver,
        net_at: impl Fn(&[(&str, f64)]) -> Result<Net, NetError> + Send + Sync + 'static,
    ) -> Self {
        Self::with_method(Method::Solve(solver), Box::new(net_at))
    }

    fn with_method(method: Method, net_at: Box<NetAt>) -> Self {
        let points = Points { net_at, parameters: Vec::new() };
        Self { method, points, comparison: Comparison::default(), journal: None }
    }

    /// Gives each measure its [difference](crate::Estimate::difference) from the point at which
    /// this parameter has this value. Parameters that no call names are the same at both points.
    ///
    /// ```
    /// use parapetri::{Reader, Simulation, Sweep};
    ///
    /// let text = "param rate = 1 \n transition T { delay exponential(rate = rate) }; measure n = count(T)";
    /// let simulation = Simulation::new(&Reader::new().parse(text)?).until(100.0).replications(500);
    /// let net_at = move |point: &[(&str, f64)]| Reader::new().set(point[0].0, point[0].1).parse(text);
    /// let sweep = Sweep::new(simulation, net_at).vary("rate", [1.0, 1.01]).baseline("rate", 1.0);
    /// let table = sweep.maximise("n").run()?;
    /// let (low, high) = table.points[1].measures[0].difference.unwrap().interval.unwrap();
    /// assert!(0.7 < low && high < 1.3);
    /// assert!(table.ranking.is_some_and(|ranking| ranking.best == 1 && ranking.rivals.is_empty()));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn baseline(mut self, parameter: impl Into<String>, value: f64) -> Self {
        self.comparison.baseline.push((parameter.into(), value));
        self
    }

    /// Asks which point has the greatest value of the measure with this name; see [`Ranking`].
    pub fn maximise(mut self, measure: impl Into<String>) -> Self {
        self.comparison.goal = Some((measure.into(), true));
        self
    }

    /// The same for the least value.
    pub fn minimise(mut self, measure: impl Into<String>) -> Self {
        self.comparison.goal = Some((measure.into(), false));
        self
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
        let measures = match &self.method {
            Method::Simulate(simulation) => Job::new(simulation)?.measures,
            Method::Solve(solver) => solver.checked_measures()?,
        };
        require!(
            !measures.is_empty(),
            OptionName::Measure => "a sweep is a table of measures, and there is none"
        );
        require!(
            self.points.count() <= MOST_POINTS,
            vary => format!("a sweep may have {MOST_POINTS} points at most")
        );
        self.comparison.check(&self.points, &Vec::from_iter(measures.into_iter().map(|x| x.name)))
    }

    /// Runs the points. One whose net is wrong or faults has that as its outcome, and the others go on.
    ///
    /// # Errors
    /// If the options are wrong, or the journal is no journal.
    pub fn run(&self) -> Result<SweepResults, SweepError> {
        self.check_options()?;
        let mut results = match &self.method {
            Method::Simulate(simulation) => {
                let paired = self.comparison.is_wanted();
                let simulation = Simulation { paired, ..Simulation::clone(simulation) };
                runner::run(&simulation, &self.points, self.journal.as_deref())?
            }
            Method::Solve(solver) => exact::solve(solver, &self.points),
        };
        self.comparison.apply(&self.points, &mut results);
        Ok(results)
    }
}
