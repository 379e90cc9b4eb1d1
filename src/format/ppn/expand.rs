//! Statements to nodes: one place, transition or measure for each member of a family.

use super::statement::{Arc, Clause, Source};
use crate::format::reader::{Reader, Refusal};
use crate::net::draft::{ArcKind, Draft, TransitionDraft};
use crate::net::error::Problem;
use crate::net::expr::Expr;
use crate::net::formula::{Reference, Scope};
use crate::net::limits::MAX_ARCS;
use crate::net::names::Names;
use crate::net::sets::{IndexSets, Sets};

/// Calls of definitions cannot be counted ahead. So a family is given up if, after so many steps ...
const STEPS_TO_JUDGE: f64 = 2e7;
/// ... it is on course for more than these, which would take about an hour.
const MOST_STEPS: f64 = 1e11;
/// Likewise the terms of sums over whole families, such as `#Queue`.
const TERMS_TO_JUDGE: f64 = 1e6;

pub(super) fn expand(source: &Source, reader: &Reader) -> Result<Draft, Refusal> {
    let mut draft = reader.draft();
    draft.model.name.clone_from(&source.name);
    draft.model.is_rule_assumed = source.firing.is_none() && reader.firing.is_none();
    draft.model.firing =
        reader.rule(source.firing.as_ref().map(|(at, name)| (*at, name.as_str())))?;
    draft.model.sets = sets(source)?;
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

fn sets(source: &Source) -> Result<Sets, Problem> {
    let (mut sets, mut taken) = (Sets::default(), Names::default());
    for name in source.params.iter().map(|(_, name, _)| name.as_str()).chain(["true", "false"]) {
        taken.add(name);
    }
    for (set, elements) in &source.sets {
        let mut names = Names::default();
        for Reference { at, name, .. } in elements {
            let cause = match taken.add(name) {
                None => "is already the name of an element or a parameter",
                _ if name.is_empty() || name.contains([',', '[', ']']) => "cannot be an index",
                _ => {
                    names.add(name);
                    continue;
                }
            };
            return Err(Problem::at(*at, format!("`{name}` {cause}")).within("set", &set.name));
        }
        sets.add(&set.name, names).ok_or_else(|| {
            Problem::at(set.at, format!("there is already a set named `{}`", set.name))
        })?;
    }
    Ok(sets)
}

struct Expansion<'a> {
    source: &'a Source,
    draft: Draft,
}

impl Expansion<'_> {
    /// Finds the sets that name the indices of a family, and records them for references to it.
    fn index_sets(&mut self, kind: &str, reference: &Reference) -> Result<IndexSets, Problem> {
        let model = &mut self.draft.model;
        let own = Scope::new(model).index_sets(&reference.family);
        let families = match kind {
            _ if model.sets.is_empty() || own.is_empty() => return Ok(own),
            "place" => &mut model.sets.of_places,
            "transition" => &mut model.sets.of_transitions,
            _ => return Ok(own),
        };
        let known = families.entry_ref(&reference.name).or_insert_with(|| own.clone());
        match *known == own {
            true => Ok(own),
            false => Err(Problem::at(reference.at, "its indices were of other sets before")),
        }
    }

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
        let sets = self.index_sets(kind, reference).map_err(|x| x.within(kind, stem))?;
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
        let mut summed = 0.0;
        for member in 0..members {
            let values = &all_values[member * width..][..width];
            let named = &self.draft.model.sets;
            named.spell(&mut name, stem, values, &sets);
            for (set, &value) in sets.iter().zip(values) {
                if let Some(set) = set.filter(|&set| named.element(set, value).is_none()) {
                    let cause = format!("an index lies outside the set `{}`", named.names.get(set));
                    return Err(Problem::at(*at, cause).within(kind, &name));
                }
            }
            let mut scope = Scope::with_definitions(&self.draft.model, definitions);
            scope.enter(family, values);
            evaluate(&mut scope, body).map_err(|problem| problem.within(kind, &name))?;
            steps += scope.expanded as f64;
            if steps > STEPS_TO_JUDGE && steps * members as f64 > MOST_STEPS * (member + 1) as f64 {
                let cause =
                    format!("its members would take more than {MOST_STEPS:e} steps to expand");
                return Err(Problem::at(*at, cause).within(kind, stem));
            }
            summed += scope.summed as f64;
            if summed > TERMS_TO_JUDGE && summed * members as f64 > (MAX_ARCS * (member + 1)) as f64
            {
                let cause = format!("its sums over families would have more than {MAX_ARCS} terms");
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
        Clause::Drop(policy) => {
            parts.drop(*policy);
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
