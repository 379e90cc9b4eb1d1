//! The measures of a GreatSPN project.

use std::cell::LazyCell;

use hashbrown::HashMap;
use roxmltree::Node;

use super::expression::Symbols;
use crate::format::import::Import;
use crate::format::xml::Element;
use crate::net::error::Problem;
use crate::net::formula::{ColourOp, Term, TermKind};
use crate::net::model::Model;

/// By the name that GreatSPN's unfolder gives it, each member of a family: `Place_a_b`, and
/// `Transition_x_a_y_b`.
fn long_names(model: &Model) -> HashMap<String, String> {
    let mut names = HashMap::new();
    let Some(folded) = &model.folded else { return names };
    let places = folded.places.iter().map(|family| (family, &model.place_names));
    let transitions = folded.transitions.iter().map(|family| (family, &model.transition_names));
    for (family, all) in places.chain(transitions) {
        for member in family.members.clone().map(|number| all.get(number)) {
            let mut long = family.name.clone();
            let colours = member[long.len()..].trim_matches(['[', ']']).split_terminator(',');
            for (position, colour) in colours.enumerate() {
                long.extend(
                    family.variables.get(position).into_iter().flat_map(|name| ["_", name]),
                );
                long.extend(["_", colour]);
            }
            names.insert(long, member.into());
        }
    }
    names
}

/// Gives the nodes in a measure our names.
fn rename(term: &mut Term, member: &impl Fn(&str) -> Option<String>) -> Result<(), Problem> {
    match &mut term.kind {
        TermKind::Tokens(node) | TermKind::Name(node) => {
            node.name = member(&node.name).unwrap_or(node.name.clone());
        }
        TermKind::Colour(ColourOp::Size, parts) if matches!(parts[0].kind, TermKind::Tokens(_)) => {
            *term = parts.remove(0);
        }
        _ => {}
    }
    term.for_each_part(&mut |part| rename(part, member))
}

pub(super) fn read<'a>(
    pages: impl Iterator<Item = Node<'a, 'a>>,
    symbols: &Symbols<'_>,
    import: &mut Import<'_>,
) {
    let model = &import.draft.model;
    let long_names = LazyCell::new(|| long_names(model));
    let member = |name: &str| {
        let all = [&model.place_names, &model.transition_names, &model.param_names];
        let is_known = all.iter().any(|x| x.find(name).is_some() || !x.members(name).is_empty());
        (!is_known).then(|| long_names.get(name).cloned())?
    };
    let formulas = pages.flat_map(|page| page.descendants()).filter(|node| node.tag() == "formula");
    let measures = Vec::from_iter(formulas.filter_map(|formula| {
        let text =
            formula.get("expr").filter(|_| formula.get("language") == Some("PERFORMANCE_INDEX"))?;
        let term = symbols.measure(text).and_then(|mut x| rename(&mut x, &member).map(|()| x));
        Some((formula.get("comment").unwrap_or(text), term))
    }));
    drop(long_names);
    measures.into_iter().for_each(|(name, term)| import.greatspn_measure(name, term));
}
