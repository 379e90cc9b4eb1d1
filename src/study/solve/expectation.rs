//! From the probabilities of states to the figures of nodes and measures.

use std::time::Duration;

use super::{Absorption, PlaceMeans, Solution, Solver, TransitionMeans};
use crate::markov::Abort;
use crate::markov::chain::{Classes, Effort};
use crate::markov::rule::reader;
use crate::markov::space::Space;
use crate::markov::transient::transient;
use crate::net::expr::{Expr, MarkingExpr, holds};
use crate::net::measure::Measure;
use crate::net::model::Model;
use crate::net::names::listing;
use crate::plan::probe::{Probe, Probes, Total};

const CONVERGED: f64 = 1e-9;

/// The expected totals over some time, and the expected values at its end.
#[derive(Clone)]
struct Sums<'a> {
    probes: &'a Probes,
    /// The totals of each kind in a row, and then the tokens and the `final` probes at the end.
    all: Vec<f64>,
    places: usize,
    transitions: usize,
}

impl<'a> Sums<'a> {
    fn new(model: &Model, probes: &'a Probes) -> Self {
        let (places, transitions) = (model.tokens.len(), model.transitions.len());
        Self {
            probes,
            all: vec![
                0.0;
                3 * places + 2 * transitions + probes.watches.len() + probes.probes.len()
            ],
            places,
            transitions,
        }
    }

    fn index(&self, total: Total) -> usize {
        match total {
            Total::Area(place) => place as usize,
            Total::Departures(place) => self.places + place as usize,
            Total::Ends(t) => 2 * self.places + t as usize,
            Total::Busy(t) => 2 * self.places + self.transitions + t as usize,
            Total::Watched(watch) => 2 * (self.places + self.transitions) + watch as usize,
        }
    }

    fn last_tokens(&self, place: usize) -> usize {
        self.all.len() - self.probes.probes.len() - self.places + place
    }

    fn last_probe(&self, probe: usize) -> usize {
        self.all.len() - self.probes.probes.len() + probe
    }

    fn total(&self, total: Total) -> f64 {
        self.all[self.index(total)]
    }

    fn sum(&self, terms: &[(f64, Total)]) -> f64 {
        terms.iter().map(|&(factor, total)| factor * self.total(total)).sum()
    }

    fn wait(&self, place: u32) -> f64 {
        self.total(Total::Area(place)) / self.total(Total::Departures(place))
    }

    fn add(&mut self, total: Total, amount: f64) {
        let index = self.index(total);
        self.all[index] += amount;
    }

    /// Adds a state in which `time` is spent, and in which the run ends with a `chance`.
    fn add_state(
        &mut self,
        space: &mut Space<'_>,
        state: usize,
        time: f64,
        chance: f64,
    ) -> Result<(), Abort> {
        if time == 0.0 && chance == 0.0 {
            return Ok(());
        }
        let (marking, last) = (&space.marking(state as u32)[..self.places], self.last_tokens(0));
        for (place, &tokens) in marking.iter().enumerate() {
            self.all[place] += time * tokens as f64;
            self.all[last + place] += chance * tokens as f64;
        }
        for (watch, number) in self.probes.watches.iter().zip(0..) {
            self.add(Total::Watched(number), time * watch.expr.eval(&reader(marking)));
        }
        for (number, probe) in self.probes.probes.iter().enumerate() {
            if let (Probe::Final(expr), index) = (probe, self.last_probe(number)) {
                self.all[index] += chance * expr.eval(&reader(marking));
            }
        }
        space.activity(state as u32, |total, rate| self.add(total, time * rate))
    }
}

/// A chain with what has become of its probability: by `until`, or in the end.
struct Fate<'a> {
    space: Space<'a>,
    classes: Classes,
    until: Option<f64>,
    /// In the end: for a transient state the time in it, and for any other what entered its class there.
    mass: Vec<f64>,
    /// By `until`, the time in each state.
    times: Vec<f64>,
}

impl<'a> Fate<'a> {
    fn of(
        solver: &'a Solver,
        target: Option<&'a MarkingExpr>,
        effort: &mut Effort<'_>,
    ) -> Result<Self, Abort> {
        let space = Space::of(&solver.net.model, target, solver.limit, &solver.control.stop)?;
        tracing::debug!(states = space.chain.len(), edges = space.edges, "built the chain");
        let (classes, mut mass) = (Classes::of(&space.chain), space.start());
        let [mass, times] = match solver.until {
            Some(until) => transient(&space.chain, mass, until, effort)?,
            None => classes
                .pass_through(&space.chain, &mut mass, effort)
                .map(|()| [mass, Vec::new()])?,
        };
        Ok(Self { space, classes, until: solver.until, mass, times })
    }

    /// How some of the dead states are reached.
    fn absorption(&self, dead: &[u32], effort: &mut Effort<'_>) -> Result<Absorption, Abort> {
        let sum =
            |values: &[f64]| dead.iter().fold(0.0, |sum, &state| sum + values[state as usize]);
        let (states, probability) = (dead.len() as u64, sum(&self.mass).min(1.0));
        let (probability, total_time) = match self.until {
            Some(until) => (probability, until * probability - sum(&self.times)),
            None if dead.len() == self.classes.closed().count() => {
                (1.0, self.classes.transient_states().fold(0.0, |sum, x| sum + self.mass[x]))
            }
            None => {
                // Each moment in a state goes on to where the runs from that state end.
                let mut moments = vec![0.0; self.mass.len()];
                self.classes.transient_states().for_each(|state| moments[state] = self.mass[state]);
                self.classes.pass_through(&self.space.chain, &mut moments, effort)?;
                (probability, sum(&moments))
            }
        };
        Ok(Absorption { states, probability, time: finite(total_time.max(0.0) / probability) })
    }

    /// The totals up to `until`, or up to the entry into a closed class.
    fn early_sums<'p>(&mut self, mut sums: Sums<'p>) -> Result<Sums<'p>, Abort> {
        self.space.initial.1.iter().for_each(|&(total, amount)| sums.add(total, amount));
        match self.until {
            Some(_) => (0..self.mass.len())
                .try_for_each(|x| sums.add_state(&mut self.space, x, self.times[x], self.mass[x])),
            None => self
                .classes
                .transient_states()
                .try_for_each(|x| sums.add_state(&mut self.space, x, self.mass[x], 0.0)),
        }?;
        Ok(sums)
    }
}

fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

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

pub(super) fn solve(solver: &Solver, measures: &[Measure]) -> Result<Solution, Abort> {
    let (model, probes, effort) =
        (&solver.net.model, Probes::of(measures), &mut Effort::new(&solver.control.stop));
    let mut passages = vec![f64::NAN; probes.probes.len()];
    let mut is_censored = vec![false; probes.probes.len()];
    for ((probe, value), is_censored) in
        probes.probes.iter().zip(&mut passages).zip(&mut is_censored)
    {
        let (Probe::First(watch) | Probe::Ever(watch)) = *probe else { continue };
        let target = &probes.watches[watch as usize].expr;
        let mut fate = Fate::of(solver, Some(target), effort)?;
        let mut hits = std::mem::take(&mut fate.space.dead);
        hits.retain(|&state| holds(target.eval(&reader(fate.space.marking(state)))));
        let Absorption { probability, time, .. } = fate.absorption(&hits, effort)?;
        *is_censored =
            matches!(probe, Probe::First(_)) && time.is_some() && probability < 1.0 - CONVERGED;
        *value = if let Probe::Ever(_) = probe { probability } else { time.unwrap_or(f64::NAN) };
    }

    let (mut fate, empty) = (Fate::of(solver, None, effort)?, Sums::new(model, &probes));
    let needs_early =
        solver.until.is_some() || probes.probes.iter().any(|probe| matches!(probe, Probe::Sum(_)));
    let early = if needs_early { fate.early_sums(empty.clone())? } else { empty.clone() };
    let (span, mut values) = (solver.until.unwrap_or(1.0), vec![0.0; measures.len()]);
    let mut add_values = |sums: &Sums<'_>, chance: f64| {
        let probe = |&number: &usize| match &probes.probes[number] {
            Probe::Rate(terms) => sums.sum(terms) / span,
            Probe::Sum(terms)
                if solver.until.is_some() || terms.iter().all(|x| sums.total(x.1) == 0.0) =>
            {
                early.sum(terms)
            }
            Probe::Sum(_) => f64::NAN,
            Probe::Wait(place) => sums.wait(*place),
            Probe::Final(_) => sums.all[sums.last_probe(number)],
            Probe::First(_) | Probe::Ever(_) => passages[number],
        };
        values
            .iter_mut()
            .zip(&probes.formulas)
            .for_each(|(value, formula)| *value += chance * formula.eval(&probe));
    };
    let mut sums = if solver.until.is_some() { early.clone() } else { empty.clone() };
    if solver.until.is_some() {
        add_values(&sums, 1.0);
    } else {
        let entered =
            |members: &[u32]| members.iter().map(|&state| fate.mass[state as usize]).sum::<f64>();
        let total: f64 = fate.classes.closed().map(entered).sum();
        for members in fate.classes.closed() {
            let (shares, mut own) =
                (fate.classes.stationary(&fate.space.chain, members, effort)?, empty.clone());
            members.iter().zip(shares).try_for_each(|(&x, share)| {
                own.add_state(&mut fate.space, x as usize, share, share)
            })?;
            let chance = entered(members) / total;
            add_values(&own, chance);
            sums.all.iter_mut().zip(&own.all).for_each(|(sum, own)| *sum += chance * own);
        }
    }

    let is_partial = |&measure: &usize| is_censored[probes.range(measure)].contains(&true);
    let partial =
        Vec::from_iter((0..measures.len()).filter(is_partial).map(|x| measures[x].name.as_str()));
    let mut notes = Vec::from_iter((!partial.is_empty()).then(|| match (listing(partial), solver.until) {
        (names, Some(_)) => format!(
            "the mean of {names} is over only the runs in which it happens in time, so it is no mean time \
             to failure; `--until inf` gives that"
        ),
        (names, None) => format!("the mean of {names} is over only the runs in which it ever happens"),
    }));
    let measures =
        measures.iter().zip(&probes.formulas).zip(values).map(|((measure, formula), value)| {
            let follows = follows_from_means(formula, &probes.probes, solver.until.is_none());
            let cause = match follows {
                false => Some(
                    "its mean over runs does not follow from the means of its parts; simulate it",
                ),
                true if !value.is_finite() => {
                    Some("it grows without end, or is not defined, as a wait where no token leaves")
                }
                true => None,
            };
            notes.extend(cause.map(|cause| format!("`{}` has no value: {cause}", measure.name)));
            (measure.name.clone(), cause.is_none().then_some(value))
        });
    let measures = measures.collect();
    let place = |place: u32| {
        let final_tokens = sums.all[sums.last_tokens(place as usize)];
        let (mean, max) = (
            finite(sums.total(Total::Area(place)) / span),
            fate.space.most_tokens.0[place as usize],
        );
        PlaceMeans {
            mean: mean.unwrap_or(final_tokens),
            final_tokens,
            wait: finite(sums.wait(place)).filter(|_| solver.until.is_none()),
            max,
        }
    };
    let rate = |total| finite(sums.total(total) / span).unwrap_or(0.0);
    let death = (!fate.space.dead.is_empty())
        .then(|| fate.absorption(&fate.space.dead, effort))
        .transpose()?;
    let converged = effort.residual < CONVERGED;
    notes.extend(
        (!converged)
            .then(|| "the iteration has not converged, so the figures may be far off".into()),
    );
    Ok(Solution {
        until: solver.until,
        states: fate.mass.len() as u64,
        edges: fate.space.edges,
        closed_classes: fate.classes.closed().count() as u64,
        max_tokens: fate.space.most_tokens.1,
        death,
        residual: effort.residual,
        converged,
        sweeps: effort.sweeps,
        measures,
        notes,
        elapsed: Duration::ZERO,
        net: solver.net.clone(),
        places: model.place_numbers().map(place).collect(),
        transitions: model
            .transition_numbers()
            .map(|t| TransitionMeans {
                throughput: rate(Total::Ends(t)),
                busy: rate(Total::Busy(t)),
            })
            .collect(),
    })
}
