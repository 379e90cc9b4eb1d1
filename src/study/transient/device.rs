//! Replications on a graphics device, in batches that follow from their numbers.

use std::ops::Range;
use std::sync::Arc;

use super::chunks::{Chunk, Chunks};
use super::estimates::estimate;
use crate::engine::gpu::{Column, Replications};
use crate::estimate::moments::Moments;
use crate::estimate::reading::ReadingTime;
use crate::estimate::sample::{PlaceSums, Sample, TransitionSums};
use crate::estimate::summary::{Extreme, Summary};
use crate::execution::job::Job;
use crate::execution::task_queue::TaskSource;
use crate::plan::Plan;
use crate::plan::clock::short;
use crate::study::outcome::{AttemptError, Outcome};

/// Batches double from this size, so that a precision or a budget is met without much waste.
const FIRST_BATCH: u64 = 1024;

fn summary(slabs: &[Column]) -> Summary {
    let mut all = Summary::default();
    for slab in slabs.iter().filter(|slab| slab.count > 0) {
        let moments = Moments {
            count: slab.count.into(),
            mean: slab.mean.into(),
            squares: slab.squares.into(),
        };
        let (least, greatest) = (slab.least.into(), slab.greatest.into());
        all.merge(Summary::new(
            moments,
            Extreme { value: least, count: slab.at_least.into() },
            Extreme { value: greatest, count: slab.at_greatest.into() },
        ));
    }
    all
}

pub(super) fn run(job: &Job<'_>, plan: &Arc<Plan>, until: f64) -> Result<Outcome, AttemptError> {
    let stops =
        Vec::from_iter(job.grid.iter().chain([&until]).map(|&time| ReadingTime::new(plan, time)));
    if stops.iter().any(|stop| stop.tick == plan.clock.last_tick()) {
        return Err(AttemptError::OutOfTicks(until));
    }
    let mut device = Replications::new(plan, job.options.seed, job.most_replications())?;
    let mut chunks = Chunks::new(job, plan, 1);
    while chunks.end.is_none() {
        let first = chunks.sample.replications();
        let size =
            first.max(FIRST_BATCH).min(device.most_at_once()).min(job.most_replications() - first);
        if let Some(outcome) =
            simulate(job, plan, &mut device, first..first + size, &stops).transpose()
        {
            chunks.complete(first..first + size, outcome);
        }
    }
    let stopped = chunks.end.expect("the loop has ended")?;
    let sample = if chunks.sample.replications() == 0 {
        Sample::new(job.request(), plan)
    } else {
        chunks.sample
    };
    let mut outcome = estimate(job, plan, sample, stopped);
    outcome.notes.push("the device draws in 32-bit floats, so its results agree with the CPU's statistically, not to the bit".into());
    outcome.report_data.history = chunks.history;
    Ok(Outcome { device: Some(device.work), ..outcome })
}

/// `None` if the batch has to start again.
fn simulate(
    job: &Job<'_>,
    plan: &Plan,
    device: &mut Replications,
    batch: Range<u64>,
    stops: &[ReadingTime],
) -> Result<Option<Chunk>, AttemptError> {
    let (mut sample, count) = (Sample::new(job.request(), plan), batch.end - batch.start);
    device.start(batch);
    for (number, stop) in stops.iter().enumerate() {
        loop {
            if let Some(stopped) = job.must_stop() {
                return Ok(Some(Chunk { sample: None, stopped: Some(stopped) }));
            }
            match device.advance(short(stop.tick))? {
                None => return Ok(None),
                Some(0) => break,
                Some(_) => {}
            }
        }
        let is_last = number == sample.grid.len();
        let (columns, firings) = device.read(stop.time, is_last)?;
        let mut columns = columns.iter().map(|slabs| summary(slabs));
        let snapshot = sample.grid.get_mut(number).unwrap_or(&mut sample.end);
        snapshot.replications = count;
        snapshot.measures.iter_mut().zip(&mut columns).for_each(|(own, column)| *own = column);
        snapshot.probes.iter_mut().zip(&mut columns).for_each(|(own, x)| *own = x.moments.mean);
        for (measure, sketch) in &mut snapshot.sketches {
            device.values(*measure)?.for_each(|value| sketch.add(value));
        }
        if is_last {
            let mut next = || columns.next().expect("the last stop has those of the nodes").moments;
            let sum = |moments: Moments| moments.mean * moments.count as f64;
            for sums in &mut sample.places {
                let (integral, tokens, wait) = (next(), next(), next());
                *sums = PlaceSums {
                    integral: sum(integral),
                    final_tokens: sum(tokens).round(),
                    wait: sum(wait),
                    waited: wait.count as f64,
                };
            }
            sample
                .transitions
                .fill_with(|| TransitionSums { firings: sum(next()).round(), busy: sum(next()) });
            (sample.deaths, sample.firings) = (next(), firings);
        }
    }
    sample.seal();
    Ok(Some(Chunk { sample: Some(sample), stopped: None }))
}
