//! Refusing a file whose families would pass a limit, before they are expanded.

use super::statement::{Clause, Source};
use crate::net::error::Problem;
use crate::net::formula::{Reference, Scope};
use crate::net::limits::{MAX_ARCS, MAX_NODES};
use crate::net::model::Model;

/// Something that a net may have only so much of.
struct Quota {
    what: &'static str,
    most: usize,
    taken: f64,
}

impl Quota {
    fn new(what: &'static str, most: usize) -> Self {
        Self { what, most, taken: 0.0 }
    }

    fn take(&mut self, amount: f64, Reference { at, name, .. }: &Reference) -> Result<(), Problem> {
        let Self { what, most, taken } = self;
        *taken += amount;
        if *taken <= *most as f64 {
            return Ok(());
        }
        let cause = format!(
            "with `{name}` the net has about {taken:.1e} {what}, and it may have {most} at most"
        );
        Err(Problem::at(*at, cause))
    }
}

/// The arcs of a clause, or the terms that its sums expand to.
fn size(clause: &Clause, scope: &mut Scope<'_>) -> f64 {
    match clause {
        Clause::Arc(_, arc) => scope.estimate_sum(&arc.place.family, &mut |scope| {
            f64::from(arc.condition.as_ref().is_none_or(|x| scope.condition(x) == Ok(true)))
        }),
        Clause::Delay(term) | Clause::Guard(term) | Clause::Weight(term) => scope.size(term),
        _ => 0.0,
    }
}

/// `model` has the parameters.
pub(super) fn check(source: &Source, model: &Model) -> Result<(), Problem> {
    let estimate_sum = |node: &Reference, weigh: &mut dyn FnMut(&mut Scope<'_>) -> f64| {
        Scope::with_definitions(model, &source.definitions).estimate_sum(&node.family, weigh)
    };
    let [mut places, mut transitions, mut measures] =
        ["places", "transitions", "measures"].map(|what| Quota::new(what, MAX_NODES));
    let mut parts = Quota::new("arcs and terms of sums", MAX_ARCS);
    for (place, tokens) in &source.places {
        places.take(estimate_sum(place, &mut |_| 1.0), place)?;
        parts.take(
            estimate_sum(place, &mut |scope| tokens.iter().map(|x| scope.size(x)).sum()),
            place,
        )?;
    }
    for (transition, clauses) in &source.transitions {
        transitions.take(estimate_sum(transition, &mut |_| 1.0), transition)?;
        let own =
            estimate_sum(transition, &mut |scope| clauses.iter().map(|x| size(x, scope)).sum());
        parts.take(own, transition)?;
    }
    for (measure, term) in &source.measures {
        measures.take(estimate_sum(measure, &mut |_| 1.0), measure)?;
        parts.take(estimate_sum(measure, &mut |scope| scope.size(term)), measure)?;
    }
    Ok(())
}
