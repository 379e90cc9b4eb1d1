//! Where nodes, labels and arcs go: as the file has them, or in layers.
//!
//! The layers follow Sugiyama's steps, a file for each: `ranks`, `order`, `spacing` and `routing`.

mod from_file;
mod labels;
mod order;
mod placement;
mod ranks;
mod routing;
mod spacing;

use super::diagram::Diagram;
use crate::net::geometry::{Geometry, Point};
use order::Layers;
pub(super) use placement::{
    CAPTION_SIZE, Frame, LINE, Layout, NAME_SIZE, Placement, RADIUS, Side, distance,
};

/// A picture is turned so that it needs to shrink least for a screen of this size.
const SCREEN: Point = [1100.0, 1000.0];

impl Layout {
    /// Bows out straight arcs between the same two nodes, which are neighbours in the diagram, and
    /// moves labels out of the way.
    fn finished(mut self, diagram: &Diagram) -> Self {
        let straight = (0..diagram.arcs.len()).filter(|&arc| self.bends[arc].is_empty());
        let ends = |&arc: &usize| [diagram.arcs[arc].place, diagram.arcs[arc].transition];
        for bundle in
            Vec::from_iter(straight).chunk_by(|a, b| ends(a) == ends(b)).filter(|x| x.len() > 1)
        {
            let [a, b] = ends(&bundle[0]).map(|node| self.placements[node as usize].centre);
            let length = distance(a, b).max(1e-9);
            for (at, &arc) in bundle.iter().enumerate() {
                let aside = 20.0 * (at as f64 - (bundle.len() - 1) as f64 / 2.0) / length;
                let middle = [0, 1].map(|x| (a[x] + b[x]) / 2.0);
                self.bends[arc] =
                    vec![[middle[0] - aside * (b[1] - a[1]), middle[1] + aside * (b[0] - a[0])]];
            }
        }
        labels::find_room(diagram, &mut self);
        self
    }

    /// How much it must shrink to fit the screen.
    fn excess(&self, diagram: &Diagram) -> f64 {
        let labels = self
            .placements
            .iter()
            .zip(&diagram.nodes)
            .map(|(placement, node)| placement.label(node));
        let size = labels.reduce(Frame::and).map_or([0.0; 2], Frame::size);
        (size[0] / SCREEN[0]).max(size[1] / SCREEN[1]).max(1.0)
    }
}

/// The layout that the net's file gives, if it gives one.
pub(super) fn given(diagram: &Diagram, geometry: &Geometry) -> Option<Layout> {
    Some(from_file::lay_out(diagram, geometry)?.finished(diagram))
}

/// Tries several ways to put the nodes into layers, and keeps the least tangled.
pub(super) fn layered(diagram: &Diagram) -> Layout {
    let tries = ranks::candidates(diagram).into_iter().map(|ranks| Layers::new(diagram, &ranks));
    let layers = tries.min_by_key(|layers| layers.tangle).expect("there is always a candidate");
    let [across, down] =
        [true, false].map(|is_across| spacing::lay_out(diagram, &layers, is_across));
    let layout = if across.excess(diagram) <= 1.15 * down.excess(diagram) { across } else { down };
    layout.finished(diagram)
}
