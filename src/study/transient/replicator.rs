//! One thread's replications: from a table of markings where that serves, else in batches on the
//! kernel if the net is small, and else one by one on the engine.

use std::iter::once;
use std::ops::ControlFlow::{Break, Continue};
use std::ops::Range;

use super::chunks::{Chunk, ChunkResult};
use super::first_passage::find_end;
use crate::api::{Engine, Stopped};
use crate::engine::{Run, batched};
use crate::estimate::reading::{Reading, ReadingTime};
use crate::estimate::sample::Sample;
use crate::estimate::window::WindowStart;
use crate::execution::launcher::Launcher;
use crate::kernel::ledger::Figures;
use crate::kernel::marking_table::{MarkingTable, TableExit};
use crate::kernel::observer::peak::Span;
use crate::kernel::replications::{BatchReader, Replications};
use crate::plan::clock::short;
use crate::study::outcome::AttemptError;

/// Within a chunk, the clock is looked at after this many firings and nodes.
const WORK_BETWEEN_LOOKS: u64 = 1 << 20;
/// After a failure, the table is not tried again for up to this many replications.
const LONGEST_PAUSE: u64 = 64;

/// Exponential back-off from the table of markings, which cannot make every replication.
#[derive(Default)]
struct Backoff {
    /// The replications that the kernel still makes before the table is tried again.
    remaining: u64,
    /// The same after the next failure, less the replication that failed.
    next_pause: u64,
}

impl Backoff {
    /// Each replication that the table has made halves the next pause.
    fn succeed(&mut self, replications: u64) {
        self.next_pause >>= replications.min(63);
    }

    fn fail(&mut self) {
        self.remaining = self.next_pause + 1;
        self.next_pause = (2 * self.next_pause + 1).min(LONGEST_PAUSE);
    }

    fn pass(&mut self, replications: u64) {
        self.remaining = self.remaining.saturating_sub(replications);
    }
}

pub(super) struct Replicator<'a> {
    launcher: &'a Launcher<'a>,
    /// Whether the study has ended without this thread's chunk.
    is_over: &'a dyn Fn() -> bool,
    /// The end of the warm-up if there is one, the times of the grid, and then the end.
    stops: Vec<ReadingTime>,
    pub run: Option<Box<dyn Run>>,
    batches: Option<Replications>,
    table: Option<MarkingTable>,
    backoff: Backoff,
    /// The replications that the table has made.
    pub tabled: u64,
}

/// Takes the readings of a batch of replications, stop after stop.
struct SampleWriter<'a> {
    launcher: &'a Launcher<'a>,
    stops: &'a [ReadingTime],
    sample: &'a mut Sample,
    /// The batch at the end of the warm-up, and at the last time of a grid of windows.
    after_warmup: Option<WindowStart>,
    window: Option<WindowStart>,
}

impl<'a> SampleWriter<'a> {
    fn new(launcher: &'a Launcher<'a>, stops: &'a [ReadingTime], sample: &'a mut Sample) -> Self {
        Self { launcher, stops, sample, after_warmup: None, window: None }
    }

    /// The position on the grid of a stop, unless that is the end of the warm-up.
    fn on_grid(&self, stop: usize) -> Option<usize> {
        stop.checked_sub(usize::from(self.launcher.job.options.warmup > 0.0))
    }

    /// Takes the sojourns that a single replication has seen on its way to a stop.
    fn drain(&mut self, stop: usize, run: &dyn Run) {
        let on_grid = self.on_grid(stop);
        run.drain_sojourns(&mut |set, lengths| {
            let Some(on_grid) = on_grid else { return };
            // A run without an end in time is made again from its start.
            let counts_at_end = !self.launcher.job.has_no_end() || stop + 1 == self.stops.len();
            let end = counts_at_end.then_some(&mut self.sample.end);
            let snapshots = self.sample.grid.get_mut(on_grid).into_iter().chain(end);
            snapshots.for_each(|snapshot| snapshot.add_lengths(set, lengths));
        });
    }

    /// Adds a single replication that ends here.
    fn end(&mut self, reading: Reading<'_, &dyn Run>) {
        self.sample.add(once(reading), self.after_warmup.as_ref());
    }
}

impl BatchReader for SampleWriter<'_> {
    #[inline]
    fn read(&mut self, stop: usize, batch: impl ExactSizeIterator<Item: Figures> + Clone) {
        let (plan, options, at) =
            (&*self.launcher.plan, self.launcher.job.options, self.stops[stop]);
        let batch = batch.map(move |figures| Reading::at(plan, figures, at));
        let Some(on_grid) = self.on_grid(stop) else {
            self.after_warmup = Some(WindowStart::new(at.time, Span::Run, batch));
            return;
        };
        match self.sample.grid.get_mut(on_grid) {
            Some(snapshot) => {
                let window = self.window.as_ref().filter(|_| on_grid > 0);
                snapshot.add(batch.clone(), window.or(self.after_warmup.as_ref()));
                self.window =
                    options.window.then(|| WindowStart::new(at.time, Span::Window, batch));
            }
            None => self.sample.add(batch, self.after_warmup.as_ref()),
        }
    }
}

impl<'a> Replicator<'a> {
    pub fn new(launcher: &'a Launcher<'a>, until: f64, is_over: &'a dyn Fn() -> bool) -> Self {
        let (job, plan) = (launcher.job, &launcher.plan);
        let warmup = Some(&job.options.warmup).filter(|&&time| time > 0.0);
        let times = warmup.into_iter().chain(&job.grid).chain([&until]);
        let stops = Vec::from_iter(times.map(|&time| ReadingTime::new(plan, time)));
        let may_batch = job.most_replications() > 1
            && launcher.choice().engine == Engine::Seq
            && !plan.clock.is_long()
            && !plan.probes.need_observer()
            && plan.clock.tick_at(until).is_some();
        let ticks = || stops.iter().map(|stop| short(stop.tick)).collect();
        let table = may_batch.then(|| MarkingTable::new(plan, ticks())).flatten();
        let batches = may_batch.then(|| batched(&launcher.simple, plan, ticks())).flatten();
        Self {
            launcher,
            is_over,
            stops,
            run: None,
            batches,
            table,
            backoff: Backoff::default(),
            tabled: 0,
        }
    }

    /// Once the study has ended, any reason will do: the chunk is thrown away.
    fn must_stop(&self) -> Option<Stopped> {
        self.launcher.must_stop().or_else(|| (self.is_over)().then_some(Stopped::Interrupted))
    }

    pub fn simulate(&mut self, chunk: Range<u64>) -> ChunkResult {
        let (job, plan) = (self.launcher.job, &*self.launcher.plan);
        // The first replication has figures even if it is cut short, so it is always begun.
        let (mut sample, mut next_look) =
            (Sample::new(job.request(), plan), u64::from(chunk.start == 0));
        while sample.replications() < chunk.end - chunk.start {
            let start = chunk.start + sample.replications();
            let work = sample.firings + sample.replications() * plan.model.nodes() as u64;
            if work >= next_look {
                next_look = work + WORK_BETWEEN_LOOKS;
                if let Some(stopped) = self.must_stop() {
                    return Ok(Chunk { sample: None, stopped: Some(stopped) });
                }
            }
            let stopped = match (&self.table, &self.batches) {
                (Some(_), _) if start > 0 && self.backoff.remaining == 0 => {
                    self.by_table(start..chunk.end, &mut sample)
                }
                (_, Some(_)) if start > 0 => self.in_batch(start..chunk.end, &mut sample)?,
                _ => self.on_engine(start, &mut sample)?,
            };
            if stopped.is_some() {
                sample.seal();
                return Ok(Chunk { sample: (start == 0).then_some(sample), stopped });
            }
        }
        sample.seal();
        Ok(Chunk { sample: Some(sample), stopped: None })
    }

    /// Makes a batch of the first of these replications from the table, up to one that it cannot make.
    fn by_table(&mut self, replications: Range<u64>, sample: &mut Sample) -> Option<Stopped> {
        let Self { launcher, is_over, .. } = *self;
        let (table, seed) = (self.table.as_mut()?, launcher.job.options.seed);
        let may_go_on = || !is_over() && launcher.must_stop().is_none();
        let reader = &mut SampleWriter::new(launcher, &self.stops, sample);
        let (made, halt) = table.replicate(seed, replications, may_go_on, reader);
        self.backoff.succeed(made);
        self.tabled += made;
        match halt? {
            TableExit::Stopped => return self.must_stop(),
            TableExit::Unfit => self.backoff.fail(),
        }
        self.table.take_if(|table| table.is_full() && self.backoff.remaining > LONGEST_PAUSE);
        None
    }

    /// Makes a batch of the first of these replications on the kernel, until the table is due again.
    fn in_batch(
        &mut self,
        mut replications: Range<u64>,
        sample: &mut Sample,
    ) -> Result<Option<Stopped>, AttemptError> {
        let (launcher, is_over, before) = (self.launcher, self.is_over, sample.replications());
        if self.table.is_some() {
            replications.end = replications.end.min(replications.start + self.backoff.remaining);
        }
        let batches = self.batches.as_mut().expect("the net is small");
        let may_go_on = || !is_over() && launcher.must_stop().is_none();
        let reader = &mut SampleWriter::new(launcher, &self.stops, sample);
        let is_done =
            batches.replicate(launcher.job.options.seed, replications, &may_go_on, reader)?;
        self.backoff.pass(sample.replications() - before);
        Ok(if is_done { None } else { self.must_stop() })
    }

    fn on_engine(
        &mut self,
        replication: u64,
        sample: &mut Sample,
    ) -> Result<Option<Stopped>, AttemptError> {
        self.backoff.pass(1);
        let (launcher, until) = (self.launcher, self.stops[self.stops.len() - 1].time);
        let (job, plan) = (launcher.job, &*launcher.plan);
        if let Some(run) = &mut self.run {
            run.restart(job.streams(replication));
        }
        let run = self.run.get_or_insert_with(|| launcher.start(replication));
        let is_alone = job.most_replications() == 1;
        let between = |run: &dyn Run| {
            if is_alone {
                let done = plan.clock.time(run.elapsed()) / until;
                job.control.report(|x| (x.done, x.firings) = (done, run.firings()));
            }
            (self.is_over)().then_some(Stopped::Interrupted)
        };
        let mut writer = SampleWriter::new(launcher, &self.stops, sample);
        for (number, &stop) in self.stops.iter().enumerate() {
            let mut on_the_way = |run: &dyn Run| {
                writer.drain(number, run);
                between(run)
            };
            if stop.time == f64::INFINITY {
                let stopped = match find_end(launcher, run, job.streams(replication), between)? {
                    Continue(end) => {
                        run.restart(job.streams(replication));
                        launcher.advance(run, end, on_the_way)?
                    }
                    Break(stopped) => Some(stopped),
                };
                writer.drain(number, &**run);
                let reading = Reading::now(plan, &**run);
                writer.sample.length += reading.time;
                writer.end(reading);
                return Ok(stopped);
            }
            let mut stopped = launcher.advance(run, stop.tick, &mut on_the_way)?;
            writer.drain(number, &**run);
            if stopped.is_none() && stop.tick == plan.clock.last_tick() && run.death().is_none() {
                return Err(AttemptError::OutOfTicks(if until.is_finite() {
                    until
                } else {
                    stop.time
                }));
            }
            if stopped.is_none() {
                writer.read(number, once(&**run));
                run.start_span(if writer.on_grid(number).is_some() {
                    Span::Window
                } else {
                    Span::Run
                });
            }
            // On a fine grid no step is long enough for the launcher to look.
            if is_alone && number + 1 < self.stops.len() {
                stopped = stopped.or_else(|| launcher.must_stop()).or_else(|| between(&**run));
            }
            if stopped.is_some() {
                writer.end(Reading::now(plan, &**run));
                return Ok(stopped);
            }
        }
        Ok(None)
    }
}
