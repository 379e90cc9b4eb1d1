//! The layout of the net's own file, scaled for our shapes, with each label where there is room.

use super::{Frame, Layout, Side, Spot, distance};
use crate::net::geometry::{Geometry, Point};
use crate::picture::diagram::{Arc, Diagram};

/// The picture is scaled so that a quarter of the arcs join nodes this close.
const SHORT_ARC: f64 = 72.0;
/// Finding room compares each label with all else, so beyond this many items labels stay below.
const MOST_FOR_ROOM: usize = 5000;

pub(in crate::picture) fn given(diagram: &Diagram, geometry: &Geometry) -> Option<Layout> {
    let centres = geometry.centres(diagram.nodes.len())?;
    let span = |arc: &Arc| distance(centres[arc.place as usize], centres[arc.transition as usize]);
    let mut spans = Vec::from_iter(diagram.arcs.iter().map(span).filter(|&span| span > 1e-3));
    spans.sort_by(f64::total_cmp);
    let scale = spans.get(spans.len() / 4).map_or(1.0, |span| SHORT_ARC / span);
    let scaled =
        |points: &[Point]| Vec::from_iter(points.iter().map(|point| point.map(|x| x * scale)));
    let centres = scaled(centres);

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
    let spot = |(&centre, sideways): (&Point, f64)| Spot {
        centre,
        upright: sideways >= 0.0,
        side: Side::Below,
    };
    let spots = centres.iter().zip(sideways).map(spot).collect();
    let mut layout = Layout { spots, bends }.with_arcs_apart(diagram);
    if centres.len() + diagram.arcs.len() + layout.bends.iter().flatten().count() <= MOST_FOR_ROOM {
        find_room(diagram, &mut layout);
    }
    Some(layout)
}

fn overlap(a: Frame, b: Frame) -> f64 {
    (0..2).map(|x| (a.high[x].min(b.high[x]) - a.low[x].max(b.low[x])).max(0.0)).product()
}

/// The length of the part of a line that lies in a frame.
fn length_within(frame: Frame, [a, b]: [Point; 2]) -> f64 {
    let (mut enters, mut leaves) = (0.0f64, 1.0f64);
    for x in 0..2 {
        let [low, high] =
            [frame.low[x], frame.high[x]].map(|edge| (edge - a[x]) / (b[x] - a[x] + 1e-9));
        (enters, leaves) = (enters.max(low.min(high)), leaves.min(low.max(high)));
    }
    (leaves - enters).max(0.0) * distance(a, b)
}

/// Gives each label the side on which it hides least.
fn find_room(diagram: &Diagram, layout: &mut Layout) {
    let mut lines = Vec::new();
    for (arc, bends) in diagram.arcs.iter().zip(&layout.bends) {
        let [from, to] =
            <[u32; 2]>::from(arc.ends()).map(|node| layout.spots[node as usize].centre);
        lines.extend(
            [&[from], &bends[..], &[to]].concat().windows(2).map(|pair| [pair[0], pair[1]]),
        );
    }
    let placed = || diagram.nodes.iter().zip(&layout.spots);
    let bodies = Vec::from_iter(placed().map(|(node, spot)| spot.body(node).grown(3.0)));
    let mut labels = bodies.clone();
    for own in (0..2 * labels.len()).map(|turn| turn % diagram.nodes.len()) {
        let (node, spot) = (&diagram.nodes[own], layout.spots[own]);
        labels[own] = bodies[own];
        let hidden = |spot: &Spot| {
            let room = spot.label(node);
            let covered = bodies.iter().chain(&labels).map(|&other| overlap(room, other));
            (covered.sum::<f64>()
                + 3.0 * lines.iter().map(|&x| length_within(room, x)).sum::<f64>())
                as u64
        };
        let sides =
            [Side::Below, Side::Above, Side::Right, Side::Left].map(|side| Spot { side, ..spot });
        layout.spots[own] = sides.into_iter().min_by_key(hidden).unwrap_or(spot);
        labels[own] = layout.spots[own].label(node).grown(2.0);
    }
}
