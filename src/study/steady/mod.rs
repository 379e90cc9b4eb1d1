//! One long run, until the steady-state intervals of some measures are tight enough.
//!
//! An observation is a slice of simulated time. Every decision is taken at the end of a slice, so
//! the run stops at the same time on every engine.

mod findings;
mod growth;

use super::illustration::MOST_MEASURES;
use super::job::Job;
use super::launch::Launcher;
use super::reading::Reading;
use super::results::{Estimate, Stopped};
use super::{Findings, Setback};
use crate::engine::Run;
use crate::estimate::batches::Observations;
use crate::estimate::moments::Moments;
use crate::estimate::stopper::{Goal, Judge, Standing, Stopper, Verdict, warm_up as warm_up_of};
use crate::kernel::ledger::Tally;
use crate::net::expr::Expr;
use crate::net::math::powi;
use crate::net::measure::Statistic;
use crate::plan::Plan;
use crate::plan::clock::{LAST_TICK, Tick};
use crate::plan::probe::{Probe, Total};
use growth::Growth;

const DEFAULT_PRECISION: f64 = 0.01;
/// Each probe is remembered at 1,600 times.
const MAX_PROBES: usize = 20_000;
/// The default stopper believes that a measure is constant after this many firings.
const FIRINGS_FOR_CONSTANT: u64 = 1 << 21;
/// It waits for each transition that has started to go through this many usual delays ...
const CYCLES_OF_SLOWEST: f64 = 50.0;
/// ... unless that would take more firings than this.
const FIRINGS_FOR_SLOWEST: f64 = 2e8;
/// With no budget given, a measure that drifts while a place grows is given up after this many firings.
const FIRINGS_TO_GIVE_UP: u64 = 30_000_000;

pub(super) fn check_size(job: &Job<'_>, plan: &Plan) -> Result<(), String> {
    match plan.probes.probes.len() {
        ..=MAX_PROBES => Ok(()),
        probes => Err(format!(
            "a steady-state run can follow {MAX_PROBES} separate figures, and these {} measures have {probes}",
            job.measures.len()
        )),
    }
}

pub(super) fn run(launcher: &Launcher<'_>) -> Result<Findings, Setback> {
    let (job, plan) = (launcher.job, &*launcher.plan);
    let options = job.options;
    let precision = options.precision.unwrap_or(DEFAULT_PRECISION);
    let mut study = Study {
        job,
        plan,
        launcher,
        run: launcher.start(0),
        goal: Goal { stopper: options.stopper, precision, confidence: options.confidence },
        slice: plan.clock.delay(plan.shortest),
        observations: Observations::new(2 * plan.probes.probes.len()),
        judges: vec![Judge::default(); job.measures.len()],
        growth: Growth::default(),
        history: Vec::new(),
    };
    let stopped = match study.choose_slice()? {
        Some(stopped) => stopped,
        None => study.observe()?,
    };
    Ok(study.findings(stopped))
}

struct Study<'a> {
    job: &'a Job<'a>,
    plan: &'a Plan,
    launcher: &'a Launcher<'a>,
    run: Box<dyn Run>,
    goal: Goal,
    slice: Tick,
    /// For each probe a numerator, and a denominator unless that is the time.
    observations: Observations,
    judges: Vec<Judge>,
    growth: Growth,
    history: Vec<(f64, Vec<Estimate>)>,
}

impl Study<'_> {
    fn reading(&self) -> Reading<'_, &dyn Run> {
        Reading::now(self.plan, &*self.run)
    }

    /// Goes to the end of a number of slices, and says why the run has ended if it has.
    fn advance(&mut self, slices: usize) -> Result<Option<Stopped>, Setback> {
        let (job, wanted) = (self.job, self.slice.saturating_mul(slices as Tick));
        let report = |run: &dyn Run| {
            job.control.report(|progress| progress.firings = run.firings());
            None
        };
        let stopped = self.launcher.advance(&mut self.run, wanted.min(LAST_TICK), report)?;
        report(&*self.run);
        let stopped = stopped
            .or(self.run.death().map(|_| Stopped::Dead))
            .or_else(|| self.launcher.must_stop());
        match 1e4 * self.plan.clock.time(LAST_TICK) {
            _ if stopped.is_some() || wanted <= LAST_TICK => Ok(stopped),
            latest @ ..1e300 => Err(Setback::OutOfTicks(latest)),
            _ => Ok(Some(Stopped::Budget)),
        }
    }

    /// Doubles the slice until it holds a few firings, and in a large net enough that reading the
    /// accounts costs little. Then starts the run again.
    fn choose_slice(&mut self) -> Result<Option<Stopped>, Setback> {
        let enough = 16.max(self.plan.model.transitions.len() as u64 / 4);
        let mut before = None;
        loop {
            if let Some(stopped) = self.advance(8)? {
                return Ok(Some(stopped));
            }
            let firings = self.run.firings();
            if before.replace(firings).is_some_and(|before| firings - before >= enough) {
                self.run.restart(self.job.streams(0));
                return Ok(None);
            }
            self.slice = self.slice.saturating_mul(2);
        }
    }

    fn observe(&mut self) -> Result<Stopped, Setback> {
        loop {
            if let Some(stopped) = self.advance(self.observations.slices() + 1)? {
                return Ok(stopped);
            }
            let reading = Reading::now(self.plan, &*self.run);
            let totals = self.plan.probes.probes.iter().flat_map(|probe| match *probe {
                Probe::Rate(ref terms) => [reading.sum(terms), 0.0],
                Probe::Wait(place) => {
                    [Total::Area(place), Total::Departures(place)].map(|x| reading.total(x))
                }
                _ => [0.0; 2],
            });
            if self.observations.push(totals) {
                self.slice *= 2;
            }
            if self.observations.is_time_to_look() {
                self.growth.look(&reading);
                if let Some(stopped) = self.look() {
                    return Ok(stopped);
                }
            }
        }
    }

    /// A measure over some slices, from the sums of their observations.
    fn estimator(&self, measure: usize) -> impl Fn(&[f64], f64) -> f64 + use<'_> {
        estimator(self.plan, measure, self.slice)
    }

    /// The slices that the measures leave out, and the targets that are still drifting after half the run.
    fn warm_up(&self) -> (usize, Vec<usize>) {
        let half = self.observations.slices() / 2;
        let (mut slices, mut drifting) = (0, Vec::new());
        for &target in &self.job.targets {
            let own = warm_up_of(&self.observations, &self.estimator(target));
            drifting.extend((own > half).then_some(target));
            slices = slices.max(own.min(half));
        }
        (if self.goal.stopper == Stopper::Strict { slices } else { 0 }, drifting)
    }

    /// When all nodes are measured, a figure below the average of its kind needs only the
    /// precision of that average. These are the two averages: of means, and of throughputs.
    fn floors(&self, first: usize) -> [f64; 2] {
        let targets = self.job.targets.iter().filter(|_| self.job.measures_all);
        [false, true].map(|kind| {
            let own = targets.clone().filter(|&&target| is_throughput(self.job, target) == kind);
            own.map(|&target| self.observations.estimate(first, &self.estimator(target)))
                .collect::<Moments>()
                .mean
        })
    }

    fn look(&mut self) -> Option<Stopped> {
        let (job, firings) = (self.job, self.run.firings());
        let strict = self.goal.stopper == Stopper::Strict;
        let (first, mut drifting) = self.warm_up();
        let (mut settled, mut widest, mut constant) = (true, 0.0f64, false);
        let (floors, mut seen) = (self.floors(first), Vec::new());
        for &target in &job.targets {
            let estimator = estimator(self.plan, target, self.slice);
            let Verdict { standing, value, half_width } =
                self.judges[target].look(self.goal, &self.observations, first, &estimator);
            tracing::debug!(
                measure = job.measures[target].name,
                firings,
                value,
                half_width,
                ?standing,
                "looked"
            );
            if job.options.illustrated && seen.len() < MOST_MEASURES {
                let interval =
                    half_width.is_finite().then_some((value - half_width, value + half_width));
                seen.push(Estimate { interval, ..self.plain_estimate(target, value) });
            }
            let size = value.abs().max(floors[usize::from(is_throughput(job, target))]);
            widest = widest.max(half_width / size);
            constant |= standing == Standing::Constant;
            settled &= match standing {
                Standing::Precise | Standing::NearZero => true,
                Standing::Constant => !strict || firings >= FIRINGS_FOR_CONSTANT,
                Standing::TooWide => half_width < self.goal.precision * size,
                // Among many figures some fail any one test by chance, and the rare ones have too few events for it.
                Standing::Correlated if job.measures_all => {
                    half_width < self.goal.precision * size
                        && (value.abs() < size || self.judges[target].has_passed_enough(self.goal))
                }
                _ => false,
            };
        }
        self.history.push((self.plan.clock.time(self.run.now()), seen));
        if job.measures_all {
            drifting.retain(|&target| {
                self.observations.estimate(first, &self.estimator(target)).abs()
                    > floors[usize::from(is_throughput(job, target))]
            });
        }
        let done = powi(self.goal.precision / widest, 2).min(0.99);
        job.control.report(|progress| (progress.done, progress.precision) = (done, Some(widest)));
        let within_reach = |&(_, cycles): &(u32, f64)| {
            // A measure that has never moved may be waiting for just that transition.
            (constant && !job.measures_all)
                || firings as f64 * CYCLES_OF_SLOWEST / cycles <= FIRINGS_FOR_SLOWEST
        };
        if settled
            && !(strict
                && (!drifting.is_empty() || self.slow_transitions().any(|x| within_reach(&x))))
        {
            return Some(Stopped::Precision);
        }
        let hopeless = !drifting.is_empty() && self.growth.growing().next().is_some();
        (hopeless && job.options.budget.is_none() && firings >= FIRINGS_TO_GIVE_UP)
            .then_some(Stopped::Budget)
    }

    fn plain_estimate(&self, measure: usize, value: f64) -> Estimate {
        let (name, value) =
            (self.job.measures[measure].name.clone(), value.is_finite().then_some(value));
        Estimate { name, value, interval: None, deviation: None, censored: 0, distribution: None }
    }

    /// Transitions that have started but are too slow to have shown their effect, each with the
    /// length of the run in its usual delays.
    fn slow_transitions(&self) -> impl Iterator<Item = (u32, f64)> {
        let (model, time) = (&self.plan.model, self.reading().time);
        let has_run = |busy: Tally| busy.under_way() > 0 || busy.busy_area(self.run.now()) > 0;
        let started = model.transition_numbers().filter(move |&t| has_run(self.run.busy(t)));
        let cycles = move |t: u32| Some((t, time / model.timing(t).fixed()?.usual()?.1));
        started.filter_map(cycles).filter(|&(_, cycles)| cycles < CYCLES_OF_SLOWEST)
    }
}

fn estimator(plan: &Plan, measure: usize, slice: Tick) -> impl Fn(&[f64], f64) -> f64 + use<'_> {
    let length = plan.clock.time(slice);
    move |sums, slices| {
        plan.probes.formulas[measure].eval(&|&probe| match plan.probes.probes[probe] {
            Probe::Wait(_) if sums[2 * probe + 1] == 0.0 => f64::NAN,
            Probe::Wait(_) => sums[2 * probe] / sums[2 * probe + 1],
            _ => sums[2 * probe] / (slices * length),
        })
    }
}

fn is_throughput(job: &Job<'_>, measure: usize) -> bool {
    matches!(job.measures[measure].formula, Expr::Leaf(Statistic::Throughput(_)))
}
