//! Connected and strongly connected parts of a graph.

use crate::net::rows::Rows;

/// Disjoint sets of numbers. The root of each is its least member.
pub(crate) struct Forest(Vec<u32>);

impl Forest {
    pub fn new(count: u32) -> Self {
        Self((0..count).collect())
    }

    pub fn find(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            self.0[member as usize] = self.0[self.0[member as usize] as usize];
            member = self.0[member as usize];
        }
        member
    }

    pub fn join(&mut self, members: impl IntoIterator<Item = u32>) {
        members.into_iter().reduce(|a, b| {
            let (a, b) = (self.find(a), self.find(b));
            self.0[a.max(b) as usize] = a.min(b);
            a.min(b)
        });
    }

    /// The set of each member, numbered from 0, and the size of each set.
    pub fn into_sets(mut self) -> (Vec<u32>, Vec<u32>) {
        let (mut sets, mut sizes) = (Vec::with_capacity(self.0.len()), Vec::new());
        for member in 0..self.0.len() as u32 {
            let set = *sets.get(self.find(member) as usize).unwrap_or(&(sizes.len() as u32));
            sizes.resize(sizes.len().max(set as usize + 1), 0);
            sizes[set as usize] += 1;
            sets.push(set);
        }
        (sets, sizes)
    }
}

/// The strongly connected components, by Tarjan's algorithm. Edges lead only to earlier ones, and
/// the members of each are in ascending order.
pub(crate) fn strong_components(successors: &Rows<u32>) -> Rows<u32> {
    const UNSEEN: u32 = 0;
    const DONE: u32 = u32::MAX;
    let (mut lowest, mut components) = (vec![UNSEEN; successors.len()], Rows::default());
    // Each vertex on the path comes with its place in `open`, from 1, and its next edge.
    let (mut open, mut path) = (Vec::new(), Vec::<(u32, u32, u32)>::new());
    for root in 0..successors.len() as u32 {
        let mut entering = Some(root).filter(|&root| lowest[root as usize] == UNSEEN);
        loop {
            if let Some(vertex) = entering.take() {
                open.push(vertex);
                lowest[vertex as usize] = open.len() as u32;
                path.push((vertex, open.len() as u32, 0));
            }
            let Some((vertex, place, edge)) = path.last_mut() else { break };
            match successors[*vertex].get(*edge as usize) {
                Some(&next) if lowest[next as usize] == UNSEEN => entering = Some(next),
                Some(&next) => {
                    lowest[*vertex as usize] = lowest[*vertex as usize].min(lowest[next as usize]);
                    *edge += 1;
                }
                None => {
                    if lowest[*vertex as usize] == *place {
                        let first = *place as usize - 1;
                        open[first..].sort_unstable();
                        components
                            .push(open.drain(first..).inspect(|&x| lowest[x as usize] = DONE));
                    }
                    path.pop();
                }
            }
        }
    }
    components
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn components_are_the_vertices_that_reach_each_other() {
        let mut word = 1u64;
        for _ in 0..300 {
            let (mut graph, mut reach) = (Rows::default(), [[false; 9]; 9]);
            for (from, row) in reach.iter_mut().enumerate() {
                let targets = Vec::from_iter((0..9).filter(|_| {
                    word = word.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                    word >> 61 == 0
                }));
                targets.iter().chain([&(from as u32)]).for_each(|&to| row[to as usize] = true);
                graph.push(targets);
            }
            for (via, from, to) in (0..729).map(|x| (x / 81, x / 9 % 9, x % 9)) {
                reach[from][to] |= reach[from][via] && reach[via][to];
            }
            let components = strong_components(&graph);
            let of = |x: usize| {
                components.row_of(components.items().iter().position(|&y| y as usize == x).unwrap())
            };
            for (a, b) in (0..81).map(|x| (x / 9, x % 9)) {
                assert_eq!(of(a) == of(b), reach[a][b] && reach[b][a]);
                assert!(!reach[a][b] || of(b) <= of(a));
            }
        }
    }
}
