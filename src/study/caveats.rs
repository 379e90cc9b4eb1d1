//! What a user must know about a finished study that none of its runs could tell: traps in the
//! net, a clock that distorts, and measures that are not what they seem.

use super::Findings;
use super::clock::judge_clock;
use super::job::Job;
use super::results::Estimate;
use crate::analysis::influence::Nodes;
use crate::analysis::traps::traps;
use crate::net::names::listing;
use crate::net::tail::{ERROR_PER_SHARE, Tail};
use crate::plan::Plan;
use crate::plan::probe::Probe;

/// A `wait` is inflated if its place has gained this many tokens for each that has left.
const NOTABLE_GAIN: f64 = 0.05;

pub(super) fn add_caveats(job: &Job<'_>, plan: &Plan, findings: &mut Findings) {
    findings.notes.extend(censoring_note(job, plan, findings));
    findings.notes.extend(job.options.until.and_then(|_| wait_note(job, plan, findings)));
    if job.has_no_end() {
        allow_for_tails(job, plan, findings);
    }
    judge_clock(job, plan, findings);
    findings.notes.extend(traps(&plan.model, &plan.graph).into_iter().map(|warning| warning.text));
}

fn censoring_note(job: &Job<'_>, plan: &Plan, findings: &Findings) -> Option<String> {
    let is_partial = |&(number, estimate): &(usize, &Estimate)| {
        estimate.censored > 0
            && estimate.value.is_some()
            && plan.probes.of_measure(number).iter().any(|probe| matches!(probe, Probe::First(_)))
    };
    let partial = Vec::from_iter(findings.measures.iter().enumerate().filter(is_partial));
    let names = listing(partial.iter().map(|(_, estimate)| estimate.name.as_str()));
    (!partial.is_empty()).then(|| match job.has_no_end() {
        true => format!("the mean of {names} is over only the replications in which it happened before the net died"),
        false => format!(
            "the mean of {names} is over only the replications in which it happened in time, so it is no \
             mean time to failure; `--until inf` gives that"
        ),
    })
}

fn wait_note(job: &Job<'_>, plan: &Plan, findings: &Findings) -> Option<String> {
    let (sample, count) = (&findings.sample, findings.sample.replications() as f64);
    let is_inflated = |probe: &Probe| {
        let Probe::Wait(place) = *probe else { return false };
        let [integral, tokens, wait, waited] = sample.places[place as usize];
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

/// Without an end in time, a mean has the whole tail of a delay in it. The intervals get room for
/// what the replications may have missed, or are taken away if that is most of it.
fn allow_for_tails(job: &Job<'_>, plan: &Plan, findings: &mut Findings) {
    let (model, mut draws) = (&plan.model, vec![0.0; plan.model.timings.len()]);
    for (transition, [firings, _]) in model.transitions.iter().zip(&findings.sample.transitions) {
        draws[transition.timing as usize] += firings;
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
    for (number, estimate) in findings.measures.iter_mut().enumerate() {
        let Some(((low, high), value)) = estimate.interval.zip(estimate.value) else { continue };
        if plan.probes.reads_any(number, &exposed) && !job.measures[number].is_event() {
            let room = share * value.abs();
            estimate.interval = (share < 0.5).then_some((low - room, high + room));
            let is_precise = |goal: f64| (high - low) / 2.0 + room < goal * value.abs();
            findings.complete &= share < 0.5 && job.options.precision.is_none_or(is_precise);
            is_any = true;
        }
    }
    findings.notes.extend(is_any.then(|| {
        let names = listing(users().map(|t| model.transition_names.get(t)));
        match share < 0.5 {
            true => format!("the delay of {names} has a heavy tail, and the intervals allow {:.1}% for draws that are too rare to have come yet", 100.0 * share),
            false => format!("the delay of {names} has so heavy a tail that these runs say little of a mean, which may be infinite; ask for quantiles with `--distribution`"),
        }
    }));
}
