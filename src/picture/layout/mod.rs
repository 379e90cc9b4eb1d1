//! Where nodes, labels and arcs go: as the file has them, or in layers.
//!
//! The layers follow Sugiyama's steps, a file for each: `ranks`, `order` and `spacing`.

mod given;
mod labels;
mod order;
mod ranks;
mod spacing;

use super::caption::{short, width};
use super::diagram::{Diagram, Node, Shape};
use crate::net::geometry::Point;
pub(super) use given::given;
use order::Layers;

pub(super) const RADIUS: f64 = 15.0;
pub(super) const NAME_SIZE: f64 = 12.0;
pub(super) const CAPTION_SIZE: f64 = 10.0;
/// From one line of a label to the next.
pub(super) const LINE: f64 = 12.0;
/// Between a node and its label.
const GAP: f64 = 4.0;
/// A picture is turned so that it needs to shrink least for a screen of this size.
const SCREEN: Point = [1100.0, 1000.0];

pub(super) fn distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Frame {
    pub low: Point,
    pub high: Point,
}

impl Frame {
    pub fn around(centre: Point, half: Point) -> Self {
        Self { low: [0, 1].map(|x| centre[x] - half[x]), high: [0, 1].map(|x| centre[x] + half[x]) }
    }

    /// The least that holds both.
    pub fn and(self, other: Self) -> Self {
        Self {
            low: [0, 1].map(|x| self.low[x].min(other.low[x])),
            high: [0, 1].map(|x| self.high[x].max(other.high[x])),
        }
    }

    pub fn grown(self, by: f64) -> Self {
        Self { low: self.low.map(|x| x - by), high: self.high.map(|x| x + by) }
    }

    pub fn size(self) -> Point {
        [0, 1].map(|x| self.high[x] - self.low[x])
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Below,
    Above,
    Right,
    Left,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Spot {
    pub centre: Point,
    /// Whether a transition's bar stands rather than lies.
    pub upright: bool,
    /// Where its label is.
    pub side: Side,
}

impl Spot {
    pub fn half_size(&self, node: &Node) -> Point {
        let thickness = match node.shape {
            Shape::Place => RADIUS,
            Shape::Immediate => 2.0,
            _ => 6.0,
        };
        if self.upright { [thickness, RADIUS] } else { [RADIUS, thickness] }
    }

    pub fn body(&self, node: &Node) -> Frame {
        Frame::around(self.centre, self.half_size(node))
    }

    pub fn label(&self, node: &Node) -> Frame {
        let captions = node.captions.iter().map(|words| width(words, CAPTION_SIZE));
        let widest = captions.fold(width(&short(&node.name), NAME_SIZE), f64::max);
        let half = [widest / 2.0, LINE * (1 + node.captions.len()) as f64 / 2.0];
        let [right, down] = [0, 1].map(|x| self.half_size(node)[x] + GAP + half[x]);
        let [x, y] = self.centre;
        let centre = match self.side {
            Side::Below => [x, y + down],
            Side::Above => [x, y - down],
            Side::Right => [x + right, y],
            Side::Left => [x - right, y],
        };
        Frame::around(centre, half)
    }
}

pub(super) struct Layout {
    /// For each node.
    pub spots: Vec<Spot>,
    /// For each arc, in its direction.
    pub bends: Vec<Vec<Point>>,
}

impl Layout {
    /// Bows out straight arcs between the same two nodes, which are neighbours in the diagram, and
    /// moves labels out of the way.
    fn finished(mut self, diagram: &Diagram) -> Self {
        let straight = (0..diagram.arcs.len()).filter(|&arc| self.bends[arc].is_empty());
        let ends = |&arc: &usize| [diagram.arcs[arc].place, diagram.arcs[arc].transition];
        for bundle in
            Vec::from_iter(straight).chunk_by(|a, b| ends(a) == ends(b)).filter(|x| x.len() > 1)
        {
            let [a, b] = ends(&bundle[0]).map(|node| self.spots[node as usize].centre);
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
        let labels = self.spots.iter().zip(&diagram.nodes).map(|(spot, node)| spot.label(node));
        let size = labels.reduce(Frame::and).map_or([0.0; 2], Frame::size);
        (size[0] / SCREEN[0]).max(size[1] / SCREEN[1]).max(1.0)
    }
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
