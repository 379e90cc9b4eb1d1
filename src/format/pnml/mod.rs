//! PNML: the ISO forms for place/transition and symmetric nets, and the dialects that add timing.

mod graphics;
mod labels;
mod outline;
mod pipe;
mod plain;
mod preselection;
mod process_mining;
mod samples;
mod symmetric;
mod timing;
mod tools;

use roxmltree::Node;

use super::import::{Import, choose_net};
use super::reader::{Reader, Refusal};
use super::xml::Element;
use crate::net::draft::Draft;
use outline::Outline;
use pipe::Pipe;
use timing::Timing;

/// `root` is the `pnml` element, or else the only net.
pub(super) fn read<'a>(root: Node<'a, 'a>, reader: &Reader) -> Result<Draft, Refusal> {
    let nets: Vec<_> = match root.tag() {
        "net" => vec![root],
        _ => root.elements().filter(|node| matches!(node.tag(), "net" | "module")).collect(),
    };
    let names = nets
        .iter()
        .map(|net| net.label("name").into_iter().chain(net.get("id")).chain([""]).collect());
    let names: Vec<Vec<&str>> = names.collect();
    let chosen = choose_net(reader.net.as_deref(), &names)?;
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
    let pipe = Pipe::new(net, &outline, reader)?;
    import.params(pipe.constant_definitions())?;
    let mut timing = Timing::new(net, &outline, &mut import)?;
    labels::check(&outline, timing.is_stated, &mut import)?;
    if symmetric::is_coloured(&outline) {
        let is_timed = timing.is_stated;
        symmetric::read(net, &outline)?.unfold(
            &mut import,
            is_timed,
            &mut |import, number, _| {
                let transition = &outline.transitions[number];
                if is_timed {
                    timing.read(transition.node, &transition.name, &pipe, import)
                } else {
                    Ok(())
                }
            },
        )?;
        timing.finish(&mut import)?;
    } else {
        plain::read(&outline, &pipe, &mut timing, &mut import)?;
        timing.finish(&mut import)?;
        let model = &mut import.draft.model;
        // Nodes that a dialect has added would be missing from the folded net.
        let is_whole = model.transitions.len() == outline.transitions.len();
        model.folded =
            (pipe.classes().len() > 1 && is_whole).then(|| plain::folded(&outline, &pipe));
    }
    own.map_or(Ok(()), |own| tools::read_own_net(own, &mut import))?;
    Ok(import.finish())
}
