//! Nets as JSON, the form that programs write.

mod value;

use super::params;
use super::reader::{Reader, Refusal};
use crate::net::NetError;
use crate::net::draft::{ArcKind, Draft, TransitionDraft};
use crate::net::error::Problem;
use crate::net::expr::Expr;
use crate::net::formula::Scope;
use value::Value;

const FORMAT: f64 = 1.0;

pub(super) fn read(text: &str, reader: &Reader) -> Result<Draft, Refusal> {
    let root = Value::root(text);
    let fields = root.fields([
        "format",
        "name",
        "firing",
        "params",
        "places",
        "transitions",
        "measures",
        "stop_when",
    ]);
    let mut draft = reader.draft();
    // A later format may have keys that this version does not know; its number is the real cause.
    if let Some(format) = fields.as_ref().map_or_else(|_| root.field("format"), |fields| fields[0])
    {
        let number = format.evaluate(|term| Scope::new(&draft.model).number(term))?;
        if number != FORMAT {
            let cause = format!("this is format {number}; this version reads format {FORMAT}");
            return Err(format.problem(cause).into());
        }
    }
    let [_, name, firing, params, places, transitions, measures, stop] = fields?;
    draft.model.name = name.map(Value::string).transpose()?.map(Into::into);
    let rule = firing.map(Value::string).transpose()?;
    draft.model.is_rule_assumed = rule.is_none() && reader.firing.is_none();
    draft.model.firing = reader.rule(firing.map(|value| value.at).zip(rule.as_deref()))?;
    if let Some(params) = params {
        add_params(params, reader, &mut draft)?;
    }
    for place in root.require("places", places)?.items()? {
        let [name, tokens] =
            place.fields(["name", "tokens"]).map_err(|x| named(x, "place", place))?;
        let name = place.require("name", name)?.string()?;
        let count = number(tokens, 0.0, &mut Scope::new(&draft.model));
        let count = count.map_err(|problem| problem.within("place", &name))?;
        draft.place(&name, count).map_err(|problem| problem.or_at(place.at))?;
    }
    reader.settle(&mut draft, false)?;
    let mut parts = TransitionDraft::default();
    for transition in root.require("transitions", transitions)?.items()? {
        let name = read_transition(transition, &mut Scope::new(&draft.model), &mut parts)
            .map_err(|problem| named(problem, "transition", transition))?;
        draft.transition(&name.string()?, &mut parts).map_err(|x| x.or_at(transition.at))?;
    }
    if let Some(stop) = stop {
        let condition = stop.evaluate(|term| Scope::new(&draft.model).marking(term))?;
        draft.stop_when(condition).map_err(|problem| problem.or_at(stop.at))?;
    }
    for (key, formula) in measures.map(Value::members).transpose()?.into_iter().flatten() {
        let name = key.string()?;
        let formula = formula.evaluate(|term| Scope::new(&draft.model).measure(term));
        let formula = formula.map_err(|problem| problem.within("measure", &name))?;
        draft.measure(&name, formula).map_err(|problem| problem.or_at(key.at))?;
    }
    Ok(draft)
}

/// Puts the name of a node, if it has one, before a problem inside it.
fn named(problem: Problem, kind: &str, node: Value<'_>) -> Problem {
    match node.field("name").and_then(|name| name.string().ok()) {
        Some(name) => problem.within(kind, &name),
        None => problem,
    }
}

fn number(value: Option<Value<'_>>, default: f64, scope: &mut Scope<'_>) -> Result<f64, Problem> {
    value.map_or(Ok(default), |value| value.evaluate(|term| scope.number(term)))
}

/// The keys of an object have no order, so a parameter may use one that stands after it.
fn add_params(params: Value<'_>, reader: &Reader, draft: &mut Draft) -> Result<(), Problem> {
    let (mut declared, mut values) = (Vec::new(), Vec::new());
    for (key, value) in params.members()? {
        let name = key.string()?;
        let term =
            value.evaluate(|term| Ok(term.clone())).map_err(|x| x.within("parameter", &name))?;
        declared.push((key.at, name.into(), Some(term)));
        values.push(value);
    }
    params::in_order(&declared, |position| {
        let (at, name, _) = &declared[position];
        let written = number(Some(values[position]), 0.0, &mut Scope::new(&draft.model));
        let written = written.map_err(|problem| problem.within("parameter", name))?;
        draft
            .param(name, reader.value(name).unwrap_or(written))
            .map_err(|problem| problem.or_at(*at))
    })
}

/// Fills `parts`, and returns the name.
fn read_transition<'a>(
    transition: Value<'a>,
    scope: &mut Scope<'_>,
    parts: &mut TransitionDraft,
) -> Result<Value<'a>, Problem> {
    let [name, delay, servers, priority, weight, guard, risk, memory, drop, first, stop, arcs @ ..] =
        transition.fields([
            "name",
            "delay",
            "servers",
            "priority",
            "weight",
            "guard",
            "risk",
            "memory",
            "drop",
            "first",
            "stop_after",
            "inputs",
            "inhibitors",
            "outputs",
            "branches",
        ])?;
    if let Some(memory) = memory {
        parts.memory(
            memory.string()?.parse().map_err(|error: NetError| memory.problem(error.cause()))?,
        );
    }
    if let Some(drop) = drop {
        parts.drop(drop.string()?.parse().map_err(|error: NetError| drop.problem(error.cause()))?);
    }
    if let Some(first) = first {
        first.evaluate(|term| parts.first(scope.number(term)?).map_err(Problem::new))?;
    }
    if let Some(stop) = stop {
        stop.evaluate(|term| parts.stops_after(scope.number(term)?).map_err(Problem::new))?;
    }
    parts.timing = delay.map(|delay| delay.evaluate(|term| scope.timing(term))).transpose()?;
    if let Some(guard) = guard {
        parts.guard(guard.evaluate(|term| scope.marking(term))?);
    }
    if let Some(servers) = servers {
        let infinite = servers.is_string("infinite");
        let count = (!infinite).then(|| number(Some(servers), 0.0, scope)).transpose()?;
        parts.servers(count).map_err(|cause| servers.problem(cause))?;
    }
    if let Some(priority) = priority {
        priority.evaluate(|term| parts.priority(scope.number(term)?).map_err(Problem::new))?;
    }
    if let Some(weight) = weight {
        weight.evaluate(|term| parts.weight(scope.marking(term)?).map_err(Problem::new))?;
    }
    if let Some(risk) = risk {
        risk.evaluate(|term| parts.risk(scope.number(term)?).map_err(Problem::new))?;
    }
    let kinds = [ArcKind::Input, ArcKind::Inhibitor, ArcKind::Output, ArcKind::Branch];
    for (kind, arcs) in kinds.into_iter().zip(arcs) {
        for arc in arcs.map(Value::items).transpose()?.into_iter().flatten() {
            let [place, count, weight] = arc.fields(["place", "count", "weight"])?;
            if let (ArcKind::Inhibitor | ArcKind::Output, Some(weight)) = (kind, weight) {
                let cause =
                    "only inputs and branches have a `weight`; the number of tokens is `count`";
                return Err(weight.problem(cause));
            }
            let place = arc.require("place", place)?;
            let found = scope.place_named(&place.string()?).map_err(|x| x.or_at(place.at))?;
            let count = count.map_or(Ok(Expr::Number(1.0)), |count| {
                count.evaluate(|term| scope.marking(term))
            })?;
            let weight = number(weight, 1.0, scope)?;
            parts.arc(kind, found, count, weight).map_err(|cause| arc.problem(cause))?;
        }
    }
    transition.require("name", name)
}
