//! One thread's replications: from an automaton's table where that serves, else in batches on the
//! kernel if the net is small, and else one by one on the engine.

use std::iter::once;
use std::ops::Range;

use super::board::Outcome;
use super::passage::run_to_end;
use crate::engine::{Run, batched};
use crate::kernel::ledger::Figures;
use crate::kernel::marking_table::{MarkingTable, TableExit};
use crate::kernel::replications::{BatchReader, Replications};
use crate::plan::Plan;
use crate::plan::clock::short;
use crate::study::Setback;
use crate::study::launch::Launcher;
use crate::study::reading::{Reading, Stop};
use crate::study::results::Stopped;
use crate::study::sample::Sample;
use crate::study::simulation::Engine;

/// Within a chunk, the clock is looked at after this many firings and nodes.
const WORK_BETWEEN_LOOKS: u64 = 1 << 20;
/// After a failure the automaton sits out up to this many replications.
const LONGEST_REST: u64 = 64;

pub(super) struct Replicator<'a> {
    launcher: &'a Launcher<'a>,
    /// Whether the study has ended without this thread's chunk.
    is_over: &'a dyn Fn() -> bool,
    /// The times of the grid, and then the end.
    stops: Vec<Stop>,
    pub run: Option<Box<dyn Run>>,
    batches: Option<Replications>,
    table: Option<MarkingTable>,
    /// The replications that the automaton still sits out, and those of its next rest.
    rest: (u64, u64),
    /// The replications that it has made.
    pub tabled: u64,
}

struct Filling<'a> {
    plan: &'a Plan,
    stops: &'a [Stop],
    sample: &'a mut Sample,
}

impl BatchReader for Filling<'_> {
    #[inline]
    fn read(&mut self, stop: usize, batch: impl ExactSizeIterator<Item: Figures> + Clone) {
        let (plan, at) = (self.plan, self.stops[stop]);
        let batch = batch.map(move |figures| Reading::at(plan, figures, at));
        match self.sample.grid.get_mut(stop) {
            Some(snapshot) => snapshot.add(batch),
            None => self.sample.add(batch),
        }
    }
}

impl<'a> Replicator<'a> {
    pub fn new(launcher: &'a Launcher<'a>, until: f64, is_over: &'a dyn Fn() -> bool) -> Self {
        let (job, plan) = (launcher.job, &launcher.plan);
        let stops =
            Vec::from_iter(job.grid.iter().chain([&until]).map(|&time| Stop::new(plan, time)));
        let may_batch = job.most_replications() > 1
            && launcher.pick().engine == Engine::Seq
            && !plan.clock.is_long()
            && plan.clock.tick_at(until).is_some();
        let ticks = || stops.iter().map(|stop| short(stop.tick)).collect();
        let table = may_batch.then(|| MarkingTable::new(plan, ticks())).flatten();
        let batches = may_batch.then(|| batched(&launcher.simple, plan, ticks())).flatten();
        Self { launcher, is_over, stops, run: None, batches, table, rest: (0, 0), tabled: 0 }
    }

    /// Nobody reads the reason once the study has ended.
    fn must_stop(&self) -> Option<Stopped> {
        self.launcher.must_stop().or_else(|| (self.is_over)().then_some(Stopped::Interrupted))
    }

    pub fn simulate(&mut self, chunk: Range<u64>) -> Outcome {
        let (job, plan) = (self.launcher.job, &*self.launcher.plan);
        // The first replication has figures even if it is cut short, so it is always begun.
        let (mut sample, mut next_look) = (Sample::new(job, plan), u64::from(chunk.start == 0));
        while sample.replications() < chunk.end - chunk.start {
            let start = chunk.start + sample.replications();
            let work = sample.firings + sample.replications() * plan.model.nodes() as u64;
            if work >= next_look {
                next_look = work + WORK_BETWEEN_LOOKS;
                if let Some(stopped) = self.must_stop() {
                    return Ok((None, Some(stopped)));
                }
            }
            let stopped = match (&self.table, &self.batches) {
                (Some(_), _) if start > 0 && self.rest.0 == 0 => {
                    self.by_table(start..chunk.end, &mut sample)
                }
                (_, Some(_)) if start > 0 => self.in_batch(start..chunk.end, &mut sample)?,
                _ => self.on_engine(start, &mut sample)?,
            };
            if stopped.is_some() {
                sample.seal();
                return Ok(((start == 0).then_some(sample), stopped));
            }
        }
        sample.seal();
        Ok((Some(sample), None))
    }

    /// Makes a batch of the first of these replications. If the automaton fails, it rests for that one.
    fn by_table(&mut self, replications: Range<u64>, sample: &mut Sample) -> Option<Stopped> {
        let Self { launcher, is_over, .. } = *self;
        let (table, seed) = (self.table.as_mut()?, launcher.job.options.seed);
        let may_go_on = || !is_over() && launcher.must_stop().is_none();
        let reader = &mut Filling { plan: &launcher.plan, stops: &self.stops, sample };
        let (made, halt) = table.replicate(seed, replications, may_go_on, reader);
        (self.rest.1, self.tabled) = (self.rest.1 >> made.min(63), self.tabled + made);
        match halt? {
            TableExit::Stopped => return self.must_stop(),
            TableExit::Unfit => {
                self.rest = (self.rest.1 + 1, (2 * self.rest.1 + 1).min(LONGEST_REST))
            }
        }
        self.table.take_if(|table| table.is_full() && self.rest.0 > LONGEST_REST);
        None
    }

    /// Makes a batch of the first of these replications, but no more than the automaton sits out.
    fn in_batch(
        &mut self,
        mut replications: Range<u64>,
        sample: &mut Sample,
    ) -> Result<Option<Stopped>, Setback> {
        let (launcher, is_over, before) = (self.launcher, self.is_over, sample.replications());
        if self.table.is_some() {
            replications.end = replications.end.min(replications.start + self.rest.0);
        }
        let batches = self.batches.as_mut().expect("the net is small");
        let may_go_on = || !is_over() && launcher.must_stop().is_none();
        let reader = &mut Filling { plan: &launcher.plan, stops: &self.stops, sample };
        let is_done =
            batches.replicate(launcher.job.options.seed, replications, &may_go_on, reader)?;
        self.rest.0 = self.rest.0.saturating_sub(sample.replications() - before);
        Ok(if is_done { None } else { self.must_stop() })
    }

    fn on_engine(
        &mut self,
        replication: u64,
        sample: &mut Sample,
    ) -> Result<Option<Stopped>, Setback> {
        self.rest.0 = self.rest.0.saturating_sub(1);
        let (launcher, until) = (self.launcher, self.stops[self.stops.len() - 1].time);
        let (job, plan) = (launcher.job, &*launcher.plan);
        if let Some(run) = &mut self.run {
            run.restart(job.streams(replication));
        }
        let run = self.run.get_or_insert_with(|| launcher.start(replication));
        let is_alone = job.most_replications() == 1;
        let mut between = |run: &dyn Run| {
            if is_alone {
                let done = plan.clock.time(run.elapsed()) / until;
                job.control.report(|x| (x.done, x.firings) = (done, run.firings()));
            }
            (self.is_over)().then_some(Stopped::Interrupted)
        };
        for (number, &stop) in self.stops.iter().enumerate() {
            if stop.time == f64::INFINITY {
                let stopped = run_to_end(launcher, run, job.streams(replication), &mut between)?;
                let reading = Reading::now(plan, &**run);
                sample.length += reading.time;
                sample.add(once(reading));
                return Ok(stopped);
            }
            let mut stopped = launcher.advance(run, stop.tick, &mut between)?;
            if stopped.is_none() && stop.tick == plan.clock.last_tick() && run.death().is_none() {
                return Err(Setback::OutOfTicks(if until.is_finite() { until } else { stop.time }));
            }
            if stopped.is_none() {
                Filling { plan, stops: &self.stops, sample }.read(number, once(&**run));
            }
            // On a fine grid no step is long enough for the launcher to look.
            if is_alone && number < sample.grid.len() {
                stopped = stopped.or_else(|| launcher.must_stop()).or_else(|| between(&**run));
            }
            if stopped.is_some() {
                sample.add(once(Reading::now(plan, &**run)));
                return Ok(stopped);
            }
        }
        Ok(None)
    }
}
