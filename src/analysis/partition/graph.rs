//! An undirected graph with weights on its vertices and edges.

use crate::net::rows::Rows;

pub(super) const NONE: u32 = u32::MAX;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Edge {
    pub to: u32,
    pub weight: u32,
}

/// Each edge stands in the rows of both its ends. There may be several between two vertices.
#[derive(Debug, Default)]
pub(crate) struct WeightedGraph {
    pub(super) weights: Vec<u32>,
    pub(super) edges: Rows<Edge>,
}

impl WeightedGraph {
    /// `edges` lists each once, and none from a vertex to itself.
    pub fn new(weights: Vec<u32>, edges: &[(u32, Edge)]) -> Self {
        let both = edges
            .iter()
            .flat_map(|&(from, edge)| [(from, edge), (edge.to, Edge { to: from, ..edge })]);
        Self { edges: Rows::group(weights.len(), both), weights }
    }

    pub(super) fn len(&self) -> usize {
        self.weights.len()
    }

    pub(super) fn weight(&self) -> u64 {
        self.weights.iter().map(|&weight| u64::from(weight)).sum()
    }

    /// The vertices breadth first, and the size of the widest level.
    pub fn breadth_first(&self) -> (Vec<u32>, usize) {
        let (mut order, mut seen) = (Vec::with_capacity(self.len()), vec![false; self.len()]);
        let (mut next, mut widest) = (0, 0);
        for root in 0..self.len() as u32 {
            order.extend((!std::mem::replace(&mut seen[root as usize], true)).then_some(root));
            while next < order.len() {
                let level = std::mem::replace(&mut next, order.len())..order.len();
                widest = widest.max(level.len());
                for position in level {
                    let neighbours = self.edges[order[position]].iter().map(|edge| edge.to);
                    order.extend(
                        neighbours.filter(|&to| !std::mem::replace(&mut seen[to as usize], true)),
                    );
                }
            }
        }
        (order, widest)
    }

    /// The graph among `vertices`, which are numbered by their position there.
    pub(super) fn among(&self, vertices: &[u32]) -> Self {
        let mut numbers = vec![NONE; self.len()];
        vertices.iter().zip(0..).for_each(|(&vertex, number)| numbers[vertex as usize] = number);
        let mut graph = Self::default();
        for &vertex in vertices {
            let edges = self.edges[vertex].iter();
            let edges = edges.map(|&edge| Edge { to: numbers[edge.to as usize], ..edge });
            graph.edges.push(edges.filter(|edge| edge.to != NONE));
            graph.weights.push(self.weights[vertex as usize]);
        }
        graph
    }
}
