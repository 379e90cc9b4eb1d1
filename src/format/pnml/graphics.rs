//! Where a PNML file draws its nodes and arcs.

use roxmltree::Node;

use super::outline::Outline;
use crate::format::xml::Element;
use crate::net::geometry::{Geometry, Point, point};

/// PIPE gives the corner of a node but bends as they are, and its nodes are about twice this wide.
const HALF_OF_PIPE: f64 = 12.0;

fn at(node: Node<'_, '_>, shift: f64) -> Option<Point> {
    point(node.get("x"), node.get("y")).map(|point| point.map(|x| x - shift))
}

/// Nothing if the nodes are on several pages, since each of those has its own origin.
pub(super) fn geometry(outline: &Outline<'_>, is_woped: bool) -> Geometry {
    let nodes = || outline.places.iter().chain(&outline.transitions).map(|named| named.node);
    let (mut geometry, page) = (Geometry::default(), nodes().next().map(|node| node.parent()));
    if nodes().any(|node| Some(node.parent()) != page) {
        return geometry;
    }
    nodes().for_each(|node| {
        geometry.node(node.child("graphics").and_then(|x| at(x.child("position")?, 0.0)))
    });
    for (t, arcs) in (0..).zip(&outline.arcs) {
        for arc in arcs {
            // PIPE's path has the two ends in it. WoPeD gives the corners of nodes that are 40 wide.
            let path = Vec::from_iter(arc.node.all("arcpath").filter_map(|x| at(x, HALF_OF_PIPE)));
            let inner = path.get(1..path.len().saturating_sub(1)).unwrap_or_default();
            let listed = arc.node.all("graphics").flat_map(|graphics| graphics.all("position"));
            let bends = listed.filter_map(|x| at(x, if is_woped { 20.0 } else { 0.0 }));
            geometry
                .arc((t, arc.place, arc.is_input), bends.chain(inner.iter().copied()).collect());
        }
    }
    geometry
}
