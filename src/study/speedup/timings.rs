//! Timing the runs of a speedup curve in turns.

use std::time::Instant;

use super::curve::Measured;
use crate::api::{Engine, Error, Results, RunFault, Simulation, Stopped};
use crate::engine::ProtocolCounts;
use crate::plan::Conflict;

/// The numbers up to `dense`, then the powers of two, and `most`.
pub(super) fn counts(dense: usize, most: usize) -> Vec<usize> {
    let powers = (0..usize::BITS).map(|power| 1 << power).filter(|&count| count > dense);
    (1..=dense).chain(powers).take_while(|&count| count < most).chain([most]).collect()
}

pub(super) fn is_cut_short(results: &Results) -> bool {
    matches!(results.stopped, Stopped::Budget | Stopped::Interrupted)
}

/// One timed run.
#[derive(Clone, Copy)]
struct Timing {
    seconds: f64,
    counts: ProtocolCounts,
}

/// The runs on one engine with one number of threads, from the fastest.
struct Series {
    engine: Engine,
    threads: usize,
    runs: Vec<Timing>,
}

impl Series {
    fn median(&self) -> Option<Timing> {
        self.runs.get(self.runs.len() / 2).copied()
    }
}

/// The runs so far.
pub(super) struct Timings<'a> {
    pub simulation: &'a Simulation,
    series: Vec<Series>,
    /// What all others must agree with.
    pub first: Option<Results>,
    /// The most tasks of any run.
    pub tasks: u64,
}

impl<'a> Timings<'a> {
    pub(super) fn new(simulation: &'a Simulation) -> Self {
        let has_baseline =
            simulation.conflict != Conflict::Trials && simulation.engine != Engine::Seq;
        let own = counts(16, simulation.most_threads())
            .into_iter()
            .map(|count| (simulation.engine, count));
        let kinds = has_baseline.then_some((Engine::Seq, 1)).into_iter().chain(own);
        let series = kinds.map(|(engine, threads)| Series { engine, threads, runs: Vec::new() });
        Self { simulation, series: series.collect(), first: None, tasks: 0 }
    }

    /// The series take turns, so that all see the same machine. Returns why it was stopped, if it was.
    pub(super) fn take(&mut self, repeats: usize) -> Result<Option<Stopped>, Error> {
        let (start, kinds) = (Instant::now(), self.series.len());
        for turn in 0..repeats.saturating_mul(kinds) {
            let Series { engine, threads, runs } = &mut self.series[turn % kinds];
            let mut simulation = self.simulation.clone().engine(*engine).threads(*threads);
            simulation.gpu &= *engine == Engine::Lockstep;
            simulation.budget =
                simulation.budget.map(|budget| budget.saturating_sub(start.elapsed()));
            let results = simulation.try_run()?;
            if is_cut_short(&results) {
                return Ok(Some(results.stopped));
            }
            let counts = results.protocol.unwrap_or_default();
            runs.push(Timing { seconds: results.elapsed.as_secs_f64(), counts });
            runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
            self.tasks = self.tasks.max(counts.tasks);
            match &self.first {
                Some(first) if !first.has_figures_of(&results) => {
                    return Err(Error::Fault(RunFault::of_engine(format!(
                        "`{}` on {threads} threads gave another answer than `{}` on one; this is a bug in parapetri",
                        engine.name(),
                        first.engine.name()
                    ))));
                }
                Some(_) => {}
                None => self.first = Some(results),
            }
        }
        Ok(None)
    }

    /// The points of the engine, and the time of the sequential one.
    pub(super) fn points(&self) -> (Vec<Measured>, Option<f64>) {
        let alone = |engine: Engine| {
            let series = self.series.iter().find(|x| x.engine == engine && x.threads == 1)?;
            Some(series.median()?.seconds)
        };
        let (sequential, own) = (alone(Engine::Seq), alone(self.simulation.engine));
        let firings = self.first.as_ref().map_or(0, |first| first.firings).max(1) as f64;
        let series = self.series.iter().filter(|series| series.engine == self.simulation.engine);
        let points = series.filter_map(|series @ &Series { threads, ref runs, .. }| {
            let Timing { seconds, counts } = series.median()?;
            let speedup = own.unwrap_or(seconds) / seconds;
            Some(Measured {
                threads,
                seconds,
                range: (runs[0].seconds, runs[runs.len() - 1].seconds),
                speedup,
                over_seq: sequential.map(|sequential| sequential / seconds),
                efficiency: speedup / threads as f64,
                messages: counts.messages() as f64 / firings,
                steals: counts.steals as f64 / firings,
                recoveries: counts.recoveries as f64 / firings,
            })
        });
        (points.collect(), sequential)
    }
}
