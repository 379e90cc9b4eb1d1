//! Which nodes can affect which: a firing changes its places, and a place concerns those that
//! take from it or look at it.

use super::graph::Graph;
use crate::net::model::Model;

/// A set of nodes, as a flag for each.
#[derive(Debug, Clone)]
pub(crate) struct Nodes {
    pub places: Vec<bool>,
    pub transitions: Vec<bool>,
}

/// Adds a node, and says whether it is new.
fn add(flags: &mut [bool], node: u32) -> bool {
    !std::mem::replace(&mut flags[node as usize], true)
}

impl Nodes {
    fn all(model: &Model, flag: bool) -> Self {
        let (places, transitions) = (model.tokens.len(), model.transitions.len());
        Self { places: vec![flag; places], transitions: vec![flag; transitions] }
    }

    /// These transitions, and all that their firings can affect.
    pub fn downstream(model: &Model, graph: &Graph, from: impl IntoIterator<Item = u32>) -> Self {
        let mut nodes = Self::all(model, false);
        let mut open = Vec::from_iter(from.into_iter().filter(|&t| add(&mut nodes.transitions, t)));
        if !open.is_empty() && model.ends_or_resamples() {
            return Self::all(model, true);
        }
        while let Some(t) = open.pop() {
            let taken = model.inputs[t].iter().map(|arc| arc.place);
            for place in taken.chain(model.deposits(t).map(|arc| arc.place)) {
                if add(&mut nodes.places, place) {
                    let arcs = graph.consumers[place].iter().chain(&graph.inhibited[place]);
                    let readers = graph.readers[place].iter().copied();
                    let concerned = arcs.map(|arc| arc.transition).chain(readers);
                    open.extend(concerned.filter(|&t| add(&mut nodes.transitions, t)));
                }
            }
        }
        nodes
    }

    /// These nodes, and all that can affect them.
    pub fn upstream(model: &Model, graph: &Graph, places: &[u32], transitions: &[u32]) -> Self {
        if model.ends_or_resamples() {
            return Self::all(model, true);
        }
        let mut nodes = Self::all(model, false);
        let own = transitions.iter().filter(|&&t| add(&mut nodes.transitions, t));
        let mut open = Vec::from_iter(own.flat_map(|&t| model.depends_on(t)));
        open.extend(places);
        while let Some(place) = open.pop() {
            if add(&mut nodes.places, place) {
                let takers = graph.consumers[place].iter().map(|arc| arc.transition);
                let changers =
                    takers.chain(graph.producers[place].iter().map(|arc| arc.transition));
                let new = changers.filter(|&t| add(&mut nodes.transitions, t));
                open.extend(new.flat_map(|t| model.depends_on(t)));
            }
        }
        nodes
    }

    pub fn has_any(&self, places: &[u32], transitions: &[u32]) -> bool {
        places.iter().any(|&place| self.places[place as usize])
            || transitions.iter().any(|&t| self.transitions[t as usize])
    }
}
