//! PNML: the ISO form for place/transition nets, and the dialects that add timing to it.

mod graphics;
mod outline;
mod pipe;
mod process_mining;
mod tools;

use roxmltree::Node;

use super::import::{Import, choose_net, unsupported};
use super::reader::{Reader, Refusal};
use super::xml::Element;
use crate::net::draft::{ArcKind, Draft};
use crate::net::error::Problem;
use crate::net::expr::{Expr, MarkingExpr};
use outline::{Arc, Outline};
use pipe::Pipe;
use process_mining::ProcessMiningDialect;

pub(super) fn read(root: Node<'_, '_>, reader: &Reader) -> Result<Draft, Refusal> {
    let nets: Vec<_> =
        root.elements().filter(|node| matches!(node.tag(), "net" | "module")).collect();
    let names = nets
        .iter()
        .map(|net| net.label("name").into_iter().chain(net.get("id")).chain([""]).collect());
    let names: Vec<Vec<&str>> = names.collect();
    let chosen = choose_net(reader, &names)?;
    let net = nets[chosen];
    let outline = Outline::of(net)?;

    let mut import = Import::new(reader, reader.net.as_deref().or(Some(names[chosen][0])));
    import.draft.model.geometry =
        graphics::geometry(&outline, tools::block(net, "WoPeD").is_some());
    let own = tools::block(net, tools::OWN);
    if let Some(own) = own {
        import.draft.model.firing =
            reader.rule(own.label("firing").map(|rule| (own.at(), rule)))?;
    }
    let mut pipe = Pipe::new(net, &outline, reader);
    import.params(pipe.constant_definitions())?;
    for place in &outline.places {
        let tokens = pipe
            .amount(place.node, "initialMarking", &import)
            .and_then(|x| pipe::fixed(place.node, x));
        import.place(
            place.node.at(),
            &place.name,
            tokens.map_err(|x| x.within("place", &place.name))?.unwrap_or(0.0),
        )?;
    }
    let mining = ProcessMiningDialect::new(net, &outline, &mut import)?;
    let has_delay = |node| Pipe::is_timed(node) || tools::block(node, tools::PTPN).is_some();
    let timed =
        own.is_some() || mining.is_some() || outline.transitions.iter().any(|x| has_delay(x.node));
    import.settle(timed)?;

    let mut choices = Vec::new();
    for (transition, arcs) in outline.transitions.iter().zip(&outline.arcs) {
        let (node, name) = (transition.node, transition.name.as_str());
        import.transition(node.at(), name, |import| {
            let mut changes = Vec::new();
            for arc in arcs {
                let added = add_arc(arc, name, &mut pipe, import, &mut choices);
                changes.extend(added.map_err(|problem| problem.or_at(arc.node.at()))?);
            }
            pipe.respect_capacities(&changes, import)?;
            tools::check_labels(node, name, import)?;
            match (&mining, tools::block(node, tools::OWN), tools::block(node, tools::PTPN)) {
                (_, Some(own), _) => tools::read_own(own, import),
                (_, _, Some(ptpn)) => tools::read_ptpn(ptpn, name, import),
                (Some(mining), ..) => mining.read(node, name, import),
                _ if timed && own.is_none() => pipe.read_timing(node, name, import),
                _ => Ok(()),
            }
        })?;
    }
    tools::add_choices(choices, &mut import)?;
    own.map_or(Ok(()), |own| tools::read_own_net(own, &mut import))?;
    Ok(import.finish())
}

/// Returns the arc's place and the change that a firing makes to it, if it makes one.
fn add_arc<'a>(
    arc: &Arc<'a>,
    transition: &str,
    pipe: &mut Pipe<'a>,
    import: &mut Import<'_>,
    choices: &mut Vec<tools::BranchGroup>,
) -> Result<Option<(u32, ArcKind, MarkingExpr)>, Problem> {
    let Arc { node, place, is_input } = *arc;
    let count = pipe.amount(node, "inscription", import)?.unwrap_or(Expr::Number(1.0));
    if tools::read_special_arc(arc, transition, &count, import, choices)? {
        return Ok(None);
    }
    let kind =
        node.label("arctype").or(node.label("type")).or(node.get("type")).unwrap_or("normal");
    let (kind, count) = match (kind.to_lowercase().as_str(), is_input) {
        ("normal" | "regular", true) => (ArcKind::Input, count),
        ("normal" | "regular", false) => (ArcKind::Output, count),
        ("inhibitor" | "inhibition", true) => {
            (ArcKind::Inhibitor, pipe.threshold(count, transition, import))
        }
        // It takes whatever the transition's other arcs leave.
        ("reset", true) => {
            import.parts.reset(place);
            return Ok(None);
        }
        ("read" | "test", _) => {
            import.parts.guard(super::import::compare(
                place,
                crate::net::expr::Binary::AtLeast,
                count,
            ));
            return Ok(None);
        }
        _ => return Err(unsupported(node.at(), format!("this arc is of the kind `{kind}`"))),
    };
    import.arc(kind, place, count.clone())?;
    Ok((kind != ArcKind::Inhibitor).then_some((place, kind, count)))
}
