//! The estimates and the notes at the end of a transient simulation.

use crate::api::{Estimate, GridPoint, Stopped};
use crate::estimate::sample::Sample;
use crate::execution::job::Job;
use crate::net::names::listing;
use crate::plan::Plan;
use crate::study::outcome::Outcome;

pub(super) fn estimate(
    job: &Job<'_>,
    plan: &Plan,
    mut sample: Sample,
    stopped: Stopped,
) -> Outcome {
    if job.has_no_end() && sample.length > 0.0 {
        sample.end.time = sample.length / sample.replications() as f64;
    }
    let (limit, count) = (job.most_replications(), sample.replications());
    let stopped = match stopped {
        Stopped::Until if limit == 1 && sample.death().is_some() => Stopped::Dead,
        stopped => stopped,
    };
    let mut measures = sample.end.estimates(job.request(), plan);
    sample.end.add_distributions(job.request(), plan, &mut measures);
    let reached = sample.grid.iter().filter(|snapshot| snapshot.replications > 0);
    let grid =
        reached.map(|x| GridPoint { time: x.time, measures: x.estimates(job.request(), plan) });
    let is_imprecise =
        |x: &&Estimate| job.options.precision.is_some_and(|goal| x.relative_width() >= goal);
    let imprecise = Vec::from_iter(measures.iter().filter(is_imprecise).map(|x| x.name.as_str()));
    let note = match stopped {
        _ if !imprecise.is_empty() => Some(format!(
            "after {count} replications the precision is not reached for {}",
            listing(imprecise.clone())
        )),
        Stopped::Budget if job.has_no_end() && count == 1 => Some(
            "the budget ran out before the net died or every `first` measure had its value".into(),
        ),
        Stopped::Budget if limit == 1 => {
            Some("the budget ran out before the end of the run".into())
        }
        Stopped::Budget => {
            Some(format!("the budget ran out after {count} of {limit} replications"))
        }
        _ => None,
    };
    let complete =
        imprecise.is_empty() && !matches!(stopped, Stopped::Budget | Stopped::Interrupted);
    let (grid, notes) = (grid.collect(), note.into_iter().collect());
    Outcome { complete, grid, notes, ..Outcome::new(stopped, sample, measures) }
}
