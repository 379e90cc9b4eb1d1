//! From the probabilities of states to the figures of nodes and measures.

use std::time::Duration;

use super::chain::{Problem, SolvedChain, finite};
use super::solution::{Absorption, PlaceMeans, Solution, TransitionMeans};
use super::sums::Sums;
use crate::markov::Abort;
use crate::markov::chain::SolverStatus;
use crate::markov::rule::reader;
use crate::net::expr::{Expr, holds};
use crate::net::measure::Measure;
use crate::net::names::listing;
use crate::plan::probe::{Probe, Probes, Total};

const CONVERGED: f64 = 1e-9;

/// Whether the mean of a formula over runs is the formula of the means.
fn follows_from_means(formula: &Expr<usize>, probes: &[Probe], is_long_run: bool) -> bool {
    let (mut follows, mut terms, mut is_conditional) = (true, 0, false);
    formula.for_each_term(1.0, &mut |_, term| {
        terms += usize::from(term.constant().is_none());
        term.for_each_leaf(&mut |&probe| {
            let is_alone = matches!(term, Expr::Leaf(_));
            is_conditional |= matches!(probes[probe], Probe::First(_));
            follows &= match probes[probe] {
                // Within a closed class, these are the same in all runs.
                Probe::Wait(_) => is_long_run,
                Probe::Rate(_) => is_long_run || is_alone,
                _ => is_alone,
            };
        });
    });
    follows && (terms == 1 || !is_conditional)
}

/// The value of a `first` or an `ever` probe.
#[derive(Clone, Copy)]
struct Passage {
    value: f64,
    /// Whether it is a mean time over only some of the runs.
    is_censored: bool,
}

/// It takes a chain of its own, which ends where the condition holds.
fn passage(
    problem: Problem<'_>,
    probes: &Probes,
    probe: &Probe,
    effort: &mut SolverStatus<'_>,
) -> Result<Passage, Abort> {
    let (Probe::First(watch) | Probe::Ever(watch)) = *probe else {
        return Ok(Passage { value: f64::NAN, is_censored: false });
    };
    let target = &probes.watches[watch as usize].expr;
    let mut chain = SolvedChain::of(problem, Some(target), effort)?;
    let mut hits = std::mem::take(&mut chain.space.dead);
    hits.retain(|&state| holds(target.eval(&reader(chain.space.marking(state)))));
    let Absorption { probability, time, .. } = chain.absorption(&hits, effort)?;
    Ok(match probe {
        Probe::Ever(_) => Passage { value: probability, is_censored: false },
        _ => Passage {
            value: time.unwrap_or(f64::NAN),
            is_censored: time.is_some() && probability < 1.0 - CONVERGED,
        },
    })
}

/// The sums of the nodes and the value of each measure. In the long run they are the averages over
/// the closed classes, each weighted by the chance of ending in it.
fn expectations<'p>(
    chain: &mut SolvedChain<'_>,
    empty: Sums<'p>,
    passages: &[Passage],
    effort: &mut SolverStatus<'_>,
) -> Result<(Sums<'p>, Vec<f64>), Abort> {
    let (probes, until) = (empty.probes, chain.until);
    let has_counts = probes.probes.iter().any(|probe| matches!(probe, Probe::Sum(_)));
    let transient = match until.is_some() || has_counts {
        true => chain.transient_sums(empty.clone())?,
        false => empty.clone(),
    };
    let mut values = vec![0.0; probes.formulas.len()];
    let mut add_values = |sums: &Sums<'_>, chance: f64| {
        let probe = |&number: &usize| match &probes.probes[number] {
            Probe::Rate(terms) => sums.sum(terms) / until.unwrap_or(1.0),
            Probe::Sum(terms)
                if until.is_some() || terms.iter().all(|x| sums.total(x.1) == 0.0) =>
            {
                transient.sum(terms)
            }
            Probe::Sum(_) => f64::NAN,
            Probe::Wait(place) => sums.wait(*place),
            Probe::Final(_) => sums.all[sums.last_probe(number)],
            Probe::First(_) | Probe::Ever(_) => passages[number].value,
            Probe::Peak(_) | Probe::PeakTime(_) | Probe::Sojourn(..) => f64::NAN,
        };
        for (value, formula) in values.iter_mut().zip(&probes.formulas) {
            *value += chance * formula.eval(&probe);
        }
    };
    if until.is_some() {
        add_values(&transient, 1.0);
        return Ok((transient, values));
    }
    let entered = |members: &[u32]| members.iter().map(|&x| chain.mass[x as usize]).sum::<f64>();
    let total: f64 = chain.classes.closed().map(entered).sum();
    let mut sums = empty.clone();
    for members in chain.classes.closed() {
        let shares = chain.classes.stationary(&chain.space.chain, members, effort)?;
        let mut own = empty.clone();
        for (&state, share) in members.iter().zip(shares) {
            own.add_state(&mut chain.space, state as usize, share, share)?;
        }
        let chance = entered(members) / total;
        add_values(&own, chance);
        sums.all.iter_mut().zip(&own.all).for_each(|(sum, own)| *sum += chance * own);
    }
    Ok((sums, values))
}

fn censoring_note(problem: Problem<'_>, partial: Vec<&str>) -> Option<String> {
    (!partial.is_empty()).then(|| match (listing(partial), problem.until) {
        (names, Some(_)) => format!(
            "the mean of {names} is over only the runs in which it happens in time, so it is no mean time \
             to failure; `--until inf` gives that"
        ),
        (names, None) => format!("the mean of {names} is over only the runs in which it ever happens"),
    })
}

/// Why a measure has no value, if it has none.
fn why_undefined(
    written: &Measure,
    probes: &Probes,
    measure: usize,
    value: f64,
    is_long_run: bool,
) -> Option<&'static str> {
    if written.needs_observer() || written.reads_clock() {
        return Some("the chain knows nothing of peaks, single tokens or the clock; simulate it");
    }
    if !follows_from_means(&probes.formulas[measure], &probes.probes, is_long_run) {
        return Some("its mean over runs does not follow from the means of its parts; simulate it");
    }
    (!value.is_finite())
        .then_some("it grows without end, or is not defined, as a wait where no token leaves")
}

pub(super) fn solve(problem: Problem<'_>, measures: &[Measure]) -> Result<Solution, Abort> {
    let (model, until) = (&problem.net.model, problem.until);
    let (probes, effort) = (Probes::of(measures), &mut SolverStatus::new(&problem.control.stop));
    let passages = probes.probes.iter().map(|probe| passage(problem, &probes, probe, effort));
    let passages = passages.collect::<Result<Vec<_>, _>>()?;
    let mut chain = SolvedChain::of(problem, None, effort)?;
    let (sums, values) = expectations(&mut chain, Sums::new(model, &probes), &passages, effort)?;
    let dead = &chain.space.dead;
    let death = (!dead.is_empty()).then(|| chain.absorption(dead, effort)).transpose()?;

    let is_partial = |&x: &usize| passages[probes.range(x)].iter().any(|x| x.is_censored);
    let partial = (0..measures.len()).filter(is_partial).map(|x| measures[x].name.as_str());
    let mut notes = Vec::from_iter(censoring_note(problem, partial.collect()));
    let named = measures.iter().zip(values).enumerate().map(|(number, (measure, value))| {
        let cause = why_undefined(measure, &probes, number, value, until.is_none());
        notes.extend(cause.map(|cause| format!("`{}` has no value: {cause}", measure.name)));
        (measure.name.clone(), cause.is_none().then_some(value))
    });
    let measures = named.collect();
    let converged = effort.residual < CONVERGED;
    if !converged {
        notes.push("the iteration has not converged, so the results may be far off".into());
    }
    let average = |total: Total| finite(sums.total(total) / until.unwrap_or(1.0));
    let place = |place: u32| {
        let final_tokens = sums.all[sums.last_tokens(place as usize)];
        PlaceMeans {
            mean: average(Total::Area(place)).unwrap_or(final_tokens),
            final_tokens,
            wait: finite(sums.wait(place)).filter(|_| until.is_none()),
            max: chain.space.most_tokens[place as usize],
        }
    };
    let transition = |t: u32| TransitionMeans {
        throughput: average(Total::Ends(t)).unwrap_or(0.0),
        busy: average(Total::Busy(t)).unwrap_or(0.0),
    };
    Ok(Solution {
        until,
        states: chain.mass.len() as u64,
        edges: chain.space.edges,
        closed_classes: chain.classes.closed().count() as u64,
        max_tokens: chain.space.most_tokens_in_all,
        death,
        residual: effort.residual,
        converged,
        sweeps: effort.sweeps,
        measures,
        notes,
        elapsed: Duration::ZERO,
        net: problem.net.clone(),
        places: model.place_numbers().map(place).collect(),
        transitions: model.transition_numbers().map(transition).collect(),
    })
}
