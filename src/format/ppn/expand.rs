//! Statements to nodes: one place, transition or measure for each member of a family.

use super::statement::{Arc, Clause, Source};
use crate::format::reader::{Reader, Refusal};
use crate::net::draft::{ArcKind, Draft, TransitionDraft};
use crate::net::error::Problem;
use crate::net::expr::Expr;
use crate::net::formula::{Reference, Scope, spell};

/// Calls of definitions cannot be counted ahead. So a family is given up if, after so many steps ...
const STEPS_TO_JUDGE: f64 = 2e7;
/// ... it is on course for more than these, which would take about an hour.
const MOST_STEPS: f64 = 1e11;

pub(super) fn expand(source: &Source, reader: &Reader) -> Result<Draft, Refusal> {
    let mut draft = Draft::default();
    draft.model.name.clone_from(&source.name);
    draft.model.is_rule_assumed = source.firing.is_none() && reader.firing.is_none();
    draft.model.firing =
        reader.rule(source.firing.as_ref().map(|(at, name)| (*at, name.as_str())))?;
    reader.declare(&mut draft, &source.params, &source.definitions)?;
    super::size::check(source, &draft.model)?;
    let mut expansion = Expansion { source, draft };
    for (place, tokens) in &source.places {
        expansion.declare(
            ("place", place),
            &mut 0.0,
            |scope, value| {
                tokens.iter().try_for_each(|term| scope.number(term).map(|x| *value = x))
            },
            |draft, name, tokens| draft.place(name, *tokens).map(drop),
        )?;
    }
    reader.settle(&mut expansion.draft, false)?;
    let mut parts = TransitionDraft::default();
    for (transition, clauses) in &source.transitions {
        expansion.declare(
            ("transition", transition),
            &mut parts,
            |scope, parts| clauses.iter().try_for_each(|clause| apply(clause, scope, parts)),
            Draft::transition,
        )?;
    }
    for term in &source.stops {
        let condition =
            Scope::with_definitions(&expansion.draft.model, &source.definitions).marking(term)?;
        expansion.draft.stop_when(condition).map_err(|problem| problem.or_at(term.at))?;
    }
    for (measure, term) in &source.measures {
        expansion.declare(
            ("measure", measure),
            &mut None,
            |scope, formula| scope.measure(term).map(|found| *formula = Some(found)),
            |draft, name, formula| draft.measure(name, formula.take().expect("just evaluated")),
        )?;
    }
    Ok(expansion.draft)
}

struct Expansion<'a> {
    source: &'a Source,
    draft: Draft,
}

impl Expansion<'_> {
    /// For each member of a family, evaluates its `body` and then adds it to the draft.
    fn declare<T>(
        &mut self,
        (kind, reference): (&str, &Reference),
        body: &mut T,
        evaluate: impl Fn(&mut Scope<'_>, &mut T) -> Result<(), Problem>,
        add: impl Fn(&mut Draft, &str, &mut T) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        let Reference { at, name: stem, family } = reference;
        let definitions = &self.source.definitions;
        let (mut members, mut all_values) = (0, Vec::new());
        Scope::with_definitions(&self.draft.model, definitions)
            .members(family, &mut |_, values| {
                members += 1;
                all_values.extend_from_slice(values);
                Ok(())
            })
            .map_err(|problem| problem.within(kind, stem))?;

        let mut name = String::new();
        let (width, mut steps) = (family.indices.len(), 0.0);
        for member in 0..members {
            let values = &all_values[member * width..][..width];
            spell(&mut name, stem, values);
            let mut scope = Scope::with_definitions(&self.draft.model, definitions);
            scope.enter(family, values);
            evaluate(&mut scope, body).map_err(|problem| problem.within(kind, &name))?;
            steps += scope.expanded as f64;
            if steps > STEPS_TO_JUDGE && steps * members as f64 > MOST_STEPS * (member + 1) as f64 {
                let cause =
                    format!("its members would take more than {MOST_STEPS:e} steps to expand");
                return Err(Problem::at(*at, cause).within(kind, stem));
            }
            add(&mut self.draft, &name, body).map_err(|problem| problem.or_at(*at))?;
        }
        Ok(())
    }
}

fn apply(
    clause: &Clause,
    scope: &mut Scope<'_>,
    parts: &mut TransitionDraft,
) -> Result<(), Problem> {
    let (term, checked) = match clause {
        Clause::Arc(kind, arc) => return add_arcs(*kind, arc, scope, parts),
        Clause::Delay(term) => return scope.timing(term).map(|timing| parts.timing = Some(timing)),
        Clause::Guard(term) => return scope.marking(term).map(|guard| parts.guard(guard)),
        Clause::InfiniteServers => return parts.servers(None).map_err(Problem::new),
        Clause::Servers(term) => (term, parts.servers(Some(scope.number(term)?))),
        Clause::Priority(term) => (term, parts.priority(scope.number(term)?)),
        Clause::Weight(term) => (term, parts.weight(scope.marking(term)?)),
        Clause::Memory(memory) => {
            parts.memory(*memory);
            return Ok(());
        }
        Clause::First(term) => (term, parts.first(scope.number(term)?)),
        Clause::StopAfter(term) => (term, parts.stops_after(scope.number(term)?)),
        Clause::Risk(term) => (term, parts.risk(scope.number(term)?)),
    };
    checked.map_err(|cause| Problem::at(term.at, cause))
}

fn add_arcs(
    kind: ArcKind,
    arc: &Arc,
    scope: &mut Scope<'_>,
    parts: &mut TransitionDraft,
) -> Result<(), Problem> {
    scope.members(&arc.place.family, &mut |scope, values| {
        if !arc.condition.as_ref().map_or(Ok(true), |term| scope.condition(term))? {
            return Ok(());
        }
        let place = scope.member_place(&arc.place, values)?;
        let count = arc.count.as_ref().map_or(Ok(Expr::Number(1.0)), |term| scope.marking(term))?;
        let weight = arc.weight.as_ref().map_or(Ok(1.0), |term| scope.number(term))?;
        parts.arc(kind, place, count, weight).map_err(|cause| Problem::at(arc.place.at, cause))
    })
}
