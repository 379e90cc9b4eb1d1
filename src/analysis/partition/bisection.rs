//! Cutting a graph in two, and mending the border by the moves of Fiduccia and Mattheyses (1982).

use std::collections::BinaryHeap;

use super::coarsen::coarsen;
use super::graph::WeightedGraph;

/// A graph this small is cut without shrinking it.
const COARSEST: usize = 120;
const SEEDS: usize = 6;
const PASSES: usize = 8;
/// A side may be off its share by this part of the whole ...
const TOLERANCE: u64 = 400;
/// ... or in a small graph by this part, up to this weight, to keep a tight cluster whole.
const SMALL_TOLERANCE: (u64, u64) = (32, 48);

/// For each vertex, whether it is on the side that should weigh `share`.
pub(super) fn bisect(graph: &WeightedGraph, share: u64) -> Vec<bool> {
    if graph.len() > COARSEST {
        let most = (3 * graph.weight() / COARSEST as u64) as u32;
        let (coarse, merged) = coarsen(graph, most);
        if 10 * coarse.len() < 9 * graph.len() {
            let sides = bisect(&coarse, share);
            let sides = merged.iter().map(|&vertex| sides[vertex as usize]).collect();
            return Bisection::mended(graph, sides, share).sides;
        }
    }
    // From a single vertex, the moves that restore the balance grow a side around it.
    let seeds = (0..graph.len()).step_by(graph.len().div_ceil(SEEDS).max(1));
    let sides = seeds.map(|seed| (0..graph.len()).map(|vertex| vertex == seed).collect());
    let best =
        sides.map(|sides| Bisection::mended(graph, sides, share)).min_by_key(Bisection::cost);
    best.map_or(Vec::new(), |best| best.sides)
}

struct Bisection<'a> {
    graph: &'a WeightedGraph,
    sides: Vec<bool>,
    /// For each vertex, the weight of its edges to the other side, and of those to its own.
    pulls: Vec<[i64; 2]>,
    /// The vertices that have been on the border, some perhaps twice.
    border: Vec<u32>,
    cut: i64,
    /// What the side `true` has above its share.
    excess: i64,
    /// The excess that is free, and the most that a lighter cut can make up for.
    slack: [i64; 2],
    /// What each unit between the two adds to the cost: the weight of the lightest edge.
    penalty: i64,
}

/// The vertices of a side that could move: by gain, and then the latest first, which follows a line.
type Candidates = BinaryHeap<(i64, u32, u32)>;

impl<'a> Bisection<'a> {
    fn mended(graph: &'a WeightedGraph, sides: Vec<bool>, share: u64) -> Self {
        let heaviest = graph.weights.iter().copied().max().unwrap_or(0);
        let small = (graph.weight() / SMALL_TOLERANCE.0).min(SMALL_TOLERANCE.1);
        let free = (graph.weight() / TOLERANCE).max(u64::from(heaviest) / 2);
        let mut this = Self {
            graph,
            sides,
            pulls: Vec::with_capacity(graph.len()),
            border: Vec::new(),
            cut: 0,
            excess: -(share as i64),
            slack: [free, free.max(small)].map(|slack| slack as i64),
            penalty: graph.edges.items().iter().map(|edge| edge.weight).min().unwrap_or(1).into(),
        };
        for (vertex, &side) in (0..).zip(&this.sides) {
            let mut pull = [0; 2];
            for edge in &graph.edges[vertex] {
                pull[usize::from(this.sides[edge.to as usize] == side)] += i64::from(edge.weight);
            }
            this.pulls.push(pull);
            this.border.extend((pull[0] > 0).then_some(vertex));
            if side {
                this.cut += pull[0];
                this.excess += i64::from(graph.weights[vertex as usize]);
            }
        }
        (0..PASSES).find(|_| !this.pass());
        this
    }

    /// Balance counts before the border.
    fn cost(&self) -> (i64, i64) {
        let [off, far_off] = self.slack.map(|slack| (self.excess.abs() - slack).max(0));
        (far_off, self.cut + self.penalty * off)
    }

    fn gain(&self, vertex: u32) -> i64 {
        let [outer, inner] = self.pulls[vertex as usize];
        outer - inner
    }

    fn flip(&mut self, vertex: u32) {
        let side = !self.sides[vertex as usize];
        self.cut -= self.gain(vertex);
        self.excess += i64::from(self.graph.weights[vertex as usize]) * if side { 1 } else { -1 };
        self.sides[vertex as usize] = side;
        self.pulls[vertex as usize].reverse();
        for edge in &self.graph.edges[vertex] {
            let together = usize::from(self.sides[edge.to as usize] == side);
            self.pulls[edge.to as usize][together] += i64::from(edge.weight);
            self.pulls[edge.to as usize][1 - together] -= i64::from(edge.weight);
        }
    }

    /// Moves each vertex once at most, also uphill, and keeps the best state on the way. Returns
    /// whether that is a better one.
    fn pass(&mut self) -> bool {
        self.border.retain(|&vertex| self.pulls[vertex as usize][0] > 0);
        self.border.sort_unstable();
        self.border.dedup();
        let mut candidates = [Candidates::new(), Candidates::new()];
        for &vertex in &self.border {
            candidates[usize::from(self.sides[vertex as usize])].push((
                self.gain(vertex),
                0,
                vertex,
            ));
        }
        let (mut moved, mut moves) = (vec![false; self.graph.len()], Vec::new());
        let mut inland = 0..self.graph.len() as u32;
        let (patience, mut best) = (16 + self.border.len() / 2, (self.cost(), 0));
        while moves.len() < best.1 + patience {
            for heap in &mut candidates {
                while heap
                    .peek()
                    .is_some_and(|&(gain, _, x)| moved[x as usize] || gain != self.gain(x))
                {
                    heap.pop();
                }
            }
            let unbalanced = self.excess.abs() > self.slack[0];
            let from = if unbalanced {
                self.excess > 0
            } else {
                candidates[1].peek() > candidates[0].peek()
            };
            let movable = |&x: &u32| self.sides[x as usize] == from && !moved[x as usize];
            let vertex = match candidates[usize::from(from)].pop() {
                Some((_, _, vertex)) => vertex,
                None if unbalanced && let Some(vertex) = inland.find(movable) => vertex,
                None => break,
            };
            self.flip(vertex);
            moved[vertex as usize] = true;
            moves.push(vertex);
            self.border.push(vertex);
            for edge in self.graph.edges[vertex].iter().filter(|edge| !moved[edge.to as usize]) {
                let candidate = (self.gain(edge.to), moves.len() as u32, edge.to);
                candidates[usize::from(self.sides[edge.to as usize])].push(candidate);
                self.border.push(edge.to);
            }
            best = best.min((self.cost(), moves.len()));
        }
        moves[best.1..].iter().for_each(|&vertex| self.flip(vertex));
        best.1 > 0
    }
}
