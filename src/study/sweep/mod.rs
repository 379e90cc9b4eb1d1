//! One simulation at each point of a grid of parameters.

mod journal;
mod results;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::control::Control;
use super::farm::{Dealer, Farm};
use super::job::Job;
use super::results::Stopped;
use super::simulation::{Patience, RunError, Simulation};
use crate::estimate::stopper::Stopper;
use crate::net::{Net, NetError};
use journal::{Index, Journal};
pub use results::{SweepError, SweepPoint, SweepResults};

const MOST_POINTS: usize = 1_000_000;
/// With this many replications for each thread, one point at a time keeps all of them busy.
const REPLICATIONS_PER_THREAD: u64 = 10_000;

type NetAt = dyn Fn(&[(&str, f64)]) -> Result<Net, NetError> + Send + Sync;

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
    net_at: Box<NetAt>,
    parameters: Vec<(String, Vec<f64>)>,
    journal: Option<PathBuf>,
}

#[derive(Serialize, Deserialize)]
enum Outcome {
    /// With its key, if it is worth a line of the journal.
    Made(Box<SweepPoint>, Option<u64>),
    /// The journal has it under this key; and whether it is from another stopper.
    Known(u64, bool),
    /// It gave way to the others, when it had come this far.
    Deferred(f64),
    Cut(Stopped),
}

struct Table<'a> {
    sweep: &'a Sweep,
    control: &'a Control,
    planned: usize,
    /// The last is next.
    unclaimed: Vec<usize>,
    deferred: Vec<(f64, usize)>,
    points: BTreeMap<usize, SweepPoint>,
    journal: Option<Journal>,
    resumed: usize,
    has_other_stopper: bool,
    cut_short: Option<Stopped>,
    notes: Vec<String>,
}

impl Dealer for Table<'_> {
    /// A point, and how many come after it.
    type Task = (usize, usize);
    type Outcome = Outcome;

    fn claim(&mut self) -> Option<Self::Task> {
        self.unclaimed.pop().map(|number| (number, self.unclaimed.len()))
    }

    fn hand_in(&mut self, (number, _): Self::Task, outcome: Outcome) {
        let point = match (outcome, &mut self.journal) {
            (Outcome::Cut(reason), _) => return self.cut_short = self.cut_short.or(Some(reason)),
            (Outcome::Deferred(done), _) => return self.deferred.push((done, number)),
            (Outcome::Known(..), None) => return,
            (Outcome::Known(key, is_other), Some(journal)) => {
                self.has_other_stopper |= is_other;
                self.resumed += 1;
                SweepPoint { values: self.sweep.values(number), ..journal.points[&key].clone() }
            }
            (Outcome::Made(point, Some(key)), Some(journal)) if self.notes.is_empty() => {
                self.notes.extend(journal.add(key, &point).err());
                *point
            }
            (Outcome::Made(point, _), _) => *point,
        };
        let (firings, done) = (point.firings, self.points.len() + 1);
        self.points.insert(number, point);
        let done = done as f64 / self.planned as f64;
        self.control.report(|x| (x.done, x.firings) = (done, x.firings + firings));
    }

    fn is_over(&self) -> bool {
        self.cut_short.is_some()
    }
}

impl Sweep {
    /// At each point, the net of `simulation` is replaced by the one that `net_at` makes from the
    /// names and values of the parameters.
    pub fn new(
        simulation: Simulation,
        net_at: impl Fn(&[(&str, f64)]) -> Result<Net, NetError> + Send + Sync + 'static,
    ) -> Self {
        Self { simulation, net_at: Box::new(net_at), parameters: Vec::new(), journal: None }
    }

    /// Adds a parameter, with its values.
    pub fn vary(
        mut self,
        parameter: impl Into<String>,
        values: impl IntoIterator<Item = f64>,
    ) -> Self {
        self.parameters.push((parameter.into(), values.into_iter().collect()));
        self
    }

    /// Adds each point to this file as it is finished, and takes from it those that it has already,
    /// for the same net and options. So a sweep that was cut short goes on where it was.
    pub fn journal(self, path: impl Into<PathBuf>) -> Self {
        Self { journal: Some(path.into()), ..self }
    }

    fn values(&self, mut number: usize) -> Vec<f64> {
        let mut values = vec![0.0; self.parameters.len()];
        for (value, (_, all)) in values.iter_mut().zip(&self.parameters).rev() {
            (*value, number) = (all[number % all.len()], number / all.len());
        }
        values
    }

    /// The number of points, if the sweep makes sense.
    fn check(&self) -> Result<usize, String> {
        let mut points = 1usize;
        for (at, (name, values)) in self.parameters.iter().enumerate() {
            if values.is_empty() || values.iter().any(|value| !value.is_finite()) {
                return Err(format!("the parameter `{name}` needs one value or more, all finite"));
            }
            if self.parameters[..at].iter().any(|other| other.0 == *name) {
                return Err(format!("the parameter `{name}` is varied twice"));
            }
            points = points.saturating_mul(values.len());
        }
        match Job::new(&self.simulation, Instant::now())?.measures.len() {
            0 => Err("a sweep is a table of measures, and there is none".into()),
            _ if points > MOST_POINTS => {
                Err(format!("a sweep may have {MOST_POINTS} points at most"))
            }
            _ => Ok(points),
        }
    }

    /// `known` is there if a journal is.
    fn make(&self, number: usize, mut simulation: Simulation, known: Option<&Index>) -> Outcome {
        let values = self.values(number);
        let names = self.parameters.iter().map(|parameter| parameter.0.as_str());
        let failed =
            |cause| Outcome::Made(Box::new(SweepPoint::failed(values.clone(), cause)), None);
        simulation.net = match (self.net_at)(&Vec::from_iter(names.zip(values.iter().copied()))) {
            Ok(net) => net,
            Err(error) => return failed(error.to_string()),
        };
        simulation.illustrated = false;
        let key = known.map(|_| simulation.fingerprint());
        if let Some(found) = known.zip(key).and_then(|(x, key)| x.find(key, &simulation, &values)) {
            let has_chains = simulation.until.is_none() && simulation.stopper == Stopper::Chains;
            return Outcome::Known(found, has_chains && Some(found) != key);
        }
        let start = Instant::now();
        let results = match simulation.run() {
            Ok(results) => results,
            Err(RunError::Options(cause) | RunError::Fault(cause) | RunError::Device(cause)) => {
                return failed(cause);
            }
        };
        let is_late = simulation.budget.is_some_and(|budget| start.elapsed() >= budget);
        let control = simulation.control.unwrap_or_default();
        let (reason, gave_way) =
            (control.reason(), simulation.patience.is_some_and(|x| start.elapsed() >= x.least));
        match (results.stopped, reason.or(is_late.then_some(Stopped::Budget))) {
            (Stopped::Budget | Stopped::Interrupted, Some(reason)) => Outcome::Cut(reason),
            (Stopped::Budget, None) if gave_way => Outcome::Deferred(control.progress().done),
            // With more time it may get further.
            (stopped, _) => Outcome::Made(
                Box::new(SweepPoint::of(values, &results)),
                key.filter(|_| stopped != Stopped::Budget),
            ),
        }
    }

    /// Runs the points. One whose net is wrong or faults has that as its outcome, and the others go on.
    ///
    /// # Errors
    /// If the options are wrong, or the journal is no journal.
    pub fn run(&self) -> Result<SweepResults, SweepError> {
        let (start, planned) = (Instant::now(), self.check().map_err(SweepError::Options)?);
        let (options, control) =
            (&self.simulation, self.simulation.control.clone().unwrap_or_default());
        let cluster = options.cluster.as_ref().filter(|cluster| cluster.ranks() > 1);
        let keeper = self.journal.as_deref().filter(|_| cluster.is_none_or(|x| x.rank() == 0));
        let journal = keeper.map(Journal::open).transpose();
        let mut known = journal
            .as_ref()
            .map_err(String::clone)
            .map(|journal| journal.as_ref().map(Journal::index));
        if let Some(cluster) = cluster {
            let all = cluster.gather(&(options.fingerprint(), self.parameters.clone()));
            if let Some(rank) = all.iter().position(|other| *other != all[0]) {
                return Err(SweepError::Options(format!(
                    "rank {rank} has another net or other options than rank 0"
                )));
            }
            known = cluster.broadcast(0, || known);
        }
        let known = known.map_err(SweepError::Journal)?;

        // Points that have replications enough, or are few, each get the whole machine or cluster.
        let (threads, ranks) = (options.most_threads(), cluster.map_or(1, |x| x.ranks()));
        let fills = |threads: usize| {
            options.replications >= Some(REPLICATIONS_PER_THREAD.saturating_mul(threads as u64))
        };
        let together = cluster.filter(|_| planned < ranks || (planned < 8 * ranks && fills(ranks)));
        let workers = match together.is_some() || options.gpu || fills(threads) {
            true => 1,
            false => threads.min(planned.div_ceil(ranks)),
        };
        let mut table = Table {
            sweep: self,
            control: &control,
            planned,
            unclaimed: (0..planned).rev().collect(),
            deferred: Vec::new(),
            has_other_stopper: false,
            points: BTreeMap::new(),
            journal: journal.ok().flatten(),
            resumed: 0,
            cut_short: None,
            notes: Vec::new(),
        };
        let at_once = workers * if together.is_some() { 1 } else { ranks };
        let make = |(number, waiting): (usize, usize), may_give_way: bool| {
            let budget = options.budget.map(|budget| budget.saturating_sub(start.elapsed()));
            let stop =
                control.reason().or(budget.filter(|left| left.is_zero()).map(|_| Stopped::Budget));
            if let Some(reason) = together.map_or(stop, |cluster| cluster.broadcast(0, || stop)) {
                return Outcome::Cut(reason);
            }
            let (threads, control) = (Some(threads / workers), Some(control.for_part()));
            // Giving way costs a point at most half of its fair share of what is left.
            let patience = budget.filter(|_| may_give_way && waiting > 0).map(|left| Patience {
                least: left.mul_f64((at_once as f64 / (waiting + 1) as f64).min(1.0) / 2.0),
                most: left / 2,
            });
            let simulation = Simulation {
                patience,
                threads,
                control,
                budget,
                cluster: together.cloned(),
                ..options.clone()
            };
            let outcome = self.make(number, simulation, known.as_ref());
            match together {
                Some(cluster) => cluster.broadcast(0, || outcome),
                None => outcome,
            }
        };
        let farm = (cluster.filter(|_| together.is_none()), workers);
        table = Farm::run(table, farm, &control, |worker| worker.work(|x| make(x, true)));
        let has_more = !table.deferred.is_empty() && table.cut_short.is_none();
        if cluster.map_or(has_more, |cluster| cluster.broadcast(0, || has_more)) {
            // Those that came furthest go first.
            table.deferred.sort_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(&a.1)));
            table.unclaimed = table.deferred.drain(..).map(|(_, number)| number).collect();
            table = Farm::run(table, farm, &control, |worker| worker.work(|x| make(x, false)));
        }
        let Table { points, resumed, cut_short, mut notes, has_other_stopper, .. } = table;
        let missing = (0..planned).filter(|number| !points.contains_key(number));
        let missing = Vec::from_iter(missing.map(|number| self.values(number)));
        notes.extend(has_other_stopper.then(|| {
            "the journal has points from when `strict` was the default stopper; delete it to make them with `chains`".into()
        }));
        Ok(SweepResults {
            parameters: self.parameters.iter().map(|parameter| parameter.0.clone()).collect(),
            points: points.into_values().collect(),
            planned,
            missing,
            resumed,
            cut_short: cluster.map_or(cut_short, |cluster| cluster.broadcast(0, || cut_short)),
            seed: options.seed,
            confidence: options.confidence,
            notes,
            elapsed: start.elapsed(),
        })
    }
}
