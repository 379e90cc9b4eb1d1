//! Cutting a weighted graph into parts of equal weight with light borders.
//!
//! The method is recursive multilevel bisection (Karypis and Kumar, 1998): shrink the graph, halve
//! the small one, and mend the border at each size on the way back.

mod bisection;
mod coarsen;
mod graph;

pub(crate) use graph::{Edge, WeightedGraph};

impl WeightedGraph {
    /// The part of each vertex. Some parts may stay empty. In `order` neighbours should stand near
    /// each other, which keeps the work in the cache.
    pub fn partition(&self, order: &[u32], parts: usize) -> Vec<u32> {
        let mut found = vec![0; self.len()];
        if parts > 1 {
            self.among(order).deal(order, 0..parts as u32, &mut found);
        }
        found
    }

    /// Writes the part of each vertex to `found`, at the position that `names` gives.
    fn deal(self, names: &[u32], parts: std::ops::Range<u32>, found: &mut [u32]) {
        let middle = parts.start.midpoint(parts.end);
        let share = self.weight() * u64::from(parts.end - middle) / parts.len() as u64;
        let upper = bisection::bisect(&self, share);
        let halves =
            [(false, parts.start..middle), (true, middle..parts.end)].map(|(side, parts)| {
                let vertices: Vec<u32> = (0..self.len() as u32)
                    .filter(|&vertex| upper[vertex as usize] == side)
                    .collect();
                let names: Vec<u32> =
                    vertices.iter().map(|&vertex| names[vertex as usize]).collect();
                ((parts.len() > 1 && names.len() > 1).then(|| self.among(&vertices)), names, parts)
            });
        drop(self);
        for (graph, names, parts) in halves {
            match graph {
                Some(graph) => graph.deal(&names, parts, found),
                None => names.iter().for_each(|&name| found[name as usize] = parts.start),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The weight of the cut edges, and that of the heaviest part over the mean.
    fn cut(vertices: u32, edges: &[(u32, u32, u32)], parts: usize) -> (u32, f64) {
        // 7919 is a prime, so this shuffles the vertices.
        let shuffled = |vertex: u32| (u64::from(vertex) * 7919 % u64::from(vertices)) as u32;
        let edges: Vec<_> = edges
            .iter()
            .map(|&(from, to, weight)| (shuffled(from), Edge { to: shuffled(to), weight }))
            .collect();
        let graph = WeightedGraph::new(vec![1; vertices as usize], &edges);
        let found = graph.partition(&graph.breadth_first().0, parts);
        let crossing =
            edges.iter().filter(|(from, x)| found[*from as usize] != found[x.to as usize]);
        let mut sizes = vec![0.0; parts];
        found.iter().for_each(|&part| sizes[part as usize] += parts as f64 / f64::from(vertices));
        (crossing.map(|(_, edge)| edge.weight).sum(), sizes.into_iter().fold(0.0, f64::max))
    }

    #[test]
    fn a_torus_is_cut_nearly_as_straight_lines_would_cut_it() {
        let side = 120;
        let edges: Vec<_> = (0..side * side)
            .flat_map(|at| {
                [(at, at / side * side + (at + 1) % side, 1), (at, (at + side) % (side * side), 1)]
            })
            .collect();
        for (parts, lines) in [(2, 2), (4, 4), (9, 6), (16, 8)] {
            let (weight, heaviest) = cut(side * side, &edges, parts);
            assert!(weight <= lines * side * 13 / 10, "{parts} parts: {weight}");
            assert!(heaviest < 1.03, "{parts} parts: {heaviest}");
        }
    }

    #[test]
    fn a_ring_is_cut_at_its_light_edges() {
        let weight = |at: u32| if at.is_multiple_of(10) { 1 } else { 100 };
        let edges: Vec<_> = (0..20_000).map(|at| (at, (at + 1) % 20_000, weight(at))).collect();
        let (weight, heaviest) = cut(20_000, &edges, 5);
        assert!(weight == 5 && heaviest < 1.03, "{weight}, {heaviest}");
    }

    #[test]
    fn stars_and_loose_vertices_are_balanced_too() {
        let star: Vec<_> = (1..30_000).map(|leaf| (0, leaf, 1)).collect();
        assert!(cut(30_000, &star, 4).1 < 1.03);
        let (weight, heaviest) = cut(30_000, &[], 7);
        assert!(weight == 0 && heaviest < 1.03);
    }
}
