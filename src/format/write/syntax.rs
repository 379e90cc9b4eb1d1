//! The parts of a net in our own language, spelt so that they read back to the last bit.

use crate::net::delay_form::WrittenDelay;
use crate::net::expr::{Binary, Expr, MarkingExpr, Unary};
use crate::net::formula::{FUNCTIONS, quoted};
use crate::net::measure::{Operand, Sojourn, SojournFigure, Statistic};
use crate::net::model::{ArcKind, Model, UNLIMITED, VaryingCount};
use crate::net::timing::Timing;
use crate::net::{Delay, DropPolicy, Firing, Memory};

pub(super) fn number(value: f64) -> String {
    match value {
        _ if value.is_nan() => "(0 / 0)".into(),
        _ if value.is_infinite() => format!("({} / 0)", value.signum()),
        _ => format!("{value:?}").trim_end_matches(".0").into(),
    }
}

pub(super) fn is_identifier(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// A name as it stands if it reads back so, like `Queue[1,2]`; otherwise in quotes.
pub(crate) fn name(name: &str) -> String {
    let is_index = |text: &str| text.parse::<i32>().is_ok_and(|index| index.to_string() == text);
    let member = name.strip_suffix(']').and_then(|rest| rest.split_once('['));
    let plain = member.map_or(is_identifier(name), |(stem, indices)| {
        is_identifier(stem) && indices.split(',').all(is_index)
    });
    if plain { name.into() } else { quoted(name) }
}

/// The sign of an operator that has one.
pub(super) fn sign(op: Binary) -> Option<&'static str> {
    use Binary::*;
    let signs = [
        (Add, "+"),
        (Multiply, "*"),
        (Divide, "/"),
        (Remainder, "%"),
        (Power, "^"),
        (Less, "<"),
        (AtMost, "<="),
        (Equal, "=="),
        (Unequal, "!="),
        (AtLeast, ">="),
        (Greater, ">"),
        (And, "&&"),
        (Or, "||"),
    ];
    signs.iter().find(|&&(known, _)| known == op).map(|&(_, sign)| sign)
}

/// Every operand that is itself an operation gets brackets, which keeps the order of rounding.
pub(super) fn expression<L>(expr: &Expr<L>, leaf: &impl Fn(&L) -> String) -> String {
    let whole = |part: &Expr<L>| expression(part, leaf);
    let operand = |part: &Expr<L>| match part {
        Expr::Binary(op, _) if sign(*op).is_some() => format!("({})", whole(part)),
        Expr::Unary(Unary::Negate | Unary::Not, _) | Expr::Number(..0.0) => {
            format!("({})", whole(part))
        }
        _ => whole(part),
    };
    match expr {
        Expr::Number(value) => number(*value),
        Expr::Leaf(x) => leaf(x),
        Expr::Unary(Unary::Negate, x) => format!("-{}", operand(x)),
        Expr::Unary(op, x) => match FUNCTIONS.iter().find(|(_, known)| known == op) {
            Some((function, _)) => format!("{function}({})", whole(x)),
            None => format!("!{}", operand(x)),
        },
        Expr::Binary(op, x) => match (sign(*op), &x[1]) {
            (Some("+"), Expr::Unary(Unary::Negate, less)) => {
                format!("{} - {}", operand(&x[0]), operand(less))
            }
            (Some(sign), _) => format!("{} {sign} {}", operand(&x[0]), operand(&x[1])),
            (None, _) => {
                format!("{}({}, {})", format!("{op:?}").to_lowercase(), whole(&x[0]), whole(&x[1]))
            }
        },
        Expr::If(x) => format!("if({}, {}, {})", whole(&x[0]), whole(&x[1]), whole(&x[2])),
        Expr::Time => "time".into(),
        Expr::Schedule(schedule) => {
            let steps =
                schedule.steps().iter().map(|x| format!("{}: {}", number(x.0), number(x.1)));
            let period = schedule.period().map(|period| format!("period = {}", number(period)));
            format!("schedule({})", Vec::from_iter(steps.chain(period)).join(", "))
        }
        Expr::Lookup(..) => unreachable!("only a plan has these, and plans are not written"),
    }
}

pub(crate) fn marking(model: &Model, expr: &MarkingExpr) -> String {
    expression(expr, &|&place| format!("#{}", name(model.place_names.get(place))))
}

pub(super) fn measure(model: &Model, formula: &Expr<Statistic>) -> String {
    expression(formula, &|statistic| {
        let (function, operand) = statistic.written();
        let operand = match operand {
            Operand::Marking(expr) => marking(model, expr),
            Operand::Transition(t) => name(model.transition_names.get(t)),
            Operand::Place(place) => name(model.place_names.get(place)),
            Operand::Sojourn(figure) => return sojourn(model, figure),
        };
        format!("{function}({operand})")
    })
}

fn sojourn(model: &Model, Sojourn { places, figure }: &Sojourn) -> String {
    let names = Vec::from_iter(places.iter().map(|&place| name(model.place_names.get(place))));
    let times = format!("sojourn({})", names.join(", "));
    match *figure {
        SojournFigure::Mean => times,
        SojournFigure::Quantile(level) => format!("quantile({times}, {})", number(level)),
        SojournFigure::Share(op, length) => {
            format!("share({times} {} {})", sign(op).unwrap_or_default(), number(length))
        }
    }
}

fn pairs(function: &str, pairs: impl Iterator<Item = (String, String)>) -> String {
    format!(
        "{function}({})",
        pairs.map(|(value, weight)| format!("{value}: {weight}")).collect::<Vec<_>>().join(", ")
    )
}

fn named(function: &str, arguments: impl Iterator<Item = (&'static str, String)>) -> String {
    format!(
        "{function}({})",
        arguments.map(|(name, value)| format!("{name} = {value}")).collect::<Vec<_>>().join(", ")
    )
}

pub(super) fn delay(distribution: &Delay) -> String {
    match distribution.written() {
        // These two are clear without the names of their parameters.
        WrittenDelay::Simple(form, values) if matches!(form.name, "constant" | "uniform") => {
            format!("{}({})", form.name, Vec::from_iter(values.into_iter().map(number)).join(", "))
        }
        WrittenDelay::Simple(form, values) => {
            named(form.name, form.parameters.iter().copied().zip(values.into_iter().map(number)))
        }
        WrittenDelay::Table(form, rows) => {
            pairs(form.name, rows.iter().map(|&(value, weight)| (number(value), number(weight))))
        }
        WrittenDelay::Mixture(parts) => {
            pairs("mixture", parts.iter().map(|(part, weight)| (delay(part), number(*weight))))
        }
        WrittenDelay::Modified { name, delay: part, parameter, value } => {
            format!("{name}({}, {parameter} = {})", delay(part), number(value))
        }
    }
}

/// What a transition has beside its arcs and its defaults, by the keys of the JSON form.
pub(crate) fn fields(model: &Model, t: u32) -> Vec<(&'static str, String)> {
    let (transition, race) = (model.transition(t), model.transition(t).race());
    let timing = match model.timing(t) {
        Timing::Fixed(fixed) => delay(fixed),
        Timing::Varying { form, arguments } if form.parameters.is_empty() => pairs(
            form.name,
            arguments.chunks(2).map(|pair| (marking(model, &pair[0]), marking(model, &pair[1]))),
        ),
        Timing::Varying { form, arguments } => named(
            form.name,
            form.parameters.iter().copied().zip(arguments.iter().map(|x| marking(model, x))),
        ),
    };
    let unlimited_by_default =
        model.firing == Firing::Hold && model.inputs[t].iter().any(|arc| arc.count > 0);
    let servers = if transition.servers == UNLIMITED {
        "infinite".into()
    } else {
        transition.servers.to_string()
    };
    let all = [
        ("delay", Some(timing)),
        (
            "servers",
            (transition.servers != if unlimited_by_default { UNLIMITED } else { 1 })
                .then_some(servers),
        ),
        ("priority", (transition.priority != 0).then(|| transition.priority.to_string())),
        (
            "weight",
            (transition.weight.constant() != Some(1.0)).then(|| marking(model, &transition.weight)),
        ),
        ("guard", transition.guard.as_ref().map(|guard| marking(model, guard))),
        ("risk", transition.risk.map(number)),
        ("memory", (race.memory != Memory::Enabling).then(|| race.memory.name().into())),
        ("drop", (race.drop != DropPolicy::Newest).then(|| race.drop.name().into())),
        ("first", race.first.map(number)),
        ("stop_after", race.stops_after.map(|firings| firings.to_string())),
    ];
    all.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}

pub(crate) struct Arc {
    pub kind: ArcKind,
    pub place: u32,
    pub count: MarkingExpr,
    pub weight: f64,
}

/// A transition's arcs by kind, with varying counts put back in.
pub(crate) fn arcs(model: &Model, t: u32) -> Vec<Arc> {
    let weighted = |kind, row: &[crate::net::model::WeightedArc]| {
        row.iter().map(|x| (kind, x.place, x.count, x.weight)).collect::<Vec<_>>()
    };
    let plain = |kind, row: &[crate::net::model::Arc]| {
        row.iter().map(|x| (kind, x.place, x.count, 1.0)).collect::<Vec<_>>()
    };
    let rows = [
        weighted(ArcKind::Input, &model.inputs[t]),
        plain(ArcKind::Inhibitor, &model.inhibitors[t]),
        plain(ArcKind::Output, &model.outputs[t]),
        weighted(ArcKind::Branch, &model.branches[t]),
    ];
    let arc = |((kind, place, count, weight), position): ((ArcKind, u32, u32, f64), u32)| {
        let key = |x: &VaryingCount| (x.kind as usize, x.position);
        let varying = model.varying[t].binary_search_by_key(&(kind as usize, position), key).ok();
        let varying = varying.filter(|_| count == 0).map(|at| &model.varying[t][at]);
        Arc {
            kind,
            place,
            count: varying.map_or(Expr::Number(count.into()), |x| x.count.clone()),
            weight,
        }
    };
    rows.into_iter().flat_map(|row| row.into_iter().zip(0..)).map(arc).collect()
}
