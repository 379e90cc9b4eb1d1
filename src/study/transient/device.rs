//! Replications on a graphics device, in batches that follow from their numbers.

use std::ops::Range;
use std::sync::Arc;

use super::board::{Board, Chunk};
use super::findings;
use crate::engine::gpu::{Column, Replications};
use crate::estimate::moments::Moments;
use crate::estimate::summary::Summary;
use crate::plan::Plan;
use crate::plan::clock::short;
use crate::study::farm::Dealer;
use crate::study::job::Job;
use crate::study::reading::Stop;
use crate::study::sample::Sample;
use crate::study::{Findings, Setback};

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
            (least, slab.at_least.into()),
            (greatest, slab.at_greatest.into()),
        ));
    }
    all
}

pub(super) fn run(job: &Job<'_>, plan: &Arc<Plan>, until: f64) -> Result<Findings, Setback> {
    let stops = Vec::from_iter(job.grid.iter().chain([&until]).map(|&time| Stop::new(plan, time)));
    if stops.iter().any(|stop| stop.tick == plan.clock.last_tick()) {
        return Err(Setback::OutOfTicks(until));
    }
    let mut device = Replications::new(plan, job.options.seed, job.most_replications())?;
    let mut board = Board::new(job, plan, 1);
    while board.end.is_none() {
        let first = board.sample.replications();
        let size =
            first.max(FIRST_BATCH).min(device.most_at_once()).min(job.most_replications() - first);
        if let Some(outcome) =
            simulate(job, plan, &mut device, first..first + size, &stops).transpose()
        {
            board.hand_in(first..first + size, outcome);
        }
    }
    let stopped = board.end.expect("the loop has ended")?;
    let sample =
        if board.sample.replications() == 0 { Sample::new(job, plan) } else { board.sample };
    let mut findings = findings(job, plan, sample, stopped);
    findings.notes.push("the device draws in 32-bit floats, so its results agree with the CPU's statistically, not to the bit".into());
    findings.illustration.history = board.history;
    Ok(Findings { device: Some(device.work), ..findings })
}

/// `None` if the batch has to start again.
fn simulate(
    job: &Job<'_>,
    plan: &Plan,
    device: &mut Replications,
    batch: Range<u64>,
    stops: &[Stop],
) -> Result<Option<Chunk>, Setback> {
    let (mut sample, count) = (Sample::new(job, plan), batch.end - batch.start);
    device.start(batch);
    for (number, stop) in stops.iter().enumerate() {
        loop {
            if let Some(stopped) = job.must_stop() {
                return Ok(Some((None, Some(stopped))));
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
                *sums = [sum(integral), sum(tokens).round(), sum(wait), wait.count as f64];
            }
            sample.transitions.fill_with(|| [sum(next()).round(), sum(next())]);
            (sample.deaths, sample.firings) = (next(), firings);
        }
    }
    sample.seal();
    Ok(Some((Some(sample), None)))
}
