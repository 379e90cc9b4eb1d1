//! The places, transitions and arcs of a place/transition net, perhaps with PIPE's token classes.

use super::outline::{Arc, Outline};
use super::pipe::{self, Pipe};
use super::timing::Timing;
use super::tools::{self, BranchGroup};
use crate::format::import::{Import, compare, unsupported};
use crate::format::reader::Refusal;
use crate::format::xml::Element;
use crate::net::draft::ArcKind;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, MarkingExpr};
use crate::net::folded::{FoldedArc, FoldedNet, FoldedNode};

pub(super) fn read<'a>(
    outline: &Outline<'a>,
    pipe: &Pipe<'a>,
    timing: &mut Timing,
    import: &mut Import<'_>,
) -> Result<(), Refusal> {
    for place in &outline.places {
        let within = |problem: Problem| problem.within("place", &place.name);
        let amounts = pipe.amounts(place.node, "initialMarking", import).map_err(within)?;
        for (class, name) in pipe.members(&place.name).enumerate() {
            let amount = amounts.iter().flatten().rfind(|(own, _)| *own as usize == class);
            let tokens =
                pipe::fixed(place.node, amount.map(|(_, amount)| amount)).map_err(within)?;
            import.place(place.node.at(), &name, tokens.unwrap_or(0.0))?;
        }
    }
    import.settle(timing.is_stated)?;
    if let Some(mining) = &mut timing.mining {
        mining.prepare(outline, import)?;
    }
    let mut groups = Vec::new();
    for (transition, arcs) in outline.transitions.iter().zip(&outline.arcs) {
        let (node, name) = (transition.node, transition.name.as_str());
        import.transition(node.at(), name, |import| {
            let mut changes = Vec::new();
            for arc in arcs {
                let added = add_arc(arc, name, pipe, import, &mut groups);
                changes.extend(added.map_err(|problem| problem.or_at(arc.node.at()))?);
            }
            pipe.respect_capacities(&changes, import)?;
            timing.read(node, name, pipe, import)
        })?;
    }
    Ok(tools::add_choices(groups, import)?)
}

/// Returns the changes that a firing makes to the arc's place.
fn add_arc<'a>(
    arc: &Arc<'a>,
    transition: &str,
    pipe: &Pipe<'a>,
    import: &mut Import<'_>,
    groups: &mut Vec<BranchGroup>,
) -> Result<Vec<(u32, ArcKind, MarkingExpr)>, Problem> {
    let amounts =
        pipe.amounts(arc.node, "inscription", import)?.unwrap_or(vec![(0, Expr::Number(1.0))]);
    let (kind, mut changes) = (arc.kind(), Vec::new());
    match (kind.as_str(), arc.is_input) {
        ("normal", true) => pipe.require_a_token(arc.place, &amounts, import),
        ("inhibitor", true) => {
            return pipe.inhibit(arc.place, amounts, transition, import).map(|()| changes);
        }
        _ => {}
    }
    for (class, count) in amounts {
        let place = pipe.member(arc.place, class);
        if tools::read_special_arc(&Arc { place, ..*arc }, transition, &count, import, groups)? {
            continue;
        }
        match (kind.as_str(), arc.is_input) {
            ("normal", is_input) => {
                let kind = if is_input { ArcKind::Input } else { ArcKind::Output };
                import.arc(kind, place, count.clone())?;
                changes.push((arc.place, kind, count));
            }
            // It takes whatever the transition's other arcs leave.
            ("reset", true) => import.parts.reset(place),
            ("read", _) => import.parts.guard(compare(place, Binary::AtLeast, count)),
            _ => {
                return Err(unsupported(
                    arc.node.at(),
                    format!("this arc is of the kind `{kind}`"),
                ));
            }
        }
    }
    Ok(changes)
}

/// The net as PIPE draws it, if it has several classes of tokens.
pub(super) fn folded(outline: &Outline<'_>, pipe: &Pipe<'_>) -> FoldedNet {
    let width = pipe.classes().len() as u32;
    let node =
        |name: &str, members| FoldedNode { name: name.into(), members, ..FoldedNode::default() };
    let places =
        (0..).zip(&outline.places).map(|(x, place)| node(&place.name, x * width..(x + 1) * width));
    let transitions = (0..).zip(&outline.transitions).map(|(t, own)| node(&own.name, t..t + 1));
    let arc = |transition: u32, arc: &Arc<'_>| {
        let kind = match (arc.kind().as_str(), arc.is_input) {
            ("inhibitor", _) => ArcKind::Inhibitor,
            (_, true) => ArcKind::Input,
            (_, false) => ArcKind::Output,
        };
        let used =
            pipe::pairs(arc.node.label("inscription").unwrap_or_default()).into_iter().flatten();
        let used = used.filter(|(_, count)| count.parse() != Ok(0.0));
        let label =
            Vec::from_iter(used.map(|(class, count)| format!("{count} {class}"))).join(", ");
        FoldedArc { place: arc.place, transition, kind, label }
    };
    let arcs =
        (0..).zip(&outline.arcs).flat_map(|(t, arcs)| arcs.iter().map(move |own| arc(t, own)));
    FoldedNet { places: places.collect(), transitions: transitions.collect(), arcs: arcs.collect() }
}
