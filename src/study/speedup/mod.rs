//! Timing one run on 1, 2, ... threads.

mod curve;
mod predict;
mod schedule;

use std::time::{Duration, Instant};

use super::choice::blocks_or_seq;
use super::job::Job;
use super::simulation::cores;
use super::steady::{DEFAULT_PRECISION, count_chains};
use super::{Engine, Results, RunError, Simulation, Stopped, first_plan, work_note};
use crate::engine::ProtocolCounts;
use crate::plan::Conflict;
use crate::plan::partition::MIN_GRAIN;
pub use curve::{Curve, Measured, Predicted, Prediction};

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

/// The numbers up to `dense`, then the powers of two, and `most`.
fn counts(dense: usize, most: usize) -> Vec<usize> {
    let powers = (0..usize::BITS).map(|power| 1 << power).filter(|&count| count > dense);
    (1..=dense).chain(powers).take_while(|&count| count < most).chain([most]).collect()
}

fn is_cut_short(results: &Results) -> bool {
    matches!(results.stopped, Stopped::Budget | Stopped::Interrupted)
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
        if self.repeats == 0 {
            return Err(RunError::Options("`repeats` must be 1 or more".into()));
        }
        if self.processors > MAX_PROCESSORS {
            return Err(RunError::Options(format!("`predict` may be {MAX_PROCESSORS} at most")));
        }
        let (simulation, mut notes) = self.settle()?;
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
        if cut_short.is_none()
            && self.processors > 0
            && matches!(simulation.engine, Engine::Tfp | Engine::Blocks)
        {
            curve.prediction = predict::predict(&simulation, &curve, &counts(16, self.processors))?;
            curve.cut_short = simulation.control.as_ref().and_then(|control| control.reason());
        }
        if cut_short.is_none()
            && self.processors > 0
            && simulation.engine == Engine::Seq
            && chains > 1
        {
            curve.prediction = Some(predict::of_chains(&curve, &counts(16, self.processors)));
        }
        notes.extend(work_note(&simulation));
        if simulation.most_threads() > cores() {
            notes.push(format!(
                "the machine runs {} threads at once, so more cannot be faster",
                cores()
            ));
        }
        if simulation.most_threads() > 1 && timings.tasks == 1 && chains == 1 {
            notes.push("the net stays on one worker, since a message between cores costs more than a firing; a smaller `grain` spreads it".into());
        }
        if curve.measured.first().is_some_and(|one| one.seconds < 0.05) {
            notes.push("the run is so short that its times are mostly set-up and noise".into());
        }
        Ok(Curve { notes, ..curve })
    }

    /// The simulation with an engine and an end, and notes on how those were chosen.
    fn settle(&self) -> Result<(Simulation, Vec<String>), RunError> {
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
        let job = Job::new(&simulation, Instant::now()).map_err(RunError::Options)?;
        let plan = first_plan(&job).0;
        simulation.engine = match (simulation.engine, simulation.conflict) {
            (Engine::Auto, _) if simulation.gpu => Engine::Lockstep,
            (Engine::Auto, Conflict::Maximal) => Engine::Seq,
            (Engine::Auto, Conflict::Trials) => Engine::Tfp,
            (Engine::Auto, _) => match blocks_or_seq(&plan, 2, None) {
                pick if pick.engine == Engine::Blocks => Engine::Blocks,
                pick => {
                    notes.extend(
                        pick.reason.map(|why| format!("timing `tfp` rather than `blocks`: {why}")),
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
fn with_chains(simulation: &Simulation, open: bool) -> Result<Option<Simulation>, RunError> {
    let mut steady = simulation.clone().engine(Engine::Seq);
    let is_free = matches!(simulation.engine, Engine::Auto | Engine::Seq) && !simulation.gpu;
    let job = Job::new(&steady, Instant::now()).ok().filter(|_| is_free);
    if job.is_none_or(|job| count_chains(&steady, &first_plan(&job).0) == 1) {
        return Ok(None);
    }
    if open {
        let trial = steady.clone().threads(1).budget(2 * RUN_LENGTH).run()?;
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
fn choose_end(simulation: &Simulation, shortest: f64) -> Result<f64, RunError> {
    let (mut until, mut set_up) = (shortest, None);
    loop {
        let results = simulation.clone().until(until).threads(1).run()?;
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

/// The seconds and the messages of one run.
type Repeat = (f64, ProtocolCounts);

/// The runs of each kind so far.
struct Timings<'a> {
    simulation: &'a Simulation,
    /// By engine and threads.
    kinds: Vec<(Engine, usize, Vec<Repeat>)>,
    /// What all others must agree with.
    first: Option<Results>,
    /// The most tasks of any run.
    tasks: u64,
}

impl<'a> Timings<'a> {
    fn new(simulation: &'a Simulation) -> Self {
        let has_baseline =
            simulation.conflict != Conflict::Trials && simulation.engine != Engine::Seq;
        let own = counts(16, simulation.most_threads())
            .into_iter()
            .map(|count| (simulation.engine, count));
        let kinds = has_baseline.then_some((Engine::Seq, 1)).into_iter().chain(own);
        let kinds = kinds.map(|(engine, threads)| (engine, threads, Vec::new())).collect();
        Self { simulation, kinds, first: None, tasks: 0 }
    }

    /// The kinds take turns, so that all see the same machine. Returns why it was stopped, if it was.
    fn take(&mut self, repeats: usize) -> Result<Option<Stopped>, RunError> {
        let (start, kinds) = (Instant::now(), self.kinds.len());
        for turn in 0..repeats.saturating_mul(kinds) {
            let (engine, threads, seen) = &mut self.kinds[turn % kinds];
            let mut simulation = self.simulation.clone().engine(*engine).threads(*threads);
            simulation.gpu &= *engine == Engine::Lockstep;
            simulation.budget =
                simulation.budget.map(|budget| budget.saturating_sub(start.elapsed()));
            let results = simulation.run()?;
            if is_cut_short(&results) {
                return Ok(Some(results.stopped));
            }
            let counts = results.protocol.unwrap_or_default();
            seen.push((results.elapsed.as_secs_f64(), counts));
            self.tasks = self.tasks.max(counts.tasks);
            match &self.first {
                Some(first) if !first.has_figures_of(&results) => {
                    return Err(RunError::Fault(format!(
                        "`{}` on {threads} threads gave another answer than `{}` on one; this is a bug in parapetri",
                        engine.name(),
                        first.engine.name()
                    )));
                }
                Some(_) => {}
                None => self.first = Some(results),
            }
        }
        Ok(None)
    }

    /// The points of the engine, and the time of the sequential one.
    fn points(&mut self) -> (Vec<Measured>, Option<f64>) {
        self.kinds.retain(|kind| !kind.2.is_empty());
        self.kinds.iter_mut().for_each(|kind| kind.2.sort_by(|a, b| a.0.total_cmp(&b.0)));
        let alone = |wanted: Engine| {
            let kind =
                self.kinds.iter().find(|&&(engine, threads, _)| (engine, threads) == (wanted, 1));
            kind.map(|(_, _, seen)| seen[seen.len() / 2].0)
        };
        let (sequential, own) = (alone(Engine::Seq), alone(self.simulation.engine));
        let firings = self.first.as_ref().map_or(0, |first| first.firings).max(1) as f64;
        let kinds = self.kinds.iter().filter(|kind| kind.0 == self.simulation.engine);
        let points = kinds.map(|&(_, threads, ref seen)| {
            let (seconds, counts) = seen[seen.len() / 2];
            let speedup = own.unwrap_or(seconds) / seconds;
            Measured {
                threads,
                seconds,
                range: (seen[0].0, seen[seen.len() - 1].0),
                speedup,
                over_seq: sequential.map(|sequential| sequential / seconds),
                efficiency: speedup / threads as f64,
                messages: counts.messages() as f64 / firings,
                steals: counts.steals as f64 / firings,
                recoveries: counts.recoveries as f64 / firings,
            }
        });
        (points.collect(), sequential)
    }
}
