//! A diagram in Graphviz's language.

use super::caption::brief;
use super::diagram::{Diagram, Node, Shape};
use super::layout::Layout;
use super::svg::fill;
use crate::net::model::ArcKind;

/// Lines of text as one string. Graphviz reads `\N` and `&lt;` in those, so neither may get through.
fn quoted<'a>(lines: impl IntoIterator<Item = &'a str>) -> String {
    let escaped = |line: &str| {
        let line = line.replace('\\', r"\\").replace('"', "\\\"").replace('&', "&amp;");
        line.replace(char::is_control, " ")
    };
    format!("\"{}\"", Vec::from_iter(lines.into_iter().map(escaped)).join(r"\n"))
}

fn attributes(node: &Node) -> String {
    let form = match (node.shape, node.figure.map_or(node.tokens, |x| x.value)) {
        (Shape::Place, 0.0) => "shape=circle, width=0.42".into(),
        (Shape::Place, 1.0) if node.figure.is_none() => {
            "shape=circle, width=0.42, label=\"●\"".into()
        }
        (Shape::Place, tokens) => format!("shape=circle, width=0.42, label=\"{}\"", brief(tokens)),
        (Shape::Immediate, _) => "shape=box, width=0.06, height=0.42".into(),
        _ => "shape=box, width=0.17, height=0.42".into(),
    };
    let label = quoted([&node.name].into_iter().chain(&node.captions).map(String::as_str));
    format!("{form}, fillcolor=\"{}\", xlabel={label}", fill(node))
}

pub(super) fn write(title: &str, diagram: &Diagram, layout: Option<&Layout>) -> String {
    let id = |node: u32| match node.checked_sub(diagram.places) {
        None => format!("p{node}"),
        Some(t) => format!("t{t}"),
    };
    let mut text = format!(
        "digraph {} {{\n  rankdir=LR; nodesep=0.6; ranksep=0.8\n  \
         node [style=filled, fixedsize=true, label=\"\", fontname=Helvetica, fontsize=11]\n  \
         edge [arrowsize=0.7, fontname=Helvetica, fontsize=10]\n",
        quoted([title])
    );
    for (number, node) in diagram.nodes.iter().enumerate() {
        let position = layout.map(|layout| layout.placements[number].centre);
        let position =
            position.map_or(String::new(), |[x, y]| format!(", pos=\"{x:.0},{:.0}\"", -y));
        text += &format!("  {} [{}{position}]\n", id(number as u32), attributes(node));
    }
    for arc in &diagram.arcs {
        let style = match arc.kind {
            ArcKind::Inhibitor => Some("arrowhead=odot".into()),
            ArcKind::Branch => Some("style=dashed".into()),
            _ => None,
        };
        let label = (!arc.label.is_empty()).then(|| format!("label={}", quoted([&*arc.label])));
        let (from, to) = arc.ends();
        text += &match Vec::from_iter(style.into_iter().chain(label)).join(", ") {
            none if none.is_empty() => format!("  {} -> {}\n", id(from), id(to)),
            some => format!("  {} -> {} [{some}]\n", id(from), id(to)),
        };
    }
    text + "}\n"
}
