//! Coordinates for layers in order: arcs as straight as the room for nodes and labels allows.

use super::order::Layers;
use super::placement::{CAPTION_SIZE, Frame, Layout, Placement, RADIUS, Side};
use super::routing::Router;
use crate::picture::caption::width;
use crate::picture::diagram::Diagram;

/// Between the rooms of two neighbours in a layer.
const CLEARANCE: f64 = 12.0;
const WORK: usize = 4_000_000;

/// The values in ascending order that are nearest to some weighted targets.
fn ascending(targets: impl Iterator<Item = (f64, f64)>) -> impl Iterator<Item = f64> {
    let mut pools: Vec<(f64, f64, usize)> = Vec::new();
    for (mut mean, mut weight) in targets {
        let mut count = 1;
        while let Some((other, its_weight, its_count)) = pools.pop_if(|last| last.0 > mean) {
            mean = (mean * weight + other * its_weight) / (weight + its_weight);
            (weight, count) = (weight + its_weight, count + its_count);
        }
        pools.push((mean, weight, count));
    }
    pools.into_iter().flat_map(|(mean, _, count)| std::iter::repeat_n(mean, count))
}

/// Each vertex's coordinate within its layer. `room` says how far it reaches to either side.
fn within_layers(layers: &Layers, nodes: u32, room: impl Fn(u32) -> (f64, f64)) -> Vec<f64> {
    let mut packed = vec![0.0; layers.layer.len()];
    for row in &layers.rows {
        let mut edge = 0.0;
        for &vertex in row {
            packed[vertex as usize] = edge + room(vertex).0;
            edge = packed[vertex as usize] + room(vertex).1 + CLEARANCE;
        }
        row.iter().for_each(|&vertex| packed[vertex as usize] -= edge / 2.0);
    }
    let (mut at, passes) = (packed.clone(), (WORK / packed.len()).clamp(4, 160));
    for pass in 0..passes {
        for step in 0..layers.rows.len() {
            let row = &layers.rows[if pass % 2 == 0 { step } else { layers.rows.len() - 1 - step }];
            let target = |&vertex: &u32| {
                let own = at[vertex as usize];
                let (mut sum, mut total) = (1e-12 * own, 1e-12);
                for &other in layers.sides.iter().flat_map(|side| &side[vertex]) {
                    let (theirs, passing) =
                        (at[other as usize], u8::from(vertex.min(other) >= nodes));
                    // Later the near neighbours count most, which makes some arcs quite straight.
                    let nearness = if 2 * pass < passes {
                        1.0
                    } else {
                        (own - theirs).abs().max(0.5).powi(-2)
                    };
                    let weight = nearness * f64::from(1 + 3 * passing);
                    (sum, total) = (sum + weight * theirs, total + weight);
                }
                (sum / total - packed[vertex as usize], total)
            };
            for (&vertex, shift) in
                row.iter().zip(Vec::from_iter(ascending(row.iter().map(target))))
            {
                at[vertex as usize] = packed[vertex as usize] + shift;
            }
        }
    }
    at
}

/// Gives each long arc as few steps aside as its neighbours leave room for.
fn straighten(layers: &Layers, at: &mut [f64], room: impl Fn(u32) -> (f64, f64)) {
    let mut beside = vec![[None; 2]; at.len()];
    for pair in layers.rows.iter().flat_map(|row| row.windows(2)) {
        (beside[pair[0] as usize][1], beside[pair[1] as usize][0]) = (Some(pair[1]), Some(pair[0]));
    }
    // Arcs side by side make way for each other in turn.
    for way in [&layers.ways; 3].into_iter().flatten() {
        let mut start = way.start as usize;
        while start < way.end as usize {
            let (mut low, mut high, mut end) = (f64::MIN, f64::MAX, start);
            while end < way.end as usize {
                let least = beside[end][0]
                    .map_or(low, |x| low.max(at[x as usize] + room(x).1 + 0.7 * CLEARANCE));
                let most = beside[end][1]
                    .map_or(high, |x| high.min(at[x as usize] - room(x).0 - 0.7 * CLEARANCE));
                if least > most && end > start {
                    break;
                }
                (low, high, end) = (least, most, end + 1);
            }
            let middle = at[(start + end) / 2].max(low).min(high);
            at[start..end].fill(middle);
            start = end;
        }
    }
}

/// The layers run from left to right if `is_across`, and else downwards.
pub(super) fn lay_out(diagram: &Diagram, layers: &Layers, is_across: bool) -> Layout {
    let (along, side) = if is_across { (0, Side::Below) } else { (1, Side::Right) };
    let origin = Placement { centre: [0.0; 2], upright: is_across, side };
    let rooms = Vec::from_iter(diagram.nodes.iter().map(|x| origin.body(x).and(origin.label(x))));
    let room = |vertex: u32| {
        rooms.get(vertex as usize).copied().unwrap_or(Frame::around([0.0; 2], [1.0; 2]))
    };
    let nodes = rooms.len() as u32;
    let reach = |vertex| (-room(vertex).low[1 - along], room(vertex).high[1 - along]);
    let mut within = within_layers(layers, nodes, reach);
    straighten(layers, &mut within, reach);

    // The label of an arc stands just before or after the layer of its transition.
    let mut labels = vec![0.0f64; layers.rows.len()];
    for arc in &diagram.arcs {
        let [own, other] = [arc.transition, arc.place].map(|node| layers.layer[node as usize]);
        let widest = &mut labels[own as usize + usize::from(other > own)];
        *widest = widest.max(if is_across { width(&arc.label, CAPTION_SIZE) } else { 0.0 });
    }
    // Each layer's middle and half its depth. Steep arcs need more room between two.
    let (mut bands, mut edge) = (Vec::new(), 0.0);
    for (row, label) in layers.rows.iter().zip(labels) {
        let half = row.iter().map(|&vertex| room(vertex).high[along]).fold(RADIUS / 2.0, f64::max);
        let climbs = row.iter().flat_map(|&vertex| {
            let within = &within;
            layers.sides[0][vertex]
                .iter()
                .map(move |&x| (within[x as usize] - within[vertex as usize]).abs())
        });
        let gap = label
            + (climbs.fold(0.0, f64::max) / 5.0).clamp(if is_across { 26.0 } else { 34.0 }, 220.0);
        bands.push((edge + gap + half, half));
        edge += gap + 2.0 * half;
    }
    let mut router =
        Router { layers, bands: &bands, within: &within, is_across, labels: Vec::new() };
    let placement = |node| Placement { centre: router.point(node, 0.0, 0.0), ..origin };
    let placements = Vec::from_iter((0..nodes).map(placement));
    router.labels = placements.iter().zip(&diagram.nodes).map(|(x, node)| x.label(node)).collect();
    Layout { placements, bends: router.bends(diagram) }
}

#[cfg(test)]
mod tests {
    #[test]
    fn targets_out_of_order_meet_at_their_weighted_mean() {
        let targets = [(1.0, 1.0), (6.0, 1.0), (2.0, 3.0), (7.0, 1.0)];
        assert!(super::ascending(targets.into_iter()).eq([1.0, 3.0, 3.0, 7.0]));
    }
}
