//! A net that shrinks. Its nodes are the places and then the modes of a skeleton.

use std::collections::BTreeSet;

use crate::analysis::algebra::Vector;
use crate::analysis::skeleton::{Obstacle, Skeleton};
use crate::plan::stream::mix;

#[derive(Default)]
struct Node {
    /// The nodes before it and after it, and a hash of each set.
    around: [BTreeSet<u32>; 2],
    hashes: [u64; 2],
    is_gone: bool,
}

pub(super) struct ReducedNet<'a> {
    skeleton: &'a Skeleton<'a>,
    nodes: Vec<Node>,
    /// The nodes that the rules do not cover, since the net is not free choice around them.
    pub is_pinned: Vec<bool>,
    /// The places and the transitions that each cluster has left.
    sizes: Vec<[u32; 2]>,
    /// By place. More than one token makes no difference to a cycle.
    pub is_marked: Vec<bool>,
    pub len: usize,
}

impl<'a> ReducedNet<'a> {
    pub fn new(skeleton: &'a Skeleton<'a>) -> Self {
        let (model, places) = (skeleton.model, skeleton.model.tokens.len());
        let len = places + skeleton.modes.len();
        let (nodes, sizes) =
            ((0..len).map(|_| Node::default()).collect(), vec![[0; 2]; skeleton.sizes.len()]);
        let is_marked = model.tokens.iter().map(|&tokens| tokens > 0).collect();
        let mut net = Self { skeleton, nodes, is_pinned: vec![false; len], sizes, is_marked, len };
        for (&mode, t) in skeleton.modes.iter().zip(places as u32..) {
            skeleton.inputs(mode).for_each(|arc| net.connect(arc.place, t));
            skeleton.outputs(mode).for_each(|arc| net.connect(t, arc.place));
        }
        let mut is_irregular = vec![false; net.sizes.len()];
        for t in model.transition_numbers() {
            let Some(obstacle) = skeleton.obstacle(t) else { continue };
            let given =
                model.deposits(t).map(|arc| arc.place).filter(|_| obstacle == Obstacle::Counts);
            let clusters =
                model.depends_on(t).chain(given).map(|place| skeleton.cluster_of_place(place));
            clusters
                .chain([skeleton.cluster_of_transition(t)])
                .for_each(|x| is_irregular[x as usize] = true);
        }
        for node in 0..len as u32 {
            let (cluster, kind) = (net.cluster(node) as usize, usize::from(!net.is_place(node)));
            net.is_pinned[node as usize] = is_irregular[cluster];
            net.sizes[cluster][kind] += 1;
        }
        net
    }

    pub fn is_place(&self, node: u32) -> bool {
        (node as usize) < self.is_marked.len()
    }

    /// The number of a transition among the modes.
    pub fn mode(&self, t: u32) -> usize {
        t as usize - self.is_marked.len()
    }

    pub fn name(&self, node: u32) -> String {
        match self.is_place(node) {
            true => self.skeleton.model.place_names.get(node).into(),
            false => self.skeleton.name(self.skeleton.modes[self.mode(node)]),
        }
    }

    pub fn cluster(&self, node: u32) -> u32 {
        match self.is_place(node) {
            true => self.skeleton.cluster_of_place(node),
            false => {
                self.skeleton.cluster_of_transition(self.skeleton.modes[self.mode(node)].transition)
            }
        }
    }

    /// Whether a rule may remove it as dependent: its cluster has another node of its kind.
    pub fn is_spare(&self, node: u32) -> bool {
        self.is_open(node)
            && self.sizes[self.cluster(node) as usize][usize::from(!self.is_place(node))] > 1
    }

    pub fn is_open(&self, node: u32) -> bool {
        !self.nodes[node as usize].is_gone && !self.is_pinned[node as usize]
    }

    pub fn places(&self) -> impl Iterator<Item = u32> {
        (0..self.is_marked.len() as u32).filter(|&node| !self.nodes[node as usize].is_gone)
    }

    pub fn transitions(&self) -> impl Iterator<Item = u32> {
        (self.is_marked.len() as u32..self.nodes.len() as u32)
            .filter(|&node| !self.nodes[node as usize].is_gone)
    }

    pub fn pre(&self, node: u32) -> impl ExactSizeIterator<Item = u32> {
        self.nodes[node as usize].around[0].iter().copied()
    }

    pub fn post(&self, node: u32) -> impl ExactSizeIterator<Item = u32> {
        self.nodes[node as usize].around[1].iter().copied()
    }

    pub fn has_arc(&self, from: u32, to: u32) -> bool {
        self.nodes[from as usize].around[1].contains(&to)
    }

    pub fn hashes(&self, node: u32) -> [u64; 2] {
        self.nodes[node as usize].hashes
    }

    pub fn is_self_loop(&self, node: u32) -> bool {
        let Node { around, hashes, .. } = &self.nodes[node as usize];
        hashes[0] == hashes[1] && around[0] == around[1]
    }

    pub fn are_twins(&self, a: u32, b: u32) -> bool {
        self.nodes[a as usize].around == self.nodes[b as usize].around
    }

    /// A node's row or column of the incidence matrix, up to the sign.
    pub fn incidence(&self, node: u32) -> Vector {
        Vector::sum(self.pre(node).map(|x| (x, 1)).chain(self.post(node).map(|x| (x, -1))))
    }

    fn toggle(&mut self, node: u32, side: usize, other: u32) {
        let Node { around, hashes, .. } = &mut self.nodes[node as usize];
        if !around[side].remove(&other) {
            around[side].insert(other);
        }
        hashes[side] ^= mix(u64::from(other) + 1);
    }

    pub fn connect(&mut self, from: u32, to: u32) {
        if !self.has_arc(from, to) {
            self.toggle(from, 1, to);
            self.toggle(to, 0, from);
        }
    }

    /// Returns the nodes that were before it and after it.
    pub fn remove(&mut self, node: u32) -> [BTreeSet<u32>; 2] {
        let (cluster, kind) = (self.cluster(node) as usize, usize::from(!self.is_place(node)));
        let gone = std::mem::replace(
            &mut self.nodes[node as usize],
            Node { is_gone: true, ..Node::default() },
        );
        (0..2).for_each(|side| {
            gone.around[side].iter().for_each(|&other| self.toggle(other, 1 - side, node))
        });
        self.sizes[cluster][kind] -= 1;
        self.len -= 1;
        gone.around
    }

    /// The mode of the only transition, if the net is atomic.
    pub fn atomic_transition(&self) -> Option<usize> {
        let (place, t) = (self.places().next()?, self.transitions().next()?);
        (self.len == 2 && self.is_open(t) && self.has_arc(place, t) && self.has_arc(t, place))
            .then(|| self.mode(t))
    }

    /// Whether no siphon is empty. For a well-formed free-choice net that is liveness.
    pub fn is_live(&self) -> bool {
        let mut lacks = Vec::from_iter(self.nodes.iter().map(|node| node.around[0].len()));
        let (mut is_fed, mut fed) = (
            self.is_marked.clone(),
            Vec::from_iter(self.places().filter(|&x| self.is_marked[x as usize])),
        );
        while let Some(place) = fed.pop() {
            for t in self.post(place) {
                lacks[t as usize] -= 1;
                let gains = self.post(t).take_while(|_| lacks[t as usize] == 0);
                fed.extend(gains.filter(|&x| !std::mem::replace(&mut is_fed[x as usize], true)));
            }
        }
        self.places().all(|place| is_fed[place as usize])
    }

    /// The work of a pass over all nodes.
    pub fn pass(&self) -> usize {
        self.nodes.len() / 4 + 4 * self.len
    }
}
