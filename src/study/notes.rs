//! The notes of a finished simulation that do not come from its runs: traps in the net, a clock that
//! distorts, measures that are not what they seem, and what the engine really did.

use super::clock::check_clock;
use super::outcome::Outcome;
use crate::analysis::influence::Nodes;
use crate::analysis::traps::traps;
use crate::api::{Engine, Estimate, Simulation};
use crate::engine::{DeviceWork, ProtocolCounts};
use crate::estimate::sample::PlaceSums;
use crate::execution::job::Job;
use crate::execution::launcher::Launcher;
use crate::net::DropPolicy;
use crate::net::names::listing;
use crate::net::tail::{ERROR_PER_SHARE, Tail};
use crate::plan::Plan;
use crate::plan::probe::Probe;

/// A `wait` is inflated if its place has gained this many tokens for each that has left.
const NOTABLE_GAIN: f64 = 0.05;

pub(super) fn add_notes(job: &Job<'_>, plan: &Plan, outcome: &mut Outcome) {
    outcome.notes.extend(censoring_note(job, plan, outcome));
    outcome.notes.extend(job.options.until.and_then(|_| wait_note(job, plan, outcome)));
    if job.has_no_end() {
        outcome.notes.extend(cut_off_note(job, outcome));
        allow_for_tails(job, plan, outcome);
    }
    outcome.notes.extend(random_order_note(plan));
    check_clock(job, plan, outcome);
    outcome.notes.extend(traps(&plan.model, &plan.graph).into_iter().map(|warning| warning.text));
}

fn censoring_note(job: &Job<'_>, plan: &Plan, outcome: &Outcome) -> Option<String> {
    let is_partial = |&(number, estimate): &(usize, &Estimate)| {
        estimate.censored > 0
            && estimate.value.is_some()
            && plan.probes.of_measure(number).iter().any(|probe| matches!(probe, Probe::First(_)))
    };
    let partial = Vec::from_iter(outcome.measures.iter().enumerate().filter(is_partial));
    let names = listing(partial.iter().map(|(_, estimate)| estimate.name.as_str()));
    (!partial.is_empty()).then(|| match job.has_no_end() {
        true => format!("the mean of {names} is over only the replications in which it happened before the net died"),
        false => format!(
            "the mean of {names} is over only the replications in which it happened in time, so it is no \
             mean time to failure; `--until inf` gives that"
        ),
    })
}

/// A run to its first failure is never down, which must not be read as its availability.
fn cut_off_note(job: &Job<'_>, outcome: &Outcome) -> Option<String> {
    let all = job.measures.iter().zip(&outcome.measures);
    let zeros =
        all.filter(|(measure, found)| measure.has_steady_state() && found.value == Some(0.0));
    let names = Vec::from_iter(zeros.map(|(measure, _)| measure.name.as_str()));
    (!names.is_empty()).then(|| {
        format!(
            "the 0 of {} covers only the time up to the end of each replication; leave out `--until` \
             for a long-run average",
            listing(names)
        )
    })
}

fn wait_note(job: &Job<'_>, plan: &Plan, outcome: &Outcome) -> Option<String> {
    let (sample, count) = (&outcome.sample, outcome.sample.replications() as f64);
    let is_inflated = |probe: &Probe| {
        let Probe::Wait(place) = *probe else { return false };
        let PlaceSums { integral, final_tokens: tokens, wait, waited } =
            sample.places[place as usize];
        let gain = tokens - count * plan.model.tokens[place as usize] as f64;
        waited > 0.0 && gain > NOTABLE_GAIN * integral / (wait / waited)
    };
    let inflated =
        (0..job.measures.len()).filter(|&x| plan.probes.of_measure(x).iter().any(is_inflated));
    let names = Vec::from_iter(inflated.map(|measure| job.measures[measure].name.as_str()));
    (!names.is_empty()).then(|| {
        format!(
            "tokens that are still present at the end inflate {}: a `wait` has their time, but counts only \
             those that left; run longer, or estimate the steady state",
            listing(names)
        )
    })
}

/// The order of service is then random for the timers, but not for the followed tokens.
fn random_order_note(plan: &Plan) -> Option<String> {
    let model = &plan.model;
    let is_random = |&t: &u32| {
        model.transition(t).race().drop == DropPolicy::Random && !model.timing(t).is_exponential()
    };
    plan.routes.queues.iter().find_map(|&place| {
        let takers = Some(&plan.graph.consumers[place]).filter(|takers| takers.len() > 1)?;
        let name = model.transition_names.get(takers.iter().map(|x| x.transition).find(is_random)?);
        Some(format!(
            "`{name}` drops timers at random, but `sojourn` takes the oldest token of `{}` to leave first, so its quantiles are not those of a random order",
            model.place_names.get(place)
        ))
    })
}

/// Without an end in time, a mean has the whole tail of a delay in it. The intervals get room for
/// what the replications may have missed, or are taken away if that is most of it.
fn allow_for_tails(job: &Job<'_>, plan: &Plan, outcome: &mut Outcome) {
    let (model, mut draws) = (&plan.model, vec![0.0; plan.model.timings.len()]);
    for (transition, sums) in model.transitions.iter().zip(&outcome.sample.transitions) {
        draws[transition.timing as usize] += sums.firings;
    }
    let shares = (0..).zip(&model.timings).zip(draws).filter(|x| x.1 > 0.0).filter_map(
        |((number, timing), draws)| {
            let tail = Tail::if_heavy(timing.fixed()?).filter(|tail| tail.is_heavy(1))?;
            Some((ERROR_PER_SHARE * tail.unseen(1, draws), number))
        },
    );
    let Some((share, timing)) = shares.max_by(|a, b| a.0.total_cmp(&b.0)) else { return };
    let users =
        || model.transition_numbers().filter(move |&t| model.transition(t).timing == timing);
    let (exposed, mut is_any) = (Nodes::downstream(model, &plan.graph, users()), false);
    for (number, estimate) in outcome.measures.iter_mut().enumerate() {
        let Some(((low, high), value)) = estimate.interval.zip(estimate.value) else { continue };
        if plan.probes.reads_any(number, &exposed) && !job.measures[number].is_event() {
            let room = share * value.abs();
            estimate.interval = (share < 0.5).then_some((low - room, high + room));
            let is_precise = |goal: f64| (high - low) / 2.0 + room < goal * value.abs();
            outcome.complete &= share < 0.5 && job.options.precision.is_none_or(is_precise);
            is_any = true;
        }
    }
    outcome.notes.extend(is_any.then(|| {
        let names = listing(users().map(|t| model.transition_names.get(t)));
        match share < 0.5 {
            true => format!("the delay of {names} has a heavy tail, and the intervals allow {:.1}% for draws that are too rare to have come yet", 100.0 * share),
            false => format!("the delay of {names} has so heavy a tail that these runs say little of a mean, which may be infinite; ask for quantiles with `--distribution`"),
        }
    }));
}

pub(super) fn add_engine_notes(launcher: &Launcher<'_>, outcome: &mut Outcome) {
    let (job, notes) = (launcher.job, &mut outcome.notes);
    if let Some(counts) = outcome.protocol {
        notes.extend(partition_note(launcher.choice().engine, counts));
        notes.extend(work_note(job.options));
    }
    if let Some(DeviceWork { adapter, software: true, .. }) = &outcome.device {
        notes.push(format!(
            "{adapter} is a software adapter, so its speed says nothing about a real GPU"
        ));
    }
    if job.cluster().is_some() && !launcher.is_distributed() && job.most_runs() == 1 {
        notes.push("this run cannot be spread, so the other ranks add nothing; that takes replications, a sweep, or a net that `blocks` can split".into());
    }
}

/// Says so where the processes are not what the engine's name suggests.
fn partition_note(engine: Engine, counts: ProtocolCounts) -> Option<String> {
    let ProtocolCounts { blocks, halo, .. } = counts;
    match engine {
        Engine::Tfp if blocks > 0 => Some(format!(
            "under the `race` rule a conflict set stays whole, so the processes are {blocks} blocks of nodes"
        )),
        Engine::Blocks if blocks == 1 && halo > 0 => Some(
            "firings spread across the halos too quickly for them to pay, so the run went on as a single block".into(),
        ),
        Engine::Blocks if blocks == 1 => Some(
            "the net is a single block, which one thread runs: it is small, or a conflict set spans it, or there is one thread".into(),
        ),
        _ => None,
    }
}

pub(super) fn work_note(options: &Simulation) -> Option<String> {
    let work = Some(options.message_work).filter(|work| !work.is_zero())?;
    Some(format!(
        "each message costs an added {work:?} of work, so the times are not the engine's own"
    ))
}
