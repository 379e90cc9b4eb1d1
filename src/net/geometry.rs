//! Where a file draws its nodes and arcs. No run depends on it.

use hashbrown::HashMap;

/// The centre of a node or a bend of an arc, in about pixels, with `y` downwards.
pub(crate) type Point = [f64; 2];

/// Further out than any editor draws, and near enough that no sum overflows.
const FURTHEST: f64 = 1e9;

#[derive(Debug, Clone, Default)]
pub(crate) struct Geometry {
    /// Of the places and then the transitions, as far as each has one.
    centres: Vec<Point>,
    /// By transition, place, and whether the arc leads to the transition.
    bends: HashMap<(u32, u32, bool), Vec<Point>>,
}

/// A point from the text of its coordinates. A drawing that is at fault does not spoil the net.
pub(crate) fn point(x: Option<&str>, y: Option<&str>) -> Option<Point> {
    let coordinate = |text: Option<&str>| text?.parse().ok().filter(|x: &f64| x.abs() < FURTHEST);
    Some([coordinate(x)?, coordinate(y)?])
}

impl Geometry {
    /// Adds the next node.
    pub fn node(&mut self, centre: Option<Point>) {
        self.centres.extend(centre);
    }

    /// The bends of an arc, in order from either end.
    pub fn arc(&mut self, arc: (u32, u32, bool), bends: Vec<Point>) {
        if !bends.is_empty() {
            self.bends.insert(arc, bends);
        }
    }

    /// The centres, if the file gives one to each of so many nodes, and does not heap them up.
    pub fn centres(&self, nodes: usize) -> Option<&[Point]> {
        let mut distinct = Vec::from_iter(self.centres.iter().map(|point| point.map(f64::to_bits)));
        distinct.sort_unstable();
        distinct.dedup();
        (self.centres.len() == nodes && 10 * distinct.len() > 9 * nodes).then_some(&self.centres)
    }

    pub fn bends(&self, arc: (u32, u32, bool)) -> &[Point] {
        self.bends.get(&arc).map_or(&[], Vec::as_slice)
    }
}
