//! Nets that run well, but not as their authors are likely to think.

use super::graph::Graph;
use super::warnings::{Warning, WarningKind};
use crate::net::expr::places_read;
use crate::net::model::Model;
use crate::net::{DropPolicy, Firing};

/// Of the takers of a place, so many are compared with each other.
const MOST_RIVALS: usize = 16;

/// One warning at most of each kind.
pub(crate) fn traps(model: &Model, graph: &Graph) -> Vec<Warning> {
    let warning = |kind: WarningKind, (transitions, text): (Vec<u32>, String)| {
        let nodes = transitions.iter().map(|&t| model.transition_names.get(t).into()).collect();
        Warning { kind, nodes, text }
    };
    let rule =
        model.is_rule_assumed.then(|| own_rate(model).or_else(|| timed_rivals(model, graph)));
    let rule = rule.flatten().map(|(transitions, sign)| {
        let text = format!(
            "the net names no firing rule, so it runs under `hold`, but looks written for `race`: {sign}; \
             add `firing race`, or `firing hold` if that is meant"
        );
        warning(WarningKind::UnstatedRule, (transitions, text))
    });
    let order = (model.firing == Firing::Race).then(|| time_out(model, graph)).flatten();
    let order = order.map(|x| warning(WarningKind::LastComeFirstServed, x));
    let timers = one_timer(model).map(|x| warning(WarningKind::OneTimer, x));
    rule.into_iter().chain(order).chain(timers).collect()
}

/// A choice among timers, where there is only ever one.
fn one_timer(model: &Model) -> Option<(Vec<u32>, String)> {
    let is_suspect = |&t: &u32| {
        model.transition(t).servers == 1 && model.transition(t).race().drop != DropPolicy::Newest
    };
    let t = model.transition_numbers().find(is_suspect)?;
    let text = format!(
        "`{}` has one server, so its `drop` has no effect; for a timer on each token, add `servers infinite`",
        model.transition_names.get(t)
    );
    Some((vec![t], text))
}

/// A rate that counts the tokens which its transition takes.
fn own_rate(model: &Model) -> Option<(Vec<u32>, String)> {
    let is_suspect = |&t: &u32| model.timing(t).is_exponential() && model.transition(t).servers > 1;
    model.transition_numbers().filter(is_suspect).find_map(|t| {
        let read = places_read(model.timing(t).arguments());
        let place = model.inputs[t].iter().find(|arc| read.contains(&arc.place))?.place;
        let (name, place) = (model.transition_names.get(t), model.place_names.get(place));
        Some((
            vec![t],
            format!(
                "the rate of `{name}` counts the tokens in `{place}`, but it takes them all at once"
            ),
        ))
    })
}

/// Two timed transitions that compete with nothing but their delays to tell them apart.
fn timed_rivals(model: &Model, graph: &Graph) -> Option<(Vec<u32>, String)> {
    let is_plain = |&t: &u32| {
        let transition = model.transition(t);
        !model.timing(t).is_immediate()
            && (transition.priority, transition.weight.constant()) == (0, Some(1.0))
            && model.input_weight(t) == 1.0
            && transition.guard.is_none()
            && model.inhibitors[t].is_empty()
    };
    model.place_numbers().filter(|&place| graph.consumers[place].len() > 1).find_map(|place| {
        let takers = graph.consumers[place].iter().map(|arc| arc.transition);
        let takers = takers.take(MOST_RIVALS).filter(is_plain);
        // This one is ready whenever the other is.
        let first = takers.clone().find(|&t| model.inputs[t].len() == 1)?;
        let other = takers.clone().find(|&t| model.timing(t) != model.timing(first))?;
        let [a, b] = [first, other].map(|t| model.transition_names.get(t));
        let place = model.place_names.get(place);
        Some((
            vec![first, other],
            format!(
                "`{a}` and `{b}` get the tokens of `{place}` by a random choice, and not by which ends sooner"
            ),
        ))
    })
}

/// A timer for each waiting token, in a place from which a server takes them one by one.
fn time_out(model: &Model, graph: &Graph) -> Option<(Vec<u32>, String)> {
    let has_timers = |&t: &u32| {
        let timing = model.timing(t);
        model.transition(t).servers > 1
            && model.transition(t).race().drop == DropPolicy::Newest
            && model.inputs[t].len() == 1
            && !(timing.is_exponential() || timing.is_immediate())
    };
    model.transition_numbers().filter(has_timers).find_map(|t| {
        let place = model.inputs[t][0].place;
        let serves = |&other: &u32| {
            other != t
                && (model.inputs[other].len() > 1 || model.transition(other).servers == 1)
                && model.deposits(other).all(|arc| arc.place != place)
        };
        let takers = graph.consumers[place].iter().filter(|arc| arc.count > 0);
        let server = takers.map(|arc| arc.transition).take(MOST_RIVALS).find(serves)?;
        let [name, taker] = [t, server].map(|t| model.transition_names.get(t));
        let text = format!(
            "when `{taker}` takes a token from `{}`, `{name}` loses its newest timer, so the last to come is \
             served first; for first come, first served, give `{name}` the clause `drop oldest`",
            model.place_names.get(place)
        );
        Some((vec![t, server], text))
    })
}
