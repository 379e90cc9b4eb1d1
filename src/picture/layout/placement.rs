//! What a layout consists of: the position and size of each node, label and bend.

use crate::net::geometry::Point;
use crate::picture::caption::{short, width};
use crate::picture::diagram::{Node, Shape};

pub(crate) const RADIUS: f64 = 15.0;
pub(crate) const NAME_SIZE: f64 = 12.0;
pub(crate) const CAPTION_SIZE: f64 = 10.0;
/// From one line of a label to the next.
pub(crate) const LINE: f64 = 12.0;
/// Between a node and its label.
const GAP: f64 = 4.0;

pub(crate) fn distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Frame {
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
pub(crate) enum Side {
    Below,
    Above,
    Right,
    Left,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Placement {
    pub centre: Point,
    /// Whether a transition's bar stands rather than lies.
    pub upright: bool,
    /// Where its label is.
    pub side: Side,
}

impl Placement {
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

pub(crate) struct Layout {
    /// For each node.
    pub placements: Vec<Placement>,
    /// For each arc, in its direction.
    pub bends: Vec<Vec<Point>>,
}
