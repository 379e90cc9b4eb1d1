//! Conflict sets, each grown until it can settle all its firings by itself.
//!
//! A transition stays with every place that it takes from or reads, so only Deposits pass between
//! sets (Thomas, section 3.3). In a `race` net, one that can fire in the instant in which it is
//! enabled also stays with all that feeds those places (Roy, section 3.1), so a Deposit can start
//! and drop timers but never causes a firing at once.

use super::Plan;
use super::node_order::Node;
use crate::analysis::components::Forest;
use crate::net::model::Model;
use crate::net::{Firing, Memory};

/// The set of each node. Sets are numbered from 0.
#[derive(Debug, Clone)]
pub(crate) struct ConflictSets {
    pub of_place: Vec<u32>,
    pub of_transition: Vec<u32>,
    /// The nodes in each set.
    pub sizes: Vec<u32>,
}

/// Whether a change of the marking can make a transition fire, or change its turn, in that same instant.
pub(crate) fn is_due_at_once(model: &Model, t: u32) -> bool {
    let (transition, race) = (model.transition(t), model.transition(t).race());
    model.timing(t).can_be_zero()
        || race.first == Some(0.0)
        || matches!(race.memory, Memory::Age | Memory::Redraw)
        || transition.weight.constant().is_none()
}

impl ConflictSets {
    pub fn of(&self, node: Node) -> u32 {
        match node {
            Node::Place(place) => self.of_place[place as usize],
            Node::Transition(transition) => self.of_transition[transition as usize],
        }
    }

    pub fn new(plan: &Plan) -> Self {
        Self::joined(plan, false)
    }

    /// The *modules* of a `race` net: its sets, joined wherever the order of a Deposit within its
    /// instant matters. Each can play an instant without hearing from the others.
    pub fn modules(plan: &Plan) -> Self {
        Self::joined(plan, true)
    }

    fn joined(plan: &Plan, as_modules: bool) -> Self {
        let (model, graph) = (&plan.model, &plan.graph);
        // Transitions are numbered after the places.
        let places = model.tokens.len() as u32;
        let nodes = places + model.transitions.len() as u32;
        let mut forest = Forest::new(nodes);
        for t in model.transition_numbers() {
            forest.join(model.depends_on(t).chain([places + t]));
        }
        // A place that nothing looks at costs no message if it stays with one that fills it.
        for place in model.place_numbers().filter(|&place| plan.is_unheard(place)) {
            let feeder = graph.producers[place].first().map(|arc| places + arc.transition);
            forest.join(feeder.into_iter().chain([place]));
        }
        for place in model.place_numbers().filter(|&place| as_modules && !plan.is_patient(place)) {
            forest.join(
                graph.producers[place].iter().map(|arc| places + arc.transition).chain([place]),
            );
        }
        plan.probes.watches.iter().for_each(|watch| forest.join(watch.places.iter().copied()));
        match model.firing {
            Firing::Race if plan.ends_or_resamples => forest.join(0..nodes),
            Firing::Race => join_due_at_once(plan, &mut forest),
            // A loop in zero time would otherwise cost a message between cores for each round.
            Firing::Hold => {
                for t in model.transition_numbers().filter(|&t| plan.may_loop[t as usize]) {
                    forest.join(model.deposits(t).map(|arc| arc.place).chain([places + t]));
                }
            }
        }

        let (mut of_place, sizes) = forest.into_sets();
        Self { of_transition: of_place.split_off(places as usize), of_place, sizes }
    }
}

fn join_due_at_once(plan: &Plan, forest: &mut Forest) {
    let (model, places) = (&plan.model, plan.model.tokens.len() as u32);
    let mut urgent = vec![false; places as usize];
    for t in model.transition_numbers().filter(|&t| is_due_at_once(model, t)) {
        model.depends_on(t).for_each(|place| urgent[place as usize] = true);
    }
    for place in model.place_numbers().filter(|&place| urgent[place as usize]) {
        let feeders = plan.graph.producers[place].iter().map(|arc| places + arc.transition);
        forest.join(feeders.chain([place]));
    }
    // The immediate firings at time 0 have no timed firing whose stamp would order them.
    forest.join(immediate_at_start(model).map(|t| places + t));
}

/// The immediate transitions that have their tokens at time 0, and no inhibitor arc against them.
pub(crate) fn immediate_at_start(model: &Model) -> impl Iterator<Item = u32> {
    let tokens = |place: u32| model.tokens[place as usize];
    model.transition_numbers().filter(move |&t| {
        model.timing(t).is_immediate()
            && model.inputs[t].iter().all(|arc| tokens(arc.place) >= arc.count.into())
            && model.inhibitors[t].iter().all(|arc| tokens(arc.place) < arc.count.into())
    })
}
