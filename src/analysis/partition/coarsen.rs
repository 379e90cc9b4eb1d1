//! A smaller graph of the same shape: neighbours merge along their heaviest edges.

use super::graph::{Edge, NONE, WeightedGraph};
use crate::net::rows::Rows;

/// The smaller graph, and for each vertex the one that it has become. No merger is heavier than `most`.
pub(super) fn coarsen(graph: &WeightedGraph, most: u32) -> (WeightedGraph, Vec<u32>) {
    let (mut merged, mut weights) = (vec![NONE; graph.len()], Vec::<u32>::new());
    // The last vertex that found no neighbour. Leaves of one hub and loose vertices merge this way.
    let mut lonely = None;
    for vertex in 0..graph.len() as u32 {
        if merged[vertex as usize] != NONE {
            continue;
        }
        let own = graph.weights[vertex as usize];
        let weight = |other: u32| {
            *weights.get(merged[other as usize] as usize).unwrap_or(&graph.weights[other as usize])
        };
        let fits = |other: &u32| own + weight(*other) <= most;
        // Light partners are preferred, so that the mergers grow evenly.
        let rating = |edge: &&Edge| (u64::from(edge.weight) << 32) / u64::from(weight(edge.to));
        let neighbour = graph.edges[vertex].iter().filter(|x| fits(&x.to)).max_by_key(rating);
        let partner = neighbour.map(|edge| edge.to).or_else(|| lonely.take().filter(fits));
        if partner.is_none() {
            lonely = Some(vertex);
        }
        let host = partner.unwrap_or(vertex) as usize;
        if merged[host] == NONE {
            merged[host] = weights.len() as u32;
            weights.push(graph.weights[host]);
        }
        if partner.is_some() {
            merged[vertex as usize] = merged[host];
            weights[merged[host] as usize] += own;
        }
    }
    (contract(graph, &merged, weights), merged)
}

fn contract(graph: &WeightedGraph, merged: &[u32], weights: Vec<u32>) -> WeightedGraph {
    let members: Rows<u32> = Rows::group(weights.len(), merged.iter().copied().zip(0..));
    let (mut edges, mut row) = (Rows::default(), Vec::<Edge>::new());
    let mut slots = vec![NONE; weights.len()];
    for vertex in 0..weights.len() as u32 {
        for edge in members[vertex].iter().flat_map(|&member| &graph.edges[member]) {
            let to = merged[edge.to as usize];
            match row.get_mut(slots[to as usize] as usize).filter(|known| known.to == to) {
                Some(known) => known.weight = known.weight.saturating_add(edge.weight),
                None if to == vertex => {}
                None => {
                    slots[to as usize] = row.len() as u32;
                    row.push(Edge { to, ..*edge });
                }
            }
        }
        edges.push(row.drain(..));
    }
    WeightedGraph { weights, edges }
}
