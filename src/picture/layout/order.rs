//! The order within each layer, so that few arcs cross.

use std::ops::Range;

use super::ranks::{BACKWARDS, is_flow};
use crate::net::rows::Rows;
use crate::picture::diagram::Diagram;

/// A crossing is as bad as an arc that is longer by so many layers.
const CROSSING: u64 = 3;
/// The passes over all layers are as many as this much work allows.
const WORK: usize = 400_000;

/// Vertices in layers: the nodes, and after them one for each layer that an arc passes through.
pub(super) struct Layers {
    pub rows: Vec<Vec<u32>>,
    /// For each vertex its neighbours in the layer before, and those in the layer after.
    pub sides: [Rows<u32>; 2],
    /// The vertices that each arc passes through, in its direction.
    pub ways: Vec<Range<u32>>,
    pub layer: Vec<u32>,
    /// The less, the easier it is to read.
    pub tangle: u64,
    position: Vec<u32>,
}

impl Layers {
    pub fn new(diagram: &Diagram, ranks: &[i32]) -> Self {
        let mut used = ranks.to_vec();
        used.sort_unstable();
        used.dedup();
        let mut layer =
            Vec::from_iter(ranks.iter().map(|rank| used.partition_point(|x| x < rank) as u32));
        let (mut links, mut ways, mut backwards) = (Vec::new(), Vec::new(), 0);
        for arc in &diagram.arcs {
            let ((from, to), start) = (arc.ends(), layer.len() as u32);
            let (a, b) = (layer[from as usize], layer[to as usize]);
            layer.extend((1..a.abs_diff(b)).map(|step| if a < b { a + step } else { a - step }));
            ways.push(start..layer.len() as u32);
            let mut last = from;
            for next in (start..layer.len() as u32).chain([to]) {
                links.push(if a < b { (last, next) } else { (next, last) });
                last = next;
            }
            backwards += u64::from(a > b && is_flow(arc));
        }
        let sides = [
            Rows::group(layer.len(), links.iter().map(|&(a, b)| (b, a))),
            Rows::group(layer.len(), links.iter().copied()),
        ];
        let (rows, position) = (vec![Vec::new(); used.len()], vec![0; layer.len()]);
        let mut layers = Self { rows, sides, ways, layer, tangle: 0, position };
        let (vertices, passes) =
            (layers.layer.len() as u32, (WORK / (links.len() + 1)).clamp(2, 24));
        // Where it does as well, the order of the declarations is the one that a reader expects.
        let starts = [Vec::from_iter(0..vertices), layers.in_depth()];
        let tries = starts.into_iter().map(|start| layers.untangle(start, passes));
        let (crossings, rows) = tries.min_by_key(|tried| tried.0).expect("there are two");
        layers.rows = rows;
        layers.tangle = CROSSING * crossings + links.len() as u64 + BACKWARDS as u64 * backwards;
        layers
    }

    /// The order of a search in depth, which keeps what belongs together close.
    fn in_depth(&self) -> Vec<u32> {
        let (mut seen, mut order) = (vec![false; self.layer.len()], Vec::new());
        let mut stack = Vec::from_iter((0..self.layer.len() as u32).rev());
        while let Some(vertex) = stack.pop() {
            if !std::mem::replace(&mut seen[vertex as usize], true) {
                order.push(vertex);
                stack.extend(self.sides.iter().flat_map(|side| side[vertex].iter().rev()));
            }
        }
        order
    }

    /// From a first order, sorts the layers forwards and backwards in turn. Returns the fewest
    /// crossings that it has met, with their rows.
    fn untangle(&mut self, start: Vec<u32>, passes: usize) -> (u64, Vec<Vec<u32>>) {
        self.rows.iter_mut().for_each(Vec::clear);
        for vertex in start {
            let row = &mut self.rows[self.layer[vertex as usize] as usize];
            self.position[vertex as usize] = row.len() as u32;
            row.push(vertex);
        }
        let mut best = (self.crossings(), self.rows.clone());
        for pass in 0..passes {
            let (side, layers) = (pass % 2, self.rows.len());
            (0..layers)
                .for_each(|at| self.sort(if side == 0 { at } else { layers - 1 - at }, side));
            (0..3 * layers).for_each(|at| self.swap_neighbours(at % layers, pass % 4 >= 2));
            let crossings = self.crossings();
            if crossings < best.0 {
                best = (crossings, self.rows.clone());
            }
        }
        best
    }

    fn positions(&self, vertex: u32, side: usize) -> impl Iterator<Item = u32> + Clone {
        self.sides[side][vertex].iter().map(|&other| self.position[other as usize])
    }

    /// By the mean position of the neighbours on one side. A vertex that has none there stays.
    fn sort(&mut self, layer: usize, side: usize) {
        let degree = |vertex: u32| self.sides[side][vertex].len();
        let mean = |vertex| {
            self.positions(vertex, side).map(f64::from).sum::<f64>() / degree(vertex) as f64
        };
        let moving = self.rows[layer].iter().copied().filter(|&vertex| degree(vertex) > 0);
        let mut sorted = Vec::from_iter(moving.clone().map(|vertex| (mean(vertex), vertex)));
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        let slots = Vec::from_iter(moving.map(|vertex| self.position[vertex as usize]));
        for (slot, (_, vertex)) in slots.into_iter().zip(sorted) {
            (self.rows[layer][slot as usize], self.position[vertex as usize]) = (vertex, slot);
        }
    }

    /// Swaps vertices that are next to each other where that gains, or with `on_ties` loses nothing.
    fn swap_neighbours(&mut self, layer: usize, on_ties: bool) {
        for at in 1..self.rows[layer].len() {
            let (a, b) = (self.rows[layer][at - 1], self.rows[layer][at]);
            let (mut crossed, mut clear) = (0, 0);
            for side in 0..2 {
                for x in self.positions(a, side).take(32) {
                    crossed += self.positions(b, side).take(32).filter(|&y| x > y).count();
                    clear += self.positions(b, side).take(32).filter(|&y| x < y).count();
                }
            }
            if crossed > clear || (on_ties && crossed == clear && crossed > 0) {
                self.rows[layer].swap(at - 1, at);
                self.position.swap(a as usize, b as usize);
            }
        }
    }

    fn crossings(&self) -> u64 {
        let between = |pair: &[Vec<u32>]| {
            // A Fenwick tree of the links so far, by their far end from the last.
            let (mut tree, mut crossings) = (vec![0u64; pair[1].len() + 1], 0);
            for &vertex in &pair[0] {
                let ends = self.positions(vertex, 1).map(|end| pair[1].len() - end as usize);
                for mut at in ends.clone().map(|end| end - 1) {
                    while at > 0 {
                        crossings += tree[at];
                        at &= at - 1;
                    }
                }
                for mut at in ends {
                    while at < tree.len() {
                        tree[at] += 1;
                        at += at & at.wrapping_neg();
                    }
                }
            }
            crossings
        };
        self.rows.windows(2).map(between).sum()
    }
}
