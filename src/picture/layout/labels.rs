//! The side of each node on which its label hides least.

use super::placement::{Frame, Layout, Placement, Side, distance};
use crate::net::geometry::Point;
use crate::picture::diagram::Diagram;

/// Each label is compared with all else, so beyond this many items labels stay where they are.
const MOST_ITEMS: usize = 5000;

fn overlap(a: Frame, b: Frame) -> f64 {
    (0..2).map(|x| (a.high[x].min(b.high[x]) - a.low[x].max(b.low[x])).max(0.0)).product()
}

/// The length of the part of a line that lies in a frame.
pub(super) fn length_within(frame: Frame, [a, b]: [Point; 2]) -> f64 {
    let (mut enters, mut leaves) = (0.0f64, 1.0f64);
    for x in 0..2 {
        let [low, high] =
            [frame.low[x], frame.high[x]].map(|edge| (edge - a[x]) / (b[x] - a[x] + 1e-9));
        (enters, leaves) = (enters.max(low.min(high)), leaves.min(low.max(high)));
    }
    (leaves - enters).max(0.0) * distance(a, b)
}

pub(super) fn find_room(diagram: &Diagram, layout: &mut Layout) {
    if layout.placements.len() + layout.bends.iter().map(|bends| 1 + bends.len()).sum::<usize>()
        > MOST_ITEMS
    {
        return;
    }
    let mut lines = Vec::new();
    for (arc, bends) in diagram.arcs.iter().zip(&layout.bends) {
        let [from, to] =
            <[u32; 2]>::from(arc.ends()).map(|node| layout.placements[node as usize].centre);
        lines.extend(
            [&[from], &bends[..], &[to]].concat().windows(2).map(|pair| [pair[0], pair[1]]),
        );
    }
    let placed = || diagram.nodes.iter().zip(&layout.placements);
    let bodies = Vec::from_iter(placed().map(|(node, placement)| placement.body(node).grown(3.0)));
    let mut labels = Vec::from_iter(placed().map(|(node, placement)| placement.label(node)));
    for own in (0..2 * labels.len()).map(|turn| turn % diagram.nodes.len()) {
        let (node, placement) = (&diagram.nodes[own], layout.placements[own]);
        labels[own] = bodies[own];
        let hidden = |placement: &Placement| {
            let room = placement.label(node);
            let covered = bodies.iter().chain(&labels).map(|&other| overlap(room, other));
            (covered.sum::<f64>()
                + 3.0 * lines.iter().map(|&x| length_within(room, x)).sum::<f64>())
                as u64
        };
        let sides = [placement.side, Side::Below, Side::Above, Side::Right, Side::Left]
            .map(|side| Placement { side, ..placement });
        layout.placements[own] = sides.into_iter().min_by_key(hidden).unwrap_or(placement);
        labels[own] = layout.placements[own].label(node).grown(2.0);
    }
}
