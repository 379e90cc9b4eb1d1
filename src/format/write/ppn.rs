//! Nets in the `.ppn` language, which holds everything.

use super::syntax::{Arc, arcs, fields, marking, measure, name, number};
use crate::net::formula::quoted;
use crate::net::model::Model;

pub(super) fn write(model: &Model) -> String {
    let mut text =
        model.name.iter().map(|name| format!("net {}\n", quoted(name))).collect::<String>();
    text += &format!("firing {}\n\n", model.firing.name());
    for (place, &tokens) in model.place_names.iter().zip(&model.tokens) {
        text += &format!(
            "place {}{}\n",
            name(place),
            if tokens > 0 { format!(" = {tokens}") } else { String::new() }
        );
    }
    for t in model.transition_numbers() {
        text += &format!("\ntransition {} {{\n", name(model.transition_names.get(t)));
        for (key, value) in fields(model, t) {
            text += &format!("  {} {value}\n", key.replace('_', " "));
        }
        for row in arcs(model, t).chunk_by(|a, b| a.kind == b.kind) {
            let arc = |arc: &Arc| {
                let count = (arc.count.constant() != Some(1.0))
                    .then(|| format!(" count {}", marking(model, &arc.count)));
                let weight = (arc.weight != 1.0).then(|| format!(" weight {}", number(arc.weight)));
                [name(model.place_names.get(arc.place))]
                    .into_iter()
                    .chain(count)
                    .chain(weight)
                    .collect::<String>()
            };
            let keyword = ["in", "inhibit", "out", "branch"][row[0].kind as usize];
            text +=
                &format!("  {keyword} {}\n", row.iter().map(arc).collect::<Vec<_>>().join(", "));
        }
        text += "}\n";
    }
    text.extend(model.stop.iter().map(|stop| format!("\nstop when {}\n", marking(model, stop))));
    text.extend((!model.measures.is_empty()).then_some("\n"));
    text.extend(
        model
            .measures
            .iter()
            .map(|x| format!("measure {} = {}\n", name(&x.name), measure(model, &x.formula))),
    );
    text
}
