//! Refusing a file whose families would pass a limit, before they are expanded.

use super::statement::{Clause, Source};
use crate::net::error::Problem;
use crate::net::formula::{Reference, Scope};
use crate::net::limits::{MAX_ARCS, MAX_NODES};
use crate::net::model::Model;

/// Something that a net may have only so much of.
struct Stock(&'static str, usize, f64);

impl Stock {
    fn take(&mut self, amount: f64, Reference { at, name, .. }: &Reference) -> Result<(), Problem> {
        let Self(what, most, taken) = self;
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
        Clause::Arc(_, arc) => scope.census(&arc.place.family, &mut |scope| {
            f64::from(arc.condition.as_ref().is_none_or(|x| scope.condition(x) == Ok(true)))
        }),
        Clause::Delay(term) | Clause::Guard(term) | Clause::Weight(term) => scope.size(term),
        _ => 0.0,
    }
}

/// `model` has the parameters.
pub(super) fn check(source: &Source, model: &Model) -> Result<(), Problem> {
    let census = |node: &Reference, weigh: &mut dyn FnMut(&mut Scope<'_>) -> f64| {
        Scope::with_definitions(model, &source.definitions).census(&node.family, weigh)
    };
    let [mut places, mut transitions, mut measures] =
        ["places", "transitions", "measures"].map(|what| Stock(what, MAX_NODES, 0.0));
    let mut parts = Stock("arcs and terms of sums", MAX_ARCS, 0.0);
    for (place, tokens) in &source.places {
        places.take(census(place, &mut |_| 1.0), place)?;
        parts
            .take(census(place, &mut |scope| tokens.iter().map(|x| scope.size(x)).sum()), place)?;
    }
    for (transition, clauses) in &source.transitions {
        transitions.take(census(transition, &mut |_| 1.0), transition)?;
        let own = census(transition, &mut |scope| clauses.iter().map(|x| size(x, scope)).sum());
        parts.take(own, transition)?;
    }
    for (measure, term) in &source.measures {
        measures.take(census(measure, &mut |_| 1.0), measure)?;
        parts.take(census(measure, &mut |scope| scope.size(term)), measure)?;
    }
    Ok(())
}
