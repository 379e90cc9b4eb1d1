//! The layout of the net's own file, scaled for our shapes.

use hashbrown::HashMap;

use super::placement::{Layout, Placement, Side, distance};
use crate::net::geometry::{Geometry, Point};
use crate::picture::diagram::{Arc, Diagram};

/// The picture is scaled so that a quarter of the arcs join nodes this close.
const SHORT_ARC: f64 = 72.0;
/// Of nodes at the very same point, each is this much lower than the one before.
const STACKED: f64 = 38.0;

pub(super) fn lay_out(diagram: &Diagram, geometry: &Geometry) -> Option<Layout> {
    let centres = geometry.centres(diagram.nodes.len())?;
    let span = |arc: &Arc| distance(centres[arc.place as usize], centres[arc.transition as usize]);
    let mut spans = Vec::from_iter(diagram.arcs.iter().map(span).filter(|&span| span > 1e-3));
    spans.sort_by(f64::total_cmp);
    let scale = spans.get(spans.len() / 4).map_or(1.0, |span| SHORT_ARC / span);
    let scaled =
        |points: &[Point]| Vec::from_iter(points.iter().map(|point| point.map(|x| x * scale)));
    let (mut centres, mut heaps) = (scaled(centres), HashMap::new());
    for centre in &mut centres {
        let below = heaps.entry(centre.map(f64::to_bits)).or_insert(0.0);
        (centre[1], *below) = (centre[1] + *below, *below + STACKED);
    }

    let mut sideways = vec![0.0; centres.len()];
    let bends = Vec::from_iter(diagram.arcs.iter().map(|arc| {
        let key = (arc.transition - diagram.places, arc.place, arc.leaves_place());
        let (mut bends, (from, to)) = (scaled(geometry.bends(key)), arc.ends());
        let (from, to) = (centres[from as usize], centres[to as usize]);
        // Editors differ in the end from which they list the bends.
        if let [first, .., last] = bends[..]
            && distance(from, first) + distance(last, to)
                > distance(from, last) + distance(first, to)
        {
            bends.reverse();
        }
        let (own, next) = match arc.leaves_place() {
            true => (to, *bends.last().unwrap_or(&from)),
            false => (from, *bends.first().unwrap_or(&to)),
        };
        let [dx, dy] = [0, 1].map(|x| (own[x] - next[x]).abs());
        sideways[arc.transition as usize] += (dx - dy) / (dx + dy).max(1e-9);
        bends
    }));
    let placement = |(&centre, sideways): (&Point, f64)| Placement {
        centre,
        upright: sideways >= 0.0,
        side: Side::Below,
    };
    let placements = centres.iter().zip(sideways).map(placement).collect();
    Some(Layout { placements, bends })
}
