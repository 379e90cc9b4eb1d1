//! The estimates and the notes at the end of a transient simulation.

use crate::api::results::ReportData;
use crate::api::{Estimate, Stopped};
use crate::estimate::interval::unseen_events;
use crate::estimate::sample::Sample;
use crate::execution::job::Job;
use crate::net::names::listing;
use crate::plan::Plan;
use crate::plan::probe::{Probe, TokenFigure, Total};
use crate::study::outcome::{Outcome, sojourn_times};

/// With this many tokens still in a set for each that has left it, the long sojourns are missed.
const NOTABLE_REST: f64 = 0.05;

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
    let measures = sample.final_estimates(job.request(), plan);
    let grid = sample.grid_points(job.request(), plan);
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
    let notes = note
        .into_iter()
        .chain(reading_notes(job, plan, &measures, count))
        .chain(unseen_note(job, plan, &sample, &measures))
        .chain(sojourn_notes(plan, &sample, &measures))
        .collect();
    let sojourns =
        if job.options.illustrated { sample.sojourn_distributions(plan) } else { Vec::new() };
    let report_data =
        ReportData { sojourns: sojourn_times(plan, sojourns), ..ReportData::default() };
    let warm_up = Some(job.options.warmup).filter(|&time| 0.0 < time && time <= sample.end.time);
    Outcome {
        complete,
        grid,
        notes,
        warm_up,
        report_data,
        ..Outcome::new(stopped, sample, measures)
    }
}

/// Where the warm-up, the windows or the kept values are not quite what was asked for.
fn reading_notes(job: &Job<'_>, plan: &Plan, measures: &[Estimate], count: u64) -> Vec<String> {
    let (options, mut notes) = (job.options, Vec::new());
    let is_passage = |probe: &Probe| matches!(probe, Probe::First(_) | Probe::Ever(_));
    let passages =
        (0..measures.len()).filter(|&x| plan.probes.of_measure(x).iter().any(is_passage));
    let names = Vec::from_iter(passages.map(|measure| measures[measure].name.as_str()));
    if !names.is_empty() && (options.warmup > 0.0 || options.window) {
        notes.push(format!(
            "in {}, `first` and `ever` look at the whole run from time 0, whatever the warm-up or the window",
            listing(names)
        ));
    }
    let kept = measures.first().map_or(count, |measure| measure.values.len() as u64);
    if options.values && kept < count {
        notes.push(format!("the values of only the first {kept} replications are kept"));
    }
    notes
}

/// Names the measures of sojourns that have seen too few tokens, or too few of the slow ones.
fn sojourn_notes(plan: &Plan, sample: &Sample, measures: &[Estimate]) -> Vec<String> {
    let names = |is_meant: &dyn Fn(&Estimate, usize) -> bool| {
        let all = measures.iter().enumerate();
        let meant = all.filter(|&(number, x)| plan.probes.range(number).any(|at| is_meant(x, at)));
        Some(Vec::from_iter(meant.map(|x| x.1.name.as_str())))
            .filter(|x| !x.is_empty())
            .map(listing)
    };
    let is_cut_off = |estimate: &Estimate, probe: usize| {
        let Probe::Sojourn(set, _) = plan.probes.probes[probe] else { return false };
        let places = plan.probes.sets[set as usize].places.iter();
        let present: f64 = places.map(|&place| sample.places[place as usize].final_tokens).sum();
        estimate.value.is_some() && present > NOTABLE_REST * sample.tokens_left(plan, probe)
    };
    let lacks_tokens = |estimate: &Estimate, probe: usize| {
        matches!(plan.probes.probes[probe], Probe::Sojourn(_, TokenFigure::Quantile(_)))
            && sample.replications() > 1
            && estimate.value.is_some()
            && estimate.interval.is_none()
    };
    let cut_off = names(&is_cut_off).map(|names| format!(
        "many tokens are still present at the end; they do not count in {names}, so long sojourns are under-represented"
    ));
    let few = names(&lacks_tokens).map(|names| format!(
        "too few tokens took longer than the quantile in {names} for an interval; make more or longer replications"
    ));
    cut_off.into_iter().chain(few).collect()
}

/// Names a measure that varies, but has a large term that has been 0 in every replication.
fn unseen_note(
    job: &Job<'_>,
    plan: &Plan,
    sample: &Sample,
    measures: &[Estimate],
) -> Option<String> {
    let is_unseen = |total: Total| match total {
        Total::Ends(t) => {
            sample.transitions[t as usize].firings == 0.0 && !plan.model.timing(t).is_off()
        }
        Total::Area(place) => sample.places[place as usize].final_tokens == 0.0,
        _ => false,
    };
    let share = unseen_events(job.options.confidence) / sample.replications() as f64;
    let is_fragile = |&(number, measure): &(usize, &Estimate)| {
        let varies = measure.deviation > Some(0.0) && !job.options.replicates_on_device();
        let reach = || share * sample.end.whole_change(plan, number, is_unseen);
        varies && measure.interval.is_some_and(|(low, high)| reach() > high - low)
    };
    let names = Vec::from_iter(measures.iter().enumerate().filter(is_fragile).map(|x| &*x.1.name));
    (!names.is_empty()).then(|| format!(
        "a large term of {} was 0 in every replication; if it is only rare, the interval is too narrow, so make more replications",
        listing(names)
    ))
}
