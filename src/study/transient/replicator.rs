//! One thread's replications: from an automaton's table where that serves, and else on the engine.

use std::ops::Range;

use super::board::Outcome;
use crate::engine::Run;
use crate::kernel::automaton::{Automaton, Unfit};
use crate::plan::clock::LAST_TICK;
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
    automaton: Option<Automaton>,
    /// The replications that the automaton still sits out, and those of its next rest.
    rest: (u64, u64),
    /// The replications that it has made.
    pub tabled: u64,
}

impl<'a> Replicator<'a> {
    pub fn new(launcher: &'a Launcher<'a>, until: f64, is_over: &'a dyn Fn() -> bool) -> Self {
        let (job, plan) = (launcher.job, &launcher.plan);
        let stops = job.grid.iter().chain([&until]).map(|&time| Stop::new(plan, time)).collect();
        let may_table = job.most_replications() > 1 && launcher.pick().engine == Engine::Seq;
        let horizon = plan.clock.tick_at(until).filter(|_| may_table);
        let automaton = horizon.and_then(|horizon| Automaton::new(plan, horizon));
        Self { launcher, is_over, stops, run: None, automaton, rest: (0, 0), tabled: 0 }
    }

    /// Nobody reads the reason once the study has ended.
    fn must_stop(&self) -> Option<Stopped> {
        self.launcher.must_stop().or_else(|| (self.is_over)().then_some(Stopped::Interrupted))
    }

    pub fn simulate(&mut self, chunk: Range<u64>) -> Outcome {
        let (job, plan) = (self.launcher.job, &*self.launcher.plan);
        let (mut sample, mut next_look) = (Sample::new(job, plan), u64::from(chunk.start == 0));
        for replication in chunk {
            let work = sample.firings + sample.replications() * plan.model.nodes() as u64;
            if work >= next_look {
                next_look = work + WORK_BETWEEN_LOOKS;
                if let Some(stopped) = self.must_stop() {
                    return Ok((None, Some(stopped)));
                }
            }
            let stopped = match self.by_table(replication, &mut sample) {
                Ok(stopped) => stopped,
                Err(passed) => self.on_engine(replication, passed, &mut sample)?,
            };
            if stopped.is_some() {
                sample.end.seal();
                return Ok(((replication == 0).then_some(sample), stopped));
            }
        }
        sample.end.seal();
        Ok((Some(sample), None))
    }

    /// If the engine has to take over, the error has the number of stops that have been read.
    #[inline(always)]
    fn by_table(
        &mut self,
        replication: u64,
        sample: &mut Sample,
    ) -> Result<Option<Stopped>, usize> {
        // The first replication is the one that has figures even if it is cut short.
        if self.rest.0 > 0 || replication == 0 {
            self.rest.0 = self.rest.0.saturating_sub(1);
            return Err(0);
        }
        let Self { launcher, is_over, .. } = *self;
        let automaton = self.automaton.as_mut().ok_or(0usize)?;
        automaton.restart(launcher.job.streams(replication));
        for (number, &stop) in self.stops.iter().enumerate() {
            loop {
                match automaton.advance(stop.tick) {
                    Ok(true) => break,
                    Ok(false) if is_over() || launcher.must_stop().is_some() => {
                        return Ok(self.must_stop());
                    }
                    Ok(false) => {}
                    Err(Unfit) => {
                        self.rest = (self.rest.1, (2 * self.rest.1 + 1).min(LONGEST_REST));
                        self.automaton.take_if(|x| x.is_full() && self.rest.0 == LONGEST_REST);
                        return Err(number);
                    }
                }
            }
            let reading = Reading::at(&launcher.plan, &*automaton, stop);
            match sample.grid.get_mut(number) {
                Some(snapshot) => snapshot.add(&reading),
                None => sample.add(&reading),
            }
        }
        (self.rest.1, self.tabled) = (self.rest.1 / 2, self.tabled + 1);
        Ok(None)
    }

    #[inline(never)]
    fn on_engine(
        &mut self,
        replication: u64,
        passed: usize,
        sample: &mut Sample,
    ) -> Result<Option<Stopped>, Setback> {
        let (launcher, until) = (self.launcher, self.stops[self.stops.len() - 1].time);
        let (job, plan) = (launcher.job, &*launcher.plan);
        if let Some(run) = &mut self.run {
            run.restart(job.streams(replication));
        }
        let run = self.run.get_or_insert_with(|| launcher.start(replication));
        let is_alone = job.most_replications() == 1;
        let mut between = |run: &dyn Run| {
            if is_alone {
                let done = plan.clock.time(run.now()) / until;
                job.control.report(|x| (x.done, x.firings) = (done, run.firings()));
            }
            (self.is_over)().then_some(Stopped::Interrupted)
        };
        for (number, &stop) in self.stops.iter().enumerate().skip(passed) {
            let mut stopped = launcher.advance(run, stop.tick, &mut between)?;
            if stopped.is_none() && stop.tick == LAST_TICK && run.death().is_none() {
                return Err(Setback::OutOfTicks(until));
            }
            let reading = Reading::at(plan, &**run, stop);
            match sample.grid.get_mut(number) {
                _ if stopped.is_some() => {}
                None => sample.add(&reading),
                Some(snapshot) => {
                    snapshot.add(&reading);
                    // On a fine grid no step is long enough for the launcher to look.
                    stopped = is_alone
                        .then(|| launcher.must_stop().or_else(|| between(&**run)))
                        .flatten();
                }
            }
            if stopped.is_some() {
                sample.add(&Reading::now(plan, &**run));
                return Ok(stopped);
            }
        }
        Ok(None)
    }
}
