//! PNML's symmetric nets, which are coloured.

mod sorts;
mod terms;

use roxmltree::Node;

use super::outline::{Named, Outline};
use crate::format::colour::{Arc, ArcRole, ColouredNet, Transition};
use crate::format::import::{number, unsupported};
use crate::format::xml::Element;
use crate::net::error::Problem;
use crate::net::formula::Term;
use sorts::{Sorts, only_child};

/// Whether some node has a label of a high-level net. The type of the net may say so without any.
pub(super) fn is_coloured(outline: &Outline<'_>) -> bool {
    let nodes = outline.places.iter().chain(&outline.transitions).map(|named| named.node);
    let all = nodes.chain(outline.arcs.iter().flatten().map(|arc| arc.node));
    all.flat_map(Element::elements)
        .any(|x| x.tag().starts_with("hl") || x.child("structure").is_some())
}

/// The element that a label means. Its text is only for people.
fn structure<'a>(node: Node<'a, 'a>, label: &str) -> Result<Option<Node<'a, 'a>>, Problem> {
    let Some(label) = node.child(label) else { return Ok(None) };
    match label.child("structure") {
        Some(structure) => only_child(structure).map(Some),
        None if label.content().is_none() => Ok(None),
        None => Err(unsupported(
            label.at(),
            format!("this `{}` is a text without a `structure`", label.tag()),
        )),
    }
}

pub(super) fn read<'a>(net: Node<'a, 'a>, outline: &Outline<'a>) -> Result<ColouredNet, Problem> {
    let lists = net.descendants().filter(|node| node.tag() == "declarations");
    let declarations = Vec::from_iter(lists.flat_map(Element::elements));
    let mut sorts = Sorts::new(&declarations)?;
    for &operator in declarations.iter().filter(|node| node.tag() == "namedoperator") {
        sorts.add_operator(operator)?;
    }
    for Named { node, name } in &outline.places {
        sorts.add_place(*node, name).map_err(|x| x.within("place", name).or_at(node.at()))?;
    }
    for (Named { node, name }, arcs) in outline.transitions.iter().zip(&outline.arcs) {
        let transition = sorts.transition(*node, name, arcs);
        let transition = transition.map_err(|x| x.within("transition", name).or_at(node.at()))?;
        sorts.net.transitions.push(transition);
    }
    Ok(sorts.net)
}

impl<'a> Sorts<'a> {
    /// The label `hl{label}`, or else the plain number in `label`.
    fn tokens(&mut self, node: Node<'a, 'a>, label: &str) -> Result<Option<Term>, Problem> {
        match (structure(node, &format!("hl{label}"))?, node.label(label)) {
            (Some(term), _) => self.term(term).map(Some),
            (None, Some(text)) => Ok(Some(Term::number(node.at(), number(node.at(), text)?))),
            (None, None) => Ok(None),
        }
    }

    fn add_place(&mut self, node: Node<'a, 'a>, name: &str) -> Result<(), Problem> {
        let domain = structure(node, "type")?.map_or(Ok(Vec::new()), |sort| self.sort(sort))?;
        let place = self.net.add_place(node.at(), name, domain)?;
        self.tokens(node, "initialMarking")?
            .into_iter()
            .for_each(|x| self.net.set_marking(place, x));
        Ok(())
    }

    fn transition(
        &mut self,
        node: Node<'a, 'a>,
        name: &str,
        arcs: &[super::outline::Arc<'a>],
    ) -> Result<Transition, Problem> {
        let mut transition = Transition::new(node.at(), name);
        transition.guard = structure(node, "condition")?.map(|term| self.term(term)).transpose()?;
        transition.caption = node.label("condition").unwrap_or_default().into();
        for arc in arcs {
            let (at, kind) = (arc.node.at(), arc.kind());
            let role = match (kind.as_str(), arc.is_input) {
                ("normal", true) => ArcRole::Input,
                ("normal", false) => ArcRole::Output,
                ("inhibitor", true) => ArcRole::Inhibitor,
                ("read", _) => ArcRole::READ,
                _ => {
                    return Err(unsupported(
                        at,
                        format!("this coloured arc is of the kind `{kind}`"),
                    ));
                }
            };
            let place = self.net.declarations.places.get(arc.place);
            let is_plain = !self.net.declarations.is_coloured_place(place);
            let tokens =
                self.tokens(arc.node, "inscription")?.or(is_plain.then(|| Term::number(at, 1.0)));
            let tokens = tokens
                .ok_or_else(|| Problem::at(at, "this arc does not say which colours it moves"))?;
            let label = arc.node.label("hlinscription").unwrap_or_default().into();
            transition.arcs.push(Arc { at, place: arc.place, role, tokens, label });
        }
        Ok(transition)
    }
}
