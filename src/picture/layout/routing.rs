//! The way of each arc from layer to layer, around the labels.

use super::labels::length_within;
use super::order::Layers;
use super::placement::Frame;
use crate::net::geometry::Point;
use crate::net::model::ArcKind;
use crate::picture::diagram::{Arc, Diagram};

/// Each arc is compared with the labels of whole layers, so in larger pictures arcs stay straight.
const MOST_NODES: usize = 3000;
/// Where an arc that passes a layer bends, as a share of half the layer's depth.
const USUAL_BEND: f64 = 0.6;
/// How far outside a layer an arc bends to get around a label. The rounding of corners takes some back.
const MARGIN: f64 = 9.0;
/// The arcs of one node fan out by up to this much before they bend.
const FAN: f64 = 10.0;

pub(super) struct Router<'a> {
    pub layers: &'a Layers,
    /// Each layer's middle and half its depth.
    pub bands: &'a [(f64, f64)],
    /// Each vertex's coordinate within its layer.
    pub within: &'a [f64],
    pub is_across: bool,
    /// Of each node.
    pub labels: Vec<Frame>,
}

impl Router<'_> {
    fn half_depth(&self, vertex: u32) -> f64 {
        self.bands[self.layers.layer[vertex as usize] as usize].1
    }

    /// The point of a vertex, moved towards the next layer and aside.
    pub fn point(&self, vertex: u32, onward: f64, aside: f64) -> Point {
        let (middle, _) = self.bands[self.layers.layer[vertex as usize] as usize];
        let (x, y) = (middle + onward, self.within[vertex as usize] + aside);
        if self.is_across { [x, y] } else { [y, x] }
    }

    fn crosses_a_label_beside(&self, vertex: u32, line: [Point; 2]) -> bool {
        let row = &self.layers.rows[self.layers.layer[vertex as usize] as usize];
        let mut labels = row.iter().filter_map(|&other| self.labels.get(other as usize));
        self.labels.len() <= MOST_NODES && labels.any(|&label| length_within(label, line) > 0.0)
    }

    /// The bends between two vertices of an arc that lie in neighbouring layers.
    fn bends_between(
        &self,
        arc: &Arc,
        ends: [u32; 2],
        direction: f64,
    ) -> impl Iterator<Item = Point> {
        let is_node = |end: usize| (ends[end] as usize) < self.labels.len();
        let sign = |end: usize| if end == 0 { direction } else { -direction };
        let usual = |end: usize| {
            let share = if is_node(end) { 0.0 } else { USUAL_BEND };
            self.point(ends[end], sign(end) * share * self.half_depth(ends[end]), 0.0)
        };
        let outside = |end: usize| {
            let climb = self.within[ends[1 - end] as usize] - self.within[ends[end] as usize];
            // Two arcs between the same nodes must not become one line.
            let apart = match arc.kind {
                ArcKind::Input => -2.5,
                ArcKind::Inhibitor => 0.0,
                _ => 2.5,
            };
            let aside = if is_node(end) { FAN * (climb / 200.0).tanh() + apart } else { 0.0 };
            self.point(ends[end], sign(end) * (self.half_depth(ends[end]) + MARGIN), aside)
        };
        let (mut line, mut is_moved) = ([usual(0), usual(1)], [false; 2]);
        // Moving one end makes the line steeper at the other.
        for end in [0, 1, 0] {
            if !is_moved[end] && self.crosses_a_label_beside(ends[end], line) {
                (line[end], is_moved[end]) = (outside(end), true);
            }
        }
        [0, 1]
            .map(|end| (is_moved[end] || !is_node(end)).then_some(line[end]))
            .into_iter()
            .flatten()
    }

    pub fn bends(&self, diagram: &Diagram) -> Vec<Vec<Point>> {
        let of_arc = |(arc, way): (&Arc, &std::ops::Range<u32>)| {
            let (from, to) = arc.ends();
            let is_forward = self.layers.layer[from as usize] < self.layers.layer[to as usize];
            let vertices = Vec::from_iter([from].into_iter().chain(way.clone()).chain([to]));
            let direction = if is_forward { 1.0 } else { -1.0 };
            vertices
                .windows(2)
                .flat_map(|x| self.bends_between(arc, [x[0], x[1]], direction))
                .collect()
        };
        diagram.arcs.iter().zip(&self.layers.ways).map(of_arc).collect()
    }
}
