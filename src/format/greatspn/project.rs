//! GreatSPN projects: XML with a page for each net and for each set of measures.

use std::cell::LazyCell;

use hashbrown::{HashMap, HashSet};
use roxmltree::Node;

use super::expression::{integer, real};
use crate::format::dialect::at_whole;
use crate::format::import::{Import, choose_net, unsupported};
use crate::format::reader::{Reader, Refusal};
use crate::format::xml::Element;
use crate::net::draft::{ArcKind, Draft};
use crate::net::error::Problem;
use crate::net::formula::Term;
use crate::net::geometry::{Point, point};

/// Pages that are made from others by the editor.
const DERIVED: [&str; 4] = ["multinet", "algebra", "unfolding", "composed-net"];

pub(in crate::format) fn read(project: Node<'_, '_>, reader: &Reader) -> Result<Draft, Refusal> {
    let derived = project
        .elements()
        .find(|page| DERIVED.contains(&page.tag()) && page.get("name") == reader.net.as_deref());
    if let Some(page) = derived {
        return Err(unsupported(
            page.at(),
            "this page is composed from others when the editor runs",
        )
        .into());
    }
    let pages: Vec<_> = project.all("gspn").collect();
    let names: Vec<_> = pages.iter().map(|page| vec![page.get("name").unwrap_or("")]).collect();
    let page = pages[choose_net(reader, &names)?];
    let nodes = || page.all("nodes").flat_map(Element::elements);
    let arcs = || page.all("edges").flat_map(|edges| edges.all("arc"));
    nodes().try_for_each(refuse_unsupported)?;

    let mut import = Import::new(reader, page.get("name"));
    let kind = |node: Node<'_, '_>| node.get("consttype").or(node.get("type")) == Some("INTEGER");
    let params = || nodes().filter(|node| matches!(node.tag(), "constant" | "template"));
    let integers: HashSet<&str> =
        params().filter(|&node| kind(node)).filter_map(|node| node.get("name")).collect();
    let whole = |text: &str| integer(text, &|name| integers.contains(name));
    let (mut values, used) = (Vec::new(), LazyCell::new(|| words(nodes().chain(arcs()))));
    for node in params() {
        let (name, value) =
            (node.need("name")?, node.get("value").filter(|_| node.tag() == "constant"));
        let term = value.map(|text| if kind(node) { whole(text) } else { real(text) }).transpose();
        if value.is_some() || reader.value(name).is_some() || used.contains(name) {
            values.push((
                node.at(),
                name.into(),
                term.map_err(|x| at_whole(node.at())(x.within("parameter", name)))?,
            ));
        }
    }
    import.params(values).map_err(|refusal| with_last_bindings(refusal, params()))?;

    for node in nodes().filter(|node| node.tag() == "place") {
        let name = node.need("name")?;
        import.draft.model.geometry.node(position(node, [1.0, 1.0]));
        let tokens =
            whole(node.get("marking").unwrap_or("0")).and_then(|term| import.scope().number(&term));
        import.place(
            node.at(),
            name,
            tokens.map_err(|x| at_whole(node.at())(x.within("place", name)))?,
        )?;
    }
    import.settle(true)?;

    let transitions = || nodes().filter(|node| node.tag() == "transition");
    let mut arcs_of: HashMap<&str, Vec<_>> =
        transitions().filter_map(|node| Some((node.get("name")?, Vec::new()))).collect();
    for arc in arcs() {
        let (tail, head) = (arc.need("tail")?, arc.need("head")?);
        let (kind, place, transition) = match arc
            .get("kind")
            .map_or_else(|| arc.need("type"), Ok)?
        {
            "INPUT" => (ArcKind::Input, tail, head),
            "INHIBITOR" => (ArcKind::Inhibitor, tail, head),
            "OUTPUT" => (ArcKind::Output, head, tail),
            other => {
                return Err(
                    unsupported(arc.at(), format!("this arc is of the kind `{other}`")).into()
                );
            }
        };
        let own = arcs_of.get_mut(transition).ok_or_else(|| {
            Problem::at(arc.at(), format!("there is no transition `{transition}`"))
        })?;
        own.push((arc, kind, place));
    }
    for node in transitions() {
        let name = node.need("name")?;
        let (t, half) = (
            import.draft.model.transitions.len() as u32,
            if node.get("type") == Some("IMM") { 0.15 } else { 0.45 },
        );
        import.draft.model.geometry.node(position(node, [half, 1.0]));
        import.transition(node.at(), name, |import| {
            for &(arc, kind, place) in &arcs_of[name] {
                let count = whole(arc.get("mult").or(arc.get("multiplicity")).unwrap_or("1"));
                let count = count.and_then(|term| import.scope().marking(&term));
                let added = import.scope().place_named(place).and_then(|place| {
                    let bends =
                        arc.all("point").filter_map(|bend| position(bend, [0.0; 2])).collect();
                    import.draft.model.geometry.arc((t, place, kind != ArcKind::Output), bends);
                    import.arc(kind, place, count?)
                });
                added.map_err(at_whole(arc.at()))?;
            }
            read_timing(node, name, import, &whole).map_err(at_whole(node.at()))
        })?;
    }

    let own_pages =
        project.all("measures").filter(|measures| measures.get("gspn-name") == page.get("name"));
    for formula in
        own_pages.flat_map(|page| page.descendants()).filter(|node| node.tag() == "formula")
    {
        if let (Some("PERFORMANCE_INDEX"), Some(text)) =
            (formula.get("language"), formula.get("expr"))
        {
            import.greatspn_measure(formula.get("comment").unwrap_or(text), text);
        }
    }
    Ok(import.finish())
}

/// The editor gives the corner of a node, in units of about ten pixels.
fn position(node: Node<'_, '_>, to_centre: Point) -> Option<Point> {
    point(node.get("x"), node.get("y"))
        .map(|corner| [0, 1].map(|x| 10.0 * (corner[x] + to_centre[x])))
}

fn refuse_unsupported(node: Node<'_, '_>) -> Result<(), Problem> {
    let what = match (node.tag(), node.get("type")) {
        ("color-class", _) => "is a colour class",
        ("color-var", _) => "is a colour variable",
        ("place", _) if node.get("domain").is_some() => "holds coloured tokens",
        ("place", Some("CONTINUOUS")) => "is a fluid (continuous) place",
        ("transition", Some("CONT")) => "is a fluid (continuous) flow",
        _ => return Ok(()),
    };
    Err(unsupported(node.at(), format!("`{}` {what}", node.get("name").unwrap_or_default())))
}

/// The words in the expressions of a page.
fn words<'a>(nodes: impl Iterator<Item = Node<'a, 'a>>) -> HashSet<&'a str> {
    const EXPRESSIONS: [&str; 9] = [
        "marking",
        "delay",
        "nservers",
        "weight",
        "priority",
        "guard",
        "value",
        "mult",
        "multiplicity",
    ];
    let texts = nodes.flat_map(|node| EXPRESSIONS.iter().filter_map(move |key| node.get(key)));
    texts.flat_map(|text| text.split(|c: char| !c.is_alphanumeric() && c != '_')).collect()
}

fn with_last_bindings<'a>(refusal: Refusal, params: impl Iterator<Item = Node<'a, 'a>>) -> Refusal {
    let last = params.filter_map(|node| {
        Some(format!(" --set {}={}", node.get("name")?, node.get("last-binding")?))
    });
    match (refusal, last.collect::<String>()) {
        (Refusal::Settings(cause), last) if !last.is_empty() => {
            Refusal::Settings(format!("{cause} (last used in the editor:{last})"))
        }
        (refusal, _) => refusal,
    }
}

fn read_timing(
    node: Node<'_, '_>,
    name: &str,
    import: &mut Import<'_>,
    whole: &impl Fn(&str) -> Result<Term, Problem>,
) -> Result<(), Problem> {
    let count = |import: &Import<'_>, text: &str| import.scope().number(&whole(text)?);
    if let Some(guard) = node.get("guard") {
        let guard = import.scope().marking(&whole(guard)?)?;
        import.parts.guard(guard);
    }
    let or_one = |key| real(node.get(key).unwrap_or("1"));
    match node.need("type")? {
        "IMM" => import.greatspn_immediate(
            name,
            &or_one("weight")?,
            count(import, node.get("priority").unwrap_or("1"))?,
        ),
        "GEN" => import.greatspn_general(name, &or_one("delay")?),
        "EXP" => {
            let servers = match node.get("nservers").unwrap_or("Infinite") {
                "Infinite" | "infinite" => None,
                "Single" => Some(1.0),
                text => Some(count(import, text)?),
            };
            import.greatspn_exponential(name, &or_one("delay")?, servers)
        }
        other => Err(unsupported(node.at(), format!("it is of the type `{other}`"))),
    }
}
