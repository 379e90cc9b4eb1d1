//! The place/transition net under a model: no timing, and a transition for each branch.

use super::algebra::{Budget, Vector, transposed};
use super::components::Forest;
use crate::net::model::{Arc, Model};
use crate::net::names::listing;

/// One way in which a transition fires.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mode {
    pub transition: u32,
    pub branch: Option<Arc>,
}

pub(crate) struct Skeleton<'a> {
    pub model: &'a Model,
    pub modes: Vec<Mode>,
    /// The cluster of each place and then of each transition. One that has a transition is a
    /// conflict set: the transitions that compete for tokens, with their input places.
    clusters: Vec<u32>,
    /// The places and the transitions in each cluster.
    pub sizes: Vec<[u32; 2]>,
}

/// Why a transition keeps a net from being free choice.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Obstacle {
    Reads,
    Counts,
    Rivals,
}

impl<'a> Skeleton<'a> {
    pub fn of(model: &'a Model) -> Self {
        let (places, mut forest) = (model.tokens.len() as u32, Forest::new(model.nodes() as u32));
        let mut modes = Vec::with_capacity(model.transitions.len());
        for transition in model.transition_numbers() {
            forest.join(
                model.inputs[transition].iter().map(|arc| arc.place).chain([places + transition]),
            );
            let branches = model.branches[transition]
                .iter()
                .map(|x| Some(Arc { place: x.place, count: x.count }));
            let plain = model.branches[transition].is_empty().then_some(None);
            modes.extend(branches.chain(plain).map(|branch| Mode { transition, branch }));
        }
        let (clusters, sizes) = forest.into_sets();
        let mut sizes = vec![[0; 2]; sizes.len()];
        for (node, &cluster) in (0..).zip(&clusters) {
            sizes[cluster as usize][usize::from(node >= places)] += 1;
        }
        Self { model, modes, clusters, sizes }
    }

    /// For one costly analysis: about a second, and more for a large net.
    pub fn budget(&self) -> Budget {
        Budget(20_000_000 + 60 * (self.model.arcs() + self.model.nodes()) as u64)
    }

    pub fn cluster_of_place(&self, place: u32) -> u32 {
        self.clusters[place as usize]
    }

    pub fn cluster_of_transition(&self, transition: u32) -> u32 {
        self.clusters[self.model.tokens.len() + transition as usize]
    }

    pub fn inputs(&self, mode: Mode) -> impl Iterator<Item = Arc> + Clone + use<'a> {
        self.model.inputs[mode.transition]
            .iter()
            .map(|arc| Arc { place: arc.place, count: arc.count })
    }

    /// A place may occur twice, by an output arc and by the branch.
    pub fn outputs(&self, mode: Mode) -> impl Iterator<Item = Arc> + Clone + use<'a> {
        self.model.outputs[mode.transition]
            .iter()
            .copied()
            .chain(mode.branch.filter(|arc| arc.count > 0))
    }

    /// `Fork(Disk)` is the branch of `Fork` to `Disk`.
    pub fn name(&self, mode: Mode) -> String {
        let name = self.model.transition_names.get(mode.transition);
        match mode.branch.filter(|_| self.model.branches[mode.transition].len() > 1) {
            Some(arc) => format!("{name}({})", self.model.place_names.get(arc.place)),
            None => name.into(),
        }
    }

    /// The incidence matrix: for each mode, what it does to the places. Varying counts are left out.
    pub fn effects(&self) -> Vec<Vector> {
        let effect = |&mode: &Mode| {
            let taken = self.inputs(mode).map(|arc| (arc.place, -i64::from(arc.count)));
            Vector::sum(
                taken.chain(self.outputs(mode).map(|arc| (arc.place, i64::from(arc.count)))),
            )
        };
        self.modes.iter().map(effect).collect()
    }

    /// The same matrix by place.
    pub fn effects_by_place(&self) -> Vec<Vector> {
        transposed(&self.effects(), self.model.tokens.len())
    }

    pub fn obstacle(&self, t: u32) -> Option<Obstacle> {
        let Model { inputs, inhibitors, outputs, branches, varying, .. } = self.model;
        let doubles = |place| outputs[t].binary_search_by_key(&place, |arc| arc.place).is_ok();
        if !inhibitors[t].is_empty() || self.model.transition(t).guard.is_some() {
            Some(Obstacle::Reads)
        } else if !varying[t].is_empty()
            || inputs[t].iter().any(|arc| arc.count != 1)
            || outputs[t].iter().any(|arc| arc.count != 1)
            || branches[t].iter().any(|arc| arc.count > u32::from(!doubles(arc.place)))
        {
            Some(Obstacle::Counts)
        } else {
            let [places, _] = self.sizes[self.cluster_of_transition(t) as usize];
            (inputs[t].len() != places as usize).then_some(Obstacle::Rivals)
        }
    }

    /// Why the net is not free choice, if it is not.
    pub fn first_obstacle(&self) -> Option<String> {
        let model = self.model;
        let all = model.transition_numbers().filter_map(|t| Some((t, self.obstacle(t)?)));
        let (t, obstacle) = all.min_by_key(|&(_, obstacle)| obstacle as u8)?;
        let name = |t| model.transition_names.get(t);
        Some(match obstacle {
            Obstacle::Reads => format!("`{}` has an inhibitor arc or a guard", name(t)),
            Obstacle::Counts => format!("`{}` has an arc whose count is not 1", name(t)),
            Obstacle::Rivals => {
                let places = |t: u32| model.inputs[t].iter().map(|arc| arc.place);
                let is_own =
                    |place| model.inputs[t].binary_search_by_key(&place, |arc| arc.place).is_ok();
                let rival = model
                    .transition_numbers()
                    .find(|&x| places(x).any(is_own) && !places(x).eq(places(t)));
                let rival = rival.expect("its cluster has a place that it does not take from");
                let shared =
                    listing(places(rival).filter(|&x| is_own(x)).map(|x| model.place_names.get(x)));
                format!(
                    "`{}` and `{}` both take from {shared}, but not from the same places",
                    name(t),
                    name(rival)
                )
            }
        })
    }
}
