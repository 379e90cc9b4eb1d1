//! The constants, templates, colour classes and variables on a page of a GreatSPN project.

use std::cell::LazyCell;

use hashbrown::HashSet;
use roxmltree::Node;

use super::expression::{Position, Symbols, is_word};
use crate::format::colour::{ColouredNet, Meaning};
use crate::format::import::Import;
use crate::format::reader::Refusal;
use crate::format::xml::Element;
use crate::net::error::Problem;

pub(super) fn nodes<'a>(
    page: Node<'a, 'a>,
    tag: &'a str,
) -> impl Iterator<Item = Node<'a, 'a>> + Clone {
    page.all("nodes").flat_map(move |nodes| nodes.all(tag))
}

pub(super) fn arcs<'a>(page: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    page.all("edges").flat_map(|edges| edges.all("arc"))
}

fn parameters<'a>(page: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    let all = page.all("nodes").flat_map(Element::elements);
    all.filter(|node| matches!(node.tag(), "constant" | "template") && node.get("domain").is_none())
}

fn is_integer(parameter: Node<'_, '_>) -> bool {
    parameter.get("consttype").or(parameter.get("type")) == Some("INTEGER")
}

pub(super) fn integers<'a>(page: Node<'a, 'a>) -> HashSet<&'a str> {
    parameters(page).filter(|&node| is_integer(node)).filter_map(|node| node.get("name")).collect()
}

/// The coloured places and constants.
pub(super) fn multisets<'a>(page: Node<'a, 'a>) -> HashSet<&'a str> {
    let all = nodes(page, "place").chain(nodes(page, "constant"));
    all.filter(|node| node.get("domain").is_some()).filter_map(|node| node.get("name")).collect()
}

/// Without this, the colour classes of a page are left over, and are not read.
fn has_colours(page: Node<'_, '_>) -> bool {
    page.all("nodes").flat_map(Element::elements).any(|node| node.get("domain").is_some())
}

/// The words in the expressions of a page.
fn words<'a>(page: Node<'a, 'a>) -> HashSet<&'a str> {
    const EXPRESSIONS: [&str; 10] = [
        "marking",
        "delay",
        "nservers",
        "weight",
        "priority",
        "guard",
        "value",
        "mult",
        "multiplicity",
        "definition",
    ];
    let has_colours = has_colours(page);
    let all = page.all("nodes").flat_map(Element::elements).chain(arcs(page));
    let all = all.filter(|node| has_colours || node.tag() != "color-class");
    let texts = all.flat_map(|node| EXPRESSIONS.iter().filter_map(move |key| node.get(key)));
    texts.flat_map(|text| text.split(|c| !is_word(c))).collect()
}

/// A template that nothing uses needs no value. `assigned` gives values that the project has for them.
pub(super) fn read_parameters<'a>(
    page: Node<'a, 'a>,
    assigned: impl Fn(&str) -> Option<&'a str>,
    symbols: &Symbols<'_>,
    import: &mut Import<'_>,
) -> Result<(), Refusal> {
    let (mut values, used) = (Vec::new(), LazyCell::new(|| words(page)));
    for node in parameters(page) {
        let name = node.need("name")?;
        let value = if node.tag() == "constant" { node.get("value") } else { assigned(name) };
        let position = if is_integer(node) { Position::Integer } else { Position::Real };
        let term = value.map(|text| symbols.scalar(node.at(), text, position)).transpose();
        if value.is_some() || import.reader.value(name).is_some() || used.contains(name) {
            values.push((node.at(), name.into(), term.map_err(|x| x.within("parameter", name))?));
        }
    }
    import.params(values).map_err(|refusal| with_last_bindings(refusal, page))
}

fn with_last_bindings<'a>(refusal: Refusal, page: Node<'a, 'a>) -> Refusal {
    let last = parameters(page).filter_map(|node| {
        Some(format!(" --set {}={}", node.get("name")?, node.get("last-binding")?))
    });
    match (refusal, last.collect::<String>()) {
        (Refusal::Settings(cause), last) if !last.is_empty() => {
            Refusal::Settings(format!("{cause} (last used in the editor:{last})"))
        }
        (refusal, _) => refusal,
    }
}

/// Reads each of some nodes, and names it in a problem.
pub(super) fn for_each_named<'a>(
    nodes: impl Iterator<Item = Node<'a, 'a>>,
    kind: &str,
    mut read: impl FnMut(Node<'a, 'a>, &'a str) -> Result<(), Problem>,
) -> Result<(), Problem> {
    for node in nodes {
        let name = node.need("name")?;
        read(node, name).map_err(|problem| problem.within(kind, name).or_at(node.at()))?;
    }
    Ok(())
}

/// Declarations come in any order in the file.
pub(super) fn read_colours<'a>(
    page: Node<'a, 'a>,
    symbols: &Symbols<'_>,
    import: &Import<'_>,
) -> Result<ColouredNet, Problem> {
    let mut net = ColouredNet::default();
    if !has_colours(page) {
        return Ok(net);
    }
    let is_product = |node: &Node<'_, '_>| node.get("definition").is_some_and(|x| !x.contains('{'));
    let classes = nodes(page, "color-class");
    for_each_named(classes.clone().filter(|node| !is_product(node)), "class", |node, name| {
        symbols.class(node.at(), (name, node.need("definition")?), &mut net, &import.draft.model)
    })?;
    let declarations = &mut net.declarations;
    for_each_named(classes.filter(is_product), "class", |node, name| {
        let factors = node.need("definition")?.split('*').map(|x| declarations.domain(x.trim()));
        let domain = declarations.product(factors.collect::<Result<Vec<_>, _>>()?.concat())?;
        declarations.declare(name, Meaning::Domain(domain))
    })?;
    for_each_named(nodes(page, "color-var"), "variable", |node, name| {
        let domain = declarations.domain(node.need("domain")?)?.to_vec();
        declarations.add_variable(name, name, &domain)
    })?;
    let constants = nodes(page, "constant").filter(|node| node.get("domain").is_some());
    for_each_named(constants, "constant", |node, name| {
        let body = symbols.multiset(node.at(), node.need("value")?)?;
        declarations.declare(name, Meaning::Definition { parameters: Vec::new(), body })
    })?;
    Ok(net)
}
