//! Nets as JSON, which holds everything.

use serde_json::Value;

use super::syntax::{Arc, arcs, fields, marking, measure, number};
use crate::net::model::Model;

fn string(text: &str) -> String {
    Value::from(text).to_string()
}

/// An expression that is a plain number stays one.
fn value(expression: &str) -> String {
    if expression.parse::<f64>().is_ok() && !expression.contains(char::is_alphabetic) {
        expression.into()
    } else {
        string(expression)
    }
}

fn object(members: impl IntoIterator<Item = (&'static str, String)>) -> String {
    format!(
        "{{{}}}",
        members
            .into_iter()
            .map(|(key, value)| format!("\"{key}\": {value}"))
            .collect::<Vec<_>>()
            .join(", ")
    )
}

/// One node to a line.
pub(super) fn write(model: &Model) -> String {
    let lines = |items: Vec<String>| {
        items.iter().map(|item| format!("\n    {item}")).collect::<Vec<_>>().join(",") + "\n  "
    };
    let place = |(name, tokens): (&str, &u64)| {
        object([("name", string(name)), ("tokens", tokens.to_string())])
    };
    let arc = |arc: &Arc| {
        let count = (arc.count.constant() != Some(1.0))
            .then(|| ("count", value(&marking(model, &arc.count))));
        let weight = (arc.weight != 1.0).then(|| ("weight", number(arc.weight)));
        object(
            [("place", string(model.place_names.get(arc.place)))]
                .into_iter()
                .chain(count)
                .chain(weight),
        )
    };
    let transition = |t: u32| {
        let all = arcs(model, t);
        let rows = all.chunk_by(|a, b| a.kind == b.kind).map(|row| {
            let key = ["inputs", "inhibitors", "outputs", "branches"][row[0].kind as usize];
            (key, format!("[{}]", row.iter().map(arc).collect::<Vec<_>>().join(", ")))
        });
        let fields = fields(model, t).into_iter().map(|(key, text)| (key, value(&text)));
        object(
            [("name", string(model.transition_names.get(t)))].into_iter().chain(fields).chain(rows),
        )
    };
    let measures = model
        .measures
        .iter()
        .map(|x| format!("{}: {}", string(&x.name), string(&measure(model, &x.formula))));
    let members = [
        Some(("format", "1".into())),
        model.name.as_ref().map(|name| ("name", string(name))),
        Some(("firing", string(model.firing.name()))),
        Some((
            "places",
            format!(
                "[{}]",
                lines(model.place_names.iter().zip(&model.tokens).map(place).collect())
            ),
        )),
        Some((
            "transitions",
            format!("[{}]", lines(model.transition_numbers().map(transition).collect())),
        )),
        model.stop.as_ref().map(|stop| ("stop_when", string(&marking(model, stop)))),
        (!model.measures.is_empty())
            .then(|| ("measures", format!("{{{}}}", lines(measures.collect())))),
    ];
    let members: Vec<_> =
        members.into_iter().flatten().map(|(key, value)| format!("  \"{key}\": {value}")).collect();
    format!("{{\n{}\n}}\n", members.join(",\n"))
}
