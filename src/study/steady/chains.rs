//! The runs of a steady-state study, which go from slice to slice side by side.
//!
//! Threads take the chains as they come, and ranks have a fixed share. All ranks then get all
//! observations, so each takes the same decisions by itself.

use std::iter::once;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::chain_starts::choose_starts;
use super::sojourns::{SojournSlices, SojournStep};
use crate::analysis::periodicity::Pattern;
use crate::api::{Stopped, Stopper};
use crate::engine::cluster::Cluster;
use crate::engine::{DeviceWork, ProtocolCounts, Run};
use crate::estimate::batches::{BATCHES, Observations};
use crate::estimate::law_carson::INTERVAL_BATCHES;
use crate::estimate::reading::Reading;
use crate::estimate::sample::Sample;
use crate::execution::launcher::Launcher;
use crate::kernel::fault::Fault;
use crate::kernel::firing::MIN_TICKS;
use crate::plan::clock::LongTick;
use crate::plan::probe::Probe;
use crate::study::outcome::AttemptError;

/// A clock that has run out is replaced by one that reaches this many times as far.
const STRETCHING: f64 = 1e4;
/// A stop loses the step under way, so several chains take no more slices in one.
const LONGEST_STEP: usize = 200;
/// No estimate is made from fewer slices than this, however long a period is.
const FEWEST_PERIODS: usize = 8;

/// Where a chain stands.
#[derive(Serialize, Deserialize)]
pub(super) struct ChainState {
    pub sample: Sample,
    /// For each transition, whether it has ever been at work.
    pub has_run: Vec<bool>,
    /// If the net is dead, the long-run value of each measure.
    pub last_values: Option<Vec<f64>>,
    protocol: Option<ProtocolCounts>,
}

/// What one chain did in a step.
#[derive(Serialize, Deserialize)]
struct ChainStep {
    /// The totals at the end of each slice.
    rows: Vec<Vec<f64>>,
    sojourns: SojournStep,
    stopped: Option<Stopped>,
    chain_state: ChainState,
}

pub(super) struct Chains<'a> {
    launcher: &'a Launcher<'a>,
    cluster: Option<&'a Cluster>,
    /// The replication whose random numbers each chain has.
    pub starts: Vec<u64>,
    /// Those of this rank, each with its number.
    runs: Vec<(usize, Box<dyn Run>)>,
    /// The slices start when the net has settled into its pattern, and are whole periods.
    pub pattern: Pattern,
    pub origin: LongTick,
    pub slice: LongTick,
    /// The slices that an estimate needs at least, and those at the first look.
    fewest: usize,
    first_look: usize,
    pub sojourns: SojournSlices,
    /// For each probe a numerator, and a denominator unless that is the time.
    pub observations: Vec<Observations>,
    /// All at one time. After a very early stop there is only that of the first.
    pub states: Vec<ChainState>,
    /// Whether they have stopped at the end of the finest clock that would do.
    pub is_out_of_ticks: bool,
}

fn totals(reading: &Reading<'_, &dyn Run>) -> Vec<f64> {
    // A count has no steady state.
    let columns =
        |probe| if matches!(probe, &Probe::Sum(_)) { [0.0; 2] } else { reading.totals(probe) };
    reading.plan.probes.probes.iter().flat_map(columns).collect()
}

fn chain_state(launcher: &Launcher<'_>, run: &dyn Run) -> ChainState {
    let (plan, reading) = (&*launcher.plan, Reading::now(&launcher.plan, run));
    let mut sample = Sample::new(launcher.job.request(), plan);
    sample.add(once(reading), None);
    sample.seal();
    let has_run = |t: u32| run.busy(t).under_way() > 0 || run.busy(t).busy_area(run.now()) > 0;
    let at_rest = |&probe: &usize| match &plan.probes.probes[probe] {
        Probe::Rate(terms) => terms.iter().map(|&(factor, x)| factor * reading.level(x)).sum(),
        other => reading.probe(other),
    };
    let last_values = || plan.probes.formulas.iter().map(|x| x.eval(&at_rest)).collect();
    ChainState {
        sample,
        has_run: plan.model.transition_numbers().map(has_run).collect(),
        last_values: run.death().map(|_| last_values()),
        protocol: run.protocol(),
    }
}

/// Takes a run to a time, and says why it has ended if it has. One of several goes on when dead.
fn advance(
    launcher: &Launcher<'_>,
    run: &mut Box<dyn Run>,
    until: LongTick,
    sojourns: &mut SojournStep,
) -> Result<Option<Stopped>, Fault> {
    let (job, is_alone) = (launcher.job, launcher.job.chains == 1);
    let mut report = |run: &dyn Run| {
        sojourns.drain(run);
        if is_alone {
            job.control.report(|progress| progress.firings = run.firings());
        }
        None
    };
    let stopped = launcher.advance(run, until.min(launcher.plan.clock.last_tick()), &mut report)?;
    report(&**run);
    let death = || run.death().filter(|_| is_alone).map(|_| Stopped::Dead);
    Ok(stopped.or_else(death).or_else(|| launcher.must_stop()))
}

/// Takes a run through the ends of some slices.
fn step(
    launcher: &Launcher<'_>,
    run: &mut Box<dyn Run>,
    ends: &[LongTick],
) -> Result<ChainStep, Fault> {
    let (mut rows, mut stopped) = (Vec::with_capacity(ends.len()), None);
    let mut sojourns = SojournStep::new(&launcher.plan);
    for &end in ends {
        stopped = advance(launcher, run, end, &mut sojourns)?;
        if stopped.is_some() || end > launcher.plan.clock.last_tick() {
            break;
        }
        rows.push(totals(&Reading::now(&launcher.plan, &**run)));
        sojourns.end_slice(&**run);
    }
    Ok(ChainStep { rows, sojourns, stopped, chain_state: chain_state(launcher, &**run) })
}

impl<'a> Chains<'a> {
    /// The chains at time 0, or why they have already ended.
    pub fn new(launcher: &'a Launcher<'a>) -> Result<(Self, Option<Stopped>), AttemptError> {
        let (job, plan) = (launcher.job, &launcher.plan);
        let width = 2 * plan.probes.probes.len();
        let pattern = Pattern::of_net(&job.options.net.model, &job.measures).unwrap_or_default();
        let mut chains = Self {
            launcher,
            cluster: job.cluster().filter(|_| job.chains > 1),
            starts: vec![0],
            runs: vec![(0, launcher.start(0))],
            pattern,
            origin: plan.clock.long_delay(pattern.settled),
            slice: plan.clock.long_delay(pattern.period.unwrap_or(plan.shortest)),
            fewest: 2 * INTERVAL_BATCHES,
            first_look: 2 * BATCHES,
            sojourns: SojournSlices::new(plan, job.chains),
            observations: (0..job.chains).map(|_| Observations::new(width)).collect(),
            states: Vec::new(),
            is_out_of_ticks: false,
        };
        let outcome = chains.choose_slice();
        // A rank that was stopped early must not leave the others waiting.
        let all = chains.cluster.map(|cluster| cluster.gather(&outcome));
        let ended = all.into_iter().flatten().find(|other| !matches!(other, Ok(None)));
        let stopped = ended.unwrap_or(outcome)?;
        if stopped.is_some() {
            chains.states.push(chain_state(launcher, &*chains.runs[0].1));
            return Ok((chains, stopped));
        }
        chains.start_all();
        let stopped = if chains.origin > 0 { chains.go_to_origin()? } else { None };
        Ok((chains, stopped))
    }

    /// Doubles the slice until it holds a few firings, and in a large net enough that reading the
    /// accounts costs little.
    fn choose_slice(&mut self) -> Result<Option<Stopped>, AttemptError> {
        let (launcher, mut before) = (self.launcher, None);
        let enough = 16.max(launcher.plan.model.transitions.len() as u64 / 4);
        let enough = if launcher.job.chains > 1 { 4 * enough } else { enough };
        if self.pattern.period.is_some() && launcher.job.options.stopper == Stopper::Chains {
            // One period may be as much work as all the slices of another net.
            self.fewest = FEWEST_PERIODS.max(2 * INTERVAL_BATCHES.div_ceil(self.count()));
            self.first_look = self.fewest;
        }
        // A period is never cut, so there is no need to see more than one at first.
        let trial = if self.pattern.period.is_some() { 1 } else { 8 };
        loop {
            let run = &mut self.runs[0].1;
            let end = self.slice.saturating_mul(trial).saturating_add(self.origin);
            if let Some(stopped) =
                advance(launcher, run, end, &mut SojournStep::new(&launcher.plan))?
            {
                return Ok(Some(stopped));
            }
            let (firings, is_dead) = (run.firings(), run.death().is_some());
            if end > launcher.plan.clock.last_tick() && !is_dead {
                return self.run_out_of_ticks().map(Some);
            }
            if is_dead
                || (trial == 1 && self.origin == 0 && firings >= enough)
                || before.replace(firings).is_some_and(|before| firings - before >= enough)
            {
                return Ok(None);
            }
            self.slice = self.slice.saturating_mul(2);
        }
    }

    fn start_all(&mut self) {
        let (launcher, job) = (self.launcher, self.launcher.job);
        let (rank, ranks) = self.cluster.map_or((0, 1), |x| (x.rank(), x.ranks()));
        let (_, first) = self.runs.pop().expect("it has chosen the slice");
        self.starts = choose_starts(launcher, self.slice);
        let others = (rank..job.chains).step_by(ranks).skip(1);
        let another = |chain| (chain, first.copy().unwrap_or_else(|| launcher.start(0)));
        self.runs = others.map(another).collect();
        if rank < job.chains {
            self.runs.insert(0, (rank, first));
        }
        for (chain, run) in &mut self.runs {
            run.restart(job.streams(self.starts[*chain]));
        }
    }

    /// Takes the chains to where their observations start.
    fn go_to_origin(&mut self) -> Result<Option<Stopped>, AttemptError> {
        let steps = self.step_all(&[self.origin])?;
        let stopped = steps.iter().find_map(|step| step.stopped);
        for (chain, mut step) in steps.into_iter().enumerate() {
            if let Some(row) = step.rows.pop() {
                self.observations[chain].start_from(row);
            }
            self.sojourns.start_from(chain, step.sojourns);
            self.states.push(step.chain_state);
        }
        self.states.truncate(if stopped.is_some() { 1 } else { usize::MAX });
        Ok(stopped)
    }

    /// The looks before there are as many slices as usual, each half as late again as the last.
    fn early_looks(&self) -> impl Iterator<Item = usize> {
        let looks =
            std::iter::successors(Some(self.first_look), |slices| Some(slices + slices / 2));
        looks.take_while(|&slices| slices < 2 * BATCHES)
    }

    /// The slices at the next regular look.
    pub fn next_look(&self) -> usize {
        let early = self.early_looks().find(|&slices| slices > self.slices());
        early.unwrap_or(self.observations[0].next_look())
    }

    pub fn is_time_to_look(&self) -> bool {
        self.observations[0].is_time_to_look() || self.early_looks().any(|x| x == self.slices())
    }

    pub fn has_enough_slices(&self) -> bool {
        self.slices() >= self.fewest
    }

    /// See [`SojournSlices::observe_quantiles`].
    pub fn observe_quantiles(&mut self, first: usize) {
        let (plan, confidence) = (&self.launcher.plan, self.launcher.job.options.confidence);
        self.sojourns.observe_quantiles(plan, &mut self.observations, first, confidence);
    }

    /// Asks for a coarser clock. The default stopper takes none that would distort a delay.
    fn run_out_of_ticks(&mut self) -> Result<Stopped, AttemptError> {
        let (plan, job) = (&self.launcher.plan, self.launcher.job);
        let spare = plan.shortest * plan.clock.scale() / MIN_TICKS;
        // The scale goes in powers of ten, so half of one is enough to move it.
        let factor = match job.options.stopper {
            Stopper::Chains => {
                [1e4, 1e3, 1e2, 1e1].into_iter().find(|&x| x <= spare).map(|x| x / 2.0)
            }
            _ => Some(STRETCHING),
        };
        if factor.is_none() && job.allows_long_clock() && !plan.clock.is_long() {
            return Err(AttemptError::NeedsLongClock);
        }
        match factor.map(|factor| factor * plan.clock.time(plan.clock.last_tick())) {
            Some(latest @ ..1e300) => Err(AttemptError::OutOfTicks(latest)),
            _ => {
                self.is_out_of_ticks = true;
                Ok(Stopped::Budget)
            }
        }
    }

    pub fn count(&self) -> usize {
        self.observations.len()
    }

    pub fn slices(&self) -> usize {
        self.observations[0].slices()
    }

    /// The threads that work on them on each rank.
    pub fn workers(&self) -> usize {
        let (job, ranks) = (self.launcher.job, self.cluster.map_or(1, Cluster::ranks));
        if self.launcher.is_one_task() { job.threads.min(job.chains.div_ceil(ranks)) } else { 1 }
    }

    /// Of all chains together.
    pub fn firings(&self) -> u64 {
        self.states.iter().map(|chain_state| chain_state.sample.firings).sum()
    }

    /// Of each.
    pub fn time(&self) -> f64 {
        self.states[0].sample.end.time
    }

    /// Those that have ended in all chains together.
    pub fn firings_of(&self, transition: u32) -> f64 {
        self.states.iter().map(|x| x.sample.transitions[transition as usize].firings).sum()
    }

    pub fn has_run(&self, transition: u32) -> bool {
        self.states.iter().any(|chain_state| chain_state.has_run[transition as usize])
    }

    pub fn protocol(&self) -> Option<ProtocolCounts> {
        self.states.iter().filter_map(|x| x.protocol).reduce(ProtocolCounts::and)
    }

    pub fn device(&self) -> Option<DeviceWork> {
        self.runs.iter().filter_map(|(_, run)| run.device()).reduce(DeviceWork::and)
    }

    /// Goes on until there are so many slices, and says why the chains have ended if they have.
    pub fn advance_to(&mut self, slices: usize) -> Result<Option<Stopped>, AttemptError> {
        let longest = if self.count() > 1 { LONGEST_STEP } else { usize::MAX };
        let mut left = slices - self.slices();
        while left > 0 {
            let more = left.min(longest);
            if let Some(stopped) = self.advance_by(more)? {
                return Ok(Some(stopped));
            }
            left -= more;
        }
        Ok(None)
    }

    /// The slices may be joined at the last of these, and no sooner.
    fn advance_by(&mut self, slices: usize) -> Result<Option<Stopped>, AttemptError> {
        let numbers = self.slices() + 1..=self.slices() + slices;
        let ends = Vec::from_iter(numbers.map(|number| {
            self.slice.saturating_mul(number as LongTick).saturating_add(self.origin)
        }));
        let steps = self.step_all(&ends)?;
        let common = steps.iter().map(|step| step.rows.len()).min().unwrap_or(0);
        let mut stopped = steps.iter().find_map(|step| step.stopped);
        let (mut are_joined, mut states) = (false, Vec::new());
        for (chain, (step, observations)) in
            steps.into_iter().zip(&mut self.observations).enumerate()
        {
            self.sojourns.push(chain, step.sojourns, common);
            step.rows.into_iter().take(common).for_each(|row| are_joined |= observations.push(row));
            states.push(step.chain_state);
        }
        if are_joined {
            self.slice *= 2;
            self.sojourns.join();
        }
        let time = |chain_state: &ChainState| chain_state.sample.end.time;
        if states.iter().all(|chain_state| time(chain_state) == time(&states[0])) {
            self.states = states;
        } else if self.states.is_empty() {
            self.states.push(states.swap_remove(0));
        }
        self.launcher.job.control.report(|progress| progress.firings = self.firings());
        if stopped.is_none() && self.states.iter().all(|x| x.last_values.is_some()) {
            stopped = Some(Stopped::Dead);
        }
        if stopped.is_none() && common < slices {
            self.run_out_of_ticks().map(Some)
        } else {
            Ok(stopped)
        }
    }

    /// In the order of the chains, so that of two faults the same one counts on any machine.
    fn step_all(&mut self, ends: &[LongTick]) -> Result<Vec<ChainStep>, Fault> {
        let (launcher, workers) = (self.launcher, self.workers());
        let (waiting, done) = (Mutex::new(self.runs.iter_mut()), Mutex::new(Vec::new()));
        let next = || waiting.lock().next();
        let work = || {
            while let Some((chain, run)) = next() {
                let step = step(launcher, run, ends);
                done.lock().push((*chain, step));
            }
        };
        std::thread::scope(|scope| {
            // If the system refuses a thread, the others do its share.
            for _ in 1..workers {
                _ = std::thread::Builder::new().stack_size(8 << 20).spawn_scoped(scope, work);
            }
            work();
        });
        let mut steps = done.into_inner();
        if let Some(cluster) = self.cluster {
            steps = cluster.gather(&steps).into_iter().flatten().collect();
        }
        steps.sort_by_key(|step| step.0);
        steps.into_iter().map(|step| step.1).collect()
    }
}
