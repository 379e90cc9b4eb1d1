//! ISO PNML. What the standard has no label for goes into blocks of our own.

use super::syntax::{Arc, arcs, fields, marking, measure, number};
use super::xml::{centres, escape_xml};
use crate::net::model::{ArcKind, Model};

fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>", escape_xml(text))
}

fn label(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>", element("text", text))
}

fn own_block(content: &str) -> String {
    format!(r#"<toolspecific tool="parapetri" version="1">{content}</toolspecific>"#)
}

/// What concerns the whole net.
fn net_block(model: &Model) -> String {
    let mut net = element("firing", model.firing.name());
    net.extend(model.stop.iter().map(|stop| element("stop_when", &marking(model, stop))));
    for x in &model.measures {
        net += &format!(
            r#"<measure name="{}">{}</measure>"#,
            escape_xml(&x.name),
            escape_xml(&measure(model, &x.formula))
        );
    }
    own_block(&net)
}

/// The count of an arc, if standard PNML can hold it.
fn fixed_count(arc: &Arc) -> Option<f64> {
    arc.count.constant().filter(|&count| count > 0.0)
}

fn arc_labels(model: &Model, arc: &Arc) -> String {
    let fixed = fixed_count(arc);
    let mut labels = fixed
        .filter(|&count| count > 1.0)
        .map_or(String::new(), |count| label("inscription", &number(count)));
    labels.extend((arc.kind == ArcKind::Inhibitor).then(|| label("arctype", "inhibitor")));
    let mut own = if arc.kind == ArcKind::Branch { "<branch/>".into() } else { String::new() };
    own.extend(fixed.is_none().then(|| element("count", &marking(model, &arc.count))));
    own.extend((arc.weight != 1.0).then(|| element("weight", &number(arc.weight))));
    labels.extend((!own.is_empty()).then(|| own_block(&own)));
    labels
}

pub(super) fn write(model: &Model, notices: &mut Vec<String>) -> String {
    let mut text = format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<pnml xmlns="http://www.pnml.org/version-2009/grammar/pnml">
  <net id="net" type="http://www.pnml.org/version-2009/grammar/ptnet">
    {}{}
    <page id="page">
"#,
        model.name.as_ref().map_or(String::new(), |name| label("name", name)),
        net_block(model)
    );
    // No name may be another node's id, or a reader would take the id for the name.
    let names = || model.place_names.iter().chain(model.transition_names.iter());
    let prefix = (0..)
        .map(|length| "_".repeat(length) + "id-")
        .find(|x| !names().any(|name| name.starts_with(x)))
        .unwrap_or_default();
    let (places, centres) = (model.tokens.len(), centres(model));
    let head = |position: usize, name: &str| {
        let [x, y] = centres[position];
        format!(
            r#"id="{prefix}{position}">{}<graphics><position x="{x:.0}" y="{y:.0}"/></graphics>"#,
            label("name", name)
        )
    };
    for (position, (name, tokens)) in model.place_names.iter().zip(&model.tokens).enumerate() {
        let marking =
            if *tokens > 0 { label("initialMarking", &tokens.to_string()) } else { String::new() };
        text += &format!("      <place {}{marking}</place>\n", head(position, name));
    }
    let mut changed = Vec::new();
    for t in model.transition_numbers() {
        let (position, name) = (places + t as usize, model.transition_names.get(t));
        let own: String = fields(model, t).iter().map(|(key, value)| element(key, value)).collect();
        text += &format!(
            "      <transition {}{}</transition>\n",
            head(position, name),
            own_block(&own)
        );
        for (serial, arc) in arcs(model, t).iter().enumerate() {
            let labels = arc_labels(model, arc);
            let is_plain = arc.kind != ArcKind::Branch && fixed_count(arc).is_some();
            if !is_plain && changed.last() != Some(&name) {
                changed.push(name);
            }
            let place = arc.place as usize;
            let (source, target) = if matches!(arc.kind, ArcKind::Input | ArcKind::Inhibitor) {
                (place, position)
            } else {
                (position, place)
            };
            text += &format!(
                "      <arc id=\"{prefix}{position}-{serial}\" source=\"{prefix}{source}\" target=\"{prefix}{target}\">{labels}</arc>\n"
            );
        }
    }
    notices.push(
        "standard PNML has no timing: delays, servers, weights, guards, measures and the firing rule are in \
         `toolspecific` blocks, which other tools will not read"
            .into(),
    );
    if !changed.is_empty() {
        let names = crate::net::names::listing(changed);
        notices.push(format!(
            "other tools will take the branches and varying counts of {names} for plain arcs"
        ));
    }
    text + "    </page>\n  </net>\n</pnml>\n"
}
