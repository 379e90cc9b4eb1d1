//! Timing one run on 1, 2, ... threads.

mod curve;
mod predict;
mod schedule;
mod timings;

use std::time::Duration;

use super::notes::work_note;
use super::steady::{DEFAULT_PRECISION, count_chains};
use crate::api::option_error::OptionName::{Predict, Repeats};
use crate::api::option_error::require;
use crate::api::simulation::cores;
use crate::api::{Engine, Error, RunError, Simulation, Stopped};
use crate::execution::engine_choice::blocks_or_seq;
use crate::execution::job::Job;
use crate::plan::Conflict;
use crate::plan::partition::MIN_GRAIN;
pub use curve::{Curve, Measured, Predicted, Prediction};
use timings::{Timings, counts, is_cut_short};

/// Without a given end, the run is made to take about this long on one thread.
const RUN_LENGTH: Duration = Duration::from_secs(1);
const MAX_PROCESSORS: usize = 1 << 16;

/// Times a [`Simulation`] on one thread and on more, up to its [`threads`](Simulation::threads),
/// and predicts its speed on larger machines.
///
/// If the simulation names no end and no precision, it is made to take about a second.
/// [`Engine::Auto`] stands for the steady-state chains of a small net that has no end, for
/// [`Engine::Blocks`] if the net cuts well, and else for [`Engine::Tfp`]. That spreads the processes of
/// a small net one by one, unless a [`grain`](Simulation::grain) is given.
///
/// ```
/// use parapetri::{Reader, Simulation, Speedup};
///
/// // Eight clocks that have nothing to do with each other.
/// let net = Reader::new().parse(
///     "place P[i in 1..8] = 1
///      transition T[i in 1..8] { delay constant(1); in P[i]; out P[i] }",
/// )?;
/// let curve = Speedup::new(Simulation::new(&net).until(1000.0).threads(2)).run()?;
/// assert_eq!(curve.measured.len(), 2);
/// assert!((curve.prediction.unwrap().ceiling - 8.0).abs() < 0.1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Speedup {
    simulation: Simulation,
    repeats: usize,
    processors: usize,
}

impl Speedup {
    /// Three repeats, and a prediction for up to 1,024 processors.
    pub fn new(simulation: Simulation) -> Self {
        Self { simulation, repeats: 3, processors: 1024 }
    }

    /// How often each run is timed. The median counts.
    pub fn repeats(self, repeats: usize) -> Self {
        Self { repeats, ..self }
    }

    /// The most processors to predict for, up to 65,536; 0 for no prediction.
    pub fn predict(self, processors: usize) -> Self {
        Self { processors, ..self }
    }

    /// Makes the runs. If its [`Control`](crate::Control) or its budget stops it, the curve has
    /// what was measured by then.
    ///
    /// # Errors
    /// If the options are wrong, the net faults, or two runs differ.
    pub fn run(&self) -> Result<Curve, RunError> {
        Ok(self.try_run()?)
    }

    /// [`Self::run`], with an error that a program can act on.
    ///
    /// # Errors
    /// See [`Error`].
    pub fn try_run(&self) -> Result<Curve, Error> {
        require!(self.repeats > 0, Repeats => Repeats, " must be 1 or more");
        require!(
            self.processors <= MAX_PROCESSORS,
            Predict => Predict, format!(" may be {MAX_PROCESSORS} at most")
        );
        let (simulation, mut notes) = self.with_defaults()?;
        let mut timings = Timings::new(&simulation);
        let cut_short = timings.take(self.repeats)?;
        let (measured, sequential) = timings.points();
        let chains = timings.first.as_ref().filter(|x| x.is_steady()).map_or(1, |x| x.replications);
        let (time, firings) = timings.first.map_or((0.0, 0), |first| (first.time, first.firings));
        let mut curve = Curve {
            net: simulation.net.name().map(String::from),
            engine: simulation.engine,
            seed: simulation.seed,
            time,
            firings,
            chains,
            repeats: self.repeats,
            cores: cores(),
            message_work: simulation.message_work,
            sequential,
            measured,
            prediction: None,
            cut_short,
            notes: Vec::new(),
        };
        if cut_short.is_none() && self.processors > 0 {
            let processors = counts(16, self.processors);
            if matches!(simulation.engine, Engine::Tfp | Engine::Blocks) {
                curve.prediction = predict::predict(&simulation, &curve, &processors)?;
                curve.cut_short = simulation.control.as_ref().and_then(|control| control.reason());
            } else if simulation.engine == Engine::Seq && chains > 1 {
                curve.prediction = Some(predict::of_chains(&curve, &processors));
            }
        }
        notes.extend(work_note(&simulation));
        if simulation.most_threads() > cores() {
            notes.push(format!(
                "the machine runs {} threads at once, so more cannot be faster",
                cores()
            ));
        }
        if simulation.most_threads() > 1 && timings.tasks == 1 && chains == 1 {
            notes.push("the net stays on one worker, since a message between cores costs more than a firing; a smaller --grain spreads it".into());
        }
        if curve.measured.first().is_some_and(|one| one.seconds < 0.05) {
            notes.push("the run is so short that its times are mostly set-up and noise".into());
        }
        Ok(Curve { notes, ..curve })
    }

    /// The simulation with an engine and an end, and notes on how those were chosen.
    fn with_defaults(&self) -> Result<(Simulation, Vec<String>), Error> {
        let (mut simulation, mut notes) = (self.simulation.clone(), Vec::new());
        let open = simulation.until.is_none()
            && simulation.steady.is_empty()
            && simulation.precision.is_none();
        if let Some(with_chains) = with_chains(&simulation, open)? {
            return Ok((with_chains, notes));
        }
        if open && simulation.replications.is_none() {
            simulation.until = Some(1.0);
        }
        let job = Job::new(&simulation)?;
        let plan = job.first_plan();
        simulation.engine = match (simulation.engine, simulation.conflict) {
            (Engine::Auto, _) if simulation.gpu => Engine::Lockstep,
            (Engine::Auto, Conflict::Maximal) => Engine::Seq,
            (Engine::Auto, Conflict::Trials) => Engine::Tfp,
            (Engine::Auto, _) => match blocks_or_seq(&plan, 2, None) {
                choice if choice.engine == Engine::Blocks => Engine::Blocks,
                choice => {
                    notes.extend(
                        choice
                            .reason
                            .map(|why| format!("timing `tfp` rather than `blocks`: {why}")),
                    );
                    Engine::Tfp
                }
            },
            (engine, _) => engine,
        };
        if simulation.engine == Engine::Tfp && plan.model.nodes() < 2 * MIN_GRAIN {
            simulation.grain.get_or_insert(1);
        }
        if open {
            simulation.until = Some(choose_end(&simulation, plan.shortest)?);
        }
        Ok((simulation, notes))
    }
}

/// The steady state on `seq`, if it has chains to share out. An `open` simulation gets a precision
/// that is long enough to time, if it settles soon.
fn with_chains(simulation: &Simulation, open: bool) -> Result<Option<Simulation>, Error> {
    let mut steady = simulation.clone().engine(Engine::Seq);
    let is_free = matches!(simulation.engine, Engine::Auto | Engine::Seq) && !simulation.gpu;
    let job = Job::new(&steady).ok().filter(|_| is_free);
    if job.is_none_or(|job| count_chains(&steady, &job.first_plan()) == 1) {
        return Ok(None);
    }
    if open {
        let trial = steady.clone().threads(1).budget(2 * RUN_LENGTH).try_run()?;
        if trial.stopped != Stopped::Precision {
            return Ok(None);
        }
        let widths = trial.measures.iter().map(|estimate| estimate.relative_width());
        let widest = widths.filter(|&width| width <= DEFAULT_PRECISION).fold(0.0, f64::max);
        let precision = widest * trial.elapsed.div_duration_f64(RUN_LENGTH).min(1.0).sqrt();
        steady.precision = format!("{precision:.0e}").parse().ok().filter(|&x| x > 0.0);
    }
    Ok(Some(steady))
}

/// A round time at which the run on one thread is long enough to time.
fn choose_end(simulation: &Simulation, shortest: f64) -> Result<f64, Error> {
    let (mut until, mut set_up) = (shortest, None);
    loop {
        let results = simulation.clone().until(until).threads(1).try_run()?;
        let least =
            RUN_LENGTH.max(10 * *set_up.get_or_insert(results.elapsed)).min(10 * RUN_LENGTH);
        let factor = least.div_duration_f64(results.elapsed);
        let is_over = results.death.is_some() || is_cut_short(&results) || until > 1e290;
        until *= if is_over { 1.0 } else { factor.clamp(1.0, 16.0) };
        if is_over || factor <= 4.0 {
            return Ok(format!("{until:.1e}").parse().unwrap_or(until));
        }
    }
}
