//! Which layer each node is in. Places have even ranks and transitions odd ones, so no arc stays
//! within a layer.

use crate::net::model::ArcKind;
use crate::net::rows::Rows;
use crate::picture::diagram::{Arc, Diagram};

/// An arc that runs backwards is as bad as one that is longer by so many layers.
pub(super) const BACKWARDS: i32 = 3;
/// Beyond this many arcs, long ones could make the work grow faster than the net.
const MOST_ARCS_FOR_FLOW: usize = 3000;

/// Whether tokens move along it, and only one way.
pub(super) fn is_flow(arc: &Arc) -> bool {
    !arc.two_way && arc.kind != ArcKind::Inhibitor
}

struct Ranker<'a> {
    diagram: &'a Diagram,
    /// For each node: the other end of each arc, and 1 if tokens flow there, -1 if from there.
    neighbours: Rows<(u32, i8)>,
    /// Sources of tokens, then marked places, then all nodes.
    roots: Vec<u32>,
}

pub(super) fn candidates(diagram: &Diagram) -> Vec<Vec<i32>> {
    let pairs = diagram.arcs.iter().flat_map(|arc| {
        let ((from, to), flow) = (arc.ends(), i8::from(is_flow(arc)));
        [(from, (to, flow)), (to, (from, -flow))]
    });
    let neighbours = Rows::group(diagram.nodes.len(), pairs);
    let all = || 0..diagram.nodes.len() as u32;
    let has = |node: u32, flow: i8| neighbours[node].iter().any(|x| x.1 == flow);
    let is_marked = |node: u32| diagram.nodes[node as usize].tokens > 0.0;
    let sources = all().filter(|&node| has(node, 1) && !has(node, -1));
    let marked = all().filter(|&node| is_marked(node) && has(node, 1));
    let roots =
        sources.chain(marked).chain(all().filter(|&node| has(node, 1))).chain(all()).collect();
    let ranker = Ranker { diagram, neighbours, roots };
    if diagram.arcs.len() > MOST_ARCS_FOR_FLOW {
        return vec![ranker.by_distance()];
    }
    let flows = [ranker.by_flow(&|_| false), ranker.by_flow(&is_marked)];
    let shortened = flows.iter().map(|ranks| ranker.shortened(ranks.clone()));
    shortened.chain([ranker.by_distance()]).collect()
}

impl Ranker<'_> {
    fn parity(&self, node: u32) -> i32 {
        i32::from(node >= self.diagram.places)
    }

    /// By the distance from a root along arcs in either direction. No arc then skips a layer.
    fn by_distance(&self) -> Vec<i32> {
        let (mut ranks, mut queue) =
            (vec![-1; self.diagram.nodes.len()], std::collections::VecDeque::new());
        for &root in &self.roots {
            if ranks[root as usize] < 0 {
                ranks[root as usize] = self.parity(root);
                queue.push_back(root);
            }
            while let Some(node) = queue.pop_front() {
                for &(next, _) in &self.neighbours[node] {
                    if ranks[next as usize] < 0 {
                        ranks[next as usize] = ranks[node as usize] + 1;
                        queue.push_back(next);
                    }
                }
            }
        }
        ranks
    }

    /// By the longest path of tokens. Cycles are cut where a search closes them, and before each
    /// node that `starts` one.
    fn by_flow(&self, starts: &dyn Fn(u32) -> bool) -> Vec<i32> {
        let nodes = self.diagram.nodes.len();
        let onward = |node: u32| {
            self.neighbours[node]
                .iter()
                .filter(move |&&(next, flow)| flow == 1 && !starts(next))
                .map(|x| x.0)
        };
        let (mut seen, mut finished, mut stack) = (vec![false; nodes], Vec::new(), Vec::new());
        for &root in &self.roots {
            if !std::mem::replace(&mut seen[root as usize], true) {
                stack.push((root, onward(root)));
            }
            while let Some((node, rest)) = stack.last_mut() {
                match rest.find(|&next| !seen[next as usize]) {
                    Some(next) => {
                        seen[next as usize] = true;
                        stack.push((next, onward(next)));
                    }
                    None => {
                        finished.push(*node);
                        stack.pop();
                    }
                }
            }
        }
        let mut ranks = Vec::from_iter((0..nodes as u32).map(|node| self.parity(node)));
        for &node in finished.iter().rev() {
            seen[node as usize] = false;
            for next in onward(node).filter(|&next| seen[next as usize]) {
                ranks[next as usize] = ranks[next as usize].max(ranks[node as usize] + 1);
            }
        }
        ranks
    }

    /// Moves each node to where its arcs are shortest, until none gains.
    fn shortened(&self, mut ranks: Vec<i32>) -> Vec<i32> {
        for _ in 0..50 {
            let before = ranks.clone();
            for node in (0..ranks.len()).rev() {
                let near = &self.neighbours[node as u32];
                let cost = |&rank: &i32| {
                    let lengths =
                        near.iter().map(|&(other, flow)| (ranks[other as usize] - rank, flow));
                    lengths
                        .map(|(x, flow)| x.abs() + BACKWARDS * i32::from(x * i32::from(flow) < 0))
                        .sum::<i32>()
                };
                let beside =
                    near.iter().take(32).flat_map(|x| [-1, 1].map(|by| ranks[x.0 as usize] + by));
                ranks[node] =
                    [ranks[node]].into_iter().chain(beside).min_by_key(cost).unwrap_or_default();
            }
            if ranks == before {
                break;
            }
        }
        ranks
    }
}
